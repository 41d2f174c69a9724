//! Steps that decide from the readings, and steps that are timed.

use crate::lab::{Lab, RIG, assert_near, list, number};

const HEATER: &str = "
[outputs.heater]
device = 'analog_outputs'
output = 'ch2'
signal = ['4 mA', '20 mA']
safe = '0 %'
[setpoints.T]
channel = 'T'
output = 'heater'
full_scale = '63 degC'
max = '50 degC'
band = '1 K'
response = '30 s'
";
const RELAYS: &str = "
[outputs.camera]
device = 'relays'
output = 'relay2'
safe = 'off'
[outputs.lamp]
device = 'relays'
output = 'relay3'
safe = 'off'
";

#[test]
fn a_heater_brings_the_temperature_that_a_step_waits_for() {
    let lab = Lab::quiet();
    lab.append(RIG, HEATER).plan(
        "step = [{ set = { T = '35 degC' } }, { wait = { until = 'abs(T - 35 degC) < 0.1 degC', for = '20 s', timeout = '10 min' } },
            { record = { for = '5 s' } }, { set = { T = 'off' } }, { wait = { until = 'T > 40 degC', timeout = '5 s' } }]",
    );
    let checked = lab.json("check plan.toml");
    assert!(
        checked["shortest_s"] == 25.5 && checked["longest_s"] == 610.5,
        "{checked}"
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("T > 40 degC did not come true within 5 s (T is 3");
    assert_near(
        number(&lab.json("analyze stats 1")["channels"]["T"]["mean"]),
        308.15,
        0.1,
    );
    // The virtual heater gives 3 K/min at most.
    assert!(lab.query::<f64>("SELECT t_start FROM windows") > 20.0 + 34.0);
}

#[test]
fn a_record_ends_with_the_slugs_or_the_precision_that_it_asks_for() {
    let lab = Lab::quiet();
    lab.edit(RIG, "1 K/h", "0 K/h");
    lab.plan(
        "sweep = { air = ['0 kg/s', '0.02 kg/s'] }
        setup = [{ set = { compressor = 'on', liquid_flow = '3.7 kg/s' } }]
        step = [{ set = { gas_flow = '$air' } }, { wait = '30 s' },
            { when = '$air == 0', record = { precision = '0.004 K', channel = 'T', timeout = '5 min', as = 'test' } },
            { when = '$air > 0 kg/s', record = { slugs = 20, channel = 'dP23', timeout = '20 min', as = 'test' } }]
        analysis = [{ kind = 'slugs', channel = 'dP23' }]",
    );
    let runs = lab.json("run plan.toml --sim")["runs"].clone();
    assert!(
        (20..=21).contains(&runs[1]["results"][0]["count"].as_i64().unwrap()),
        "{}",
        runs[1]
    );
    // The virtual thermometer's noise is 0.02 K at 5 Hz, so 0.004 K takes (2 × 0.02 / 0.004)² / 5 = 20 s.
    assert_near(
        number(&runs[0]["results"][0]["window_s"][1]) - 30.0,
        25.0,
        15.0,
    );
    assert!(
        list(&runs)
            .iter()
            .all(|run| list(&run["warnings"]).is_empty())
    );

    lab.plan("step = [{ record = { slugs = 5, timeout = '12 s' } }]");
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("did not reach its goal within 12 s: the count of slugs is 0");
}

#[test]
fn a_group_repeats_until_its_condition_and_a_step_runs_only_when_its_own_is_true() {
    let lab = Lab::quiet();
    lab.edit(RIG, "1 K/h", "0.1 K/s");
    lab.append(RIG, RELAYS).plan(
        "schedule = { repeats = 2 }
        step = [{ repeat = { until = 'time > 7 s', at_most = 5, steps = [{ wait = '2 s' }, { record = { for = '1 s' } }] } },
            { when = 'T < 34.4 degC', set = { lamp = 'on' } }, { when = 'T > 60 degC', set = { camera = 'on' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM windows WHERE run_id = 1"),
        3
    );
    // The lamp stays as the first run's condition left it.
    let commands = "SELECT group_concat(output || run_id) FROM commands WHERE run_id NOT NULL AND output IN ('lamp', 'camera')";
    assert_eq!(lab.query::<String>(commands), "lamp1");
    lab.edit("plan.toml", "at_most = 5", "at_most = 2");
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("time > 7 s was still not true after 2 rounds");
}

#[test]
fn a_pulse_and_a_joint_switch_keep_their_timing_or_say_that_they_cannot() {
    let lab = Lab::quiet();
    lab.append(RIG, RELAYS).plan(
        "step = [{ repeat = { times = 5, steps = [{ pulse = { camera = 'on', for = '130 ms' } }] } },
            { together = { camera = 'on', lamp = 'on' } }, { record = { for = '1 s' } }]",
    );
    assert!(
        list(&lab.json("run plan.toml --sim")["runs"][0]["warnings"])
            .iter()
            .all(|text| !text.to_string().contains("timing"))
    );
    let widths = "SELECT max(abs(t - before - 0.13)) FROM (SELECT t, value, lag(t) OVER (ORDER BY t) AS before
        FROM commands WHERE run_id = 1 AND output = 'camera') WHERE value = 0";
    assert!(lab.query::<f64>(widths) < 0.004);
    lab.run("show 1")
        .says("the pulse on camera lasted 13")
        .says("camera and lamp were switched within");

    lab.plan("step = [{ pulse = { camera = 'on', for = '2 ms', within = '1 ms' } }]");
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("the bus cannot give this timing")
        .says("the timing was not within 1.0 ms");
}

#[test]
fn check_finds_their_mistakes() {
    let lab = Lab::quiet();
    for (step, told) in [
        (
            "wait = { until = 'T > 33', timeout = '1 h' }",
            "such as 33 degC",
        ),
        ("wait = { until = 'T > 33 degC' }", "has no \"timeout\""),
        (
            "wait = { until = 'mean(T, 1 min) > 33 degC', timeout = '10 s' }",
            "below the limit",
        ),
        (
            "wait = { until = '$x > 2', timeout = '1 h' }",
            "can never become true at x 0",
        ),
        ("when = '$y > 0', wait = '1 s'", "the sweep has no \"y\""),
        ("when = 'T', wait = '1 s'", "not a condition"),
        ("wait = '1 s / $x'", "no value at x 0"),
        (
            "wait = '$x * 1 s * P1 / 1 Pa'",
            "not known before the plan runs",
        ),
        (
            "set = { leak_valve = '$x * 150 %' }",
            "above the limit of 100 %",
        ),
        ("record = { slugs = 50 }", "has no \"timeout\""),
        (
            "repeat = { until = 'T > 40 degC', steps = [{ wait = '1 s' }] }",
            "needs a bound",
        ),
        (
            "repeat = { times = 2, steps = [{ wiat = '1 s' }] }",
            "did you mean \"wait\"",
        ),
        (
            "pulse = { liquid_flow = '1 kg/s', for = '1 s' }",
            "control loop",
        ),
    ] {
        lab.plan(&format!("sweep = {{ x = [0, 1] }}\nstep = [{{ {step} }}]"))
            .run("check plan.toml")
            .exits(2)
            .says(told);
    }
    lab.plan("sweep = { x = [0] }\nstep = [{ when = '$x > 1', wait = '1 s' }]")
        .run("check plan.toml")
        .exits(0)
        .says("never runs");
}
