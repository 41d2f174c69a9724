//! A data file as a campaign, with a run for each of its groups.

mod rate;
mod sound;
mod table;
mod tracks;

use chrono::{DateTime, SecondsFormat, Utc};
use labfile::Problem;
use serde_json::json;
use table::TableRun;

use super::formats::imc_files;
use super::{DataFile, Intake, LongTable};
use crate::formats::digest::sha256_of_files;
use crate::{ChannelInfo, Document, Entry, LogEntry, RunStatus, StoreError};

impl Intake {
    /// Stores a file, with the rig that it was recorded on. Gives the warnings that belong to no run.
    pub fn file(&mut self, mut file: DataFile, rig: Option<Document>) -> Result<Option<String>, StoreError> {
        sound::keep_every_digit(&mut file)?;
        let (name, again) = self.start_campaign(&mut file, rig)?;
        let several = file.groups.len() > 1;
        for (point, group) in (1..).zip(&file.groups) {
            let label = if several { format!("{name}: {}", group.name) } else { name.clone() };
            self.start_run(point, label, group.started, Vec::new(), &file.notes)?;
            let mut run = TableRun::default();
            run.add(group, self)?;
            run.end(self)?;
        }
        if let Some(sound) = &file.sound {
            self.sound(name, sound, &file.notes)?;
        }
        self.end_campaign().map(|()| again)
    }

    /// The same for a long table, each piece of which is given to `fit` first.
    pub fn long_table<E: From<Problem> + From<StoreError>>(
        &mut self,
        mut table: LongTable<'_>,
        mut rig: Option<Document>,
        fit: &mut dyn FnMut(&mut DataFile) -> Result<(), E>,
    ) -> Result<Option<String>, E> {
        let (mut run, mut again) = (None, None);
        table.each_piece::<E>(&mut |mut piece| {
            fit(&mut piece)?;
            if run.is_none() {
                let name;
                (name, again) = self.start_campaign(&mut piece, rig.take())?;
                self.start_run(1, name, piece.groups[0].started, Vec::new(), &piece.notes)?;
            }
            Ok(run.get_or_insert_with(TableRun::default).add(&piece.groups[0], self)?)
        })?;
        run.map_or(Ok(()), |run| run.end(self).and_then(|()| self.end_campaign()))?;
        Ok(again)
    }

    /// Gives its name, and a note if the file was imported before.
    fn start_campaign(
        &mut self,
        file: &mut DataFile,
        rig: Option<Document>,
    ) -> Result<(String, Option<String>), StoreError> {
        if let Some(problem) = file.unfit.take() {
            return Err(problem.help("to store the rows before it, add --salvage").into());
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
        self.amend_campaign(env!("CARGO_PKG_VERSION"), simulated);
        Ok((name, again))
    }

    fn end_campaign(&mut self) -> Result<(), StoreError> {
        self.add(Entry::CampaignEnd { status: RunStatus::Completed, reason: None, safe: None })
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
}

/// Empty for a time that is not known.
fn iso(time: Option<DateTime<Utc>>) -> String {
    time.map_or(String::new(), |time| time.to_rfc3339_opts(SecondsFormat::Micros, true))
}
