//! `datapackage.json`, by the Frictionless Data Package and Table Schema standards.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Summary;
use crate::DatasetError;
use crate::error::InFile;
use crate::export::job::{Job, Names};
use crate::export::table::{Field, Kind};
use crate::export::{csv, parquet};

pub(super) const FILE: &str = "datapackage.json";

/// A table of the bundle.
pub(super) struct Described {
    pub(super) file: String,
    pub(super) fields: Vec<Field>,
}

fn type_of(field: &Field) -> &'static str {
    match field.kind {
        Kind::Number | Kind::Resampled => "number",
        Kind::Integer => "integer",
        Kind::Text => "string",
        Kind::Utc => "datetime",
        Kind::Flag => "boolean",
    }
}

impl Described {
    /// Its rows of the dictionary.
    pub(super) fn entries(&self) -> impl Iterator<Item = [String; 5]> {
        let (pattern, heading): (&str, fn(&Field) -> String) = match self.file.split_once('/') {
            Some(("samples", _)) => ("samples/*/*/*.parquet", parquet::heading),
            Some(_) => ("data/*.csv", Field::heading),
            None => (&self.file, Field::heading),
        };
        self.fields.iter().map(move |field| {
            [
                pattern.to_owned(),
                heading(field),
                type_of(field).to_owned(),
                field.unit.clone(),
                field.meaning.clone(),
            ]
        })
    }

    fn schema(&self) -> Value {
        let field = |field: &Field| {
            let unit = Some(&field.unit).filter(|unit| !unit.is_empty());
            json!({ "name": csv::heading(field).trim(), "type": type_of(field), "unit": unit, "description": field.meaning })
        };
        json!({ "fields": self.fields.iter().map(field).collect::<Vec<_>>(), "missingValues": [""] })
    }
}

/// Without its empty members, which a validator takes for mistakes.
pub(super) fn pruned(value: Value) -> Value {
    let says_something =
        |value: &Value| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty());
    match value {
        Value::Object(members) => members
            .into_iter()
            .map(|(key, value)| (key, pruned(value)))
            .filter(|(_, value)| says_something(value))
            .collect(),
        Value::Array(members) => members
            .into_iter()
            .map(pruned)
            .filter(says_something)
            .collect(),
        single => single,
    }
}

pub(super) fn descriptor(
    job: &Job<'_>,
    summary: &Summary,
    sums: &BTreeMap<String, String>,
) -> Result<Value, DatasetError> {
    let dataset = &summary.dataset;
    let mut names = Names::default();
    let tables: BTreeMap<&String, &Described> = summary
        .tables
        .iter()
        .map(|table| (&table.file, table))
        .collect();
    let resource = |(file, sum): (&String, &String)| {
        let format = file.rsplit('.').next().unwrap_or_default();
        let media = match format {
            "csv" => "text/csv",
            "parquet" => "application/vnd.apache.parquet",
            "wav" => "audio/wav",
            "svg" => "image/svg+xml",
            "png" => "image/png",
            "pdf" => "application/pdf",
            "xlsx" | "docx" | "jpg" | "jpeg" => "application/octet-stream",
            "json" => "application/json",
            "md" => "text/markdown",
            _ if file.starts_with("files/") => "application/octet-stream",
            _ => "text/plain",
        };
        let table = tables.get(file).filter(|_| format == "csv");
        Ok(json!({
            "name": names.distinct(&file.to_lowercase().replace(['/', '='], "-")),
            "path": file,
            "type": if table.is_some() { "table" } else { "file" },
            "profile": table.map(|_| "tabular-data-resource"),
            "format": format,
            "mediatype": media,
            "encoding": table.map(|_| "utf-8"),
            "dialect": table.map(|_| json!({ "delimiter": ",", "header": true, "skipInitialSpace": false })),
            "bytes": job.staging.path(file).metadata().in_file(&job.staging.shown(file))?.len(),
            "hash": format!("sha256:{sum}"),
            "schema": table.map(|table| table.schema()),
        }))
    };
    let resources: Vec<Value> = sums
        .iter()
        .map(resource)
        .collect::<Result<_, DatasetError>>()?;
    let words: Vec<&str> = summary
        .title
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let contributors = dataset.authors.iter().map(|author| json!({ "title": author.name, "role": "author", "organization": author.affiliation, "path": author.orcid }));
    Ok(pruned(json!({
        "name": if words.is_empty() { "dataset".to_owned() } else { words.join("-").to_lowercase() },
        "id": dataset.doi.as_ref().map(|doi| format!("https://doi.org/{doi}")),
        "title": summary.title,
        "description": summary.description(),
        "version": dataset.version,
        "simulated": summary.caution().is_some(),
        "keywords": summary.keywords(),
        "licenses": [dataset.terms().map(|(id, address)| json!({ "name": id, "path": address }))],
        "contributors": contributors.collect::<Vec<_>>(),
        "resources": resources,
    })))
}
