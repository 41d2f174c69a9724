//! The valve, the compressor, typed values and users' own profiles, on the virtual rig.

use crate::lab::{Lab, RIG, SUBMERGED, assert_near, list, number};

fn commands(lab: &Lab, output: &str) -> Vec<(f64, f64)> {
    let all = store::Database::open(&lab.path("flowloop.db"))
        .unwrap()
        .commands(1)
        .unwrap();
    all.into_iter()
        .filter(|command| command.1 == output)
        .map(|(t, _, value)| (t, value))
        .collect()
}

#[test]
fn the_submerged_example_runs_and_hears_its_leak() {
    let lab = Lab::new();
    lab.edit(SUBMERGED, "96 kHz", "16 kHz");
    let runs = lab.json("run plans/submerged-leak.toml --sim --answer viscosity=0.9cP");
    for run in list(&runs["runs"]) {
        assert!(
            number(&run["results"][0]["wide_bands"][2]["change_db"]) > 6.0
                && list(&run["warnings"]).is_empty()
        );
        let stats = &run["results"][1]["channels"];
        assert_near(number(&stats["water_flow"]["mean"]), 15.0, 0.01);
        assert_near(
            number(&stats["air_flow"]["mean"]),
            number(&run["parameters"]["air"]),
            2e-5,
        );
        assert_near(number(&stats["viscosity"]["mean"]), 9e-4, 1e-12);
    }
    // Darcy-Weisbach with Swamee-Jain gives 155 Pa/m, and the truth lies within the uncertainty given.
    let drop = &runs["runs"][0]["results"][1]["channels"]["dP"];
    assert_near(
        number(&drop["gradient_pa_per_m"]),
        155.0,
        number(&drop["gradient_uncertainty_pa_per_m"]).min(30.0) + 20.0,
    );
}

#[test]
fn a_needle_valve_always_arrives_opening() {
    let lab = Lab::new();
    lab.submerged_plan("step = [{ set = { leak_valve = '50 %' } }, { wait = '6 s' }, { set = { leak_valve = '20 %' } }, { record = { for = '2 s' } }]");
    lab.run("run plan.toml --sim").exits(0);
    let [(_, 0.5), (down, below), (up, 0.2)] = commands(&lab, "leak_valve")[..] else {
        panic!("{:?}", commands(&lab, "leak_valve"))
    };
    // 33 % of a travel of 10 s.
    assert_near(below, 0.17, 1e-9);
    assert_near(up - down, 3.4, 0.2);
}

#[test]
fn a_valve_that_sticks_or_reports_a_stall_and_a_drive_that_does_not_run_end_the_campaign() {
    for (device, kind, expected) in [
        ("needle_valve", "stuck", "leak_valve has stalled at "),
        ("needle_valve", "status", "stalled while opening"),
        ("pump_drive", "status", "drive fault"),
    ] {
        let lab = Lab::new();
        lab.append(
            RIG,
            &format!("[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\nat = '4 s'\nfor = '8 s'\n"),
        );
        lab.plan("step = [{ set = { leak_valve = '80 %', liquid_flow = '2 kg/s' } }, { wait = '1 min' }]");
        lab.run("run plan.toml --sim")
            .exits(1)
            .says(expected)
            .says("The rig is safe");
    }
    let lab = Lab::new();
    lab.append(
        RIG,
        "[[simulator.fault]]\ndevice = 'pump_drive'\nkind = 'stuck'\n",
    );
    lab.plan("step = [{ set = { liquid_flow = '2 kg/s' } }, { wait = '1 min' }]")
        .run("run plan.toml --sim")
        .exits(1)
        .says("but is not running");
}

#[test]
fn a_compressor_keeps_its_run_and_rest_times_and_its_starts_per_hour_but_not_against_safety() {
    let lab = Lab::new();
    lab.edit(
        RIG,
        "safe = \"off\"",
        "safe = 'off'\nmin_on = '20 s'\nmin_off = '30 s'\nstarts_per_hour = 2",
    );
    lab.edit(RIG, "device = \"sound_card\"\ninput = \"ch1\"", "");
    lab.edit(RIG, "25 Hz", "1 Hz");
    let cycle = "{ set = { compressor = 'on' } }, { set = { compressor = 'off' } }";
    lab.plan(&format!(
        "step = [{cycle}, {cycle}, {{ set = {{ compressor = 'on' }} }}]"
    ));
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("may hold up this step, for its limit on starts per hour");
    let switchings = commands(&lab, "compressor");
    assert_eq!(switchings.len(), 5);
    for ((t, _), expected) in switchings.into_iter().zip([0.0, 20.0, 50.0, 70.0, 3600.0]) {
        assert!((expected..expected + 1.0).contains(&t), "{t} s");
    }
    assert!(
        lab.query::<f64>(
            "SELECT max(t) - (SELECT duration FROM runs) FROM commands WHERE output = 'compressor'"
        ) < 3.0
    );
}

#[test]
fn typed_values_are_checked_and_kept_with_each_run() {
    let lab = Lab::new();
    lab.submerged_plan(
        "schedule = { repeats = 2 }\nsetup = [{ ask = { channel = 'viscosity' } }]\nstep = [{ wait = '1 s' }]",
    );
    lab.run("run plan.toml --sim --answer viscosity=3")
        .exits(2)
        .says("viscosity is a viscosity; write it with its unit");
    lab.run("run plan.toml --sim --answer viscocity=3cP")
        .exits(2)
        .says("did you mean \"viscosity\"?");
    // With no answer given, the virtual rig's own is taken: water at 25 °C has 0.89 mPa s.
    lab.run("run plan.toml --sim").exits(0);
    assert_near(
        lab.query("SELECT value FROM samples WHERE channel = 'viscosity' AND run_id = 2"),
        8.9e-4,
        1e-5,
    );
    lab.run("export 2 --out out").exits(0);
    assert_eq!(
        lab.read("out/run-0002-simulated.csv")
            .matches("0.00089")
            .count(),
        1
    );
}

#[test]
fn a_users_own_profile_is_checked_and_gets_a_twin() {
    let lab = Lab::new();
    let promass = lab.run("profiles promass-83").exits(0).out;
    lab.write(
        "rigs/mine.toml",
        promass.replace("CDAB\"  ", "BADC\"  ").replace(
            "register = 2017\ntype = \"f32\"",
            "register = 77\ntype = \"i32\"\nscale = 0.001",
        ),
    );
    lab.edit(
        RIG,
        "\"promass-83\"",
        "\"mine.toml\"\nregisters = { mass_flow = 301 }",
    );
    lab.plan("step = [{ set = { liquid_flow = '2 kg/s' } }, { wait = '30 s' }, { record = { for = '2 s' } }]")
        .run("run plan.toml --sim")
        .exits(0);
    let stats = lab.json("analyze stats 1");
    assert_near(number(&stats["channels"]["T"]["mean"]), 306.15, 0.3);
    assert_near(
        number(&stats["channels"]["liquid_flow"]["mean"]),
        2.0,
        0.005,
    );
    let line = lab.edit("rigs/mine.toml", "\"i32\"", "\"int\"");
    lab.run("check plan.toml")
        .exits(2)
        .says(&format!("mine.toml:{line}:"))
        .says("choose from u16");
}

#[test]
fn mistakes_in_the_other_instruments_settings_are_found() {
    let lab = Lab::new();
    let original = lab.read(SUBMERGED);
    for (old, new, expected) in [
        (
            "stream = \"40 Hz\"",
            "stream = '50 Hz'",
            "choose from 5, 10, 20, 40",
        ),
        (
            "checksum = true",
            "poll = '5 Hz'",
            "above the limit of 1.25 Hz",
        ),
        ("checksum = true", "watchdog = '2 s'", "no watchdog"),
        (
            "stream = \"5 kHz\"",
            "stream = '200 kHz'",
            "above the limit",
        ),
        (
            "/dev/ttyUSB2\"",
            "/dev/ttyUSB2\"\naddress = 'AB'",
            "one letter",
        ),
        ("/dev/ttyUSB5", "/dev/ttyUSB4", "cannot share its port"),
        ("/dev/ttyUSB5", "/dev/ttyUSB0", "but not its protocol"),
        ("shunt = \"250 ohm\"", "shunt = '250 V'", "a resistance"),
        ("backlash = \"3 %\"", "min_on = '3 s'", "for a switch"),
    ] {
        lab.write(SUBMERGED, &original).edit(SUBMERGED, old, new);
        lab.run("check plans/submerged-leak.toml")
            .exits(2)
            .says(expected);
    }
}
