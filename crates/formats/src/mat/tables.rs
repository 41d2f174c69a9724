//! Sorts a MAT-file's vectors, matrices and structs into tables.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use csv::StringRecord;
use labfile::Problem;

use super::elements::{Array, text};
use super::signal::signal;
use crate::frame::{Cells, Field, Frame};
use crate::group::{Group, Track};
use crate::reader::Reader;
use crate::text::headings::unit_of;
use crate::time::is_time;

/// A matrix with more columns than this, and than it has rows, has a channel in each row.
const WIDEST: usize = 256;

/// The names of a sample rate and of the time between samples, in lower case and with no `_`.
const RATES: &str = "fs sr sf rate srate fsamp fsample samprate samplerate samplingrate sampfreq samplefreq samplingfreq \
    samplefrequency samplingfrequency";
const PERIODS: &str =
    "ts dt tinterval sampletime sampleperiod samplingperiod sampleinterval samplinginterval";

#[derive(Default)]
pub(super) struct Tables {
    frames: Vec<Frame>,
    /// Structs that each hold one channel with its own times.
    signals: Vec<Track>,
    /// Scalars that give a rate: the name, and the rate in Hz.
    rates: Vec<(String, f64)>,
    /// The texts in the structs `units`, `names` and `about`, as in `units.P1`.
    texts: HashMap<String, String>,
    left_out: Vec<String>,
    columns: usize,
}

impl Tables {
    /// Takes in the file's variables, or the fields of the struct that `scope` names.
    pub(super) fn gather(
        &mut self,
        scope: &str,
        arrays: Vec<(String, Array)>,
        reader: &mut Reader<'_>,
    ) -> Result<(), Problem> {
        for (own, array) in arrays {
            let name = format!("{scope}{own}");
            let asked = reader.options.time.as_ref();
            let times = asked.map_or(is_time(&own, None), |time| *time == name);
            let wanted = !scope.is_empty() || reader.wants(&name);
            match array {
                Array::Structs(elements)
                    if ["units", "names", "about"].contains(&name.as_str()) =>
                {
                    let texts = elements.iter().flatten().filter_map(|(key, array)| {
                        Some((format!("{name}.{key}"), text(array)?.to_owned()))
                    });
                    self.texts.extend(texts);
                }
                Array::Numbers(_, numbers) if numbers.len() == 1 => {
                    let plain = own.to_lowercase().replace('_', "");
                    let is_among = |names: &str| names.split(' ').any(|known| known == plain);
                    match () {
                        () if is_among(RATES) => self.rates.push((name, numbers[0])),
                        () if is_among(PERIODS) => self.rates.push((name, numbers[0].recip())),
                        () => self
                            .left_out
                            .extend(wanted.then(|| format!("{name} ({})", numbers[0]))),
                    }
                }
                _ if !wanted && !times => {}
                Array::Numbers(_, numbers) if numbers.is_empty() => {
                    self.left_out.push(format!("{name} (empty)"))
                }
                Array::Numbers(shape, numbers) => {
                    self.matrix(scope, name, &shape, numbers, times, reader)?
                }
                Array::Cells(cells)
                    if cells.len() > 1 && cells.iter().all(|cell| text(cell).is_some()) =>
                {
                    self.add(
                        scope,
                        &name,
                        name.clone(),
                        Cells::Texts(cells.iter().filter_map(text).collect()),
                        times,
                    )
                }
                Array::Cells(cells) => {
                    reader.allow_columns(cells.len())?;
                    self.gather(
                        &format!("{name}_"),
                        (1..).map(|n: usize| n.to_string()).zip(cells).collect(),
                        reader,
                    )?
                }
                Array::Structs(mut elements) if elements.len() == 1 => {
                    match signal(&name, &elements[0], reader) {
                        Some(track) => self.signals.push(track),
                        None => self.gather(&format!("{name}."), elements.remove(0), reader)?,
                    }
                }
                Array::Structs(elements) => {
                    reader.allow_columns(elements.len())?;
                    for (number, fields) in (1..).zip(elements) {
                        self.gather(&format!("{name}_{number}."), fields, reader)?;
                    }
                }
                Array::Chars(rows) if rows.len() > 1 => self.add(
                    scope,
                    &name,
                    name.clone(),
                    Cells::Texts(StringRecord::from(rows)),
                    times,
                ),
                Array::Chars(_) => self.left_out.push(format!("{name} (text)")),
                Array::Other(what) => self.left_out.push(format!("{name} ({what})")),
            }
            reader.allow_columns(self.columns + self.signals.len() + self.left_out.len())?;
        }
        Ok(())
    }

    fn matrix(
        &mut self,
        scope: &str,
        name: String,
        shape: &[usize],
        numbers: Vec<f64>,
        times: bool,
        reader: &mut Reader<'_>,
    ) -> Result<(), Problem> {
        match shape
            .iter()
            .copied()
            .filter(|length| *length > 1)
            .collect::<Vec<_>>()[..]
        {
            [_] => self.add(scope, &name, name.clone(), Cells::Numbers(numbers), times),
            [rows, columns] => {
                let across = columns > rows.max(WIDEST);
                if across {
                    reader.note(format!(
                        "{name} is {rows} by {columns}, so its rows are taken as the channels"
                    ));
                }
                let count = if across { rows } else { columns };
                reader.allow_columns(count)?;
                for index in 0..count {
                    let values = match across {
                        true => numbers[index..].iter().copied().step_by(rows).collect(),
                        false => numbers[index * rows..][..rows].to_vec(),
                    };
                    self.add(
                        scope,
                        &name,
                        format!("{name}_{}", index + 1),
                        Cells::Numbers(values),
                        false,
                    );
                }
            }
            _ => self
                .left_out
                .push(format!("{name} (more than two dimensions)")),
        }
        Ok(())
    }

    /// Puts a column in the table of its length.
    fn add(&mut self, scope: &str, variable: &str, name: String, cells: Cells, times: bool) {
        let outermost = |name: &str| name.split_once('.').map(|(outer, _)| outer.to_owned());
        let fits = |frame: &Frame| {
            frame.rows() == cells.len() && outermost(&frame.fields[0].name) == outermost(&name)
        };
        let index = self.frames.iter().position(fits).unwrap_or_else(|| {
            self.frames.push(Frame::default());
            self.frames.len() - 1
        });
        let frame = &mut self.frames[index];
        if frame.name.is_empty() && !times {
            frame.name = outermost(variable).unwrap_or(variable.to_owned());
        }
        // Inside a struct, only a unit can tell the table that `log.t` is its time.
        let unit = if times && !scope.is_empty() {
            unit_of("", "s")
        } else {
            None
        };
        frame.fields.push(Field { name, unit, cells });
        self.columns += 1;
    }

    pub(super) fn into_groups(mut self, reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
        let about = |key: &str| self.texts.get(&format!("about.{key}")).map(String::as_str);
        let started = about("started_utc").and_then(|text| text.parse::<DateTime<Utc>>().ok());
        let simulated = about("simulated") == Some("true");
        let mut groups = Vec::new();
        let mut untimed = Vec::new();
        for mut frame in self
            .frames
            .into_iter()
            .filter(|frame| !frame.name.is_empty())
        {
            // An exported table's `utc` says again what `time` and the start say.
            frame
                .fields
                .retain(|field| field.name != "utc" || about("program").is_none());
            for field in &mut frame.fields {
                let [unit, name] = ["units", "names"]
                    .map(|kind| self.texts.get(&format!("{kind}.{}", field.name)));
                field.unit = unit
                    .and_then(|unit| unit_of(&field.name, unit))
                    .or(field.unit.take());
                field.name = name.unwrap_or(&field.name).clone();
            }
            if !frame.is_timed(reader) {
                untimed.push(frame);
                continue;
            }
            groups.push(frame.into_group(reader)?);
        }
        if !self.signals.is_empty() {
            let earliest = self
                .signals
                .iter()
                .map(|track| track.times[0])
                .fold(f64::INFINITY, f64::min);
            if about("program").is_none() {
                self.signals.iter_mut().for_each(|track| {
                    track.times = track.times.iter().map(|t| t - earliest).collect()
                });
            }
            groups.push(Group {
                name: self.signals[0].name.clone(),
                tracks: self.signals,
                ..Group::default()
            });
        }
        let timed = !groups.is_empty();
        for mut frame in untimed {
            match &self.rates[..] {
                _ if timed => {
                    self.left_out.push(format!(
                        "{} (no time of its length; give --variable and --rate)",
                        frame.name
                    ));
                    continue;
                }
                [(_, rate), others @ ..]
                    if others
                        .iter()
                        .any(|(_, other)| (other / rate - 1.0).abs() > 1e-6) =>
                {
                    let each = self
                        .rates
                        .iter()
                        .map(|(name, rate)| format!("{rate} Hz by {name}"));
                    let problem = reader.problem(format!(
                        "the sample rate could be {}",
                        Vec::from_iter(each).join(", or ")
                    ));
                    return Err(problem.help("give the right one with --rate"));
                }
                [(name, rate), ..] if (1e-6..1e9).contains(rate) => {
                    reader.note(format!(
                        "the rate is taken from {name} as {rate} Hz; --rate overrules that"
                    ));
                    frame.rate = Some(*rate);
                }
                _ => {}
            }
            groups.push(frame.into_group(reader)?);
        }
        if !self.left_out.is_empty() {
            reader.note(format!("left out: {}", self.left_out.join(", ")));
        }
        for group in &mut groups {
            (group.started, group.simulated) = (started.or(group.started), simulated);
        }
        Ok(groups)
    }
}
