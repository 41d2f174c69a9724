//! Which format a file has, and which files a folder holds.

use std::path::{Path, PathBuf};

use labfile::Problem;

use crate::reader::Reader;

const MOST_FILES: usize = 100_000;
const MOST_DEPTH: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Format {
    /// CSV, TSV or LabVIEW's text.
    Text,
    Xlsx,
    Xls,
    Mat,
    Parquet,
    Tdms,
    Imc,
    Wav,
    Flac,
}

/// A format, its extensions, and the bytes that its files open with.
type Signs = (Format, &'static [&'static str], &'static [&'static [u8]]);

const FORMATS: [Signs; 9] = [
    (Format::Text, &["csv", "tsv", "lvm"], &[]),
    (Format::Xlsx, &["xlsx", "xlsm"], &[b"PK\x03\x04"]),
    (Format::Xls, &["xls"], &[b"\xD0\xCF\x11\xE0"]),
    (Format::Flac, &["flac"], &[b"fLaC"]),
    (Format::Mat, &["mat"], &[b"MATLAB 5", b"MATLAB 7"]),
    (Format::Parquet, &["parquet"], &[b"PAR1\x15"]),
    (Format::Tdms, &["tdms"], &[b"TDSm"]),
    (Format::Imc, &["raw"], &[b"|CF,", b"|imc3"]),
    (Format::Wav, &["wav"], &[b"RIFF", b"RIFX", b"RF64", b"BW64"]),
];

impl Format {
    fn by_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?.to_lowercase();
        FORMATS
            .iter()
            .find(|row| row.1.contains(&extension.as_str()))
            .map(|row| row.0)
    }

    /// By its first bytes, since files are often misnamed.
    pub(crate) fn of(reader: &Reader<'_>) -> Result<Self, Problem> {
        if is_bundle(reader.path) {
            return Err(reader
                .problem("it is a bundle of runs")
                .help("bring it in with `flowloop import`, and name a run"));
        }
        if reader.path.is_dir() {
            let not_one = || {
                reader
                    .problem("it is a folder, and not one of imc files alone")
                    .help("name a file in it")
            };
            return is_imc_folder(&entries(reader.path)?)
                .then_some(Self::Imc)
                .ok_or_else(not_one);
        }
        let opening = reader.opening()?;
        let marked = FORMATS
            .iter()
            .find(|row| row.2.iter().any(|mark| opening.starts_with(mark)));
        if let Some(refusal) = crate::foreign::refusal(&opening, reader)
            && marked.is_none()
        {
            return Err(refusal);
        }
        // Many loggers give a text file the name of a workbook, so that a spreadsheet opens it.
        let named = Self::by_extension(reader.path).filter(|format| *format != Self::Xls);
        Ok(marked.map(|row| row.0).or(named).unwrap_or(Self::Text))
    }

    /// An option that would do nothing is refused, so that nobody takes it to have been applied.
    pub(crate) fn check_options(self, reader: &Reader<'_>) -> Result<(), Problem> {
        let is_workbook = matches!(self, Self::Xlsx | Self::Xls);
        if reader.options.part.is_some()
            && !is_workbook
            && !matches!(self, Self::Mat | Self::Tdms | Self::Imc)
        {
            return Err(reader
                .problem("it has no variables, sheets or groups")
                .help("pick a column with --channel"));
        }
        if reader.options.names_rows() && !is_workbook && self != Self::Text {
            let help = "leave out --heading-row, --unit-row and --data-row";
            return Err(reader
                .problem("it is not a text file or a workbook, so it has no rows of headings")
                .help(help));
        }
        Ok(())
    }
}

/// The file that makes a folder a bundle.
pub const RECORD: &str = "records/bundle.json";

pub fn is_bundle(path: &Path) -> bool {
    path.join(RECORD).is_file()
}

/// What is in a folder, by name and without what is hidden.
fn entries(folder: &Path) -> Result<Vec<PathBuf>, Problem> {
    let listed = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> =
        listed.map_err(|error| Problem::in_file(folder, format!("cannot read it: {error}")))?;
    paths.retain(|path| {
        !path
            .file_name()
            .is_some_and(|name| name.to_string_lossy().starts_with(['.', '~']))
    });
    paths.sort();
    Ok(paths)
}

/// An imc logger writes one measurement as a folder, with a file for each channel.
fn is_imc_folder(entries: &[PathBuf]) -> bool {
    let mut formats = entries
        .iter()
        .filter_map(|path| Format::by_extension(path))
        .peekable();
    formats.peek().is_some()
        && formats.all(|format| format == Format::Imc)
        && !entries.iter().any(|path| path.is_dir())
}

pub fn imc_files(path: &Path) -> Result<Vec<PathBuf>, Problem> {
    let is_imc = |path: &PathBuf| Format::by_extension(path) == Some(Format::Imc);
    Ok(if path.is_dir() {
        entries(path)?.into_iter().filter(is_imc).collect()
    } else {
        vec![path.to_owned()]
    })
}

/// What there is to import at a path: itself, or the data files, bundles and imc folders below it.
/// Also gives the files that were passed over.
pub fn sources(path: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>), Problem> {
    let mut found = Vec::new();
    let mut others = Vec::new();
    let mut pending = vec![(path.to_owned(), 0)];
    while let Some((next, depth)) = pending.pop() {
        if depth > MOST_DEPTH || found.len() + others.len() + pending.len() > MOST_FILES {
            return Err(Problem::in_file(
                path,
                format!(
                    "it passes the limit of {MOST_FILES} files in {MOST_DEPTH} levels of folders"
                ),
            ));
        }
        if !next.is_dir() || is_bundle(&next) {
            let is_data = depth == 0 || next.is_dir() || Format::by_extension(&next).is_some();
            if is_data {
                found.push(next)
            } else {
                others.push(next)
            }
            continue;
        }
        match entries(&next)? {
            entries if is_imc_folder(&entries) => found.push(next),
            entries => pending.extend(entries.into_iter().rev().map(|entry| (entry, depth + 1))),
        }
    }
    if found.is_empty() {
        Err(Problem::in_file(
            path,
            "there is no data file in this folder",
        ))
    } else {
        Ok((found, others))
    }
}
