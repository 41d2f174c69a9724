//! Corrections, earlier results and the notebook.

use serde_json::{Value, json};

use crate::api::Api;
use crate::daemon::start;
use crate::lab::{Lab, RIG, assert_near, list, number};

const LEAKS: &str = "sweep = { opening = ['0 %', '60 %', '80 %'] }
    setup = [{ set = { liquid_flow = '3.7 kg/s' } }]
    step = [{ set = { leak_valve = '$opening' } }, { wait = '30 s' }, { record = { for = '10 s' } }]
    analysis = [{ kind = 'stats' }, { kind = 'leak', method = 'gradient', reference = 'first' }]";

fn recorded() -> Lab {
    let lab = Lab::quiet();
    lab.edit(
        RIG,
        "certificate = \"../certificates/P1.toml\"",
        "signal = ['4 mA', '20 mA']\nrange = ['0 kPa', '345 kPa']",
    );
    lab.plan(LEAKS).run("run plan.toml --sim").exits(0);
    lab
}

fn current(lab: &Lab, run: i64, name: &str) -> Value {
    let sql =
        format!("SELECT result FROM current_results WHERE run_id = {run} AND name = '{name}'");
    serde_json::from_str(&lab.query::<String>(&sql)).unwrap()
}

/// The rig file, with a range for P1 that is twice as large.
fn write_fixed(lab: &Lab) {
    lab.write(
        "rigs/fixed.toml",
        lab.read(RIG).replace("'345 kPa'", "'690 kPa'"),
    );
}

#[test]
fn a_correction_reaches_values_formulas_and_dependent_runs_and_can_be_undone() {
    let lab = recorded();
    write_fixed(&lab);
    let raw = || {
        lab.query::<String>(
            "SELECT group_concat(raw) FROM (SELECT raw FROM readings ORDER BY channel_id, t)",
        )
    };
    let mean = |name: &str| number(&current(&lab, 1, "stats")["channels"][name]["mean"]);
    let (raw_before, tap, drop, leak) = (raw(), mean("P1"), mean("dP12"), current(&lab, 2, "leak"));

    lab.run("correct 1 --rig rigs/fixed.toml")
        .exits(2)
        .says("--why");
    lab.run("correct 1 99 --rig rigs/fixed.toml --why label")
        .exits(2)
        .says("99");
    assert_eq!(mean("P1"), tap);
    let printed = lab
        .command("correct 1 --rig rigs/fixed.toml --why label")
        .env("FLOWLOOP_USER", "José")
        .output()
        .unwrap();
    crate::lab::Printed::from(printed)
        .exits(0)
        .says("channels.P1.range was")
        .says("P1.mean");
    assert_near(mean("P1"), 2.0 * tap, 1e-6);
    assert_near(mean("dP12"), drop + tap, 1.0);
    assert_ne!(current(&lab, 2, "leak"), leak);
    assert_eq!(raw(), raw_before);
    assert_eq!(
        lab.query::<String>("SELECT group_concat(id || ':' || campaign_id) FROM runs"),
        "1:1,2:1,3:1"
    );
    lab.run("verify").exits(0);
    lab.run("show 1").says("by José: label");
    assert!(
        lab.read("flowloop-reports/campaign-0001.html")
            .contains("Run 1: label")
    );
    lab.run("correct 1 --rig rigs/fixed.toml --why again")
        .exits(0)
        .says("Nothing was changed");

    lab.run("correct 1 --undo").exits(0);
    assert_eq!((mean("P1"), current(&lab, 2, "leak")), (tap, leak));
    lab.run("verify").exits(0);
    lab.run("correct 1 --undo").exits(2).says("no correction");
}

#[test]
fn a_new_analysis_starts_from_the_plan_and_the_earlier_one_can_be_restored() {
    let lab = recorded();
    let planned = current(&lab, 2, "leak");
    assert_eq!(lab.json("analyze leak 2"), planned);
    let new = lab.json("analyze leak 2 --method angle --store");
    assert_eq!(
        (&new["baseline_source"], current(&lab, 2, "leak")),
        (&json!("run 1"), new.clone())
    );
    lab.run("analyze stats 2 --from 32 --to 36 --store")
        .exits(0)
        .says("stats_2");
    let flags: Vec<Value> = list(&lab.json("show 2")["results"])
        .iter()
        .map(|result| result["current"].clone())
        .collect();
    assert_eq!(flags, [true, false, true, true]);
    lab.run("restore 2 2").exits(0);
    assert_eq!(current(&lab, 2, "leak"), planned);

    lab.run("delete 1 --yes").exits(2).says("runs 2, 3");
    lab.run("exclude 1 a tap was blocked").exits(0);
    assert_eq!(current(&lab, 2, "leak")["status"], "failed");
    lab.run("include 1").exits(0);
    assert_eq!(current(&lab, 2, "leak"), planned);
}

#[test]
fn a_bundle_and_a_backup_keep_the_notebook_the_corrections_and_the_earlier_results() {
    let lab = recorded();
    write_fixed(&lab);
    let photograph: Vec<u8> = (0..3_000_000_u32).map(|at| (at % 251) as u8).collect();
    lab.write("bend.jpg", &photograph);
    lab.run("attach 2 bend.jpg missing.jpg")
        .exits(2)
        .says("missing.jpg");
    lab.run("attach 2 bend.jpg bend.jpg")
        .exits(0)
        .says("bend.jpg, bend-2.jpg");
    lab.run("attach 2 bend-2.jpg --remove").exits(0);
    for command in [
        "note --run 2 <b>foam</b>",
        "tag 2 paper",
        "analyze leak 2 --method angle --store",
        "correct --campaign-of 1 --rig rigs/fixed.toml --why label",
        "export --format bundle --out bundle",
        "backup copy.db",
        "run plan.toml --sim --no-report --db other.db",
        "import bundle --db other.db",
        "report --out report.html",
    ] {
        lab.run(command).exits(0);
    }
    let report = lab.read("report.html");
    assert!(report.contains("&lt;b&gt;foam") && report.contains("data:image/jpeg;base64,AAECAwQF"));
    assert!(
        lab.read("bundle/corrections.csv")
            .contains("channels.P1.range was")
    );
    for (database, run) in [("copy.db", 2), ("other.db", 5)] {
        lab.run(&format!("extract {run} --out {run} --db {database}"))
            .exits(0);
        assert!(std::fs::read(lab.path(&format!("{run}/bend.jpg"))).unwrap() == photograph);
        let found = lab.json(&format!("runs --where tag.paper --db {database}"))["runs"][0].take();
        assert_eq!(
            (&found["id"], &found["corrections"][0]["why"]),
            (&json!(run), &json!("label"))
        );
        let leak = lab.json(&format!("analyze leak {run} --db {database}"));
        assert_eq!(leak["baseline_source"], format!("run {}", run - 1));
        lab.run(&format!("delete {} --yes --db {database}", run - 1))
            .exits(2);
    }
}

#[test]
fn the_routes_add_to_a_notebook_in_a_persons_name_and_serve_no_file_as_a_page() {
    let lab = recorded();
    let _daemon = start(&lab, "");
    let api = Api::of(&lab);
    let named = format!("{}Flowloop-User: Jos%C3%A9\r\n", api.bearer);
    assert_eq!(
        api.ask("POST /api/runs/1/files?name=..%2Fa.html", "", "x")
            .0,
        401
    );
    assert_eq!(
        api.ask(
            "POST /api/runs/1/files?name=..%2Fa.html",
            &named,
            "<script>"
        )
        .0,
        200
    );
    assert_eq!(
        api.ask("POST /api/runs/1/note", &named, r#"{"text": "foam"}"#)
            .0,
        200
    );
    assert_eq!(
        api.post("runs/1/tag", &json!({ "text": "two words" })).0,
        400
    );
    let notebook = api.get("runs/1")["notebook"].take();
    assert_eq!(
        (&notebook[0]["text"], &notebook[1]["author"]),
        (&json!("_a.html"), &json!("José"))
    );
    let mut reply = String::new();
    std::io::Read::read_to_string(&mut api.open("GET /api/runs/1/files/1", "", ""), &mut reply)
        .unwrap();
    assert!(
        reply.contains("application/octet-stream") && reply.ends_with("<script>"),
        "{reply}"
    );
    assert_eq!(api.ask("POST /api/pause", &named, "").0, 200);
    assert_eq!(
        lab.query::<String>("SELECT author FROM journal WHERE kind = 'pause'"),
        "José"
    );
}

#[test]
fn a_report_counts_the_points_that_never_ran_and_names_deleted_runs() {
    let lab = Lab::quiet();
    lab.plan(
        "sweep = { limit = ['-1 bar', '-2 bar', '9 bar', '-3 bar', '-4 bar'] }\nschedule = { retries = 0, on_failure = 'end' }
        step = [{ wait = { until = 'P1 > $limit', timeout = '2 s' } }]",
    );
    lab.run("run plan.toml --sim").exits(1);
    lab.run("delete 2 --yes").exits(0);
    let report = lab.read("flowloop-reports/campaign-0001.html");
    assert!(
        report.contains("2 of the 5 planned points never ran. 1 run was deleted."),
        "{report}"
    );
    assert!(report.contains("Run 2 (limit -2 bar) was deleted"));
}

#[test]
fn imported_results_keep_their_own_baseline_when_they_are_worked_out_again() {
    let lab = recorded();
    let stored = lab.json("analyze leak 3 --reference 2 --store");
    lab.run("export --format bundle --out bundle").exits(0);
    lab.run("import bundle").exits(0);
    lab.write(
        "rigs/fixed.toml",
        lab.read(RIG).replace("glycerol loop", "renamed"),
    );
    lab.run("correct 6 --rig rigs/fixed.toml --why name")
        .exits(0);
    let again = current(&lab, 6, "leak");
    assert_eq!(
        (&again["baseline_source"], &again["leaks"]),
        (&json!("run 5"), &stored["leaks"])
    );

    lab.run("export 3 --format bundle --out alone").exits(0);
    lab.run("import alone").exits(0);
    assert_eq!(
        current(&lab, 7, "leak")["baseline_source"],
        "run 2 before the export"
    );
}

#[test]
fn the_tables_outlast_the_run_that_kept_them_and_a_dropped_certificate_is_named() {
    let lab = Lab::quiet();
    lab.plan(&LEAKS.replace("{ kind = 'stats' }", "{ kind = 'campaign' }"))
        .run("run plan.toml --sim --no-report")
        .exits(0);
    lab.run("delete 3 --yes").exits(0);
    assert_eq!(list(&current(&lab, 2, "campaign")["points"]).len(), 2);
    lab.write(
        "new.toml",
        lab.read("certificates/P1.toml").replace("21.571", "21.6"),
    );
    lab.run("correct 2 --certificate new.toml --why drift")
        .exits(0);
    lab.run(&format!("correct 2 --rig {RIG} --why again"))
        .exits(0)
        .says("new.toml of an earlier correction is NO LONGER USED");
}
