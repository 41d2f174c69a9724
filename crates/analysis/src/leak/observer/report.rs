//! Whether a leak's estimate has converged, and what to say of it.

use super::alarm::Alarm;
use super::baseline::Observer;
use super::guess::{ALL_METERS, GAS, Guess, OUTLET_METERS, PLACE, SIZE};
use super::locate::Located;
use super::readings::Pair;
use super::replay::Block;
use crate::leak::Leak;
use crate::leak::details::{Estimate, Estimates, ObserverFit};
use crate::numeric::mean;

/// The thesis takes a position to have converged within 300 m of 5 km (3.12).
const NEAR: f64 = 0.06;
/// One standard deviation of what the grid and the closures add: to a position as a share of the length, and to a size.
const MODEL_ERROR: [f64; 2] = [0.01, 0.015];
/// The model's error in the gas's share of a leak, before and after its fraction wave has passed the outlet.
const GAS_ERROR: [f64; 2] = [0.08, 0.01];
/// A model that leaves more than this share of a leak's waves unexplained is not of that leak.
const UNEXPLAINED: f64 = 0.15;

/// A leak that the balance shows and the model cannot follow.
pub(super) fn unplaced(observer: &Observer, alarm: &Alarm) -> Leak {
    let mut finding = Leak {
        start_s: observer.readings.time(alarm.onset),
        detected_s: Some(observer.readings.time(alarm.block as f64)),
        reason: Some(
            "the observer did not converge, so the size is the balance's; check the meters"
                .to_owned(),
        ),
        ..Leak::default()
    };
    finding.size(
        alarm.loss,
        0.5 * alarm.loss.abs(),
        Some(observer.flows.iter().sum()),
    );
    finding
}

/// What enters less what leaves, by the flow meters alone, as a share of the flow by volume soon after an alarm.
pub(super) fn metered_loss(observer: &Observer, guess: &Guess, alarm: &Alarm) -> f64 {
    let readings = &observer.readings;
    let loss = |[inlet, outlet]: &Pair| {
        let lost =
            [0, 1].map(|k| inlet.flows[k] - outlet.flows[k] * (1.0 + guess[OUTLET_METERS + k]));
        readings
            .volumes(lost, observer.middle.pressure)
            .iter()
            .sum::<f64>()
            / observer.volume
    };
    mean(
        &readings.raw[alarm.block - 1..]
            .iter()
            .take(observer.transits(8.0))
            .map(loss)
            .collect::<Vec<_>>(),
    )
}

/// The finding, and the observer's own figures for it.
pub(super) fn finding(observer: &Observer, alarm: &Alarm, located: &Located) -> (Leak, Estimates) {
    let Located { placed, track, .. } = located;
    let length = observer.readings.pipe.length;
    let fit = located.sized.as_ref().unwrap_or(placed);
    let guess = &fit.guess;
    let last = track[track.len() - 1];
    let [size, place, gas] = [SIZE, PLACE, GAS].map(|part| guess.newest(part));
    let start = guess.start(guess.closings.len() - 1);
    let unexplained = unexplained(observer, &placed.blocks, start) / (0.5 * guess[size]);
    let converged = placed.settled && unexplained < UNEXPLAINED;

    let mut finding = unplaced(observer, alarm);
    if converged {
        finding.start_s = observer.readings.time(start);
        finding.reason = None;
        let reach = 1.96 * length * placed.deviation(place).hypot(MODEL_ERROR[0]);
        finding.place(
            last.position_m,
            reach,
            [0.0, 1.0].map(|place| observer.position(place)),
        );
        // The mass is the volume times a density that falls with the share of gas.
        let [light, heavy] = observer.readings.phases.densities(observer.middle.pressure);
        let slopes = [
            (size, 1.0 / guess[size]),
            (
                gas,
                (light - heavy) / (heavy + guess[gas] * (light - heavy)),
            ),
        ];
        let variance: f64 = slopes
            .iter()
            .flat_map(|(i, a)| slopes.map(|(j, b)| a * b * fit.covariance[(*i, j)]))
            .sum();
        let of_gas = slopes[1].1 * GAS_ERROR[usize::from(located.fraction_seen)];
        let flow: f64 = (0..2)
            .map(|k| observer.flows[k] * (1.0 + guess[ALL_METERS + k]))
            .sum();
        let fraction = (last.gas_kg_per_s + last.liquid_kg_per_s) / flow;
        finding.size(
            fraction,
            1.96 * fraction * variance.sqrt().hypot(MODEL_ERROR[1]).hypot(of_gas),
            Some(observer.flows.iter().sum()),
        );
    }
    let is_near =
        |estimate: &&Estimate| (estimate.position_m - last.position_m).abs() < NEAR * length;
    let figures = Estimates::Observer(ObserverFit {
        converged,
        convergence_time_s: track
            .iter()
            .rev()
            .take_while(is_near)
            .last()
            .filter(|_| converged)
            .map(|first| first.time_s - finding.start_s),
        unexplained,
        restarts: located.restarts,
        sized_s: observer
            .readings
            .time(fit.blocks.len() as f64 - 0.5 * observer.transits(1.0) as f64),
        gas_mass_fraction: last.gas_kg_per_s / (last.gas_kg_per_s + last.liquid_kg_per_s),
        fraction_wave_seen: located.fraction_seen,
        position_by_waves_m: located.by_waves,
        position_by_adaption_m: located.by_adaption,
        track: track.clone(),
    });
    (finding, figures)
}

/// The RMS of the waves that are left after a leak, over and above the baseline's. Each is a mean over a transit.
fn unexplained(observer: &Observer, blocks: &[Block], start: f64) -> f64 {
    let power = |blocks: &[Block]| {
        let square = |span: &[Block], end: usize| {
            (span.iter().map(|block| block.errors[end]).sum::<f64>() / span.len() as f64).powi(2)
        };
        let spans = blocks.windows(observer.transits(1.0).min(blocks.len()).max(1));
        mean(
            &spans
                .map(|span| 0.5 * (square(span, 0) + square(span, 1)))
                .collect::<Vec<_>>(),
        )
    };
    let after = power(&blocks[(start as usize).min(blocks.len() - 1)..]);
    (after - 3.0 * power(&blocks[..observer.readings.baseline]))
        .max(0.0)
        .sqrt()
}
