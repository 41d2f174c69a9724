//! The real ports and drivers, in real time, against `flowloop sim` on pseudo-terminals and loopback.
#![cfg(unix)]

use std::process::Command;
use std::time::Duration;

use crate::lab::{Lab, Printed, RIG, Running, SUBMERGED, assert_near, list, number};
use crate::peers::python;

pub(crate) const SERVED: &str = "sim-rig.toml";

/// Serves a rig, with timeouts and watchdogs that a busy computer will not trip.
pub(crate) fn serve(lab: &Lab, rig: &str) -> Running {
    let patient = lab
        .read(rig)
        .replace("\nport = ", "\ntimeout = '2 s'\ngive_up = '1 min'\nport = ")
        .replace("\nhost = ", "\ntimeout = '2 s'\nhost = ");
    lab.write(
        rig,
        patient
            .replace("watchdog = \"3 s\"", "watchdog = '30 s'")
            .replace("96 kHz", "8 kHz"),
    );
    let running = Running::start(lab.command(&format!("sim --rig {rig}")));
    let written = (0..3000).any(|_| {
        std::thread::sleep(Duration::from_millis(20));
        lab.path(SERVED).exists()
    });
    assert!(written);
    running
}

/// Where a device is served.
fn place(lab: &Lab, device: &str) -> String {
    let rig = lab.read(SERVED);
    let mut lines = rig
        .lines()
        .skip_while(|line| *line != format!("[devices.{device}]"));
    lines
        .find(|line| line.starts_with("port") || line.starts_with("host"))
        .unwrap()
        .split('"')
        .nth(1)
        .unwrap()
        .to_owned()
}

#[test]
fn every_instrument_is_probed_and_a_plan_runs_with_a_typed_value() {
    let lab = Lab::new();
    let server = serve(&lab, SUBMERGED);
    let probe = lab
        .run(&format!("probe --rig {SERVED} --count 2 --json"))
        .exits(0)
        .says("unverified")
        .json();
    assert_eq!(list(&probe["readings"]).len(), 18);
    for reading in list(&probe["readings"])
        .iter()
        .filter(|reading| reading["channel"].as_str().unwrap().starts_with("P_"))
    {
        assert_near(number(&reading["value"]), 5e4, 2e3);
    }

    let steps = "step = [{ ask = { channel = 'viscosity' } }, { set = { water_flow = '9 kg/s', compressor = 'on' } }, { record = { for = '2 s' } }]";
    lab.write("plan.toml", format!("rig = '{SERVED}'\n{steps}"));
    lab.run_with_input("run plan.toml", "")
        .exits(1)
        .says("nobody to type viscosity");
    lab.run_with_input("run plan.toml", "3 kg\n1.2 cP\n")
        .exits(0)
        .says("try again")
        .says("simulated")
        .says("The rig is safe");
    assert_near(
        lab.query("SELECT value FROM samples WHERE channel = 'viscosity'"),
        1.2e-3,
        1e-12,
    );
    assert!(lab.query::<bool>("SELECT max(value) > 0.1 FROM samples WHERE channel = 'water_flow'"));

    // The compressor stopped moments ago, and the next campaign knows.
    let running = Running::start(lab.command("run plan.toml --answer viscosity=1cP"));
    lab.wait_until(
        "SELECT count(*) FROM events WHERE text LIKE 'compressor waits % s to go on, for its minimum rest time'",
    );
    lab.run(&format!("probe --rig {SERVED} --json"))
        .exits(1)
        .says("is in use by `flowloop run`");
    lab.write("copy.toml", lab.read(SERVED))
        .run("safe --rig copy.toml")
        .exits(1)
        .says("is in use by `flowloop run`");
    running.signal("INT");
    running.finish().exits(1).says("The rig is safe");
    server.signal("INT");
    server.finish().exits(0);
    lab.run(&format!("sim --rig {RIG} --out plan.toml"))
        .exits(2)
        .says("was not written by this command");
}

#[test]
fn sensors_are_zeroed_and_points_are_taken_from_the_live_rig() {
    let lab = Lab::new();
    lab.append(RIG, "noise = 4\n");
    let _server = serve(&lab, RIG);
    let zeros = lab.json(&format!("calibrate zero --rig {SERVED} --for 2 --save"));
    assert!(list(&zeros["zeros"]).len() == 7 && number(&zeros["zeros"][0]["zero"]).abs() > 500.0);
    let probe = lab.json(&format!("probe --rig {SERVED} --count 10"));
    let readings = list(&probe["readings"])
        .iter()
        .filter(|reading| reading["channel"] == "P1");
    assert_near(
        readings
            .map(|reading| number(&reading["value"]))
            .sum::<f64>()
            / 10.0,
        0.0,
        400.0,
    );
    lab.run(&format!("calibrate zero --rig {SERVED} --channel T"))
        .exits(2)
        .says("cannot be zeroed");
    lab.run(&format!(
        "calibrate zero --rig {SERVED} --channel liquid_flow --instrument --for 0.1"
    ))
    .exits(1)
    .says("has no zero sequence");

    // Nothing applies the reference here, so the points make no curve; they must still be kept.
    let guide =
        format!("calibrate guide --rig {SERVED} --channel P2 --for 0.2 --serial S --out new.toml");
    lab.run_with_input(&guide, "\n")
        .exits(2)
        .says("at least 3 points");
    lab.run_with_input(&guide, "0 kPa\n5\n1 bar\n\n")
        .exits(2)
        .says("needs its unit")
        .says("at least 3 points");
    let points = lab.read("new.points.csv");
    let rows: Vec<(&str, &str)> = points
        .lines()
        .filter_map(|line| line.split_once(','))
        .collect();
    assert_eq!(
        (rows[0], rows[1].1, rows[2].1),
        (("signal [mA]", "reference [kPa]"), "0", "100")
    );
    assert_near(rows[1].0.parse().unwrap(), 4.0, 0.1);
    let unmoved = lab.run_with_input(
        &format!("{guide} --force"),
        "0 kPa\n100 kPa\n200 kPa\n100 kPa\n0 kPa\n\n",
    );
    unmoved.exits(2).says("the signal did not change");
    assert!(!lab.path("new.toml").exists());
}

#[test]
fn a_served_rig_can_be_rehearsed_and_only_a_real_one_may_not_have_example_certificates() {
    let lab = Lab::new();
    let _server = serve(&lab, RIG);
    lab.plan("step = [{ record = { for = '2 s' } }]")
        .run(&format!("run plan.toml --sim --rig {SERVED}"))
        .exits(0);
    assert_near(
        lab.query("SELECT 1.0 * sum(count) FROM chunks"),
        96_000.0,
        200.0,
    );

    assert!(
        !lab.run(&format!("probe --rig {SERVED}"))
            .err
            .contains("made-up")
    );
    lab.edit(SERVED, "served_seed", "# served_seed");
    lab.run(&format!("probe --rig {SERVED}"))
        .says("the certificates of P1, P2, P3, P4, P5 are made-up examples");
    lab.run(&format!("run plan.toml --rig {SERVED} --db real.db"))
        .exits(1)
        .says("made-up examples")
        .says("The rig is safe");
    assert_eq!(lab.json("runs --db real.db")["runs"], serde_json::json!([]));
}

#[test]
#[ignore = "needs mbpoll and pymodbus"]
fn mbpoll_and_pymodbus_read_the_virtual_instruments() {
    let printed = |command: &mut Command| Printed::from(command.output().unwrap()).exits(0).out;
    let mbpoll = |options: String| {
        let out = printed(
            Command::new("mbpoll")
                .args(options.split(' '))
                .args(["-1", "-q"]),
        );
        out.split("]:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    let pymodbus = |options: String| {
        printed(python("modbus_client.py").args(options.split(' ')))
            .trim()
            .parse::<f64>()
            .unwrap()
    };

    let lab = Lab::new();
    let _server = serve(&lab, RIG);
    let meters = place(&lab, "liquid_meter");
    let inputs = place(&lab, "pressure_inputs");
    assert_near(
        mbpoll(format!("-m rtu -P none -a 247 -t 4:float -r 2017 {meters}")),
        33.0,
        0.3,
    );
    assert_near(
        mbpoll(format!("-m rtu -P none -a 1 -t 3 -r 1 {inputs}")),
        4000.0,
        40.0,
    );
    assert_near(pymodbus(format!("{meters} 247 2016 little")), 33.0, 0.3);

    let lab = Lab::new();
    let _server = serve(&lab, SUBMERGED);
    let labjack = place(&lab, "labjack");
    let (host, port) = labjack.split_once(':').unwrap();
    // Half a bar of 16 is 4.5 mA, which is 1.125 V across 250 ohms.
    assert_near(
        mbpoll(format!("-m tcp -p {port} -0 -r 0 -t 4:float -B {host}")),
        1.125,
        0.01,
    );
    assert_near(pymodbus(format!("{labjack} 1 60000 big")), 7.0, 0.0);
}

/// A thread feeds ALSA's file plugin through a pipe at the pace of a real card.
#[cfg(all(feature = "soundcard", target_os = "linux"))]
#[test]
#[ignore = "runs in real time"]
fn a_tone_reaches_the_database_through_cpal_in_pascals() {
    use std::io::Write;
    let lab = Lab::new();
    assert!(
        Command::new("mkfifo")
            .arg(lab.path("pipe"))
            .status()
            .unwrap()
            .success()
    );
    lab.write("alsa.conf", format!("pcm.bench {{ type file; slave.pcm {{ type null }}; file \"/dev/null\"; infile {:?}; hint {{ show on; description \"Bench\" }} }}", lab.path("pipe")));
    lab.write(
        "rig.toml",
        "devices.card = { profile = 'sound-card', name = 'Bench', rate = '48 kHz', full_scale = '2 V', give_up = '1 min' }
        channels.sound = { quantity = 'sound', device = 'card', input = 'ch2', sensitivity = '-200 dB', gain = '20 dB' }",
    );
    lab.write(
        "plan.toml",
        "rig = 'rig.toml'\nstep = [{ wait = '2 s' }, { record = { for = '4 s' } }]\nanalysis = [{ kind = 'spectrum' }]",
    );
    let mut pipe = std::fs::File::options()
        .read(true)
        .write(true)
        .open(lab.path("pipe"))
        .unwrap();
    std::thread::spawn(move || {
        let frame = |i: i32| {
            [
                0,
                (f64::from(i32::MAX) * 0.5 * (std::f64::consts::TAU * f64::from(i) / 48.0).sin())
                    as i32,
            ]
        };
        let block: Vec<u8> = (0..2400)
            .flat_map(frame)
            .flat_map(i32::to_le_bytes)
            .collect();
        let started = std::time::Instant::now();
        for count in 0..2400 {
            std::thread::sleep(
                (Duration::from_millis(50) * count).saturating_sub(started.elapsed()),
            );
            pipe.write_all(&block).unwrap();
        }
    });
    let printed = Printed::from(
        lab.command("run plan.toml --json")
            .env("ALSA_CONFIG_PATH", lab.path("alsa.conf"))
            .output()
            .unwrap(),
    );
    let spectrum = &printed.exits(0).json()["runs"][0]["results"][0];
    // 1 V peak, at 100 µV/Pa and a gain of 10, is 707 Pa rms: 177 dB.
    assert_near(number(&spectrum["overall_db"]), 176.99, 0.5);
    assert_near(number(&spectrum["peaks"][0]["frequency_hz"]), 1000.0, 1.0);
}

#[test]
fn a_trip_on_real_ports_blocks_the_next_run_until_a_reset() {
    let lab = Lab::quiet();
    lab.append(
        RIG,
        "[interlocks.open]\nchannel = 'leak_opening'\nabove = '10 %'\naction = 'shutdown'\n",
    );
    let _server = serve(&lab, RIG);
    let plan = |opening: &str| {
        lab.write(
            "plan.toml",
            format!("rig = '{SERVED}'\nstep = [{{ set = {{ leak_valve = '{opening}' }} }}, {{ wait = '4 s' }}]"),
        )
    };
    plan("50 %")
        .run("run plan.toml")
        .exits(1)
        .says("interlock open")
        .says("The rig is safe");
    plan("0 %")
        .run("run plan.toml")
        .exits(1)
        .says("flowloop reset");
    lab.run("reset").exits(0).says("1 latched trip");
    lab.run("run plan.toml").exits(0);
}
