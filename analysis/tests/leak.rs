//! The gradient check on seeded records from Hagen-Poiseuille flow, written here apart from the product.

use std::ops::Range;

use flowloop_analysis::{LeakCheck, Line, Meter, Series, Tap, check_gradient};
use physics::{Bend, Liquid, Pipe};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const TAPS: [f64; 5] = [0.0, 18.0, 22.0, 43.0, 51.0];

/// Five minutes at 10 Hz on the glycerol loop, the first two the baseline.
#[derive(Clone)]
struct Record {
    /// Position, share of the flow, and when it is open.
    leaks: Vec<(f64, f64, Range<f64>)>,
    travel: f64,
    /// Kelvin above the start, given the time.
    warming: fn(f64) -> f64,
    /// Time and share.
    pump_step: (f64, f64),
    /// Tap, time and pascals.
    shift: (usize, f64, f64),
    offsets: f64,
    noise: f64,
    /// Standard deviation of each transducer's slow wander.
    wander: f64,
}

impl Default for Record {
    fn default() -> Self {
        let (pump_step, shift) = ((0.0, 0.0), (0, 0.0, 0.0));
        Self {
            leaks: vec![],
            travel: 2.0,
            warming: |_| 0.0,
            pump_step,
            shift,
            offsets: 345.0,
            noise: 60.0,
            wander: 0.0,
        }
    }
}

impl Record {
    fn leaking(position: f64, share: f64) -> Self {
        Self { leaks: vec![(position, share, 150.0..1e3)], ..Self::default() }
    }

    fn line(&self, seed: u64) -> Line {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let offsets = TAPS.map(|_| rng.random_range(-1.0..1.0) * self.offsets);
        let mut normal = move || rng.sample::<f64, _>(StandardNormal);
        let mut wander = TAPS.map(|_| normal() * self.wander);
        let beyond = |x: f64| 54.0 - x + 0.3 * ((22.0 - x) / 4.0).clamp(0.0, 1.0);
        let mut columns = vec![Vec::new(); 7];
        for t in (0..3000).map(|i| f64::from(i) / 10.0) {
            let flow = 1.0 + if t >= self.pump_step.0 { self.pump_step.1 } else { 0.0 };
            let gradient = 2852.0 * flow * (-0.0775 * (self.warming)(t)).exp();
            let opened = |since: f64| ((t - since) / self.travel).clamp(0.0, 1.0);
            for (tap, x) in TAPS.into_iter().enumerate() {
                let lost = |(at, share, open): &(f64, f64, Range<f64>)| {
                    share * (opened(open.start) - opened(open.end)) * beyond(x.max(*at))
                };
                let shift = if tap == self.shift.0 && t >= self.shift.1 { self.shift.2 } else { 0.0 };
                wander[tap] = 0.99 * wander[tap] + 0.141 * self.wander * normal();
                let error = offsets[tap] + shift + wander[tap] + self.noise * normal();
                columns[tap].push((t, gradient * (beyond(x) - self.leaks.iter().map(lost).sum::<f64>()) + error));
            }
            columns[5].push((t, 6.26 * flow + self.noise * 5e-5 * normal()));
            columns[6].push((t, 306.15 + (self.warming)(t) + self.noise * 3.3e-4 * normal()));
        }
        let mut pipe = Pipe::new(54.0, 0.0762, 4.6e-5);
        pipe.bends.push(Bend { from: 18.0, to: 22.0, equivalent_length: None });
        pipe.outlet_pressure = Some(0.0);
        let series = |index: usize| columns[index].iter().copied().collect::<Series>();
        let mut line = Line::new(pipe, Liquid::Glycerol(1.0), 306.15);
        line.taps =
            (0..5).map(|i| Tap { name: format!("P{}", i + 1), position: TAPS[i], pressure: series(i) }).collect();
        line.inflow = Some(Meter::Mass(series(5)));
        line.temperature = Some(series(6));
        line
    }

    fn check(&self, seed: u64) -> LeakCheck {
        judge(&self.line(seed))
    }
}

fn judge(line: &Line) -> LeakCheck {
    check_gradient(line, 0.0..120.0, 300.0)
}

#[track_caller]
fn assert_one_leak(check: &LeakCheck, position: f64, within: f64, share: f64) {
    let [leak] = check.leaks.as_deref().unwrap_or_default() else { panic!("{check:?}") };
    assert!((leak.position_m - position).abs() < within, "{leak:?}");
    assert!((leak.flow_fraction / share - 1.0).abs() < 0.2, "{leak:?}");
}

fn leak_free() -> [(&'static str, Record); 8] {
    let plain = Record::default;
    [
        ("steady", plain()),
        ("warming 1 K", Record { warming: |t| t / 300.0, ..plain() }),
        ("cooling 2 K, ever slower", Record { warming: |t| 2.0 * ((-t / 100.0).exp() - 1.0), ..plain() }),
        ("warming that starts late", Record { warming: |t| (t - 160.0).max(0.0) / 100.0, ..plain() }),
        ("pump down 5 %", Record { pump_step: (150.0, -0.05), ..plain() }),
        ("pump up 20 %, offsets to 1 kPa", Record { pump_step: (200.0, 0.2), offsets: 1e3, ..plain() }),
        ("P4's zero jumps", Record { shift: (3, 170.0, -300.0), ..plain() }),
        ("zeros wander by 20 Pa", Record { wander: 20.0, ..plain() }),
    ]
}

#[test]
fn warming_pump_changes_and_offsets_are_not_leaks() {
    for (name, record) in leak_free() {
        for seed in 0..3 {
            let check = record.check(seed);
            // Wandering zeros can leave it unsure, which is an honest answer.
            let unsure = record.wander > 0.0 && check.verdict == "inconclusive";
            assert!(check.verdict == "no-leak" || unsure, "{name}, seed {seed}: {check:?}");
        }
    }
}

#[test]
fn leaks_are_sized_and_placed_while_the_line_warms() {
    for (position, share, within) in [(32.0, 0.002, 3.0), (8.0, 0.005, 1.0), (20.0, 0.02, 0.5), (46.0, 0.1, 0.5)] {
        let check = Record { warming: |t| t / 1e3, ..Record::leaking(position, share) }.check(1);
        assert_one_leak(&check, position, within, share);
        assert!((check.leaks.unwrap()[0].start_s - 150.0).abs() < 5.0);
        assert!((check.sections[1].equivalent_length_m - 4.3).abs() < 0.25);
    }
}

#[test]
fn a_noiseless_record_is_placed_exactly() {
    assert_one_leak(&Record { noise: 0.0, offsets: 0.0, ..Record::leaking(30.0, 0.05) }.check(0), 30.0, 0.03, 0.05);
    assert_eq!(Record { noise: 0.0, warming: |t| t / 300.0, ..Record::default() }.check(0).verdict, "no-leak");
}

#[test]
fn a_slow_valve_or_a_pump_change_does_not_move_the_leak() {
    assert_one_leak(&Record { travel: 25.0, ..Record::leaking(28.0, 0.02) }.check(2), 28.0, 0.5, 0.02);
    for time in [150.0, 220.0] {
        assert_one_leak(&Record { pump_step: (time, -0.05), ..Record::leaking(28.0, 0.02) }.check(2), 28.0, 1.5, 0.02);
    }
}

#[test]
fn a_leak_that_grows_through_the_record_is_never_called_no_leak() {
    for (travel, share) in [(60.0, 0.02), (150.0, 0.02), (300.0, 0.01), (100.0, 0.3)] {
        let check = Record { travel, ..Record::leaking(28.0, share) }.check(7);
        assert_ne!(check.verdict, "no-leak", "{travel} s: {check:?}");
    }
}

#[test]
fn a_leak_that_closes_and_a_second_leak_are_each_reported() {
    let record = Record { leaks: vec![(32.0, 0.01, 140.0..200.0), (10.0, 0.02, 240.0..1e3)], ..Record::default() };
    let leaks = record.check(3).leaks.unwrap();
    assert_eq!(leaks.len(), 2, "{leaks:#?}");
    assert!((leaks[0].end_s.unwrap() - 200.0).abs() < 3.0 && (leaks[0].position_m - 32.0).abs() < 1.5);
    assert!(leaks[1].end_s.is_none() && (leaks[1].position_m - 10.0).abs() < 1.0);
}

#[test]
fn where_size_and_position_trade_off_the_interval_is_wide() {
    let mut line = Record::leaking(9.0, 0.02).line(4);
    line.inflow = None;
    let [low, high] = judge(&line).leaks.unwrap()[0].interval_m;
    assert!(low < 2.0 && high > 16.0, "{low} to {high}");
}

#[test]
fn an_outlet_pressure_that_is_not_given_is_fitted() {
    let mut line = Record::leaking(30.0, 0.03).line(5);
    line.pipe.outlet_pressure = None;
    assert_one_leak(&judge(&line), 30.0, 1.0, 0.03);
}

#[test]
fn it_says_when_it_cannot_tell() {
    let reason = |change: &dyn Fn(&mut Line)| {
        let mut line = Record::leaking(30.0, 0.02).line(6);
        change(&mut line);
        let check = judge(&line);
        assert!(check.leaks.is_none() && check.verdict == "inconclusive", "{check:?}");
        check.reason.unwrap()
    };
    assert!(reason(&|line| line.taps.truncate(2)).contains("too few taps"));
    let slugging = |line: &mut Line| {
        for tap in &mut line.taps {
            let slug = |t: f64| if (t - tap.position / 8.0).rem_euclid(7.0) < 1.5 { 2e4 } else { 0.0 };
            tap.pressure = tap.pressure.samples().map(|(t, p)| (t, p + slug(t))).collect();
        }
    };
    assert!(reason(&slugging).contains("slugging"));
    assert!(reason(&|line| line.gas_flow = Some(Meter::Mass([(1.0, 0.02)].into_iter().collect()))).contains("gas"));
    assert!(check_gradient(&Record::default().line(0), 0.0..0.5, 300.0).reason.unwrap().contains("baseline"));
    assert!(check_gradient(&Record::default().line(0), 0.0..400.0, 300.0).reason.unwrap().contains("follow"));
    assert!(Record::leaking(0.0, 0.02).check(0).reason.unwrap().contains("before the first tap"));
}

/// Prints the table in docs/analysis.md.
#[test]
#[ignore = "2,400 records; run with --release"]
fn scorecard() {
    const RECORDS: u64 = 200;
    for (name, record) in leak_free() {
        let verdicts: Vec<_> = (0..RECORDS).map(|seed| record.check(100 + seed).verdict).collect();
        let count = |verdict| verdicts.iter().filter(|v| **v == verdict).count();
        println!("{name}: {} false alarms, {} inconclusive", count("leak"), count("inconclusive"));
        assert!(count("leak") <= 2, "{name}");
    }
    for share in [0.002, 0.005, 0.02, 0.07] {
        let (mut errors, mut covered) = (Vec::new(), 0);
        for seed in 0..RECORDS {
            let position = 3.0 + 45.0 * seed as f64 / RECORDS as f64;
            let warming = [|_| 0.0, |t: f64| t / 1e3, |t: f64| -t / 750.0][seed as usize % 3];
            let check = Record { warming, ..Record::leaking(position, share) }.check(1000 + seed);
            if let Some([leak]) = check.leaks.as_deref() {
                errors.push((leak.position_m - position).abs());
                covered += usize::from((leak.interval_m[0]..=leak.interval_m[1]).contains(&position));
            }
        }
        errors.sort_by(f64::total_cmp);
        let (found, median, worst) = (errors.len(), errors[errors.len() / 2], errors[errors.len() * 95 / 100]);
        println!(
            "{share}: found {found}, median error {median:.2} m, 95th percentile {worst:.2} m, {covered} in the interval"
        );
        assert!(found >= 180 && covered * 100 >= found * 90);
    }
}
