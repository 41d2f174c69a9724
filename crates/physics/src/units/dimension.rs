//! What kind of thing a quantity is.

use std::fmt;

/// Powers of kilogram, metre, second, kelvin, ampere and radian.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dimension(pub(super) [i8; 6]);

impl Dimension {
    pub const NONE: Self = Self([0, 0, 0, 0, 0, 0]);
    pub const LENGTH: Self = Self([0, 1, 0, 0, 0, 0]);
    pub const TIME: Self = Self([0, 0, 1, 0, 0, 0]);
    pub const FREQUENCY: Self = Self([0, 0, -1, 0, 0, 0]);
    pub const SPEED: Self = Self([0, 1, -1, 0, 0, 0]);
    pub const PRESSURE: Self = Self([1, -1, -2, 0, 0, 0]);
    pub const TEMPERATURE: Self = Self([0, 0, 0, 1, 0, 0]);
    pub const MASS_FLOW: Self = Self([1, 0, -1, 0, 0, 0]);
    pub const VOLUME_FLOW: Self = Self([0, 3, -1, 0, 0, 0]);
    pub const DENSITY: Self = Self([1, -3, 0, 0, 0, 0]);
    pub const VISCOSITY: Self = Self([1, -1, -1, 0, 0, 0]);
    pub const SURFACE_TENSION: Self = Self([1, 0, -2, 0, 0, 0]);
    pub const CURRENT: Self = Self([0, 0, 0, 0, 1, 0]);
    pub const VOLTAGE: Self = Self([1, 2, -3, 0, -1, 0]);
    pub const RESISTANCE: Self = Self([1, 2, -3, 0, -2, 0]);
    pub const SENSITIVITY: Self = Self([0, 3, -1, 0, -1, 0]);
    pub const HEATING_RATE: Self = Self([0, 0, -1, 1, 0, 0]);
    pub const MASS: Self = Self([1, 0, 0, 0, 0, 0]);
    pub const VOLUME: Self = Self([0, 3, 0, 0, 0, 0]);
    pub const FORCE: Self = Self([1, 1, -2, 0, 0, 0]);
    pub const TORQUE: Self = Self([1, 2, -2, 0, 0, 0]);
    pub const POWER: Self = Self([1, 2, -3, 0, 0, 0]);
    pub const ANGLE: Self = Self([0, 0, 0, 0, 0, 1]);

    /// A unit that a technician would use for this dimension.
    pub fn usual_unit(self) -> &'static str {
        self.named().map_or("", |row| row.3)
    }

    /// `None` unless every power stays a whole number.
    pub fn power(self, exponent: f64) -> Option<Self> {
        let powers = self.0.map(|power| f64::from(power) * exponent);
        let is_whole = |power: &f64| (power - power.round()).abs() < 1e-9 && power.abs() < 100.0;
        powers
            .iter()
            .all(is_whole)
            .then(|| Self(powers.map(|power| power.round() as i8)))
    }

    pub fn times(self, other: Self, power: i8) -> Option<Self> {
        let mut powers = self.0;
        for (mine, theirs) in powers.iter_mut().zip(other.0) {
            *mine = mine.checked_add(theirs.checked_mul(power)?)?;
        }
        Some(Self(powers))
    }

    pub(super) fn si_symbol(self) -> String {
        if let Some(row) = self.named() {
            return row.2.to_owned();
        }
        let bases = ["kg", "m", "s", "K", "A", "rad"]
            .iter()
            .zip(self.0)
            .filter(|(_, power)| *power != 0);
        bases
            .map(|(base, power)| format!("{base}^{power}"))
            .collect::<Vec<_>>()
            .join("*")
    }

    fn named(self) -> Option<&'static Named> {
        NAMED.iter().find(|row| row.0 == self)
    }
}

/// Dimension, name, SI unit, usual unit.
type Named = (Dimension, &'static str, &'static str, &'static str);

const NAMED: [Named; 24] = [
    (Dimension::NONE, "a plain number or percentage", "1", "%"),
    (Dimension::LENGTH, "a length", "m", "m"),
    (Dimension::TIME, "a time", "s", "s"),
    (Dimension::FREQUENCY, "a rate", "Hz", "Hz"),
    (Dimension::SPEED, "a speed", "m/s", "m/s"),
    (Dimension::PRESSURE, "a pressure", "Pa", "kPa"),
    (
        Dimension([1, -2, -2, 0, 0, 0]),
        "a pressure gradient",
        "Pa/m",
        "Pa/m",
    ),
    (Dimension::TEMPERATURE, "a temperature", "K", "degC"),
    (Dimension::MASS_FLOW, "a mass flow", "kg/s", "kg/s"),
    (Dimension::VOLUME_FLOW, "a volume flow", "m3/s", "L/min"),
    (Dimension::DENSITY, "a density", "kg/m3", "kg/m3"),
    (Dimension::VISCOSITY, "a viscosity", "Pa*s", "mPa*s"),
    (
        Dimension::SURFACE_TENSION,
        "a surface tension",
        "N/m",
        "N/m",
    ),
    (Dimension::CURRENT, "a current", "A", "mA"),
    (Dimension::VOLTAGE, "a voltage", "V", "V"),
    (Dimension::RESISTANCE, "a resistance", "ohm", "ohm"),
    (Dimension::SENSITIVITY, "a sensitivity", "V/Pa", "uV/Pa"),
    (Dimension::HEATING_RATE, "a rate of warming", "K/s", "K/h"),
    (Dimension::MASS, "a mass", "kg", "kg"),
    (Dimension::VOLUME, "a volume", "m3", "L"),
    (Dimension::FORCE, "a force", "N", "N"),
    (Dimension::TORQUE, "a torque", "N*m", "N*m"),
    (Dimension::POWER, "a power", "W", "W"),
    (Dimension::ANGLE, "an angle", "rad", "deg"),
];

impl fmt::Display for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.named() {
            Some(row) => f.write_str(row.1),
            None => write!(f, "a quantity in {}", self.si_symbol()),
        }
    }
}
