//! A run as one CSV file, with every channel on one time grid.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use chrono::{DateTime, SecondsFormat, TimeDelta};

use super::grid::{Cell, Grid, is_sound};
use crate::error::InFile;
use crate::{Database, Run, StoreError, StoredChannel};

/// Rows worked out at a time, which keeps memory flat.
const BATCH: usize = 20_000;

/// Writes each run to a file in `folder`, and gives their paths. The grid is at `rate`, or at the
/// fastest polled channel's. A file appears whole or not at all.
pub fn export_csv(
    database: &Database,
    runs: &[i64],
    folder: &Path,
    rate: Option<f64>,
    replace: bool,
) -> Result<Vec<PathBuf>, StoreError> {
    let mut jobs = Vec::new();
    for id in runs {
        let run = database.run(*id)?;
        let path = folder.join(format!("run-{id:04}{}.csv", if run.simulated { "-simulated" } else { "" }));
        if path.exists() && !replace {
            return Err(StoreError::Exists(path));
        }
        if let Some(rate) = rate.filter(|rate| rate * run.duration_s > 1e8) {
            return Err(StoreError::GridTooFine(rate));
        }
        jobs.push((*id, path));
    }
    std::fs::create_dir_all(folder).in_file(folder)?;
    for (id, path) in &jobs {
        // Made like any other file, and not for its owner alone as temporary files are.
        let mut file =
            tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path)).in_file(folder)?;
        write_run(database, &database.run(*id)?, rate, BufWriter::new(file.as_file_mut()), path)?;
        file.as_file().sync_all().in_file(path)?;
        file.persist(path).map_err(|error| error.error).in_file(path)?;
    }
    Ok(jobs.into_iter().map(|(_, path)| path).collect())
}

fn write_run(
    database: &Database,
    run: &Run,
    rate: Option<f64>,
    file: impl Write,
    path: &Path,
) -> Result<(), StoreError> {
    let (channels, windows) = (database.channels(run.id)?, database.windows(run.id)?);
    let polled = channels.iter().filter(|channel| channel.info.stream.is_none() && channel.info.rate_hz > 0.0);
    let rate = rate.or(polled.map(|channel| channel.info.rate_hz).max_by(f64::total_cmp)).unwrap_or(10.0);
    let started = DateTime::parse_from_rfc3339(&run.started_utc).ok();
    let mut writer = csv::Writer::from_writer(file);
    let mut write = |row: Vec<String>| writer.write_record(row).map_err(io::Error::from).in_file(path);

    let headings = channels.iter().map(heading).chain(["utc", "window", "flags"].map(String::from));
    write(std::iter::once("time [s]".to_owned()).chain(headings).collect())?;
    let count = (run.duration_s * rate).ceil() as usize;
    for first in (0..count).step_by(BATCH) {
        let grid = Grid { rate, rows: first..count.min(first + BATCH) };
        let columns: Vec<Vec<Cell>> =
            channels.iter().map(|channel| grid.column(database, channel)).collect::<Result<_, _>>()?;
        for (row, t) in grid.times().enumerate() {
            let cells = || columns.iter().map(|column| column[row]);
            let flag = |(cell, channel): (Cell, &StoredChannel)| {
                Some(format!("{}:{}", channel.info.name, cell.err().filter(|flag| !flag.is_empty())?))
            };
            let utc =
                started.and_then(|start| start.checked_add_signed(TimeDelta::microseconds((t * 1e6).round() as i64)));
            let window = windows.iter().find(|window| (window.start_s..window.end_s).contains(&(t + 1e-9)));
            let mut record = vec![t.to_string()];
            record.extend(cells().map(|cell| cell.map_or(String::new(), number)));
            record.push(utc.map_or(String::new(), |utc| utc.to_rfc3339_opts(SecondsFormat::Micros, true)));
            record.push(as_text(window.map_or("", |window| &window.name)));
            record.push(as_text(&cells().zip(&channels).filter_map(flag).collect::<Vec<_>>().join(" ")));
            write(record)?;
        }
    }
    writer.flush().in_file(path)
}

fn heading(channel: &StoredChannel) -> String {
    as_text(&format!("{}{} [{}]", channel.info.name, if is_sound(channel) { " rms" } else { "" }, channel.info.unit))
}

/// Nine significant figures, which is more than any instrument sends.
fn number(value: f64) -> String {
    let rounded = format!("{value:.8e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

pub(crate) fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r'])
}

/// Keeps a spreadsheet from taking a user's text for a formula.
fn as_text(text: &str) -> String {
    format!("{}{text}", if is_formula(text) { "'" } else { "" })
}
