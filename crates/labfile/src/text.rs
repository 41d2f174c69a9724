//! Text as editors and spreadsheets save it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("there is no such file")]
    Missing,
    #[error("cannot read it: {0}")]
    Io(io::Error),
    #[error("it is larger than the limit of {0} MB")]
    TooLarge(u64),
    #[error("it is not a text file, or it is UTF-16 without a byte-order mark")]
    Binary,
    #[error(
        "not all of it is {0} text, so it is damaged or has another encoding; save it again as UTF-8"
    )]
    Damaged(&'static str),
    #[error("there is no code page \"{0}\"; name one such as windows-1250, gbk or shift_jis")]
    NoCodePage(String),
}

/// Reads text in any usual encoding, with every kind of line end as `\n`.
pub fn read_text(path: &Path, limit_mb: u64) -> Result<String, ReadError> {
    Decoder::new(None)?.decode(&read_bytes(path, limit_mb)?, true)
}

pub fn read_bytes(path: &Path, limit_mb: u64) -> Result<Vec<u8>, ReadError> {
    let limit = limit_mb * 1_000_000;
    let file = File::open(path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => ReadError::Missing,
        _ => ReadError::Io(error),
    })?;
    let mut bytes = Vec::new();
    if file.metadata().map_err(ReadError::Io)?.len() > limit
        || file
            .take(limit + 1)
            .read_to_end(&mut bytes)
            .map_err(ReadError::Io)? as u64
            > limit
    {
        return Err(ReadError::TooLarge(limit_mb));
    }
    Ok(bytes)
}

/// Turns a file's bytes into text, a piece at a time. A byte-order mark overrules a named or guessed encoding.
pub struct Decoder {
    /// `None` while all has been ASCII, which says nothing of the encoding.
    decoder: Option<encoding_rs::Decoder>,
    /// Carriage returns at the end of the last piece, whose line feed may be still to come.
    unfinished: String,
}

impl Decoder {
    pub fn new(code_page: Option<&str>) -> Result<Self, ReadError> {
        let named = |name: &str| {
            Encoding::for_label_no_replacement(name.as_bytes())
                .ok_or_else(|| ReadError::NoCodePage(name.to_owned()))
        };
        let encoding = code_page.map(named).transpose()?;
        Ok(Self {
            decoder: encoding.map(Encoding::new_decoder),
            unfinished: String::new(),
        })
    }

    /// Every kind of line end becomes `\n`.
    pub fn decode(&mut self, bytes: &[u8], is_last: bool) -> Result<String, ReadError> {
        if self.decoder.is_none() && !bytes.is_ascii() {
            self.decoder = Some(guess(bytes, is_last).new_decoder());
        }
        let mut ascii = encoding_rs::UTF_8.new_decoder();
        let decoder = self.decoder.as_mut().unwrap_or(&mut ascii);
        let mut text = std::mem::take(&mut self.unfinished);
        text.reserve(
            decoder
                .max_utf8_buffer_length(bytes.len())
                .unwrap_or_default(),
        );
        let (_, _, is_damaged) = decoder.decode_to_string(bytes, &mut text, is_last);
        // The standard library's search is several times slower, which shows in a long table.
        let has = |text: &str, byte: u8| memchr::memchr(byte, text.as_bytes()).is_some();
        if has(&text, 0) {
            return Err(ReadError::Binary);
        }
        if is_damaged {
            return Err(ReadError::Damaged(decoder.encoding().name()));
        }
        if is_last {
            // DOS tools end a file with Ctrl-Z.
            text.truncate(text.trim_end_matches('\u{1a}').len());
        } else {
            let returns = text.len() - text.trim_end_matches('\r').len();
            self.unfinished = text.split_off(text.len() - returns.min(2));
        }
        if has(&text, b'\r') {
            text = text
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace('\r', "\n");
        }
        Ok(text)
    }
}

fn guess(bytes: &[u8], is_last: bool) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, is_last);
    // Without this hint, "m³/h" is often taken for another code page.
    let guessed = detector.guess(Some(b"de"), Utf8Detection::Allow);
    // The detector takes a few units such as "µA" or "°C" for Chinese, so it is believed only where it has whole words to go by.
    let has_words = || {
        bytes
            .windows(3)
            .any(|three| three.iter().all(|byte| !byte.is_ascii()))
    };
    if guessed == encoding_rs::UTF_8 || has_words() {
        guessed
    } else {
        encoding_rs::WINDOWS_1252
    }
}

/// A user's text with its control characters blanked, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() && c != '\n' { ' ' } else { c })
        .collect()
}

/// For text that must stay on its own line, as in a log.
pub fn one_line(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() || ['\u{2028}', '\u{2029}'].contains(&c),
        " ",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Result<String, ReadError> {
        Decoder::new(None)?.decode(bytes, true)
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16: Vec<u8> = "\u{feff}T °C\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in [
            &b"\xEF\xBB\xBFT \xC2\xB0C\n"[..],
            b"T \xC2\xB0C\r\r\n\x1a",
            b"T \xB0C\r",
            &utf16,
        ] {
            assert_eq!(decode(bytes).unwrap(), "T °C\n");
        }
    }

    #[test]
    fn units_and_words_survive_their_code_page() {
        let texts = [
            ("windows-1252", "t [s];Q [m³/h]\n0;1\n"),
            ("windows-1252", "t [s];I [µA]\n0;1\n"),
            ("windows-1252", "rho = \"998 kg/m³\"\narea = \"2 cm²\"\n"),
            ("windows-1252", "Zeit;Höhe [µm];Température [°C];± 1 %\n"),
            ("windows-1251", "T = '33 °C' # температура воды\n"),
            ("gbk", "name = 'a' # 入口压力传感器\n"),
        ];
        for (label, text) in texts {
            let bytes = Encoding::for_label(label.as_bytes())
                .unwrap()
                .encode(text)
                .0;
            assert_eq!(decode(&bytes).unwrap(), text);
        }
    }

    #[test]
    fn any_mix_of_a_laboratory_s_headings_is_right_in_windows_1252() {
        let headings = [
            "I [µA]",
            "d µm",
            "T °C",
            "T [°F]",
            "Q [m³/h]",
            "rho [kg/m³]",
            "A [cm²]",
            "Lüfter",
            "Größe",
            "Température",
            "± 1 %",
            "Ø 50",
            "Caudal máximo",
            "Pressão",
            "Höhe",
            "2 ‰",
            "Débit [Nm³/h]",
            "Pa·s",
            "µS/cm",
            "Målt",
        ];
        let mut misread = Vec::new();
        for first in headings {
            for second in headings {
                for counts in [[1, 0], [8, 0], [1, 1], [3, 1], [3, 3], [40, 1]] {
                    let [first, second] = [(first, counts[0]), (second, counts[1])]
                        .map(|(text, count)| format!(";{text}").repeat(count));
                    let text = format!("t [s]{first}{second}\n0;1\n");
                    if decode(&encoding_rs::WINDOWS_1252.encode(&text).0).unwrap() != text {
                        misread.push(text);
                    }
                }
            }
        }
        assert!(
            misread.is_empty(),
            "{}, such as {:?}",
            misread.len(),
            &misread[..misread.len().min(12)]
        );
    }

    #[test]
    fn a_piece_may_end_anywhere() {
        let bytes = b"a\r\nb\r\r\nT \xB0C\rc";
        for cut in 0..bytes.len() {
            let mut decoder = Decoder::new(None).unwrap();
            let first = decoder.decode(&bytes[..cut], false).unwrap();
            assert_eq!(
                first + &decoder.decode(&bytes[cut..], true).unwrap(),
                "a\nb\nT °C\nc",
                "{cut}"
            );
        }
    }

    #[test]
    fn refuses_binary_and_cut_files() {
        assert!(matches!(decode(b"RIFF\0\0\x01"), Err(ReadError::Binary)));
        assert!(matches!(
            decode(b"\xFF\xFEa\0b"),
            Err(ReadError::Damaged(_))
        ));
    }
}
