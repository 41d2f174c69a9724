//! The database, `runs`, `show` and `export`.

use crate::lab::{Lab, RIG, assert_near, list, number};

fn with_a_run() -> Lab {
    let lab = Lab::new();
    lab.plan(
        "name = \"x'); DROP TABLE runs; --\\u001b[2J\"
        step = [{ set = { liquid_flow = '3 kg/s' } }, { wait = '2 s' }, { record = { for = '6 s', as = '=1+1' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    lab
}

fn exported(lab: &Lab, options: &str) -> Vec<std::collections::HashMap<String, String>> {
    lab.run(&format!("export --format csv --out out --force {options}"))
        .exits(0);
    csv::Reader::from_path(lab.path("out/run-0001-simulated.csv"))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn a_run_keeps_its_raw_readings_and_all_that_explains_them() {
    let lab = with_a_run();
    assert_eq!(lab.query::<String>("PRAGMA journal_mode"), "wal");
    // P1's certificate is -86.31 kPa + 21.571 kPa/mA.
    let sql = "SELECT max(abs(value - (21571 * raw - 86310))) FROM readings JOIN channels ON id = channel_id WHERE name = 'P1'";
    assert_near(lab.query(sql), 0.0, 1e-6);
    let shown = lab.json("show 1");
    for (role, file) in [
        ("plan", "plan.toml"),
        ("rig", RIG),
        ("certificate", "certificates/P5.toml"),
    ] {
        let lines = lab
            .read(file)
            .lines()
            .map(|line| line.split('#').next().unwrap().trim_end().to_owned())
            .collect::<Vec<_>>();
        assert!(
            list(&shown["documents"])
                .iter()
                .any(|document| document["role"] == role
                    && document["text"].as_str().unwrap().lines().eq(&lines))
        );
    }
    assert_eq!(
        shown["campaign"]["program_version"],
        env!("CARGO_PKG_VERSION")
    );
    let text = lab
        .run("show 1")
        .exits(0)
        .says("DROP TABLE runs")
        .says("the rig was read back safe");
    assert!(!text.out.contains('\u{1b}'));
}

#[test]
fn an_export_has_every_channel_on_one_grid() {
    let lab = with_a_run();
    let rows = exported(&lab, "");
    let cell = |row: usize, column: &str| rows[row][column].parse::<f64>().unwrap();
    assert_eq!(
        (cell(100, "time [s]"), rows[100]["window"].as_str()),
        (4.0, "'=1+1")
    );
    assert_near(
        rows.len() as f64,
        25.0 * lab.query::<f64>("SELECT duration FROM runs"),
        1.0,
    );
    let either_side = "WITH s AS (SELECT t, value FROM samples WHERE channel = 'liquid_flow'),
        a AS (SELECT max(t) t, value v FROM s WHERE t < 4), b AS (SELECT min(t) t, value v FROM s WHERE t >= 4)
        SELECT a.v + (b.v - a.v) * (4 - a.t) / (b.t - a.t) FROM a, b";
    assert_near(
        cell(100, "liquid_flow [kg/s]"),
        lab.query(either_side),
        1e-7,
    );
    assert!(cell(100, "hydrophone rms [Pa]") > 0.5 && rows[10]["hydrophone rms [Pa]"].is_empty());

    let coarse = exported(&lab, "--rate 1");
    let mean =
        lab.query("SELECT avg(value) FROM samples WHERE channel = 'P1' AND t >= 3.5 AND t < 4.5");
    assert_near(coarse[4]["P1 [Pa]"].parse().unwrap(), mean, 1e-3);
    lab.run("export --out out").exits(2).says("--force");
}

#[test]
fn gaps_and_flagged_samples_are_exported_empty() {
    let lab = with_a_run();
    let edit =
        "DELETE FROM readings WHERE channel_id = 1 AND t BETWEEN 3 AND 4; INSERT INTO gaps VALUES (1, 3, 4, 'test');
        UPDATE readings SET quality = 2 WHERE channel_id = 2 AND t BETWEEN 3 AND 4";
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch(edit)
        .unwrap();
    let rows = exported(&lab, "");
    for row in &rows[77..99] {
        assert_eq!(
            [&row["P1 [Pa]"], &row["P2 [Pa]"], &row["flags"]],
            ["", "", "P1:gap P2:over-range"]
        );
    }
    assert!(!rows[70]["P1 [Pa]"].is_empty() && !rows[105]["P1 [Pa]"].is_empty());
    assert_near(
        number(&lab.json("analyze stats 1 --channel P2")["channels"]["P2"]["n"]),
        125.0,
        1.0,
    );
}

#[test]
fn a_file_that_is_not_ours_or_is_newer_is_left_alone() {
    let lab = with_a_run();
    lab.run("runs --db none.db")
        .exits(2)
        .says("there is no database none.db");
    lab.run("show 9").exits(2).says("has no run 9");
    lab.write(
        "notes.db",
        "my notes, which are long enough to pass for a header",
    )
    .run("run plan.toml --sim --db notes.db")
    .exits(2)
    .says("not a flowloop database");
    assert!(lab.read("notes.db").starts_with("my notes") && !lab.path("none.db").exists());
    rusqlite::Connection::open(lab.path("other.db"))
        .unwrap()
        .execute_batch("CREATE TABLE mine (x)")
        .unwrap();
    lab.run("run plan.toml --sim --db other.db")
        .exits(2)
        .says("not a flowloop database");
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch("PRAGMA user_version = 99")
        .unwrap();
    lab.run("runs").exits(2).says("newer flowloop");
}

#[test]
fn the_latest_runs_can_be_listed_alone() {
    let lab = Lab::new();
    lab.plan("name = 'pair'\nschedule = { repeats = 2 }\nstep = [{ wait = '1 s' }]");
    (0..2).for_each(|_| drop(lab.run("run plan.toml --sim --no-report").exits(0)));
    for (options, ids, campaigns) in [
        ("", &[1, 2, 3, 4][..], 2),
        ("--last 3", &[2, 3, 4], 2),
        ("--last 1", &[4], 1),
    ] {
        let listed = lab.json(&format!("runs {options}"));
        assert!(
            list(&listed["runs"])
                .iter()
                .map(|run| number(&run["id"]) as i32)
                .eq(ids.iter().copied())
        );
        assert_eq!(
            lab.run(&format!("runs {options}"))
                .out
                .matches("pair, ")
                .count(),
            campaigns
        );
    }
}
