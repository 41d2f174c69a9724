//! The probability that something is detected, against a setting from 0 to 1, and the setting to try next.
//!
//! The curve is logistic, and its middle and width have a probability on a grid (Kontsevich and Tyler 1999). The next
//! setting is the one that leaves the least expected variance of the middle (King-Smith and others 1994).

/// The chance of a false alarm, and of a miss far above the limit. With none, one odd run would spoil the fit.
const LAPSE: f64 = 0.005;
/// The middle may lie outside the range, so that the data can say so.
const MIDDLES: (f64, f64, usize) = (-0.2, 1.2, 351);
const WIDTHS: (f64, f64, usize) = (0.004, 0.125, 10);

/// A median with its 95 % interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

#[derive(Debug, Clone, Copy)]
struct Curve {
    middle: f64,
    width: f64,
    weight: f64,
}

impl Curve {
    fn at(&self, setting: f64) -> f64 {
        LAPSE + (1.0 - 2.0 * LAPSE) / (1.0 + ((self.middle - setting) / self.width).exp())
    }
}

#[derive(Debug, Clone)]
pub struct Detection {
    curves: Vec<Curve>,
    trials: usize,
}

impl Detection {
    /// From each setting that was tried, and whether it gave a detection.
    pub fn of(trials: impl IntoIterator<Item = (f64, bool)>) -> Self {
        let share = |index: usize, count: usize| index as f64 / (count - 1) as f64;
        let curve = |index: usize| Curve {
            middle: MIDDLES.0 + (MIDDLES.1 - MIDDLES.0) * share(index / WIDTHS.2, MIDDLES.2),
            width: WIDTHS.0 * (WIDTHS.1 / WIDTHS.0).powf(share(index % WIDTHS.2, WIDTHS.2)),
            weight: 1.0 / (MIDDLES.2 * WIDTHS.2) as f64,
        };
        let mut detection = Self {
            curves: (0..MIDDLES.2 * WIDTHS.2).map(curve).collect(),
            trials: 0,
        };
        for (setting, is_detected) in trials {
            detection.add(setting, is_detected);
        }
        detection
    }

    pub fn add(&mut self, setting: f64, is_detected: bool) {
        for curve in &mut self.curves {
            curve.weight *= if is_detected {
                curve.at(setting)
            } else {
                1.0 - curve.at(setting)
            };
        }
        let total: f64 = self.curves.iter().map(|curve| curve.weight).sum();
        for curve in &mut self.curves {
            curve.weight /= total;
        }
        self.trials += 1;
    }

    /// Which of so many even settings to try. The first is the highest, which shows whether anything is detected.
    pub fn next(&self, settings: usize) -> usize {
        let likely: Vec<&Curve> = self
            .curves
            .iter()
            .filter(|curve| curve.weight > 1e-7)
            .collect();
        // The expected variance is least where the expected square of the mean is greatest.
        let gain = |index: usize| {
            let mut sums = [[0.0; 2]; 2];
            for curve in &likely {
                let chance = curve.at(index as f64 / (settings - 1) as f64);
                for (sum, weight) in sums
                    .iter_mut()
                    .zip([chance, 1.0 - chance].map(|share| share * curve.weight))
                {
                    *sum = [sum[0] + weight, sum[1] + weight * curve.middle];
                }
            }
            (
                index,
                sums.iter()
                    .map(|[weight, moment]| moment * moment / weight)
                    .sum::<f64>(),
            )
        };
        let best = (0..settings)
            .filter(|_| self.trials > 0)
            .map(gain)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        best.map_or(settings - 1, |(index, _)| index)
    }

    /// The setting at which the probability is reached.
    pub fn limit(&self, probability: f64) -> Spread {
        let logit = ((probability - LAPSE) / (1.0 - LAPSE - probability)).ln();
        self.spread(|curve| curve.middle + curve.width * logit)
    }

    pub fn probability(&self, setting: f64) -> Spread {
        self.spread(|curve| curve.at(setting))
    }

    fn spread(&self, of: impl Fn(&Curve) -> f64) -> Spread {
        let mut values: Vec<(f64, f64)> = self
            .curves
            .iter()
            .map(|curve| (of(curve), curve.weight))
            .collect();
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        let [low, median, high] = [0.025, 0.5, 0.975].map(|share| {
            let mut below = 0.0;
            let reaches = |(_, weight): &&(f64, f64)| {
                below += weight;
                below >= share
            };
            values
                .iter()
                .find(reaches)
                .map_or(f64::NAN, |(value, _)| *value)
        });
        Spread { low, median, high }
    }
}

/// A leak's size against its valve's opening, as a power law.
#[derive(Debug, Clone, Copy)]
pub struct SizeLaw {
    /// The weighted means of the logarithms of opening and size.
    centre: (f64, f64),
    exponent: f64,
    variances: (f64, f64),
}

impl SizeLaw {
    /// From openings, each with the size that was found and that size's standard uncertainty.
    pub fn fit(sizes: &[(f64, f64, f64)]) -> Option<Self> {
        /// A valve's flow is about in proportion to its opening, until the sizes show otherwise.
        const EXPONENT: (f64, f64) = (1.0, 0.5);
        let usable = sizes
            .iter()
            .filter(|(opening, size, error)| *opening > 0.0 && *size > 0.0 && error.is_finite());
        // No valve follows a power law, or returns to an opening, to better than a few per cent.
        let points: Vec<[f64; 3]> = usable
            .map(|(x, y, error)| [x.ln(), y.ln(), (error / y).hypot(0.03).powi(-2)])
            .collect();
        let sum = |of: &dyn Fn(f64, f64) -> f64| {
            points
                .iter()
                .map(|[x, y, weight]| weight * of(*x, *y))
                .sum::<f64>()
        };
        let total = Some(sum(&|_, _| 1.0)).filter(|total| *total > 0.0)?;
        let mean_x = sum(&|x, _| x) / total;
        let mean_y = sum(&|_, y| y) / total;
        let prior = EXPONENT.1.powi(-2);
        let information = sum(&|x, _| (x - mean_x).powi(2)) + prior;
        let exponent =
            (sum(&|x, y| (x - mean_x) * (y - mean_y)) + prior * EXPONENT.0) / information;
        let misfit = sum(&|x, y| (y - mean_y - exponent * (x - mean_x)).powi(2))
            / points.len().saturating_sub(2).max(1) as f64;
        let variances = (misfit.max(1.0) / total, misfit.max(1.0) / information);
        (exponent > 0.0).then_some(Self {
            centre: (mean_x, mean_y),
            exponent,
            variances,
        })
    }

    /// The size at an opening that is itself uncertain.
    pub fn at(&self, opening: Spread) -> Spread {
        let level =
            |opening: f64| self.centre.1 + self.exponent * (opening.max(0.0).ln() - self.centre.0);
        let middle = level(opening.median);
        let own = 1.96
            * (self.variances.0 + self.variances.1 * (opening.median.ln() - self.centre.0).powi(2))
                .sqrt();
        let reach = |end: f64| (level(end) - middle).hypot(own);
        Spread {
            low: (middle - reach(opening.low)).exp(),
            median: middle.exp(),
            high: (middle + reach(opening.high)).exp(),
        }
    }
}
