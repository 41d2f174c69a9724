//! Reads the fuzzer's bytes as the file that FUZZ_FILE names, whose extension picks the reader.
#![no_main]

use std::path::{Path, PathBuf};

use datasets::{DatasetError, Importer};
use formats::{DataFile, LongTable, ReadOptions};
use store::Intake;

/// The marks of the formats that other people's crates read.
const OTHERS: [&[u8]; 5] = [b"PK", b"PAR1", b"\xD0\xCF", b"fLaC", b"MATLAB 7.3"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if OTHERS.iter().any(|mark| bytes.starts_with(mark)) {
        return;
    }
    let path = PathBuf::from(std::env::var_os("FUZZ_FILE").unwrap());
    std::fs::write(&path, bytes).unwrap();
    let mut options = ReadOptions {
        rate: bytes.len().is_multiple_of(3).then_some(10.0),
        salvage: bytes.len().is_multiple_of(2),
        ..ReadOptions::default()
    };
    drop(import(&path, &options));
    options.only = vec!["P".to_owned()];
    let Ok(file) = DataFile::read(&path, &options) else {
        return;
    };
    for track in file.groups.iter().flat_map(|group| &group.tracks) {
        assert!(track.times.is_sorted_by(|a, b| a < b));
        assert!(
            track
                .values
                .iter()
                .all(|values| values.len() == track.times.len())
        );
    }
});

fn import(path: &Path, options: &ReadOptions) -> Result<Option<String>, DatasetError> {
    let mut importer = Importer {
        intake: Intake::without_storing(Path::new("")),
    };
    match LongTable::survey(path, options)? {
        Some(table) => importer.long_table(table, None, &mut |_| Ok(())),
        None => importer.file(DataFile::read(path, options)?, None),
    }
}
