//! Tables with a row per sample and a column that names its channel, as historians and `--layout native` write.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use labfile::{Problem, suggest};
use records::Quality;

use crate::frame::{Cells, Frame, windows};
use crate::group::{Group, Track};
use crate::naming::means;
use crate::reader::Reader;
use crate::text::{headings, unguarded};
use crate::time::{self, Axis, Found};

const TAGS: &str = "channel tag sensor signal tagname varname";
/// These may also be a column of remarks beside several channels.
const OTHER_TAGS: &str =
    "variable name parameter point pointname item field sensorid sensorname channelname signalname";
const VALUES: &str = "value varvalue val reading wert messwert";

pub(crate) struct Columns {
    channel: usize,
    /// With several, each tag has a channel for each.
    values: Vec<usize>,
    unit: Option<usize>,
    quality: Option<usize>,
    /// WinCC's, in which 1 is good.
    validity: Option<usize>,
    window: Option<usize>,
    is_exported: bool,
    /// Each channel's samples so far.
    counts: HashMap<String, usize>,
}

/// The flag that a quality's name stands for. A gap has no sample to flag, and 192 is OPC's code for good.
pub(crate) fn flag(quality: &str) -> Option<Quality> {
    let is_good = quality
        .get(..4)
        .is_some_and(|start| start.eq_ignore_ascii_case("good"));
    let plain = is_good
        || ["", "ok", "gap", "192"]
            .iter()
            .any(|name| quality.eq_ignore_ascii_case(name));
    (!plain).then(|| quality.parse().unwrap_or(Quality::Fault))
}

fn text(frame: &Frame, column: Option<usize>, row: usize) -> Cow<'_, str> {
    match column.map(|column| &frame.fields[column].cells) {
        Some(Cells::Texts(texts)) => unguarded(&texts[row]).into(),
        Some(cells) => cells.show(row).into(),
        None => "".into(),
    }
}

impl Columns {
    /// `None` for a table with a channel in each column.
    pub(crate) fn of(
        frame: &Frame,
        found: Option<Found>,
        reader: &mut Reader<'_>,
    ) -> Result<Option<Self>, Problem> {
        let is_time = |index: usize| {
            found.is_some_and(|found| found.uses(index)) || time::holds_stamps(&frame.fields[index])
        };
        let all = || (0..frame.fields.len()).filter(|index| !is_time(*index));
        let is_text = |index: &usize| matches!(frame.fields[*index].cells, Cells::Texts(_));
        let with_name = |names: &'static str| {
            let plain = |index: &usize| {
                frame.fields[*index]
                    .name
                    .to_lowercase()
                    .replace(|c: char| !c.is_alphanumeric(), "")
            };
            names
                .split(' ')
                .flat_map(move |name| all().filter(move |index| plain(index) == name))
        };
        let given = |option: &str, name: &String| given(frame, all(), option, name, reader);
        let tag = reader
            .options
            .tag
            .as_ref()
            .map(|name| given("--tag", name))
            .transpose()?;
        let asked = reader
            .options
            .value
            .as_ref()
            .map(|name| given("--value", name))
            .transpose()?;
        let value = asked.or_else(|| with_name(VALUES).next());
        let takes_turns =
            |index: &usize| found.is_some_and(|found| takes_turns(frame, found.time, *index));
        let channel = tag
            .or_else(|| with_name(TAGS).find(is_text).filter(|_| value.is_some()))
            .or_else(|| {
                with_name(OTHER_TAGS)
                    .find(is_text)
                    .filter(|_| value.is_some() && all().filter(|all| !is_text(all)).count() < 2)
            })
            .or_else(|| {
                with_name(TAGS)
                    .chain(with_name(OTHER_TAGS))
                    .chain(all().filter(is_text))
                    .find(takes_turns)
            });
        let Some(channel) = channel else {
            let no_tag = || {
                reader
                    .problem("--value needs the column that names the channels")
                    .help("add --tag COLUMN")
            };
            return if asked.is_some() {
                Err(no_tag())
            } else {
                Ok(None)
            };
        };
        let has_good_code = |index: &usize| matches!(&frame.fields[*index].cells, Cells::Numbers(codes) if codes.contains(&192.0));
        let quality = with_name("quality").find(|index| is_text(index) || has_good_code(index));
        let unit = with_name("unit units").find(is_text);
        let window = with_name("window").next();
        let validity = with_name("validity").find(|index| !is_text(index));
        let described = [Some(channel), unit, quality, validity, window];
        let is_numbers = |index: &usize| {
            !described.contains(&Some(*index))
                && frame.numbers(&frame.fields[*index], reader).is_ok()
        };
        let values: Vec<usize> =
            value.map_or_else(|| all().filter(is_numbers).collect(), |value| vec![value]);
        if values.is_empty() {
            return Err(reader
                .problem("it has a row per sample, and no column of numbers")
                .help("name one with --value"));
        }
        let is_exported = quality.is_some() && frame.fields.iter().any(|field| field.name == "utc");
        for index in all().filter(|index| !values.contains(index)) {
            let name = &frame.fields[index].name;
            reader.other_columns.push(name.clone());
            if !is_exported && !described.contains(&Some(index)) {
                reader.note(format!(
                    "the table has a row per sample, and its column {name} was left out"
                ));
            }
        }
        Ok(Some(Self {
            channel,
            values,
            unit,
            quality,
            validity,
            window,
            is_exported,
            counts: HashMap::new(),
        }))
    }

    pub(crate) fn group(
        &mut self,
        frame: &Frame,
        found: Option<Found>,
        axis: &mut Axis,
        reader: &mut Reader<'_>,
    ) -> Result<Group, Problem> {
        let line = match (&found, reader.options.rate) {
            (_, Some(_)) => None,
            (Some(found), None) => Some(axis.read(frame, found, reader)?),
            (None, None) => return Err(frame.no_time(reader)),
        };
        let (seconds, started) = line.map_or((vec![0.0; frame.rows()], None), |line| {
            (line.seconds, line.start)
        });
        let (mut order, mut channels): (HashMap<Cow<'_, str>, usize>, Vec<Vec<usize>>) =
            Default::default();
        for row in (0..frame.rows()).filter(|row| text(frame, self.quality, *row) != "gap") {
            let index = *order
                .entry(text(frame, Some(self.channel), row))
                .or_insert(channels.len());
            channels.resize(channels.len().max(index + 1), Vec::new());
            channels[index].push(row);
        }
        reader.allow_columns(channels.len().saturating_mul(self.values.len()))?;
        let remarks = frame.timed_remarks(|row| seconds[row]);
        // An exported run's times count from its start, which is a little before its first sample.
        let mut group = Group {
            name: frame.name.clone(),
            started,
            remarks,
            starts_at_zero: self.is_exported,
            ..Group::default()
        };
        group.simulated = self.is_exported
            && frame.fields.iter().any(|field| {
                field.name == "simulated"
                    && frame
                        .numbers(field, reader)
                        .is_ok_and(|marks| marks.contains(&1.0))
            });
        for mut rows in channels {
            rows.sort_by(|a, b| seconds[*a].total_cmp(&seconds[*b]));
            let tag = text(frame, Some(self.channel), rows[0]);
            if tag.starts_with("$RT_") {
                reader.note(format!(
                    "the rows of {tag} are the logger's own marks, and were left out"
                ));
                continue;
            }
            for column in self.values.clone() {
                group.tracks.push(self.track(
                    frame,
                    &tag,
                    column,
                    rows.clone(),
                    &seconds,
                    reader,
                )?);
            }
        }
        if self.window.is_some() && reader.options.rate.is_none() {
            let mut rows: Vec<usize> = (0..frame.rows()).collect();
            rows.sort_by(|a, b| seconds[*a].total_cmp(&seconds[*b]));
            rows.dedup_by_key(|row| text(frame, self.window, *row));
            group.windows = windows(
                rows.into_iter()
                    .map(|row| (seconds[row], text(frame, self.window, row).into()))
                    .collect(),
            );
        }
        Ok(group)
    }

    /// `rows` are the tag's, in the order of their times.
    fn track(
        &mut self,
        frame: &Frame,
        tag: &str,
        column: usize,
        mut rows: Vec<usize>,
        seconds: &[f64],
        reader: &mut Reader<'_>,
    ) -> Result<Track, Problem> {
        let field = &frame.fields[column];
        let unit = text(frame, self.unit, rows[0]);
        let name = if self.values.len() == 1 {
            tag.to_owned()
        } else {
            format!("{tag} {}", field.name)
        };
        if let Some(row) = rows
            .iter()
            .find(|row| text(frame, self.unit, **row) != unit)
        {
            return Err(frame.problem(
                reader,
                *row,
                format!("the unit of {name} is no longer \"{unit}\""),
            ));
        }
        let count = rows.len();
        let is_repeat = |a: usize, b: usize| {
            seconds[a] == seconds[b] && field.cells.show(a) == field.cells.show(b)
        };
        rows.dedup_by(|a, b| reader.options.rate.is_none() && is_repeat(*a, *b));
        if rows.len() < count {
            reader.note(
                "rows that repeat both the time and the value of a channel were left out"
                    .to_owned(),
            );
        }
        let before = self.counts.entry(name.clone()).or_default();
        let times: std::sync::Arc<[f64]> = match reader.options.rate {
            Some(rate) => (*before..*before + rows.len())
                .map(|sample| sample as f64 / rate)
                .collect(),
            None => rows.iter().map(|row| seconds[*row]).collect(),
        };
        *before += rows.len();
        if let Some(second) = times.windows(2).position(|pair| pair[0] == pair[1]) {
            let problem = frame.problem(
                reader,
                rows[second + 1],
                format!("{name} has two samples at this time"),
            );
            return Err(problem.help(time::ADVICE));
        }
        let quality = |row: usize| match self.validity {
            Some(column) => (text(frame, Some(column), row) != "1").then_some(Quality::Fault),
            None => flag(&text(frame, self.quality, row)),
        };
        let unit = headings::unit_of(&name, &unit).or(field.unit.clone());
        let mut track = Track::new(name, unit, times, Vec::new());
        let sample =
            |(at, row): (usize, &usize)| match (frame.number(field, *row, reader), quality(*row)) {
                (number, Some(quality)) => {
                    track
                        .flagged
                        .push((at, number.unwrap_or(f64::NAN), quality));
                    Ok(f64::NAN)
                }
                (number, None) => number,
            };
        track.values = rows.iter().enumerate().map(sample).collect();
        Ok(track)
    }
}

/// The column that an option names.
fn given(
    frame: &Frame,
    mut columns: impl Iterator<Item = usize>,
    option: &str,
    name: &str,
    reader: &Reader<'_>,
) -> Result<usize, Problem> {
    columns
        .find(|index| means(name, &frame.fields[*index].name))
        .ok_or_else(|| {
            let names = frame.fields.iter().map(|field| field.name.as_str());
            reader
                .problem(format!("it has no column \"{name}\" for {option}"))
                .help(suggest(name, names))
        })
}

/// Whether most rows share their time with others, and a column with few labels tells those rows apart.
fn takes_turns(frame: &Frame, time: usize, labels: usize) -> bool {
    let rows = frame.rows().min(2000);
    let cells = |column: usize| (0..rows).map(move |row| text(frame, Some(column), row));
    let times: HashSet<_> = cells(time).collect();
    let names: HashSet<_> = cells(labels).collect();
    let pairs: HashSet<_> = cells(time).zip(cells(labels)).collect();
    3 * times.len() <= 2 * rows
        && pairs.len() == rows
        && 2 * names.len() <= rows
        && !names.contains("")
}
