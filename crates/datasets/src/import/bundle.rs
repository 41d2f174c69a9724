//! Brings a bundle's runs back, sample for sample.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use formats::{Cells, Field, MOST_MB, RECORD, Wav};
use labfile::{Problem, read_bytes, read_text};
use records::{Chunk, Reading, Written};
use serde::de::DeserializeOwned;
use store::{CampaignEnd, CampaignStart, RunStart};
use store::{Content, DATASET, Entry, NoteKind, StoredFile};

use super::results::Waiting;
use crate::digest::sha256_of_files;
use crate::export::{CHECKSUMS, Record, RunRecord, Stretch};
use crate::{DatasetError, Importer};

/// No chunk that was exported is this long.
const LONGEST_CHUNK: u64 = 1 << 24;

/// A bundle whose files are all as its checksums say.
struct Bundle {
    folder: PathBuf,
    names: Vec<String>,
}

impl Bundle {
    fn verify(folder: &Path) -> Result<Self, DatasetError> {
        let list = folder.join(CHECKSUMS);
        let text =
            read_text(&list, 100).map_err(|error| Problem::in_file(&list, error.to_string()))?;
        let mut names = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let is_inside = |name: &str| {
                Path::new(name)
                    .components()
                    .all(|part| matches!(part, Component::Normal(_)))
            };
            let entry = line.split_once("  ").filter(|(_, name)| is_inside(name));
            let (sum, name) = entry.ok_or_else(|| {
                Problem::in_file(&list, "this is not a checksum and a file of the bundle")
                    .at_line(number)
            })?;
            let path = folder.join(name);
            if !path.is_file() || sha256_of_files(std::slice::from_ref(&path))? != sum {
                let problem = Problem::in_file(
                    &path,
                    format!("it is missing, or is not the file that {CHECKSUMS} lists"),
                );
                return Err(problem
                    .help("the bundle is cut off, damaged or edited; fetch it again")
                    .into());
            }
            names.push(name.to_owned());
        }
        names.sort();
        Ok(Self {
            folder: folder.to_owned(),
            names,
        })
    }

    fn path(&self, name: &str) -> Result<PathBuf, Problem> {
        let listed = self
            .names
            .binary_search_by(|known| known.as_str().cmp(name))
            .map(|_| self.folder.join(name));
        listed.map_err(|_| {
            Problem::in_file(
                &self.folder,
                format!("the bundle needs {name}, which {CHECKSUMS} does not list"),
            )
        })
    }

    fn text(&self, name: &str) -> Result<String, Problem> {
        let path = self.path(name)?;
        let bytes = read_bytes(&path, MOST_MB)
            .map_err(|error| Problem::in_file(&path, error.to_string()))?;
        String::from_utf8(bytes).map_err(|_| Problem::in_file(&path, "it is not UTF-8 text"))
    }

    /// From each one's role and file.
    fn documents(&self, listed: Vec<(String, String)>) -> Result<Vec<StoredFile>, Problem> {
        listed
            .into_iter()
            .map(|(role, path)| {
                Ok(StoredFile {
                    text: self.text(&path)?,
                    role,
                    path,
                })
            })
            .collect()
    }

    fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, Problem> {
        let wrong = |error| {
            Problem::in_file(
                &self.folder.join(name),
                format!("it is damaged, or from a newer flowloop: {error}"),
            )
        };
        serde_json::from_str(&self.text(name)?).map_err(wrong)
    }
}

impl Importer {
    /// Stores a bundle's campaigns as they were. Gives the warnings that belong to no run.
    pub fn bundle(&mut self, folder: &Path) -> Result<Option<String>, DatasetError> {
        let bundle = Bundle::verify(folder)?;
        let record: Record = bundle.json(RECORD)?;
        if record.format > Record::FORMAT {
            return Err(Problem::in_file(
                folder,
                "it was written by a newer flowloop; upgrade to import it",
            )
            .into());
        }
        let (source, again) = self
            .intake
            .source(folder, &sha256_of_files(&[folder.join(CHECKSUMS)])?)?;
        // The authors and the licence stay with the data, for any bundle that is made from it.
        let dataset = StoredFile {
            role: DATASET.to_owned(),
            path: RECORD.to_owned(),
            text: serde_json::json!(record.dataset).to_string(),
        };
        let mut waiting = Waiting::default();
        for own in record.campaigns {
            let mut documents = bundle.documents(own.documents)?;
            let plan = documents
                .iter()
                .find(|document| document.role == "plan")
                .map(|plan| plan.text.clone());
            documents.extend([source.clone(), dataset.clone()]);
            let campaign = own.campaign;
            let name = campaign.name;
            let started_utc = campaign.started_utc;
            let simulator_seed = campaign.simulator_seed;
            self.intake.add(Entry::CampaignStart(CampaignStart {
                name,
                started_utc,
                simulator_seed,
                documents,
                continues: None,
                planned_runs: campaign.planned_runs,
            }))?;
            self.intake
                .amend_campaign(&campaign.program_version, own.simulated);
            own.events
                .into_iter()
                .try_for_each(|event| self.intake.add(Entry::Log(event)))?;
            own.commands
                .into_iter()
                .try_for_each(|(t, output, value)| {
                    self.intake.add(Entry::Command { t, output, value })
                })?;
            for name in own.runs {
                self.run(&bundle, bundle.json(&name)?, plan.as_deref(), &mut waiting)?;
            }
            self.intake.add(Entry::CampaignEnd(CampaignEnd {
                status: campaign.status.of_copy(),
                reason: campaign.reason,
                safe: campaign.ended_safe,
                not_read_back: campaign.not_read_back,
            }))?;
        }
        self.intake.add_results(|stored| waiting.renumbered(stored));
        Ok(again)
    }

    fn run(
        &mut self,
        bundle: &Bundle,
        record: RunRecord,
        plan: Option<&str>,
        waiting: &mut Waiting,
    ) -> Result<(), DatasetError> {
        let RunRecord {
            run,
            channels,
            windows,
            events,
            commands,
            settings,
            samples,
            written_parameters,
            corrected_setup,
            files,
        } = record;
        self.intake.add(Entry::RunStart(RunStart {
            point: run.point,
            repeat: run.repeat,
            written: written_parameters
                .unwrap_or_else(|| Written::of_old_label(&run.label, &run.parameters)),
            parameters: run.parameters,
            label: run.label,
            started_utc: run.started_utc,
            channels: channels
                .iter()
                .map(|channel| channel.info.clone())
                .collect(),
            source_run: run
                .source_run
                .and_then(|id| waiting.places.get(&id).copied()),
        }))?;
        let polled = channels
            .iter()
            .enumerate()
            .filter(|(_, channel)| channel.info.stream.is_none());
        self.readings(
            &bundle.path(&samples)?,
            &polled
                .map(|(index, channel)| (channel.info.name.as_str(), index))
                .collect(),
        )?;
        for (index, channel) in channels.into_iter().enumerate() {
            channel
                .gaps
                .into_iter()
                .try_for_each(|gap| self.intake.add(Entry::Gap(index, gap)))?;
            channel.audio.iter().try_for_each(|stretch| {
                self.chunks(&bundle.path(&stretch.file)?, index, stretch)
            })?;
        }
        events
            .into_iter()
            .try_for_each(|event| self.intake.add(Entry::Log(event)))?;
        commands.into_iter().try_for_each(|(t, output, value)| {
            self.intake.add(Entry::Command { t, output, value })
        })?;
        settings
            .into_iter()
            .try_for_each(|setting| self.intake.add(Entry::Setting(setting)))?;
        windows
            .into_iter()
            .try_for_each(|window| self.intake.add(Entry::Window(window)))?;
        for (correction, setup) in run.corrections.into_iter().zip(corrected_setup) {
            self.intake
                .add(Entry::Correction(correction, bundle.documents(setup)?))?;
        }
        let mut files = files.into_iter();
        for entry in run.notebook {
            let content = match entry.kind {
                NoteKind::File => Content::File(bundle.path(&files.next().unwrap_or_default())?),
                _ => Content::Bytes(Vec::new()),
            };
            self.intake.add(Entry::Notebook(entry, content))?;
        }
        let id = self
            .intake
            .end_run(run.duration_s, run.status.of_copy(), run.reason)?;
        waiting.places.insert(run.id, id);
        waiting.add(run.id, run.results, run.versions, plan);
        Ok(())
    }

    /// A row group at a time, so that a run of any length fits in memory.
    fn readings(&mut self, path: &Path, polled: &HashMap<&str, usize>) -> Result<(), DatasetError> {
        formats::each_row_group(path, |fields| {
            let cells = |name: &str| {
                fields
                    .iter()
                    .find(|field| field.name == name)
                    .map(|Field { cells, .. }| cells)
            };
            let [
                Some(Cells::Numbers(times)),
                Some(Cells::Numbers(values)),
                Some(Cells::Numbers(raws)),
                Some(Cells::Texts(names)),
                Some(Cells::Texts(qualities)),
            ] = ["time_s", "value", "raw", "channel", "quality"].map(cells)
            else {
                return Err(
                    Problem::in_file(path, "it has not the columns of a bundle's samples").into(),
                );
            };
            // The rows that mark gaps, and those of streams, are in the bundle in a fuller form too.
            let reading = |row: usize| {
                let channel = polled.get(&names[row])?;
                let quality = qualities[row].parse().ok()?;
                Some((
                    *channel,
                    Reading {
                        t: times[row],
                        raw: Some(raws[row]).filter(|raw| !raw.is_nan()),
                        value: values[row],
                        quality,
                    },
                ))
            };
            self.intake.add(Entry::Readings(
                (0..times.len()).filter_map(reading).collect(),
            ))?;
            Ok(())
        })
    }

    fn chunks(
        &mut self,
        path: &Path,
        channel: usize,
        stretch: &Stretch,
    ) -> Result<(), DatasetError> {
        let wav = Wav::open(path)?;
        let mut done = 0;
        for (t, rate, count) in stretch.chunks.iter().copied() {
            if count > LONGEST_CHUNK || stretch.first > 1 << 60 {
                return Err(Problem::in_file(path, "its record in the bundle is damaged").into());
            }
            let samples = wav
                .as_written(0, done..done + count)?
                .into_iter()
                .map(|sample| (sample * stretch.headroom) as f32)
                .collect();
            self.intake.add(Entry::Chunk(
                channel,
                Chunk {
                    t,
                    first: stretch.first + done,
                    rate,
                    samples,
                },
            ))?;
            done += count;
        }
        Ok(())
    }
}
