//! From a raw reading to a value and its quality.

use calibration::Curve;
use formula::Bounds;
use physics::{Dimension, Unit};
use records::Quality;

/// The share of a current loop's range down to 3.8 mA, where NE43's valid band ends.
const BELOW_4_MA: f64 = 0.0125;

#[derive(Debug, Clone)]
pub struct Conversion {
    /// The unit of the raw reading.
    pub raw_unit: Unit,
    /// The resistor, in ohms, across which a voltage input reads a sensor's current.
    pub shunt: Option<f64>,
    /// From the sensor's signal in SI to the value in SI.
    pub curve: Curve,
    /// The values that the sensor can measure.
    pub range: Option<[f64; 2]>,
    /// The signals that show a working sensor, if zero is not one of them.
    live_band: Option<Bounds>,
    /// The share of its range by which a good value may lie outside that.
    leeway: Option<f64>,
}

/// For a 4-20 mA loop, the failure levels of NAMUR NE43. A voltage such as 1-5 V has the same share below its range.
fn live_band(dimension: Dimension, curve: &Curve, range: [f64; 2]) -> Option<Bounds> {
    let [a, b] = range.map(|end| {
        curve.signal(
            end,
            if dimension == Dimension::CURRENT {
                0.012
            } else {
                3.0
            },
        )
    });
    let low = a.min(b);
    let high = a.max(b);
    match dimension {
        Dimension::CURRENT if low > 3.7e-3 => Some(Bounds {
            low: 3.600_001e-3,
            high: 20.999_999e-3,
        }),
        Dimension::VOLTAGE if low >= 0.2 && high <= 12.0 * low && *curve != Curve::identity() => {
            // A narrow band is likely part of a wider range, so only a signal far below it is a broken wire.
            let least = if high >= 4.5 * low {
                low - 0.024_999 * (high - low)
            } else {
                0.5 * low
            };
            Some(Bounds {
                low: least,
                high: f64::INFINITY,
            })
        }
        _ => None,
    }
}

impl Conversion {
    pub fn new(raw_unit: Unit, shunt: Option<f64>, curve: Curve, range: Option<[f64; 2]>) -> Self {
        let live_band = range
            .and_then(|range| live_band(Self::signal_dimension(&raw_unit, shunt), &curve, range));
        Self {
            raw_unit,
            shunt,
            curve,
            range,
            live_band,
            leeway: None,
        }
    }

    /// A probe that is calibrated empty and full reads past both by its noise alone, and is not saturated there.
    #[must_use]
    pub fn for_quantity(self, measured: crate::Measured) -> Self {
        Self {
            leeway: measured.is_probe().then_some(0.2),
            ..self
        }
    }

    /// What the sensor itself puts out.
    pub fn signal_dimension(raw_unit: &Unit, shunt: Option<f64>) -> Dimension {
        if shunt.is_some() {
            Dimension::CURRENT
        } else {
            raw_unit.dimension()
        }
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
        self.raw_unit
            .express(self.curve.signal(value, 0.0) * self.shunt.unwrap_or(1.0))
    }

    /// Whether a raw reading shows a broken wire, or a sensor with no supply.
    pub fn is_broken_wire(&self, raw: f64) -> bool {
        self.live_band
            .is_some_and(|band| self.signal(raw) <= band.low)
    }

    /// Whether a raw reading is zero, or stands for zero or for the bottom of the range.
    pub fn is_zero(&self, raw: f64) -> bool {
        let value = self.value(raw);
        let is_at =
            |level: f64, [low, high]: [f64; 2]| (value - level).abs() <= 1e-6 * (high - low);
        raw == 0.0
            || value == 0.0
            || self
                .range
                .is_some_and(|range| is_at(0.0, range) || is_at(range[0], range))
    }

    fn is_failure_level(&self, raw: f64) -> bool {
        self.is_broken_wire(raw)
            || self
                .live_band
                .is_some_and(|band| self.signal(raw) >= band.high)
    }

    /// The flag for a signal that has left its range upwards or downwards. Some sensors fall as their signal rises.
    fn past_range(&self, upwards: bool) -> Quality {
        let middle = self.range.map_or(0.0, |[low, high]| {
            self.curve.signal(0.5 * (low + high), 0.012)
        });
        if upwards == (self.curve.slope(middle) >= 0.0) {
            Quality::OverRange
        } else {
            Quality::UnderRange
        }
    }

    /// The value of a raw reading, which is NaN when there is none, and how far to trust it.
    pub fn convert(&self, raw: f64) -> (f64, Quality) {
        if raw.is_infinite() {
            return (f64::NAN, self.past_range(raw > 0.0));
        }
        let signal = self.signal(raw);
        let value = self.value(raw);
        // No instrument means such a number; it is a float with its bytes in the wrong order.
        let absurd = raw != 0.0 && !(1e-20..1e12).contains(&raw.abs());
        if absurd || !value.is_finite() || self.is_failure_level(raw) {
            return (f64::NAN, Quality::Fault);
        }
        // An input that saturates at 20 mA reads exactly that, so the top of the range is itself suspect.
        let is_loop =
            self.leeway.is_none() && self.live_band.is_some_and(|band| band.high.is_finite());
        let margin = match (is_loop, self.curve.slope(signal) < 0.0) {
            (true, false) => 1e-3,
            (true, true) => -BELOW_4_MA,
            (false, _) => -self.leeway.unwrap_or(1e-9),
        };
        let quality = match self.range {
            _ if is_loop && signal >= 19.995e-3 => self.past_range(true),
            Some([low, high]) if value >= high - margin * (high - low) => Quality::OverRange,
            Some([low, high]) if value < low - self.leeway.unwrap_or(BELOW_4_MA) * (high - low) => {
                Quality::UnderRange
            }
            _ => Quality::Good,
        };
        (value, quality)
    }

    /// Where the true value lies, by a raw reading. Past the end of a range it may be any distance further, and
    /// behind a broken or shorted wire it may be anywhere.
    pub fn bounds(&self, raw: f64) -> Bounds {
        let (value, quality) = self.convert(raw);
        match (quality, self.range) {
            _ if self.is_failure_level(raw) => Bounds::UNKNOWN,
            (Quality::Good, _) => Bounds::exact(value),
            (Quality::OverRange, Some([_, high])) => Bounds::at_least(value.min(high)),
            (Quality::UnderRange, Some([low, _])) => Bounds::at_most(value.max(low)),
            // The instrument says that it is past a range which the rig file does not give.
            (Quality::OverRange | Quality::UnderRange, None) => Bounds::UNKNOWN,
            (Quality::Fault, _) => Bounds::NONE,
        }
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
                assert!(
                    found == quality && (value.is_nan() == (quality == Fault)),
                    "{milliamps} mA: {found:?}"
                );
            }
            assert!((conversion.value(12.0 * per_milliamp) - 8.0).abs() < 1e-9);
        }
    }

    #[test]
    fn a_voltage_with_a_live_zero_shows_a_broken_wire() {
        use Quality::*;
        for (signals, volts, quality) in [
            ([1.0, 5.0], 0.0, Fault),
            ([1.0, 5.0], 0.9, Fault),
            ([1.0, 5.0], 0.93, UnderRange),
            ([1.0, 5.0], 0.99, Good),
            ([0.5, 4.5], 0.02, Fault),
            ([2.0, 10.0], 1.5, Fault),
            ([2.0, 8.0], 1.5, UnderRange),
            ([0.0, 10.0], 0.0, Good),
        ] {
            let curve = Curve::through(signals, [0.0, 4.0]);
            let conversion = Conversion::new("V".parse().unwrap(), None, curve, Some([0.0, 4.0]));
            assert_eq!(
                conversion.convert(volts).1,
                quality,
                "{volts} V of {signals:?}"
            );
            assert_eq!(
                conversion.bounds(volts) == Bounds::UNKNOWN,
                quality == Fault
            );
        }
    }

    #[test]
    fn a_sensor_that_falls_as_its_signal_rises_saturates_below_its_range() {
        let curve = Curve::through([0.004, 0.02], [2.0, 0.0]);
        let conversion = Conversion::new("mA".parse().unwrap(), None, curve, Some([0.0, 2.0]));
        for milliamps in [20.0, 20.5] {
            assert_eq!(conversion.convert(milliamps).1, Quality::UnderRange);
            assert_eq!(conversion.bounds(milliamps).low, f64::NEG_INFINITY);
        }
    }
}
