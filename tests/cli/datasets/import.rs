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
    lab.write(
        "log.csv",
        LOG.replace("x'); DROP TABLE runs", "\"x'); DROP TABLE runs\"")
            .replace("PT 101", "PT101"),
    );
    let options = format!("--rig {RIG} --map PT101=P1");
    let printed = lab
        .run(&format!(
            "import log.csv {options} --utc-offset +01:00 --json"
        ))
        .exits(0)
        .says("p2 as P2");
    let run = &printed.json()["runs"][0];
    assert_eq!(
        (&run["status"], &run["started_utc"], &run["simulated"]),
        (
            &"completed".into(),
            &"2024-02-13T09:00:00.000000Z".into(),
            &false.into()
        )
    );
    // NIST's psi, and the rig's kg/h.
    assert_near(
        lab.query("SELECT value FROM samples WHERE channel = 'P1' AND t = 2"),
        30.0 * 6894.757,
        0.1,
    );
    assert_near(
        lab.query("SELECT avg(value) FROM samples WHERE channel = 'liquid_flow'"),
        1.5,
        1e-12,
    );
    assert_eq!(
        lab.query::<String>(
            "SELECT group_concat(t_start || '-' || t_end) FROM gaps WHERE channel_id = 1"
        ),
        "1.0-2.0,5.0-7.0"
    );
    assert_eq!(
        lab.query::<String>("SELECT text FROM events WHERE t = 7"),
        "x'); DROP TABLE runs: valve open"
    );
    for channel in ["P1", "dP12", "liquid_flow"] {
        let stats = |source: &str| lab.json(&format!("analyze stats {source} --channel {channel}"));
        assert_eq!(stats("1"), stats(&format!("log.csv {options}")));
    }

    // A rig that is named only later has the same effect.
    lab.run("import log.csv")
        .exits(0)
        .says("imported before, as run 1")
        .says("--utc-offset");
    let later = lab.json(&format!("analyze stats 2 --rig {RIG}"));
    assert_near(
        number(&later["channels"]["liquid_flow"]["mean"]),
        1.5,
        1e-12,
    );
    assert_near(number(&later["channels"]["P2"]["mean"]), 3.5e5, 1e-6);
    lab.run("verify").exits(0);
}

#[test]
fn one_bad_file_stores_nothing_of_the_others() {
    let lab = Lab::new();
    lab.write("good.csv", "t,P\n0,1\n1,2\n")
        .write("typo.csv", "t,P,Q\n0,1,1\n1,2,l\n2,3,1\n")
        .write("cut.csv", "t,P,Q\n0,1,1\n1,2,1\n2,3");
    lab.run("import good.csv typo.csv")
        .exits(2)
        .says("typo.csv:3: column Q")
        .says("--skip");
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
        (
            "good.csv --map P=P1 --unit P1=V --rig rigs/glycerol-loop.toml",
            "P1 is in \"V\"",
        ),
        ("plans", "no data file in this folder"),
    ] {
        lab.run(&format!("import {arguments}"))
            .exits(2)
            .says(expected);
        assert!(
            std::fs::read(lab.path("flowloop.db")).unwrap() == before,
            "{arguments}"
        );
    }
    assert_eq!(
        list(&lab.json("import typo.csv cut.csv --skip Q --salvage --simulated")["runs"]).len(),
        2
    );
    assert_eq!(lab.json("show 3")["simulated"], true);
}

#[test]
fn an_exported_wav_file_gives_its_scale_and_then_the_runs_spectrum() {
    let lab = super::with_runs();
    let file = lab.json("export 1 --format wav --out out")["files"][0]
        .as_str()
        .unwrap()
        .to_owned();
    // 2 V of full scale, from -205 dB re 1 V/µPa and 40 dB of gain.
    let scale = 2.0 / 10f64.powf(-165.0 / 20.0) * 1e-6;
    lab.run(&format!("analyze stats {file}"))
        .exits(0)
        .says("--unit \"ch1=355.6558");
    lab.run(&format!("import {file} --unit ch1={scale}Pa"))
        .exits(0)
        .says("(simulated)");
    let level =
        |source: &str| number(&lab.json(&format!("analyze spectrum {source}"))["overall_db"]);
    assert_near(level("3"), level("1"), 1e-6);
    assert_near(
        level(&format!("{file} --unit ch1={scale}Pa")),
        level("1"),
        1e-6,
    );
}

#[test]
fn a_preview_shows_what_was_understood_and_stores_nothing() {
    let lab = Lab::new();
    lab.write("log.csv", LOG.replace("x'); DROP TABLE runs", "remark"));
    let before = super::listing(&lab.path("."));
    let shown = lab
        .run("import log.csv --preview --utc-offset +01:00")
        .exits(0)
        .says("starts at 2024-02-13 09:00:00 UTC");
    let row: Vec<&str> = shown
        .out
        .lines()
        .find(|line| line.starts_with("PT 101"))
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(row[2..], ["psi", "Pa", "1", "Hz", "5", "10"]);
    shown
        .says("column remark holds text")
        .says("Nothing was stored");
    assert_eq!(
        lab.json("import log.csv --preview")["runs"][0]["channels"][1]["samples"],
        6
    );
    assert_eq!(super::listing(&lab.path(".")), before);
}

#[test]
fn a_formula_goes_on_from_one_piece_of_a_long_file_to_the_next() {
    let lab = Lab::new();
    lab.write(
        "rig.toml",
        "[channels]\nm = { quantity = 'mass_flow' }\nsum = { formula = 'total(m)' }",
    );
    lab.write(
        "log.csv",
        format!(
            "t [s],m [kg/s]\n{}",
            String::from_iter((0..100_000).map(|row| format!("{row},2\n")))
        ),
    );
    lab.run("import log.csv --rig rig.toml").exits(0);
    assert_near(
        lab.query("SELECT value FROM samples WHERE channel = 'sum' AND t = 99999"),
        199_998.0,
        1e-6,
    );
    lab.run("verify").exits(0);
}

#[test]
fn an_import_and_a_campaign_share_the_database() {
    let lab = Lab::new();
    lab.write(
        "log.csv",
        format!(
            "t [s],P\n{}",
            String::from_iter((0..300_000).map(|row| format!("{row},2\n")))
        ),
    );
    lab.edit(RIG, "48 kHz", "8 kHz");
    lab.plan("step = [{ record = { for = '1 h' } }]");
    let campaign = crate::lab::Running::start(lab.command("run plan.toml --sim --speed 5"));
    lab.wait_until("SELECT count(*) FROM samples");
    assert_eq!(lab.json("import log.csv")["runs"][0]["status"], "completed");
    campaign.signal("INT");
    campaign.finish();
    assert_eq!(
        lab.query::<String>("SELECT group_concat(status) FROM runs"),
        "aborted,completed"
    );
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM gaps"), 0);
    lab.run("verify").exits(0);
}

#[test]
#[ignore = "needs ../shared"]
fn the_small_files_in_loggers_layouts_give_their_known_results() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let folder = std::env::var_os("FLOWLOOP_SHARED")
        .map_or(root.join("../shared"), Into::into)
        .join("files");
    // A file and its options, a channel, its number of samples, its first value in SI and its second time.
    for (file, channel, count, first, second_s) in [
        ("time-mins.csv", "P1", 4, 1e3, 600.0),
        ("ljlog-1904.dat", "v0", 6, 1.0, 0.5),
        ("scpi-overload.csv", "102", 5, 294.15, 1.0),
        ("fahrenheit.csv", "T", 3, 293.15, 1.0),
        ("hobo.csv", "Abs Pres", 5, 101_352.9, 60.0),
        ("toa5.dat", "P1_Avg", 5, 200_500.0, 1.0),
        ("graphtec-ms.csv", "CH2", 14, 294.15, 0.2),
        ("wincc-long.csv", "Flow", 4, 61.0, 60.0),
        ("row-per-sensor.csv", "DO", 4, 0.919, 180.0),
        ("scope-units-row.csv", "1", 6, 1.0, 1e-3),
        ("scope-x-second.csv", "CH1", 6, 1.0, 1e-3),
        ("scope-settings-above.csv", "Voltage_1", 6, 1.0, 1e-3),
        ("scope-settings-beside.csv", "CH1", 12, 1.0, 1e-3),
        ("recorder-keyed-header.txt", "T1", 6, 294.15, 1.0),
        ("dewesoft.txt", "AI 2", 6, 1e-3, 0.01),
        ("remark-among-rows.csv", "T", 4, 294.15, 1.0),
        ("extended-float.tdms --rate 1", "P1", 3, 1.0, 1.0),
    ] {
        let lab = Lab::new();
        let name = file.split(' ').next().unwrap();
        lab.write(name, std::fs::read(folder.join(name)).unwrap())
            .run(&format!("import {file}"))
            .exits(0);
        let of = |what: &str, skipped: u8| {
            format!(
                "SELECT {what} FROM samples WHERE channel = '{channel}' ORDER BY t LIMIT 1 OFFSET {skipped}"
            )
        };
        assert_eq!(lab.query::<i64>(&of("count(*)", 0)), count, "{file}");
        assert_near(lab.query(&of("value", 0)), first, 1e-6 * first);
        assert_near(lab.query(&of("t", 1)), second_s, 1e-9);
    }
}
