//! The evidence for a first day: traces, reply times and bug reports.

use std::io::Read;

use serde_json::Value;

use super::text::{SHIPPED, STEPS};
use super::{bench, fault, serve};
use crate::lab::{Lab, RIG, SUBMERGED, list, number};

#[test]
fn a_trace_has_each_frame_with_its_time_and_meaning_and_spares_other_files() {
    let lab = Lab::new();
    lab.plan("step = [{ set = { leak_valve = '30 %' } }, { wait = '2 s' }]");
    lab.run("run plan.toml --sim --trace plan.toml")
        .exits(2)
        .says("is not a trace");
    lab.run("run plan.toml --sim --trace t.jsonl").exits(0);
    let lines: Vec<Value> = lab
        .read("t.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    // The frame is the one that the valve's manual gives for a target of 3000, at this rig's address.
    let at = lines
        .iter()
        .position(|line| {
            line["hex"]
                .as_str()
                .is_some_and(|hex| hex.starts_with("04 06 00 08 0B B8"))
        })
        .unwrap();
    assert_eq!(
        lines[at]["meaning"],
        "address 4, function 6: write 0BB8 to 8"
    );
    let reply = lines[at..]
        .iter()
        .find(|line| line["device"] == "needle_valve" && line["kind"] == "received")
        .unwrap();
    assert!(
        reply["meaning"] == "it is written"
            && (0.005..0.05).contains(&(number(&reply["t"]) - number(&lines[at]["t"])))
    );
    assert!(lines.iter().any(|line| {
        line["kind"] == "end"
            && line["meaning"]
                .as_str()
                .unwrap()
                .contains("temperature = 33.")
    }));
}

#[test]
fn a_trace_of_a_bad_line_replays_alike_until_a_profile_reads_it_otherwise() {
    let faults = |devices: &[&str]| {
        let kinds = ["late", "noise", "silent", "echo", "unplugged"]
            .into_iter()
            .zip(0..);
        kinds
            .flat_map(|(kind, turn)| {
                devices.iter().map(move |device| {
                    fault(
                        device,
                        kind,
                        &format!("at = '{} s'\nfor = '0.4 s'", 6 + 5 * turn),
                    )
                })
            })
            .collect::<String>()
    };
    let lab = bench(
        &(SHIPPED.to_owned() + &faults(&["balance", "supply", "board"])),
        STEPS,
    );
    lab.run("run plan.toml --sim --trace text.jsonl").exits(0);
    lab.run("replay-trace text.jsonl --rig rig.toml").exits(0);
    lab.write(
        "mine.toml",
        lab.run("profiles mt-sics").out.replace("\"SI\"", "\"S\""),
    )
    .edit("rig.toml", "'mt-sics'", "'mine.toml'");
    lab.run("replay-trace text.jsonl --rig rig.toml")
        .exits(1)
        .says("then: sent 53 49 0D 0A")
        .says("now:  sent 53 0D 0A");

    lab.append(
        SUBMERGED,
        &faults(&[
            "water_meter",
            "air_controller",
            "slow_inputs",
            "inlet_transducer",
        ]),
    );
    lab.submerged_plan(
        "step = [{ set = { water_flow = '5 kg/s', compressor = 'on' } }, { wait = '30 s' }]",
    );
    lab.run("run plan.toml --sim --trace buses.jsonl").exits(0);
    assert!(
        number(&lab.json(&format!("replay-trace buses.jsonl --rig {SUBMERGED}"))["operations"])
            > 1000.0
    );
    lab.edit(SUBMERGED, "poll = \"10 Hz\"", "byte_order = 'CDAB'");
    lab.run(&format!("replay-trace buses.jsonl --rig {SUBMERGED}"))
        .exits(1)
        .says("water_meter");
    lab.run(&format!("replay-trace buses.jsonl --rig {RIG}"))
        .exits(1)
        .says("no such device");
    lab.run(&format!("replay-trace plan.toml --rig {RIG}"))
        .exits(2)
        .says("plan.toml:1:");
}

#[test]
fn a_probe_says_which_rate_a_slow_instrument_holds() {
    use std::io::{BufRead, BufReader, Write};
    let host = serve(|link| {
        BufReader::new(link.try_clone()?).lines().try_for_each(|_| {
            std::thread::sleep(std::time::Duration::from_millis(150));
            (&link).write_all(b"S S 1 g\r\n")
        })
    });
    let rig = format!(
        "[devices]\nd = {{ profile = 'mt-sics', host = '{host}', poll = '10 Hz', timeout = '5 s' }}\n[channels]\nm = {{ quantity = 'mass', device = 'd', input = 'weight' }}"
    );
    let probe = bench(&rig, "").json("probe --rig rig.toml");
    assert!(
        number(&probe["timing"][0]["reply_s"]) >= 0.15
            && number(&probe["timing"][0]["max_poll_hz"]) <= 6.0
    );
    assert!(
        list(&probe["findings"])[0]["text"]
            .as_str()
            .unwrap()
            .contains("polls will be lost")
    );
}

#[cfg(unix)]
#[test]
fn a_bug_report_has_the_rig_its_probe_and_its_trace_but_no_secret() {
    use std::io::{BufRead, BufReader, Write};
    let host = serve(|link| {
        BufReader::new(link.try_clone()?)
            .lines()
            .try_for_each(|_| (&link).write_all(b"7\r\n"))
    });
    let rig = format!(
        "# the old hook: SECRET1\n[[notify]]\nwebhook = 'http://127.0.0.1:9/SECRET2'\n[devices]\nd = {{ profile = 'd.toml', host = '{host}' }} # SECRET3\n\
        e = {{ profile = 'e.toml', command = ['sh', 'e.sh', 'SECRET4'] }}\n[channels]\n\
        a = {{ quantity = 'mass', device = 'd', input = 'a' }}\nb = {{ quantity = 'mass', device = 'e', input = 'a' }}"
    );
    let lab = bench(&rig, "");
    lab.write("d.toml", "protocol = 'text'\nsetup = [{ write = 'LOGIN SECRET5', secret = true }]\ninputs.a = { request = 'A', reply = '{value}', unit = 'g' }");
    lab.write("e.toml", "protocol = 'program'\ninputs.a.unit = 'g'")
        .write(
            "e.sh",
            "echo \"no login with $1 at opc.tcp://me:SECRET6@plc\" >&2",
        );
    lab.run("bug-report --rig rig.toml --out rig.toml")
        .exits(2)
        .says("is not a bug report");
    for has_mistake in [false, true] {
        lab.run("bug-report --rig rig.toml").exits(0);
        let mut zip =
            zip::ZipArchive::new(std::fs::File::open(lab.path("flowloop-bug-report.zip")).unwrap())
                .unwrap();
        let mut all = String::new();
        (0..zip.len())
            .for_each(|index| drop(zip.by_index(index).unwrap().read_to_string(&mut all)));
        assert!(
            !all.contains("SECRET")
                && !all.contains("53 45 43 52 45 54")
                && all.contains("flowloop 0."),
            "{all}"
        );
        let wanted = if has_mistake {
            ["unknown key", "[channels]"]
        } else {
            ["no login with", "\"meaning\":\"a = 7\""]
        };
        assert!(wanted.iter().all(|text| all.contains(text)), "{all}");
        lab.write("rig.toml", rig.replace("webhook", "wbhook"));
    }
}
