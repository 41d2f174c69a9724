//! Text as editors and spreadsheets save it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("there is no such file")]
    Missing,
    #[error("cannot read it: {0}")]
    Io(io::Error),
    #[error("it is larger than the limit of {0} MB")]
    TooLarge(u64),
    #[error("it is not a text file")]
    Binary,
    #[error("it is marked as {0} but is cut off or damaged")]
    Damaged(&'static str),
    #[error("line {0} is neither UTF-8 nor Western European text; save the file as UTF-8")]
    CodePage(usize),
    #[error("there is no code page \"{0}\"; name one such as windows-1250, gbk or shift_jis")]
    NoCodePage(String),
}

/// Reads UTF-8, UTF-16 or Windows-1252 text, with every kind of line end as `\n`. Another code page is
/// accepted in `#` comments, whose bytes are then spelt out as in `\xC4`.
pub fn read_text(path: &Path, limit_mb: u64) -> Result<String, ReadError> {
    decode(&read_bytes(path, limit_mb)?)
}

pub fn read_bytes(path: &Path, limit_mb: u64) -> Result<Vec<u8>, ReadError> {
    let limit = limit_mb * 1_000_000;
    let file = File::open(path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => ReadError::Missing,
        _ => ReadError::Io(error),
    })?;
    let mut bytes = Vec::new();
    if file.metadata().map_err(ReadError::Io)?.len() > limit
        || file.take(limit + 1).read_to_end(&mut bytes).map_err(ReadError::Io)? as u64 > limit
    {
        return Err(ReadError::TooLarge(limit_mb));
    }
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> Result<String, ReadError> {
    match decode_text(bytes, None) {
        Err(foreign @ ReadError::CodePage(_)) => decode_text(&with_plain_comments(bytes).ok_or(foreign)?, None),
        decoded => decoded,
    }
}

/// `None` if anything but a comment would depend on the code page. ° and µ are the same in all of Windows' one-byte ones.
fn with_plain_comments(bytes: &[u8]) -> Option<Vec<u8>> {
    // In a text of several lines, one line alone does not show what is a comment.
    if bytes.windows(3).any(|three| three == b"\"\"\"" || three == b"'''") {
        return None;
    }
    let (mut plain, mut quote, mut in_comment) = (Vec::new(), None, false);
    for byte in bytes.iter().copied() {
        match byte {
            b'\n' | b'\r' => (quote, in_comment) = (None, false),
            128.. if in_comment => {
                plain.extend(format!("\\x{byte:02X}").bytes());
                continue;
            }
            0xB0 | 0xB5 if plain.last().is_some_and(u8::is_ascii) => {}
            128.. => return None,
            b'#' if quote.is_none() => in_comment = true,
            b'"' | b'\'' if quote.is_none() => quote = Some(byte),
            _ if quote == Some(byte) && (byte == b'\'' || plain.last() != Some(&b'\\')) => quote = None,
            _ => {}
        }
        plain.push(byte);
    }
    Some(plain)
}

/// As [`read_text`] does, or in the code page named. A byte-order mark overrules both.
pub fn decode_text(bytes: &[u8], code_page: Option<&str>) -> Result<String, ReadError> {
    let named = |name: &str| {
        // Windows knows its code pages by number.
        let known = [("932", "shift_jis"), ("936", "gbk"), ("949", "euc-kr"), ("950", "big5")];
        let number = name.trim_start_matches(|c: char| !c.is_ascii_digit());
        let other =
            known.iter().find(|row| row.0 == number).map_or(format!("windows-{number}"), |row| row.1.to_owned());
        let found = [name, &other].into_iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
        found.ok_or_else(|| ReadError::NoCodePage(name.to_owned()))
    };
    let given = code_page.map(named).transpose()?;
    let (encoding, mark) = Encoding::for_bom(bytes).or(given.map(|given| (given, 0))).unwrap_or_else(|| match bytes {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // The standard library's search is several times slower, which shows in a long table.
    let has = |text: &str, byte: u8| memchr::memchr(byte, text.as_bytes()).is_some();
    if has(&text, 0) {
        return Err(ReadError::Binary);
    }
    if damaged {
        return Err(ReadError::Damaged(encoding.name()));
    }
    if encoding == WINDOWS_1252
        && given.is_none()
        && let Some(line) = bytes.split(|byte| *byte == b'\n').position(is_foreign)
    {
        return Err(ReadError::CodePage(line + 1));
    }
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    Ok(if has(text, b'\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.to_owned()
    })
}

/// Whether a line would be garbled as Windows-1252, in which accents come singly or in pairs and
/// do not happen to spell UTF-8.
fn is_foreign(line: &[u8]) -> bool {
    line.windows(3).any(|bytes| bytes.iter().all(|byte| !byte.is_ascii()))
        || line.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
}

/// A user's text with its control characters blanked, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' { ' ' } else { c }).collect()
}

/// For text that must stay on its own line, as in a log.
pub fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control() || ['\u{2028}', '\u{2029}'].contains(&c), " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16: Vec<u8> = "T °C\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let marked = [&[0xFF, 0xFE], &utf16[..]].concat();
        for bytes in [&b"\xEF\xBB\xBFT \xC2\xB0C\n"[..], b"T \xB0C\r", &utf16, &marked] {
            assert_eq!(decode(bytes).unwrap(), "T °C\n");
        }
    }

    #[test]
    fn another_code_page_is_accepted_in_comments_alone() {
        assert_eq!(decode(b"T = '33 \xB0C' # \xC4\xEE\xEC\r\n").unwrap(), "T = '33 °C' # \\xC4\\xEE\\xEC\n");
        assert!(matches!(decode(b"name = \"\\\"# \xC4\xEE\xEC\""), Err(ReadError::CodePage(1))));
    }

    #[test]
    fn refuses_binary_and_cut_files() {
        assert!(matches!(decode(b"a\n\xC4\xEE\xEC"), Err(ReadError::CodePage(2))));
        assert!(matches!(decode(b"\xEB M\xC3\xBC"), Err(ReadError::CodePage(1))));
        assert!(matches!(decode(b"RIFF\0\0\x01"), Err(ReadError::Binary)));
        assert!(matches!(decode(b"\xFF\xFEa\0b"), Err(ReadError::Damaged(_))));
    }
}
