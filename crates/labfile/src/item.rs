//! One value in a TOML file, read as the type that is wanted.

use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use physics::{Datum, Dimension, Quantity, Unit, UnitError};

use crate::document::{Node, Value};
use crate::problem::nearest;
use crate::{Document, Place, Table, suggest};

#[derive(Clone, Copy)]
pub struct Item<'a> {
    document: &'a Document,
    node: &'a Node,
    /// Stands in for the node's value, as a sweep's value does for `"$name"`.
    value: &'a Value,
    /// What its quantities are to be counted from.
    datum: Option<Datum>,
}

impl<'a> Item<'a> {
    pub(crate) fn new(document: &'a Document, node: &'a Node) -> Self {
        Self {
            document,
            node,
            value: &node.value,
            datum: None,
        }
    }

    /// The same item, whose quantities and those of its list are given as counted from a datum.
    #[must_use]
    pub fn on(self, datum: Datum) -> Self {
        Self {
            datum: Some(datum),
            ..self
        }
    }

    pub fn key(&self) -> &'a str {
        &self.node.key
    }

    pub fn place(&self) -> Place {
        self.document.place(&self.node.span)
    }

    /// Reports a mistake in this value.
    pub fn refuse<T>(&self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.document
            .report(self.place().problem(message).help(help));
        None
    }

    /// Reports a mistake in some bytes of this value's text.
    pub fn refuse_part<T>(
        &self,
        part: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Option<T> {
        let span = &self.node.span;
        let text = self.spelling().unwrap_or_default();
        // With an escape in it, the file's text is not the value's.
        let start = self
            .document
            .source
            .text
            .get(span.clone())
            .and_then(|written| written.find(&text));
        let span = start.map_or(span.clone(), |at| {
            span.start + at + part.start..span.start + at + part.end
        });
        self.document
            .report(self.document.place(&span).problem(message).help(help));
        None
    }

    /// Reports a mistake in this value's key.
    pub fn refuse_key<T>(&self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.document.report(
            self.document
                .place(&self.node.key_span)
                .problem(message)
                .help(help),
        );
        None
    }

    /// Reads this item as if its value were `text`. Mistakes still point here.
    pub fn reading_as<T>(&self, text: String, read: impl FnOnce(Item<'_>) -> T) -> T {
        read(Item {
            value: &Value::Text(text),
            ..*self
        })
    }

    fn expected<T>(&self, what: &str, example: &str) -> Option<T> {
        self.refuse(
            format!("{} must be {what}", self.key()),
            format!("for example, {} = {example}", self.key()),
        )
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value, Value::List(_))
    }

    /// A text, number or flag spelt out. Reports nothing.
    pub fn spelling(&self) -> Option<String> {
        match self.value {
            Value::Text(text) => Some(text.trim().to_owned()),
            Value::Integer(n) => Some(n.to_string()),
            Value::Float(x) => Some(x.to_string()),
            Value::Flag(flag) => Some(flag.to_string()),
            Value::List(_) | Value::Table(_) => None,
        }
    }

    pub fn text(&self) -> Option<&'a str> {
        match self.value {
            Value::Text(text) if !text.trim().is_empty() => Some(text.trim()),
            _ => self.expected("text in quotes, not empty", "\"...\""),
        }
    }

    /// Its text, with the spaces and line ends kept.
    pub fn exact_text(&self) -> Option<&'a str> {
        match self.value {
            Value::Text(text) if !text.is_empty() => Some(text),
            _ => self.expected("text in quotes, not empty", "\"...\""),
        }
    }

    /// The members of a list, or the item itself if it is none.
    pub fn one_or_more(&self) -> Vec<Item<'a>> {
        if self.is_list() {
            self.list().unwrap_or_default()
        } else {
            vec![*self]
        }
    }

    /// Every text in it, at any depth. Reports nothing.
    pub fn texts(&self) -> Vec<&'a str> {
        let mut texts = Vec::new();
        let mut values = vec![self.value];
        while let Some(value) = values.pop() {
            match value {
                Value::Text(text) => texts.push(text.as_str()),
                Value::List(nodes) | Value::Table(nodes) => {
                    values.extend(nodes.iter().map(|node| &node.value))
                }
                Value::Integer(_) | Value::Float(_) | Value::Flag(_) => {}
            }
        }
        texts
    }

    /// Whether it is in quotes.
    pub fn is_text(&self) -> bool {
        matches!(self.value, Value::Text(_))
    }

    pub fn flag(&self) -> Option<bool> {
        match self.value {
            Value::Flag(flag) => Some(*flag),
            _ => self.expected("true or false", "true"),
        }
    }

    pub fn number(&self) -> Option<f64> {
        match self.value {
            Value::Integer(n) => Some(*n as f64),
            Value::Float(x) if x.is_finite() => Some(*x),
            _ => self.expected("a number", "1.5"),
        }
    }

    pub fn integer<T>(&self, range: RangeInclusive<T>) -> Option<T>
    where
        T: TryFrom<i128> + PartialOrd + std::fmt::Display,
    {
        if let Value::Integer(n) = self.value
            && let Some(n) = T::try_from(*n).ok().filter(|n| range.contains(n))
        {
            return Some(n);
        }
        self.expected(
            &format!("a whole number from {} to {}", range.start(), range.end()),
            &range.start().to_string(),
        )
    }

    pub fn list(&self) -> Option<Vec<Item<'a>>> {
        match self.value {
            Value::List(nodes) => Some(
                nodes
                    .iter()
                    .map(|node| Item {
                        node,
                        value: &node.value,
                        ..*self
                    })
                    .collect(),
            ),
            Value::Table(_) => {
                let key = self.key();
                self.refuse(
                    format!("{key} must be a list"),
                    format!("write [[{key}]] with double brackets, or {key} = [...]"),
                )
            }
            _ => self.expected("a list", "[...]"),
        }
    }

    /// A list of exactly two.
    pub fn pair(&self) -> Option<[Item<'a>; 2]> {
        self.list()?
            .try_into()
            .ok()
            .or_else(|| self.expected("a list of two", "[..., ...]"))
    }

    pub fn table(&self) -> Option<Table<'a>> {
        match self.value {
            Value::Table(nodes) => Some(Table::new(
                self.document,
                nodes,
                self.node.span.clone(),
                self.key(),
            )),
            _ => self.expected("a table", "{ ... }"),
        }
    }

    /// One of some named options.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Option<T> {
        let names: Vec<&str> = options.iter().map(|option| option.0).collect();
        self.one_of(self.key(), &names)
            .map(|index| options[index].1)
    }

    /// The variant of an enum that has this name.
    pub fn variant<T: strum::VariantArray + Copy + Into<&'static str>>(&self) -> Option<T> {
        self.one_of(self.key(), &crate::keys::variants::<T>())
            .map(|index| T::VARIANTS[index])
    }

    /// The index of this name among the known names of `what`.
    pub fn one_of(&self, what: &str, names: &[&str]) -> Option<usize> {
        let word = self.text()?;
        let index = names.iter().position(|name| *name == word);
        index.or_else(|| {
            self.refuse(
                format!("unknown {what} \"{word}\""),
                suggest(word, names.iter().copied()),
            )
        })
    }

    /// A path, relative to the file that names it. Windows' backslashes work everywhere.
    pub fn path(&self) -> Option<PathBuf> {
        let folder = self.document.source.path.parent().unwrap_or(Path::new(""));
        let path = folder.join(self.text()?.replace('\\', "/"));
        if path.is_file() || crate::texts::given_text(&path).is_some() {
            return Some(path);
        }
        self.refuse(
            format!("there is no file {}", path.display()),
            "a path starts from the folder of the file that names it",
        )
    }

    pub fn unit(&self) -> Option<Unit> {
        self.text()?
            .parse()
            .map_or_else(|error| self.unit_mistake(&error), Some)
    }

    /// A quantity of any dimension.
    pub fn any_quantity(&self) -> Option<Quantity> {
        let text = self.spelling().or_else(|| {
            self.refuse(
                format!("{} must be a number with its unit", self.key()),
                "write one value in quotes, with no brackets",
            )
        })?;
        let quantity: Quantity = text
            .parse()
            .map_or_else(|error| self.unit_mistake(&error), Some)?;
        Some(
            self.datum
                .map(|datum| quantity.on(datum))
                .unwrap_or(quantity),
        )
    }

    /// A quantity of one dimension, with the unit it was written in.
    pub fn measure(&self, dimension: Dimension) -> Option<Quantity> {
        let quantity = self.any_quantity()?;
        let found = quantity.unit.dimension();
        if found == dimension {
            return Some(quantity);
        }
        let example = format!("\"{} {}\"", quantity.value, dimension.usual_unit());
        if quantity.unit == Unit::si(Dimension::NONE) {
            let help = format!("write it with a unit, in quotes, such as {example}");
            return self.refuse(format!("{} has no unit", quantity.value), help);
        }
        let message = format!(
            "\"{} {}\" is {found}, where {dimension} is needed",
            quantity.value, quantity.unit
        );
        let help = match (quantity.unit.to_string().as_str(), dimension) {
            ("m", Dimension::TIME) => {
                format!("m is metres; for minutes, write \"{} min\"", quantity.value)
            }
            _ => format!("give it in a unit such as {}", dimension.usual_unit()),
        };
        self.refuse(message, help)
    }

    /// A quantity of one dimension, in SI.
    pub fn quantity(&self, dimension: Dimension) -> Option<f64> {
        self.measure(dimension).map(|quantity| quantity.si())
    }

    pub fn positive(&self, dimension: Dimension) -> Option<f64> {
        let value = self.quantity(dimension)?;
        if value > 0.0 {
            return Some(value);
        }
        self.refuse(
            format!("{} must be more than zero", self.key()),
            "check the sign and the unit",
        )
    }

    /// Two quantities, the lower first.
    pub fn range(&self, dimension: Dimension) -> Option<[f64; 2]> {
        let [low, high] = self.pair()?.map(|end| end.quantity(dimension));
        let range = Some([low?, high?]).filter(|[low, high]| low < high);
        range.or_else(|| {
            self.refuse(
                format!("{} must rise", self.key()),
                "write the lower end first",
            )
        })
    }

    /// Two ends that differ, in either order.
    pub fn ends(&self, dimension: Dimension) -> Option<[f64; 2]> {
        let [first, last] = self.pair()?.map(|end| end.quantity(dimension));
        if first? == last? {
            return self.refuse(
                format!("the two ends of {} are the same", self.key()),
                "give two different values",
            );
        }
        Some([first?, last?])
    }

    /// A quantity between two SI limits.
    pub fn within(&self, dimension: Dimension, limits: RangeInclusive<f64>) -> Option<f64> {
        let quantity = self.measure(dimension)?;
        // A limit typed in another unit must not fail on the last bit of the conversion.
        let slack = 1e-12 * quantity.si().abs();
        let (low, high) = limits.into_inner();
        if (low - slack..=high + slack).contains(&quantity.si()) {
            return Some(quantity.si().max(low).min(high));
        }
        let show = |si| quantity.unit.show(si);
        let (side, limit) = if quantity.si() < low {
            ("below", low)
        } else {
            ("above", high)
        };
        let message = format!(
            "{} is {side} the limit of {}",
            show(quantity.si()),
            show(limit)
        );
        let help = match high.is_finite() {
            true => format!("use a value from {} to {}", show(low), show(high)),
            false => format!("use {} or more", show(low)),
        };
        self.refuse(message, help)
    }

    fn unit_mistake<T>(&self, error: &UnitError) -> Option<T> {
        let mut help =
            "write a number and a unit, such as \"3.7 kg/s\", \"345 kPa\" or \"5 min\"".to_owned();
        if let UnitError::Unknown(unit) = error {
            let symbols: Vec<&str> = Unit::symbols().collect();
            let mend = |part| {
                symbols
                    .iter()
                    .copied()
                    .find(|s| *s == part)
                    .or_else(|| nearest(part, &symbols))
            };
            if let Some(parts) = unit.split('/').map(mend).collect::<Option<Vec<_>>>() {
                help = format!("did you mean \"{}\"?", parts.join("/"));
            }
        }
        self.refuse(error.to_string(), help)
    }
}
