//! The fit's rivals, each on a record in which it is the truth, and how other evidence joins it.

use flowloop_analysis::details::CauseKind;
use flowloop_analysis::{Evidence, Interval, Line, Meter, Method, Record, Series, Verdict};
use physics::{Fluid, Gas, Liquid, Pipe};

use crate::nuisances::says;
use crate::water::Water;
use crate::{Dice, glycerol};

fn of_glycerol(case: &glycerol::Record, change: impl FnOnce(&mut Line)) -> Evidence {
    let mut record = Record::new(0.0..120.0, 300.0);
    let mut line = case.line(1);
    change(&mut line);
    record.line = Some(line);
    record.diagnose(None)
}

fn mapped(series: &Series, change: impl Fn(f64, f64) -> f64) -> Series {
    series
        .samples()
        .map(|(t, value)| (t, change(t, value)))
        .collect()
}

/// Adds so many pascals to each tap from 150 s on.
fn stepped(pascals: [f64; 5]) -> impl FnOnce(&mut Line) {
    move |line| {
        for (tap, by) in line.taps.iter_mut().zip(pascals) {
            tap.pressure = mapped(&tap.pressure, |t, pressure| {
                pressure + f64::from(t > 150.0) * by
            });
        }
    }
}

fn map_meter(meter: &mut Option<Meter>, change: impl Fn(f64, f64) -> f64) {
    let Some(Meter::Volume(series) | Meter::Mass(series)) = meter else {
        panic!()
    };
    *series = mapped(series, change);
}

fn causes(evidence: &Evidence) -> Vec<CauseKind> {
    evidence
        .details
        .changes
        .iter()
        .flatten()
        .map(|change| change.rivals[0].kind)
        .collect()
}

#[track_caller]
fn assert_finds(evidence: &Evidence, expected: &[(f64, f64)], widest: f64) {
    let leaks = evidence.leaks.as_deref().unwrap_or_default();
    assert_eq!(
        leaks.len(),
        expected.len(),
        "{:?} {leaks:?}",
        evidence.reason
    );
    for (leak, (position, share)) in leaks.iter().zip(expected) {
        let places @ Interval { low, high } = leak.interval_m.unwrap();
        assert!(
            places.contains(*position) && high - low < widest,
            "{leak:?}"
        );
        assert!(
            leak.flow_fraction_interval.unwrap().contains(*share),
            "{leak:?}"
        );
    }
}

#[test]
fn two_leaks_that_open_together_are_two_and_the_papers_methods_do_not_place_one() {
    let leaks = vec![(3, 0.03, 70.0..1e9), (13, 0.05, 70.0..1e9)];
    let found = Water {
        leaks,
        ..Water::default()
    }
    .record(1)
    .diagnose(None);
    let places = Vec::from_iter(
        found
            .leaks
            .iter()
            .flatten()
            .map(|leak| leak.interval_m.unwrap()),
    );
    assert!(
        matches!(places[..], [first, second] if first.contains(15.0) && second.contains(65.0) && second.low > 55.0),
        "{places:?}"
    );
    let kalman = found
        .methods
        .iter()
        .find(|method| method.method == "kalman")
        .unwrap();
    assert!(
        kalman.leaks.is_none() && says(kalman, "two leaks"),
        "{kalman:?}"
    );
}

#[test]
fn a_restriction_and_a_shifted_sensor_are_named_and_are_no_leak() {
    let plain = glycerol::Record::default();
    let closed = of_glycerol(&plain, stepped([900.0, 900.0, 900.0, 0.0, 0.0]));
    assert_eq!(
        (closed.verdict, causes(&closed)),
        (Verdict::NoLeak, vec![CauseKind::Restriction])
    );
    assert!(
        says(&closed, "between 22.0 m and 43.0 m that narrowed"),
        "{:?}",
        closed.notes
    );
    let shifted = of_glycerol(&plain, stepped([0.0, 0.0, 0.0, -400.0, 0.0]));
    assert!(
        shifted.verdict == Verdict::NoLeak && says(&shifted, "a shift of P4 alone"),
        "{:?}",
        shifted.notes
    );
    let metered = of_glycerol(&plain, |line| {
        map_meter(&mut line.inflow, |t, flow| {
            flow * if t > 150.0 { 0.97 } else { 1.0 }
        })
    });
    assert!(
        metered.verdict == Verdict::NoLeak && says(&metered, "the inlet meter alone"),
        "{:?}",
        metered.notes
    );
}

#[test]
fn readings_that_nothing_fits_give_no_verdict() {
    let found = of_glycerol(
        &glycerol::Record::default(),
        stepped([700.0, -900.0, 1200.0, -500.0, 800.0]),
    );
    assert!(
        found.leaks.is_none() && says(&found, "nothing fits"),
        "{:?}",
        found.reason
    );
}

#[test]
fn a_growing_leak_is_one_leak_with_its_last_size() {
    let case = glycerol::Record {
        travel: 150.0,
        ..glycerol::Record::leaking(30.0, 0.04)
    };
    let found = of_glycerol(&case, |_| {});
    assert_finds(&found, &[(30.0, 0.04)], 3.0);
    let leak = &found.leaks.unwrap()[0];
    assert!(
        (leak.start_s - 150.0).abs() < 5.0 && leak.grew_until_s > Some(280.0),
        "{leak:?}"
    );
}

#[test]
fn meters_alone_size_a_leak_and_do_not_place_it() {
    let mut record = Water::leaking(4, 0.04).record(2);
    record.line.as_mut().unwrap().taps.clear();
    let found = record.diagnose(None);
    let [leak] = &found.leaks.unwrap()[..] else {
        panic!()
    };
    assert!(
        leak.position_m.is_none() && (leak.flow_fraction.unwrap() - 0.04).abs() < 0.002,
        "{leak:?}"
    );
    let lienard = record.diagnose(Some(Method::Lienard)).leaks.unwrap();
    assert_eq!(lienard[0].interval_m, Some([0.0, 100.0].into()));
}

#[test]
fn a_leak_of_the_baseline_is_no_new_leak_and_the_imbalance_is_given() {
    let found = Water {
        leaks: vec![(8, 0.06, -100.0..1e9)],
        ..Water::default()
    }
    .record(3);
    let found = Record {
        baseline: 20.0..70.0,
        ..found
    }
    .diagnose(None);
    assert!(
        found.verdict == Verdict::NoLeak && says(&found, "less than the inlet meter"),
        "{:?}",
        found.notes
    );
    assert!((found.details.meter_bias.unwrap() + 0.058).abs() < 0.006);
}

#[test]
fn a_slow_meter_and_a_wrong_zero_make_no_leak_of_a_pump_step_in_any_method() {
    let mut record = Water {
        pump: [90.0, 3.0, 0.3],
        taps: vec![0.0, 1.0],
        ..Water::default()
    }
    .record(4);
    let line = record.line.as_mut().unwrap();
    let Some(Meter::Volume(whole)) = line.outflow.clone() else {
        panic!()
    };
    map_meter(&mut line.outflow, |t, _| {
        whole.values()[80 * (t / 8.0) as usize] + 5e-5
    });
    let found = record.diagnose(None);
    assert_eq!(
        (found.verdict, causes(&found)),
        (Verdict::NoLeak, vec![CauseKind::Ends])
    );
    let alarmed = |name: &&str| {
        found
            .methods
            .iter()
            .any(|method| method.method == *name && method.verdict == Verdict::Leak)
    };
    assert_eq!(
        ["balance", "kalman", "lienard", "angle", "gradient"]
            .into_iter()
            .find(alarmed),
        None
    );
}

#[test]
fn a_clipped_sensor_is_left_out_or_leaves_no_verdict() {
    let clip = |line: &mut Line| {
        let top = line.taps[0].pressure.values()[0] - 1500.0;
        line.taps[0].pressure = mapped(&line.taps[0].pressure, |_, pressure| pressure.min(top));
    };
    let case = glycerol::Record::leaking(30.0, 0.04);
    let found = of_glycerol(&case, clip);
    assert_finds(&found, &[(30.0, 0.04)], 3.0);
    assert!(says(&found, "P1 is left out"), "{:?}", found.notes);
    let alone = of_glycerol(&case, |line| {
        clip(line);
        line.taps.truncate(1);
    });
    assert!(
        alone.leaks.is_none() && says(&alone, "clipped"),
        "{:?}",
        alone.reason
    );
}

#[test]
fn taps_that_freeze_leave_no_verdict() {
    let found = of_glycerol(&glycerol::Record::leaking(30.0, 0.1), |line| {
        for tap in &mut line.taps {
            let last = tap.pressure.values()[1300];
            tap.pressure = mapped(
                &tap.pressure,
                |t, pressure| if t < 130.0 { pressure } else { last },
            );
        }
    });
    assert!(
        found.leaks.is_none() && says(&found, "frozen"),
        "{:?}",
        found.reason
    );
}

#[test]
fn a_leak_of_a_few_seconds_is_never_an_all_clear() {
    for seconds in [6.0, 9.0, 12.0, 20.0] {
        let case = glycerol::Record {
            leaks: vec![(30.0, 0.1, 150.0..150.0 + seconds)],
            ..glycerol::Record::default()
        };
        assert_ne!(
            of_glycerol(&case, |_| {}).verdict,
            Verdict::NoLeak,
            "{seconds} s"
        );
    }
}

#[test]
fn a_leak_is_found_after_the_pump_has_stopped_and_started_again() {
    let found = of_glycerol(&glycerol::Record::leaking(30.0, 0.03), |line| {
        let stopped = |t: f64, value: f64| {
            if (140.0..180.0).contains(&t) {
                1e-3 * value
            } else {
                value
            }
        };
        line.taps
            .iter_mut()
            .for_each(|tap| tap.pressure = mapped(&tap.pressure, stopped));
        map_meter(&mut line.inflow, stopped);
    });
    assert_finds(&found, &[(30.0, 0.03)], 6.0);
}

#[test]
fn damped_taps_are_not_taken_for_pulsation() {
    let found = of_glycerol(&glycerol::Record::leaking(30.0, 0.02), |line| {
        for (tap, seconds) in line.taps.iter_mut().zip([3.0, 0.5, 2.0, 1.0, 4.0]) {
            let mut level = tap.pressure.values()[0];
            let damp = |(t, pressure): (f64, f64)| {
                level += (pressure - level) * 0.1 / seconds;
                (t, level)
            };
            tap.pressure = tap.pressure.samples().map(damp).collect();
        }
    });
    assert_finds(&found, &[(30.0, 0.02)], 3.0);
    assert!(!says(&found, "pulsation"), "{:?}", found.notes);
}

#[test]
fn a_record_that_ends_as_a_leak_opens_does_not_say_no_leak() {
    let case = glycerol::Record {
        leaks: vec![(30.0, 0.03, 297.0..1e3)],
        ..glycerol::Record::default()
    };
    let found = of_glycerol(&case, |_| {});
    assert!(
        found.leaks.is_none() && says(&found, "record for longer"),
        "{:?}",
        found.reason
    );
}

/// Five taps and two mass meters on 100 m of pipe that loses 3 % at 40 m. `upstream` gives the pressure so many metres
/// before a known one, for a share of the flow.
fn with_law(
    mut line: Line,
    [mass_flow, outlet]: [f64; 2],
    upstream: impl Fn(f64, f64, f64) -> f64,
) -> Evidence {
    let mut dice = Dice::new(5);
    let mut series = |noise: f64, of: &dyn Fn(f64) -> f64| -> Series {
        (0..1500)
            .map(|i| f64::from(i) / 5.0)
            .map(|t| {
                (
                    t,
                    of(if t > 170.0 { 0.03 } else { 0.0 }) + noise * dice.normal(),
                )
            })
            .collect()
    };
    for position in [0.0f64, 25.0, 50.0, 75.0, 100.0] {
        let pressure = |lost: f64| {
            upstream(
                upstream(outlet, 100.0 - position.max(40.0), 1.0 - lost),
                (40.0 - position).max(0.0),
                1.0,
            )
        };
        line.taps.push(flowloop_analysis::Tap {
            name: format!("P{position}"),
            position,
            pressure: series(60.0, &pressure),
        });
    }
    line.inflow = Some(Meter::Mass(series(2e-3 * mass_flow, &|_| mass_flow)));
    line.outflow = Some(Meter::Mass(series(2e-3 * mass_flow, &|lost| {
        mass_flow * (1.0 - lost)
    })));
    line.pipe.pressure_recovery = Some(0.0);
    let mut record = Record::new(0.0..120.0, 300.0);
    record.line = Some(line);
    record.diagnose(None)
}

/// In isothermal flow, p² falls by f G² R T / D for each metre. The factor is Blasius's.
#[test]
fn a_leak_from_a_gas_line_is_placed() {
    let flux = 0.025 / (std::f64::consts::FRAC_PI_4 * 0.025 * 0.025);
    let upstream = |gauge: f64, metres: f64, share: f64| {
        let factor = 0.3164 / (share * flux * 0.025 / 1.81e-5f64).powf(0.25);
        ((gauge + 101_325.0).powi(2)
            + factor * (share * flux).powi(2) * 287.05 * 293.15 * metres / 0.025)
            .sqrt()
            - 101_325.0
    };
    let line = Line::of_gas(Pipe::new(100.0, 0.025, 0.0), Gas::default(), 2e5, 293.15);
    let found = with_law(line, [0.025, 2e4], upstream);
    assert_finds(&found, &[(40.0, 0.03)], 4.0);
    assert!((found.leaks.unwrap()[0].mass_flow_kg_per_s.unwrap() - 7.5e-4).abs() < 2e-5);
}

/// The gradient is 4 K / D × ((3n + 1) / 4n × 8v / D)ⁿ.
#[test]
fn a_leak_of_a_power_law_liquid_is_placed() {
    let upstream = |gauge: f64, metres: f64, share: f64| {
        gauge + metres * 4.0 * 2.0 / 0.08 * (1.25 * 8.0 * share / 0.08).sqrt()
    };
    let pipe = Pipe::new(100.0, 0.08, 0.0);
    let mass_flow = 1000.0 * pipe.area();
    let gel = Liquid::Given(Fluid {
        density: 1000.0,
        viscosity: 2.0,
        flow_index: 0.5,
    });
    assert_finds(
        &with_law(Line::new(pipe, gel, 293.15), [mass_flow, 2e4], upstream),
        &[(40.0, 0.03)],
        4.0,
    );
}

/// A sudden leak at 45 m, seen for half a minute by two fast taps and two meters.
fn with_waves(change: impl FnOnce(&mut Line)) -> Evidence {
    let leaks = vec![(9, 0.04, 14.0..1e9)];
    let water = Water {
        leaks,
        travel: 0.02,
        taps: vec![0.1, 0.85],
        rate: 500.0,
        baseline: 12.0,
        duration: 40.0,
        ..Water::default()
    };
    let mut record = water.record(6);
    change(record.line.as_mut().unwrap());
    record.diagnose(None)
}

#[test]
fn the_echoes_measure_a_guessed_wave_speed_and_the_offset_of_two_clocks() {
    let found = with_waves(|line| {
        (line.inflow, line.outflow) = (None, None);
        (line.wave_speed, line.wave_speed_uncertainty) = (Some(436.0), None);
        line.taps[1].pressure = line.taps[1]
            .pressure
            .samples()
            .map(|(t, pressure)| (t + 0.025, pressure))
            .collect();
    });
    assert_finds(&found, &[(45.0, 0.04)], 3.0);
    assert!(says(&found, "25 ms later"), "{:?}", found.notes);
    // The line's own speed is within 3 % of 400 m/s.
    assert!((found.details.wave_speed.unwrap().m_per_s - 400.0).abs() < 12.0);
}

#[test]
fn evidence_that_contradicts_the_fit_is_shown_and_not_outvoted() {
    assert_eq!(with_waves(|_| {}).contradictions, [""; 0]);
    let found = with_waves(|line| {
        map_meter(&mut line.inflow, |t, flow| {
            flow * if t > 14.0 { 0.985 } else { 1.0 }
        })
    });
    let places = found.leaks.as_ref().unwrap()[0].interval_m.unwrap();
    assert!(
        found.contradictions[0].contains("spans both")
            && places.contains(45.0)
            && places.high - places.low > 8.0,
        "{found:?}"
    );
}
