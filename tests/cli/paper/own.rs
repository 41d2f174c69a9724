//! A program that the rig file names, as an analysis.
#![cfg(unix)]

use serde_json::json;

use super::LOOP;
use crate::lab::{Lab, assert_near, list, number};

/// Gives the run's mean P1 from the result before it, and a figure.
const MINE: &str = r#"
mean=$("$FLOWLOOP_PROGRAM" --db "$FLOWLOOP_DB" table "$FLOWLOOP_RUN" --columns P1.mean --format csv | tail -1 | cut -d, -f2)
echo '<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>' > peaks.svg
echo '{"values": {"peak": {"value": '$mean', "unit": "kPa", "uncertainty": 0.1}, "count": {"value": 3, "unit": "bubbles"}, "calm": true},
  "figures": ["peaks.svg"]}'"#;
const STEPS: &str =
    "step = [{ set = { liquid_flow = '$flow' } }, { wait = '20 s' }, { record = { for = '3 s' } }]";

fn with_mine() -> Lab {
    let lab = Lab::new();
    lab.write("rigs/mine.sh", MINE).append(
        LOOP,
        "[analyses.mine]\ncommand = ['sh', 'mine.sh', 'hunter2-secret']\n",
    );
    lab
}

#[test]
fn its_values_and_figures_appear_wherever_ours_do_and_follow_a_correction() {
    let lab = with_mine();
    lab.holdup_plan(&format!("sweep.flow = ['1 m/s', '2 m/s']\n{STEPS}\nanalysis = [{{ kind = 'stats' }}, {{ kind = 'mine' }}]\ntable.columns = ['mine.peak']"));
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("mine.count 3 bubbles");
    let peak = || number(&lab.json("table 2")["rows"][0]["values"]["mine.peak"]["mean"]);
    let first = peak();
    assert_near(
        first,
        number(&lab.json("analyze stats 2")["channels"]["P1"]["mean"]),
        10.0,
    );
    assert_eq!(lab.json("runs --where mine.peak>8kPa")["runs"][0]["id"], 2);
    let report = lab.read("flowloop-reports/campaign-0001.html");
    assert!(
        report.contains("mine.peak (kPa)")
            && report.contains("peaks.svg, from the analysis mine")
            && !report.contains("<script")
    );

    std::fs::create_dir(lab.path("elsewhere")).unwrap();
    lab.write(
        "elsewhere/fixed.toml",
        lab.read(LOOP).replacen("\"100 kPa\"", "\"220 kPa\"", 1),
    );
    lab.run("correct 2 --rig elsewhere/fixed.toml --why range")
        .exits(0)
        .says("mine.peak");
    assert_near(peak(), 2.0 * first + 20e3, 20.0);
    lab.run("correct --undo 2").exits(0);
    assert_eq!(peak(), first);
    lab.run("analyze own mine 1")
        .exits(0)
        .says("mine.calm true");
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM result_versions WHERE request LIKE '%hunter2%'"),
        0
    );

    lab.run("export 1 2 --format bundle --out bundle").exits(0);
    assert!(
        lab.read("bundle/runs.csv")
            .contains("mine.peak.uncertainty")
    );
    assert!(lab.read("bundle/SHA256SUMS").contains("-mine-peaks.svg"));
    // What comes in a bundle never leads to a program.
    lab.run("import bundle").exits(0);
    lab.run("analyze own mine 3").exits(2).says("--rig RIG");
    lab.run(&format!("analyze own mine 3 --rig {LOOP} --store"))
        .exits(0);
}

#[test]
fn a_search_takes_its_goal_from_it() {
    let lab = with_mine();
    lab.holdup_plan(&format!("search.flow = {{ from = '0.5 m/s', to = '2 m/s', smallest = 'mine.peak > 7.2 kPa', runs = 8 }}\n{STEPS}"));
    lab.run("check plan.toml")
        .exits(2)
        .says("mine.peak needs a mine analysis");
    lab.append("plan.toml", "\nanalysis = [{ kind = 'mine' }]");
    let runs = lab.json("run plan.toml --sim --no-report");
    // Blasius's law gives 7.2 kPa over 18 m at 1.46 m/s.
    assert_near(number(&runs["runs"][7]["results"][1]["value"]), 1.46, 0.1);
}

#[test]
fn one_that_fails_hangs_or_floods_costs_only_its_own_result() {
    let lab = Lab::new();
    lab.write("rigs/old.png", "");
    std::fs::File::options()
        .write(true)
        .open(lab.path("rigs/old.png"))
        .unwrap()
        .set_modified(std::time::UNIX_EPOCH)
        .unwrap();
    let cases = [
        (
            "echo first >&2; echo no such channel >&2; exit 3",
            "no such channel",
        ),
        ("sleep 100 & sleep 100", "did not end within 1 s"),
        ("yes", "more than 10 MB"),
        ("echo hello", "one JSON document"),
        (r#"echo '{"values": {"a b": 1}}'"#, "a name of letters"),
        (r#"echo '{"values": {"a": [1, 2]}}'"#, "must be one number"),
        (
            r#"echo '{"values": {}, "figures": ["old.png"]}'"#,
            "an old file",
        ),
    ];
    let mut kinds = String::new();
    for (index, (script, _)) in cases.iter().enumerate() {
        let timeout = if index == 1 { 1 } else { 60 };
        lab.write(&format!("rigs/{index}.sh"), script).append(
            LOOP,
            &format!(
                "[analyses.case{index}]\ncommand = ['sh', '{index}.sh']\ntimeout = '{timeout} s'\n"
            ),
        );
        kinds += &format!("{{ kind = 'case{index}' }}, ");
    }
    lab.holdup_plan(&format!(
        "sweep.flow = ['1 m/s']\n{STEPS}\nanalysis = [{kinds}{{ kind = 'stats' }}]"
    ));
    let run = lab.json("run plan.toml --sim")["runs"][0].clone();
    for (result, (_, words)) in list(&run["results"]).iter().zip(cases) {
        assert!(
            result["status"] == "failed" && result["reason"].as_str().unwrap().contains(words),
            "{result}"
        );
    }
    assert_eq!(
        [&run["status"], &run["results"][7]["status"]],
        [&json!("completed"); 2]
    );
    lab.holdup_plan(
        "step = [{ wait = '1 s' }]\nanalysis = [{ kind = 'case0', command = ['rm', 'x'] }]",
    );
    lab.run("check plan.toml").exits(2).says("command");
}
