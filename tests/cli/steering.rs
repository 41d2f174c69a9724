//! A command does only what it was meant for, and a rig that waits for a person starts nothing and is not forgotten.

use serde_json::json;

use crate::api::Api;
use crate::daemon::{ENDLESS, QUICK, at_step, ended, start, submit, until};
use crate::lab::{Lab, eventually, list};

#[test]
fn an_answer_a_skip_an_abort_and_a_reset_that_name_something_older_are_refused() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 20");
    let api = Api::of(&lab);
    submit(
        &lab,
        "schedule = { repeats = 3 }\nstep = [{ prompt = { text = 'One' } }, { prompt = { text = 'Two' } }]",
    );
    let first = until(&lab, |status| status["prompt"]["text"] == "One")["prompt"]["id"].clone();
    lab.run(&format!("answer --prompt {first}")).exits(0);
    until(&lab, |status| status["prompt"]["text"] == "Two");
    assert_eq!(
        api.post("answer", &json!({ "text": "", "prompt": first }))
            .0,
        409
    );

    lab.run("skip --point 1").exits(0);
    until(&lab, |status| status["job"]["point"] == 2);
    lab.run("skip --point 1")
        .exits(1)
        .says("not the one that is running");
    submit(&lab, ENDLESS);
    lab.run("abort 1").exits(0);
    until(&lab, |status| status["job"]["id"] == 2);
    assert_eq!(api.post("abort", &json!({ "job": 1 })).0, 409);

    let old = lab.json("stop")["latch"].clone();
    let new = lab.json("stop")["latch"].clone();
    lab.run(&format!("reset --latch {old}"))
        .exits(1)
        .says("stopped again");
    assert_eq!(lab.json("status")["state"], "tripped");
    lab.run("status")
        .says(&format!("flowloop reset --latch {new}"));
    lab.run(&format!("reset --latch {new}")).exits(0);
}

#[test]
fn whoever_can_see_the_page_can_stop_the_rig_and_another_site_cannot() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 20");
    let api = Api::of(&lab);
    for foreign in [
        "Origin: http://elsewhere.example\r\n",
        "Host: elsewhere.example\r\n",
    ] {
        assert_eq!(api.ask("POST /api/stop", foreign, "").0, 403);
    }
    assert!(lab.json("status")["trip"].is_null());
    assert_eq!(
        api.ask(
            "POST /api/stop",
            &format!("Origin: http://{}\r\n", api.host),
            ""
        )
        .0,
        200
    );
    until(&lab, |status| {
        status["state"] == "tripped" && status["safe"] == true
    });
    assert_eq!(api.ask("POST /api/reset", "", "").0, 401);
}

#[test]
fn on_a_paused_rig_set_turns_things_off_and_starts_nothing() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 20");
    until(&lab, |status| status["state"] == "idle");
    lab.run("set leak_valve=40%").exits(0);
    until(&lab, |status| {
        status["set_by_hand"] == json!(["leak_valve"])
    });
    lab.run("pause").exits(0);
    lab.run("set liquid_flow=2kg/s leak_valve=0%")
        .exits(1)
        .says("the rig is paused");
    lab.run("set leak_valve=0%").exits(0);
    until(&lab, |status| list(&status["set_by_hand"]).is_empty());
}

#[test]
fn a_dose_that_ends_in_a_pause_makes_the_rig_safe_and_is_retried_only_after_the_resume() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 10");
    let dose = "{ wait = { until = 'total(liquid_flow) > 150 kg', timeout = '5 min' } }";
    submit(
        &lab,
        &format!(
            "schedule = {{ retries = 1 }}\nstep = [{{ set = {{ liquid_flow = '3 kg/s' }} }}, {dose}]"
        ),
    );
    at_step(&lab, "wait");
    lab.run("pause").exits(0);
    until(&lab, |status| {
        status["safe"] == true && status["runs_total"] == 1
    });
    lab.wait_until("SELECT status = 'failed' AND reason LIKE '%a pause%' FROM runs");
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM runs"), 1);
    lab.run("status").says("Its last run failed");
    lab.run("resume").exits(0);
    assert_eq!(ended(&lab, 1)["state"], "completed");
}

#[test]
fn people_are_told_of_a_rig_that_a_setting_a_prompt_or_a_pause_has_left_running() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 1000");
    let told =
        |words: &str| eventually(|| lab.run("journal --json").out.contains(words).then_some(()));
    until(&lab, |status| status["state"] == "idle");
    lab.run("set leak_valve=40%").exits(0);
    told("a setting by hand has left the rig running for 10 min");
    submit(
        &lab,
        "step = [{ set = { leak_valve = '40 %' } }, { prompt = { text = 'Look', timeout = '99 h' } }]",
    );
    told("a prompt that nobody has answered has left the rig running");
    lab.run("abort").exits(0);
    submit(&lab, ENDLESS);
    at_step(&lab, "wait");
    lab.run("pause").exits(0);
    told("a pause has left the rig running");
}

#[test]
fn a_queue_that_is_put_back_starts_nothing_until_a_reset() {
    // A copy made by hand is known by the jobs that have ended since. A backup is known even if none has.
    for by_hand in [true, false] {
        let lab = Lab::quiet();
        let daemon = start(&lab, "");
        lab.run("pause").exits(0);
        submit(&lab, QUICK);
        if !by_hand {
            lab.run("backup copy.db").exits(0);
        }
        daemon.signal("TERM");
        daemon.finish().exits(0);
        if by_hand {
            std::fs::copy(lab.path("flowloop.db"), lab.path("copy.db")).unwrap();
            let daemon = start(&lab, "");
            lab.run("resume").exits(0);
            assert_eq!(ended(&lab, 1)["state"], "completed");
            daemon.signal("TERM");
            daemon.finish().exits(0);
        }
        std::fs::copy(lab.path("copy.db"), lab.path("flowloop.db")).unwrap();
        let _daemon = start(&lab, "");
        lab.run("resume").exits(0);
        lab.run("status").exits(0).says("Tripped").says("backup");
        assert_eq!(lab.query::<i64>("SELECT count(*) FROM campaigns"), 0);
        lab.run("reset").exits(0);
        assert_eq!(ended(&lab, 1)["state"], "completed");
    }
}
