//! The leak methods on records from a model apart from ours, and on other laboratories' recordings.

use serde_json::Value;

use crate::lab::{Lab, assert_near, list, number};
use crate::recordings::fetch;

#[test]
#[ignore = "needs ../shared"]
fn leaks_on_water_lines_are_placed_and_a_head_step_is_no_leak() {
    let lab = Lab::new();
    let truth: Value = serde_json::from_str(&lab.read(&fetch(&lab, "leaks/truth.json"))).unwrap();
    let cases: Vec<_> = truth
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.starts_with("line"))
        .collect();
    assert!(cases.len() >= 7);
    for (name, case) in cases {
        let [data, rig] =
            ["csv", "rig.toml"].map(|kind| fetch(&lab, &format!("leaks/{name}.{kind}")));
        let length = number(&case["length_m"]);
        let kalman = length
            * if name.ends_with("noiseless") {
                0.001
            } else if name.starts_with("line85") {
                0.005
            } else {
                0.015
            };
        let methods = match name.ends_with("wave") {
            true => vec![("wave", 1.0), ("combined", 1.0)],
            false => vec![
                ("kalman", kalman),
                ("kalman-continuous", kalman),
                ("lienard", 0.015 * length),
                ("combined", 0.015 * length),
            ],
        };
        for (method, within) in methods {
            let found = lab.json(&format!(
                "analyze leak {data} --rig {rig} --baseline 0..{} --method {method}",
                case["baseline_s"][1]
            ));
            assert_eq!(
                list(&found["leaks"]).len(),
                list(&case["leaks"]).len(),
                "{name}, {method}"
            );
            for (ours, real) in list(&found["leaks"]).iter().zip(list(&case["leaks"])) {
                let error = number(&ours["position_m"]) - number(&real["position_m"]);
                println!(
                    "{name}, {method}: {error:+.3} m, {:.3} % of the length, {}",
                    100.0 * error.abs() / length,
                    ours["interval_m"]
                );
                assert_near(error, 0.0, within);
                assert_near(
                    number(&ours["flow_fraction"]) / number(&real["flow_fraction"]),
                    1.0,
                    0.1,
                );
                assert_near(number(&ours["start_s"]), number(&real["start_s"]), 1.5);
            }
            let alarmed = found["methods"]
                .as_array()
                .into_iter()
                .flatten()
                .any(|method| method["verdict"] == "leak");
            assert!(
                !alarmed || !list(&case["leaks"]).is_empty(),
                "{name}: {found}"
            );
        }
    }
}

/// Bin Wang's recordings. A leak of 3 % is then written into each, to show that the balance is not merely deaf.
#[test]
#[ignore = "needs ../shared"]
fn meters_that_disagree_and_spike_show_no_leak() {
    let lab = Lab::new();
    let channels = "flow1 = { quantity = 'volume_flow', position = '0 m' }\nflow2 = { quantity = 'volume_flow', position = '144 m' }";
    lab.write("rig.toml", format!("pipe = {{ length = '144 m', diameter = '42 mm' }}\nliquid = {{ density = '998 kg/m3', viscosity = '1 cP' }}\n[channels]\n{channels}"));
    for name in ["1bengzc", "3bengzc", "4bengzc"] {
        let file = fetch(&lab, &format!("recordings/whut/{name}.csv"));
        let balance = || {
            lab.json(&format!(
                "analyze leak {file} --rig rig.toml --baseline 0..180 --method balance"
            ))
        };
        let found = balance();
        println!(
            "{name}: bias {}, detectable {}",
            found["meter_bias"], found["detectable_fraction"]
        );
        assert_eq!(found["verdict"], "no-leak");

        let leaking = |(row, line): (usize, &str)| {
            let mut cells: Vec<String> = line.split(',').map(str::to_owned).collect();
            if let (4000.., Ok(flow)) = (row, cells[7].trim().parse::<f64>()) {
                cells[7] = (0.97 * flow).to_string();
            }
            cells.join(",") + "\n"
        };
        lab.write(
            &file,
            lab.read(&file)
                .lines()
                .enumerate()
                .map(leaking)
                .collect::<String>(),
        );
        let [leak] = &list(&balance()["leaks"]).to_vec()[..] else {
            panic!("{name}: {}", balance())
        };
        assert_near(number(&leak["start_s"]), 400.0, 5.0);
        assert_near(number(&leak["flow_fraction"]), 0.03, 0.007);
    }
}

/// The shares of the fault's samples, and of the sound ones between the baseline and the fault, that are over either limit.
fn rates(found: &Value, baseline: f64, fault: [f64; 2]) -> [f64; 2] {
    let is_over = |k: usize| {
        ["t2", "q"].iter().any(|key| {
            found[key]["limit"]
                .as_f64()
                .is_some_and(|limit| number(&found[key]["values"][k]) > limit)
        })
    };
    [fault[0]..fault[1], baseline..fault[0]].map(|span| {
        let within: Vec<usize> = (0..)
            .zip(list(&found["time_s"]))
            .filter(|(_, t)| span.contains(&number(t)))
            .map(|(k, _)| k)
            .collect();
        100.0 * within.iter().filter(|k| is_over(**k)).count() as f64 / within.len() as f64
    })
}

/// The faults' times are the authors' own. The baseline is the first two thirds of the samples before the fault.
#[test]
#[ignore = "needs ../shared"]
fn pca_rates_on_cranfield_and_skab() {
    let lab = Lab::new();
    let cranfield = fetch(&lab, "recordings/cranfield/FaultyCase4.mat");
    let set = |number: u8, fault: [f64; 2]| {
        (
            format!("{cranfield} --variable Set4_{number} --rate 1"),
            fault,
        )
    };
    let mut cases = vec![
        set(1, [953.0, 6294.0]),
        set(2, [851.0, 3851.0]),
        set(3, [241.0, 3241.0]),
    ];
    for name in ["1", "2"] {
        let file = fetch(&lab, &format!("recordings/skab/{name}.csv"));
        let labels = &lab.json(&format!(
            "analyze leak {file} --method pca --baseline 0..60 --channel Current"
        ))["time_s"];
        let text = lab.read(&file);
        let faulty = || {
            text.lines()
                .skip(1)
                .zip(list(labels))
                .filter(|(line, _)| line.split(';').nth(9) == Some("1.0"))
                .map(|(_, t)| number(t))
        };
        assert_eq!(text.lines().count() - 1, list(labels).len());
        cases.push((file, [faulty().next().unwrap(), faulty().last().unwrap()]));
    }
    let free = fetch(&lab, "recordings/skab/anomaly-free.csv");
    let found = lab.json(&format!(
        "analyze leak {free} --method pca --baseline 0..6000"
    ));
    println!(
        "{free}: {:.1} % false",
        rates(&found, 6000.0, [1e9, 2e9])[1]
    );
    for (source, fault) in cases {
        let times = lab.json(&format!(
            "analyze leak {source} --method pca --baseline 0..100"
        ))["time_s"]
            .clone();
        let baseline =
            number(&times[list(&times).partition_point(|t| number(t) < fault[0]) * 2 / 3]);
        let found = lab.json(&format!(
            "analyze leak {source} --method pca --baseline 0..{baseline}"
        ));
        let [detected, wrong] = rates(&found, baseline, fault);
        let mut textbook = found.clone();
        for key in ["t2", "q"] {
            textbook[key]["limit"] = found[key]["limit"]
                .as_f64()
                .map(|limit| limit / number(&found[key]["widening"]))
                .into();
        }
        println!(
            "{source}: baseline {baseline} s; with the textbook's limits {:.1?}",
            rates(&textbook, baseline, fault)
        );
        println!(
            "{source}: fault {fault:?}, {detected:.1} % detected, {wrong:.1} % false, first alarm at {}",
            found["leaks"][0]["start_s"]
        );
        // The first set changes its set points, which PCA cannot tell from the fault.
        assert!(
            found["verdict"] == "leak" && (detected > wrong || source.contains("Set4_1")),
            "{source}"
        );
    }
}

/// Aghashahi, Sela and Banks' recordings each have a burst. Their leaks are no louder, so whether one is found is only printed.
#[test]
#[ignore = "needs ../shared"]
fn a_real_burst_does_not_set_the_acoustic_method_off() {
    let lab = Lab::new();
    let files = ["no-leak", "gasket-leak", "orifice-leak"]
        .map(|name| fetch(&lab, &format!("recordings/hydrophone/{name}.wav")));
    for file in &files {
        assert_eq!(
            lab.json(&format!("analyze leak {file} --baseline 0..5"))["verdict"],
            "no-leak",
            "{file}"
        );
        let found = lab.json(&format!(
            "analyze leak {file} --reference {} --method acoustic",
            files[0]
        ));
        let most = list(&found["sensors"][0]["bands"])
            .iter()
            .map(|band| number(&band["change_db"]))
            .fold(f64::MIN, f64::max);
        println!(
            "{file} against {}: {}, at most {most:+.1} dB",
            files[0], found["verdict"]
        );
    }
}
