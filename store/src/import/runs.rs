//! A data file as a campaign, with a run for each of its groups.

use chrono::{DateTime, SecondsFormat, Utc};
use physics::Unit;
use serde_json::json;

use super::formats::imc_files;
use super::group::evenly;
use super::{DataFile, Group, Intake, Sound, Track};
use crate::digest::sha256_of_files;
use crate::records::QUALITIES;
use crate::{ChannelInfo, Chunk, Document, Entry, Gap, LogEntry, Reading, RunStatus, StoreError};

/// A step this many times the usual one is a gap, as it is to the analyses.
const GAP: f64 = 1.75;
/// Sound that a chunk's 32-bit floats would round is stored sample by sample, up to so many.
const MOST_EXACT: u64 = 5_000_000;

impl Intake {
    /// Stores a file, with the rig that it was recorded on. Gives what there is to say that its runs do not.
    pub fn file(&mut self, mut file: DataFile, rig: Option<Document>) -> Result<Option<String>, StoreError> {
        if let Some(problem) = file.unfit.take() {
            return Err(problem.help("to store the rows before it, add --salvage").into());
        }
        if let Some(sound) = file.sound.as_ref().filter(|sound| sound.wav.is_fine()) {
            match sound.wav.frames() * sound.channels.len() as u64 {
                ..=MOST_EXACT if !fits_singles(sound)? => {
                    file.groups.extend(file.sound.take().map(exactly).transpose()?)
                }
                ..=MOST_EXACT => {}
                _ => file.notes.push("its samples are stored to 24 significant bits".to_owned()),
            }
        }
        if file.zone_assumed {
            file.notes.push("its times name no zone and are taken as UTC; --utc-offset gives the zone".to_owned());
        }
        let (source, again) = self.source(&file.path, &sha256_of_files(&imc_files(&file.path)?)?)?;
        let name = file.path.file_name().unwrap_or(file.path.as_os_str()).to_string_lossy().into_owned();
        let starts = file.groups.iter().map(|group| group.started).chain(file.sound.iter().map(|sound| sound.started));
        let documents = rig.into_iter().chain([source]).collect();
        self.add(Entry::CampaignStart {
            name: name.clone(),
            started_utc: iso(starts.flatten().min()),
            simulator_seed: None,
            documents,
            continues: None,
        })?;
        let simulated =
            file.groups.iter().any(|group| group.simulated) || file.sound.as_ref().is_some_and(|sound| sound.simulated);
        self.amend_campaign(env!("CARGO_PKG_VERSION"), simulated)?;

        let several = file.groups.len() > 1;
        for (point, group) in (1..).zip(&file.groups) {
            self.group(
                point,
                if several { format!("{name}: {}", group.name) } else { name.clone() },
                group,
                &file.notes,
            )?;
        }
        if let Some(sound) = &file.sound {
            self.sound(name, sound, &file.notes)?;
        }
        self.add(Entry::CampaignEnd { status: RunStatus::Completed, reason: None, safe: None }).map(|()| again)
    }

    fn start_run(
        &mut self,
        point: u32,
        label: String,
        started: Option<DateTime<Utc>>,
        channels: Vec<ChannelInfo>,
        notes: &[String],
    ) -> Result<(), StoreError> {
        self.add(Entry::RunStart {
            point,
            repeat: 1,
            parameters: json!({}),
            label,
            started_utc: iso(started),
            channels,
            source_run: None,
        })?;
        notes.iter().try_for_each(|note| self.log(0.0, "warning", note.clone()))
    }

    fn log(&mut self, t: f64, kind: &str, text: String) -> Result<(), StoreError> {
        self.add(Entry::Log(LogEntry { t, kind: kind.to_owned(), text }))
    }

    fn group(&mut self, point: u32, label: String, group: &Group, notes: &[String]) -> Result<(), StoreError> {
        let (words, tracks): (Vec<&Track>, Vec<&Track>) =
            group.tracks.iter().partition(|track| track.remarks.is_some());
        let periods: Vec<f64> =
            tracks.iter().map(|track| Ok(period(&readings(track)?))).collect::<Result<_, StoreError>>()?;
        let channels = tracks.iter().zip(&periods).map(|(track, period)| describe(track, *period)).collect();
        self.start_run(point, label, group.started, channels, notes)?;
        // Channels of one logger share their gaps, which are then told once.
        let mut troubles: Vec<(Vec<&str>, String)> = Vec::new();
        for (index, (track, period)) in tracks.iter().zip(periods).enumerate() {
            let readings = readings(track)?;
            let gaps = gaps(track, &readings, period);
            let missing: f64 = gaps.iter().map(|gap| gap.end_s - gap.start_s).sum();
            let trouble =
                format!("{missing:.1} s missing in {} gap{}", gaps.len(), if gaps.len() == 1 { "" } else { "s" });
            match troubles.iter_mut().find(|(_, known)| *known == trouble) {
                _ if gaps.is_empty() => {}
                Some((names, _)) => names.push(&track.name),
                None => troubles.push((vec![&track.name], trouble)),
            }
            readings.chunks(1 << 16).try_for_each(|part| {
                self.add(Entry::Readings(part.iter().map(|reading| (index, *reading)).collect()))
            })?;
            gaps.into_iter().try_for_each(|gap| self.add(Entry::Gap(index, gap)))?;
        }
        for track in words {
            self.log(
                0.0,
                "warning",
                format!("column {} holds text, which is stored as notes among the events", track.name),
            )?;
            for (row, text) in track.remarks.iter().flatten().filter(|(_, text)| !text.is_empty()) {
                self.log(track.times[*row], "note", format!("{}: {text}", track.name))?;
            }
        }
        troubles
            .into_iter()
            .try_for_each(|(names, trouble)| self.log(0.0, "warning", format!("{}: {trouble}", names.join(", "))))?;
        group.windows.iter().try_for_each(|window| self.add(Entry::Window(window.clone())))?;
        self.end_run(group.duration(), RunStatus::Completed, None).map(drop)
    }

    fn sound(&mut self, label: String, sound: &Sound, notes: &[String]) -> Result<(), StoreError> {
        let (rate, frames) = (sound.wav.rate(), sound.wav.frames());
        let describe = |channel: &super::SoundChannel| ChannelInfo {
            name: channel.name.clone(),
            quantity: "sound".to_owned(),
            unit: channel.full_scale.as_ref().map_or(String::new(), |full| Unit::si(full.unit.dimension()).to_string()),
            raw_unit: None,
            rate_hz: rate,
            stream: Some(channel.line()),
            calibration: json!({ "clip_level": sound.wav.clip_level() }),
        };
        self.start_run(1, label, sound.started, sound.channels.iter().map(describe).collect(), notes)?;
        let step = (rate as u64).min((1 << 20) / sound.wav.channels() as u64);
        for first in (0..frames).step_by(step as usize) {
            for (index, channel) in sound.channels.iter().enumerate() {
                let samples = sound.wav.samples(channel.index, first..frames.min(first + step))?;
                let samples = samples.into_iter().map(|sample| sample as f32).collect();
                self.add(Entry::Chunk(index, Chunk { t: first as f64 / rate, first, rate, samples }))?;
            }
        }
        self.end_run(sound.wav.duration(), RunStatus::Completed, None).map(drop)
    }
}

/// Empty for a time that is not known.
fn iso(time: Option<DateTime<Utc>>) -> String {
    time.map_or(String::new(), |time| time.to_rfc3339_opts(SecondsFormat::Micros, true))
}

fn fits_singles(sound: &Sound) -> Result<bool, StoreError> {
    let mut fits = true;
    for channel in &sound.channels {
        sound.wav.read(channel.index, &(0.0..f64::INFINITY), |_, piece| {
            fits &= piece.iter().all(|x| f64::from(*x as f32) == *x)
        })?;
    }
    Ok(fits)
}

fn exactly(sound: Sound) -> Result<Group, StoreError> {
    let times = evenly(sound.wav.frames() as usize, sound.wav.rate());
    let mut group = Group { started: sound.started, simulated: sound.simulated, ..Group::default() };
    for channel in sound.channels {
        let (scale, unit) = channel.full_scale.map_or((1.0, None), |full| (full.value, Some(Ok(full.unit))));
        let values = sound.wav.samples(channel.index, 0..sound.wav.frames())?.into_iter().map(|sample| sample * scale);
        group.tracks.push(Track::new(channel.name, unit, times.clone(), values.collect()));
    }
    Ok(group)
}

/// A channel whose unit is not known keeps its numbers, and its unit as the file wrote it.
fn describe(track: &Track, period: f64) -> ChannelInfo {
    let (unit, raw_unit) = match &track.unit {
        Some(Ok(unit)) => (Unit::si(unit.dimension()).to_string(), Some(unit.to_string())),
        // In quotes, gravity's g is not taken for a gram again.
        Some(Err(text)) if text.parse::<Unit>().is_ok() => (format!("'{text}'"), Some(text.clone())),
        Some(Err(text)) => (text.clone(), Some(text.clone())),
        None => (String::new(), None),
    };
    let rate_hz = format!("{:.5e}", period.recip()).parse().unwrap_or(0.0);
    let calibration = if track.calibration.is_null() { json!({}) } else { track.calibration.clone() };
    ChannelInfo {
        name: track.name.clone(),
        quantity: track.quantity.clone(),
        unit,
        raw_unit,
        rate_hz,
        stream: None,
        calibration,
    }
}

fn readings(track: &Track) -> Result<Vec<Reading>, StoreError> {
    let unit = track.unit.as_ref().and_then(|unit| unit.as_ref().ok());
    let mut flagged = track.flagged.iter().peekable();
    let reading = |(row, (t, good)): (usize, (&f64, &f64))| {
        let flag = flagged.next_if(|(own, ..)| *own == row).map(|(_, raw, quality)| (*raw, *quality));
        let (raw, quality) = flag.or((!good.is_nan()).then_some((*good, QUALITIES[0])))?;
        Some(Reading { t: *t, raw: Some(raw), value: unit.map_or(raw, |unit| unit.to_si(raw)), quality })
    };
    let values = track.values.as_ref().map_err(Clone::clone)?;
    Ok(track.times.iter().zip(values).enumerate().filter_map(reading).collect())
}

/// The usual time between samples, which is infinite for a lone one.
fn period(readings: &[Reading]) -> f64 {
    let mut steps: Vec<f64> = readings.windows(2).map(|pair| pair[1].t - pair[0].t).collect();
    let middle = steps.len().saturating_sub(1) / 2;
    if steps.is_empty() { f64::INFINITY } else { *steps.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// Where samples are skipped or blank, at either end too.
fn gaps(track: &Track, readings: &[Reading], period: f64) -> Vec<Gap> {
    let Some((first, last)) = track.times.first().zip(track.times.last()).filter(|_| period.is_finite()) else {
        return Vec::new();
    };
    let times: Vec<f64> =
        [first - period].into_iter().chain(readings.iter().map(|reading| reading.t)).chain([last + period]).collect();
    let gap =
        |pair: &[f64]| Gap { start_s: pair[0] + period, end_s: pair[1], cause: "the file has no sample".to_owned() };
    times.windows(2).filter(|pair| pair[1] - pair[0] > GAP * period).map(gap).collect()
}
