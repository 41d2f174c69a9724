//! A CSV file as one plain table.

use std::path::Path;

use labfile::Problem;
use physics::Unit;

use crate::ReadOptions;
use crate::frame::Frame;
use crate::group::Track;
use crate::reader::Reader;
use crate::text::csv;

/// A table of samples.
#[derive(Debug, Clone)]
pub struct Sheet {
    /// Rising, in seconds from the first row.
    pub times: Vec<f64>,
    pub columns: Vec<Column>,
    /// What was left out or assumed in reading it.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    /// As the heading gives it; `Err` holds a unit that is not known.
    pub unit: Option<Result<Unit, String>>,
    /// As written, with NaN for a blank. A column that is not all numbers matters only if it is used.
    pub values: Result<Vec<f64>, Problem>,
}

impl Sheet {
    /// With a `rate`, rows are taken as evenly spaced and any time column is ignored.
    pub fn read_csv(path: &Path, rate: Option<f64>) -> Result<Self, Problem> {
        let options = ReadOptions {
            rate,
            ..ReadOptions::default()
        };
        let mut reader = Reader::new(path, &options);
        Self::of(csv::frame(&reader.text()?, &mut reader)?, reader)
    }

    pub fn of(frame: Frame, mut reader: Reader<'_>) -> Result<Self, Problem> {
        let mut tracks = frame.into_wide_group(&mut reader)?.tracks;
        let times = tracks
            .first()
            .map_or(Vec::new(), |track| track.times.to_vec());
        tracks.retain(|track| {
            !track
                .values
                .as_ref()
                .is_ok_and(|values| values.iter().all(|value| value.is_nan()))
        });
        tracks
            .iter()
            .filter_map(Track::unit_note)
            .for_each(|note| reader.note(note));
        let column = |track: &Track| {
            let values = match &track.values {
                _ if tracks
                    .iter()
                    .filter(|other| other.name == track.name)
                    .count()
                    > 1 =>
                {
                    Err(reader.problem(format!("more than one column is called {}", track.name)))
                }
                Ok(values) if values.iter().any(|value| value.is_infinite()) => {
                    Err(reader.problem(format!("column {} has an infinite value", track.name)))
                }
                values => values.clone(),
            };
            Column {
                name: track.name.clone(),
                unit: track.unit.clone(),
                values,
            }
        };
        Ok(Self {
            times,
            columns: tracks.iter().map(column).collect(),
            notes: reader.notes,
        })
    }
}
