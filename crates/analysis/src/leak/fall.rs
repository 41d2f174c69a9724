//! The shape that is fitted to a pressure's first fall, to time it.

use crate::numeric::StraightLine;

/// A level, an even fall, and a lower level.
pub(super) struct Fall {
    pub(super) start: f64,
    pub(super) depth: f64,
    pub(super) misfit: f64,
}

impl Fall {
    pub(super) fn fit((times, values): (&[f64], &[f64]), start: f64, duration: f64) -> Self {
        let shape: Vec<f64> = times
            .iter()
            .map(|t| ((t - start) / duration).clamp(0.0, 1.0))
            .collect();
        let trend = StraightLine::of(&shape, values);
        let reached = shape.last().copied().unwrap_or(0.0);
        match trend.slope.is_finite() {
            true => Self {
                start,
                depth: -trend.slope * reached,
                misfit: trend.misfit,
            },
            false => Self {
                start,
                depth: 0.0,
                misfit: f64::INFINITY,
            },
        }
    }
}
