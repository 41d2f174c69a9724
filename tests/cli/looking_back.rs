//! Finding, re-analysing and deleting stored runs, and how they are printed.

use serde_json::json;

use crate::daemon::{QUICK, ended, start, submit};
use crate::lab::{Lab, RIG, list, number};

fn demo() -> Lab {
    let lab = Lab::quiet();
    lab.run("run plans/demo.toml --sim").exits(0);
    lab
}

#[test]
fn runs_are_found_by_parameter_result_and_date_and_print_in_80_columns() {
    let lab = demo();
    lab.plan(QUICK).run("run plan.toml --sim").exits(0);
    for (arguments, expected) in [
        ("--where air>0.01kg/s", json!([1])),
        ("--where air>40kg/h||leak.detected", json!([1, 3])),
        (
            "--where air==0&&date>='2020-01-01' --sort opening --reverse",
            json!([3, 2]),
        ),
        ("--where date<'2020-01-01'", json!([])),
        (
            "--where slugs.frequency>0.1Hz&&status=='completed'",
            json!([1]),
        ),
    ] {
        let runs = lab.json(&format!("runs {arguments}"))["runs"].clone();
        assert_eq!(
            json!(list(&runs).iter().map(|run| &run["id"]).collect::<Vec<_>>()),
            expected,
            "{arguments}"
        );
    }
    lab.run("runs --where aer>0")
        .exits(2)
        .says("did you mean \"air\"");
    lab.run("runs --where air>2")
        .exits(2)
        .says("such as 2 kg/s");
    for command in ["runs", "profiles", "show 3", "analyze stats 1"] {
        let printed = lab.run(command).exits(0).out;
        assert!(
            printed
                .lines()
                .filter(|line| line.contains("  "))
                .all(|line| line.chars().count() <= 80),
            "{printed}"
        );
    }
    assert!(
        lab.run("show 3")
            .out
            .lines()
            .take(9)
            .any(|line| line.contains("LEAK"))
    );
    let report = lab.read("flowloop-reports/campaign-0001.html");
    assert!(
        !report.contains("<pre")
            && report.matches("<details>").count() == 3
            && report.contains("leak_valve at 32 m")
    );
    lab.run("--help").exits(0).says("Look at results: runs");
}

#[test]
fn a_new_result_is_kept_beside_the_old_ones() {
    let lab = demo();
    let mut expected = list(&lab.json("show 3")["results"]).to_vec();
    expected
        .iter_mut()
        .for_each(|result| result["current"] = json!(result["kind"] != "leak"));
    let mut added = lab.json("analyze leak 3 --method pca --store");
    added["current"] = json!(true);
    expected.push(added);
    assert_eq!(lab.json("show 3")["results"], json!(expected));
    lab.run("analyze stats plans/demo.toml --store")
        .exits(2)
        .says("one stored run");
}

#[test]
fn a_deleted_run_gives_its_room_back_and_its_number_to_no_other() {
    let lab = demo();
    let _daemon = start(&lab, "--speed 20");
    lab.run("delete 3").exits(2).says("--yes");
    lab.run("delete 3 9 --yes").exits(2).says("no run 9");
    // A minute of sound at 8 kHz takes at least a byte a sample.
    assert!(number(&lab.json("delete 3 --yes")["freed_bytes"]) > 480e3);
    assert!(number(&lab.json("delete 1 --sound --yes")["freed_bytes"]) > 400e3);
    lab.run("verify").exits(0).says("2 runs");
    lab.run("journal")
        .says("run 3 (demo, air 0 kg/s, opening 40 %) was deleted")
        .says("had its sound deleted");
    lab.run("analyze slugs 1").exits(0);
    lab.run("show 1").says("its sound was deleted");
    lab.run("export 1 --out out").exits(0);
    lab.run("report").exits(0);
    let job = submit(&lab, QUICK);
    assert_eq!(ended(&lab, job)["state"], "completed");
    assert_eq!(lab.json("runs")["runs"][2]["id"], 4);
}

#[test]
fn a_deletion_waits_for_another_writer() {
    let lab = demo();
    let other = rusqlite::Connection::open(lab.path("flowloop.db")).unwrap();
    other
        .execute_batch(
            "BEGIN IMMEDIATE; INSERT INTO journal VALUES ('2026-01-01T00:00:00Z', 1, 'job', 'x', NULL)",
        )
        .unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            std::thread::sleep(std::time::Duration::from_secs(1));
            other.execute_batch("COMMIT").unwrap();
        });
        lab.run("delete 3 --yes").exits(0);
    });
    lab.run("verify").exits(0).says("2 runs");
}

/// The tables that make looking back quick hold nothing of their own, so a database without them is the judge.
#[test]
fn lists_and_long_sounds_are_the_same_with_and_without_their_stored_summaries() {
    let lab = Lab::new();
    let values = (0..8_000_000).map(|index| {
        if index == 5_000_001 {
            30_000
        } else {
            (index % 7 - 3) as i16
        }
    });
    let spec = hound::WavSpec {
        channels: 1,
        sample_rate: 48_000,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut wav = hound::WavWriter::create(lab.path("long.wav"), spec).unwrap();
    values.for_each(|value| wav.write_sample(value).unwrap());
    wav.finalize().unwrap();
    lab.edit(RIG, "48 kHz", "8 kHz");
    lab.run("run plans/demo.toml --sim --no-report").exits(0);
    lab.run("import long.wav").exits(0);
    lab.plan("step = [{ record = { for = '500 s' } }]")
        .run("run plan.toml --sim --no-report")
        .exits(0);
    let _daemon = start(&lab, "--speed 1");
    let api = crate::api::Api::of(&lab);
    let look = || {
        let spans = [
            "runs=4&channel=ch1&from=0&to=9000",
            "runs=5&channel=hydrophone",
            "runs=5&channel=hydrophone&from=7.13&to=444.4",
        ];
        let traces = spans.map(|span| {
            let trace = &api.get(&format!("series?{span}"))["traces"][0];
            let values = || list(&trace["points"][1]).iter().map(number);
            (
                trace["samples"].clone(),
                values().reduce(f64::min),
                values().reduce(f64::max),
            )
        });
        (traces, lab.run("runs").out, api.get("runs"))
    };
    let quick = look();
    assert_eq!(
        (&quick.0[0].0, quick.0[0].2),
        (&json!(8_000_000), Some(30_000.0 / 32_768.0))
    );
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch("DELETE FROM briefs; DELETE FROM chunk_ranges")
        .unwrap();
    assert_eq!(look(), quick);
}
