//! The manual's TOML examples work as printed.

use crate::lab::{Lab, RIG};

/// The first TOML example on a page.
fn example(page: &str) -> String {
    let text = std::fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    text.split("```toml\n").nth(1).unwrap().split("```").next().unwrap().to_owned()
}

#[test]
fn the_examples_pass_check_and_the_first_run_completes() {
    let lab = Lab::new();
    lab.write("rigs/level.toml", example("instruments")).write("certificates/P1.toml", example("calibration"));
    let level = "[devices.tank]\nprofile = 'level.toml'\nport = 'spare'\n[channels.level]\nquantity = 'level'\ndevice = 'tank'\ninput = 'level'\n";
    lab.append(RIG, &example("safety")).append(RIG, &example("daemon"));
    lab.append(RIG, &example("simulator")).append(RIG, level).write("rigs/mine.toml", lab.read(RIG));
    lab.write("plans/sweep.toml", example("plans")).run("check plans/sweep.toml").exits(0).says("12 runs");
    lab.append("plans/sweep.toml", &example("export")).run("check plans/sweep.toml").exits(0);
    lab.write("plans/first.toml", example("first-run")).run("run plans/first.toml --sim").exits(0).says("completed");
}
