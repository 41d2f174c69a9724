//! The manual's commands and TOML examples work as printed.

use std::fs;
use std::path::Path;

use crate::lab::{Lab, Printed, RIG, assert_near, list, number};

fn page(file: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)).unwrap()
}

/// The TOML examples on a page, all of which the caller must try.
fn examples<const COUNT: usize>(name: &str) -> [String; COUNT] {
    let text = page(format!("docs/{name}.md"));
    let found = text
        .split("```toml\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned());
    found
        .collect::<Vec<_>>()
        .try_into()
        .unwrap_or_else(|_| panic!("{name} has an example that is not tried"))
}

fn example(name: &str) -> String {
    let [only] = examples(name);
    only
}

/// With `--help` after them, their words are read and nothing is done: many would open real ports.
#[test]
fn every_command_in_the_manual_is_understood() {
    let docs = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")).unwrap();
    let pages = docs
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .chain(["README.md".into()]);
    let text: String = pages.map(page).collect();
    let lab = Lab::new();
    let lines = text.lines().filter_map(|line| {
        line.strip_prefix("    ")?
            .trim_start()
            .strip_prefix("flowloop ")?
            .split(" #")
            .next()
    });
    let commands: Vec<&str> = lines.filter(|line| !line.contains('[')).collect();
    assert!(commands.len() > 30);
    for line in commands {
        let mut command = lab.command("");
        let hidden = |(index, part): (usize, &str)| {
            if index % 2 == 1 {
                part.replace(' ', "\0")
            } else {
                part.into()
            }
        };
        let words: String = line.split('"').enumerate().map(hidden).collect();
        command.args(words.split_whitespace().map(|word| word.replace('\0', " ")));
        let printed = Printed::from(command.arg("--help").output().unwrap());
        assert!(
            printed.status == Some(0) && printed.out.contains("Usage:"),
            "{line}: {printed:?}"
        );
    }
}

#[test]
fn the_profiles_of_a_text_instrument_and_a_program_are_rehearsed() {
    let lab = Lab::new();
    let rig = "[devices]\nbath = { profile = 'bath.toml', port = 'a' }\nheater.profile = 'heater.toml'\n[channels]\n\
        T1 = { quantity = 'temperature', device = 'bath', input = 'temperature' }\n\
        T2 = { quantity = 'temperature', device = 'heater', input = 'temperature' }\n[outputs]\n\
        target = { device = 'bath', output = 'target', safe = '20 degC' }\npump = { device = 'bath', output = 'pump', safe = 'off' }\n\
        power = { device = 'heater', output = 'power', safe = '0 %' }";
    lab.write("bath.toml", example("text"))
        .write("heater.toml", example("programs"))
        .write("rig.toml", rig);
    lab.write(
        "plan.toml",
        "rig = 'rig.toml'\nstep = [{ set = { target = '40.04 degC', pump = 'on', power = '30 %' } }, { wait = '5 s' }]",
    );
    lab.run("run plan.toml --sim").exits(0).says("completed");
}

#[test]
fn the_examples_pass_check_and_the_first_run_completes() {
    let lab = Lab::new();
    lab.write("rigs/level.toml", example("instruments"))
        .write("certificates/P1.toml", example("calibration"));
    lab.write("rigs/mail-password.txt", "secret");
    let level = "[devices.tank]\nprofile = 'level.toml'\nport = 'spare'\n[channels.level]\nquantity = 'level'\ndevice = 'tank'\ninput = 'level'\n";
    lab.append(RIG, &example("safety"))
        .append(RIG, &example("daemon"));
    lab.append(RIG, &example("simulator"))
        .append(RIG, level)
        .write("rigs/mine.toml", lab.read(RIG));
    lab.append("rigs/water-line.toml", &example("leak-watch"))
        .run("check rigs/water-line.toml")
        .exits(0);
    let [sweep, conditions, search] = examples("plans");
    let leak = "[[step]]\nset = { leak_valve = '$opening' }\n[[analysis]]\nkind = 'leak'\nreference = 'first'";
    lab.append(RIG, &example("formulas")).plan(&format!(
        "sweep.air = ['0.01 kg/s']\n{conditions}{search}{leak}"
    ));
    lab.run("check plan.toml").exits(0).says("12 runs");
    lab.write("plans/sweep.toml", sweep)
        .run("check plans/sweep.toml")
        .exits(0)
        .says("12 runs");
    lab.append("plans/sweep.toml", &example("export"))
        .run("check plans/sweep.toml")
        .exits(0);
    lab.write("plans/first.toml", example("first-run"))
        .run("run plans/first.toml --sim")
        .exits(0)
        .says("completed");
}

#[test]
fn the_tutorial_and_each_how_to_page_work_as_printed() {
    let lab = Lab::quiet();
    lab.write("plans/mine.toml", example("tutorial"));
    let found = lab.json("run plans/mine.toml --sim");
    let leaks = Vec::from_iter(
        list(&found["runs"])
            .iter()
            .map(|run| list(&run["results"][0]["leaks"]).len()),
    );
    assert_eq!(leaks, [0, 1, 0, 1]);
    lab.write("credits.toml", example("publish"));
    lab.run("export 1 2 3 --format bundle --metadata credits.toml --out dataset")
        .exits(0);

    let [rig, plan] = examples("another-loop");
    lab.write("rigs/water.toml", rig + &example("add-instrument"))
        .write("plans/water.toml", plan + &example("overnight"));
    lab.run("design plans/water.toml").exits(0);
    let leak = &lab.json("run plans/water.toml --sim")["runs"][0]["results"][1]["leaks"][0];
    assert_near(number(&leak["position_m"]), 12.0, 1.5);
}

#[test]
fn the_pages_about_a_papers_results_pass_check() {
    let lab = Lab::new();
    let [probe, valves] = examples("holdup");
    let [program, analysis] = examples("own-analysis");
    let rig = lab.read("rigs/holdup-loop.toml");
    assert!(rig.contains(&probe) && rig.contains(&example("correlations")));
    lab.write("rigs/holdup-loop.toml", rig + &valves + &program);
    let plan = lab.read("plans/paper.toml");
    let steps = plan.split("[table]").next().unwrap();
    lab.write(
        "plans/paper.toml",
        format!("{steps}{analysis}{}", example("paper")),
    );
    lab.run("check plans/paper.toml").exits(0).says("36 runs");
}

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_a_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file());
    let anchor = |line: &str| {
        let words = line
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    let mut broken = Vec::new();
    for path in pages.chain([root.join("README.md")]) {
        let text = page(&path);
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains(':'))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            let has_heading = || {
                page(&target)
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            broken.extend(
                (!target.exists() || !(heading.is_empty() || has_heading()))
                    .then(|| format!("{path:?}: {link}")),
            );
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
