//! The slug frequency and Euler correlations, against a campaign's points and fitted to them.

use analysis::{PowerLaw, SlugLawFit, SlugPoint};
use physics::{SlugLaw, gregory_scott};
use results::campaign::{Euler, EulerFit, LawErrors, Point, SlugFrequency, SlugRow};

use super::point::{levels, section_names};

pub(super) fn slug_frequency(points: &[&Point]) -> SlugFrequency {
    let counted: Vec<(&Point, SlugPoint)> = points
        .iter()
        .copied()
        .filter_map(|point| {
            let liquid = point.flows.liquid_m_per_s;
            let gas = point.flows.gas_m_per_s;
            let diameter = point.flows.diameter_m;
            Some((
                point,
                SlugPoint {
                    liquid,
                    gas,
                    diameter,
                    frequency: point.slug_frequency_hz.filter(|hz| *hz > 0.0)?,
                },
            ))
        })
        .collect();
    let fit = SlugLawFit::fit(&counted.iter().map(|(_, slugs)| *slugs).collect::<Vec<_>>());
    let refitted = fit.as_ref().map(|fit| SlugLaw {
        a: fit.a,
        b: fit.b,
        c: fit.c,
    });
    let row = |(point, at): &(&Point, SlugPoint)| {
        let by = |law: SlugLaw| law.frequency(at.liquid, at.gas, at.diameter);
        SlugRow {
            source: point.source.clone(),
            liquid_m_per_s: at.liquid,
            gas_m_per_s: at.gas,
            measured_hz: at.frequency,
            uncertainty_hz: point.slug_frequency_uncertainty_hz,
            gregory_scott_hz: gregory_scott(at.liquid, at.gas, at.diameter),
            manolis_hz: by(SlugLaw::MANOLIS),
            recalibrated_hz: by(SlugLaw::RECALIBRATED),
            refitted_hz: refitted.map(by),
        }
    };
    let rows: Vec<SlugRow> = counted.iter().map(row).collect();
    let [gregory_scott, manolis, recalibrated, refitted] = std::array::from_fn(|law| {
        let error = |row: &SlugRow| {
            (row.predicted_hz()[law].unwrap_or(f64::NAN) / row.measured_hz - 1.0).abs()
        };
        (!rows.is_empty()).then(|| rows.iter().map(|row| error(row) / rows.len() as f64).sum())
    });
    let uncounted = points.iter().copied().filter(|point| {
        point.flows.has_gas() && point.slug_frequency_hz.is_none_or(|hz| hz == 0.0)
    });
    SlugFrequency {
        rows,
        mean_relative_error: LawErrors {
            gregory_scott,
            manolis,
            recalibrated,
            refitted,
        },
        uncounted: uncounted.map(|point| point.source.clone()).collect(),
        reason: fit.is_none().then(|| {
            "a new fit needs five runs with slugs, at three or more mixture velocities".to_owned()
        }),
        fit,
    }
}

/// Eu = a (liquid / gas)^b by (3.14), for each section: at each liquid flow, and over them all.
/// The papers do not define the mixture's density, and b hangs on it, so both readings are given.
pub(super) fn euler(points: &[&Point]) -> Vec<Euler> {
    let two_phase = || {
        points
            .iter()
            .copied()
            .filter(|point| point.flows.has_gas() && point.liquid() > 0.0)
    };
    let mut groups: Vec<(Option<f64>, Vec<&Point>)> = levels(two_phase(), Point::liquid)
        .into_iter()
        .map(|(flow, group)| (Some(flow), group))
        .collect();
    if groups.len() > 1 {
        groups.push((None, two_phase().collect()));
    }
    let mut fits = Vec::new();
    for section in section_names(points) {
        let is_uniform = points
            .iter()
            .copied()
            .filter_map(|point| point.section(section))
            .all(|section| section.geometry.is_none());
        for (liquid, group) in &groups {
            let with = |density: fn(&Point) -> f64| {
                let number = |point: &&Point| {
                    let head = density(point) * point.flows.mixture().powi(2)
                        / (2.0 * point.flows.diameter_m);
                    Some((
                        point.liquid() / point.gas(),
                        point.section(section)?.rms_gradient_pa_per_m / head,
                    ))
                };
                let numbers: Vec<(f64, f64)> = group
                    .iter()
                    .filter(|_| is_uniform)
                    .filter_map(number)
                    .collect();
                EulerFit {
                    fit: PowerLaw::fit(&numbers),
                    points: numbers,
                }
            };
            let no_slip = with(|point| {
                point.flows.liquid_density * point.flows.liquid_m_per_s / point.flows.mixture()
                    * (1.0 + point.gas() / point.liquid())
            });
            let why = match is_uniform {
                true => "a fit needs three runs, at two or more ratios of liquid to gas",
                false => "the correlation is for a level section of one bore with no fittings",
            };
            fits.push(Euler {
                section: section.to_owned(),
                liquid_kg_per_s: *liquid,
                reason: no_slip.fit.is_none().then(|| why.to_owned()),
                no_slip_density: no_slip,
                liquid_density: with(|point| point.flows.liquid_density),
            });
        }
    }
    fits
}
