//! The keys of users' files, each described once for its reader and for the JSON Schema that editors use.
//!
//! A reader asks with the constants that [`keys!`](crate::keys!) makes, and a misspelt key is matched against what was
//! asked. A key that is described and never read is an unused constant, which the lints refuse.

use serde_json::{Map, json};

/// What a value may be, as JSON Schema. Only `flowloop check` judges units, limits and names.
pub type Shape = serde_json::Value;

#[derive(Debug, Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub is_required: bool,
}

impl Key {
    pub const fn required(name: &'static str) -> Self {
        Self {
            name,
            is_required: true,
        }
    }

    pub const fn optional(name: &'static str) -> Self {
        Self {
            name,
            is_required: false,
        }
    }
}

/// Makes a module for one table, with a constant for each key and a `shape()` for the whole.
#[macro_export]
macro_rules! keys {
    ($table:ident, $about:literal; $($key:ident = $kind:ident($name:literal), $shape:expr;)*) => {
        pub(crate) mod $table {
            use super::*;
            $(pub(crate) const $key: $crate::keys::Key = $crate::keys::Key::$kind($name);)*

            pub(crate) fn shape() -> $crate::keys::Shape {
                $crate::keys::table($about, vec![$(($crate::keys::Key::$kind($name), $shape)),*])
            }
        }
    };
}

pub fn table(about: &str, keys: Vec<(Key, Shape)>) -> Shape {
    let required: Vec<&str> = keys
        .iter()
        .filter(|(key, _)| key.is_required)
        .map(|(key, _)| key.name)
        .collect();
    let properties: Map<_, _> = keys
        .into_iter()
        .map(|(key, shape)| (key.name.to_owned(), shape))
        .collect();
    json!({ "description": about, "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

/// A table that has exactly one of its keys, and may have one more beside it.
pub fn one_key(mut table: Shape, beside: Key) -> Shape {
    table["if"] = json!({ "required": [beside.name] });
    table["then"] = json!({ "minProperties": 2, "maxProperties": 2 });
    table["else"] = json!({ "minProperties": 1, "maxProperties": 1 });
    table
}

pub fn choice(about: &str, names: impl IntoIterator<Item = &'static str>) -> Shape {
    json!({ "description": about, "enum": Vec::from_iter(names) })
}

/// The names that [`Item::variant`](crate::Item::variant) takes.
pub fn variants<T: strum::VariantArray + Copy + Into<&'static str>>() -> Vec<&'static str> {
    T::VARIANTS
        .iter()
        .map(|variant| (*variant).into())
        .collect()
}

/// The names in a table that [`Item::choice`](crate::Item::choice) takes.
pub fn names<T>(options: &[(&'static str, T)]) -> Vec<&'static str> {
    options.iter().map(|(name, _)| *name).collect()
}

pub fn file(title: &str, keys: Shape) -> Shape {
    let mut schema =
        json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": title });
    if let Some(schema) = schema.as_object_mut() {
        schema.extend(keys.as_object().cloned().unwrap_or_default());
    }
    schema
}

/// A table whose keys the user chooses.
pub fn named(about: &str, each: Shape) -> Shape {
    json!({ "description": about, "type": "object", "additionalProperties": each })
}

pub fn list(about: &str, each: Shape) -> Shape {
    json!({ "description": about, "type": "array", "items": each })
}

pub fn pair(about: &str, each: Shape) -> Shape {
    json!({ "description": about, "type": "array", "items": each, "minItems": 2, "maxItems": 2 })
}

pub fn either(first: Shape, second: Shape) -> Shape {
    json!({ "description": first["description"], "anyOf": [first, second] })
}

pub fn text(about: &str) -> Shape {
    json!({ "description": about, "type": "string" })
}

/// Text with a unit, or a bare number where it has none.
pub fn quantity(about: &str, example: &str) -> Shape {
    json!({ "description": format!("{about}, such as \"{example}\""), "type": ["string", "number"], "examples": [example] })
}

/// A quantity, or a switch's state.
pub fn setting(about: &str) -> Shape {
    json!({ "description": about, "type": ["string", "number", "boolean"] })
}

pub fn integer(about: &str) -> Shape {
    json!({ "description": about, "type": "integer", "minimum": 0 })
}

pub fn flag(about: &str) -> Shape {
    json!({ "description": about, "type": "boolean" })
}
