//! Seeded sound at two hydrophones: each one's own noise, a pump beyond the first, a burst, and a leak's hiss.

use std::f64::consts::TAU;
use std::ops::Range;

use flowloop_analysis::{Line, Record, Sound};
use physics::{Liquid, Pipe};

use crate::Dice;
use crate::water::WATER;

const RATE: f64 = 4000.0;
pub(crate) const SENSORS: [f64; 2] = [5.0, 55.0];

/// Thirty seconds, of which ten are the baseline. A leak opens at 15 s.
pub(crate) struct Sounds {
    /// Its position, and its level at 25 m over each sensor's own noise, in dB.
    pub(crate) leak: Option<(f64, f64)>,
    /// When a burst of 20 dB comes.
    pub(crate) burst: Range<f64>,
}

impl Sounds {
    pub(crate) fn record(&self, seed: u64) -> Record<'static> {
        let mut dice = Dice::new(seed);
        let speed = 1200.0 * (1.0 + 0.01 * dice.normal());
        let [pump, hiss] = [0; 2].map(|_| {
            (0..(31.0 * RATE) as usize)
                .map(|_| dice.normal())
                .collect::<Vec<f64>>()
        });
        // A source as it was when its sound set out, between samples by a windowed sinc.
        let heard = |source: &[f64], distance: f64| {
            let early = RATE * (0.5 - distance / speed);
            let sinc = |x: f64| {
                if x == 0.0 {
                    1.0
                } else {
                    (0.5 * TAU * x).sin() / (0.5 * TAU * x) * (TAU * x / 16.0).cos()
                }
            };
            let weights: Vec<f64> = (-3..=4)
                .map(|tap| sinc(f64::from(tap) - early.fract()))
                .collect();
            source[early as usize - 3..]
                .windows(8)
                .map(|near| near.iter().zip(&weights).map(|(a, b)| a * b).sum())
                .collect::<Vec<f64>>()
        };
        let mut record = Record::new(0.0..10.0, 30.0);
        for (number, position) in SENSORS.into_iter().enumerate() {
            let (at, level) = self.leak.unwrap_or((0.0, f64::NEG_INFINITY));
            let distance = (position - at).abs();
            let gain = 10f64.powf((level - 0.1 * (distance - 25.0)) / 20.0);
            let pump = heard(&pump, position);
            let hiss = heard(&hiss, distance);
            let sample = |i: usize| {
                let t = i as f64 / RATE;
                let own = dice.normal() * if self.burst.contains(&t) { 10.0 } else { 1.0 };
                own + 0.7 * pump[i]
                    + 3.0 * (TAU * 110.0 * t).sin()
                    + if t >= 15.0 { gain * hiss[i] } else { 0.0 }
            };
            let samples: Vec<f64> = (0..(30.0 * RATE) as usize).map(sample).collect();
            let read = move |window: &Range<f64>, take: &mut dyn FnMut(f64, &[f64], bool)| {
                let [from, to] = [window.start, window.end]
                    .map(|t| ((t * RATE).round() as usize).min(samples.len()));
                take(from as f64 / RATE, &samples[from..to], true);
            };
            record.sounds.push(Sound {
                name: format!("H{}", number + 1),
                position: Some(position),
                rate: RATE,
                pascals: true,
                read: Box::new(read),
            });
        }
        let line = record.line.insert(Line::new(
            Pipe::new(60.0, 0.05, 0.0),
            Liquid::Given(WATER),
            303.0,
        ));
        line.wave_speed = Some(1200.0);
        line.wave_speed_uncertainty = Some(0.02);
        record
    }
}
