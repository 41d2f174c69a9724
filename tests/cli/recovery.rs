//! Kills, bad disks and clocks that jump.
#![cfg(unix)]

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::daemon::{self, ENDLESS, QUICK, at_step, ended, start, submit, until};
use crate::lab::{Lab, Printed, RIG, Running, assert_near, list};

const SWEEP: &str = "sweep = { flow = ['1 kg/s', '2 kg/s', '3 kg/s', '4 kg/s'] }
step = [{ set = { liquid_flow = '$flow' } }, { record = { for = '10 s' } }]
analysis = [{ kind = 'stats' }]";

fn completed(lab: &Lab) -> String {
    lab.query("SELECT group_concat(point || ':' || label) FROM runs WHERE status = 'completed'")
}

#[test]
fn fifty_kills_lose_nothing_committed_and_every_point_completes_once_in_order() {
    let lab = Lab::new();
    let unbroken = Lab::new();
    for lab in [&lab, &unbroken] {
        lab.edit(RIG, "48 kHz", "8 kHz");
        lab.plan(&format!(
            "schedule = {{ repeats = 15, order = 'shuffled', seed = 3 }}\n{SWEEP}"
        ));
    }
    unbroken.run("run plan.toml --sim").exits(0);
    let count = || {
        lab.try_query::<i64>(
            "SELECT (SELECT count(*) FROM readings) + (SELECT count(*) FROM chunks)",
        )
        .unwrap_or(0)
    };
    let mut seed = 20_261_220_u64;
    for _ in 0..50 {
        seed = seed
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        let running = Running::start(lab.command("run plan.toml --sim --speed 30 --continue"));
        sleep(Duration::from_millis((seed >> 33) % 900));
        let committed = count();
        drop(running);
        assert!(count() >= committed);
        if committed > 0 {
            lab.run("verify").exits(0);
        }
    }
    lab.run("run plan.toml --sim --continue").exits(0);
    assert_eq!(completed(&lab), completed(&unbroken));
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM results"), 60);
    assert_eq!(
        lab.query::<i64>(
            "SELECT count(*) FROM runs WHERE status NOT IN ('completed', 'interrupted')"
        ),
        0
    );
    lab.run("verify").exits(0);
    lab.edit("plan.toml", "10 s", "11 s");
    lab.run("run plan.toml --sim --continue")
        .exits(2)
        .says("has changed");
}

#[test]
fn a_job_that_was_aborted_just_before_a_shutdown_stays_aborted() {
    let lab = Lab::new();
    let daemon = start(&lab, "--speed 2");
    submit(
        &lab,
        &format!("schedule = {{ unattended_restart = true }}\n{ENDLESS}"),
    );
    lab.wait_until("SELECT count(*) FROM samples WHERE channel = 'liquid_flow' AND value > 1");
    lab.run("abort").exits(0);
    daemon.signal("TERM");
    daemon.finish().exits(0);
    let _daemon = start(&lab, "");
    assert_eq!(
        list(&until(&lab, |status| status["state"] == "idle")["ended"])[0]["state"],
        "aborted"
    );
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM runs"), 1);
}

#[test]
fn after_a_kill_the_daemon_goes_on_only_if_the_plan_allows() {
    for unattended in [true, false] {
        let lab = Lab::new();
        let daemon = start(&lab, "--speed 5");
        submit(
            &lab,
            &format!("schedule = {{ unattended_restart = {unattended} }}\n{SWEEP}"),
        );
        lab.wait_until("SELECT count(*) > 0 FROM samples WHERE run_id = 2");
        drop(daemon);
        lab.run("stop").exits(1).says("NOTHING WAS STOPPED");
        let _daemon = start(&lab, "");
        if !unattended {
            assert_eq!(ended(&lab, 1)["state"], "interrupted");
            lab.run("continue 1").exits(0);
            lab.run("status")
                .exits(0)
                .says("does not allow an unattended restart");
            lab.run("reset").exits(0);
        }
        until(&lab, |status| status["ended"][0]["state"] == "completed");
        assert_eq!(
            lab.query::<String>("SELECT group_concat(point) FROM runs WHERE status = 'completed'"),
            "1,2,3,4"
        );
        assert_eq!(
            lab.query::<i64>("SELECT count(*) FROM runs WHERE status = 'interrupted'"),
            1
        );
    }
}

#[test]
fn a_backup_is_whole_while_recording_and_verify_finds_any_edit() {
    let lab = Lab::new();
    let _running = Running::start(
        lab.plan("step = [{ record = { for = '1 h' } }]")
            .command("run plan.toml --sim --speed 10"),
    );
    lab.wait_until("SELECT count(*) > 1 FROM chunks");
    for edit in [
        "UPDATE readings SET value = value + 1e-9 WHERE (channel_id, t) = (SELECT channel_id, t FROM readings)",
        "DELETE FROM chunks WHERE rowid = 1",
        "UPDATE chunks SET t = t + 1 WHERE rowid = 1",
    ] {
        lab.run("backup copy.db --force").exits(0);
        lab.run("verify --db copy.db").exits(0).says("1 run");
        rusqlite::Connection::open(lab.path("copy.db"))
            .unwrap()
            .execute_batch(edit)
            .unwrap();
        lab.run("verify --db copy.db")
            .exits(1)
            .says("run 1: its samples are not those that were recorded");
    }
    lab.run("backup copy.db").exits(2).says("copy.db");
    lab.run("backup flowloop.db --force").exits(2);
}

#[test]
fn a_full_disk_ends_the_campaign_safe_and_keeps_what_was_stored() {
    let lab = Lab::new();
    lab.plan("step = [{ set = { liquid_flow = '3 kg/s' } }, { record = { for = '1 h' } }]");
    Printed::from(
        lab.shell("ulimit -f 8000; exec \"$0\" run plan.toml --sim --speed 20")
            .output()
            .unwrap(),
    )
    .exits(1)
    .says("the samples cannot be stored")
    .says("flowloop.db")
    .says("The rig is safe");
    lab.run("verify").exits(0);
    assert!(lab.query::<i64>("SELECT count(*) FROM samples") > 100);
}

/// While the writer is stuck, an interlock and an emergency stop still act, and a long wait ends the campaign.
fn survives_a_stuck_writer<T>(
    prepare: impl Fn(&Lab, &mut Command),
    stick: impl Fn(&Lab) -> T,
    free: impl Fn(&Lab, T),
) {
    for (fault, reason) in [
        (", value = '330 kPa'", "high_pressure"),
        (", value = '100 kPa'", "the samples cannot be stored"),
    ] {
        let lab = Lab::new();
        lab.append(
            RIG,
            &format!("fault = [{{ channel = 'P1', at = '30 s', for = '1 s'{fault} }}]\n"),
        );
        let mut command = daemon::command(&lab, "--speed 5");
        prepare(&lab, &mut command);
        let _daemon = Running::start(command);
        until(&lab, |_| true);
        submit(&lab, ENDLESS);
        lab.wait_until("SELECT count(*) > 0 FROM samples");
        let stuck = stick(&lab);
        until(&lab, |status| {
            status["state"] == "stopping" || status["state"] == "tripped"
        });
        assert_eq!(
            lab.json("stop")["trip"]
                .as_str()
                .map(|trip| trip.contains("high_pressure")),
            Some(reason == "high_pressure")
        );
        free(&lab, stuck);
        assert!(ended(&lab, 1)["reason"].as_str().unwrap().contains(reason));
        assert!(lab.query::<bool>("SELECT ended_safe FROM campaigns"));
        lab.samples("P2", 0.0..1e6)
            .0
            .windows(2)
            .for_each(|pair| assert_near(pair[1].0 - pair[0].0, 0.04, 0.005));
    }
}

#[test]
fn another_program_holding_the_database_delays_no_interlock() {
    let hold = |lab: &Lab| {
        let other = rusqlite::Connection::open(lab.path("flowloop.db")).unwrap();
        other.execute_batch("BEGIN IMMEDIATE").unwrap();
        other
    };
    survives_a_stuck_writer(|_, _| (), hold, |_, other| drop(other));
}

#[cfg(target_os = "linux")]
#[test]
fn a_stalled_disk_delays_no_interlock() {
    // Syncing hangs for as long as a file called `stall` exists.
    const SHIM: &str = "#include <unistd.h>
        int fsync(int file) { while (access(\"stall\", F_OK) == 0) usleep(10000); return 0; }
        int fdatasync(int file) { return fsync(file); }";
    let prepare = |lab: &Lab, daemon: &mut Command| {
        lab.write("shim.c", SHIM);
        assert!(
            Command::new("cc")
                .args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"])
                .current_dir(lab.path(""))
                .status()
                .unwrap()
                .success()
        );
        daemon.env("LD_PRELOAD", lab.path("shim.so"));
    };
    survives_a_stuck_writer(
        prepare,
        |lab| _ = lab.write("stall", ""),
        |lab, ()| std::fs::remove_file(lab.path("stall")).unwrap(),
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn a_wall_clock_that_steps_back_changes_no_duration_and_no_order() {
    let lab = Lab::new();
    let faked = || {
        let mut command = daemon::command(&lab, "--speed 5");
        command
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3");
        command
            .env("FAKETIME_TIMESTAMP_FILE", lab.path("clock"))
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        Running::start(command)
    };
    // Summer time ends at 01:00 UTC on that day, four seconds from now.
    let offset = "2027-10-31T00:59:56Z"
        .parse::<chrono::DateTime<chrono::Utc>>()
        .unwrap()
        .timestamp()
        - chrono::Utc::now().timestamp();
    let set_back = |hours: i64| {
        std::fs::rename(
            lab.write("next", format!("{:+}", offset - 3600 * hours))
                .path("next"),
            lab.path("clock"),
        )
        .unwrap()
    };
    set_back(0);
    let daemon = faked();
    until(&lab, |_| true);
    submit(
        &lab,
        &format!("schedule = {{ unattended_restart = true }}\n{SWEEP}"),
    );
    lab.wait_until("SELECT count(*) > 0 FROM samples WHERE run_id = 2");
    set_back(1);
    lab.wait_until("SELECT count(*) > 0 FROM samples WHERE run_id = 3");
    drop(daemon);
    set_back(2);
    let _daemon = faked();
    assert_eq!(ended(&lab, 1)["state"], "completed");
    assert!(lab.query::<bool>("SELECT (SELECT started_utc FROM runs ORDER BY id DESC) < started_utc AND started_utc LIKE '2027-10-31%' FROM runs WHERE id = 1"));
    assert_eq!(
        lab.query::<String>("SELECT group_concat(point) FROM runs WHERE status = 'completed'"),
        "1,2,3,4"
    );
    for run in [1, 2] {
        let inside = format!(
            "SELECT count(*) FROM samples JOIN windows USING (run_id) WHERE run_id = {run} AND channel = 'P1' AND t BETWEEN t_start AND t_end"
        );
        assert_near(lab.query(&inside), 250.0, 1.0);
    }
}

#[test]
fn a_local_time_that_daylight_saving_doubles_or_skips_is_not_guessed() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 50");
    let at = |time: &str| {
        Printed::from(
            lab.plan(QUICK)
                .command("submit plan.toml --at")
                .arg(time)
                .env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
                .output()
                .unwrap(),
        )
    };
    at("2099-10-25 02:30")
        .exits(2)
        .says("comes twice")
        .says("2099-10-25 02:30+02:00");
    at("2099-03-29 02:30")
        .exits(2)
        .says("there is no 2099-03-29 02:30");
    for time in [
        "2099-10-25 01:30",
        "2099-10-25 02:30+01:00",
        "2099-10-25 03:30",
    ] {
        at(time).exits(0);
    }
    assert_eq!(
        lab.query::<String>("SELECT group_concat(substr(start_utc, 12, 5)) FROM jobs"),
        "23:30,01:30,02:30"
    );
    submit(&lab, ENDLESS);
    at_step(&lab, "wait 32400");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "slow unless built with --release"]
fn twelve_hours_with_bus_faults_finish_with_flat_memory_and_every_gap_accounted_for() {
    let lab = Lab::quiet();
    for (device, kind, every) in [
        ("pressure_inputs", "checksum", 611),
        ("pressure_inputs", "silent", 1733),
        ("liquid_meter", "late", 977),
        ("gas_meter", "noise", 419),
        ("needle_valve", "short", 1279),
        ("pump_drive", "exception", 1511),
    ] {
        lab.append(RIG, &format!("[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\nat = '{every} s'\nfor = '1 s'\nevery = '{every} s'\n"));
    }
    let _daemon = start(&lab, "");
    let process = serde_json::from_str::<serde_json::Value>(&lab.read("flowloop.db.daemon"))
        .unwrap()["process"]
        .clone();
    lab.run("submit plans/overnight.toml").exits(0);
    let peak_mb = |runs: u32| {
        lab.wait_until(&format!(
            "SELECT count(*) >= {runs} FROM runs WHERE status = 'completed'"
        ));
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
        status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / 1e3
    };
    let peaks: Vec<f64> = (1..=24).map(peak_mb).collect();
    assert_eq!(ended(&lab, 1)["state"], "completed");
    let hours: f64 = lab.query("SELECT sum(duration) / 3600 FROM runs");
    let gaps: i64 = lab.query("SELECT count(*) FROM gaps");
    println!("{hours:.2} h, {gaps} gaps; peak MB after each run: {peaks:.0?}");
    assert!(hours >= 12.0 && gaps > 100 && peaks[23] < 1.25 * peaks[7] + 10.0);
    let unaccounted = "SELECT count(*) FROM (SELECT channel_id, t, lag(t) OVER (PARTITION BY channel_id ORDER BY t) AS last FROM readings) AS step
        JOIN channels ON channels.id = step.channel_id
        WHERE t - last > 1.9 / rate AND NOT EXISTS (SELECT 1 FROM gaps WHERE gaps.channel_id = step.channel_id AND t_start < t AND t_end > last)";
    assert_eq!(lab.query::<i64>(unaccounted), 0);
    lab.run("verify").exits(0);
}
