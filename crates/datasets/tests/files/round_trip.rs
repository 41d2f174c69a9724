//! Random runs, exported and imported again.

use std::path::{Path, PathBuf};

use flowloop_datasets::{Export, Format, Importer, TableLayout};
use formats::DataFile;
use rand::RngExt;
use rand::seq::IndexedRandom;
use records::{ChannelInfo, Chunk, Gap, LogEntry, Quality, Reading, RunStatus, Window, Written};
use serde_json::json;
use store::{CampaignEnd, CampaignStart, RunEnd, RunStart};
use store::{Database, Entry, Intake, Writer};

use crate::{Folder, seeded};

const ALWAYS: std::ops::Range<f64> = f64::MIN..f64::MAX;
const NAMES: [&str; 6] = [
    "P1",
    "=cmd|'/c x'!A1",
    "a,b;\"c\"",
    "../up",
    "Tür °1",
    "end",
];

/// One run, with a polled channel for each name and a stream. `steady` puts all polled samples on one grid.
pub(crate) fn database(path: &Path, seed: u64, steady: bool) -> Database {
    let mut rng = seeded(seed);
    let (writer, outbox) = Writer::start(path).unwrap();
    let started_utc = "2024-10-22T15:41:04.123456Z".to_owned();
    outbox.send(Entry::CampaignStart(CampaignStart {
        name: "-x|y".into(),
        started_utc: started_utc.clone(),
        simulator_seed: Some(seed),
        documents: Vec::new(),
        continues: None,
        planned_runs: None,
    }));
    let channel = |name: &str, stream: Option<[f64; 2]>| ChannelInfo {
        name: name.into(),
        quantity: if stream.is_some() {
            "sound"
        } else {
            "pressure"
        }
        .into(),
        unit: "Pa".into(),
        raw_unit: Some("mA".into()),
        rate_hz: if stream.is_some() { 1000.0 } else { 8.0 },
        stream,
        calibration: json!({ "tare": 1.5 }),
    };
    let channels = NAMES
        .iter()
        .map(|name| channel(name, None))
        .chain([channel("mic/1", Some([350.0, 0.25]))])
        .collect();
    outbox.send(Entry::RunStart(RunStart {
        point: 2,
        repeat: 1,
        parameters: json!({ "@a": 0.1 }),
        written: Written::default(),
        label: "@a".into(),
        started_utc,
        channels,
        source_run: None,
    }));
    send_readings(&outbox, &mut rng, steady);
    let mut first = rng.random_range(0..1000);
    for _ in 0..5 {
        let size = [1.0, 0.3, 4000.0][seed as usize % 3];
        let samples: Vec<f32> = (0..rng.random_range(1..200))
            .map(|_| size * rng.random_range(-8_388_608..8_388_608) as f32 / 8_388_608.0)
            .collect();
        let chunk = Chunk {
            t: first as f64 / 1000.03,
            first,
            rate: rng.random_range(999.9..1000.1),
            samples,
        };
        first = chunk.end().1 + [0, 0, 17].choose(&mut rng).unwrap();
        outbox.send(Entry::Chunk(NAMES.len(), chunk));
    }
    outbox.send(Entry::Window(Window {
        name: "=1+1".into(),
        start_s: 1.0,
        end_s: 2.0,
    }));
    outbox.send(Entry::Log(LogEntry {
        t: 0.5,
        kind: "note".into(),
        text: "two\nlines".into(),
    }));
    outbox.send(Entry::Command {
        t: 0.25,
        output: "pump".into(),
        value: rng.random(),
    });
    outbox.send(Entry::RunEnd(RunEnd {
        duration: 3.0,
        status: RunStatus::Completed,
        reason: None,
        stored: std::sync::mpsc::channel().0,
    }));
    outbox.send(Entry::Result {
        run: 1,
        result: store::NewResult {
            result: json!({ "kind": "new", "deep": [{ "x": rng.random::<f64>(), "y": null }] }),
            version: store::Version {
                current: true,
                ..Default::default()
            },
        }
        .into(),
    });
    outbox.send(Entry::CampaignEnd(CampaignEnd {
        status: RunStatus::Completed,
        reason: None,
        safe: Some(true),
        not_read_back: Vec::new(),
    }));
    drop(outbox);
    writer.finish().unwrap();
    Database::open(path).unwrap()
}

fn send_readings(outbox: &store::Outbox, rng: &mut impl rand::Rng, steady: bool) {
    for index in 0..NAMES.len() {
        let skipped = rng.random_range(3..20);
        let reading = |row: u32| {
            let quality = if steady {
                Quality::Good
            } else {
                *[
                    Quality::Good,
                    Quality::Good,
                    Quality::Good,
                    Quality::OverRange,
                    Quality::Fault,
                ]
                .choose(rng)
                .unwrap()
            };
            let value = f64::from(rng.random_range(-999_999..999_999))
                * 10f64.powi(rng.random_range(-20..20));
            let value = if steady {
                format!("{value:.5e}").parse().unwrap()
            } else {
                value / 7.0
            };
            let t = f64::from(row) / 8.0
                + if steady {
                    0.0
                } else {
                    rng.random_range(0.0..0.01)
                };
            (
                index,
                Reading {
                    t,
                    raw: row.is_multiple_of(2).then_some(4.5),
                    value: if quality == Quality::Fault {
                        f64::NAN
                    } else {
                        value
                    },
                    quality,
                },
            )
        };
        outbox.send(Entry::Readings(
            (0..24).filter(|row| *row != skipped).map(reading).collect(),
        ));
        outbox.send(Entry::Gap(
            index,
            Gap {
                start_s: f64::from(skipped) / 8.0,
                end_s: f64::from(skipped + 1) / 8.0,
                cause: "lost".into(),
            },
        ));
    }
}

pub(crate) fn export(
    database: &Database,
    format: Format,
    layout: Option<TableLayout>,
    folder: &Path,
) -> Vec<PathBuf> {
    let export = Export {
        format,
        layout,
        ..Export::default()
    };
    export.write(database, &[1], folder).unwrap().files
}

/// Each polled channel's name, unit, and samples to the last bit.
fn polled(database: &Database) -> Vec<String> {
    let channels = database
        .channels(1)
        .unwrap()
        .into_iter()
        .filter(|channel| NAMES.contains(&channel.info.name.as_str()));
    let spelt = |channel: store::StoredChannel| {
        let readings = database.readings(&channel, &ALWAYS).unwrap();
        let samples: Vec<_> = readings
            .iter()
            .map(|reading| (reading.t, reading.value, reading.quality))
            .collect();
        format!("{} [{}]: {samples:?}", channel.info.name, channel.info.unit)
    };
    channels.map(spelt).collect()
}

#[test]
fn every_table_comes_back_with_its_names_units_flags_and_start() {
    for seed in 0..12 {
        let folder = Folder::new();
        let steady = seed % 2 == 0;
        let original = database(&folder.path("a.db"), seed, steady);
        for format in [Format::Csv, Format::Parquet, Format::Mat, Format::Xlsx] {
            let layout = if steady {
                TableLayout::Grid
            } else {
                TableLayout::Native
            };
            let files = export(&original, format, Some(layout), &folder.path("out"));
            let path = folder.path(&format!("{format:?}.db"));
            let mut importer = Importer {
                intake: Intake::begin(&path).unwrap(),
            };
            importer
                .file(
                    DataFile::read(&files[0], &Default::default()).unwrap(),
                    None,
                )
                .unwrap();
            importer.intake.commit().unwrap();
            let again = Database::open(&path).unwrap();
            assert_eq!(polled(&again), polled(&original), "{format:?}, seed {seed}");
            let run = again.run(1).unwrap();
            assert_eq!(
                (run.simulated, run.started_utc.as_str()),
                (true, "2024-10-22T15:41:04.123456Z"),
                "{format:?}, seed {seed}"
            );
        }
    }
}

#[test]
fn a_bundle_comes_back_whole_and_gives_the_same_bytes_again() {
    for seed in 0..9 {
        let folder = Folder::new();
        let original = database(&folder.path("a.db"), seed, false);
        let files = export(&original, Format::Bundle, None, &folder.path("first"));
        assert!(
            files
                .iter()
                .all(|file| !file.to_str().unwrap().contains(".."))
        );
        let mut importer = Importer {
            intake: Intake::begin(&folder.path("b.db")).unwrap(),
        };
        importer.bundle(&folder.path("first")).unwrap();
        assert_eq!(importer.intake.commit().unwrap(), [1]);
        let again = Database::open(&folder.path("b.db")).unwrap();
        // The checksum covers every reading, chunk and gap.
        let checksum = |name: &str| -> i64 {
            rusqlite::Connection::open(folder.path(name))
                .unwrap()
                .query_row("SELECT checksum FROM runs", [], |row| row.get(0))
                .unwrap()
        };
        assert_eq!(
            (checksum("b.db"), again.verify().unwrap().1),
            (checksum("a.db"), Vec::new()),
            "seed {seed}"
        );
        assert_eq!(
            json!(again.run(1).unwrap()),
            json!(original.run(1).unwrap())
        );
        for (first, second) in
            files
                .iter()
                .zip(export(&again, Format::Bundle, None, &folder.path("second")))
        {
            assert!(
                std::fs::read(first).unwrap() == std::fs::read(second).unwrap(),
                "{first:?}"
            );
        }
    }
}
