//! The leak watch on the virtual rig: its alarm, its interlock, what it keeps, and its quiet nights.

use serde_json::json;

use crate::daemon::{start, until};
use crate::lab::{Lab, RIG, assert_near, list, number};

const WATER: &str = "rigs/water-line.toml";
const INTERLOCK: &str = "[interlocks.unplanned_leak]\nleak = '3 %'\naction = 'shutdown'\n";

fn hole(diameter: &str, seconds: u32) -> String {
    format!("[[simulator.fault]]\nleak = '{diameter}'\nposition = '20 m'\nat = '{seconds} s'\n")
}

fn alarms(lab: &Lab) -> i64 {
    lab.query(
        "SELECT count(*) FROM events WHERE kind = 'warning' AND text LIKE 'the leak watch finds%'",
    )
}

/// Torricelli's law gives this hole about a tenth of the flow.
#[test]
fn a_tenth_of_the_flow_trips_within_twenty_seconds_and_the_seconds_before_are_kept() {
    let lab = Lab::new();
    lab.append(WATER, &(hole("8 mm", 90) + INTERLOCK));
    lab.write("plan.toml", format!("rig = '{WATER}'\nstep = [{{ set = {{ pump = '80 %' }} }}, {{ wait = '3 min' }}, {{ record = {{ for = '1 s' }} }}]"));
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("interlock unplanned_leak: a leak is losing");
    let tripped: f64 = lab.query("SELECT t FROM events WHERE kind = 'trip'");
    assert!(
        (90.0..110.0).contains(&(tripped + lab.run_start())),
        "{tripped}"
    );
    for channel in ["P_up", "H_down"] {
        let kept = format!(
            "SELECT sum(count / chunks.rate) FROM chunks JOIN channels ON channels.id = channel_id WHERE name = '{channel}'"
        );
        assert_near(lab.query(&kept), 45.0, 1.0);
    }
    lab.run("verify").exits(0);
}

#[test]
fn by_default_it_warns_once_and_the_leak_valve_is_no_alarm() {
    let lab = Lab::quiet();
    lab.append(RIG, &hole("6 mm", 420));
    lab.plan(
        "step = [{ set = { liquid_flow = '4 kg/s' } }, { wait = '70 s' }, { set = { leak_valve = '100 %' } }, { wait = '2 min' },
            { set = { liquid_flow = '6 kg/s' } }, { wait = '1 min' }, { set = { leak_valve = '0 %' } }, { wait = '5 min' },
            { record = { for = '1 s' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_eq!(alarms(&lab), 1);
    let (t, text): (f64, String) = (
        lab.query("SELECT t FROM events WHERE text LIKE 'the leak watch finds%'"),
        lab.query("SELECT text FROM events WHERE text LIKE 'the leak watch finds%'"),
    );
    assert!(
        (420.0..440.0).contains(&(t + lab.run_start())) && !text.contains("times"),
        "{t}: {text}"
    );
}

#[cfg(unix)]
#[test]
fn by_hand_it_shows_what_it_could_see_sends_one_message_and_stores_a_run() {
    let lab = Lab::quiet();
    lab.append(
        RIG,
        &(hole("6 mm", 240) + "[[notify]]\ncommand = ['tee', '-a', 'told.json']\n"),
    );
    let _daemon = start(&lab, "--speed 20");
    let status = until(&lab, |status| {
        status["state"] == "idle" && status["leak_watch"]["reason"] == "no liquid flows"
    });
    assert_eq!(status["leak_watch"]["detectable_fraction"], json!(null));
    lab.run("set liquid_flow=5kg/s").exits(0);
    let status = until(&lab, |status| status["leak_watch"]["state"] == "watching");
    assert!(
        number(&status["leak_watch"]["detectable_fraction"]) < 0.05,
        "{status}"
    );
    lab.run("status").exits(0).says("would see a leak of");
    let status = until(&lab, |status| status["leak_watch"]["state"] == "leak");
    let places = list(&status["leak_watch"]["leaks"][0]["interval_m"]);
    assert!(
        (number(&places[0])..number(&places[1])).contains(&20.0),
        "{status}"
    );
    lab.wait_until("SELECT count(*) FROM runs WHERE status = 'completed'");
    let found = lab.json("analyze leak 1");
    assert_near(number(&found["leaks"][0]["position_m"]), 20.0, 2.0);
    let told = crate::lab::eventually(|| {
        std::fs::read_to_string(lab.path("told.json"))
            .ok()
            .filter(|text| text.ends_with('\n') || text.ends_with('}'))
    });
    assert_eq!(told.matches("\"event\":\"leak\"").count(), 1, "{told}");
    lab.run("verify").exits(0);
}

#[test]
fn check_says_when_the_sensors_cannot_show_a_leak() {
    let lab = Lab::new();
    assert_eq!(
        lab.json(&format!("check {WATER}"))["leak_watch"]["possible"],
        true
    );
    lab.write(
        "blind.toml",
        lab.read(WATER)
            .replace("position = \"84.58 m\"", "phase = 'gas'")
            .replace("outlet_pressure", "# ")
            .replace("position = \"76 m\"", ""),
    );
    lab.run("check blind.toml")
        .exits(0)
        .says("cannot show a leak");
    lab.append("blind.toml", INTERLOCK)
        .run("check blind.toml")
        .exits(2)
        .says("a flow meter at each end");
    lab.append(WATER, &(INTERLOCK.to_owned() + "channel = 'P_up'\n"))
        .run(&format!("check {WATER}"))
        .exits(2)
        .says("no channel or limit of its own");
}

/// A night is the twelve hours of the overnight plan, or twelve hours of another example plan again and again.
#[test]
#[ignore = "slow unless built with --release"]
fn a_hundred_nights_of_the_example_plans_give_at_most_one_false_alarm() {
    let nights: u64 = std::env::var("FLOWLOOP_NIGHTS").map_or(100, |text| text.parse().unwrap());
    let (mut raised, mut hours) = (0, 0.0);
    for night in 0..nights {
        let lab = Lab::quiet();
        let glycerol = [
            ("pressure_inputs", "checksum"),
            ("pressure_inputs", "silent"),
            ("liquid_meter", "late"),
            ("gas_meter", "noise"),
        ];
        let water = [
            ("inlet_meter", "late"),
            ("outlet_meter", "silent"),
            ("outlet_meter", "checksum"),
        ];
        for (rig, faults) in [(RIG, &glycerol[..]), (WATER, &water[..])] {
            for ((device, kind), every) in faults.iter().zip([611, 1733, 977, 419]) {
                let times = format!(
                    "at = '{} s'\nfor = '1 s'\nevery = '{every} s'",
                    every + night
                );
                lab.append(
                    rig,
                    &format!(
                        "[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\n{times}\n"
                    ),
                );
            }
        }
        let plan = [
            "overnight",
            "leak-sweep",
            "overnight",
            "leak-methods",
            "overnight",
            "riser-leaks",
        ][night as usize % 6];
        // The analyses take most of the time, and the watch needs none.
        let text = lab.read(&format!("plans/{plan}.toml"));
        lab.write(
            "plans/night.toml",
            text.split("[[analysis]]").next().unwrap(),
        );
        let lasted = || {
            lab.try_query::<f64>("SELECT sum(duration) / 3600 FROM runs")
                .unwrap_or(0.0)
        };
        for seed in (100_000 + 1000 * night..).take_while(|_| lasted() < 12.0) {
            lab.run(&format!("run plans/night.toml --sim --seed {seed}"))
                .exits(0);
        }
        raised += alarms(&lab);
        hours += lasted();
        println!("night {night}, {plan}: {raised} false alarms in {hours:.0} h so far");
    }
    assert!(raised <= 1);
}

#[test]
fn a_run_says_when_its_leak_interlock_was_blind() {
    let lab = Lab::quiet();
    lab.append(RIG, INTERLOCK).plan("step = [{ ramp = { liquid_flow = '6 kg/s', over = '3 min' } }, { record = { for = '1 s' } }]");
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("could not have tripped");
}

/// The example rig's converter is coarse, so a quiet tap's mean rests on one code for many seconds.
#[test]
fn a_quiet_tap_is_not_taken_for_a_frozen_one() {
    let lab = Lab::quiet();
    let plan = lab.read("plans/leak-sweep.toml");
    lab.write(
        "plans/sweep.toml",
        plan.split("[[analysis]]").next().unwrap(),
    )
    .run("run plans/sweep.toml --sim")
    .exits(0);
    let told: i64 = lab.query("SELECT count(*) FROM events WHERE text LIKE '%leak watch%'");
    assert_eq!(told, 0);
}
