//! NI's TDMS files. Each group is a run, unless the groups are waveforms that were taken together.

mod layout;
mod scaling;
mod segments;

use chrono::DateTime;
use labfile::Problem;
use segments::{Object, Property};

use crate::frame::{Cells, Field, Frame};
use crate::group::{Group, Track, evenly};
use crate::reader::Reader;
use crate::text::headings::{heading, logged_unit};
use crate::time::{holds_stamps, is_time, later};

/// A channel's properties, then its group's, then the file's.
struct Properties<'a>(Vec<&'a Object>);

impl Properties<'_> {
    fn get(&self, name: &str) -> Option<&Property> {
        self.0.iter().find_map(|object| object.properties.get(name))
    }

    fn number(&self, name: &str) -> Option<f64> {
        if let Property::Number(number) = self.get(name)? {
            Some(*number)
        } else {
            None
        }
    }

    fn text(&self, name: &str) -> Option<&str> {
        if let Property::Text(text) = self.get(name)? {
            Some(text)
        } else {
            None
        }
    }
}

/// The names in `/'group'/'channel'`, in which a quote is doubled.
fn names(path: &str) -> Vec<String> {
    let mut names = Vec::<String>::new();
    let mut chars = path.chars().peekable();
    let mut inside = false;
    while let Some(c) = chars.next() {
        match (c, inside) {
            ('\'', false) => {
                names.push(String::new());
                inside = true;
            }
            ('\'', true) if chars.next_if_eq(&'\'').is_none() => inside = false,
            (_, true) => names.last_mut().into_iter().for_each(|name| name.push(c)),
            _ => {}
        }
    }
    names
}

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let mut objects = segments::objects(&reader.bytes()?, reader)?;
    let paths: Vec<Vec<String>> = objects.iter().map(|object| names(&object.path)).collect();
    let mut cells: Vec<Option<Cells>> = objects
        .iter_mut()
        .map(|object| object.cells.take())
        .collect();
    let mut order: Vec<&str> = Vec::new();
    for group in paths
        .iter()
        .filter(|path| path.len() == 2)
        .map(|path| path[0].as_str())
    {
        order.extend((!order.contains(&group)).then_some(group));
    }
    reader.check_part("group", order.iter().copied())?;
    order.retain(|name| reader.wants(name));

    let mut groups = Vec::new();
    let mut untimed = Vec::new();
    for name in order {
        let above = [1, 0].map(|depth| {
            paths
                .iter()
                .position(|path| path.len() == depth && path.iter().all(|part| part == name))
        });
        let mut channels = Vec::new();
        for id in (0..paths.len()).filter(|id| paths[*id].len() == 2 && paths[*id][0] == name) {
            let properties = Properties(
                [id].into_iter()
                    .chain(above.into_iter().flatten())
                    .map(|id| &objects[id])
                    .collect(),
            );
            match cells[id].take().filter(|cells| !cells.is_empty()) {
                _ if objects[id].unread => reader.note(format!(
                    "{} is of a kind that cannot be read, and was left out",
                    objects[id].path
                )),
                Some(cells) => channels.push((
                    field(&paths[id][1], cells, &properties, reader)?,
                    properties,
                )),
                None => reader.note(format!("{} has no samples", objects[id].path)),
            }
        }
        groups.push(group(name, channels, &mut untimed, reader)?);
    }
    groups.retain(|group| !group.tracks.is_empty());
    for frame in untimed {
        if groups.is_empty() {
            return Err(frame.no_time(reader));
        }
        let names: Vec<&str> = frame
            .fields
            .iter()
            .map(|field| field.name.as_str())
            .collect();
        reader.note(format!(
            "{}: left out for want of times, which --rate gives: {}",
            frame.name,
            names.join(", ")
        ));
    }
    Ok(Group::joined_where_together(groups))
}

fn field(
    name: &str,
    mut cells: Cells,
    properties: &Properties<'_>,
    reader: &Reader<'_>,
) -> Result<Field, Problem> {
    let (name, own_unit) = heading(name);
    let unit = properties
        .text("unit_string")
        .or(properties.text("NI_UnitDescription"))
        .and_then(logged_unit)
        .or(own_unit);
    if let Cells::Numbers(values) = &mut cells
        && let Err(scale) = scaling::apply(values, properties)
        && !reader.options.skip.contains(&name)
    {
        let problem = reader.problem(format!(
            "{name} needs a scale of the kind \"{scale}\", which is not supported"
        ));
        return Err(problem.help("save it scaled, or leave it out with --skip"));
    }
    Ok(Field { name, unit, cells })
}

/// A channel is timed by a time channel of its length, or else by its own waveform properties.
fn group(
    name: &str,
    channels: Vec<(Field, Properties<'_>)>,
    untimed: &mut Vec<Frame>,
    reader: &mut Reader<'_>,
) -> Result<Group, Problem> {
    let asked = reader.options.time.as_ref();
    let gives_times = |field: &Field| {
        asked.map_or(
            is_time(&field.name, field.unit.as_ref()) || holds_stamps(field),
            |time| *time == field.name,
        )
    };
    let timed: Vec<usize> = channels
        .iter()
        .filter(|(field, _)| gives_times(field))
        .map(|(field, _)| field.cells.len())
        .collect();
    let mut tracks = Vec::new();
    let mut frames = Vec::<Frame>::new();
    for (field, properties) in channels {
        let count = field.cells.len();
        let step = properties.number("wf_increment").filter(|step| *step > 0.0);
        match (field.cells, step.filter(|_| !timed.contains(&count))) {
            (Cells::Numbers(values), Some(step)) => {
                let start = if let Some(Property::Instant(start)) = properties.get("wf_start_time")
                {
                    *start
                } else {
                    None
                };
                let offset = properties.number("wf_start_offset").unwrap_or(0.0);
                let start =
                    start.and_then(|start| later(DateTime::from_timestamp_nanos(start), offset));
                tracks.push((
                    start,
                    Track::new(
                        field.name,
                        field.unit,
                        evenly(count, reader.options.rate.unwrap_or(step.recip())),
                        values,
                    ),
                ));
            }
            (cells, _) => match frames.iter_mut().find(|frame| frame.rows() == count) {
                Some(frame) => frame.fields.push(Field { cells, ..field }),
                None => frames.push(Frame {
                    name: name.to_owned(),
                    fields: vec![Field { cells, ..field }],
                    ..Frame::default()
                }),
            },
        }
    }
    for frame in frames {
        if frame.is_timed(reader) {
            let part = frame.into_group(reader)?;
            tracks.extend(part.tracks.into_iter().map(|track| (part.started, track)));
        } else {
            untimed.push(frame);
        }
    }
    Ok(Group::aligned(name.to_owned(), tracks))
}
