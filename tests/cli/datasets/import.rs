//! Files as runs.

use crate::lab::{Lab, RIG, assert_near, list, number};

const LOG: &str = "Date;Time;PT 101 (psi);p2 [bar];liquid_flow;x'); DROP TABLE runs
13.02.2024;10:00:00;10;1;3600;start
13.02.2024;10:00:01;;2;7200;start
13.02.2024;10:00:02;30;3;3600;
13.02.2024;10:00:03;40;4;7200;
13.02.2024;10:00:04;50;5;3600;
13.02.2024;10:00:07;60;6;7200;valve open
";

#[test]
fn columns_become_the_rigs_channels_in_si_with_their_gaps_and_remarks() {
    let lab = Lab::new();
    lab.write("log.csv", LOG.replace("x'); DROP TABLE runs", "\"x'); DROP TABLE runs\"").replace("PT 101", "PT101"));
    let options = format!("--rig {RIG} --map PT101=P1");
    let printed = lab.run(&format!("import log.csv {options} --utc-offset +01:00 --json")).exits(0).says("p2 as P2");
    let run = &printed.json()["runs"][0];
    assert_eq!(
        (&run["status"], &run["started_utc"], &run["simulated"]),
        (&"completed".into(), &"2024-02-13T09:00:00.000000Z".into(), &false.into())
    );
    // NIST's psi, and the rig's kg/h.
    assert_near(lab.query("SELECT value FROM samples WHERE channel = 'P1' AND t = 2"), 30.0 * 6894.757, 0.1);
    assert_near(lab.query("SELECT avg(value) FROM samples WHERE channel = 'liquid_flow'"), 1.5, 1e-12);
    assert_eq!(
        lab.query::<String>("SELECT group_concat(t_start || '-' || t_end) FROM gaps WHERE channel_id = 1"),
        "1.0-2.0,5.0-7.0"
    );
    assert_eq!(lab.query::<String>("SELECT text FROM events WHERE t = 7"), "x'); DROP TABLE runs: valve open");
    for channel in ["P1", "dP12", "liquid_flow"] {
        let stats = |source: &str| lab.json(&format!("analyze stats {source} --channel {channel}"));
        assert_eq!(stats("1"), stats(&format!("log.csv {options}")));
    }

    // A rig that is named only later has the same effect.
    lab.run("import log.csv").exits(0).says("imported before, as run 1").says("--utc-offset");
    let later = lab.json(&format!("analyze stats 2 --rig {RIG}"));
    assert_near(number(&later["channels"]["liquid_flow"]["mean"]), 1.5, 1e-12);
    assert_near(number(&later["channels"]["P2"]["mean"]), 3.5e5, 1e-6);
    lab.run("verify").exits(0);
}

#[test]
fn one_bad_file_stores_nothing_of_the_others() {
    let lab = Lab::new();
    lab.write("good.csv", "t,P\n0,1\n1,2\n")
        .write("typo.csv", "t,P,Q\n0,1,1\n1,2,l\n2,3,1\n")
        .write("cut.csv", "t,P,Q\n0,1,1\n1,2,1\n2,3");
    lab.run("import good.csv typo.csv").exits(2).says("typo.csv:3: column Q").says("--skip");
    assert!(!lab.path("flowloop.db").exists());
    assert!(lab.json("import good.csv")["runs"][0]["started_utc"].is_null());
    let before = std::fs::read(lab.path("flowloop.db")).unwrap();
    for (arguments, expected) in [
        ("good.csv cut.csv", "cut.csv:4: the last row is cut off"),
        ("good.csv nowhere.mat", "nowhere.mat: there is no such file"),
        ("good.csv --map p=P1", "did you mean \"P\"?"),
        ("typo.csv --map P=Q", "two channels called Q"),
        ("good.csv --sheet x", "no variables, sheets or groups"),
        ("good.csv --unit P=furlong", "unknown unit"),
        ("good.csv --map P=P1 --unit P1=V --rig rigs/glycerol-loop.toml", "P1 is in \"V\""),
        ("plans", "no data file in this folder"),
    ] {
        lab.run(&format!("import {arguments}")).exits(2).says(expected);
        assert!(std::fs::read(lab.path("flowloop.db")).unwrap() == before, "{arguments}");
    }
    assert_eq!(list(&lab.json("import typo.csv cut.csv --skip Q --salvage --simulated")["runs"]).len(), 2);
    assert_eq!(lab.json("show 3")["simulated"], true);
}

#[test]
fn an_exported_wav_file_gives_its_scale_and_then_the_runs_spectrum() {
    let lab = super::with_runs();
    let file = lab.json("export 1 --format wav --out out")["files"][0].as_str().unwrap().to_owned();
    // 2 V of full scale, from -205 dB re 1 V/µPa and 40 dB of gain.
    let scale = 2.0 / 10f64.powf(-165.0 / 20.0) * 1e-6;
    lab.run(&format!("analyze stats {file}")).exits(0).says("--unit \"ch1=355.6558");
    lab.run(&format!("import {file} --unit ch1={scale}Pa")).exits(0).says("(simulated)");
    let level = |source: &str| number(&lab.json(&format!("analyze spectrum {source}"))["overall_db"]);
    assert_near(level("3"), level("1"), 1e-6);
    assert_near(level(&format!("{file} --unit ch1={scale}Pa")), level("1"), 1e-6);
}
