//! The flow-pattern map, drawn in characters.

use plan::design_result::{PatternMap, Prediction};

const SHADES: [(&str, char); 7] = [
    ("stratified-smooth", '_'),
    ("stratified-wavy", '~'),
    ("intermittent", '.'),
    ("churn", '%'),
    ("annular", '='),
    ("bubble", 'o'),
    ("dispersed-bubble", ':'),
];

/// Each two-phase point shows as its row's number, or as `*` if there is no room for that.
pub(super) fn map(map: Option<&PatternMap>, points: &[Prediction]) -> String {
    let Some(PatternMap {
        liquid_m_per_s: liquid,
        gas_m_per_s: gas,
        patterns,
    }) = map
    else {
        return String::new();
    };
    let shade = |pattern: &&str| {
        SHADES
            .iter()
            .find(|(name, _)| name == pattern)
            .map_or(' ', |(_, shade)| *shade)
    };
    let mut rows: Vec<Vec<char>> = patterns
        .iter()
        .map(|row| row.iter().map(shade).collect())
        .collect();
    for (index, point) in (1..)
        .zip(points)
        .filter(|(_, point)| point.flow_pattern != "single-phase")
    {
        let nearest = |axis: &[f64], speed: f64| {
            let distance = |at: &usize| (axis[*at] / speed).ln().abs();
            (0..axis.len())
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or(0)
        };
        let row = &mut rows[nearest(liquid, point.liquid_m_per_s)];
        let column = nearest(gas, point.gas_m_per_s);
        let label: Vec<char> = format!("{index}").chars().collect();
        let is_free = |cells: &&mut [char]| {
            points.len() > 1
                && cells
                    .iter()
                    .all(|cell| SHADES.iter().any(|(_, shade)| shade == cell))
        };
        match row.get_mut(column..column + label.len()).filter(is_free) {
            Some(cells) => cells.copy_from_slice(&label),
            None => row[column] = '*',
        }
    }
    let decade = |speed: &f64| {
        let power = speed.log10();
        if (power - power.round()).abs() < 1e-6 {
            format!("{}", 10_f64.powi(power.round() as i32))
        } else {
            String::new()
        }
    };
    let mut lines = "liquid, m/s\n".to_owned();
    lines.extend(
        liquid
            .iter()
            .zip(&rows)
            .rev()
            .map(|(speed, row)| format!("{:>7} {}\n", decade(speed), String::from_iter(row))),
    );
    let mut ticks = String::new();
    for (column, label) in gas
        .iter()
        .map(decade)
        .enumerate()
        .filter(|(_, label)| !label.is_empty())
    {
        ticks = format!("{ticks:<column$}{label}");
    }
    let is_shown = |(name, _): &&(&str, char)| patterns.iter().any(|row| row.contains(name));
    let shown = SHADES.iter().filter(is_shown);
    let key = Vec::from_iter(shown.map(|(name, shade)| format!("{shade} {name}"))).join("  ");
    format!("{lines}        {ticks}  gas, m/s\n{key}\n")
}
