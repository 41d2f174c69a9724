//! The correlations and the flow patterns, against the package `fluids` and other laboratories' measurements.

use std::collections::BTreeMap;

use physics::{Law, Pattern};
use results::flow::State;
use serde_json::Value;

use super::Chance;
use crate::lab::{Lab, assert_near, number};
use crate::peers::python;
use crate::recordings::fetch;

const WATER_AND_AIR: State = State {
    diameter_m: 0.0508,
    roughness_m: 0.0,
    inclination_deg: 0.0,
    pressure_pa: 101_325.0,
    liquid_m_per_s: 1.0,
    gas_m_per_s: 1.0,
    liquid_density_kg_per_m3: 997.0,
    liquid_viscosity_pa_s: 9.1e-4,
    gas_density_kg_per_m3: 1.19,
    gas_viscosity_pa_s: 1.8e-5,
    surface_tension_n_per_m: 0.072,
};

fn rows(name: &str) -> Vec<Vec<String>> {
    let lab = Lab::new();
    let text = lab.read(&fetch(&lab, name));
    text.lines()
        .skip(1)
        .map(|line| line.trim().split(',').map(str::to_owned).collect())
        .collect()
}

#[test]
#[ignore = "needs fluids"]
fn the_laws_agree_with_fluids() {
    let mut chance = Chance(3);
    let mut state = |index: usize| {
        let pressure = chance.between(1.0, 20.0);
        State {
            diameter_m: chance.between(0.02, 0.2),
            roughness_m: chance.between(0.0, 1e-4),
            inclination_deg: [0.0, 0.0, 10.0, 90.0, -5.0][index % 5],
            pressure_pa: 1e5 * pressure,
            liquid_m_per_s: 10f64.powf(chance.between(-2.0, 0.5)),
            gas_m_per_s: if index % 4 == 3 {
                0.0
            } else {
                10f64.powf(chance.between(-1.0, 1.3))
            },
            liquid_viscosity_pa_s: 10f64.powf(chance.between(-3.0, -1.0)),
            gas_density_kg_per_m3: 1.19 * pressure,
            ..WATER_AND_AIR
        }
    };
    let states: Vec<State> = (0..400).map(&mut state).collect();
    let lab = Lab::new();
    lab.write("states.json", serde_json::to_string(&states).unwrap());
    let printed = python("laws.py")
        .arg(lab.path("states.json"))
        .output()
        .unwrap();
    assert!(
        printed.status.success(),
        "{}",
        String::from_utf8_lossy(&printed.stderr)
    );
    let theirs: Vec<BTreeMap<String, Value>> = serde_json::from_slice(&printed.stdout).unwrap();
    let mut compared = BTreeMap::<&str, usize>::new();
    for (state, theirs) in states.iter().zip(&theirs) {
        for (name, value) in theirs {
            let (law, _) = evaluation::table::law_in(name).unwrap();
            let ours = state
                .predict(law)
                .unwrap_or_else(|| panic!("{name}: {state:?}"));
            // `fluids` has a gravity of 9.80665.
            let weight = if name.contains("gradient") {
                1e4 * state.inclination_deg.to_radians().sin().abs()
            } else {
                0.0
            };
            assert!(
                (ours - number(value)).abs() < 1e-3 * (ours.abs() + weight),
                "{name}: {ours} for {value} at {state:?}"
            );
            *compared.entry(name).or_default() += 1;
        }
    }
    assert!(
        compared.len() == 10 && compared.values().all(|count| *count > 30),
        "{compared:?}"
    );
}

/// How many of the measurements each law of a figure comes within 30 % of.
fn within_30_percent(term: &str, measured: &[(State, f64)]) -> BTreeMap<&'static str, usize> {
    let count = |law: &Law| {
        measured
            .iter()
            .filter(|(state, value)| {
                state
                    .predict(law)
                    .is_some_and(|own| (own / value - 1.0).abs() <= 0.3)
            })
            .count()
    };
    let counts = Law::for_term(term)
        .map(|law| (law.key, count(law)))
        .collect();
    println!("{term}, of {}: {counts:?}", measured.len());
    counts
}

/// The expected counts were worked out with `fluids` and with the published formulas.
#[test]
#[ignore = "needs ../shared"]
fn the_laws_meet_the_tables_of_tulsa_and_of_mohmmed() {
    let tulsa = rows("two-phase/tulsa-stratified.csv");
    let of_tulsa = |source: &str, column: usize| -> Vec<(State, f64)> {
        let point = |row: &Vec<String>| {
            let cell = |column: usize| row[column].parse::<f64>().ok();
            let mut state = State {
                liquid_m_per_s: cell(1)?,
                gas_m_per_s: cell(2)?,
                gas_density_kg_per_m3: cell(3)?,
                pressure_pa: 1e3 * cell(4)?,
                ..WATER_AND_AIR
            };
            if source == "vuong" {
                state.diameter_m = 0.1557;
                state.liquid_density_kg_per_m3 = 760.0;
                state.liquid_viscosity_pa_s = 1.35e-3;
                state.surface_tension_n_per_m = 0.024;
            }
            Some((state, cell(column)?))
        };
        tulsa
            .iter()
            .filter(|row| row[0] == source)
            .filter_map(point)
            .collect()
    };
    for (source, lockhart, beggs) in [("fan", 12.0, 6.0), ("vuong", 8.0, 22.0)] {
        let counts = within_30_percent("flow.gradient", &of_tulsa(source, 5));
        assert_near(counts["lockhart_martinelli"] as f64, lockhart, 1.1);
        assert_near(counts["beggs_brill"] as f64, beggs, 1.1);
        assert!(
            of_tulsa(source, 5).iter().all(|(state, _)| state
                .with_mixture(|flow| flow.pattern().family())
                == "stratified")
        );
    }
    assert_eq!(
        within_30_percent("flow.holdup", &of_tulsa("vuong", 6))["chisholm"],
        29
    );

    let mohmmed = rows("two-phase/mohmmed-slugs.csv");
    let of_mohmmed = |quantity: &str| -> Vec<(State, f64)> {
        let point = |row: &Vec<String>| {
            let [gas_m_per_s, liquid_m_per_s, value] =
                [2, 3, 4].map(|column| row[column].parse().unwrap());
            (
                State {
                    diameter_m: 0.074,
                    liquid_m_per_s,
                    gas_m_per_s,
                    ..WATER_AND_AIR
                },
                value,
            )
        };
        mohmmed
            .iter()
            .filter(|row| row[0] == quantity)
            .map(point)
            .collect()
    };
    // At 1 and 1.047 m/s, 1.05 v + 0.54 √(g D) is 2.61 m/s, and 3.98 m/s was measured.
    assert_eq!(
        within_30_percent("slugs.velocity", &of_mohmmed("translation_velocity"))["bendiksen"],
        14
    );
    assert_eq!(
        within_30_percent("slugs.frequency", &of_mohmmed("frequency"))["gregory_scott"],
        27
    );
}

/// The model's two free constants were set on the first row and every second one after it.
#[test]
#[ignore = "needs ../shared"]
fn the_model_names_most_of_the_patterns_that_shoham_saw() {
    let judge = |row: &Vec<String>| {
        let cell = |column: usize| row[column].parse::<f64>().unwrap();
        let state = State {
            liquid_m_per_s: cell(0),
            gas_m_per_s: cell(1),
            liquid_viscosity_pa_s: cell(2),
            gas_viscosity_pa_s: cell(3),
            liquid_density_kg_per_m3: cell(4),
            gas_density_kg_per_m3: cell(5),
            surface_tension_n_per_m: cell(6),
            inclination_deg: cell(7),
            diameter_m: cell(8),
            ..WATER_AND_AIR
        };
        (
            cell(7).abs(),
            Pattern::of_word(&row[9]).unwrap(),
            state.with_mixture(|flow| flow.pattern()),
        )
    };
    let all = Vec::from_iter(
        rows("recordings/flow-patterns/ShohamDB.csv")
            .iter()
            .map(judge),
    );
    for (angles, count, least) in [(0.0..=0.0, 394, 0.82), (0.1..=10.0, 2164, 0.7)] {
        let within = all.iter().filter(|(angle, ..)| angles.contains(angle));
        let share = within
            .clone()
            .filter(|(_, seen, ours)| seen == ours)
            .count() as f64
            / count as f64;
        println!("{angles:?}°: {share:.3} have the very pattern");
        assert!(within.count() == count && share >= least);
    }
    let judged = Vec::from_iter(
        all.iter()
            .map(|(_, seen, ours)| (seen.family(), seen.family() == ours.family())),
    );
    assert_eq!(judged.len(), 5675);
    for step in [1, 2] {
        let share = |family: Option<&str>| {
            let own = judged
                .iter()
                .skip(step - 1)
                .step_by(step)
                .filter(|(seen, _)| family.is_none_or(|family| family == *seen));
            own.clone().filter(|(_, is_right)| *is_right).count() as f64 / own.count() as f64
        };
        let recalls =
            ["bubble", "stratified", "intermittent", "annular"].map(|family| share(Some(family)));
        println!(
            "every {step}: {:.3} right, with recalls of {recalls:.3?}",
            share(None)
        );
        assert!(share(None) >= 0.78 && recalls.iter().sum::<f64>() / 4.0 >= 0.7);
    }
}
