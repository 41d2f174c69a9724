//! Probes and quick-closing valves.

use super::{Chance, LOOP};
use crate::lab::{Lab, assert_near, list, number};

const PROBES: &str = "pipe = { length = '20 m', diameter = '50 mm' }\nliquid.name = 'water'\n[channels]
    A = { quantity = 'void_fraction', position = '10 m' }\nB = { quantity = 'holdup', position = '10.4 m' }";

#[test]
fn a_pair_of_probes_gives_each_slug_its_velocity_and_length() {
    let mut chance = Chance(5);
    // When each front reaches the first probe, its velocity, and its length.
    let slugs = Vec::from_iter((0..40).map(|slug| {
        [
            1.0 + 2.0 * f64::from(slug) + chance.between(0.0, 0.5),
            chance.between(2.4, 3.6),
            chance.between(0.6, 1.8),
        ]
    }));
    let mut holdup = |t: f64, beyond: f64| {
        let depth = |[front, speed, length]: &[f64; 3]| {
            let passed = (t - front) * speed - beyond;
            (0.5 + passed.min(length - passed) / 0.05).clamp(0.0, 1.0)
        };
        0.25 + 0.72 * slugs.iter().map(depth).sum::<f64>() + 0.03 * chance.noise()
    };
    let rows = (0..41_000)
        .map(|row| f64::from(row) / 500.0)
        .map(|t| format!("{t},{:.3},{:.3}\n", 1.0 - holdup(t, 0.0), holdup(t, 0.4)));
    let lab = Lab::new();
    lab.write(
        "data.csv",
        format!("time [s],A,B\n{}", rows.collect::<String>()),
    )
    .write("rig.toml", PROBES);
    for channel in ["", "--channel B"] {
        let found = lab.json(&format!("analyze slugs data.csv --rig rig.toml {channel}"));
        assert_eq!(found["count"], 40);
        for (event, [_, speed, length]) in list(&found["events"]).iter().zip(&slugs) {
            assert_near(number(&event["velocity_m_per_s"]) / speed, 1.0, 0.03);
            assert_near(number(&event["length_m"]) / length, 1.0, 0.04);
        }
        let all = &found["motion"]["distributions"];
        assert_near(
            number(&all["length_m"]["mean"]),
            slugs.iter().map(|slug| slug[2]).sum::<f64>() / 40.0,
            0.02,
        );
        assert_eq!(all["bubble_length_m"]["n"], 39);
    }
    let first = &lab.json("analyze slugs data.csv --rig rig.toml")["events"][0];
    assert_near(
        number(&first["bubble_length_m"]),
        (slugs[1][0] - slugs[0][0]) * slugs[0][1] - slugs[0][2],
        0.15,
    );

    lab.write("rig.toml", PROBES.replace("10.4 m", "9.6 m"));
    let swapped = lab.json("analyze slugs data.csv --rig rig.toml");
    assert!(
        swapped["motion"].is_null()
            && swapped["motion_reason"]
                .as_str()
                .unwrap()
                .contains("swapped")
    );
    lab.write("rig.toml", PROBES.replace("'holdup'", "'void_fraction'"));
    lab.run("analyze stats data.csv --rig rig.toml")
        .says("beside it shows");
}

#[test]
fn a_probe_that_rests_at_full_in_long_slugs_is_not_saturated() {
    let mut chance = Chance(2);
    let row = |t: f64| {
        format!(
            "{t},{:.3}\n",
            if (t + 0.5) % 2.0 < 1.5 {
                1.0
            } else {
                0.3 + 0.02 * chance.noise()
            }
        )
    };
    let rows: String = (0..4100)
        .map(|row| f64::from(row) / 100.0)
        .map(row)
        .collect();
    let lab = Lab::new();
    lab.write("data.csv", format!("time [s],B\n{rows}"))
        .write("rig.toml", PROBES);
    assert_near(
        number(&lab.json("analyze slugs data.csv --rig rig.toml --channel B")["count"]),
        19.5,
        0.6,
    );
}

/// The virtual bubbles run at 1.2 times the mixture's velocity, with no drift.
#[test]
fn a_campaign_gets_a_drift_flux_fit() {
    let lab = Lab::new();
    lab.holdup_plan("sweep.gas = ['0.5 m/s', '1 m/s', '1.5 m/s', '2 m/s']
        step = [{ set = { liquid_flow = '0.6 m/s', gas_flow = '$gas' } }, { wait = '40 s' }, { record = { for = '90 s' } }]");
    lab.run("run plan.toml --sim --no-report").exits(0);
    let result = lab.json("analyze campaign");
    for (fit, within) in [("gas", 0.1), ("slugs", 0.04)] {
        assert_near(number(&result["drift_flux"][fit]["c0"]), 1.2, within);
        assert_near(
            number(&result["drift_flux"][fit]["drift_m_per_s"]),
            0.0,
            2.0 * within,
        );
    }
    assert!(!list(&result["tables"]).is_empty());
    assert!(
        !lab.run("analyze campaign")
            .says("Woldesemayat-Ghajar")
            .out
            .contains("Euler")
    );
    lab.run("analyze campaign --thesis")
        .says("Euler correlation");
}

#[test]
fn a_probe_that_reads_past_full_on_a_current_loop_keeps_its_samples() {
    let lab = Lab::new();
    lab.write(LOOP, lab.read(LOOP).replace("\"19 mA\"", "\"20 mA\""));
    lab.holdup_plan("step = [{ set = { liquid_flow = '1 m/s' } }, { wait = '20 s' }, { record = { for = '5 s' } }]");
    assert!(list(&lab.json("run plan.toml --sim")["runs"][0]["warnings"]).is_empty());
    assert_near(
        number(&lab.json("analyze stats 1")["flow"]["holdup"]["value"]),
        1.0,
        0.002,
    );
    lab.write(LOOP, lab.read(LOOP).replacen("empty = \"5 mA\"\n", "", 1));
    lab.run("check plan.toml")
        .exits(2)
        .says("a probe needs both empty and full");
}

#[test]
fn quick_closing_valves_give_the_holdup_of_a_rig_with_no_probe() {
    let lab = Lab::new();
    let rig = lab
        .read(LOOP)
        .replace("quantity = \"holdup\"", "quantity = 'fraction'")
        .replace(
            "empty = \"5 mA\"\nfull = \"19 mA\"",
            "signal = ['4 mA', '20 mA']\nrange = ['-10 %', '110 %']",
        );
    lab.write(
        LOOP,
        rig + "[channels.drained]\nquantity = 'volume'\ntyped = true\nuncertainty = '10 mL'
        [channels.caught]\nquantity = 'holdup'\nformula = 'drained / (pipe.area * 2 m)'",
    );
    lab.holdup_plan("schedule.repeats = 2\nstep = [{ set = { liquid_flow = '1 m/s', gas_flow = '1 m/s' } }, { wait = '30 s' },
        { record = { for = '10 s' } }, { ask = { channel = 'drained' } }]");
    lab.run("run plan.toml --sim --answer drained=2400mL")
        .exits(0);
    let holdup = &lab.json("table --columns flow.holdup")["rows"][0]["values"]["flow.holdup"];
    let volume = 2.0 * std::f64::consts::FRAC_PI_4 * 0.0508 * 0.0508;
    assert_near(number(&holdup["mean"]), 2.4e-3 / volume, 1e-9);
    assert_near(number(&holdup["u95"]), 1e-5 / volume, 1e-6);
    lab.run("run plan.toml --sim --answer drained=24L")
        .says("caught shows a holdup of 5.92");
}

#[cfg(unix)]
#[test]
fn probes_are_calibrated_in_a_full_pipe_and_not_in_the_wrong_state() {
    use crate::served::{SERVED, serve};
    let lab = Lab::new();
    let _served = serve(&lab, LOOP);
    lab.write(
        SERVED,
        lab.read(SERVED)
            .replace("full = \"19 mA\"", "full = \"17 mA\"  # a guess"),
    );
    lab.run(&format!("calibrate probes empty --rig {SERVED} --for 0.3"))
        .exits(1)
        .says("make sure that the pipe is empty");
    let found = lab.json(&format!(
        "calibrate probes full --rig {SERVED} --for 0.3 --save"
    ));
    assert_near(number(&found["probes"][1]["full"]), 19.0, 0.03);
    let rig = lab.read(SERVED);
    assert!(
        !rig.contains("17 mA") && rig.contains("mA\"  # a guess"),
        "{rig}"
    );
    lab.run(&format!("check {SERVED}")).exits(0);
}
