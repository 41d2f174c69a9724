//! Readings that disagree with each other or with the rig file.

use super::scorecard::{Fault, Line};
use super::{Chance, LOOP};
use crate::lab::{Lab, list};

#[test]
fn each_fault_is_named_in_plain_words_and_a_clean_line_has_no_doubt() {
    let lab = Lab::new();
    let doubts = |fault| Line::plain().doubts(&lab, fault, &mut Chance(1));
    assert_eq!(doubts(Fault::None), []);
    for (fault, words) in [
        (
            Fault::DeadMeter,
            "the meter flow reads zero, but the drop implies 3.9",
        ),
        (Fault::MeterPerMinute, "seconds and minutes mixed up"),
        (
            Fault::Tilted,
            "the static head says 4.9°, and the file says 0°",
        ),
        (Fault::Swapped, "P2 and P3 are likely swapped"),
        (Fault::TapInPsi, "psi and kPa mixed up"),
        (Fault::TapRange, "1.6 times as much"),
        (Fault::AirInLine, "air in its line"),
        (Fault::Clipped, "P1 is clipped at"),
        (Fault::Hunting, "every 13"),
        (Fault::Ramp, "the run is not steady"),
        (Fault::PumpStops, "flow is mostly"),
    ] {
        let found = doubts(fault);
        assert!(
            found.len() == 1 && found[0].1.contains(words),
            "{fault:?}: {found:?}"
        );
    }
    lab.run("analyze stats data.csv --rig rig.toml")
        .says("DOUBT: the run is not steady");
}

#[test]
fn imported_files_keep_their_doubts_and_share_one_table() {
    let lab = Lab::new();
    for fault in [Fault::None, Fault::Swapped] {
        Line::plain().doubts(&lab, fault, &mut Chance(1));
        lab.run("import data.csv --rig rig.toml").exits(0);
    }
    let row = &lab.json("table")["rows"][0];
    assert_eq!(
        [&row["runs"], &row["doubted_runs"]],
        [&serde_json::json!([1, 2]), &serde_json::json!([2])]
    );
}

const STEPS: &str = "step = [{ set = { liquid_flow = '1.5 m/s' } }, { wait = '25 s' }, { record = { for = '20 s' } }]";

#[test]
fn a_doubt_stays_with_its_run_and_follows_a_correction() {
    let lab = Lab::new();
    lab.holdup_plan(STEPS);
    assert!(
        !lab.run("run plan.toml --sim")
            .exits(0)
            .err
            .contains("doubt")
    );
    lab.write(
        "fixed.toml",
        lab.read(LOOP)
            .replace("\n[liquid]", "inclination = '-5 deg'\n[liquid]"),
    );
    lab.run("correct 1 --rig fixed.toml --why tilted")
        .exits(0)
        .says("the static head says 0°, and the file says -5°");
    assert_eq!(list(&lab.json("runs --where doubts>0")["runs"]).len(), 1);
    for command in ["runs", "show 1"] {
        lab.run(command).says("doubt: P1 and P3 are likely swapped");
    }
    lab.run("table").says("Run 1 has a doubt");
    lab.run("export 1 --format bundle --out bundle").exits(0);
    lab.run("import bundle").exits(0);
    assert_eq!(lab.json("show 2")["doubts"], lab.json("show 1")["doubts"]);
    lab.run("correct --undo 1").exits(0);
    assert!(list(&lab.json("show 1")["doubts"]).is_empty());
}

#[test]
fn a_doubt_repeats_its_point_once_and_a_clean_repeat_takes_its_place() {
    let lab = Lab::new();
    let rig = lab.read(LOOP);
    lab.append(
        LOOP,
        "[[simulator.fault]]\nchannel = 'P2'\nvalue = '30 kPa'\nat = '0 s'\nfor = '55 s'",
    );
    lab.holdup_plan(&format!("schedule.on_doubt = 'repeat'\n{STEPS}"));
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("doubt about run 1: P2 reads 30");
    let table = lab.json("table --columns P2.mean");
    assert_eq!(
        (&table["rows"][0]["runs"], &table["left_out"]),
        (&[2].into(), &[1].into())
    );

    // A fault that lasts must not hold the plan at one point.
    lab.write(
        LOOP,
        rig + "[[simulator.fault]]\nchannel = 'P2'\nvalue = '30 kPa'\nat = '0 s'",
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_eq!(
        lab.json("table --columns P2.mean")["rows"][0]["doubted_runs"],
        serde_json::json!([3, 4])
    );
}

#[test]
fn a_doubt_shows_before_its_run_ends() {
    let lab = Lab::new();
    lab.append(
        LOOP,
        "[[simulator.fault]]\nchannel = 'P2'\nvalue = '30 kPa'\nat = '0 s'",
    );
    lab.holdup_plan(&STEPS.replace(
        "}]",
        "}, { wait = { until = 'P1 > 80 kPa', timeout = '5 s' } }]",
    ));
    // The run fails, so only the check of its window can have said this.
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("doubt about run 1: P2 reads 30");
}

#[test]
fn a_repeat_that_disagrees_is_named() {
    let lab = Lab::new();
    lab.write(LOOP, lab.read(LOOP).replace("position = \"14 m\"\n", ""));
    lab.append(
        LOOP,
        "[[simulator.fault]]\nchannel = 'P1'\nvalue = '8.6 kPa'\nat = '95 s'",
    );
    lab.holdup_plan(&format!("schedule.repeats = 3\n{STEPS}"));
    let printed = lab
        .run("run plan.toml --sim")
        .exits(0)
        .says("doubt about run 3: this repeat disagrees with run 2: the gradient");
    assert!(!printed.err.contains("about run 2"));
}

#[test]
fn a_formula_that_warms_up_before_the_record_gives_no_warning() {
    let lab = Lab::new();
    lab.append(LOOP, "[channels.rising]\nformula = 'rate(P1, 10 s)'\n[channels.slow]\nformula = 'rate(P1, 30 s)'");
    let runs = lab.holdup_plan(STEPS).json("run plan.toml --sim");
    let warnings = list(&runs["runs"][0]["warnings"]);
    assert!(
        warnings.len() == 1 && warnings[0].as_str().unwrap().starts_with("slow: "),
        "{warnings:?}"
    );
}
