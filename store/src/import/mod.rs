//! Data files from elsewhere, one module per format.

mod bytes;
mod frame;
mod group;
mod long;
mod mat;
mod options;
mod reader;
mod sheet;
mod text;
mod time;
mod wav;

use std::path::Path;

pub use group::{Group, Track};
use labfile::Problem;
pub use options::{DateOrder, ReadOptions, ShortClock};
use reader::Reader;
pub use sheet::{Column, Sheet};
pub use wav::Wav;

/// A data file of any format but WAV.
#[derive(Debug)]
#[non_exhaustive]
pub struct DataFile {
    pub groups: Vec<Group>,
    /// What was left out or assumed in reading it.
    pub notes: Vec<String>,
}

impl DataFile {
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self, Problem> {
        let mut reader = Reader::new(path, options);
        let is_mat = reader.opening()?.starts_with(b"MATLAB ") || path.extension().is_some_and(|it| it == "mat");
        let mut groups = match is_mat {
            true => mat::read(&mut reader)?,
            false => vec![text::csv::frame(&reader.text()?, &mut reader)?.into_group(&mut reader)?],
        };
        groups.iter_mut().try_for_each(|group| group.tidy(&mut reader))?;
        groups
            .iter()
            .flat_map(|group| &group.tracks)
            .filter_map(Track::unknown_unit)
            .for_each(|note| reader.note(note));
        Ok(Self { groups, notes: reader.notes })
    }
}
