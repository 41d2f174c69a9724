//! A data file as a campaign, with a run for each of its groups.

mod sound;
mod tracks;

use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::json;
use tracks::{describe, gaps, period, readings};

use super::formats::imc_files;
use super::{DataFile, Group, Intake, Track};
use crate::formats::digest::sha256_of_files;
use crate::{ChannelInfo, Document, Entry, LogEntry, RunStatus, StoreError};

impl Intake {
    /// Stores a file, with the rig that it was recorded on. Gives the warnings that belong to no run.
    pub fn file(&mut self, mut file: DataFile, rig: Option<Document>) -> Result<Option<String>, StoreError> {
        if let Some(problem) = file.unfit.take() {
            return Err(problem.help("to store the rows before it, add --salvage").into());
        }
        sound::keep_every_digit(&mut file)?;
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
}

/// Empty for a time that is not known.
fn iso(time: Option<DateTime<Utc>>) -> String {
    time.map_or(String::new(), |time| time.to_rfc3339_opts(SecondsFormat::Micros, true))
}
