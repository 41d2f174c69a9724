//! Leak location from the two flows alone, by the Liénard-type model (Jiménez-Cabas et al. 2020).
//!
//! Driven by the flows at its ends, the model spreads a leak along the pipe. With both heads held,
//! its flow equals the leak-free flow at one place, as far from the *outlet* as the leak is from the inlet.

use nalgebra::{DMatrix, DVector};

use super::steady::{INFLOW, OUTFLOW, Opening, Stretch};
use super::{Case, Evidence, Leak, Undecided};
use crate::leak::details::Residuals;

/// As in the paper's first test.
const SECTIONS: usize = 22;

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let (levels, balance) = case.balance(evidence)?;
    let prepared = case.prepared()?;
    let ends = levels.line.meters;
    let stretch = Stretch::new(prepared, levels, balance, ends, None);
    // Pressures, where there are any, serve only to check that the heads were held.
    let profile = levels.profile();
    let at = |end: f64| {
        profile
            .iter()
            .find(|(position, _)| (position - end).abs() < 0.02 * (ends[1] - ends[0]))
    };
    // The place depends on the bores and fittings, which a drop so far from theirs shows to be wrong.
    if let Some((first, last)) = at(ends[0]).zip(at(ends[1]))
        && !prepared.described.is_uniform()
    {
        levels.check_drop(first, last)?;
    }
    let witness = at(ends[0])
        .zip(at(ends[1]))
        .filter(|(first, last)| levels.check_drop(first, last).is_ok());
    let witness = witness.map(|(first, last)| {
        Stretch::new(prepared, levels, balance, ends, Some([&first.1, &last.1]))
    });

    let mut profiles = Vec::new();
    let placed = stretch.place_each(|opening| {
        let single = |stretch: &Stretch| {
            stretch.solve(&stretch.state(&opening.sound), &stretch.state(&opening.leaking), &[]).place
        };
        let exact = single(&stretch);
        match &witness {
            Some(witness) if (single(witness) - exact).abs() > 0.01 + 1.5 * witness.reach(opening) => {
                return Err(Undecided::HeadsNotHeld("the pressure drop changed as the leak opened"));
            }
            None if exact > 0.99 - stretch.reach(opening) => {
                return Err(Undecided::HeadsNotHeld(
                    "the inflow did not rise with the leak: the pump holds the flow, or the leak is at the outlet",
                ));
            }
            _ => {}
        }
        let residuals = residuals(&stretch, opening);
        let nearest = (0..=SECTIONS).min_by(|a, b| residuals[*a].abs().total_cmp(&residuals[*b].abs())).unwrap_or(0);
        let node = nearest.min(SECTIONS - 1);
        let zero = (node as f64 + residuals[node] / (residuals[node] - residuals[node + 1])) / SECTIONS as f64;
        let published = ends[1] - (ends[1] - ends[0]) * nearest as f64 / SECTIONS as f64;
        profiles.push(Residuals { m3_per_s: residuals.to_vec(), nearest_section_m: published });
        // The zero is where the leak would be if friction were in proportion to the flow.
        let proportional = residuals[SECTIONS] / (residuals[SECTIONS] - residuals[0]);
        Ok(1.0 - zero + exact - proportional)
    })?;
    evidence.details.residuals = Some(profiles);
    let mut findings = balance.findings(levels)?;
    findings
        .iter_mut()
        .zip(placed)
        .for_each(|(finding, placed)| stretch.fill_in(finding, placed));
    // A pump that gives less head for more flow puts the leak anywhere upstream, and an outlet that resists anywhere downstream.
    for finding in findings
        .iter_mut()
        .filter(|finding| witness.is_none() && finding.position_m.is_some())
    {
        finding.interval_m = Some(ends.into());
        finding.reason = Some("the position holds only if the heads at both ends stayed as they were, and no taps show that".to_owned());
    }
    Ok(findings)
}

/// The leak-free flow less the model's at each node (19), averaged while the leak is steady.
///
/// The model is (15), Q̈ + F'(Q) Q̇ = b² ∂²Q/∂z², stepped implicitly so that a step can be a whole
/// block. F comes from the pipe's friction law, since (14) is misprinted.
fn residuals(stretch: &Stretch, opening: &Opening) -> Vec<f64> {
    let levels = stretch.levels;
    let sound = stretch.state(&opening.sound);
    let dt = levels.block;
    let spacing = (stretch.ends[1] - stretch.ends[0]) / SECTIONS as f64;
    let coupling = (levels.line.speed_of_waves() * dt / spacing).powi(2);
    let friction = |flow: f64| {
        levels.gradient(flow, levels.usual(&levels.temperature)) * levels.line.pipe.area()
            / levels.density()
    };
    let damping =
        dt * (friction(1.001 * sound[INFLOW]) - friction(sound[INFLOW])) / (0.001 * sound[INFLOW]);
    let system = DMatrix::from_fn(SECTIONS + 1, SECTIONS + 1, |row, column| {
        match (row % SECTIONS, row.abs_diff(column)) {
            (0, apart) => f64::from(u8::from(apart == 0)),
            (_, 0) => 1.0 + damping + 2.0 * coupling,
            (_, 1) => -coupling,
            _ => 0.0,
        }
    });
    let system = system.lu();
    let mut flows = DVector::from_element(SECTIONS + 1, sound[INFLOW]);
    let mut before = flows.clone();
    let mut sum = DVector::zeros(SECTIONS + 1);
    for k in opening.sound.end..opening.leaking.end {
        let mut next = &flows * (2.0 + damping) - before;
        next[0] = stretch.rows[INFLOW][k];
        next[SECTIONS] = stretch.rows[OUTFLOW][k] * sound[INFLOW] / sound[OUTFLOW];
        system.solve_mut(&mut next);
        before = std::mem::replace(&mut flows, next);
        if opening.leaking.contains(&k) {
            sum += &flows;
        }
    }
    sum.iter()
        .map(|sum| sound[INFLOW] - sum / opening.leaking.len() as f64)
        .collect()
}
