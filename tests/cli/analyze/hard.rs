//! Records with the nuisances of real loops, from models apart from ours.

use serde_json::Value;

use crate::lab::{Lab, list, number};
use crate::recordings::fetch;

fn cases(lab: &Lab, key: &str) -> Vec<(String, Value)> {
    let truth: Value = serde_json::from_str(&lab.read(&fetch(lab, "hard/truth.json"))).unwrap();
    let all = truth
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, case)| case.get(key).is_some());
    all.map(|(name, case)| (name.clone(), case.clone()))
        .collect()
}

fn holds(interval: &Value, truth: &Value, slack: f64) -> bool {
    (number(&interval[0]) - slack..=number(&interval[1]) + slack).contains(&number(truth))
}

#[test]
#[ignore = "needs ../shared"]
fn each_leak_is_in_its_intervals_or_a_front_is_named_with_and_without_the_geometry() {
    let lab = Lab::new();
    let cases = cases(&lab, "leaks");
    assert!(cases.len() >= 15);
    for (name, case) in cases {
        let [data, rig] =
            ["csv", "rig.toml"].map(|kind| fetch(&lab, &format!("hard/{name}.{kind}")));
        let is_geometry = |line: &&str| {
            ["elevation", "sections", "fittings", "pressure_recovery"]
                .iter()
                .any(|key| line.starts_with(key))
        };
        lab.write(
            "bare.toml",
            Vec::from_iter(lab.read(&rig).lines().filter(|line| !is_geometry(line))).join("\n"),
        );
        for rig in [rig.as_str(), "bare.toml"] {
            let found = lab.json(&format!(
                "analyze leak {data} --rig {rig} --baseline 0..{}",
                case["baseline_s"][1]
            ));
            println!("{name}, {rig}: {} {}", found["leaks"], found["reason"]);
            if found["leaks"].is_null() {
                assert!(
                    name.contains("front")
                        && found["reason"].as_str().unwrap().contains("temperature"),
                    "{name}"
                );
                continue;
            }
            assert_eq!(
                list(&found["leaks"]).len(),
                list(&case["leaks"]).len(),
                "{name}"
            );
            for (ours, real) in list(&found["leaks"]).iter().zip(list(&case["leaks"])) {
                assert!(
                    holds(&ours["interval_m"], &real["position_m"], 0.005),
                    "{name}"
                );
                // The truth is rounded.
                assert!(
                    name == "shut-in"
                        || holds(
                            &ours["flow_fraction_interval"],
                            &real["flow_fraction"],
                            5e-5
                        ),
                    "{name}"
                );
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn slugs_are_in_their_range_and_waves_are_not_counted() {
    let lab = Lab::new();
    let cases = cases(&lab, "slugs");
    assert!(cases.len() >= 5);
    for (name, case) in cases {
        let found = lab.json(&format!(
            "analyze slugs {}",
            fetch(&lab, &format!("hard/{name}.csv"))
        ));
        println!(
            "{name}: {} {} for {}",
            found["count"], found["count_range"], case["slugs"]
        );
        match case["slugs"] == 0 {
            true => assert!(
                list(&found["events"]).is_empty() && found["reason"].is_string(),
                "{name}"
            ),
            false => assert!(holds(&found["count_range"], &case["slugs"], 0.0), "{name}"),
        }
    }
}
