//! A row for every sample but sound's, as it was taken, channel by channel.

use records::{Quality, Reading};

use super::outputs::Held;
use crate::DatasetError;
use crate::export::job::{Job, OpenRun, is_sound};
use crate::export::table::{
    Cell, Field, Kind, Table, TakeRow, simulated_field, time_field, utc_field, window_field,
};
use crate::export::units::Shown;

/// The quality of the row that marks where missing samples begin.
const GAP: &str = "gap";

pub(in crate::export) struct Native<'a> {
    pub(in crate::export) job: &'a Job<'a>,
    pub(in crate::export) run: &'a OpenRun,
    pub(in crate::export) outputs: Vec<Held>,
}

/// The places of some of its columns.
impl Native<'_> {
    pub(in crate::export) const CHANNEL: usize = 1;
    pub(in crate::export) const UNIT: usize = 3;
}

impl Table for Native<'_> {
    fn fields(&self) -> Vec<Field> {
        vec![
            time_field(),
            Field::new("channel", "", Kind::Text, "The channel's name"),
            Field::new("value", "", Kind::Number, "The calibrated value"),
            Field::new(
                "unit",
                "",
                Kind::Text,
                "The value's unit; empty if it has none, or if that is not known",
            ),
            Field::new(
                "quality",
                "",
                Kind::Text,
                "good, under-range, over-range or fault; gap marks where missing samples begin",
            ),
            utc_field(),
            window_field(),
            Field::new(
                "raw",
                "",
                Kind::Number,
                "The reading as the instrument sent it",
            ),
            Field::new("raw_unit", "", Kind::Text, "The raw reading's unit"),
            simulated_field(),
        ]
    }

    fn rows(&self, take: TakeRow<'_>) -> Result<(), DatasetError> {
        let database = self.job.database;
        let run = self.run;
        for channel in run.channels.iter().filter(|channel| !is_sound(channel)) {
            let info = &channel.info;
            let shown = Shown::of(self.job, run, &channel.info)?;
            let mut row = |t: f64, raw: Option<f64>, value: f64, quality: &str| {
                take(&[
                    Cell::Number(t),
                    Cell::Text(&info.name),
                    Cell::number(Some(shown.express(value))),
                    Cell::Text(&shown.symbol),
                    Cell::Text(quality),
                    Cell::utc(run.utc(t)),
                    Cell::Text(run.window_at(t)),
                    Cell::number(raw),
                    Cell::Text(info.raw_unit.as_deref().unwrap_or_default()),
                    Cell::Flag(run.run.simulated),
                ])
            };
            let mut gaps = database.gaps(channel)?.into_iter().peekable();
            let mut sample = |reading: Reading| {
                self.job.go_on()?;
                while let Some(gap) = gaps.next_if(|gap| gap.start_s < reading.t) {
                    row(gap.start_s, None, f64::NAN, GAP)?;
                }
                row(
                    reading.t,
                    reading.raw,
                    reading.value,
                    reading.quality.name(),
                )
            };
            match info.stream {
                None => database.each_reading(channel, |page| {
                    page.iter().copied().try_for_each(&mut sample)
                })?,
                Some([scale, offset]) => {
                    database.each_chunk(channel, &(f64::MIN..f64::MAX), |chunk| {
                        chunk.timed().try_for_each(|(t, raw)| {
                            sample(Reading {
                                t,
                                raw: Some(raw),
                                value: raw * scale + offset,
                                quality: Quality::Good,
                            })
                        })
                    })?
                }
            }
            for gap in gaps {
                row(gap.start_s, None, f64::NAN, GAP)?;
            }
        }
        for Held { field, changes } in &self.outputs {
            for (t, point) in changes.iter().copied() {
                take(&[
                    Cell::Number(t),
                    Cell::Text(&field.name),
                    Cell::number(point.ok()),
                    Cell::Text(&field.unit),
                    Cell::Text(point.err().unwrap_or(Quality::Good.name())),
                    Cell::utc(run.utc(t)),
                    Cell::Text(run.window_at(t)),
                    Cell::Empty,
                    Cell::Text(""),
                    Cell::Flag(run.run.simulated),
                ])?;
            }
        }
        Ok(())
    }
}
