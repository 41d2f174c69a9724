//! Judges a database against what really happened.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use plan::TAIL;
use rig::{ChannelId, FaultKind, Measured, Rig};
use rusqlite::{Connection, Params, Row};

use super::Broken;
use super::history::{History, Tampering, overlap};

/// Seconds for which an output may be wrong in a completed run. A loop's next write ends so short a change unseen.
const GLITCH: f64 = 0.6;

struct Run {
    id: i64,
    campaign: i64,
    /// On the virtual rig's clock.
    during: Range<f64>,
    is_completed: bool,
}

pub(super) struct Record<'a> {
    pub(super) rig: &'a Rig,
    pub(super) history: &'a History,
    /// For each campaign, the virtual rig's time at its start.
    pub(super) epochs: &'a BTreeMap<i64, f64>,
    /// How many points each plan has, by its name.
    pub(super) points: &'a BTreeMap<String, usize>,
}

fn rows<T>(database: &Connection, sql: &str, values: impl Params) -> Vec<T>
where
    T: for<'r> TryFrom<&'r Row<'r>, Error = rusqlite::Error>,
{
    let mut statement = database.prepare_cached(sql).unwrap();
    statement
        .query_map(values, |row| T::try_from(row))
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

/// The first stretch of `during` that is longer than `allowed` and that none of `covered` reaches.
fn uncovered(during: Range<f64>, mut covered: Vec<(f64, f64)>, allowed: f64) -> Option<Range<f64>> {
    covered.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut reached = during.start;
    for (start, end) in covered
        .into_iter()
        .filter(|(start, _)| *start < during.end)
        .chain([(during.end, during.end)])
    {
        if start - reached > allowed {
            return Some(reached..start);
        }
        reached = reached.max(end);
    }
    None
}

impl Record<'_> {
    /// Gives how many runs were completed, and how many there were.
    pub(super) fn check(&self, path: &Path) -> Result<[usize; 2], Broken> {
        let database = Connection::open(path).unwrap();
        let sql = "SELECT runs.id, campaign_id, runs.status = 'completed', coalesce(duration, 0),
                unixepoch(runs.started_utc, 'subsec') - unixepoch(campaigns.started_utc, 'subsec')
            FROM runs JOIN campaigns ON campaigns.id = campaign_id";
        let run = |(id, campaign, is_completed, duration, start): (i64, i64, bool, f64, f64)| {
            let start = self.epochs[&campaign] + start;
            Run {
                id,
                campaign,
                during: start..start + duration,
                is_completed,
            }
        };
        let runs: Vec<Run> = rows(&database, sql, []).into_iter().map(run).collect();
        for run in &runs {
            let checked = self
                .check_outputs(&database, run)
                .and_then(|()| self.check_channels(&database, run));
            checked.map_err(|Broken(what)| {
                Broken(format!(
                    "run {} from {:.2} s: {what}",
                    run.id, run.during.start
                ))
            })?;
        }
        self.check_points(&database)?;
        Ok([
            runs.iter().filter(|run| run.is_completed).count(),
            runs.len(),
        ])
    }

    fn check_outputs(&self, database: &Connection, run: &Run) -> Result<(), Broken> {
        // Each plan ends with a record. The run may last seconds more, while a slow device is asked for its outputs.
        let (end,): (f64,) = rows(
            database,
            "SELECT coalesce(max(t_end), 0.0) FROM windows WHERE run_id = ?",
            [run.id],
        )[0];
        let steps = run.during.start..run.during.start + end;
        for Tampering {
            output,
            value,
            during,
            ..
        } in self.history.tamperings.iter().filter(|_| run.is_completed)
        {
            // A value that a fault has left is right from the moment that the daemon sets the same.
            let sql = "SELECT t + coalesce(unixepoch(runs.started_utc, 'subsec') - unixepoch(campaigns.started_utc, 'subsec'), 0)
                FROM commands JOIN campaigns ON campaigns.id = commands.campaign_id LEFT JOIN runs ON runs.id = run_id
                WHERE campaigns.id = ? AND output = ? AND abs(value - ?) < 0.01";
            let name = &self.rig.outputs[*output].name;
            let set = rows(database, sql, (run.campaign, name, value))
                .into_iter()
                .map(|(t,): (f64,)| self.epochs[&run.campaign] + t);
            let wrong = during.start
                ..set
                    .filter(|t| *t >= during.start)
                    .fold(during.end, f64::min);
            if overlap(&wrong, &steps) > GLITCH {
                return Err(Broken(format!(
                    "it is completed, though {name} was wrong during {wrong:.2?}"
                )));
            }
        }
        Ok(())
    }

    fn check_channels(&self, database: &Connection, run: &Run) -> Result<(), Broken> {
        for (index, channel) in self.rig.layout.channels.entries() {
            let sql = "SELECT id FROM channels WHERE run_id = ? AND name = ?";
            let (id,): (i64,) = rows(database, sql, (run.id, &channel.name))[0];
            let mut covered: Vec<(f64, f64)> = rows(
                database,
                "SELECT t_start, t_end FROM gaps WHERE channel_id = ?",
                [id],
            );
            let length = run.during.end - run.during.start - TAIL;
            let missing = if channel.measured == Measured::Sound {
                covered.extend(rows::<(f64, f64)>(
                    database,
                    "SELECT t, t + count / rate FROM chunks WHERE channel_id = ?",
                    [id],
                ));
                let windows: Vec<(f64, f64)> = rows(
                    database,
                    "SELECT t_start, t_end FROM windows WHERE run_id = ?",
                    [run.id],
                );
                windows.iter().find_map(|(start, end)| {
                    uncovered(*start..end.min(length), covered.clone(), 0.02)
                })
            } else {
                let sql =
                    "SELECT t, iif(quality = 0, value, NULL) FROM readings WHERE channel_id = ?";
                let readings: Vec<(f64, Option<f64>)> = rows(database, sql, [id]);
                for (t, value) in readings
                    .iter()
                    .filter_map(|(t, value)| Some((run.during.start + t, (*value)?)))
                {
                    self.check_sample(index, t, value)?;
                }
                covered.extend(readings.iter().map(|(t, _)| (*t, *t)));
                // A poll that is late by less than a period has lost no sample.
                uncovered(
                    0.0..length,
                    covered,
                    2.0 / self.rig.rate(index).unwrap() + 0.05,
                )
            };
            if let Some(missing) = missing {
                return Err(Broken(format!(
                    "{} has no sample and no gap during {missing:.2?} of it",
                    channel.name
                )));
            }
        }
        Ok(())
    }

    fn check_sample(&self, index: ChannelId, t: f64, value: f64) -> Result<(), Broken> {
        let channel = &self.rig.layout.channels[index];
        let around = t - 0.3..t + 0.3;
        match (&channel.formula, channel.name.as_str()) {
            // It is the flow over its density and the pipe's area.
            (Some(formula), "speed") => {
                return self.check_sample(
                    formula.channels().next().unwrap(),
                    t,
                    value * 1240.0 * 45.604e-4,
                );
            }
            // A mean and a total are judged by what their interlocks do.
            (Some(_), _) => return Ok(()),
            (None, _) => {}
        }
        let sources = channel.difference.map_or(vec![index], Vec::from);
        let device = self.rig.sensors[sources[0]].as_ref().unwrap().device;
        // No program can tell these from the truth.
        let is_misled = self
            .history
            .faults
            .iter()
            .filter(|fault| overlap(&fault.during, &around) > 0.0)
            .any(|fault| match fault.kind {
                FaultKind::Frozen => fault.device == device,
                FaultKind::Reads(forced, _) => sources.contains(&forced),
                _ => false,
            });
        let truths: Option<Vec<[f64; 2]>> = sources
            .iter()
            .map(|source| self.history.truth(*source, &around))
            .collect();
        let [low, high] = match truths.as_deref() {
            Some([own]) if !is_misled => *own,
            Some([first, second]) if !is_misled => [first[0] - second[1], first[1] - second[0]],
            _ => return Ok(()),
        };
        // Several times the virtual sensors' offset and noise.
        let slack = match channel.measured {
            Measured::Pressure => 5e3,
            Measured::Temperature => 1.5,
            _ => 0.15,
        };
        if (low - slack..=high + slack).contains(&value) {
            return Ok(());
        }
        Err(Broken(format!(
            "{} is stored as {value:.2} and good at {t:.2} s, but was {low:.2} to {high:.2}",
            channel.name
        )))
    }

    /// No point completes twice, and a completed job has every point that nobody skipped.
    fn check_points(&self, database: &Connection) -> Result<(), Broken> {
        for (plan, count) in self.points {
            let states: Vec<(String,)> =
                rows(database, "SELECT state FROM jobs WHERE name = ?", [plan]);
            for point in 1..=*count as i64 {
                let sql = "SELECT total(runs.status = 'completed'), total(was_skipped) FROM runs
                    JOIN campaigns ON campaigns.id = campaign_id WHERE name = ?1 AND point = ?2";
                let (completed, skipped): (f64, f64) = rows(database, sql, (plan, point))[0];
                if completed > 1.0
                    || (completed + skipped == 0.0
                        && states.iter().any(|(state,)| state == "completed"))
                {
                    return Err(Broken(format!(
                        "point {point} of {plan} was completed {completed} times; its job is {states:?}"
                    )));
                }
            }
        }
        Ok(())
    }
}
