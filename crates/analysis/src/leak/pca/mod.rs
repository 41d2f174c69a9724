//! Alarms when a record leaves the region that its baseline's principal components describe.
//!
//! On a line, the variables are residuals, as in Jiménez-Cabas et al. 2020, so that the pump and the
//! temperature move nothing. Other channels are taken as they are, and then any change alarms.

mod model;

use std::ops::Range;

use model::{CONFIDENCE, Model};
use nalgebra::DVector;

use super::levels::common_blocks;
use super::{Case, Evidence, Leak, Levels, Record, Undecided};
use crate::Series;
use crate::leak::details::Statistic;
use crate::numeric::{extent, mean, median, variance};

/// An alarm needs all but one of so many samples in a row to be over a limit.
const RUN: usize = 10;
/// How far a good instrument drifts, as a share of the flow or of the highest pressure.
const DRIFT: f64 = 1e-4;
const MOST_VARIABLES: usize = 200;

/// Variables on common blocks of time.
struct Table {
    starts: Vec<f64>,
    block: f64,
    baseline: usize,
    variables: Vec<(String, Vec<f64>)>,
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let as_they_are = !case.record.channels.is_empty();
    let mut table = if as_they_are {
        channels(case.record)?
    } else {
        residuals(case.levels(evidence)?)?
    };
    let baseline = table.baseline;
    let constant = table.variables.extract_if(.., |(_, row)| {
        !variance(&row[..baseline]).is_normal() || row[..baseline].iter().all(|v| *v == row[0])
    });
    let constant: Vec<String> = constant.map(|(name, _)| name).collect();
    if !constant.is_empty() {
        evidence.note(format!(
            "these channels are constant in the baseline, and are left out: {}",
            constant.join(", ")
        ));
    }
    match table.variables.len() {
        0 => return Err(Undecided::Lacks("readings that vary in the baseline")),
        count if count > MOST_VARIABLES => {
            return Err(Undecided::Lacks(
                "no more than 200 channels; choose some with --channel",
            ));
        }
        count if baseline < 3 * count => return Err(Undecided::ShortBaseline),
        _ => {}
    }
    let model = Model::fit(
        &table
            .variables
            .iter()
            .map(|(_, row)| &row[..baseline])
            .collect::<Vec<_>>(),
    );
    let sample = |k: usize| {
        model.scaled(DVector::from_iterator(
            table.variables.len(),
            table.variables.iter().map(|(_, row)| row[k]),
        ))
    };
    let statistics: Vec<[f64; 2]> = (0..table.starts.len())
        .map(|k| model.statistics(&sample(k)))
        .collect();
    let is_over = |k: usize, which: usize| {
        model.limits[which].is_some_and(|limit| statistics[k][which] > limit)
    };
    let alarms = alarms(
        &(0..statistics.len())
            .map(|k| is_over(k, 0) || is_over(k, 1))
            .collect::<Vec<_>>(),
        baseline,
    );

    evidence.details.channels = Some(
        table
            .variables
            .iter()
            .map(|(name, _)| name.to_string())
            .collect(),
    );
    evidence.details.components = Some(model.components());
    evidence.details.eigenvalues = Some(model.eigenvalues.clone());
    evidence.details.confidence = Some(CONFIDENCE);
    evidence.details.time_s = Some(table.starts.clone());
    [evidence.details.t2, evidence.details.q] = [0, 1].map(|which| {
        let over = |blocks: Range<usize>| {
            blocks.clone().filter(|k| is_over(*k, which)).count() as f64 / blocks.len() as f64
        };
        let values: Vec<f64> = statistics.iter().map(|both| both[which]).collect();
        let limit = model.limits[which];
        let over_in_baseline = over(0..baseline);
        let over_after = over(baseline..values.len());
        Some(Statistic {
            limit,
            widening: model.widening[which],
            over_in_baseline,
            over_after,
            values: Some(values),
        })
    });
    if let Some(first) = alarms.first() {
        let furthest = first.clone().map(sample).sum::<DVector<f64>>().iamax();
        evidence.note(format!(
            "{} moved furthest in the first alarm",
            table.variables[furthest].0
        ));
        if as_they_are {
            evidence
                .note("PCA alarms at any change from the baseline, whether or not it is a leak");
        }
    }
    let finding = |alarm: &Range<usize>| Leak {
        start_s: table.starts[alarm.start],
        end_s: table.starts.get(alarm.end).copied(),
        detected_s: Some(table.starts[(alarm.start + RUN - 2).min(alarm.end - 1)] + table.block),
        reason: Some("PCA can neither place nor size a leak".to_owned()),
        ..Leak::default()
    };
    Ok(alarms.iter().map(finding).collect())
}

/// An alarm lasts until three runs' worth of samples are nearly all under the limits.
fn alarms(over: &[bool], baseline: usize) -> Vec<Range<usize>> {
    let count = |from: usize, length: usize| {
        Some(
            over.get(from..from + length)?
                .iter()
                .filter(|over| **over)
                .count(),
        )
    };
    let mut alarms = Vec::new();
    let mut from = baseline;
    while let Some(start) = (from..over.len()).find(|k| over[*k] && count(*k, RUN) >= Some(RUN - 1))
    {
        from = (start + RUN..over.len())
            .find(|k| !over[*k] && count(*k, 3 * RUN).is_some_and(|over| over <= 3))
            .unwrap_or(over.len());
        alarms.push(start..from);
    }
    alarms
}

fn channels(record: &Record) -> Result<Table, Undecided> {
    let series: Vec<&Series> = record.channels.iter().map(|(_, series)| series).collect();
    let (_, period) = extent(series.iter().map(|series| series.period()));
    let (windows, baseline) =
        common_blocks(&series, &record.baseline, record.end, period, 20_000.0)?;
    let means = |(name, series): &(String, Series)| {
        (
            name.clone(),
            windows
                .iter()
                .map(|window| mean(series.during(window)))
                .collect(),
        )
    };
    let (fastest, _) = extent(series.iter().map(|series| series.period()));
    Ok(Table {
        starts: windows
            .iter()
            .map(|window| window.start + 0.25 * fastest)
            .collect(),
        block: windows[0].end - windows[0].start,
        baseline,
        variables: record.channels.iter().map(means).collect(),
    })
}

/// The imbalance, and each section's drop less the one that the inflow should give. What the
/// friction law or the meters may have wrong at another flow is taken off.
fn residuals(levels: &Levels) -> Result<Table, Undecided> {
    const NEEDS: Undecided = Undecided::Lacks(
        "an inlet flow meter with an outlet meter or two pressures, or channels named with --channel",
    );
    let inflow = levels.inflow.as_ref().ok_or(NEEDS)?;
    let relative = |row: &[f64]| {
        let usual = levels.usual(row);
        row.iter().map(|value| value / usual).collect::<Vec<f64>>()
    };
    let residual = |measured: &[f64], expected: &[f64], lag: f64, drift: f64| -> Vec<f64> {
        // The expectation is smoothed first, or its own noise would be forgiven.
        let smooth: Vec<f64> = (0..expected.len())
            .map(|k| mean(&expected[k.saturating_sub(2)..(k + 3).min(expected.len())]))
            .collect();
        let left = |(((measured, expected), allowed), k): (((f64, &f64), f64), usize)| {
            // A zero is off by some hundred times its drift, which tells once the gradient changes.
            let allowed = if k < levels.baseline {
                0.0
            } else {
                allowed + drift * (1.0 + 100.0 * (smooth[k] - 1.0).abs())
            };
            measured - expected - median([-allowed, measured - expected, allowed])
        };
        relative(measured)
            .into_iter()
            .zip(expected)
            .zip(levels.model_allowance(&smooth, lag))
            .zip(0..)
            .map(left)
            .collect()
    };
    let gradients = levels.gradient_ratios(inflow)?;
    let profile = levels.profile();
    // The pressure leads the flow by the time that it takes to speed the liquid up.
    let flow = levels.usual(inflow);
    let inertia = levels.density() * flow
        / levels.line.pipe.area()
        / levels.gradient(flow, levels.temperature[0]);
    let (_, highest) = extent(levels.pressures.iter().map(|row| levels.usual(row).abs()));
    let mut variables = Vec::new();
    variables.extend(levels.outflow.as_ref().map(|outflow| {
        (
            "the imbalance".to_owned(),
            residual(outflow, &relative(inflow), 1.0, DRIFT),
        )
    }));
    for (index, pair) in profile
        .windows(2)
        .enumerate()
        .filter(|(_, pair)| levels.check_drop(&pair[0], &pair[1]).is_ok())
    {
        let drops: Vec<f64> = pair[0]
            .1
            .iter()
            .zip(&pair[1].1)
            .map(|(from, to)| from - to)
            .collect();
        variables.push((
            format!("the drop after {}", levels.taps[index].name),
            residual(
                &drops,
                &gradients,
                1.0 + inertia,
                DRIFT * highest / levels.usual(&drops),
            ),
        ));
    }
    let starts = (0..levels.times.len())
        .map(|k| levels.start_of(k))
        .collect();
    Some(Table {
        starts,
        block: levels.block,
        baseline: levels.baseline,
        variables,
    })
    .filter(|table| !table.variables.is_empty())
    .ok_or(NEEDS)
}
