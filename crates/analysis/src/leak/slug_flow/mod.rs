//! A leak of liquid during slug flow, from the sections' mean drops and the outlet's meter.
//!
//! Slugs scatter each mean by more than a leak moves it. But the same slugs pass every section in turn, so [`rows`]
//! lines the sections up by the slugs' travel time. [`scatter`] then measures how they scatter together, and a leak is
//! fitted at each position by generalised least squares.

mod rows;
mod scatter;

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use rows::Rows;
use scatter::Scatter;

use super::details::RecordingNeeded;
use super::{Case, Evidence, Leak, Undecided};
use crate::Interval;
use crate::numeric::{extent, running_sums, student};

/// In standard deviations: a leak, and a sign that is too strong for "no leak". They allow for the search over position.
const DETECTION: f64 = 3.1;
const SIGN: f64 = 2.5;
/// What is added to those for a leak that opens later than the baseline's end, since that is a search over time too.
const LATE: f64 = 0.4;
/// χ² with one degree of freedom at 95 %, and a little more since the fit has a corner at each tap.
const INTERVAL: f64 = 4.4;
/// How well a two-phase correlation gives the fall in gradient for a loss of liquid, one sigma.
const LAW: f64 = 0.12;
/// A leak changes a slug along its whole length, which is about so many diameters.
const SLUG: f64 = 40.0;
const POSITIONS: usize = 200;

/// The test against the baseline.
struct Comparison {
    before: Range<usize>,
    after: Range<usize>,
    change: DVector<f64>,
    /// The inverse of the change's covariance.
    weight: DMatrix<f64>,
    /// The weight if the whole gradient were free to change.
    shape_weight: DMatrix<f64>,
    freedom: f64,
}

/// A leak of one size at one position.
#[derive(Clone, Copy)]
struct Fit {
    position: f64,
    size: f64,
    sigma: f64,
}

impl Fit {
    fn score(&self) -> f64 {
        self.size / self.sigma
    }
}

impl Comparison {
    fn new(rows: &Rows, onset: usize) -> Option<Self> {
        let before = 0..if onset > rows.test {
            onset
        } else {
            rows.baseline
        };
        let after = onset..rows.len();
        let Scatter {
            change,
            covariance,
            freedom,
        } = Scatter::of(rows, [&before, &after])?;
        let covariance = covariance + &rows.allowance;
        let common = rows.common();
        let shape_weight = (&covariance + &common * common.transpose()).try_inverse()?;
        Some(Self {
            before,
            after,
            change,
            weight: covariance.try_inverse()?,
            shape_weight,
            freedom,
        })
    }

    fn fit_with(&self, rows: &Rows, position: f64, weight: &DMatrix<f64>) -> Fit {
        let weighted = weight * rows.pattern(position);
        let information = weighted.dot(&rows.pattern(position)).max(1e-12);
        let sigma = student(self.freedom) / 1.96 / information.sqrt();
        Fit {
            position,
            size: weighted.dot(&self.change) / information,
            sigma,
        }
    }

    fn fits(&self, rows: &Rows) -> Vec<Fit> {
        let [first, last] = rows.ends;
        let positions =
            (0..POSITIONS).map(|k| first + (last - first) * (k as f64 + 0.5) / POSITIONS as f64);
        positions
            .map(|position| self.fit_with(rows, position, &self.weight))
            .filter(|fit| fit.size < 1.5)
            .collect()
    }

    fn best(&self, rows: &Rows) -> Option<Fit> {
        self.fits(rows)
            .into_iter()
            .max_by(|a, b| a.score().total_cmp(&b.score()))
    }

    /// The block from which a leak at a position shows most clearly.
    fn onset(&self, rows: &Rows, position: f64) -> usize {
        let along = &rows.values * (&self.weight * rows.pattern(position));
        let sums = running_sums(along.as_slice());
        let count = rows.len();
        let clarity = |k: &usize| {
            let before = *k as f64;
            let after = (count - k) as f64;
            ((sums[count] - sums[*k]) / after - sums[*k] / before)
                / (before.recip() + after.recip()).sqrt()
        };
        (rows.test..count - (count - rows.test) / 5)
            .max_by(|a, b| clarity(a).total_cmp(&clarity(b)))
            .unwrap_or(rows.test)
    }
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = case.measured()?;
    let baseline = &case.record.baseline;
    let end = case.record.end;
    let Err(sign_of_gas) = case.single_phase else {
        return Err(Undecided::Lacks("gas and liquid flowing together"));
    };
    // Swings that are too slow for this record may be no slugs at all.
    let or_swings = |why| match (why, sign_of_gas) {
        (Undecided::ShortBaseline | Undecided::ShortTest, Undecided::Slugging(..)) => {
            sign_of_gas.clone()
        }
        (why, _) => why,
    };
    let rows = Rows::new(line, baseline, end, evidence).map_err(or_swings)?;
    let whole = Comparison::new(&rows, rows.test).ok_or_else(|| or_swings(Undecided::ShortTest))?;
    let midway = whole.fit_with(&rows, 0.5 * (rows.ends[0] + rows.ends[1]), &whole.weight);
    let detectable = (DETECTION + 1.645) * midway.sigma;
    evidence.detectable_fraction = Some(detectable.min(1.0));

    let late = (1..4).filter_map(|quarter| {
        Comparison::new(&rows, rows.test + (rows.len() - rows.test) * quarter / 4)
    });
    let scored =
        late.filter_map(|late| late.best(&rows).map(|fit| (fit.score() - LATE, fit, late)));
    let own = whole.best(&rows);
    let late = scored.max_by(|a, b| a.0.total_cmp(&b.0));
    let own_score = own.map_or(0.0, |fit| fit.score());
    let (score, best, found) = match &late {
        Some((score, fit, late)) if *score > own_score => (*score, *fit, late),
        _ => (own_score, own.unwrap_or(midway), &whole),
    };
    let in_shape = found
        .fit_with(&rows, best.position, &found.shape_weight)
        .score();
    if score < DETECTION || in_shape < 0.7 * DETECTION {
        evidence.details.recording_needed =
            Some(recording_needed(&rows, &whole, midway, detectable));
        return match score {
            DETECTION.. => Err(Undecided::AtInlet(
                rows.time(found.after.start),
                100.0 * best.size,
            )),
            SIGN.. if in_shape > 0.7 * DETECTION => Err(Undecided::WeakSigns(best.position)),
            _ if detectable > 0.5 => Err(Undecided::Unsteady(100.0 * detectable.min(1.0))),
            _ => Ok(Vec::new()),
        };
    }

    // A start that is found from the data makes the leak look larger, so it is used only if it is clearly later.
    let onset = found.onset(&rows, best.position);
    let later = Comparison::new(&rows, onset).filter(|later| {
        later
            .best(&rows)
            .is_some_and(|fit| fit.score().powi(2) > own_score.max(0.0).powi(2) + 8.0)
    });
    let (fits, sized) = later.as_ref().map_or_else(
        || (whole.fits(&rows), &whole),
        |later| (later.fits(&rows), later),
    );
    let mut finding = estimate(&rows, &fits, SLUG * line.pipe.diameter).ok_or(Undecided::Absurd)?;
    finding.start_s = (rows.time(onset) + rows.slowness * best.position).max(baseline.end);
    // A leak's gas and the slugs' own changes are not modelled, so only a gross misfit counts.
    let left = &sized.change
        - rows.pattern(best.position) * sized.fit_with(&rows, best.position, &sized.weight).size;
    if left.dot(&(&sized.weight * &left)) > 25.0 + 0.25 * score * score {
        return Err(Undecided::Unexplained(finding.start_s));
    }
    Ok(vec![finding])
}

/// Position and size with their intervals, from the profile likelihood along the pipe.
fn estimate(rows: &Rows, fits: &[Fit], blur: f64) -> Option<Leak> {
    let (_, most) = extent(fits.iter().map(Fit::score));
    let excess = |fit: &Fit| most * most - fit.score().max(0.0).powi(2);
    let inside: Vec<&Fit> = fits.iter().filter(|fit| excess(fit) <= INTERVAL).collect();
    let weight = |fit: &Fit| (-0.5 * excess(fit)).exp();
    let mut left = 0.5 * inside.iter().map(|fit| weight(fit)).sum::<f64>();
    let middle = inside.iter().find(|fit| {
        left -= weight(fit);
        left <= 0.0
    })?;
    let (low, high) = extent(inside.iter().map(|fit| fit.position));
    let reach = |fit: &Fit| fit.sigma * (3.84 - excess(fit)).max(0.0).sqrt();
    let (least, largest) = extent(
        inside
            .iter()
            .flat_map(|fit| [fit.size - reach(fit), fit.size + reach(fit)]),
    );
    let size = middle.size;
    let of_law = 1.96 * middle.size * if rows.has_balance { 0.5 * LAW } else { LAW };
    let at = middle.position;
    let is_placed = rows.sections() >= 2;
    Some(Leak {
        position_m: is_placed.then_some(middle.position),
        interval_m: is_placed.then_some(Interval {
            low: (at - (at - low).hypot(blur)).max(rows.ends[0]),
            high: (at + (high - at).hypot(blur)).min(rows.ends[1]),
        }),
        flow_fraction: Some(size.min(1.0)),
        flow_fraction_interval: Some(Interval {
            low: (size - (size - least).hypot(of_law)).max(0.0),
            high: (size + (largest - size).hypot(of_law)).min(1.0),
        }),
        mass_flow_kg_per_s: rows.mass_flow.map(|flow| flow * size),
        reason: (!is_placed)
            .then(|| "it takes two sections between taps to place a leak in slug flow".to_owned()),
        ..Leak::default()
    })
}

/// The scatter's variance falls as the time, and the allowance for drift does not.
fn recording_needed(
    rows: &Rows,
    whole: &Comparison,
    midway: Fit,
    detectable: f64,
) -> Vec<RecordingNeeded> {
    let floor = rows.allowance.clone().try_inverse().map_or(0.0, |weight| {
        whole.fit_with(rows, midway.position, &weight).sigma
    });
    let each_side =
        2.0 * rows.block / (1.0 / whole.before.len() as f64 + 1.0 / whole.after.len() as f64);
    let needed = |flow_fraction: f64| {
        let room = (flow_fraction / (DETECTION + 1.645)).powi(2) - floor * floor;
        let each_side_s = (room > 0.0)
            .then(|| (each_side * (midway.sigma.powi(2) - floor * floor) / room).ceil());
        RecordingNeeded {
            flow_fraction,
            each_side_s,
        }
    };
    [0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
        .into_iter()
        .filter(|size| *size < detectable)
        .take(3)
        .map(needed)
        .collect()
}
