//! `design`, and the warnings that `check` takes from it.

use std::f64::consts::FRAC_PI_4;

use serde_json::Value;

use crate::lab::{Lab, RIG, assert_near, list, number};
use crate::peers::python;

/// 10 m of smooth 2-inch pipe, with a gas of 1.2 kg/m3.
fn with_rig(viscosity: f64) -> Lab {
    let lab = Lab::new();
    lab.write(
        "rig.toml",
        format!(
            "pipe = {{ length = '10 m', diameter = '2 in', leak_position = '1.5 m' }}
            liquid = {{ density = '996.7 kg/m3', viscosity = '{viscosity} Pa*s' }}
            gas = {{ density = '1.2 kg/m3', viscosity = '0.018 cP', supply_flow = '0.01 kg/s', supply_pressure = '5 kPa' }}
            channels.P = {{ quantity = 'pressure', position = '5 m' }}"
        ),
    );
    lab
}

/// Noguera Polania's loop is laminar at Re 221 with 2852 Pa/m, and slugs at 0.1185 Hz with 1.3 and 0.02 kg/s.
#[test]
fn the_glycerol_loop_gives_the_thesis_values() {
    let lab = Lab::new();
    let alone = lab.json(&format!(
        "design --rig {RIG} --liquid 6.26kg/s --orifice 1mm"
    ));
    assert_near(number(&alone["pressure_gradient_pa_per_m"]), 2852.0, 1.0);
    assert_near(number(&alone["reynolds"]["liquid"]), 221.0, 0.6);
    assert_near(
        number(&alone["entrance_length_m"]),
        0.06 * 221.4 * 0.0762,
        0.002,
    );
    assert_near(number(&alone["inlet_pressure_pa"]), 54.0 * 2852.0, 60.0);
    let jet = 0.61 * FRAC_PI_4 * 1e-6 * (2.0 * 1252.8 * 22.0 * 2852.0_f64).sqrt();
    assert_near(
        number(&alone["leaks"][0]["mass_flow_kg_per_s"]) / jet,
        1.0,
        1e-3,
    );
    assert!(alone["flow_pattern"] == "single-phase" && alone["slugs"]["frequency_hz"].is_null());
    assert_eq!(
        (&alone["transducers"][0]["range_pa"], &alone["warnings"]),
        (&350e3.into(), &serde_json::json!([]))
    );

    // The thesis's velocities follow from 1200 and 1.2 kg/m3.
    let slugging = lab.json(&format!(
        "design --rig {RIG} --liquid 0.23755m/s --gas 3.6547m/s"
    ));
    assert_near(number(&slugging["slugs"]["frequency_hz"]), 0.1185, 5e-4);
    assert_near(number(&slugging["slugs"]["record_s"]), 844.0, 4.0);
    assert_near(
        number(&slugging["air"]["share_of_supply"]),
        0.0192 / 0.045,
        0.003,
    );
}

#[test]
fn a_slope_solids_and_a_short_supply_show_in_the_answer() {
    let lab = with_rig(8.9e-4);
    let level = lab.json("design --rig rig.toml --liquid 10m/s");
    assert_near(number(&level["entrance_length_m"]), 2.03, 0.005);
    assert_eq!(
        [0, 1].map(|place| level["places"][place]["past_entrance"] == true),
        [true, false]
    );
    let sloping = lab.json("design --rig rig.toml --liquid 10m/s --inclination -30");
    let gradient = |result: &Value| number(&result["pressure_gradient_pa_per_m"]);
    assert_near(
        gradient(&sloping) - gradient(&level),
        -996.7 * 9.81 / 2.0,
        1e-6,
    );
    let slurry = lab.json("design --rig rig.toml --liquid 10m/s --solids 10%");
    assert_near(
        number(&slurry["mixture_density_kg_per_m3"]),
        0.9 * 996.7 + 256.0,
        1e-9,
    );
    assert!(gradient(&slurry) > gradient(&level));
    lab.run("design --rig rig.toml --liquid 1m/s --gas 5m/s --inclination 20 --solids 20%")
        .exits(0)
        .says("the gas supply gives 0.01 kg/s, and 0.0122 kg/s is needed")
        .says("the gas supply gives 5 kPa")
        .says("less sure above 20 mPa s or with solids")
        .says("up to 15 % of solids");
    lab.run("design --rig rig.toml --liquid 0.05m/s")
        .exits(0)
        .says("between 2000 and 4000");
}

#[test]
fn a_plan_gives_each_pair_of_flows_and_a_map() {
    let lab = Lab::new();
    // Three flows of liquid, each alone and with three of air.
    assert_eq!(
        list(&lab.json("design plans/slug-matrix.toml")["points"]).len(),
        12
    );
    lab.run("design plans/slug-matrix.toml")
        .exits(0)
        .says("range to choose")
        .says(".2.");
    assert_near(
        number(&lab.json("design plans/submerged-leak.toml")["points"][1]["gas_kg_per_s"]),
        0.01,
        1e-12,
    );
}

#[test]
fn check_warns_of_a_point_that_would_trip_or_over_range() {
    let lab = Lab::new();
    lab.plan("sweep = { flow = ['2 kg/s', '7 kg/s'] }\nstep = [{ set = { liquid_flow = '$flow' } }, { record = { for = '9 s' } }]");
    assert_eq!(list(&lab.json("check plan.toml")["warnings"]).len(), 0);
    // At 20 °C glycerol has 1.41 Pa s, so 7 kg/s loses 511 kPa.
    lab.edit(RIG, "\"33 degC\"", "\"20 degC\"");
    let checked = lab
        .run("check plan.toml --json")
        .exits(0)
        .says("at 7 kg/s of liquid, P1 would read about 51");
    let checked = checked
        .says("outside its range")
        .says("trips the interlock high_pressure at 320 kPa")
        .json();
    assert_eq!(list(&checked["warnings"]).len(), 1);
}

/// Hagen-Poiseuille: 0.5 kg/s of 1 Pa s loses 30.7 kPa in this pipe, which is 4.45 psi. The tap is halfway.
#[test]
fn a_design_and_its_warnings_are_in_the_rig_files_units() {
    let lab = with_rig(1.0);
    lab.edit(
        "rig.toml",
        "pipe =",
        "units = { pressure = 'psi', mass_flow = 'kg/min', length = 'ft' }\npipe =",
    );
    let design = lab.run("design --rig rig.toml --liquid 0.5kg/s").exits(0);
    design
        .says("30.0 kg/min")
        .says("a drop of 4.45 psi")
        .says("0.136 psi/ft")
        .says("mean, psi")
        .says("2.23");

    lab.edit(RIG, "[pipe]", "[units]\npressure = 'bar'\n[pipe]");
    lab.edit(RIG, "\"33 degC\"", "\"20 degC\"");
    lab.plan("step = [{ set = { liquid_flow = '7 kg/s' } }, { record = { for = '9 s' } }]");
    lab.run("check plan.toml")
        .exits(0)
        .says("trips the interlock high_pressure at 3.2 bar");
}

#[test]
fn bad_requests_name_their_cause() {
    let lab = with_rig(1e-3);
    lab.write("bare.toml", "name = 'bare'");
    for (arguments, expected) in [
        ("--rig rig.toml", "--liquid"),
        ("--liquid 1m/s", "--rig"),
        (
            "--rig bare.toml --liquid 1m/s",
            "bare.toml: design needs the rig's [pipe] and [liquid]",
        ),
        (
            "--rig rig.toml --liquid 1bar",
            "the liquid flow is a pressure",
        ),
        ("--rig rig.toml --liquid 1", "such as \"1 m/s\""),
        (
            "--rig rig.toml --liquid 1m/s --gas -1m/s",
            "the gas flow must be zero or more",
        ),
        (
            "--rig rig.toml --liquid 1e300kg/s",
            "below the speed of sound",
        ),
        ("--rig rig.toml --liquid 0m/s", "nothing flows"),
        ("--rig rig.toml --liquid 1m/s --solids 10", "up to 60 %"),
        (
            "--rig rig.toml --liquid 1m/s --inclination 100",
            "-90 to 90",
        ),
        ("plans/leak-methods.toml", "no step holds a flow"),
    ] {
        lab.run(&format!("design {arguments}"))
            .exits(2)
            .says(expected);
    }
}

#[test]
#[ignore = "needs Python with tests/peers/requirements.txt"]
fn it_agrees_with_the_package_fluids() {
    // The package's turbulent factor is 0.184 Re^-0.2 where ours is Swamee and Jain's, so only laminar flows agree exactly.
    for (viscosity, liquid, gas, within, pattern) in [
        (0.1, 0.5, 0.3, 1e-9, "intermittent"),
        (0.1, 0.5, 6.0, 0.02, "intermittent"),
        (1e-3, 1.0, 0.4, 0.02, "intermittent"),
        (1e-3, 1.0, 5.0, 0.02, "intermittent"),
        (1e-3, 0.3, 40.0, 0.03, "annular"),
        (1e-3, 0.02, 0.5, 1e-9, "stratified smooth"),
        (1e-3, 0.02, 10.0, 0.02, "stratified wavy"),
        (1e-3, 9.0, 0.4, 0.03, "bubbly"),
    ] {
        let lab = with_rig(viscosity);
        let ours = lab.json(&format!(
            "design --rig rig.toml --liquid {liquid}m/s --gas {gas}m/s"
        ));
        let alone = lab.json(&format!("design --rig rig.toml --liquid {liquid}m/s"));
        let arguments =
            [0.0508, 996.7, viscosity, 1.2, 1.8e-5, liquid, gas].map(|value| value.to_string());
        let output = python("correlations.py").args(arguments).output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        let theirs: Value = serde_json::from_slice(&output.stdout).unwrap();
        println!(
            "{liquid} and {gas} m/s: {} Pa/m against {}",
            ours["pressure_gradient_pa_per_m"], theirs["gradient"]
        );
        for (value, key, within) in [
            (&ours["reynolds"]["liquid"], "reynolds", 1e-9),
            (&ours["mixture_density_kg_per_m3"], "density", 1e-9),
            (&ours["mixture_viscosity_pa_s"], "viscosity", 1e-9),
            (&ours["void_fraction"], "void", 1e-9),
            (
                &alone["pressure_gradient_pa_per_m"],
                "liquid_gradient",
                1e-4,
            ),
            (&ours["pressure_gradient_pa_per_m"], "gradient", within),
        ] {
            assert_near(number(value) / number(&theirs[key]), 1.0, within);
        }
        assert_eq!(theirs["pattern"], pattern);
        assert_eq!(
            ours["flow_pattern"],
            pattern
                .replace(' ', "-")
                .replace("bubbly", "dispersed-bubble")
        );
    }
}
