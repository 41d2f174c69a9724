//! A column's name and unit, as one heading gives them.

use physics::Unit;

use super::unguarded;

/// `Err` holds a unit that is not known.
pub(crate) type Heading = (String, Option<Result<Unit, String>>);

/// The unit in `kPa`, `[kPa]` or `(kPa)`, for the channel of this name.
pub(crate) fn unit_of(name: &str, text: &str) -> Option<Result<Unit, String>> {
    let inside = |open: char, close: char| text.trim().strip_prefix(open)?.strip_suffix(close);
    let text = inside('[', ']')
        .or_else(|| inside('(', ')'))
        .unwrap_or(text)
        .trim();
    // These are stored in their proper case and with no spaces, however the heading writes them.
    const USUAL: [&str; 21] = [
        "kPa", "hPa", "bar", "barg", "mbar", "psi", "psig", "psia", "L/s", "L/min", "L/h", "m3/s",
        "m3/h", "kg/s", "kg/min", "kg/h", "kg/m3", "°C", "degC", "cP", "Hz",
    ];
    let close = text.replace(' ', "");
    let name = name.to_lowercase();
    let text = match USUAL
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(&close))
    {
        Some(known) => known,
        None if text == "F" && is_temperature(&name) => "°F",
        None => text,
    };
    // An accelerometer's g is no gram.
    let is_gravity = text == "g" && ["acc", "vib"].iter().any(|word| name.contains(word));
    (!text.is_empty()).then(|| {
        text.parse()
            .ok()
            .filter(|_| !is_gravity)
            .ok_or_else(|| text.to_owned())
    })
}

/// `name` is in lower case.
fn is_temperature(name: &str) -> bool {
    let letters = name
        .split(|c: char| !c.is_alphabetic())
        .next()
        .unwrap_or_default();
    name.contains("temp")
        || name.contains("therm")
        || (letters.starts_with('t') && letters.len() <= 4)
        || letters == "rtd"
}

/// Reads a unit in an instrument's own format, where a bare `g` is gravity whatever the channel is called.
pub(crate) fn logged_unit(text: &str) -> Option<Result<Unit, String>> {
    unit_of("acceleration", text.trim_matches('"'))
}

/// The name and unit in `P1 [kPa]`, `P1 (kPa)` or `P1, kPa`.
pub(crate) fn heading(cell: &str) -> Heading {
    let cell = unguarded(cell.trim().trim_start_matches(['#', ' ']));
    // A HOBO logger adds its serial numbers.
    let (cell, is_hobo) = cell
        .split_once(" (LGR S/N")
        .map_or((cell, false), |(before, _)| (before, true));
    let split = |open: char, close: char| {
        cell.strip_suffix(close)?
            .rsplit_once(open)
            .map(|(name, text)| (name, unit_of(name, text)))
    };
    let round = || match split('(', ')')? {
        known @ (_, Some(Ok(_))) => Some(known),
        // It may be a part of the name, so the name keeps it.
        (_, Some(Err(text))) if could_be_unit(&text) => Some((cell, Some(Err(text)))),
        _ => None,
    };
    let after_comma = || {
        let (name, text) = cell.rsplit_once(", ")?;
        // "Sensor, A" and "Pressure, in" name a place.
        let is_clear = |unit: &Result<Unit, String>| {
            unit.is_ok() && !["A", "C", "N", "W", "in", "min", "1"].contains(&text)
        };
        Some((
            name,
            Some(unit_of(name, text).filter(|unit| is_hobo || is_clear(unit))?),
        ))
    };
    let (name, unit) = split('[', ']')
        .or_else(round)
        .or_else(after_comma)
        .unwrap_or((cell, None));
    (name.split_whitespace().collect::<Vec<_>>().join(" "), unit)
}

/// Whether a text in round brackets may be a unit, and is not plainly a place, a statistic or a channel's number.
fn could_be_unit(text: &str) -> bool {
    const LABELS: &str = "in out inlet outlet upstream downstream top bottom left right raw avg average mean min max \
        std rms filtered measured set setpoint actual gas liquid water air oil utc gmt local unix epoch relative elapsed";
    let lower = text.to_lowercase();
    let words = || lower.split(|c: char| !c.is_alphabetic());
    let is_label = words()
        .next()
        .is_some_and(|first| LABELS.split(' ').any(|label| label == first));
    let is_numbered = lower.ends_with(|c: char| c.is_ascii_digit()) && !lower.contains(['/', '^']);
    let is_phrase =
        lower.split_whitespace().count() > 2 && !words().any(|word| word == "of" || word == "per");
    lower.contains('/') || !(is_label || is_numbered || is_phrase)
}
