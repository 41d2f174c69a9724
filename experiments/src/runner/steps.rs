//! Carries out one step at a time.

use std::task::Poll;

use physics::Datum;
use plan::{Action, Enough, Overdue, Settle, Step, TimeNeeded, Until};
use records::Quality;
use rig::{ChannelId, Per, Rig, Sample, SetpointId, Target};

use super::conditions::Watch;
use super::enough::{Judgement, Sampled};
use super::{Order, settle};
use crate::runner::{OpenWindow, Waiting};

/// Seconds between the values of a ramp.
pub(super) const RAMP_STEP: f64 = 0.199;

/// The step under way.
pub(super) struct Current {
    pub(super) start: f64,
    /// Where a ramp starts for each setpoint.
    from: Per<SetpointId, Option<f64>>,
    /// The good samples of each channel that it watches.
    samples: Vec<(ChannelId, Vec<(f64, f64)>)>,
    /// When a ramp last moved, or a settle last looked.
    acted: f64,
    pub(super) answered: bool,
    pub(super) condition: Option<Watch>,
    /// The seconds of its `timeout` that had passed before a pause made it start again.
    pub(super) spent: f64,
    was_paused: bool,
    /// For a record that goes on until it has enough: the last judgement, and whether another is on its way.
    judgement: Option<Judgement>,
    is_being_judged: bool,
}

/// How a step ends: with the number of steps to pass over, or with why the run fails.
pub(super) type Ended = Result<usize, String>;

impl Current {
    pub(super) fn observe(&mut self, sample: &Sample, stepper: &Stepper<'_>) {
        if sample.t < self.start {
            return;
        }
        if let Some(watch) = &mut self.condition {
            watch.observe(sample, stepper.rig, &stepper.latest);
        }
        let watched = self
            .samples
            .iter_mut()
            .find(|(channel, _)| *channel == sample.channel);
        if sample.quality == Quality::Good
            && let Some((_, samples)) = watched
        {
            samples.push((sample.t, sample.value));
        }
    }

    pub(super) fn judged(&mut self, judgement: Judgement) {
        if judgement.start == self.start {
            self.judgement = Some(judgement);
            self.is_being_judged = false;
        }
    }

    pub(super) fn is_met(&self, until: &Until) -> bool {
        self.condition
            .as_ref()
            .is_some_and(|watch| watch.longest >= Some(until.hold - 1e-6))
    }

    /// Gives whether this is its first pause.
    pub(super) fn note_pause(&mut self) -> bool {
        !std::mem::replace(&mut self.was_paused, true)
    }

    /// Takes a pause out of its time.
    pub(super) fn postpone(&mut self, by: f64) {
        self.start += by;
        self.acted += by;
    }
}

/// The setpoints as the plan has left them, and the orders that are still to be handed over.
pub(super) struct Stepper<'a> {
    pub(super) rig: &'a Rig,
    pub(super) setpoints: Per<SetpointId, Target>,
    /// Setpoints whose last value has not taken effect yet.
    pub(super) pending: Vec<SetpointId>,
    pub(super) orders: Vec<Order>,
    /// For each channel, its last value and all that tares have taken off.
    readings: Per<ChannelId, Option<f64>>,
    tares: Per<ChannelId, f64>,
    pub(super) latest: Per<ChannelId, Option<Sample>>,
    /// When the run, the set-up or the tear-down began.
    pub(super) origin: f64,
}

fn resting(rig: &Rig) -> Per<SetpointId, Target> {
    Per::new(rig, |setpoint: SetpointId| rig[setpoint].rest(rig))
}

impl<'a> Stepper<'a> {
    pub(super) fn at_rest(rig: &'a Rig) -> Self {
        Self {
            rig,
            setpoints: resting(rig),
            pending: Vec::new(),
            orders: Vec::new(),
            readings: Per::defaults(rig),
            tares: Per::defaults(rig),
            latest: Per::defaults(rig),
            origin: 0.0,
        }
    }

    /// The rig has been made safe behind the plan's back.
    pub(super) fn come_to_rest(&mut self) {
        self.setpoints = resting(self.rig);
        self.pending.clear();
        self.orders
            .retain(|order| !matches!(order, Order::Set { .. } | Order::Switch(_)));
    }

    pub(super) fn observe(&mut self, sample: &Sample) {
        self.latest[sample.channel] = Some(*sample);
        if sample.value.is_finite() {
            self.readings[sample.channel] = Some(sample.value);
        }
    }

    pub(super) fn set(&mut self, setpoint: SetpointId, target: Target) {
        self.setpoints[setpoint] = target;
        self.pending.push(setpoint);
        self.orders.push(Order::Set { setpoint, target });
    }

    /// Where a ramp starts. A loop that is off starts at its channel's reading, if there is one.
    pub(super) fn ramp_start(&self, setpoint: SetpointId) -> Option<f64> {
        match self.setpoints[setpoint] {
            Target::Hold(value) => Some(value),
            Target::Off => {
                Some(self.rig[setpoint].ramp_start(self.readings[self.rig[setpoint].channel()?]?))
            }
        }
    }

    /// A step as it is at its start. Nothing is ordered.
    pub(super) fn fresh(&self, action: &Action, start: f64) -> Current {
        let watched = match action {
            Action::Record {
                until: Some(until), ..
            } => vec![until.channel],
            Action::Settle(settle) => vec![settle.channel],
            Action::Tare { channels, .. } => channels.clone(),
            _ => Vec::new(),
        };
        let condition = match action {
            Action::Until(Until { condition, .. }) | Action::Branch { condition, .. } => {
                Some(condition)
            }
            _ => None,
        };
        Current {
            start,
            from: Per::new(self.rig, |setpoint| self.ramp_start(setpoint)),
            samples: watched
                .into_iter()
                .map(|channel| (channel, Vec::new()))
                .collect(),
            acted: start,
            answered: false,
            condition: condition.map(|condition| Watch::new(condition, self.origin, start)),
            spent: 0.0,
            was_paused: false,
            judgement: None,
            is_being_judged: false,
        }
    }

    /// Gives the orders that a step begins with.
    pub(super) fn begin(&mut self, step: &Step, current: &Current) {
        if !matches!(step.action, Action::GiveUp(_)) {
            self.orders.push(Order::Log {
                kind: "step",
                text: step.text.to_string(),
            });
        }
        match &step.action {
            Action::Set(targets) => targets
                .iter()
                .for_each(|(setpoint, value)| self.set(*setpoint, *value)),
            Action::Switch(switching) => {
                for (setpoint, target) in step.action.targets() {
                    self.setpoints[setpoint] = target;
                }
                self.pending
                    .extend(switching.targets.iter().map(|(setpoint, _)| *setpoint));
                self.orders.push(Order::Switch(switching.clone()));
            }
            Action::Record {
                name,
                duration,
                until,
            } => {
                let duration = until.map_or(*duration, |until| until.timeout - current.spent);
                self.orders.push(Order::Record {
                    name: name.to_string(),
                    duration,
                });
            }
            Action::Ask { wanted, .. } => {
                self.orders.push(Order::Ask(*wanted, step.text.to_string()))
            }
            _ => {}
        }
    }

    /// What a step that has lasted so long is waiting for.
    pub(super) fn waiting(&self, step: &Step, lasted: f64) -> Waiting {
        let pending: Vec<&str> = self
            .pending
            .iter()
            .map(|setpoint| self.rig[*setpoint].name.as_str())
            .collect();
        let on = match &step.action {
            Action::Until(Until { condition, .. }) | Action::Branch { condition, .. } => {
                condition.text().to_owned()
            }
            Action::Record {
                until: Some(until), ..
            } => format!("enough of {}", self.rig[until.channel].name),
            Action::Set(_) | Action::Switch(_) => format!("{} to take effect", pending.join(", ")),
            Action::Settle(settle) => format!("{} to settle", self.rig[settle.channel].name),
            Action::Ask {
                wanted: plan::Wanted::Picture(_),
                ..
            } => "the picture".to_owned(),
            Action::Ask { .. } => "an answer".to_owned(),
            _ => "the time to pass".to_owned(),
        };
        let recording = match &step.action {
            Action::Record { name, .. } => Some(OpenWindow {
                name: name.clone(),
                lasted,
            }),
            _ => None,
        };
        let TimeNeeded { least, most } = step.action.duration();
        Waiting {
            on,
            left: TimeNeeded {
                least: (least - lasted).max(0.0),
                most: (most - lasted).max(0.0),
            },
            recording,
        }
    }

    pub(super) fn carry_on(&mut self, step: &Step, current: &mut Current, now: f64) -> Poll<Ended> {
        let TimeNeeded { least, most } = step.action.duration();
        let [due, is_overdue] = [least, most].map(|time| now - current.start >= time - 1e-6);
        let watch = current.condition.as_ref();
        let readings = || {
            watch
                .map(|watch| watch.readings(self.rig, &self.latest))
                .unwrap_or_default()
        };
        match &step.action {
            Action::Settle(settle) if due => {
                return self.settle(settle, current, now).map_ok(|()| 0);
            }
            Action::Tare { .. } if due => return Poll::Ready(self.tare(current).map(|()| 0)),
            Action::Record {
                name,
                until: Some(enough),
                ..
            } if due => return self.record(name, enough, current, now),
            Action::GiveUp(overdue) => return self.give_up(*overdue, step.text.clone()),
            Action::Until(until) if current.is_met(until) => {
                self.orders.push(Order::Log {
                    kind: "condition",
                    text: format!("{} is true{}", until.condition.text(), readings()),
                });
                return Poll::Ready(Ok(0));
            }
            Action::Until(Until { condition, .. }) | Action::Branch { condition, .. }
                if let Some(why) = watch
                    .and_then(|watch| watch.why_beyond_judging(condition, current.start, now)) =>
            {
                return Poll::Ready(Err(format!(
                    "it is not known whether {}, because {why}{}",
                    condition.text(),
                    readings()
                )));
            }
            Action::Until(until) if is_overdue => {
                return self.give_up(
                    until.overdue,
                    format!(
                        "{} did not come true within {most} s{}",
                        until.condition.text(),
                        readings()
                    ),
                );
            }
            Action::Branch {
                condition,
                truth,
                skipped,
                ..
            } if let Some(found) =
                watch.and_then(|watch| watch.truth_since(current.start + condition.delay())) =>
            {
                self.orders.push(Order::Log {
                    kind: "condition",
                    text: format!("{} is {found}{}", condition.text(), readings()),
                });
                return Poll::Ready(Ok(if found == *truth { *skipped } else { 0 }));
            }
            Action::Branch { condition, .. } if is_overdue => {
                return Poll::Ready(Err(format!(
                    "it is not known whether {}{}",
                    condition.text(),
                    readings()
                )));
            }
            Action::Until(_) | Action::Branch { .. } => return Poll::Pending,
            Action::Ask { timeout, .. } if !current.answered && now - current.start < *timeout => {
                return Poll::Pending;
            }
            Action::Ask { timeout, .. } if !current.answered => {
                return Poll::Ready(Err(format!(
                    "nobody answered \"{}\" within {timeout} s",
                    step.text
                )));
            }
            Action::Ramp { targets, over }
                if self.pending.is_empty() && (due || now - current.acted >= RAMP_STEP) =>
            {
                if let Err(reason) = self.ramp(targets, (!due).then_some(*over), current, now) {
                    return Poll::Ready(Err(reason));
                }
            }
            _ => {}
        }
        if due && self.pending.is_empty() {
            Poll::Ready(Ok(0))
        } else {
            Poll::Pending
        }
    }

    /// Takes the next step of a ramp that lasts for `over`, or with no time left, its last.
    fn ramp(
        &mut self,
        targets: &[(SetpointId, Target)],
        over: Option<f64>,
        current: &mut Current,
        now: f64,
    ) -> Result<(), String> {
        current.acted = now;
        for &(setpoint, to) in targets {
            if to == Target::Off && self.setpoints[setpoint] == to {
                continue;
            }
            let Some(from) = current.from[setpoint] else {
                let name = &self.rig[setpoint].name;
                return Err(format!(
                    "{name} is off, and has no reading for its ramp to start from"
                ));
            };
            let target = match over {
                Some(over) => {
                    Target::Hold(from + (to.value() - from) * (now - current.start) / over)
                }
                None => to,
            };
            if target != self.setpoints[setpoint] {
                self.set(setpoint, target);
            }
        }
        Ok(())
    }

    fn give_up(&mut self, overdue: Overdue, text: String) -> Poll<Ended> {
        match overdue {
            Overdue::Fail => return Poll::Ready(Err(text)),
            Overdue::Warn => self.orders.push(Order::Warn(text)),
        }
        Poll::Ready(Ok(0))
    }

    fn record(
        &mut self,
        name: &str,
        enough: &Enough,
        current: &mut Current,
        now: f64,
    ) -> Poll<Ended> {
        let start = current.start;
        let lasted = now - current.start;
        if let Some(end) = current
            .judgement
            .as_ref()
            .and_then(|judgement| judgement.end)
        {
            self.orders.push(Order::EndRecord {
                name: name.to_owned(),
                during: start..end,
            });
            return Poll::Ready(Ok(0));
        }
        if current.spent + lasted >= enough.timeout - 1e-6 {
            let state = current
                .judgement
                .as_ref()
                .map_or(String::new(), |judgement| format!(": {}", judgement.state));
            return self.give_up(
                enough.overdue,
                format!(
                    "the record \"{name}\" did not reach its goal within {} s{state}",
                    enough.timeout
                ),
            );
        }
        // Looking less often as the record grows keeps the cost in proportion.
        if !current.is_being_judged && now - current.acted >= (lasted / 200.0).max(0.5) {
            current.acted = now;
            current.is_being_judged = true;
            self.orders.push(Order::Judge(Sampled {
                enough: *enough,
                start,
                samples: current.samples[0].1.clone(),
            }));
        }
        Poll::Pending
    }

    fn settle(
        &mut self,
        settle: &Settle,
        current: &mut Current,
        now: f64,
    ) -> Poll<Result<(), String>> {
        let timed_out = now - current.start >= settle.timeout - 1e-6;
        // Looking less often as the wait grows keeps the cost in proportion.
        if !timed_out
            && current.acted > current.start
            && now - current.acted < (now - current.start) / 40.0
        {
            return Poll::Pending;
        }
        current.acted = now;
        let rig = self.rig;
        let held = self
            .setpoints
            .entries()
            .find(|(setpoint, _)| rig[*setpoint].channel() == Some(settle.channel));
        let target = held
            .filter(|(_, target)| **target != Target::Off)
            .map(|(setpoint, target)| (&rig[setpoint], target.value()));
        let channel = &rig[settle.channel];
        let samples = &current.samples[0].1;
        match settle::level(
            samples,
            current.start,
            now,
            settle.window,
            settle.within,
            target.map(|(_, value)| value),
        ) {
            Some(level) => {
                let unit = rig.shown_unit(settle.channel);
                let mean = unit.show(level.mean);
                let spread = unit.on(Datum::Difference);
                let error = format!("{:.1e}", spread.express(level.error))
                    .parse()
                    .map_or(level.error, |e| spread.to_si(e));
                let error = spread.show(error);
                let text = format!(
                    "{} settled at {mean} ± {error} over {:.0} s",
                    channel.name, level.window
                );
                self.orders.push(Order::Log {
                    kind: "settled",
                    text,
                });
                Poll::Ready(Ok(()))
            }
            None if timed_out => {
                let at = target.map_or(String::new(), |(setpoint, value)| {
                    format!(" at {}", setpoint.show(value))
                });
                let unread = if samples.last().is_none_or(|(t, _)| now - t > settle.window) {
                    ": it gave no good readings"
                } else {
                    ""
                };
                Poll::Ready(Err(format!(
                    "{} did not settle{at} within {} s{unread}",
                    channel.name, settle.timeout
                )))
            }
            None => Poll::Pending,
        }
    }

    fn tare(&mut self, current: &Current) -> Result<(), String> {
        let rig = self.rig;
        let mut orders = Vec::new();
        for (channel, samples) in &current.samples {
            let name = &rig[*channel].name;
            let unit = rig.shown_unit(*channel);
            let by = samples.iter().map(|(_, value)| value).sum::<f64>() / samples.len() as f64;
            if by.is_nan() {
                return Err(format!("{name} gave no good readings to tare it by"));
            }
            // Earlier tares count, or a pressure that builds up could be taken off a little at a time.
            let offset = self.tares[*channel] + by;
            let most = rig.max_tare(*channel);
            if offset.abs() > most {
                let offset = unit.show(offset);
                let most = unit.on(Datum::Difference).show(most);
                return Err(format!(
                    "{name} reads {offset}, too much for an offset; is the loop at rest? Its max_tare is {most}"
                ));
            }
            orders.extend([
                Order::Tare {
                    channel: *channel,
                    by,
                },
                Order::Log {
                    kind: "tare",
                    text: format!("{name} read {} at rest", unit.show(by)),
                },
            ]);
        }
        for order in &orders {
            if let Order::Tare { channel, by } = *order {
                self.tares[channel] += by;
            }
        }
        self.orders.extend(orders);
        Ok(())
    }
}
