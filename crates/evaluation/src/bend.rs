//! A bend's equivalent length, from steady flow with no leak (Noguera Polania 2021, 3.3).

use calibration::Uncertainty;
use plan::Request;
use rig::{Channel, Phase};
use serde::Serialize;

use crate::{AnalyseError, Recording, stats, window};

#[derive(Debug, Clone, Serialize)]
pub struct BendLength {
    pub from_m: f64,
    pub to_m: f64,
    pub equivalent_length_m: f64,
    /// Expanded, 95 %.
    pub uncertainty_m: f64,
    /// What the straight section before it gives, and the one after, where there are such.
    pub by_section_m: Vec<f64>,
    pub window_s: [f64; 2],
    pub mass_flow_kg_per_s: Option<f64>,
}

/// The length of each bend that lies between two taps and has a straight section beside it, over
/// the request's window.
pub fn bend_lengths(
    recording: &Recording,
    request: &Request,
) -> Result<Vec<BendLength>, AnalyseError> {
    let layout = recording.layout.as_ref().ok_or(AnalyseError::NoRig)?;
    let window = window(recording, request)?;
    let unsuitable = |why| AnalyseError::Unsuitable(recording.name.clone(), why);
    let pipe = &recording
        .pipe(&window)?
        .map_err(|_| unsuitable("the pipe's slope is not known"))?;
    let phase = recording.one_liquid(&window)?.map_err(unsuitable)?;
    let mass_flow_kg_per_s = liquid_alone(recording, phase, &window)?;
    let mut taps: Vec<(&Channel, f64)> = recording
        .taps()
        .into_iter()
        .filter_map(|tap| Some((tap, tap.position?)))
        .collect();
    taps.dedup_by_key(|tap| tap.1);
    let means: Vec<stats::Mean> = taps
        .iter()
        .map(|(tap, _)| stats::mean(recording, &tap.name, &window))
        .collect::<Result<_, _>>()?;
    let density = recording
        .fluid(phase, &window)?
        .map_or(0.0, |fluid| fluid.density);
    let weight = |at: f64| pipe.static_drop(density, at, pipe.length);
    let (pressures, places): (Vec<f64>, Vec<f64>) = means
        .iter()
        .zip(&taps)
        .map(|(mean, tap)| (mean.value - weight(tap.1), tap.1))
        .unzip();
    let is_plain = |section: usize| is_plain(pipe, places[section], places[section + 1], density);
    let bends_in = |section: usize| {
        pipe.bends
            .iter()
            .filter(|bend| bend.from < places[section + 1] && bend.to > places[section])
            .count()
    };

    let mut lengths = Vec::new();
    for bend in &pipe.bends {
        let holds = |section: &usize| {
            places[*section] <= bend.from
                && bend.to <= places[section + 1]
                && bends_in(*section) == 1
                && is_plain(*section)
        };
        let Some(own) = (0..taps.len().saturating_sub(1)).find(holds) else {
            continue;
        };
        let beside: Vec<usize> = [own.wrapping_sub(1), own + 1]
            .into_iter()
            .filter(|section| {
                *section < taps.len() - 1 && bends_in(*section) == 0 && is_plain(*section)
            })
            .collect();
        let falls = |section: &usize| {
            pressures[*section] - pressures[section + 1] > means[*section].uncertainty.expanded()
        };
        if beside.is_empty() || !beside.iter().all(falls) {
            continue;
        }
        // (3.3) to (3.6), less any straight pipe between the bend and its taps.
        let by_section = |p: &[f64], x: &[f64]| -> Vec<f64> {
            let straight = places[own + 1] - places[own] - (bend.to - bend.from);
            beside
                .iter()
                .map(|&section| {
                    (p[own] - p[own + 1]) * (x[section + 1] - x[section])
                        / (p[section] - p[section + 1])
                        - straight
                })
                .collect()
        };
        let length =
            |p: &[f64], x: &[f64]| by_section(p, x).iter().sum::<f64>() / beside.len() as f64;
        let found = length(&pressures, &places);
        let uncertainty_m = uncertainty(
            length,
            [&pressures, &places],
            &means,
            layout.position_uncertainty,
        );
        lengths.push(BendLength {
            from_m: bend.from,
            to_m: bend.to,
            equivalent_length_m: found,
            uncertainty_m,
            by_section_m: by_section(&pressures, &places),
            window_s: [window.start, window.end],
            mass_flow_kg_per_s,
        });
    }
    if lengths.is_empty() {
        return Err(AnalyseError::Unsuitable(
            recording.name.clone(),
            "no bend lies between two taps next to a straight section in which the pressure falls",
        ));
    }
    Ok(lengths)
}

/// The liquid's mass flow, if no gas flows with it.
fn liquid_alone(
    recording: &Recording,
    phase: Phase,
    window: &std::ops::Range<f64>,
) -> Result<Option<f64>, AnalyseError> {
    let conditions = recording.conditions(window)?;
    let mass_flow_kg_per_s = conditions.mass_flow_of(phase == Phase::Oil);
    if conditions
        .gas_mass_flow_kg_per_s
        .is_some_and(|gas| gas > 1e-4 * mass_flow_kg_per_s.unwrap_or(0.0))
    {
        return Err(AnalyseError::Unsuitable(
            recording.name.clone(),
            "gas is flowing, and a bend is measured with liquid alone",
        ));
    }
    Ok(mass_flow_kg_per_s)
}

fn is_plain(pipe: &physics::Pipe, from: f64, to: f64, density: f64) -> bool {
    // A fitting or another bore would be taken for a part of the bend.

    let reaches = pipe.reaches(from, to);
    reaches.iter().all(|reach| {
        reach.k == 0.0 && reach.diameter == pipe.diameter && (reach.rise == 0.0 || density > 0.0)
    })
}

fn uncertainty(
    length: impl Fn(&[f64], &[f64]) -> f64,
    [pressures, places]: [&[f64]; 2],
    means: &[stats::Mean],
    of_position: f64,
) -> f64 {
    // The sections share their taps, so each tap is moved on its own (GUM 5.1.4).
    let nudged = |values: &[f64], tap: usize, by: f64| {
        values
            .iter()
            .enumerate()
            .map(|(i, v)| v + if i == tap { by } else { 0.0 })
            .collect::<Vec<_>>()
    };
    let found = length(pressures, places);
    let of_tap = |tap: usize| {
        let per_pascal = (length(&nudged(pressures, tap, 1e-3), places) - found) / 1e-3;
        let moved = length(pressures, &nudged(places, tap, of_position / 2.0)) - found;
        [
            means[tap].uncertainty.times(per_pascal),
            Uncertainty::known(moved.abs()),
        ]
    };
    Uncertainty::combined((0..means.len()).flat_map(of_tap)).expanded()
}
