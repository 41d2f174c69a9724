//! Small statistics shared by the methods. Each is NaN for an empty slice.

use statrs::distribution::{ContinuousCDF, StudentsT};

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Sample variance, dividing by n - 1.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|v| (v - centre).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
}

/// The value at a share of the way through the sorted values.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let rank = share * (values.len() - 1) as f64;
    let (_, below, above) = values.select_nth_unstable_by(rank as usize, f64::total_cmp);
    let next = above
        .iter()
        .copied()
        .min_by(f64::total_cmp)
        .unwrap_or(*below);
    *below + rank.fract() * (next - *below)
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// The least change between neighbours: a converter's code, if there is noise enough to show it.
pub(crate) fn least_step(values: &[f64]) -> f64 {
    extent(
        values
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).abs())
            .filter(|step| *step > 0.0),
    )
    .0
}

/// The lowest and highest value, or NaN if there is no number.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    // `f64::min` and `max` take several times as long, since they look for NaN on both sides.
    let widen = |(low, high): (f64, f64), v: f64| {
        (
            if v < low { v } else { low },
            if v > high { v } else { high },
        )
    };
    let (low, high) = values
        .into_iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), widen);
    if low <= high {
        (low, high)
    } else {
        (f64::NAN, f64::NAN)
    }
}

/// The standard deviation of normal values, from their median distance from their median.
pub(crate) fn spread(values: &[f64]) -> f64 {
    let centre = median(values.iter().copied());
    1.4826 * median(values.iter().map(|value| (value - centre).abs()))
}

/// How many standard errors a 95 % interval reaches to each side.
pub fn student(freedom: f64) -> f64 {
    let student = StudentsT::new(0.0, 1.0, freedom)
        .ok()
        .filter(|_| freedom < 1e5);
    student.map_or(1.96, |student| student.inverse_cdf(0.975))
}

/// A straight line by least squares.
pub struct StraightLine {
    /// The means of x and of y, which it passes through.
    pub(crate) centre: [f64; 2],
    pub(crate) slope: f64,
    /// Σ (x - mean)², and the residuals' sum of squares.
    pub(crate) leverage: f64,
    pub(crate) misfit: f64,
}

impl StraightLine {
    pub fn of(x: &[f64], y: &[f64]) -> Self {
        let centre = [mean(x), mean(y)];
        let pairs = || x.iter().zip(y).map(|(x, y)| (x - centre[0], y - centre[1]));
        let leverage: f64 = pairs().map(|(x, _)| x * x).sum();
        let slope = pairs().map(|(x, y)| x * y).sum::<f64>() / leverage;
        Self {
            centre,
            slope,
            leverage,
            misfit: pairs().map(|(x, y)| (y - slope * x).powi(2)).sum(),
        }
    }

    pub fn at(&self, x: f64) -> f64 {
        self.centre[1] + self.slope * (x - self.centre[0])
    }
}

/// The sum of the values before each index, measured from the first so that no precision is lost.
pub(crate) fn running_sums(values: &[f64]) -> Vec<f64> {
    let add = |sum: &mut f64, value: &f64| {
        *sum += value - values[0];
        Some(*sum)
    };
    std::iter::once(0.0)
        .chain(values.iter().scan(0.0, add))
        .collect()
}
