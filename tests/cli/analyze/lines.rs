//! Records from EPANET and TSNet, and the rig file's keys for gas lines and power-law liquids.

use serde_json::Value;

use crate::lab::{Lab, assert_near, list, number};
use crate::recordings::fetch;

fn holds(interval: &Value, truth: &Value) -> bool {
    (number(&interval[0])..=number(&interval[1])).contains(&number(truth))
}

#[test]
#[ignore = "needs ../shared"]
fn each_awkward_line_gets_the_right_verdict_and_no_method_a_wrong_leak() {
    let lab = Lab::new();
    let truth: Value = serde_json::from_str(&lab.read(&fetch(&lab, "lines/truth.json"))).unwrap();
    let cases = truth.as_object().unwrap();
    assert!(cases.len() >= 15);
    for (name, case) in cases {
        let [data, rig] =
            ["csv", "rig.toml"].map(|kind| fetch(&lab, &format!("lines/{name}.{kind}")));
        let Some(baseline) = case["baseline"].as_str() else {
            let found = lab.json(&format!("analyze slugs {data} --rig {rig} --channel A1"));
            assert_eq!(found["count"], case["count"]);
            assert_near(
                number(&found["mean_duration_s"]),
                number(&case["mean_duration_s"]),
                0.01,
            );
            assert!(holds(
                &found["motion"]["velocity_interval"],
                &case["velocity_m_per_s"]
            ));
            assert_near(
                number(&found["motion"]["length_m"]),
                number(&case["length_m"]),
                0.05,
            );
            continue;
        };
        let found = lab.json(&format!(
            "analyze leak {data} --rig {rig} --baseline {baseline}"
        ));
        println!("{name}: {} {}", found["leaks"], found["reason"]);
        let real: Vec<&Value> = list(&case["leaks"])
            .iter()
            .filter(|leak| leak["already_open"] == false)
            .collect();
        if real.is_empty() {
            assert!(
                found["verdict"] == "no-leak"
                    || (name == "wave-from-outside" && found["leaks"].is_null()),
                "{name}"
            );
            let can_size = |method: &&Value| {
                !["point", "pca", "transient"].contains(&method["method"].as_str().unwrap())
            };
            assert!(
                list(&found["methods"])
                    .iter()
                    .filter(can_size)
                    .all(|method| method["verdict"] != "leak"),
                "{name}"
            );
            continue;
        }
        assert_eq!(list(&found["leaks"]).len(), real.len(), "{name}");
        for (ours, real) in list(&found["leaks"]).iter().zip(real) {
            assert!(
                holds(&ours["flow_fraction_interval"], &real["flow_fraction"]),
                "{name}"
            );
            match name.starts_with("meters-only") {
                true => assert!(ours["position_m"].is_null(), "{name}"),
                false => assert!(holds(&ours["interval_m"], &real["position_m"]), "{name}"),
            }
        }
    }
}

/// Two mass meters, of which the second loses 4 % from 60 s on.
fn metered(lab: &Lab, fluid: &str, phase: &str) -> Value {
    let meter = |name: &str, at: u8| {
        format!("{name} = {{ quantity = 'mass_flow', position = '{at} m', phase = '{phase}' }}\n")
    };
    lab.write(
        "rig.toml",
        format!(
            "pipe = {{ length = '50 m', diameter = '25 mm' }}\n{fluid}\n[channels]\n{}{}",
            meter("A", 0),
            meter("B", 50)
        ),
    );
    let row = |i: u32| {
        let noise = |rate: f64| 1.0 + 1e-3 * (rate * f64::from(i * i)).sin();
        format!(
            "{},{},{}\n",
            f64::from(i) / 5.0,
            0.03 * noise(1.3),
            if i < 300 { 0.03 } else { 0.0288 } * noise(2.9)
        )
    };
    lab.write(
        "flows.csv",
        "time [s],A [kg/s],B [kg/s]\n".to_owned() + &(0..500).map(row).collect::<String>(),
    );
    lab.json("analyze leak flows.csv --rig rig.toml --baseline 0..40")
}

#[test]
fn a_rig_file_may_describe_a_gas_line_or_a_power_law_liquid() {
    let lab = Lab::new();
    let gel = "[liquid]\ndensity = '1002 kg/m3'\npower_law = { consistency = 2.0, index = 0.55 }";
    for (fluid, phase) in [("[gas]", "gas"), (gel, "liquid")] {
        let leak = &metered(&lab, fluid, phase)["leaks"][0];
        assert_near(number(&leak["flow_fraction"]), 0.04, 5e-4);
        assert_near(number(&leak["mass_flow_kg_per_s"]), 0.0012, 2e-5);
    }
    for (old, new, message) in [
        ("index = 0.55", "index = 55", "index"),
        (
            "power_law",
            "viscosity = '1 cP'\npower_law",
            "remove one of them",
        ),
    ] {
        lab.write("wrong.toml", lab.read("rig.toml").replace(old, new));
        lab.run("check wrong.toml").exits(2).says(message);
    }
}

/// The valve is 44 m nearer to one tap than to the other, and the virtual line's waves travel at 400 m/s.
#[test]
fn the_wave_from_the_leak_valve_measures_the_wave_speed() {
    let lab = Lab::new();
    lab.edit("rigs/water-line.toml", "39.99 m", "20 m");
    let steps = "[{ set = { pump = '80 %' } }, { wait = '40 s' }, { record = { for = '12 s', as = 'baseline' } }, { set = { leak_valve = 'on' } },
        { record = { for = '0.3 s' } }]";
    lab.write(
        "plan.toml",
        format!("rig = 'rigs/water-line.toml'\nstep = {steps}"),
    );
    lab.run("run plan.toml --sim").exits(0);
    let speed = &lab.json("analyze leak 1 --method wave")["wave_speed"];
    assert_eq!(speed["source"], "the wave from leak_valve");
    assert_near(
        number(&speed["m_per_s"]),
        400.0,
        400.0 * number(&speed["uncertainty"]),
    );
    assert!(number(&speed["uncertainty"]) < 0.05);
}
