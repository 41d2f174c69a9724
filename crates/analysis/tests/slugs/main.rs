//! Slug counts on seeded signals whose count is known by construction.

#[path = "../common/mod.rs"]
mod common;
mod hard;

use std::f64::consts::TAU;

use flowloop_analysis::{Series, Slugs, count_slugs};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// 200 s at 20 Hz. The signal is given the time and a draw of unit noise.
fn series(seed: u64, mut signal: impl FnMut(f64, f64) -> f64) -> Series {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..4000)
        .map(|i| f64::from(i) / 20.0)
        .map(|t| (t, signal(t, rng.sample(StandardNormal))))
        .collect()
}

fn slugs(seed: u64, signal: impl FnMut(f64, f64) -> f64) -> Slugs {
    count_slugs(&series(seed, signal), None).unwrap()
}

/// 25 slugs of 2 s, one every 8 s from 3 s on.
fn train(t: f64) -> f64 {
    f64::from((3.0..5.0).contains(&(t % 8.0)))
}

#[test]
fn counts_times_and_durations() {
    let found = slugs(0, |t, noise| 1e5 + 2e3 * train(t) + 60.0 * noise);
    assert_eq!((found.count, found.count_range), (Some(25), Some([25, 25])));
    assert!((found.frequency_hz - 0.125).abs() < 1e-9);
    for (k, slug) in found.events.iter().enumerate() {
        assert!(
            (slug.start_s - 3.0 - 8.0 * k as f64).abs() < 0.06
                && (slug.duration_s - 2.0).abs() < 0.06,
            "{slug:?}"
        );
    }
}

#[test]
fn the_count_survives_drift_steps_noise_and_shape() {
    type Signal = fn(f64, f64) -> f64;
    let cases: [(&str, usize, Signal); 11] = [
        ("noiseless", 25, |t, _| train(t)),
        ("steep drift", 25, |t, n| train(t) + t / 20.0 + 0.03 * n),
        ("slow swell", 25, |t, n| {
            train(t) + 1.5 * (TAU * t / 150.0).sin() + 0.03 * n
        }),
        ("set-point step", 25, |t, n| {
            train(t) + 5.0 * f64::from(t > 103.0) + 0.03 * n
        }),
        ("heavy noise", 25, |t, n| train(t) + 0.3 * n),
        ("uneven heights", 25, |t, n| {
            train(t) * (1.0 + 0.45 * ((t / 8.0).floor() * 2.4).sin()) + 0.03 * n
        }),
        ("ripple", 25, |t, n| {
            train(t) + 0.08 * (TAU * t * 1.3).sin() + 0.01 * n
        }),
        ("sine", 20, |t, n| -(TAU * t / 10.0).cos() + 0.05 * n),
        ("sawtooth", 9, |t, n| (t / 20.0).fract() + 0.01 * n),
        ("one slug", 1, |t, n| {
            f64::from((90.0..93.0).contains(&t)) + 0.03 * n
        }),
        ("fast", 200, |t, n| {
            f64::from((0.3..0.6).contains(&t.fract())) + 0.03 * n
        }),
    ];
    for (name, count, signal) in cases {
        for seed in 0..5 {
            assert_eq!(
                slugs(seed, signal).count.unwrap_or(0),
                count,
                "{name}, seed {seed}"
            );
        }
    }
}

/// Signals with no slugs in them. Each is given the time, unit noise and two values to remember.
type Quiet = fn(f64, f64, &mut [f64; 2]) -> f64;
const QUIET: [(&str, Quiet); 12] = [
    ("constant", |_, _, _| 3.0),
    ("white noise", |_, n, _| n),
    ("heavy tails", |_, n, _| n.powi(5)),
    ("coarse converter", |_, n, _| 560.0 + (0.3 * n).round()),
    ("coarse converter at zero", |_, n, _| (0.25 * n).round()),
    ("correlated noise", |_, n, kept| remember(kept, 0, 0.95, n)),
    ("random walk", |_, n, kept| remember(kept, 0, 1.0, n)),
    ("smooth noise", |_, n, kept| {
        let once = remember(kept, 0, 0.95, n);
        remember(kept, 1, 0.95, once)
    }),
    ("drift", |t, n, _| t + n),
    ("set-point step", |t, n, _| 50.0 * f64::from(t > 80.0) + n),
    ("up and back", |t, n, _| {
        50.0 * f64::from((60.0..130.0).contains(&t)) + n
    }),
    ("overshoot", |t, n, _| {
        if t < 50.0 {
            n
        } else {
            n - 100.0 * (((50.0 - t) / 4.0).exp() * (t - 50.0).cos() - 1.0)
        }
    }),
];

fn remember(kept: &mut [f64; 2], slot: usize, share: f64, new: f64) -> f64 {
    kept[slot] = share * kept[slot] + new;
    kept[slot]
}

#[test]
fn noise_and_set_point_changes_give_no_slugs() {
    for (name, signal) in QUIET {
        let false_counts = (0..40).filter(|seed| {
            let mut kept = [0.0; 2];
            slugs(*seed, |t, noise| signal(t, noise, &mut kept)).count > Some(0)
        });
        assert_eq!(false_counts.collect::<Vec<_>>(), [0; 0], "{name}");
    }
}

#[test]
fn a_gap_is_no_slug_and_no_observed_time() {
    let gap = |t: f64| (96.0..136.0).contains(&t);
    assert_eq!(
        slugs(0, |t, n| if gap(t) {
            f64::NAN
        } else {
            n + 50.0 * f64::from((94.0..138.0).contains(&t))
        })
        .count
        .unwrap_or(0),
        0
    );
    let found = slugs(0, |t, n| {
        if gap(t) {
            f64::NAN
        } else {
            train(t) + 0.03 * n
        }
    });
    assert_eq!(found.count, Some(20));
    assert!((found.frequency_hz - 0.125).abs() < 1e-6);
}

#[test]
fn a_minimum_height_overrides_the_choice() {
    let mixed = series(0, |t, n| {
        train(t) * if t < 96.0 { 1.0 } else { 0.1 } + 0.002 * n
    });
    assert_eq!(count_slugs(&mixed, Some(0.05)).unwrap().count, Some(25));
    assert_eq!(count_slugs(&mixed, Some(0.5)).unwrap().count, Some(12));
}

/// Prints the figures in docs/analysis.md.
#[test]
#[ignore = "12,000 signals; run with --release"]
fn scorecard() {
    for (name, signal) in QUIET {
        let counts = (0..1000).map(|seed| {
            let mut kept = [0.0; 2];
            slugs(1000 + seed, |t, noise| signal(t, noise, &mut kept)).count
        });
        let wrong: Vec<usize> = counts.flatten().filter(|count| *count > 0).collect();
        println!("{name}: slugs in {} of 1000 {wrong:?}", wrong.len());
        assert!(wrong.len() <= 10, "{name}");
    }
}
