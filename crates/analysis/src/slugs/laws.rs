//! Correlations fitted across a campaign, by least squares.

use physics::SlugLaw;
use serde::{Deserialize, Serialize};

use crate::numeric::{StraightLine, extent, student};

/// y = a x^b, as in the Euler correlation (Noguera Polania 2021, (3.12)). Intervals are 95 %.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PowerLaw {
    pub points: usize,
    pub a: f64,
    pub a_interval: [f64; 2],
    pub b: f64,
    pub b_interval: [f64; 2],
    /// The standard deviation of ln y about the fit, which is about the relative error.
    pub scatter: f64,
}

/// A velocity = C₀ × the mixture's velocity + a drift (Zuber and Findlay 1965), with 95 % intervals.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DriftFlux {
    pub c0: f64,
    pub c0_interval: [f64; 2],
    pub drift_m_per_s: f64,
    pub drift_interval: [f64; 2],
    /// The standard deviation about the line.
    pub scatter_m_per_s: f64,
    /// The mixture's velocity, and the one that is fitted.
    pub points: Vec<(f64, f64)>,
}

impl DriftFlux {
    /// It needs three points, whose mixture velocities differ by a tenth.
    pub fn fit(points: Vec<(f64, f64)>) -> Option<Self> {
        let (x, y): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        let (slowest, fastest) = crate::numeric::extent(x.iter().copied());
        let count =
            Some(x.len() as f64).filter(|count| *count >= 3.0 && fastest > 1.1 * slowest)?;
        let line = StraightLine::of(&x, &y);
        let scatter = (line.misfit / (count - 2.0)).sqrt();
        let around = |value: f64, weight: f64| {
            let reach = student(count - 2.0) * scatter * weight.sqrt();
            [value - reach, value + reach]
        };
        Some(Self {
            c0: line.slope,
            c0_interval: around(line.slope, line.leverage.recip()),
            drift_m_per_s: line.at(0.0),
            drift_interval: around(
                line.at(0.0),
                count.recip() + line.centre[0].powi(2) / line.leverage,
            ),
            scatter_m_per_s: scatter,
            points,
        })
    }
}

impl PowerLaw {
    /// `None` with under three positive points, or with every x within 10 % of the others.
    pub fn fit(points: &[(f64, f64)]) -> Option<Self> {
        let (x, y): (Vec<f64>, Vec<f64>) = points
            .iter()
            .map(|(x, y)| (x.ln(), y.ln()))
            .filter(|(x, y)| (x + y).is_finite())
            .unzip();
        let (low, high) = extent(x.iter().copied());
        let freedom = x.len() as f64 - 2.0;
        (freedom >= 1.0 && high - low > 0.1).then(|| {
            let trend = StraightLine::of(&x, &y);
            let scatter = (trend.misfit / freedom).sqrt();
            let [a_interval, b_interval] = intervals(&trend, x.len(), student(freedom) * scatter);
            Self {
                points: x.len(),
                a: trend.at(0.0).exp(),
                a_interval,
                b: trend.slope,
                b_interval,
                scatter,
            }
        })
    }
}

/// The range of a and of b over the fits whose sum of squares exceeds the least by `reach` squared.
fn intervals(trend: &StraightLine, points: usize, reach: f64) -> [[f64; 2]; 2] {
    let of_a = reach * (1.0 / points as f64 + trend.centre[0].powi(2) / trend.leverage).sqrt();
    [
        [-of_a, of_a].map(|by| (trend.at(0.0) + by).exp()),
        [-reach, reach].map(|by| trend.slope + by / trend.leverage.sqrt()),
    ]
}

/// Superficial velocities, and the slug frequency measured at them.
#[derive(Debug, Clone, Copy)]
pub struct SlugPoint {
    pub liquid: f64,
    pub gas: f64,
    pub diameter: f64,
    pub frequency: f64,
}

/// The constants of (4.3) fitted afresh. Intervals are 95 %, from the profile likelihood.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SlugLawFit {
    pub points: usize,
    pub a: f64,
    pub a_interval: [f64; 2],
    pub b: f64,
    pub b_interval: [f64; 2],
    /// In m²/s². It is sought from 0.1 to 1000, and an interval that reaches either end is open there.
    pub c: f64,
    pub c_interval: [f64; 2],
    pub scatter: f64,
}

impl SlugLawFit {
    /// `None` with under five points that have slugs, or under three mixture velocities.
    pub fn fit(points: &[SlugPoint]) -> Option<Self> {
        let points: Vec<&SlugPoint> = points
            .iter()
            .filter(|point| point.frequency > 0.0 && point.liquid > 0.0 && point.gas > 0.0)
            .collect();
        let mut speeds: Vec<f64> = points
            .iter()
            .map(|point| point.liquid + point.gas)
            .collect();
        speeds.sort_by(f64::total_cmp);
        speeds.dedup_by(|next, speed| *next < 1.05 * *speed);
        if points.len() < 5 || speeds.len() < 3 {
            return None;
        }
        // With c given, the law is a straight line in the logarithms.
        let ln = |point: &SlugPoint, b: f64, c: f64| {
            SlugLaw { a: 1.0, b, c }
                .frequency(point.liquid, point.gas, point.diameter)
                .ln()
        };
        let with = |c: f64| {
            let of = |point: &&SlugPoint| {
                (
                    ln(point, 1.0, c) - ln(point, 0.0, c),
                    point.frequency.ln() - ln(point, 0.0, c),
                )
            };
            let (x, y): (Vec<f64>, Vec<f64>) = points.iter().map(of).unzip();
            (c, StraightLine::of(&x, &y))
        };
        let fits: Vec<(f64, StraightLine)> = (-1000..=3000)
            .map(|step| with(10f64.powf(f64::from(step) / 1000.0)))
            .collect();
        let (c, best) = fits
            .iter()
            .min_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit))?;
        let freedom = points.len() as f64 - 3.0;
        let ceiling = best.misfit * (1.0 + student(freedom).powi(2) / freedom);
        let inside = || fits.iter().filter(|(_, trend)| trend.misfit <= ceiling);
        let range = |which: usize| {
            extent(inside().flat_map(|(_, trend)| {
                intervals(trend, points.len(), (ceiling - trend.misfit).sqrt())[which]
            }))
            .into()
        };
        Some(Self {
            points: points.len(),
            a: best.at(0.0).exp(),
            a_interval: range(0),
            b: best.slope,
            b_interval: range(1),
            c: *c,
            c_interval: extent(inside().map(|(c, _)| *c)).into(),
            scatter: (best.misfit / freedom).sqrt(),
        })
    }
}
