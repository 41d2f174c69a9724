//! `calibrate`, certificates and uncertainty.

use chrono::{Days, Utc};

use crate::lab::{Lab, RIG, assert_near, assert_same_result, list, number};
use crate::peers::scipy;

/// A transducer with a slight bow and 0.3 kPa of hysteresis, up and down.
fn with_points() -> Lab {
    let row = |(index, step): (usize, i32)| {
        let milliamps = 4.0 + 2.0 * f64::from(step);
        let lag = if index > 8 { -0.15 } else { 0.15 };
        format!(
            "{milliamps},{}\n",
            21.5 * (milliamps - 4.0) + 0.01 * (milliamps - 4.0).powi(2) + lag
        )
    };
    let lab = Lab::new();
    lab.write(
        "points.csv",
        format!(
            "signal [mA],reference [kPa]\n{}",
            (0..=8)
                .chain((0..8).rev())
                .enumerate()
                .map(row)
                .collect::<String>()
        ),
    );
    lab
}

fn steady(lab: &Lab) {
    lab.plan(
        "setup = [{ tare = { channels = ['P1', 'P2', 'P3', 'P4', 'P5'] } }]
        sweep = { flow = ['3 kg/s', '6 kg/s'] }
        step = [{ set = { liquid_flow = '$flow' } }, { wait = '35 s' }, { record = { for = '5 s' } }]
        analysis = [{ kind = 'stats' }, { kind = 'spectrum' }]",
    );
    lab.run("run plan.toml --sim").exits(0);
}

#[test]
fn each_model_gives_a_certificate_that_a_rig_can_use() {
    let lab = with_points();
    lab.plan("step = [{ wait = '1 s' }]");
    for model in ["linear", "polynomial", "table"] {
        let fit = lab.json(&format!("calibrate fit points.csv --model {model} --serial a\"b\\ --out certificates/P1.toml --force --reference-uncertainty 50Pa"));
        assert!(number(&fit["uncertainty"]) > 0.05 && list(&fit["residuals"]).len() == 17);
        lab.run("run plan.toml --sim").exits(0);
        if model == "polynomial" {
            assert_near(number(&fit["coefficients"][2]), 0.01, 0.002);
            assert_near(number(&fit["hysteresis"]), 0.3, 1e-6);
        }
    }
    assert_eq!(
        lab.json("show 3")["channels"][0]["calibration"]["certificate"],
        "a\"b\\"
    );
    lab.run("calibrate fit points.csv --serial x --out certificates/P1.toml")
        .exits(2)
        .says("--force");
    lab.write("few.csv", "signal [mA],reference [kPa]\n4,0\n20,345\n")
        .run("calibrate fit few.csv")
        .exits(2)
        .says("at least 3 points");
    lab.write("bare.csv", "signal,reference\n4,0\n")
        .run("calibrate fit bare.csv")
        .exits(2)
        .says("no known unit");
    lab.write("hole.csv", "signal [mA],reference [kPa]\n4,0\n8,\n12,5\n")
        .run("calibrate fit hole.csv")
        .exits(2)
        .says("point 2 has an empty cell");
}

#[test]
#[ignore = "needs numpy"]
fn a_polynomial_and_its_covariance_agree_with_numpy() {
    let lab = with_points();
    let ours = lab.json("calibrate fit points.csv --model polynomial --degree 3");
    let theirs = scipy(&lab, "polyfit", "points.csv", "3");
    for i in 0..4 {
        assert_near(
            number(&ours["coefficients"][i]) / number(&theirs["coefficients"][i]),
            1.0,
            1e-7,
        );
        (0..4).for_each(|j| {
            assert_near(
                number(&ours["covariance"][i][j]) / number(&theirs["covariance"][i][j]),
                1.0,
                1e-7,
            )
        });
    }
}

#[test]
fn check_warns_of_a_certificate_that_has_expired_or_will() {
    let lab = Lab::new();
    lab.edit(
        "certificates/P1.toml",
        "2026-01-01\nexpires = 2099-12-31",
        "2020-01-01\nexpires = 2021-01-01",
    );
    lab.edit(
        "certificates/P2.toml",
        "2026-01-01\nexpires = 2099-12-31",
        &format!(
            "2020-01-01\nexpires = {}",
            Utc::now().date_naive() + Days::new(2)
        ),
    );
    let short = lab
        .plan("step = [{ wait = '1 h' }]")
        .run("check plan.toml")
        .exits(0)
        .says("EXAMPLE-P1 expired on 2021-01-01");
    assert!(!short.err.contains("EXAMPLE-P2"));
    lab.plan("step = [{ wait = '4 d' }]")
        .run("check plan.toml")
        .exits(0)
        .says("may be during this campaign");
}

/// Two taps of 0.4 kPa each give 0.4 √2 kPa, and the scatter of their mean adds next to nothing.
#[test]
fn means_drops_and_gradients_carry_their_certificates_uncertainty() {
    let lab = Lab::new();
    lab.edit(
        RIG,
        "roughness",
        "position_uncertainty = '10 cm'\nroughness",
    );
    steady(&lab);
    let stats = &lab.json("analyze stats 2")["channels"];
    assert_near(number(&stats["P1"]["uncertainty"]), 400.0, 3.0);
    assert_near(number(&stats["liquid_flow"]["uncertainty"]), 0.006, 3e-4);
    assert_near(number(&stats["dP12"]["uncertainty"]), 565.7, 3.0);
    let gradient = number(&stats["dP12"]["gradient_pa_per_m"]);
    assert_near(
        number(&stats["dP12"]["gradient_uncertainty_pa_per_m"]),
        565.7f64.hypot(gradient * 0.1414) / 18.0,
        0.3,
    );
    assert_eq!(
        (
            &stats["dP12"]["includes_calibration"],
            &stats["T"]["includes_calibration"]
        ),
        (&true.into(), &false.into())
    );
}

/// The virtual bend of 4 m loses as much as 4.3 m.
#[test]
fn a_bends_equivalent_length_is_found_at_each_pump_speed() {
    let lab = Lab::new();
    steady(&lab);
    let bends = lab.json("calibrate bend 1 2");
    for (bend, speed) in list(&bends["bends"]).iter().zip([0.4, 0.8]) {
        assert_near(number(&bend["equivalent_length_m"]), 4.3, 0.05);
        assert_near(number(&bend["pump_speed"]), speed, 0.01);
        // Mostly the two certificates of 0.4 kPa over the gradient of 1367 Pa/m at 3 kg/s.
        assert_near(number(&bend["uncertainty_m"]) * speed / 0.4, 0.46, 0.03);
    }
}

/// A 6 mm orifice passes 0.273 kg/s of glycerol at 1 bar.
#[test]
fn the_valves_curve_comes_from_leak_runs_or_from_weighed_flows() {
    let lab = Lab::new();
    lab.edit(RIG, "48 kHz", "1 kHz");
    lab.plan(
        "sweep = { opening = ['0 %', '30 %', '60 %', '100 %'] }
        step = [{ set = { liquid_flow = '6 kg/s', leak_valve = '0 %' } }, { wait = '40 s' }, { record = { for = '30 s', as = 'baseline' } },
                { set = { leak_valve = '$opening' } }, { wait = '12 s' }, { record = { for = '30 s' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    let fit = lab
        .run("calibrate valve 1 2 3 4 --json")
        .exits(0)
        .says("run 1 is left out")
        .json();
    assert_near(100.0 * number(&fit["coefficients"][1]), 0.273, 0.012);

    lab.write(
        "weighed.csv",
        "opening [%];flow [g/s];pressure [bar]\n10;5;0,25\n50;50;1\n100;200;4\n",
    );
    let fit = lab.json("calibrate valve weighed.csv --serial V1 --out certificates/valve.toml");
    assert_near(number(&fit["coefficients"][1]), 1e-3, 1e-12);
    let channel = "[channels.leak_flow]\nquantity = 'mass_flow'\nposition = '32 m'\ndevice = 'needle_valve'\ninput = 'position'\ncertificate = '../certificates/valve.toml'\n";
    lab.append(RIG, channel).run("check plan.toml").exits(0);
}

#[test]
fn a_newer_certificate_corrects_a_run_from_its_raw_readings() {
    let lab = Lab::new();
    steady(&lab);
    let before = lab.json("show 1");
    // 1 % more gain, and another offset, which the tare at rest takes out again.
    lab.edit(
        "certificates/P1.toml",
        "[-86.31, 21.571]",
        "[-87, 21.78671]",
    );
    let raw = || lab.query::<f64>("SELECT total(raw) FROM readings");
    let raw_before = raw();
    let mut runs = lab.json("calibrate apply 1 --certificate certificates/P1.toml");
    runs["runs"][0]["results"]
        .as_array_mut()
        .unwrap()
        .sort_by_key(|result| (result["current"] == false, result["kind"] != "stats"));
    let (old, new) = (&before, &runs["runs"][0]);
    assert_eq!((&new["id"], list(&runs["runs"]).len()), (&1.into(), 1));
    let mean = |run: &serde_json::Value, channel: &str| {
        number(&run["results"][0]["channels"][channel]["mean"])
    };
    assert_near(mean(new, "P1") / mean(old, "P1"), 1.01, 1e-9);
    assert_near(
        mean(new, "dP12") - mean(old, "dP12"),
        0.01 * mean(old, "P1"),
        1e-6,
    );
    assert_eq!(mean(new, "P2"), mean(old, "P2"));
    assert_same_result(&new["results"][1], &old["results"][1]);
    assert_eq!(raw(), raw_before);

    lab.edit("certificates/P1.toml", "EXAMPLE-P1", "other");
    lab.run("calibrate apply 1 --certificate certificates/P1.toml")
        .exits(2)
        .says("no channel had the serial number other");
    lab.run("calibrate apply 1 --certificate certificates/P1.toml --channel T")
        .exits(2)
        .says("T turns degC into K");
    assert_eq!(list(&lab.json("runs")["runs"]).len(), 2);
}
