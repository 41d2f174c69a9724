//! Tables with a row per sample and a column that names its channel, as historians and `--layout native` write.

use std::collections::HashMap;

use chrono::TimeDelta;
use labfile::Problem;

use super::frame::{Cells, Frame, windows};
use super::group::{Group, Track, evenly};
use super::reader::Reader;
use super::text::{headings, unguarded};
use super::time::{self, Found};
use crate::records::QUALITIES;

pub(super) struct Columns {
    channel: usize,
    value: usize,
    unit: Option<usize>,
    quality: Option<usize>,
    window: Option<usize>,
}

impl Columns {
    pub(super) fn of(frame: &Frame) -> Option<Self> {
        let named = |names: &[&str]| {
            frame.fields.iter().position(|field| names.iter().any(|name| field.name.eq_ignore_ascii_case(name)))
        };
        let words = |names: &[&str]| named(names).filter(|index| matches!(frame.fields[*index].cells, Cells::Texts(_)));
        Some(Self {
            channel: words(&["channel", "tag", "sensor", "signal"])?,
            value: named(&["value"])?,
            unit: words(&["unit", "units"]),
            quality: words(&["quality"]),
            window: words(&["window"]),
        })
    }
}

/// The flag that a quality's name stands for. A gap has no sample to flag.
pub(super) fn flag(quality: &str) -> Option<&'static str> {
    let plain = ["", "good", "ok", "gap"].iter().any(|name| quality.eq_ignore_ascii_case(name));
    (!plain).then(|| QUALITIES.into_iter().find(|known| *known == quality).unwrap_or(QUALITIES[3]))
}

pub(super) fn group(
    frame: &Frame,
    columns: &Columns,
    found: Option<Found>,
    reader: &mut Reader<'_>,
) -> Result<Group, Problem> {
    let text = |column: Option<usize>, row: usize| match column.map(|column| &frame.fields[column].cells) {
        Some(Cells::Texts(texts)) => unguarded(&texts[row]),
        _ => "",
    };
    let values = frame.numbers(&frame.fields[columns.value], reader)?;
    let line = match (&found, reader.options.rate) {
        (_, Some(_)) => None,
        (Some(found), None) => Some(time::read(frame, found, reader)?),
        (None, None) => return Err(frame.no_time(reader)),
    };
    let (seconds, start) = line.map_or((vec![0.0; values.len()], None), |line| (line.seconds, line.start));
    let earliest = seconds.iter().copied().fold(f64::INFINITY, f64::min);
    // An exported run's times count from its start, which is a little before its first sample.
    let exported = columns.quality.is_some() && frame.fields.iter().any(|field| field.name == "utc");
    let zero = if exported { earliest.min(0.0) } else { earliest };

    let (mut order, mut channels): (HashMap<&str, usize>, Vec<Vec<usize>>) = Default::default();
    for row in (0..values.len()).filter(|row| text(columns.quality, *row) != "gap") {
        let index = *order.entry(text(Some(columns.channel), row)).or_insert(channels.len());
        channels.resize(channels.len().max(index + 1), Vec::new());
        channels[index].push(row);
    }
    reader.allow_columns(channels.len())?;
    let mut group = Group { name: frame.name.clone(), ..Group::default() };
    group.started = start.and_then(|start| start.checked_add_signed(TimeDelta::microseconds((zero * 1e6) as i64)));
    group.simulated = exported
        && frame.fields.iter().any(|field| {
            field.name == "simulated" && frame.numbers(field, reader).is_ok_and(|marks| marks.contains(&1.0))
        });
    for mut rows in channels {
        rows.sort_by(|a, b| seconds[*a].total_cmp(&seconds[*b]));
        let (name, unit) = (text(Some(columns.channel), rows[0]), text(columns.unit, rows[0]));
        if let Some(row) = rows.iter().find(|row| text(columns.unit, **row) != unit) {
            return Err(frame.problem(reader, *row, format!("the unit of {name} is no longer \"{unit}\"")));
        }
        let times = match reader.options.rate {
            Some(rate) => evenly(rows.len(), rate),
            None => rows.iter().map(|row| seconds[*row] - zero).collect(),
        };
        if let Some(second) = times.windows(2).position(|pair| pair[0] == pair[1]) {
            let problem = frame.problem(reader, rows[second + 1], format!("{name} has two samples at this time"));
            return Err(problem.help(time::ADVICE));
        }
        let quality = |row: &usize| flag(text(columns.quality, *row));
        let good = rows.iter().map(|row| if quality(row).is_some() { f64::NAN } else { values[*row] }).collect();
        let unit = headings::unit_of(name, unit).or(frame.fields[columns.value].unit.clone());
        let mut track = Track::new(name.to_owned(), unit, times, good);
        track.flagged =
            rows.iter().enumerate().filter_map(|(at, row)| Some((at, values[*row], quality(row)?))).collect();
        group.tracks.push(track);
    }
    if columns.window.is_some() && reader.options.rate.is_none() {
        let mut rows: Vec<usize> = (0..values.len()).collect();
        rows.sort_by(|a, b| seconds[*a].total_cmp(&seconds[*b]));
        rows.dedup_by_key(|row| text(columns.window, *row));
        let changes = rows.into_iter().map(|row| (seconds[row] - zero, text(columns.window, row).to_owned()));
        group.windows = windows(changes.collect(), group.duration());
    }
    let used = [Some(columns.channel), Some(columns.value), columns.unit, columns.quality, columns.window];
    for (index, field) in frame.fields.iter().enumerate() {
        let is_time = found.as_ref().is_some_and(|found| found.uses(index)) || time::holds_stamps(field);
        if !exported && !is_time && !used.contains(&Some(index)) {
            reader.note(format!("the table has a row per sample, and its column {} was left out", field.name));
        }
    }
    Ok(group)
}
