//! The page's routes, the report, and the aids for terminals and editors.
#![cfg(unix)]

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::api::Api;
use crate::daemon::{QUICK, ended, start, submit};
use crate::lab::{Lab, RIG, assert_near, eventually, list, number};

#[test]
#[ignore = "needs Chromium, and `npm ci` in web"]
fn the_page_works_in_chromium_and_the_schemas_fit() {
    let mut node = Command::new("node");
    node.args(["--test", "tests/page.test.js", "tests/schema.test.js"])
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/crates/server/web"));
    let output = node
        .env("FLOWLOOP", env!("CARGO_BIN_EXE_flowloop"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
fn one_spike_in_a_long_record_survives_every_zoom() {
    let lab = Lab::new();
    let row = |i: i32| {
        format!(
            "{},{}\n",
            f64::from(i) / 10.0,
            match i {
                123_456 => "900",
                50_000..60_000 => "",
                _ => ["1", "2"][i as usize % 2],
            }
        )
    };
    lab.write(
        "night.csv",
        format!(
            "time [s],P [kPa]\n{}",
            (0..200_000).map(row).collect::<String>()
        ),
    )
    .run("import night.csv")
    .exits(0);
    let _daemon = start(&lab, "--speed 1");
    let api = Api::of(&lab);
    let trace =
        |span: &str| api.get(&format!("series?campaign=1&channel=P{span}"))["traces"][0].clone();
    let whole = trace("");
    let values = list(&whole["points"][1]);
    assert!(
        whole["samples"] == 190_000
            && values.len() <= 1602
            && values.contains(&9e5.into())
            && values.contains(&Value::Null)
    );
    let close = trace("&from=12345.45&to=12345.75");
    assert_eq!(close["points"][1], serde_json::json!([2e3, 9e5, 2e3]));
    assert_near(number(&close["points"][0][1]), 12_345.6, 1e-6);
    for (route, status) in [
        ("series?runs=1&channel=Q", 400),
        ("series?runs=x&channel=P", 400),
        ("series?runs=1&channel=P&from=NaN", 400),
        ("runs/9", 404),
        ("campaigns/9", 400),
        ("report", 400),
    ] {
        assert_eq!(
            api.ask(&format!("GET /api/{route}"), "", "").0,
            status,
            "{route}"
        );
    }
}

#[test]
fn what_acts_or_holds_a_secret_takes_the_token() {
    let lab = Lab::new();
    lab.append(RIG, "[[notify]]\ncommand = ['true', 'SECRET']\n")
        .write("plans/rig.toml", lab.read(RIG));
    let _daemon = start(&lab, "");
    ended(&lab, submit(&lab, QUICK));
    let api = Api::of(&lab);
    for request in [
        "POST /api/check",
        "POST /api/rehearsal",
        "POST /api/rehearsal/end",
        "POST /api/runs/1/exclude",
        "POST /api/runs/1/include",
        "GET /api/export?runs=1&format=bundle",
    ] {
        assert_eq!(api.ask(request, "", "").0, 401, "{request}");
    }
    for route in [
        "rig",
        "live",
        "plans",
        "campaigns",
        "campaigns/1",
        "runs/1",
        "runs/1/figures",
        "report?runs=1",
    ] {
        let (status, body) = api.ask(&format!("GET /api/{route}"), "", "");
        assert!(status == 200 && !body.contains("SECRET"), "{route}");
        assert_eq!(
            api.ask(
                &format!("GET /api/{route}"),
                "Sec-Fetch-Site: cross-site\r\n",
                ""
            )
            .0,
            403
        );
    }
    assert!(api.ask("GET /", "", "").1.starts_with("<!doctype html>"));
    assert!(
        api.ask("GET /", "Accept: text/plain\r\n", "")
            .1
            .starts_with("glycerol loop (simulated): ")
    );
    eventually(|| {
        lab.path("flowloop-reports/campaign-0001.html")
            .exists()
            .then_some(())
    });
}

#[test]
fn a_report_opens_with_what_failed_and_why() {
    let lab = Lab::new();
    lab.plan(
        "name = '</title><script>'
        sweep = { pause = ['30 s', '0.1 s', '31 s'] }
        schedule = { on_failure = 'skip' }
        step = [{ set = { liquid_flow = '1 kg/s' } }, { wait = '20 s' }, { set = { liquid_flow = '5 kg/s' } }, { wait = '$pause' },
                { settle = { channel = 'liquid_flow', within = '1 %', for = '4 s', timeout = '4 s' } }, { record = { for = '2 s' } }]",
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("flowloop-reports/campaign-0001.html");
    let report = lab.read("flowloop-reports/campaign-0001.html");
    let opening = &report[..report.find("<table>").unwrap()];
    for words in [
        "✕ 2 of 3 runs completed",
        "SIMULATED",
        "Run 2 (pause 0.1 s) ended as failed",
        "liquid_flow did not settle",
        "&lt;/title&gt;&lt;script&gt;",
    ] {
        assert!(opening.contains(words), "{words}");
    }
    assert!(!report.contains("<script") && !report.contains(" src=") && !report.contains("NaN"));

    lab.run("exclude 3 the tap was blocked").exits(0);
    assert_eq!(
        lab.json("runs")["runs"][2]["excluded"],
        "the tap was blocked"
    );
    assert_eq!(list(&lab.json("analyze campaign")["points"]).len(), 1);
    lab.write("mine.html", "my own")
        .run("report --out mine.html")
        .exits(2)
        .says("--force");
    assert_eq!(list(&lab.json("report 1 3 --out r.html")["files"]).len(), 3);
    assert!(
        lab.read("r.html")
            .contains("is excluded: the tap was blocked")
            && lab
                .read("r-figures/run-0003-overview-simulated.svg")
                .starts_with("<svg")
    );
    lab.run("include 3").exits(0);
    lab.run("report --out r.html").exits(0);
    assert!(!lab.read("r.html").contains("is excluded") && lab.read("mine.html") == "my own");
    lab.run("report 9 --out r.html").exits(2).says("9");
}

#[test]
fn watching_the_status_outlasts_the_daemon() {
    let lab = Lab::new();
    let daemon = start(&lab, "--speed 1");
    let mut watcher = lab
        .command("status --watch")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watcher.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(lines.any(|line| line.ends_with("idle")));
    drop(daemon);
    assert!(lines.any(|line| line.starts_with("NO CONNECTION")));
    drop(lines);
    assert!(watcher.wait().unwrap().success());
}

#[test]
fn bash_completes_a_command() {
    let lab = Lab::new();
    lab.write("complete.sh", lab.run("completions bash").exits(0).out);
    let script = "source complete.sh; COMP_WORDS=(flowloop analyze sp); COMP_CWORD=2; _flowloop flowloop sp analyze; echo $COMPREPLY";
    assert_eq!(
        Command::new("bash")
            .args(["-c", script])
            .current_dir(lab.path(""))
            .output()
            .unwrap()
            .stdout,
        b"spectrum\n"
    );
}
