//! `init` and `check`.

use serde_json::json;

use crate::lab::{Lab, Printed, RIG, list, number};

const SWEEP: &str = "plans/leak-sweep.toml";

#[test]
fn the_examples_pass_and_init_overwrites_nothing() {
    let lab = Lab::new();
    for (plan, runs) in [
        ("demo", 3),
        ("slug-matrix", 18),
        ("leak-sweep", 20),
        ("submerged-leak", 6),
    ] {
        let checked = lab.json(&format!("check plans/{plan}.toml"));
        assert_eq!(
            (
                list(&checked["points"]).len(),
                list(&checked["warnings"]).len()
            ),
            (runs, 0)
        );
    }
    lab.write(SWEEP, "mine")
        .run("init .")
        .exits(2)
        .says("leak-sweep.toml");
    assert_eq!(lab.read(SWEEP), "mine");
}

/// The file to change, the change, and what the one message must say.
const MISTAKES: &[(&str, &str, &str, &str)] = &[
    (SWEEP, "timeout", "timout", "did you mean \"timeout\"?"),
    (SWEEP, "wait =", "wiat =", "did you mean \"wait\"?"),
    (
        SWEEP,
        "channel = \"P1\"",
        "channel = \"p1\"",
        "did you mean \"P1\"?",
    ),
    (
        SWEEP,
        "liquid_flow = \"$flow\"",
        "liquid_flw = \"$flow\"",
        "did you mean \"liquid_flow\"?",
    ),
    (
        SWEEP,
        "liquid_flow = \"$flow\"",
        "pump = \"$opening\"",
        "set liquid_flow instead",
    ),
    (SWEEP, "$flow", "$flwo", "did you mean \"flow\"?"),
    (
        SWEEP,
        "6.1 kg/s",
        "6.1 bar",
        "is a pressure, where a mass flow is needed",
    ),
    (
        SWEEP,
        "6.1 kg/s",
        "30000 kg/h",
        "above the limit of 25200 kg/h",
    ),
    (SWEEP, "6.1 kg/s", "6,1 kg/s", "decimal point"),
    (SWEEP, "6.1 kg/s", "6.1 kgs/s", "unknown unit \"kgs/s\""),
    (
        SWEEP,
        "leak_valve = \"0 %\"",
        "leak_valve = \"101 %\"",
        "above the limit of 100 %",
    ),
    (SWEEP, "leak_valve = \"0 %\"", "leak_valve = 1", "per cent"),
    (SWEEP, "wait = \"10 s\"", "wait = 10", "\"10 s\""),
    (
        SWEEP,
        "wait = \"10 s\"",
        "wait = \"-1 s\"",
        "below the limit",
    ),
    (
        SWEEP,
        "wait = \"10 s\"",
        "tare = { channels = [\"P1\"] }",
        "while liquid_flow is on",
    ),
    (SWEEP, "\"5 min\"", "\"5 s\"", "below the limit of 20 s"),
    (
        SWEEP,
        "step = \"10 %\"",
        "step = \"15 %\"",
        "do not reach the end",
    ),
    (
        SWEEP,
        "step = \"10 %\"",
        "step = \"0 %\"",
        "more than 10000 points",
    ),
    (
        SWEEP,
        "baseline = \"baseline\"",
        "baseline = \"base line\"",
        "did you mean \"baseline\"?",
    ),
    (
        SWEEP,
        "\"shuffled\"",
        "\"random\"",
        "choose from listed, shuffled",
    ),
    (
        SWEEP,
        "glycerol-loop.toml",
        "nowhere.toml",
        "there is no file",
    ),
    (
        RIG,
        "poll = \"25 Hz\"",
        "poll = \"200 Hz\"",
        "115200 baud cannot carry this poll rate",
    ),
    (
        RIG,
        "profile = \"promass-83\"",
        "profile = \"promas-83\"",
        "did you mean \"promass-83\"?",
    ),
    (
        RIG,
        "device = \"gas_meter\"",
        "device = \"gasmeter\"",
        "did you mean \"gas_meter\"?",
    ),
    (RIG, "input = \"ch2\"", "input = \"ch1\"", "P1's already"),
    (RIG, "\"51 m\"", "\"61 m\"", "above the limit of 54 m"),
    (
        RIG,
        "\"76.2 mm\"",
        "\"76.2 kg\"",
        "where a length is needed",
    ),
    (
        RIG,
        "quantity = \"pressure\"",
        "quantity = \"presure\"",
        "did you mean \"pressure\"?",
    ),
    (RIG, "[\"P2\", \"P3\"]", "[\"P2\", \"T\"]", "of one kind"),
    (RIG, "safe = \"off\"", "safe = \"50 %\"", "on or off"),
    (RIG, "\"-205 dB\"", "\"205 dB\"", "negative"),
    ("certificates/P3.toml", "\"mA\"", "\"mAmp\"", "unknown unit"),
];

#[test]
fn each_mistake_is_told_once_with_its_file_line_and_a_suggestion() {
    let lab = Lab::new();
    for (file, old, new, expected) in MISTAKES {
        let original = lab.read(file);
        let line = lab.edit(file, old, new);
        let printed = lab
            .run(&format!("check {SWEEP} --json"))
            .exits(2)
            .says(expected)
            .says(&format!("{file}:{line}:"))
            .json();
        assert!(
            list(&printed["problems"]).len() == 1 && printed["problems"][0]["help"].is_string(),
            "{new}: {printed:#}"
        );
        lab.write(file, original);
    }
}

#[test]
fn mistakes_in_plan_and_rig_are_found_together_and_nothing_runs() {
    let lab = Lab::new();
    lab.edit(SWEEP, "repeats", "repeat");
    lab.edit(SWEEP, "6.1 kg/s", "9 kg/s");
    lab.edit(RIG, "address = 246", "address = 247");
    lab.edit(RIG, "safe = \"off\"", "");
    lab.run(&format!("run {SWEEP} --sim"))
        .exits(2)
        .says("same address")
        .says("has no \"safe\"")
        .says("4 mistakes");
    assert!(!lab.path("flowloop.db").exists());
}

#[test]
fn the_suggested_poll_rate_is_one_that_the_bus_carries() {
    let lab = Lab::new();
    lab.edit(RIG, "poll = \"25 Hz\"", "poll = \"500 Hz\"");
    let printed = lab.run(&format!("check {SWEEP} --json")).exits(2).json();
    let rate = printed["problems"][0]["help"]
        .as_str()
        .unwrap()
        .split(' ')
        .nth(3)
        .unwrap();
    lab.edit(RIG, "500 Hz", &format!("{rate} Hz"));
    lab.plan("step = [{ record = { for = '5 s' } }]")
        .run("run plan.toml --sim")
        .exits(0);
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM gaps"), 0);
}

#[test]
fn ranges_repeats_and_shuffles_give_every_point() {
    let lab = Lab::new();
    let flows = |schedule: &str| {
        lab.plan(&format!(
            "sweep = {{ flow = {{ from = '1 kg/s', to = '14400 kg/h', count = 4 }} }}
            schedule = {{ repeats = 2, {schedule} }}
            step = [{{ set = {{ liquid_flow = '$flow' }} }}, {{ wait = '1 min' }}]"
        ));
        let checked = lab.json("check plan.toml");
        assert_eq!(checked["shortest_s"], json!(8.0 * 60.5));
        list(&checked["points"])
            .iter()
            .map(|point| number(&point["parameters"]["flow"]))
            .collect::<Vec<_>>()
    };
    let listed = flows("order = 'listed'");
    assert_eq!(listed, [1.0, 2.0, 3.0, 4.0, 1.0, 2.0, 3.0, 4.0]);
    let mut shuffled = flows("order = 'shuffled', seed = 1");
    assert!(shuffled != listed && shuffled != flows("order = 'shuffled', seed = 2"));
    shuffled
        .chunks_mut(4)
        .for_each(|round| round.sort_by(f64::total_cmp));
    assert_eq!(shuffled, listed);
}

#[test]
fn what_looks_wrong_but_can_run_is_a_warning() {
    let lab = Lab::new();
    lab.plan("sweep = { spare = [1, 2] }\nstep = [{ set = { gas_flow = '0.01 kg/s' } }]");
    lab.run("check plan.toml")
        .exits(0)
        .says("no step uses spare")
        .says("while compressor is off");
}

#[test]
fn files_saved_by_windows_editors_read_the_same() {
    let lab = Lab::new();
    let expected = lab.json(&format!("check {SWEEP}"));
    let windows = |name: &str| {
        lab.read(name)
            .replace('\n', "\r\n")
            .replace("degC", "°C")
            .replace("../", "..\\\\")
    };
    let utf16: Vec<u8> = format!("\u{feff}{}", windows(SWEEP))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let latin: Vec<u8> = windows(RIG).chars().map(|c| c as u8).collect();
    assert_eq!(
        lab.write(SWEEP, utf16)
            .write(RIG, latin)
            .json(&format!("check {SWEEP}")),
        expected
    );
}

#[test]
fn no_line_of_a_rig_or_plan_can_be_spoilt_into_a_crash() {
    let lab = Lab::new();
    for file in [RIG, SWEEP] {
        let original = lab.read(file);
        let lines: Vec<&str> = original.lines().collect();
        let values = [
            "0",
            "-1",
            "\"\"",
            "[]",
            "{}",
            "\"1e300 s\"",
            "nan",
            "\"$x\"",
            "[[1]]",
            "99999999999",
        ];
        for (index, line) in lines
            .iter()
            .enumerate()
            .filter(|(_, line)| line.contains(" = "))
        {
            let spoilt = format!(
                "{} = {}",
                line.split(" = ").next().unwrap(),
                values[index % values.len()]
            );
            lab.write(
                file,
                [&lines[..index], &[spoilt.as_str()], &lines[index + 1..]]
                    .concat()
                    .join("\n"),
            );
            let printed = lab.run(&format!("check {SWEEP}"));
            assert!(
                printed.status == Some(0)
                    || (printed.status == Some(2) && printed.err.contains(".toml:")),
                "{spoilt}: {printed:?}"
            );
        }
        lab.write(file, original);
    }
}

#[test]
fn a_plan_too_large_to_check_is_refused_by_its_limit() {
    let lab = Lab::new();
    let step = "[[step]]\nwait = '1 s'\n";
    lab.plan(&format!(
        "[sweep]\na = {{ from = 1, to = 2, count = 10000 }}\n{}",
        step.repeat(201)
    ));
    lab.run("check plan.toml")
        .exits(2)
        .says("more than 2000000 steps");
    let names: String = (0..201).map(|number| format!("n{number} = 1\n")).collect();
    lab.plan(&format!("[sweep]\n{names}{step}"))
        .run("check plan.toml")
        .exits(2)
        .says("more than 200 names");
}

#[test]
fn a_rig_is_checked_by_itself() {
    let lab = Lab::new();
    lab.run(&format!("check {RIG}"))
        .exits(0)
        .says("The rig \"glycerol loop\" has no mistakes");
    let line = lab.edit(RIG, "promass-83", "promas-83");
    let printed = lab
        .run(&format!("check {RIG}"))
        .exits(2)
        .says(&format!("glycerol-loop.toml:{line}:"));
    assert!(!printed.err.contains("plan"), "{printed:?}");
}

#[cfg(unix)]
#[test]
fn a_plan_can_come_through_a_pipe() {
    let lab = Lab::new();
    let (from, mut to) = std::io::pipe().unwrap();
    let plan = format!(
        "rig = '{}'\nstep = [{{ wait = '1 s' }}]",
        lab.path(RIG).display()
    );
    std::io::Write::write_all(&mut to, plan.as_bytes()).unwrap();
    drop(to);
    Printed::from(
        lab.command("check /dev/stdin")
            .stdin(from)
            .output()
            .unwrap(),
    )
    .exits(0)
    .says("1 run");
}
