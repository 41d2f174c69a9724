//! SHA-256, as `sha256sum` prints it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use sha2::{Digest, Sha256};

use crate::DatasetError;
use crate::error::InFile;

/// Of the files' bytes, one after another.
pub(crate) fn sha256_of_files(paths: &[PathBuf]) -> Result<String, DatasetError> {
    let mut digest = Sha256::new();
    // A pipe has been read already, and would wait for ever to be opened again.
    for path in paths.iter().filter(|path| path.is_file()) {
        let mut file = BufReader::with_capacity(1 << 20, File::open(path).in_file(path)?);
        while let piece @ [_, ..] = file.fill_buf().in_file(path)? {
            digest.update(piece);
            let length = piece.len();
            file.consume(length);
        }
    }
    Ok(digest
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect())
}
