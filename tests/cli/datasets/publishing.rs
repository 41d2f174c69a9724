//! What a bundle tells a stranger.

use super::columns::column;
use crate::lab::{Lab, RIG};

#[test]
fn a_bundle_of_mixed_runs_says_how_each_was_made() {
    let lab = Lab::quiet();
    lab.edit(RIG, "[channels.P2]", "[channels.P2]\nmodel = 'Maker <b>X1'");
    lab.plan(
        "sweep = { flow = ['7200 kg/h'] }
        step = [{ set = { liquid_flow = '$flow' } }, { wait = '2 s' }, { record = { for = '3 s', as = 'steady' } }]
        analysis = [{ kind = 'slugs' }, { kind = 'stats' }]
        [dataset]
        authors = ['Family, Given', 'Flow Laboratory, Some University', { name = 'FLOWCO', affiliation = 'Somewhere' }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    lab.write(
        "log.csv",
        "time,P,x [furlong]\n2024-01-05 08:00:00,1,1\n2024-01-05 08:00:01,,1\n2024-01-05 08:00:02,3,1\n",
    );
    lab.run("import log.csv").exits(0).says("--utc-offset");
    lab.run("export --format bundle --out b").exits(0);

    let readme = lab.read("b/README.md");
    for told in [
        "- Set liquid\\_flow to the parameter \"flow\".",
        "- Record the window \"steady\" for 3 s.",
        "flow \\[kg/s\\]",
        "| Rig (run 1) | glycerol loop |",
        "simulation (run 1), and the others do not (run 2)",
        "| P2 | Maker &lt;b\\>X1 | Waveshare",
        "(setup/campaign-1/pipe.svg)",
    ] {
        assert!(readme.contains(told), "no {told} in {readme}");
    }
    assert!(
        lab.read("b/setup/campaign-1/pipe.svg")
            .contains("P2 (18 m)")
    );
    let runs = lab.read("b/runs.csv");
    let sensors = lab.read("b/sensors.csv");
    assert_eq!(
        [
            column(&runs, "parameter.flow"),
            column(&runs, "parameter.flow.unit")
        ],
        [["2", ""], ["kg/s", ""]]
    );
    assert_eq!(column(&runs, "rig"), ["glycerol loop", ""]);
    assert!(
        column(&sensors, "range_high")[0].parse::<f64>().unwrap() > 1e5
            && !column(&sensors, "uncertainty")[0].is_empty()
    );

    for file in ["data/run-0001-simulated.csv", "data/run-0002.csv"] {
        let text = lab.read(&format!("b/{file}"));
        let mut table = csv::Reader::from_reader(text.as_bytes());
        let flags = column(&text, "flags");
        let channels = table.headers().unwrap().len() - 3;
        for (row, flags) in table.records().zip(flags) {
            let empty = row
                .unwrap()
                .iter()
                .take(channels)
                .filter(|cell| cell.is_empty())
                .count();
            assert_eq!(flags.split_whitespace().count(), empty, "{flags}");
        }
    }
    for file in [
        "README.md",
        "runs.csv",
        "events.csv",
        "results.csv",
        "records/run-0002.json",
        "records/bundle.json",
    ] {
        let text = lab.read(&format!("b/{file}"));
        assert!(
            !text.contains(" --") && !text.contains("`flowloop"),
            "{file}: {text}"
        );
    }
    assert!(runs.contains("taken as UTC"));
    let citation = lab.read("b/CITATION.cff");
    for told in [
        "date-released: \"20",
        "- family-names: \"Family\"",
        "- name: \"Flow Laboratory, Some University\"",
        "- name: \"FLOWCO\"",
    ] {
        assert!(citation.contains(told), "{citation}");
    }
    let settings = lab.query::<i64>("SELECT count(*) FROM settings");
    lab.run("import b").exits(0);
    assert_eq!(
        lab.query::<i64>("SELECT count(*) FROM settings"),
        2 * settings
    );
}
