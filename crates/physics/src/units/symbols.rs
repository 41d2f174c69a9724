//! The unit symbols that are understood. Factors: NIST Special Publication 811, appendix B.

use super::{Datum, Dimension as D, GasBasis};
use crate::ZERO_CELSIUS;

const PSI: f64 = 6_894.757_293_168;
const US_GALLON: f64 = 3.785_411_784e-3;

const SYMBOLS: &[(&[&str], f64, D)] = &[
    (&["1", "-"], 1.0, D::NONE),
    (&["%"], 1e-2, D::NONE),
    (&["ppm"], 1e-6, D::NONE),
    (&["km"], 1e3, D::LENGTH),
    (&["m"], 1.0, D::LENGTH),
    (&["dm"], 0.1, D::LENGTH),
    (&["cm"], 1e-2, D::LENGTH),
    (&["mm"], 1e-3, D::LENGTH),
    (&["um"], 1e-6, D::LENGTH),
    (&["in", "inch", "inches", "\"", "″", "”"], 0.0254, D::LENGTH),
    (&["ft"], 0.3048, D::LENGTH),
    (&["ns"], 1e-9, D::TIME),
    (
        &["us", "usec", "microsecond", "microseconds"],
        1e-6,
        D::TIME,
    ),
    (
        &["ms", "msec", "millisecond", "milliseconds"],
        1e-3,
        D::TIME,
    ),
    (&["s", "sec", "secs", "second", "seconds"], 1.0, D::TIME),
    (&["min", "mins", "minute", "minutes"], 60.0, D::TIME),
    (&["h", "hr", "hrs", "hour", "hours"], 3600.0, D::TIME),
    (&["d", "day", "days"], 86_400.0, D::TIME),
    (&["Hz"], 1.0, D::FREQUENCY),
    (&["kHz"], 1e3, D::FREQUENCY),
    (&["rpm"], 1.0 / 60.0, D::FREQUENCY),
    (&["mg"], 1e-6, D::MASS),
    (&["g"], 1e-3, D::MASS),
    (&["kg"], 1.0, D::MASS),
    (&["t"], 1e3, D::MASS),
    (&["lb"], 0.453_592_37, D::MASS),
    (
        &["L", "l", "liter", "litre", "liters", "litres"],
        1e-3,
        D::VOLUME,
    ),
    (&["mL", "ml"], 1e-6, D::VOLUME),
    (&["gal"], US_GALLON, D::VOLUME),
    (&["lpm", "LPM"], 1e-3 / 60.0, D::VOLUME_FLOW),
    (&["gpm", "GPM"], US_GALLON / 60.0, D::VOLUME_FLOW),
    (&["SLPM"], 1e-3 / 60.0, D::VOLUME_FLOW),
    (&["SCCM"], 1e-6 / 60.0, D::VOLUME_FLOW),
    (&["NLPM"], 1e-3 / 60.0, D::VOLUME_FLOW),
    (&["Nm3", "Nm³"], 1.0, D::VOLUME),
    (
        &["deg", "°", "degree", "degrees"],
        std::f64::consts::PI / 180.0,
        D::ANGLE,
    ),
    (&["rad"], 1.0, D::ANGLE),
    (&["uPa"], 1e-6, D::PRESSURE),
    (&["mPa"], 1e-3, D::PRESSURE),
    (
        &["Pa", "pascal", "pascals", "Pascal", "Pascals"],
        1.0,
        D::PRESSURE,
    ),
    (&["hPa", "mbar"], 1e2, D::PRESSURE),
    (&["kPa", "kPag"], 1e3, D::PRESSURE),
    (&["MPa"], 1e6, D::PRESSURE),
    (&["bar", "barg", "bara"], 1e5, D::PRESSURE),
    (&["atm"], crate::ATMOSPHERE, D::PRESSURE),
    (&["psi", "psig", "psia"], PSI, D::PRESSURE),
    (&["mmHg"], 133.322_387_415, D::PRESSURE),
    (&["mmH2O"], 9.806_65, D::PRESSURE),
    (&["mH2O"], 9806.65, D::PRESSURE),
    (&["inH2O"], 249.088_91, D::PRESSURE),
    (&["cP", "mPas"], 1e-3, D::VISCOSITY),
    (&["N", "newtons", "Newtons"], 1.0, D::FORCE),
    (&["mN"], 1e-3, D::FORCE),
    (&["kN"], 1e3, D::FORCE),
    (&["kgf"], 9.806_65, D::FORCE),
    (&["W"], 1.0, D::POWER),
    (&["kW"], 1e3, D::POWER),
    // Inside a compound unit, such as degC/h, a degree is a difference.
    (
        &["K", "degC", "°C", "ºC", "℃", "kelvin", "Kelvin"],
        1.0,
        D::TEMPERATURE,
    ),
    (&["degF", "°F"], 5.0 / 9.0, D::TEMPERATURE),
    (&["A", "amps", "Amps"], 1.0, D::CURRENT),
    (&["mA"], 1e-3, D::CURRENT),
    (&["uA"], 1e-6, D::CURRENT),
    (&["V", "volt", "volts", "Volt", "Volts"], 1.0, D::VOLTAGE),
    (&["mV"], 1e-3, D::VOLTAGE),
    (&["uV"], 1e-6, D::VOLTAGE),
    (&["ohm", "Ω"], 1.0, D::RESISTANCE),
    (&["kohm", "kΩ"], 1e3, D::RESISTANCE),
];

pub(super) fn all() -> impl Iterator<Item = &'static str> {
    SYMBOLS.iter().flat_map(|row| row.0.iter().copied())
}

pub(super) fn find(symbol: &str) -> Option<(f64, D)> {
    // Keyboards give either the micro sign or the Greek letter.
    let symbol = symbol.replace(['µ', 'μ'], "u");
    SYMBOLS
        .iter()
        .find(|row| row.0.contains(&symbol.as_str()))
        .map(|row| (row.1, row.2))
}

/// The state at which a symbol counts a gas's volume, if it names one.
pub(super) fn gas_basis(symbol: &str) -> Option<GasBasis> {
    match symbol.to_lowercase().as_str() {
        "slpm" | "sccm" => Some(GasBasis::Standard),
        "nlpm" | "nm3" | "nm³" => Some(GasBasis::Normal),
        _ => None,
    }
}

/// Where a symbol stands in a unit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Alone,
    Above,
    Below,
}

/// A symbol whose letters are in another case, if it can have only one meaning there.
pub(super) fn find_in_any_case(symbol: &str, place: Place) -> Option<(f64, D)> {
    const OTHER_UNITS: [&str; 14] = [
        "mS", "uS", "nS", "Mg", "MG", "MN", "Mn", "ML", "Ml", "Mm", "pA", "kn", "Cp", "nm3",
    ];
    let symbol = symbol.replace(['µ', 'μ'], "u");
    let lower = symbol.to_lowercase();
    let is_clear = match (lower.as_str(), place) {
        _ if OTHER_UNITS.contains(&symbol.as_str()) => false,
        // In a heading, these are more often "inlet" and "minimum".
        ("in" | "min", Place::Alone) => false,
        // Siemens per centimetre.
        ("ms" | "us" | "ns", Place::Above) => false,
        ("m" | "g" | "t", Place::Above) | ("m" | "s" | "h" | "d", Place::Below) => true,
        _ => lower.chars().count() > 1,
    };
    let mut rows = SYMBOLS
        .iter()
        .filter(|row| row.0.iter().any(|known| known.to_lowercase() == lower));
    rows.next()
        .filter(|_| is_clear && rows.next().is_none())
        .map(|row| (row.1, row.2))
}

/// Scale and offset of the temperature scales whose zero is not absolute.
pub(super) fn temperature_scale(symbol: &str) -> Option<(f64, f64)> {
    let plain = symbol
        .to_lowercase()
        .replace([' ', '_', '.'], "")
        .replace(['º', '˚'], "°");
    match plain
        .replace("degrees", "°")
        .replace("degree", "°")
        .replace("deg", "°")
        .as_str()
    {
        _ if symbol == "C" => Some((1.0, ZERO_CELSIUS)),
        "°c" | "℃" | "celsius" | "°celsius" => Some((1.0, ZERO_CELSIUS)),
        "°f" | "℉" | "fahrenheit" | "°fahrenheit" => Some((5.0 / 9.0, 459.67 * 5.0 / 9.0)),
        _ => None,
    }
}

/// The scale and the datum of a pressure unit that says what it is counted from: `bara`, `kPa(g)`, `psi abs`.
pub(super) fn marked_pressure(symbol: &str) -> Option<(f64, Datum)> {
    let marks = [
        ("a", Datum::Absolute),
        ("abs", Datum::Absolute),
        ("g", Datum::Gauge),
        ("gauge", Datum::Gauge),
    ];
    let marked = symbol.strip_suffix(')').unwrap_or(symbol);
    marks.into_iter().find_map(|(mark, datum)| {
        let (base, end) = marked.split_at_checked(marked.len().checked_sub(mark.len())?)?;
        let base = end
            .eq_ignore_ascii_case(mark)
            .then(|| base.trim_end_matches([' ', '(']))?;
        let (scale, dimension) = match base {
            "kgf/cm2" | "kgf/cm²" => (98_066.5, D::PRESSURE),
            _ => find(base).or_else(|| find_in_any_case(base, Place::Alone))?,
        };
        (dimension == D::PRESSURE).then_some((scale, datum))
    })
}
