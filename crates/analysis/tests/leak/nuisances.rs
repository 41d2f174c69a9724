//! The combined verdict on real pipes, in slug flow and on a line that is shut in.

use std::ops::Range;

use flowloop_analysis::{Evidence, Interval, Leak, Method, Record, Sound, Verdict};
use physics::Height;

use crate::common::first_seed;
use crate::real_pipe::RealPipe;
use crate::slugging::Slugging;
use crate::{Dice, shut_in};

/// A record, with its leak's position and share of the flow if it has one.
type Trial = (Record<'static>, Option<(f64, Option<f64>)>);

/// What a row of the scorecard must keep, in per cent: found, the least and the most in an interval, and false alarms.
type Limits = (f64, [f64; 2], f64);

fn of_pipe(mut pipe: RealPipe, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let position = pipe.pipe.length * dice.between(0.08, 0.9);
    let share = dice.scale(0.01, 0.06);
    pipe.velocity *= dice.between(0.8, 1.15);
    pipe.leak = leaks.then_some([position, share, dice.between(150.0, 200.0)]);
    if seed.is_multiple_of(3) && pipe.front[2] == 0.0 {
        pipe.pump_step = [
            dice.between(125.0, 140.0) + if seed.is_multiple_of(2) { 0.0 } else { 110.0 },
            dice.between(-0.12, 0.12),
        ];
    }
    (pipe.record(seed), leaks.then_some((position, Some(share))))
}

fn featured(pipe: RealPipe, described: bool, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let recovery = dice.between(0.0, 1.0);
    of_pipe(
        pipe.with(true, |pipe| pipe.pressure_recovery = Some(recovery))
            .with_feature(described, seed, dice),
        seed,
        leaks,
        dice,
    )
}

fn recovering(mut pipe: RealPipe, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    pipe.pipe.pressure_recovery = Some(dice.between(0.0, 1.0));
    pipe.described.pressure_recovery = None;
    of_pipe(pipe, seed, leaks, dice)
}

fn with_front(duration: f64, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let front = [
        dice.between(140.0, 200.0),
        dice.scale(10.0, 60.0),
        dice.scale(0.1, 1.0) * dice.normal().signum(),
    ];
    of_pipe(
        RealPipe {
            front,
            duration,
            ..RealPipe::glycerol()
        },
        seed,
        leaks,
        dice,
    )
}

fn pulsing(wander: f64, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let pulsation = [dice.scale(0.003, 0.02), dice.scale(0.003, 0.2), wander];
    of_pipe(
        RealPipe {
            pulsation,
            ..RealPipe::glycerol()
        },
        seed,
        leaks,
        dice,
    )
}

fn slugging(flow: Slugging, share: f64, seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let position = dice.between(10.0, 45.0);
    let gas_step = if seed.is_multiple_of(4) {
        dice.between(-0.03, 0.03)
    } else {
        0.0
    };
    let flow = Slugging {
        leak: leaks.then_some([position, share, flow.each_side]),
        gas_step,
        ..flow
    };
    (flow.record(seed), leaks.then_some((position, Some(share))))
}

fn minutes(count: f64) -> Slugging {
    Slugging {
        each_side: 60.0 * count,
        ..Slugging::default()
    }
}

fn evolving(count: f64) -> Slugging {
    Slugging {
        expansion: true,
        merging: true,
        ..minutes(count)
    }
}

fn drained(seed: u64, leaks: bool, dice: &mut Dice) -> Trial {
    let position = shut_in::LENGTH * dice.between(-0.3, 1.3).clamp(0.0, 1.0);
    let drain = leaks.then_some([
        position,
        dice.scale(30.0, 1000.0),
        dice.between(160.0, 230.0),
    ]);
    (
        shut_in::record(drain, seed).0,
        leaks.then_some((position, None)),
    )
}

const EXACT: Limits = (95.0, [90.0, 99.0], 1.0);
const WIDENED: Limits = (80.0, [85.0, 100.0], 1.0);
const DOUBTFUL: Limits = (0.0, [85.0, 100.0], 1.0);

type Row = (&'static str, Limits, fn(u64, bool, &mut Dice) -> Trial);

const REAL_PIPES: [Row; 12] = [
    (
        "Water, sensors at the ends, described",
        EXACT,
        |seed, leaks, dice| featured(RealPipe::water(), true, seed, leaks, dice),
    ),
    ("The same, not described", WIDENED, |seed, leaks, dice| {
        featured(RealPipe::water(), false, seed, leaks, dice)
    }),
    ("Water, recovery not given", WIDENED, |seed, leaks, dice| {
        recovering(RealPipe::water(), seed, leaks, dice)
    }),
    ("Water, five taps, described", EXACT, |seed, leaks, dice| {
        featured(
            RealPipe {
                taps: vec![0.0, 25.0, 50.0, 75.0, 100.0],
                ..RealPipe::water()
            },
            true,
            seed,
            leaks,
            dice,
        )
    }),
    ("Glycerol, described", EXACT, |seed, leaks, dice| {
        featured(RealPipe::glycerol(), true, seed, leaks, dice)
    }),
    ("The same, not described", WIDENED, |seed, leaks, dice| {
        featured(RealPipe::glycerol(), false, seed, leaks, dice)
    }),
    (
        "Glycerol, recovery not given",
        WIDENED,
        |seed, leaks, dice| recovering(RealPipe::glycerol(), seed, leaks, dice),
    ),
    (
        "Glycerol, differential transmitters alone",
        WIDENED,
        |seed, leaks, dice| {
            let differentials = vec![[0.0, 14.0], [14.0, 28.0], [28.0, 41.0], [41.0, 54.0]];
            featured(
                RealPipe {
                    taps: Vec::new(),
                    differentials,
                    ..RealPipe::glycerol()
                },
                true,
                seed,
                leaks,
                dice,
            )
        },
    ),
    (
        "Temperature front of 0.1 to 1 K, 5 minutes",
        DOUBTFUL,
        |seed, leaks, dice| with_front(300.0, seed, leaks, dice),
    ),
    ("The same, 8 minutes", DOUBTFUL, |seed, leaks, dice| {
        with_front(480.0, seed, leaks, dice)
    }),
    ("Aliased pulsation", DOUBTFUL, |seed, leaks, dice| {
        pulsing(0.0, seed, leaks, dice)
    }),
    (
        "The same, from a pump whose speed wanders",
        DOUBTFUL,
        |seed, leaks, dice| pulsing(0.005, seed, leaks, dice),
    ),
];

const SLUGS_AND_SHUT_IN: [Row; 6] = [
    (
        "Slug flow, 10 %, 15 minutes each side",
        WIDENED,
        |seed, leaks, dice| slugging(minutes(15.0), 0.1, seed, leaks, dice),
    ),
    (
        "The same, with expansion and merging",
        WIDENED,
        |seed, leaks, dice| slugging(evolving(15.0), 0.1, seed, leaks, dice),
    ),
    (
        "Slug flow, 20 %, 3 minutes each side",
        WIDENED,
        |seed, leaks, dice| slugging(minutes(3.0), 0.2, seed, leaks, dice),
    ),
    (
        "The same, with expansion and merging",
        WIDENED,
        |seed, leaks, dice| slugging(evolving(3.0), 0.2, seed, leaks, dice),
    ),
    (
        "The same, with an outlet meter",
        WIDENED,
        |seed, leaks, dice| {
            slugging(
                Slugging {
                    has_outlet_meter: true,
                    ..evolving(3.0)
                },
                0.2,
                seed,
                leaks,
                dice,
            )
        },
    ),
    ("Shut in, two taps at 1 Hz", WIDENED, drained),
];

fn holds(interval: Option<Interval>, truth: f64) -> Option<bool> {
    interval.map(|interval| interval.contains(truth))
}

/// Prints a row, and gives whether it keeps its limits.
fn score((name, (least_found, coverage, most_alarms), make): Row) -> bool {
    let runs = 200;
    let mut verdicts = [[0.0; 3]; 2];
    let mut errors = Vec::new();
    let mut widths = Vec::new();
    let mut held = [Vec::new(), Vec::new()];
    for seed in first_seed()..first_seed() + 2 * runs {
        let leaks = seed < first_seed() + runs;
        let (record, truth) = make(seed, leaks, &mut Dice::new(seed));
        let evidence = record.diagnose(None);
        let length = record.line.as_ref().unwrap().pipe.length;
        let verdict = [Verdict::Leak, Verdict::NoLeak, Verdict::Inconclusive]
            .iter()
            .position(|own| *own == evidence.verdict)
            .unwrap();
        verdicts[usize::from(leaks)][verdict] += 100.0 / runs as f64;
        let found = evidence
            .leaks
            .iter()
            .flatten()
            .max_by(|a, b| a.flow_fraction.partial_cmp(&b.flow_fraction).unwrap());
        let Some((leak, (position, share))) = found.zip(truth) else {
            continue;
        };
        errors.extend(
            leak.position_m
                .map(|position_m| 100.0 * (position_m - position).abs() / length),
        );
        widths.extend(
            leak.interval_m
                .map(|Interval { low, high }| 100.0 * (high - low) / length),
        );
        held[0].extend(holds(leak.interval_m, position));
        held[1].extend(share.and_then(|share| holds(leak.flow_fraction_interval, share)));
    }
    let [error, width] = [errors, widths].map(|mut values| {
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
    });
    let shares = held
        .each_ref()
        .map(|held| 100.0 * held.iter().filter(|holds| **holds).count() as f64 / held.len() as f64);
    let [[alarms, _, unsure], [found, missed, doubted]] = verdicts;
    let row = format!(
        "| {name} | {found:.1} | {missed:.1} | {doubted:.1} | {alarms:.1} | {unsure:.1} | {error:.2} | {width:.1} | {:.1} | {:.1} |",
        shares[0], shares[1]
    );
    println!("{}", row.replace("NaN", ""));
    let is_covered = |which: usize| {
        held[which].len() < 30 || (coverage[0]..=coverage[1]).contains(&shares[which])
    };
    found >= least_found
        && alarms <= most_alarms + 1e-9
        && is_covered(0)
        && is_covered(1)
        && (coverage[1] == 100.0 || error < 0.6)
}

fn assert_kept(rows: &[Row]) {
    assert_eq!(
        rows.iter()
            .filter(|row| !score(**row))
            .map(|row| row.0)
            .collect::<Vec<_>>(),
        [""; 0]
    );
}

#[test]
#[ignore = "4,800 records; run with --release"]
fn scorecard_of_real_pipes() {
    assert_kept(&REAL_PIPES);
}

#[test]
#[ignore = "2,400 records; run with --release"]
fn scorecard_of_slug_flow_and_a_closed_line() {
    assert_kept(&SLUGS_AND_SHUT_IN);
}

#[track_caller]
fn assert_holds(evidence: &Evidence, position: f64, share: f64, widest: f64) -> Leak {
    let [leak] = evidence.leaks.as_deref().unwrap_or_default() else {
        panic!("{evidence:?}")
    };
    let Interval { low, high } = leak.interval_m.unwrap();
    // One 95 % interval in twenty misses, and these tests check dozens.
    let slack = 0.1 * (high - low).min(2.0);
    assert!(
        (low - slack..=high + slack).contains(&position) && high - low < widest,
        "{}: {leak:?}",
        evidence.method
    );
    assert!(
        (leak.flow_fraction.unwrap() / share - 1.0).abs() < 0.3,
        "{}: {leak:?}",
        evidence.method
    );
    leak.clone()
}

pub(crate) fn says(evidence: &Evidence, words: &str) -> bool {
    evidence
        .notes
        .iter()
        .chain(&evidence.reason)
        .any(|text| text.contains(words))
}

#[test]
fn each_method_uses_a_described_feature_and_widens_for_one_that_is_not() {
    for (kind, described) in (0..4).flat_map(|kind| [(kind, true), (kind, false)]) {
        let pipe = RealPipe {
            leak: Some([30.0, 0.05, 160.0]),
            ..RealPipe::water()
        };
        let together = pipe
            .with_feature(described, kind, &mut Dice::new(kind))
            .record(kind)
            .diagnose(None);
        assert_eq!(
            says(&together, "disagrees with the pipe"),
            !described,
            "{kind}: {:?}",
            together.notes
        );
        let placing = together.methods.iter().filter(|method| {
            ["gradient", "angle", "kalman", "lienard"].contains(&method.method.as_str())
        });
        for own in placing {
            assert_holds(own, 30.0, 0.05, if described { 2.0 } else { 70.0 });
        }
    }
}

/// Bernoulli's rise moves a leak upstream by 2 D / (f n), which is 2.6 m here.
#[test]
fn pressure_recovery_is_used_when_given_and_allowed_for_when_not() {
    let mut pipe = RealPipe {
        leak: Some([40.0, 0.05, 160.0]),
        ..RealPipe::water()
    }
    .with(true, |pipe| pipe.pressure_recovery = Some(1.0));
    assert_holds(&pipe.record(1).diagnose(None), 40.0, 0.05, 1.5);
    pipe.described.pressure_recovery = None;
    let leak = assert_holds(&pipe.record(1).diagnose(None), 40.0, 0.05, 4.0);
    assert!((leak.position_m.unwrap() - 37.4).abs() < 0.5, "{leak:?}");
}

#[test]
fn a_pump_step_under_a_riser_is_no_leak_and_the_observer_declines_a_slope() {
    let riser = |pipe: &mut physics::Pipe| {
        pipe.elevation = vec![
            Height {
                at: 30.0,
                height: 0.0,
            },
            Height {
                at: 32.0,
                height: 2.0,
            },
        ]
    };
    let pipe = RealPipe {
        pump_step: [160.0, -0.1],
        ..RealPipe::glycerol()
    };
    assert_eq!(
        pipe.clone()
            .with(true, riser)
            .record(2)
            .diagnose(None)
            .verdict,
        Verdict::NoLeak
    );
    assert_ne!(
        pipe.with(false, riser).record(2).diagnose(None).verdict,
        Verdict::Leak
    );
}

#[test]
fn two_differential_transmitters_size_a_leak_between_them_and_do_not_place_it() {
    let differentials = vec![[4.0, 10.0], [44.0, 50.0]];
    let pipe = RealPipe {
        taps: Vec::new(),
        differentials,
        leak: Some([20.0, 0.03, 160.0]),
        ..RealPipe::glycerol()
    };
    let Interval { low, high } = assert_holds(&pipe.record(3).diagnose(None), 20.0, 0.03, 41.0)
        .interval_m
        .unwrap();
    assert!(low < 11.0 && high > 43.0, "{low} to {high}");
}

#[test]
fn a_temperature_front_is_no_leak_and_does_not_hide_one() {
    let pipe = RealPipe {
        front: [150.0, 20.0, -0.3],
        duration: 400.0,
        ..RealPipe::glycerol()
    };
    assert_eq!(pipe.record(4).diagnose(None).verdict, Verdict::NoLeak);
    let leaking = RealPipe {
        leak: Some([15.0, 0.04, 175.0]),
        ..pipe.clone()
    };
    assert!(
        (assert_holds(&leaking.record(4).diagnose(None), 15.0, 0.04, 4.0).start_s - 175.0).abs()
            < 3.0
    );
    let unfinished = RealPipe {
        duration: 220.0,
        ..leaking
    }
    .record(4)
    .diagnose(None);
    assert!(
        unfinished.leaks.is_none() && says(&unfinished, "change of temperature"),
        "{unfinished:?}"
    );
}

#[test]
fn aliased_pulsation_is_taken_out_or_named() {
    let pipe = RealPipe {
        pulsation: [0.01, 0.02, 0.0],
        leak: Some([30.0, 0.02, 170.0]),
        ..RealPipe::glycerol()
    };
    let steady = pipe.record(5).diagnose(None);
    assert_holds(&steady, 30.0, 0.02, 2.0);
    assert!(says(&steady, "period of 50.0 s"), "{steady:?}");
    let wandering = RealPipe {
        pulsation: [0.01, 0.02, 0.01],
        ..pipe
    }
    .record(5)
    .diagnose(None);
    assert!(
        wandering.leaks.is_none() && says(&wandering, "aliasing"),
        "{wandering:?}"
    );
}

#[test]
fn in_slug_flow_a_leak_is_placed_or_the_time_that_a_smaller_one_needs_is_given() {
    let leak = assert_holds(
        &Slugging {
            leak: Some([30.0, 0.25, 400.0]),
            ..evolving(5.0)
        }
        .record(6)
        .diagnose(None),
        30.0,
        0.25,
        25.0,
    );
    assert!((leak.start_s - 400.0).abs() < 40.0, "{leak:?}");
    let [short, long] = [3.0, 12.0].map(|count| minutes(count).record(7).diagnose(None));
    // The scatter of a mean falls as the root of the time.
    let ratio = short.detectable_fraction.unwrap() / long.detectable_fraction.unwrap();
    assert!(
        short.verdict == Verdict::NoLeak && (1.5..3.0).contains(&ratio),
        "{ratio}: {short:?}"
    );
    assert!(
        short.details.recording_needed.unwrap()[0]
            .each_side_s
            .unwrap()
            > 180.0
    );
    let changed = Slugging {
        gas_step: 0.3,
        ..minutes(3.0)
    }
    .record(7)
    .diagnose(None);
    assert!(
        changed.leaks.is_none() && says(&changed, "gas flow changed by 30 %"),
        "{changed:?}"
    );
}

#[test]
fn a_falling_pressure_with_no_flow_is_a_leak_even_at_a_tap() {
    for position in [0.0, 4e3, shut_in::LENGTH] {
        let (record, mass_flow) = shut_in::record(Some([position, 300.0, 200.0]), 8);
        let together = record.diagnose(None);
        let [leak] = together.leaks.as_deref().unwrap_or_default() else {
            panic!("{together:?}")
        };
        assert_eq!(holds(leak.interval_m, position), Some(true), "{leak:?}");
        assert!(
            (leak.mass_flow_kg_per_s.unwrap() / mass_flow - 1.0).abs() < 0.1
                && leak.flow_fraction.is_none(),
            "{leak:?}"
        );
        assert_ne!(record.diagnose(Some(Method::Wave)).verdict, Verdict::NoLeak);
    }
    assert_ne!(
        shut_in::record(None, 8).0.diagnose(None).verdict,
        Verdict::Leak
    );
}

/// White noise at a level in dB, which is `louder` by so much after ten seconds.
fn sound(seed: u64, level: f64, louder: f64) -> Sound<'static> {
    let read = move |window: &Range<f64>, take: &mut dyn FnMut(f64, &[f64], bool)| {
        let mut dice = Dice::new(seed + window.start as u64);
        let samples = ((2e3 * window.start) as u32..(2e3 * window.end) as u32).map(f64::from);
        let loud = |i: f64| {
            10f64.powf((level + if i >= 2e4 { louder } else { 0.0 }) / 20.0) * dice.normal()
        };
        take(window.start, &Vec::from_iter(samples.map(loud)), true);
    };
    Sound {
        name: "H".into(),
        position: None,
        rate: 2e3,
        pascals: true,
        read: Box::new(read),
    }
}

/// A reference of ten seconds, and then a test that is louder by so much. The others' levels are given.
fn against_references(seed: u64, louder: f64, others: &[f64]) -> Evidence {
    let mut record = Record::new(0.0..10.0, 22.0);
    record.sounds.push(sound(seed, 0.0, louder));
    record.other_references = Some(
        others
            .iter()
            .zip(1..)
            .map(|(level, k)| (vec![sound(seed + 100 * k, *level, 0.0)], 0.0..10.0))
            .collect(),
    );
    record.diagnose(None)
}

#[test]
fn sound_from_another_recording_is_judged_by_the_scatter_between_recordings() {
    let alone = against_references(9, 8.0, &[]);
    assert!(
        alone.leaks.is_none() && says(&alone, "is not known"),
        "{alone:?}"
    );
    assert_eq!(against_references(9, 0.5, &[]).verdict, Verdict::NoLeak);
    assert_eq!(
        against_references(9, 8.0, &[5.0, -4.0, 3.0]).verdict,
        Verdict::NoLeak
    );
    assert_eq!(
        against_references(9, 8.0, &[0.5, -0.4, 0.3]).verdict,
        Verdict::Leak
    );
}

#[test]
#[ignore = "1,200 recordings; run with --release"]
fn scorecard_of_references() {
    for count in [1, 3, 6] {
        let verdicts = [0.0, 20.0].map(|hiss| {
            let verdict = |seed: u64| {
                let mut dice = Dice::new(seed);
                let levels: Vec<f64> = (0..=count).map(|_| 3.0 * dice.normal()).collect();
                let others = Vec::from_iter(levels[2..].iter().map(|level| level - levels[0]));
                against_references(seed, levels[1] - levels[0] + hiss, &others).verdict
            };
            let all = Vec::from_iter((first_seed()..first_seed() + 200).map(verdict));
            [Verdict::Leak, Verdict::NoLeak, Verdict::Inconclusive]
                .map(|own| all.iter().filter(|verdict| **verdict == own).count() as f64 / 2.0)
        });
        let [[alarms, _, unsure], [found, missed, doubted]] = verdicts;
        println!(
            "| Sound, references: {count} | {found:.1} | {missed:.1} | {doubted:.1} | {alarms:.1} | {unsure:.1} | | | | |"
        );
        assert!(alarms <= 1.5 && (count < 6 || found > 80.0));
    }
}

#[test]
fn a_steady_warming_after_a_short_baseline_is_no_front() {
    for seed in 0..4 {
        let mut record = RealPipe {
            velocity: 0.5,
            duration: 120.0,
            ..RealPipe::glycerol()
        }
        .record(seed);
        record.baseline = 0.0..30.0;
        let gradient = record.diagnose(Some(Method::Gradient));
        assert!(
            gradient.verdict == Verdict::NoLeak && !says(&gradient, "temperature"),
            "{gradient:?}"
        );
    }
}

/// The leak's step is much larger than the front's effect, and must not hide the front.
#[test]
fn a_leak_that_opens_as_a_front_enters_is_placed() {
    let (record, truth) = with_front(300.0, 92, true, &mut Dice::new(92));
    let (position, share) = truth.unwrap();
    assert_holds(&record.diagnose(None), position, share.unwrap(), 10.0);
}
