//! What an owner and its worker send each other. A frame is a kind, a length and so many bytes.

use std::ffi::OsString;
use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

/// The bytes in each piece of an attachment.
pub(super) const PIECE: u64 = 1 << 16;
/// No answer may make the owner hold more than this. Only a task may be larger.
const LARGEST_FRAME: u32 = 8 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct Heading {
    /// The kind of task.
    pub(super) name: String,
    pub(super) scratch: Option<OsString>,
}

/// From the owner. Closing the pipe ends the worker.
pub(super) enum Order {
    Task { heading: Heading, json: Vec<u8> },
    Cancel,
}

/// From the worker.
pub(super) enum Reply {
    /// With its progress.
    Alive(f64),
    Answer {
        json: Vec<u8>,
        has_attachment: bool,
    },
    Piece(Vec<u8>),
    /// After the last piece.
    End,
    NoMemory,
}

fn write(to: &mut impl Write, kind: u8, bytes: &[u8]) -> io::Result<()> {
    let length = u32::try_from(bytes.len()).map_err(io::Error::other)?;
    to.write_all(&[&[kind], &length.to_le_bytes()[..], bytes].concat())?;
    to.flush()
}

fn read(from: &mut impl Read, largest: u32) -> io::Result<(u8, Vec<u8>)> {
    let mut head = [0; 5];
    from.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    let length = u32::from_le_bytes(length);
    if length > largest {
        return Err(io::Error::other(format!(
            "it has more than {} MB",
            largest >> 20
        )));
    }
    let mut bytes = vec![0; length as usize];
    from.read_exact(&mut bytes)?;
    Ok((kind, bytes))
}

impl Order {
    pub(super) fn write(&self, to: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Task { heading, json } => {
                write(to, b'h', &serde_json::to_vec(heading)?)?;
                write(to, b't', json)
            }
            Self::Cancel => write(to, b'c', &[]),
        }
    }

    pub(super) fn read(from: &mut impl Read) -> io::Result<Self> {
        match read(from, LARGEST_FRAME)? {
            (b'h', heading) => Ok(Self::Task {
                heading: serde_json::from_slice(&heading)?,
                json: read(from, u32::MAX)?.1,
            }),
            (b'c', _) => Ok(Self::Cancel),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

impl Reply {
    pub(super) fn write(&self, to: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Alive(progress) => write(to, b'l', &progress.to_le_bytes()),
            Self::Answer {
                json,
                has_attachment: false,
            } => write(to, b'a', json),
            Self::Answer {
                json,
                has_attachment: true,
            } => write(to, b'A', json),
            Self::Piece(bytes) => write(to, b'p', bytes),
            Self::End => write(to, b'e', &[]),
            Self::NoMemory => write(to, b'm', &[]),
        }
    }

    pub(super) fn read(from: &mut impl Read) -> io::Result<Self> {
        let (kind, bytes) = read(from, LARGEST_FRAME)?;
        match kind {
            b'l' => Ok(Self::Alive(f64::from_le_bytes(
                bytes[..].try_into().map_err(io::Error::other)?,
            ))),
            b'a' | b'A' => Ok(Self::Answer {
                json: bytes,
                has_attachment: kind == b'A',
            }),
            b'p' => Ok(Self::Piece(bytes)),
            b'e' => Ok(Self::End),
            b'm' => Ok(Self::NoMemory),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
