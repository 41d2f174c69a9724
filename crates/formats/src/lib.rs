//! Reads other programs' data files, with one module for each format. No SQLite.
//!
//! A format gives tables (`frame`) or channels with times of their own, and both end as the [`Group`]s of a [`DataFile`].

mod bytes;
mod foreign;
mod frame;
mod group;
mod guard;
mod imc;
mod joining;
mod long;
mod long_table;
mod lvm;
mod mat;
mod missing;
mod naming;
mod options;
mod parquet;
mod points;
mod reader;
mod recognition;
mod sheet;
mod tdms;
mod text;
mod time;
mod wav;
mod wide;
mod workbook;

use std::path::{Path, PathBuf};

pub use frame::{Cells, Field};
pub use group::{Group, Track, evenly};
use labfile::Problem;
pub use long_table::LongTable;
use missing::Tally;
pub use naming::means;
pub use options::{DateOrder, ReadOptions, ShortClock};
pub use points::{PointRow, read_points};
pub use reader::MOST_MB;
use reader::Reader;
use recognition::Format;
pub use recognition::{RECORD, imc_files, is_bundle, sources};
pub use sheet::{Column, Sheet};
pub use text::as_text;
pub use wav::{Sound, SoundChannel, Wav};

pub use self::parquet::each_row_group;

/// A data file of any format, or a folder of imc files.
#[derive(Debug)]
pub struct DataFile {
    /// What a table holds.
    pub groups: Vec<Group>,
    /// What a WAV file holds, which is read only as it is needed.
    pub sound: Option<Sound>,
    /// What was left out or assumed in reading it.
    pub notes: Vec<String>,
    pub path: PathBuf,
    /// Whether its times name no zone, and are taken as UTC.
    pub zone_assumed: bool,
    /// Why it must not be stored unasked.
    pub unfit: Option<Problem>,
}

impl DataFile {
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self, Problem> {
        let mut reader = Reader::new(path, options);
        let format = Format::of(&reader)?;
        format.check_options(&reader)?;
        let mut sound = None;
        let groups = match format {
            Format::Text => text::read(&mut reader)?,
            Format::Xlsx | Format::Xls => workbook::read(format, &mut reader)?,
            Format::Mat => mat::read(&mut reader)?,
            Format::Parquet => vec![parquet::read(&mut reader)?],
            Format::Tdms => tdms::read(&mut reader)?,
            Format::Imc => imc::read(&mut reader)?,
            Format::Wav | Format::Flac => {
                sound = Some(Sound::read(format, &mut reader)?);
                Vec::new()
            }
        };
        Self::of(groups, sound, None, reader)
    }

    /// For a piece of a table, `tallies` has what each of its tracks holds in the whole table.
    fn of(
        mut groups: Vec<Group>,
        mut sound: Option<Sound>,
        tallies: Option<&[Tally]>,
        mut reader: Reader<'_>,
    ) -> Result<Self, Problem> {
        let path = reader.path;
        let options = reader.options;
        // A plain CSV file has nowhere but its name to say so.
        let simulated = options.simulated
            || path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().contains("-simulated"));
        for group in &mut groups {
            group.tidy(tallies, &mut reader)?;
            group.started = options.start.or(group.started);
            group.simulated = group.simulated || simulated;
        }
        if let Some(sound) = &mut sound {
            sound.simulated |= simulated;
        }
        naming::apply(&mut groups, &mut sound, &reader)?;
        groups.retain(|group| group.tracks.iter().any(|track| track.remarks.is_none()));
        if groups.is_empty() && sound.is_none() {
            let notes: String = reader
                .notes
                .iter()
                .map(|note| format!("; {note}"))
                .collect();
            return Err(reader.problem(format!("it holds no channel of numbers{notes}")));
        }
        groups
            .iter()
            .flat_map(|group| &group.tracks)
            .filter_map(Track::unit_note)
            .for_each(|note| reader.note(note));
        let Reader {
            notes,
            zone_assumed,
            cut_row,
            ..
        } = reader;
        let zone_assumed = zone_assumed && options.start.is_none();
        let unfit = cut_row.filter(|_| !options.salvage);
        Ok(Self {
            groups,
            sound,
            notes,
            path: path.to_owned(),
            zone_assumed,
            unfit,
        })
    }
}
