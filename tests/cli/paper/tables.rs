//! `table` and `plot`, and the table and figures that a plan names.

use std::process::Command;

use serde_json::json;

use super::LOOP;
use crate::api::Api;
use crate::lab::{Lab, Printed, assert_near, list, number};
use crate::peers::python;

const MATRIX: &str = r#"sweep.flow = ['2 m/s', '1 m/s']
schedule.repeats = 3
step = [{ set = { liquid_flow = '$flow' } }, { wait = '25 s' }, { record = { for = '2 s' } }]
table = { columns = ['P1.mean [psi]', 'flow.friction_factor'], labels = { flow = 'v_{sl}', P1.mean = '=A1 50% <b>&|#Δp 水' }, caption = 'R&D_1' }
figure = [{ name = 'moody', x = 'flow.reynolds', y = 'flow.friction_factor', curves = ['colebrook'], log_x = true, y_label = "it's <f>" }]
"#;

fn matrix() -> Lab {
    let lab = Lab::new();
    lab.holdup_plan(MATRIX).run("run plan.toml --sim").exits(0);
    lab
}

#[test]
fn a_row_has_the_mean_and_students_interval_joined_with_the_sensors() {
    let lab = matrix();
    let means = [2, 4, 6]
        .map(|run| number(&lab.json(&format!("analyze stats {run}"))["channels"]["P1"]["mean"]));
    let mean = means.iter().sum::<f64>() / 3.0;
    let std = (means.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / 2.0).sqrt();
    let row = &lab.json("table --columns P1.mean,flow.friction_factor.colebrook.error")["rows"][0];
    assert_eq!(
        (&row["parameters"], &row["runs"]),
        (&json!({ "flow": 1.0 }), &json!([2, 4, 6]))
    );
    let cell = &row["values"]["P1.mean"];
    assert_eq!(cell["unit"], "Pa");
    assert_near(number(&cell["mean"]), mean, 1e-9);
    // Student's t is 4.3027 for three runs, and the sensor's 0.1 % of 120 kPa is 120 Pa.
    let u95 = (4.3027 * std / 3f64.sqrt()).hypot(120.0);
    assert_near(number(&cell["u95"]), u95, 1e-3);
    assert_near(
        number(&row["values"]["flow.friction_factor.colebrook.error"]["mean"]),
        0.0,
        0.07,
    );
    lab.run("table --format md").says(&format!(
        "| 1 | {:.3} ± {:.3} |",
        mean / 6894.757,
        u95 / 6894.757
    ));
    lab.run("table --format csv")
        .says("v_sl [m/s],'=A1 50% <b>&|#Δp 水 [psi]");

    lab.run("exclude 4 spoilt").exits(0);
    lab.run("table").says("are excluded: 4.");
    assert!(lab.json("table 1 --columns P1.mean")["rows"][0]["values"]["P1.mean"]["u95"].is_null());
    for (command, words) in [
        ("table --columns P1.maen", "P1.mean"),
        ("table --columns slugs.frequency", "needs a slugs analysis"),
        ("table --columns P1.mean[m]", "and m is not"),
        ("table --where flow>5m/s", "no run meets"),
        (
            "plot --x flow --y P1.mean --curve colebrook --out a.svg",
            "a curve needs one of these",
        ),
        (
            "plot --x flow --y flow.holdup --out a.jpg",
            ".svg, .pdf or .png",
        ),
        ("plot --map --out a.svg", "a map needs"),
        ("table --out plan.toml --format csv", "--force"),
    ] {
        lab.run(command).exits(2).says(words);
    }
    for file in ["a.csv", "a.md", "a.tex", "a.xlsx", "a.docx"].repeat(2) {
        lab.run(&format!("table --out {file}")).exits(0);
    }
    for file in ["a.svg", "a.pdf", "a.png"].repeat(2) {
        lab.run(&format!("plot --figure moody --out {file}"))
            .exits(0);
    }
}

#[test]
fn a_velocity_and_a_mass_flow_never_share_a_row_or_an_axis() {
    let lab = Lab::new();
    lab.holdup_plan("sweep.flow = ['2 m/s', '2 kg/s']\nstep = [{ set = { liquid_flow = '$flow' } }, { wait = '20 s' }, { record = { for = '1 s' } }]");
    lab.run("run plan.toml --sim --no-report").exits(0);
    lab.run("table --columns P1.mean")
        .says("2 m/s")
        .says("2 kg/s");
    lab.run("plot --x flow --y P1.mean --out a.svg")
        .exits(2)
        .says("flow is in m/s in some runs and in kg/s in others");
    lab.run("plot --x flow.liquid_velocity --y P1.mean --out a.svg")
        .exits(0);
}

#[test]
fn runs_on_another_slope_are_not_averaged() {
    let lab = matrix();
    lab.write(
        "fixed.toml",
        lab.read(LOOP)
            .replace("\n[liquid]", "inclination = '1 deg'\n[liquid]"),
    );
    lab.run("correct 5 6 --rig fixed.toml --why tilted")
        .exits(0);
    let table = lab.json("table");
    let rows = Vec::from_iter(
        list(&table["rows"])
            .iter()
            .map(|row| json!([row["runs"], row["apart"]])),
    );
    assert_eq!(
        rows[..2],
        [json!([[2, 4], ["0.0°"]]), json!([[6], ["1.0°"]])]
    );
}

#[cfg(unix)]
#[test]
fn they_lead_the_report_and_the_bundles_command_makes_them_again() {
    let lab = matrix();
    let report = lab.read("flowloop-reports/campaign-0001.html");
    assert!(
        report.find("R&amp;D_1") < report.find("it's &lt;f&gt;")
            && report.find("it's &lt;f&gt;") < report.find("class=\"runs\"")
    );
    assert!(report.contains("R&amp;D_1") && !report.contains("<b>"));
    lab.run("export 2 3 4 5 --format bundle --out bundle")
        .exits(0);
    let readme = lab.read("bundle/README.md");
    let commands = Vec::from_iter(
        readme
            .lines()
            .filter_map(|line| line.strip_prefix("    flowloop ")),
    );
    let script = format!(
        "set -e; mkdir new; cd new; \"$0\" import ../bundle; \"$0\" {}",
        commands.join("; \"$0\" ")
    );
    Printed::from(lab.shell(&script.replace(".pdf", ".svg")).output().unwrap()).exits(0);
    for file in ["table.tex", "moody.svg"] {
        assert_eq!(
            lab.read(&format!("new/{file}")),
            lab.read(&format!("bundle/paper/campaign-0001/{file}"))
        );
    }
}

#[test]
fn check_finds_a_wrong_name_before_the_night() {
    let lab = Lab::new();
    for (old, new, words) in [
        (
            "P1.mean [psi]",
            "P9.mean",
            "the runs will have no \"P9.mean\"",
        ),
        ("P1.mean [psi]", "slugs.frequency", "needs a slugs analysis"),
        ("colebrook", "colbrook", "colebrook"),
        ("'moody'", "'../moody'", "cannot be a file's name"),
        ("x = 'flow.reynolds', ", "", "needs x and y"),
    ] {
        lab.holdup_plan(&MATRIX.replace(old, new))
            .run("check plan.toml")
            .exits(2)
            .says(words);
    }
}

#[test]
fn the_api_gives_the_same_table_and_figure() {
    let lab = matrix();
    let _daemon = crate::daemon::start(&lab, "");
    let api = Api::of(&lab);
    assert_eq!(
        api.get("table?campaign=1&columns=P1.mean"),
        lab.json("table --columns P1.mean")
    );
    lab.run("plot --x flow --y flow.friction_factor --curve blasius --out a.svg")
        .exits(0);
    assert_eq!(
        api.get("plot?campaign=1&x=flow&y=flow.friction_factor&curve=blasius")["svg"],
        lab.read("a.svg")
    );
}

#[test]
#[ignore = "needs pdflatex, pdfinfo, openpyxl and python-docx"]
fn other_programs_open_every_format() {
    let lab = matrix();
    let folder = lab.path("flowloop-reports/campaign-0001-figures");
    let succeeds = |command: &mut Command| {
        Printed::from(command.current_dir(&folder).output().unwrap()).exits(0)
    };
    let article = r"\documentclass{article}\begin{document}\input{campaign-0001-paper-table.tex}\end{document}";
    let log = succeeds(Command::new("pdflatex").args(["-halt-on-error", article]));
    assert!(!log.out.contains("Overfull"), "{}", log.out);
    // 90 mm
    succeeds(Command::new("pdfinfo").arg("campaign-0001-paper-moody.pdf")).says("Page size: 255.1");
    succeeds(Command::new("pdftotext").args(["campaign-0001-paper-moody.pdf", "-"]))
        .says("Colebrook")
        .says("simulated");
    let read = succeeds(python("documents.py").arg("campaign-0001-paper-table")).json();
    let csv = lab.run("table --format csv").out;
    let cells: Vec<&str> = csv.lines().nth(1).unwrap().split(',').collect();
    assert_eq!(read["xlsx"][0][1], "=A1 50% <b>&|#Δp 水 [psi]");
    assert_eq!(
        number(&read["xlsx"][1][1]),
        cells[1].parse::<f64>().unwrap()
    );
    assert_eq!(read["docx"][1][1], format!("{} ± {}", cells[1], cells[2]));
}
