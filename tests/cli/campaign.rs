//! Whole campaigns on the virtual rig.

use serde_json::Value;

use crate::lab::{Lab, RIG, assert_near, assert_same_result, list, number};

fn result<'a>(run: &'a Value, kind: &str) -> &'a Value {
    list(&run["results"])
        .iter()
        .find(|result| result["kind"] == kind)
        .unwrap()
}

#[test]
fn the_demo_finds_slugs_then_no_leak_then_the_leak() {
    let lab = Lab::new();
    lab.run("run plans/demo.toml --sim")
        .exits(0)
        .says("LEAK")
        .says("no leak")
        .says("simulated")
        .says("The rig is safe");
    let runs = lab.json("runs");
    let [slugging, tight, leaking] = list(&runs["runs"]) else {
        panic!("{runs}")
    };
    assert!(
        [slugging, tight, leaking]
            .iter()
            .all(|run| run["status"] == "completed" && list(&run["warnings"]).is_empty())
    );

    // Noguera Polania's (4.3) gives 0.32 Hz at 3.7 and 0.02 kg/s.
    assert_near(
        number(&result(slugging, "slugs")["frequency_hz"]),
        0.32,
        0.05,
    );
    assert!(result(slugging, "leak")["leaks"].is_null());
    assert_eq!(result(tight, "slugs")["count"], 0);
    assert!(list(&result(tight, "leak")["leaks"]).is_empty());
    // 40 % of a 6 mm orifice under the 36.4 kPa at 32 m passes 0.066 kg/s.
    let leak = &result(leaking, "leak")["leaks"][0];
    assert_near(number(&leak["flow_fraction"]), 0.066 / 3.7, 0.001);
    assert_near(number(&leak["position_m"]), 32.0, 1.5);
    let high_band = |run| number(&result(run, "spectrum")["wide_bands"][2]["change_db"]);
    assert!(high_band(leaking) > 10.0 && high_band(tight).abs() < 0.5);

    // A stored run goes down the same path as it did when it ended.
    for (kind, options) in [
        ("slugs", ""),
        ("leak", "--method gradient"),
        ("spectrum", "--baseline baseline"),
    ] {
        assert_same_result(
            &lab.json(&format!("analyze {kind} 3 {options}")),
            result(leaking, kind),
        );
    }
    // So does its export, read back as a file.
    lab.run("export 3 --out out").exits(0);
    let again = lab.json(&format!(
        "analyze leak out/run-0003-simulated.csv --rig {RIG} --baseline 40..80 --method gradient"
    ));
    assert_near(
        number(&again["leaks"][0]["position_m"]),
        number(&leak["position_m"]),
        0.7,
    );
}

#[test]
fn the_same_seed_gives_the_same_samples_at_any_speed() {
    let fingerprint = |options: &str| {
        let lab = Lab::new();
        lab.plan("step = [{ set = { liquid_flow = '3 kg/s', compressor = 'on', gas_flow = '0.02 kg/s' } }, { record = { for = '8 s' } }]");
        lab.run(&format!("run plan.toml --sim {options}")).exits(0);
        lab.query::<String>(
            "SELECT (SELECT group_concat(t || value) FROM samples) || (SELECT group_concat(hex(data)) FROM chunks)",
        )
    };
    let first = fingerprint("--seed 5");
    assert!(first == fingerprint("--seed 5 --speed 40") && first != fingerprint("--seed 6"));
}

#[test]
fn each_step_does_what_it_says() {
    let lab = Lab::new();
    lab.plan(
        "setup = [{ tare = { channels = ['P1'], for = '10 s' } }]
        step = [
            { record = { for = '10 s', as = 'rest' } },
            { ramp = { leak_valve = '50 %', over = '20 s' } },
            { set = { liquid_flow = '180 kg/min' } },
            { settle = { channel = 'liquid_flow', within = '0.003 kg/s', for = '5 s', timeout = '2 min' } },
            { wait = '3 s' },
            { record = { for = '2 s', as = 'flow' } },
        ]
        teardown = [{ set = { leak_valve = '10 %' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    let mean = |channel: &str, times: &str| {
        lab.query::<f64>(&format!(
            "SELECT avg(value) FROM samples WHERE channel = '{channel}' AND {times}"
        ))
    };
    assert_near(mean("P1", "t < 10"), 0.0, 20.0);
    assert_near(mean("leak_opening", "t BETWEEN 19 AND 21"), 0.25, 0.01);
    assert_near(
        mean(
            "liquid_flow",
            "t > (SELECT t_start FROM windows WHERE name = 'flow')",
        ),
        3.0,
        0.004,
    );
    let waited =
        lab.query("SELECT t_start - (SELECT t FROM events WHERE kind = 'settled') FROM windows WHERE name = 'flow'");
    assert_near(waited, 3.0, 1e-6);
    // Sound is kept for the two windows, each to a millisecond.
    assert_near(
        lab.query("SELECT total(count) FROM chunks"),
        12.0 * 48e3,
        96.0,
    );
    let after_runs = "SELECT group_concat(output || '=' || value, ' ') FROM (SELECT * FROM commands WHERE run_id IS NULL AND t > 30 AND (value = 0 OR output != 'pump') ORDER BY t)";
    assert_eq!(
        lab.query::<String>(after_runs),
        "leak_valve=0.1 air_valve=0.0 compressor=0.0 pump=0.0 leak_valve=0.0"
    );
}

#[test]
fn a_settle_that_times_out_ends_the_campaign_or_skips_the_run() {
    let steps = "sweep = { flow = ['6 kg/s', '0 kg/s'] }
        step = [{ ramp = { liquid_flow = '$flow', over = '1 s' } }, { settle = { channel = 'leak_opening', within = '1 %', for = '4 s', timeout = '4 s' } },
                { settle = { channel = 'T', within = '0.5 K', for = '4 s', timeout = '4 s' } },
                { settle = { channel = 'liquid_flow', within = '0.1 %', for = '4 s', timeout = '4 s' } }]";
    let lab = Lab::new();
    let ended = lab
        .plan(steps)
        .run("run plan.toml --sim --json")
        .exits(1)
        .says("liquid_flow did not settle at 6 kg/s within 4 s")
        .json();
    assert_eq!(
        (
            list(&ended["runs"]).len(),
            &ended["runs"][0]["status"],
            &ended["safe"]
        ),
        (1, &"failed".into(), &true.into())
    );
    let skipped = lab
        .plan(&format!("schedule = {{ on_failure = 'skip' }}\n{steps}"))
        .run("run plan.toml --sim --json")
        .exits(1)
        .json();
    assert_eq!(list(&skipped["runs"]).len(), 2);
}

#[test]
fn a_failed_analysis_costs_neither_the_samples_nor_the_campaign() {
    let lab = Lab::new();
    lab.plan(
        "schedule = { repeats = 2 }
        step = [{ record = { for = '2 s' } }]
        analysis = [{ kind = 'spectrum', segment = 1000000 }, { kind = 'stats', channel = 'T' }]",
    );
    let printed = lab
        .run("run plan.toml --sim --json")
        .exits(0)
        .says("the spectrum analysis of run 2 failed")
        .json();
    for run in list(&printed["runs"]) {
        assert_eq!(
            (&run["status"], &run["results"][0]["status"]),
            (&"completed".into(), &"failed".into())
        );
        assert_eq!(run["results"][1]["channels"]["T"]["n"], 10);
    }
}

#[test]
fn readings_out_of_range_are_flagged_and_told() {
    let lab = Lab::new();
    lab.edit("certificates/P1.toml", "\"345 kPa\"", "\"100 kPa\"");
    lab.edit(RIG, "\"40 dB\"", "\"75 dB\"");
    lab.edit(RIG, "\"shutdown\"", "'warn'");
    lab.plan("step = [{ set = { liquid_flow = '6 kg/s' } }, { record = { for = '20 s' } }]\nanalysis = [{ kind = 'spectrum' }]");
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("P1, dP12: ")
        .says("flagged (the first as over-range)")
        .says("clipped");
    assert!(lab.query::<bool>(
        "SELECT max(value) < 1e5 FROM samples WHERE channel = 'P1' AND quality = 'good'"
    ));
}

#[test]
fn a_tare_is_refused_when_the_reading_is_no_offset() {
    let lab = Lab::new();
    lab.edit(RIG, "\"0 Pa\"", "\"1 bar\"");
    lab.run("run plans/demo.toml --sim")
        .exits(1)
        .says("too much for an offset")
        .says("The rig is safe");
}

#[test]
fn devices_on_tcp_give_the_same_picture() {
    let lab = Lab::new();
    lab.edit(RIG, "port = \"/dev/ttyUSB1\"", "host = \"localhost:5020\"");
    lab.plan("step = [{ set = { liquid_flow = '6.26 kg/s' } }, { wait = '40 s' }, { record = { for = '4 s' } }]");
    lab.run("run plan.toml --sim").exits(0);
    assert_near(
        number(&lab.json("analyze stats 1")["channels"]["dP12"]["mean"]),
        18.0 * 2852.0,
        800.0,
    );
}
