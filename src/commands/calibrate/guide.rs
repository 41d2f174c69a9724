//! `calibrate guide`: taking calibration points from the live rig.

use std::fs::File;
use std::io::{self, Write};

use calibration::{FitError, Points};
use experiments::{CalibrateError, average};
use physics::Quantity;
use report::view::figures;
use rig::Rig;

use super::fit::{fit, keep_clear, settings, span};
use crate::cli::Fitting;
use crate::failure::Failure;
use crate::output::{Output, say};

/// A signal must span this many times its points' own uncertainty to have followed the reference.
const LEAST_SPAN: f64 = 10.0;

pub(super) fn guide(
    rig: &Rig,
    channel: &str,
    seconds: f64,
    fitting: &Fitting,
    output: Output,
) -> Result<(), Failure> {
    let channel = [channel.to_owned()];
    // A first reading shows that the sensor works before anyone sets up a reference.
    let first = average(rig, &channel, 0.1)?.remove(0);
    settings(fitting, &first.unit)?;
    let path = fitting
        .out
        .clone()
        .unwrap_or_default()
        .with_extension("points.csv");
    // An attempt that took no point has left nothing to lose.
    if path.metadata().is_ok_and(|file| file.len() > 0) {
        keep_clear(&path, fitting)?;
    }
    let in_file = |error: io::Error| Failure::Io(path.clone(), error);
    let mut file = File::create(&path).map_err(in_file)?;
    let mut scatters = Vec::new();
    let mut points = Points {
        signal_unit: first.signal_unit,
        unit: first.unit,
        pairs: Vec::new(),
    };
    let example = format!("\"0 {}\"", points.unit.dimension().usual_unit());
    say(format!(
        "Step the reference up through the range and back down. Each point is saved in {}.",
        path.display()
    ));
    let mut lines = io::stdin().lines();
    loop {
        say(format!(
            "Point {}: set the reference, let it settle, and type its value, such as {example}. An empty line ends.",
            points.pairs.len() + 1
        ));
        let Some(line) = lines
            .next()
            .and_then(Result::ok)
            .filter(|line| !line.trim().is_empty())
        else {
            break;
        };
        let reference = match typed_value(&line, &channel[0], &points) {
            Ok(reference) => reference,
            Err(mistake) => {
                say(mistake);
                continue;
            }
        };
        let [signal, scatter] = match average(rig, &channel, seconds) {
            Ok(averages) => averages[0].signal,
            Err(CalibrateError::Rig(trouble)) => {
                say(format!("{trouble}\nThat point was not taken."));
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        if points.pairs.is_empty() {
            points.unit = reference.unit.clone();
            writeln!(
                file,
                "signal [{}],reference [{}]",
                points.signal_unit, points.unit
            )
            .map_err(in_file)?;
        }
        let si = points
            .unit
            .datum()
            .map_or(reference.si(), |datum| reference.on(datum).si());
        let value = if reference.unit == points.unit {
            reference.value
        } else {
            points.unit.express(si)
        };
        writeln!(file, "{signal},{value}").map_err(in_file)?;
        points.pairs.push([signal, value]);
        scatters.push(scatter);
        say(format!(
            "  {} ± {} {}",
            figures(signal, 6),
            figures(scatter, 2),
            points.signal_unit
        ));
    }
    check_it_moved(&points, scatters)?;
    fit(
        &points,
        fitting,
        if rig.served_seed.is_some() {
            "Taken on the virtual rig."
        } else {
            ""
        },
        output,
    )
}

/// A signal that moved no more than it scatters is from another sensor than the one with the reference.
fn check_it_moved(points: &Points, mut scatters: Vec<f64>) -> Result<(), Failure> {
    let moved = span(points.pairs.iter().map(|[signal, _]| *signal));
    scatters.sort_by(f64::total_cmp);
    if scatters.len() >= 3 && moved <= LEAST_SPAN * scatters[scatters.len() / 2] {
        return Err(FitError::Unmoved.into());
    }
    Ok(())
}

fn typed_value(line: &str, channel: &str, points: &Points) -> Result<Quantity, String> {
    let value = line
        .parse::<Quantity>()
        .map_err(|error| error.to_string())?;
    let dimension = points.unit.dimension();
    if value.unit.dimension() != dimension {
        return Err(format!("{channel} is {dimension}, and needs its unit"));
    }
    Ok(value)
}
