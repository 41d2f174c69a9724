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
mod screen;
mod steps;

use std::ops::Range;

use physics::{Liquid, Pipe};
use serde::Serialize;

use crate::Series;
use blocks::Blocks;
use locate::Cause;
use profile::Profile;
use profile::Section;

/// A pressure tap's readings, in Pa gauge.
pub struct Tap {
    pub name: String,
    pub position: f64,
    pub pressure: Series,
}

/// A flow meter's readings.
#[non_exhaustive]
pub enum Meter {
    Mass(Series),
    Volume(Series),
}

impl Meter {
    fn series(&self) -> &Series {
        let (Self::Mass(series) | Self::Volume(series)) = self;
        series
    }
}

/// The line and what was measured on it.
#[non_exhaustive]
pub struct Line {
    pub pipe: Pipe,
    pub liquid: Liquid,
    /// In K, for when there is no temperature series.
    pub nominal_temperature: f64,
    pub taps: Vec<Tap>,
    pub inflow: Option<Meter>,
    pub gas_flow: Option<Meter>,
    pub temperature: Option<Series>,
}

impl Line {
    pub fn new(pipe: Pipe, liquid: Liquid, nominal_temperature: f64) -> Self {
        Self { pipe, liquid, nominal_temperature, taps: Vec::new(), inflow: None, gas_flow: None, temperature: None }
    }
}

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

/// Why the check cannot tell.
#[derive(Debug, thiserror::Error)]
enum Undecided {
    #[error("too few taps: the gradient check needs 3 pressure taps at different places, and {0} have good readings")]
    TooFewTaps(usize),
    #[error("the baseline holds too few good samples; record a longer one")]
    ShortBaseline,
    #[error("too few good samples follow the baseline")]
    ShortTest,
    #[error("gas is flowing, and slugging moves the gradients far more than a leak does")]
    Gas,
    #[error("the flow is slugging: the drop from {0} to {1} swings by {2:.0} % of its mean")]
    Slugging(String, String, f64),
    #[error("the pressure does not fall along the pipe in the baseline; is the pump running?")]
    NoGradient,
    #[error("the flow stops or changes more than fivefold within the record")]
    FlowStops,
    #[error("the pressures vary too much, as in slugging: only a leak above {0:.0} % of the flow would show")]
    Unsteady(f64),
    #[error("the pressures never hold still long enough to compare with the baseline")]
    Restless,
    #[error("the profile crept towards that of a leak near {0:.0} m, with no step: a growing leak or drifting zeros")]
    Creep(f64),
    #[error("the pressure profile changed at {0:.0} s in a way that no single leak explains")]
    Unexplained(f64),
    #[error(
        "the whole gradient fell by {1:.2} % at {0:.0} s with no change of flow or temperature: \
         either a leak at or before the first tap, or a change in the liquid"
    )]
    AtInlet(f64, f64),
}

/// Looks for leaks that open after a leak-free `baseline` and before `end`, in seconds.
pub fn check_gradient(line: &Line, baseline: Range<f64>, end: f64) -> LeakCheck {
    let mut check = LeakCheck {
        verdict: "inconclusive",
        leaks: None,
        reason: None,
        detectable_fraction: None,
        sections: Vec::new(),
        notes: Vec::new(),
    };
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
    /// A check that would miss a leak of this share of the flow has nothing to say.
    const USELESS: f64 = 0.05;
    let taps = screen::usable_taps(line, &baseline, end, &mut check.notes)?;
    let blocks = Blocks::new(line, &taps, &baseline, end)?;
    screen::single_phase(line, &taps, &blocks, [baseline.clone(), baseline.end..end])?;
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
