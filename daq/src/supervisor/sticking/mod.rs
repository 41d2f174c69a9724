//! Notices a noisy sensor that sticks at one value while the rig changes.
//!
//! A quiet or a coarse sensor repeats its value in normal use, and so does one whose noise came from a flow that has
//! stopped. So a sensor must have shown noise, must then stand far longer than it ever has of late, and must go on
//! standing after a change of the rig that cannot have calmed it.

use std::collections::VecDeque;

use formula::Bounds;

/// The noise is judged on the latest changes: at least and at most this many, after this many seconds of life.
const FEWEST_CHANGES: usize = 16;
const MOST_CHANGES: usize = 32;
const SHORTEST_LIFE: f64 = 3.0;
/// The share of changes that must turn back. Of white noise two thirds do, and of a smooth swing hardly any.
const TURNING: f64 = 1.0 / 3.0;
/// A sensor dithers if its latest changes cross three values this often, with at most this many samples for each.
const CROSSINGS: usize = 5;
const DITHERING_STAND: u64 = 4;
/// Seconds for which a sensor's longest stand and its noise are remembered.
const MEMORY: f64 = 600.0;
/// A stand is suspect, and later is too long, after this many times the longest stand, and after this many seconds.
const SUSPECT: (u64, f64) = (4, 1.0);
const TOO_LONG: (u64, f64) = (10, 5.0);
/// The share of its range by which an output must move for the rig to have changed.
const MOVE: f64 = 0.1;
/// A move of this many seconds before the stand still counts, since the reading was on its way to follow it.
const LAG: f64 = 5.0;
/// Seconds by which a move may be confirmed later than its effect is seen.
const CONFIRMING: f64 = 1.0;
/// An output that was turned down within this many seconds before the stand may have ended the noise.
const CALMING: f64 = 15.0;
/// Seconds that the sensor has to answer a move, and to come back to life when a calmed rig is started again.
const ANSWER: f64 = 3.0;
const REVIVAL: f64 = 10.0;
/// A first value that comes this many times is what the sensor gives at rest.
const RESTING_SAMPLES: u64 = 5;

/// A sensor and the raw value that it has stuck at, as one number that outlasts this process.
pub(super) fn fingerprint(sensor: &str, raw: f64) -> u64 {
    sensor.bytes().fold(raw.to_bits(), |sum, byte| {
        sum.rotate_left(7) ^ u64::from(byte)
    })
}

/// A good sample.
#[derive(Clone, Copy)]
pub(super) struct Seen {
    pub(super) t: f64,
    pub(super) raw: f64,
    /// Whether it is the sensor's zero, at which many sensors cut their noise off.
    pub(super) is_zero: bool,
}

/// The samples in a row that have had one value.
#[derive(Clone, Copy)]
struct Stand {
    first: Seen,
    samples: u64,
}

/// What is waited for, once a stand is suspect.
#[derive(Clone)]
struct Challenge {
    /// For each output, the efforts between which the rig has not changed.
    unchanged: Vec<[f64; 2]>,
    patience: f64,
    changed_at: Option<f64>,
}

#[derive(Clone, Default)]
enum Verdict {
    #[default]
    Alive,
    /// It stands, and may.
    Quiet,
    Suspect(Challenge),
    /// It had stuck at this value before the rig was started this time.
    StillThere,
    Stuck,
}

#[derive(Clone, Default)]
pub(super) struct Sticking {
    stand: Option<Stand>,
    earlier: VecDeque<Stand>,
    /// The most samples in a stand of late, and when that stand ended.
    longest: (u64, f64),
    at_rest: Option<f64>,
    /// When it last left its zero or its value at rest.
    alive_since: Option<f64>,
    /// The smallest step that it has made, and when its steps last looked like noise.
    resolution: Option<f64>,
    noisy_at: Option<f64>,
    /// Whether it was noisy before any output moved, so that no calm can end its noise. `None` until that is known.
    has_own_noise: Option<bool>,
    verdict: Verdict,
}

impl Sticking {
    /// When it stuck, if it has.
    pub(super) fn stuck_since(&self) -> Option<f64> {
        match self.verdict {
            Verdict::Stuck => self.stand.map(|stand| stand.first.t),
            _ => None,
        }
    }

    /// The raw value that it is stuck at, or may still be.
    pub(super) fn stuck_at(&self) -> Option<f64> {
        match self.verdict {
            Verdict::StillThere | Verdict::Stuck => self.stand.map(|stand| stand.first.raw),
            _ => None,
        }
    }

    pub(super) fn has_a_sample(&self) -> bool {
        self.stand.is_some()
    }

    /// For a sensor whose first value is the one that it was last found stuck at.
    pub(super) fn doubt(&mut self) {
        self.verdict = Verdict::StillThere;
    }

    /// `efforts` gives how far each output has been from its safe value since a time, in shares of its range.
    pub(super) fn observe(&mut self, seen: Seen, efforts: impl Fn(f64) -> Vec<Bounds>) {
        if self.has_own_noise.is_none() && self.noisy_at.is_some() {
            self.has_own_noise = Some(
                efforts(f64::NEG_INFINITY)
                    .iter()
                    .all(|effort| effort.high == 0.0),
            );
        }
        let Some(stand) = self
            .stand
            .as_mut()
            .filter(|stand| stand.first.raw == seen.raw)
        else {
            return self.begin_stand(seen);
        };
        stand.samples += 1;
        let stand = *stand;
        let usual = self
            .earlier
            .iter()
            .filter(|earlier| !self.rests(earlier))
            .map(|earlier| earlier.samples)
            .fold(self.longest.0, u64::max);
        let has_lasted = |(times, seconds): (u64, f64)| {
            stand.samples > times * (usual + 1) && seen.t - stand.first.t >= seconds
        };
        match &mut self.verdict {
            Verdict::Alive if has_lasted(SUSPECT) => {
                self.verdict = if self.was_noisy(&stand) && !self.rests(&stand) {
                    Verdict::Suspect(self.trial(&stand, efforts))
                } else {
                    Verdict::Quiet
                };
            }
            Verdict::Suspect(trial) => {
                let mut outputs = efforts(f64::INFINITY).into_iter().zip(&trial.unchanged);
                let has_changed =
                    outputs.any(|(effort, [low, high])| effort.low <= *low || effort.low >= *high);
                trial.changed_at = if has_changed {
                    trial.changed_at.or(Some(seen.t))
                } else {
                    None
                };
                if has_lasted(TOO_LONG)
                    && trial
                        .changed_at
                        .is_some_and(|t| seen.t - t >= trial.patience)
                {
                    self.verdict = Verdict::Stuck;
                }
            }
            Verdict::StillThere if seen.t - stand.first.t >= TOO_LONG.1 => {
                self.verdict = Verdict::Stuck
            }
            Verdict::Alive | Verdict::Quiet | Verdict::StillThere | Verdict::Stuck => {}
        }
    }

    /// Ends the present stand, whatever the value.
    pub(super) fn begin_stand(&mut self, seen: Seen) {
        let verdict = std::mem::take(&mut self.verdict);
        let Some(ended) = self.stand.replace(Stand {
            first: seen,
            samples: 1,
        }) else {
            self.alive_since = Some(seen.t);
            return;
        };
        if self.earlier.is_empty() && ended.samples >= RESTING_SAMPLES {
            self.at_rest = Some(ended.first.raw);
        }
        // A sensor that has stuck once must not be given more patience for it.
        if matches!(verdict, Verdict::Stuck) {
            return;
        }
        if !self.rests(&ended) {
            if ended.samples >= self.longest.0 || seen.t - self.longest.1 > MEMORY {
                self.longest = (ended.samples, seen.t);
            }
        } else if ended.samples >= RESTING_SAMPLES {
            self.alive_since = Some(seen.t);
        }
        if self.earlier.len() == MOST_CHANGES {
            self.earlier.pop_front();
        }
        self.earlier.push_back(ended);
        let step = (seen.raw - ended.first.raw).abs();
        if step > 0.0 {
            self.resolution = Some(self.resolution.map_or(step, |finest| finest.min(step)));
        }
        if (self.is_lively() && self.turns_often()) || self.dithers() {
            self.noisy_at = Some(seen.t);
        }
    }

    fn rests(&self, stand: &Stand) -> bool {
        stand.first.is_zero || self.at_rest == Some(stand.first.raw)
    }

    fn steps(&self) -> impl Iterator<Item = f64> {
        self.earlier
            .iter()
            .zip(self.earlier.iter().skip(1))
            .map(|(from, to)| to.first.raw - from.first.raw)
    }

    /// Whether a step is more than a flicker of the last digit or the bounce of a contact.
    fn is_wide(&self, step: f64) -> bool {
        self.resolution
            .is_some_and(|finest| step.abs() > 1.5 * finest)
    }

    /// Whether a quarter of its latest steps are wide.
    fn is_lively(&self) -> bool {
        let wide = self.steps().filter(|step| self.is_wide(*step)).count();
        self.earlier.len() >= FEWEST_CHANGES && 4 * wide >= self.earlier.len()
    }

    fn turns_often(&self) -> bool {
        let is_turn = |(one, next): &(f64, f64)| {
            one * next < 0.0 && (self.is_wide(*one) || self.is_wide(*next))
        };
        let turns = self
            .steps()
            .zip(self.steps().skip(1))
            .filter(is_turn)
            .count();
        turns as f64 >= TURNING * self.earlier.len() as f64
    }

    /// Noise of half a step still crosses three values again and again, and quickly. A flicker has only two.
    fn dithers(&self) -> bool {
        let mut crossings = 0;
        let mut leg = 0.0;
        for step in self.steps() {
            if step * leg < 0.0 {
                crossings += usize::from(self.is_wide(leg));
                leg = 0.0;
            }
            leg += step;
        }
        let samples: u64 = self.earlier.iter().map(|stand| stand.samples).sum();
        crossings >= CROSSINGS && samples <= DITHERING_STAND * self.earlier.len() as u64
    }

    /// A ramp hides the noise, so that may have been seen earlier. Noise that fades away leaves it not lively.
    fn was_noisy(&self, stand: &Stand) -> bool {
        let has_lived = self
            .alive_since
            .is_some_and(|since| stand.first.t - since >= SHORTEST_LIFE);
        let lasts = self.has_own_noise == Some(true) || self.is_lively() || self.dithers();
        has_lived && lasts && self.noisy_at.is_some_and(|t| stand.first.t - t <= MEMORY)
    }

    fn trial(&self, stand: &Stand, efforts: impl Fn(f64) -> Vec<Bounds>) -> Challenge {
        let since = |seconds: f64| efforts(stand.first.t + seconds);
        let now = since(f64::INFINITY);
        let calming = since(-CALMING);
        let turned_down = |output: usize| calming[output].high - now[output].low;
        let is_calmed = self.has_own_noise != Some(true)
            && (0..now.len()).any(|output| turned_down(output) >= MOVE);
        // A reading that has fallen and then stands may have come to rest by the last move, as when a vent is opened.
        let has_fallen = self
            .earlier
            .iter()
            .take(self.earlier.len() / 2)
            .all(|earlier| earlier.first.raw > stand.first.raw);
        let before = since(if has_fallen { CONFIRMING } else { -LAG });
        let unchanged = |output: usize| {
            if !is_calmed {
                [before[output].high - MOVE, before[output].low + MOVE]
            } else if turned_down(output) >= MOVE {
                [
                    f64::NEG_INFINITY,
                    now[output].low + MOVE.max(0.5 * turned_down(output)),
                ]
            } else {
                [f64::NEG_INFINITY, f64::INFINITY]
            }
        };
        let patience = if is_calmed { REVIVAL } else { ANSWER };
        Challenge {
            unchanged: (0..now.len()).map(unchanged).collect(),
            patience,
            changed_at: None,
        }
    }
}

#[cfg(test)]
mod tests;
