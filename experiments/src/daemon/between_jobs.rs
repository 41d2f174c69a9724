//! The daemon's other uses of its database between jobs: recording a run by hand, and changing stored runs.

use std::sync::{Arc, mpsc};
use std::time::Instant;

use plan::{Plan, manual_plan};
use serde::Deserialize;
use store::{Database, Editor, StoreError, Writer};

use super::checking::{LONGEST_NAME, check_length};
use super::status::{Recording, Writing};
use super::{Daemon, Operator, Refusal};
use crate::campaign::analyst::Analyst;
use crate::ending::ended_as;
use crate::owner::remote::{Control, ManualStart};
use crate::space_warning;

/// What a person asks for.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ManualRecord {
    pub name: Option<String>,
    /// A time with its unit.
    #[serde(rename = "for")]
    pub length: Option<String>,
}

impl ManualRecord {
    pub fn plan(&self, rig: Arc<rig::Rig>) -> Result<Plan, Refusal> {
        /// So that a record which is forgotten does not fill the disk.
        const USUAL_LENGTH: &str = "1 h";
        let given = |text: &Option<String>| text.clone().filter(|text| !text.trim().is_empty());
        let name = given(&self.name);
        let length = given(&self.length);
        check_length(
            "the name of a record",
            name.as_deref().unwrap_or_default(),
            LONGEST_NAME,
        )?;
        check_length(
            "the time of a record",
            length.as_deref().unwrap_or_default(),
            LONGEST_NAME,
        )?;
        let text = manual_plan(
            &rig,
            name.as_deref().unwrap_or("by hand"),
            length.as_deref().unwrap_or(USUAL_LENGTH),
        );
        Plan::for_rig("record.toml", &text, rig).map_err(|problems| {
            let line = |problem: &labfile::Problem| {
                format!(
                    "{}; {}",
                    problem.message,
                    problem.help.as_deref().unwrap_or_default()
                )
            };
            Refusal::BadInput(problems.iter().map(line).collect::<Vec<_>>().join("\n"))
        })
    }
}

/// Keeps jobs waiting for as long as it lives.
struct Turn(Arc<Daemon>);

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.state().writing = None;
    }
}

impl Operator {
    fn take_turn(&self, writing: Writing) -> Result<Turn, Refusal> {
        let mut state = self.state();
        match (&state.running, &state.writing) {
            (Some(_), _) => Err(Refusal::NotNow("a job is running")),
            (_, Some(Writing::Recording(_))) => {
                Err(Refusal::NotNow("a run is being recorded by hand"))
            }
            (_, Some(Writing::Deleting)) => Err(Refusal::NotNow("runs are being deleted")),
            (None, None) => {
                state.writing = Some(writing);
                Ok(Turn(self.daemon.clone()))
            }
        }
    }

    /// Starts a run with the rig as it is. Setpoints can still be set by hand.
    pub fn record_by_hand(&self, asked: &ManualRecord) -> Result<(), Refusal> {
        if !self.is_rig_as_its_files() {
            return Err(Refusal::NotNow(
                "the rig file was edited, and is not in force yet; the status says why",
            ));
        }
        let plan = Arc::new(asked.plan(self.rig())?);
        let rig = plan.rig.clone();
        self.refuse_examples(&rig)?;
        self.check_manual(&self.state(), &rig)?;
        let recording = Recording {
            name: plan.name.clone(),
            since: Instant::now(),
        };
        let turn = self.take_turn(Writing::Recording(recording))?;
        let (writer, outbox) = Writer::start(&self.database)?;
        let (stored, to_analyse) = mpsc::channel();
        let start = ManualStart {
            plan: plan.clone(),
            outbox: outbox.clone(),
            stored,
        };
        space_warning(&self.database, plan.estimate().bytes)
            .into_iter()
            .for_each(|text| self.announce("warning", text));
        self.log_by_author(
            "operator",
            format!("the record \"{}\" was started by hand", plan.name),
        );
        let store = move || {
            let daemon = &turn.0;
            let progress = &|progress| daemon.follow(progress);
            Analyst {
                path: &daemon.database,
                plan: &plan,
                outbox: &outbox,
                progress,
                judged: None,
            }
            .run(to_analyse);
            drop(outbox);
            daemon.by(None).report_record(writer.finish());
        };
        std::thread::Builder::new()
            .spawn(store)
            .map_err(|error| StoreError::Io(self.database.clone(), error))?;
        // The rig may have been stopped meanwhile. The record then ends with no run.
        let state = self.state();
        self.check_manual(&state, &rig)
            .map(|()| self.remote.send(Control::Record(start)))
    }

    fn report_record(&self, campaign: Result<Option<i64>, StoreError>) {
        let run = campaign.and_then(|campaign| {
            let (Some(campaign), database) = (campaign, Database::open(&self.database)?) else {
                return Ok(None);
            };
            database
                .run_ids(Some(campaign))?
                .pop()
                .map(|run| database.run_without_results(run))
                .transpose()
        });
        self.state().recorded = run.as_ref().ok().and_then(|run| Some(run.as_ref()?.id));
        match run {
            Ok(Some(run)) => {
                self.state().runs += 1;
                self.log(
                    "run",
                    format!(
                        "run {}, recorded by hand, {}",
                        run.id,
                        ended_as(run.status, run.reason.as_deref())
                    ),
                );
            }
            Ok(None) => self.announce(
                "warning",
                "nothing was recorded, because the rig was not ready",
            ),
            Err(error) => {
                let text =
                    format!("the run that was recorded by hand could not be stored: {error}");
                self.ownership.report_fault(None, &text);
                self.announce("warning", text);
            }
        }
    }

    pub fn end_record(&self) -> Result<(), Refusal> {
        match self.state().writing {
            Some(Writing::Recording(_)) => self.remote.send(Control::EndRecord),
            _ => return Err(Refusal::NotNow("no run is being recorded by hand")),
        }
        Ok(())
    }

    /// Deletes all of these runs or their sound, or none.
    pub fn delete(&self, runs: &[i64], only_sound: bool) -> Result<(), Refusal> {
        let _turn = self.take_turn(Writing::Deleting)?;
        let deleted = self.ownership.journal.stand_aside(|| {
            store::delete_runs(&self.database, runs, only_sound, self.author.as_deref())
        });
        if let Some(error) = deleted.map_err(Refusal::of_run)? {
            self.announce(
                "warning",
                format!("the database could not be made smaller: {error}"),
            );
        }
        Ok(())
    }

    /// Makes a small change to a stored run.
    pub fn edit<T>(
        &self,
        change: impl FnOnce(&Editor) -> Result<T, StoreError>,
    ) -> Result<T, Refusal> {
        Editor::open(&self.database, self.author.as_deref())
            .and_then(|editor| change(&editor))
            .map_err(Refusal::of_run)
    }
}
