//! Plans that choose each run from the results so far.
#![cfg(unix)]

use crate::lab::{Lab, Running, list, number};

const ONSET: &str = "plans/slug-onset.toml";

/// The virtual loop slugs once the gas is 0.12 times as fast as the liquid, which is at 0.125 m/s here. Its first
/// slugs are too small and too many to count, so the search cannot place the start more closely than the counter does.
#[test]
fn the_onset_of_slugging_is_found_although_the_program_is_killed() {
    let lab = Lab::quiet();
    lab.edit(ONSET, "runs = 12", "runs = 8");
    lab.edit(ONSET, "2 min", "80 s");
    let running = Running::start(lab.command(&format!("run {ONSET} --sim")));
    lab.wait_until("SELECT count(*) >= 3 FROM runs WHERE status = 'completed'");
    running.signal("KILL");
    running.finish();
    let outcome = lab.json(&format!("run {ONSET} --sim --continue"));
    let search = &outcome["search"];
    let completed = list(&outcome["runs"])
        .iter()
        .filter(|run| run["status"] == "completed");
    assert!(
        completed.count() == 8 && list(&search["trials"]).len() == 8 && search["name"] == "air",
        "{search}"
    );
    let low = number(&search["interval"][0]);
    let high = number(&search["interval"][1]);
    assert!(
        low < 0.25 && (0.125..1.0).contains(&number(&search["value"])),
        "{search}"
    );
    for trial in list(&search["trials"])
        .iter()
        .filter(|trial| trial["met"].is_null())
    {
        assert!((low..high).contains(&number(&trial["value"])), "{search}");
    }
    assert!(
        lab.read("flowloop-reports/campaign-0001.html")
            .contains("The probability of slugs.detected")
    );
}

#[test]
fn the_smallest_leak_is_given_as_an_opening_and_as_a_size() {
    let lab = Lab::quiet();
    let plan = "plans/smallest-leak.toml";
    lab.write(
        plan,
        lab.read(plan)
            .replace("60 s", "20 s")
            .replace("runs = 12", "runs = 8")
            .replace("\"3.7 kg/s\", ", ""),
    );
    let search = lab.json(&format!("run {plan} --sim"))["search"].clone();
    let value = number(&search["value"]);
    assert!(
        list(&search["trials"])
            .iter()
            .all(|trial| (0.0..=0.4).contains(&number(&trial["value"])))
    );
    // The orifice law for the virtual 6 mm valve, at the laminar pressure 22 m from the outlet.
    let pressure =
        128.0 * 0.47235 * 22.0 * (6.1 / 1252.8) / (std::f64::consts::PI * 0.0762f64.powi(4));
    let flow = 0.61 * value * 28.27e-6 * (2.0 * 1252.8 * pressure).sqrt();
    assert!(
        (number(&search["leak"]["mass_flow_kg_per_s"]) / flow - 1.0).abs() < 0.3,
        "{flow} {search}"
    );

    lab.write(
        plan,
        lab.read(plan)
            .replace("40 %", "0.2 %")
            .replace("runs = 8", "runs = 4"),
    );
    let search = lab.json(&format!("run {plan} --sim"))["search"].clone();
    assert!(
        search["value"].is_null()
            && search["reason"]
                .as_str()
                .unwrap()
                .contains("extend the range"),
        "{search}"
    );
    lab.edit(plan, "0.2 %", "140 %");
    assert_eq!(
        lab.run(&format!("check {plan}"))
            .exits(2)
            .err
            .matches("above the limit")
            .count(),
        1
    );
}
