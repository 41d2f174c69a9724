//! The daemon, the claim, the stop and the latch, with nothing that only Unix has.

use crate::daemon::until;
use crate::lab::{Lab, RIG, Running, eventually, list};

#[test]
fn the_demo_runs_its_plan_and_a_stop_outlasts_its_end() {
    let lab = Lab::quiet();
    let demo = Running::start(lab.command("demo . --speed 20"));
    until(&lab, |status| {
        status["state"] == "running" && status["simulated"] == true
    });
    lab.run("page").exits(0).says("/#token=");
    lab.run("demo .").exits(1).says("in use");
    lab.run("stop").exits(0).says("Only a simulation");
    until(&lab, |status| status["state"] == "tripped");
    drop(demo);

    let _again = Running::start(lab.command("demo . --speed 500"));
    until(&lab, |status| status["state"] == "tripped");
    lab.run("reset").exits(0);
    lab.wait_until("SELECT count(*) FROM runs WHERE status = 'completed'");
}

#[test]
fn a_rig_that_is_served_with_no_pseudo_terminal_is_probed_run_and_stopped() {
    let lab = Lab::new();
    let patient = lab
        .read(RIG)
        .replace("\nport = ", "\ntimeout = '2 s'\ngive_up = '1 min'\nport = ");
    lab.write(
        RIG,
        patient
            .replace("48 kHz", "8 kHz")
            .replace("watchdog = \"3 s\"", "watchdog = '30 s'"),
    );
    let _served = Running::start(lab.command(&format!("sim --tcp --rig {RIG}")));
    eventually(|| lab.path("sim-rig.toml").exists().then_some(()));
    assert!(!lab.read("sim-rig.toml").contains("\nport = "));
    let readings = lab.json("probe --rig sim-rig.toml");
    assert!(
        list(&readings["readings"])
            .iter()
            .all(|reading| reading["quality"] == "good"),
        "{readings}"
    );

    lab.plan("step = [{ set = { liquid_flow = '3 kg/s' } }, { wait = '1 h' }]");
    let run = Running::start(lab.command("run plan.toml --rig sim-rig.toml"));
    lab.wait_until("SELECT count(*) FROM samples WHERE channel = 'liquid_flow' AND value > 1");
    lab.run("run plan.toml --rig sim-rig.toml --db other.db")
        .exits(1)
        .says("in use");
    lab.run("stop --rig sim-rig.toml").exits(0).says("Stopped");
    run.finish().exits(1).says("The rig is safe");
    assert_eq!(
        lab.query::<f64>(
            "SELECT value FROM commands WHERE output = 'pump' ORDER BY rowid DESC LIMIT 1"
        ),
        0.0
    );
    lab.run("run plan.toml --rig sim-rig.toml")
        .exits(1)
        .says("reset");
}
