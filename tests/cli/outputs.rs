//! Outputs that change by themselves, devices that fall silent, and loops that get no answer.

use crate::interlocks::{FLOWING, statuses, with_fault};
use crate::lab::{Lab, RIG};

/// When an output was first read back safe after some time, on the virtual rig's clock.
fn safe_at(lab: &Lab, output: &str, after: f64) -> f64 {
    let start = lab.run_start();
    start + lab.query::<f64>(&format!("SELECT min(t) FROM commands WHERE run_id = 1 AND output = '{output}' AND value = 0 AND t > {after} - {start}"))
}

#[test]
fn an_output_that_changes_or_is_lost_fails_the_run_and_the_plan_may_try_again() {
    let resting = "step = [{ record = { for = '60 s' } }]";
    for (fault, steps, told) in [
        (
            "device = 'relays', kind = 'switched-on'",
            resting,
            "compressor is on, but was set to off",
        ),
        (
            "device = 'pump_drive', kind = 'switched-on'",
            resting,
            "pump is",
        ),
        (
            "device = 'relays', kind = 'power-cut'",
            FLOWING,
            "compressor is off, but was set to on",
        ),
        (
            "device = 'analog_outputs', kind = 'power-cut'",
            FLOWING,
            "air_valve is",
        ),
        (
            "device = 'pump_drive', kind = 'power-cut'",
            FLOWING,
            "pump is",
        ),
    ] {
        let lab = with_fault(&format!("{fault}, at = '20 s', for = '0.5 s'"));
        lab.plan(&format!("schedule = {{ retries = 1 }}\n{steps}"))
            .run("run plan.toml --sim")
            .exits(0)
            .says(told);
        assert_eq!(statuses(&lab), "1 failed,1 completed", "{fault}");
    }
}

#[cfg(unix)]
#[test]
fn a_safe_value_is_enforced_under_a_latch_and_people_are_told() {
    let lab = with_fault(
        "device = 'relays', kind = 'switched-on', at = '20 s', for = '1 s', every = '20 s'",
    );
    lab.append(
        RIG,
        "[[notify]]\ncommand = ['tee', '-a', 'told.json']\non = ['failure']\n",
    );
    let _daemon = crate::daemon::start(&lab, "--speed 20");
    lab.run("stop").exits(0);
    lab.wait_until(
        "SELECT count(*) FROM journal WHERE text LIKE '%compressor is on, but was set to off%'",
    );
    crate::lab::eventually(|| {
        std::fs::read_to_string(lab.path("told.json"))
            .ok()
            .filter(|told| told.contains("compressor"))
    });
    assert_eq!(lab.json("status")["state"], "tripped");
}

#[test]
fn a_deaf_connection_is_replaced_and_its_loss_is_a_gap() {
    let lab = with_fault("device = 'pressure_inputs', kind = 'deaf', at = '20 s'");
    lab.edit(
        RIG,
        "port = \"/dev/ttyUSB1\"\nbaud = 115200",
        "host = '127.0.0.1:502'",
    );
    lab.plan(FLOWING)
        .run("run plan.toml --sim")
        .exits(0)
        .says("missing in 1 gap");

    // A serial port is left for longer, and here has devices with nothing to verify.
    let lab = with_fault("device = 'pump_drive', kind = 'deaf', at = '20 s'");
    lab.plan(FLOWING)
        .run("run plan.toml --sim")
        .says("The rig is safe");
}

#[test]
fn a_dead_device_delays_no_other_bus_and_its_own_by_one_timeout() {
    let faults = "channel = 'P1', value = '330 kPa', at = '20 s' }, { device = 'analog_outputs', kind = 'silent', at = '19.95 s', for = '2 s'";
    for (is_apart, allowed) in [(true, 0.2), (false, 1.2)] {
        let lab = with_fault(faults);
        let place = if is_apart {
            "/dev/ttyUSB3"
        } else {
            "/dev/ttyUSB2"
        };
        let analog = "profile = \"waveshare-ao8\"\nport = \"/dev/ttyUSB2\"";
        lab.edit(
            RIG,
            analog,
            &format!("profile = 'waveshare-ao8'\ntimeout = '1 s'\nport = '{place}'"),
        );
        lab.plan(FLOWING)
            .run("run plan.toml --sim")
            .exits(1)
            .says("The rig is safe");
        let delay = safe_at(&lab, "pump", 20.0) - 20.0;
        assert!(delay < allowed, "{place}: {delay}");
    }
}

#[test]
fn run_keeps_trying_until_a_lost_device_is_back_and_safe() {
    let lab = with_fault("device = 'relays', kind = 'silent', at = '20 s', for = '40 s'");
    lab.plan(FLOWING)
        .run("run plan.toml --sim")
        .exits(1)
        .says("keeps trying")
        .says("The rig is safe");
    assert!(lab.query::<bool>("SELECT ended_safe FROM campaigns"));
}

#[test]
fn a_loop_whose_meter_has_frozen_fails_the_run() {
    let lab = with_fault("device = 'liquid_meter', kind = 'frozen', at = '30 s'");
    // Or the interlocks on that meter would notice it first.
    lab.write(
        RIG,
        lab.read(RIG)
            .replace("\naction = ", "\nfrozen = 'off'\naction = "),
    );
    lab.plan("step = [{ set = { liquid_flow = '2 kg/s' } }, { wait = '40 s' }, { set = { liquid_flow = '3 kg/s' } }, { wait = '2 min' }]");
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("liquid_flow did not follow")
        .says("The rig is safe");
}

#[test]
fn on_a_steady_rig_a_frozen_reading_trips_only_where_the_rig_asks_for_that() {
    let lab = with_fault("device = 'pressure_inputs', kind = 'frozen', at = '20 s'");
    lab.plan(FLOWING).run("run plan.toml --sim").exits(0);
    lab.append(
        RIG,
        "[interlocks.alive]\nchannel = 'P1'\nfrozen = '5 s'\naction = 'shutdown'\n",
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("P1 gave the very same value for 5 s");
    // One that froze before the start lets nothing move.
    lab.edit(RIG, "at = '20 s'", "at = '0 s'");
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("very same value");
    assert_eq!(
        lab.query::<f64>("SELECT max(value) FROM commands WHERE campaign_id = 3"),
        0.0
    );
}
