//! Chooses the hysteresis, or finds that the signal has no two levels to tell apart.
//!
//! Noise has swings of every size, so whatever the hysteresis, most pulses barely clear it (a median
//! of 1.35 times it for a random walk). Slugs clear it by far, and their count holds as it changes.

use std::ops::Range;
use std::rc::Rc;

use super::pulses::{self, Pulse, spacings};
use crate::numeric::{extent, least_step, median, quantile, running_sums};

/// Each hysteresis tried is this share of the one before.
const RUNG: f64 = 0.8;

/// A pulse of fewer samples is a spike, unless such pulses come in an orderly train.
const NARROWEST: [f64; 2] = [1.5, 0.5];

/// The pulses at the chosen hysteresis, and the least and most that there may be.
pub(super) struct Choice {
    pub(super) pulses: Vec<Pulse>,
    pub(super) hysteresis: f64,
    pub(super) counts: [usize; 2],
    /// How many fewer and how many more there may be, for those that a gap or an end of the window cuts.
    pub(super) at_ends: [usize; 2],
    /// In samples, if the signal is the one that [`super::fronts`] recovers.
    pub(super) transit: Option<f64>,
    /// What they were found in.
    pub(super) signal: Rc<Signal>,
}

pub(super) struct Signal {
    pub(super) values: Vec<f64>,
    pub(super) stretches: Vec<Range<usize>>,
    pub(super) narrowest: f64,
    /// The least hysteresis that its noise does not reach.
    pub(super) floor: f64,
}

impl Signal {
    pub(super) fn pulses(&self, hysteresis: f64) -> Vec<Pulse> {
        pulses::find(&self.values, &self.stretches, hysteresis, self.narrowest)
    }
}

impl Choice {
    /// With the count one rung to either side.
    pub(super) fn at(signal: &Rc<Signal>, hysteresis: f64) -> Self {
        let pulses = signal.pulses(hysteresis);
        let [above, below] = [1.0 / RUNG, RUNG].map(|by| signal.pulses(hysteresis * by).len());
        let counts = [
            above.min(below).min(pulses.len()),
            above.max(below).max(pulses.len()),
        ];
        let at_ends = pulses::at_ends(&signal.stretches, &pulses);
        Self {
            pulses,
            hysteresis,
            counts,
            at_ends,
            transit: None,
            signal: signal.clone(),
        }
    }

    /// The count with the hysteresis from a third of this one to three times it.
    pub(super) fn sensitivity(&self) -> Vec<(f64, usize)> {
        let ladder = (-5..=5)
            .rev()
            .map(|rung| self.hysteresis * RUNG.powi(rung))
            .filter(|_| self.transit.is_none());
        ladder
            .map(|hysteresis| (hysteresis, self.signal.pulses(hysteresis).len()))
            .collect()
    }

    fn doubt(&self) -> f64 {
        (self.counts[1] - self.counts[0]) as f64 / self.pulses.len() as f64
    }

    /// The troughs that lie well above both of their neighbours, as between two slugs that overlap.
    fn shallow_troughs(&self) -> usize {
        let height = median(self.pulses.iter().map(|pulse| pulse.height));
        let is_shallow = |three: &&[Pulse]| {
            three[1].low
                - three[0]
                    .low
                    .min(three[2].low)
                    .max(three[0].low.max(three[2].low) - height)
                > 0.3 * height
        };
        self.pulses.windows(3).filter(is_shallow).count()
    }

    /// Whether the signal comes back to one low level between all its pulses, so that none hides another.
    pub(super) fn are_alike(&self) -> bool {
        self.counts[0] == self.counts[1]
            && self.shallow_troughs() == 0
            && self.finer() == self.pulses.len()
    }

    /// The count at the least hysteresis that noise and ripple do not reach.
    fn finer(&self) -> usize {
        let height = median(self.pulses.iter().map(|pulse| pulse.height));
        self.signal
            .pulses(
                (0.2 * height)
                    .max(2.0 * self.signal.floor)
                    .min(self.hysteresis),
            )
            .len()
    }

    /// Where some slugs nearly hide each other, others do so wholly. The range is widened by about as many.
    pub(super) fn allowing_for_merged(self) -> Self {
        let finer = self.finer().max(self.counts[1]);
        let hidden = hidden_beside((finer - self.pulses.len() + self.shallow_troughs()) as f64);
        Self {
            counts: [self.counts[0], finer + hidden],
            ..self
        }
    }
}

/// The most slugs that are hidden, 39 times in 40, when so many are barely seen.
pub(super) fn hidden_beside(barely_seen: f64) -> usize {
    (barely_seen + 2.8 * barely_seen.sqrt()).ceil() as usize
}

pub(super) fn given(values: &[f64], stretches: &[Range<usize>], hysteresis: f64) -> Choice {
    let signal = Signal {
        values: despiked(values, stretches),
        stretches: stretches.to_vec(),
        narrowest: NARROWEST[0],
        floor: 0.0,
    };
    Choice::at(&Rc::new(signal), hysteresis)
}

/// Second differences ignore drift. For white noise their upper quartile is 2.82 sigma.
pub(super) fn noise(values: &[f64]) -> f64 {
    quantile(
        values.windows(3).map(|w| (w[0] - 2.0 * w[1] + w[2]).abs()),
        0.75,
    ) / 2.82
}

/// `Err` holds how many large swings there are that are too irregular to be called slugs.
pub(super) fn choose(values: &[f64], stretches: &[Range<usize>]) -> Result<Choice, usize> {
    if let Some(choice) = fast_train(values, stretches) {
        return Ok(choice);
    }
    let clean = despiked(values, stretches);
    let spikes: Vec<f64> = values
        .iter()
        .zip(&clean)
        .map(|(raw, clean)| (raw - clean).abs())
        .collect();
    // A coarse converter is still most of the time, and its noise lies in its lone spikes.
    let usual = quantile(spikes.iter().copied(), 0.99);
    let noise = noise(values).max(
        (spikes
            .iter()
            .map(|spike| spike.min(usual).powi(2))
            .sum::<f64>()
            / spikes.len() as f64)
            .sqrt(),
    );
    let mut best: Option<Choice> = None;
    // Slugs that noise hides stand out once smoothed; the least smoothing that is sure is kept.
    for reach in [0, 1, 3, 9, 27, 81]
        .into_iter()
        .filter(|reach| reach * 40 < values.len())
    {
        let floor = (3.0 * noise / ((2 * reach + 1) as f64).sqrt()).max(resolution_floor(values));
        let values = smoothed(&clean, stretches, reach);
        let signal = Rc::new(Signal {
            values,
            stretches: stretches.to_vec(),
            narrowest: NARROWEST[0],
            floor,
        });
        let Some(choice) = best_rung(&signal, reach > 0) else {
            continue;
        };
        let height = median(choice.pulses.iter().map(|pulse| pulse.height));
        let width = median(choice.pulses.iter().map(Pulse::width));
        // Where lone spikes are common, some fall side by side and pass for short pulses.
        let lone = spikes.iter().filter(|spike| **spike > 0.7 * height).count();
        let spiky = lone > choice.pulses.len() && width < (2 * reach + 4) as f64;
        let smeared = reach > 0 && width < 1.2 * (2 * reach + 1) as f64;
        if !spiky
            && !smeared
            && best
                .as_ref()
                .is_none_or(|best| choice.doubt() < best.doubt() - 0.02)
        {
            best = Some(choice);
        }
        if best.as_ref().is_some_and(|best| best.doubt() <= 0.02) {
            break;
        }
    }
    let (low, high) = extent(clean.iter().copied());
    let large = (0.2 * (high - low))
        .max(12.0 * noise)
        .max(resolution_floor(values));
    best.ok_or_else(|| pulses::find(&clean, stretches, large, NARROWEST[0]).len())
}

/// A train with so few samples to a period that its own edges would pass for noise, and its pulses for spikes.
fn fast_train(values: &[f64], stretches: &[Range<usize>]) -> Option<Choice> {
    const MOST_SAMPLES: f64 = 20.0;
    let [low, high] = [0.02, 0.98].map(|share| quantile(values.iter().copied(), share));
    let floor = (0.15 * (high - low)).max(resolution_floor(values));
    let mut signal = Signal {
        values: values.to_vec(),
        stretches: stretches.to_vec(),
        narrowest: NARROWEST[1],
        floor,
    };
    // The low level's own scatter is the noise. In noise alone, the troughs scatter by a third of the pulses' height.
    let rough = signal.pulses(0.3 * (high - low));
    let noise = 1.6 * median(rough.iter().map(|pulse| pulse.tilt.abs()));
    let height = median(rough.iter().map(|pulse| pulse.height));
    let spacing = median(spacings(&rough));
    if rough.len() < 10 || spacing > MOST_SAMPLES || noise > 0.22 * height {
        return None;
    }
    signal.floor = (2.0 * noise)
        .max(0.1 * height)
        .max(resolution_floor(values));
    // Spikes come at random, and slugs keep their distance.
    let close = spacings(&rough)
        .filter(|interval| !(0.4 * spacing..2.5 * spacing).contains(interval))
        .count();
    best_rung(&Rc::new(signal), false)
        .filter(|choice| 7 * close < rough.len() && 2 * choice.pulses.len() > rough.len())
}

/// Of the hysteresis values that show two levels, the one at which the count is steadiest.
fn best_rung(signal: &Rc<Signal>, smoothed: bool) -> Option<Choice> {
    let (low, high) = extent(signal.values.iter().copied());
    let ladder = (3..32)
        .map(|rung| (high - low) * RUNG.powi(rung))
        .take_while(|step| *step > signal.floor);
    let mut best: Option<Choice> = None;
    for hysteresis in ladder {
        let pulses = signal.pulses(hysteresis);
        let height = median(pulses.iter().map(|pulse| pulse.height));
        // Below a quarter of the slugs' height, what is new is ripple.
        if best.is_some() && hysteresis < 0.25 * height {
            break;
        }
        if are_slugs(
            &pulses,
            hysteresis,
            high - low,
            signal.values.len(),
            smoothed,
        ) {
            let choice = Choice::at(signal, hysteresis);
            if best
                .as_ref()
                .is_none_or(|best| choice.doubt() <= best.doubt())
            {
                best = Some(choice);
            }
        } else if best.is_some() {
            break;
        }
    }
    best
}

fn are_slugs(
    pulses: &[Pulse],
    hysteresis: f64,
    range: f64,
    samples: usize,
    smoothed: bool,
) -> bool {
    let count = pulses.len() as f64;
    let heights = || pulses.iter().map(|pulse| pulse.height);
    let height = median(heights());
    // A few pulses can clear the hysteresis by chance, so fewer must clear it by more.
    let clear = height / hysteresis >= 2.0 + 6.0 / count;
    // Small bumps beside a large change of level are part of that change.
    let dominant = heights().sum::<f64>() >= 0.7 * range;
    // Set just above what seeded coloured noise reaches. Smoothing makes any noise look more orderly.
    let needed = if smoothed {
        8.0 + 0.4 * count
    } else {
        3.0 + 0.25 * count
    };
    let shaped = match pulses.len() {
        0..=2 => pulses
            .iter()
            .all(|pulse| pulse.tilt.abs() < 0.15 * height && pulse.width() < 0.1 * samples as f64),
        _ => order(pulses, height) >= needed,
    };
    clear && dominant && shaped
}

/// How much more alike the pulses are than swings of smooth noise, in their low level, spacing and
/// height: the sum of three log-likelihood ratios for normal scatter. The scatter of noise is that
/// of low-pass filtered normal noise, rounded down.
fn order(pulses: &[Pulse], height: f64) -> f64 {
    let evidence = |values: Vec<f64>, of_noise: f64| {
        let centre = median(values.iter().copied());
        let free = values.len().saturating_sub(1) as f64;
        // One odd pulse, as at a set-point change, must not outweigh the rest.
        let squares = values
            .iter()
            .map(|value| ((value - centre) / of_noise).powi(2).min(2.0));
        let ratio = (squares.sum::<f64>() / free.max(1.0)).clamp(0.005, 1.0);
        0.5 * free * (ratio - 1.0 - ratio.ln())
    };
    let spacing = median(spacings(pulses));
    evidence(
        pulses.iter().map(|pulse| pulse.tilt / height).collect(),
        0.55,
    ) + evidence(
        spacings(pulses).map(|samples| samples / spacing).collect(),
        0.5,
    ) + evidence(
        pulses.iter().map(|pulse| pulse.height / height).collect(),
        0.4,
    )
}

/// A converter flickering between neighbouring codes has two levels too. Gives two and a half
/// codes, where a code is too small a part of the reading to be a slug.
pub(super) fn resolution_floor(values: &[f64]) -> f64 {
    let code = least_step(values);
    let (_, largest) = extent(values.iter().map(|v| v.abs()));
    (if code < 0.005 * largest {
        2.5 * code
    } else {
        0.0
    })
    .max(1e-9 * largest)
}

/// A median of three, which removes lone spikes and keeps edges.
pub(super) fn despiked(values: &[f64], stretches: &[Range<usize>]) -> Vec<f64> {
    let mut clean = values.to_vec();
    for i in stretches
        .iter()
        .flat_map(|stretch| stretch.start + 1..stretch.end - 1)
    {
        let a = values[i - 1];
        let b = values[i + 1];
        clean[i] = values[i].clamp(a.min(b), a.max(b));
    }
    clean
}

/// A moving mean over `reach` samples to each side, which never spans a gap.
pub(super) fn smoothed(values: &[f64], stretches: &[Range<usize>], reach: usize) -> Vec<f64> {
    let sums = running_sums(values);
    let around = |stretch: &Range<usize>, i: usize| {
        let from = i.saturating_sub(reach).max(stretch.start);
        let to = (i + reach + 1).min(stretch.end);
        (sums[to] - sums[from]) / (to - from) as f64
    };
    stretches
        .iter()
        .flat_map(|stretch| stretch.clone().map(move |i| around(stretch, i)))
        .collect()
}
