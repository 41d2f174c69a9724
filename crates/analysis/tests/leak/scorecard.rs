//! Prints the scorecard in docs/scorecard.md, and holds every method to its limits.

use flowloop_analysis::{Evidence, Interval, Record, Verdict};

use crate::common::first_seed;
use crate::sound::Sounds;
use crate::water::Water;
use crate::{Dice, glycerol};

/// So many runs with a leak, and as many without, for each row.
const RUNS: u64 = 200;

struct Truth {
    position: f64,
    length: f64,
    start: f64,
    /// From 0 for the smallest leak tried to 1 for the largest.
    size: f64,
}

#[derive(Default)]
struct Score {
    found: usize,
    /// Found and tried, of the smallest third.
    small: [usize; 2],
    false_alarms: usize,
    inconclusive: usize,
    /// As shares of the length.
    errors: Vec<f64>,
    covered: usize,
    delays: Vec<f64>,
}

impl Score {
    fn add(&mut self, evidence: &Evidence, truth: Option<&Truth>) {
        self.inconclusive += usize::from(evidence.leaks.is_none());
        let leaks = evidence.leaks.as_deref().unwrap_or_default();
        let Some(truth) = truth else {
            return self.false_alarms += usize::from(!leaks.is_empty());
        };
        if truth.size < 1.0 / 3.0 {
            self.small = [
                self.small[0] + usize::from(!leaks.is_empty()),
                self.small[1] + 1,
            ];
        }
        let Some(leak) = leaks.first() else { return };
        self.found += 1;
        self.delays
            .extend(leak.detected_s.map(|time| time - truth.start));
        if let Some((position, Interval { low, high })) = leak.position_m.zip(leak.interval_m) {
            self.errors
                .push((position - truth.position).abs() / truth.length);
            self.covered += usize::from((low..=high).contains(&truth.position));
        }
    }

    /// Its row, and whether it keeps the limits.
    fn row(mut self, method: &str) -> (String, bool) {
        let percent = |count: usize, of: usize| 100.0 * count as f64 / of as f64;
        let share = |values: &mut Vec<f64>, share: usize| {
            values.sort_by(f64::total_cmp);
            values.get(values.len() * share / 100).copied()
        };
        let coverage = percent(self.covered, self.errors.len());
        let place = match (share(&mut self.errors, 50), share(&mut self.errors, 95)) {
            (Some(median), Some(worst)) => format!(
                "{:.2} / {:.2} | {coverage:.1}",
                100.0 * median,
                100.0 * worst
            ),
            _ => " | ".to_owned(),
        };
        let delay =
            share(&mut self.delays, 50).map_or(String::new(), |delay| format!("{delay:.1}"));
        let found = percent(self.found, RUNS as usize);
        let small = percent(self.small[0], self.small[1]);
        let alarms = percent(self.false_alarms, RUNS as usize);
        let row = format!(
            "| `{method}` | {found:.1} | {small:.0} | {alarms:.1} | {} | {delay} | {place} |",
            self.inconclusive
        );
        (
            row,
            alarms <= 1.0
                && found >= 50.0
                && (self.errors.is_empty() || (90.0..=99.0).contains(&coverage)),
        )
    }
}

/// `make` gives a record from its dice, with a leak of a size from 0 to 1 or with none.
fn score(
    title: &str,
    methods: &[&str],
    make: impl Fn(u64, Option<f64>) -> (Record<'static>, Option<Truth>),
) {
    let mut scores: Vec<Score> = methods.iter().map(|_| Score::default()).collect();
    for run in 0..2 * RUNS {
        let (record, truth) = make(
            first_seed() + run,
            (run < RUNS).then(|| run as f64 / RUNS as f64),
        );
        let together = record.diagnose(None);
        for (method, score) in methods.iter().zip(&mut scores) {
            score.add(
                together
                    .methods
                    .iter()
                    .find(|evidence| evidence.method == *method)
                    .unwrap_or(&together),
                truth.as_ref(),
            );
        }
    }
    let rows: Vec<(String, bool)> = methods
        .iter()
        .zip(scores)
        .map(|(method, score)| score.row(method))
        .collect();
    println!(
        "\n| **{title}** | | | | | | | |\n{}",
        rows.iter()
            .map(|(row, _)| row.as_str())
            .collect::<Vec<_>>()
            .join("\n")
    );
    assert_eq!(
        rows.iter()
            .filter(|(_, keeps)| !keeps)
            .map(|(row, _)| row)
            .collect::<Vec<_>>(),
        [""; 0]
    );
}

/// A line of its own for each run, with a leak between two sizes or a change of the pump.
fn any_water(run: u64, size: Option<f64>, [smallest, largest]: [f64; 2]) -> Water {
    let mut dice = Dice::new(7000 + run);
    let length = dice.between(60.0, 200.0);
    let diameter = dice.between(0.05, 0.1);
    let wave_speed = dice.between(350.0, 600.0);
    let mut water = Water {
        length,
        diameter,
        wave_speed,
        travel: dice.scale(0.5, 10.0),
        ..Water::default()
    };
    match size {
        Some(size) => water.leaks.push((
            dice.between(2.0, 19.0) as usize,
            smallest * (largest / smallest).powf(size),
            dice.between(55.0, 100.0)..1e9,
        )),
        None if run.is_multiple_of(3) => {}
        None => {
            water.pump = [
                dice.between(55.0, 120.0),
                dice.scale(1.0, 60.0),
                dice.between(-0.2, 0.2),
            ]
        }
    }
    water.spikes = if run.is_multiple_of(4) { 0.003 } else { 0.0 };
    water
}

fn with_truth(water: &Water, run: u64, size: Option<f64>) -> (Record<'static>, Option<Truth>) {
    let truth = |((node, _, open), size): (&(usize, f64, std::ops::Range<f64>), f64)| Truth {
        position: water.position(*node),
        length: water.length,
        start: open.start,
        size,
    };
    (water.record(run), water.leaks.first().zip(size).map(truth))
}

#[test]
#[ignore = "400 records; run with --release"]
fn glycerol_loop() {
    let methods = ["gradient", "angle", "point", "pca", "transient", "combined"];
    score(
        "Glycerol loop, flow held, leaks of 0.2 to 7 %",
        &methods,
        |run, size| {
            let position = Dice::new(7000 + run).between(3.0, 48.0);
            let warming = [|_| 0.0, |t: f64| t / 1e3, |t: f64| -t / 750.0][run as usize % 3];
            let case = match size {
                Some(size) => glycerol::Record {
                    warming,
                    ..glycerol::Record::leaking(position, 0.002 * 35f64.powf(size))
                },
                // A zero that jumps is counted apart, since three of the methods cannot tell it from a leak.
                None => {
                    glycerol::leak_free()
                        .into_iter()
                        .filter(|(_, case)| case.shift.2 == 0.0)
                        .cycle()
                        .nth(run as usize % 700)
                        .unwrap()
                        .1
                }
            };
            let mut record = Record::new(0.0..120.0, 300.0);
            record.line = Some(case.line(run));
            (
                record,
                size.map(|size| Truth {
                    position,
                    length: 54.0,
                    start: 150.0,
                    size,
                }),
            )
        },
    );
}

#[test]
#[ignore = "200 records; run with --release"]
fn a_zero_that_jumps() {
    let mut alarms = std::collections::BTreeMap::new();
    for run in 0..RUNS {
        let shift = (
            run as usize % 5,
            170.0,
            if run % 2 == 0 { 300.0 } else { -300.0 },
        );
        let mut record = Record::new(0.0..120.0, 300.0);
        record.line = Some(
            glycerol::Record {
                shift,
                ..glycerol::Record::default()
            }
            .line(run),
        );
        let together = record.diagnose(None);
        for evidence in together
            .methods
            .iter()
            .chain([&together])
            .filter(|evidence| !evidence.declined)
        {
            *alarms.entry(evidence.method.clone()).or_insert(0) +=
                usize::from(evidence.verdict == Verdict::Leak);
        }
    }
    println!("\nAlarms in {RUNS} runs in which one tap's zero jumps by 300 Pa: {alarms:?}");
    assert!(
        ["gradient", "angle", "combined"]
            .iter()
            .all(|method| alarms[*method] <= 2)
    );
}

#[test]
#[ignore = "400 records; run with --release"]
fn water_line() {
    let methods = [
        "angle",
        "balance",
        "point",
        "kalman",
        "kalman-continuous",
        "lienard",
        "pca",
        "transient",
        "combined",
    ];
    score(
        "Water line, heads held, leaks of 0.3 to 10 %",
        &methods,
        |run, size| with_truth(&any_water(run, size, [0.003, 0.1]), run, size),
    );
}

#[test]
#[ignore = "400 records; run with --release"]
fn sudden_leaks() {
    score(
        "Water line at 2 kHz, sudden leaks of 0.2 to 5 %",
        &["wave"],
        |run, size| {
            let water = any_water(run, size, [0.002, 0.05]);
            with_truth(
                &Water {
                    travel: water.travel / 300.0,
                    ..water.fast()
                },
                run,
                size,
            )
        },
    );
}

#[test]
#[ignore = "400 records; run with --release"]
fn hydrophones() {
    score(
        "Two hydrophones, hiss of 0 to 20 dB over their noise",
        &["acoustic"],
        |run, size| {
            let mut dice = Dice::new(7000 + run);
            let position = dice.between(7.0, 53.0);
            let burst = dice.between(0.0, 26.0);
            let sounds = Sounds {
                leak: size.map(|size| (position, 20.0 * size)),
                burst: burst..burst + dice.between(0.0, 5.0),
            };
            (
                sounds.record(run),
                size.map(|size| Truth {
                    position,
                    length: 60.0,
                    start: 15.0,
                    size,
                }),
            )
        },
    );
}
