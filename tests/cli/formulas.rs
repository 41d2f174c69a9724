//! Channels that are formulas. Expected values are closed forms of the rig file's numbers.

use std::f64::consts::PI;

use crate::lab::{Lab, RIG, assert_near, number};

/// Pure glycerol at 33 °C, from Noguera Polania 2021.
const VISCOSITY: f64 = 0.47235;
const DENSITY: f64 = 1252.8;
const BORE: f64 = 0.0762;

const FORMULAS: &str = r#"
[channels.f]
formula = "dP12 / 18 m * pipe.diameter / (0.5 * liquid.density * v^2)"
[channels.Re]
formula = "4 * liquid_flow / (pi * pipe.diameter * liquid.viscosity)"
[channels.v]
formula = "liquid_flow / (liquid.density * pipe.area)"
[channels.pumped]
formula = "total(liquid_flow)"
[channels.smooth]
formula = "mean(P1, 2 s) - P2"
"#;

fn lab() -> Lab {
    let lab = Lab::new();
    lab.edit(RIG, "warming = \"1 K/h\"", "warming = \"0 K/h\"");
    lab.edit(RIG, "48 kHz", "8 kHz");
    lab.append(RIG, FORMULAS);
    lab
}

#[test]
fn they_are_stored_held_by_a_loop_settled_on_exported_and_worked_out_again() {
    let lab = lab();
    lab.edit(
        RIG,
        "channel = \"liquid_flow\"\noutput = \"pump\"\nfull_scale = \"7.5 kg/s\"",
        "channel = \"v\"\noutput = \"pump\"\nfull_scale = \"1.3 m/s\"",
    );
    lab.edit(RIG, "max = \"7 kg/s\"", "max = \"1.2 m/s\"");
    lab.plan(
        "setup = [{ tare = { channels = ['P1', 'P2'] } }, { set = { liquid_flow = '0.7 m/s' } },
            { settle = { channel = 'Re', within = '0.2 %', for = '10 s', timeout = '2 min' } }]
        step = [{ record = { for = '10 s' } }]
        analysis = [{ kind = 'stats' }]",
    );
    let channels = lab.json("run plan.toml --sim")["runs"][0]["results"][0]["channels"].clone();
    let mean = |name: &str| number(&channels[name]["mean"]);
    let flow = 0.7 * DENSITY * PI / 4.0 * BORE * BORE;
    // The virtual thermometer may be off by 0.2 K, which is 1.6 % of the viscosity.
    assert_near(mean("Re") / (DENSITY * 0.7 * BORE / VISCOSITY), 1.0, 0.02);
    assert_near(mean("f") * mean("Re"), 64.0, 1.5);
    assert_near(number(&channels["pumped"]["max"]), 10.0 * flow, 0.3 * flow);
    assert_near(mean("smooth"), mean("dP12"), 20.0);
    // The meter's 0.1 % carries through, and the thermometer has no stated accuracy.
    assert_near(number(&channels["v"]["uncertainty"]) / 0.7, 1e-3, 3e-4);
    assert!(channels["v"]["unit"] == "m/s" && channels["v"]["includes_calibration"] == false);
    assert!(channels["smooth"]["includes_calibration"] == true);
    assert!(
        lab.read(lab.json("export 1 --out out")["files"][0].as_str().unwrap())
            .contains(",Re [1],")
    );

    let with_certificate_of = |tap: &str| {
        lab.run(&format!(
            "calibrate apply 1 --certificate certificates/{tap}.toml --channel P1"
        ))
        .exits(0);
        lab.json("analyze stats 1")["channels"].take()
    };
    let [first, again] = ["P3", "P2"].map(with_certificate_of);
    let ratio = |name: &str| number(&again[name]["mean"]) / number(&first[name]["mean"]);
    assert!((ratio("dP12") - 1.0).abs() > 1e-4);
    assert_near(ratio("f"), ratio("dP12"), 1e-5);
    // The live rig pairs samples as they arrive, and a correction by their times. The meter's noise is 0.05 %.
    let to_live = |name: &str| number(&again[name]["mean"]) / mean(name);
    assert_near(to_live("f"), to_live("dP12"), 5e-5);
    assert_eq!(to_live("Re"), 1.0);
    lab.run("replay 1").exits(0);
    assert_near(
        number(&lab.json("analyze stats 2")["channels"]["Re"]["mean"]) / mean("Re"),
        1.0,
        0.005,
    );
}

#[test]
fn a_file_gets_them_when_it_is_analysed_or_imported() {
    let lab = lab();
    let rows: String = (0..40)
        .map(|row| format!("{row},{},33\n", if row == 20 { "" } else { "13320" }))
        .collect();
    lab.write(
        "log.csv",
        format!("time [s],liquid_flow [kg/h],T [degC]\n{rows}"),
    );
    lab.run(&format!("import log.csv --rig {RIG}")).exits(0);
    for source in ["1".to_owned(), format!("log.csv --rig {RIG}")] {
        let channels = &lab.json(&format!("analyze stats {source}"))["channels"];
        assert_near(
            number(&channels["Re"]["mean"]),
            4.0 * 3.7 / (PI * BORE * VISCOSITY),
            0.01,
        );
        assert_near(number(&channels["pumped"]["max"]), 39.0 * 3.7, 1e-6);
        assert!(channels["Re"]["n"] == 39 && channels["f"].is_null());
    }
    lab.run(&format!("analyze stats log.csv --rig {RIG} --channel f"))
        .exits(2)
        .says("dP12, which the formula of f needs");
}

#[test]
fn an_interlock_on_one_trips_past_its_limit_and_on_a_flagged_source() {
    for (fault, told) in [
        ("", "Re is 1"),
        (
            "[[simulator.fault]]\nchannel = 'P2'\nvalue = '500 kPa'\nat = '4 s'",
            "smooth has a broken",
        ),
    ] {
        let lab = lab();
        lab.edit(RIG, "[\"P1\", \"P2\", \"P3\", \"P4\", \"P5\"]", "'P1'");
        lab.append(
            RIG,
            &format!(
                "{fault}\n[interlocks.fast]\nchannel = 'Re'\nabove = 100\naction = 'shutdown'\n"
            ),
        );
        lab.append(
            RIG,
            "[interlocks.drop]\nchannel = 'smooth'\nabove = '2 bar'\naction = 'shutdown'\n",
        );
        lab.plan("step = [{ set = { liquid_flow = '4 kg/s' } }, { record = { for = '60 s' } }]");
        lab.run("run plan.toml --sim")
            .exits(1)
            .says(told)
            .says("The rig is safe");
    }
}

#[test]
fn check_points_at_each_mistake() {
    let lab = lab();
    lab.append(
        RIG,
        "[channels.a]\nformula = 'b'\n[channels.b]\nformula = '2 * a'\n[channels.c]\nformula = 'P1 + liquid_flow'\n",
    );
    lab.append(RIG, "[channels.d]\nformula = 'c + a'\n[channels.e]\nformula = 'hydrophone'\n[channels.h]\nformula = 'pipe.diametre'\n");
    let printed = lab
        .run(&format!("check {RIG}"))
        .exits(2)
        .says("depends on itself")
        .says("fast stream")
        .says("did you mean \"pipe.diameter\"");
    assert!(
        printed
            .err
            .contains("'P1 + liquid_flow'\n      |                 ^^^^^^^^^^^\n"),
        "{}",
        printed.err
    );
    assert_eq!(printed.err.matches("help:").count(), 4, "{}", printed.err);
}
