//! The extended Kalman filter on the rigid water column (Noguera Polania 2021, 5.4).
//!
//! The thesis's states are the imbalance and 1/z, with the measured flows inside the model. Their
//! noise then biases z, so here the inflow is a state too: x = (inflow, leak, z), with flows over
//! the leak-free flow and z over the length. Adding (5.31) and (5.32) removes the head at the leak.

use std::convert::Infallible;

use nalgebra::{Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};

use super::steady::{DROP, INFLOW, OUTFLOW, Opening, Stretch, TEMPERATURE};
use super::{Case, Evidence, Leak, Undecided};
use crate::leak::details::{Estimates, FilterTrack};
use crate::noise::white_noise;
use crate::numeric::mean;

/// The continuous filter's degree of stability unless one is given, in 1/s.
const STABILITY: f64 = 0.1;
/// The continuous filter's steps in a block.
const STEPS: usize = 20;

pub(super) fn discrete(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    examine(case, evidence, None)
}

pub(super) fn continuous(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let stability = case.record.stability.unwrap_or(STABILITY);
    evidence.details.stability_per_s = Some(stability);
    examine(case, evidence, Some(stability))
}

fn examine(
    case: &Case,
    evidence: &mut Evidence,
    stability: Option<f64>,
) -> Result<Vec<Leak>, Undecided> {
    let (levels, balance) = case.balance(evidence)?;
    let prepared = case.prepared()?;
    let mut profile = levels.profile();
    profile
        .retain(|(position, _)| (levels.line.meters[0]..=levels.line.meters[1]).contains(position));
    let [first, .., last] = &profile[..] else {
        return Err(Undecided::Lacks(
            "the pressure at two places between the flow meters",
        ));
    };
    levels.check_drop(first, last)?;
    let stretch = Stretch::new(
        prepared,
        levels,
        balance,
        [first.0, last.0],
        Some([&first.1, &last.1]),
    );
    let mut tracks = Vec::new();
    let Ok(placed) = stretch.place_each(|opening| {
        let track = filter(&stretch, opening, stability);
        let every = track.len().div_ceil(50);
        let times = levels.times[opening.leaking.clone()].iter().step_by(every);
        let positions = track
            .iter()
            .step_by(every)
            .map(|place| first.0 + place * (last.0 - first.0));
        tracks.push(Estimates::Filter(FilterTrack {
            time_s: times.copied().collect(),
            position_m: positions.collect(),
        }));
        // A filter that forgets follows the noise, so its estimates are averaged.
        Ok::<_, Infallible>(if stability.is_some() {
            mean(&track)
        } else {
            track[track.len() - 1]
        })
    });
    evidence.details.estimates = Some(tracks);
    let mut findings = balance.findings(levels)?;
    findings
        .iter_mut()
        .zip(placed)
        .for_each(|(finding, placed)| stretch.fill_in(finding, placed));
    Ok(findings)
}

/// The estimate of the leak's place after each block.
fn filter(stretch: &Stretch, opening: &Opening, stability: Option<f64>) -> Vec<f64> {
    let levels = stretch.levels;
    let sound = stretch.state(&opening.sound);
    let relative = |part: usize, k: usize| stretch.rows[part][k] / sound[part];
    // The floor stands for rounding, so that a noiseless record does not divide by zero.
    let noise = |part: usize| {
        (white_noise(&stretch.rows[part][..levels.baseline]) / sound[part].powi(2)).max(1e-12)
    };
    let inertia = levels.density() * (stretch.ends[1] - stretch.ends[0]) * sound[INFLOW]
        / levels.line.pipe.area()
        / sound[DROP];
    let usual = levels.gradient(sound[INFLOW], sound[TEMPERATURE]);
    let steps = if stability.is_some() { STEPS } else { 1 };
    let dt = levels.block / steps as f64;
    // The Riccati equation's A + αI (5.28). Forgetting within a block would leave nothing known.
    let growth = (2.0 * dt * stability.unwrap_or(0.0).min(2.0 / levels.block)).exp();
    // (5.15) and (5.22) print Q where the measurement's covariance belongs.
    let measurement = Matrix2::new(noise(INFLOW), 0.0, 0.0, noise(OUTFLOW)) * steps as f64;
    let output = Matrix2x3::new(1.0, 0.0, 0.0, 1.0, -1.0, 0.0);
    let of_drop = noise(DROP) * steps as f64;

    let start = opening.leaking.start;
    let leaking = stretch.state(&opening.leaking);
    let lost = leaking[INFLOW] / sound[INFLOW] - leaking[OUTFLOW] / sound[OUTFLOW];
    let mut x = Vector3::new(relative(INFLOW, start), lost, 0.5);
    let mut covariance = Matrix3::from_diagonal(&Vector3::new(
        noise(INFLOW),
        noise(INFLOW) + noise(OUTFLOW),
        1.0,
    ));
    let block = |k: usize| {
        let friction =
            |flow: f64| levels.gradient(flow * sound[INFLOW], stretch.rows[TEMPERATURE][k]) / usual;
        let slope = |flow: f64| (friction(flow + 1e-6) - friction(flow - 1e-6)) / 2e-6;
        for _ in 0..steps {
            let inflow = x[0];
            let outflow = x[0] - x[1];
            let place = x[2];
            let damping = (place * slope(inflow) + (1.0 - place) * slope(outflow)).max(1e-9);
            // The exact step of the linearised model, which is stable however viscous the liquid.
            let gain = -(-damping * dt / inertia).exp_m1() / damping;
            x[0] += gain
                * (relative(DROP, k)
                    - place * friction(inflow)
                    - (1.0 - place) * friction(outflow));
            let mut model = Matrix3::identity();
            model[(0, 0)] -= gain * damping;
            model[(0, 1)] = gain * (1.0 - place) * slope(outflow);
            model[(0, 2)] = gain * (friction(outflow) - friction(inflow));
            covariance = model * covariance * model.transpose() * growth;
            covariance[(0, 0)] += gain * gain * of_drop;

            let Some(weight) =
                (output * covariance * output.transpose() + measurement).try_inverse()
            else {
                continue;
            };
            let correction = covariance * output.transpose() * weight;
            x +=
                correction * (Vector2::new(relative(INFLOW, k), relative(OUTFLOW, k)) - output * x);
            // Joseph's form, which rounding cannot make indefinite.
            let kept = Matrix3::identity() - correction * output;
            covariance = kept * covariance * kept.transpose()
                + correction * measurement * correction.transpose();
        }
        x[2]
    };
    opening.leaking.clone().map(block).collect()
}
