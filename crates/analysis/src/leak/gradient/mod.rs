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
use super::{Case, Evidence, Finding, Line, Meter, Method, Record, Tap, Undecided, angle, screen};
use blocks::Blocks;
use locate::Cause;
use profile::Profile;
pub use profile::Section;
pub(super) use profile::{OFFSET, fit_profile};

#[derive(Debug, Clone, Serialize)]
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

impl Leak {
    fn of(finding: Finding) -> Option<Self> {
        Some(Self {
            start_s: finding.start_s,
            end_s: finding.end_s,
            position_m: finding.position_m?,
            interval_m: finding.interval_m?,
            flow_fraction: finding.flow_fraction?,
            flow_fraction_interval: finding.flow_fraction_interval?,
            mass_flow_kg_per_s: finding.mass_flow_kg_per_s,
        })
    }
}

/// With too few taps for a profile, flow meters and differential transmitters give the two gradients to intersect.
pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Finding>, Undecided> {
    let line = case.measured()?;
    evidence.details.sections = Some(Vec::new());
    match search(case, evidence) {
        Err(Undecided::TooFewTaps(1..))
            if (line.inflow.is_some() && line.outflow.is_some()) || !line.differentials.is_empty() =>
        {
            angle::examine(case, evidence)
        }
        outcome => outcome,
    }
}

/// Looks for leaks that open after a leak-free `baseline` and before `end`, in seconds.
pub fn check_gradient(line: &Line, baseline: Range<f64>, end: f64) -> LeakCheck {
    let record = Record { line: Some(line.clone()), ..Record::new(baseline, end) };
    let Evidence { verdict, leaks, reason, detectable_fraction, notes, details, .. } =
        record.diagnose(Some(Method::Gradient));
    let leaks = leaks.map(|leaks| leaks.into_iter().filter_map(Leak::of).collect());
    LeakCheck { verdict, leaks, reason, detectable_fraction, sections: details.sections.unwrap_or_default(), notes }
}

fn search(case: &Case, check: &mut Evidence) -> Result<Vec<Finding>, Undecided> {
    let (prepared, baseline, end) = (case.prepared()?, case.record.baseline.clone(), case.record.end);
    let line = prepared.calm();
    let taps = screen::usable_taps(line, &baseline, end, &mut check.notes);
    if taps.len() < 3 {
        return Err(Undecided::TooFewTaps(taps.len()));
    }
    let blocks = Blocks::new(line, &taps, &baseline, end)?;
    case.single_phase.clone()?;
    let profile = Profile::new(prepared, &taps, &blocks)?;
    check.details.sections = Some(profile.sections(&taps, &blocks));
    let found = steps::find(&profile.signals(&blocks, prepared.fronts.allowance > 0.0)?).ok_or(Undecided::Restless)?;
    let detectable = locate::detectable(&profile, &found.typical);
    check.detectable_fraction = Some(detectable);
    if blocks.inflow.is_none() {
        check.notes.push("with no inlet flow meter, a leak before the second tap cannot be sized or placed".into());
    }

    let (mut leaks, mut doubt) = (Vec::<Leak>::new(), None);
    for step in &found.steps {
        let time = step.time;
        match locate::cause(&profile, step) {
            Cause::Opened(leak) => {
                // Its share is of the flow at its own time, which the pump may have changed since the baseline.
                let flow = blocks
                    .inflow
                    .as_ref()
                    .map(|flows| flows[blocks.times.partition_point(|t| *t < time).saturating_sub(2)]);
                let flow = flow
                    .zip(profile.mass_flow)
                    .map(|(own, usual)| if (own / usual - 1.0).abs() > 0.01 { own } else { usual });
                leaks.push(Leak { mass_flow_kg_per_s: flow.map(|flow| flow * leak.flow_fraction), ..leak });
            }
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
    let finding = |leak: Leak| Finding {
        start_s: leak.start_s,
        end_s: leak.end_s,
        position_m: Some(leak.position_m),
        interval_m: Some(leak.interval_m),
        flow_fraction: Some(leak.flow_fraction),
        flow_fraction_interval: Some(leak.flow_fraction_interval),
        mass_flow_kg_per_s: leak.mass_flow_kg_per_s,
        ..Finding::default()
    };
    Ok(leaks.into_iter().map(finding).collect())
}
