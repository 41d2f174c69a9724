//! Calibration points from a CSV file, and a leak valve's from its runs.

use std::path::Path;

use calibration::Points;
use evaluation::{AnalyseError, Recording, analyse, stats, window};
use formats::Sheet;
use labfile::Problem;
use physics::{Dimension, Unit};
use plan::{Kind, Request};

use super::CalibrateError;

/// A valve's flows are brought to this pressure across it, in Pa.
const REFERENCE_PRESSURE: f64 = 1e5;

type Column = (Vec<f64>, Unit);

/// The columns whose headings start with these names, each with its unit; `None` for one that is not there.
fn columns<const N: usize>(path: &Path, names: [&str; N]) -> Result<[Option<Column>; N], Problem> {
    let sheet = Sheet::read_csv(path, Some(1.0))?;
    let mut found = [const { None }; N];
    for (slot, name) in found.iter_mut().zip(names) {
        let Some(column) = sheet
            .columns
            .iter()
            .find(|column| column.name.to_lowercase().starts_with(name))
        else {
            continue;
        };
        let no_unit = || {
            Problem::in_file(path, format!("column {} has no known unit", column.name))
                .help("put it in the heading, as in \"signal [mA]\"")
        };
        *slot = Some((
            column.values.clone()?,
            column
                .unit
                .clone()
                .and_then(Result::ok)
                .ok_or_else(no_unit)?,
        ));
    }
    // An empty row is no point, but half a point is a slip.
    let filled = |found: &[Option<Column>], row: usize| {
        found
            .iter()
            .flatten()
            .filter(|(values, _)| !values[row].is_nan())
            .count()
    };
    for row in (0..sheet.times.len()).rev() {
        match filled(&found, row) {
            0 => found
                .iter_mut()
                .flatten()
                .for_each(|(values, _)| _ = values.remove(row)),
            count if count < found.iter().flatten().count() => {
                return Err(Problem::in_file(
                    path,
                    format!("point {} has an empty cell", row + 1),
                ));
            }
            _ => {}
        }
    }
    Ok(found)
}

/// Reads the columns `signal` and `reference`, in the order in which they were taken.
pub fn read_points(path: &Path) -> Result<Points, CalibrateError> {
    let [Some((signals, signal_unit)), Some((references, unit))] =
        columns(path, ["signal", "reference"])?
    else {
        return Err(
            Problem::in_file(path, "it needs a signal column and a reference column")
                .help("give them headings such as \"signal [mA],reference [kPa]\"")
                .into(),
        );
    };
    Ok(Points {
        signal_unit,
        unit,
        pairs: signals
            .into_iter()
            .zip(references)
            .map(<[f64; 2]>::from)
            .collect(),
    })
}

/// A valve's opening in per cent against its mass flow at 1 bar, from one CSV file of weighed flows
/// or from leak runs in which the output `valve` was opened. Also gives the runs that were of no use.
pub fn valve_points(
    sources: &[String],
    database: &Path,
    valve: &str,
) -> Result<(Points, Vec<String>), CalibrateError> {
    let mut measured = Vec::new();
    let mut unused = Vec::new();
    for source in sources {
        match source.parse() {
            Ok(run) => match of_run(database, run, valve)? {
                Some(point) => measured.push(point),
                None => unused.push(format!(
                    "run {run} is left out: {valve} was shut, or no single leak was found"
                )),
            },
            Err(_) => measured.extend(of_file(Path::new(source))?),
        }
    }
    // Flow through an orifice goes with the root of the pressure.
    let pairs = measured
        .iter()
        .map(|[opening, flow, pressure]| {
            [
                100.0 * opening,
                flow * (REFERENCE_PRESSURE / pressure).sqrt(),
            ]
        })
        .collect();
    let signal_unit = "%".parse().unwrap_or(Unit::si(Dimension::NONE));
    Ok((
        Points {
            signal_unit,
            unit: Unit::si(Dimension::MASS_FLOW),
            pairs,
        },
        unused,
    ))
}

fn of_file(path: &Path) -> Result<Vec<[f64; 3]>, Problem> {
    let wanted = [Dimension::NONE, Dimension::MASS_FLOW, Dimension::PRESSURE];
    let columns = columns(path, ["opening", "flow", "pressure"])?;
    let in_si = columns.into_iter().zip(wanted).map(|(column, dimension)| {
        column
            .filter(|(_, unit)| unit.dimension() == dimension)
            .map(|(values, unit)| {
                values
                    .iter()
                    .map(|value| unit.to_si(*value))
                    .collect::<Vec<_>>()
            })
    });
    match in_si.collect::<Option<Vec<_>>>() {
        Some(si) if si[2].iter().all(|pressure| *pressure > 0.0) => Ok((0..si[0].len())
            .map(|row| [si[0][row], si[1][row], si[2][row]])
            .collect()),
        _ => Err(Problem::in_file(
            path,
            "it needs an opening, a mass flow and a pressure above zero",
        )
        .help("give them headings such as \"opening [%],flow [g/s],pressure [kPa]\"")),
    }
}

/// The opening, the leak's flow and the pressure at the leak, in a run's last window.
fn of_run(database: &Path, run: i64, valve: &str) -> Result<Option<[f64; 3]>, AnalyseError> {
    let recording = Recording::of_run(database, run)?;
    let request = Request {
        method: Some("gradient".to_owned()),
        ..Request::new(Kind::Leak)
    };
    let result = analyse(&recording, &request)?;
    let window = window(&recording, &request)?;
    let opening = recording
        .setting(valve, window.end)?
        .filter(|value| *value > 0.0);
    let (Some(opening), Some([leak])) = (opening, result["leaks"].as_array().map(Vec::as_slice))
    else {
        return Ok(None);
    };
    let (Some(flow), Some(position)) = (
        leak["mass_flow_kg_per_s"].as_f64(),
        leak["position_m"].as_f64(),
    ) else {
        return Ok(None);
    };

    // The pressure at the leak is that of the last tap before it, less the gradient between.
    let sections = result["sections"].as_array().into_iter().flatten();
    let mut starts = sections.filter_map(|section| {
        Some((
            recording.described(section["from"].as_str()?)?,
            section["baseline_pa_per_m"].as_f64()?,
        ))
    });
    let Some((tap, gradient)) = starts.rfind(|(tap, _)| tap.position <= Some(position)) else {
        return Ok(None);
    };
    let gauge = stats::mean(&recording, &tap.name, &window)?.value
        - if tap.absolute {
            physics::ATMOSPHERE
        } else {
            0.0
        };
    Ok(Some([
        opening,
        flow,
        gauge - gradient * (position - tap.position.unwrap_or(0.0)),
    ])
    .filter(|point| point[2] > 0.0))
}
