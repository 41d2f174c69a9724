//! A row for each time on one grid, and a column for each channel.

use super::grid::{Grid, Point};
use crate::formats::export::job::{Job, Names, OpenRun, is_sound};
use crate::formats::export::table::{Cell, Field, Kind, Table, TakeRow, time_field, utc_field, window_field};
use crate::formats::export::{Filter, Format};
use crate::{StoreError, StoredChannel};

const MOST_ROWS: f64 = 1e8;

pub(in crate::formats::export) struct Gridded<'a> {
    job: &'a Job<'a>,
    run: &'a OpenRun,
    pub(in crate::formats::export) rate: f64,
    pub(in crate::formats::export) filter: Filter,
    /// A column with no channel is empty.
    columns: Vec<(Field, Option<&'a StoredChannel>)>,
    time: Field,
    /// Whether `utc`, `window` and `flags` follow the channels.
    annotated: bool,
}

impl<'a> Gridded<'a> {
    pub(in crate::formats::export) fn of_all(job: &'a Job<'a>, run: &'a OpenRun) -> Result<Self, StoreError> {
        let polled = run.channels.iter().filter(|channel| channel.info.stream.is_none() && channel.info.rate_hz > 0.0);
        let fastest = polled.map(|channel| channel.info.rate_hz).max_by(f64::total_cmp);
        let mut headings = Names::default();
        ["utc", "window", "flags"].into_iter().for_each(|own| drop(headings.distinct(own)));
        let column = |channel: &'a StoredChannel| {
            let info = &channel.info;
            let field = match is_sound(channel) {
                true => Field::new(
                    &format!("{} rms", info.name),
                    &info.unit,
                    Kind::Resampled,
                    &format!("The rms of {} over the row", info.name),
                ),
                // Without a unit after it, a name could be that of one of the table's own columns.
                false if info.unit.is_empty() => {
                    Field::new(&headings.distinct(&info.name), "", Kind::Resampled, &run.describe(channel))
                }
                false => Field::new(&info.name, &info.unit, Kind::Resampled, &run.describe(channel)),
            };
            (field, Some(channel))
        };
        let mut table =
            Self::new(job, run, fastest.unwrap_or(10.0), time_field(), run.channels.iter().map(column).collect())?;
        table.annotated = true;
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
        columns: Vec<(Field, Option<&'a StoredChannel>)>,
    ) -> Result<Self, StoreError> {
        let rate = job.export.rate.unwrap_or(usual);
        if rate * run.run.duration_s > MOST_ROWS {
            return Err(StoreError::GridTooFine(rate));
        }
        Ok(Self {
            job,
            run,
            rate,
            filter: job.export.filter.unwrap_or(Filter::LowPass),
            columns,
            time,
            annotated: false,
        })
    }
}

impl Table for Gridded<'_> {
    fn fields(&self) -> Vec<Field> {
        let flags = Field::new("flags", "", Kind::Text, "Why a cell is empty, as in P1:gap P2:over-range");
        let notes = [utc_field(), window_field(), flags].into_iter().filter(|_| self.annotated);
        [self.time.clone()]
            .into_iter()
            .chain(self.columns.iter().map(|(field, _)| field.clone()))
            .chain(notes)
            .collect()
    }

    fn rows(&self, take: TakeRow<'_>) -> Result<(), StoreError> {
        let count = (self.run.run.duration_s * self.rate - 1e-6).ceil() as usize;
        // So many rows are worked out at a time, which keeps memory flat.
        let fastest = self.columns.iter().filter_map(|(_, channel)| *channel).filter(|channel| !is_sound(channel));
        let per_row = fastest.map(|channel| channel.info.rate_hz / self.rate).fold(self.columns.len() as f64, f64::max);
        let batch = ((1e6 / per_row) as usize).clamp(100, 20_000);
        for first in (0..count).step_by(batch) {
            self.job.go_on()?;
            let grid = Grid { rate: self.rate, rows: first..count.min(first + batch), filter: self.filter };
            let column = |(_, channel): &(Field, Option<&StoredChannel>)| match channel {
                Some(channel) => grid.column(self.job.database, channel),
                None => Ok(vec![Err(""); grid.rows.len()]),
            };
            let columns: Vec<Vec<Point>> = self.columns.iter().map(column).collect::<Result<_, _>>()?;
            for (row, t) in grid.times().enumerate() {
                let flag = |(points, (_, channel)): (&Vec<Point>, &(Field, Option<&StoredChannel>))| {
                    let why = points[row].err().filter(|why| !why.is_empty())?;
                    Some(format!("{}:{why}", (*channel)?.info.name))
                };
                let flags = columns.iter().zip(&self.columns).filter_map(flag).collect::<Vec<_>>().join(" ");
                let mut cells = vec![Cell::Number(t)];
                cells.extend(columns.iter().map(|points| Cell::number(points[row].ok())));
                if self.annotated {
                    cells.extend([Cell::utc(self.run.utc(t)), Cell::Text(self.run.window_at(t)), Cell::Text(&flags)]);
                }
                take(&cells)?;
            }
        }
        Ok(())
    }
}
