//! How often clean lines are doubted, and faults are named. The lines are made from Haaland's friction factor, and from
//! slugs that pass the taps, which flowloop's checks do not use.

use std::f64::consts::{FRAC_PI_4, TAU};

use super::Chance;
use crate::lab::{Lab, list};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Fault {
    None,
    DeadMeter,
    MeterPerMinute,
    Tilted,
    Swapped,
    TapInPsi,
    TapRange,
    AirInLine,
    Clipped,
    Hunting,
    Ramp,
    PumpStops,
}

/// Each with the kind of doubt that names it.
const FAULTS: [(Fault, &str); 11] = [
    (Fault::DeadMeter, "meter"),
    (Fault::MeterPerMinute, "scale"),
    (Fault::Tilted, "slope"),
    (Fault::Swapped, "swapped"),
    (Fault::TapInPsi, "scale"),
    (Fault::TapRange, "scale"),
    (Fault::AirInLine, "offset"),
    (Fault::Clipped, "clipped"),
    (Fault::Hunting, "hunting"),
    (Fault::Ramp, "unsteady"),
    (Fault::PumpStops, "unsteady"),
];

pub(super) struct Line {
    diameter: f64,
    density: f64,
    viscosity: f64,
    velocity: f64,
    gas: f64,
    degrees: f64,
    taps: Vec<f64>,
    /// The true friction over Haaland's, and each tap's zero.
    friction: f64,
    zeros: Vec<f64>,
    noise: f64,
}

impl Line {
    /// 4 kg/s of water in a level pipe of 50 mm.
    pub(super) fn plain() -> Self {
        Self {
            diameter: 0.05,
            density: 998.0,
            viscosity: 1e-3,
            velocity: 4.0 / 998.0 / (FRAC_PI_4 * 0.05 * 0.05),
            gas: 0.0,
            degrees: 0.0,
            taps: vec![4.0, 12.0, 20.0, 28.0],
            friction: 1.0,
            zeros: vec![0.0; 4],
            noise: 30.0,
        }
    }

    fn random(chance: &mut Chance, has_gas: bool) -> Self {
        let is_oil = chance.between(0.0, 1.0) < 0.3;
        let count = chance.between(3.0, 7.0) as usize;
        Self {
            diameter: chance.between(0.03, 0.08),
            density: if is_oil { 870.0 } else { 998.0 },
            viscosity: if is_oil {
                chance.between(0.005, 0.2)
            } else {
                1e-3
            },
            velocity: if has_gas {
                chance.between(0.4, 1.5)
            } else {
                chance.between(0.8, 3.0)
            },
            gas: if has_gas {
                chance.between(0.5, 4.0)
            } else {
                0.0
            },
            degrees: [0.0, 0.0, 2.0, 10.0][chance.between(0.0, 4.0) as usize],
            taps: (0..count)
                .map(|tap| {
                    3.0 + 25.0 * (tap as f64 + chance.between(-0.1, 0.1)) / (count - 1) as f64
                })
                .collect(),
            friction: 1.0 + 0.06 * chance.noise(),
            zeros: (0..count).map(|_| 70.0 * chance.noise()).collect(),
            noise: chance.between(10.0, 150.0),
        }
    }

    fn gradient(&self, velocity: f64) -> f64 {
        let reynolds = self.density * velocity * self.diameter / self.viscosity;
        let haaland =
            (-1.8 * (6.9 / reynolds + (1e-5 / self.diameter / 3.7).powf(1.11)).log10()).powi(-2);
        let factor = if reynolds < 2500.0 {
            64.0 / reynolds
        } else {
            haaland
        };
        self.friction * factor * self.density * velocity * velocity / (2.0 * self.diameter)
    }

    /// Gauge, in a pipe of 30 m. A slug fills it and runs at the mixture's speed, and a bubble loses nothing.
    fn pressure(&self, position: f64, t: f64, velocity: f64, degrees: f64) -> f64 {
        const UNIT: f64 = 7.0;
        let mixture = velocity + self.gas;
        let share = velocity / mixture;
        let up_to = |place: f64| {
            let units = (place - 1.2 * mixture * t + 2.0 * (0.21 * t).sin()) / UNIT;
            UNIT * (units.floor() * share + units.rem_euclid(1.0).min(share))
        };
        let in_slugs = up_to(30.0) - up_to(position);
        let liquid = in_slugs + 0.2 * (30.0 - position - in_slugs);
        20e3 + self.gradient(mixture) * in_slugs
            + self.density * 9.81 * degrees.to_radians().sin() * liquid
    }

    /// Writes `rig.toml` and `data.csv`, which is 90 s at 10 Hz, and gives each doubt's kind and text.
    pub(super) fn doubts(
        &self,
        lab: &Lab,
        fault: Fault,
        chance: &mut Chance,
    ) -> Vec<(String, String)> {
        let taps = (1..).zip(&self.taps).map(|(tap, at)| {
            format!("P{tap} = {{ quantity = 'pressure', position = '{at} m' }}\n")
        });
        let Self {
            diameter,
            density,
            viscosity,
            degrees,
            ..
        } = self;
        lab.write("rig.toml", format!(
            "pipe = {{ length = '30 m', diameter = '{diameter} m', roughness = '0.01 mm', inclination = '{degrees} deg', outlet_pressure = '20 kPa' }}
            liquid = {{ density = '{density} kg/m3', viscosity = '{viscosity} Pa*s' }}\n[channels]
            flow = {{ quantity = 'mass_flow', position = '0 m' }}
            air = {{ quantity = 'mass_flow', phase = 'gas', position = '0 m' }}\n{}",
            taps.collect::<String>()
        ));
        let area = FRAC_PI_4 * diameter * diameter;
        let heading: String = (1..=self.taps.len())
            .map(|tap| format!(",P{tap} [Pa]"))
            .collect();
        let mut text = format!("time [s],flow [kg/s],air [kg/s]{heading}\n");
        let mut wander = 0.0;
        for t in (0..900).map(|row| f64::from(row) / 10.0) {
            wander = 0.99 * wander + 0.0007 * chance.noise();
            let velocity = self.velocity
                * (1.0 + wander)
                * match fault {
                    Fault::Hunting => 1.0 + 0.2 * (TAU * t / 13.0).sin(),
                    Fault::Ramp => 0.85 + t / 300.0,
                    Fault::PumpStops if t > 76.0 => 0.01,
                    _ => 1.0,
                };
            let slope = degrees + if fault == Fault::Tilted { 5.0 } else { 0.0 };
            let read = |(at, zero): (&f64, &f64)| {
                self.pressure(*at, t, velocity, slope) + zero + self.noise * chance.noise()
            };
            let mut pressures: Vec<f64> = self.taps.iter().zip(&self.zeros).map(read).collect();
            let mut flow = density * velocity * area * (1.0 + 0.003 * chance.noise());
            match fault {
                Fault::DeadMeter => flow = 0.001 * chance.noise(),
                Fault::MeterPerMinute => flow *= 60.0,
                Fault::Swapped => pressures.swap(1, 2),
                Fault::TapInPsi => pressures[1] /= 6.895,
                Fault::TapRange => pressures[1] *= 1.6,
                Fault::AirInLine => pressures[1] -= 0.25 * density * 9.81,
                Fault::Clipped => {
                    pressures[0] =
                        pressures[0].min(self.pressure(self.taps[0], 0.0, self.velocity, slope))
                }
                _ => {}
            }
            let cells: String = pressures
                .iter()
                .map(|value| format!(",{value:.1}"))
                .collect();
            text += &format!("{t},{flow:.5},{:.6}{cells}\n", 1.44 * self.gas * area);
        }
        let result = lab
            .write("data.csv", text)
            .json("analyze stats data.csv --rig rig.toml");
        let words = |doubt: &serde_json::Value, key: &str| doubt[key].as_str().unwrap().to_owned();
        list(&result["doubts"])
            .iter()
            .map(|doubt| (words(doubt, "kind"), words(doubt, "text")))
            .collect()
    }
}

/// Of so many lines: how many get a doubt, and how many get one of a kind.
fn score(count: u64, fault: Fault, has_gas: bool, kind: &str) -> [u64; 2] {
    let first: u64 =
        std::env::var("FLOWLOOP_FIRST_SEED").map_or(100_000, |seed| seed.parse().unwrap());
    let lab = Lab::new();
    let mut found = [0; 2];
    for seed in first..first + count {
        let mut chance = Chance(seed);
        let doubts = Line::random(&mut chance, has_gas).doubts(&lab, fault, &mut chance);
        found[0] += u64::from(!doubts.is_empty());
        found[1] += u64::from(doubts.iter().any(|(own, _)| own == kind));
        if std::env::var_os("FLOWLOOP_FIRST_SEED").is_some()
            && doubts.first().map_or("", |own| &own.0) != kind
        {
            println!("  {seed}: {doubts:?}");
        }
    }
    println!(
        "{fault:?}, gas {has_gas}: of {count}, {} doubted and {} named",
        found[0], found[1]
    );
    found
}

#[test]
fn few_clean_lines_are_doubted() {
    assert!(
        [false, true]
            .map(|has_gas| score(20, Fault::None, has_gas, "")[0])
            .iter()
            .sum::<u64>()
            <= 2
    );
}

#[test]
#[ignore = "takes minutes"]
fn scorecard_of_doubts_about_clean_lines() {
    for has_gas in [false, true] {
        assert!(score(400, Fault::None, has_gas, "")[0] <= 20);
    }
}

#[test]
#[ignore = "takes minutes"]
fn scorecard_of_doubts_about_faults() {
    for (fault, kind) in FAULTS {
        assert!(score(50, fault, false, kind)[0] >= 35, "{fault:?}");
        score(50, fault, true, kind);
    }
}
