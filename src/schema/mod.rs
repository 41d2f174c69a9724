//! JSON Schemas of the rig and plan files, for editors. They give the keys and their meaning;
//! only `flowloop check` judges units, limits and names.

mod plan;
mod rig;

pub(crate) use plan::plan;
pub(crate) use rig::rig;
use serde_json::{Map, Value, json};

fn file(title: &str, keys: Value) -> Value {
    let mut schema = json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": title });
    schema.as_object_mut().into_iter().for_each(|schema| schema.extend(keys.as_object().cloned().unwrap_or_default()));
    schema
}

/// A key that ends in `!` must be there.
fn table<const N: usize>(about: &str, keys: [(&str, Value); N]) -> Value {
    let required: Vec<&str> = keys.iter().filter_map(|(key, _)| key.strip_suffix('!')).collect();
    let properties: Map<String, Value> =
        keys.iter().map(|(key, schema)| (key.trim_end_matches('!').to_owned(), schema.clone())).collect();
    json!({ "description": about, "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

/// A table whose keys the user chooses.
fn named(about: &str, each: Value) -> Value {
    json!({ "description": about, "type": "object", "additionalProperties": each })
}

fn list(about: &str, each: Value) -> Value {
    json!({ "description": about, "type": "array", "items": each })
}

fn pair(about: &str, each: Value) -> Value {
    json!({ "description": about, "type": "array", "items": each, "minItems": 2, "maxItems": 2 })
}

fn either(first: Value, second: Value) -> Value {
    json!({ "description": first["description"], "anyOf": [first, second] })
}

fn text(about: &str) -> Value {
    json!({ "description": about, "type": "string" })
}

/// Text with a unit, or a bare number where it has none.
fn quantity(about: &str, example: &str) -> Value {
    json!({ "description": format!("{about}, such as \"{example}\""), "type": ["string", "number"], "examples": [example] })
}

/// The same, or a switch's state.
fn setting(about: &str) -> Value {
    json!({ "description": about, "type": ["string", "number", "boolean"] })
}

fn integer(about: &str) -> Value {
    json!({ "description": about, "type": "integer", "minimum": 0 })
}

fn flag(about: &str) -> Value {
    json!({ "description": about, "type": "boolean" })
}

fn choice(about: &str, names: &str) -> Value {
    json!({ "description": about, "enum": names.split(' ').collect::<Vec<_>>() })
}
