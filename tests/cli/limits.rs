//! A limit means what it says: whatever its unit, the tare, or the state of the wire.

use crate::interlocks::{FLOWING, with_fault};
use crate::lab::{Lab, RIG, assert_near};

/// A rig of two pressures and two temperatures on one input module, with a heater that a loop drives.
fn small_rig(profile: &str, signal: &str, rest: &str) -> Lab {
    let lab = Lab::new();
    let wired = |input: u8, quantity: &str, range: &str| {
        format!(
            "{{ quantity = '{quantity}', device = 'inputs', input = 'ch{input}', signal = {signal}, range = {range} }}"
        )
    };
    let [p1, p2] = [1, 2].map(|input| wired(input, "pressure", "['0 bar', '5 bar']"));
    let [t1, t2] = [3, 4].map(|input| wired(input, "temperature", "['0 degC', '100 degC']"));
    let rig = format!(
        "devices.inputs = {{ profile = '{profile}', port = '/dev/ttyUSB0', poll = '10 Hz' }}
        devices.analog = {{ profile = 'waveshare-ao8', port = '/dev/ttyUSB1' }}
        outputs.heater = {{ device = 'analog', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }}
        setpoints.warmth = {{ channel = 'T1', output = 'heater', full_scale = '100 degC', max = '80 degC' }}
        {rest}
        [channels]
        P1 = {p1}\nP2 = {p2}\nT1 = {t1}\nT2 = {t2}
        dP = {{ difference = ['P1', 'P2'] }}
        dT = {{ difference = ['T1', 'T2'] }}\n"
    );
    lab.write(RIG, rig)
        .plan("step = [{ record = { for = '10 s' } }]");
    lab
}

fn on_current(rest: &str) -> Lab {
    small_rig("waveshare-ai8", "['4 mA', '20 mA']", rest)
}

/// Whether an interlock with these keys trips when some channels take these values.
fn trips(keys: &str, values: &[(&str, &str)]) -> bool {
    let fault = |(channel, value): &(&str, &str)| {
        format!("{{ channel = '{channel}', value = '{value}', at = '4 s' }}, ")
    };
    let faults: String = values.iter().map(fault).collect();
    let lab = on_current(&format!(
        "interlocks.limit = {{ {keys}, action = 'shutdown' }}\nsimulator.fault = [{faults}]"
    ));
    let printed = lab.run("run plan.toml --sim");
    let has_tripped = printed.err.contains("interlock limit");
    printed.exits(has_tripped.into());
    has_tripped
}

#[test]
fn an_absolute_limit_on_a_gauge_channel_is_one_atmosphere_lower() {
    for limit in ["3 bara", "300 kPa(a)", "43.511 psia", "1.98675 barg"] {
        let keys = format!("channel = 'P1', above = '{limit}'");
        assert!(
            trips(&keys, &[("P1", "2.02 bar")]) && !trips(&keys, &[("P1", "1.95 bar")]),
            "{limit}"
        );
    }
}

#[test]
fn a_limit_on_a_difference_of_temperatures_is_a_difference() {
    for limit in ["10 degC", "10 K", "18 degF"] {
        let keys = format!("channel = 'dT', above = '{limit}'");
        assert!(
            trips(&keys, &[("T1", "51 degC"), ("T2", "40 degC")]),
            "{limit}"
        );
        assert!(
            !trips(&keys, &[("T1", "49 degC"), ("T2", "40 degC")]),
            "{limit}"
        );
    }
}

#[test]
fn a_saturated_loop_and_a_flagged_difference_trip_on_the_side_that_is_safe() {
    // 9 bar is 32.8 mA, which is past a live signal's end. The run is over before a channel counts as stale.
    assert!(trips(
        "channel = 'P1', above = '4 bar', stale = '1 min'",
        &[("P1", "9 bar")]
    ));
    // With the second tap above its range, the difference is lower than it reads, by who knows how much.
    let saturated = [("P1", "4.9 bar"), ("P2", "5.1 bar")];
    assert!(trips(
        "channel = 'dP', below = '-1 bar', stale = '1 min'",
        &saturated
    ));
    assert!(!trips(
        "channel = 'dP', above = '1 bar', stale = '1 min'",
        &saturated
    ));
}

#[test]
fn a_broken_wire_on_a_voltage_with_a_live_zero_trips_a_high_limit_at_once() {
    let rest = "interlocks.limit = { channel = 'P1', above = '4 bar', stale = '1 min', action = 'shutdown' }
        simulator.fault = [{ device = 'inputs', kind = 'broken-wire', at = '4 s' }]";
    let lab = small_rig("waveshare-ai8-volts", "['1 V', '5 V']", rest);
    lab.run("run plan.toml --sim").exits(1).says("broken");
    assert_near(
        lab.run_start() + lab.query::<f64>("SELECT t FROM events WHERE kind = 'trip'"),
        4.1,
        0.1,
    );
}

#[test]
fn a_tare_is_bounded_and_moves_no_interlock() {
    let tared = "setup = [{ tare = { channels = ['P1'], for = '2 s' } }]\nstep = [{ record = { for = '10 s' } }]";
    let lab = on_current(
        "interlocks.limit = { channel = 'P1', above = '3 bar', action = 'shutdown' }
        simulator.fault = [{ channel = 'P1', value = '0.2 bar' }, { channel = 'P1', value = '3.1 bar', at = '8 s' }]",
    );
    lab.plan(tared)
        .run("run plan.toml --sim")
        .exits(1)
        .says("interlock limit");
    lab.edit(
        RIG,
        "input = 'ch1', signal",
        "max_tare = '0.1 bar', input = 'ch1', signal",
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("too much for an offset");

    // A meter has no range to go by.
    let lab = with_fault("channel = 'liquid_flow', value = '3 kg/s'");
    lab.plan(&tared.replace("P1", "liquid_flow"))
        .run("run plan.toml --sim")
        .exits(1)
        .says("too much for an offset");
}

#[test]
fn a_ramp_from_off_starts_at_the_reading() {
    let lab = on_current("simulator.fault = [{ channel = 'T1', value = '30 degC' }]");
    lab.plan(
        "step = [{ ramp = { warmth = '40 degC', over = '20 s' } }, { set = { warmth = 'off' } }, { wait = '1 s' }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    // From 0 K, the target would stay below the reading, and the heater off, for 97 % of the ramp.
    assert!(lab.query::<f64>("SELECT min(t) FROM commands WHERE run_id = 1 AND value > 0") < 2.0);
    assert_eq!(
        lab.query::<f64>("SELECT value FROM commands WHERE run_id = 1 ORDER BY t DESC"),
        0.0
    );
}

#[test]
fn noise_at_a_limit_warns_once_and_a_repeated_warning_is_one_with_a_count() {
    // The temperature goes on swinging during the shutdown, whose warnings belong to no run.
    let warnings = "SELECT group_concat(text) FROM events WHERE kind = 'warning' AND run_id = 1";
    let lab = with_fault(
        "channel = 'T', value = '50.1 degC', at = '10 s' }, { channel = 'T', value = '49.9 degC', at = '11 s', for = '1 s', every = '2 s'",
    );
    lab.append(
        RIG,
        "[interlocks.warm]\nchannel = 'T'\nabove = '50 degC'\naction = 'warn'\n",
    );
    lab.plan(FLOWING).run("run plan.toml --sim").exits(0);
    assert!(!lab.query::<String>(warnings).contains("times"));

    std::fs::remove_file(lab.path("flowloop.db")).unwrap();
    lab.append(RIG, "deadband = '0.05 K'\n")
        .run("run plan.toml --sim")
        .exits(0);
    let counted = lab.query::<String>(warnings);
    assert!(
        counted.matches("warm").count() == 1 && counted.ends_with("times)"),
        "{counted}"
    );
}
