//! A design as text for people.

use physics::{Dimension, Unit};
use plan::design_result::{
    PlanDesign, PointDesign, PredictedLeak, PredictedSlugs, Prediction, Transducer,
};
use report::view::{self, Shown, columns, duration, figures};
use rig::Units;

use super::map::map;

/// The rig file's choice for each kind of number in a design.
pub(super) struct DesignUnits {
    flow: Shown,
    pressure: Shown,
    gradient: Shown,
    length: Shown,
}

impl DesignUnits {
    pub(super) fn of(units: &Units) -> Self {
        let pascal = Unit::si(Dimension::PRESSURE);
        let chosen = units.of_channel("", "pressure", pascal.clone(), false);
        // One unit serves gauge pressures, drops and ranges, so it cannot be one such as bara.
        let pressure = if chosen.datum().is_none() {
            chosen
        } else {
            rig::usual_unit("pressure", pascal)
        };
        let [flow, gradient, length] = ["kg/s", "Pa/m", "m"].map(|si| Shown::of(si, units));
        Self {
            flow,
            pressure: Shown::new(pressure),
            gradient,
            length,
        }
    }
}

/// To three figures, in a unit that is so many times the SI one.
fn shown(value: impl Into<Option<f64>>, unit: f64) -> String {
    view::shown(value.into().map(|value| value / unit), 3)
}

fn si(value: f64) -> String {
    figures(value, 3)
}

fn with_unit(value: f64, unit: &Shown) -> String {
    format!("{} {unit}", unit.figures(value, 3))
}

pub(super) fn point(design: &PointDesign, units: &DesignUnits) -> String {
    let point = &design.point;
    let phase = |flow: f64, speed: f64, reynolds: f64| {
        (flow != 0.0).then(|| {
            format!(
                "{}, {} m/s superficial, Re {}",
                with_unit(flow, &units.flow),
                si(speed),
                si(reynolds)
            )
        })
    };
    let has_gas = point.gas_kg_per_s > 0.0;
    let void = if has_gas {
        format!(", void fraction {}", si(point.void_fraction))
    } else {
        String::new()
    };
    let mixture = format!(
        "{} kg/m3, {} mPa s, Re {}{void}",
        si(point.mixture_density_kg_per_m3),
        shown(point.mixture_viscosity_pa_s, 1e-3),
        si(point.reynolds.mixture)
    );
    let weight = match point.static_gradient_pa_per_m {
        0.0 => String::new(),
        weight => format!(
            ", of which the slope gives {}",
            units.gradient.figures(weight, 3)
        ),
    };
    let [drop, inlet] = [point.pressure_drop_pa, point.inlet_pressure_pa]
        .map(|pressure| with_unit(pressure, &units.pressure));
    let entrance = match undeveloped(point) {
        _ if point.places.is_empty() => String::new(),
        names if names.is_empty() => "; the taps and any leak valve lie past it".to_owned(),
        names => format!("; not past it: {names}"),
    };
    let slugs = slugs(point);
    let air = has_gas.then(|| {
        let share = point
            .air
            .share_of_supply
            .map(|share| format!("{:.0} % of the supply", 100.0 * share));
        let share = share.as_deref().or(point.air.reason).unwrap_or_default();
        format!(
            "{} L/min at one atmosphere, against {inlet}; {share}",
            shown(point.air.free_air_m3_per_s, 1.0 / 60e3)
        )
    });
    let lines = [
        (
            "Liquid",
            phase(
                point.liquid_kg_per_s,
                point.liquid_m_per_s,
                point.reynolds.liquid,
            ),
        ),
        (
            "Gas",
            phase(point.gas_kg_per_s, point.gas_m_per_s, point.reynolds.gas),
        ),
        ("Mixture", Some(mixture)),
        ("Flow pattern", Some(point.flow_pattern.to_owned())),
        (
            "Gradient",
            Some(format!(
                "{} at the outlet{weight}",
                with_unit(point.pressure_gradient_pa_per_m, &units.gradient)
            )),
        ),
        (
            "Pressure",
            Some(format!("{inlet} gauge at the inlet, a drop of {drop}")),
        ),
        (
            "Entrance length",
            Some(format!(
                "{}{entrance}",
                with_unit(point.entrance_length_m, &units.length)
            )),
        ),
        ("Slugs", slugs),
        ("Air demand", air),
    ];
    let lines: String = lines
        .into_iter()
        .filter_map(|(name, line)| Some(format!("{name:<17}{}\n", line?)))
        .collect();
    let leaks = leak_table(point, units);
    [
        lines,
        leaks,
        transducers(&point.transducers, &units.pressure),
        map(design.map.as_ref(), std::slice::from_ref(point)),
    ]
    .join("\n")
}

fn slugs(point: &Prediction) -> Option<String> {
    match point.slugs {
        PredictedSlugs::Expected {
            frequency_hz,
            law,
            record_s,
            sample_rate_hz,
        } => {
            let frequency = si(frequency_hz);
            let record = duration(record_s);
            let rate = figures(sample_rate_hz, 2);
            Some(format!(
                "{frequency} Hz by {law}; record {record} for 100 slugs, at {rate} Hz or more"
            ))
        }
        PredictedSlugs::None { .. } => None,
    }
}

fn leak_table(point: &Prediction, units: &DesignUnits) -> String {
    let leak = |leak: &PredictedLeak| {
        vec![
            shown(leak.orifice_m, 1e-3),
            units.length.figures(leak.position_m, 3),
            units.flow.figures(leak.mass_flow_kg_per_s, 3),
            shown(leak.flow_fraction, 0.01),
        ]
    };
    let at = units.length.heading("at");
    let flow = units.flow.heading("leak");
    columns(
        &["orifice, mm", &at, &flow, "% of the liquid"],
        point.leaks.iter().map(leak),
    )
}

pub(super) fn plan(design: &PlanDesign, units: &DesignUnits) -> String {
    let points = &design.points;
    let rows = |cells: &dyn Fn(&Prediction) -> Vec<String>| {
        let row = |(index, point): (usize, &Prediction)| {
            [vec![(index + 1).to_string()], cells(point)].concat()
        };
        points.iter().enumerate().map(row).collect::<Vec<_>>()
    };
    let flows = |point: &Prediction| {
        vec![
            units.flow.figures(point.liquid_kg_per_s, 3),
            units.flow.figures(point.gas_kg_per_s, 3),
            si(point.liquid_m_per_s),
            si(point.gas_m_per_s),
            si(point.reynolds.mixture),
            point.flow_pattern.to_owned(),
            units.gradient.figures(point.pressure_gradient_pa_per_m, 3),
            units.pressure.figures(point.inlet_pressure_pa, 3),
        ]
    };
    let needs = |point: &Prediction| needs(point, units);
    let orifices = points.iter().take(1).flat_map(|point| &point.leaks);
    let orifices: Vec<String> = orifices
        .map(|leak| {
            format!(
                "{} mm leak at {}, %",
                shown(leak.orifice_m, 1e-3),
                with_unit(leak.position_m, &units.length)
            )
        })
        .collect();
    let leaks = |point: &Prediction| {
        point
            .leaks
            .iter()
            .map(|leak| shown(leak.flow_fraction, 0.01))
            .collect()
    };
    let [liquid, gas] = ["liquid", "gas"].map(|phase| units.flow.heading(phase));
    let inlet = units.pressure.heading("inlet");
    let entrance = units.length.heading("entrance");
    [
        columns(
            &[
                "",
                &liquid,
                &gas,
                "liquid, m/s",
                "gas, m/s",
                "Re",
                "pattern",
                &units.gradient.symbol,
                &inlet,
            ],
            rows(&flows),
        ),
        columns(
            &[
                "",
                &entrance,
                "not past it",
                "slugs, Hz",
                "record",
                "sample at, Hz",
                "% of air supply",
            ],
            rows(&needs),
        ),
        columns(
            &[""]
                .into_iter()
                .chain(orifices.iter().map(String::as_str))
                .collect::<Vec<_>>(),
            rows(&leaks),
        ),
        transducers(&design.transducers, &units.pressure),
        map(design.map.as_ref(), points),
    ]
    .join("\n")
}

/// What a point asks of the rig and of the plan, as cells of its row.
fn needs(point: &Prediction, units: &DesignUnits) -> Vec<String> {
    let given = |value: f64, unit: f64| {
        if value > 0.0 {
            shown(value, unit)
        } else {
            String::new()
        }
    };
    let [frequency, record, rate] = match point.slugs {
        PredictedSlugs::Expected {
            frequency_hz,
            record_s,
            sample_rate_hz,
            ..
        } => [
            given(frequency_hz, 1.0),
            duration(record_s),
            figures(sample_rate_hz, 2),
        ],
        PredictedSlugs::None { .. } => Default::default(),
    };
    let air = given(point.air.share_of_supply.unwrap_or(0.0), 0.01);
    vec![
        given(units.length.express(point.entrance_length_m), 1.0),
        undeveloped(point),
        frequency,
        record,
        rate,
        air,
    ]
}

/// Each once, with the numbers of a plan's points that it holds for.
pub(super) fn warnings(points: &[Prediction]) -> Vec<String> {
    let mut all: Vec<(&str, Vec<String>)> = Vec::new();
    let troubles = (1_usize..).zip(points.iter().map(|point| &point.troubles));
    for (index, warnings) in troubles.chain((1..).zip(points.iter().map(|point| &point.warnings))) {
        for warning in warnings {
            match all.iter_mut().find(|(known, _)| known == warning) {
                Some((_, indices)) => indices.push(index.to_string()),
                None => all.push((warning, vec![index.to_string()])),
            }
        }
    }
    let line = |(warning, indices): (&str, Vec<String>)| match indices.len() {
        count if count == points.len() => warning.to_owned(),
        count => format!(
            "row{} {}: {warning}",
            if count == 1 { "" } else { "s" },
            indices.join(", ")
        ),
    };
    all.into_iter().map(line).collect()
}

fn undeveloped(point: &Prediction) -> String {
    let places = point.places.iter().filter(|place| !place.past_entrance);
    places
        .map(|place| place.name.as_str())
        .collect::<Vec<_>>()
        .join(", ")
}

fn transducers(transducers: &[Transducer], unit: &Shown) -> String {
    let row = |transducer: &Transducer| {
        let fitted = transducer
            .fitted_range_pa
            .map_or(String::new(), |range| unit.figures(range.high, 3));
        let range = transducer
            .range_pa
            .map_or("above 70 bar".to_owned(), |range| unit.figures(range, 3));
        vec![
            transducer.channel.clone(),
            unit.figures(transducer.mean_pa, 3),
            unit.figures(transducer.peak_pa, 3),
            range,
            fitted,
        ]
    };
    columns(
        &[
            "transducer",
            &unit.heading("mean"),
            "allow for",
            "range to choose",
            "range fitted",
        ],
        transducers.iter().map(row),
    )
}
