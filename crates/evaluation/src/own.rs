//! Runs a user's own analysis of a stored run, and reads what it prints.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use physics::{Dimension, Unit};
use results::own::{OwnFigure, OwnValue};
use results::{OwnResult, Scope};
use rig::OwnAnalysis;
use serde::Deserialize;
use serde_json::Value;

use crate::{AnalyseError, Recording};

const MOST_VALUES: usize = 200;
const LONGEST_WORD: usize = 200;
const MOST_FIGURES: usize = 10;
const LARGEST_FIGURE: u64 = 5_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Printed {
    values: BTreeMap<String, Value>,
    #[serde(default)]
    figures: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PrintedValue {
    value: Value,
    unit: Option<String>,
    uncertainty: Option<f64>,
}

pub(crate) fn of_run(
    recording: &Recording,
    asked: Option<&OwnAnalysis>,
    scope: Scope,
) -> Result<OwnResult, AnalyseError> {
    let Some(((database, run), asked)) = recording.stored().zip(asked) else {
        return Err(AnalyseError::Unsuitable(
            recording.name.clone(),
            "your own analysis needs a stored run; import the file first",
        ));
    };
    // A database never holds a command, so one from a stranger cannot make flowloop run anything.
    let analysis = Some(asked.clone())
        .filter(|asked| !asked.command.is_empty())
        .or_else(|| {
            let is_here = labfile::full_path(&asked.rig_file) == asked.rig_file;
            OwnAnalysis::in_file(&asked.rig_file, &asked.name).filter(|_| is_here)
        })
        .ok_or_else(|| {
            let name = &asked.name;
            format!("the rig file that names its program is not where it was; run `flowloop analyze own {name} {run} --rig RIG --store`")
        });
    let (values, figures) = analysis
        .and_then(|analysis| work_out(&analysis, database.path(), run))
        .map_err(|why| AnalyseError::Own(labfile::secrets::hide(&why)))?;
    Ok(OwnResult {
        kind: asked.name.clone(),
        scope,
        values,
        figures,
    })
}

fn work_out(
    analysis: &OwnAnalysis,
    database: &Path,
    run: i64,
) -> Result<(BTreeMap<String, OwnValue>, Vec<OwnFigure>), String> {
    let folder = analysis.rig_file.parent().unwrap_or(Path::new("."));
    let scratch = tempfile::tempdir().map_err(|error| error.to_string())?;
    let mut command = Command::new(&analysis.command[0]);
    command
        .args(&analysis.command[1..])
        .current_dir(folder)
        .env("FLOWLOOP_DB", labfile::full_path(database))
        .env("FLOWLOOP_RUN", run.to_string())
        .env("FLOWLOOP_FIGURES", scratch.path())
        .envs(
            std::env::current_exe()
                .ok()
                .filter(|own| own.exists())
                .map(|own| ("FLOWLOOP_PROGRAM", own)),
        );
    let started = SystemTime::now();
    let bytes =
        protocols::run_to_end(&mut command, analysis.timeout).map_err(|error| error.to_string())?;
    if bytes.trim_ascii().is_empty() {
        return Err("it printed nothing; a Python function needs @analysis above it".to_owned());
    }
    let printed: Printed = serde_json::from_str(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}'))
        .map_err(|error| {
            format!("it must print one JSON document with \"values\", and nothing else, with null in place of NaN: {error}")
        })?;
    if printed.values.len() > MOST_VALUES || printed.figures.len() > MOST_FIGURES {
        return Err(format!(
            "it may give {MOST_VALUES} values and {MOST_FIGURES} figures at most"
        ));
    }
    let values = printed
        .values
        .into_iter()
        .map(|(name, given)| match value(&name, given) {
            Ok(value) => Ok((name, value)),
            Err(why) => Err(format!("its value \"{name:.60}\" {why}")),
        });
    let figures = printed.figures.iter().map(|name| {
        figure(name, [scratch.path(), folder], started)
            .map_err(|why| format!("its figure \"{name:.200}\" {why}"))
    });
    Ok((
        values.collect::<Result<_, _>>()?,
        figures.collect::<Result<_, _>>()?,
    ))
}

/// In SI.
fn value(name: &str, given: Value) -> Result<OwnValue, String> {
    if !OwnAnalysis::is_plain_name(name) {
        return Err("needs a name of letters, digits and _".to_owned());
    }
    let given = match given {
        Value::Object(_) => {
            serde_json::from_value(given).map_err(|error| format!("is wrong: {error}"))?
        }
        value => PrintedValue {
            value,
            unit: None,
            uncertainty: None,
        },
    };
    let written_in = given.unit.unwrap_or_default();
    let known = written_in.parse::<Unit>().ok();
    let unit = match &known {
        Some(unit) if unit.dimension() == Dimension::NONE => String::new(),
        Some(unit) => Unit::si(unit.dimension()).to_string(),
        None => written_in.clone(),
    };
    let known = known.unwrap_or(Unit::si(Dimension::NONE));
    let value = match given.value {
        _ if written_in.len() > LONGEST_WORD => return Err("has too long a unit".to_owned()),
        Value::Number(number) => number.as_f64().map(|number| known.to_si(number)).into(),
        Value::String(word) if word.len() <= LONGEST_WORD => word.into(),
        plain @ (Value::Bool(_) | Value::Null) => plain,
        _ => return Err("must be one number, a short word, true, false or null".to_owned()),
    };
    Ok(OwnValue {
        value,
        unit,
        uncertainty: given.uncertainty.map(|size| size.abs() * known.scale()),
        written_in,
    })
}

/// From the first of the folders that has it.
fn figure(name: &str, folders: [&Path; 2], started: SystemTime) -> Result<OwnFigure, String> {
    /// Some file systems keep times no finer than this.
    const COARSEST_CLOCK: Duration = Duration::from_secs(2);
    let path = folders
        .map(|folder| folder.join(name))
        .into_iter()
        .find(|path| path.is_file());
    let path = path.ok_or("was not written")?;
    let file = path
        .metadata()
        .map_err(|error| format!("cannot be read: {error}"))?;
    if OwnFigure::media_type(name).is_none() || file.len() > LARGEST_FIGURE {
        return Err("must be an .svg, .png or .jpg file of 5 MB at most".to_owned());
    }
    if file
        .modified()
        .is_ok_and(|written| written + COARSEST_CLOCK < started)
    {
        return Err("is an old file, which this run did not write".to_owned());
    }
    let bytes = std::fs::read(&path).map_err(|error| format!("cannot be read: {error}"))?;
    Ok(OwnFigure {
        name: path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        base64: STANDARD.encode(bytes),
    })
}
