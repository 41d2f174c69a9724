//! Thermocouples and platinum thermometers on plain inputs.

use std::io::{BufRead, BufReader, Write};

use super::{bench, fault, serve, values};
use crate::lab::{assert_near, list, number};

const PROFILE: &str = "protocol = 'text'\nrequest = 'R'\nreply = '{emf},{board},{ohms}'\n\
    inputs = { emf = { unit = 'mV' }, board = { unit = 'degC' }, ohms = { unit = 'ohm' } }";
const CHANNELS: &str = "[channels]\nhot = { quantity = 'temperature', device = 'd', input = 'emf', thermocouple = 'K', cold_junction = 'board' }\n\
    board = { quantity = 'temperature', device = 'd', input = 'board' }\n\
    bath = { quantity = 'temperature', device = 'd', input = 'ohms', rtd = 'Pt100' }\n";

/// Type K gives 4.096 mV at 100 °C and 1.000 mV at 25 °C (NIST), and a Pt100 has 119.40 ohm at 50 °C (IEC 60751).
#[test]
fn the_tables_values_are_read_with_a_measured_or_a_fixed_cold_junction() {
    let host = serve(|link| {
        BufReader::new(link.try_clone()?)
            .lines()
            .try_for_each(|_| (&link).write_all(b"3.096,25,119.40\r\n"))
    });
    let lab = bench(
        &format!("[devices]\nd = {{ profile = 'd.toml', host = '{host}' }}\n{CHANNELS}"),
        "{ wait = '1 s' }",
    );
    lab.write("d.toml", PROFILE);
    for junction in ["'board' }", "'25 degC' }"] {
        lab.edit(
            "rig.toml",
            "cold_junction = 'board' }",
            &format!("cold_junction = {junction}"),
        );
        let probe = lab.json("probe --rig rig.toml");
        for (reading, celsius) in list(&probe["readings"]).iter().zip([100.0, 25.0, 50.0]) {
            assert_near(number(&reading["value"]), 273.15 + celsius, 0.025);
        }
    }
}

#[test]
fn a_thermocouple_has_no_value_while_its_terminals_have_none() {
    let rig = format!(
        "[devices]\nd = {{ profile = 'd.toml', port = 'a' }}\ne = {{ profile = 'd.toml', port = 'b', give_up = '1 min' }}\n{CHANNELS}"
    );
    let rig = rig.replace("'d', input = 'board'", "'e', input = 'board'")
        + &fault("e", "silent", "at = '10 s'");
    let lab = bench(&rig, "{ record = { for = '30 s' } }");
    lab.write("d.toml", PROFILE)
        .run("run plan.toml --sim")
        .exits(0);
    values(&lab, "hot")
        .iter()
        .for_each(|kelvin| assert_near(*kelvin, 293.15, 0.6));
    assert_near(
        lab.query("SELECT max(t) FROM samples WHERE channel = 'hot' AND quality = 'good'"),
        14.5,
        1.0,
    );
    for (old, new, said) in [
        (
            ", cold_junction = 'board'",
            "",
            "only the difference to its terminals",
        ),
        (
            "cold_junction = 'board'",
            "cold_junction = 'hot'",
            "cannot give the temperature",
        ),
        (
            "rtd = 'Pt100'",
            "thermocouple = 'K', cold_junction = '20 degC'",
            "turns a voltage into",
        ),
    ] {
        lab.write("rig.toml", rig.replace(old, new))
            .run("check plan.toml")
            .exits(2)
            .says(said);
    }
}
