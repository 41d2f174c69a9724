//! The leak watch: the fit's model and rivals, applied each second to a running line.
//!
//! It learns the leak-free readings, and asks whether the pump and the outlet alone explain the latest ones. Only when
//! they do not are the other rivals fitted.

mod anchor;

use std::collections::VecDeque;

use anchor::{Anchor, Learned};
use serde::{Deserialize, Serialize};

use super::baseline::Baseline;
use super::ledger::{Ledger, When};
use super::model::{Reads, Sensor};
use super::priors;
use super::rivals::{self, Explanation, Outcome};
use super::solve::{Cause, Observed, Problem};
use crate::Interval;
use crate::leak::{Leak, Line};
use crate::numeric::{extent, median};

/// The seconds of steady flow from which the leak-free state is learned, and the seconds that are compared with it.
const LEARNING: usize = 25;
const RECENT: usize = 4;
/// The seconds that the pump and the outlet must fail to explain in a row, and the χ² by which they must fail.
const CONFIRMING: u32 = 3;
const SUSPECT: f64 = 30.0;
/// While that lasts, the rivals are fitted again after so many seconds.
const AGAIN: u32 = 5;
/// The seconds without a sign of it, after which a leak has closed.
const CLEARING: u32 = 10;
/// The state is learned again when a reading is this far from it, and dropped when the flow is this factor away.
const MOVED: f64 = 0.1;
const TOO_FAR: f64 = 3.0;
/// In m/s. A meter's zero error can show less.
const SLOWEST: f64 = 0.02;
/// The seconds for which a sensor may be silent before the watch goes on without it.
const SILENT: usize = 10;
/// How many times the liquid must have passed through after gas or oil, and the most seconds that are waited for that.
const FLUSHES: f64 = 3.0;
const LONGEST_MEMORY: usize = 900;
/// A watch that would miss a leak of this share of the flow is blind.
const BLIND: f64 = 0.3;

/// What was read in one second.
#[derive(Debug, Clone)]
pub struct Second {
    pub t: f64,
    /// For each sensor, in Pa gauge or m3/s. NaN if it has no good reading.
    pub readings: Vec<f64>,
    /// For each sensor, whether its samples differed within this second. A coarse converter's mean can rest on one code.
    pub has_moved: Vec<bool>,
    pub kelvin: Option<f64>,
    pub valves: Valves,
    /// Whether gas or a second liquid flows too.
    pub is_mixed: bool,
}

/// The leak valves, which lose liquid on purpose.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Valves {
    Shut,
    Moving,
    Open,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ts_rs::TS)]
#[serde(rename_all = "kebab-case")]
pub enum WatchState {
    /// It cannot see a leak now, for a reason.
    Waiting,
    Learning,
    Watching,
    Leak,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct WatchStatus {
    pub state: WatchState,
    pub reason: Option<String>,
    /// The smallest leak midway along the line that it could see now, as a share of the flow.
    pub detectable_fraction: Option<f64>,
    /// The share by which the outlet's meter read higher than the inlet's, when the leak-free state was learned.
    pub meter_bias: Option<f64>,
    /// Their times are those of [`Second::t`].
    pub leaks: Vec<Leak>,
    /// False if a meter shows that no liquid flows.
    #[serde(skip)]
    pub is_flowing: bool,
    /// A sensor that it has just left out, and why.
    #[serde(skip)]
    pub left_out: Option<String>,
}

impl WatchStatus {
    fn new(state: WatchState, reason: Option<String>) -> Self {
        Self {
            state,
            reason,
            detectable_fraction: None,
            meter_bias: None,
            leaks: Vec::new(),
            is_flowing: true,
            left_out: None,
        }
    }

    pub fn waiting(reason: impl ToString) -> Self {
        Self::new(WatchState::Waiting, Some(reason.to_string()))
    }

    fn learning() -> Self {
        Self::new(WatchState::Learning, None)
    }
}

pub struct LeakWatch {
    line: Line,
    sensors: Vec<Sensor>,
    /// The latest seconds of unbroken flow of liquid alone.
    seconds: VecDeque<Second>,
    /// With the leak valves shut, and as they are open now.
    shut: Option<Learned>,
    open: Option<Learned>,
    /// With them shut, at a flow that is too far from the present one.
    spare: Option<Learned>,
    /// Where the leak valves are, if that is known for all of them.
    valves: Option<Vec<f64>>,
    /// The sensors that have been seen to freeze, and what there is to tell of the last that was left out.
    frozen: Vec<usize>,
    left_out: Option<String>,
    /// The volume that must still flow before the last gas or oil has left.
    to_flush: f64,
    /// For how many seconds the readings have been suspect, and since when, or for how many they have not.
    suspect: u32,
    since: f64,
    calm: u32,
    leaks: Vec<Leak>,
}

impl LeakWatch {
    /// The line's own series are not used. `valves` are the places of its leak valves, if all are known.
    pub fn new(line: Line, sensors: Vec<Sensor>, valves: Option<Vec<f64>>) -> Self {
        Self {
            line,
            sensors,
            seconds: VecDeque::new(),
            shut: None,
            open: None,
            spare: None,
            valves,
            frozen: Vec::new(),
            left_out: None,
            to_flush: 0.0,
            suspect: 0,
            since: 0.0,
            calm: 0,
            leaks: Vec::new(),
        }
    }

    pub fn take(&mut self, second: Second) -> WatchStatus {
        let valves = second.valves;
        let meters = self
            .sensors
            .iter()
            .zip(&second.readings)
            .filter(|(sensor, _)| sensor.reads.is_flow());
        let (_, flow) = extent(meters.map(|(_, flow)| *flow));
        let is_flowing = flow.is_nan() || flow >= SLOWEST * self.line.pipe.area();
        if let Some(reason) = self.reason_to_wait(&second, Some(flow).filter(|_| is_flowing)) {
            self.seconds.clear();
            self.suspect = 0;
            self.leaks.clear();
            return WatchStatus {
                is_flowing,
                ..WatchStatus::waiting(reason)
            };
        }
        self.seconds.push_back(second);
        self.seconds
            .drain(..self.seconds.len().saturating_sub(LONGEST_MEMORY));
        let known = if valves == Valves::Open {
            self.open.take()
        } else {
            self.nearest_state()
        };
        let (learned, status) = match known.and_then(|learned| self.with_working_sensors(learned)) {
            Some(learned) if self.suits(&learned.all) => self.watch(learned, valves),
            _ if valves == Valves::Open && self.has_leak_beside_the_valves() => {
                (None, self.status(None, None))
            }
            _ => self.learn(),
        };
        *if valves == Valves::Open {
            &mut self.open
        } else {
            &mut self.shut
        } = learned;
        WatchStatus {
            left_out: self.left_out.take(),
            ..status
        }
    }

    /// The state with the valves shut that suits the present flow. The other is kept for when the flow comes back.
    fn nearest_state(&mut self) -> Option<Learned> {
        let suits = |learned: &Option<Learned>| {
            learned
                .as_ref()
                .is_some_and(|learned| self.suits(&learned.all))
        };
        let has_spare = self.seconds.len() >= LEARNING && suits(&self.spare);
        if !suits(&self.shut) && (has_spare || self.shut.is_some()) {
            std::mem::swap(&mut self.shut, &mut self.spare);
        }
        self.shut.take()
    }

    /// Without a sensor that has fallen silent, or that was noisy and now keeps one value.
    fn with_working_sensors(&mut self, learned: Learned) -> Option<Learned> {
        // With one sample in a second, only a sensor that hardly ever repeats itself can be seen to freeze.
        let longest_hold = |sensor: usize| {
            let is_fast = self.seconds.iter().any(|second| second.has_moved[sensor]);
            if is_fast { 1.5 } else { 1.1 }
        };
        let fault = |(sensor, hold): (&usize, &f64)| match &self.column(*sensor, 0..SILENT)[..] {
            _ if self.seconds.len() < SILENT => None,
            [] => Some((*sensor, "gives no good readings")),
            all if all.len() == SILENT
                && (0.5..longest_hold(*sensor)).contains(hold)
                && !self
                    .seconds
                    .iter()
                    .rev()
                    .take(SILENT)
                    .any(|second| second.has_moved[*sensor])
                && all.iter().all(|one| *one == all[0]) =>
            {
                Some((*sensor, "keeps one value"))
            }
            _ => None,
        };
        let Some((sensor, fault)) = learned
            .all
            .sensors
            .iter()
            .zip(&learned.all.holds)
            .find_map(fault)
        else {
            return Some(learned);
        };
        self.frozen
            .extend(Some(sensor).filter(|sensor| !self.frozen.contains(sensor)));
        let others = self.leave_out(learned, sensor, fault)?;
        self.with_working_sensors(others)
    }

    fn leave_out(&mut self, learned: Learned, sensor: usize, fault: &str) -> Option<Learned> {
        self.left_out = Some(format!("{} {fault}", self.sensors[sensor].name));
        learned.without(sensor, &self.line)
    }

    /// Whether the line has begun to lose much since the valves were last shut, and far from any of them.
    fn has_leak_beside_the_valves(&mut self) -> bool {
        /// As shares of the flow and of the length. A pipe that is not as described misplaces a valve's own leak by less.
        const MUCH: f64 = 0.1;
        const FAR: f64 = 0.1;
        let (Some(shut), Some(valves)) = (&self.shut, &self.valves) else {
            return false;
        };
        if self.seconds.len() % AGAIN as usize == 1 && self.suits(&shut.all) {
            let now = self.seconds.back().map_or(0.0, |second| second.t);
            let found = self
                .observe(&shut.all, Valves::Shut)
                .map(|observed| self.leaks_in(shut, &observed, Valves::Shut, now));
            let far = FAR * self.line.pipe.length;
            let is_elsewhere = |leak: &Leak| {
                let is_near = |places: Interval| {
                    valves
                        .iter()
                        .any(|at| places.low - far < *at && *at < places.high + far)
                };
                leak.flow_fraction > Some(MUCH)
                    && leak.interval_m.is_some_and(|places| !is_near(places))
            };
            let leaks = found
                .into_iter()
                .flat_map(|(leaks, _)| leaks)
                .filter(is_elsewhere);
            self.leaks = leaks
                .map(|leak| Leak {
                    start_s: now - self.seconds.len() as f64,
                    ..leak
                })
                .collect();
        }
        !self.leaks.is_empty()
    }

    /// `flow` is `None` at rest, and NaN with no meter.
    fn reason_to_wait(&mut self, second: &Second, flow: Option<f64>) -> Option<&'static str> {
        let pipe = &self.line.pipe;
        let volume = pipe.volume(0.0, pipe.length);
        if second.valves != Valves::Open {
            self.open = None;
        }
        if second.is_mixed {
            // Gas may stay in a high point, so the line is learned again.
            (self.shut, self.open, self.spare) = (None, None, None);
            self.to_flush = FLUSHES * volume;
            return Some("gas or a second liquid is flowing");
        }
        let Some(flow) = flow else {
            return Some("no liquid flows");
        };
        self.to_flush -= flow.max(FLUSHES * volume / LONGEST_MEMORY as f64);
        match second.valves {
            _ if self.to_flush > 0.0 => Some("the last gas or oil is leaving the line"),
            Valves::Moving => Some("a leak valve is moving"),
            Valves::Shut | Valves::Open => None,
        }
    }

    /// A sensor's good readings in some of the latest seconds, counted back from now.
    fn column(&self, sensor: usize, back: std::ops::Range<usize>) -> Vec<f64> {
        let count = self.seconds.len();
        let seconds = self
            .seconds
            .range(count.saturating_sub(back.end)..count.saturating_sub(back.start));
        seconds
            .map(|second| second.readings[sensor])
            .filter(|reading| reading.is_finite())
            .collect()
    }

    /// Whether the flow is not too far from its own.
    fn suits(&self, anchor: &Anchor) -> bool {
        let is_far = |(sensor, usual): (&usize, &f64)| {
            let flow = median(self.column(*sensor, 0..LEARNING)) / usual;
            matches!(self.sensors[*sensor].reads, Reads::Inflow(_))
                && !(TOO_FAR.recip()..TOO_FAR).contains(&flow)
        };
        self.seconds.len() < LEARNING || !anchor.sensors.iter().zip(&anchor.readings).any(is_far)
    }

    fn learn(&mut self) -> (Option<Learned>, WatchStatus) {
        self.suspect = 0;
        self.leaks.clear();
        match self.learned() {
            Ok(learned) => (learned, WatchStatus::learning()),
            Err(reason) => (None, WatchStatus::waiting(reason)),
        }
    }

    fn watch(&mut self, learned: Learned, valves: Valves) -> (Option<Learned>, WatchStatus) {
        let anchor = &learned.all;
        let Some(observed) = self.observe(anchor, valves) else {
            return (Some(learned), self.status(None, None));
        };
        let Some((problem, ends)) =
            Problem::new(&anchor.baseline, &anchor.baseline.state, &observed, 1.0)
        else {
            return self.learn();
        };
        let flow = anchor.baseline.model.work_out(&ends.state).inflow;
        let detectable = rivals::detectable(&problem) / flow;
        let has_moved = observed
            .change
            .rows(0, anchor.units.len())
            .component_div(&anchor.units.component_mul(&anchor.baseline.scales))
            .amax()
            > MOVED;
        let now = self.seconds.back().map_or(0.0, |second| second.t);
        let mut is_outdated = has_moved || detectable > BLIND;
        if ends.misfit < SUSPECT || flow < TOO_FAR.recip() {
            self.suspect = 0;
            self.calm += 1;
            if self.calm >= CLEARING
                && self
                    .leaks
                    .iter()
                    .all(|leak| leak.flow_fraction > Some(detectable))
            {
                self.leaks.clear();
            }
            is_outdated &= ends.misfit < priors::FAULT || flow < TOO_FAR.recip();
        } else {
            if self.suspect == 0 && self.leaks.is_empty() {
                self.since = now - RECENT as f64;
            }
            self.suspect += 1;
            self.calm = 0;
            is_outdated = false;
            if self.suspect >= CONFIRMING && (self.suspect - CONFIRMING).is_multiple_of(AGAIN) {
                let (found, shifted) = self.leaks_in(&learned, &observed, valves, now);
                if let Some(sensor) = shifted.filter(|_| self.suspect > CONFIRMING) {
                    self.suspect = 0;
                    let status = self.status(Some(detectable), anchor.baseline.meter_bias);
                    return (
                        self.leave_out(learned, sensor, "has shifted by itself"),
                        status,
                    );
                }
                // A restriction is a part of the line from now on.
                is_outdated = found.is_empty() && self.suspect as usize > LEARNING;
                self.leaks = found;
            }
        }
        let status = self.status(Some(detectable), anchor.baseline.meter_bias);
        let fresh = (is_outdated && self.leaks.is_empty())
            .then(|| self.learned().ok().flatten())
            .flatten();
        if fresh.is_some() {
            self.suspect = 0;
        }
        (Some(fresh.unwrap_or(learned)), status)
    }

    /// The leaks that explain the readings, or else the sensor whose shift does.
    fn leaks_in(
        &self,
        learned: &Learned,
        observed: &Observed,
        valves: Valves,
        now: f64,
    ) -> (Vec<Leak>, Option<usize>) {
        let explain = |anchor: &Anchor, observed: &Observed| {
            rivals::explain(&anchor.baseline, &anchor.baseline.state, observed)
        };
        let when = When {
            start: self.since,
            end: now,
            is_gradual: false,
        };
        match explain(&learned.all, observed)
            .filter(|explanation| explanation.outcome != Outcome::NothingFits)
        {
            Some(explanation) => {
                let shifted = match explanation.best().cause {
                    Cause::Shifts(index) if explanation.outcome == Outcome::NoLoss => {
                        learned.all.sensors.get(index).copied()
                    }
                    _ => None,
                };
                (leaks_of(&learned.all.baseline, &explanation, when), shifted)
            }
            None => {
                let by_meters = |meters: &Anchor| {
                    Some(leaks_of(
                        &meters.baseline,
                        &explain(meters, &self.observe(meters, valves)?)?,
                        when,
                    ))
                };
                (
                    learned
                        .meters
                        .as_ref()
                        .and_then(by_meters)
                        .unwrap_or_default(),
                    None,
                )
            }
        }
    }

    fn status(&self, detectable: Option<f64>, meter_bias: Option<f64>) -> WatchStatus {
        let status = match detectable {
            _ if !self.leaks.is_empty() => WatchStatus::new(WatchState::Leak, None),
            Some(detectable) if (0.0..BLIND).contains(&detectable) => {
                WatchStatus::new(WatchState::Watching, None)
            }
            _ => WatchStatus::waiting("the readings are not steady"),
        };
        WatchStatus {
            detectable_fraction: detectable.filter(|_| status.state == WatchState::Watching),
            meter_bias,
            leaks: self.leaks.clone(),
            ..status
        }
    }
}

/// A tie counts, since a night is no time to give a leak the benefit of the doubt.
fn leaks_of(baseline: &Baseline, explanation: &Explanation, when: When) -> Vec<Leak> {
    let is_suspected = matches!(explanation.outcome, Outcome::Loss | Outcome::Tie);
    let Some(loss) = explanation
        .rivals
        .iter()
        .find(|rival| is_suspected && !rival.leaks.is_empty())
    else {
        return Vec::new();
    };
    let mut ledger = Ledger::new(baseline);
    ledger.enter(loss, &baseline.state, when);
    let other = explanation
        .rivals
        .iter()
        .find(|rival| explanation.outcome == Outcome::Tie && !rival.is_loss());
    let doubt = other.map(|other| format!("it may also be {}", other.describe(&baseline.model)));
    let finished = |leak: Leak| Leak {
        detected_s: Some(when.end),
        reason: doubt.clone().or(leak.reason),
        ..leak
    };
    ledger.leaks.into_iter().map(finished).collect()
}
