//! Devices that are programs. These are shell scripts, which share nothing with the Python package.

use super::{bench, fault, values};
use crate::lab::{Lab, Running, assert_near, eventually};

const PROFILE: &str = "protocol = 'program'\ncommand = ['sh', 'driver.sh', 'a b; touch shell']\nstartup = '2 s'\n\
    inputs = { p = { unit = 'kPa' } }\noutputs = { pump = { unit = '%', range = [0, 100] } }";
const RIG: &str = "[devices]\nd = { profile = 'd.toml', give_up = '2 s' }\n[channels]\np = { quantity = 'pressure', device = 'd', input = 'p' }\n\
    [outputs]\npump = { device = 'd', output = 'pump', safe = '0 %' }\n";
/// The pump is a file, so it stays as it is when the script ends. TROUBLE runs at each reading while the pump is on.
const SCRIPT: &str = r#"
trap '' PIPE
printf %s "$1" > argument
while read -r line; do
    id=${line#*:}; id=${id%%,*}
    case $line in
        *'"hello"'*) echo "{\"id\":$id,\"protocol\":1}"; continue ;;
        *'"write"'*) value=${line##*:}; echo "${value%?}" > pump ;;
        *) [ "$(cat pump)" = 0.0 ] || { TROUBLE; } ;;
    esac
    echo "{\"id\":$id,\"inputs\":{\"p\":12.5},\"outputs\":{\"pump\":$(cat pump)}}"
done
echo 0.0 > pump
"#;

fn with_trouble(trouble: &str, seconds: u32) -> Lab {
    let lab = bench(
        RIG,
        &format!("{{ set = {{ pump = '40 %' }} }}, {{ record = {{ for = '{seconds} s' }} }}"),
    );
    lab.write("d.toml", PROFILE)
        .write("driver.sh", SCRIPT.replace("TROUBLE", trouble))
        .write("pump", "0.0");
    lab
}

#[test]
fn a_program_is_read_and_set_and_no_shell_sees_its_arguments() {
    let lab = with_trouble("true", 1);
    lab.run("run plan.toml").exits(0).says("The rig is safe");
    assert_eq!(
        (values(&lab, "p")[0], lab.read("argument").as_str()),
        (12_500.0, "a b; touch shell")
    );
    assert!(!lab.path("shell").exists());
    lab.edit("d.toml", "'sh'", "'no-such-program'");
    lab.run("run plan.toml")
        .exits(1)
        .says("there is no program no-such-program");
}

#[test]
fn one_that_hangs_floods_prints_rubbish_or_dies_is_a_dead_device_and_is_made_safe() {
    let troubles = [
        ("sleep 600", "no reply"),
        ("yes '{\"id\":0}'", "far more lines"),
        ("cat /dev/zero", "not part of the protocol"),
        ("echo Hello", "printed \"Hello\""),
        (
            "echo 'the cable is out' >&2; exit 3",
            "last said: the cable is out",
        ),
    ];
    let labs = troubles.map(|(trouble, _)| with_trouble(trouble, 600));
    let runs = labs
        .each_ref()
        .map(|lab| Running::start(lab.command("run plan.toml")));
    for ((lab, run), (_, said)) in labs.iter().zip(runs).zip(troubles) {
        run.finish().exits(1).says("The rig is safe");
        let causes: String = lab.query("SELECT group_concat(cause) FROM gaps");
        assert!(
            causes.contains(said) && lab.read("pump").trim() == "0.0",
            "{causes}"
        );
    }
}

#[test]
fn one_that_hangs_or_fails_as_it_starts_says_so() {
    for (script, said) in [
        ("sleep 600", "startup time of 2 s"),
        (
            "echo 'No module named nidaqmx' >&2; exit 1",
            "No module named nidaqmx",
        ),
    ] {
        let lab = with_trouble("true", 1);
        lab.write("driver.sh", script)
            .run("run plan.toml")
            .exits(1)
            .says(said)
            .says("CHECK THE RIG BY HAND");
    }
}

#[test]
fn it_goes_safe_when_flowloop_is_killed() {
    let lab = with_trouble("true", 600);
    let run = Running::start(lab.command("run plan.toml"));
    eventually(|| (lab.read("pump").trim() == "40.0").then_some(()));
    run.signal("KILL");
    eventually(|| (lab.read("pump").trim() == "0.0").then_some(()));
}

#[test]
fn a_rehearsal_starts_no_program_and_a_lost_block_is_a_gap() {
    let lab = with_trouble("true", 10);
    lab.edit("rig.toml", "give_up", "stream = '5 kHz', give_up");
    lab.append(
        "rig.toml",
        &fault("d", "overrun", "at = '5 s'\nfor = '0.4 s'"),
    )
    .run("run plan.toml --sim")
    .exits(0);
    assert!(!lab.path("argument").exists());
    assert_near(values(&lab, "p").len() as f64, 48_000.0, 300.0);
    assert_near(
        lab.query("SELECT sum(t_end - t_start) FROM gaps"),
        0.4,
        0.06,
    );
}

#[test]
#[ignore = "needs Python"]
fn the_python_example_is_polled_and_streams() {
    let package = concat!(env!("CARGO_MANIFEST_DIR"), "/python");
    for pace in ["poll = '20 Hz'", "stream = '20 kHz'"] {
        let rig = format!(
            "[devices]\nd = {{ profile = '{package}/examples/sine.toml', {pace} }}\n[channels]\nu = {{ quantity = 'voltage', device = 'd', input = 'ai0' }}\n\
            [outputs]\nv = {{ device = 'd', output = 'ao0', safe = '0 V' }}"
        );
        let lab = bench(
            &rig,
            "{ set = { v = '2 V' } }, { record = { for = '2 s' } }",
        );
        let mut run = lab.command("run plan.toml");
        crate::lab::Printed::from(run.env("PYTHONPATH", package).output().unwrap()).exits(0);
        let volts = values(&lab, "u");
        let (least, most) = volts
            .iter()
            .fold((f64::MAX, f64::MIN), |(least, most), own| {
                (own.min(least), own.max(most))
            });
        assert!(
            volts.len() >= if pace.starts_with("poll") { 20 } else { 39_000 } && most - least > 1.0,
            "{pace}"
        );
    }
}
