//! Instruments that speak lines of text.

use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{bench, fault, serve, values};
use crate::lab::{assert_near, list};

pub(super) const SHIPPED: &str = "[devices]\nbalance = { profile = 'mt-sics', port = 'a' }\n\
    supply = { profile = 'scpi-supply', host = '127.0.0.1:5025', poll = '2 Hz' }\n\
    board = { profile = 'csv-lines', port = 'b', poll = '20 Hz' }\n[channels]\n\
    weight = { quantity = 'mass', device = 'balance', input = 'weight' }\n\
    U = { quantity = 'voltage', device = 'supply', input = 'voltage' }\n\
    I = { quantity = 'current', device = 'supply', input = 'current' }\n\
    T = { quantity = 'temperature', device = 'board', input = 'ch2', unit = 'degC' }\n\
    level = { quantity = 'level', device = 'board', input = 'ch4', unit = 'mm' }\n[outputs]\n\
    on = { device = 'supply', output = 'output', safe = 'off' }\n\
    volts = { device = 'supply', output = 'voltage', max = '30 V', safe = '0 V' }\n[simulator]\nnoise = 0\nwarming = '0 K/h'\n";
pub(super) const STEPS: &str =
    "{ set = { volts = '12 V', on = 'on' } }, { wait = '10 s' }, { record = { for = '20 s' } }";

#[test]
fn the_shipped_profiles_give_right_values_or_gaps_on_a_bad_line() {
    for kind in [
        "split",
        "echo",
        "late",
        "noise",
        "checksum",
        "short",
        "exception",
        "silent",
        "unplugged",
        "closes",
    ] {
        let faults = ["balance", "supply", "board"]
            .map(|device| fault(device, kind, "at = '15 s'\nfor = '0.7 s'\nevery = '8 s'"));
        let lab = bench(&(SHIPPED.to_owned() + &faults.concat()), STEPS);
        lab.run("run plan.toml --sim").exits(0);
        for (channel, rate, truth) in [
            ("weight", 5.0, 1.0),
            ("U", 2.0, 12.0),
            ("I", 2.0, 0.012),
            ("T", 20.0, 293.15),
            ("level", 20.0, 1.0),
        ] {
            let (samples, gaps) = lab.samples(channel, 10.0..30.0);
            assert!(
                samples.len() as f64 > 8.0 * rate,
                "{kind}: {channel} has {}",
                samples.len()
            );
            samples
                .iter()
                .for_each(|(_, value)| assert_near(*value, truth, 1e-5));
            for pair in samples
                .windows(2)
                .filter(|pair| pair[1].0 - pair[0].0 > 3.0 / rate + 0.1)
            {
                assert!(
                    gaps.iter()
                        .any(|gap| gap.start_s < pair[1].0 && gap.end_s > pair[0].0),
                    "{kind}: {channel} at {}",
                    pair[0].0
                );
            }
            assert!(
                gaps.is_empty() || !["split", "echo", "closes"].contains(&kind),
                "{kind}: {gaps:?}"
            );
        }
    }
}

#[test]
fn a_supply_that_is_changed_at_its_panel_ends_the_run() {
    let lab = bench(
        &(SHIPPED.to_owned() + &fault("supply", "power-cut", "at = '9 s'\nfor = '0.1 s'")),
        STEPS,
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("but was set to")
        .says("The rig is safe");
}

#[test]
fn every_line_that_is_sent_unasked_is_stored_once_beside_commands() {
    let valve = Arc::new(Mutex::new(Vec::new()));
    let heard = valve.clone();
    let host = serve(move |link| {
        let mut sender = link.try_clone()?;
        let mut replier = link.try_clone()?;
        let heard = heard.clone();
        sender.write_all(b"99;1\r\nready\r\n")?;
        std::thread::spawn(move || {
            (0..).try_for_each(|count| {
                std::thread::sleep(Duration::from_millis(20));
                sender.write_all(
                    if count == 60 {
                        "D 6\u{1}0;2\r\n".to_owned()
                    } else {
                        format!("D {count}; {}\r\n", 2 * count)
                    }
                    .as_bytes(),
                )
            })
        });
        for line in BufReader::new(link).lines() {
            let line = line?;
            let mut heard = heard.lock().unwrap();
            heard.extend(line.strip_prefix("V ").map(str::to_owned));
            replier.write_all(
                if line == "V?" {
                    format!("V={}\r\n", heard.last().unwrap())
                } else {
                    "OK\r\n".to_owned()
                }
                .as_bytes(),
            )?;
        }
        Ok(())
    });
    let rig = format!(
        "[devices]\nd = {{ profile = 'd.toml', host = '{host}', timeout = '2 s' }}\n[channels]\na = {{ quantity = 'fraction', device = 'd', input = 'a', unit = '1' }}\n\
        b = {{ quantity = 'fraction', device = 'd', input = 'b', unit = '1' }}\n[outputs]\nvalve = {{ device = 'd', output = 'valve', safe = '0 %' }}"
    );
    let lab = bench(
        &rig,
        "{ set = { valve = '33.33 %' } }, { record = { for = '7 s' } }",
    );
    let profile = "protocol = 'text'\nterminator = \"\\n\"\n[inputs]\na = { reply = 'D {value};{}' }\nb = { reply = 'D {a};{b}' }\n[outputs]\n\
        valve = { write = 'V {value:.0}', acknowledge = 'OK', request = 'V?', reply = 'V={value}', unit = '%', range = [0, 100] }";
    lab.write("d.toml", profile)
        .run("run plan.toml")
        .exits(0)
        .says("lines a second, and not 5; set its poll");
    let counts = values(&lab, "a");
    let doubles = values(&lab, "b");
    assert!(
        counts.len() > 20
            && counts
                .windows(2)
                .all(|pair| pair[1] - pair[0] == if pair[1] == 61.0 { 2.0 } else { 1.0 }),
        "{counts:?}"
    );
    assert!(
        doubles
            .iter()
            .all(|double| *double == 120.0 || counts.contains(&(double / 2.0)))
    );
    let valve = valve.lock().unwrap();
    assert!(valve.contains(&"33".to_owned()) && valve.last().unwrap() == "0");
}

#[test]
fn a_damaged_line_is_a_gap() {
    let lab = bench(
        &(SHIPPED.to_owned() + &fault("board", "noise", "at = '20 s'\nfor = '0.05 s'")),
        STEPS,
    );
    let runs = lab.json("run plan.toml --sim");
    let [warning] = list(&runs["runs"][0]["warnings"]) else {
        panic!("{runs}")
    };
    assert!(
        warning
            .as_str()
            .unwrap()
            .contains("in 1 gap (board: the line"),
        "{warning}"
    );
}

#[test]
fn a_wrong_instrument_and_a_wrong_reply_are_shown_as_they_are() {
    let host = serve(|link| {
        BufReader::new(link.try_clone()?)
            .lines()
            .try_for_each(|_| (&link).write_all(b"S S   1.50 kg\r\n"))
    });
    let rig = format!(
        "[devices]\nd = {{ profile = 'd.toml', host = '{host}' }}\n[channels]\nm = {{ quantity = 'mass', device = 'd', input = 'weight' }}"
    );
    let lab = bench(&rig, "{ wait = '1 s' }");
    let profile = "protocol = 'text'\n[inputs]\nweight = { request = 'SI', reply = 'S S {value} g', unit = 'g' }";
    lab.write("d.toml", profile)
        .run("probe --rig rig.toml")
        .exits(1)
        .says("it sent \"S S   1.50 kg\", and its profile expects \"S S {value} g\"");
    lab.write(
        "d.toml",
        format!("expect = [{{ request = 'I2', reply = 'I2 A {{}}', otherwise = 'this is no balance' }}]\n{profile}"),
    );
    lab.run("run plan.toml").exits(1).says("this is no balance");
}

#[test]
fn mistakes_in_a_text_profile_are_found_where_they_are() {
    let lab = bench(
        "[devices]\nd = { profile = 'd.toml', port = 'a' }",
        "{ wait = '1 s' }",
    );
    for (lines, said) in [
        ("terminator = '\\r\\n'", "in double quotes"),
        (
            "inputs.a = { request = 'A', reply = '{valeu}' }",
            "needs one place for a",
        ),
        ("inputs.a = { request = 'A', reply = '{value' }", "has no }"),
        ("inputs.a = { request = 'A' }", "has no \"reply\""),
        (
            "inputs.a = { request = 'A {x}', reply = '{value}' }",
            "no places but {address}",
        ),
        (
            "outputs.a = { write = 'ON', acknowledge = 'OK' }",
            "has no {value}",
        ),
        ("outputs.a = { write = 'A {value}' }", "nothing would show"),
        (
            "inputs = { a = { reply = '{value}' }, b = { request = 'B', reply = '{value}' } }",
            "cannot be told from",
        ),
        ("write_function = 16", "only a Modbus device"),
    ] {
        lab.write("d.toml", format!("protocol = 'text'\n{lines}"))
            .run("check plan.toml")
            .exits(2)
            .says(said)
            .says("d.toml:2:");
    }
}
