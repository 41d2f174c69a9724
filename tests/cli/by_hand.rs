//! Runs that are recorded while the rig is worked by hand, and the readings that the daemon keeps by the minute.

use serde_json::json;

use crate::api::Api;
use crate::daemon::{QUICK, ended, start, submit, until};
use crate::interlocks::with_fault;
use crate::lab::{Lab, Running, assert_near, eventually, list, number};

fn flowing(lab: &Lab) -> Running {
    let daemon = start(lab, "--speed 20");
    until(lab, |status| status["state"] == "idle");
    lab.run("set liquid_flow=3kg/s").exits(0);
    let api = Api::of(lab);
    eventually(|| {
        api.get("live")["levels"]["liquid_flow"]
            .as_f64()
            .filter(|flow| (flow - 3.0).abs() < 0.02)
    });
    daemon
}

#[test]
fn a_record_leaves_the_rig_as_it_is_and_makes_a_run_with_results() {
    let lab = Lab::quiet();
    lab.run("record").exits(1).says("--rig RIG --for TIME");
    let _daemon = flowing(&lab);
    lab.run("record --for 5kg").exits(2).says("a time");
    lab.run("record --end")
        .exits(1)
        .says("no run is being recorded");
    let run = &lab.json("record --for 20s --name trial")["runs"][0];
    assert_eq!(
        (&run["plan"], &run["parameters"]),
        (&json!("trial"), &json!({ "liquid_flow": 3.0 }))
    );
    assert_eq!(
        (&run["status"], &run["warnings"]),
        (&json!("completed"), &json!([]))
    );
    assert_near(
        number(&run["results"][0]["channels"]["liquid_flow"]["mean"]),
        3.0,
        0.03,
    );
    assert_near(
        lab.query("SELECT sum(count) / 8000.0 FROM chunks"),
        20.0,
        0.01,
    );
    assert!(lab.query::<f64>("SELECT min(value) FROM commands WHERE output = 'pump'") > 0.3);
    assert_eq!(lab.json("status")["set_by_hand"], json!(["pump"]));
    assert_eq!(
        Api::of(&lab).get("live?seconds=5")["setpoints"]["liquid_flow"][1][0],
        3.0
    );
    lab.run("verify").exits(0);
}

#[test]
fn a_job_waits_for_a_record_in_which_a_leak_is_made_by_hand() {
    let lab = Lab::quiet();
    let _daemon = flowing(&lab);
    lab.run("record").exits(0);
    lab.run("record").exits(1).says("is being recorded");
    let api = Api::of(&lab);
    let job = submit(&lab, QUICK);
    assert_eq!(api.post("delete", &json!({ "runs": [1] })).0, 409);
    lab.wait_until("SELECT count(*) FROM samples WHERE t > 50");
    lab.run("set leak_valve=60%").exits(0);
    lab.wait_until("SELECT count(*) FROM samples, events WHERE text LIKE 'set leak%' AND samples.t > events.t + 40");
    assert_eq!(lab.json("status")["state"], "recording");
    lab.run("record --end")
        .exits(0)
        .says("liquid_flow 3 kg/s")
        .says("completed");
    assert_eq!(ended(&lab, job)["state"], "completed");
    let (status, body) = api.post(
        "runs/1/analyze",
        &json!({ "kind": "leak", "baseline": "15..45" }),
    );
    assert_eq!(status, 200, "{body}");
    let leak = list(&lab.json("show 1")["results"]).last().unwrap().clone();
    assert_near(number(&leak["leaks"][0]["position_m"]), 32.0, 3.0);
    assert_eq!(leak["score"]["detected"], true);
    assert_eq!(
        api.post(
            "runs/1/analyze",
            &json!({ "kind": "slugs", "channel": "P9" })
        )
        .0,
        400
    );
    assert_eq!(api.post("delete", &json!({ "runs": [1, 7] })).0, 400);
    assert_eq!(api.post("delete", &json!({ "runs": [1] })).0, 200);
    assert_eq!(
        lab.query::<i64>("SELECT (SELECT count(*) FROM briefs) + count(*) FROM chunk_ranges"),
        0
    );
}

#[test]
fn a_record_that_is_cut_short_keeps_its_samples_and_says_why() {
    let lab = with_fault("channel = 'P3', value = '330 kPa', at = '120 s', for = '2 s'");
    let daemon = flowing(&lab);
    lab.run("record --for 1h").exits(1).says("high_pressure");
    assert_eq!(Api::of(&lab).get("live")["interlocks"][0], "tripped");
    lab.run("record").exits(1).says("has tripped");
    for (run, end) in [(2, "stop"), (3, "TERM")] {
        lab.run("reset").exits(0);
        until(&lab, |status| {
            status["state"] == "idle" && status["recording"].is_null()
        });
        lab.run("record").exits(0);
        lab.wait_until(&format!(
            "SELECT count(*) FROM samples WHERE run_id = {run} AND t > 2"
        ));
        match end {
            "stop" => drop(lab.run(end).exits(0)),
            signal => daemon.signal(signal),
        }
    }
    daemon.finish().exits(0);
    let ends = "SELECT group_concat(runs.status || ' ' || coalesce(ended_safe, '-')) FROM runs JOIN campaigns ON campaigns.id = campaign_id";
    assert_eq!(lab.query::<String>(ends), "failed -,aborted 1,aborted 1");
    lab.run("verify").exits(0);
}

#[test]
fn readings_between_jobs_are_kept_for_30_days_across_a_restart() {
    let lab = Lab::quiet();
    let daemon = flowing(&lab);
    let database = rusqlite::Connection::open(lab.path("flowloop.db")).unwrap();
    for days in [29, 31] {
        let sql =
            "INSERT INTO trends VALUES (unixepoch() / 60 - 1440 * ?, 1, 'T', 'K', 250, 251, 252)";
        database.execute(sql, [days]).unwrap();
    }
    daemon.signal("TERM");
    daemon.finish().exits(0);
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM trends WHERE low = 250"),
        1
    );
    assert_near(
        lab.query("SELECT max(high) FROM trends WHERE channel = 'liquid_flow'"),
        3.0,
        0.2,
    );
    let _daemon = start(&lab, "--speed 20");
    let trend = Api::of(&lab).get("trend?channel=T");
    let values = list(&trend["traces"][0]["points"][1]);
    assert_eq!(values[..3], [json!(250.0), json!(252.0), json!(null)]);
    assert_near(number(&values[3]), 306.15, 2.0);
}

#[test]
fn a_plan_is_saved_only_in_its_folder_and_over_no_other_file() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 20");
    let api = Api::of(&lab);
    let plan = format!("rig = {}\n{QUICK}", api.get("plans")["rig"]);
    let save = |file: &str, plan: &str, replace: bool| {
        api.post(
            "plans",
            &json!({ "file": file, "plan": plan, "replace": replace }),
        )
        .0
    };
    lab.write("plans/notes.toml", "mine = 1");
    for file in [
        "../rigs/glycerol-loop.toml",
        "a/b",
        "a\\b",
        "",
        ".toml",
        "notes.toml",
    ] {
        assert_eq!(save(file, &plan, true), 400, "{file}");
    }
    assert_eq!(
        [
            save("new", "step = [{ wait = 'kg' }]", false),
            save("new", &plan, false)
        ],
        [400, 200]
    );
    assert_eq!(
        [
            save("new.toml", &plan, false),
            save("new.toml", &plan, true)
        ],
        [409, 200]
    );
    assert_eq!(lab.read("plans/notes.toml"), "mine = 1");
    lab.run("check plans/new.toml").exits(0);
}
