//! Whether a record has as many slugs, or as precise a result, as the plan asks for.

use analysis::{Series, count_slugs};
use calibration::Uncertainty;
use plan::{Enough, Goal};

/// With fewer independent samples or slugs, the scatter may be small by chance and end the record too soon.
const FEWEST: usize = 20;

/// The good samples of a record so far.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sampled {
    pub(crate) enough: Enough,
    /// When the record began, which tells it from any other.
    pub(super) start: f64,
    pub(super) samples: Vec<(f64, f64)>,
}

#[derive(Debug, Clone)]
pub(crate) struct Judgement {
    pub(super) start: f64,
    /// Where the window ends, if it has enough. It then holds just the samples that were judged.
    pub(super) end: Option<f64>,
    /// How far it has come, in words.
    pub(super) state: String,
}

impl Sampled {
    pub(crate) fn judge(self, min_height: Option<f64>) -> Judgement {
        let end = self.samples.last().map(|(t, _)| t + 1e-6);
        let (is_enough, state) = state(
            self.enough.goal,
            &self.samples.into_iter().collect(),
            min_height,
        );
        Judgement {
            start: self.start,
            end: if is_enough { end } else { None },
            state,
        }
    }
}

fn state(goal: Goal, series: &Series, min_height: Option<f64>) -> (bool, String) {
    let slugs = || {
        count_slugs(series, min_height)
            .ok()
            .and_then(|slugs| Some((slugs.count?, slugs)))
    };
    let (value, reach, count, within) = match goal {
        Goal::Mean(_) if series.values().len() < FEWEST => {
            return (false, "it has too few good samples".to_owned());
        }
        Goal::Mean(within) => {
            let values = series.values();
            let (scatter, independent) = Uncertainty::of_mean(series.values());
            (
                values.iter().sum::<f64>() / values.len() as f64,
                scatter.expanded(),
                independent as usize,
                within,
            )
        }
        Goal::Slugs(_) | Goal::SlugFrequency(_) => match (goal, slugs()) {
            (Goal::SlugFrequency(within), Some((count, slugs))) if count > 1 => (
                slugs.frequency_hz,
                2.0 * slugs.frequency_uncertainty_hz.unwrap_or(f64::INFINITY),
                count,
                within,
            ),
            (_, Some((count, _))) => {
                return (
                    matches!(goal, Goal::Slugs(wanted) if count >= wanted),
                    format!("the count of slugs is {count}"),
                );
            }
            (_, None) => return (false, "the slugs cannot be counted".to_owned()),
        },
    };
    match count >= FEWEST {
        true => (
            reach <= within.at(value),
            format!(
                "its interval is {:.2} times as wide as asked",
                reach / within.at(value)
            ),
        ),
        false => (
            false,
            format!("the record holds only {count} independent samples"),
        ),
    }
}
