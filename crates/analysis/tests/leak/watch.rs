//! The leak watch on the seeded records of the other tests, and its scorecard as pipeline operators read one.

use flowloop_analysis::{
    Leak, LeakWatch, Meter, Reads, Record, Second, Sensor, Series, Valves, WatchState, WatchStatus,
};

use crate::Dice;
use crate::common::first_seed;
use crate::real_pipe::RealPipe;

/// Plays a record to a watch, and gives its status after each second.
fn watched(record: &Record, valves: impl Fn(f64) -> Valves) -> Vec<WatchStatus> {
    let line = record.line.as_ref().unwrap();
    let taps = line
        .taps
        .iter()
        .map(|tap| (Reads::Pressure(tap.position), &tap.pressure));
    let meters = [
        (Reads::Inflow(0.0), &line.inflow),
        (Reads::Outflow(line.pipe.length), &line.outflow),
    ];
    let meters = meters.into_iter().filter_map(|(reads, meter)| match meter {
        Some(Meter::Volume(series)) => Some((reads, series)),
        _ => None,
    });
    let (reads, series): (Vec<Reads>, Vec<&Series>) = taps.chain(meters).unzip();
    let sensors = reads
        .into_iter()
        .map(|reads| Sensor {
            name: format!("{reads:?}"),
            reads,
        })
        .collect();
    let mut watch = LeakWatch::new(line.clone(), sensors, Some(vec![30.0]));
    let second = |second: usize| {
        let mean = |series: &Series| {
            series.values()[10 * second..10 * second + 10]
                .iter()
                .sum::<f64>()
                / 10.0
        };
        let t = second as f64 + 1.0;
        watch.take(Second {
            t,
            readings: series.iter().map(|series| mean(series)).collect(),
            has_moved: series
                .iter()
                .map(|series| series.values()[10 * second] != series.values()[10 * second + 9])
                .collect(),
            kelvin: line.temperature.as_ref().map(mean),
            valves: valves(t),
            is_mixed: false,
        })
    };
    (0..record.end as usize).map(second).collect()
}

fn first_alarm(statuses: &[WatchStatus]) -> Option<&Leak> {
    statuses.iter().find_map(|status| status.leaks.first())
}

#[test]
fn it_learns_within_a_minute_and_finds_a_tenth_of_the_flow_within_twenty_seconds() {
    for (seed, position) in [(1, 0.5), (2, 40.0), (3, 99.5)] {
        for has_taps in [true, false] {
            let taps = if has_taps {
                vec![0.0, 100.0]
            } else {
                Vec::new()
            };
            let pipe = RealPipe {
                taps,
                leak: Some([position, 0.1, 100.0]),
                duration: 140.0,
                ..RealPipe::water()
            };
            let statuses = watched(&pipe.record(seed), |_| Valves::Shut);
            assert!(
                statuses[59].state == WatchState::Watching
                    && statuses[59].detectable_fraction < Some(0.03),
                "{:?}",
                statuses[59]
            );
            let leak = first_alarm(&statuses).unwrap();
            assert!(
                (100.0..120.0).contains(&leak.detected_s.unwrap()),
                "{leak:?}"
            );
            let last = &statuses[139].leaks[0];
            assert!((last.flow_fraction.unwrap() - 0.1).abs() < 0.01, "{last:?}");
            assert_eq!(
                last.interval_m.map(|places| places.contains(position)),
                has_taps.then_some(true),
                "{last:?}"
            );
        }
    }
}

#[test]
fn it_follows_the_pump_and_sees_a_leak_that_opens_as_the_pump_changes() {
    for pipe in [RealPipe::water(), RealPipe::glycerol()] {
        let stepped = RealPipe {
            pump_step: [80.0, -0.4],
            duration: 200.0,
            ..pipe
        };
        let statuses = watched(&stepped.record(4), |_| Valves::Shut);
        assert!(first_alarm(&statuses).is_none() && statuses[199].state == WatchState::Watching);
        let leaking = RealPipe {
            leak: Some([30.0, 0.1, 80.0]),
            ..stepped
        };
        assert!(first_alarm(&watched(&leaking.record(4), |_| Valves::Shut)).is_some());
    }
}

#[test]
fn an_open_leak_valve_is_no_alarm_and_one_that_does_not_close_is() {
    let record = RealPipe {
        leak: Some([30.0, 0.08, 60.0]),
        duration: 200.0,
        ..RealPipe::water()
    }
    .record(5);
    let valves = |t: f64| match t {
        ..60.0 | 170.0.. => Valves::Shut,
        60.0..70.0 | 160.0..170.0 => Valves::Moving,
        _ => Valves::Open,
    };
    let statuses = watched(&record, valves);
    assert_eq!(statuses[150].state, WatchState::Watching);
    assert!(first_alarm(&statuses).unwrap().detected_s > Some(170.0));
}

fn five_taps() -> RealPipe {
    RealPipe {
        taps: vec![0.0, 25.0, 50.0, 75.0, 100.0],
        has_outlet_meter: false,
        duration: 160.0,
        ..RealPipe::water()
    }
}

#[test]
fn a_tap_that_shifts_or_freezes_is_left_out_and_hides_no_leak() {
    for is_frozen in [false, true] {
        let mut record = RealPipe {
            leak: Some([40.0, 0.05, 85.0]),
            ..five_taps()
        }
        .record(6);
        let tap = &mut record.line.as_mut().unwrap().taps[3].pressure;
        let last = tap.values()[600];
        let faulty = |(t, pressure): (f64, f64)| {
            (
                t,
                if t < 60.0 {
                    pressure
                } else if is_frozen {
                    last
                } else {
                    pressure + 5e3
                },
            )
        };
        *tap = tap.samples().map(faulty).collect();
        let statuses = watched(&record, |_| Valves::Shut);
        assert!(statuses[60..85].iter().any(|status| {
            status
                .left_out
                .as_ref()
                .is_some_and(|text| text.contains("75"))
        }));
        let leak = first_alarm(&statuses).unwrap();
        assert!(
            leak.detected_s > Some(85.0) && leak.interval_m.unwrap().contains(40.0),
            "{leak:?}"
        );
    }
}

#[test]
fn a_burst_while_a_leak_valve_opens_is_not_learned_as_the_valves() {
    let valves = |t: f64| match t {
        ..60.0 => Valves::Shut,
        60.0..80.0 => Valves::Moving,
        _ => Valves::Open,
    };
    let alarm_for = |position: f64| {
        let record = RealPipe {
            leak: Some([position, 0.3, 65.0]),
            ..five_taps()
        }
        .record(7);
        first_alarm(&watched(&record, valves)).is_some()
    };
    assert_eq!([30.0, 65.0].map(alarm_for), [false, true]);
}

fn percentile(values: &mut [f64], share: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values
        .get(values.len() * share / 100)
        .copied()
        .unwrap_or(f64::NAN)
}

#[test]
#[ignore = "1,300 records; run with --release"]
fn scorecard_of_the_watch() {
    let five_taps = RealPipe {
        taps: vec![0.0, 25.0, 50.0, 75.0, 100.0],
        ..RealPipe::water()
    };
    let rigs = [
        (
            "Water, two meters alone",
            RealPipe {
                taps: Vec::new(),
                ..RealPipe::water()
            },
        ),
        ("Water, two meters and five taps", five_taps),
        ("Glycerol, inlet meter and five taps", RealPipe::glycerol()),
    ];
    for (name, pipe) in rigs {
        for share in [0.005, 0.01, 0.02, 0.03, 0.05, 0.1] {
            let (mut delays, mut errors) = (Vec::new(), Vec::new());
            for seed in first_seed()..first_seed() + 50 {
                let position = pipe.pipe.length * Dice::new(seed).between(0.05, 0.95);
                let leaking = RealPipe {
                    leak: Some([position, share, 60.0]),
                    duration: 120.0,
                    ..pipe.clone()
                };
                let statuses = watched(&leaking.record(seed), |_| Valves::Shut);
                let Some(leak) = first_alarm(&statuses) else {
                    continue;
                };
                delays.push(leak.detected_s.unwrap() - 60.0);
                errors.extend(
                    leak.position_m
                        .map(|found| 100.0 * (found - position).abs() / pipe.pipe.length),
                );
            }
            let [delay, slowest, error] = [
                percentile(&mut delays, 50),
                percentile(&mut delays, 95),
                percentile(&mut errors, 50),
            ];
            println!(
                "{}",
                format!(
                    "| {name} | {} | {} | {delay:.0} / {slowest:.0} | {error:.1} |",
                    100.0 * share,
                    2 * delays.len()
                )
                .replace("NaN", "")
            );
            assert!(
                share < 0.1 || !pipe.has_outlet_meter || (delays.len() == 50 && delays[49] < 20.0)
            );
        }
        // Each hour has a change of the pump, and a change of the inlet's temperature.
        let has_alarm = |seed: &u64| {
            let mut dice = Dice::new(*seed);
            let pump_step = [dice.between(100.0, 3000.0), dice.between(-0.5, 0.5)];
            let front = [
                dice.between(100.0, 3000.0),
                dice.scale(10.0, 300.0),
                dice.between(-1.0, 1.0),
            ];
            let quiet = RealPipe {
                pump_step,
                front,
                duration: 3600.0,
                ..pipe.clone()
            };
            first_alarm(&watched(&quiet.record(*seed), |_| Valves::Shut)).is_some()
        };
        let alarms = (first_seed()..first_seed() + 48).filter(has_alarm).count();
        println!("{name}: {alarms} false alarms in 48 hours");
        assert_eq!(alarms, 0);
    }
}
