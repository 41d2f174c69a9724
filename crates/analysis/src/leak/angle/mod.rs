//! The angle method: the leak is where the upstream and downstream gradient lines meet (Noguera
//! Polania 2021, 5.3).
//!
//! The thesis solves a triangle whose sides mix pascals with metres. Its apex is the lines'
//! intersection in any units, so the lines are fitted and intersected. Only changes from the
//! baseline are used, so that the transducers' offsets cancel.

mod survey;

use std::ops::Range;

use nalgebra::DVector;
use survey::{Lines, Observation, POSITIONS, Survey, least};

use super::evidence::USELESS;
use super::{Case, Evidence, Leak, Levels, Undecided};
use crate::Interval;
use crate::noise::variance_of_mean;
use crate::numeric::{extent, mean, median, running_sums};

/// The χ² that a bend in the gradient must reach. It allows for the search over time and position.
const DETECTION: f64 = 28.0;
/// χ² with one degree of freedom at 95 %.
const INTERVAL: f64 = 3.84;
const NEGLIGIBLE: f64 = 5e-4;

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let levels = case.levels(evidence)?;
    let survey = Survey::new(levels, case.prepared()?.recovery())?;
    // Two lines would take several leaks for one between them.
    if let Ok((_, balance)) = case.balance(&mut Evidence::new(""))
        && let [_, second, ..] = &balance.leaks[..]
    {
        return Err(Undecided::Unexplained(levels.start_of(second.change.onset)));
    }
    let count = levels.times.len();
    let places = |row: &(Observation, _)| match row.0 {
        Observation::Tap(at) => [at; 2],
        Observation::Drop(from, to) => [from, to],
        _ => [f64::NAN; 2],
    };
    let (first, last) = extent(survey.rows.iter().flat_map(places));

    // The record's end says roughly where to look, and the kink there then says when it came.
    let (change, weight) = survey.compare(
        &(0..levels.baseline),
        &(count - (count - levels.baseline).div_ceil(4)..count),
        1.0,
    );
    let midway = survey
        .fit(Some(0.5 * (first + last)), &change, &weight)
        .ok_or(Undecided::NoGradient)?;
    let rough = survey.scan([first, last], &change, &weight);
    let kink = &least(&rough).map_or(&midway, |best| &rough[best].1).kink;
    let (before, onset, after) = split(&survey.along(kink), levels.baseline);
    let compare = |stretches: [&Range<usize>; 2], evidence: &mut Evidence| {
        judge(
            levels,
            &survey,
            [first, last],
            (kink, onset),
            stretches,
            evidence,
        )
    };
    let found = compare([&before, &after], evidence)?;
    // The friction law is least trusted across a change of the pump, so a leak is placed between any such changes.
    let steady = [
        levels.steady_part(&before, true),
        levels.steady_part(&after, false),
    ];
    let again = (!found.is_empty() && steady != [before, after])
        .then(|| compare(steady.each_ref(), &mut Evidence::new("")));
    Ok(again
        .and_then(Result::ok)
        .filter(|again| !again.is_empty())
        .unwrap_or(found))
}

/// Compares two stretches. `kink` are the weights on the rows that show the leak, which began at `onset`.
fn judge(
    levels: &Levels,
    survey: &Survey,
    [first, last]: [f64; 2],
    (kink, onset): (&DVector<f64>, usize),
    [before, after]: [&Range<usize>; 2],
    evidence: &mut Evidence,
) -> Result<Vec<Leak>, Undecided> {
    let inflation = inflation(survey, kink, [before, after]);
    let (change, weight) = survey.compare(before, after, inflation);

    let fluid = levels.line.liquid.at(levels.usual(&levels.temperature));
    let flow = levels
        .inflow
        .as_ref()
        .map(|inflow| mean(&inflow[before.clone()]));
    // Sizes are shares of the flow just before the leak, which the pump may have changed since the baseline.
    let upstream = survey
        .rows
        .iter()
        .find(|row| row.0 == Observation::Upstream);
    let gradient = upstream.map_or(survey.gradient, |(_, row)| mean(&row[before.clone()]));
    let velocity = flow.map_or_else(
        || survey.pipe.velocity_for(fluid, survey.gradient),
        |flow| flow / survey.pipe.area(),
    );
    let exponent = survey.pipe.flow_exponent(fluid, velocity);
    let sigma = survey
        .fit(Some(0.5 * (first + last)), &change, &weight)
        .map_or(f64::INFINITY, |lines| lines.sigma);
    let detectable =
        ((DETECTION.sqrt() + 1.645) * sigma / survey.gradient / exponent).clamp(NEGLIGIBLE, 1.0);
    evidence.detectable_fraction = Some(detectable);

    let fits = survey.scan([first, last], &change, &weight);
    let straight = survey
        .fit(None, &change, &weight)
        .ok_or(Undecided::NoGradient)?
        .misfit;
    let best = least(&fits).map(|best| &fits[best]);
    let misfit = best.map_or(straight, |(_, lines)| lines.misfit);
    if let Some(tap) = (0..levels.taps.len())
        .find(|tap| survey.without(*tap, &change, &weight) + INTERVAL < misfit.min(DETECTION))
        && straight > DETECTION
    {
        evidence.note(format!(
            "{} alone shifted: check its zero",
            levels.taps[tap].name
        ));
        return Ok(Vec::new());
    }
    let fraction = |lines: &Lines, kink: f64| {
        let flow = |change: f64| (1.0 + change / gradient).max(0.0).powf(exponent.recip());
        flow(lines.changes[1]) - flow(lines.changes[1] - kink)
    };
    let seen = best.filter(|(_, lines)| {
        straight - misfit > DETECTION && fraction(lines, lines.changes[2]) > NEGLIGIBLE
    });
    let Some((position, lines)) = seen else {
        return if detectable > USELESS {
            Err(Undecided::Unsteady(100.0 * detectable))
        } else {
            Ok(Vec::new())
        };
    };
    if misfit > DETECTION + 0.02 * straight {
        return Err(Undecided::Unexplained(levels.start_of(onset)));
    }
    // Drawn with the leak-free gradient at 45°, the angles do not depend on the units.
    let angle = |change: f64| (1.0 + change / gradient).atan().to_degrees();
    evidence.details.angles_deg = Some([
        angle(lines.changes[1]),
        angle(lines.changes[1] - lines.changes[2]),
    ]);

    let widen = (misfit / survey.rows.len() as f64).max(1.0);
    let inside = || {
        fits.iter()
            .filter(|(_, lines)| lines.misfit - misfit <= INTERVAL * widen)
    };
    let (low, high) = extent(inside().map(|(at, _)| *at));
    let spacing = (last - first) / POSITIONS as f64;
    let sizes = extent(inside().flat_map(|(_, lines)| {
        let reach = lines.sigma * (INTERVAL * widen - lines.misfit + misfit).sqrt();
        [-reach, reach].map(|by| fraction(lines, (lines.changes[2] + by).max(0.0)))
    }));
    let mut finding = Leak {
        start_s: levels.start_of(onset),
        ..Leak::default()
    };
    finding.size(
        fraction(lines, lines.changes[2]),
        0.0,
        flow.map(|flow| flow * fluid.density),
    );
    finding.flow_fraction_interval = Some(Interval {
        low: sizes.0,
        high: sizes.1,
    });
    // Between two differential transmitters, every place fits alike.
    let as_good = fits
        .iter()
        .filter(|(_, lines)| lines.misfit - misfit < 1e-6)
        .map(|(at, _)| *at);
    let position = Some(median(as_good))
        .filter(|middle| (middle - position).abs() > spacing)
        .unwrap_or(*position);
    finding.position_m = Some(position);
    finding.interval_m = Some(Interval { low, high });
    Ok(vec![finding])
}

/// How many times more the kink wanders than the noise of the rows explains.
fn inflation(survey: &Survey, kink: &DVector<f64>, [before, after]: [&Range<usize>; 2]) -> f64 {
    let kinks = survey.along(kink);
    let wander =
        |blocks: &Range<usize>| variance_of_mean(&kinks[blocks.clone()]) * blocks.len() as f64;
    (wander(before).max(wander(after)) / kink.component_mul(kink).dot(&survey.noise))
        .clamp(1.0, 1e6)
}

/// The stretches before and after the clearest rise, less the valve's travel, and the rise's first block.
fn split(values: &[f64], baseline: usize) -> (Range<usize>, usize, Range<usize>) {
    let sums: Vec<f64> = running_sums(values);
    let count = values.len();
    let clarity = |&(start, end): &(usize, usize)| {
        let before = start as f64;
        let after = (count - end) as f64;
        ((sums[count] - sums[end]) / after - sums[start] / before)
            / (before.recip() + after.recip()).sqrt()
    };
    let travels = (baseline..count)
        .flat_map(|start| [0, 2, 4, 8, 16, 32].map(|travel| (start, start + travel)));
    let (start, end) = travels
        .filter(|(_, end)| end + 6 <= count)
        .max_by(|a, b| clarity(a).total_cmp(&clarity(b)))
        .unwrap_or((baseline, baseline));
    let margin = 2 + (end - start) / 2;
    (
        0..start.saturating_sub(margin).max(baseline),
        start.saturating_sub((end - start) / 2).max(baseline),
        (end + margin).min(count - 4)..count,
    )
}
