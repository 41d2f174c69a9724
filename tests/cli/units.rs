//! `[units]` changes what people read, and nothing that a program reads.

use crate::api::Api;
use crate::daemon::{start, until};
use crate::lab::{Lab, RIG, assert_near, list, number};

/// The factors are those of NIST Special Publication 811, appendix B.
#[test]
fn results_and_readings_are_shown_in_the_rig_files_units() {
    let lab = Lab::quiet();
    lab.append(RIG, "[units]\npressure = 'psi'\nP2 = 'bara'\ndifferential_pressure = 'mbar'\ntemperature = 'degF'\nlength = 'ft'\nmass_flow = 'lb/h'\n");
    lab.run("run plans/demo.toml --sim").exits(0).says(" ft (");
    let (stats, table) = (lab.json("analyze stats 2"), lab.run("analyze stats 2").out);
    for (name, unit, scale, offset) in [
        ("P1", "psi", 6894.757, 0.0),
        ("P2", "bara", 1e5, 1.01325),
        ("dP23", "mbar", 100.0, 0.0),
        ("T", "degF", 1.0 / 1.8, -459.67),
        ("liquid_flow", "lb/h", 1.259979e-4, 0.0),
    ] {
        let row: Vec<&str> = table
            .lines()
            .find(|line| line.starts_with(name))
            .unwrap()
            .split_whitespace()
            .collect();
        let [mean, std] = ["mean", "std"].map(|key| number(&stats["channels"][name][key]) / scale);
        assert_eq!(row[1], unit);
        assert_near(
            row[3].parse().unwrap(),
            mean + offset,
            1e-5 * (mean + offset).abs(),
        );
        assert_near(row[5].parse().unwrap(), std, 1e-3 * std);
    }
    let place = number(&lab.json("analyze leak 3")["leaks"][0]["position_m"]);
    lab.run("show 3")
        .says(&format!("at {:.1} ft", place / 0.3048))
        .says("mbar/ft");
    assert_eq!(
        lab.json("runs --where leak.position>90ft&&leak.position<120ft")["runs"][0]["id"],
        3
    );
    let report = lab.read("flowloop-reports/campaign-0001.html");
    assert!(
        report.contains("position [ft]")
            && report.contains("pressure [psi]")
            && !report.contains("kPa")
    );

    let _daemon = start(&lab, "--speed 20");
    until(&lab, |status| status["state"] == "idle");
    lab.run("status").says("degF").says("psi");
    let rig = Api::of(&lab).get("rig");
    let tap = list(&rig["channels"])
        .iter()
        .find(|channel| channel["name"] == "P1")
        .unwrap();
    assert_near(
        number(&tap["limits"][0]["level"]) * number(&tap["unit"]["scale"]),
        46.412,
        1e-3,
    );
}

#[test]
fn a_unit_of_the_wrong_kind_or_for_no_known_name_is_a_mistake() {
    let lab = Lab::new();
    lab.append(RIG, "[units]\npresure = 'psi'\nT = 'bar'\n");
    lab.run(&format!("check {RIG}"))
        .exits(2)
        .says("did you mean \"pressure\"")
        .says("T is a temperature");
}
