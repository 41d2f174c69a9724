//! imc's `.raw` and `.dat` files (FAMOS format 2), alone or as a measurement's folder.

mod header;
mod keys;

use chrono::{DateTime, Utc};
use header::{Component, Field, Header};
use labfile::Problem;
use physics::{Dimension, Unit};

use crate::group::{Group, Track, evenly};
use crate::reader::Reader;
use crate::recognition::imc_files;
use crate::text::headings::logged_unit;
use crate::time::later;

type Started = (Option<DateTime<Utc>>, Track);

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let mut groups = Vec::new();
    for path in imc_files(reader.path)? {
        let stem = path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let bytes = Reader::new(&path, reader.options).bytes()?;
        let tracks = file(&bytes, &stem, reader).map_err(|mut problem| {
            problem.file = path;
            problem
        })?;
        groups.push(Group::aligned(stem, tracks));
    }
    let mut groups = Group::joined_where_together(groups);
    reader.check_part("group", groups.iter().map(|group| group.name.as_str()))?;
    groups.retain(|group| reader.wants(&group.name));
    Ok(groups)
}

fn file(bytes: &[u8], stem: &str, reader: &mut Reader<'_>) -> Result<Vec<Started>, Problem> {
    let mut header = Header::default();
    for key in keys::keys(bytes, reader)? {
        header.take(&key).ok_or_else(|| {
            reader.problem(format!(
                "the key {} at byte {} is damaged",
                String::from_utf8_lossy(key.name),
                key.at
            ))
        })?;
    }
    if header.has_events {
        reader.note(format!(
            "{stem} has a list of events, whose own times are not read; they are put end to end"
        ));
    }
    if header.unclosed {
        reader.cut_off(reader.problem("the logger did not close the file, so it is cut off"))?;
    }
    reader.allow_columns(
        header
            .fields
            .iter()
            .map(|field| field.names.len().max(1))
            .sum::<usize>()
            .max(header.buffers.len()),
    )?;
    let mut tracks = Vec::new();
    for field in &header.fields {
        let unnamed = [(stem.to_owned(), 0)];
        let names = if field.names.is_empty() {
            &unnamed[..]
        } else {
            &field.names
        };
        let Some((start, whole)) = track(&header, field, &names[0].0, reader)? else {
            continue;
        };
        for (name, bit) in names {
            reader.allow(whole.times.len())?;
            let mut track = Track {
                name: if name.is_empty() { stem } else { name }.to_owned(),
                ..whole.clone()
            };
            if *bit > 0 {
                track
                    .values
                    .iter_mut()
                    .flatten()
                    .for_each(|word| *word = (*word as i64 >> (bit - 1) & 1) as f64);
            }
            tracks.push((start, track));
        }
    }
    Ok(tracks)
}

/// `None`, with a note, for a field that is no series of numbers against time.
fn track(
    header: &Header<'_>,
    field: &Field,
    name: &str,
    reader: &mut Reader<'_>,
) -> Result<Option<Started>, Problem> {
    let component = |index: usize| {
        field
            .components
            .iter()
            .find(|component| component.index == index)
    };
    let incomplete = reader.problem(format!(
        "the samples of {name} are missing, so the file is cut off or damaged"
    ));
    let y = component(1)
        .filter(|y| y.packing.is_some())
        .ok_or_else(|| incomplete.clone())?;
    let x = component(2);
    let unit = x.map_or(&y.x_unit, |x| &x.unit);
    let second = if unit.is_empty() {
        Some(1.0)
    } else {
        unit.parse::<Unit>()
            .ok()
            .filter(|unit| unit.dimension() == Dimension::TIME)
            .map(|unit| unit.scale())
    };
    let is_plain = field.kind <= 3
        && field.components.iter().all(|component| {
            component
                .packing
                .is_some_and(|packing| packing.number.is_some())
        });
    let Some(second) = second.filter(|_| is_plain) else {
        reader.note(format!(
            "{name} is not plain numbers against time, and was left out"
        ));
        return Ok(None);
    };
    let mut events = |component| events(header, component, reader, &incomplete);
    let ys = events(y)?;
    let xs = x.map(&mut events).transpose()?;

    // Each event's times, in seconds from the first event's trigger.
    let mut times = Vec::new();
    let late = ys[0].0.late;
    for (index, (buffer, values)) in ys.iter().enumerate() {
        let own: Vec<f64> = match &xs {
            Some(xs) => xs
                .get(index)
                .map(|(_, x)| x.clone())
                .filter(|x| x.len() == values.len())
                .ok_or_else(|| incomplete.clone())?,
            None => (0..values.len()).map(|row| row as f64 * y.step).collect(),
        };
        let first = |buffer: &header::Buffer| {
            if xs.is_some() {
                0.0
            } else {
                y.first.unwrap_or(buffer.first)
            }
        };
        let shift = (first(buffer) - first(&ys[0].0)) * second + (buffer.late - late);
        times.extend(own.iter().map(|x| x * second + shift));
    }
    let zero = times.first().copied().unwrap_or(0.0);
    let lead = zero
        + if xs.is_some() {
            0.0
        } else {
            y.first.unwrap_or(ys[0].0.first) * second
        };
    let start = y
        .trigger
        .and_then(|trigger| later(reader.local(trigger)?, late + lead));
    let times = reader.options.rate.map_or_else(
        || times.iter().map(|t| t - zero).collect(),
        |rate| evenly(times.len(), rate),
    );
    Ok(Some((
        start,
        Track::new(
            name.to_owned(),
            logged_unit(&y.unit),
            times,
            ys.into_iter().flat_map(|(_, values)| values).collect(),
        ),
    )))
}

/// Each of a component's buffers, with its values.
fn events(
    header: &Header<'_>,
    component: &Component,
    reader: &mut Reader<'_>,
    incomplete: &Problem,
) -> Result<Vec<(header::Buffer, Vec<f64>)>, Problem> {
    let (packing, number) = component
        .packing
        .and_then(|packing| Some((packing, packing.number?)))
        .ok_or_else(|| incomplete.clone())?;
    let mut events = Vec::new();
    for buffer in header
        .buffers
        .iter()
        .filter(|buffer| buffer.reference == packing.buffer)
    {
        let mut values = header
            .samples(buffer, &packing, number)
            .ok_or_else(|| incomplete.clone())?;
        reader.allow(values.len())?;
        component.line.iter().for_each(|[factor, offset]| {
            values
                .iter_mut()
                .for_each(|value| *value = *value * factor + offset)
        });
        events.push((*buffer, values));
    }
    if events.is_empty() {
        Err(incomplete.clone())
    } else {
        Ok(events)
    }
}
