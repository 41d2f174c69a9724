//! A window's conditions, on rigs with several meters, a second liquid, a slope that changes and valves that a person sets.

use std::f64::consts::PI;

use serde_json::{Value, json};

use crate::daemon::{ended, until};
use crate::lab::{Lab, Running, assert_near, list, number};

const AREA: f64 = PI * 0.025 * 0.025;

/// Two water meters side by side, of which the first is valved out, and a pipe at 2 bar gauge.
fn with_file(gas: &str, reading: f64, more: &str) -> Lab {
    let lab = Lab::new();
    let rig = format!(
        "name = 'bench'\npipe = {{ length = '10 m', diameter = '50 mm' }}\nliquid = {{ name = 'water' }}\n[channels]
        small = {{ quantity = 'mass_flow', position = '0 m', unit = 'kg/s' }}
        large = {{ quantity = 'mass_flow', position = '0 m', unit = 'kg/s' }}
        air = {{ quantity = 'volume_flow', phase = 'gas', position = '0 m', {gas} }}
        P1 = {{ quantity = 'pressure', position = '1 m', unit = 'kPa' }}\n{more}"
    );
    let rows: String = (0..100)
        .map(|row| format!("{},0,2,{reading},200\n", f64::from(row) / 10.0))
        .collect();
    lab.write("rig.toml", rig)
        .write("a.csv", format!("time [s],small,large,air,P1\n{rows}"));
    lab
}

fn conditions(lab: &Lab) -> Value {
    lab.json("analyze stats a.csv --rig rig.toml")["conditions"].take()
}

#[test]
fn meters_side_by_side_give_no_flow_until_a_formula_stands_for_them() {
    let lab = with_file("unit = 'L/min'", 0.0, "");
    lab.run("check rig.toml")
        .exits(0)
        .says("formula = \"small + large\"");
    let unknown = conditions(&lab);
    assert_eq!(unknown["liquid_mass_flow_kg_per_s"], Value::Null);
    assert!(
        unknown["reason"]
            .as_str()
            .unwrap()
            .contains("small and large")
    );

    lab.append(
        "rig.toml",
        "water = { quantity = 'mass_flow', position = '0 m', formula = 'small + large' }",
    );
    let known = conditions(&lab);
    assert_near(number(&known["liquid_mass_flow_kg_per_s"]), 2.0, 1e-9);
    assert_near(number(&known["liquid_m_per_s"]), 2.0 / 998.2 / AREA, 1e-3);
}

/// Dry air has 1.2931 kg/m3 at 0 °C and 1 atm.
#[test]
fn each_kind_of_gas_volume_gives_its_own_mass_and_a_velocity_at_the_back_pressure() {
    let density = |kelvin: f64, pascal: f64| 1.2931 * 273.15 / kelvin * pascal / 101_325.0;
    for (gas, reading, expected) in [
        ("unit = 'Nm3/h'", 36.0, 0.01 * 1.2931),
        ("unit = 'SLPM'", 600.0, 0.01 * density(298.15, 101_325.0)),
        (
            "unit = 'SLPM', standard = '15 degC'",
            600.0,
            0.01 * density(288.15, 101_325.0),
        ),
        ("unit = 'L/min'", 600.0, 0.01 * density(293.15, 301_325.0)),
    ] {
        let found = conditions(&with_file(gas, reading, ""));
        assert_near(
            number(&found["gas_mass_flow_kg_per_s"]) / expected,
            1.0,
            2e-3,
        );
        assert_near(
            number(&found["gas_m_per_s"]) * density(293.15, 301_325.0) * AREA / expected,
            1.0,
            2e-3,
        );
    }
}

const TILTING: &str = "name = 'tilting'
pipe = { length = '20 m', diameter = '50 mm', inclination = '0 deg', outlet_pressure = '0 Pa' }
liquid = { name = 'water' }
oil = { density = '800 kg/m3', viscosity = '2 cP' }
[devices]
first = { profile = 'promass-83', port = '/dev/none0', address = 1 }
second = { profile = 'promass-83', port = '/dev/none1', address = 2 }
third = { profile = 'promass-83', port = '/dev/none2', address = 3 }
inputs = { profile = 'waveshare-ai8', port = '/dev/none3', baud = 115200, poll = '10 Hz' }
analog = { profile = 'waveshare-ao8', port = '/dev/none4' }
relays = { profile = 'waveshare-relay', port = '/dev/none5' }
[channels]
small = { quantity = 'mass_flow', position = '0 m', device = 'first', input = 'mass_flow', unit = 'kg/h' }
large = { quantity = 'mass_flow', position = '0 m', device = 'second', input = 'mass_flow', unit = 'kg/h' }
water = { quantity = 'mass_flow', position = '0 m', formula = 'if(wide, large, small)' }
kerosene = { quantity = 'mass_flow', phase = 'oil', position = '0 m', device = 'third', input = 'mass_flow', unit = 'kg/h' }
P1 = { quantity = 'pressure', position = '2 m', device = 'inputs', input = 'ch1', signal = ['4 mA', '20 mA'], range = ['0 inH2O', '400 inH2O'], uncertainty = '0.5 %FS' }
P2 = { quantity = 'pressure', position = '10 m', device = 'inputs', input = 'ch2', signal = ['20 mA', '4 mA'], range = ['0 kPa', '100 kPa'] }
P3 = { quantity = 'pressure', position = '18 m', device = 'inputs', input = 'ch3', signal = ['4 mA', '20 mA'], range = ['0 kPa', '100 kPa'] }
dP = { difference = ['P1', 'P2'] }
drained = { quantity = 'volume', typed = true, unit = 'mL', uncertainty = '10 mL' }
trapped = { formula = 'drained / 2 L' }
pattern = { typed = true, choices = ['stratified', 'slug'] }
[outputs]
pump = { device = 'analog', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }
oil_pump = { device = 'analog', output = 'ch2', signal = ['4 mA', '20 mA'], safe = '0 %' }
wide = { device = 'relays', output = 'relay1', safe = 'on' }
needle = { manual = true, leak = true, position = '6 m', safe = '0 %' }
tilt = { manual = true, safe = '0 deg' }
[setpoints]
flow = { channel = 'water', output = 'pump', full_scale = '5 kg/s', max = '4 kg/s' }
oil_flow = { channel = 'kerosene', output = 'oil_pump', full_scale = '2 kg/s', max = '1.5 kg/s' }
";

fn tilting(plan: &str) -> Lab {
    let lab = Lab::new();
    lab.write("rig.toml", TILTING)
        .write("plan.toml", format!("rig = 'rig.toml'\n{plan}"));
    lab
}

fn current<'a>(run: &'a Value, kind: &str) -> &'a Value {
    list(&run["results"])
        .iter()
        .find(|result| result["kind"] == kind && result["current"] == true)
        .unwrap()
}

#[test]
fn a_slope_that_a_person_sets_gives_its_head_and_parts_the_repeats() {
    let lab = tilting(
        "sweep = { slope = ['0 deg', '5 deg'] }\nschedule = { repeats = 2 }
        step = [{ set = { tilt = '$slope', flow = '2 kg/s' } }, { wait = '30 s' }, { record = { for = '10 s' } }]
        teardown = [{ set = { tilt = '0 deg' } }]
        analysis = [{ kind = 'stats' }, { kind = 'campaign' }]",
    );
    let runs = lab.json("run plan.toml --sim --no-report")["runs"].take();
    let at = |degrees: f64| {
        let mut all = list(&runs).iter().map(|run| current(run, "stats"));
        all.find(|stats| stats["conditions"]["inclination_deg"] == degrees)
            .unwrap()
    };
    let drop = |stats: &Value| number(&stats["channels"]["dP"]["mean"]);
    assert_near(
        drop(at(5.0)) - drop(at(0.0)),
        998.2 * 9.81 * 8.0 * 5f64.to_radians().sin(),
        100.0,
    );
    assert_near(
        number(&at(0.0)["conditions"]["liquid_mass_flow_kg_per_s"]),
        2.0,
        0.02,
    );
    // Half a per cent of 400 inches of water.
    assert_near(
        number(&at(0.0)["channels"]["P1"]["uncertainty"]),
        2.0 * 249.09,
        15.0,
    );
    let repeats = list(&current(&runs[3], "campaign")["repeatability"]);
    let found: Vec<_> = repeats
        .iter()
        .map(|group| {
            (
                group["series"].as_str().unwrap(),
                list(&group["sources"]).len(),
            )
        })
        .collect();
    assert_eq!(found, [("0.0°", 2), ("5.0°", 2)]);
}

#[test]
fn a_leak_check_declines_while_two_liquids_flow_and_knows_of_a_valve_opened_by_hand() {
    let lab = tilting(
        "sweep = { oil = ['0 kg/s', '1 kg/s'] }
        step = [{ set = { needle = '0 %', flow = '2 kg/s', oil_flow = '$oil' } }, { wait = '30 s' }, { record = { for = '20 s', as = 'baseline' } },
            { set = { needle = '80 %' } }, { wait = '10 s' }, { record = { for = '20 s' } }]
        analysis = [{ kind = 'stats' }, { kind = 'leak' }]",
    );
    lab.run("check plan.toml")
        .exits(0)
        .says("the plan ends with needle at 80 %");
    let printed = lab
        .run("run plan.toml --sim --no-report --json")
        .exits(0)
        .says("a person must still set needle to 0 %");
    let runs = &printed.json()["runs"];
    assert_eq!(current(&runs[0], "stats")["conditions"]["leak_open"], true);
    assert_eq!(
        lab.json("analyze stats 1 --window baseline")["conditions"]["leak_open"],
        false
    );
    assert_near(
        number(&current(&runs[1], "stats")["conditions"]["oil_m_per_s"]),
        1.0 / 800.0 / AREA,
        0.01,
    );
    let declined = current(&runs[1], "leak");
    assert_eq!(
        (&declined["leaks"], &declined["reason"]),
        (
            &Value::Null,
            &json!("it needs one liquid, and two are flowing")
        )
    );
}

#[test]
fn what_is_typed_after_a_record_belongs_to_that_run_and_so_does_its_formula() {
    let lab = tilting(
        "schedule = { repeats = 2 }\nanalysis = [{ kind = 'stats' }]
        step = [{ set = { needle = '0 %' } }, { record = { for = '2 s' } }, { ask = { channel = 'drained', text = 'Drain.' } }, { ask = { channel = 'pattern', text = 'Look.' } }]",
    );
    let _daemon =
        Running::start(lab.command("daemon --rig rig.toml --sim --speed 20 --listen 127.0.0.1:0"));
    until(&lab, |_| true);
    lab.run("submit plan.toml").exits(0);
    let answer = |asked: &str, value: &str| {
        until(&lab, |status| {
            status["prompt"]["text"]
                .as_str()
                .is_some_and(|text| text.contains(asked))
        });
        lab.run(&format!("answer {value}"))
    };
    answer("needle to 0 %", "").exits(0);
    for (volume, word) in [("500 mL", "slug"), ("1500 mL", "Stratified")] {
        answer("Drain", volume).exits(0);
        answer("Look", "foam").exits(2).says("stratified");
        answer("Look", word).exits(0);
    }
    assert_eq!(ended(&lab, 1)["state"], "completed");
    for (run, share) in [(1, 0.25), (2, 0.75)] {
        let trapped = &lab.json(&format!("analyze stats {run}"))["channels"]["trapped"];
        assert_near(number(&trapped["mean"]), share, 1e-9);
        assert_near(number(&trapped["uncertainty"]), 0.005, 1e-4);
    }
    let stored: f64 = lab.query(
        "SELECT coalesce(min(value), 0.75) FROM samples WHERE run_id = 2 AND channel = 'trapped'",
    );
    assert_near(stored, 0.75, 1e-9);
    assert_eq!(lab.json("runs --where pattern=='slug'")["runs"][0]["id"], 1);
}

#[test]
fn a_slope_is_remembered_between_jobs_and_is_never_guessed() {
    let lab = tilting("step = [{ set = { flow = '2 kg/s' } }, { record = { for = '5 s' } }]");
    let slope = |run: i64| {
        lab.json(&format!("analyze stats {run}"))["conditions"]["inclination_deg"].take()
    };
    lab.run("run plan.toml --sim --no-report")
        .exits(0)
        .says("the plan never gives tilt");
    assert_eq!(slope(1), Value::Null);

    let daemon = Running::start(lab.command("daemon --rig rig.toml --sim --listen 127.0.0.1:0"));
    until(&lab, |status| status["state"] == "idle");
    lab.run("set tilt=7deg").exits(0);
    std::thread::sleep(std::time::Duration::from_secs(1));
    lab.edit("rig.toml", "'18 m'", "'17 m'");
    lab.run("submit plan.toml").exits(0);
    assert_eq!(
        (&ended(&lab, 1)["state"], slope(2)),
        (&json!("completed"), json!(7.0))
    );
    drop(daemon);

    let steeper = lab
        .read("rig.toml")
        .replace("inclination = '0 deg'", "inclination = '3 deg'");
    lab.write("fixed.toml", &steeper)
        .run("correct 2 --rig fixed.toml --why slope")
        .exits(2)
        .says("its slope comes from tilt");
    lab.write("fixed.toml", steeper.replace("tilt = {", "# tilt = {"))
        .run("correct 2 --rig fixed.toml --why slope")
        .exits(0);
    assert_eq!(slope(2), 3.0);

    lab.write("plan.toml", "rig = 'rig.toml'\nstep = [{ set = { tilt = '0 deg' } }, { wait = '5 s' }, { set = { tilt = '5 deg' } }, { record = { for = '5 s' } }]");
    lab.run("run plan.toml --sim --no-report").exits(0);
    assert_eq!(slope(3), 5.0);
    assert_eq!(
        lab.json("analyze stats 3 --from 1 --to 9")["conditions"]["inclination_deg"],
        Value::Null
    );
}

#[test]
fn a_measurement_that_a_run_did_not_ask_for_is_not_the_last_runs_and_a_mistyped_one_can_be_corrected()
 {
    let lab = tilting(
        "sweep = { number = [1, 2] }
        step = [{ record = { for = '2 s' } }, { when = '$number < 2', ask = { channel = 'drained', text = 'Drain.' } }]",
    );
    lab.run("run plan.toml --sim --no-report --answer drained=5L")
        .exits(0);
    let trapped =
        |run: i64| lab.json(&format!("analyze stats {run}"))["channels"]["trapped"]["mean"].take();
    assert_eq!([trapped(1), trapped(2)], [json!(2.5), Value::Null]);
    let typed =
        "drained = { quantity = 'volume', typed = true, unit = 'mL', uncertainty = '10 mL' }";
    lab.write(
        "fixed.toml",
        TILTING.replace(typed, "drained = { formula = '500 mL' }"),
    );
    lab.run("correct 1 --rig fixed.toml --why mistyped")
        .exits(0);
    assert_near(number(&trapped(1)), 0.25, 1e-9);
}
