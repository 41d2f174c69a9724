//! Data files in and out: as people save them, as specifications describe them, damaged, and there and back.

mod damage;
mod layouts;
mod loggers;
mod long;
mod round_trip;
mod saved;

use std::path::PathBuf;

use formats::{DataFile, ReadOptions, Track};
use labfile::Problem;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(
        &self,
        name: &str,
        bytes: impl AsRef<[u8]>,
        set: impl FnOnce(&mut ReadOptions),
    ) -> Result<DataFile, Problem> {
        std::fs::write(self.path(name), bytes).unwrap();
        let mut options = ReadOptions::default();
        set(&mut options);
        DataFile::read(&self.path(name), &options)
    }
}

fn seeded(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

#[track_caller]
fn track<'a>(file: &'a DataFile, name: &str) -> &'a Track {
    let mut tracks = file.groups.iter().flat_map(|group| &group.tracks);
    tracks
        .find(|track| track.name == name)
        .unwrap_or_else(|| panic!("no {name} in {file:?}"))
}

/// A channel's times and values, in its file's unit.
#[track_caller]
fn samples(file: &DataFile, name: &str) -> Vec<(f64, f64)> {
    let track = track(file, name);
    let all = track.times.iter().zip(track.values.as_ref().unwrap());
    all.filter(|(_, value)| !value.is_nan())
        .map(|(t, value)| ((t * 1e6).round() / 1e6, *value))
        .collect()
}
