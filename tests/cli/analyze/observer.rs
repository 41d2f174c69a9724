//! The observer on the virtual oil and gas line, and on records from a model apart from ours.

use serde_json::Value;

use crate::lab::{Lab, assert_near, list, number};
use crate::recordings::fetch;

const PLAN: &str = "plans/two-phase-leak.toml";
const LINE: &str = "rigs/oil-gas-line.toml";

#[test]
#[ignore = "slow unless optimised"]
fn the_example_plan_finds_the_valve_and_nothing_while_it_is_shut() {
    let lab = Lab::new();
    let runs = &lab.json(&format!("run {PLAN} --sim"))["runs"];
    let shut = &runs[0]["results"][0];
    let open = &runs[1]["results"][0];
    assert_eq!(shut["verdict"], "no-leak", "{shut}");
    assert!(
        open["score"]["inside_interval"] == true && open["score"]["false_alarm"] == false,
        "{open}"
    );
    // A quarter of a 55 mm orifice, with 505 kg/m3 under 52 bar, passes 26 of the 395 kg/s.
    assert_near(number(&open["leaks"][0]["flow_fraction"]), 0.066, 0.006);
    lab.run("analyze leak 2")
        .exits(0)
        .says("LEAK from")
        .says("declines");
    lab.run("analyze leak 2 --method observer")
        .exits(0)
        .says("mixed flow")
        .says("record up to");
}

#[test]
fn the_two_fluid_plant_needs_a_sound_speed_and_a_known_regime() {
    let lab = Lab::new();
    assert_eq!(
        list(&lab.json(&format!("check {PLAN}"))["warnings"]).len(),
        0
    );
    lab.edit(LINE, "sound_speed = \"1161.3 m/s\"", "");
    lab.run(&format!("check {PLAN}"))
        .exits(2)
        .says("give sound_speed in [liquid]");
    lab.edit(LINE, "\"mixed\"", "\"mixt\"");
    lab.run(&format!("check {PLAN}"))
        .exits(2)
        .says("choose from mixed, stratified");
}

#[test]
#[ignore = "needs ../shared"]
fn two_phase_leaks_are_placed_and_sized_and_a_ramp_is_no_leak() {
    let lab = Lab::new();
    let truth: Value = serde_json::from_str(&lab.read(&fetch(&lab, "leaks/truth.json"))).unwrap();
    let cases: Vec<_> = truth
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.starts_with("two-phase"))
        .collect();
    assert!(cases.len() >= 3);
    for ((name, case), method) in cases
        .iter()
        .flat_map(|case| [(case, "observer"), (case, "combined")])
    {
        let [data, rig] =
            ["csv", "rig.toml"].map(|kind| fetch(&lab, &format!("leaks/{name}.{kind}")));
        let baseline = &case["baseline_s"][1];
        let found = lab.json(&format!(
            "analyze leak {data} --rig {rig} --baseline 0..{baseline} --method {method}"
        ));
        println!("{name}, {method}: {}", found["leaks"]);
        assert_eq!(
            list(&found["leaks"]).len(),
            list(&case["leaks"]).len(),
            "{name}, {method}"
        );
        for (ours, real) in list(&found["leaks"]).iter().zip(list(&case["leaks"])) {
            let position = number(&real["position_m"]);
            assert_near(number(&ours["position_m"]), position, 150.0);
            assert!(
                (number(&ours["interval_m"][0])..number(&ours["interval_m"][1]))
                    .contains(&position),
                "{ours}"
            );
            assert_near(
                number(&ours["flow_fraction"]) / number(&real["flow_fraction"]),
                1.0,
                0.1,
            );
            assert_near(number(&ours["start_s"]), number(&real["start_s"]), 5.0);
        }
    }
}
