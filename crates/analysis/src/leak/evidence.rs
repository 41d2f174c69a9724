//! A leak method's verdict, and the reasons why it may have none.

use serde::{Deserialize, Serialize};

use super::details::Details;
use crate::Interval;
use crate::stored::flattened;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Leak,
    NoLeak,
    #[default]
    #[serde(other)]
    Inconclusive,
}

/// What one method says, or all of them together.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    pub method: String,
    pub verdict: Verdict,
    /// Whether it lacked the sensors or the conditions, as against seeing something that it cannot explain.
    pub declined: bool,
    /// `None` when it cannot tell, so that this is never taken for "no leak".
    pub leaks: Option<Vec<Leak>>,
    pub reason: Option<String>,
    /// About the smallest leak, as a share of the flow, that this record would have shown.
    pub detectable_fraction: Option<f64>,
    pub notes: Vec<String>,
    /// Where two kinds of evidence exclude each other.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub contradictions: Vec<String>,
    #[serde(flatten, deserialize_with = "flattened")]
    pub details: Details,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub methods: Vec<Self>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<String>,
    /// Against the valve that opened first, and against any that opened after it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub score: Option<Score>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub later_scores: Vec<Score>,
    #[serde(skip)]
    pub(super) lacks_sensors: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ts_rs::TS)]
pub struct Leak {
    pub start_s: f64,
    /// When it closed again, if it did.
    pub end_s: Option<f64>,
    /// If it opened slowly or in stages, when it had the size that is given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[ts(optional)]
    pub grew_until_s: Option<f64>,
    /// When a method that works sample by sample had seen enough.
    pub detected_s: Option<f64>,
    pub position_m: Option<f64>,
    /// Intervals are 95 %.
    #[ts(as = "Option<[f64; 2]>")]
    pub interval_m: Option<Interval>,
    /// Of the leak-free flow.
    pub flow_fraction: Option<f64>,
    #[ts(as = "Option<[f64; 2]>")]
    pub flow_fraction_interval: Option<Interval>,
    pub mass_flow_kg_per_s: Option<f64>,
    /// Why the position or the size is not known.
    pub reason: Option<String>,
}

/// Against what the plan did with the leak valve. Each is `None` where that cannot be judged.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Score {
    /// The output that opened.
    pub valve: Option<String>,
    pub opened_s: Option<f64>,
    pub opening: Option<f64>,
    pub detected: Option<bool>,
    pub false_alarm: Option<bool>,
    /// From the valve's command to the alarm. A method that judges the whole record afterwards has none.
    pub delay_s: Option<f64>,
    /// The start that it found, less the time of the command.
    pub start_error_s: Option<f64>,
    pub position_error_m: Option<f64>,
    pub inside_interval: Option<bool>,
    pub reason: Option<String>,
}

impl Leak {
    /// Gives it a position and an interval that reaches so far each way, both kept within some bounds.
    pub(super) fn place(&mut self, position: f64, reach: f64, [first, last]: [f64; 2]) {
        let position = position.clamp(first, last);
        self.position_m = Some(position);
        self.interval_m = Some(Interval {
            low: (position - reach).max(first),
            high: (position + reach).min(last),
        });
    }

    /// Gives it a share of the leak-free flow, which is `mass_flow` if that is known.
    pub(super) fn size(&mut self, fraction: f64, reach: f64, mass_flow: Option<f64>) {
        self.flow_fraction = Some(fraction);
        self.flow_fraction_interval = Some(Interval {
            low: (fraction - reach).max(0.0),
            high: fraction + reach,
        });
        self.mass_flow_kg_per_s = mass_flow.map(|flow| flow * fraction);
    }
}

impl Evidence {
    pub(super) fn new(method: &str) -> Self {
        Self {
            method: method.to_owned(),
            ..Self::default()
        }
    }

    /// For a record that no method suits.
    pub fn declining(method: &str, reason: String) -> Self {
        Self {
            declined: true,
            reason: Some(reason),
            ..Self::new(method)
        }
    }

    /// A method that could see no leak of any size has no smallest one.
    pub(super) fn without_infinities(mut self) -> Self {
        self.detectable_fraction = self
            .detectable_fraction
            .filter(|fraction| fraction.is_finite());
        self.methods = self
            .methods
            .into_iter()
            .map(Self::without_infinities)
            .collect();
        self
    }

    pub(super) fn note(&mut self, note: impl ToString) {
        self.notes
            .extend(Some(note.to_string()).filter(|note| !self.notes.contains(note)));
    }

    pub(super) fn brief(mut self) -> Self {
        self.details.shorten();
        self
    }

    pub(super) fn conclude(mut self, outcome: Result<Vec<Leak>, Undecided>) -> Self {
        /// Behind a held head, a burst can lose more than the whole flow, but not so many times as much.
        const MOST_FRACTION: f64 = 5.0;
        let is_sound = |leak: &Leak| {
            let intervals = [leak.interval_m, leak.flow_fraction_interval]
                .into_iter()
                .flatten()
                .flat_map(<[f64; 2]>::from);
            [leak.position_m, leak.flow_fraction]
                .into_iter()
                .flatten()
                .chain(intervals)
                .all(f64::is_finite)
                && leak
                    .flow_fraction
                    .is_none_or(|fraction| (0.0..MOST_FRACTION).contains(&fraction))
        };
        match outcome {
            Ok(leaks) if !leaks.iter().all(is_sound) => {
                return self.conclude(Err(Undecided::Absurd));
            }
            Ok(leaks) => {
                self.verdict = if leaks.is_empty() {
                    Verdict::NoLeak
                } else {
                    Verdict::Leak
                };
                self.leaks = Some(leaks);
            }
            Err(why) => {
                self.verdict = Verdict::Inconclusive;
                self.leaks = None;
                self.reason = Some(why.to_string());
                self.declined = !why.is_doubt();
                self.lacks_sensors = matches!(why, Undecided::Lacks(_) | Undecided::TooFewTaps(_));
            }
        }
        self
    }
}

/// Why a method cannot tell.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Undecided {
    #[error("it needs {0}")]
    Lacks(&'static str),
    #[error(
        "too few taps: the gradient check needs 3 pressure taps at different places, and {0} have good readings"
    )]
    TooFewTaps(usize),
    #[error("the baseline holds too few good samples; record a longer one, or sample faster")]
    ShortBaseline,
    #[error("too few good samples follow the baseline")]
    ShortTest,
    #[error(
        "gas is flowing, and slugging moves the gradients far more than a leak does; slug-flow is the method for that"
    )]
    Gas,
    #[error(
        "the drop from {0} to {1} swings by {2:.0} % of its mean, as in slugging, or with a pump's pulsation (aliasing)"
    )]
    Slugging(String, String, f64),
    #[error("the pressure does not fall along the pipe in the baseline; is the pump running?")]
    NoGradient,
    #[error("the meters show no forward flow in the baseline; is the pump running?")]
    NoFlow,
    #[error("the meters differ by {0:.0} % in the baseline; check their units and positions")]
    MetersDisagree(f64),
    #[error(
        "the measured pressure drop is {0:.2e} times what this flow gives in this pipe; check the units and the rig file"
    )]
    Implausible(f64),
    #[error("the flow stops or changes more than fivefold within the record")]
    FlowStops,
    #[error(
        "the readings vary too much, as in slugging: only a leak above {0:.0} % of the flow would show"
    )]
    Unsteady(f64),
    #[error("it needs both end heads held, and {0}")]
    HeadsNotHeld(&'static str),
    #[error("a wave crosses {0:.0} m between two samples, so the taps are too slow to time one")]
    TooSlow(f64),
    #[error("{0:.1} s of the pressures are missing, and a wave could have passed then")]
    Gaps(f64),
    #[error("the pressures never hold still long enough to compare with the baseline")]
    Restless,
    #[error(
        "the profile crept towards that of a leak near {0:.0} m, with no step: a growing leak or drifting zeros"
    )]
    Creep(f64),
    #[error("the pressure profile changed at {0:.0} s in a way that no single leak explains")]
    Unexplained(f64),
    #[error(
        "the whole gradient fell by {1:.2} % at {0:.0} s with no change of flow or temperature: \
         either a leak at or before the first tap, or a change in the liquid"
    )]
    AtInlet(f64, f64),
    #[error("something changed, but the readings fit no real flow; check them")]
    Absurd,
    #[error("the sound rose at {0:.0} s, but the flow or the pressure has changed too")]
    Louder(f64),
    #[error("the {0} is missing for too long to follow the line")]
    Missing(&'static str),
    #[error("it needs a baseline of {0:.0} s or more, for a pressure wave to cross the line")]
    BaselineUnder(f64),
    #[error(
        "the void meters read {0:.2} where the flows give {1:.2} with no slip; check the units and the rig's [gas]"
    )]
    VoidDisagrees(f64, f64),
    #[error(
        "the model of the line broke down at {0:.0} s, as when a phase runs out or the flow turns back"
    )]
    BrokeDown(f64),
    #[error(
        "from {0:.0} s, {1:.1} % more leaves than the model expects: a meter has drifted, or the baseline had a leak"
    )]
    Surplus(f64, f64),
    #[error(
        "the readings changed at {0:.0} s with no loss of mass, and the observer did not converge; check the taps"
    )]
    NotConverged(f64),
    #[error("the answer depends on a part of the pipe that the rig file does not describe")]
    DependsOnPipe,
    #[error(
        "a change of temperature passed down the pipe at about {0:.0} s, and bent the gradient as a leak does; \
         record until the temperature is steady"
    )]
    Front(f64),
    #[error(
        "the taps swing slowly and out of step, as when the pump pulses near the polling rate (aliasing); \
         poll at another rate, or damp the taps"
    )]
    Pulsation,
    #[error(
        "the {0} flow changed by {1:.0} % after the baseline, and the slugs change with it; hold both flows steady"
    )]
    FlowChanged(&'static str, f64),
    #[error(
        "there are weak signs of a leak near {0:.0} m, which the slugs' scatter could also make; record for longer"
    )]
    WeakSigns(f64),
    #[error("the pressure fell from {0:.0} s, but {1}")]
    Fell(f64, &'static str),
    #[error(
        "a fall in pressure at {0:.2} s came from {1} or beyond it: the pump, a valve, or a leak there"
    )]
    FromBeyond(f64, String),
    #[error(
        "the sound differs from the reference by up to {0:.0} dB, but how much leak-free recordings differ is not known; \
         give --reference three times or more, or take the baseline from this recording"
    )]
    ScatterUnknown(f64),
    #[error(
        "the readings changed at {0:.0} s, and nothing fits them: not one leak or two, a restriction, one sensor, or the pump; \
         check the sensors and the rig file"
    )]
    NothingFits(f64),
    #[error("the change at {0:.0} s may be {1}, or {2}; these sensors cannot tell which")]
    Tie(f64, String, String),
    #[error(
        "at about {0:.0} s the readings looked like a leak or like nothing known, and they slowly came back"
    )]
    CameAndWent(f64),
    #[error(
        "for some seconds near {0:.0} s the readings were those of {1}, but too briefly to be sure"
    )]
    Brief(f64, String),
    #[error(
        "the readings move or scatter so much that only a leak above {0:.0} % of the flow would show"
    )]
    Insensitive(f64),
    #[error(
        "there is no new leak before {0:.0} s, but the flow then stopped or changed more than fivefold; use --to for a verdict on that part"
    )]
    StoppedAt(f64),
    #[error(
        "the readings began to change at {0:.0} s, and the record ends before they settle; record for longer"
    )]
    EndsTooSoon(f64),
    #[error(
        "{0} kept one value for too long, so its signal is clipped or frozen, and the other sensors are not enough"
    )]
    Clipped(String),
    #[error("it needs a liquid, and this is a gas line")]
    GasLine,
    #[error(
        "it sees a leak at {0:.0} s, but the fit finds that change to be {1}, which this method does not allow for"
    )]
    NotModelled(f64, String),
    /// Another method's reason, in a combined verdict.
    #[error("{0}")]
    Relayed(String, bool),
}

impl Undecided {
    /// Whether something was seen that may be a leak.
    pub(super) fn is_doubt(&self) -> bool {
        matches!(
            self,
            Self::Creep(_)
                | Self::NothingFits(_)
                | Self::Tie(..)
                | Self::CameAndWent(_)
                | Self::Brief(..)
                | Self::EndsTooSoon(_)
                | Self::Clipped(_)
                | Self::NotModelled(..)
                | Self::DependsOnPipe
                | Self::Front(_)
                | Self::Pulsation
                | Self::WeakSigns(_)
                | Self::Fell(..)
                | Self::FromBeyond(..)
                | Self::ScatterUnknown(_)
                | Self::Unexplained(_)
                | Self::AtInlet(..)
                | Self::Absurd
                | Self::NotConverged(_)
                | Self::Surplus(..)
                | Self::BrokeDown(_)
                | Self::Relayed(_, true)
        )
    }
}

/// A method that would miss a leak of this share of the flow gives no verdict.
pub(super) const USELESS: f64 = 0.05;
