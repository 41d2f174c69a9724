//! Points from sheets, in superficial velocities and in logarithmic ranges, and what a run takes from others.

use serde_json::json;

use crate::lab::{Lab, assert_near, list, number};

const STEPS: &str = "step = [{ set = { liquid_flow = '$liquid', leak_valve = '$opening' } }, { record = { for = '1 s' } }]";

#[test]
fn a_sheet_gives_the_same_points_however_it_is_saved_and_is_stored_in_the_plan() {
    let lab = Lab::new();
    let expected = json!([{ "liquid": 1.5, "opening": 0.0 }, { "liquid": 2.25, "opening": 0.1 }]);
    for text in [
        "Monday\n\nliquid [kg/s],opening (%)\n1.5,0\n2.25,10\n",
        "\u{feff}liquid;opening;\r\nkg/s;%;\r\n1,5;0;\r\n;;\r\n2,25;10;\r\n",
        "# Tuesday\nliquid\topening\n1,5 kg/s\t0%\n8100 kg/h\t10 %",
    ] {
        lab.write("matrix.csv", text)
            .plan(&format!("points = 'matrix.csv'\n{STEPS}"));
        let points = lab.json("check plan.toml")["points"].clone();
        assert_eq!(
            json!(
                list(&points)
                    .iter()
                    .map(|point| &point["parameters"])
                    .collect::<Vec<_>>()
            ),
            expected,
            "{text}"
        );
    }
    lab.run("run plan.toml --sim").exits(0);
    lab.write(
        "stored.toml",
        lab.query::<String>("SELECT text FROM documents WHERE role = 'plan'"),
    );
    for (text, told) in [
        (
            "liquid [kg/s],opening [%]\n1,0\n\n9,0\n",
            "matrix.csv:4: 9 kg/s is above the limit",
        ),
        (
            "liquid [kg/s],opening [%]\n1,0\n2,\n",
            "matrix.csv:3: this row has no value for opening",
        ),
        (
            "liquid [kg/s],opening [%]\n1,5,0\n",
            "column that has no name",
        ),
        (
            "liquid [kg/s],opening [%]\n#REF!,0\n2,0\n",
            "matrix.csv:2: this row has no value for liquid",
        ),
        ("1;0\n2;0\n", "is not a name"),
    ] {
        lab.write("matrix.csv", text)
            .run("check plan.toml")
            .exits(2)
            .says(told);
    }
    assert_eq!(
        lab.json("check stored.toml")["points"][1]["parameters"],
        expected[1]
    );
}

#[test]
fn a_range_may_be_logarithmic_and_a_flow_a_superficial_velocity() {
    let lab = Lab::quiet();
    lab.plan(
        "sweep = { air = { from = '0.1 m/s', to = '4 m/s', count = 2, spacing = 'log' } }
        step = [{ set = { compressor = 'on', liquid_flow = '0.5 m/s', gas_flow = '$air' } }, { wait = '30 s' }, { record = { for = '5 s' } }]
        analysis = [{ kind = 'stats' }]",
    );
    let channels = &lab.json("run plan.toml --sim")["runs"][1]["results"][0]["channels"];
    // The bore is 45.6 cm2. At 33 °C the glycerol has 1252.8 kg/m3, and air at one atmosphere 1.153.
    assert_near(
        number(&channels["liquid_flow"]["mean"]),
        0.5 * 45.6e-4 * 1252.8,
        0.02,
    );
    assert_near(
        number(&channels["gas_flow"]["mean"]),
        4.0 * 45.6e-4 * 1.153,
        2e-4,
    );
    lab.edit("plan.toml", "count = 2", "count = 3");
    assert_eq!(
        lab.json("check plan.toml")["points"][1]["parameters"]["air"],
        0.6325
    );
}

#[test]
fn a_channel_that_nobody_typed_has_no_mean_and_says_why() {
    let lab = Lab::new();
    lab.plan("step = [{ record = { for = '3 s' } }]");
    lab.run("run plan.toml --sim").exits(0);
    let viscosity = &lab.json("analyze stats 1")["channels"]["viscosity"];
    assert!(
        viscosity["mean"].is_null() && viscosity["reason"] == "viscosity: no value was typed",
        "{viscosity}"
    );
}

#[test]
fn a_baseline_comes_from_an_earlier_run_and_a_late_typed_value_is_a_result() {
    let lab = Lab::quiet();
    lab.plan(
        "sweep = { opening = ['0 %', '50 %'] }
        setup = [{ set = { liquid_flow = '4 kg/s' } }, { wait = '30 s' }]
        step = [{ set = { leak_valve = '$opening' } }, { wait = '15 s' }, { record = { for = '30 s' } }, { ask = { channel = 'viscosity' } }]
        analysis = [{ kind = 'leak', reference = { opening = '0 %' } }, { kind = 'stats' }]",
    );
    lab.run("run plan.toml --sim --answer viscosity=480cP")
        .exits(0)
        .says("viscosity 480 mPa*s");
    let results = lab.json("runs")["runs"][1]["results"].clone();
    assert!(
        results[0]["baseline_source"] == "run 1" && results[0]["verdict"] == "leak",
        "{}",
        results[0]
    );
    assert_eq!(results[1]["channels"]["viscosity"]["mean"], 0.48);

    lab.edit("plan.toml", "['0 %', '50 %']", "['50 %', '0 %']");
    lab.run("check plan.toml")
        .exits(2)
        .says("no run with these values comes before the one at opening 50 %");
    lab.edit("plan.toml", "{ opening = '0 %' }", "7");
    lab.run("run plan.toml --sim")
        .exits(2)
        .says("run 7 cannot give the baseline");
    lab.edit("plan.toml", "reference = 7", "reference = 1");
    let runs = lab.json("run plan.toml --sim")["runs"].clone();
    assert!(
        runs[0]["results"][0]["verdict"] == "leak" && runs[1]["results"][0]["verdict"] != "leak"
    );
}
