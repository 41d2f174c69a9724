//! Recordings through the live path.

use crate::lab::{Lab, RIG, assert_near, list, number};

/// 40 s at 10 Hz. P1 climbs by 1 kPa a sample from 10 kPa, and so passes the rig's limit of 320 kPa at 31 s.
fn imported() -> Lab {
    let lab = Lab::new();
    let row = |row: u32| format!("{},{},{}\n", f64::from(row) / 10.0, 10 + row, row % 7);
    lab.write(
        "log.csv",
        format!(
            "time [s],P1 [kPa],Flow #2\n{}",
            (0..400).map(row).collect::<String>()
        ),
    );
    lab.run("import log.csv").exits(0);
    lab
}

#[test]
fn stand_ins_send_every_sample_once() {
    let lab = imported();
    let run = &lab.json("replay 1")["runs"][0];
    assert_eq!(
        (&run["status"], &run["simulated"]),
        (&"completed".into(), &true.into())
    );
    assert_near(
        number(&run["results"][0]["channels"]["P1"]["mean"]),
        209_500.0,
        1000.0,
    );
    for channel in ["P1", "Flow #2"] {
        let values = |run: u32| -> String {
            lab.query(&format!("SELECT group_concat(value) FROM (SELECT value FROM samples WHERE run_id = {run} AND channel = '{channel}' ORDER BY t LIMIT 399)"))
        };
        let recorded = values(1);
        let replayed = values(2);
        // The first poll may come just after the second sample's time.
        assert!(
            replayed.starts_with(recorded.split_once(',').unwrap().1) || replayed == recorded,
            "{replayed}"
        );
    }
}

#[test]
fn a_rigs_own_interlocks_trip_on_the_recording() {
    let lab = imported();
    let printed = lab
        .run(&format!("replay 1 --rig {RIG} --json"))
        .exits(1)
        .says("not from the recording: P2");
    let document = printed.json();
    let tripped = lab.query("SELECT t FROM events WHERE kind = 'trip'");
    assert!(
        document["safe"] == true
            && document["reason"]
                .as_str()
                .unwrap()
                .contains("high_pressure"),
        "{document}"
    );
    assert_near(tripped, 31.05, 0.25);
}

#[test]
fn a_plan_gives_the_steps_and_each_of_its_runs_starts_the_recording_afresh() {
    let lab = imported();
    lab.plan("schedule = { repeats = 2 }\nstep = [{ wait = '5 s' }, { record = { for = '10 s' } }]\nanalysis = [{ kind = 'stats', channel = 'P1' }]");
    let replayed = lab.json("replay log.csv --plan plan.toml");
    assert_eq!(list(&replayed["runs"]).len(), 2);
    for run in list(&replayed["runs"]) {
        assert_near(
            number(&run["results"][0]["channels"]["P1"]["mean"]),
            110_000.0,
            1500.0,
        );
    }
    lab.run("replay log.csv --plan plan.toml --map P1=other")
        .exits(2)
        .says("none of the rig's channels");
}
