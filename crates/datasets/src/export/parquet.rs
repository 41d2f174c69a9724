//! Any table as Parquet, in folders that query engines read as partitions.

use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical, ZstdLevel};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::errors::Result as Written;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use serde_json::Value;

use super::job::{Job, OpenRun};
use super::table::{Cell, Field, Kind, Table, time_field};
use crate::DatasetError;

/// Cells in a row group, which is held in memory whole.
const GROUP: usize = 500_000;

pub(super) fn partition(run: &OpenRun) -> String {
    format!(
        "campaign={}/run={}/{}.parquet",
        run.run.campaign,
        run.run.id,
        run.stem()
    )
}

/// The time's column is named so that SQL needs no quotes for it.
pub(super) fn heading(field: &Field) -> String {
    if field.heading() == time_field().heading() {
        "time_s".to_owned()
    } else {
        field.heading()
    }
}

/// One column of the row group that is being gathered. Only the list of its own kind is used.
#[derive(Default)]
struct Column {
    /// 1 for a value, and 0 for a null.
    levels: Vec<i16>,
    numbers: Vec<f64>,
    instants: Vec<i64>,
    texts: Vec<ByteArray>,
    flags: Vec<bool>,
}

impl Column {
    fn push(&mut self, cell: Cell<'_>) {
        self.levels.push(i16::from(!matches!(cell, Cell::Empty)));
        match cell {
            Cell::Empty => {}
            Cell::Number(number) => self.numbers.push(number),
            Cell::Utc(micros) => self.instants.push(micros),
            Cell::Flag(flag) => self.flags.push(flag),
            // Most texts repeat the row before, and a clone shares its bytes.
            Cell::Text(text) => self.texts.push(
                self.texts
                    .last()
                    .filter(|last| last.data() == text.as_bytes())
                    .map_or_else(|| text.into(), Clone::clone),
            ),
        }
    }
}

pub(super) fn write(
    job: &Job<'_>,
    run: &OpenRun,
    table: &dyn Table,
    name: &str,
) -> Result<(), DatasetError> {
    let fields = table.fields();
    let failed = |error| DatasetError::Io(job.staging.shown(name), io::Error::other(error));
    let about: Value = run.about().into_iter().collect();
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_key_value_metadata(Some(vec![KeyValue::new(
            "flowloop".to_owned(),
            about.to_string(),
        )]));
    job.staging.create(name, |file| {
        let mut writer = SerializedFileWriter::new(
            file,
            schema(&fields).map_err(failed)?,
            Arc::new(properties.build()),
        )
        .map_err(failed)?;
        let mut columns: Vec<Column> = fields.iter().map(|_| Column::default()).collect();
        table.rows(&mut |row| {
            columns
                .iter_mut()
                .zip(row)
                .for_each(|(column, cell)| column.push(*cell));
            if columns[0].levels.len() * columns.len() < GROUP {
                Ok(())
            } else {
                flush(&mut writer, &fields, &mut columns).map_err(failed)
            }
        })?;
        if !columns[0].levels.is_empty() {
            flush(&mut writer, &fields, &mut columns).map_err(failed)?;
        }
        writer.close().map(drop).map_err(failed)
    })
}

fn schema(fields: &[Field]) -> Written<Arc<Type>> {
    let column = |field: &Field| {
        let (physical, logical) = match field.kind {
            Kind::Number | Kind::Resampled | Kind::Integer => (Physical::DOUBLE, None),
            Kind::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
            Kind::Utc => (
                Physical::INT64,
                Some(LogicalType::timestamp(true, TimeUnit::MICROS)),
            ),
            Kind::Flag => (Physical::BOOLEAN, None),
        };
        Type::primitive_type_builder(&heading(field), physical)
            .with_logical_type(logical)
            .with_repetition(Repetition::OPTIONAL)
            .build()
            .map(Arc::new)
    };
    Type::group_type_builder("schema")
        .with_fields(fields.iter().map(column).collect::<Written<_>>()?)
        .build()
        .map(Arc::new)
}

fn flush(
    writer: &mut SerializedFileWriter<impl Write + Send>,
    fields: &[Field],
    columns: &mut [Column],
) -> Written<()> {
    let mut group = writer.next_row_group()?;
    for (field, column) in fields.iter().zip(columns.iter_mut().map(std::mem::take)) {
        let Some(mut out) = group.next_column()? else {
            break;
        };
        let levels = Some(&column.levels[..]);
        match field.kind {
            Kind::Number | Kind::Resampled | Kind::Integer => out
                .typed::<DoubleType>()
                .write_batch(&column.numbers, levels, None),
            Kind::Text => out
                .typed::<ByteArrayType>()
                .write_batch(&column.texts, levels, None),
            Kind::Utc => out
                .typed::<Int64Type>()
                .write_batch(&column.instants, levels, None),
            Kind::Flag => out
                .typed::<BoolType>()
                .write_batch(&column.flags, levels, None),
        }?;
        out.close()?;
    }
    group.close().map(drop)
}
