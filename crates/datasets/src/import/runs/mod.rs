//! A data file as a campaign, with a run for each of its groups.

mod rate;
mod sound;
mod table;
mod tracks;

use chrono::{DateTime, SecondsFormat, Utc};
use formats::{DataFile, LongTable, imc_files};
use records::{ChannelInfo, RunStatus, Written};
use serde_json::json;
use store::{CampaignEnd, CampaignStart, RunStart};
use store::{Entry, StoredFile};
use table::TableRun;

use crate::digest::sha256_of_files;
use crate::{DatasetError, Importer};

impl Importer {
    /// Stores a file, with the rig that it was recorded on. Gives the warnings that belong to no run.
    pub fn file(
        &mut self,
        mut file: DataFile,
        rig: Option<StoredFile>,
    ) -> Result<Option<String>, DatasetError> {
        sound::keep_every_digit(&mut file)?;
        let (name, again) = self.start_campaign(&mut file, rig)?;
        let several = file.groups.len() > 1;
        for (point, group) in (1..).zip(&file.groups) {
            let label = if several {
                format!("{name}: {}", group.name)
            } else {
                name.clone()
            };
            self.start_run(point, label, group.started, Vec::new(), &file.notes)?;
            let mut run = TableRun::default();
            run.add(group, &mut self.intake)?;
            run.end(&mut self.intake)?;
        }
        if let Some(sound) = &file.sound {
            self.sound(name, sound, &file.notes)?;
        }
        self.end_campaign().map(|()| again)
    }

    /// Stores a long table, each piece of which is given to `fit` first. Gives the warnings that belong to no run.
    pub fn long_table(
        &mut self,
        mut table: LongTable<'_>,
        mut rig: Option<StoredFile>,
        fit: &mut dyn FnMut(&mut DataFile) -> Result<(), DatasetError>,
    ) -> Result<Option<String>, DatasetError> {
        let mut run = None;
        let mut again = None;
        table.each_piece::<DatasetError>(&mut |mut piece| {
            fit(&mut piece)?;
            if run.is_none() {
                let name;
                (name, again) = self.start_campaign(&mut piece, rig.take())?;
                self.start_run(1, name, piece.groups[0].started, Vec::new(), &piece.notes)?;
            }
            run.get_or_insert_with(TableRun::default)
                .add(&piece.groups[0], &mut self.intake)
        })?;
        if let Some(run) = run {
            run.end(&mut self.intake)?;
            self.end_campaign()?;
        }
        Ok(again)
    }

    /// Gives its name, and a note if the file was imported before.
    fn start_campaign(
        &mut self,
        file: &mut DataFile,
        rig: Option<StoredFile>,
    ) -> Result<(String, Option<String>), DatasetError> {
        if let Some(problem) = file.unfit.take() {
            return Err(problem
                .help("to store the rows before it, add --salvage")
                .into());
        }
        if file.zone_assumed {
            file.notes.push(
                "its times name no zone and are taken as UTC; --utc-offset gives the zone"
                    .to_owned(),
            );
        }
        let (source, again) = self
            .intake
            .source(&file.path, &sha256_of_files(&imc_files(&file.path)?)?)?;
        let name = file
            .path
            .file_name()
            .unwrap_or(file.path.as_os_str())
            .to_string_lossy()
            .into_owned();
        let starts = file
            .groups
            .iter()
            .map(|group| group.started)
            .chain(file.sound.iter().map(|sound| sound.started));
        let documents = rig.into_iter().chain([source]).collect();
        self.intake.add(Entry::CampaignStart(CampaignStart {
            name: name.clone(),
            started_utc: iso(starts.flatten().min()),
            simulator_seed: None,
            documents,
            continues: None,
            planned_runs: None,
        }))?;
        let simulated = file.groups.iter().any(|group| group.simulated)
            || file.sound.as_ref().is_some_and(|sound| sound.simulated);
        self.intake
            .amend_campaign(env!("CARGO_PKG_VERSION"), simulated);
        Ok((name, again))
    }

    fn end_campaign(&mut self) -> Result<(), DatasetError> {
        Ok(self.intake.add(Entry::CampaignEnd(CampaignEnd {
            status: RunStatus::Completed,
            reason: None,
            safe: None,
            not_read_back: Vec::new(),
        }))?)
    }

    fn start_run(
        &mut self,
        point: u32,
        label: String,
        started: Option<DateTime<Utc>>,
        channels: Vec<ChannelInfo>,
        notes: &[String],
    ) -> Result<(), DatasetError> {
        self.intake.add(Entry::RunStart(RunStart {
            point,
            repeat: 1,
            parameters: json!({}),
            written: Written::default(),
            label,
            started_utc: iso(started),
            channels,
            source_run: None,
        }))?;
        Ok(notes
            .iter()
            .try_for_each(|note| self.intake.log(0.0, "warning", note.clone()))?)
    }
}

/// Empty for a time that is not known.
fn iso(time: Option<DateTime<Utc>>) -> String {
    time.map_or(String::new(), |time| {
        time.to_rfc3339_opts(SecondsFormat::Micros, true)
    })
}
