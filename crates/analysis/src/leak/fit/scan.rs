//! How well a leak fits at each place, and the intervals that follow from that profile.

use super::model::Model;
use super::priors;
use super::solve::{Cause, Place, Problem, Solution};
use crate::Interval;
use crate::numeric::extent;

/// A place that scores so much worse than the best is out of the question.
pub(super) const HOPELESS: f64 = 12.0;

#[derive(Clone, Copy)]
struct Point {
    at: f64,
    score: f64,
    size: f64,
    error: f64,
    misfit: f64,
}

/// A leak's fit against its place, in runs of rising places.
pub(super) struct Profile {
    runs: Vec<Vec<Point>>,
    pub(super) least: f64,
    /// How much higher a score may be within the 95 % interval.
    reach: f64,
    watched: f64,
}

/// A leak as the fit has it. Sizes are shares of the baseline's flow.
#[derive(Debug, Clone, Copy)]
pub(super) struct Located {
    pub(super) at: f64,
    pub(super) places: Interval,
    /// The error of `at` as the model sees it, with no recovery or hidden fitting allowed for.
    pub(super) spread: f64,
    pub(super) size: f64,
    pub(super) sizes: Interval,
}

/// The watched part of each section, kept just clear of the stations so that a leak has one side of each.
pub(super) fn stretches(model: &Model) -> Vec<[f64; 2]> {
    let [first, last] = model.watched();
    let clear = 1e-6 * model.pipe.length;
    let parts = model.sections.iter().map(|section| {
        [
            section.from.max(first) + clear,
            section.to.min(last) - clear,
        ]
    });
    parts.filter(|[from, to]| from < to).collect()
}

impl Profile {
    /// Scans some stretches, each with the place that fits best in it. `others` are the places that a second leak may have.
    pub(super) fn of(
        problem: &Problem,
        parts: &[([f64; 2], f64)],
        others: &[Place],
    ) -> Option<Self> {
        /// Neighbouring places are split until their scores differ by less, or they are this share of the line apart.
        const SMOOTH: f64 = 1.5;
        const FINEST: f64 = 5e-5;
        const FIRST_POINTS: u8 = 6;
        let point = |at: f64| {
            let with = |other: Option<&Place>| {
                problem.solve(&Cause::Leaks(
                    [Place::At(at)].into_iter().chain(other.copied()).collect(),
                ))
            };
            let best = if others.is_empty() {
                with(None)
            } else {
                others
                    .iter()
                    .filter_map(|other| with(Some(other)))
                    .min_by(|a, b| a.score.total_cmp(&b.score))
            };
            best.map_or(
                Point {
                    at,
                    score: f64::MAX,
                    size: 0.0,
                    error: 0.0,
                    misfit: 0.0,
                },
                |Solution {
                     score,
                     sizes,
                     misfit,
                     ..
                 }| Point {
                    misfit,
                    at,
                    score,
                    size: sizes[0].0,
                    error: sizes[0].1,
                },
            )
        };
        let begin = |([from, to], best): &([f64; 2], f64)| {
            let even = (0..=FIRST_POINTS)
                .map(|k| from + (to - from) * f64::from(k) / f64::from(FIRST_POINTS));
            let mut places: Vec<f64> = even.chain([*best]).collect();
            places.sort_by(f64::total_cmp);
            places.into_iter().map(point).collect()
        };
        let mut runs: Vec<Vec<Point>> = parts.iter().map(begin).collect();
        let mut least = extent(runs.iter().flatten().map(|point| point.score)).0;
        for run in &mut runs {
            let mut index = 0;
            while let [left, right, ..] = run[index..] {
                let lower = left.score.min(right.score) - least;
                // Far from the best, a rough outline is enough.
                let is_rough = (left.score - right.score).abs()
                    > SMOOTH + 2.0 * (lower - priors::INTERVAL).max(0.0);
                if lower < HOPELESS
                    && is_rough
                    && right.at - left.at > FINEST * problem.model.pipe.length
                {
                    let middle = point(0.5 * (left.at + right.at));
                    least = least.min(middle.score);
                    run.insert(index + 1, middle);
                } else {
                    index += 1;
                }
            }
        }
        let [first, last] = problem.model.watched();
        // A poor fit shows that the errors are larger than they were taken to be (Birge 1932). Chance makes half of that.
        let best = runs.iter().flatten().find(|point| point.score == least)?;
        let reach =
            priors::INTERVAL * (0.5 * best.misfit / problem.model.freedom() as f64).max(1.0);
        (least < f64::MAX).then_some(Self {
            runs,
            least,
            reach,
            watched: last - first,
        })
    }

    fn pairs(&self) -> impl Iterator<Item = (Point, Point)> {
        self.runs
            .iter()
            .flat_map(|run| run.windows(2).map(|pair| (pair[0], pair[1])))
    }

    /// The likelihood between two points, in metres at the best score.
    fn weight(&self, (left, right): (Point, Point)) -> f64 {
        let [a, b] = [left, right].map(|point| (-0.5 * (point.score - self.least)).exp());
        0.5 * (a + b) * (right.at - left.at)
    }

    /// The cost of the leak's being where it fits, when it could have been anywhere.
    pub(super) fn cost_of_place(&self) -> f64 {
        // A place that is known more finely than a leak is long is no greater coincidence.
        const NARROWEST: f64 = 2e-3;
        -2.0 * (self.pairs().map(|pair| self.weight(pair)).sum::<f64>() / self.watched)
            .clamp(NARROWEST, 1.0)
            .ln()
    }

    /// The median place, and the size there.
    fn middle(&self) -> (f64, f64) {
        let mut left = 0.5 * self.pairs().map(|pair| self.weight(pair)).sum::<f64>();
        let mut found = (f64::NAN, f64::NAN);
        for pair @ (a, b) in self.pairs() {
            let share = (left / self.weight(pair)).min(1.0);
            found = (
                a.at + share * (b.at - a.at),
                a.size + share * (b.size - a.size),
            );
            left -= self.weight(pair);
            if left <= 0.0 {
                break;
            }
        }
        found
    }

    /// The points within the 95 % limit, with those at which the profile crosses it.
    fn likely(&self) -> impl Iterator<Item = Point> {
        let limit = self.least + self.reach;
        let crossing = move |(a, b): (Point, Point)| {
            let share = (limit - a.score) / (b.score - a.score);
            (0.0..=1.0).contains(&share).then_some(Point {
                at: a.at + share * (b.at - a.at),
                score: limit,
                size: a.size + share * (b.size - a.size),
                error: 0.0,
                ..a
            })
        };
        let inside = self
            .runs
            .iter()
            .flatten()
            .copied()
            .filter(move |point| point.score <= limit);
        inside.chain(self.pairs().filter_map(crossing))
    }

    fn places(&self) -> Interval {
        <[f64; 2]>::from(extent(self.likely().map(|point| point.at))).into()
    }

    /// `plain` is the profile with no recovery beyond what the rig file gives. It has the position, if it fits.
    pub(super) fn locate(&self, plain: Option<&Self>, model: &Model) -> Located {
        let central = plain
            .filter(|plain| plain.least < self.least + 0.5 * HOPELESS)
            .unwrap_or(self);
        let (at, size) = central.middle();
        let size = size.max(0.0);
        let ends = self.likely().flat_map(|point| {
            let reach = point.error * (self.least + self.reach - point.score).max(0.0).sqrt();
            [point.size - reach, point.size + reach]
        });
        let (least, most) = extent(ends.chain([size]));
        let Interval { low, high } = self.places();
        let own = central.places();
        Located {
            at,
            places: Interval {
                low: behind_a_loss(model, low.min(at))[0],
                high: behind_a_loss(model, high.max(at))[1],
            },
            spread: (own.high - own.low) / (2.0 * priors::INTERVAL.sqrt()),
            size,
            sizes: Interval {
                low: least.max(0.0),
                high: most,
            },
        }
    }
}

/// The first and the last place that look like this one, if the section's unexplained drop is a loss at one of its ends.
fn behind_a_loss(model: &Model, at: f64) -> [f64; 2] {
    let section = &model.sections[model.station(at).max(1) - 1];
    let velocity = model.flow / model.pipe.area();
    // A fitting's loss grows as the square of the flow, whatever the pipe's does.
    let excess = section.excess * (2.0 / model.pipe.flow_exponent(model.fluid, velocity)).max(1.0);
    let length = section.to - section.from;
    let stretched = (at - section.from) / length * (1.0 + excess);
    let (first, last) = extent([stretched - excess, stretched, (at - section.from) / length]);
    [first, last].map(|share| section.from + share.clamp(0.0, 1.0) * length)
}
