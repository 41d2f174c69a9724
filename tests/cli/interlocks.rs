//! Each hazard of the example rig, and what its interlock does.

use crate::lab::{Lab, RIG, assert_near, list, number};

pub(crate) const FLOWING: &str = "step = [
    { set = { liquid_flow = '4 kg/s', compressor = 'on', gas_flow = '0.01 kg/s', leak_valve = '30 %' } },
    { record = { for = '60 s' } },
]";

pub(crate) fn with_fault(fault: &str) -> Lab {
    let lab = Lab::quiet();
    lab.append(RIG, &format!("fault = [{{ {fault} }}]\n"));
    lab
}

pub(crate) fn statuses(lab: &Lab) -> String {
    lab.query("SELECT group_concat(point || ' ' || status) FROM runs")
}

#[test]
fn every_hazard_trips_after_its_hold_time_and_ends_safe_in_order() {
    for (fault, cause, hold) in [
        (
            "channel = 'P3', value = '330 kPa'",
            "high_pressure: P3 is 3",
            0.0,
        ),
        (
            "channel = 'P1', value = '350 kPa'",
            "high_pressure: P1 is out of its range",
            0.0,
        ),
        ("channel = 'P1', value = '1 kPa'", "low_pressure", 15.0),
        ("channel = 'liquid_flow', value = '0 kg/s'", "no_flow", 10.0),
        (
            "channel = 'liquid_flow', value = '-1 kg/s'",
            "reverse_flow",
            5.0,
        ),
        ("channel = 'tank_level', value = '0.2 m'", "tank_level", 3.0),
        ("channel = 'tank_level', value = '1.9 m'", "tank_level", 3.0),
        (
            "channel = 'leak_opening', value = '0 %'",
            "leak_valve_follows",
            4.0,
        ),
        (
            "channel = 'stop_contact', value = '0 mA'",
            "emergency_stop",
            0.0,
        ),
        (
            "device = 'pressure_inputs', kind = 'silent'",
            "P1 gave no usable reading",
            3.0,
        ),
        (
            "device = 'liquid_meter', kind = 'status'",
            "liquid_flow gave no usable reading",
            5.0,
        ),
    ] {
        let lab = with_fault(&format!("{fault}, at = '20 s'"));
        // Or the valve's own check for a stall would come first.
        lab.edit(RIG, "hold = \"30 s\"", "hold = '4 s'");
        lab.plan(FLOWING)
            .run("run plan.toml --sim")
            .exits(1)
            .says(cause)
            .says("The rig is safe");
        let after = format!(
            "FROM commands WHERE run_id = 1 AND value = 0 AND t > {}",
            19.9 - lab.run_start()
        );
        assert_eq!(
            lab.query::<String>(&format!(
                "SELECT group_concat(output) FROM (SELECT output {after} LIMIT 4)"
            )),
            "air_valve,compressor,pump,leak_valve",
            "{fault}"
        );
        // From the fault to the first safe command, read back: the hold, a poll period and 50 ms.
        let poll = if fault.contains("liquid") || fault.contains("leak") {
            0.2
        } else {
            0.04
        };
        let delay =
            lab.query::<f64>(&format!("SELECT min(t) {after}")) + lab.run_start() - 20.0 - hold;
        assert!(
            (-poll..poll + 0.05 + if hold > 0.0 { 0.05 } else { 0.0 }).contains(&delay),
            "{fault}: {delay}"
        );
    }
}

#[test]
fn a_trip_is_kept_with_the_seconds_before_it() {
    let lab = with_fault("channel = 'P3', value = '330 kPa', at = '20 s'");
    lab.plan(FLOWING).run("run plan.toml --sim").exits(1);
    let journal = lab.json("journal");
    let before = list(&journal["journal"][0]["before"]["P3"]);
    assert_near(number(&before[0][0]), -10.0, 0.1);
    assert!(number(&before[0][1]) < 2e5 && number(&before[before.len() - 1][1]) > 3.2e5);
}

#[test]
fn a_spell_shorter_than_the_hold_and_a_warning_stop_nothing() {
    let lab = with_fault("channel = 'tank_level', value = '0.2 m', at = '20 s', for = '2 s'");
    lab.append(
        RIG,
        "[interlocks.top_up]\nchannel = 'tank_level'\nbelow = '0.5 m'\naction = 'warn'\n",
    );
    lab.plan(FLOWING)
        .run("run plan.toml --sim")
        .exits(0)
        .says("top_up: tank_level is");
    assert_eq!(statuses(&lab), "1 completed");
}

#[test]
fn a_pausing_trip_in_mid_record_repeats_the_point_once() {
    let hot = "channel = 'T', value = '60 degC', at = '90 s', for = '20 s'";
    let plan = format!("schedule = {{ repeats = 3 }}\n{FLOWING}");
    let lab = with_fault(hot);
    lab.plan(&plan)
        .run("run plan.toml --sim")
        .exits(0)
        .says("too_warm");
    assert_eq!(
        statuses(&lab),
        "1 completed,2 failed,2 completed,3 completed"
    );
    assert_near(
        lab.query("SELECT avg(value) FROM samples WHERE run_id = 3 AND channel = 'liquid_flow' AND t > 20"),
        4.0,
        0.05,
    );

    let lab = with_fault(&format!("{hot}, every = '70 s'"));
    lab.plan(&plan)
        .run("run plan.toml --sim")
        .exits(1)
        .says("The rig is safe");
    assert_eq!(statuses(&lab), "1 completed,2 failed,2 failed");
}

#[test]
fn the_plan_says_what_a_failed_point_does() {
    for (schedule, exit, expected) in [
        ("", 1, "1 failed"),
        (", on_failure = 'skip'", 1, "1 failed,2 completed"),
        (", retries = 1", 0, "1 failed,1 completed,2 completed"),
    ] {
        let lab =
            with_fault("channel = 'liquid_flow', value = '-1 kg/s', at = '20 s', for = '7 s'");
        lab.plan(&format!(
            "schedule = {{ repeats = 2{schedule} }}\n{FLOWING}"
        ))
        .run("run plan.toml --sim")
        .exits(exit);
        assert_eq!(statuses(&lab), expected);
    }
}

#[test]
fn a_shutdown_carries_on_past_a_dead_device() {
    let lab = with_fault(
        "channel = 'P1', value = '330 kPa', at = '20 s' }, { device = 'analog_outputs', kind = 'silent', at = '19.9 s'",
    );
    lab.plan(FLOWING)
        .run("run plan.toml --sim")
        .exits(1)
        .says("air_valve is not confirmed safe");
    assert!(
        lab.query::<f64>("SELECT value FROM samples WHERE channel = 'liquid_flow' ORDER BY t DESC")
            < 0.02
    );
}

#[cfg(unix)]
#[test]
fn a_shutdown_latches_and_blocks_the_queue_until_a_reset() {
    use crate::daemon::{QUICK, ended, start, submit, until};
    let lab = with_fault("channel = 'P3', value = '330 kPa', at = '50 s', for = '1 s'");
    let _daemon = start(&lab, "");
    submit(&lab, FLOWING);
    submit(&lab, QUICK);
    assert_eq!(ended(&lab, 1)["state"], "failed");
    let status = until(&lab, |status| status["state"] == "tripped");
    assert!(
        status["trip"]
            .as_str()
            .unwrap()
            .starts_with("high_pressure")
            && status["queue"][0]["id"] == 2
    );
    lab.run("reset").exits(0);
    assert_eq!(ended(&lab, 2)["state"], "completed");
}

#[test]
fn check_names_mistaken_interlocks_and_the_outputs_with_no_watchdog() {
    let lab = Lab::new();
    assert_eq!(
        lab.plan(FLOWING).json("check plan.toml")["unguarded_outputs"],
        serde_json::json!(["air_valve", "compressor", "pump", "leak_valve"])
    );
    let line = lab.edit(RIG, "above = \"320 kPa\"", "above = \"320 kg\"");
    lab.edit(RIG, "follows = \"leak_valve\"", "follows = \"leek_valve\"");
    lab.run("check plan.toml")
        .exits(2)
        .says(&format!("glycerol-loop.toml:{line}"))
        .says("leak_valve")
        .says("2 mistakes");
}
