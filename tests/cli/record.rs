//! The record is never wrong in silence.
#![cfg(unix)]

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::daemon::{ENDLESS, QUICK, ended, start, submit};
use crate::interlocks::with_fault;
use crate::lab::{Lab, Printed, RIG, Running, eventually};

#[test]
fn a_database_that_is_deleted_or_replaced_ends_the_campaign_and_is_rescued() {
    for is_replaced in [false, true] {
        let lab = Lab::new();
        lab.plan(QUICK)
            .run("run plan.toml --sim --db other.db")
            .exits(0);
        let running = Running::start(lab.plan(ENDLESS).command("run plan.toml --sim --speed 10"));
        lab.wait_until("SELECT count(*) > 100 FROM samples");
        match is_replaced {
            true => fs::rename(lab.path("other.db"), lab.path("flowloop.db")).unwrap(),
            false => fs::remove_file(lab.path("flowloop.db")).unwrap(),
        }
        running
            .finish()
            .exits(1)
            .says("deleted, moved or replaced")
            .says("flowloop-rescued-1.db")
            .says("The rig is safe");
        lab.run("verify --db flowloop-rescued-1.db")
            .exits(0)
            .says("1 run");
        assert!(!is_replaced || lab.json("runs")["runs"][0]["status"] == "completed");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_computer_that_slept_fails_the_run() {
    // The boot clock gains an hour on the monotonic one, as it does in a sleep.
    const SLEEP: &str = "#include <sys/syscall.h>\n#include <time.h>\n#include <unistd.h>
        int clock_gettime(clockid_t clock, struct timespec *time) {
            int outcome = syscall(SYS_clock_gettime, clock, time);
            if (clock == CLOCK_BOOTTIME && !access(\"slept\", F_OK)) time->tv_sec += 3600;
            return outcome;
        }";
    let lab = Lab::quiet();
    let _server = crate::served::serve(&lab, RIG);
    assert!(
        lab.write("sleep.c", SLEEP)
            .shell("cc -shared -fPIC -o sleep.so sleep.c")
            .status()
            .unwrap()
            .success()
    );
    let mut command = lab
        .plan(ENDLESS)
        .command("run plan.toml --rig sim-rig.toml");
    command.env("LD_PRELOAD", lab.path("sleep.so"));
    let running = Running::start(command);
    lab.wait_until("SELECT count(*) FROM samples");
    lab.write("slept", "");
    running
        .finish()
        .exits(1)
        .says("the computer slept for 3600 s")
        .says("The rig is safe");
}

#[test]
fn a_plan_that_is_larger_than_the_free_space_is_warned_of() {
    let lab = Lab::new();
    assert!(
        !lab.plan(QUICK)
            .run("check plan.toml")
            .exits(0)
            .err
            .contains("free")
    );
    // Some hundred terabytes.
    lab.plan("schedule = { repeats = 100000 }\nstep = [{ record = { for = '5 h' } }]");
    lab.run("check plan.toml")
        .exits(0)
        .says("MB free; make room");
    let _daemon = start(&lab, "");
    lab.run("pause").exits(0);
    lab.run("submit plan.toml")
        .exits(0)
        .says("MB free; make room");
}

#[test]
fn a_continued_campaign_keeps_its_failures_does_its_teardown_and_names_a_changed_certificate() {
    let lab = with_fault("channel = 'liquid_flow', value = '-1 kg/s', at = '5 s', for = '7 s'");
    lab.plan(
        "schedule = { repeats = 2, on_failure = 'skip' }\nstep = [{ record = { for = '20 s' } }]
        teardown = [{ wait = '10 min' }, { set = { leak_valve = '5 %' } }]",
    );
    let running = Running::start(lab.command("run plan.toml --sim --speed 30"));
    lab.wait_until("SELECT count(*) FROM runs WHERE status = 'completed'");
    drop(running);
    lab.write(RIG, lab.read(RIG).replace("fault = ", "# fault = "))
        .append("certificates/P2.toml", "# Checked again.\n");
    let printed = lab.run("run plan.toml --sim --continue").exits(1);
    printed
        .says("1 of 2 points failed")
        .says("have changed since")
        .says("P2.toml");
    assert_eq!(
        lab.query::<f64>("SELECT max(value) FROM commands WHERE output = 'leak_valve'"),
        0.05
    );
}

#[test]
fn a_backup_over_the_remains_of_a_crash_is_whole() {
    let lab = Lab::new();
    lab.plan(QUICK).run("run plan.toml --sim").exits(0);
    lab.run("backup good.db").exits(0);
    let running = Running::start(lab.plan(ENDLESS).command("run plan.toml --sim --speed 20"));
    lab.wait_until("SELECT count(*) > 2000 FROM samples WHERE run_id = 2");
    lab.run("backup flowloop.db --force --db good.db")
        .exits(2)
        .says("is recording");
    drop(running);
    assert!(lab.path("flowloop.db-wal").exists());
    lab.run("backup flowloop.db --force --db good.db").exits(0);
    lab.run("verify").exits(0).says("1 run");
}

#[test]
fn a_reader_that_makes_the_wal_grow_is_warned_of_and_the_room_is_given_back() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 10");
    submit(&lab, "step = [{ record = { for = '1 h' } }]");
    lab.wait_until("SELECT count(*) FROM samples");
    let reader = rusqlite::Connection::open(lab.path("flowloop.db")).unwrap();
    reader.execute_batch("BEGIN").unwrap();
    reader
        .query_row("SELECT count(*) FROM runs", [], |_| Ok(()))
        .unwrap();
    eventually(|| {
        lab.run("journal")
            .out
            .contains("a reader keeps a transaction open")
            .then_some(())
    });
    lab.run("abort").exits(0);
    ended(&lab, 1);
    reader.execute_batch("COMMIT").unwrap();
    eventually(|| {
        (fs::metadata(lab.path("flowloop.db-wal")).unwrap().len() < 1_000_000).then_some(())
    });
}

#[test]
fn a_database_in_a_read_only_folder_is_read() {
    let lab = Lab::new();
    fs::create_dir(lab.path("archive")).unwrap();
    lab.plan("step = [{ record = { for = '2 s' } }]")
        .run("run plan.toml --sim --no-report --db archive/old.db")
        .exits(0);
    let allow = |name: &str, mode| {
        fs::set_permissions(lab.path(name), fs::Permissions::from_mode(mode)).unwrap()
    };
    [("", 0o755), ("archive/old.db", 0o444), ("archive", 0o555)]
        .into_iter()
        .for_each(|(name, mode)| allow(name, mode));
    // Permissions do not bind root, so it reads as another user, who may not be able to reach the build folder.
    let is_root = fs::metadata(lab.path("")).unwrap().uid() == 0;
    assert!(!is_root || lab.shell("cp \"$0\" flowloop").status().unwrap().success());
    for reading in ["runs", "show 1", "verify", "analyze stats 1", "journal"] {
        let mut command = if is_root {
            Command::new(lab.path("flowloop"))
        } else {
            lab.command("")
        };
        if is_root {
            command.uid(65_534).gid(65_534).current_dir(lab.path(""));
        }
        Printed::from(
            command
                .args(reading.split(' '))
                .args(["--db", "archive/old.db"])
                .output()
                .unwrap(),
        )
        .exits(0);
    }
    allow("archive", 0o755);
}
