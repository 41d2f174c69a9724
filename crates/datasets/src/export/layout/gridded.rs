//! A row for each time on one grid, and a column for each channel.

use store::StoredChannel;

use super::grid::{Grid, Point};
use super::outputs::Held;
use super::stretches::{self, Stretch, rate_of};
use crate::DatasetError;
use crate::export::job::{Job, Names, OpenRun, is_sound};
use crate::export::table::{
    Cell, Field, Kind, Table, TakeRow, time_field, utc_field, window_field,
};
use crate::export::units::Shown;
use crate::export::{Filter, Format};

const MOST_ROWS: f64 = 1e8;
/// The flag of a cell that is empty although nothing went wrong, as before a channel's first sample.
pub(in crate::export) const NOT_SAMPLED: &str = "not-sampled";

/// A column with no channel is empty.
pub(super) type Column<'a> = (Field, Option<(&'a StoredChannel, Shown)>);
pub(in crate::export) type TakeBatch<'a> =
    &'a mut dyn FnMut(&[f64], &[Vec<Point>]) -> Result<(), DatasetError>;

pub(in crate::export) struct Gridded<'a> {
    job: &'a Job<'a>,
    run: &'a OpenRun,
    pub(in crate::export) rate: f64,
    pub(in crate::export) filter: Filter,
    stretches: Vec<Stretch>,
    columns: Vec<Column<'a>>,
    /// They come last, so that no other column changes its place.
    outputs: Vec<Held>,
    time: Field,
    /// Whether `utc`, `window` and `flags` follow the channels.
    annotated: bool,
}

impl<'a> Gridded<'a> {
    pub(in crate::export) fn of_all(
        job: &'a Job<'a>,
        run: &'a OpenRun,
    ) -> Result<Self, DatasetError> {
        let polled = run
            .channels
            .iter()
            .filter(|channel| channel.info.stream.is_none() && channel.info.rate_hz > 0.0);
        let fastest = polled
            .map(|channel| rate_of(run, channel))
            .max_by(f64::total_cmp);
        let mut headings = Names::default();
        ["utc", "window", "flags"]
            .into_iter()
            .for_each(|taken| drop(headings.distinct(taken)));
        let column = |channel: &'a StoredChannel| {
            let info = &channel.info;
            let shown = Shown::of(job, run, &channel.info)?;
            let field = match is_sound(channel) {
                true => Field::new(
                    &format!("{} rms", info.name),
                    &shown.symbol,
                    Kind::Resampled,
                    &format!("The rms of {} over the row", info.name),
                ),
                // Without a unit after it, a name could be that of one of the table's own columns.
                false if info.unit.is_empty() => Field::new(
                    &headings.distinct(&info.name),
                    "",
                    Kind::Resampled,
                    &run.describe(channel),
                ),
                false => Field::new(
                    &info.name,
                    &shown.symbol,
                    Kind::Resampled,
                    &run.describe(channel),
                ),
            };
            Ok((field, Some((channel, shown))))
        };
        let columns = run
            .channels
            .iter()
            .map(column)
            .collect::<Result<_, DatasetError>>()?;
        let mut table = Self::new(job, run, fastest.unwrap_or(10.0), time_field(), columns)?;
        (table.annotated, table.outputs) = (true, Held::all(job, run)?);
        if job.export.format == Format::Csv && job.export.filter.is_none() {
            table.filter = Filter::Mean;
            if fastest.is_some_and(|fastest| fastest > 1.05 * table.rate) {
                job.note(
                    "faster channels are averaged over each row; --filter lowpass keeps out far more aliasing"
                        .to_owned(),
                );
            }
        }
        Ok(table)
    }

    /// At the rate that was asked for, or else at the `usual` one.
    pub(super) fn new(
        job: &'a Job<'a>,
        run: &'a OpenRun,
        usual: f64,
        time: Field,
        columns: Vec<Column<'a>>,
    ) -> Result<Self, DatasetError> {
        let rate = job.export.rate.unwrap_or(usual);
        let channels: Vec<&StoredChannel> = columns
            .iter()
            .filter_map(|(_, own)| Some(own.as_ref()?.0))
            .collect();
        let stretches = stretches::plan(job, run, &channels, rate)?;
        if stretches
            .iter()
            .map(|stretch| stretch.rows as f64)
            .sum::<f64>()
            > MOST_ROWS
        {
            return Err(DatasetError::GridTooFine(rate));
        }
        Ok(Self {
            job,
            run,
            rate,
            filter: job.export.filter.unwrap_or(Filter::LowPass),
            stretches,
            columns,
            outputs: Vec::new(),
            time,
            annotated: false,
        })
    }

    pub(in crate::export) fn is_even(&self) -> bool {
        self.stretches.len() < 2
    }

    /// The channels' columns, and then the outputs'.
    pub(in crate::export) fn value_fields(&self) -> impl Iterator<Item = &Field> {
        self.columns
            .iter()
            .map(|(field, _)| field)
            .chain(self.outputs.iter().map(|output| &output.field))
    }

    /// Gives some rows' times at a time, with the points of each of the value fields.
    pub(in crate::export) fn batches(&self, take: TakeBatch<'_>) -> Result<(), DatasetError> {
        let channels = self
            .columns
            .iter()
            .filter_map(|(_, own)| Some(own.as_ref()?.0));
        let fastest = channels
            .filter(|channels| !is_sound(channels))
            .map(|channel| channel.info.rate_hz)
            .fold(0.0, f64::max);
        // A file's times are rounded, so its samples lie only near to an even grid.
        let near = if self.run.is_imported && self.job.export.rate.is_none() {
            0.06
        } else {
            0.0
        };
        for Stretch { origin, rate, rows } in self.stretches.iter().copied() {
            // So many rows are worked out at a time, which keeps memory flat.
            let batch = ((1e6 / (fastest / rate).max(self.columns.len() as f64)) as usize)
                .clamp(100, 20_000);
            for first in (0..rows).step_by(batch) {
                self.job.go_on()?;
                let grid = Grid {
                    origin,
                    rate,
                    near,
                    rows: first..rows.min(first + batch),
                    filter: self.filter,
                };
                let times: Vec<f64> = grid.times().collect();
                let column = |(_, source): &Column<'_>| {
                    let Some((channel, shown)) = source else {
                        return Ok(vec![Err(""); times.len()]);
                    };
                    let points = grid.column(self.job.database, channel)?.into_iter();
                    Ok(points
                        .map(|point| point.map(|value| shown.express(value)))
                        .collect())
                };
                let outputs = self
                    .outputs
                    .iter()
                    .map(|output| Ok(times.iter().map(|t| output.at(*t)).collect()));
                take(
                    &times,
                    &self
                        .columns
                        .iter()
                        .map(column)
                        .chain(outputs)
                        .collect::<Result<Vec<_>, DatasetError>>()?,
                )?;
            }
        }
        Ok(())
    }
}

impl Table for Gridded<'_> {
    fn fields(&self) -> Vec<Field> {
        let flags = Field::new(
            "flags",
            "",
            Kind::Text,
            "Why a cell is empty, as in P1:gap P2:over-range",
        );
        let mut fields =
            Vec::from_iter([&self.time].into_iter().chain(self.value_fields()).cloned());
        let after_channels = 1 + self.columns.len();
        fields.splice(
            after_channels..after_channels,
            [utc_field(), window_field(), flags]
                .into_iter()
                .filter(|_| self.annotated),
        );
        fields
    }

    fn rows(&self, take: TakeRow<'_>) -> Result<(), DatasetError> {
        let flags_all = self.job.export.format == Format::Bundle;
        let channels = self.columns.iter().map(|(field, own)| {
            own.as_ref()
                .map_or(&field.name, |column| &column.0.info.name)
                .clone()
        });
        let names: Vec<String> = channels
            .chain(
                self.outputs
                    .iter()
                    .map(|output| output.field.name.replace(' ', "_")),
            )
            .collect();
        self.batches(&mut |times, columns| {
            for (row, t) in times.iter().copied().enumerate() {
                let flag = |(points, name): (&Vec<Point>, &String)| match points[row].err()? {
                    "" => flags_all.then(|| format!("{name}:{NOT_SAMPLED}")),
                    why => Some(format!("{name}:{why}")),
                };
                let no_start =
                    (flags_all && self.run.utc(t).is_none()).then(|| "utc:unknown".to_owned());
                let flags =
                    Vec::from_iter(columns.iter().zip(&names).filter_map(flag).chain(no_start))
                        .join(" ");
                let mut values = columns.iter().map(|points| Cell::number(points[row].ok()));
                let mut cells = Vec::from_iter(
                    [Cell::Number(t)]
                        .into_iter()
                        .chain(values.by_ref().take(self.columns.len())),
                );
                if self.annotated {
                    cells.extend([
                        Cell::utc(self.run.utc(t)),
                        Cell::Text(self.run.window_at(t)),
                        Cell::Text(&flags),
                    ]);
                }
                cells.extend(values);
                take(&cells)?;
            }
            Ok(())
        })
    }
}
