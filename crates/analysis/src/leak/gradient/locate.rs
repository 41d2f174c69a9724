//! Says what a step in the pressure profile was and, for a leak, where and how large.

use nalgebra::{DMatrix, DVector};

use super::Leak;
use super::profile::Profile;
use super::steps::Step;
use crate::Interval;
use crate::numeric::extent;

/// The χ² that a leak must reach. It allows for the search over time and position.
const DETECTION: f64 = 33.0;
/// The χ² that the change of shape must reach by itself, since scale has other causes.
const SHAPE: f64 = 7.0;
/// χ² with one degree of freedom at 95 %.
const INTERVAL: f64 = 3.84;
/// Smaller changes of gradient are within what any real line does unprompted.
const NEGLIGIBLE: f64 = 3e-4;
const POSITIONS: usize = 2000;

pub(super) enum Cause {
    Opened(Leak),
    /// A leak near this position closed.
    Closed(f64),
    /// This tap alone moved, by so many pascals.
    Shifted(usize, f64),
    /// The scale alone fell by this share, and neither meter nor thermometer says why.
    GradientFell(f64),
    Unexplained,
    Nothing,
}

/// The best multiple of a pattern, by generalised least squares.
#[derive(Clone, Copy)]
struct Match {
    amount: f64,
    sigma: f64,
    /// The χ² that is left.
    misfit: f64,
}

fn matching(pattern: &DVector<f64>, change: &DVector<f64>, weight: &DMatrix<f64>) -> Match {
    let weighted = weight * pattern;
    let information = weighted.dot(pattern).max(1e-30);
    let amount = weighted.dot(change) / information;
    let left = change - pattern * amount;
    Match {
        amount,
        sigma: information.sqrt().recip(),
        misfit: left.dot(&(weight * &left)),
    }
}

/// The inverse covariance, with no weight on the scale unless it is trusted.
fn weight(covariance: &DMatrix<f64>, with_scale: bool) -> Option<DMatrix<f64>> {
    if with_scale {
        return covariance.clone().try_inverse();
    }
    Some(
        covariance
            .clone()
            .remove_row(0)
            .remove_column(0)
            .try_inverse()?
            .insert_row(0, 0.0)
            .insert_column(0, 0.0),
    )
}

pub(super) fn cause(profile: &Profile, step: &Step) -> Cause {
    // Warming that the drift terms could not follow leaves a step in scale of no use as evidence.
    let thermal = step.thermal / step.change[0] > 0.5;
    let with_scale = step.metered && !thermal;
    let (Some(full), Some(shape)) = (
        weight(&step.covariance, with_scale),
        weight(&step.covariance, false),
    ) else {
        return Cause::Unexplained;
    };
    let change = &step.change;
    let evidence = change.dot(&(&full * change));
    let reshaped = change.dot(&(&shape * change));
    let fell = -change[0] / profile.size();

    let first = profile.positions[0];
    let last = profile.positions[profile.positions.len() - 1];
    let last = if profile.pipe.outlet_pressure.is_some() {
        profile.pipe.length
    } else {
        last
    };
    let spacing = (last - first) / POSITIONS as f64;
    // More lost gradient than there is would be no leak at all.
    let possible =
        |(position, found): &(f64, Match)| lost_share(profile, *position, found.amount).abs() < 1.0;
    let fits: Vec<(f64, Match)> = (0..POSITIONS)
        .map(|k| first + (k as f64 + 0.5) * spacing)
        .map(|position| {
            (
                position,
                matching(&profile.signature(position), change, &full),
            )
        })
        .filter(possible)
        .collect();
    let Some(&(position, best)) = fits.iter().min_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit))
    else {
        return if evidence > DETECTION {
            Cause::Unexplained
        } else {
            Cause::Nothing
        };
    };

    let shifts = (0..profile.positions.len())
        .map(|tap| (tap, matching(&profile.shift_of(tap), change, &full)));
    let shift = shifts.min_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit));
    // A large change is never matched to the noise, as no pipe is quite its drawing.
    let tolerated = DETECTION + 0.06 * reshaped;
    if evidence
        - best
            .misfit
            .min(shift.map_or(f64::MAX, |shift| shift.1.misfit))
        < DETECTION
        && reshaped < 2.0 * DETECTION
    {
        return Cause::Nothing;
    }
    if let Some((tap, shift)) = shift
        && shift.misfit < tolerated
        && (shift.misfit + INTERVAL < best.misfit
            || (best.amount < 0.0 && shift.misfit < best.misfit + 1.0))
    {
        return Cause::Shifted(tap, shift.amount);
    }
    let in_shape = matching(&profile.signature(position), change, &shape);
    if (in_shape.amount / in_shape.sigma).powi(2) < SHAPE && reshaped < DETECTION {
        return if with_scale && fell > 3.0 * NEGLIGIBLE {
            Cause::GradientFell(fell)
        } else {
            Cause::Nothing
        };
    }
    if best.misfit > tolerated {
        return Cause::Unexplained;
    }
    match best.amount {
        amount if amount.abs() < NEGLIGIBLE => Cause::Nothing,
        amount if amount < 0.0 => Cause::Closed(position),
        _ => Cause::Opened(estimate(profile, step, fits, spacing)),
    }
}

/// Position and size with their intervals, from the profile likelihood along the pipe.
fn estimate(profile: &Profile, step: &Step, mut fits: Vec<(f64, Match)>, spacing: f64) -> Leak {
    fits.retain(|(_, found)| found.amount > 0.0);
    let (least, _) = extent(fits.iter().map(|(_, found)| found.misfit));
    // A fit worse than the noise allows widens the intervals to match.
    let widen = (least / step.change.len() as f64).max(1.0);
    let excess = |found: &Match| (found.misfit - least) / widen;

    // The likelihood's median is its peak when the taps pin the leak, and mid-ridge when they cannot.
    let weights: Vec<f64> = fits
        .iter()
        .map(|(_, found)| (-0.5 * excess(found)).exp())
        .collect();
    let mut left = 0.5 * weights.iter().sum::<f64>();
    let middle = weights.iter().position(|weight| {
        left -= weight;
        left <= 0.0
    });
    let (position_m, found) = fits[middle.unwrap_or(0)];

    let inside = || {
        fits.iter()
            .filter(|(position, found)| excess(found) <= INTERVAL || *position == position_m)
    };
    let (low, high) = extent(inside().map(|(position, _)| *position));
    let fraction = |position: f64, amount: f64| {
        1.0 - (1.0 - lost_share(profile, position, amount.max(0.0)).min(1.0))
            .powf(1.0 / profile.exponent)
    };
    let (smallest, largest) = extent(inside().flat_map(|(position, found)| {
        let reach = found.sigma * (widen * (INTERVAL - excess(found)).max(0.0)).sqrt();
        [
            fraction(*position, found.amount - reach),
            fraction(*position, found.amount + reach),
        ]
    }));
    // Offsets blur the map from pressure to distance however large the leak is.
    let blur = profile.blur().hypot(spacing);
    let reach = |distance: f64| distance.hypot(blur);
    let flow_fraction = fraction(position_m, found.amount);
    Leak {
        start_s: step.time,
        position_m: Some(position_m),
        interval_m: Some(Interval {
            low: (position_m - reach(position_m - low)).max(0.0),
            high: (position_m + reach(high - position_m)).min(profile.pipe.length),
        }),
        flow_fraction: Some(flow_fraction),
        flow_fraction_interval: Some(Interval {
            low: smallest,
            high: largest,
        }),
        ..Leak::default()
    }
}

/// The share of the gradient lost beyond a leak. Steps are measured against the scale after them,
/// which the leak itself has lowered.
fn lost_share(profile: &Profile, position: f64, amount: f64) -> f64 {
    amount / (1.0 - amount * profile.signature(position)[0] / profile.size())
}

/// The share of the flow that a leak midway between the outer taps needs to be seen 19 times in 20.
pub(super) fn detectable(profile: &Profile, covariance: &DMatrix<f64>) -> f64 {
    let pattern = profile
        .signature(0.5 * (profile.positions[0] + profile.positions[profile.positions.len() - 1]));
    let sigma =
        weight(covariance, false).map_or(1.0, |weight| matching(&pattern, &pattern, &weight).sigma);
    ((DETECTION.sqrt() + 1.645) * sigma)
        .max(NEGLIGIBLE)
        .min(profile.exponent)
        / profile.exponent
}
