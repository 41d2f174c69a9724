//! A long CSV file as a group for each piece. The first piece settles how the others are read.

use std::sync::mpsc;
use std::thread;

use labfile::Problem;

use super::body::Body;
use super::pieces::{Piece, Pieces};
use super::{csv, plain};
use crate::frame::{Frame, Settled};
use crate::reader::Reader;
use crate::time::Unsettled;
use crate::{DateOrder, Group, lvm, naming};

/// How far the reading of a file in pieces came.
pub(crate) enum Outcome {
    Read,
    /// It is short, or it can only be understood as a whole.
    ReadWhole,
}

/// A file's length and the order of its dates, which stay the same each time that it is read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piecewise {
    length: u64,
    dates: Option<DateOrder>,
}

impl Piecewise {
    /// `None` for a pipe, which can be read only once.
    pub(crate) fn of(reader: &Reader<'_>) -> Option<Self> {
        let length = reader
            .path
            .metadata()
            .ok()
            .filter(|about| about.is_file())?
            .len();
        Some(Self {
            length,
            dates: None,
        })
    }

    /// Gives each piece to `take`. Its times have the same zero as the other pieces' times, and may be before it.
    pub(crate) fn read<E: From<Problem>>(
        &mut self,
        reader: &mut Reader<'_>,
        take: &mut dyn FnMut(Group, &mut Reader<'_>) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let mut settled = Settled::with_dates(self.dates);
        match (
            self.read_as(&mut settled, reader, take),
            settled.axis.unsettled,
        ) {
            (Err(_), Some(Unsettled::Rate)) => Ok(Outcome::ReadWhole),
            // A later day may be past the 12th, so that only one order can be followed to the end.
            (Err(doubt), Some(Unsettled::DateOrder)) => {
                let fits = |order: &DateOrder| {
                    let mut settled = Settled::with_dates(Some(*order));
                    let mut own = Reader::new(reader.path, reader.options);
                    self.read_as::<Problem>(&mut settled, &mut own, &mut |_, _| Ok(()))
                        .is_ok()
                };
                let orders = Vec::from_iter(
                    [DateOrder::DayFirst, DateOrder::MonthFirst]
                        .into_iter()
                        .filter(fits),
                );
                let [order] = orders[..] else {
                    return Err(doubt);
                };
                self.dates = Some(order);
                self.read(reader, take)
            }
            (outcome, _) => outcome,
        }
    }

    fn read_as<E: From<Problem>>(
        &self,
        settled: &mut Settled,
        reader: &mut Reader<'_>,
        take: &mut dyn FnMut(Group, &mut Reader<'_>) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let opening = Pieces::open(reader, self.length)?.next(reader, |_, _| false)?;
        if opening.is_last || opening.text.trim_start().starts_with(lvm::MARK) {
            return Ok(Outcome::ReadWhole);
        }
        let delimiter = csv::delimiter(&opening.text);
        let mut table = csv::table(&opening.text, 1, delimiter, reader)?;
        let Some(mut body) = table.take_header(reader)? else {
            return Ok(Outcome::ReadWhole);
        };
        let first_sample = table.rows.first().map_or(0, super::rows::line);
        let time = body.time;
        drop((table, opening));

        let mut pieces = Pieces::open(reader, self.length)?;
        let own = reader.clone();
        let (sender, received) = mpsc::sync_channel(4);
        // Another thread reads the next pieces meanwhile, and finds their cells. It ends when nobody takes them.
        let read_ahead = move || {
            let stamp = |line: &str| Some(line.split(char::from(delimiter)).nth(time?)?.to_owned());
            loop {
                let piece = pieces.next(&own, |one, next| {
                    stamp(one).is_some() && stamp(one) == stamp(next)
                });
                let is_last = piece.as_ref().map_or(true, |piece| piece.is_last);
                let piece = piece.map(|piece| (plain::cell_ends(&piece.text, delimiter), piece));
                if sender.send(piece).is_err() || is_last {
                    break;
                }
            }
        };
        thread::scope(|scope| {
            thread::Builder::new()
                .spawn_scoped(scope, read_ahead)
                .map_err(|error| reader.problem(error))?;
            for piece in received {
                let counted = reader.values;
                let (cell_ends, piece) = piece?;
                let frame = frame(
                    &mut body,
                    &piece,
                    &cell_ends,
                    first_sample,
                    delimiter,
                    reader,
                )?;
                reader.values = counted;
                if frame.rows() > 0 {
                    let names = Vec::from_iter(frame.fields.iter().map(|field| field.name.clone()));
                    let is_first = settled.rows == 0;
                    let group = frame.into_piece(settled, reader)?;
                    if is_first {
                        body.unread = unread(&body, &names, settled, reader);
                    }
                    take(group, reader)?;
                }
            }
            body.tell_what_was_left_out(reader);
            settled.finish(reader);
            Ok(Outcome::Read)
        })
    }
}

fn frame(
    body: &mut Body,
    piece: &Piece,
    cell_ends: &[u32],
    first_sample: usize,
    delimiter: u8,
    reader: &mut Reader<'_>,
) -> Result<Frame, Problem> {
    let is_below_header = piece.first_line >= first_sample;
    let is_plain =
        is_below_header && (!piece.is_last || body.ends_plainly(&piece.text, delimiter, reader));
    if let Some(frame) = is_plain
        .then(|| plain::frame(body, piece, cell_ends, delimiter))
        .flatten()
    {
        return Ok(frame);
    }
    let mut table = csv::table(&piece.text, piece.first_line, delimiter, reader)?;
    table
        .rows
        .retain(|row| super::rows::line(row) >= first_sample);
    body.frame(
        table.rows,
        piece.is_last.then_some(table.ends_whole),
        reader,
    )
}

/// The columns that are not needed for the only channels that will be used.
fn unread(body: &Body, names: &[String], settled: &Settled, reader: &Reader<'_>) -> Vec<usize> {
    let options = reader.options;
    let is_wanted_as = |wanted: &String, name: &String| {
        let renamed = options
            .map
            .iter()
            .rfind(|(column, _)| naming::means(column, name))
            .map(|(_, new)| new);
        renamed.map_or(naming::means(wanted, name), |new| new == wanted)
    };
    let has_all = options.only.iter().all(|wanted| {
        names
            .iter()
            .filter(|name| is_wanted_as(wanted, name))
            .count()
            == 1
    });
    if options.only.is_empty() || !has_all {
        return Vec::new();
    }
    let is_needed = |field: usize| {
        settled.needs(field)
            || options.asks_for(&names[field])
            || options
                .only
                .iter()
                .any(|wanted| is_wanted_as(wanted, &names[field]))
    };
    (0..names.len())
        .filter(|field| !is_needed(*field))
        .map(|field| body.columns[field])
        .collect()
}
