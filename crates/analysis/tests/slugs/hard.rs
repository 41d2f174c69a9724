//! Fast trains, slugs that overlap, waves, ripple and saturated sensors.

use std::f64::consts::TAU;

use flowloop_analysis::{Series, Slugs, count_slugs};

use crate::common::{Dice, first_seed};

const SAMPLES: usize = 4500;

fn count(values: impl IntoIterator<Item = f64>) -> Slugs {
    count_slugs(
        &values
            .into_iter()
            .zip(0..)
            .map(|(value, i)| (0.04 * f64::from(i), value))
            .collect::<Series>(),
        None,
    )
    .unwrap()
}

/// The drop across a section, which follows the length of slug in it. Times are in samples.
struct Train {
    period: f64,
    /// A slug's duration, and its time through the section, over the period.
    duty: f64,
    transit: f64,
    /// The scatter of the spacing and of the length.
    uneven: [f64; 2],
    /// Of each slug's speed and gradient, which the count from fronts takes to be the same for all.
    unlike: f64,
    /// Over the height of a slug that fills the section.
    noise: f64,
}

impl Train {
    /// The drops, and how many slugs entered. Two that run into each other still count as two.
    fn record(&self, dice: &mut Dice) -> (Vec<f64>, usize) {
        let mut drops = vec![0.0; SAMPLES];
        let mut front = -5.0 * self.period;
        let mut entered = 0;
        let mut last_tail = f64::MIN;
        while front < SAMPLES as f64 {
            front += self.period * dice.spread(self.uneven[0]);
            let start = front.max(last_tail);
            let tail = front + self.duty * self.period * dice.spread(self.uneven[1]);
            let transit = self.transit * self.period * dice.spread(self.unlike);
            let gradient = dice.spread(2.0 * self.unlike);
            entered += usize::from((0.0..SAMPLES as f64).contains(&front));
            last_tail = last_tail.max(tail);
            for (i, drop) in drops
                .iter_mut()
                .enumerate()
                .take((tail + transit + 1.0).max(0.0) as usize)
                .skip(start.max(0.0) as usize)
            {
                *drop += gradient * (tail.min(i as f64) - start.max(i as f64 - transit)).max(0.0)
                    / transit;
            }
        }
        let mut wander = 0.0;
        let read = |drop: f64| {
            wander = 0.98 * wander + 0.2 * dice.normal();
            1000.0 + 5000.0 * (drop + self.noise * (dice.normal() + wander))
        };
        (drops.into_iter().map(read).collect(), entered)
    }

    fn short(dice: &mut Dice, period: f64) -> Self {
        let duty = dice.between(0.25, 0.45);
        let transit = dice.between(0.05, 0.2);
        let noise = dice.between(0.01, 0.03);
        Self {
            period,
            duty,
            transit,
            uneven: [dice.between(0.05, 0.2), 0.15],
            unlike: 0.03,
            noise,
        }
    }

    fn overlapping(dice: &mut Dice) -> Self {
        let period = dice.between(30.0, 90.0);
        let duty = dice.between(0.2, 0.45);
        let transit = dice.between(0.35, 1.1);
        let uneven = [dice.between(0.2, 0.5), dice.between(0.2, 0.5)];
        Self {
            period,
            duty,
            transit,
            uneven,
            unlike: dice.between(0.0, 0.03),
            noise: dice.between(0.005, 0.025),
        }
    }
}

/// Normal noise in a band, as the sum of many sines.
fn waves(dice: &mut Dice) -> Vec<f64> {
    let centre = 1.0 / dice.scale(12.0, 120.0);
    let width = dice.scale(0.1, 1.5);
    let sines: Vec<[f64; 3]> = (0..150)
        .map(|_| {
            [
                centre * (1.0 + width * dice.between(-0.5, 0.5)),
                dice.between(0.0, TAU),
                dice.normal(),
            ]
        })
        .collect();
    let noise = dice.scale(5.0, 60.0);
    let swing = |i: usize| {
        sines
            .iter()
            .map(|[frequency, phase, size]| size * (TAU * frequency * i as f64 + phase).sin())
            .sum::<f64>()
    };
    (0..SAMPLES)
        .map(|i| 12e3 + 35.0 * swing(i) + noise * dice.normal())
        .collect()
}

fn ripple(dice: &mut Dice) -> Vec<f64> {
    let period = dice.scale(7.0, 100.0);
    let second = dice.between(0.0, 0.4);
    let phase = dice.between(0.0, TAU);
    let noise = dice.scale(5.0, 60.0);
    let turn = |i: usize| TAU * i as f64 / period;
    (0..SAMPLES)
        .map(|i| {
            12e3 + 300.0 * (turn(i).sin() + second * (2.0 * turn(i) + phase).sin())
                + noise * dice.normal()
        })
        .collect()
}

fn saturated(dice: &mut Dice) -> (Vec<f64>, usize) {
    let top = dice.between(800.0, 1100.0);
    let (drops, entered) = Train::short(dice, 50.0).record(dice);
    (
        drops.into_iter().map(|drop| drop.min(top)).collect(),
        entered,
    )
}

type Kind = (&'static str, fn(&mut Dice) -> (Vec<f64>, usize));

fn at_period(dice: &mut Dice, low: f64, high: f64) -> (Vec<f64>, usize) {
    let period = dice.between(low, high);
    Train::short(dice, period).record(dice)
}

const KINDS: [Kind; 9] = [
    ("20 to 100 samples a period", |dice| {
        at_period(dice, 20.0, 100.0)
    }),
    ("8 to 20 samples a period", |dice| {
        at_period(dice, 8.0, 20.0)
    }),
    ("6 to 8 samples a period", |dice| at_period(dice, 6.0, 8.0)),
    ("1.5 to 5 samples a period", |dice| {
        at_period(dice, 1.5, 5.0)
    }),
    ("Slugs that overlap in the section", |dice| {
        Train::overlapping(dice).record(dice)
    }),
    ("The same, with speeds that differ by 10 %", |dice| {
        Train {
            unlike: 0.1,
            ..Train::overlapping(dice)
        }
        .record(dice)
    }),
    ("A saturated sensor", saturated),
    ("Band-limited Gaussian waves", |dice| (waves(dice), 0)),
    ("A pump's ripple", |dice| (ripple(dice), 0)),
];

#[derive(Debug, Default)]
struct Score {
    counted: usize,
    zero: usize,
    unknown: usize,
    within_a_tenth: usize,
    in_range: usize,
    widths: Vec<f64>,
}

fn score(make: fn(&mut Dice) -> (Vec<f64>, usize), seeds: std::ops::Range<u64>) -> Score {
    let mut score = Score::default();
    for seed in seeds {
        let (values, truth) = make(&mut Dice::new(seed));
        let slugs = count(values);
        match slugs.count {
            None => score.unknown += 1,
            Some(0) => score.zero += 1,
            Some(count) => {
                let [low, high] = slugs.count_range.unwrap();
                score.counted += 1;
                score.within_a_tenth += usize::from(10 * count.abs_diff(truth) <= truth);
                score.in_range += usize::from((low..=high).contains(&truth));
                score.widths.push((high - low) as f64 / count as f64);
            }
        }
    }
    score
}

#[test]
fn trains_are_counted_down_to_six_samples_a_period_and_never_called_none_below() {
    for (name, make) in &KINDS[..3] {
        assert_eq!(score(*make, 0..10).within_a_tenth, 10, "{name}");
    }
    let slow = score(KINDS[3].1, 0..10);
    assert_eq!((slow.zero, slow.counted), (0, slow.within_a_tenth));
}

#[test]
fn slugs_that_overlap_are_counted_from_their_fronts() {
    let train = Train {
        period: 40.0,
        duty: 0.35,
        transit: 1.0,
        uneven: [0.2, 0.2],
        unlike: 0.0,
        noise: 0.005,
    };
    let (drops, truth) = train.record(&mut Dice::new(1));
    let slugs = count(drops);
    assert!(
        slugs.count.unwrap().abs_diff(truth) <= 2 && (slugs.transit_s.unwrap() - 1.6).abs() < 0.04,
        "{truth}: {slugs:?}"
    );
}

#[test]
fn waves_and_a_saturated_sensor_get_no_count_and_a_ripple_is_named() {
    assert_eq!(score(saturated, 0..10).unknown, 10);
    assert!(score(KINDS[7].1, 0..10).counted <= 1);
    let slugs = count((0..SAMPLES).map(|i| 12e3 + 300.0 * (TAU * i as f64 / 17.0).sin()));
    assert!(
        slugs.count == Some(0) && (slugs.ripple_hz.unwrap() - 25.0 / 17.0).abs() < 0.01,
        "{slugs:?}"
    );
    let json = serde_json::json!(count([5e3; 100]));
    assert!(
        json["count"].is_null() && json["frequency_hz"].is_null() && json["reason"].is_string(),
        "{json}"
    );
}

/// Prints the table in docs/analysis.md.
#[test]
#[ignore = "1,800 signals; run with --release"]
fn scorecard() {
    let mut missed = Vec::new();
    for (index, (name, make)) in KINDS.into_iter().enumerate() {
        let Score {
            counted,
            zero,
            unknown,
            within_a_tenth,
            in_range,
            mut widths,
        } = score(make, first_seed()..first_seed() + 200);
        widths.sort_by(f64::total_cmp);
        let width = 100.0 * widths.get(counted / 2).unwrap_or(&0.0);
        println!(
            "| {name} | {counted} | {zero} | {unknown} | {within_a_tenth} | {in_range} | {width:.0} |"
        );
        let keeps = match index {
            0..3 => within_a_tenth >= 190 && 10 * in_range >= 9 * counted && zero == 0,
            3..7 => 10 * in_range + 20 >= 9 * counted && zero <= 2,
            _ => counted <= 20,
        };
        missed.extend((!keeps).then_some(name));
    }
    assert_eq!(missed, [""; 0]);
}
