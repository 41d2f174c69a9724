//! Settings that stand beside a table's samples, as an oscilloscope writes them.

use std::collections::HashSet;
use std::ops::Range;

use csv::StringRecord;

use super::cells::is_blank;
use super::header::Header;
use super::headings::unit_of;
use super::rows::{cell, is_value};

const MOST_SETTINGS: usize = 100;

/// Gives the columns that hold settings, and names the channels that they describe.
pub(super) fn settings(data: &[StringRecord], header: &mut Header) -> Vec<usize> {
    let mut columns = Vec::new();
    let mut has_time = false;
    let mut column = 0;
    while column + 1 < header.headings.len() {
        let Some(block) = block(data, header, column) else {
            column += 1;
            continue;
        };
        let setting = |key: &str| {
            Some(cell(
                data.iter().find(|row| cell(row, column) == key)?,
                column + 1,
            ))
        };
        let time = column + 3;
        let value = column + 4;
        if setting("Sample Interval").is_some() && header.is_named.get(value) == Some(&false) {
            let name = setting("Source").map_or(header.headings[value].0.clone(), str::to_owned);
            header.headings[value] = (
                name,
                setting("Vertical Units").and_then(|unit| unit_of("", unit)),
            );
            header.headings[time] = (
                "time".to_owned(),
                unit_of("", setting("Horizontal Units").unwrap_or("s")),
            );
            // Each channel has its own copy of the times.
            columns.extend(std::mem::replace(&mut has_time, true).then_some(time));
        }
        column = block.end;
        columns.extend(block);
    }
    columns
}

/// A column of labels that all differ, with their values in the next one or two columns.
fn block(data: &[StringRecord], header: &Header, labels: usize) -> Option<Range<usize>> {
    let is_empty = |column: usize| data.iter().all(|row| cell(row, column).is_empty());
    let is_word = |text: &str| !is_blank(text) && !is_value(text);
    let stands_apart = || {
        !header.is_named[labels]
            || (labels > 0 && !header.is_named[labels - 1] && is_empty(labels - 1))
    };
    if !is_word(cell(data.first()?, labels)) || !stands_apart() {
        return None;
    }
    let mut seen = HashSet::new();
    let mut count = 0;
    for label in data
        .iter()
        .map(|row| cell(row, labels))
        .filter(|label| !label.is_empty())
    {
        count += 1;
        (is_word(label) && seen.insert(label) && count <= MOST_SETTINGS).then_some(())?;
    }
    let goes_with = |column: usize| {
        data.iter()
            .all(|row| cell(row, column).is_empty() || !cell(row, labels).is_empty())
    };
    let holds_words = |column: usize| data.iter().all(|row| !is_value(cell(row, column)));
    // Where every row has a label, only an empty column shows that they are not the rows' own.
    let is_parted =
        count < data.len() || (labels > 0 && is_empty(labels - 1)) || is_empty(labels + 2);
    let is_all = labels == 0 && header.headings.len() <= 3;
    let has_units = header.is_named.get(labels + 2) == Some(&false)
        && goes_with(labels + 2)
        && holds_words(labels + 2);
    (goes_with(labels + 1) && is_parted && !is_all)
        .then_some(labels..labels + 2 + usize::from(has_units))
}
