//! What shows that a signal is not a steady reading: a trend, an upset, a regular swing, or a ceiling.

use crate::Series;
use crate::numeric::{StraightLine, extent, mean, median};

/// The means of the first and the last third of a signal.
#[derive(Debug, Clone, Copy)]
pub struct Trend {
    pub first: f64,
    pub last: f64,
    /// Their difference, in standard deviations of what the signal's own wander would give.
    pub clearness: f64,
}

/// The twelfth of a signal that is furthest from the others.
#[derive(Debug, Clone, Copy)]
pub struct Upset {
    pub usual: f64,
    pub furthest: f64,
    pub time: f64,
}

const BLOCKS: usize = 12;

#[derive(Debug, Clone, Copy)]
pub struct Swing {
    pub mean: f64,
    pub amplitude: f64,
    pub period: f64,
}

impl Series {
    /// The means of even blocks of its samples.
    fn block_means(&self, size: usize) -> Vec<f64> {
        self.values().chunks_exact(size.max(1)).map(mean).collect()
    }

    /// The wander is taken from the steps between twelfths of the signal, which a trend hardly adds to.
    pub fn trend(&self) -> Option<Trend> {
        let blocks = self.block_means(self.values().len() / BLOCKS);
        let third = Some(blocks.len() / 3).filter(|_| blocks.len() >= BLOCKS)?;
        let first = mean(&blocks[..third]);
        let last = mean(&blocks[blocks.len() - third..]);
        let steps: Vec<f64> = blocks
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).powi(2))
            .collect();
        Some(Trend {
            first,
            last,
            clearness: (last - first).abs() / (mean(&steps) / third as f64).sqrt(),
        })
    }

    /// A step or a dip, if it is far larger than the usual step from one twelfth to the next.
    pub fn upset(&self) -> Option<Upset> {
        const TIMES_USUAL: f64 = 20.0;
        let size = Some(self.values().len() / BLOCKS).filter(|size| *size > 0)?;
        let blocks = self.block_means(size);
        let usual = median(blocks.iter().copied());
        let away = |index: &usize| (blocks[*index] - usual).abs();
        let index = (0..blocks.len()).max_by(|a, b| away(a).total_cmp(&away(b)))?;
        let step = median(blocks.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
        (away(&index) > TIMES_USUAL * step).then(|| Upset {
            usual,
            furthest: blocks[index],
            time: self.times()[index * size + size / 2],
        })
    }

    /// A swing that is opposite after half a period and the same after a whole one. A pump's ripple is too quick to count.
    pub fn swing(&self) -> Option<Swing> {
        const MOST_BLOCKS: usize = 4000;
        const SHORTEST_BLOCK: f64 = 0.25;
        const SHORTEST_PERIOD: f64 = 1.5;
        const LEAST_CORRELATION: f64 = 0.5;
        let count = Some(self.values().len()).filter(|count| *count >= 40)?;
        let size = count
            .div_ceil(MOST_BLOCKS)
            .max((SHORTEST_BLOCK / self.period()) as usize);
        let blocks = Some(self.block_means(size)).filter(|blocks| blocks.len() >= 40)?;
        let places: Vec<f64> = (0..blocks.len()).map(|place| place as f64).collect();
        let line = StraightLine::of(&places, &blocks);
        let rest: Vec<f64> = places
            .iter()
            .zip(&blocks)
            .map(|(place, value)| value - line.at(*place))
            .collect();
        let covariance = |lag: usize| {
            let products = rest.iter().zip(&rest[lag..]).map(|(a, b)| a * b);
            products.sum::<f64>() / (rest.len() - lag) as f64
        };
        let mut lags = (1..rest.len() / 2)
            .map(|lag| (lag, covariance(lag)))
            .skip_while(|(_, value)| *value >= 0.0);
        let trough = lags
            .by_ref()
            .map(|(_, value)| value)
            .take_while(|value| *value < 0.0)
            .fold(0.0, f64::min);
        let (lag, peak) = lags
            .take_while(|(_, value)| *value > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let period = (lag * size) as f64 * self.period();
        (peak.min(-trough) > LEAST_CORRELATION * covariance(0) && period >= SHORTEST_PERIOD).then(
            || Swing {
                mean: mean(&blocks),
                amplitude: (2.0 * peak).sqrt(),
                period,
            },
        )
    }

    /// The highest or the lowest value, with the share of the samples that have it, if a noisy signal is cut off there.
    pub fn ceiling(&self) -> Option<(f64, f64)> {
        const LEAST_SHARE: f64 = 0.02;
        /// A coarse converter has few codes, and many samples on each.
        const FEWEST_CODES: usize = 8;
        const TIMES_ITS_NEIGHBOURS: usize = 3;
        let values = self.values();
        let (low, high) = extent(values.iter().copied());
        let share = |count: usize| count as f64 / values.len() as f64;
        let is_common = |end: f64| {
            let count = values.iter().filter(|value| **value == end).count();
            count >= 10 && share(count) >= LEAST_SHARE
        };
        if !is_common(low) && !is_common(high) {
            return None;
        }
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let codes: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        let free = values.len() - codes[0].len() - codes[1..].last()?.len();
        let turns = values
            .windows(3)
            .filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < 0.0);
        if codes.len() < FEWEST_CODES || 50 * turns.count() < free {
            return None;
        }
        let stands_out = |mut codes: Vec<&&[f64]>| {
            let end = codes.remove(0);
            let beside = codes.iter().map(|code| code.len()).max()?;
            (is_common(end[0]) && end.len() > TIMES_ITS_NEIGHBOURS * beside)
                .then(|| (end[0], share(end.len())))
        };
        stands_out(codes.iter().rev().take(4).collect())
            .or_else(|| stands_out(codes.iter().take(4).collect()))
    }
}
