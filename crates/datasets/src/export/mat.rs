//! Any table as a compressed Level 5 MAT-file, after MathWorks' "MAT-File Format".

use std::io::{self, Write};

use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::TableLayout;
use super::job::{Job, Names, OpenRun};
use super::layout::Native;
use super::table::{Cell, Kind, Table};
use crate::DatasetError;
use crate::error::InFile;

/// The format's limit for one variable, which here is also the limit for all that is held in memory.
const MOST_BYTES: usize = (1 << 31) - (1 << 20);
const KEYWORDS: &str = "break case catch classdef continue else elseif end for function global if otherwise parfor persistent return spmd switch try while";

/// A column's numbers, or its texts as the arrays of a cell array.
#[derive(Default, Clone)]
struct Column {
    is_text: bool,
    count: usize,
    bytes: Vec<u8>,
}

impl Column {
    /// Gives the bytes that it took.
    fn push(&mut self, cell: Cell<'_>) -> usize {
        let before = self.bytes.len();
        self.count += 1;
        self.bytes.extend(match cell {
            Cell::Text(words) => text("", words),
            Cell::Empty => f64::NAN.to_le_bytes().into(),
            Cell::Number(number) => number.to_le_bytes().into(),
            Cell::Utc(micros) => (micros as f64 / 1e6).to_le_bytes().into(),
            Cell::Flag(flag) => f64::from(flag).to_le_bytes().into(),
        });
        self.bytes.len() - before
    }

    fn array(&self, name: &str) -> Vec<u8> {
        if self.is_text {
            array(1, [self.count, 1], name, &self.bytes)
        } else {
            array(6, [self.count, 1], name, &element(9, &self.bytes))
        }
    }
}

pub(super) fn write(
    job: &Job<'_>,
    run: &OpenRun,
    table: &dyn Table,
    layout: TableLayout,
) -> Result<(), DatasetError> {
    let file_name = format!("{}.mat", run.stem());
    let fields = table.fields();
    let path = job.staging.shown(&file_name);
    job.staging.create(&file_name, |file| {
        let header = header(run);
        file.write_all(header.as_bytes()).in_file(&path)?;
        let mut put = |variable: Vec<u8>| {
            job.go_on()
                .and_then(|()| compressed(&variable, file).in_file(&path))
        };
        let mut names = Names::default();
        ["about", "units", "names"]
            .into_iter()
            .chain(KEYWORDS.split(' '))
            .for_each(|taken| drop(names.distinct(taken)));
        let mut variable = |name: &str| names.variable(name);

        // The native layout's rows come channel by channel, and each channel becomes a struct.
        let by_channel = (layout == TableLayout::Native).then_some(Native::CHANNEL);
        let mut units = Vec::new();
        let kept = |name: &str| {
            by_channel.is_none() || ["time", "value", "quality", "utc"].contains(&name)
        };
        let empty: Vec<Column> = fields
            .iter()
            .map(|field| Column {
                is_text: field.kind == Kind::Text,
                ..Column::default()
            })
            .collect();
        let mut parts: Vec<(String, Vec<Column>)> = Vec::new();
        let mut size: usize = 0;
        table.rows(&mut |row| {
            let channel = if let Some(Cell::Text(channel)) = by_channel.map(|column| row[column]) {
                channel
            } else {
                ""
            };
            if parts.last().is_none_or(|(last, _)| last != channel) {
                parts.push((channel.to_owned(), empty.clone()));
                units.push(if let Some(Cell::Text(unit)) = row.get(Native::UNIT) {
                    (*unit).to_owned()
                } else {
                    String::new()
                });
            }
            let columns = parts
                .last_mut()
                .into_iter()
                .flat_map(|(_, columns)| columns)
                .zip(row)
                .zip(&fields);
            size += columns
                .filter(|(_, field)| kept(&field.name))
                .map(|((column, cell), _)| column.push(*cell))
                .sum::<usize>();
            if size < MOST_BYTES {
                Ok(())
            } else {
                Err(DatasetError::Unfit(
                    run.run.id,
                    "passes a MAT-file's 2 GB; choose a lower --rate, or --format parquet",
                ))
            }
        })?;

        if by_channel.is_some() {
            for ((channel, columns), unit) in parts.into_iter().zip(&units) {
                let series = fields
                    .iter()
                    .zip(columns)
                    .filter(|(field, _)| kept(&field.name));
                let series = series.map(|(field, column)| (field.name.clone(), column.array("")));
                let labels = [("name", channel.as_str()), ("unit", unit.as_str())]
                    .map(|(key, words)| (key.to_owned(), text("", words)));
                put(structure(
                    &variable(&channel),
                    labels.into_iter().chain(series),
                ))?;
            }
        } else {
            let variables: Vec<String> = fields.iter().map(|field| variable(&field.name)).collect();
            for (name, column) in variables
                .iter()
                .zip(parts.pop().map_or(empty, |(_, columns)| columns))
            {
                put(column.array(name))?;
            }
            let described = || variables.iter().cloned().zip(&fields);
            put(structure(
                "units",
                described().map(|(name, field)| (name, text("", &field.unit))),
            ))?;
            put(structure(
                "names",
                described().map(|(name, field)| (name, text("", &field.name))),
            ))?;
        }
        put(about(run))
    })
}

fn about(run: &OpenRun) -> Vec<u8> {
    structure(
        "about",
        run.about()
            .into_iter()
            .map(|(key, value)| (key.to_owned(), text("", &value))),
    )
}

fn header(run: &OpenRun) -> String {
    let kind = if run.run.simulated {
        "simulated data"
    } else {
        "data"
    };
    format!(
        "{:116}\0\0\0\0\0\0\0\0\0\x01IM",
        format!(
            "MATLAB 5.0 MAT-file, {kind} of run {} from flowloop",
            run.run.id
        )
    )
}

fn compressed(variable: &[u8], file: &mut impl Write) -> io::Result<()> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(3));
    encoder.write_all(variable)?;
    let packed = encoder.finish()?;
    file.write_all(&[15, packed.len() as u32].map(u32::to_le_bytes).concat())?;
    file.write_all(&packed)
}

fn element(kind: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [
        &kind.to_le_bytes(),
        &(data.len() as u32).to_le_bytes(),
        data,
    ]
    .concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn array(class: u32, shape: [usize; 2], name: &str, content: &[u8]) -> Vec<u8> {
    let flags = [class, 0].map(u32::to_le_bytes).concat();
    let shape = shape.map(|length| (length as u32).to_le_bytes()).concat();
    element(
        14,
        &[
            &element(6, &flags),
            &element(5, &shape),
            &element(1, name.as_bytes()),
            content,
        ]
        .concat(),
    )
}

fn text(name: &str, words: &str) -> Vec<u8> {
    // Readers disagree on how long a character beyond 16 bits is.
    let units: Vec<u8> = words
        .chars()
        .flat_map(|c| u16::try_from(u32::from(c)).unwrap_or(0xFFFD).to_le_bytes())
        .collect();
    array(
        4,
        [usize::from(!units.is_empty()), units.len() / 2],
        name,
        &element(17, &units),
    )
}

fn structure(name: &str, fields: impl Iterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    const NAME_WIDTH: usize = 64;
    let (keys, values): (Vec<String>, Vec<Vec<u8>>) = fields.unzip();
    let keys: String = keys
        .iter()
        .map(|key| format!("{key:\0<NAME_WIDTH$}"))
        .collect();
    // The width must be in the short form, with its size in its tag.
    let width = [4 << 16 | 5, NAME_WIDTH as u32]
        .map(u32::to_le_bytes)
        .concat();
    array(
        2,
        [1, 1],
        name,
        &[width, element(1, keys.as_bytes()), values.concat()].concat(),
    )
}
