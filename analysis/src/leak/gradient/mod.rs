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

use std::ops::Range;

use serde::Serialize;

use super::evidence::USELESS;
use super::{Case, Evidence, Finding, Line, Meter, Tap, Undecided, angle, screen};
use blocks::Blocks;
use locate::Cause;
use profile::Profile;
pub use profile::Section;
pub(super) use profile::{OFFSET, fit_profile};

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LeakCheck {
    /// `leak`, `no-leak` or `inconclusive`.
    pub verdict: &'static str,
    /// `None` when the check cannot tell, so that it is never taken for "no leak".
    pub leaks: Option<Vec<Leak>>,
    pub reason: Option<String>,
    /// The smallest leak midway between the outer taps that this record would show 19 times in 20.
    pub detectable_fraction: Option<f64>,
    pub sections: Vec<Section>,
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Leak {
    pub start_s: f64,
    /// When it closed again, if it did.
    pub end_s: Option<f64>,
    pub position_m: f64,
    /// 95 %.
    pub interval_m: [f64; 2],
    /// Of the leak-free flow.
    pub flow_fraction: f64,
    pub flow_fraction_interval: [f64; 2],
    pub mass_flow_kg_per_s: Option<f64>,
}

impl From<Leak> for Finding {
    fn from(leak: Leak) -> Self {
        Self {
            start_s: leak.start_s,
            end_s: leak.end_s,
            position_m: Some(leak.position_m),
            interval_m: Some(leak.interval_m),
            flow_fraction: Some(leak.flow_fraction),
            flow_fraction_interval: Some(leak.flow_fraction_interval),
            mass_flow_kg_per_s: leak.mass_flow_kg_per_s,
            ..Self::default()
        }
    }
}

impl LeakCheck {
    fn inconclusive() -> Self {
        Self {
            verdict: "inconclusive",
            leaks: None,
            reason: None,
            detectable_fraction: None,
            sections: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// With too few taps for a profile, a flow meter at each end gives the two gradients to intersect.
pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Finding>, Undecided> {
    let (line, mut check) = (case.line()?, LeakCheck::inconclusive());
    let outcome = search(line, case.record.baseline.clone(), case.record.end, &mut check);
    evidence.details.sections = Some(check.sections);
    (evidence.detectable_fraction, evidence.notes) = (check.detectable_fraction, check.notes);
    match outcome {
        Err(Undecided::TooFewTaps(1..)) if line.inflow.is_some() && line.outflow.is_some() => {
            angle::examine(case, evidence)
        }
        outcome => Ok(outcome?.into_iter().map(Finding::from).collect()),
    }
}

/// Looks for leaks that open after a leak-free `baseline` and before `end`, in seconds.
pub fn check_gradient(line: &Line, baseline: Range<f64>, end: f64) -> LeakCheck {
    let mut check = LeakCheck::inconclusive();
    match search(line, baseline, end, &mut check) {
        Ok(leaks) => {
            check.verdict = if leaks.is_empty() { "no-leak" } else { "leak" };
            check.leaks = Some(leaks);
        }
        Err(reason) => check.reason = Some(reason.to_string()),
    }
    check
}

fn search(line: &Line, baseline: Range<f64>, end: f64, check: &mut LeakCheck) -> Result<Vec<Leak>, Undecided> {
    let taps = screen::usable_taps(line, &baseline, end, &mut check.notes);
    if taps.len() < 3 {
        return Err(Undecided::TooFewTaps(taps.len()));
    }
    let blocks = Blocks::new(line, &taps, &baseline, end)?;
    screen::single_phase(line, &taps, blocks.base_temperature, [baseline.clone(), baseline.end..end])?;
    let profile = Profile::new(line, &taps, &blocks)?;
    check.sections = profile.sections(&taps, &blocks);
    let found = steps::find(&profile.signals(&blocks)?).ok_or(Undecided::Restless)?;
    let detectable = locate::detectable(&profile, &found.typical);
    check.detectable_fraction = Some(detectable);
    if blocks.inflow.is_none() {
        check.notes.push("with no inlet flow meter, a leak before the second tap cannot be sized or placed".into());
    }

    let (mut leaks, mut doubt) = (Vec::<Leak>::new(), None);
    for step in &found.steps {
        let time = step.time;
        match locate::cause(&profile, step) {
            Cause::Opened(leak) => leaks.push(leak),
            Cause::Closed(position) => {
                let open = leaks.iter_mut().filter(|leak| leak.end_s.is_none());
                match open.min_by(|a, b| (a.position_m - position).abs().total_cmp(&(b.position_m - position).abs())) {
                    Some(leak) => leak.end_s = Some(time),
                    None => doubt = Some(Undecided::Unexplained(time)),
                }
            }
            Cause::Shifted(tap, by) => {
                let name = &taps[tap].name;
                check.notes.push(format!("{name} alone shifted by {by:.0} Pa at {time:.0} s: check its zero"));
            }
            Cause::GradientFell(share) => doubt = Some(Undecided::AtInlet(time, 100.0 * share)),
            Cause::Unexplained => doubt = Some(Undecided::Unexplained(time)),
            Cause::Nothing => {}
        }
    }
    if leaks.is_empty()
        && let Cause::Opened(leak) = locate::cause(&profile, &found.overall)
        && leak.flow_fraction > detectable
    {
        doubt = doubt.or(Some(Undecided::Creep(leak.position_m)));
    }
    match doubt {
        Some(doubt) if leaks.is_empty() => return Err(doubt),
        Some(doubt) => check.notes.push(doubt.to_string()),
        None if leaks.is_empty() && detectable > USELESS => return Err(Undecided::Unsteady(100.0 * detectable)),
        None => {}
    }
    Ok(leaks)
}
