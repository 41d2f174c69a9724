//! Made-up sensors on a rig whose pump and valve are moved at random.

use formula::Bounds;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Seen, Sticking};

/// The thresholds were set on seeds from 0, so these are others.
fn seeds() -> std::ops::Range<u64> {
    let first = std::env::var("FLOWLOOP_FIRST_SEED").map_or(100_000, |seed| seed.parse().unwrap());
    first..first + 300
}

#[derive(Debug, Clone, Copy)]
enum Kind {
    Noisy,
    /// Its noise is from a twentieth to a half of a step of its resolution.
    Coarse,
    /// Its noise is 0.6 of a step of its resolution.
    Dithering,
    /// It is quiet at a static head when the pump is off.
    NoisyWithFlow,
    CutOffAtZero,
    /// It gives a new value every second, however fast it is polled.
    SlowToUpdate,
    BouncingContact,
    /// A coarse gauge sees slugs while the valve is open.
    Slugging,
}

/// Ten minutes of a sensor, which may stick at a time. The pump is then raised, 5 s later. Gives when that was noticed.
fn noticed(kind: Kind, seed: u64, sticks_at: Option<f64>) -> Option<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let period = [0.04, 0.1, 0.2, 1.0][rng.random_range(0..4)];
    let lag: f64 = rng.random_range(0.3..8.0);
    let head: f64 = rng.random_range(0.05..0.5);
    let mut commands = [vec![(0.0, 0.0)], vec![(0.0, 0.0)]];
    let mut sticking = Sticking::default();
    let mut flow = 0.0;
    let mut raw = 0.0;
    let mut next_move = 5.0;
    let mut is_raised = false;
    for t in (0..(600.0 / period) as u32).map(|step| f64::from(step) * period) {
        let is_stuck = sticks_at.is_some_and(|at| t >= at);
        if sticks_at.is_some_and(|at| t >= at + 5.0) && !std::mem::replace(&mut is_raised, true) {
            commands[0].push((t, 1.0));
        } else if t >= next_move && !is_stuck {
            let output = rng.random_range(0..2);
            let level = [0.0, 0.2, 0.4, 0.6][rng.random_range(0..4)];
            commands[output].push((t, level));
            next_move += rng.random_range(5.0..90.0);
        }
        let [pump, valve] = commands
            .each_ref()
            .map(|each_ref| each_ref[each_ref.len() - 1].1);
        flow += (pump - flow) * (period / lag).min(1.0);
        let noise: f64 = rng.sample(StandardNormal);
        let pressure = head + 3.0 * flow;
        let rounded = |value: f64, step: f64| (value / step).round() * step;
        raw = match kind {
            _ if is_stuck => raw,
            Kind::Noisy => rounded(pressure + 0.005 * noise, 0.000_25),
            Kind::Coarse => rounded(pressure + 0.01 * head * noise, 0.01),
            Kind::Dithering => rounded(pressure + 0.006 * noise, 0.01),
            Kind::NoisyWithFlow => rounded(pressure + 0.05 * flow * noise, 0.001),
            Kind::CutOffAtZero if flow < 0.25 => 0.0,
            Kind::CutOffAtZero => flow + 0.005 * noise,
            Kind::SlowToUpdate if (t + 1e-6).fract() < period => pressure + 0.005 * noise,
            Kind::SlowToUpdate => raw,
            Kind::BouncingContact => f64::from(flow + 0.02 * noise > 0.2),
            Kind::Slugging => rounded(pressure + valve * (2.0 * t).sin() + 0.002 * noise, 0.02),
        };
        let effort = |history: &Vec<(f64, f64)>, since: f64| {
            let first = history
                .partition_point(|(t, _)| *t <= since)
                .saturating_sub(1);
            history[first..]
                .iter()
                .map(|(_, level)| Bounds::exact(*level))
                .reduce(Bounds::hull)
                .unwrap()
        };
        sticking.observe(
            Seen {
                t,
                raw,
                is_zero: raw == 0.0,
            },
            |since| {
                commands
                    .iter()
                    .map(|command| effort(command, since))
                    .collect()
            },
        );
        if sticking.stuck_since().is_some() {
            return Some(t);
        }
    }
    None
}

#[test]
fn no_healthy_sensor_is_taken_to_be_stuck() {
    use Kind::*;
    let kinds = [
        Noisy,
        Coarse,
        Dithering,
        NoisyWithFlow,
        CutOffAtZero,
        SlowToUpdate,
        BouncingContact,
        Slugging,
    ];
    let alarms = kinds.map(|kind| {
        (
            kind,
            Vec::from_iter(seeds().filter(|seed| noticed(kind, *seed, None).is_some())),
        )
    });
    assert!(
        alarms.iter().all(|(_, seeds)| seeds.is_empty()),
        "{alarms:?}"
    );
}

#[test]
fn a_noisy_sensor_that_sticks_is_noticed_after_the_pump_is_raised() {
    for kind in [Kind::Noisy, Kind::Dithering] {
        let mut delays: Vec<f64> = seeds()
            .filter_map(|seed| Some(noticed(kind, seed, Some(300.0))? - 305.0))
            .collect();
        delays.sort_by(f64::total_cmp);
        let median = delays[delays.len() / 2];
        println!(
            "{kind:?}: {} of {} noticed, after a median of {median:.1} s",
            delays.len(),
            seeds().count()
        );
        assert!(delays.len() >= 270 && median < 30.0, "{kind:?}");
    }
}
