//! The gradient check on the glycerol loop.

use std::ops::Range;

use flowloop_analysis::{Evidence, Interval, Line, Meter, Method, Verdict};

use crate::glycerol::{Record, leak_free};

impl Record {
    fn check(&self, seed: u64) -> Evidence {
        judge(&self.line(seed))
    }
}

fn check_gradient(line: &Line, baseline: Range<f64>, end: f64) -> Evidence {
    let record = flowloop_analysis::Record {
        line: Some(line.clone()),
        ..flowloop_analysis::Record::new(baseline, end)
    };
    record.diagnose(Some(Method::Gradient))
}

fn judge(line: &Line) -> Evidence {
    check_gradient(line, 0.0..120.0, 300.0)
}

#[track_caller]
fn assert_one_leak(check: &Evidence, position: f64, within: f64, share: f64) {
    let [leak] = check.leaks.as_deref().unwrap_or_default() else {
        panic!("{check:?}")
    };
    assert!(
        (leak.position_m.unwrap() - position).abs() < within,
        "{leak:?}"
    );
    assert!(
        (leak.flow_fraction.unwrap() / share - 1.0).abs() < 0.2,
        "{leak:?}"
    );
}

#[test]
fn warming_pump_changes_and_offsets_are_not_leaks() {
    for (name, record) in leak_free() {
        for seed in 0..3 {
            let check = record.check(seed);
            // Wandering zeros can leave it unsure, which is an honest answer.
            let unsure = record.wander > 0.0 && check.verdict == Verdict::Inconclusive;
            assert!(
                check.verdict == Verdict::NoLeak || unsure,
                "{name}, seed {seed}: {check:?}"
            );
        }
    }
}

#[test]
fn leaks_are_sized_and_placed_while_the_line_warms() {
    for (position, share, within) in [
        (32.0, 0.002, 3.0),
        (8.0, 0.005, 1.0),
        (20.0, 0.02, 0.5),
        (46.0, 0.1, 0.5),
    ] {
        let check = Record {
            warming: |t| t / 1e3,
            ..Record::leaking(position, share)
        }
        .check(1);
        assert_one_leak(&check, position, within, share);
        assert!((check.leaks.unwrap()[0].start_s - 150.0).abs() < 5.0);
        assert!((check.details.sections.unwrap()[1].equivalent_length_m - 4.3).abs() < 0.25);
    }
}

#[test]
fn a_noiseless_record_is_placed_exactly() {
    assert_one_leak(
        &Record {
            noise: 0.0,
            offsets: 0.0,
            ..Record::leaking(30.0, 0.05)
        }
        .check(0),
        30.0,
        0.03,
        0.05,
    );
    assert_eq!(
        Record {
            noise: 0.0,
            warming: |t| t / 300.0,
            ..Record::default()
        }
        .check(0)
        .verdict,
        Verdict::NoLeak
    );
}

#[test]
fn a_slow_valve_or_a_pump_change_does_not_move_the_leak() {
    assert_one_leak(
        &Record {
            travel: 25.0,
            ..Record::leaking(28.0, 0.02)
        }
        .check(2),
        28.0,
        0.5,
        0.02,
    );
    for time in [150.0, 220.0] {
        assert_one_leak(
            &Record {
                pump_step: (time, -0.05),
                ..Record::leaking(28.0, 0.02)
            }
            .check(2),
            28.0,
            1.5,
            0.02,
        );
    }
}

#[test]
fn a_valve_that_travels_for_half_of_a_short_test_is_one_leak_of_its_whole_size() {
    for seed in 0..20 {
        let line = Record {
            travel: 10.0,
            ..Record::leaking(28.0, 0.02)
        }
        .line(seed);
        assert_one_leak(&check_gradient(&line, 135.0..150.0, 170.0), 28.0, 2.0, 0.02);
    }
}

#[test]
fn a_leak_that_grows_through_the_record_is_never_called_no_leak() {
    for (travel, share) in [(60.0, 0.02), (150.0, 0.02), (300.0, 0.01), (100.0, 0.3)] {
        let check = Record {
            travel,
            ..Record::leaking(28.0, share)
        }
        .check(7);
        assert_ne!(check.verdict, Verdict::NoLeak, "{travel} s: {check:?}");
    }
}

#[test]
fn a_leak_that_closes_and_a_second_leak_are_each_reported() {
    let record = Record {
        leaks: vec![(32.0, 0.01, 140.0..200.0), (10.0, 0.02, 240.0..1e3)],
        ..Record::default()
    };
    let leaks = record.check(3).leaks.unwrap();
    assert_eq!(leaks.len(), 2, "{leaks:#?}");
    assert!(
        (leaks[0].end_s.unwrap() - 200.0).abs() < 3.0
            && (leaks[0].position_m.unwrap() - 32.0).abs() < 1.5
    );
    assert!(leaks[1].end_s.is_none() && (leaks[1].position_m.unwrap() - 10.0).abs() < 1.0);
}

#[test]
fn where_size_and_position_trade_off_the_interval_is_wide() {
    let mut line = Record::leaking(9.0, 0.02).line(4);
    line.inflow = None;
    let Interval { low, high } = judge(&line).leaks.unwrap()[0].interval_m.unwrap();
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
        assert!(
            check.leaks.is_none() && check.verdict == Verdict::Inconclusive,
            "{check:?}"
        );
        check.reason.unwrap()
    };
    assert!(reason(&|line| line.taps.truncate(2)).contains("too few taps"));
    let slugging = |line: &mut Line| {
        for tap in &mut line.taps {
            let slug = |t: f64| {
                if (t - tap.position / 8.0).rem_euclid(7.0) < 1.5 {
                    2e4
                } else {
                    0.0
                }
            };
            tap.pressure = tap
                .pressure
                .samples()
                .map(|(t, p)| (t, p + slug(t)))
                .collect();
        }
    };
    assert!(reason(&slugging).contains("slugging"));
    assert!(
        reason(&|line| line.gas_flow = Some(Meter::Mass([(1.0, 0.02)].into_iter().collect())))
            .contains("gas")
    );
    assert!(
        check_gradient(&Record::default().line(0), 0.0..0.5, 300.0)
            .reason
            .unwrap()
            .contains("baseline")
    );
    assert!(
        check_gradient(&Record::default().line(0), 0.0..400.0, 300.0)
            .reason
            .unwrap()
            .contains("follow")
    );
    assert!(
        Record::leaking(0.0, 0.02)
            .check(0)
            .reason
            .unwrap()
            .contains("before the first tap")
    );
}
