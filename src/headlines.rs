//! `flowloop headlines`, from which the Python package takes each run's main figures.
//!
//! It reads a list of stored runs on its standard input, so it opens no file.

use std::io::{self, BufWriter, Write};

use records::Written;
use results::headline::{Headline, result_names};
use results::stats::Channel;
use results::{Analysis, Brief};
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Deserialize)]
struct StoredRun {
    label: String,
    parameters: Value,
    written_parameters: Option<Written>,
    results: Vec<Value>,
    /// Its plan's text, for a format that does not say which results count.
    plan: Option<String>,
}

/// A column, its value and its unit.
type Cell = (String, Value, String);

#[derive(Serialize)]
struct Row {
    written_parameters: Written,
    /// The cells of each result, by its name. A kind that has no headline figures is left out.
    figures: serde_json::Map<String, Value>,
    /// For each result of such a format: its name, and whether it counts.
    versions: Vec<(String, bool)>,
}

fn statistics((name, channel): &(String, Channel)) -> [Cell; 3] {
    let stored = serde_json::json!(channel);
    let unit = stored["unit"].as_str().unwrap_or_default();
    ["mean", "std", "uncertainty"].map(|figure| {
        (
            format!("{name}.{figure}"),
            stored[figure].clone(),
            unit.to_owned(),
        )
    })
}

fn cells(analysis: &Analysis, brief: &Brief) -> Vec<Cell> {
    if let Analysis::Stats(result) = analysis {
        let answer = if let Brief::Chosen(channel, word) = brief {
            Some((
                format!("{channel}.answer"),
                word.as_str().into(),
                String::new(),
            ))
        } else {
            None
        };
        return result
            .channels
            .iter()
            .flat_map(statistics)
            .chain(answer)
            .collect();
    }
    if let Brief::Own(_, values) = brief {
        return values
            .iter()
            .flat_map(|(name, own)| own.columns(name))
            .collect();
    }
    let cell = |headline: &Headline| {
        Some((
            headline.column?.to_owned(),
            headline.value(brief),
            headline.unit.to_owned(),
        ))
    };
    Headline::of_kind(brief.kind()).filter_map(cell).collect()
}

fn row(run: StoredRun) -> Row {
    let analyses: Vec<Analysis> = run.results.iter().map(Analysis::from_json).collect();
    let briefs: Vec<Brief> = analyses.iter().map(Brief::from).collect();
    let mut figures = serde_json::Map::new();
    for ((analysis, brief), name) in analyses.iter().zip(&briefs).zip(result_names(&briefs)) {
        let cells = cells(analysis, brief);
        if !cells.is_empty() {
            figures.insert(name, serde_json::json!(cells));
        }
    }
    let written_parameters = run
        .written_parameters
        .unwrap_or_else(|| Written::of_old_label(&run.label, &run.parameters));
    Row {
        written_parameters,
        figures,
        versions: store::versions_of_old(&run.results, run.plan.as_deref())
            .into_iter()
            .map(|version| (version.name, version.current))
            .collect(),
    }
}

/// Answers each line, which is one run, with a line.
pub(crate) fn answer() -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    for line in io::stdin().lines() {
        serde_json::to_writer(&mut out, &row(serde_json::from_str(&line?)?))?;
        writeln!(out)?;
    }
    out.flush()
}
