//! Each method on a water line, and what they say together.

use flowloop_analysis::{Evidence, Line, Meter, Method, Record, Series, Verdict};
use serde_json::{Value, json};
use strum::VariantArray;

use crate::sound::Sounds;
use crate::water::Water;
use crate::{Dice, glycerol};

const PLACING: [Method; 4] = [
    Method::Angle,
    Method::Kalman,
    Method::KalmanContinuous,
    Method::Lienard,
];

fn ends_only(water: Water) -> Water {
    Water {
        taps: vec![0.0, 1.0],
        ..water
    }
}

fn changed(mut record: Record<'static>, change: impl FnOnce(&mut Line)) -> Record<'static> {
    change(record.line.as_mut().unwrap());
    record
}

fn map_meter(meter: &mut Option<Meter>, mut change: impl FnMut(f64, f64) -> f64) {
    let Some(Meter::Volume(series)) = meter else {
        panic!()
    };
    *series = series
        .samples()
        .map(|(t, flow)| (t, change(t, flow)))
        .collect();
}

#[track_caller]
fn assert_leaks(evidence: &Evidence, expected: &[(f64, f64)], within: f64) {
    let leaks = evidence.leaks.as_deref().unwrap_or_default();
    assert_eq!(leaks.len(), expected.len(), "{evidence:?}");
    for (leak, (position, share)) in leaks.iter().zip(expected) {
        assert!(
            leak.position_m
                .is_none_or(|found| (found - position).abs() <= within),
            "{}: {leak:?}",
            evidence.method
        );
        assert!(
            (leak.flow_fraction.unwrap() / share - 1.0).abs() < 0.15,
            "{}: {leak:?}",
            evidence.method
        );
    }
}

#[track_caller]
fn assert_declines(evidence: &Evidence, why: &str) {
    assert!(
        evidence.declined
            && evidence.leaks.is_none()
            && evidence.reason.as_ref().unwrap().contains(why),
        "{evidence:?}"
    );
}

#[test]
fn a_noiseless_leak_is_placed_within_a_thousandth_of_the_length() {
    for node in [2, 9, 17] {
        let record = ends_only(Water {
            noise: 0.0,
            ..Water::leaking(node, 0.05)
        })
        .record(0);
        for method in PLACING.into_iter().chain([Method::Gradient]) {
            let evidence = record.diagnose(Some(method));
            assert_leaks(&evidence, &[(5.0 * node as f64, 0.05)], 0.1);
            assert!(evidence.leaks.unwrap()[0].position_m.is_some());
        }
    }
}

#[test]
fn behind_a_pump_that_holds_the_flow_lienard_declines_and_kalman_does_not() {
    let record = ends_only(Water {
        flow_held: true,
        ..Water::leaking(6, 0.04)
    })
    .record(1);
    assert_declines(&record.diagnose(Some(Method::Lienard)), "heads held");
    for method in [Some(Method::Kalman), None] {
        assert_leaks(&record.diagnose(method), &[(30.0, 0.04)], 2.0);
    }
    assert_declines(
        &changed(record, |line| line.taps.clear()).diagnose(Some(Method::Lienard)),
        "did not rise",
    );
}

#[test]
fn leaks_in_turn_are_told_apart_and_one_that_closes_is_dated() {
    let leaks = vec![(14, 0.06, 60.0..1e9), (4, 0.03, 100.0..140.0)];
    let record = ends_only(Water {
        leaks,
        ..Water::default()
    })
    .record(2);
    for method in [
        Some(Method::Balance),
        Some(Method::Kalman),
        Some(Method::Lienard),
        None,
    ] {
        let evidence = record.diagnose(method);
        assert_leaks(&evidence, &[(70.0, 0.06), (20.0, 0.03)], 1.5);
        let [first, second] = &evidence.leaks.unwrap()[..] else {
            panic!()
        };
        assert!(
            first.end_s.is_none()
                && (second.end_s.unwrap() - 140.0).abs() < 3.0
                && (second.start_s - 100.0).abs() < 2.0
        );
    }
}

#[test]
fn a_leak_that_grows_slowly_is_one_leak() {
    for travel in [20.0, 60.0, 200.0] {
        let evidence = Water {
            travel,
            ..Water::leaking(8, 0.05)
        }
        .record(3)
        .diagnose(Some(Method::Kalman));
        let [leak] = evidence.leaks.as_deref().unwrap() else {
            panic!("{travel} s: {evidence:?}")
        };
        assert!(
            (leak.position_m.unwrap() - 40.0).abs() < 3.0,
            "{travel} s: {leak:?}"
        );
    }
}

#[test]
fn a_change_of_head_is_no_leak_and_does_not_move_one() {
    for method in Method::VARIANTS
        .iter()
        .map(|method| Some(*method))
        .chain([None])
    {
        let evidence = Water {
            pump: [90.0, 3.0, -0.15],
            ..Water::default()
        }
        .record(4)
        .diagnose(method);
        assert_ne!(evidence.verdict, Verdict::Leak, "{evidence:?}");
    }
    for time in [52.0, 130.0] {
        let record = ends_only(Water {
            pump: [time, 1.0, 0.1],
            leaks: vec![(6, 0.05, 90.0..1e9)],
            ..Water::default()
        })
        .record(5);
        for method in [Method::Kalman, Method::Lienard] {
            assert_leaks(&record.diagnose(Some(method)), &[(30.0, 0.052)], 2.0);
        }
    }
}

#[test]
fn the_balance_learns_a_bias_and_ignores_spikes_and_brief_upsets() {
    let rough = |water: Water| {
        let upset = |t: f64| {
            if (20.0..28.0).contains(&t) || (120.0..123.0).contains(&t) {
                0.9
            } else {
                1.0
            }
        };
        let record = Water {
            spikes: 0.02,
            ..water
        }
        .record(6);
        changed(record, |line| {
            map_meter(&mut line.outflow, |t, flow| 0.95 * upset(t) * flow)
        })
        .diagnose(Some(Method::Balance))
    };
    let quiet = rough(Water::default());
    assert!(
        quiet.verdict == Verdict::NoLeak
            && (json!(quiet)["meter_bias"].as_f64().unwrap() + 0.05).abs() < 0.005,
        "{quiet:?}"
    );
    assert_eq!(
        rough(Water::leaking(10, 0.02)).leaks.unwrap()[0]
            .flow_fraction
            .map(|share| (share * 100.0).round()),
        Some(2.0)
    );
}

#[test]
fn the_angles_and_the_position_do_not_depend_on_the_pressure_unit() {
    let in_unit = |pascals: f64| {
        let record = changed(Water::leaking(8, 0.05).record(7), |line| {
            line.inflow = None;
            line.outflow = None;
            line.taps.iter_mut().for_each(|tap| {
                tap.pressure = tap
                    .pressure
                    .samples()
                    .map(|(t, p)| (t, p / pascals))
                    .collect()
            });
        });
        json!(record.diagnose(Some(Method::Angle)))
    };
    let [pa, kpa] = [1.0, 1e3].map(in_unit);
    for pointer in ["/leaks/0/position_m", "/angles_deg/0", "/angles_deg/1"] {
        let [a, b] =
            [&pa, &kpa].map(|result| result.pointer(pointer).and_then(Value::as_f64).unwrap());
        assert!((a - b).abs() < 1e-3, "{pointer}: {a} and {b}");
    }
    assert!((pa["leaks"][0]["position_m"].as_f64().unwrap() - 40.0).abs() < 1.0);
}

#[test]
fn a_wave_is_timed_and_sized_and_one_from_the_pump_is_no_leak() {
    assert_leaks(
        &Water::leaking(6, 0.02)
            .fast()
            .record(8)
            .diagnose(Some(Method::Wave)),
        &[(30.0, 0.018)],
        0.6,
    );
    let pumped = Water {
        pump: [0.0, 0.0, -0.1],
        ..Water::default()
    }
    .fast()
    .record(8)
    .diagnose(Some(Method::Wave));
    assert!(
        pumped.verdict == Verdict::NoLeak && pumped.notes[0].contains("came from P1 or beyond"),
        "{pumped:?}"
    );
    assert_declines(
        &Water::leaking(6, 0.02)
            .record(8)
            .diagnose(Some(Method::Wave)),
        "too slow",
    );
}

#[test]
fn a_lasting_hiss_is_placed_and_a_burst_is_no_leak() {
    let heard = Sounds {
        leak: Some((20.0, 10.0)),
        burst: 2.0..5.0,
    }
    .record(9)
    .diagnose(Some(Method::Acoustic));
    let leak = &heard.leaks.as_ref().unwrap()[0];
    assert!(
        (leak.position_m.unwrap() - 20.0).abs() < 0.3 && leak.start_s == 15.0,
        "{leak:?}"
    );
    assert_eq!(
        Sounds {
            leak: None,
            burst: 12.0..25.0
        }
        .record(9)
        .diagnose(Some(Method::Acoustic))
        .verdict,
        Verdict::NoLeak
    );
}

/// Six channels driven by two causes have two components, and 1 % of fresh samples pass each 99 % limit.
#[test]
fn pca_keeps_the_true_components_and_sees_a_broken_relation() {
    let mut dice = Dice::new(10);
    let mut rows = vec![Vec::new(); 6];
    for t in (0..8000).map(f64::from) {
        let causes = [dice.normal(), dice.normal()];
        for (index, row) in rows.iter_mut().enumerate() {
            row.push((
                t,
                causes[index % 2]
                    + 0.1 * dice.normal()
                    + if index == 0 && t >= 7900.0 { 0.8 } else { 0.0 },
            ));
        }
    }
    let diagnose = |end: f64| {
        let mut record = Record::new(0.0..3000.0, end);
        record.channels = rows
            .iter()
            .enumerate()
            .map(|(index, row)| (format!("c{index}"), Series::from_iter(row.clone())))
            .collect();
        json!(record.diagnose(Some(Method::Pca)))
    };
    let sound = diagnose(7900.0);
    assert_eq!(
        (&sound["components"], &sound["verdict"]),
        (&2.into(), &"no-leak".into())
    );
    assert!(
        ["t2", "q"]
            .iter()
            .all(|key| (0.005..0.02).contains(&sound[key]["over_after"].as_f64().unwrap()))
    );
    assert_eq!(diagnose(8000.0)["leaks"][0]["start_s"], 7900.0);
}

#[test]
fn the_model_predicts_the_pressures_of_laminar_flow() {
    let mut record = Record::new(0.0..120.0, 300.0);
    record.line = Some(
        glycerol::Record {
            offsets: 0.0,
            ..glycerol::Record::default()
        }
        .line(11),
    );
    let found = json!(record.diagnose(Some(Method::Transient)));
    // The record's bend loses 0.3 m more than the rig says, which only the taps before it feel.
    let error = |tap: usize| found["taps"][tap]["relative_error"].as_f64().unwrap();
    assert!(
        (error(0) + 0.3 / 54.3).abs() < 5e-4
            && error(3).abs() < 5e-4
            && found["verdict"] == "no-leak",
        "{found}"
    );
}

#[test]
fn a_method_without_its_sensors_declines_and_one_that_only_sees_change_does_not_decide() {
    let one_tap = changed(
        Water {
            flow_held: true,
            ..Water::leaking(10, 0.05)
        }
        .record(12),
        |line| {
            line.outflow = None;
            line.wave_speed = None;
            line.taps.truncate(1);
        },
    );
    let together = one_tap.diagnose(None);
    let declined: Vec<&str> = together
        .methods
        .iter()
        .filter(|evidence| evidence.declined)
        .map(|evidence| evidence.method.as_str())
        .collect();
    assert_eq!(declined.len(), Method::VARIANTS.len() - 1, "{declined:?}");
    assert!(
        together.leaks.is_none() && together.notes[0].starts_with("point alone saw a change at 7"),
        "{together:?}"
    );
    let in_litres = changed(Water::default().record(12), |line| {
        map_meter(&mut line.outflow, |_, flow| 1e3 * flow)
    });
    assert_declines(
        &in_litres.diagnose(Some(Method::Balance)),
        "check their units",
    );
}

#[test]
fn no_record_makes_a_method_panic_or_report_what_is_not_a_number() {
    let sound = Water {
        duration: 60.0,
        baseline: 25.0,
        leaks: vec![(9, 0.05, 35.0..1e9)],
        ..Water::default()
    };
    for seed in 0..40 {
        let mut dice = Dice::new(seed);
        let mut record = changed(sound.record(0), |line| {
            let meters = [&mut line.inflow, &mut line.outflow]
                .into_iter()
                .filter_map(|meter| {
                    if let Some(Meter::Volume(series)) = meter {
                        Some(series)
                    } else {
                        None
                    }
                });
            for series in meters.chain(line.taps.iter_mut().map(|tap| &mut tap.pressure)) {
                let from = dice.between(-30.0, 60.0);
                let to = dice.between(0.0, 90.0);
                let harm = dice.between(0.0, 16.0) as usize;
                let harmed = |(t, value): (f64, f64)| match [
                    f64::NAN,
                    0.0,
                    -value,
                    1e200,
                    1.0,
                    value * 1e-9,
                ]
                .get(harm)
                {
                    Some(wrong) if (from..to).contains(&t) => (t, *wrong),
                    _ => (t, value),
                };
                *series = series.samples().map(harmed).collect();
            }
        });
        if seed % 3 == 0 {
            record.baseline = dice.between(0.0, 10.0)..dice.between(10.0, 61.0);
        }
        let together = record.diagnose(None);
        for leak in together
            .methods
            .iter()
            .flat_map(|evidence| evidence.leaks.iter().flatten())
        {
            let numbers = [leak.position_m, leak.flow_fraction]
                .into_iter()
                .flatten()
                .chain(leak.interval_m.into_iter().flat_map(<[f64; 2]>::from));
            assert!(
                numbers.chain([leak.start_s]).all(f64::is_finite),
                "seed {seed}: {leak:?}"
            );
        }
    }
}
