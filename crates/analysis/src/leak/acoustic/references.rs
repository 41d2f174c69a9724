//! A baseline from another recording. Two leak-free recordings differ far more than two parts of one.

use std::ops::Range;

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::{BandLevels, RISE, Sound};
use crate::Spectrogram;
use crate::leak::{Evidence, Undecided};
use crate::numeric::{extent, mean, median, variance};

/// The scatter between three or more leak-free recordings.
pub(super) struct Between {
    /// For each band, the level that one more such recording would pass once in 200 times.
    pub(super) limits: Vec<f64>,
    pub(super) scatter: f64,
}

fn medians(levels: &[Vec<f64>]) -> Vec<f64> {
    (0..levels.first().map_or(0, Vec::len))
        .map(|band| median(levels.iter().map(|row| row[band])))
        .collect()
}

impl Between {
    pub(super) fn of(
        sound: &Sound,
        baseline: &[Vec<f64>],
        others: &[(Vec<Sound>, Range<f64>)],
    ) -> Option<Self> {
        let mut all = vec![medians(baseline)];
        for (sounds, window) in others {
            let own = sounds
                .iter()
                .find(|candidate| candidate.name == sound.name)?;
            let mut spectrogram =
                Spectrogram::new(own.rate, own.pascals, window.end - window.start, 20_000);
            (own.read)(window, &mut |t, piece, follows_on| {
                spectrogram.push(t, piece, follows_on)
            });
            all.push(medians(&spectrogram.level_db));
        }
        // A longer recording has longer slices, which reach lower bands.
        let bands = all[0].len();
        all.retain(|levels| levels.len() >= bands);
        let count = Some(all.len() as f64).filter(|count| *count >= 3.0)?;
        let of_band = |band: usize| {
            Vec::from_iter(all.iter().map(|levels| levels[levels.len() - bands + band]))
        };
        let pooled = mean(&Vec::from_iter(
            (0..bands).map(|band| variance(&of_band(band))),
        ));
        let reach = StudentsT::new(0.0, 1.0, count - 1.0)
            .ok()?
            .inverse_cdf(0.995)
            * (1.0 + count.recip()).sqrt();
        let limit = |band: usize| {
            mean(&of_band(band)) + reach * variance(&of_band(band)).max(pooled).sqrt()
        };
        Some(Self {
            limits: (0..bands).map(limit).collect(),
            scatter: pooled.sqrt(),
        })
    }
}

/// With too few references, a verdict stands only if the sound is like the reference's, or rises within the recording.
pub(super) fn judge(sensors: &[BandLevels], evidence: &mut Evidence) -> Result<(), Undecided> {
    let most_above = |a: &[Vec<f64>], b: &[Vec<f64>]| {
        extent(medians(a).iter().zip(medians(b)).map(|(a, b)| a - b)).1
    };
    let rises_within = |sensor: &BandLevels| {
        let levels = &sensor.spectrogram.level_db;
        let loud = sensor.loud.clone();
        loud.is_some_and(|(loud, _)| {
            loud.start >= sensor.baseline + 4
                && most_above(&levels[loud.clone()], &levels[sensor.baseline..loud.start]) > RISE
        })
    };
    if sensors.iter().any(rises_within) {
        return Ok(());
    }
    for sensor in sensors {
        let (reference, test) = sensor.spectrogram.level_db.split_at(sensor.baseline);
        let apart = most_above(test, reference).max(most_above(reference, test));
        match sensor.scatter {
            Some(scatter) => evidence.note(format!(
                "the leak-free recordings scatter by {scatter:.1} dB, which was allowed for"
            )),
            None if sensor.loud.is_some() || apart > RISE => {
                return Err(Undecided::ScatterUnknown(apart));
            }
            None => {}
        }
    }
    Ok(())
}
