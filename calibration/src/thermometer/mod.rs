//! The standard curves of thermocouples and platinum resistance thermometers. Values are SI.

mod its90;

use physics::{Dimension, ZERO_CELSIUS};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Thermometer {
    B,
    E,
    J,
    K,
    N,
    R,
    S,
    T,
    Pt100,
    Pt1000,
}

impl Thermometer {
    /// As a rig file spells them.
    pub const THERMOCOUPLES: [(&str, Self); 8] = [
        ("B", Self::B),
        ("E", Self::E),
        ("J", Self::J),
        ("K", Self::K),
        ("N", Self::N),
        ("R", Self::R),
        ("S", Self::S),
        ("T", Self::T),
    ];
    pub const RESISTANCES: [(&str, Self); 2] = [("Pt100", Self::Pt100), ("Pt1000", Self::Pt1000)];

    pub fn signal_dimension(self) -> Dimension {
        if matches!(self, Self::Pt100 | Self::Pt1000) {
            Dimension::RESISTANCE
        } else {
            Dimension::VOLTAGE
        }
    }

    /// The temperatures that its standard gives an inverse for.
    pub fn range(self) -> [f64; 2] {
        let celsius = match self {
            Self::B => [250.0, 1820.0],
            Self::E => [-200.0, 1000.0],
            Self::J => [-210.0, 1200.0],
            Self::K => [-200.0, 1372.0],
            Self::N => [-200.0, 1300.0],
            Self::R | Self::S => [-50.0, 1768.1],
            Self::T => [-200.0, 400.0],
            Self::Pt100 | Self::Pt1000 => [-200.0, 850.0],
        };
        celsius.map(|end| end + ZERO_CELSIUS)
    }

    /// Its resistance, or its voltage against a junction at 0 °C.
    pub fn signal(self, temperature: f64) -> f64 {
        let t = temperature - ZERO_CELSIUS;
        let pieces = match self {
            Self::Pt100 => return 100.0 * callendar_van_dusen(t),
            Self::Pt1000 => return 1000.0 * callendar_van_dusen(t),
            Self::B => its90::B,
            Self::E => its90::E,
            Self::J => its90::J,
            Self::K => its90::K,
            Self::N => its90::N,
            Self::R => its90::R,
            Self::S => its90::S,
            Self::T => its90::T,
        };
        let (_, coefficients) = pieces[pieces
            .partition_point(|(end, _)| *end < t)
            .min(pieces.len() - 1)];
        let bump = if self == Self::K && t > 0.0 {
            0.118_597_6 * (-1.183_432e-4 * (t - 126.9686).powi(2)).exp()
        } else {
            0.0
        };
        1e-3 * (coefficients.iter().rev().fold(0.0, |sum, c| sum * t + c) + bump)
    }

    /// The signal's change per kelvin.
    pub(crate) fn sensitivity(self, temperature: f64) -> f64 {
        let [low, high] = self.range();
        let at = temperature.clamp(low, high);
        (self.signal(at + 0.01) - self.signal(at - 0.01)) / 0.02
    }

    /// The exact inverse of [`Self::signal`]. Beyond its range it goes on straight, so that the value is flagged.
    pub fn temperature(self, signal: f64) -> f64 {
        let [mut low, mut high] = self.range();
        for _ in 0..20 {
            let middle = 0.5 * (low + high);
            *(if self.signal(middle) < signal {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        low + (signal - self.signal(low)) / self.sensitivity(low)
    }
}

/// The resistance over that at 0 °C, by IEC 60751, from -200 to 850 °C.
fn callendar_van_dusen(t: f64) -> f64 {
    let cold = if t < 0.0 {
        -4.183e-12 * (t - 100.0) * t.powi(3)
    } else {
        0.0
    };
    1.0 + 3.9083e-3 * t - 5.775e-7 * t * t + cold
}

#[cfg(test)]
mod tests {
    use super::Thermometer::*;
    use super::*;

    /// In °C and mV from the tables of NIST Monograph 175, and in ohms from that of IEC 60751.
    #[test]
    fn the_published_tables_are_matched_to_their_last_digit() {
        let tables: [(Thermometer, &[(f64, f64)]); 10] = [
            (B, &[(500.0, 1.242), (1000.0, 4.834), (1800.0, 13.591)]),
            (
                E,
                &[
                    (-200.0, -8.825),
                    (100.0, 6.319),
                    (500.0, 37.005),
                    (1000.0, 76.373),
                ],
            ),
            (
                J,
                &[
                    (-200.0, -7.890),
                    (25.0, 1.277),
                    (100.0, 5.269),
                    (500.0, 27.393),
                    (1000.0, 57.953),
                ],
            ),
            (
                K,
                &[
                    (-200.0, -5.891),
                    (-100.0, -3.554),
                    (25.0, 1.000),
                    (100.0, 4.096),
                    (500.0, 20.644),
                    (1000.0, 41.276),
                ],
            ),
            (
                N,
                &[
                    (-200.0, -3.990),
                    (100.0, 2.774),
                    (500.0, 16.748),
                    (1000.0, 36.256),
                ],
            ),
            (
                R,
                &[
                    (100.0, 0.647),
                    (1000.0, 10.506),
                    (1500.0, 17.451),
                    (1700.0, 20.222),
                ],
            ),
            (
                S,
                &[
                    (100.0, 0.646),
                    (1000.0, 9.587),
                    (1500.0, 15.582),
                    (1700.0, 17.947),
                ],
            ),
            (
                T,
                &[
                    (-200.0, -5.603),
                    (25.0, 0.992),
                    (100.0, 4.279),
                    (400.0, 20.872),
                ],
            ),
            (
                Pt100,
                &[
                    (-200.0, 18.52),
                    (-100.0, 60.26),
                    (0.0, 100.0),
                    (100.0, 138.51),
                    (400.0, 247.09),
                    (850.0, 390.48),
                ],
            ),
            (Pt1000, &[(100.0, 1385.06)]),
        ];
        for (thermometer, rows) in tables {
            let (unit, digit) = if thermometer.signal_dimension() == Dimension::VOLTAGE {
                (1e-3, 1e-3)
            } else {
                (1.0, 0.01)
            };
            for (celsius, printed) in rows {
                let kelvin = celsius + ZERO_CELSIUS;
                let within = 0.501 * digit * unit;
                assert!(
                    (thermometer.signal(kelvin) - printed * unit).abs() < within,
                    "{thermometer:?} at {celsius}"
                );
                assert!(
                    (thermometer.temperature(printed * unit) - kelvin).abs()
                        < within / thermometer.sensitivity(kelvin)
                );
            }
        }
    }

    #[test]
    fn the_inverse_is_exact_and_leaves_the_range_with_the_signal() {
        for (_, thermometer) in Thermometer::THERMOCOUPLES
            .into_iter()
            .chain(Thermometer::RESISTANCES)
        {
            let [low, high] = thermometer.range();
            for kelvin in (0..=500).map(|step| low + (high - low) * f64::from(step) / 500.0) {
                assert!(
                    (thermometer.temperature(thermometer.signal(kelvin)) - kelvin).abs() < 1e-4,
                    "{thermometer:?}"
                );
            }
            assert!(thermometer.temperature(1.1 * thermometer.signal(high)) > high + 1.0);
            assert!(thermometer.temperature(f64::NAN).is_nan());
        }
    }
}
