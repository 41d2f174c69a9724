//! A run's outputs and setpoints, each of which keeps its value until the next.

use std::collections::BTreeMap;

use records::{ChannelInfo, Setting};
use serde_json::json;

use super::grid::Point;
use crate::DatasetError;
use crate::export::job::{Job, OpenRun};
use crate::export::table::{Field, Kind};
use crate::export::units::Shown;

pub(in crate::export) const OFF: &str = "off";
pub(in crate::export) const UNKNOWN: &str = "unknown";

pub(in crate::export) struct Held {
    pub(in crate::export) field: Field,
    /// Each time and the value from then on, in the field's unit.
    pub(in crate::export) changes: Vec<(f64, Point)>,
}

impl Held {
    /// None, unless they were asked for.
    pub(in crate::export) fn all(job: &Job<'_>, open: &OpenRun) -> Result<Vec<Self>, DatasetError> {
        if !job.export.outputs {
            return Ok(Vec::new());
        }
        let database = job.database;
        let run = &open.run;
        let mut settings = database.settings(run.id)?;
        let commands = database.commands(run.id)?;
        let command = |(t, name, value): (f64, String, f64)| Setting {
            t,
            name,
            is_loop: false,
            unit: String::new(),
            value: Some(value),
        };
        if settings.is_empty() {
            let lacking = if commands.is_empty() {
                "its outputs or setpoints"
            } else {
                "its setpoints, or of its outputs' units"
            };
            job.note(format!("run {} has no record of {lacking}", run.id));
            let before = database.commands_before(run.campaign, run.id)?;
            settings.extend(
                before
                    .into_iter()
                    .map(|(name, value)| command((0.0, name, value))),
            );
        }
        let mut by_name: BTreeMap<(bool, String), Vec<Setting>> = BTreeMap::new();
        for setting in settings
            .into_iter()
            .chain(commands.into_iter().map(command))
        {
            by_name
                .entry((setting.is_loop, setting.name.clone()))
                .or_default()
                .push(setting);
        }
        by_name
            .into_values()
            .map(|settings| Self::of(job, open, settings))
            .collect()
    }

    fn of(job: &Job<'_>, run: &OpenRun, mut settings: Vec<Setting>) -> Result<Self, DatasetError> {
        let Setting {
            name,
            is_loop,
            unit,
            ..
        } = settings[0].clone();
        // A setpoint is in the unit of the channel that has its name.
        let channel = run
            .channels
            .iter()
            .map(|channel| &channel.info)
            .find(|setting| is_loop && setting.name == name && setting.unit == unit);
        let quantity = String::new();
        let calibration = json!({});
        let own = ChannelInfo {
            name: name.clone(),
            quantity,
            unit,
            raw_unit: None,
            rate_hz: 0.0,
            stream: None,
            calibration,
        };
        let shown = Shown::of(job, run, channel.unwrap_or(&own))?;
        let (kind, meaning, lacking) = match is_loop {
            true => (
                "setpoint",
                format!("What the control loop {name} was told to hold; empty while it was off"),
                OFF,
            ),
            false => (
                "output",
                format!("What was last written to {name} and read back"),
                UNKNOWN,
            ),
        };
        settings.sort_by(|a, b| a.t.max(0.0).total_cmp(&b.t.max(0.0)));
        let change = |setting: Setting| {
            (
                setting.t.max(0.0),
                setting
                    .value
                    .map(|value| shown.express(value))
                    .ok_or(lacking),
            )
        };
        let field = Field::new(
            &format!("{name} {kind}"),
            &shown.symbol,
            Kind::Number,
            &meaning,
        );
        let mut changes: Vec<(f64, Point)> = settings.into_iter().map(change).collect();
        // Of those at one time, the last holds.
        changes.reverse();
        changes.dedup_by_key(|(t, _)| *t);
        changes.reverse();
        Ok(Self { field, changes })
    }

    pub(super) fn at(&self, t: f64) -> Point {
        let after = self.changes.partition_point(|(time, _)| *time <= t + 1e-9);
        after
            .checked_sub(1)
            .map_or(Err(UNKNOWN), |last| self.changes[last].1)
    }
}
