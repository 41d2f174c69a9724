//! Times the writer, from its first entry until the last is on the disk. It prints values a second as JSON.

use std::sync::mpsc;
use std::time::Instant;

use flowloop_store::{Entry, Writer};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use records::{ChannelInfo, Chunk, Reading, RunStatus, Written};
use serde_json::{Value, json};

const CHANNELS: usize = 16;
const BLOCK: usize = 48_000;

/// `entry` gives each entry in turn, with `values` in it.
fn rate(is_stream: bool, entries: usize, values: usize, entry: impl Fn(usize) -> Entry) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bench.db");
    let (writer, outbox) = Writer::start(&path).unwrap();
    let channel = |index| ChannelInfo {
        name: format!("ch{index}"),
        quantity: "pressure".into(),
        unit: "Pa".into(),
        raw_unit: None,
        rate_hz: if is_stream { BLOCK as f64 } else { 100.0 },
        stream: is_stream.then_some([1.0, 0.0]),
        calibration: Value::Null,
    };
    let name = String::from("bench");
    let started_utc = String::from("2027-01-01T00:00:00Z");
    let started = Instant::now();
    outbox.send(Entry::CampaignStart(flowloop_store::CampaignStart {
        name,
        started_utc: started_utc.clone(),
        simulator_seed: Some(0),
        documents: Vec::new(),
        continues: None,
        planned_runs: None,
    }));
    let channels = (0..CHANNELS).map(channel).collect();
    outbox.send(Entry::RunStart(flowloop_store::RunStart {
        point: 1,
        repeat: 1,
        parameters: json!({}),
        written: Written::default(),
        label: String::new(),
        started_utc,
        channels,
        source_run: None,
    }));
    for index in 0..entries {
        outbox.wait_for_room();
        outbox.send(entry(index));
    }
    let (stored, on_disk) = mpsc::channel();
    outbox.send(Entry::RunEnd(flowloop_store::RunEnd {
        duration: 1.0,
        status: RunStatus::Completed,
        reason: None,
        stored,
    }));
    on_disk.recv().unwrap();
    let seconds = started.elapsed().as_secs_f64();
    drop(outbox);
    writer.finish().unwrap();

    let count =
        "SELECT (SELECT count(*) FROM readings) + (SELECT coalesce(sum(count), 0) FROM chunks)";
    let found: i64 = rusqlite::Connection::open(&path)
        .unwrap()
        .query_row(count, [], |row| row.get(0))
        .unwrap();
    assert_eq!(found as usize, entries * values);
    found as f64 / seconds
}

fn main() {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let noise: Vec<f32> = (0..CHANNELS * BLOCK)
        .map(|_| rng.sample(StandardNormal))
        .collect();
    // 60 dB under a 24-bit converter's full scale. Adding zero clears a zero's sign.
    let codes: Vec<f32> = noise
        .iter()
        .map(|value| (value * 8389.0).round() / 8_388_608.0 + 0.0)
        .collect();
    let streams = |samples: &[f32]| {
        rate(true, 60 * CHANNELS, BLOCK, |index| {
            let second = index / CHANNELS;
            let channel = index % CHANNELS;
            let samples = samples[channel * BLOCK..][..BLOCK].to_vec();
            Entry::Chunk(
                channel,
                Chunk {
                    t: second as f64,
                    first: (second * BLOCK) as u64,
                    rate: BLOCK as f64,
                    samples,
                },
            )
        })
    };
    let polled = rate(false, BLOCK, CHANNELS, |scan| {
        let reading = |channel| {
            let value = f64::from(noise[scan * CHANNELS + channel]);
            (
                channel,
                Reading {
                    t: scan as f64 / 100.0,
                    raw: Some(value),
                    value,
                    quality: records::Quality::Good,
                },
            )
        };
        Entry::Readings((0..CHANNELS).map(reading).collect())
    });
    println!(
        "{}",
        json!({ "codes": streams(&codes), "floats": streams(&noise), "polled": polled })
    );
}
