//! Puts channels of different rates on one grid of times, without making up what is missing.

use std::ops::Range;

use records::{Gap, Quality, Reading};
use store::{Database, StoredChannel};

use super::lowpass;
use crate::DatasetError;
use crate::export::Filter;
use crate::export::job::is_sound;

/// The rows `origin + k / rate` for `k` in `rows`. Each stands for the half step on either side of it.
pub(super) struct Grid {
    pub(super) origin: f64,
    pub(super) rate: f64,
    /// A sample that is within this share of its period from a row is taken as that row's.
    pub(super) near: f64,
    pub(super) rows: Range<usize>,
    pub(super) filter: Filter,
}

/// A value, or the flag that says why there is none. A plain blank is `Err("")`.
pub(in crate::export) type Point = Result<f64, &'static str>;

const GAP: &str = "gap";

impl Grid {
    pub(super) fn times(&self) -> impl Iterator<Item = f64> {
        let is_exact = self.origin == 0.0 && self.rate.fract() == 0.0;
        let times = self
            .rows
            .clone()
            .map(|row| self.origin + row as f64 / self.rate);
        times.map(move |t| {
            if is_exact {
                t
            } else {
                format!("{t:.13e}").parse().unwrap_or(t)
            }
        })
    }

    fn span(&self, margin: f64) -> Range<f64> {
        let edge = |row: usize| self.origin + (row as f64 - 0.5) / self.rate;
        edge(self.rows.start) - margin..edge(self.rows.end) + margin
    }

    pub(super) fn column(
        &self,
        database: &Database,
        channel: &StoredChannel,
    ) -> Result<Vec<Point>, DatasetError> {
        let period = 1.0 / channel.info.rate_hz;
        let filtered = self.filter == Filter::LowPass
            && channel.info.rate_hz > 1.05 * self.rate
            && !is_sound(channel);
        let span = self.span(
            3.0 * period
                + if filtered {
                    lowpass::REACH / self.rate
                } else {
                    0.0
                },
        );
        let mut gaps = database.gaps(channel)?;
        gaps.retain(|gap| gap.end_s >= span.start && gap.start_s <= span.end);
        Ok(match channel.info.stream {
            Some(line) if filtered => {
                // A stream that is far faster than the grid is averaged in short blocks first, to bound the work.
                let block = (channel.info.rate_hz / self.rate / 1000.0).max(1.0) as usize;
                self.filtered(
                    &blocks(database, channel, line, &span, block)?,
                    &gaps,
                    period * block as f64,
                )
            }
            None if filtered => self.filtered(&database.readings(channel, &span)?, &gaps, period),
            Some(line) => self.of_stream(database, channel, line, &gaps)?,
            // A typed value stands in the one row nearest to when it was given.
            None if period.is_infinite() => {
                let typed = database.readings(channel, &self.span(0.0))?;
                let in_row = |row: usize| {
                    typed.iter().rfind(|reading| {
                        ((reading.t - self.origin) * self.rate).round() as usize == row
                    })
                };
                self.rows
                    .clone()
                    .map(|row| in_row(row).map(|reading| reading.value).ok_or(""))
                    .collect()
            }
            None => {
                let readings = database.readings(channel, &span)?;
                self.times()
                    .map(|t| self.of_readings(&readings, &gaps, period, t))
                    .collect()
            }
        })
    }

    /// A row is empty where it would be without the filter, which never reaches across a gap or a flagged sample.
    fn filtered(&self, readings: &[Reading], gaps: &[Gap], period: f64) -> Vec<Point> {
        let joined = |a: &Reading, b: &Reading| {
            let next = gaps.get(gaps.partition_point(|gap| gap.start_s < a.t));
            a.is_good()
                && b.is_good()
                && b.t - a.t < 3.0 * period
                && next.is_none_or(|gap| gap.start_s >= b.t)
        };
        let stretches: Vec<&[Reading]> = readings.chunk_by(joined).collect();
        let point = |t: f64| {
            let plain = self.of_readings(readings, gaps, period, t)?;
            let own = stretches
                .partition_point(|stretch| stretch[0].t <= t)
                .checked_sub(1);
            Ok(own
                .and_then(|index| lowpass::at(stretches[index], t, self.rate))
                .unwrap_or(plain))
        };
        self.times().map(point).collect()
    }

    fn of_readings(&self, readings: &[Reading], gaps: &[Gap], period: f64, t: f64) -> Point {
        let index = |time: f64| readings.partition_point(|reading| reading.t < time);
        let step = 1.0 / self.rate;
        // On a grid much coarser than the channel, picking single samples would alias.
        let averaged = step >= 2.0 * period;
        let near = (self.near * period).max(1e-9);
        let exact = &readings[index(t - near)..index(t + near)];
        let (used, reach) = match averaged {
            true => (
                &readings[index(t - step / 2.0)..index(t + step / 2.0)],
                t - step / 2.0..t + step / 2.0,
            ),
            false if !exact.is_empty() => {
                return if exact[0].is_good() {
                    Ok(exact[0].value)
                } else {
                    Err(exact[0].quality.name())
                };
            }
            false => (
                &readings[index(t).saturating_sub(1)..(index(t) + 1).min(readings.len())],
                t..t,
            ),
        };
        let reach = used
            .first()
            .map_or(reach.start, |first| first.t.min(reach.start))
            ..used.last().map_or(reach.end, |last| last.t.max(reach.end));
        if gaps
            .iter()
            .any(|gap| gap.start_s < reach.end && gap.end_s > reach.start + 1e-9)
        {
            return Err(GAP);
        }
        if let Some(flagged) = used.iter().find(|reading| !reading.is_good()) {
            return Err(flagged.quality.name());
        }
        match used {
            [_, ..] if averaged => {
                Ok(used.iter().map(|reading| reading.value).sum::<f64>() / used.len() as f64)
            }
            [before, after] => {
                Ok(before.value
                    + (after.value - before.value) * (t - before.t) / (after.t - before.t))
            }
            _ if gaps
                .iter()
                .any(|gap| (gap.start_s..gap.end_s).contains(&(t + 1e-9))) =>
            {
                Err(GAP)
            }
            _ => Err(""),
        }
    }

    /// A sound's rms over each row's step, or any other stream's mean.
    fn of_stream(
        &self,
        database: &Database,
        channel: &StoredChannel,
        [scale, offset]: [f64; 2],
        gaps: &[Gap],
    ) -> Result<Vec<Point>, DatasetError> {
        let sound = is_sound(channel);
        let mut sums = vec![(0.0, 0.0); self.rows.len()];
        database.chunks(channel, &self.span(0.0), |chunk| {
            for (index, sample) in chunk.samples.iter().enumerate() {
                let row = ((chunk.t - self.origin + index as f64 / chunk.rate) * self.rate + 0.5)
                    .floor() as isize;
                let value = f64::from(*sample) * scale + offset;
                if let Some((sum, count)) =
                    sums.get_mut(row.cast_unsigned().wrapping_sub(self.rows.start))
                {
                    *sum += if sound { value * value } else { value };
                    *count += 1.0;
                }
            }
        })?;
        let half = 0.5 / self.rate;
        let cell = |(t, (sum, count)): (f64, (f64, f64))| match sum / count {
            _ if gaps
                .iter()
                .any(|gap| gap.start_s < t + half && gap.end_s > t - half) =>
            {
                Err(GAP)
            }
            _ if count == 0.0 => Err(""),
            mean => Ok(if sound { mean.sqrt() } else { mean }),
        };
        Ok(self.times().zip(sums).map(cell).collect())
    }
}

/// A stream's values as the means of so many samples at a time.
fn blocks(
    database: &Database,
    channel: &StoredChannel,
    [scale, offset]: [f64; 2],
    span: &Range<f64>,
    block: usize,
) -> Result<Vec<Reading>, DatasetError> {
    let mut readings = Vec::new();
    database.chunks(channel, span, |chunk| {
        for (index, samples) in chunk.samples.chunks(block).enumerate() {
            let count = samples.len() as f64;
            let sum = samples.iter().copied().map(f64::from).sum::<f64>();
            let t = chunk.t + ((index * block) as f64 + (count - 1.0) / 2.0) / chunk.rate;
            readings.push(Reading {
                t,
                raw: None,
                value: sum / count * scale + offset,
                quality: Quality::Good,
            });
        }
    })?;
    Ok(readings)
}
