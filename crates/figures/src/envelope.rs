//! Thins a series to what a plot can show, without losing a spike.

use std::ops::Range;

/// At least as many as a plot has pixels across.
const COLUMNS: f64 = 800.0;

/// Keeps the lowest and the highest point in each column of a plot.
#[derive(Debug, Clone)]
pub struct Envelope {
    span: Range<f64>,
    points: Vec<(f64, f64)>,
    /// The column that is being filled, with its lowest and highest point.
    open: Option<(i64, [(f64, f64); 2])>,
    broken: bool,
}

impl Envelope {
    pub fn new(span: Range<f64>) -> Self {
        Self {
            span,
            points: Vec::new(),
            open: None,
            broken: false,
        }
    }

    pub fn column_width(&self) -> f64 {
        (self.span.end - self.span.start) / COLUMNS
    }

    /// Points come in order of x. One whose y is not finite breaks the line.
    pub fn add(&mut self, x: f64, y: f64) {
        if !y.is_finite() || !x.is_finite() {
            self.broken = true;
            return;
        }
        let column = ((x - self.span.start) / (self.span.end - self.span.start) * COLUMNS) as i64;
        match &mut self.open {
            Some((own, [low, high])) if *own == column => {
                *low = if y < low.1 { (x, y) } else { *low };
                *high = if y > high.1 { (x, y) } else { *high };
            }
            _ => {
                self.close();
                self.points
                    .extend((self.broken && !self.points.is_empty()).then_some((x, f64::NAN)));
                self.open = Some((column, [(x, y); 2]));
            }
        }
        self.broken = false;
    }

    fn close(&mut self) {
        match self.open.take() {
            Some((_, [low, high])) if low == high => self.points.push(low),
            Some((_, [low, high])) => self.points.extend(if low.0 < high.0 {
                [low, high]
            } else {
                [high, low]
            }),
            None => {}
        }
    }

    pub fn into_points(mut self) -> Vec<(f64, f64)> {
        self.close();
        self.points
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_spike_and_one_gap_in_a_million_samples_survive() {
        let mut envelope = Envelope::new(0.0..1e6);
        for index in 0..1_000_000 {
            let y = match index {
                123_457 => 9.0,
                500_000..600_000 => f64::NAN,
                _ => f64::from(index % 2),
            };
            envelope.add(index.into(), y);
        }
        let points = envelope.into_points();
        assert!(points.len() <= 1601 && points.contains(&(123_457.0, 9.0)));
        assert_eq!(points.iter().filter(|(_, y)| y.is_nan()).count(), 1);
    }
}
