//! Slopes, bores, fittings, differential transmitters and several leak valves, and results that say "not known".

use serde_json::Value;

use crate::lab::{Lab, RIG, assert_near, list, number};

const RISER: &str = "rigs/riser-loop.toml";

fn result<'a>(run: &'a Value, kind: &str) -> &'a Value {
    list(&run["results"])
        .iter()
        .find(|result| result["kind"] == kind)
        .unwrap()
}

#[test]
fn the_riser_example_finds_each_valve_with_water_and_in_slug_flow() {
    let lab = Lab::new();
    let done = lab.json("run plans/riser-leaks.toml --sim --seed 1");
    let runs = list(&done["runs"]);
    for (run, valve) in [(0, "near_leak"), (1, "far_leak"), (3, "far_leak")] {
        let (leak, score) = (
            result(&runs[run], "leak"),
            &result(&runs[run], "leak")["score"],
        );
        assert!(
            score["valve"] == valve
                && score["inside_interval"] == true
                && score["false_alarm"] == false,
            "{leak}"
        );
        // These methods judge the whole record afterwards, so they have no alarm to time.
        assert!(
            score["delay_s"].is_null() && number(&score["start_error_s"]).abs() < 30.0,
            "{score}"
        );
    }
    assert_eq!(result(&runs[2], "leak")["verdict"], "no-leak");
    assert!(
        result(&runs[0], "slugs")["count"] == 0
            && number(&result(&runs[2], "slugs")["count"]) > 100.0
    );

    // Water weighs 9792 Pa/m at 20 °C. At 3.5 kg/s, Colebrook's factor is 0.0198, which loses 631 Pa/m.
    let section = |run: usize| {
        list(&result(&runs[run], "stats")["sections"])
            .iter()
            .find(|own| own["name"] == "DP1")
            .unwrap()
    };
    assert_near(
        number(&section(0)["geometry"]["static_drop_pa"]),
        0.035 * 9792.0,
        0.5,
    );
    assert_near(
        number(&section(0)["geometry"]["friction_gradient_pa_per_m"]),
        631.0,
        35.0,
    );
    assert!(
        section(2)["geometry"]["friction_gradient_pa_per_m"].is_null()
            && section(2)["geometry"]["reason"].is_string()
    );
}

/// Laminar flow at 1 m/s loses 32 μ v / D² = 3200 Pa/m, and 16 times that in half the bore. The fitting takes K ρ v² / 2.
#[test]
fn design_adds_the_weight_the_bore_and_the_fitting() {
    let lab = Lab::new();
    let pipe = "length = '20 m'\ndiameter = '0.1 m'\ninclination = '30 deg'\nfittings = [{ at = '2 m', k = 4 }]\n\
        sections = [{ from = '10 m', to = '12 m', diameter = '0.05 m' }]";
    lab.write(
        "rig.toml",
        format!("[pipe]\n{pipe}\n[liquid]\ndensity = '1000 kg/m3'\nviscosity = '1 Pa*s'"),
    );
    let design = lab.json("design --rig rig.toml --liquid 1m/s");
    assert_near(
        number(&design["inlet_pressure_pa"]),
        3200.0 * (18.0 + 32.0) + 2000.0 + 98_100.0,
        1.0,
    );
    assert_near(number(&design["static_gradient_pa_per_m"]), 4905.0, 0.01);
}

/// Each reads the upstream pressure less the downstream one. Lines full of water cancel the weight of the 1 m between.
#[test]
fn a_transmitter_may_be_piped_either_way_and_with_wet_legs() {
    let lab = Lab::new();
    let channel = |name: &str, keys: &str| {
        format!("{name} = {{ quantity = 'differential_pressure', between = {keys} }}\n")
    };
    let channels = channel("A", "['0 m', '2 m']")
        + &channel("B", "['4 m', '2 m']")
        + &channel("C", "['4 m', '6 m'], wet_legs = true");
    let line = "pipe = { length = '6 m', diameter = '50 mm', inclination = '30 deg' }\nliquid = { density = '1000 kg/m3', viscosity = '1 cP' }";
    lab.write("rig.toml", format!("{line}\n[channels]\n{channels}"));
    let rows: String = (0..20)
        .map(|t| format!("{t},{0},-{0},{1}\n", 10_810 + t % 2, 1000 + t % 2))
        .collect();
    let stats = lab
        .write("data.csv", format!("t [s],A [Pa],B [Pa],C [Pa]\n{rows}"))
        .json("analyze stats data.csv --rig rig.toml");
    assert_eq!(list(&stats["sections"]).len(), 3);
    for section in list(&stats["sections"]) {
        assert_near(
            number(&section["geometry"]["friction_gradient_pa_per_m"]),
            500.25,
            0.01,
        );
    }
}

#[test]
fn a_geometry_that_cannot_be_is_refused_with_its_place() {
    for (old, new, says) in [
        (
            "[\"43 m\", \"6.33 m\"]",
            "[\"38 m\", \"6.33 m\"]",
            "a riser of 3 m takes 3 m of it",
        ),
        (
            "[\"43 m\", \"6.33 m\"]",
            "[\"39 m\", \"6.33 m\"]",
            "more than the length of pipe",
        ),
        (
            "pressure_recovery",
            "inclination = \"5 deg\"\npressure_recovery",
            "elevation gives the slope already",
        ),
        (
            "diameter = \"40 mm\" }",
            "diameter = \"40 mm\" }, { from = \"44 m\", to = \"46 m\", diameter = \"1 m\" }",
            "overlaps",
        ),
        ("at = \"43 m\"", "at = \"53 m\"", "53 m"),
        ("[\"30 m\", \"31 m\"]", "[\"30 m\", \"30 m\"]", "the same"),
        (
            "\"differential_pressure\"",
            "\"pressure\"",
            "only a differential transmitter",
        ),
        ("position = \"23 m\"", "", "no position"),
        ("name = \"water\"", "name = \"watre\"", "water"),
    ] {
        let lab = Lab::new();
        lab.edit(RISER, old, new);
        lab.run("check plans/riser-leaks.toml")
            .exits(2)
            .says(says)
            .says("riser-loop.toml:");
    }
    let lab = Lab::new();
    lab.write(
        "plan.toml",
        format!("rig = '{RISER}'\nstep = [{{ tare = {{ channels = ['P1'] }} }}]"),
    );
    lab.run("check plan.toml")
        .exits(0)
        .says("the weight of 6.33 m of liquid");
}

#[test]
fn a_sensor_over_its_range_gives_no_count_in_the_table_or_the_bundle() {
    let lab = Lab::new();
    lab.edit(RISER, "\"20 kPa\"]", "\"1.2 kPa\"]");
    let steps = "{ set = { liquid_flow = '3.5 kg/s', gas_flow = '0.005 kg/s' } }, { wait = '40 s' }, { record = { for = '30 s' } }";
    lab.write(
        "plan.toml",
        format!("rig = '{RISER}'\nstep = [{steps}]\nanalysis = [{{ kind = 'slugs' }}]"),
    );
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("unclear")
        .says("out of its range");
    assert!(result(&lab.json("show 1"), "slugs")["count"].is_null());
    lab.run("export --format bundle --out bundle").exits(0);
    let mut table = csv::Reader::from_path(lab.path("bundle/runs.csv")).unwrap();
    let names = table.headers().unwrap().clone();
    let row = table.records().next().unwrap().unwrap();
    let cell = |name: &str| &row[names.iter().position(|own| own == name).unwrap()];
    assert!(
        cell("slugs.count").is_empty()
            && cell("slugs.frequency_hz").is_empty()
            && cell("slugs.reason").contains("range")
    );
}

/// Glycerol that warms by 6 K/h thins by about 1 % from one repeat to the next.
#[test]
fn repeats_that_drift_are_not_called_repeatability() {
    let steps = "step = [{ set = { liquid_flow = '4 kg/s' } }, { wait = '60 s' }, { record = { for = '10 s' } }]";
    for (warming, drifts) in [("6 K/h", true), ("0 K/h", false)] {
        let lab = Lab::new();
        lab.edit(RIG, "1 K/h", warming);
        lab.edit(RIG, "48 kHz", "8 kHz");
        lab.plan(&format!("schedule = {{ repeats = 5 }}\n{steps}"))
            .run("run plan.toml --sim")
            .exits(0);
        let campaign = lab.json("analyze campaign");
        let drift = &campaign["repeatability"][0]["quantities"][0]["drift"];
        assert_eq!(
            list(&campaign["notes"]).len(),
            usize::from(drifts),
            "{campaign}"
        );
        assert!(
            !drifts || (-0.012..-0.007).contains(&number(&drift["per_repeat"])),
            "{drift}"
        );
    }
}

#[test]
fn in_slug_flow_the_hydrophone_hears_a_leak_that_is_too_small_for_the_taps() {
    let lab = Lab::new();
    lab.edit(RIG, "48 kHz", "16 kHz");
    let flows = "{ set = { liquid_flow = '3.7 kg/s', compressor = 'on', gas_flow = '0.02 kg/s' } }, { wait = '60 s' }";
    let test = "{ record = { for = '60 s', as = 'baseline' } }, { set = { leak_valve = '20 %' } }, { record = { for = '60 s' } }";
    let done = lab
        .plan(&format!(
            "step = [{flows}, {test}]\nanalysis = [{{ kind = 'leak' }}]"
        ))
        .json("run plan.toml --sim");
    let leak = result(&done["runs"][0], "leak");
    assert!(
        leak["score"]["detected"] == true && leak["notes"].to_string().contains("acoustic"),
        "{leak}"
    );
}
