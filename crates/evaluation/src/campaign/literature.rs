//! A campaign's measurements beside the published laws, and its drift-flux fits.

use analysis::{DriftFlux, mean};
use physics::{Law, Pattern, Predicted};
use results::campaign::{DriftFluxFits, PatternScore, Point};
use results::flow::LawScore;

fn measured(point: &Point, what: Predicted) -> Option<f64> {
    match what {
        Predicted::SlugVelocity => point.slug_velocity_m_per_s,
        Predicted::SlugFrequency => point.slug_frequency_hz.filter(|hz| *hz > 0.0),
        other => Some(point.flow.as_ref()?.measured(other)?.value),
    }
}

/// A law is given each point's own slope and fluids, so all the series count.
pub(super) fn scores(points: &[Point]) -> Vec<LawScore> {
    let score = |law: &Law| {
        let error = |point: &Point| {
            let predicted = point.flow.as_ref()?.state_for(law.of).predict(law)?;
            Some(predicted / measured(point, law.of)? - 1.0).filter(|error| error.is_finite())
        };
        let errors: Vec<f64> = points
            .iter()
            .filter(|point| !point.has_leak())
            .filter_map(error)
            .collect();
        let sizes: Vec<f64> = errors.iter().map(|error| error.abs()).collect();
        (!errors.is_empty()).then(|| LawScore {
            of: law.of.term().to_owned(),
            correlation: law.key.to_owned(),
            runs: errors.len(),
            mean_error: mean(&errors),
            mean_absolute_error: mean(&sizes),
            runs_within_30_percent: sizes.iter().filter(|size| **size <= 0.3).count(),
        })
    };
    Law::all().filter_map(score).collect()
}

/// The velocities are those at the probes' own pressure.
pub(super) fn drift_flux(points: &[&Point]) -> DriftFluxFits {
    let fit = |what: Predicted, velocity: fn(f64, f64) -> f64| {
        let place = |point: &&Point| {
            let state = point.flow.as_ref()?.state_for(what);
            let own = velocity(state.gas_m_per_s, measured(point, what)?);
            (state.gas_m_per_s > 0.0 && own.is_finite() && own > 0.0)
                .then_some((state.liquid_m_per_s + state.gas_m_per_s, own))
        };
        DriftFlux::fit(points.iter().filter_map(place).collect())
    };
    let gas = fit(Predicted::Holdup, |gas, holdup| gas / (1.0 - holdup));
    let slugs = fit(Predicted::SlugVelocity, |_, velocity| velocity);
    let needs = "a fit needs three runs with a holdup or a slug velocity, at mixture velocities that differ by 10 %";
    DriftFluxFits {
        reason: (gas.is_none() || slugs.is_none()).then(|| needs.to_owned()),
        gas,
        slugs,
    }
}

pub(super) fn patterns(points: &[Point]) -> Option<PatternScore> {
    let is_right = |point: &Point| {
        let flow = point
            .flow
            .as_ref()
            .filter(|flow| flow.state.gas_m_per_s > 0.0)?;
        let seen = Pattern::of_word(flow.observed_pattern.as_ref()?)?;
        Some(seen.family() == Pattern::of_word(&flow.predicted_pattern)?.family())
    };
    let judged: Vec<bool> = points.iter().filter_map(is_right).collect();
    (!judged.is_empty()).then(|| PatternScore {
        observed: judged.len(),
        predicted_right: judged.iter().filter(|is_right| **is_right).count(),
    })
}
