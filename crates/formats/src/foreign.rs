//! Common formats that are not read, so that a refusal can name them and say what to do.

use labfile::Problem;

use crate::reader::Reader;

const UNPACK: &str = "unpack it first";
const AS_WAV: &str = "convert it to WAV or FLAC, for example with `sox` or Audacity";
const LOSSY: &str = "this kind of compression changes the spectrum; use the original recording, or convert it to WAV";
const AS_CSV: &str = "export the samples as CSV from the program that wrote it";
const WITH_PYTHON: &str = "save the samples as CSV or Parquet, for example with pandas or xarray";
const NO_DATA: &str = "name the file that holds the samples";

/// Where its mark is, the mark, what it is, and what to do.
const FORMATS: [(usize, &[u8], &str, &str); 34] = [
    (0, b"\x89HDF", "an HDF5 or NetCDF-4 file", WITH_PYTHON),
    (0, b"CDF\x01", "a NetCDF file", WITH_PYTHON),
    (0, b"CDF\x02", "a NetCDF file", WITH_PYTHON),
    (0, b"CDF\x05", "a NetCDF file", WITH_PYTHON),
    (0, b"\x93NUMPY", "a NumPy array", WITH_PYTHON),
    (0, b"ARROW1", "an Arrow or Feather file", WITH_PYTHON),
    (0, b"\x80\x04\x95", "a Python pickle", WITH_PYTHON),
    (0, b"\x80\x05\x95", "a Python pickle", WITH_PYTHON),
    (
        0,
        b"SQLite format 3",
        "an SQLite database",
        "if it is a flowloop database, name it with --db; if not, export its table as CSV",
    ),
    (0, b"MDF     ", "an ASAM MDF file", AS_CSV),
    (0, b"UnFinMF ", "an ASAM MDF file", AS_CSV),
    (0, b"MULTI_STREAM_FILE", "a Dewesoft file", AS_CSV),
    (
        0,
        b"TDSh",
        "the index of a TDMS file",
        "name the .tdms file beside it",
    ),
    (
        0,
        b"\"TOB",
        "a Campbell binary table",
        "convert it to TOA5 with CardConvert",
    ),
    (0, b"\x1F\x8B", "a gzip archive", UNPACK),
    (0, b"BZh9", "a bzip2 archive", UNPACK),
    (0, b"\xFD7zXZ", "an xz archive", UNPACK),
    (0, b"\x28\xB5\x2F\xFD", "a zstd archive", UNPACK),
    (0, b"7z\xBC\xAF", "a 7-Zip archive", UNPACK),
    (0, b"Rar!", "a RAR archive", UNPACK),
    (257, b"ustar", "a tar archive", UNPACK),
    (0, b"OggS", "an Ogg sound file", LOSSY),
    (0, b"ID3\x03", "an MP3 sound file", LOSSY),
    (0, b"ID3\x04", "an MP3 sound file", LOSSY),
    (0, b"\xFF\xFB", "an MP3 sound file", LOSSY),
    (4, b"ftyp", "an MP4 sound or video file", LOSSY),
    (8, b"AIFF", "an AIFF sound file", AS_WAV),
    (8, b"AIFC", "an AIFF sound file", AS_WAV),
    (0, b"riff\x2E\x91", "a Wave64 sound file", AS_WAV),
    (0, b"caff\0", "a CAF sound file", AS_WAV),
    (0, b"%PDF", "a PDF document", NO_DATA),
    (0, b"\x89PNG", "a PNG picture", NO_DATA),
    (0, b"\xFF\xD8\xFF", "a JPEG picture", NO_DATA),
    (0, b"II*\0", "a TIFF picture", NO_DATA),
];

pub(crate) fn refusal(opening: &[u8], reader: &Reader<'_>) -> Option<Problem> {
    let is_marked = |(at, mark, ..): &(usize, &[u8], &str, &str)| {
        opening
            .get(*at..)
            .is_some_and(|rest| rest.starts_with(mark))
    };
    let (what, help) = FORMATS
        .into_iter()
        .find(is_marked)
        .map(|(.., what, help)| (what, help))
        .or_else(|| of_text(opening))?;
    Some(
        reader
            .problem(format!("it is {what}, which flowloop does not read"))
            .help(help),
    )
}

fn of_text(opening: &[u8]) -> Option<(&'static str, &'static str)> {
    let text = String::from_utf8_lossy(opening)
        .to_lowercase()
        .replace(|c: char| c.is_whitespace() || c == '\u{feff}', "");
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
    match () {
        () if starts(&["<!doctypehtml", "<html", "<table"]) => Some((
            "a web page",
            "open it in a spreadsheet, and save it as .xlsx",
        )),
        () if starts(&["<?xml"]) => Some(("an XML file", AS_CSV)),
        () if starts(&["{\"", "[{\"", "[["]) => Some(("a JSON file", WITH_PYTHON)),
        () if starts(&["versionhttps://git-lfs"]) => Some((
            "a Git LFS pointer",
            "fetch the file itself with `git lfs pull`",
        )),
        () => None,
    }
}
