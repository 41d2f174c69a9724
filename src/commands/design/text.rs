//! A design as text for people.

use serde_json::Value;

use super::map::map;
use crate::view::{columns, duration, figures, list, number, text};

/// To three figures, in a unit that is so many times the SI one.
fn shown(value: &Value, unit: f64) -> String {
    figures(number(value) / unit, 3)
}

pub(super) fn point(point: &Value) -> String {
    let of = |pointer: &str| shown(point.pointer(pointer).unwrap_or(&Value::Null), 1.0);
    let phase = |name: &str| {
        let [flow, speed] = ["kg_per_s", "m_per_s"].map(|unit| of(&format!("/{name}_{unit}")));
        (flow != "0").then(|| format!("{flow} kg/s, {speed} m/s superficial, Re {}", of(&format!("/reynolds/{name}"))))
    };
    let has_gas = number(&point["gas_kg_per_s"]) > 0.0;
    let void = if has_gas { format!(", void fraction {}", of("/void_fraction")) } else { String::new() };
    let mixture = format!(
        "{} kg/m3, {} mPa s, Re {}{void}",
        of("/mixture_density_kg_per_m3"),
        shown(&point["mixture_viscosity_pa_s"], 1e-3),
        of("/reynolds/mixture"),
    );
    let weight = match of("/static_gradient_pa_per_m") {
        weight if weight == "0" => String::new(),
        weight => format!(", of which the slope gives {weight}"),
    };
    let [drop, inlet] = ["pressure_drop_pa", "inlet_pressure_pa"].map(|key| shown(&point[key], 1e3));
    let entrance = match undeveloped(point) {
        _ if list(&point["places"]).is_empty() => String::new(),
        names if names.is_empty() => "; the taps and any leak valve lie past it".to_owned(),
        names => format!("; not past it: {names}"),
    };
    let slugs = point["slugs"]["record_s"].as_f64().map(|record| {
        let (frequency, rate) = (of("/slugs/frequency_hz"), figures(number(&point["slugs"]["sample_rate_hz"]), 2));
        let law = text(&point["slugs"]["law"]);
        format!("{frequency} Hz by {law}; record {} for 100 slugs, at {rate} Hz or more", duration(record))
    });
    let air = has_gas.then(|| {
        let share =
            point["air"]["share_of_supply"].as_f64().map(|share| format!("{:.0} % of the supply", 100.0 * share));
        let share = share.unwrap_or(text(&point["air"]["reason"]).to_owned());
        format!(
            "{} L/min at one atmosphere, against {inlet} kPa; {share}",
            shown(&point["air"]["free_air_m3_per_s"], 1.0 / 60e3)
        )
    });
    let lines = [
        ("Liquid", phase("liquid")),
        ("Gas", phase("gas")),
        ("Mixture", Some(mixture)),
        ("Flow pattern", Some(text(&point["flow_pattern"]).to_owned())),
        ("Gradient", Some(format!("{} Pa/m at the outlet{weight}", of("/pressure_gradient_pa_per_m")))),
        ("Pressure", Some(format!("{inlet} kPa gauge at the inlet, a drop of {drop} kPa"))),
        ("Entrance length", Some(format!("{} m{entrance}", of("/entrance_length_m")))),
        ("Slugs", slugs),
        ("Air demand", air),
    ];
    let lines: String = lines.into_iter().filter_map(|(name, line)| Some(format!("{name:<17}{}\n", line?))).collect();
    let leak = |leak: &Value| {
        let cells = [("orifice_m", 1e-3), ("position_m", 1.0), ("mass_flow_kg_per_s", 1.0), ("flow_fraction", 0.01)];
        cells.map(|(key, unit)| shown(&leak[key], unit)).to_vec()
    };
    let leaks =
        columns(&["orifice, mm", "at, m", "leak, kg/s", "% of the liquid"], list(&point["leaks"]).iter().map(leak));
    [lines, leaks, transducers(point), map(&point["map"], std::slice::from_ref(point))].join("\n")
}

pub(super) fn plan(result: &Value) -> String {
    let points = list(&result["points"]);
    let rows = |cells: &dyn Fn(&Value) -> Vec<String>| {
        let row = |(index, point): (usize, &Value)| [vec![(index + 1).to_string()], cells(point)].concat();
        points.iter().enumerate().map(row).collect::<Vec<_>>()
    };
    let flows = |point: &Value| {
        let flows =
            ["liquid_kg_per_s", "gas_kg_per_s", "liquid_m_per_s", "gas_m_per_s"].map(|key| shown(&point[key], 1.0));
        let rest = [
            shown(&point["reynolds"]["mixture"], 1.0),
            text(&point["flow_pattern"]).to_owned(),
            shown(&point["pressure_gradient_pa_per_m"], 1.0),
            shown(&point["inlet_pressure_pa"], 1e3),
        ];
        [flows, rest].concat()
    };
    let needs = |point: &Value| {
        let slugs = &point["slugs"];
        let given = |value: &Value, unit: f64| value.as_f64().filter(|value| *value > 0.0).map(|_| shown(value, unit));
        let cells = [
            given(&point["entrance_length_m"], 1.0),
            Some(undeveloped(point)),
            given(&slugs["frequency_hz"], 1.0),
            slugs["record_s"].as_f64().map(duration),
            slugs["sample_rate_hz"].as_f64().map(|rate| figures(rate, 2)),
            given(&point["air"]["share_of_supply"], 0.01),
        ];
        cells.map(Option::unwrap_or_default).to_vec()
    };
    let orifices = points.first().map_or(&[][..], |point| list(&point["leaks"]));
    let orifices: Vec<String> =
        orifices.iter().map(|leak| format!("{} mm leak, %", shown(&leak["orifice_m"], 1e-3))).collect();
    let leaks = |point: &Value| list(&point["leaks"]).iter().map(|leak| shown(&leak["flow_fraction"], 0.01)).collect();
    [
        columns(
            &["", "liquid, kg/s", "gas, kg/s", "liquid, m/s", "gas, m/s", "Re", "pattern", "Pa/m", "inlet, kPa"],
            rows(&flows),
        ),
        columns(
            &["", "entrance, m", "not past it", "slugs, Hz", "record", "sample at, Hz", "% of air supply"],
            rows(&needs),
        ),
        columns(&[""].into_iter().chain(orifices.iter().map(String::as_str)).collect::<Vec<_>>(), rows(&leaks)),
        transducers(result),
        map(&result["map"], points),
    ]
    .join("\n")
}

/// Each once, with the numbers of a plan's points that it holds for.
pub(super) fn warnings(result: &Value) -> Vec<String> {
    let points = result.get("points").map_or(std::slice::from_ref(result), list);
    let mut all: Vec<(&str, Vec<String>)> = Vec::new();
    for key in ["troubles", "warnings"] {
        for (index, point) in (1_usize..).zip(points) {
            for warning in list(&point[key]).iter().map(text) {
                match all.iter_mut().find(|(known, _)| *known == warning) {
                    Some((_, indices)) => indices.push(index.to_string()),
                    None => all.push((warning, vec![index.to_string()])),
                }
            }
        }
    }
    let line = |(warning, indices): (&str, Vec<String>)| match indices.len() {
        count if count == points.len() => warning.to_owned(),
        count => format!("row{} {}: {warning}", if count == 1 { "" } else { "s" }, indices.join(", ")),
    };
    all.into_iter().map(line).collect()
}

fn undeveloped(point: &Value) -> String {
    let places = list(&point["places"]).iter().filter(|place| place["past_entrance"] == false);
    places.map(|place| text(&place["name"])).collect::<Vec<_>>().join(", ")
}

fn transducers(result: &Value) -> String {
    let row = |own: &Value| {
        let fitted = own["fitted_range_pa"][1].as_f64().map(|top| figures(top / 1e3, 3));
        let [mean, peak, range] = ["mean_pa", "peak_pa", "range_pa"].map(|key| shown(&own[key], 1e3));
        let range = if own["range_pa"].is_null() { "above 7000".to_owned() } else { range };
        vec![text(&own["channel"]).to_owned(), mean, peak, range, fitted.unwrap_or_default()]
    };
    columns(
        &["transducer", "mean, kPa", "allow for", "range to choose", "range fitted"],
        list(&result["transducers"]).iter().map(row),
    )
}
