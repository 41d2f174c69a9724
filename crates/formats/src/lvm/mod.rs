//! LabVIEW's text measurement files: a header, and then segments that each have a header and rows.

mod channels;

use channels::Channel;
use labfile::Problem;

use crate::group::{Group, Track, evenly};
use crate::reader::Reader;
use crate::text::cells::Notation;

pub(super) const MARK: &str = "LabVIEW Measurement";
const END: &str = "***End_of_Header***";

/// A line's number and cells.
type Row<'a> = (usize, Vec<&'a str>);

#[derive(Default)]
struct Segment<'a> {
    header: Vec<Row<'a>>,
    names: Vec<&'a str>,
    rows: Vec<Row<'a>>,
}

pub(super) fn read(text: &str, reader: &mut Reader<'_>) -> Result<Group, Problem> {
    let separator = if text.lines().any(|line| line.starts_with("Separator,")) {
        ','
    } else {
        '\t'
    };
    reader.allow(4 * text.lines().count() + text.matches(separator).count())?;
    let (file, mut segments) = segments(text, separator, reader)?;
    if let Some(segment) = segments.last_mut()
        && !text.ends_with('\n')
    {
        let width = segment
            .names
            .iter()
            .filter(|name| !["", "Comment"].contains(name))
            .count();
        if let Some((line, _)) = segment.rows.pop_if(|(_, cells)| cells.len() < width) {
            reader.cut_off(reader.problem("the last row is cut off").at_line(line))?;
        }
    }
    let decimal = value(&file, "Decimal_Separator", 1).and_then(|mark| mark.chars().next());
    let cells = segments
        .iter()
        .flat_map(|segment| &segment.rows)
        .flat_map(|(_, cells)| cells.iter().copied());
    let notation = match reader.options.decimal.or(decimal) {
        Some(decimal) => Notation {
            decimal: Some(decimal),
            ..Notation::default()
        },
        None => Notation::of(cells, false),
    };
    let mut channels = Vec::new();
    let mut comments = Vec::new();
    for segment in &segments {
        reader.allow_columns(channels.len() + segment.names.len())?;
        segment.add_to(&mut channels, &mut comments, notation, reader)?;
    }
    let rate = reader.options.rate;
    let zero = channels
        .iter()
        .filter_map(|channel| channel.times.first().copied())
        .fold(f64::INFINITY, f64::min);
    let started = channels.iter().find_map(|channel| channel.start);
    let finish = |Channel {
                      mut track, times, ..
                  }: Channel| {
        track.times = rate.map_or_else(
            || times.iter().map(|t| t - zero).collect(),
            |rate| evenly(times.len(), rate),
        );
        track
    };
    let mut tracks: Vec<Track> = channels.into_iter().map(finish).collect();
    if let Some(first) = tracks.first()
        && !comments.is_empty()
    {
        let mut track = Track::new("Comment".to_owned(), None, first.times.clone(), Vec::new());
        track.values = Err(reader.problem("column Comment holds text"));
        track.remarks = Some(comments);
        tracks.push(track);
    }
    Ok(Group {
        tracks,
        started,
        ..Group::default()
    })
}

/// The file's own header, and its segments.
fn segments<'a>(
    text: &'a str,
    separator: char,
    reader: &Reader<'_>,
) -> Result<(Vec<Row<'a>>, Vec<Segment<'a>>), Problem> {
    let mut special = false;
    let mut is_special = |first: &str| {
        let was = special;
        special = (special || first == "***Start_Special***") && first != "***End_Special***";
        was || special
    };
    let all = (1..).zip(text.lines()).map(|(number, line)| {
        (
            number,
            line.split(separator).map(str::trim).collect::<Vec<_>>(),
        )
    });
    let mut rows = all
        .filter(|(_, cells)| !is_special(cells[0]) && cells.iter().any(|cell| !cell.is_empty()))
        .peekable();
    let file: Vec<Row<'_>> = rows
        .by_ref()
        .take_while(|(_, cells)| cells[0] != END)
        .collect();
    let mut segments: Vec<Segment<'_>> = Vec::new();
    let is_data = |(_, cells): &Row<'_>| {
        !cells[0].starts_with(|c: char| c.is_alphabetic() || c == '*')
            || ["NaN", "Inf"].contains(&cells[0])
    };
    while let Some((line, _)) = rows.peek().cloned() {
        let header: Vec<Row<'_>> =
            std::iter::from_fn(|| rows.next_if(|row| row.1[0] != "X_Value" && !is_data(row)))
                .collect();
        let names = match (rows.next_if(|row| row.1[0] == "X_Value"), segments.last()) {
            (Some((_, names)), _) => names,
            (None, Some(last)) if header.last().is_some_and(|(_, cells)| cells[0] == END) => {
                last.names.clone()
            }
            _ => {
                return Err(reader
                    .problem("this is neither a row of numbers nor a whole header; the file is cut off or damaged")
                    .at_line(line));
            }
        };
        segments.push(Segment {
            header,
            names,
            rows: std::iter::from_fn(|| rows.next_if(is_data)).collect(),
        });
    }
    if segments.is_empty() {
        Err(reader.problem("the LabVIEW file ends in its header"))
    } else {
        Ok((file, segments))
    }
}

fn value<'a>(header: &[Row<'a>], key: &str, column: usize) -> Option<&'a str> {
    header
        .iter()
        .find(|(_, cells)| cells[0] == key)?
        .1
        .get(column)
        .copied()
        .filter(|cell| !cell.is_empty())
}
