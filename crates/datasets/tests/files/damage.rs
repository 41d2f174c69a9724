//! Files that are cut off or have bytes changed.

use flowloop_datasets::{DatasetError, Format, Importer};
use formats::DataFile;
use rand::RngExt;
use store::Intake;

use crate::layouts::{LAYOUTS, broadcast_wave, filled};
use crate::round_trip::{database, export};
use crate::{Folder, loggers, seeded};

/// A sound file of each format.
fn files(folder: &Folder) -> Vec<(String, Vec<u8>)> {
    let source = database(&folder.path("source.db"), 3, true);
    let exported = [
        Format::Parquet,
        Format::Xlsx,
        Format::Wav,
        Format::Mat,
        Format::Csv,
    ]
    .map(|format| {
        let file = export(&source, format, None, &folder.path("out")).remove(0);
        (
            format!("a.{}", file.extension().unwrap().display()),
            std::fs::read(file).unwrap(),
        )
    });
    let built = [
        ("a.raw", loggers::imc()),
        ("a.tdms", loggers::tdms()),
        ("b.mat", loggers::mat()),
        ("a.lvm", loggers::lvm().into_bytes()),
    ];
    exported
        .into_iter()
        .chain(built.map(|(name, bytes)| (name.to_owned(), bytes)))
        .collect()
}

fn count(file: &DataFile) -> usize {
    file.groups
        .iter()
        .flat_map(|group| &group.tracks)
        .map(|track| track.times.len())
        .sum()
}

#[test]
fn a_binary_file_that_is_cut_off_is_refused_by_name() {
    let folder = Folder::new();
    for (name, bytes) in files(&folder)
        .into_iter()
        .filter(|(name, _)| !name.ends_with("csv") && !name.ends_with("lvm"))
    {
        let read = |length: usize| {
            folder.read(&name, &bytes[..length], |options| {
                options.rate = (name == "b.mat").then_some(1.0)
            })
        };
        let whole = count(&read(bytes.len()).unwrap());
        let mut accepted = 0;
        for length in (0..bytes.len() - 2).step_by(1 + bytes.len() / 400) {
            match read(length) {
                Ok(file) => accepted += usize::from(count(&file) <= whole),
                Err(problem) => assert!(problem.file.ends_with(&name)),
            }
        }
        // Only a cut exactly between two segments or variables leaves a file that is whole in itself.
        assert!(
            accepted
                <= if name.ends_with("mat") || name.ends_with("tdms") {
                    2
                } else {
                    0
                },
            "{name}: {accepted}"
        );
    }
}

#[test]
fn changed_bytes_are_refused_or_give_channels_that_hold_together() {
    let folder = Folder::new();
    let mut rng = seeded(5);
    let rounds = std::env::var("FLOWLOOP_ROUNDS").map_or(500, |rounds| rounds.parse().unwrap());
    for (name, good) in files(&folder) {
        for round in 0..rounds {
            let mut bytes = good.clone();
            for _ in 0..=round % 4 {
                let spare = [0, 0xFF, 0x7F, b'9', b',', rng.random(), rng.random()];
                bytes[rng.random_range(0..good.len())] = spare[rng.random_range(0..spare.len())];
            }
            let Ok(file) = folder.read(&name, bytes, |options| {
                (options.salvage, options.rate) =
                    (round % 2 == 0, (round % 3 == 0).then_some(1000.0))
            }) else {
                continue;
            };
            for track in file.groups.iter().flat_map(|group| &group.tracks) {
                assert!(
                    track.times.is_sorted_by(|a, b| a < b),
                    "{name}, round {round}"
                );
                assert!(
                    track
                        .values
                        .iter()
                        .all(|values| values.len() == track.times.len()),
                    "{name}, round {round}"
                );
            }
            file.sound
                .iter()
                .for_each(|sound| drop(sound.wav.read(0, &(0.0..f64::INFINITY), |_, _| ())));
        }
    }
}

#[test]
fn a_bundle_with_any_file_changed_or_missing_is_refused_and_leaves_no_database() {
    let folder = Folder::new();
    for file in export(
        &database(&folder.path("source.db"), 1, false),
        Format::Bundle,
        None,
        &folder.path("bundle"),
    ) {
        let good = std::fs::read(&file).unwrap();
        std::fs::write(&file, &good[..good.len() / 2]).unwrap();
        let outcome = Importer {
            intake: Intake::begin(&folder.path("new.db")).unwrap(),
        }
        .bundle(&folder.path("bundle"));
        assert!(
            matches!(outcome, Err(DatasetError::File(_))) && !folder.path("new.db").exists(),
            "{file:?}"
        );
        std::fs::write(&file, good).unwrap();
    }
}

#[test]
#[ignore = "it writes the first files for fuzz/run"]
fn seeds() {
    let Some(corpus) = std::env::var_os("FUZZ_SEEDS").map(std::path::PathBuf::from) else {
        return;
    };
    let tables = LAYOUTS
        .iter()
        .flat_map(|(header, row, _)| [4, 40].map(|rows| filled(header, row, rows)));
    let others = [("b.wav".to_owned(), broadcast_wave())]
        .into_iter()
        .chain(tables.map(|text| ("a.csv".to_owned(), text.into())));
    for (number, (name, bytes)) in files(&Folder::new()).into_iter().chain(others).enumerate() {
        let folder = corpus.join(name[2..].replace("lvm", "csv"));
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join(number.to_string()), bytes).unwrap();
    }
    assert!(
        ["csv", "mat", "tdms", "raw", "wav"]
            .iter()
            .all(|kind| corpus.join(kind).is_dir())
    );
}
