//! The slug frequency and Euler correlations, against a campaign's points and fitted to them.

use analysis::{PowerLaw, SlugLawFit, SlugPoint};
use physics::{SlugLaw, gregory_scott};
use serde_json::{Map, Value, json};

use super::point::{Point, levels, section_names};

pub(super) fn slug_frequency(points: &[Point]) -> Value {
    let counted: Vec<(&Point, SlugPoint)> = points
        .iter()
        .filter_map(|point| {
            let (liquid, gas, diameter) = (point.flows.liquid_m_per_s, point.flows.gas_m_per_s, point.flows.diameter_m);
            Some((
                point,
                SlugPoint { liquid, gas, diameter, frequency: point.slug_frequency_hz.filter(|hz| *hz > 0.0)? },
            ))
        })
        .collect();
    let fit = SlugLawFit::fit(&counted.iter().map(|(_, slugs)| *slugs).collect::<Vec<_>>());
    let refitted = fit.as_ref().map(|fit| SlugLaw { a: fit.a, b: fit.b, c: fit.c });
    let predicted = |at: &SlugPoint| {
        let by = |law: SlugLaw| law.frequency(at.liquid, at.gas, at.diameter);
        [
            ("gregory_scott", Some(gregory_scott(at.liquid, at.gas, at.diameter))),
            ("manolis", Some(by(SlugLaw::MANOLIS))),
            ("recalibrated", Some(by(SlugLaw::RECALIBRATED))),
            ("refitted", refitted.map(by)),
        ]
    };
    let (mut rows, mut errors) = (Vec::new(), Map::new());
    for (point, slugs) in &counted {
        let mut row = json!({
            "source": point.source,
            "liquid_m_per_s": slugs.liquid,
            "gas_m_per_s": slugs.gas,
            "measured_hz": slugs.frequency,
            "uncertainty_hz": point.slug_frequency_uncertainty_hz,
        });
        for (law, hz) in predicted(slugs) {
            row[format!("{law}_hz")] = json!(hz);
            let sum = errors.get(law).and_then(Value::as_f64).unwrap_or(0.0);
            errors.insert(
                law.to_owned(),
                json!(hz.map(|hz| sum + (hz / slugs.frequency - 1.0).abs() / counted.len() as f64)),
            );
        }
        rows.push(row);
    }
    let uncounted =
        points.iter().filter(|point| point.flows.has_gas() && point.slug_frequency_hz.is_none_or(|hz| hz == 0.0));
    json!({
        "rows": rows,
        "mean_relative_error": errors,
        "uncounted": uncounted.map(|point| &point.source).collect::<Vec<_>>(),
        "reason": fit.is_none().then_some("refitting takes five runs with slugs, at three mixture velocities or more"),
        "fit": fit,
    })
}

/// Eu = a (liquid / gas)^b by (3.14), for each section: at each liquid flow, and over them all.
/// The papers do not define the mixture's density, and b hangs on it, so both readings are given.
pub(super) fn euler(points: &[Point]) -> Value {
    let two_phase = || points.iter().filter(|point| point.flows.has_gas() && point.liquid() > 0.0);
    let mut groups: Vec<(Option<f64>, Vec<&Point>)> =
        levels(two_phase(), Point::liquid).into_iter().map(|(flow, group)| (Some(flow), group)).collect();
    if groups.len() > 1 {
        groups.push((None, two_phase().collect()));
    }
    let mut fits = Vec::new();
    for section in section_names(points) {
        for (liquid, group) in &groups {
            let with = |density: fn(&Point) -> f64| {
                let number = |point: &&Point| {
                    let head = density(point) * point.flows.mixture().powi(2) / (2.0 * point.flows.diameter_m);
                    Some((point.liquid() / point.gas(), point.section(section)?.rms_gradient_pa_per_m / head))
                };
                let numbers: Vec<(f64, f64)> = group.iter().filter_map(number).collect();
                json!({ "fit": PowerLaw::fit(&numbers), "points": numbers })
            };
            let no_slip = with(|point| {
                point.flows.liquid_density * point.flows.liquid_m_per_s / point.flows.mixture()
                    * (1.0 + point.gas() / point.liquid())
            });
            fits.push(json!({
                "section": section,
                "liquid_kg_per_s": liquid,
                "reason": no_slip["fit"].is_null().then_some("a fit takes three runs, at two ratios of liquid to gas or more"),
                "no_slip_density": no_slip,
                "liquid_density": with(|point| point.flows.liquid_density),
            }));
        }
    }
    fits.into()
}
