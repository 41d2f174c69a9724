//! A lasting rise in the sound over its baseline (Belmashkan 2020, 4.2), placed by [`locate`] where
//! there are two sensors.

mod locate;
mod references;

use std::ops::Range;

use super::{Case, Evidence, Leak, Record, Tap, Undecided};
use crate::leak::details::{BandChange, SoundChange};
use crate::numeric::{mean, median, quantile};
use crate::{Mode, Spectrogram};

/// Two neighbouring bands must stand this many dB over the baseline's usual range.
const RISE: f64 = 3.0;
/// They must do so for nine tenths of so many seconds.
const LASTING: f64 = 8.0;
/// A sound that dies away within so many seconds was a burst.
const BURST: f64 = 20.0;

/// Gives a window's samples in pieces, each with its time and whether it follows on from the last.
type Reader<'a> = Box<dyn Fn(&Range<f64>, &mut dyn FnMut(f64, &[f64], bool)) + 'a>;

/// A hydrophone or the like. It is read when needed, since it may not fit in memory.
pub struct Sound<'a> {
    pub name: String,
    pub position: Option<f64>,
    pub rate: f64,
    pub pascals: bool,
    pub read: Reader<'a>,
}

impl Sound<'_> {
    /// The first unbroken stretch of a window, up to so many samples, and its time.
    fn excerpt(&self, window: &Range<f64>, most: usize) -> (f64, Vec<f64>) {
        let mut start = window.start;
        let mut samples = Vec::new();
        let mut broken = false;
        (self.read)(
            &(window.start..window.end.min(window.start + most as f64 / self.rate)),
            &mut |t, piece, follows_on| {
                broken |= !follows_on && !samples.is_empty();
                start = if samples.is_empty() { t } else { start };
                samples.extend(piece.iter().filter(|_| !broken));
            },
        );
        (start, samples)
    }
}

/// One hydrophone's band levels against time.
struct BandLevels {
    spectrogram: Spectrogram,
    baseline: usize,
    /// The standard deviation between leak-free recordings in dB, if there are enough to tell.
    scatter: Option<f64>,
    /// The slices in which it was loud, and the one by which that was sure.
    loud: Option<(Range<usize>, usize)>,
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let record = case.record;
    let sounds = &case.record.sounds;
    if sounds.is_empty() {
        return Err(Undecided::Lacks("a hydrophone or another sound channel"));
    }
    let measure = |sound| {
        BandLevels::of(
            sound,
            record,
            record.other_references.as_deref().unwrap_or_default(),
        )
    };
    let sensors: Vec<BandLevels> = sounds.iter().map(measure).collect::<Result<_, _>>()?;
    evidence.details.sensors = Some(
        sounds
            .iter()
            .zip(&sensors)
            .map(|(sound, measured)| measured.describe(sound))
            .collect::<Vec<_>>(),
    );
    if record.other_references.is_some() {
        references::judge(&sensors, evidence)?;
    }
    let heard = sensors
        .iter()
        .filter_map(|measured| Some((measured, measured.loud.clone()?)));
    let Some((measured, (loud, sure))) =
        heard.min_by(|a, b| a.0.start(a.1.1).total_cmp(&b.0.start(b.1.1)))
    else {
        evidence.note("a leak that is no louder than the line's own noise is not heard");
        return Ok(Vec::new());
    };
    let during = measured.window(&loud);
    // Flow noise goes with about the sixth power of the flow, so 5 % of it is over 1 dB.
    let meters = record
        .line
        .iter()
        .flat_map(|line| [(&line.inflow, 0.0), (&line.gas_flow, 1e-4)]);
    for (flow, floor) in meters.filter_map(|(meter, floor)| Some((meter.as_ref()?.series(), floor)))
    {
        let before = mean(flow.during(&record.baseline));
        let after = mean(flow.during(&during));
        if (after - before).abs() > (0.05 * before.abs()).max(floor) {
            return Err(Undecided::Louder(during.start));
        }
    }
    // A leak lowers the pressure, so a higher one was set by someone.
    let has_risen = |tap: &Tap| {
        mean(tap.pressure.during(&during))
            > 1.15 * mean(tap.pressure.during(&record.baseline)).max(5e3)
    };
    if record
        .line
        .as_ref()
        .and_then(|line| line.taps.first())
        .is_some_and(has_risen)
    {
        return Err(Undecided::Louder(during.start));
    }
    let mut finding = Leak {
        start_s: during.start,
        end_s: measured.spectrogram.time_s.get(loud.end).copied(),
        detected_s: Some(measured.start(sure) + measured.spectrogram.slice_s),
        reason: Some(
            "sound cannot size a leak, and only two sensors and the wave_speed can place one"
                .to_owned(),
        ),
        ..Leak::default()
    };
    if let Some(speed) = record
        .line
        .as_ref()
        .and_then(|line| Some([line.wave_speed?, line.wave_speed_error()]))
    {
        locate::place(
            &mut finding,
            sounds,
            speed,
            [measured.window(&measured.calm()), during],
            evidence,
        );
    }
    Ok(vec![finding])
}

impl BandLevels {
    fn of(
        sound: &Sound,
        record: &Record,
        others: &[(Vec<Sound>, Range<f64>)],
    ) -> Result<Self, Undecided> {
        let baseline = &record.baseline;
        let end = record.end;
        let mut spectrogram =
            Spectrogram::new(sound.rate, sound.pascals, end - baseline.start, 20_000);
        let mut counts = [0; 2];
        for (window, count) in [baseline.clone(), baseline.end..end]
            .iter()
            .zip(&mut counts)
        {
            spectrogram.push(window.start, &[], false);
            (sound.read)(window, &mut |t, piece, follows_on| {
                spectrogram.push(t, piece, follows_on)
            });
            *count = spectrogram.time_s.len();
        }
        let [baseline, count] = counts;
        let needed = ((LASTING / spectrogram.slice_s).round() as usize).max(4);
        if baseline < 4 {
            return Err(Undecided::ShortBaseline);
        }
        if count < baseline + needed {
            return Err(Undecided::Lacks(
                "8 s of sound after the baseline, to tell a leak from a burst",
            ));
        }
        let levels = &spectrogram.level_db;
        let bands = spectrogram.centre_hz.len();
        // The scatter is taken from below the median, where a burst in the baseline does not reach.
        let limit = |band: usize| {
            let [low, middle] = [0.25, 0.5]
                .map(|share| quantile(levels[..baseline].iter().map(|row| row[band]), share));
            middle + (middle - low).min(RISE) + RISE
        };
        let between = references::Between::of(sound, &levels[..baseline], others);
        let of_all = |band: usize| {
            between
                .as_ref()
                .map_or(f64::MIN, |between| between.limits[band])
        };
        let limits: Vec<f64> = (0..bands)
            .map(|band| limit(band).max(of_all(band)))
            .collect();
        let of_pair = |band: usize| {
            let is_loud =
                |slice: &usize| (band..band + 2).all(|band| levels[*slice][band] > limits[band]);
            let loud_from =
                |slice: usize| (slice..count.min(slice + needed)).filter(is_loud).count();
            let mut from = baseline;
            loop {
                let start = (from..=count - needed)
                    .find(|slice| is_loud(slice) && 10 * loud_from(*slice) >= 9 * needed)?;
                let end = (start..count).find(|slice| {
                    !is_loud(slice)
                        && 4 * loud_from(*slice) <= needed.min(count - slice)
                        && count - slice >= 4
                });
                match end {
                    Some(end) if (end - start) as f64 * spectrogram.slice_s < BURST => from = end,
                    _ => return Some((start..end.unwrap_or(count), start + needed - 1)),
                }
            }
        };
        let loud = (0..bands.saturating_sub(1))
            .filter_map(of_pair)
            .max_by_key(|(slices, _)| slices.len());
        Ok(Self {
            scatter: between.map(|between| between.scatter),
            spectrogram,
            baseline,
            loud,
        })
    }

    /// The longest stretch of the baseline with no burst in it.
    fn calm(&self) -> Range<usize> {
        let levels: Vec<f64> = self.spectrogram.level_db[..self.baseline]
            .iter()
            .map(|row| mean(row))
            .collect();
        let limit = median(levels.iter().copied()) + RISE / 2.0;
        let slices = Vec::from_iter(0..self.baseline);
        let longest = slices
            .split(|slice| levels[*slice] > limit)
            .max_by_key(|run| run.len())
            .unwrap_or_default();
        longest
            .first()
            .map_or(0..self.baseline, |first| *first..first + longest.len())
    }

    fn start(&self, slice: usize) -> f64 {
        self.spectrogram.time_s[slice]
    }

    fn window(&self, slices: &Range<usize>) -> Range<f64> {
        self.start(slices.start)..self.start(slices.end - 1) + self.spectrogram.slice_s
    }

    /// The bands and the modes of the loud stretch, or of all that follows the baseline, against the baseline's.
    fn describe(&self, sound: &Sound) -> SoundChange {
        let levels = &self.spectrogram.level_db;
        let stretches = [
            0..self.baseline,
            self.loud
                .clone()
                .map_or(self.baseline..levels.len(), |(slices, _)| slices),
        ];
        let usual = |slices: &Range<usize>, band: usize| {
            median(levels[slices.clone()].iter().map(|row| row[band]))
        };
        let band = |(band, centre_hz): (usize, &f64)| BandChange {
            centre_hz: *centre_hz,
            change_db: usual(&stretches[1], band) - usual(&stretches[0], band),
        };
        // From the slice of median loudness, so that a burst is not what gets decomposed.
        let [baseline_modes, modes] = stretches.clone().map(|slices| {
            let mut order: Vec<usize> = slices.clone().collect();
            order.sort_by(|a, b| mean(&levels[*a]).total_cmp(&mean(&levels[*b])));
            let typical = order[order.len() / 2];
            Mode::decompose(
                &sound
                    .excerpt(&self.window(&(typical..typical + 1)), Mode::MOST_SAMPLES)
                    .1,
                sound.rate,
            )
        });
        SoundChange {
            channel: sound.name.clone(),
            louder: self.loud.is_some(),
            bands: self
                .spectrogram
                .centre_hz
                .iter()
                .enumerate()
                .map(band)
                .collect(),
            baseline_modes,
            modes,
            spectrogram: Some(self.spectrogram.coarser(120)),
        }
    }
}
