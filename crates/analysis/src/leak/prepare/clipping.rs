//! A sensor at the end of its range keeps giving one value, which looks like a steady reading.

use std::ops::Range;

use crate::Series;
use crate::leak::Line;
use crate::numeric::extent;

/// Leaves out the sensors that are clipped, and gives their names.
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
        .extract_if(.., |tap| is_clipped(&tap.pressure))
        .map(|tap| tap.name)
        .collect();
    names.extend(
        line.differentials
            .extract_if(.., |own| is_clipped(&own.drop))
            .map(|own| own.name),
    );
    for (meter, name) in [
        (&mut line.inflow, "the inlet meter"),
        (&mut line.outflow, "the outlet meter"),
    ] {
        names.extend(
            meter
                .take_if(|meter| is_clipped(meter.series()))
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

/// Whether it stays at its highest or lowest value far longer than its noise lets it stay at any other.
fn is_clipped(series: &Series) -> bool {
    /// The least number of samples, and of times the longest stay at another value.
    const LEAST: usize = 10;
    const LONGER: usize = 4;
    let values = series.values();
    let (low, high) = extent(values.iter().copied());
    let mut longest = [0; 2];
    let mut stays = 0;
    for stay in values.chunk_by(|a, b| a == b) {
        let is_extreme = stay[0] == low || stay[0] == high;
        stays += usize::from(!is_extreme);
        longest[usize::from(is_extreme)] = longest[usize::from(is_extreme)].max(stay.len());
    }
    let [elsewhere, at_the_end] = longest;
    // A coarse converter moves between a few codes, and one value alone may be a clipped sensor or a quiet one.
    (stays >= LEAST || low == high) && at_the_end >= LEAST.max(LONGER * elsewhere)
}
