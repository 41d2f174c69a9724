//! Goes through a TDMS file's segments, and gathers each object's properties and samples.

use std::collections::HashMap;

use csv::StringRecord;
use labfile::Problem;

use super::layout::{Index, Kind, Place, instant, places, text};
use crate::bytes::{Bytes, label};
use crate::frame::Cells;
use crate::reader::Reader;

const HAS_METADATA: usize = 1 << 1;
const NEW_LIST: usize = 1 << 2;
const HAS_DATA: usize = 1 << 3;
const INTERLEAVED: usize = 1 << 5;
const BIG_ENDIAN: usize = 1 << 6;

#[derive(Debug, Clone)]
pub(super) enum Property {
    Number(f64),
    Text(String),
    Instant(Option<i64>),
}

/// The file, a group or a channel.
#[derive(Debug, Default)]
pub(super) struct Object {
    pub(super) path: String,
    pub(super) properties: HashMap<String, Property>,
    pub(super) cells: Option<Cells>,
    /// Whether it has samples of a kind that is not read.
    pub(super) unread: bool,
    index: Option<Index>,
}

#[derive(Default)]
struct File {
    objects: Vec<Object>,
    by_path: HashMap<String, usize>,
    /// The objects of the present segment in order, and whether each has samples in it.
    listed: Vec<(usize, bool)>,
}

/// A segment's data is chunks of one layout.
struct Chunks {
    size: usize,
    /// Each one's object, and its samples' kind and place.
    channels: Vec<(usize, Index, Place)>,
}

pub(super) fn objects(whole: &[u8], reader: &mut Reader<'_>) -> Result<Vec<Object>, Problem> {
    let mut file = File::default();
    let mut rest = whole;
    while !rest.is_empty() {
        let at = whole.len() - rest.len();
        let damaged = reader.problem(format!("the TDMS segment at byte {at} is damaged"));
        let cut = reader.problem(format!(
            "the TDMS file is cut off in the segment at byte {at}"
        ));
        let Some((head, after)) = rest.split_at_checked(28) else {
            reader.cut_off(cut)?;
            break;
        };
        let (contents, length, metadata) = lead_in(head).ok_or_else(|| damaged.clone())?;
        // A writer that crashed leaves a length of all ones.
        let is_cut = length > after.len();
        if is_cut {
            reader.cut_off(cut)?;
        }
        let (segment, next) = after.split_at(length.min(after.len()));
        rest = next;
        let Some((metadata, data)) = segment.split_at_checked(metadata) else {
            if is_cut { break } else { return Err(damaged) }
        };
        let big_endian = contents & BIG_ENDIAN != 0;
        if contents & HAS_METADATA != 0 {
            file.describe(
                Bytes {
                    rest: metadata,
                    big_endian,
                },
                contents & NEW_LIST != 0,
            )
            .ok_or_else(|| damaged.clone())?;
            reader.allow_columns(file.objects.len())?;
        }
        if contents & HAS_DATA != 0 && !data.is_empty() {
            let chunks = file
                .chunks(contents & INTERLEAVED != 0, data.len(), is_cut)
                .ok_or_else(|| damaged.clone())?;
            let in_each = chunks.channels.iter().fold(0usize, |sum, (_, index, _)| {
                sum.saturating_add(index.count.min(data.len()))
            });
            reader.allow(in_each.saturating_mul(data.len().div_ceil(chunks.size)))?;
            file.take(
                Bytes {
                    rest: data,
                    big_endian,
                },
                &chunks,
            )
            .ok_or(damaged)?;
        }
    }
    Ok(file.objects)
}

/// What a segment holds, its length, and its metadata's.
fn lead_in(head: &[u8]) -> Option<(usize, usize, usize)> {
    let mut bytes = Bytes {
        rest: head.strip_prefix(b"TDSm")?,
        big_endian: false,
    };
    let contents = bytes.count(4)?;
    bytes.big_endian = contents & BIG_ENDIAN != 0;
    bytes.take(4)?;
    Some((contents, bytes.count(8)?, bytes.count(8)?))
}

impl File {
    fn describe(&mut self, mut bytes: Bytes<'_>, new_list: bool) -> Option<()> {
        const NO_DATA: usize = 0xFFFF_FFFF;
        const AS_BEFORE: usize = 0;
        if new_list {
            self.listed.clear();
        }
        let mut slots: HashMap<usize, usize> = self
            .listed
            .iter()
            .enumerate()
            .map(|(slot, (id, _))| (*id, slot))
            .collect();
        for _ in 0..bytes.count(4)? {
            let path = text(&mut bytes)?;
            let id = *self
                .by_path
                .entry(path.clone())
                .or_insert(self.objects.len());
            if id == self.objects.len() {
                self.objects.push(Object {
                    path,
                    ..Object::default()
                });
            }
            let object = &mut self.objects[id];
            let head = bytes.count(4)?;
            if head != NO_DATA && head != AS_BEFORE {
                object.index = Some(Index::read(head, &mut bytes)?);
            }
            let slot = *slots.entry(id).or_insert(self.listed.len());
            self.listed
                .resize(self.listed.len().max(slot + 1), (id, false));
            self.listed[slot].1 = head != NO_DATA && object.index.is_some();
            for _ in 0..bytes.count(4)? {
                let name = text(&mut bytes)?;
                let kind = Kind::of(bytes.count(4)?)?;
                let value = Bytes {
                    rest: bytes.take(kind.size())?,
                    ..bytes
                };
                let property = match kind {
                    Kind::Number(number) => {
                        Property::Number(number.read(value.rest, value.big_endian))
                    }
                    Kind::Instant => Property::Instant(instant(value)),
                    Kind::Text => Property::Text(text(&mut bytes)?),
                    Kind::Other(_) => continue,
                };
                object.properties.insert(name, property);
            }
        }
        Some(())
    }

    /// How a segment's data of so many bytes is laid out.
    fn chunks(&self, interleaved: bool, length: usize, is_cut: bool) -> Option<Chunks> {
        let with_data = self.listed.iter().filter(|(_, has_data)| *has_data);
        let indexes = with_data.filter_map(|(id, _)| {
            Some((
                *id,
                self.objects[*id]
                    .index
                    .as_ref()
                    .filter(|index| index.count > 0)?,
            ))
        });
        let (ids, indexes): (Vec<usize>, Vec<&Index>) = indexes.unzip();
        let (places, size) = places(&indexes, interleaved).filter(|(_, size)| *size > 0)?;
        // Only whole rows can be told apart in a short chunk.
        let in_rows = |place: &Place| {
            (interleaved || indexes[0].daqmx.is_some())
                && length.is_multiple_of(place.stride.max(1))
        };
        let fits = length.is_multiple_of(size) || is_cut || places.iter().all(in_rows);
        let channels = ids
            .into_iter()
            .zip(indexes)
            .zip(places)
            .map(|((id, index), place)| (id, index.clone(), place));
        fits.then(|| Chunks {
            size,
            channels: channels.collect(),
        })
    }

    /// Deals out a segment's samples. `None` if a channel's are of another kind than before.
    fn take(&mut self, data: Bytes<'_>, chunks: &Chunks) -> Option<()> {
        for chunk in data.rest.chunks(chunks.size) {
            for (id, index, place) in &chunks.channels {
                let own = Bytes {
                    rest: chunk.get(place.first..).unwrap_or_default(),
                    ..data
                };
                let object = &mut self.objects[*id];
                match (samples(own, index, place.stride), &mut object.cells) {
                    (None, _) => object.unread = true,
                    (Some(more), Some(cells)) => cells.append(more).then_some(())?,
                    (first, cells) => *cells = first,
                }
            }
        }
        Some(())
    }
}

/// As many of a chunk's samples as are there.
fn samples(mut bytes: Bytes<'_>, index: &Index, stride: usize) -> Option<Cells> {
    let each = bytes
        .rest
        .chunks(stride.max(1))
        .map_while(|row| row.get(..index.kind.size()))
        .take(index.count);
    Some(match index.kind {
        Kind::Number(number) => {
            let bit = index.daqmx.as_ref().and_then(|daqmx| daqmx.bit);
            let numbers = each.map(|sample| number.read(sample, bytes.big_endian));
            Cells::Numbers(
                numbers
                    .map(|value| bit.map_or(value, |bit| (value as i64 >> bit & 1) as f64))
                    .collect(),
            )
        }
        Kind::Instant => Cells::Instants(
            each.map(|rest| instant(Bytes { rest, ..bytes })).collect(),
            true,
        ),
        Kind::Text => {
            let ends: Vec<usize> = (0..index.count)
                .map(|_| bytes.count(4))
                .collect::<Option<_>>()?;
            let mut start = 0;
            let texts = ends.into_iter().map(|end| {
                bytes
                    .rest
                    .get(std::mem::replace(&mut start, end)..end)
                    .map(label)
            });
            Cells::Texts(texts.collect::<Option<StringRecord>>()?)
        }
        Kind::Other(_) => return None,
    })
}
