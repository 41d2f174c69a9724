//! A long CSV file that is read twice, a piece at a time: once to see what it holds, and once for its samples.

use std::path::Path;

use labfile::Problem;

use crate::joining::Survey;
use crate::reader::Reader;
use crate::recognition::Format;
use crate::text::piecewise::{Outcome, Piecewise};
use crate::{DataFile, Group, ReadOptions};

pub struct LongTable<'a> {
    /// With all that must be told of the table's rows.
    reader: Reader<'a>,
    file: Piecewise,
    survey: Survey,
}

impl<'a> LongTable<'a> {
    /// `None` for any other file, and for a table that can only be understood as a whole.
    pub fn survey(path: &'a Path, options: &'a ReadOptions) -> Result<Option<Self>, Problem> {
        let mut reader = Reader::new(path, options);
        let mut survey = Survey::default();
        let format = Format::of(&reader)?;
        format.check_options(&reader)?;
        let Some(mut file) = Piecewise::of(&reader).filter(|_| format == Format::Text) else {
            return Ok(None);
        };
        let outcome = file.read(&mut reader, &mut |piece, reader| {
            survey.add(&piece, reader);
            reader.allow_columns(survey.tallies.len())
        })?;
        let is_read =
            matches!(outcome, Outcome::Read) && survey.earliest.is_some() && survey.can_be_joined();
        Ok(is_read.then_some(Self {
            reader,
            file,
            survey,
        }))
    }

    /// Whether each piece follows the one before it in time.
    pub fn is_in_order(&self) -> bool {
        !self.survey.goes_back
    }

    /// Gives each piece as a file of its own, with all the table's channels and on the table's time.
    pub fn each_piece<E: From<Problem>>(
        &mut self,
        take: &mut dyn FnMut(DataFile) -> Result<(), E>,
    ) -> Result<(), E> {
        let surveyed = &self.reader;
        let survey = &mut self.survey;
        let outcome = self.file.read(
            &mut Reader::new(surveyed.path, surveyed.options),
            &mut |piece, _| {
                let mut group = filled_out(piece, survey).ok_or_else(|| changed(surveyed))?;
                group.start_at(survey.earliest.unwrap_or(0.0));
                take(DataFile::of(
                    vec![group],
                    None,
                    Some(&survey.tallies),
                    surveyed.clone(),
                )?)
            },
        )?;
        if matches!(outcome, Outcome::Read) {
            Ok(())
        } else {
            Err(changed(surveyed).into())
        }
    }
}

fn changed(reader: &Reader<'_>) -> Problem {
    reader
        .problem("it changed while it was being read")
        .help("give the command again")
}

/// With a track for each of the table's, of the kind that it is in the whole table.
fn filled_out(piece: Group, survey: &mut Survey) -> Option<Group> {
    let places = survey.places(&piece);
    let mut group = Group {
        remarks: piece.remarks,
        ..survey.whole.clone()
    };
    for (own, place) in piece.tracks.into_iter().zip(places) {
        let track = group.tracks.get_mut(place)?;
        let blank = Vec::from_iter(own.times.first().map(|_| (0, String::new())));
        track.remarks = track.remarks.as_ref().map(|_| own.remarks.unwrap_or(blank));
        track.times = own.times;
        track.flagged = own.flagged;
        if track.values.is_ok() {
            track.values = own.values;
        }
    }
    Some(group)
}
