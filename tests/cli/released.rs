//! Each folder of `tests/fixtures` holds what a released version wrote and printed. Never edit one.

use std::fs;
use std::path::Path;

use results::Analysis;
use serde_json::Value;

use crate::lab::{Lab, list};

/// A later version may add keys, and change none.
fn assert_kept(then: &Value, now: &Value, place: &str) {
    match then {
        Value::Object(keys) => keys
            .iter()
            .for_each(|(key, then)| assert_kept(then, &now[key], key)),
        Value::Array(items) => {
            assert_eq!(Some(items.len()), now.as_array().map(Vec::len), "{place}");
            items
                .iter()
                .enumerate()
                .for_each(|(index, then)| assert_kept(then, &now[index], place));
        }
        _ => assert_eq!(then, now, "{place}"),
    }
}

fn codes(file: &Path) -> Vec<i32> {
    hound::WavReader::open(file)
        .unwrap()
        .into_samples()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn what_a_released_version_stored_still_opens_and_runs() {
    for version in
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")).unwrap()
    {
        let version = version.unwrap().path();
        let lab = Lab::new();
        let kept = |name: &str| fs::read(version.join(name)).unwrap();
        lab.write("flowloop.db", kept("flowloop.db"));
        assert_eq!(lab.json("verify")["ok"], true);
        let mut shown: Value = serde_json::from_slice(&kept("show.json")).unwrap();
        // A comment may hold a password, so that alone is no longer shown.
        for document in shown["documents"].as_array_mut().unwrap() {
            let lines = document["text"].as_str().unwrap().split('\n');
            let lines: Vec<&str> = lines
                .map(|line| {
                    line.split_once('#')
                        .map_or(line, |(kept, _)| kept.trim_end())
                })
                .collect();
            document["text"] = lines.join("\n").into();
        }
        assert_kept(&shown, &lab.json("show 1"), "the run");
        lab.run("export --format csv --out csv").exits(0);
        assert_eq!(
            lab.read("csv/run-0001-simulated.csv").into_bytes(),
            kept("run-0001-simulated.csv")
        );
        lab.run("export --format wav --out wav").exits(0);
        let sound = "run-0001-simulated-hydrophone.wav";
        assert_eq!(
            codes(&lab.path("wav").join(sound)),
            codes(&version.join(sound))
        );
        lab.run("runs").exits(0).says("completed");
        lab.run("report").exits(0);
        assert!(
            fs::read(lab.path("flowloop.db")).unwrap() == kept("flowloop.db"),
            "reading has changed the file"
        );

        let mut run = lab.command("run --sim");
        assert!(
            run.arg(version.join("plans/short.toml"))
                .output()
                .unwrap()
                .status
                .success()
        );
        assert_eq!(lab.json("show 2")["status"], "completed");
        assert_eq!(lab.json("verify")["ok"], true);
    }
}

/// Format 2 kept a run's written parameters in its label, and a deleted run's number in the words of the journal.
#[test]
fn what_format_2_kept_in_words_is_known_before_and_after_the_upgrade() {
    let version = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/0.3.0");
    let lab = Lab::new();
    lab.write(
        "flowloop.db",
        fs::read(version.join("flowloop.db")).unwrap(),
    );
    let edit = r#"UPDATE runs SET label = 'flow 3600 kg/h, fluid oil, hot', parameters = '{"flow": 1.0, "fluid": "oil, hot"}';
        INSERT INTO journal (utc, simulated, kind, text) VALUES ('2026-01-01T00:00:00Z', 1, 'deleted', 'run 7 was deleted')"#;
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch(edit)
        .unwrap();
    let found = |condition: &str| {
        let output = lab
            .command("runs --json --where")
            .arg(condition)
            .output()
            .unwrap();
        let found: Value = serde_json::from_slice(&output.stdout).unwrap();
        list(&found["runs"]).len()
    };
    assert_eq!([found("flow > 0.9 kg/s"), found("flow > 1.1 kg/s")], [1, 0]);
    assert_eq!(lab.query::<i64>("PRAGMA user_version"), 2);

    let plan = version.join("plans/short.toml");
    let printed = crate::lab::Printed::from(lab.command("run --sim").arg(plan).output().unwrap());
    printed
        .exits(0)
        .says("was upgraded from format 2 to format 3");
    assert_eq!(lab.query::<i64>("PRAGMA user_version"), 3);
    assert_eq!(lab.query::<i64>("SELECT max(id) FROM runs"), 8);
    assert_eq!(
        lab.query::<i64>("SELECT was_torn_down FROM campaigns WHERE id = 1"),
        1
    );
    assert_eq!([found("flow > 0.9 kg/s"), found("flow > 1.1 kg/s")], [1, 0]);
}

/// What is shown of a stored result goes through its type, so that must lose nothing.
#[test]
fn a_stored_result_reads_back_into_its_type() {
    let fixtures =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")).unwrap();
    let shown =
        fixtures.map(|version| fs::read(version.unwrap().path().join("show.json")).unwrap());
    let mut runs: Vec<Value> = shown
        .map(|bytes| serde_json::from_slice(&bytes).unwrap())
        .collect();
    runs.extend(
        list(&Lab::new().json("run plans/demo.toml --sim")["runs"])
            .iter()
            .cloned(),
    );
    let stored: Vec<&Value> = runs.iter().flat_map(|run| list(&run["results"])).collect();
    for kind in ["stats", "slugs", "spectrum", "leak"] {
        assert!(
            stored.iter().any(|result| result["kind"] == kind),
            "no {kind}"
        );
    }
    for result in stored {
        assert_kept(
            &crate::lab::bare(result),
            &Analysis::from_json(result).to_json(),
            "the result",
        );
    }
    let unknown = Analysis::from_json(&serde_json::json!({ "kind": "holdup" })).to_json();
    assert_eq!(
        (&unknown["kind"], &unknown["status"]),
        (&"holdup".into(), &"failed".into())
    );
}

#[test]
fn a_bundle_of_format_2_comes_in_with_its_samples_and_its_current_result() {
    let version = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/0.3.0");
    let lab = Lab::new();
    let printed = lab
        .command("import")
        .arg(version.join("bundle"))
        .output()
        .unwrap();
    crate::lab::Printed::from(printed).exits(0);
    let then: Value =
        serde_json::from_slice(&fs::read(version.join("show.json")).unwrap()).unwrap();
    assert_kept(
        &then["results"][0]["channels"]["P1"]["mean"],
        &lab.json("analyze stats 1")["channels"]["P1"]["mean"],
        "P1",
    );
    let results = lab.json("show 1")["results"].take();
    assert_eq!(
        [&results[0]["current"], &results[1]["current"]],
        [false, true]
    );
}
