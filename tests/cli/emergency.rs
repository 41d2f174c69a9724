//! The emergency stop, the latch and `safe` depend on nothing else. Real rigs here are served on pseudo-terminals.
#![cfg(unix)]

use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use crate::api::Api;
use crate::daemon::{self, ENDLESS, start, submit, until};
use crate::lab::{Lab, RIG, Running, eventually, list, number};
use crate::served::{SERVED, serve};

/// Serves the example rig, and writes a file for it that does not say that it is virtual.
fn real_rig(lab: &Lab, name: &str) -> Running {
    lab.write(RIG, lab.read(RIG).replace("48 kHz", "8 kHz"));
    lab.write("rigs/original.toml", lab.read(RIG));
    for tap in 1..=5 {
        let file = format!("certificates/P{tap}.toml");
        lab.write(&file, lab.read(&file).replace("EXAMPLE-", "U5300-"));
    }
    let server = serve(lab, "rigs/original.toml");
    let text = lab
        .read(SERVED)
        .replace("served_seed", "# served_seed")
        .replace("\"glycerol loop\"", &format!("'{name}'"));
    lab.write(&format!("{name}.toml"), text).write(
        &format!("{name}-plan.toml"),
        format!("rig = '{name}.toml'\n{ENDLESS}"),
    );
    std::fs::remove_file(lab.path(SERVED)).unwrap();
    server
}

fn pumping(lab: &Lab, name: &str, database: &str) -> Running {
    let running =
        Running::start(lab.command(&format!("run {name}-plan.toml --no-report --db {database}")));
    let flow = || {
        let connection = rusqlite::Connection::open_with_flags(
            lab.path(database),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
        );
        connection?.query_row(
            "SELECT max(value) FROM samples WHERE channel = 'liquid_flow'",
            [],
            |row| row.get::<_, f64>(0),
        )
    };
    eventually(|| flow().ok().filter(|flow| *flow > 1.0));
    running
}

fn flow_now(lab: &Lab, rig: &str) -> f64 {
    let probe = lab
        .run(&format!("probe --rig {rig} --count 1 --json"))
        .json();
    number(
        &list(&probe["readings"])
            .iter()
            .find(|reading| reading["channel"] == "liquid_flow")
            .unwrap()["value"],
    )
}

#[test]
fn stop_reaches_a_run_with_no_database_named_and_the_latch_follows_the_rig() {
    let lab = Lab::new();
    let _server = real_rig(&lab, "north");
    let _simulation = start(&lab, "");
    let run = pumping(&lab, "north", "elsewhere.db");
    lab.run("stop --db flowloop.db")
        .exits(0)
        .says("NO REAL RIG WAS REACHED")
        .says("Not stopped: the rig \"north\"");
    lab.run("stop")
        .exits(0)
        .says("Stopped the rig \"north\", under `flowloop run`");
    run.finish()
        .exits(1)
        .says("emergency stop")
        .says("The rig is safe");

    // Another file, another database, and another spelling of each host.
    lab.write(
        "copy.toml",
        lab.read("north.toml").replace("127.0.0.1", "localhost"),
    );
    lab.write(
        "copy-plan.toml",
        "rig = 'copy.toml'\nstep = [{ wait = '1 s' }]",
    );
    lab.run("run copy-plan.toml --db new.db")
        .exits(1)
        .says("flowloop reset --rig");
    lab.run("reset --rig copy.toml")
        .exits(0)
        .says("1 latched trip");
    lab.run("run copy-plan.toml --db new.db").exits(0);
}

#[test]
fn of_two_rigs_stop_takes_the_one_that_is_named() {
    let lab = Lab::new();
    let _servers = [real_rig(&lab, "north"), real_rig(&lab, "south")];
    let north = pumping(&lab, "north", "north.db");
    let south = pumping(&lab, "south", "south.db");
    lab.run("stop --rig north.toml")
        .exits(0)
        .says("Not stopped: the rig \"south\"");
    north.finish().exits(1).says("The rig is safe");
    let reached = lab.json("stop --all")["reached"].clone();
    assert!(
        list(&reached).len() == 1 && reached[0]["rig"] == "south" && reached[0]["stopped"] == true
    );
    south.finish().exits(1).says("The rig is safe");
    lab.run("stop").exits(1).says("NOTHING WAS STOPPED");
}

#[cfg(target_os = "linux")]
#[test]
fn after_a_power_cut_safe_needs_only_the_devices_and_the_outputs() {
    let lab = Lab::new();
    let _server = real_rig(&lab, "north");
    crate::guard::cut_the_power(pumping(&lab, "north", "flowloop.db"));
    assert!(flow_now(&lab, "north.toml") > 1.0);
    lab.write(
        "spoilt.toml",
        lab.read("north.toml")
            .replace("P1.toml", "lost.toml")
            .replace("320 kPa", "320 kg"),
    );
    lab.run("safe --rig spoilt.toml")
        .exits(0)
        .says("The rig is safe");
    assert!(flow_now(&lab, "north.toml") < 0.1);
}

#[test]
fn a_stop_and_a_pause_outlast_a_database_that_takes_nothing() {
    let lab = Lab::new();
    let daemon = start(&lab, "--speed 20");
    let full = |table| {
        format!(
            "CREATE TRIGGER {table}_full BEFORE INSERT ON {table} BEGIN SELECT raise(FAIL, 'full'); END;"
        )
    };
    rusqlite::Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch(&["trips", "journal"].map(full).concat())
        .unwrap();
    lab.run("pause").exits(0);
    lab.run("stop").exits(0);
    drop(daemon);
    let _daemon = start(&lab, "--speed 20");
    assert_eq!(lab.json("status")["state"], "tripped");
    assert_eq!(lab.json("reset")["state"], "paused");
}

#[test]
fn the_api_stops_among_idle_connections_and_with_a_token_from_before_a_restart() {
    let lab = Lab::new();
    let first = start(&lab, "");
    let old = Api::of(&lab).bearer;
    drop(first);
    let _daemon = Running::start(lab.shell(&format!(
        "ulimit -n 128; exec \"$0\" daemon --rig {RIG} --sim --speed 20 --listen 127.0.0.1:0"
    )));
    until(&lab, |_| true);
    submit(&lab, ENDLESS);
    let api = Api::of(&lab);
    let _idle: Vec<TcpStream> = (0..300)
        .map(|_| TcpStream::connect(&api.host).unwrap())
        .collect();
    assert_eq!(api.ask("POST /api/stop", &old, "").0, 200);
    assert_eq!(api.ask("POST /api/reset", &old, "").0, 401);
    assert_eq!(lab.json("status")["trip"], "emergency stop");
}

#[test]
fn systemd_hears_that_the_daemon_is_ready_and_then_that_it_is_alive() {
    let lab = Lab::new();
    let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
    systemd
        .set_read_timeout(Some(Duration::from_secs(120)))
        .unwrap();
    let mut command = daemon::command(&lab, "");
    command
        .env("NOTIFY_SOCKET", lab.path("notify"))
        .env("WATCHDOG_USEC", "2000000");
    let _daemon = Running::start(command);
    for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(String::from_utf8_lossy(&message[..length]).trim(), expected);
    }
}
