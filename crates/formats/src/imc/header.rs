//! What an imc file's keys say: its fields, their components, and the buffers that hold their samples.

use std::collections::HashMap;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::keys::Key;
use crate::bytes::Number;

/// One channel, or the bits of one digital word.
#[derive(Debug, Default)]
pub(super) struct Field {
    /// 1 for values at even steps, 2 and 3 for values with their own x, and more for complex ones.
    pub(super) kind: usize,
    /// What its components start from.
    shared: Component,
    pub(super) components: Vec<Component>,
    /// Each with its bit, counted from 1, or 0 for the whole value.
    pub(super) names: Vec<(String, usize)>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Component {
    /// 1 for the values, and 2 for their x.
    pub(super) index: usize,
    pub(super) step: f64,
    pub(super) x_unit: String,
    /// The first x, where the buffer does not give it.
    pub(super) first: Option<f64>,
    pub(super) trigger: Option<NaiveDateTime>,
    pub(super) packing: Option<Packing>,
    /// A factor and an offset.
    pub(super) line: Option<[f64; 2]>,
    pub(super) unit: String,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Packing {
    pub(super) buffer: usize,
    /// `None` for a format that is not a plain number.
    pub(super) number: Option<Number>,
    offset: usize,
    /// So many samples come together, and then so many bytes of other channels.
    together: usize,
    between: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Buffer {
    pub(super) reference: usize,
    block: usize,
    offset: usize,
    length: usize,
    /// Where a ring buffer's oldest byte is.
    oldest: usize,
    filled: usize,
    pub(super) first: f64,
    /// Seconds to add to the trigger's time.
    pub(super) late: f64,
}

#[derive(Debug, Default)]
pub(super) struct Header<'a> {
    pub(super) fields: Vec<Field>,
    pub(super) buffers: Vec<Buffer>,
    blocks: HashMap<usize, &'a [u8]>,
    /// Whether the logger says that it did not finish writing.
    pub(super) unclosed: bool,
    /// Whether a list of events parts its samples into several triggerings.
    pub(super) has_events: bool,
}

impl<'a> Header<'a> {
    /// `None` if the key is damaged or out of place.
    pub(super) fn take(&mut self, key: &Key<'a>) -> Option<()> {
        let mut body = key.body;
        match key.name {
            b"CF" => body
                .counts()
                .filter(|[processor]| *processor == 1)
                .map(drop)?,
            b"CK" => self.unclosed = body.counts::<2>()?[1] == 0,
            b"CG" => self.fields.push(Field {
                kind: body.counts::<2>()?[1],
                ..Field::default()
            }),
            b"CC" => {
                let field = self.fields.last_mut()?;
                field.components.push(Component {
                    index: body.counts::<1>()?[0],
                    ..field.shared.clone()
                });
            }
            b"CN" => {
                let [_group, _, bit] = body.counts::<3>().filter(|[.., bit]| *bit <= 16)?;
                self.fields.last_mut()?.names.push((body.text()?, bit));
            }
            b"Cb" => {
                let [count, extra] = body.counts()?;
                for _ in 0..count {
                    let [reference, block, offset, length, oldest, filled, _] = body.counts()?;
                    let first = body.number()?;
                    let late = body.number()?;
                    body.bytes(extra)?;
                    self.buffers.push(Buffer {
                        reference,
                        block,
                        offset,
                        length,
                        oldest,
                        filled,
                        first,
                        late,
                    });
                }
            }
            b"Cv" => self.has_events = true,
            b"CS" => drop(self.blocks.insert(body.counts::<1>()?[0], body.0)),
            b"CD" | b"NT" | b"CP" | b"CR" => {
                // A trigger time may also stand before a text, which has no field.
                let Some(field) = self.fields.last_mut() else {
                    return Some(());
                };
                field
                    .components
                    .last_mut()
                    .unwrap_or(&mut field.shared)
                    .take(key)?;
            }
            _ => {}
        }
        Some(())
    }

    /// A component's raw numbers in one buffer.
    pub(super) fn samples(
        &self,
        buffer: &Buffer,
        packing: &Packing,
        number: Number,
    ) -> Option<Vec<f64>> {
        let room = self
            .blocks
            .get(&buffer.block)?
            .get(buffer.offset..)?
            .get(..buffer.length)?;
        let (newer, older) = room.split_at_checked(buffer.oldest)?;
        let bytes = [older, newer].concat();
        let run = packing.together.max(1).checked_mul(number.size())?;
        let runs = bytes
            .get(..buffer.filled)?
            .get(packing.offset.min(buffer.filled)..)?
            .chunks(run.checked_add(packing.between)?);
        Some(
            runs.flat_map(|bytes| number.read_all(&bytes[..run.min(bytes.len())], false))
                .collect(),
        )
    }
}

impl Component {
    fn take(&mut self, key: &Key<'_>) -> Option<()> {
        let mut body = key.body;
        match key.name {
            b"CD" => {
                (self.step, _, self.x_unit) = (body.number()?, body.number()?, body.text()?);
                // Version 2 says whether its own first x counts, or the buffer's.
                if key.version >= 2 {
                    let _ = body.counts::<3>()?;
                    let first = body.number()?;
                    let [source] = body.counts()?;
                    self.first = (source == 0).then_some(first);
                }
            }
            b"NT" => {
                let [day, month, year, hour, minute] = body.counts()?;
                let seconds = body.number()?;
                let since_midnight = TimeDelta::microseconds(
                    ((3600.0 * hour as f64 + 60.0 * minute as f64 + seconds).clamp(0.0, 1e6) * 1e6)
                        .round() as i64,
                );
                let date = NaiveDate::from_ymd_opt(year.min(9999) as i32, month as u32, day as u32);
                self.trigger = date.map(|date| date.and_time(NaiveTime::MIN) + since_midnight);
            }
            b"CP" => {
                let [
                    buffer,
                    size,
                    format,
                    _bits,
                    _mask,
                    offset,
                    together,
                    between,
                ] = body.counts()?;
                let number = match format {
                    1 | 3 | 5 | 11 | 13 => Some(Number::Unsigned(size)),
                    2 | 4 | 6 => Some(Number::Signed(size)),
                    7 => Some(Number::Single),
                    8 => Some(Number::Double),
                    _ => None,
                };
                number
                    .is_none_or(|number| (1..=8).contains(&size) && number.size() == size)
                    .then_some(())?;
                self.packing = Some(Packing {
                    buffer,
                    number,
                    offset,
                    together,
                    between,
                });
            }
            _ => {
                let [transformed] = body.counts()?;
                let factor = body.number()?;
                let offset = body.number()?;
                let _ = body.number()?;
                (self.line, self.unit) =
                    ((transformed == 1).then_some([factor, offset]), body.text()?);
            }
        }
        Some(())
    }
}
