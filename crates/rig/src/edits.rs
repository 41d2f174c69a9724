//! What differs between two versions of a rig, and whether that may change how the rig is moved or guarded.

use std::collections::BTreeMap;
use std::fmt;

use toml_edit::{DocumentMut, Item};

use crate::{ChannelId, Layout, Rig, keys};

/// One key whose value differs.
#[derive(Debug, Clone, PartialEq)]
pub struct Edit {
    /// Its tables, and then its own name.
    pub path: Vec<String>,
    before: Option<String>,
    after: Option<String>,
}

impl fmt::Display for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.path.join(".");
        let may_be_secret = self.path[0] == keys::rig::NOTIFY.name
            || self
                .path
                .last()
                .is_some_and(|name| name == keys::device::COMMAND.name);
        let text = match (&self.before, &self.after) {
            _ if may_be_secret => format!("{key} has changed"),
            (Some(before), Some(after)) => format!("{key} was {before}, and is now {after}"),
            (None, Some(after)) => format!("{key} is new, and is {after}"),
            (_, None) => format!("{key} is gone"),
        };
        f.write_str(&labfile::secrets::hide(&text))
    }
}

/// With no spaces or quotes but those that matter.
fn written(value: &toml_edit::Value) -> String {
    let joined = |parts: Vec<String>| parts.join(", ");
    match value {
        toml_edit::Value::String(text) => format!("\"{}\"", text.value()),
        toml_edit::Value::Array(items) => {
            format!("[{}]", joined(items.iter().map(written).collect()))
        }
        toml_edit::Value::InlineTable(table) => {
            format!(
                "{{ {} }}",
                joined(
                    table
                        .iter()
                        .map(|(key, value)| format!("{key} = {}", written(value)))
                        .collect()
                )
            )
        }
        other => other.clone().decorated("", "").to_string(),
    }
}

fn flatten(path: &mut Vec<String>, item: &Item, into: &mut BTreeMap<Vec<String>, String>) {
    match item.as_table_like() {
        Some(table) => {
            for (key, own) in table.iter() {
                path.push(key.to_owned());
                flatten(path, own, into);
                path.pop();
            }
        }
        None => into.extend(
            item.clone()
                .into_value()
                .ok()
                .map(|value| (path.clone(), written(&value))),
        ),
    }
}

/// The values in a rig file's text, each with its key. A text that is no TOML has none.
pub fn keys_of(text: &str) -> BTreeMap<Vec<String>, String> {
    let mut values = BTreeMap::new();
    flatten(
        &mut Vec::new(),
        text.parse::<DocumentMut>().unwrap_or_default().as_item(),
        &mut values,
    );
    values
}

/// Comments and layout do not count.
pub fn edits(before: &str, after: &str) -> Vec<Edit> {
    let [mut before, after] = [before, after].map(keys_of);
    let mut found = Vec::new();
    for (path, value) in after {
        let old = before.remove(&path);
        if old.as_ref() != Some(&value) {
            found.push(Edit {
                path,
                before: old,
                after: Some(value),
            });
        }
    }
    found.extend(before.into_iter().map(|(path, old)| Edit {
        path,
        before: Some(old),
        after: None,
    }));
    found
}

impl Layout {
    /// The same for two rigs whose results can be compared, at the same slope.
    pub fn fingerprint(&self) -> String {
        let pipe = self.pipe.as_ref().map(|pipe| match pipe.slope() {
            Some(_) => pipe.at_slope(0.0),
            None => pipe.clone(),
        });
        let placed = self.channels.iter().filter(|channel| channel.is_measured());
        let places: BTreeMap<&str, _> = placed
            .filter_map(|channel| {
                Some((channel.name.as_str(), (channel.position?, channel.between)))
            })
            .collect();
        format!("{:?}", (pipe, self.liquid, self.oil, self.gas, places))
    }
}

/// What a new version of a rig changes, in words.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Revision {
    pub changes: Vec<String>,
    /// Whether the rig may be moved or guarded in another way, so that a person must confirm it.
    pub needs_confirming: bool,
}

impl Rig {
    /// The channels on which an interlock or a control loop rests.
    fn acted_on(&self) -> Vec<ChannelId> {
        let guarding = self
            .interlocks
            .iter()
            .flat_map(|interlock| interlock.channels.iter().copied());
        self.behind(&Vec::from_iter(
            guarding.chain(
                self.setpoints
                    .iter()
                    .filter_map(|setpoint| setpoint.channel()),
            ),
        ))
    }

    /// The limits in SI, and what each reading that is acted on means. The pipe and the fluids may enter into these.
    fn protection(&self) -> String {
        let meaning = |channel: ChannelId| {
            let conversion = self
                .sensor(channel)
                .map(|sensor| (&sensor.conversion, sensor.zero));
            let formula = self[channel]
                .formula
                .as_ref()
                .map(|formula| formula.formula.text());
            let uses_line = formula
                .is_some_and(|text| formula::names(text).iter().any(|name| name.contains('.')));
            let line = uses_line.then(|| (self.layout.fingerprint(), self.layout.temperature));
            (
                self[channel].name.clone(),
                format!("{:?}", (conversion, formula, line)),
            )
        };
        let meanings: BTreeMap<String, String> = self.acted_on().into_iter().map(meaning).collect();
        let levels = self.interlocks.iter().flat_map(|interlock| {
            interlock
                .channels
                .iter()
                .flat_map(|id| interlock.levels(*id))
        });
        let limits = self
            .setpoints
            .iter()
            .map(|setpoint| (&setpoint.name, setpoint.scale.limits));
        format!(
            "{:?}",
            (meanings, Vec::from_iter(levels), Vec::from_iter(limits))
        )
    }

    pub fn revision(&self, new: &Self) -> Revision {
        use keys::rig::*;
        let acted_on: Vec<&str> = self
            .acted_on()
            .into_iter()
            .map(|channel| self[channel].name.as_str())
            .collect();
        let only_describes = |edit: &Edit| match &edit.path[..] {
            [table, channel, key, ..] if *table == CHANNELS.name => {
                use keys::channel::{MODEL, POSITION, UNCERTAINTY};
                !acted_on.contains(&channel.as_str())
                    || [MODEL, POSITION, UNCERTAINTY]
                        .iter()
                        .any(|own| own.name == key)
            }
            path => [NAME, PIPE, LIQUID, OIL, GAS, UNITS, SIMULATOR]
                .iter()
                .any(|own| own.name == path[0]),
        };
        let edits = edits(&self.source.text, &new.source.text);
        let mut revision = Revision {
            changes: edits.iter().map(Edit::to_string).collect(),
            needs_confirming: !edits.iter().all(only_describes)
                || self.protection() != new.protection(),
        };
        let order =
            |rig: &Self| Vec::from_iter(rig.outputs.iter().map(|output| output.name.clone()));
        if order(self) != order(new) {
            revision.needs_confirming = true;
            revision.changes.push(format!(
                "the outputs are made safe in this order: {}",
                order(new).join(", ")
            ));
        }
        for (role, old) in self.sources().into_iter().skip(1) {
            let has_changed = |(_, own): &(&str, &std::sync::Arc<labfile::Source>)| {
                own.path == old.path && !self::edits(&old.text, &own.text).is_empty()
            };
            if new.sources().iter().any(has_changed) {
                revision.needs_confirming |= role == "profile";
                revision
                    .changes
                    .push(format!("the {role} {} has changed", old.path.display()));
            }
        }
        revision
    }
}
