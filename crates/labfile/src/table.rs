//! A TOML table that knows which of its keys were asked for.

use std::ops::Range;

use crate::document::Node;
use crate::keys::Key;
use crate::problem::nearest;
use crate::{Document, Item, Place, suggest};

/// When dropped, a table reports its missing keys and those that nobody asked for. So a reader
/// asks for every key it knows before it gives up with `?`.
pub struct Table<'a> {
    document: &'a Document,
    nodes: &'a [Node],
    span: Range<usize>,
    name: &'a str,
    asked: Vec<&'a str>,
    missing: Vec<&'a str>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(
        document: &'a Document,
        nodes: &'a [Node],
        span: Range<usize>,
        name: &'a str,
    ) -> Self {
        Self {
            document,
            nodes,
            span,
            name,
            asked: Vec::new(),
            missing: Vec::new(),
        }
    }

    /// An optional key.
    pub fn get(&mut self, key: &'a str) -> Option<Item<'a>> {
        if !self.asked.contains(&key) {
            self.asked.push(key);
        }
        self.nodes
            .iter()
            .find(|node| node.key == key)
            .map(|node| Item::new(self.document, node))
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub fn has(&self, key: &str) -> bool {
        self.nodes.iter().any(|node| node.key == key)
    }

    /// A key that must be there.
    pub fn need(&mut self, key: &'a str) -> Option<Item<'a>> {
        let item = self.get(key);
        if item.is_none() {
            self.missing.push(key);
        }
        item
    }

    /// A key that is needed or not, as its description says.
    pub fn read(&mut self, key: Key) -> Option<Item<'a>> {
        if key.is_required {
            self.need(key.name)
        } else {
            self.get(key.name)
        }
    }

    /// The entries not asked for so far, in file order, for tables whose keys the user chooses.
    pub fn rest(&mut self) -> Vec<Item<'a>> {
        let rest: Vec<&Node> = self.unasked().collect();
        self.asked.extend(rest.iter().map(|node| node.key.as_str()));
        rest.into_iter()
            .map(|node| Item::new(self.document, node))
            .collect()
    }

    /// The entries of an optional table of named things, such as `[channels.*]`.
    pub fn named(&mut self, key: &'a str) -> Vec<Item<'a>> {
        self.get(key)
            .and_then(|item| item.table())
            .map(|mut table| table.rest())
            .unwrap_or_default()
    }

    /// The members of an optional list, such as `[[step]]`.
    pub fn listed(&mut self, key: &'a str) -> Vec<Item<'a>> {
        self.get(key)
            .and_then(|item| item.list())
            .unwrap_or_default()
    }

    pub fn place(&self) -> Place {
        self.document.place(&self.span)
    }

    /// Reports a mistake in the table as a whole.
    pub fn refuse<T>(&self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.document
            .report(self.place().problem(message).help(help));
        None
    }

    fn unasked(&self) -> impl Iterator<Item = &'a Node> {
        self.nodes
            .iter()
            .filter(|node| !self.asked.contains(&node.key.as_str()))
    }
}

impl Drop for Table<'_> {
    fn drop(&mut self) {
        let mut missing = self.missing.clone();
        for node in self.unasked() {
            // A misspelt key is one mistake, not an unknown key and a missing one.
            let meant = nearest(&node.key, &self.asked);
            missing.retain(|key| Some(*key) != meant);
            let problem = self
                .document
                .place(&node.key_span)
                .problem(format!("unknown key \"{}\"", node.key));
            self.document
                .report(problem.help(suggest(&node.key, self.asked.iter().copied())));
        }
        for key in missing {
            self.refuse::<()>(
                format!("{} has no \"{key}\"", self.name),
                format!("add {key} = ..."),
            );
        }
    }
}
