//! A WAV file as a run of streams.

use formats::{DataFile, Group, Sound, SoundChannel, Track, evenly};
use physics::Unit;
use records::{ChannelInfo, Chunk, RunStatus};
use serde_json::json;
use store::Entry;

use crate::{DatasetError, Importer};

/// Sound that a chunk's 32-bit floats would round is stored sample by sample, up to so many.
const MOST_EXACT: u64 = 5_000_000;

impl Importer {
    pub(super) fn sound(
        &mut self,
        label: String,
        sound: &Sound,
        notes: &[String],
    ) -> Result<(), DatasetError> {
        let rate = sound.wav.rate();
        let frames = sound.wav.frames();
        let describe = |channel: &SoundChannel| ChannelInfo {
            name: channel.name.clone(),
            quantity: "sound".to_owned(),
            unit: channel.full_scale.as_ref().map_or(String::new(), |full| {
                Unit::si(full.unit.dimension()).to_string()
            }),
            raw_unit: None,
            rate_hz: rate,
            stream: Some(channel.line()),
            calibration: json!({ "clip_level": sound.wav.clip_level() }),
        };
        self.start_run(
            1,
            label,
            sound.started,
            sound.channels.iter().map(describe).collect(),
            notes,
        )?;
        let step = (rate as u64).min((1 << 20) / sound.wav.channels() as u64);
        for first in (0..frames).step_by(step as usize) {
            for (index, channel) in sound.channels.iter().enumerate() {
                let samples = sound
                    .wav
                    .samples(channel.index, first..frames.min(first + step))?;
                let samples = samples.into_iter().map(|sample| sample as f32).collect();
                self.intake.add(Entry::Chunk(
                    index,
                    Chunk {
                        t: first as f64 / rate,
                        first,
                        rate,
                        samples,
                    },
                ))?;
            }
        }
        self.intake
            .end_run(sound.wav.duration(), RunStatus::Completed, None)?;
        Ok(())
    }
}

/// Makes a table of sound that chunks would round, or says that they will.
pub(super) fn keep_every_digit(file: &mut DataFile) -> Result<(), DatasetError> {
    if let Some(sound) = file.sound.as_ref().filter(|sound| sound.wav.is_fine()) {
        match sound.wav.frames() * sound.channels.len() as u64 {
            ..=MOST_EXACT if !fits_singles(sound)? => file
                .groups
                .extend(file.sound.take().map(exactly).transpose()?),
            ..=MOST_EXACT => {}
            _ => file
                .notes
                .push("its samples are stored to 24 significant bits".to_owned()),
        }
    }
    Ok(())
}

fn fits_singles(sound: &Sound) -> Result<bool, DatasetError> {
    let mut fits = true;
    for channel in &sound.channels {
        sound
            .wav
            .read(channel.index, &(0.0..f64::INFINITY), |_, piece| {
                fits &= piece.iter().all(|x| f64::from(*x as f32) == *x)
            })?;
    }
    Ok(fits)
}

fn exactly(sound: Sound) -> Result<Group, DatasetError> {
    let times = evenly(sound.wav.frames() as usize, sound.wav.rate());
    let mut group = Group {
        started: sound.started,
        simulated: sound.simulated,
        ..Group::default()
    };
    for channel in sound.channels {
        let (scale, unit) = channel
            .full_scale
            .map_or((1.0, None), |full| (full.value, Some(Ok(full.unit))));
        let values = sound
            .wav
            .samples(channel.index, 0..sound.wav.frames())?
            .into_iter()
            .map(|sample| sample * scale);
        group.tracks.push(Track::new(
            channel.name,
            unit,
            times.clone(),
            values.collect(),
        ));
    }
    Ok(group)
}
