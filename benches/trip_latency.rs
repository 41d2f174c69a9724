//! Times an interlock in real time: from a pressure passing its limit to the safe command arriving
//! at the instrument. `flowloop run` drives a virtual rig on pseudo-terminals, first alone and then
//! with analysis and an export running on its database. It also times the guard, from `kill -9` to the safe command.

use std::cell::RefCell;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use daq::Clock;
use rig::{FaultKind, Rig};
use simulator::VirtualRig;
use tokio::time::sleep;

const TRIPS: u32 = 20;
const PLAN: &str = "rig = 'served.toml'
schedule = { repeats = 1000, on_failure = 'skip' }
step = [{ set = { liquid_flow = '2 kg/s', compressor = 'on', gas_flow = '0.005 kg/s' } }, { record = { for = '2 s' } }]
analysis = [{ kind = 'stats' }]";

fn flowloop(lab: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flowloop"));
    command
        .args(arguments.split(' '))
        .current_dir(lab)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    command.env("FLOWLOOP_STATE_DIR", lab.join("state"));
    command
}

async fn until(condition: impl Fn() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(
            started.elapsed() < Duration::from_secs(60),
            "the rig did not follow"
        );
        sleep(Duration::from_millis(1)).await;
    }
}

/// Times the first safe command, which turns the air off, and the pump's, from whatever `cause` does.
async fn measure(
    label: &str,
    rig: &Rig,
    twin: &VirtualRig,
    mut cause: impl FnMut(),
    mut afterwards: impl FnMut(),
) {
    let is_on = |name: &str| {
        twin.true_commands()[rig.outputs.find(|output| output.name == name).unwrap()] > 1e-3
    };
    let mut first = Vec::new();
    let mut pump = Vec::new();
    for trip in 0..TRIPS {
        until(|| is_on("air_valve") && is_on("pump")).await;
        // So that trips fall all through the poll period.
        sleep(Duration::from_millis(500 + 53 * u64::from(trip))).await;
        let since = Instant::now();
        cause();
        until(|| !is_on("air_valve")).await;
        first.push(since.elapsed());
        until(|| !is_on("pump")).await;
        pump.push(since.elapsed());
        afterwards();
    }
    for (what, mut times) in [("first safe command", first), ("pump's safe command", pump)] {
        times.sort();
        println!(
            "{label}, {what}: median {:.0?}, worst {:.0?} of {TRIPS}",
            times[times.len() / 2],
            times[times.len() - 1]
        );
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let folder = tempfile::tempdir().unwrap();
    let lab = folder.path();
    for arguments in ["init .", "run plans/demo.toml --sim"] {
        assert!(flowloop(lab, arguments).status().unwrap().success());
    }
    let path = lab.join("rigs/glycerol-loop.toml");
    fs::write(
        &path,
        fs::read_to_string(&path).unwrap().replacen(
            "action = \"shutdown\"",
            "action = \"fail\"",
            1,
        ),
    )
    .unwrap();
    let rig = Arc::new(Rig::load(&path).unwrap());
    let twin = VirtualRig::new(rig.clone(), 0, Clock::start());
    fs::write(
        lab.join("served.toml"),
        twin.clone().serve(0).await.unwrap().rig,
    )
    .unwrap();
    fs::write(lab.join("plan.toml"), PLAN).unwrap();
    let start = || flowloop(lab, "run plan.toml").spawn().unwrap();
    let run = RefCell::new(start());
    let channel = rig
        .layout
        .channels
        .find(|channel| channel.name == "P1")
        .unwrap();
    let device = rig
        .devices
        .find(|device| device.name == "pressure_inputs")
        .unwrap();
    let pass_the_limit = || twin.inject(device, FaultKind::Reads(channel, 340e3), 0.5);
    let kill = || run.borrow_mut().kill().unwrap();
    let start_again = || {
        let mut run = run.borrow_mut();
        run.wait().unwrap();
        *run = start();
    };

    println!("The poll period is 40 ms.");
    measure("a limit", &rig, &twin, pass_the_limit, || {}).await;
    measure("kill -9", &rig, &twin, kill, start_again).await;
    let done = Arc::new(AtomicBool::new(false));
    let load = ["analyze spectrum 1", "export 1 2 3 --out exported --force"].map(|arguments| {
        let mut command = flowloop(lab, arguments);
        let done = done.clone();
        thread::spawn(move || {
            while !done.load(Ordering::Relaxed) {
                assert!(command.status().unwrap().success());
            }
        })
    });
    measure(
        "a limit, with analysis and export",
        &rig,
        &twin,
        pass_the_limit,
        || {},
    )
    .await;
    measure(
        "kill -9, with analysis and export",
        &rig,
        &twin,
        kill,
        start_again,
    )
    .await;
    done.store(true, Ordering::Relaxed);
    let mut run = run.into_inner();
    run.kill().and_then(|()| run.wait()).unwrap();
    load.into_iter().for_each(|load| load.join().unwrap());
}
