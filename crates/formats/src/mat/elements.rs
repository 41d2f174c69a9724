//! The arrays in a Level 5 MAT-file, after MathWorks' "MAT-File Format".

use std::io::Read;

use labfile::Problem;

use crate::bytes::{Bytes, Number, label};
use crate::reader::{MOST_UNPACKED, Reader};

pub(super) const OBJECT: &str = "an object, such as a table, a timetable or a datetime";
const MOST_NESTING: usize = 32;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;

#[derive(Debug)]
pub(super) enum Array {
    /// The length of each dimension, and the numbers column by column.
    Numbers(Vec<usize>, Vec<f64>),
    /// A text for each row.
    Chars(Vec<String>),
    Cells(Vec<Array>),
    /// The fields of each element.
    Structs(Vec<Vec<(String, Array)>>),
    /// What it is, for a kind that is not read.
    Other(&'static str),
}

pub(super) fn text(array: &Array) -> Option<&str> {
    match array {
        Array::Chars(rows) if rows.len() == 1 => Some(&rows[0]),
        _ => None,
    }
}

/// A matrix of UTF-16 units, column by column.
pub(super) fn chars(units: &[u16], rows: usize) -> Array {
    let row = |row: usize| {
        String::from_utf16_lossy(&Vec::from_iter(units[row..].iter().copied().step_by(rows)))
    };
    Array::Chars(
        (0..rows.min(units.len()))
            .map(|index| row(index).trim().to_owned())
            .collect(),
    )
}

pub(super) fn allow_depth(depth: usize, reader: &Reader<'_>) -> Result<(), Problem> {
    let too_deep = || {
        reader.problem(format!(
            "its structs and cells nest deeper than the limit of {MOST_NESTING}"
        ))
    };
    if depth > MOST_NESTING {
        Err(too_deep())
    } else {
        Ok(())
    }
}

enum Fault {
    Damaged,
    Refused(Problem),
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Refused(problem)
    }
}

pub(super) fn variables(
    file: &[u8],
    reader: &mut Reader<'_>,
) -> Result<Vec<(String, Array)>, Problem> {
    let big_endian = match file.get(124..128) {
        Some([0, 1, b'I', b'M']) => false,
        Some([1, 0, b'M', b'I']) => true,
        None if file.starts_with(b"MATLAB") => {
            return Err(reader.problem("the MAT-file is cut off in its header"));
        }
        _ => {
            return Err(reader
                .problem("this is not a MAT-file of version 5 to 7.3")
                .help("in MATLAB, save it again with save(name, '-v7')"));
        }
    };
    let mut bytes = Bytes {
        rest: &file[128..],
        big_endian,
    };
    let mut variables = Vec::new();
    let mut unpacked = 0;
    while !bytes.rest.is_empty() {
        let at = file.len() - bytes.rest.len();
        let (kind, body) = element(&mut bytes).ok_or_else(|| {
            reader.problem(format!(
                "the MAT-file is cut off in the variable at byte {at}"
            ))
        })?;
        let variable = match kind {
            MATRIX => array(body, 0, reader),
            COMPRESSED => inflate(body, &mut unpacked, reader).and_then(|rest| {
                array(
                    Bytes {
                        rest: &rest,
                        big_endian,
                    },
                    0,
                    reader,
                )
            }),
            _ => Err(Fault::Damaged),
        };
        match variable {
            // The one without a name is MATLAB's own store for objects.
            Ok((name, _)) if name.is_empty() => {}
            Ok(variable) => variables.push(variable),
            Err(Fault::Damaged) => {
                return Err(reader.problem(format!("the variable at byte {at} is damaged")));
            }
            Err(Fault::Refused(problem)) => return Err(problem),
        }
    }
    Ok(variables)
}

/// The body of the one array in a compressed element.
fn inflate(body: Bytes<'_>, unpacked: &mut u64, reader: &Reader<'_>) -> Result<Vec<u8>, Fault> {
    let mut stream = flate2::bufread::ZlibDecoder::new(body.rest);
    let mut tag = [0; 8];
    let mut array = Vec::new();
    stream.read_exact(&mut tag).map_err(|_| Fault::Damaged)?;
    let size = Bytes {
        rest: &tag[4..],
        ..body
    }
    .word(4)
    .ok_or(Fault::Damaged)?;
    *unpacked += size;
    if *unpacked > MOST_UNPACKED {
        return Err(reader.too_large_unpacked().into());
    }
    // Reading past the end is what checks the stream's checksum.
    let length = stream
        .take(size + 8)
        .read_to_end(&mut array)
        .map_err(|_| Fault::Damaged)?;
    (size..size + 8)
        .contains(&(length as u64))
        .then_some(array)
        .ok_or(Fault::Damaged)
}

/// The next element's type and data.
fn element<'a>(bytes: &mut Bytes<'a>) -> Option<(usize, Bytes<'a>)> {
    let tag = bytes.count(4)?;
    // Up to four bytes of data share eight with their tag.
    if tag >> 16 != 0 {
        return Some((
            tag & 0xFFFF,
            Bytes {
                rest: bytes.take(4)?.get(..tag >> 16)?,
                ..*bytes
            },
        ));
    }
    let size = bytes.count(4)?;
    let rest = bytes.take(size)?;
    let padding = if tag == COMPRESSED {
        0
    } else {
        size.next_multiple_of(8) - size
    };
    bytes.take(padding.min(bytes.rest.len()));
    Some((tag, Bytes { rest, ..*bytes }))
}

/// The next element's numbers, which may be stored in any type that holds them.
fn numbers(bytes: &mut Bytes<'_>, reader: &mut Reader<'_>) -> Result<Vec<f64>, Fault> {
    let (kind, data) = element(bytes).ok_or(Fault::Damaged)?;
    let number = match kind {
        1 => Number::Signed(1),
        2 | 16 => Number::Unsigned(1),
        3 => Number::Signed(2),
        4 | 17 => Number::Unsigned(2),
        5 => Number::Signed(4),
        6 | 18 => Number::Unsigned(4),
        7 => Number::Single,
        9 => Number::Double,
        12 => Number::Signed(8),
        13 => Number::Unsigned(8),
        _ => return Err(Fault::Damaged),
    };
    reader.allow(data.rest.len() / number.size())?;
    Ok(number.read_all(data.rest, data.big_endian).collect())
}

fn array(
    mut body: Bytes<'_>,
    depth: usize,
    reader: &mut Reader<'_>,
) -> Result<(String, Array), Fault> {
    const OPAQUE: usize = 17;
    const COMPLEX: usize = 0x800;
    allow_depth(depth, reader)?;
    if body.rest.is_empty() {
        return Ok((String::new(), Array::Numbers(vec![0, 0], Vec::new())));
    }
    let flags = element(&mut body)
        .and_then(|(_, mut flags)| flags.count(4))
        .ok_or(Fault::Damaged)?;
    let class = flags & 0xFF;
    let shape: Vec<usize> = if class == OPAQUE {
        Vec::new()
    } else {
        numbers(&mut body, reader)?
            .iter()
            .map(|n| *n as usize)
            .collect()
    };
    let count = shape
        .iter()
        .try_fold(1usize, |count, length| count.checked_mul(*length))
        .ok_or(Fault::Damaged)?;
    let name = label(element(&mut body).ok_or(Fault::Damaged)?.1.rest);
    let inner = |body: &mut Bytes<'_>, reader: &mut Reader<'_>| match element(body) {
        Some((MATRIX, body)) => Ok(array(body, depth + 1, reader)?.1),
        _ => Err(Fault::Damaged),
    };
    let array = match class {
        OPAQUE | 3 => Array::Other(OBJECT),
        _ if shape.len() < 2 => return Err(Fault::Damaged),
        1 => Array::Cells(
            (0..count)
                .map(|_| inner(&mut body, reader))
                .collect::<Result<_, _>>()?,
        ),
        2 => {
            let width = numbers(&mut body, reader)?
                .first()
                .map_or(1, |width| (*width as usize).max(1));
            let fields: Vec<&[u8]> = element(&mut body)
                .ok_or(Fault::Damaged)?
                .1
                .rest
                .chunks(width)
                .collect();
            let mut field = |name: &&[u8]| {
                Ok((
                    label(name.split(|byte| *byte == 0).next().unwrap_or_default()),
                    inner(&mut body, reader)?,
                ))
            };
            let elements = (0..if fields.is_empty() { 0 } else { count })
                .map(|_| fields.iter().map(&mut field).collect());
            Array::Structs(elements.collect::<Result<_, Fault>>()?)
        }
        4 if count == 0 => Array::Chars(vec![String::new()]),
        4 => {
            let units: Vec<u16> = match element(&mut body.clone()) {
                Some((16, utf8)) => String::from_utf8_lossy(utf8.rest).encode_utf16().collect(),
                _ => numbers(&mut body, reader)?
                    .iter()
                    .map(|unit| *unit as u16)
                    .collect(),
            };
            chars(&units, shape[0])
        }
        6..=15 if flags & COMPLEX != 0 => Array::Other("complex"),
        6..=15 => Array::Numbers(
            shape,
            Some(numbers(&mut body, reader)?)
                .filter(|all| all.len() == count)
                .ok_or(Fault::Damaged)?,
        ),
        5 => Array::Other("a sparse matrix"),
        16 => Array::Other("a function"),
        _ => return Err(Fault::Damaged),
    };
    Ok((name, array))
}
