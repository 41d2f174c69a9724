//! Structs that each hold one channel with its own times, as `--layout native` writes them.

use super::elements::{Array, text};
use crate::group::Track;
use crate::long::flag;
use crate::reader::Reader;
use crate::text::headings::unit_of;

/// A struct of one channel: `time` and `value`, and perhaps its `name`, `unit` and `quality`.
pub(super) fn signal(name: &str, fields: &[(String, Array)], reader: &Reader<'_>) -> Option<Track> {
    let field = |names: &[&str]| {
        fields
            .iter()
            .find(|(key, _)| names.contains(&key.to_lowercase().as_str()))
            .map(|(_, array)| array)
    };
    let (Array::Numbers(_, times), Array::Numbers(_, values)) =
        (field(&["time", "t"])?, field(&["value", "values", "data"])?)
    else {
        return None;
    };
    let vectors = fields.iter().filter(|(key, array)| {
        key != "utc" && matches!(array, Array::Numbers(_, numbers) if numbers.len() > 1)
    });
    if times.len() != values.len() || times.is_empty() || vectors.count() > 2 {
        return None;
    }
    let name = field(&["name"])
        .and_then(text)
        .filter(|name| !name.is_empty())
        .unwrap_or(name);
    let unit = field(&["unit", "units"])
        .and_then(text)
        .and_then(|unit| unit_of(name, unit));
    let qualities = if let Some(Array::Cells(cells)) = field(&["quality"]) {
        &cells[..]
    } else {
        &[]
    };
    let quality = |row: usize| qualities.get(row).and_then(text).unwrap_or_default();
    let rows: Vec<usize> = (0..times.len())
        .filter(|row| quality(*row) != "gap")
        .collect();
    let time = |(index, row): (usize, &usize)| {
        reader
            .options
            .rate
            .map_or(times[*row], |rate| index as f64 / rate)
    };
    let good = rows
        .iter()
        .map(|row| {
            if flag(quality(*row)).is_some() {
                f64::NAN
            } else {
                values[*row]
            }
        })
        .collect();
    let mut track = Track::new(
        name.to_owned(),
        unit,
        rows.iter().enumerate().map(time).collect(),
        good,
    );
    track.flagged = rows
        .iter()
        .enumerate()
        .filter_map(|(at, row)| Some((at, values[*row], flag(quality(*row))?)))
        .collect();
    (!rows.is_empty()).then_some(track)
}
