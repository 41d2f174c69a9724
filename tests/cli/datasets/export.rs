//! Layouts, the filter, bundles, and what an export leaves behind.

use std::collections::HashMap;
use std::f64::consts::TAU;

use super::{listing, with_runs};
use crate::lab::{Lab, RIG, Running, assert_near, eventually, list};

fn rows(lab: &Lab, file: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(lab.path(file))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn the_low_pass_keeps_a_slow_wave_drops_a_fast_one_and_leaves_a_gap_empty() {
    let lab = Lab::new();
    let slow = |t: f64| 100.0 + (TAU * 0.1 * t).sin();
    let times = (0..2000)
        .map(|row| f64::from(row) / 20.0)
        .filter(|t| !(70.0..73.0).contains(t));
    let text: String = times
        .map(|t| format!("{t},{}\n", slow(t) + (TAU * 0.7 * t).sin()))
        .collect();
    lab.write("log.csv", format!("time [s],P [Pa]\n{text}"))
        .run("import log.csv")
        .exits(0);
    let worst = |options: &str| {
        lab.run(&format!("export --rate 1 --out out --force {options}"))
            .exits(0);
        let rows = rows(&lab, "out/run-0001.csv");
        assert!(
            rows[70..=73]
                .iter()
                .all(|row| row["P [Pa]"].is_empty() && row["flags"] == "P:gap")
                && !rows[69]["P [Pa]"].is_empty()
        );
        (10..60)
            .map(|row| (rows[row]["P [Pa]"].parse::<f64>().unwrap() - slow(row as f64)).abs())
            .fold(0.0, f64::max)
    };
    assert!(worst("--filter lowpass") < 3e-3);
    // A mean over one second passes sin(0.7π) / 0.7π of 0.7 Hz.
    assert_near(worst(""), 0.368, 0.03);
}

#[test]
fn the_glycerol_layout_has_its_seven_columns_and_maps_back_to_the_rig() {
    let lab = with_runs();
    lab.run("export 2 --layout glycerol --out out")
        .exits(0)
        .says("Mass Flow is liquid_flow, Pressure 1 is P1");
    let file = "out/run-0002-simulated.csv";
    let expected = "Time [s],Mass Flow [kg/s],Pressure 1 [Pa],Pressure 2 [Pa],Pressure 3 [Pa],Pressure 4 [Pa],Pressure 5 [Pa]\n";
    assert!(lab.read(file).starts_with(expected) && rows(&lab, file)[3]["Time [s]"] == "0.3");
    lab.run(&format!("import {file} --rig {RIG}")).exits(0);
    for (channel, within) in [("P4", 30.0), ("liquid_flow", 0.01)] {
        let mean = |run: u32| {
            lab.query(&format!("SELECT avg(value) FROM samples WHERE run_id = {run} AND channel = '{channel}' AND t BETWEEN 6.02 AND 7.98"))
        };
        assert_near(mean(3), mean(2), within);
    }
}

#[test]
fn a_bundle_is_marked_credited_free_of_secrets_and_gives_the_same_results_back() {
    let lab = with_runs();
    let secret = "UPDATE documents SET text = text || '\n[[notify]]\nwebhook = \"http://127.0.0.1/hooks/s3cret\"' WHERE role = 'rig'";
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute(secret, [])
        .unwrap();
    lab.write("meta.toml", "license = 'CC0'\nyear = 2031");
    let files = lab
        .run("export --format bundle --out b --metadata meta.toml --json")
        .exits(0)
        .says("[[notify]]")
        .json();
    for file in list(&files["files"])
        .iter()
        .map(|file| file.as_str().unwrap())
    {
        let text = String::from_utf8_lossy(&std::fs::read(lab.path(file)).unwrap()).into_owned();
        assert!(
            !text.contains("s3cret")
                && (std::path::Path::new(file).starts_with("b/setup")
                    || text.contains("simulated")
                    || file.contains("simulated")),
            "{file}"
        );
    }
    let datacite: serde_json::Value = serde_json::from_str(&lab.read("b/datacite.json")).unwrap();
    assert_eq!(
        datacite["titles"][0]["title"],
        "Two flows: \"3\" and 4 (simulated)"
    );
    assert_eq!(
        [
            &datacite["creators"][0]["name"],
            &datacite["rightsList"][0]["rightsIdentifier"],
            &datacite["publicationYear"]
        ],
        ["The loop's laboratory", "CC0-1.0", "2031"]
    );
    assert!(
        rows(&lab, "b/runs.csv")[1]["plan"].starts_with("'=HYPERLINK")
            && rows(&lab, "b/runs.csv")[1]["parameter.flow"] == "4"
    );

    assert_eq!(lab.json("import b --db again.db"), lab.json("runs"));
    for kind in ["stats", "spectrum"] {
        assert_eq!(
            lab.json(&format!("analyze {kind} 2 --db again.db")),
            lab.json(&format!("analyze {kind} 2"))
        );
    }
    lab.run("export --format bundle --out c --db again.db")
        .exits(0);
    assert_eq!(lab.read("c/SHA256SUMS"), lab.read("b/SHA256SUMS"));
    // Runs from elsewhere are no campaign of this rig's to go on with.
    assert_eq!(
        lab.json("run plan.toml --sim --continue --db again.db")["runs"][0]["id"],
        3
    );
}

#[test]
fn mistakes_in_the_credits_are_found_by_check() {
    let lab = Lab::new();
    lab.plan("step = [{ wait = '1 s' }]\n[dataset]\nlicence = 'CC-BY'\ndoi = 'soon'\nauthors = [{ name = 'A laboratory', orcid = '0000-0000-0000-0000' }]\ntitel = 'x'");
    lab.run("check plan.toml")
        .exits(2)
        .says("unknown licence")
        .says("not a DOI")
        .says("not an ORCID")
        .says("did you mean \"title\"?");
    lab.plan(
        "step = [{ wait = '1 s' }]\n[dataset]\nauthors = [{ name = 'A laboratory', orcid = '0000-0000-0000-0001' }]",
    )
    .run("check plan.toml")
    .exits(0);
}

#[test]
fn the_same_runs_give_the_same_bytes_and_nothing_is_replaced_unasked() {
    let lab = with_runs();
    for format in ["csv", "parquet", "mat", "xlsx", "wav", "bundle"] {
        let command = format!("export --format {format} --out {format}");
        let export = |options: &str| -> Vec<Vec<u8>> {
            list(&lab.json(&format!("{command} {options}"))["files"])
                .iter()
                .map(|file| std::fs::read(lab.path(file.as_str().unwrap())).unwrap())
                .collect()
        };
        let first = export("");
        lab.run(&command).exits(2).says("--force");
        assert!(first.len() >= 2 && first == export("--force"), "{format}");
    }
    std::fs::remove_file(lab.path("csv/run-0001-simulated.csv")).unwrap();
    lab.run("export --out csv")
        .exits(2)
        .says("run-0002-simulated.csv exists");
    assert_eq!(listing(&lab.path("csv")), ["run-0002-simulated.csv"]);
    lab.write("bundle/figures/mine.txt", "mine")
        .run("export --format bundle --out bundle --force")
        .exits(2)
        .says("not a bundle's");
    lab.run("export --format bundle --out rigs --force")
        .exits(2)
        .says("not a bundle's");
    lab.run("export --format wav --rate 5 --out x")
        .exits(2)
        .says("leave out");
    assert_eq!(lab.read("bundle/figures/mine.txt"), "mine");
}

#[test]
fn an_export_that_is_stopped_or_killed_leaves_no_folder() {
    let lab = with_runs();
    let before = listing(&lab.path("."));
    for signal in ["INT", "KILL"] {
        // So fine a grid that it cannot be done before the signal comes.
        let running = Running::start(lab.command("export --format bundle --out b --rate 1e7"));
        eventually(|| {
            lab.path(".b.flowloop-partial/new/data")
                .exists()
                .then_some(())
        });
        running.signal(signal);
        let status = running.finish().status;
        // On Windows, the status of a killed process is the killer's choice.
        assert!(
            status == (signal == "INT").then_some(1) || (cfg!(windows) && signal == "KILL"),
            "{signal}: {status:?}"
        );
        assert!(!lab.path("b").exists());
        assert_eq!(listing(&lab.path(".")) == before, signal == "INT");
    }
    lab.run("export --format bundle --out b").exits(0);
    assert_eq!(listing(&lab.path(".")).len(), before.len() + 1);
}
