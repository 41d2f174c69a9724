//! Each slug's velocity and length, and the length of the bubble behind it, from its passage of two probes.

use serde::{Deserialize, Serialize};

use super::{Motion, Slug};
use crate::Series;
use crate::numeric::{extent, mean, median, quantile, student, variance};

/// The slugs of one flow differ in speed by less than this factor.
const SPEEDS_DIFFER: f64 = 1.8;

/// How a positive quantity is spread over the slugs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Population {
    pub n: usize,
    pub mean: f64,
    pub std: f64,
    pub median: f64,
    pub percentile_5: f64,
    pub percentile_95: f64,
    /// Of the natural logarithms of the values in SI, which give a log-normal distribution.
    pub log_mean: f64,
    pub log_std: f64,
    /// A histogram, with one more edge than counts.
    pub edges: Vec<f64>,
    pub counts: Vec<usize>,
}

impl Population {
    fn of(values: &[f64]) -> Option<Self> {
        let n = Some(values.len()).filter(|n| *n >= 3)?;
        let logs: Vec<f64> = values.iter().map(|value| value.ln()).collect();
        let (low, high) = extent(values.iter().copied());
        let bins = (2.0 * (n as f64).cbrt()).ceil() as usize;
        let width = (high - low).max(1e-9 * high) / bins as f64;
        let mut counts = vec![0; bins];
        for value in values {
            counts[(((value - low) / width) as usize).min(bins - 1)] += 1;
        }
        let [percentile_5, median, percentile_95] =
            [0.05, 0.5, 0.95].map(|share| quantile(values.iter().copied(), share));
        Some(Self {
            n,
            mean: mean(values),
            std: variance(values).sqrt(),
            median,
            percentile_5,
            percentile_95,
            log_mean: mean(&logs),
            log_std: variance(&logs).sqrt(),
            edges: (0..=bins).map(|bin| low + bin as f64 * width).collect(),
            counts,
        })
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Populations {
    pub velocity_m_per_s: Population,
    pub length_m: Population,
    pub bubble_length_m: Option<Population>,
}

/// The slugs at one probe, and those at another that is `downstream` metres further on, or less than zero if before it.
pub struct Passages<'a> {
    pub own: &'a mut [Slug],
    pub signal: &'a Series,
    pub other: &'a [Slug],
    pub downstream: f64,
}

impl Passages<'_> {
    /// The other probe's slug whose front comes nearest to a delay after this one's.
    fn partner(&self, slug: &Slug, delay: f64) -> Option<&Slug> {
        let expected = slug.start_s + self.downstream.signum() * delay;
        let next = self.other.partition_point(|other| other.start_s < expected);
        let near = self.other.iter().skip(next.saturating_sub(1)).take(2);
        near.min_by(|a, b| {
            (a.start_s - expected)
                .abs()
                .total_cmp(&(b.start_s - expected).abs())
        })
    }

    fn delay(&self, own: f64, other: f64) -> f64 {
        self.downstream.signum() * (other - own)
    }

    /// Whether the slugs reach the probes in the wrong order. The delays to the wrong slugs would scatter as the slugs'
    /// spacing does, and these scatter far less.
    pub fn run_backwards(&self) -> bool {
        let scatter = |values: &[f64]| {
            let middle = median(values.iter().copied());
            median(values.iter().map(|value| (value - middle).abs()))
        };
        let delays = self.to_nearest();
        let spacings = Vec::from_iter(
            self.own
                .windows(2)
                .map(|pair| pair[1].start_s - pair[0].start_s),
        );
        let period = self.signal.period();
        delays.len() >= 5
            && median(delays.iter().copied()) < -period
            && scatter(&delays) + 0.5 * period < 0.3 * scatter(&spacings)
    }

    fn to_nearest(&self) -> Vec<f64> {
        let delay = |slug: &Slug| Some(self.delay(slug.start_s, self.partner(slug, 0.0)?.start_s));
        self.own.iter().filter_map(delay).collect()
    }

    /// Gives each slug that both probes saw its velocity and lengths. `usual` is the delay that the whole signals show.
    /// Without it, a slug must reach the second probe well before the next reaches the first.
    pub fn time(self, usual: Option<f64>) -> Option<Motion> {
        let usual =
            usual.or_else(|| Some(median(self.to_nearest())).filter(|_| !self.other.is_empty()))?;
        let is_usual = |delay: &f64| (usual / SPEEDS_DIFFER..usual * SPEEDS_DIFFER).contains(delay);
        let passage = |slug: &Slug| {
            let other = self.partner(slug, usual)?;
            let front = Some(self.delay(slug.start_s, other.start_s)).filter(is_usual)?;
            // A tail that is full of bubbles may have no sharp edge.
            let tail = Some(self.delay(slug.end_s, other.end_s)).filter(is_usual);
            let delay = tail.map_or(front, |tail| 0.5 * (front + tail));
            Some(self.downstream.abs() / delay)
        };
        let velocities: Vec<Option<f64>> = self.own.iter().map(passage).collect();
        let known: Vec<f64> = velocities.iter().flatten().copied().collect();
        // With a delay of less than two samples, each velocity would be a guess.
        if 2 * known.len() < velocities.len() || usual < 2.0 * self.signal.period() {
            return None;
        }
        let speeds = Population::of(&known)?;
        for (index, velocity) in velocities.into_iter().enumerate() {
            let end = self.own[index].end_s;
            let bubble = self.own.get(index + 1).map(|next| end..next.start_s);
            // A gap may hide a slug.
            let bubble = bubble.filter(|time| {
                self.signal.covered(time) >= time.end - time.start - 5.0 * self.signal.period()
            });
            let slug = &mut self.own[index];
            slug.velocity_m_per_s = velocity;
            slug.length_m = velocity.map(|velocity| velocity * slug.duration_s);
            slug.bubble_length_m = velocity
                .zip(bubble)
                .map(|(velocity, time)| velocity * (time.end - time.start));
        }
        let all = |of: fn(&Slug) -> Option<f64>| -> Vec<f64> {
            let values = self.own.iter().filter_map(of);
            values.filter(|value| *value > 0.0).collect()
        };
        let lengths = all(|slug| slug.length_m);
        let length = Population::of(&lengths)?;
        // Sharp edges may all fall on the same samples, and then their scatter hides the rounding.
        let rounding = speeds.mean * self.signal.period() / usual / 6f64.sqrt();
        let reach =
            student(speeds.n as f64 - 1.0) * speeds.std.max(rounding) / (speeds.n as f64).sqrt();
        Some(Motion {
            velocity_m_per_s: speeds.mean,
            velocity_interval: [speeds.mean - reach, speeds.mean + reach],
            delay_s: self.downstream.abs() / speeds.mean,
            length_m: Some(length.median),
            length_quartiles_m: Some(
                [0.25, 0.75].map(|share| quantile(lengths.iter().copied(), share)),
            ),
            length_reason: None,
            distributions: Some(Populations {
                velocity_m_per_s: speeds,
                length_m: length,
                bubble_length_m: Population::of(&all(|slug| slug.bubble_length_m)),
            }),
        })
    }
}
