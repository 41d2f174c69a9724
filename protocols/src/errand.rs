//! Runs a user's command to its end, within a time.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::family::{Family, wait_until};

/// It may print so many bytes.
const MOST_PRINTED: u64 = 10_000_000;
/// So many bytes from the end of its complaints are looked at.
const LAST_WORDS: u64 = 300;

/// Gives what it printed. It is ended with all its children, however it ends.
pub fn run_to_end(command: &mut Command, seconds: f64) -> io::Result<Vec<u8>> {
    // A pipe would stay open for as long as any child of the command lives.
    let mut printed = tempfile::tempfile()?;
    let mut complaints = tempfile::tempfile()?;
    command
        .stdin(Stdio::null())
        .stdout(printed.try_clone()?)
        .stderr(complaints.try_clone()?);
    let mut family = Family::spawn(command).map_err(|error| {
        let program = command.get_program().display();
        io::Error::other(format!("{program} did not start: {error}"))
    })?;
    let length = |file: &File| file.metadata().map_or(0, |found| found.len());
    let is_flood = || length(&printed).max(length(&complaints)) > MOST_PRINTED;
    wait_until(Duration::from_secs_f64(seconds), || {
        family.status().is_some() || is_flood()
    });
    let status = family.status();
    drop(family);
    let trouble = match status {
        _ if is_flood() => "its command printed more than 10 MB".to_owned(),
        None => format!("its command did not end within {seconds} s"),
        Some(status) if status.success() => return from(&mut printed, 0),
        Some(status) => {
            let start = length(&complaints).saturating_sub(LAST_WORDS);
            let said = from(&mut complaints, start)?;
            let said = String::from_utf8_lossy(&said);
            let last = said.trim().lines().next_back().unwrap_or_default();
            format!("its command ended with {status}. {last}")
        }
    };
    Err(io::Error::other(trouble.trim_end().trim_end_matches('.')))
}

fn from(file: &mut File, start: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}
