//! Work whose size a user chooses is done by worker processes, and can fail only itself.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::Read;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{
    Pid, Resource, Rlimit, Signal, getpgid, getpriority_process, kill_process, prlimit,
};
use serde_json::json;

use crate::api::Api;
use crate::daemon::{self, ENDLESS, QUICK, at_step, ended, start, submit, until};
use crate::lab::{Lab, RIG, Running, assert_same_result, eventually, list};

/// Those of a process that the test has started.
fn workers(owner: &Running) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{}/task", owner.id()))
        .unwrap()
        .flatten();
    let children: Vec<String> = threads
        .filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok())
        .collect();
    let ids = children.iter().flat_map(|ids| ids.split_whitespace());
    ids.filter_map(|id| Pid::from_raw(id.parse().ok()?))
        .filter(|id| is_worker(*id))
        .collect()
}

fn is_worker(id: Pid) -> bool {
    fs::read_to_string(format!("/proc/{id}/cmdline"))
        .is_ok_and(|words| words == "flowloop\0worker\0")
}

/// The worker that will take the next request.
fn spare(api: &Api, daemon: &Running) -> Pid {
    eventually(|| {
        api.get("campaigns");
        sleep(Duration::from_millis(100));
        if let [only] = workers(daemon)[..] {
            Some(only)
        } else {
            None
        }
    })
}

#[test]
fn a_worker_that_is_killed_fails_one_analysis_and_the_campaign_goes_on() {
    let lab = Lab::quiet();
    lab.plan("schedule = { repeats = 9000 }\nstep = [{ record = { for = '2 s' } }]\nanalysis = [{ kind = 'stats' }]");
    let run = Running::start(lab.command("run plan.toml --sim --speed 20 --no-report"));
    let failure = "SELECT result ->> 'reason' FROM results WHERE result ->> 'status' = 'failed'";
    let reason: String = eventually(|| {
        // Held for a while, it is sure to have been given a task.
        for worker in workers(&run) {
            kill_process(worker, Signal::STOP).unwrap_or(());
            sleep(Duration::from_secs(1));
            if workers(&run).contains(&worker) {
                kill_process(worker, Signal::KILL).unwrap_or(());
            }
            sleep(Duration::from_secs(1));
        }
        lab.try_query(failure).ok()
    });
    assert!(
        reason.contains("the worker process ended with signal: 9"),
        "{reason}"
    );
    lab.wait_until("SELECT result ->> 'status' = 'completed' FROM results ORDER BY id DESC");
    run.signal("INT");
    run.finish().exits(1).says("The rig is safe");
    let unanalysed = "SELECT count(*) FROM runs WHERE status = 'completed' AND id NOT IN (SELECT run_id FROM results)";
    assert_eq!(lab.query::<i64>(unanalysed), 0);
}

#[test]
fn a_request_that_runs_out_of_memory_gets_an_error_and_the_job_goes_on() {
    let lab = Lab::quiet();
    let daemon = start(&lab, "--speed 5");
    let api = Api::of(&lab);
    submit(&lab, ENDLESS);
    at_step(&lab, "wait");
    let plan = json!({ "plan": "sweep = { x = { from = 1, to = 2, count = 9000 } }\nstep = [{ wait = '$x * 1 s' }]" });
    for route in ["check", "jobs", "rehearsal"] {
        let little = Rlimit {
            current: Some(1 << 20),
            maximum: Some(1 << 20),
        };
        prlimit(Some(spare(&api, &daemon)), Resource::Data, little).unwrap();
        let (status, body) = api.post(route, &plan);
        assert!(
            status == 503 && body.contains("memory"),
            "{route}: {status} {body}"
        );
    }
    assert_eq!(api.post("check", &plan).0, 200);
    let status = api.get("status");
    assert_eq!(
        (&status["state"], &status["queue"]),
        (&json!("running"), &json!([]))
    );
}

#[test]
fn a_worker_gives_way_to_its_owner_and_ends_with_its_request() {
    let lab = Lab::quiet();
    let daemon = start(&lab, "");
    let api = Api::of(&lab);
    let worker = spare(&api, &daemon);
    let own_priority = getpriority_process(None).unwrap();
    assert_eq!(
        getpriority_process(Some(worker)).unwrap(),
        (own_priority + 5).min(19)
    );
    assert_eq!(
        fs::read_to_string(format!("/proc/{worker}/oom_score_adj"))
            .unwrap()
            .trim(),
        "1000"
    );
    // A terminal sends Ctrl-C to the owner's group.
    assert_eq!(getpgid(Some(worker)).unwrap(), worker);

    kill_process(worker, Signal::STOP).unwrap();
    let request = api.open(
        "POST /api/jobs",
        &api.bearer,
        &json!({ "plan": QUICK }).to_string(),
    );
    sleep(Duration::from_secs(1));
    let given_up = Instant::now();
    drop(request);
    eventually(|| (!is_worker(worker)).then_some(()));
    assert!(given_up.elapsed() < Duration::from_secs(10));
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM jobs"), 0);
}

#[test]
fn a_frozen_worker_is_ended_and_holds_up_no_campaign() {
    let lab = Lab::quiet();
    let daemon = start(&lab, "");
    let api = Api::of(&lab);
    kill_process(spare(&api, &daemon), Signal::STOP).unwrap();
    let mut request = api.open("GET /api/report?runs=1", "", "");
    sleep(Duration::from_secs(1));
    let job = submit(
        &lab,
        "step = [{ record = { for = '2 s' } }]\nanalysis = [{ kind = 'stats' }]",
    );
    assert_eq!(ended(&lab, job)["state"], "completed");
    assert_eq!(
        lab.query::<String>("SELECT result ->> 'status' FROM results"),
        "completed"
    );
    let mut reply = String::new();
    request.read_to_string(&mut reply).unwrap();
    assert!(
        reply.starts_with("HTTP/1.1 503") && reply.contains("stopped answering"),
        "{reply}"
    );
}

#[test]
fn a_rehearsal_leaves_no_worker_and_no_file_whoever_dies() {
    let lab = Lab::quiet();
    fs::create_dir(lab.path("scratch")).unwrap();
    let files = || fs::read_dir(lab.path("scratch")).unwrap().count();
    for (plan, state) in [(ENDLESS, "running"), (QUICK, "completed")] {
        let mut command = daemon::command(&lab, "");
        command.env("TMPDIR", lab.path("scratch"));
        let daemon = Running::start(command);
        until(&lab, |_| true);
        let api = Api::of(&lab);
        let rehearse = |plan: &str, state: &str| {
            assert_eq!(api.post("rehearsal", &json!({ "plan": plan })).0, 200);
            eventually(|| {
                Some(api.get("rehearsal"))
                    .filter(|own| own["status"] == state && own["done"] != 0.0)
            });
        };
        rehearse(ENDLESS, "running");
        assert_eq!(api.post("rehearsal/end", &json!({})).0, 200);
        let aborted =
            eventually(|| Some(api.get("rehearsal")).filter(|own| own["status"] == "aborted"));
        assert_eq!(aborted["reason"], "ended by the operator");

        rehearse(ENDLESS, "running");
        workers(&daemon)
            .into_iter()
            .for_each(|worker| kill_process(worker, Signal::KILL).unwrap_or(()));
        eventually(|| Some(api.get("rehearsal")).filter(|own| own["status"] == "failed"));
        assert_eq!(files(), 0);

        rehearse(plan, state);
        let orphans = workers(&daemon);
        assert_eq!((files(), orphans.is_empty()), (1, false));
        drop(daemon);
        eventually(|| {
            (files() == 0 && !orphans.iter().any(|worker| is_worker(*worker))).then_some(())
        });
    }
}

#[test]
fn a_result_is_the_same_from_a_worker_however_large_it_is() {
    let lab = Lab::new();
    let analyses = "analysis = [{ kind = 'slugs', min_height = '0.7 mbar' }, { kind = 'spectrum', segment = 524288 }]";
    lab.plan(&format!(
        "step = [{{ record = {{ for = '25 s' }} }}]\n{analyses}"
    ));
    let run = &lab.json("run plan.toml --sim --no-report")["runs"][0];
    assert!(lab.query::<i64>("SELECT max(length(result)) FROM results") > 5_000_000);
    assert_eq!(list(&run["results"]).len(), 2);
    assert_same_result(
        &run["results"][0],
        &lab.json("analyze slugs 1 --min-height 0.7mbar"),
    );
    assert_same_result(
        &run["results"][1],
        &lab.json("analyze spectrum 1 --segment 524288"),
    );
}

#[test]
fn a_plan_is_checked_against_the_rig_as_the_daemon_read_it() {
    let lab = Lab::quiet();
    lab.write("rigs/password.txt", "word");
    lab.append(
        RIG,
        "\n[[notify]]\nemail = 'a@example.org'\nserver = '127.0.0.1'\nuser = 'a'\npassword_file = 'password.txt'\n",
    );
    let _daemon = start(&lab, "");
    fs::remove_dir_all(lab.path("rigs")).unwrap();
    let (status, body) = Api::of(&lab).post("check", &json!({ "plan": QUICK }));
    assert_eq!(status, 200, "{body}");
}

#[test]
fn the_queue_and_the_texts_that_the_daemon_keeps_are_bounded() {
    let lab = Lab::quiet();
    let _daemon = start(&lab, "");
    let api = Api::of(&lab);
    lab.run("pause").exits(0);
    let long = "x".repeat(900_000);
    for (route, body) in [
        ("jobs", json!({ "plan": QUICK, "file": long })),
        (
            "jobs",
            json!({ "plan": format!("name = '{long}'\n{QUICK}") }),
        ),
        ("record", json!({ "name": long })),
        ("note", json!({ "text": long })),
    ] {
        let (status, reply) = api.post(route, &body);
        assert!(
            status == 400 && reply.contains("characters at most"),
            "{route}: {status} {reply:.200}"
        );
    }
    // 37 of these are within 32 MiB.
    let plan = json!({ "plan": format!("description = '{long}'\n{QUICK}") });
    let statuses: Vec<u16> = (0..38).map(|_| api.post("jobs", &plan).0).collect();
    assert_eq!(statuses, [vec![200; 37], vec![409]].concat());
}
