//! The keys of an imc file, each written `|XX,version,length,body;`.

use labfile::Problem;

use crate::bytes::label;
use crate::reader::Reader;

/// What is left of a key's body, whose fields are parted by commas.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    fn field(&mut self) -> Option<&'a str> {
        let end = self
            .0
            .iter()
            .position(|byte| *byte == b',')
            .unwrap_or(self.0.len());
        str::from_utf8(self.bytes(end)?).ok().map(str::trim)
    }

    /// A field whose length is known, and which may hold commas itself.
    pub(super) fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        let bytes = self.0.split_off(..count)?;
        self.0 = self.0.strip_prefix(b",").unwrap_or(self.0);
        Some(bytes)
    }

    pub(super) fn number(&mut self) -> Option<f64> {
        self.field()?
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
    }

    pub(super) fn counts<const N: usize>(&mut self) -> Option<[usize; N]> {
        (0..N)
            .map(|_| self.field()?.parse().ok())
            .collect::<Option<Vec<_>>>()?
            .try_into()
            .ok()
    }

    /// A length and a text, whose quotes the length may not count.
    pub(super) fn text(&mut self) -> Option<String> {
        let [length] = self.counts()?;
        let quoted =
            self.0.first() == Some(&b'"') && self.0.get(length.checked_add(1)?) == Some(&b'"');
        Some(
            label(self.bytes(if quoted { length + 2 } else { length })?)
                .trim_matches('"')
                .to_owned(),
        )
    }
}

pub(super) struct Key<'a> {
    pub(super) name: &'a [u8],
    pub(super) version: usize,
    pub(super) body: Fields<'a>,
    /// Its place in the file.
    pub(super) at: usize,
}

pub(super) fn keys<'a>(file: &'a [u8], reader: &Reader<'_>) -> Result<Vec<Key<'a>>, Problem> {
    if !file.starts_with(b"|CF,2,") {
        return Err(reader
            .problem("this is not an imc file of format 2")
            .help("in FAMOS or imc STUDIO, save it in the imc2 format or as CSV"));
    }
    let mut keys = Vec::new();
    let mut rest = file;
    while let Some(start) = rest
        .iter()
        .position(|byte| !byte.is_ascii_whitespace() && *byte != 0)
    {
        let mut fields = Fields(&rest[start..]);
        let at = file.len() - rest.len() + start;
        let head = fields
            .bytes(3)
            .and_then(|name| name.strip_prefix(b"|"))
            .zip(fields.counts::<2>());
        match head
            .map(|(name, [version, length])| (name, version, fields.0.split_at_checked(length)))
        {
            Some((name, version, Some((body, [b';', after @ ..])))) => {
                keys.push(Key {
                    name,
                    version,
                    body: Fields(body),
                    at,
                });
                rest = after;
            }
            Some((_, _, None | Some((_, [])))) => {
                return Err(
                    reader.problem(format!("the imc file is cut off in the key at byte {at}"))
                );
            }
            _ => {
                return Err(
                    reader.problem(format!("the imc file is cut off or damaged at byte {at}"))
                );
            }
        }
    }
    Ok(keys)
}
