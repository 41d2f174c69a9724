//! Other people's recordings, and leak records from a model apart from ours.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::lab::{Lab, assert_near, list, number};
use crate::peers::scipy;

/// Copies a file of the reference data into a lab, and gives its name there.
pub(crate) fn fetch(lab: &Lab, name: &str) -> String {
    let shared = std::env::var_os("FLOWLOOP_SHARED").map_or(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared"),
        PathBuf::from,
    );
    let local = name.replace('/', "-");
    lab.write(
        &local,
        std::fs::read(shared.join(name)).unwrap_or_else(|error| panic!("{name}: {error}")),
    );
    local
}

/// Ruiz-Cárcel et al. 2015. The counts are model-labelled, each ±1.
#[test]
#[ignore = "needs ../shared"]
fn cranfield_has_seven_and_five_slugs_and_none_at_its_set_point_change() {
    let lab = Lab::new();
    let command = format!(
        "analyze slugs {} --channel riser_bottom",
        fetch(&lab, "recordings/cranfield/slugging.csv")
    );
    let whole = lab.json(&command);
    for (from, to, expected, within) in [
        (684.0, 1166.0, 7.0, 1.0),
        (1767.0, 2250.0, 5.0, 1.0),
        (0.0, 600.0, 0.0, 0.0),
    ] {
        assert_near(
            number(&lab.json(&format!("{command} --from {from} --to {to}"))["count"]),
            expected,
            within,
        );
        let starts = list(&whole["events"])
            .iter()
            .filter(|event| (from..to).contains(&number(&event["start_s"])));
        assert_near(starts.count() as f64, expected, within);
    }
}

#[test]
#[ignore = "needs ../shared and scipy"]
fn hydrophone_spectra_agree_with_scipy() {
    let lab = Lab::new();
    for (name, segment) in [
        ("gasket-leak", 4096),
        ("no-leak", 1001),
        ("orifice-leak", 256),
    ] {
        let file = fetch(&lab, &format!("recordings/hydrophone/{name}.wav"));
        let ours = lab.json(&format!("analyze spectrum {file} --segment {segment}"));
        let theirs = scipy(&lab, "welch", &file, &segment.to_string());
        assert_eq!(list(&ours["psd"]).len(), list(&theirs["psd"]).len());
        let pairs = |key: &str| {
            list(&ours[key])
                .iter()
                .map(number)
                .zip(list(&theirs[key]).iter().map(number))
                .collect::<Vec<_>>()
        };
        let worst = pairs("psd")
            .into_iter()
            .map(|(a, b)| (10.0 * (a / b).log10()).abs())
            .fold(0.0, f64::max);
        println!("{name}: {worst:e} dB");
        assert!(
            worst < 0.01
                && pairs("frequency_hz")
                    .into_iter()
                    .all(|(a, b)| (a - b).abs() < 1e-9)
        );
    }
}

#[test]
#[ignore = "needs ../shared and scipy"]
fn statistics_agree_with_scipy() {
    let lab = Lab::new();
    let file = fetch(&lab, "recordings/cranfield/slugging.csv");
    let ours = &lab.json(&format!("analyze stats {file}"))["channels"]["water_in"];
    for (key, expected) in scipy(&lab, "stats", &file, "4").as_object().unwrap() {
        assert_near(number(&ours[key]) / number(expected), 1.0, 1e-9);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn glycerol_leaks_are_found_and_placed_and_warming_and_the_pump_are_not_leaks() {
    let lab = Lab::new();
    let truth: Value = serde_json::from_str(&lab.read(&fetch(&lab, "leaks/truth.json"))).unwrap();
    let cases: Vec<_> = truth
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.starts_with("glycerol"))
        .collect();
    assert!(cases.len() >= 6);
    for (name, case) in cases {
        let [data, rig] =
            ["csv", "rig.toml"].map(|kind| fetch(&lab, &format!("leaks/{name}.{kind}")));
        let found = lab.json(&format!(
            "analyze leak {data} --rig {rig} --baseline {}..{}",
            case["baseline_s"][0], case["baseline_s"][1]
        ));
        println!("{name}: {}", found["leaks"]);
        assert_eq!(
            list(&found["leaks"]).len(),
            list(&case["leaks"]).len(),
            "{name}"
        );
        for (ours, real) in list(&found["leaks"]).iter().zip(list(&case["leaks"])) {
            let share = number(&real["flow_fraction"]);
            let position = number(&real["position_m"]);
            assert_near(
                number(&ours["position_m"]),
                position,
                if share < 0.003 {
                    3.0
                } else if share < 0.006 {
                    1.0
                } else {
                    0.5
                },
            );
            assert_near(number(&ours["flow_fraction"]) / share, 1.0, 0.1);
            assert_near(number(&ours["start_s"]), number(&real["start_s"]), 3.0);
            assert!(
                (number(&ours["interval_m"][0])..=number(&ours["interval_m"][1]))
                    .contains(&position),
                "{name}"
            );
        }
    }
}
