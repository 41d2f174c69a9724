//! A sensor that is frozen, or at the end of its range, keeps giving one value, which looks like a steady reading.

use std::ops::Range;

use crate::Series;
use crate::leak::Line;
use crate::numeric::{extent, least_step};

/// Leaves out the sensors that are clipped or frozen, and gives their names.
pub(in crate::leak) fn leave_out(line: &mut Line, baseline: &Range<f64>) -> Vec<String> {
    let meters = line
        .inflow
        .iter()
        .chain(&line.outflow)
        .map(|meter| meter.series());
    let pressures = line
        .taps
        .iter()
        .map(|tap| &tap.pressure)
        .chain(line.differentials.iter().map(|own| &own.drop));
    // In a record with no noise, every reading keeps one value.
    if !pressures
        .chain(meters)
        .any(|series| is_noisy(series.during(baseline)))
    {
        return Vec::new();
    }
    let mut names: Vec<String> = line
        .taps
        .extract_if(.., |tap| is_stuck(&tap.pressure, baseline, None))
        .map(|tap| tap.name)
        .collect();
    names.extend(
        line.differentials
            .extract_if(.., |own| is_stuck(&own.drop, baseline, None))
            .map(|own| own.name),
    );
    for (meter, name) in [
        (&mut line.inflow, "the inlet meter"),
        (&mut line.outflow, "the outlet meter"),
    ] {
        names.extend(
            meter
                .take_if(|meter| is_stuck(meter.series(), baseline, Some(0.0)))
                .map(|_| name.to_owned()),
        );
    }
    names
}

/// Whether they go up and down again and again, by more than arithmetic does.
fn is_noisy(values: &[f64]) -> bool {
    let turns = values
        .windows(3)
        .filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < -(1e-8 * three[1]).powi(2));
    20 * turns.count() > values.len()
}

/// Whether it keeps a value far longer than its noise allows. A meter keeps the value `at_rest` whenever the flow stops.
fn is_stuck(series: &Series, baseline: &Range<f64>, at_rest: Option<f64>) -> bool {
    /// The least number of samples, and of times the longest usual stay: at its highest or lowest value, and at any other.
    const AT_THE_END: [usize; 2] = [10, 4];
    const ANYWHERE: [usize; 2] = [25, 10];
    fn stays(values: &[f64]) -> impl Iterator<Item = &[f64]> {
        values.chunk_by(|a, b| a == b)
    }
    let (low, high) = extent(series.values().iter().copied());
    let all = || stays(series.values()).filter(|stay| Some(stay[0]) != at_rest);
    let is_extreme = |stay: &&[f64]| stay[0] == low || stay[0] == high;
    let [at_the_end, elsewhere] = [true, false].map(|wanted| {
        all()
            .filter(|stay| is_extreme(stay) == wanted)
            .map(<[f64]>::len)
            .max()
            .unwrap_or(0)
    });
    // A coarse converter moves between a few codes, and may rest on one. One value alone is never a measurement.
    let is_clipped = (all().filter(|stay| !is_extreme(stay)).count() >= AT_THE_END[0]
        || low == high)
        && at_the_end >= AT_THE_END[0].max(AT_THE_END[1] * elsewhere);
    let quiet = series.during(baseline);
    let (least, most) = extent(quiet.iter().copied());
    let usual = stays(quiet)
        .map(<[f64]>::len)
        .max()
        .filter(|_| most - least > 1.5 * least_step(quiet));
    is_clipped
        || usual
            .is_some_and(|usual| elsewhere.max(at_the_end) >= ANYWHERE[0].max(ANYWHERE[1] * usual))
}
