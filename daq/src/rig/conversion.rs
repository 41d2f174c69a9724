//! From a raw reading to a value and its quality.

use calibration::Curve;
use physics::{Dimension, Unit};

use crate::Quality;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Conversion {
    /// The unit of the raw reading.
    pub raw_unit: Unit,
    /// The resistor, in ohms, across which a voltage input reads a sensor's current.
    pub shunt: Option<f64>,
    /// From the sensor's signal in SI to the value in SI.
    pub curve: Curve,
    /// The values that the sensor can measure.
    pub range: Option<[f64; 2]>,
    /// A 4-20 mA loop, whose failure levels are those of NAMUR NE43.
    live_zero: bool,
}

impl Conversion {
    pub fn new(raw_unit: Unit, shunt: Option<f64>, curve: Curve, range: Option<[f64; 2]>) -> Self {
        let current = Self::signal_dimension(&raw_unit, shunt) == Dimension::CURRENT;
        let live_zero =
            current && range.is_some_and(|range| range.iter().all(|end| curve.signal(*end, 0.012) > 3.7e-3));
        Self { raw_unit, shunt, curve, range, live_zero }
    }

    /// What the sensor itself puts out.
    pub fn signal_dimension(raw_unit: &Unit, shunt: Option<f64>) -> Dimension {
        if shunt.is_some() { Dimension::CURRENT } else { raw_unit.dimension() }
    }

    /// The sensor's signal in SI.
    pub fn signal(&self, raw: f64) -> f64 {
        self.raw_unit.to_si(raw) / self.shunt.unwrap_or(1.0)
    }

    pub fn value(&self, raw: f64) -> f64 {
        self.curve.value(self.signal(raw))
    }

    /// The raw reading that gives a value.
    pub fn raw(&self, value: f64) -> f64 {
        self.raw_unit.express(self.curve.signal(value, 0.0) * self.shunt.unwrap_or(1.0))
    }

    /// The value of a raw reading, which is NaN when there is none, and how far to trust it.
    pub fn convert(&self, raw: f64) -> (f64, Quality) {
        if raw.is_infinite() {
            return (f64::NAN, if raw > 0.0 { Quality::OverRange } else { Quality::UnderRange });
        }
        let (signal, value) = (self.signal(raw), self.value(raw));
        // No instrument means such a number; it is a float with its bytes in the wrong order.
        let absurd = raw != 0.0 && !(1e-20..1e12).contains(&raw.abs());
        if absurd || !value.is_finite() || (self.live_zero && (signal <= 3.600_001e-3 || signal >= 20.999_999e-3)) {
            return (f64::NAN, Quality::Fault);
        }
        // An input that saturates at 20 mA reads exactly that, so the top of the range is itself suspect.
        let margin = if self.live_zero { 1e-3 } else { -1e-9 };
        let quality = match self.range {
            Some([low, high]) if value >= high - margin * (high - low) => Quality::OverRange,
            _ if self.live_zero && signal >= 19.995e-3 => Quality::OverRange,
            // 3.8 mA, where NE43's valid band ends.
            Some([low, high]) if value < low - 0.0125 * (high - low) => Quality::UnderRange,
            _ => Quality::Good,
        };
        (value, quality)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// NAMUR NE43: valid from 3.8 mA, and a failure at or beyond 3.6 and 21 mA.
    #[test]
    fn a_current_loops_levels_become_flags_directly_or_through_a_shunt() {
        use Quality::*;
        for (unit, shunt, per_milliamp) in [("mA", None, 1.0), ("V", Some(250.0), 0.25)] {
            let conversion = Conversion::new(
                unit.parse().unwrap(),
                shunt,
                Curve::through([0.004, 0.02], [0.0, 16.0]),
                Some([0.0, 16.0]),
            );
            let levels = [
                (0.0, Fault),
                (3.6, Fault),
                (3.7, UnderRange),
                (3.81, Good),
                (19.9, Good),
                (20.0, OverRange),
                (20.9, OverRange),
                (21.0, Fault),
            ];
            for (milliamps, quality) in levels {
                let (value, found) = conversion.convert(milliamps * per_milliamp);
                assert!(found == quality && (value.is_nan() == (quality == Fault)), "{milliamps} mA: {found:?}");
            }
            assert!((conversion.value(12.0 * per_milliamp) - 8.0).abs() < 1e-9);
        }
    }
}
