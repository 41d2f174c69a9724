//! Parquet files, a column at a time.

use std::fs::File;

use labfile::Problem;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::{ParquetError, Result as Read};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use serde_json::Value;

use super::frame::{Cells, Field, Frame};
use super::group::Group;
use super::guard::guarded;
use super::reader::{MOST_UNPACKED, Reader};
use super::text::cells::Notation;
use super::text::headings::{heading, unit_of};

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Group, Problem> {
    let (file, mut frame) = (open(reader)?, Frame::default());
    for index in 0..file.metadata().num_row_groups() {
        let part = row_group(&file, index, reader)?;
        if frame.fields.is_empty() {
            frame.fields = part;
        } else {
            let same = frame.fields.len() == part.len()
                && frame.fields.iter_mut().zip(part).all(|(field, more)| field.cells.append(more.cells));
            same.then_some(()).ok_or_else(|| {
                reader.problem(format!("row group {} has other kinds of column than the first", index + 1))
            })?;
        }
    }
    if frame.rows() == 0 {
        return Err(reader.problem("it holds no rows"));
    }
    // Only pandas' own notes tell its durations from whole numbers.
    for column in notes(&file, "pandas")["columns"].as_array().into_iter().flatten() {
        let unit = column["numpy_type"].as_str().and_then(|kind| kind.strip_prefix("timedelta64"));
        if let Some((field, unit)) = frame.fields.iter_mut().find(|field| column["field_name"] == field.name).zip(unit)
        {
            field.unit = unit_of("", unit);
        }
    }
    let texts =
        frame.fields.iter().filter_map(|field| if let Cells::Texts(texts) = &field.cells { Some(texts) } else { None });
    frame.notation = reader.options.decimal.map_or_else(|| Notation::of(texts.flatten(), false), Notation::given);
    let mut group = frame.into_group(reader)?;
    group.simulated |= notes(&file, "flowloop")["simulated"] == "true";
    Ok(group)
}

fn notes(file: &SerializedFileReader<File>, key: &str) -> Value {
    let pairs = file.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    pairs
        .filter(|pair| pair.key == key)
        .find_map(|pair| serde_json::from_str(pair.value.as_ref()?).ok())
        .unwrap_or_default()
}

fn whole<T>(reader: &Reader<'_>, work: impl FnOnce() -> Read<T>) -> Result<T, Problem> {
    let outcome = guarded(work).unwrap_or_else(|| Err(ParquetError::General("its encoding makes no sense".into())));
    outcome.map_err(|error| reader.problem(format!("the Parquet file is cut off or damaged ({error})")))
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
    let (rows, columns) =
        (usize::try_from(group.metadata().num_rows()).unwrap_or(usize::MAX), group.metadata().columns());
    reader.allow_columns(columns.len())?;
    reader.allow(rows.saturating_mul(columns.len()))?;
    let mut fields = Vec::new();
    for (index, chunk) in columns.iter().enumerate() {
        if chunk.uncompressed_size().max(chunk.compressed_size()).cast_unsigned() > MOST_UNPACKED {
            return Err(reader.too_large_unpacked());
        }
        let column = chunk.column_descr();
        let name = column.path().string();
        match whole(reader, || {
            if column.max_rep_level() > 0 { Ok(None) } else { cells(group.get_column_reader(index)?, column, rows) }
        })? {
            Some(cells) => {
                let (name, unit) = heading(&name);
                let is_clock = matches!(column.logical_type_ref(), Some(LogicalType::Time(_)));
                fields.push(Field { name, unit: if is_clock { unit_of("", "s") } else { unit }, cells });
            }
            None => reader.note(format!("column {name} holds lists or binary data, and was left out")),
        }
    }
    Ok(fields)
}

fn values<T: DataType>(
    mut source: ColumnReaderImpl<T>,
    column: &ColumnDescriptor,
    rows: usize,
) -> Read<impl Iterator<Item = Option<T::T>>> {
    let (mut levels, mut present, full) = (Vec::new(), Vec::new(), column.max_def_level());
    let mut read = 0;
    // In steps, so that room is made only for rows that are really there.
    while read < rows {
        match source.read_records((rows - read).min(1 << 16), Some(&mut levels), None, &mut present)?.0 {
            0 => return Err(ParquetError::EOF(format!("column {} ends early", column.name()))),
            count => read += count,
        }
    }
    let mut present = present.into_iter();
    Ok((0..rows).map(move |row| if levels.get(row).is_none_or(|level| *level == full) { present.next() } else { None }))
}

fn cells(source: ColumnReader, column: &ColumnDescriptor, rows: usize) -> Read<Option<Cells>> {
    fn numbers<T>(values: impl Iterator<Item = Option<T>>, number: impl Fn(T) -> f64) -> Cells {
        Cells::Numbers(values.map(|value| value.map_or(f64::NAN, &number)).collect())
    }
    let is_decimal = column.converted_type() == ConvertedType::DECIMAL;
    let decimal = |bytes: &[u8]| {
        let sign = if bytes.first().is_some_and(|byte| *byte > 127) { -1 } else { 0 };
        bytes.iter().fold(sign, |number: i128, byte| number << 8 | i128::from(*byte)) as f64
            / 10f64.powi(column.type_scale())
    };
    Ok(Some(match source {
        ColumnReader::BoolColumnReader(source) => numbers(values(source, column, rows)?, f64::from),
        ColumnReader::FloatColumnReader(source) => numbers(values(source, column, rows)?, f64::from),
        ColumnReader::DoubleColumnReader(source) => numbers(values(source, column, rows)?, f64::from),
        ColumnReader::Int32ColumnReader(source) if column.converted_type() == ConvertedType::UINT_32 => {
            numbers(values(source, column, rows)?, |number| number.cast_unsigned().into())
        }
        ColumnReader::Int32ColumnReader(source) => {
            integers(values(source, column, rows)?.map(|value| value.map(i64::from)), column)
        }
        ColumnReader::Int64ColumnReader(source) => integers(values(source, column, rows)?, column),
        ColumnReader::Int96ColumnReader(source) => Cells::Instants(
            values(source, column, rows)?.map(|value| value.map(|time| time.to_nanos())).collect(),
            true,
        ),
        ColumnReader::ByteArrayColumnReader(source) if is_decimal => {
            numbers(values(source, column, rows)?, |bytes| decimal(bytes.as_bytes()))
        }
        ColumnReader::FixedLenByteArrayColumnReader(source) if is_decimal => {
            numbers(values(source, column, rows)?, |bytes| decimal(bytes.as_bytes()))
        }
        ColumnReader::ByteArrayColumnReader(source) => {
            let (mut texts, mut size) = (csv::StringRecord::new(), 0);
            for value in values(source, column, rows)? {
                let Ok(text) = str::from_utf8(value.as_ref().map_or(&[], AsBytes::as_bytes)) else { return Ok(None) };
                // A dictionary lets a small file repeat a long text any number of times.
                size += text.len() as u64;
                if size > MOST_UNPACKED {
                    return Err(ParquetError::General(format!("column {} is too large", column.name())));
                }
                texts.push_field(text.trim());
            }
            Cells::Texts(texts)
        }
        ColumnReader::FixedLenByteArrayColumnReader(_) => return Ok(None),
    }))
}

fn integers(values: impl Iterator<Item = Option<i64>>, column: &ColumnDescriptor) -> Cells {
    let nanoseconds = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    };
    let (step, zoned, divisor) = match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Timestamp(time)), _) => (Some(nanoseconds(&time.unit)), time.is_adjusted_to_u_t_c, 1.0),
        (Some(LogicalType::Time(time)), _) => (None, false, 1e9 / nanoseconds(&time.unit) as f64),
        (_, ConvertedType::TIMESTAMP_MILLIS) => (Some(1_000_000), true, 1.0),
        (_, ConvertedType::TIMESTAMP_MICROS) => (Some(1000), true, 1.0),
        (_, ConvertedType::DATE) => (Some(86_400_000_000_000), false, 1.0),
        (_, ConvertedType::DECIMAL) => (None, false, 10f64.powi(column.type_scale())),
        _ => (None, false, 1.0),
    };
    let unsigned = column.converted_type() == ConvertedType::UINT_64;
    let number = |value: i64| (if unsigned { value.cast_unsigned() as f64 } else { value as f64 }) / divisor;
    match step {
        Some(step) => Cells::Instants(values.map(|value| value?.checked_mul(step)).collect(), zoned),
        None => Cells::Numbers(values.map(|value| value.map_or(f64::NAN, number)).collect()),
    }
}
