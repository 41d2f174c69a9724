//! No event at a terminal freezes a run, or answers a prompt before it is shown.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::io::Write;

use crate::lab::{Lab, RIG, Running};
use crate::served::{SERVED, serve};

/// The rig, and a plan whose prompt nobody is to answer.
fn prompting(lab: &Lab) -> Running {
    lab.edit(RIG, "48 kHz", "8 kHz");
    let steps = "step = [{ wait = '2 s' }, { prompt = { text = 'Stand clear.', timeout = '2 s' } }, { set = { compressor = 'on' } }]";
    lab.write("plan.toml", format!("rig = '{SERVED}'\n{steps}"));
    serve(lab, RIG)
}

#[test]
fn an_enter_that_comes_before_a_prompt_does_not_answer_it() {
    let lab = Lab::new();
    let _server = prompting(&lab);
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut keyboard = File::from(terminal.master);
    let mut command = lab.command("run plan.toml");
    command.stdin(terminal.slave);
    keyboard.write_all(b"\n").unwrap();
    Running::start(command)
        .finish()
        .exits(1)
        .says("Stand clear.")
        .says("The rig is safe");
    assert_eq!(lab.query::<f64>("SELECT max(value) FROM commands"), 0.0);
}

#[test]
fn the_signals_that_suspend_a_background_job_do_not_suspend_a_run() {
    let lab = Lab::new();
    let mut command = lab
        .plan("step = [{ wait = '4 s' }]")
        .command("run plan.toml --sim --speed 2");
    // A process group with no parent in its session would ignore them anyway.
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let running = Running::start(command);
    lab.wait_until("SELECT count(*) FROM runs");
    ["TTIN", "TTOU"]
        .into_iter()
        .for_each(|signal| running.signal(signal));
    lab.wait_until("SELECT status = 'completed' FROM campaigns");
    running.finish().exits(0);
}
