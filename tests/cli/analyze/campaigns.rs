//! Methods named in plans, their scores against the valve, and the tables of a campaign.

use serde_json::Value;

use crate::daemon;
use crate::lab::{Lab, RIG, assert_near, list, number};

/// With no hydrophone, which these tests do not need and which is most of the simulator's work.
fn quiet_lab() -> Lab {
    let lab = Lab::new();
    let rig = lab.read(RIG);
    let without = |text: String, table: &str| {
        let start = text.find(table).unwrap();
        text[..start].to_owned() + &text[start + text[start..].find("\n\n").unwrap()..]
    };
    lab.write(
        RIG,
        without(
            without(rig, "[channels.hydrophone]"),
            "[devices.sound_card]",
        ),
    );
    lab
}

fn result<'a>(run: &'a Value, kind: &str) -> &'a Value {
    list(&run["results"])
        .iter()
        .find(|result| result["kind"] == kind)
        .unwrap()
}

/// The virtual valve is at 39.99 m, and waves travel from it to the taps and the hydrophones.
#[test]
fn on_the_water_line_every_method_finds_the_valve_and_none_alarms_while_it_is_shut() {
    let lab = Lab::new();
    lab.edit(
        "plans/leak-methods.toml",
        "[\"70 %\", \"90 %\"]",
        "[\"80 %\"]",
    );
    let runs = &lab.json("run plans/leak-methods.toml --sim")["runs"];
    let shut = result(&runs[0], "leak");
    let open = result(&runs[1], "leak");
    assert!(
        shut["verdict"] == "no-leak"
            && shut["score"]["false_alarm"] == false
            && shut["score"]["opened_s"].is_null()
    );
    assert_near(number(&open["score"]["position_error_m"]), 0.0, 0.3);
    let methods = list(&result(&runs[1], "campaign")["leak_methods"]);
    assert_eq!(methods.len(), 16);
    let is_for_other_lines = |method: &&Value| {
        ["observer", "slug-flow", "decay"]
            .iter()
            .any(|name| method["method"] == *name)
    };
    let (others, methods): (Vec<_>, Vec<_>) = methods.iter().partition(is_for_other_lines);
    assert!(others.iter().all(|method| method["inconclusive"] == 2));
    for method in &methods {
        assert_eq!(
            ["detected", "runs_open", "runs_shut", "false_alarms"].map(|key| number(&method[key])),
            [1.0, 1.0, 1.0, 0.0],
            "{method}"
        );
        assert!(
            method["median_position_error_m"]
                .as_f64()
                .is_none_or(|error| error < 0.8),
            "{method}"
        );
    }
    assert_eq!(
        methods
            .iter()
            .filter(|method| method["placed"] == 1)
            .count(),
        9
    );
    lab.run("show 2")
        .exits(0)
        .says("m from the valve")
        .says("Leak methods against the valve");
    lab.run("analyze leak 2 --method kalman --stability 0.3")
        .exits(0)
        .says("LEAK from");
    assert_eq!(
        lab.json("analyze leak 2 --method acoustic --reference 1")["score"]["detected"],
        true
    );
}

#[test]
fn a_leak_sweep_gives_its_smallest_leak_its_bend_and_its_repeatability() {
    let lab = quiet_lab();
    lab.plan(
        "sweep = { opening = ['0 %', '0.1 %', '30 %'] }
        schedule = { repeats = 2 }
        setup = [{ tare = { channels = ['P1', 'P2', 'P3', 'P4', 'P5'] } }]
        step = [
            { set = { liquid_flow = '5 kg/s', leak_valve = '0 %' } }, { wait = '20 s' }, { record = { for = '40 s', as = 'baseline' } },
            { set = { leak_valve = '$opening' } }, { record = { for = '40 s', as = 'test' } },
        ]
        analysis = [{ kind = 'leak', method = 'angle' }, { kind = 'leak', method = 'pca', channel = ['P1', 'P4'] }]",
    );
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("the leak valve was open, and that was missed")
        .says("LEAK");
    let campaign = lab.json("analyze campaign");
    let angle = &campaign["leak_methods"][0];
    assert_eq!(
        (&angle["method"], &angle["detected"], &angle["false_alarms"]),
        (&"angle".into(), &2.into(), &0.into())
    );
    assert_near(number(&angle["smallest_opening_found"]), 0.3, 1e-3);
    assert_near(number(&angle["largest_opening_missed"]), 0.001, 1e-4);
    // The virtual bend loses 1.075 times its 4 m.
    let bend = &campaign["equivalent_lengths"][0];
    assert_near(number(&bend["equivalent_length_m"]), 4.3, 0.05);
    assert!(
        bend["runs"] == 6 && (0.6..0.75).contains(&number(&bend["pump_speed"])),
        "{bend}"
    );
    assert_eq!(list(&campaign["repeatability"]).len(), 3);
    assert_eq!(list(&lab.json("analyze campaign 1 4")["points"]).len(), 2);
}

/// The virtual slugs come at the frequency of (4.3), at twice the speed of the mixture.
#[test]
fn a_slug_matrix_gives_the_papers_tables_and_correlations() {
    let lab = quiet_lab();
    lab.plan(
        "sweep = { liquid = ['3.7 kg/s', '6.1 kg/s'], air = ['0.017 kg/s', '0.023 kg/s', '0.03 kg/s'] }
        setup = [{ set = { compressor = 'on' } }]
        step = [{ set = { liquid_flow = '$liquid', gas_flow = '$air' } }, { wait = '50 s' }, { record = { for = '90 s' } }]
        analysis = [{ kind = 'slugs' }, { kind = 'stats' }, { kind = 'campaign' }]",
    );
    let runs = &lab.json("run plan.toml --sim")["runs"];
    let campaign = result(&runs[5], "campaign");
    let stats = result(&runs[5], "stats");
    assert!(number(&campaign["slug_frequency"]["mean_relative_error"]["recalibrated"]) < 0.06);
    assert!(
        number(&campaign["slug_frequency"]["mean_relative_error"]["manolis"]) > 0.25
            && campaign["slug_frequency"]["fit"].is_object()
    );
    let cell = |table: usize| number(&campaign["tables"][table]["sections"][0]["cells"][1][2]);
    assert_eq!(
        [cell(1), cell(2)],
        ["rms_gradient_pa_per_m", "mean_drop_pa"].map(|key| number(&stats["sections"][0][key]))
    );
    // (3.14) by hand, with the liquid's density.
    let [liquid, gas] =
        ["liquid_m_per_s", "gas_m_per_s"].map(|key| number(&campaign["points"][5][key]));
    let points = list(&campaign["euler"][1]["liquid_density"]["points"]);
    let euler = points
        .iter()
        .find(|point| (number(&point[0]) - 6.1 / 0.03).abs() < 2.0)
        .unwrap();
    assert_near(
        number(&euler[1]) * 1252.0 * (liquid + gas).powi(2) / (2.0 * 0.0762) / cell(1),
        1.0,
        0.002,
    );

    let compressed = gas / (1.0 + 0.5 * number(&stats["channels"]["P1"]["mean"]) / 101_325.0);
    assert_near(
        number(&result(&runs[5], "slugs")["motion"]["velocity_m_per_s"])
            / (2.0 * (liquid + compressed)),
        1.0,
        0.05,
    );
    lab.run("analyze campaign --thesis")
        .exits(0)
        .says("Gregory-Scott")
        .says("Kurtosis (after Noguera Polania 2021, table 4.5)");
}

#[test]
fn slugs_are_counted_while_the_run_is_still_recording() {
    let lab = quiet_lab();
    lab.plan(
        "step = [{ set = { compressor = 'on', liquid_flow = '3.7 kg/s', gas_flow = '0.02 kg/s' } }, { wait = '40 s' }, { record = { for = '9 h' } }]
        analysis = [{ kind = 'slugs' }]",
    );
    let _daemon = daemon::start(&lab, "--speed 30");
    lab.run("submit plan.toml").exits(0);
    let counted = crate::lab::eventually(|| {
        Some(lab.json("status")["slugs"].clone())
            .filter(|slugs| slugs["count"].as_u64() >= Some(15))
    });
    assert_near(number(&counted["frequency_hz"]), 0.317, 0.06);
    lab.run("status").says("slugs so far");
}

#[test]
fn mistakes_in_a_plans_analyses_and_a_rigs_waves_are_named() {
    let lab = Lab::new();
    let steps = "step = [{ record = { for = '9 s', as = 'baseline' } }]\n";
    for (analysis, expected) in [
        (
            "kind = 'leak', method = 'kalmann'",
            "did you mean \"kalman\"?",
        ),
        (
            "kind = 'leak', method = 'wave', stability = '1 Hz'",
            "continuous Kalman",
        ),
        ("kind = 'leak', channel = 'P1'", "only the pca and acoustic"),
        ("kind = 'stats', paired_with = 'P1'", "needs two channels"),
    ] {
        lab.plan(&format!("{steps}analysis = [{{ {analysis} }}]"))
            .run("check plan.toml")
            .exits(2)
            .says(expected);
    }
    lab.plan(steps)
        .append(RIG, "waves = true\npump_head = '1 bar'\n")
        .run("check plan.toml")
        .exits(2)
        .says("give wave_speed")
        .says("no air");
}
