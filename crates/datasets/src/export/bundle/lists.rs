//! The bundle's small tables: runs, results, channels, windows, gaps, events, commands and the dictionary.

use super::headline::Extra;
use records::LogEntry;
use serde_json::{Value, json};
use store::Run;

use super::columns::{
    CHANNELS, COMMANDS, CONDITIONS, CORRECTIONS, DICTIONARY, EVENTS, GAPS, NOTEBOOK, RESULTS, RUNS,
    SENSORS, WINDOWS, fields,
};
use super::headline;
use super::method::{Sensor, rig_name};
use super::package::Described;
use super::readme::distinct;
use super::record::{CampaignRecord, RunRecord};
use crate::DatasetError;
use crate::export::csv;
use crate::export::job::{Job, Names, OpenRun, iso};
use crate::export::table::Kind::{Number, Text};
use crate::export::table::{Cell, Field, Table, TakeRow, simulated_field};

/// A longer list in a result, such as a spectrum, is left to the run's record.
const LONGEST_LIST: usize = 64;

/// Rows are JSON lists, whose members suit their columns.
struct List {
    fields: Vec<Field>,
    rows: Vec<Value>,
}

impl Table for List {
    fn fields(&self) -> Vec<Field> {
        self.fields.clone()
    }

    fn rows(&self, take: TakeRow<'_>) -> Result<(), DatasetError> {
        fn cell(value: &Value) -> Cell<'_> {
            value
                .as_str()
                .map(Cell::Text)
                .or(value.as_bool().map(Cell::Flag))
                .unwrap_or(Cell::number(value.as_f64()))
        }
        self.rows.iter().try_for_each(|row| {
            take(
                &row.as_array()
                    .into_iter()
                    .flatten()
                    .map(cell)
                    .collect::<Vec<_>>(),
            )
        })
    }
}

/// Every row ends with whether it is simulated.
#[derive(Default)]
pub(super) struct Lists {
    runs: Vec<Run>,
    rigs: Vec<Option<String>>,
    sensors: Vec<Value>,
    results: Vec<Value>,
    channels: Vec<Value>,
    windows: Vec<Value>,
    gaps: Vec<Value>,
    events: Vec<Value>,
    commands: Vec<Value>,
    conditions: Vec<Value>,
    corrections: Vec<Value>,
    notebook: Vec<Value>,
}

/// Each single value in a result, with its path.
fn flatten<'a>(path: String, value: &'a Value, into: &mut Vec<(String, &'a Value)>) {
    let below = |key: &str| {
        if path.is_empty() {
            key.to_owned()
        } else {
            format!("{path}.{key}")
        }
    };
    match value {
        Value::Object(members) => members
            .iter()
            .for_each(|(key, value)| flatten(below(key), value, into)),
        Value::Array(members) if members.len() > LONGEST_LIST => {}
        Value::Array(members) => (1..)
            .zip(members)
            .for_each(|(number, value): (u32, _)| flatten(below(&number.to_string()), value, into)),
        _ => into.push((path, value)),
    }
}

impl Lists {
    pub(super) fn add_campaign(&mut self, record: &CampaignRecord) {
        self.add_log(
            (record.campaign.id, None, record.simulated),
            &record.campaign.started_utc,
            &record.events,
            &record.commands,
        );
    }

    fn add_log(
        &mut self,
        (campaign, run, simulated): (i64, Option<i64>, bool),
        started: &str,
        events: &[LogEntry],
        commands: &[(f64, String, f64)],
    ) {
        let start = chrono::DateTime::parse_from_rfc3339(started)
            .ok()
            .map(|start| start.timestamp_micros());
        let utc = |t: f64| {
            start
                .and_then(|start| start.checked_add((t * 1e6).round() as i64))
                .map(iso)
        };
        self.events.extend(events.iter().map(|event| {
            json!([
                campaign,
                run,
                event.t,
                utc(event.t),
                event.kind,
                event.text,
                simulated
            ])
        }));
        self.commands
            .extend(commands.iter().map(|(t, output, value)| {
                json!([campaign, run, t, utc(*t), output, value, simulated])
            }));
    }

    pub(super) fn add_run(&mut self, open: &OpenRun, record: &RunRecord) {
        let run = &open.run;
        let id = open.run.id;
        let simulated = open.run.simulated;
        self.runs.push(run.clone());
        self.rigs.push(rig_name(open).map(str::to_owned));
        self.add_log(
            (run.campaign, Some(id), simulated),
            &run.started_utc,
            &record.events,
            &record.commands,
        );
        self.windows.extend(
            open.windows
                .iter()
                .map(|window| json!([id, window.name, window.start_s, window.end_s, simulated])),
        );
        for (channel, own) in open.channels.iter().zip(&record.channels) {
            let info = &channel.info;
            let position = open.site(channel).and_then(|site| site.position);
            let certificate = &info.calibration["certificate"];
            let tare = &info.calibration["tare"];
            self.channels.push(json!([
                id,
                info.name,
                open.describe(channel),
                info.unit,
                info.rate_hz,
                position,
                certificate,
                tare,
                simulated
            ]));
            let Sensor {
                model,
                instrument,
                range: [low, high],
                uncertainty,
                uncertainty_share,
            } = Sensor::of(open, channel);
            let name = &info.name;
            let unit = &info.unit;
            self.sensors.push(json!([
                id,
                name,
                model,
                instrument,
                unit,
                low,
                high,
                uncertainty,
                uncertainty_share,
                simulated
            ]));
            self.gaps.extend(
                own.gaps.iter().map(|gap| {
                    json!([id, info.name, gap.start_s, gap.end_s, gap.cause, simulated])
                }),
            );
        }
        for (number, (_, result)) in (1..).zip(run.current_results()) {
            let mut values = Vec::new();
            flatten(String::new(), result, &mut values);
            let row = |(key, value): (String, &Value)| {
                let text = value
                    .as_str()
                    .map(str::to_owned)
                    .or(value.as_bool().map(|flag| flag.to_string()));
                json!([
                    id,
                    number,
                    result["kind"],
                    key,
                    value.as_f64(),
                    text,
                    simulated
                ])
            };
            self.results.extend(
                values
                    .into_iter()
                    .filter(|(key, _)| !["kind", "simulated", "current"].contains(&key.as_str()))
                    .map(row),
            );
        }
    }

    pub(super) fn add_history(
        &mut self,
        RunRecord {
            run,
            corrected_setup,
            files,
            ..
        }: &RunRecord,
    ) {
        for (own, setup) in run.corrections.iter().zip(corrected_setup) {
            let folder = setup
                .first()
                .and_then(|(_, file)| Some(file.rsplit_once('/')?.0));
            self.corrections.push(json!([
                run.id,
                own.utc,
                own.author,
                own.why,
                own.changes.join("; "),
                folder,
                own.undone_utc,
                run.simulated
            ]));
        }
        let mut files = files.iter();
        for entry in &run.notebook {
            let file = if entry.kind == store::NoteKind::File {
                files.next()
            } else {
                None
            };
            self.notebook.push(json!([
                run.id,
                entry.utc,
                entry.author,
                entry.kind,
                entry.text,
                file,
                run.simulated
            ]));
        }
    }

    pub(super) fn add_conditions(
        &mut self,
        job: &Job<'_>,
        open: &OpenRun,
    ) -> Result<(), DatasetError> {
        if open.rig.sites.is_empty() {
            return Ok(());
        }
        let recording = evaluation::Recording::of_run(job.database.path(), open.run.id);
        for window in &open.windows {
            let found = recording
                .as_ref()
                .map_err(ToString::to_string)
                .and_then(|recording| {
                    recording
                        .conditions(&(window.start_s..window.end_s.min(recording.duration)))
                        .map_err(|error| error.to_string())
                });
            let own = found.unwrap_or_else(|reason| results::Conditions {
                reason: Some(reason),
                ..Default::default()
            });
            self.conditions.push(json!([
                open.run.id,
                window.name,
                own.liquid_mass_flow_kg_per_s,
                own.oil_mass_flow_kg_per_s,
                own.gas_mass_flow_kg_per_s,
                own.liquid_m_per_s,
                own.oil_m_per_s,
                own.gas_m_per_s,
                own.inclination_deg,
                own.pressure_pa,
                own.temperature_k,
                own.leak_open,
                own.reason,
                open.run.simulated
            ]));
        }
        job.go_on()
    }

    /// A row for each run, with a column for each parameter and for each headline result.
    fn runs(&self) -> List {
        let extras: Vec<Vec<Extra>> = self.runs.iter().map(headline::of).collect();
        let mut columns: Vec<&Extra> = Vec::new();
        for extra in extras.iter().flatten() {
            if !columns.iter().any(|known| known.column == extra.column) {
                columns.push(extra);
            }
        }
        let value = |run: usize, key: &String| {
            let own = extras[run].iter().find(|extra| extra.column == *key);
            own.map_or(&Value::Null, |extra| &extra.value)
        };
        let mut fields = fields(RUNS);
        let mut names = Names::default();
        let mut rows: Vec<Vec<Value>> = Vec::new();
        for run in &self.runs {
            rows.push(facts(run));
        }
        let units: Vec<Vec<(String, String)>> =
            self.runs.iter().map(headline::parameter_units).collect();
        let units_of = |name: &str| -> Vec<&str> {
            units
                .iter()
                .map(|unit| {
                    unit.iter()
                        .find(|unit| unit.0 == name)
                        .map_or("", |unit| unit.1.as_str())
                })
                .collect()
        };
        for Extra {
            column: key,
            result,
            ..
        } in &columns
        {
            let (unit, meaning) = match result {
                Some((unit, meaning)) => (unit.as_str(), *meaning),
                None => {
                    let name = key.strip_prefix("parameter.").unwrap_or(key);
                    let all = distinct(units_of(name).into_iter().filter(|unit| !unit.is_empty()));
                    let unit = if all.len() == 1 { all[0] } else { "" };
                    (unit, "The plan's parameter, in SI if it is a quantity")
                }
            };
            let is_number =
                (0..rows.len()).all(|run| value(run, key).is_number() || value(run, key).is_null());
            let field = Field::new(
                &names.distinct(key.trim()),
                unit,
                if is_number { Number } else { Text },
                meaning,
            );
            fields.push(Field {
                is_bare: true,
                ..field
            });
            rows.iter_mut()
                .enumerate()
                .for_each(|(run, row)| row.push(value(run, key).clone()));
        }
        fields.push(simulated_field());
        rows.iter_mut()
            .zip(&self.runs)
            .for_each(|(row, run)| row.push(run.simulated.into()));
        fields.push(Field::new(
            "rig",
            "",
            Text,
            "The name of the rig; empty if the rig is not described",
        ));
        rows.iter_mut()
            .zip(&self.rigs)
            .for_each(|(row, rig)| row.push(json!(rig)));
        for (key, name) in columns
            .iter()
            .filter_map(|extra| Some((&extra.column, extra.column.strip_prefix("parameter.")?)))
        {
            let meaning =
                "The unit of that parameter; 1 is a share, and a plain number or a word has none";
            fields.push(Field::new(
                &names.distinct(&format!("{}.unit", key.trim())),
                "",
                Text,
                meaning,
            ));
            rows.iter_mut()
                .zip(units_of(name))
                .for_each(|(row, unit)| row.push(unit.into()));
        }
        List {
            fields,
            rows: rows.into_iter().map(Value::Array).collect(),
        }
    }

    /// Writes them all, and a dictionary that also covers the `others`.
    pub(super) fn write(
        self,
        job: &Job<'_>,
        others: &[Described],
    ) -> Result<Vec<Described>, DatasetError> {
        let mut lists = vec![("runs", self.runs())];
        for (name, columns, rows) in [
            ("results", RESULTS, self.results),
            ("channels", CHANNELS, self.channels),
            ("sensors", SENSORS, self.sensors),
            ("windows", WINDOWS, self.windows),
            ("gaps", GAPS, self.gaps),
            ("events", EVENTS, self.events),
            ("commands", COMMANDS, self.commands),
            ("conditions", CONDITIONS, self.conditions),
            ("corrections", CORRECTIONS, self.corrections),
            ("notebook", NOTEBOOK, self.notebook),
        ] {
            lists.push((
                name,
                List {
                    fields: fields(columns)
                        .into_iter()
                        .chain([simulated_field()])
                        .collect(),
                    rows,
                },
            ));
        }
        let write = |(name, list): (&str, List)| {
            let file = format!("{name}.csv");
            csv::write(job, &list, &file).map(|()| Described {
                file,
                fields: list.fields,
            })
        };
        let mut written: Vec<Described> = lists.into_iter().map(write).collect::<Result<_, _>>()?;
        let mut seen = std::collections::HashSet::new();
        let entries = others
            .iter()
            .chain(&written)
            .flat_map(Described::entries)
            .filter(|entry| seen.insert(entry.clone()));
        let dictionary = List {
            fields: fields(DICTIONARY),
            rows: entries.map(|entry| json!(entry)).collect(),
        };
        written.push(write(("dictionary", dictionary))?);
        Ok(written)
    }
}

/// The cells of the columns that every run has.
fn facts(run: &Run) -> Vec<Value> {
    let row = json!([
        run.id,
        run.campaign,
        run.plan,
        run.point,
        run.repeat,
        run.status,
        run.reason,
        run.started_utc,
        run.duration_s,
        run.label,
        run.warnings.join("; ")
    ]);
    row.as_array().cloned().unwrap_or_default()
}
