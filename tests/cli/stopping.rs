//! Every way out of a campaign.
#![cfg(unix)]

use crate::lab::{Lab, RIG, Running};

const BUSY: &str = "step = [
    { set = { liquid_flow = '4 kg/s', compressor = 'on', gas_flow = '0.01 kg/s', leak_valve = '60 %' } },
    { record = { for = '1 h' } },
]";

fn under_way(lab: &Lab) -> Running {
    let running = Running::start(
        lab.plan(BUSY)
            .command("run plan.toml --sim --speed 20 --json"),
    );
    lab.wait_until("SELECT max(t) > 10 FROM samples");
    running
}

#[test]
fn a_signal_aborts_the_run_keeps_its_samples_and_ends_safe() {
    for signal in ["INT", "TERM", "HUP", "TSTP"] {
        let lab = Lab::new();
        let running = under_way(&lab);
        running.signal(signal);
        let printed = running.finish().exits(1).says("The rig is safe").json();
        assert_eq!(printed["runs"][0]["status"], "aborted");
        assert!(lab.query::<bool>("SELECT ended_safe FROM campaigns"));
        // The instruments themselves show it: the last readings are of a loop at rest.
        let last = |channel: &str| {
            lab.query::<f64>(&format!(
                "SELECT value FROM samples WHERE channel = '{channel}' ORDER BY t DESC"
            ))
        };
        assert!(
            last("leak_opening") < 0.04 && last("liquid_flow") < 0.02 && last("gas_flow") < 1e-4,
            "{signal}"
        );
    }
}

#[test]
fn a_killed_run_keeps_its_samples_and_is_marked_at_the_next_start() {
    let lab = Lab::new();
    let running = under_way(&lab);
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("another flowloop is recording");
    drop(running);
    lab.plan("step = [{ wait = '1 s' }]")
        .run("run plan.toml --sim")
        .exits(0);
    assert_eq!(lab.json("runs")["runs"][0]["status"], "interrupted");
    assert!(
        lab.json("analyze stats 1 --channel P1")["channels"]["P1"]["n"]
            .as_u64()
            .unwrap()
            >= 250
    );
}

#[test]
fn a_database_that_stops_taking_samples_ends_the_campaign_safe() {
    let lab = Lab::new();
    let running = under_way(&lab);
    let other = rusqlite::Connection::open(lab.path("flowloop.db")).unwrap();
    other
        .execute_batch("CREATE TRIGGER full BEFORE INSERT ON readings BEGIN SELECT raise(FAIL, 'disk is full'); END")
        .unwrap();
    running
        .finish()
        .exits(1)
        .says("the samples cannot be stored")
        .says("disk is full")
        .says("The rig is safe");
}

#[test]
fn a_missing_port_is_named() {
    let lab = Lab::new();
    lab.write(
        RIG,
        lab.read(RIG)
            .replace("/dev/ttyUSB", &lab.path("adapter").display().to_string()),
    );
    lab.edit(RIG, "device = \"sound_card\"\ninput = \"ch1\"", "");
    lab.plan(BUSY)
        .run("run plan.toml")
        .exits(1)
        .says("there is no port")
        .says("adapter1")
        .says("pump is not confirmed safe");
    lab.run(&format!("safe --rig {RIG}"))
        .exits(1)
        .says("adapter2");
}
