//! What the instruments' manuals say, on twins that follow them.

use super::{bench, fault, values};
use crate::lab::{Lab, RIG, SUBMERGED, assert_near, list, number};

const RECORD: &str = "step = [{ record = { for = '10 s' } }]";

#[test]
fn two_promass_meters_share_a_bus_with_no_poll_lost_and_a_notice_is_only_named() {
    let lab = Lab::new();
    lab.append(RIG, &fault("gas_meter", "notice", ""))
        .plan(&format!("schedule = {{ repeats = 2 }}\n{RECORD}"));
    for run in list(&lab.json("run plan.toml --sim")["runs"]) {
        let [warning] = list(&run["warnings"]) else {
            panic!("{run}")
        };
        assert!(
            warning
                .as_str()
                .unwrap()
                .contains("gas_meter: it shows notice 112"),
            "{warning}"
        );
    }
    assert!(
        values(&lab, "gas_flow").len() >= 50 && lab.query::<i64>("SELECT count(*) FROM gaps") == 0
    );
}

#[test]
fn a_labjack_streams_right_whatever_range_was_saved_on_it() {
    let lab = Lab::new();
    lab.submerged_plan("step = [{ record = { for = '1 s' } }]")
        .append(SUBMERGED, &fault("labjack", "other-settings", ""));
    lab.run("run plan.toml --sim").exits(0);
    let pressures = values(&lab, "P_fast");
    assert_near(
        pressures.iter().sum::<f64>() / pressures.len() as f64,
        5e4,
        2e3,
    );
}

#[test]
fn a_labjack_line_that_does_not_say_which_way_it_switches_is_warned_of() {
    let lab = Lab::new();
    assert!(list(&lab.json(&format!("check {SUBMERGED}"))["warnings"]).is_empty());
    lab.edit(SUBMERGED, "inverted = true", "");
    lab.run(&format!("check {SUBMERGED}"))
        .exits(0)
        .says("add inverted = true");
    lab.run("check plans/submerged-leak.toml")
        .exits(0)
        .says("add inverted = true");
    lab.edit(SUBMERGED, "backlash = \"3 %\"", "inverted = true");
    lab.run(&format!("check {SUBMERGED}"))
        .exits(2)
        .says("only a plain switch");
}

#[test]
fn an_alicat_in_pressure_control_is_given_no_flow_and_one_that_ramps_is_followed() {
    let steps = "step = [{ set = { air_flow = '0.01 kg/s' } }, { wait = '1 s' }, { set = { air_flow = '0.004 kg/s' } }, { record = { for = '15 s' } }]";
    let lab = Lab::new();
    lab.submerged_plan(steps)
        .append(SUBMERGED, &fault("air_controller", "other-settings", ""));
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("sets air_flow in SLPM, but it is set to control a pressure");
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM commands WHERE value > 0"),
        0
    );
    lab.edit(SUBMERGED, "other-settings", "ramp");
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("The rig is safe");
    // A setpoint that leaves its ramp is still noticed.
    lab.append(
        SUBMERGED,
        &fault("air_controller", "switched-on", "at = '8 s'"),
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("but was set to 0.004 kg/s");
}

#[test]
fn an_echo_that_has_stopped_holds_up_no_later_write() {
    let rig = "[devices]\nao = { profile = 'waveshare-ao8', port = 'a' }\n[outputs]\n\
        valve = { device = 'ao', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }";
    let lab = bench(
        &(rig.to_owned() + &fault("ao", "echo", "at = '2 s'\nfor = '1 s'")),
        "{ wait = '5 s' }, { set = { valve = '50 %' } }",
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_near(
        lab.query("SELECT t FROM commands WHERE value = 0.5"),
        5.0,
        0.2,
    );
}

#[test]
fn a_second_of_lost_sound_is_one_second_of_gaps() {
    for kind in ["overrun", "silent"] {
        let rig = "[devices]\ncard = { profile = 'sound-card', rate = '8 kHz' }\n[channels]\n\
            sound = { quantity = 'sound', device = 'card', input = 'ch1' }";
        let lab = bench(
            &(rig.to_owned() + &fault("card", kind, "at = '5 s'\nfor = '1.5 s'")),
            "{ record = { for = '12 s' } }",
        );
        lab.run("run plan.toml --sim").exits(0);
        let overlaps = "SELECT count(*) FROM gaps a, gaps b WHERE a.t_start < b.t_start AND b.t_start < a.t_end";
        let missing: f64 = lab.query("SELECT sum(t_end - t_start) FROM gaps");
        // A loss that nothing announces is found later, so its gap has a margin.
        assert!(
            lab.query::<i64>(overlaps) == 0
                && (1.45..if kind == "overrun" { 1.7 } else { 4.0 }).contains(&missing),
            "{missing}"
        );
    }
}

#[test]
fn a_reverse_loop_opens_its_valve_to_lower_its_channel() {
    let rig = "[devices]\nao = { profile = 'waveshare-ao8', port = 'a' }\nai = { profile = 'waveshare-ai8', port = 'b' }\n[channels]\n\
        P = { quantity = 'pressure', device = 'ai', input = 'ch1', signal = ['4 mA', '20 mA'], range = ['0 bar', '5 bar'] }\n[outputs]\n\
        valve = { device = 'ao', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '100 %' }\n[setpoints]\n\
        P = { channel = 'P', output = 'valve', full_scale = '4 bar', max = '3 bar', reverse = true }";
    let lab = bench(
        rig,
        "{ set = { P = '1 bar' } }, { wait = '40 s' }, { record = { for = '5 s' } }",
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_near(
        number(&lab.json("analyze stats 1")["channels"]["P"]["mean"]),
        1e5,
        500.0,
    );
    assert_near(lab.query("SELECT min(value) FROM commands"), 0.75, 0.02);
}
