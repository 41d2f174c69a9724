//! A rig file that is edited while the daemon runs.

use serde_json::Value;

use crate::daemon::{ENDLESS, at_step, ended, start, submit, until};
use crate::lab::{Lab, RIG};

const MEASURE: &str = "step = [{ record = { for = '2 s' } }]\nanalysis = [{ kind = 'stats' }]";

fn tilt(lab: &Lab) {
    lab.edit(RIG, "[pipe]\n", "[pipe]\ninclination = '2 deg'\n");
}

fn slope_of(lab: &Lab, run: i64) -> Value {
    lab.json(&format!("analyze stats {run}"))["conditions"]["inclination_deg"].take()
}

#[test]
fn a_job_that_follows_an_edit_at_once_has_the_new_slope() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "");
    until(&lab, |status| status["state"] == "idle");
    tilt(&lab);
    assert_eq!(ended(&lab, submit(&lab, MEASURE))["state"], "completed");
    assert_eq!(slope_of(&lab, 1), 2.0);
    lab.run("journal").says("pipe.inclination is new");
}

#[test]
fn a_run_under_way_keeps_its_rig_and_says_that_the_file_was_edited() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "--speed 20");
    submit(&lab, ENDLESS);
    at_step(&lab, "wait");
    tilt(&lab);
    lab.wait_until(
        "SELECT count(*) FROM events WHERE run_id = 1 AND text LIKE 'the rig file was edited%'",
    );
    assert_eq!(lab.json("status")["rig_version"], 1);
    lab.run("abort").exits(0);
    until(&lab, |status| status["rig_version"] == 2);
}

#[test]
fn a_mistake_or_a_new_limit_holds_the_queue_until_a_person_has_dealt_with_it() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "");
    let whole = lab.read(RIG);
    lab.write(RIG, &whole[..whole.find("[interlocks").unwrap() + 5]);
    let job = submit(&lab, MEASURE);
    until(&lab, |status| status["rig_edit"]["mistake"].is_string());
    lab.run("record --for 1s")
        .exits(1)
        .says("the rig file was edited");

    let with_limit = |limit: &str| {
        lab.write(
            RIG,
            format!(
                "{whole}\n[interlocks.extra]\nchannel = 'P2'\nabove = '{limit}'\naction = 'fail'\n"
            ),
        );
        let status = until(&lab, |status| {
            status["rig_edit"]["changes"].to_string().contains(limit)
        });
        assert_eq!(
            (
                &status["rig_edit"]["needs_accepting"],
                &status["queue"][0]["id"]
            ),
            (&true.into(), &job.into())
        );
        status["rig_edit"]["id"].clone()
    };
    let first = with_limit("300 kPa");
    lab.run("accept")
        .exits(2)
        .says("interlocks.extra.above is new");
    let second = with_limit("310 kPa");
    lab.run(&format!("accept --edit {first}"))
        .exits(1)
        .says("not the present edit");
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM runs"), 0);
    lab.run(&format!("accept --edit {second}")).exits(0);
    assert_eq!(ended(&lab, job)["state"], "completed");
    assert!(
        lab.query::<String>("SELECT text FROM documents WHERE role = 'rig'")
            .contains("310 kPa")
    );
}

#[test]
fn what_a_person_has_set_goes_on_until_they_accept_the_edit() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "");
    lab.run("set compressor=on").exits(0);
    until(&lab, |status| status["set_by_hand"][0] == "compressor");
    tilt(&lab);
    let id = until(&lab, |status| status["rig_edit"].is_object())["rig_edit"]["id"].take();
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(lab.json("status")["set_by_hand"][0], "compressor");
    lab.run(&format!("accept --edit {id}")).exits(0);
    until(&lab, |status| {
        status["rig_version"] == 2
            && status["state"] == "idle"
            && status["set_by_hand"][0].is_null()
    });
}
