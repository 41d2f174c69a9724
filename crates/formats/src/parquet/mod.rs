//! Parquet files, a column at a time.

mod columns;

use std::fs::File;
use std::path::Path;

use columns::cells;
use labfile::Problem;
use parquet::basic::LogicalType;
use parquet::errors::{ParquetError, Result as Read};
use parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::Value;

use crate::ReadOptions;
use crate::frame::{Cells, Field, Frame};
use crate::group::Group;
use crate::guard::guarded;
use crate::reader::{MOST_UNPACKED, Reader};
use crate::text::cells::Notation;
use crate::text::headings::{heading, unit_of};

/// Gives the columns of each row group to `take`, as they are in the file.
pub fn each_row_group<E: From<Problem>>(
    path: &Path,
    mut take: impl FnMut(&[Field]) -> Result<(), E>,
) -> Result<(), E> {
    let options = ReadOptions::default();
    let file = open(&Reader::new(path, &options))?;
    for index in 0..file.num_row_groups() {
        take(&row_group(&file, index, &mut Reader::new(path, &options))?)?;
    }
    Ok(())
}

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Group, Problem> {
    let file = open(reader)?;
    let mut frame = Frame::default();
    for index in 0..file.metadata().num_row_groups() {
        let part = row_group(&file, index, reader)?;
        if frame.fields.is_empty() {
            frame.fields = part;
        } else {
            let same = frame.fields.len() == part.len()
                && frame
                    .fields
                    .iter_mut()
                    .zip(part)
                    .all(|(field, more)| field.cells.append(more.cells));
            same.then_some(()).ok_or_else(|| {
                reader.problem(format!(
                    "row group {} has other kinds of column than the first",
                    index + 1
                ))
            })?;
        }
    }
    if frame.rows() == 0 {
        return Err(reader.problem("it holds no rows"));
    }
    // Only pandas' own notes tell its durations from whole numbers.
    for column in notes(&file, "pandas")["columns"]
        .as_array()
        .into_iter()
        .flatten()
    {
        let unit = column["numpy_type"]
            .as_str()
            .and_then(|kind| kind.strip_prefix("timedelta64"));
        if let Some((field, unit)) = frame
            .fields
            .iter_mut()
            .find(|field| column["field_name"] == field.name)
            .zip(unit)
        {
            field.unit = unit_of("", unit);
        }
    }
    let texts = frame.fields.iter().filter_map(|field| {
        if let Cells::Texts(texts) = &field.cells {
            Some(texts)
        } else {
            None
        }
    });
    frame.notation = reader
        .options
        .decimal
        .map_or_else(|| Notation::of(texts.flatten(), false), Notation::given);
    let mut group = frame.into_group(reader)?;
    group.simulated |= notes(&file, "flowloop")["simulated"] == "true";
    Ok(group)
}

fn notes(file: &SerializedFileReader<File>, key: &str) -> Value {
    let pairs = file
        .metadata()
        .file_metadata()
        .key_value_metadata()
        .into_iter()
        .flatten();
    pairs
        .filter(|pair| pair.key == key)
        .find_map(|pair| serde_json::from_str(pair.value.as_ref()?).ok())
        .unwrap_or_default()
}

fn whole<T>(reader: &Reader<'_>, work: impl FnOnce() -> Read<T>) -> Result<T, Problem> {
    let outcome = guarded(work)
        .unwrap_or_else(|| Err(ParquetError::General("its encoding makes no sense".into())));
    outcome.map_err(|error| {
        reader.problem(format!("the Parquet file is cut off or damaged ({error})"))
    })
}

pub(super) fn open(reader: &Reader<'_>) -> Result<SerializedFileReader<File>, Problem> {
    let file = reader.file()?;
    whole(reader, || SerializedFileReader::new(file))
}

/// The plain columns of one row group.
pub(super) fn row_group(
    file: &SerializedFileReader<File>,
    index: usize,
    reader: &mut Reader<'_>,
) -> Result<Vec<Field>, Problem> {
    let group = whole(reader, || file.get_row_group(index))?;
    let rows = usize::try_from(group.metadata().num_rows()).unwrap_or(usize::MAX);
    let columns = group.metadata().columns();
    reader.allow_columns(columns.len())?;
    reader.allow(rows.saturating_mul(columns.len()))?;
    let mut fields = Vec::new();
    for (index, chunk) in columns.iter().enumerate() {
        if chunk
            .uncompressed_size()
            .max(chunk.compressed_size())
            .cast_unsigned()
            > MOST_UNPACKED
        {
            return Err(reader.too_large_unpacked());
        }
        let column = chunk.column_descr();
        let name = column.path().string();
        match whole(reader, || {
            if column.max_rep_level() > 0 {
                Ok(None)
            } else {
                cells(group.get_column_reader(index)?, column, rows)
            }
        })? {
            Some(cells) => {
                let (name, unit) = heading(&name);
                let is_clock = matches!(column.logical_type_ref(), Some(LogicalType::Time(_)));
                fields.push(Field {
                    name,
                    unit: if is_clock { unit_of("", "s") } else { unit },
                    cells,
                });
            }
            None => reader.note(format!(
                "column {name} holds lists or binary data, and was left out"
            )),
        }
    }
    Ok(fields)
}
