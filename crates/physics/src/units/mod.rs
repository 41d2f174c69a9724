//! Numbers with units, as people write them: `76.2 mm`, `0.8 mPa*s`, `33 °C`.

mod dimension;
mod gas;
mod symbols;

use std::fmt;
use std::str::FromStr;

pub use dimension::Dimension;
pub use gas::{GasBasis, GasState, USUAL_STANDARD};
use symbols::Place;

/// Why a text is not a quantity or a unit.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum UnitError {
    #[error("\"{0}\" does not start with a number")]
    NoNumber(String),
    #[error("\"{0}\" has a comma in its number; write a decimal point and no thousands separator")]
    Comma(String),
    #[error("unknown unit \"{0}\"")]
    Unknown(String),
}

/// What a pressure or a temperature is counted from, or how a gas is counted. Other quantities are the same on each.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Datum {
    /// For a pressure, the standard atmosphere.
    Gauge,
    /// For a pressure, a vacuum.
    Absolute,
    /// Another reading, so that 10 degC is 10 K.
    Difference,
    Gas(GasState),
}

/// A unit of measure: a value in it is `value * scale + offset` in SI.
#[derive(Debug, Clone, PartialEq)]
pub struct Unit {
    symbol: String,
    scale: f64,
    offset: f64,
    dimension: Dimension,
    /// How its SI values count a gas, if that is known.
    gas_basis: Option<GasBasis>,
}

impl Unit {
    /// The SI unit of a dimension.
    pub fn si(dimension: Dimension) -> Self {
        Self {
            symbol: dimension.si_symbol(),
            scale: 1.0,
            offset: 0.0,
            dimension,
            gas_basis: None,
        }
    }

    /// The symbols that units are built from, for suggestions.
    pub fn symbols() -> impl Iterator<Item = &'static str> {
        symbols::all()
    }

    pub fn dimension(&self) -> Dimension {
        self.dimension
    }

    pub fn to_si(&self, value: f64) -> f64 {
        value * self.scale + self.offset
    }

    pub fn express(&self, si: f64) -> f64 {
        (si - self.offset) / self.scale
    }

    /// The size of one step of this unit in SI: 1 for °C, whose zero is not SI's.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Whether a number means the same in both, apart from what a pressure is counted from.
    pub fn has_size_of(&self, other: &Self) -> bool {
        let is_same = |number: f64| (other.express(self.to_si(number)) - number).abs() <= 1e-9;
        self.dimension == other.dimension
            && self.gas_basis == other.gas_basis
            && is_same(0.0)
            && is_same(1.0)
    }

    /// What the symbol says that a pressure is counted from, as `bara` and `psig` do.
    pub fn datum(&self) -> Option<Datum> {
        symbols::marked_pressure(&self.symbol).map(|(_, datum)| datum)
    }

    /// The same unit, for SI values that are counted from a datum. A pressure with no mark is on that datum already.
    #[must_use]
    pub fn on(&self, datum: Datum) -> Self {
        let offset = match (self.datum(), datum) {
            (_, Datum::Gas(state)) => return self.of_gas(state).unwrap_or_else(|| self.clone()),
            (_, Datum::Difference) => 0.0,
            (Some(Datum::Absolute), Datum::Gauge) => -crate::ATMOSPHERE,
            (Some(Datum::Gauge), Datum::Absolute) => crate::ATMOSPHERE,
            (Some(_), _) => 0.0,
            (None, _) => self.offset,
        };
        Self {
            offset,
            ..self.clone()
        }
    }

    /// `Normal` for `Nm3/h`, and `Standard` for `SLPM`.
    pub fn gas_basis(&self) -> Option<GasBasis> {
        self.gas_basis
    }

    /// How it counts an amount or a flow of gas. A volume with no mark is an actual one.
    pub fn counts_gas_as(&self) -> Option<GasBasis> {
        self.gas_basis.or(match self.dimension {
            Dimension::MASS | Dimension::MASS_FLOW => Some(GasBasis::Mass),
            Dimension::VOLUME | Dimension::VOLUME_FLOW => Some(GasBasis::Actual),
            _ => None,
        })
    }

    /// The SI unit that counts a gas as this one does.
    #[must_use]
    pub fn in_si(&self) -> Self {
        Self {
            gas_basis: self.gas_basis,
            ..Self::si(self.dimension)
        }
    }

    fn of_gas(&self, state: GasState) -> Option<Self> {
        let basis = self.counts_gas_as()?;
        let densities = i8::from(state.basis == GasBasis::Mass) - i8::from(basis == GasBasis::Mass);
        Some(Self {
            scale: self.scale * state.factor_from(GasState { basis, ..state })?,
            dimension: self.dimension.times(Dimension::DENSITY, densities)?,
            gas_basis: Some(state.basis),
            ..self.clone()
        })
    }

    /// What to add to an SI value that came from this unit, to count it from a datum.
    pub fn shift_to(&self, datum: Datum) -> f64 {
        self.on(datum).offset - self.offset
    }

    /// An SI value written in this unit, to at most five significant figures.
    pub fn show(&self, si: f64) -> String {
        let value = self.express(si);
        let rounded = format!("{value:.4e}").parse().unwrap_or(value) + 0.0;
        let number = match rounded.abs() {
            size if size == 0.0 || (1e-6..1e12).contains(&size) => rounded.to_string(),
            _ => format!("{rounded:e}"),
        };
        if self.symbol == "1" {
            number
        } else {
            format!("{number} {self}")
        }
    }
}

impl FromStr for Unit {
    type Err = UnitError;

    /// Reads products and quotients of symbols. All that follows a `/` divides, as in `kg/m*s`.
    fn from_str(text: &str) -> Result<Self, UnitError> {
        Self::read(text, true)
    }
}

impl Unit {
    /// With each letter in its proper case, for a place where `H` could be the name of something else.
    pub fn parse_exactly(text: &str) -> Result<Self, UnitError> {
        Self::read(text, false)
    }

    fn read(text: &str, any_case: bool) -> Result<Self, UnitError> {
        let symbol = text.trim();
        let unknown = || UnitError::Unknown(symbol.to_owned());
        if let Some((scale, offset)) = symbols::temperature_scale(symbol) {
            let dimension = Dimension::TEMPERATURE;
            return Ok(Self {
                symbol: symbol.to_owned(),
                scale,
                offset,
                dimension,
                gas_basis: None,
            });
        }
        if let Some((scale, _)) = symbols::marked_pressure(symbol) {
            return Ok(Self {
                symbol: symbol.to_owned(),
                scale,
                offset: 0.0,
                dimension: Dimension::PRESSURE,
                gas_basis: None,
            });
        }
        let mut scale = 1.0;
        let mut dimension = Dimension::NONE;
        let mut gas_basis = None;
        for (index, part) in symbol.split('/').enumerate() {
            let separator = |c: char| c.is_whitespace() || "*·⋅.()".contains(c);
            let mut factors = part
                .split(separator)
                .filter(|factor| !factor.is_empty())
                .peekable();
            factors.peek().ok_or_else(unknown)?;
            for factor in factors {
                let (name, power) = split_power(factor).ok_or_else(unknown)?;
                let place = match index {
                    0 if name == symbol => Place::Alone,
                    0 => Place::Above,
                    _ => Place::Below,
                };
                let loosely = || symbols::find_in_any_case(name, place).filter(|_| any_case);
                let (size, kind) = symbols::find(name).or_else(loosely).ok_or_else(unknown)?;
                let power = if index == 0 { power } else { -power };
                if power == 1 {
                    gas_basis = gas_basis.or(symbols::gas_basis(name));
                }
                scale *= size.powi(power.into());
                dimension = dimension.times(kind, power).ok_or_else(unknown)?;
            }
        }
        if !scale.is_normal() {
            return Err(unknown());
        }
        Ok(Self {
            symbol: symbol.to_owned(),
            scale,
            offset: 0.0,
            dimension,
            gas_basis,
        })
    }
}

fn split_power(factor: &str) -> Option<(&str, i8)> {
    if symbols::find(factor)
        .or_else(|| symbols::find_in_any_case(factor, Place::Alone))
        .is_some()
    {
        return Some((factor, 1));
    }
    let Some(at) = factor.find(|c: char| c.is_ascii_digit() || "^-²³".contains(c)) else {
        return Some((factor, 1));
    };
    let power = match factor[at..].trim_start_matches('^') {
        "²" => 2,
        "³" => 3,
        digits => digits
            .parse()
            .ok()
            .filter(|power| (-9..=9).contains(power))?,
    };
    Some((&factor[..at], power))
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.symbol)
    }
}

/// A finite number with its unit. A bare number has the unit `1`.
#[derive(Debug, Clone, PartialEq)]
pub struct Quantity {
    pub value: f64,
    pub unit: Unit,
}

impl Quantity {
    pub fn si(&self) -> f64 {
        self.unit.to_si(self.value)
    }

    /// The same quantity, whose SI value is counted from a datum.
    #[must_use]
    pub fn on(&self, datum: Datum) -> Self {
        Self {
            value: self.value,
            unit: self.unit.on(datum),
        }
    }
}

impl FromStr for Quantity {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let plain = text.trim().replace('−', "-");
        if let Some(quantity) = fractional_inches(&plain).or_else(|| time_in_parts(&plain)) {
            return Ok(quantity);
        }
        let numeric = |c: char| c.is_ascii_digit() || "+-.eE_".contains(c);
        let longest = plain.find(|c| !numeric(c)).unwrap_or(plain.len()).min(64);
        let no_number = || UnitError::NoNumber(text.to_owned());
        let (value, rest) = (1..=longest)
            .rev()
            .find_map(|end| {
                Some((
                    plain[..end].replace('_', "").parse::<f64>().ok()?,
                    &plain[end..],
                ))
            })
            .ok_or_else(no_number)?;
        let unit = match rest.trim() {
            "" => Unit::si(Dimension::NONE),
            rest if rest.starts_with(',') => return Err(UnitError::Comma(text.to_owned())),
            // "1 000 Pa" and "1.2.3 m" are slips, not a number times a unit.
            rest if rest.starts_with(|c: char| c.is_ascii_digit() || c == '.')
                && !rest.starts_with("1/") =>
            {
                return Err(UnitError::Unknown(rest.to_owned()));
            }
            rest => rest.parse()?,
        };
        let quantity = Self { value, unit };
        if quantity.si().is_finite() {
            Ok(quantity)
        } else {
            Err(no_number())
        }
    }
}

/// A pipe's size as the trade writes it: `3/4 in`, `1 1/2"` or `1-1/2 in`.
fn fractional_inches(text: &str) -> Option<Quantity> {
    let (before, after) = text.split_once('/')?;
    let (below, symbol) = after.split_at(after.find(|c: char| !c.is_ascii_digit())?);
    let (whole, above) = before.split_once([' ', '-']).unwrap_or(("0", before));
    let [whole, above, below] =
        [whole, above, below].map(|digits| digits.parse::<u16>().ok().map(f64::from));
    let unit = symbol
        .parse::<Unit>()
        .ok()
        .filter(|unit| unit.dimension == Dimension::LENGTH && unit.scale == 0.0254)?;
    (above? < below?).then_some(Quantity {
        value: whole? + above? / below?,
        unit,
    })
}

/// A time in several units, from the largest to the smallest, such as `1 h 30 min`.
fn time_in_parts(mut text: &str) -> Option<Quantity> {
    let is_digit = |c: char| c.is_ascii_digit() || c == '.';
    let mut parts: Vec<Quantity> = Vec::new();
    while !text.is_empty() {
        let (number, rest) = text.split_at(text.find(|c| !is_digit(c))?);
        let (symbol, rest) = rest.split_at(rest.find(is_digit).unwrap_or(rest.len()));
        let unit = symbol
            .parse::<Unit>()
            .ok()
            .filter(|unit| unit.dimension == Dimension::TIME)?;
        let part = Quantity {
            value: number.parse().ok()?,
            unit,
        };
        // "1 min 2 h" and "1 h 90 min" are slips.
        if parts
            .last()
            .is_some_and(|last| part.unit.scale >= last.unit.scale || part.si() >= last.unit.scale)
        {
            return None;
        }
        parts.push(part);
        text = rest;
    }
    let [_, .., last] = &parts[..] else {
        return None;
    };
    let value = parts.iter().map(Quantity::si).sum::<f64>() / last.unit.scale;
    value.is_finite().then(|| Quantity {
        value,
        unit: last.unit.clone(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Factors from NIST Special Publication 811, appendix B.
    #[test]
    fn converts_to_si() {
        for (text, si, dimension) in [
            ("76.2 mm", 0.0762, Dimension::LENGTH),
            ("3 in", 0.0762, Dimension::LENGTH),
            ("3\"", 0.0762, Dimension::LENGTH),
            ("1 1/2 in", 0.0381, Dimension::LENGTH),
            ("3/4″", 0.01905, Dimension::LENGTH),
            ("1 mmHg", 133.3224, Dimension::PRESSURE),
            ("1 inH2O", 249.0889, Dimension::PRESSURE),
            ("2 bara", 2e5, Dimension::PRESSURE),
            ("60 LPM", 1e-3, Dimension::VOLUME_FLOW),
            ("33\u{a0}° C", 306.15, Dimension::TEMPERATURE),
            ("1.83e-05 m", 1.83e-5, Dimension::LENGTH),
            ("1 psi", 6894.757, Dimension::PRESSURE),
            ("2.5bar", 2.5e5, Dimension::PRESSURE),
            ("−3 kPa", -3e3, Dimension::PRESSURE),
            ("33 °C", 306.15, Dimension::TEMPERATURE),
            ("212 degF", 373.15, Dimension::TEMPERATURE),
            ("60 L/min", 1e-3, Dimension::VOLUME_FLOW),
            ("1 gpm", 6.309020e-5, Dimension::VOLUME_FLOW),
            ("3600 kg/h", 1.0, Dimension::MASS_FLOW),
            ("1 g/cm³", 1e3, Dimension::DENSITY),
            ("990 cP", 0.99, Dimension::VISCOSITY),
            ("0.8 mPa*s", 8e-4, Dimension::VISCOSITY),
            ("2 Pa s", 2.0, Dimension::VISCOSITY),
            ("5 min", 300.0, Dimension::TIME),
            ("1 h 30 min", 5400.0, Dimension::TIME),
            ("2min15s", 135.0, Dimension::TIME),
            ("3600 Nm3/h", 1.0, Dimension::VOLUME_FLOW),
            ("3600 NM3/H", 1.0, Dimension::VOLUME_FLOW),
            ("1 kgf/cm2", 98_066.5, Dimension::PRESSURE),
            ("1 KGF/CM2", 98_066.5, Dimension::PRESSURE),
            ("2 KPA", 2e3, Dimension::PRESSURE),
            ("4 MA", 4e-3, Dimension::CURRENT),
            ("3600 M3/H", 1.0, Dimension::VOLUME_FLOW),
            ("60 L/MIN", 1e-3, Dimension::VOLUME_FLOW),
            ("68 DEG F", 293.15, Dimension::TEMPERATURE),
            ("48 kHz", 48e3, Dimension::FREQUENCY),
            ("90°", std::f64::consts::FRAC_PI_2, Dimension::ANGLE),
            ("40 %", 0.4, Dimension::NONE),
            ("56 µV/Pa", 56e-6, Dimension::SENSITIVITY),
        ] {
            let quantity: Quantity = text.parse().unwrap();
            assert!(
                (quantity.si() / si - 1.0).abs() < 1e-6,
                "{text}: {}",
                quantity.si()
            );
            assert_eq!(quantity.unit.dimension(), dimension, "{text}");
        }
    }

    /// The standard atmosphere is 101,325 Pa, which is 14.696 psi.
    #[test]
    fn a_pressure_and_a_temperature_are_counted_from_the_datum_that_is_asked_for() {
        for (text, gauge, absolute, difference) in [
            ("2.5 bara", 148_675.0, 250e3, 250e3),
            ("2.5 bar(a)", 148_675.0, 250e3, 250e3),
            ("250 kPa abs", 148_675.0, 250e3, 250e3),
            ("14.696 psia", 0.0, 101_325.0, 101_325.0),
            ("1 barg", 1e5, 201_325.0, 1e5),
            ("100 kPa (g)", 1e5, 201_325.0, 1e5),
            ("1 bar", 1e5, 1e5, 1e5),
            ("10 degC", 283.15, 283.15, 10.0),
            ("18 degF", 265.372, 265.372, 10.0),
            ("2 kg", 2.0, 2.0, 2.0),
        ] {
            for (datum, si) in [
                (Datum::Gauge, gauge),
                (Datum::Absolute, absolute),
                (Datum::Difference, difference),
            ] {
                let quantity = text.parse::<Quantity>().unwrap().on(datum);
                assert!(
                    (quantity.si() - si).abs() < 0.5,
                    "{text} on {datum:?}: {}",
                    quantity.si()
                );
                assert_eq!(quantity.unit.show(quantity.si()), text);
            }
        }
    }

    /// Dry air has 1.2931 kg/m3 at 0 °C and 1.1843 kg/m3 at 25 °C (CoolProp).
    #[test]
    fn a_gas_is_counted_as_the_datum_asks() {
        let air = GasState {
            normal_density: Some(1.2931),
            ..GasState::of(GasBasis::Mass)
        };
        let at_2_barg = GasState {
            actual_density: Some(3.58),
            ..air
        };
        let in_slpm = GasState::of(GasBasis::Standard);
        for (text, state, si, dimension) in [
            ("36 Nm3/h", air, 0.012_931, Dimension::MASS_FLOW),
            ("600 NLPM", air, 0.012_931, Dimension::MASS_FLOW),
            ("600 SLPM", air, 0.011_843, Dimension::MASS_FLOW),
            ("600 L/min", at_2_barg, 0.0358, Dimension::MASS_FLOW),
            ("600 L/min", air, 0.01, Dimension::VOLUME_FLOW),
            (
                "36 Nm3/h",
                in_slpm,
                0.012_931 / 1.1843,
                Dimension::VOLUME_FLOW,
            ),
            ("2 Nm3", air, 2.5862, Dimension::MASS),
            ("2 bar", air, 2e5, Dimension::PRESSURE),
        ] {
            let once = text.parse::<Quantity>().unwrap().on(Datum::Gas(state));
            assert!((once.si() / si - 1.0).abs() < 5e-4, "{text}: {}", once.si());
            assert_eq!(once.unit.dimension(), dimension, "{text}");
            assert_eq!(once.on(Datum::Gas(state)), once);
            assert_eq!(once.unit.show(once.si()), text);
        }
    }

    #[test]
    fn refuses_what_could_be_misread() {
        let slips = [
            "",
            "m",
            "1,5 m",
            "1 000 Pa",
            "1 1 Pa",
            "1.2.3 m",
            "1e999 m",
            "nan m",
            "3 furlong",
            "1 kg/",
            "1 m99",
        ];
        let two_meanings = [
            "1 MPA",
            "1 mS/cm",
            "1 MS/CM",
            "1 S/m",
            "1 ML",
            "1 MIN",
            "1 M",
            "1 min 2 h",
            "1 h 90 min",
        ];
        for text in slips.into_iter().chain(two_meanings) {
            assert!(text.parse::<Quantity>().is_err(), "{text}");
        }
    }

    #[test]
    fn shows_a_value_in_the_users_unit() {
        assert_eq!("degC".parse::<Unit>().unwrap().show(306.15), "33 degC");
        assert_eq!("%".parse::<Unit>().unwrap().show(0.1 + 0.2), "30 %");
    }
}
