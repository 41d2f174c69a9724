//! The daemon's queue, and the commands that steer it.

use serde_json::Value;

use crate::lab::{Lab, RIG, Running, assert_near, eventually, list, number};

pub(crate) const QUICK: &str = "step = [{ set = { liquid_flow = '2 kg/s' } }, { wait = '2 s' }]";
pub(crate) const ENDLESS: &str = "step = [{ set = { liquid_flow = '3 kg/s' } }, { wait = '9 h' }]";

pub(crate) fn command(lab: &Lab, options: &str) -> std::process::Command {
    lab.command(&format!(
        "daemon --rig {RIG} --sim --listen 127.0.0.1:0 {options}"
    ))
}

pub(crate) fn start(lab: &Lab, options: &str) -> Running {
    let running = Running::start(command(lab, options));
    until(lab, |_| true);
    running
}

/// Waits for a status that passes a test.
#[track_caller]
pub(crate) fn until(lab: &Lab, test: impl Fn(&Value) -> bool) -> Value {
    eventually(|| {
        Some(lab.run("status --json"))
            .filter(|printed| printed.status == Some(0))
            .map(|printed| printed.json())
            .filter(&test)
    })
}

#[track_caller]
pub(crate) fn ended(lab: &Lab, job: i64) -> Value {
    let find = |status: &Value| {
        list(&status["ended"])
            .iter()
            .find(|ended| ended["id"] == job)
            .cloned()
    };
    find(&until(lab, |status| find(status).is_some())).unwrap()
}

pub(crate) fn submit(lab: &Lab, body: &str) -> i64 {
    lab.plan(body).json("submit plan.toml")["id"]
        .as_i64()
        .unwrap()
}

#[track_caller]
pub(crate) fn at_step(lab: &Lab, start: &str) {
    until(lab, |status| {
        status["step"]
            .as_str()
            .is_some_and(|step| step.starts_with(start))
    });
}

#[test]
fn the_queue_is_frozen_reordered_and_outlasts_the_daemon() {
    let lab = Lab::new();
    lab.run("status").exits(1).says("no daemon is running");
    let daemon = start(&lab, "--speed 50");
    lab.run("pause").exits(0);
    for name in ["a", "b", "c", "d"] {
        submit(&lab, &format!("name = '{name}'\n{QUICK}"));
    }
    lab.plan("step = [{ wait = '2 kg' }]")
        .run("submit plan.toml")
        .exits(2)
        .says("plan.toml:2");
    lab.run("move 4 1").exits(0);
    lab.run("cancel 2").exits(0);
    lab.run("cancel 2")
        .exits(2)
        .says("job 2 is not in the queue");
    lab.plan(QUICK)
        .run("submit plan.toml --at 2999-01-01T00:00:00Z")
        .exits(0);
    lab.run("submit plan.toml --end-by 2001-01-01T00:00:00Z")
        .exits(2)
        .says("not after its start");
    assert!(number(&lab.json("status")["remaining_s"]) > 3e10);
    daemon.signal("TERM");
    daemon.finish().exits(0).says("The rig is safe");

    // The database alone holds everything, without its -wal file.
    std::fs::copy(lab.path("flowloop.db"), lab.path("copy.db")).unwrap();
    lab.run("journal --db copy.db").exits(0).says("job 5");

    let _daemon = start(&lab, "--speed 50");
    assert_eq!(lab.json("status")["state"], "paused");
    lab.run("resume").exits(0);
    assert_eq!(ended(&lab, 3)["state"], "completed");
    assert_eq!(
        lab.query::<String>("SELECT group_concat(name, '') FROM campaigns"),
        "dac"
    );
    assert_eq!(lab.json("status")["queue"][0]["id"], 5);
}

#[test]
fn a_job_starts_no_point_that_would_end_too_late_and_can_be_continued() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "");
    let end = (chrono::Utc::now() + chrono::Duration::seconds(500)).to_rfc3339();
    lab.plan("schedule = { repeats = 3 }\nstep = [{ wait = '200 s' }]");
    lab.run(&format!("submit plan.toml --end-by {end}"))
        .exits(0)
        .says("not enough time for all its points");
    assert_eq!(
        ended(&lab, 1)["reason"],
        "1 of 3 points were left out, so that the job ends before its end time"
    );
    lab.run("continue 1").exits(0);
    lab.wait_until("SELECT group_concat(point) = '1,2,3' FROM runs WHERE status = 'completed'");
}

#[test]
fn a_pause_and_an_abort_work_at_every_kind_of_step_and_end_safe() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 100");
    let flowing = "{ set = { liquid_flow = '3 kg/s', compressor = 'on', leak_valve = '30 %' } }";
    for (stage, step, shown) in [
        ("setup", "wait = '9 h'", "wait"),
        ("step", "wait = '9 h'", "wait"),
        (
            "step",
            "ramp = { liquid_flow = '5 kg/s', over = '9 h' }",
            "ramp",
        ),
        (
            "step",
            "settle = { channel = 'P1', within = '1 %', for = '1 h', timeout = '9 h' }",
            "wait for P1",
        ),
        ("step", "record = { for = '1 h' }", "record"),
        ("step", "tare = { channels = ['P1'], for = '1 h' }", "tare"),
        ("step", "prompt = { text = 'Look.' }", "Look."),
        (
            "step",
            "ask = { channel = 'viscosity', text = 'Read.' }",
            "Read.",
        ),
        ("teardown", "wait = '9 h'", "wait 32400"),
    ] {
        let first = if shown == "tare" {
            "{ set = { leak_valve = '30 %' } }"
        } else {
            flowing
        };
        let run = if stage == "step" {
            ""
        } else {
            "step = [{ record = { for = '1 s' } }]"
        };
        let job = submit(&lab, &format!("{stage} = [{first}, {{ {step} }}]\n{run}"));
        at_step(&lab, shown);
        assert_eq!(lab.json("pause")["state"], "paused");
        lab.wait_until(&format!(
            "SELECT count(*) FROM events WHERE campaign_id = {job} AND text = 'paused'"
        ));
        lab.run("abort").exits(0);
        // The second comes during the shutdown, or finds nothing left to abort.
        lab.run("abort");
        assert_eq!(ended(&lab, job)["state"], "aborted", "{step}");
        assert!(
            lab.query::<bool>(&format!(
                "SELECT ended_safe FROM campaigns WHERE id = {job}"
            )),
            "{step}"
        );
        lab.run("resume").exits(0);
    }
    lab.run("abort").exits(1).says("no job is running");
}

#[test]
fn an_abort_during_start_up_and_another_during_shutdown_end_safe() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 1");
    submit(
        &lab,
        "setup = [{ wait = '9 h' }]\nstep = [{ wait = '1 s' }]",
    );
    until(&lab, |status| status["job"]["id"] == 1);
    lab.run("pause").exits(0);
    lab.run("abort").exits(0);
    assert_eq!(ended(&lab, 1)["state"], "aborted");
    lab.run("resume").exits(0);
    submit(
        &lab,
        "step = [{ set = { leak_valve = '90 %' } }, { wait = '9 h' }]",
    );
    until(&lab, |status| {
        list(&status["readings"]).iter().any(|reading| {
            reading["channel"] == "leak_opening" && reading["value"].as_f64() > Some(0.4)
        })
    });
    lab.run("abort").exits(0);
    until(&lab, |status| status["state"] == "stopping");
    lab.run("abort").exits(0);
    ended(&lab, 2);
    assert_eq!(lab.query::<i64>("SELECT sum(ended_safe) FROM campaigns"), 2);
    assert!(
        lab.query::<f64>(
            "SELECT value FROM samples WHERE channel = 'leak_opening' ORDER BY t DESC"
        ) < 0.04
    );
}

#[test]
fn after_a_resume_a_wait_keeps_its_length_and_samples_keep_their_spacing() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 20");
    submit(
        &lab,
        "step = [{ wait = '100 s' }, { record = { for = '100 s' } }]",
    );
    for (count, step) in [(1, "wait"), (2, "record")] {
        at_step(&lab, step);
        lab.run("pause").exits(0);
        lab.wait_until(&format!(
            "SELECT count(*) = {count} AND (SELECT max(t) FROM samples) > max(t) + 5 FROM events WHERE text = 'paused'"
        ));
        lab.run("resume").exits(0);
    }
    assert_eq!(ended(&lab, 1)["state"], "completed");
    let time = |which: &str, text: &str| {
        lab.query::<f64>(&format!(
            "SELECT {which}(t) FROM events WHERE text LIKE '{text}%'"
        ))
    };
    assert_near(
        time("min", "record")
            - time("min", "wait")
            - (time("min", "resumed") - time("min", "paused")),
        100.0,
        0.11,
    );
    // A record must be unbroken, so it starts again.
    assert_near(
        lab.query("SELECT t_start FROM windows"),
        time("max", "resumed"),
        0.11,
    );
    assert_near(
        lab.query("SELECT t_end - t_start FROM windows"),
        100.0,
        1e-6,
    );
    lab.samples("P1", 0.0..1e6)
        .0
        .windows(2)
        .for_each(|pair| assert_near(pair[1].0 - pair[0].0, 0.04, 0.005));
}

#[test]
fn a_person_answers_prompts_takes_notes_and_skips() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 50");
    lab.run("answer").exits(1).says("nothing is being asked");
    submit(
        &lab,
        "sweep = { share = ['95 %', '90 %'] }\nstep = [{ prompt = { text = 'Dilute to $share.' } }, { ask = { channel = 'viscosity' } }]",
    );
    until(&lab, |status| status["prompt"]["text"] == "Dilute to 95 %.");
    lab.run("note tank'; DROP TABLE runs;").exits(0);
    lab.run("set liquid_flow=1kg/s")
        .exits(1)
        .says("a job is running");
    lab.run("answer").exits(0);
    until(&lab, |status| status["prompt"]["channel"] == "viscosity");
    lab.run("answer 3 kg").exits(2);
    lab.run("answer 310 cP").exits(0);
    until(&lab, |status| status["prompt"]["text"] == "Dilute to 90 %.");
    lab.run("skip").exits(0);
    ended(&lab, 1);
    assert_eq!(
        lab.query::<String>("SELECT group_concat(status) FROM runs"),
        "completed,aborted"
    );
    assert_near(
        lab.query("SELECT value FROM samples WHERE channel = 'viscosity' AND run_id = 1"),
        0.31,
        1e-12,
    );
    lab.run("show 1").exits(0).says("DROP TABLE runs");
    lab.run("journal")
        .exits(0)
        .says("DROP TABLE runs")
        .says("skipped a run");
}

#[test]
fn an_idle_rig_is_read_and_set_by_hand_and_a_stop_latches_across_a_restart() {
    let lab = Lab::new();
    let daemon = start(&lab, "--speed 50");
    let flow = |status: &Value| {
        list(&status["readings"])
            .iter()
            .find(|reading| reading["channel"] == "liquid_flow")
            .and_then(|reading| reading["value"].as_f64())
    };
    until(&lab, |status| status["state"] == "idle");
    lab.run("set liquid_flow=70kg/s")
        .exits(2)
        .says("liquid_flow");
    lab.run("set liquid_flw=2kg/s").exits(2).says("liquid_flow");
    lab.run("set liquid_flow=2kg/s").exits(0);
    until(&lab, |status| {
        flow(status).is_some_and(|flow| (flow - 2.0).abs() < 0.02)
    });
    assert_eq!(lab.json("stop")["state"], "tripped");
    until(&lab, |status| flow(status).is_some_and(|flow| flow < 0.02));
    lab.run("set liquid_flow=2kg/s").exits(1).says("tripped");
    submit(&lab, ENDLESS);
    lab.wait_until("SELECT latched FROM trips");
    drop(daemon);

    let _daemon = start(&lab, "--speed 50");
    until(&lab, |status| flow(status).is_some());
    lab.run("status").exits(0).says("Tripped: emergency stop");
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM campaigns"), 0);
    lab.run("reset").exits(0);
    at_step(&lab, "wait 32400");
    lab.run("stop").exits(0);
    assert_eq!(ended(&lab, 1)["reason"], "emergency stop");
    assert!(lab.query::<bool>("SELECT ended_safe FROM campaigns"));
}

#[test]
fn a_second_daemon_is_refused_by_name() {
    let lab = Lab::new();
    let _daemon = start(&lab, "");
    let address: Value = serde_json::from_str(&lab.read("flowloop.db.daemon")).unwrap();
    let holder = format!(
        "in use by `flowloop daemon` (process {})",
        address["process"]
    );
    let second = |options: &str| lab.run(&format!("daemon --sim {options}")).exits(1);
    second(&format!("--rig {RIG} --listen 127.0.0.1:0 --db other.db"))
        .says(&holder)
        .says("glycerol-loop.toml");
    lab.write("rigs/other.toml", lab.read(RIG));
    second("--rig rigs/other.toml --listen 127.0.0.1:0")
        .says(&holder)
        .says("flowloop.db");
    let port = address["url"]
        .as_str()
        .unwrap()
        .trim_start_matches("http://");
    second(&format!(
        "--rig rigs/other.toml --db other.db --listen {port}"
    ))
    .says(&format!("cannot listen on {port}"));
}

#[test]
fn a_job_waits_while_another_flowloop_records_to_the_database() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 50");
    let other = Running::start(lab.plan(ENDLESS).command("run plan.toml --sim --speed 1"));
    lab.wait_until("SELECT count(*) FROM runs");
    lab.write("quick.toml", QUICK)
        .run("submit quick.toml")
        .exits(0);
    lab.wait_until("SELECT after_campaign = 1 AND state = 'queued' FROM jobs");
    drop(other);
    assert_eq!(ended(&lab, 1)["state"], "completed");
}
