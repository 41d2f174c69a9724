//! Modbus as it is found, against a stand-in that follows the specification.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::{bench, serve, values};
use crate::lab::list;

#[derive(Clone, Default)]
struct Device {
    registers: Arc<Mutex<HashMap<u16, u16>>>,
    /// Each request's function, address and first operand.
    log: Arc<Mutex<Vec<(u8, u16, u16)>>>,
    is_rtu: bool,
    closes: bool,
    deaf_for: Duration,
}

/// Modbus over Serial Line, 6.2.2.
fn sealed(frame: &[u8]) -> Vec<u8> {
    let shift = |crc: u16, _| {
        if crc & 1 == 1 {
            crc >> 1 ^ 0xA001
        } else {
            crc >> 1
        }
    };
    [
        frame,
        &frame
            .iter()
            .fold(0xFFFF, |crc, byte| {
                (0..8).fold(crc ^ u16::from(*byte), shift)
            })
            .to_le_bytes(),
    ]
    .concat()
}

impl Device {
    fn holding(self, address: u16, bytes: &[u8]) -> Self {
        let words = bytes
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
        self.registers
            .lock()
            .unwrap()
            .extend((address..).zip(words));
        self
    }

    fn answer(&self, request: &[u8]) -> Vec<u8> {
        let word = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
        let function = request[1];
        let address = word(2);
        let count = word(4);
        self.log.lock().unwrap().push((function, address, count));
        let mut registers = self.registers.lock().unwrap();
        match function {
            3 | 4 => {
                let words = (address..address + count)
                    .flat_map(|own| registers.get(&own).copied().unwrap_or(0).to_be_bytes());
                [request[0], function, 2 * count as u8]
                    .into_iter()
                    .chain(words)
                    .collect()
            }
            16 => {
                registers.extend(
                    (0..count).map(|offset| (address + offset, word(7 + 2 * usize::from(offset)))),
                );
                request[..6].to_vec()
            }
            _ => vec![request[0], function | 0x80, 1],
        }
    }

    fn host(&self) -> String {
        let device = self.clone();
        serve(move |mut link| {
            let mut bytes = [0; 300];
            let mut replied = None::<Instant>;
            while let length @ 1.. = link.read(&mut bytes)? {
                let frame = &bytes[..length];
                let is_framed = if device.is_rtu {
                    sealed(&frame[..length - 2]) == frame
                } else {
                    length > 8 && usize::from(frame[5]) == length - 6
                };
                if is_framed && replied.is_none_or(|when| when.elapsed() >= device.deaf_for) {
                    let reply = device.answer(&frame[if device.is_rtu { 0 } else { 6 }..]);
                    replied = Some(Instant::now());
                    link.write_all(&if device.is_rtu {
                        sealed(&reply)
                    } else {
                        [&frame[..5], &[reply.len() as u8], &reply].concat()
                    })?;
                    if device.closes {
                        break;
                    }
                }
            }
            Ok(())
        })
    }
}

const PROFILE: &str = "address = 1\nwrite_function = 16\nrequest_gap = '30 ms'\n[inputs]\n\
    total = { register = 0, type = 'f64', unit = 'kg' }\n\
    T = { register = 10, type = 'i16', scale = 0.1, unit = 'degC', sentinels = [0x8000], over_range = 0x7FFF }\n\
    door = { register = 11, bit = 0 }\n\
    [outputs]\nspeed = { register = 20, unit = '%', range = [0, 100] }";
const WIRING: &str = "[channels]\ntotal = { quantity = 'mass', device = 'd', input = 'total' }\n\
    T = { quantity = 'temperature', device = 'd', input = 'T' }\n\
    open = { quantity = 'fraction', device = 'd', input = 'door', inverted = true }\n\
    [outputs]\nspeed = { device = 'd', output = 'speed', safe = '0 %' }";

#[test]
fn a_serial_server_that_needs_pauses_and_function_16_is_recognised_and_run() {
    let device = Device {
        is_rtu: true,
        deaf_for: Duration::from_millis(25),
        ..Device::default()
    };
    let device = device
        .holding(0, &123_456.789_012_345_f64.to_be_bytes())
        .holding(10, &[0x80, 0]);
    let rig = format!(
        "[devices.d]\nprofile = 'd.toml'\nhost = '{}'\npoll = '2 Hz'\n{WIRING}",
        device.host()
    );
    let lab = bench(
        &rig,
        "{ set = { speed = '40 %' } }, { record = { for = '1 s' } }",
    );
    lab.write("d.toml", PROFILE)
        .run("probe --rig rig.toml")
        .exits(1)
        .says("set framing = \"rtu\"");
    lab.edit("rig.toml", "poll", "framing = 'rtu'\npoll");
    lab.run("run plan.toml").exits(0);
    assert_eq!(
        (values(&lab, "total")[0], values(&lab, "open")[0]),
        (123_456.789_012_345, 1.0)
    );
    assert_eq!(
        lab.query::<String>(
            "SELECT group_concat(DISTINCT quality) FROM samples WHERE channel = 'T'"
        ),
        "fault"
    );
    assert!(
        device
            .log
            .lock()
            .unwrap()
            .iter()
            .all(|(function, ..)| *function != 6)
    );
    device.holding(10, &[0x7F, 0xFF]);
    assert_eq!(
        lab.run("probe --rig rig.toml --json").exits(1).json()["readings"][1]["quality"],
        "over-range"
    );
    // Its twin has the same manners.
    lab.run("run plan.toml --sim").exits(0);
}

#[test]
fn a_device_that_closes_each_connection_loses_no_poll() {
    let device = Device {
        closes: true,
        ..Device::default()
    };
    let rig = format!(
        "[devices.d]\nprofile = 'd.toml'\nhost = '{}'\npoll = '1 Hz'\ntimeout = '1 s'\n{WIRING}",
        device.host()
    );
    let lab = bench(
        &rig,
        "{ set = { speed = '40 %' } }, { record = { for = '3 s' } }",
    );
    lab.write("d.toml", PROFILE).run("run plan.toml").exits(0);
    assert!(values(&lab, "total").len() >= 3);
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM gaps WHERE cause LIKE '%connection%'"),
        0
    );
}

#[test]
fn a_run_does_not_start_with_a_unit_or_a_byte_order_that_a_probe_would_refuse() {
    // Registers 2109 and 4915 of a Promass, and 521 of a Micro Motion.
    for (profile, address, code, said) in [
        (
            "promass-83",
            2108,
            2,
            "it says that T is in degF, and the rig file says degC",
        ),
        ("promass-83", 2108, 3, "the unit with code 3"),
        ("promass-83", 4914, 1, "set byte_order = \"ABCD\""),
        ("micro-motion", 520, 1, "set byte_order = \"CDAB\""),
    ] {
        let device = Device::default()
            .holding(6858, &[0, 1])
            .holding(4914, &[0, 3])
            .holding(address, &[0, code]);
        let rig = format!(
            "[devices.d]\nprofile = '{profile}'\nhost = '{}'\n[channels]\nT = {{ quantity = 'temperature', device = 'd', input = 'temperature', unit = 'degC' }}",
            device.host()
        );
        let lab = bench(&rig, "{ wait = '0.5 s' }");
        lab.run("probe --rig rig.toml").exits(1).says(said);
        assert!(
            device
                .log
                .lock()
                .unwrap()
                .iter()
                .all(|(function, ..)| *function == 3)
        );
        lab.run("run plan.toml").exits(1).says(said);
        assert_eq!(lab.query::<i64>("SELECT count(*) FROM samples"), 0);
        lab.edit("rig.toml", "host", "check_settings = false\nhost");
        let runs = lab.json("run plan.toml");
        // This stand-in makes no copies in its scan buffer, so a Promass is read register by register.
        let warnings = list(&runs["runs"][0]["warnings"]);
        assert_eq!(
            warnings
                .iter()
                .any(|text| text.as_str().unwrap().contains("scan buffer")),
            profile == "promass-83"
        );
        assert!(!values(&lab, "T").is_empty());
    }
}

#[test]
fn an_inverted_labjack_line_is_off_as_an_input_under_its_watchdog_too() {
    let device = Device::default()
        .holding(60_000, &7f32.to_be_bytes())
        .holding(55_100, &[0, 0x11, 0x22, 0x33])
        .holding(2800, &[0, 0, 0, 0xFF]);
    let rig = format!(
        "[devices]\nd = {{ profile = 'labjack-t7', host = '{}' }}\n[outputs]\nc = {{ device = 'd', output = 'FIO2', inverted = true, safe = 'off' }}",
        device.host()
    );
    bench(&rig, "{ wait = '0.5 s' }")
        .run("run plan.toml")
        .exits(0);
    let log = device.log.lock().unwrap();
    let registers = device.registers.lock().unwrap();
    assert!(
        log.contains(&(3, 2002, 1))
            && log
                .iter()
                .all(|(function, address, _)| *function == 3 || *address != 2002)
    );
    // The low words of the watchdog's state, direction and inhibit mask.
    assert_eq!(
        [61_633, 61_635, 61_637].map(|address| registers[&address]),
        [4, 0, 0xFFFB]
    );
}
