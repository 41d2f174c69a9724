//! The writer gives back what it was sent, however it gathers and orders it.

use std::path::Path;
use std::sync::mpsc;

use flowloop_store::{Database, Entry, Outbox, Writer};
use rand::{RngExt, SeedableRng};
use records::{ChannelInfo, Reading, RunStatus, Written};
use serde_json::{Value, json};

const CHANNELS: usize = 3;

fn start_campaign(path: &Path, continues: Option<i64>) -> (Writer, Outbox) {
    let (writer, outbox) = Writer::start(path).unwrap();
    let name = format!("after {continues:?}");
    let started_utc = String::new();
    outbox.send(Entry::CampaignStart(flowloop_store::CampaignStart {
        name,
        started_utc,
        simulator_seed: Some(0),
        documents: Vec::new(),
        continues,
        planned_runs: None,
    }));
    (writer, outbox)
}

fn record_run(outbox: &Outbox, entries: impl IntoIterator<Item = Entry>) {
    let channel = |index| ChannelInfo {
        name: format!("P{index}"),
        quantity: "pressure".into(),
        unit: "Pa".into(),
        raw_unit: None,
        rate_hz: 1.0,
        stream: None,
        calibration: Value::Null,
    };
    outbox.send(Entry::RunStart(flowloop_store::RunStart {
        point: 1,
        repeat: 1,
        parameters: json!({}),
        written: Written::default(),
        label: String::new(),
        started_utc: String::new(),
        channels: (0..CHANNELS).map(channel).collect(),
        source_run: None,
    }));
    entries.into_iter().for_each(|entry| outbox.send(entry));
    outbox.send(Entry::RunEnd(flowloop_store::RunEnd {
        duration: 1.0,
        status: RunStatus::Completed,
        reason: None,
        stored: mpsc::channel().0,
    }));
}

#[test]
fn every_reading_keeps_its_run_its_channel_and_its_quality() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let path = folder.path().join("flowloop.db");
    let (writer, outbox) = start_campaign(&path, None);
    let mut runs = Vec::new();
    for count in [0, 1, 299, 300, 301, 5000] {
        let reading = |index: usize| {
            let quality = if rng.random_bool(0.002) {
                records::Quality::OverRange
            } else {
                records::Quality::Good
            };
            let raw = rng.random_bool(0.5).then(|| rng.random());
            (
                index % CHANNELS,
                Reading {
                    t: index as f64,
                    raw,
                    value: rng.random(),
                    quality,
                },
            )
        };
        let sent: Vec<(usize, Reading)> = (0..count).map(reading).collect();
        let command = || Entry::Command {
            t: 0.0,
            output: "pump".into(),
            value: 0.5,
        };
        record_run(
            &outbox,
            sent.chunks(7)
                .flat_map(|some| [Entry::Readings(some.to_vec()), command()]),
        );
        runs.push(sent);
    }
    drop(outbox);
    writer.finish().unwrap();

    let database = Database::open(&path).unwrap();
    assert_eq!(database.verify().unwrap(), (runs.len(), Vec::new()));
    for (run, sent) in (1..).zip(runs) {
        for (index, channel) in database.channels(run).unwrap().iter().enumerate() {
            let own: Vec<Reading> = sent
                .iter()
                .filter(|(to, _)| *to == index)
                .map(|(_, reading)| *reading)
                .collect();
            assert_eq!(database.readings(channel, &(0.0..1e9)).unwrap(), own);
        }
    }
}

#[test]
fn a_reading_that_cannot_be_stored_fails_the_writer() {
    let folder = tempfile::tempdir().unwrap();
    let (writer, outbox) = start_campaign(&folder.path().join("flowloop.db"), None);
    record_run(
        &outbox,
        [Entry::Readings(vec![
            (
                0,
                Reading {
                    t: 0.0,
                    raw: None,
                    value: 1.0,
                    quality: records::Quality::Good
                }
            );
            200
        ])],
    );
    drop(outbox);
    assert!(writer.finish().unwrap_err().to_string().contains("UNIQUE"));
}

#[test]
fn a_campaign_is_named_by_its_first_attempt_and_ends_as_its_last() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flowloop.db");
    for (continues, runs, status) in [
        (None, 2, RunStatus::Failed),
        (None, 0, RunStatus::Aborted),
        (Some(1), 3, RunStatus::Completed),
    ] {
        let (writer, outbox) = start_campaign(&path, continues);
        (0..runs).for_each(|_| record_run(&outbox, []));
        outbox.send(Entry::CampaignEnd(flowloop_store::CampaignEnd {
            status,
            reason: None,
            safe: Some(true),
            not_read_back: Vec::new(),
        }));
        drop(outbox);
        writer.finish().unwrap();
    }
    let listed = |attempt| -> Vec<String> {
        let outlines = Database::open(&path)
            .unwrap()
            .outlines(attempt)
            .unwrap()
            .into_iter();
        outlines
            .map(|(campaign, runs)| {
                format!(
                    "{} {} {} {runs}",
                    campaign.id, campaign.name, campaign.status
                )
            })
            .collect()
    };
    assert_eq!(
        listed(None),
        ["1 after None completed 5", "2 after None aborted 0"]
    );
    assert_eq!(listed(Some(3)), ["1 after None completed 5"]);
    assert!(listed(Some(4)).is_empty());
}
