//! The gradient leak check, for a line whose pump holds the flow.
//!
//! A leak leaves the gradient upstream alone and lowers it downstream, so it changes the *shape* of
//! the pressure profile. Warming and the pump only *scale* it, and offsets do not change at all.
//! [`blocks`] averages the channels, [`profile`] splits them into scale and shape, [`steps`] finds
//! when these changed, and [`locate`] says what each change was.

mod blocks;
mod locate;
mod profile;
mod regression;
mod steps;

use super::evidence::USELESS;
use super::{Case, Evidence, Leak, Line, Meter, Tap, Undecided, angle, screen};
use blocks::Blocks;
use locate::Cause;
use profile::Profile;
pub use profile::Section;
pub(super) use profile::fit_profile;

/// With too few taps for a profile, flow meters and differential transmitters give the two gradients to intersect.
pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = case.measured()?;
    evidence.details.sections = Some(Vec::new());
    match search(case, evidence) {
        Err(Undecided::TooFewTaps(1..))
            if (line.inflow.is_some() && line.outflow.is_some())
                || !line.differentials.is_empty() =>
        {
            angle::examine(case, evidence)
        }
        outcome => outcome,
    }
}

fn search(case: &Case, check: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let prepared = case.prepared()?;
    let baseline = case.record.baseline.clone();
    let end = case.record.end;
    let line = prepared.calm();
    let taps = screen::usable_taps(line, &baseline, end, &mut check.notes);
    if taps.len() < 3 {
        return Err(Undecided::TooFewTaps(taps.len()));
    }
    let blocks = Blocks::new(line, &taps, &baseline, end)?;
    case.single_phase.clone()?;
    let profile = Profile::new(prepared, &taps, &blocks)?;
    check.details.sections = Some(profile.sections(&taps, &blocks));
    let found = steps::find(&profile.signals(&blocks, prepared.fronts.allowance > 0.0)?)
        .ok_or(Undecided::Restless)?;
    let detectable = locate::detectable(&profile, &found.typical);
    check.detectable_fraction = Some(detectable);
    if blocks.inflow.is_none() {
        check.notes.push(
            "with no inlet flow meter, a leak before the second tap cannot be sized or placed"
                .into(),
        );
    }

    let mut leaks = Vec::<Leak>::new();
    let mut doubt = None;
    for step in &found.steps {
        let time = step.time;
        match locate::cause(&profile, step) {
            Cause::Opened(leak) => {
                // Its share is of the flow at its own time, which the pump may have changed since the baseline.
                let flow = blocks.inflow.as_ref().map(|flows| {
                    flows[blocks
                        .times
                        .partition_point(|t| *t < time)
                        .saturating_sub(2)]
                });
                let flow = flow.zip(profile.mass_flow).map(|(own, usual)| {
                    if (own / usual - 1.0).abs() > 0.01 {
                        own
                    } else {
                        usual
                    }
                });
                let mass_flow_kg_per_s = flow
                    .zip(leak.flow_fraction)
                    .map(|(flow, share)| flow * share);
                leaks.push(Leak {
                    mass_flow_kg_per_s,
                    ..leak
                });
            }
            Cause::Closed(position) => {
                let open = leaks.iter_mut().filter(|leak| leak.end_s.is_none());
                let distance = |leak: &Leak| {
                    leak.position_m
                        .map_or(f64::INFINITY, |at| (at - position).abs())
                };
                match open.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
                    Some(leak) => leak.end_s = Some(time),
                    None => doubt = Some(Undecided::Unexplained(time)),
                }
            }
            Cause::Shifted(tap, by) => {
                let name = &taps[tap].name;
                check.notes.push(format!(
                    "{name} alone shifted by {by:.0} Pa at {time:.0} s: check its zero"
                ));
            }
            Cause::GradientFell(share) => doubt = Some(Undecided::AtInlet(time, 100.0 * share)),
            Cause::Unexplained => doubt = Some(Undecided::Unexplained(time)),
            Cause::Nothing => {}
        }
    }
    if leaks.is_empty()
        && let Cause::Opened(Leak {
            position_m: Some(position),
            flow_fraction: Some(share),
            ..
        }) = locate::cause(&profile, &found.overall)
        && share > detectable
    {
        doubt = doubt.or(Some(Undecided::Creep(position)));
    }
    match doubt {
        Some(doubt) if leaks.is_empty() => return Err(doubt),
        Some(doubt) => check.notes.push(doubt.to_string()),
        None if leaks.is_empty() && detectable > USELESS => {
            return Err(Undecided::Unsteady(100.0 * detectable));
        }
        None => {}
    }
    Ok(leaks)
}
