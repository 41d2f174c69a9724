//! The real drivers, in real time, against a pymodbus server on a pseudo-terminal pair and on TCP.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use crate::lab::{Lab, Running, assert_near};

/// One of the scripts in tests/peers, under the Python that has their requirements.
pub(crate) fn python(script: &str) -> Command {
    let mut command = Command::new(std::env::var_os("FLOWLOOP_PYTHON").unwrap_or("python3".into()));
    command.arg(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/peers")
            .join(script),
    );
    command
}

/// What tests/peers/reference.py makes of a file.
pub(crate) fn scipy(lab: &Lab, what: &str, file: &str, option: &str) -> Value {
    let output = python("reference.py")
        .arg(what)
        .arg(lab.path(file))
        .arg(option)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

struct Server {
    child: Child,
    replies: BufReader<ChildStdout>,
}

impl Server {
    /// Starts a server, and writes a rig of a meter, an input module, an output module and a relay on it.
    fn start(lab: &Lab, transport: &str) -> Self {
        let mut child = python("modbus_server.py")
            .arg(transport)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut server = Self {
            replies: BufReader::new(child.stdout.take().unwrap()),
            child,
        };
        let place = server.reply();
        let line =
            format!("{transport} = {place}, baud = 115200, parity = 'none', timeout = '1 s'");
        let rig = format!(
            "[devices]
            meter = {{ profile = 'promass-83', {line} }}
            inputs = {{ profile = 'waveshare-ai8', address = 1, {line} }}
            outputs = {{ profile = 'waveshare-ao8', address = 2, {line} }}
            relays = {{ profile = 'waveshare-relay', address = 3, {line} }}
            [channels]
            flow = {{ quantity = 'mass_flow', device = 'meter', input = 'mass_flow', unit = 'kg/h' }}
            P1 = {{ quantity = 'pressure', device = 'inputs', input = 'ch1', signal = ['4 mA', '20 mA'], range = ['0 bar', '4 bar'] }}
            P2 = {{ quantity = 'pressure', device = 'inputs', input = 'ch2', signal = ['4 mA', '20 mA'], range = ['0 bar', '4 bar'] }}
            [outputs]
            valve = {{ device = 'outputs', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }}
            compressor = {{ device = 'relays', output = 'relay1', safe = 'off' }}"
        );
        lab.write("rig.toml", rig);
        lab.write(
            "plan.toml",
            "rig = 'rig.toml'\nstep = [{ set = { valve = '25 %', compressor = 'on' } }, { record = { for = '1 h' } }]",
        );
        server
    }

    fn reply(&mut self) -> Value {
        let mut line = String::new();
        self.replies.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    /// Gives the server a command, and gets its output register and its coil.
    fn tell(&mut self, command: &str) -> Value {
        writeln!(self.child.stdin.as_ref().unwrap(), "{command}").unwrap();
        self.reply()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop((self.child.kill(), self.child.wait()));
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs pymodbus"]
fn pymodbus_is_read_and_written_and_left_safe_by_ctrl_c() {
    for transport in ["port", "host"] {
        let lab = Lab::new();
        let mut server = Server::start(&lab, transport);
        let running = Running::start(lab.command("run plan.toml"));
        lab.wait_until("SELECT count(*) > 20 AND EXISTS (SELECT * FROM windows) FROM samples");
        assert_eq!(
            server.tell("state"),
            json!({ "output": 8000, "coil": true })
        );
        if transport == "port" {
            lab.run("safe --rig rig.toml")
                .exits(1)
                .says("is in use by `flowloop run`");
        }
        running.signal("INT");
        running.finish().exits(1).says("The rig is safe");
        assert_eq!(
            server.tell("state"),
            json!({ "output": 4000, "coil": false })
        );

        let value = |channel: &str| {
            lab.query::<f64>(&format!(
                "SELECT avg(value) FROM samples WHERE channel = '{channel}'"
            ))
        };
        assert_near(value("flow"), 4567.67 / 3600.0, 1e-6);
        assert_near(value("P1"), 2e5, 1e-6);
        // Its input reads 0 mA: a broken wire.
        assert!(lab.query::<bool>(
            "SELECT min(value IS NULL AND quality = 'fault') FROM samples WHERE channel = 'P2'"
        ));
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs pymodbus"]
fn an_instrument_that_falls_silent_is_a_gap_and_then_ends_the_campaign_safe() {
    let lab = Lab::new();
    let mut server = Server::start(&lab, "port");
    let running = Running::start(lab.command("run plan.toml"));
    lab.wait_until("SELECT count(*) > 20 AND EXISTS (SELECT * FROM windows) FROM samples");
    server.tell("silence the meter");
    running
        .finish()
        .exits(1)
        .says("meter (address 247 on ")
        .says("no reply within 1000 ms")
        .says("The rig is safe");
    assert_eq!(
        server.tell("state"),
        json!({ "output": 4000, "coil": false })
    );
    assert!(
        lab.query::<f64>("SELECT max(t_end - t_start) FROM gaps JOIN channels ON id = channel_id WHERE name = 'flow'")
            > 4.0
    );
    lab.run("run plan.toml")
        .exits(1)
        .says("the rig could not be started")
        .says("meter (address 247 on ");
}
