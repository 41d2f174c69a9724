//! A Parquet column of any plain type as numbers, instants or texts.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::{ParquetError, Result as Read};
use parquet::schema::types::ColumnDescriptor;

use crate::frame::Cells;
use crate::reader::MOST_UNPACKED;

fn values<T: DataType>(
    mut source: ColumnReaderImpl<T>,
    column: &ColumnDescriptor,
    rows: usize,
) -> Read<impl Iterator<Item = Option<T::T>>> {
    let mut levels = Vec::new();
    let mut present = Vec::new();
    let full = column.max_def_level();
    let mut read = 0;
    // In steps, so that room is made only for rows that are really there.
    while read < rows {
        match source
            .read_records(
                (rows - read).min(1 << 16),
                Some(&mut levels),
                None,
                &mut present,
            )?
            .0
        {
            0 => {
                return Err(ParquetError::EOF(format!(
                    "column {} ends early",
                    column.name()
                )));
            }
            count => read += count,
        }
    }
    let mut present = present.into_iter();
    Ok((0..rows).map(move |row| {
        if levels.get(row).is_none_or(|level| *level == full) {
            present.next()
        } else {
            None
        }
    }))
}

pub(super) fn cells(
    source: ColumnReader,
    column: &ColumnDescriptor,
    rows: usize,
) -> Read<Option<Cells>> {
    fn numbers<T>(values: impl Iterator<Item = Option<T>>, number: impl Fn(T) -> f64) -> Cells {
        Cells::Numbers(
            values
                .map(|value| value.map_or(f64::NAN, &number))
                .collect(),
        )
    }
    let is_decimal = column.converted_type() == ConvertedType::DECIMAL;
    let decimal = |bytes: &[u8]| {
        let sign = if bytes.first().is_some_and(|byte| *byte > 127) {
            -1
        } else {
            0
        };
        bytes
            .iter()
            .fold(sign, |number: i128, byte| number << 8 | i128::from(*byte)) as f64
            / 10f64.powi(column.type_scale())
    };
    Ok(Some(match source {
        ColumnReader::BoolColumnReader(source) => numbers(values(source, column, rows)?, f64::from),
        ColumnReader::FloatColumnReader(source) => {
            numbers(values(source, column, rows)?, f64::from)
        }
        ColumnReader::DoubleColumnReader(source) => {
            numbers(values(source, column, rows)?, f64::from)
        }
        ColumnReader::Int32ColumnReader(source)
            if column.converted_type() == ConvertedType::UINT_32 =>
        {
            numbers(values(source, column, rows)?, |number| {
                number.cast_unsigned().into()
            })
        }
        ColumnReader::Int32ColumnReader(source) => integers(
            values(source, column, rows)?.map(|value| value.map(i64::from)),
            column,
        ),
        ColumnReader::Int64ColumnReader(source) => integers(values(source, column, rows)?, column),
        ColumnReader::Int96ColumnReader(source) => Cells::Instants(
            values(source, column, rows)?
                .map(|value| value.map(|time| time.to_nanos()))
                .collect(),
            true,
        ),
        ColumnReader::ByteArrayColumnReader(source) if is_decimal => {
            numbers(values(source, column, rows)?, |bytes| {
                decimal(bytes.as_bytes())
            })
        }
        ColumnReader::FixedLenByteArrayColumnReader(source) if is_decimal => {
            numbers(values(source, column, rows)?, |bytes| {
                decimal(bytes.as_bytes())
            })
        }
        ColumnReader::ByteArrayColumnReader(source) => {
            let mut texts = csv::StringRecord::new();
            let mut size = 0;
            for value in values(source, column, rows)? {
                let Ok(text) = str::from_utf8(value.as_ref().map_or(&[], AsBytes::as_bytes)) else {
                    return Ok(None);
                };
                // A dictionary lets a small file repeat a long text any number of times.
                size += text.len() as u64;
                if size > MOST_UNPACKED {
                    return Err(ParquetError::General(format!(
                        "column {} is too large",
                        column.name()
                    )));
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
        (Some(LogicalType::Timestamp(time)), _) => (
            Some(nanoseconds(&time.unit)),
            time.is_adjusted_to_u_t_c,
            1.0,
        ),
        (Some(LogicalType::Time(time)), _) => (None, false, 1e9 / nanoseconds(&time.unit) as f64),
        (_, ConvertedType::TIMESTAMP_MILLIS) => (Some(1_000_000), true, 1.0),
        (_, ConvertedType::TIMESTAMP_MICROS) => (Some(1000), true, 1.0),
        (_, ConvertedType::DATE) => (Some(86_400_000_000_000), false, 1.0),
        (_, ConvertedType::DECIMAL) => (None, false, 10f64.powi(column.type_scale())),
        _ => (None, false, 1.0),
    };
    let unsigned = column.converted_type() == ConvertedType::UINT_64;
    let number = |value: i64| {
        (if unsigned {
            value.cast_unsigned() as f64
        } else {
            value as f64
        }) / divisor
    };
    match step {
        Some(step) => Cells::Instants(
            values.map(|value| value?.checked_mul(step)).collect(),
            zoned,
        ),
        None => Cells::Numbers(values.map(|value| value.map_or(f64::NAN, number)).collect()),
    }
}
