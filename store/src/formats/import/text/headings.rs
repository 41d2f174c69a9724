//! A column's name and unit, as headings give them.

use csv::StringRecord;
use physics::Unit;

use super::unguarded;

/// `Err` holds a unit that is not known.
pub(in crate::formats::import) type Heading = (String, Option<Result<Unit, String>>);

/// The unit in `kPa`, `[kPa]` or `(kPa)`, for the channel of this name.
pub(in crate::formats::import) fn unit_of(name: &str, text: &str) -> Option<Result<Unit, String>> {
    let inside = |open: char, close: char| text.trim().strip_prefix(open)?.strip_suffix(close);
    let text = inside('[', ']').or_else(|| inside('(', ')')).unwrap_or(text).trim();
    // Headings are often in capitals. These mean nothing else in any case, as mPa and MPa would.
    const ANY_CASE: [&str; 21] = [
        "kPa", "hPa", "bar", "barg", "mbar", "psi", "psig", "psia", "L/s", "L/min", "L/h", "m3/s", "m3/h", "kg/s",
        "kg/min", "kg/h", "kg/m3", "°C", "degC", "cP", "Hz",
    ];
    let close = text.replace(' ', "");
    let text = ANY_CASE.into_iter().find(|known| known.eq_ignore_ascii_case(&close)).unwrap_or(text);
    // An accelerometer's g is no gram.
    let is_gravity = text == "g" && ["acc", "vib"].iter().any(|word| name.to_lowercase().contains(word));
    (!text.is_empty()).then(|| text.parse().ok().filter(|_| !is_gravity).ok_or_else(|| text.to_owned()))
}

/// The same for an instrument's own format, where a bare `g` is gravity whatever the channel is called.
pub(in crate::formats::import) fn logged_unit(text: &str) -> Option<Result<Unit, String>> {
    unit_of("acceleration", text.trim_matches('"'))
}

/// The name and unit in `P1 [kPa]`, or in `P1 (kPa)` if that is a unit.
pub(in crate::formats::import) fn heading(cell: &str) -> Heading {
    let cell = unguarded(cell.trim().trim_start_matches(['#', ' ']));
    let split = |open: char, close: char| {
        cell.strip_suffix(close)?.rsplit_once(open).map(|(name, text)| (name, unit_of(name, text)))
    };
    let round = || split('(', ')').filter(|(_, unit)| matches!(unit, Some(Ok(_))));
    let (name, unit) = split('[', ']').or_else(round).unwrap_or((cell, None));
    (name.split_whitespace().collect::<Vec<_>>().join(" "), unit)
}

/// The headings in the rows above the data: the last row, or the one before if the last holds units.
/// Also gives how many rows they take.
pub(super) fn headings(above: &[StringRecord], width: usize) -> (Vec<Heading>, usize) {
    let filled = |row: &StringRecord| row.iter().filter(|cell| !cell.is_empty()).count();
    let is_unit = |cell: &&str| cell.starts_with(['[', '(']) || matches!(unit_of("", cell), Some(Ok(_)));
    // A clock's unit is its pattern, as in hh:mm:ss.
    let is_pattern = |cell: &&str| ["mm:ss", "hh:mm", "yyyy"].iter().any(|part| cell.to_lowercase().contains(part));
    let of_units = |names: &StringRecord, units: &StringRecord| {
        let known = units.iter().filter(|cell| is_unit(cell) || is_pattern(cell)).count();
        // Under a row that names the time, a second row of words can only be units, known or not.
        let names_time = |row: &StringRecord| {
            row.iter().map(heading).any(|(name, _)| name != "t" && crate::formats::import::time::is_time(&name, None))
        };
        filled(names) >= filled(units)
            && (2 * known > filled(units) || (known > 0 && names_time(names) && !names_time(units)))
    };
    let (mut headings, rows): (Vec<Heading>, usize) = match above {
        [.., names, units] if of_units(names, units) => {
            let with_unit = |(index, (name, own)): (usize, Heading)| {
                let unit = own.or_else(|| unit_of(&name, units.get(index)?));
                (name, unit)
            };
            (names.iter().map(heading).enumerate().map(with_unit).collect(), 2)
        }
        [.., names] => (names.iter().map(heading).collect(), 1),
        [] => (vec![(String::new(), None); width], 0),
    };
    for (index, (name, _)) in headings.iter_mut().enumerate().filter(|(_, (name, _))| name.is_empty()) {
        *name = format!("ch{}", index + 1);
    }
    (headings, rows)
}
