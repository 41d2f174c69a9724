//! An export under way, and a run as it sees it.

use std::cell::RefCell;
use std::sync::atomic::Ordering;

use chrono::{DateTime, SecondsFormat};
use records::{RunStatus, Window};
use store::{Database, Run, StoredChannel};

use super::staging::Staging;
use super::{Export, Exported, RigFacts, Setup, Site};
use crate::DatasetError;

pub(super) struct Job<'a> {
    pub(super) export: &'a Export,
    pub(super) database: &'a Database,
    pub(super) staging: Staging,
    notes: RefCell<Vec<String>>,
    /// The names in `export.units` that no column has had so far.
    pub(super) unused_units: RefCell<Vec<String>>,
}

pub(super) struct OpenRun {
    pub(super) run: Run,
    pub(super) channels: Vec<StoredChannel>,
    pub(super) windows: Vec<Window>,
    pub(super) rig: RigFacts,
    pub(super) setup: Setup,
    /// Whether it was read from another program's file, and so has no plan.
    pub(super) is_imported: bool,
    /// Microseconds from 1970, if it is known.
    start: Option<i64>,
}

impl<'a> Job<'a> {
    pub(super) fn new(export: &'a Export, database: &'a Database, staging: Staging) -> Self {
        let unused_units =
            RefCell::new(export.units.iter().map(|(name, _)| name.clone()).collect());
        Self {
            export,
            database,
            staging,
            notes: RefCell::default(),
            unused_units,
        }
    }

    pub(super) fn note(&self, note: String) {
        let mut notes = self.notes.borrow_mut();
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// To be called often wherever the work is long.
    pub(super) fn go_on(&self) -> Result<(), DatasetError> {
        if self.export.stop.load(Ordering::Relaxed) {
            Err(DatasetError::Stopped)
        } else {
            Ok(())
        }
    }

    pub(super) fn open(&self, run: Run) -> Result<OpenRun, DatasetError> {
        self.go_on()?;
        if run.status == RunStatus::Running {
            self.note(format!(
                "run {} is not over, and is exported as far as it has come",
                run.id
            ));
        }
        let documents = self.database.run_documents(&run)?;
        let with_role = |role: &str| documents.iter().find(|document| document.role == role);
        let rig = with_role("rig");
        Ok(OpenRun {
            setup: super::setup::read(&documents),
            is_imported: with_role("plan").is_none(),
            channels: self.database.channels(run.id)?,
            windows: self.database.windows(run.id)?,
            rig: rig
                .map(|rig| super::rig_facts::facts(&rig.text))
                .unwrap_or_default(),
            start: DateTime::parse_from_rfc3339(&run.started_utc)
                .ok()
                .map(|start| start.timestamp_micros()),
            run,
        })
    }

    pub(super) fn finish(self) -> Result<Exported, DatasetError> {
        self.go_on()?;
        if let Some((name, unit)) = self
            .export
            .units
            .iter()
            .find(|(name, _)| self.unused_units.borrow().contains(name))
        {
            let why = "the table has no channel, output or quantity of this name".to_owned();
            return Err(DatasetError::WrongUnit(name.clone(), unit.to_string(), why));
        }
        Ok(Exported {
            files: self.staging.commit()?,
            notes: self.notes.into_inner(),
        })
    }
}

impl OpenRun {
    /// What its files' names start with.
    pub(super) fn stem(&self) -> String {
        format!(
            "run-{:04}{}",
            self.run.id,
            if self.run.simulated { "-simulated" } else { "" }
        )
    }

    /// Microseconds from 1970.
    pub(super) fn utc(&self, t: f64) -> Option<i64> {
        self.start?.checked_add((t * 1e6).round() as i64)
    }

    pub(super) fn window_at(&self, t: f64) -> &str {
        self.windows
            .iter()
            .find(|window| (window.start_s..window.end_s).contains(&(t + 1e-9)))
            .map_or("", |window| &window.name)
    }

    pub(super) fn site(&self, channel: &StoredChannel) -> Option<&Site> {
        self.rig
            .sites
            .iter()
            .find(|site| site.channel == channel.info.name)
    }

    /// What a channel measures, and where, in words.
    pub(super) fn describe(&self, channel: &StoredChannel) -> String {
        let info = &channel.info;
        let site = self.site(channel).cloned().unwrap_or_default();
        let quantity = info.quantity.replace('_', " ");
        if let Some([first, second]) = info.calibration["difference"].as_array().map(Vec::as_slice)
        {
            return format!(
                "{quantity} at {} less that at {}",
                first.as_str().unwrap_or_default(),
                second.as_str().unwrap_or_default()
            );
        }
        if let Some(formula) = info.calibration["formula"].as_str() {
            return format!("worked out as {formula}");
        }
        let kind = match info.quantity.as_str() {
            "" => return "as in the imported file".to_owned(),
            "pressure" if site.absolute || info.calibration["absolute"] == true => "absolute ",
            "pressure" => "gauge ",
            _ if site.gas => "gas ",
            _ => "",
        };
        let place = site.position.map_or(String::new(), |position| {
            format!(", {position} m from the inlet")
        });
        format!(
            "{kind}{quantity}{place}{}{}",
            site.remark,
            if site.is_typed || (info.rate_hz == 0.0 && site.channel.is_empty()) {
                ", typed in"
            } else {
                ""
            }
        )
    }

    /// What a file that has room for it says about itself.
    pub(super) fn about(&self) -> Vec<(&'static str, String)> {
        let run = &self.run;
        vec![
            ("program", format!("flowloop {}", env!("CARGO_PKG_VERSION"))),
            ("simulated", run.simulated.to_string()),
            ("campaign", run.campaign.to_string()),
            ("run", run.id.to_string()),
            ("plan", run.plan.clone()),
            ("parameters", run.label.clone()),
            ("status", run.status.to_string()),
            ("started_utc", run.started_utc.clone()),
            ("warnings", run.warnings.join("; ")),
        ]
    }
}

pub(super) fn iso(micros: i64) -> String {
    DateTime::from_timestamp_micros(micros).map_or(String::new(), |time| {
        time.to_rfc3339_opts(SecondsFormat::Micros, true)
    })
}

pub(super) fn is_sound(channel: &StoredChannel) -> bool {
    channel.info.stream.is_some() && channel.info.quantity == "sound"
}

/// Makes users' texts into names that are safe and distinct, on a disk that ignores case too.
#[derive(Default)]
pub(super) struct Names(std::collections::HashSet<String>);

impl Names {
    /// Of ASCII letters, digits, `_` and the `others`.
    pub(super) fn safe(&mut self, text: &str, others: &str) -> String {
        let kept = |c: char| {
            if c.is_ascii_alphanumeric() || others.contains(c) {
                c
            } else {
                '_'
            }
        };
        self.distinct(&text.chars().take(48).map(kept).collect::<String>())
    }

    /// One that also begins with a letter.
    pub(super) fn variable(&mut self, text: &str) -> String {
        self.safe(
            &format!(
                "{}{text}",
                if text.starts_with(|c: char| c.is_ascii_alphabetic()) {
                    ""
                } else {
                    "x"
                }
            ),
            "",
        )
    }

    pub(super) fn distinct(&mut self, name: &str) -> String {
        let mut candidates = std::iter::once(name.to_owned())
            .chain((2..).map(|number: u64| format!("{name}_{number}")));
        candidates
            .find(|candidate| self.0.insert(candidate.to_lowercase()))
            .unwrap_or_default()
    }
}
