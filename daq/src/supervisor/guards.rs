//! The interlocks. They make the rig safe by themselves, and only then tell the runner.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::drives::Drives;
use super::readings::Reading;
use crate::bus::Buses;
use crate::context::Context;
use crate::rig::{Bounds, Condition, Limit, Side};
use crate::safe::Safety;
use crate::{ChannelId, Event, Id, Interlock, Per, Quality, Response, Rig, Sample, Trip};

/// Seconds of samples that are kept with a trip.
const MEMORY: f64 = 10.0;

#[derive(Clone, Default)]
struct Watch {
    /// Since when its `while` has been met.
    applies_since: Option<f64>,
    broken_since: Option<f64>,
    /// It trips once, and again only after it has been clear.
    tripped: bool,
    /// Whether a limit tripped it, so that the reading must come back by the deadband.
    past_limit: bool,
    /// The state last told.
    state: &'static str,
}

/// A good value that a channel keeps giving.
#[derive(Clone, Copy)]
struct Unchanged {
    since: f64,
    value: f64,
}

/// What is known of a channel.
#[derive(Clone, Copy, Default)]
struct Latest {
    bounds: Option<Bounds>,
    /// When it last gave a reading that is not a fault.
    usable: Option<f64>,
    unchanged: Option<Unchanged>,
    /// Whether it has ever given two different values.
    has_changed: bool,
}

#[derive(Clone, Copy)]
enum Cause<'a> {
    Limit(&'a Limit, Bounds),
    Stale(ChannelId),
    Frozen(ChannelId, f64),
}

pub(super) struct Guards {
    context: Arc<Context>,
    buses: Arc<Buses>,
    safety: Arc<Safety>,
    clear: Arc<AtomicBool>,
    started: f64,
    latest: Per<ChannelId, Latest>,
    watches: Vec<Watch>,
    recent: VecDeque<Sample>,
}

impl Guards {
    pub(super) fn new(context: Arc<Context>, buses: Arc<Buses>, safety: Arc<Safety>, clear: Arc<AtomicBool>) -> Self {
        let (latest, watches) = (Per::defaults(&context.rig), vec![Watch::default(); context.rig.interlocks.len()]);
        Self { started: context.clock.now(), context, buses, safety, clear, latest, watches, recent: VecDeque::new() }
    }

    pub(super) fn observe(&mut self, Reading { sample, untared }: &Reading) {
        let bounds = &Some(*untared).filter(|bounds| !bounds.is_none());
        if self.watches.is_empty() {
            return;
        }
        let latest = &mut self.latest[sample.id()];
        latest.bounds = bounds.or(latest.bounds);
        if bounds.is_some_and(|bounds| bounds != Bounds::UNKNOWN) {
            latest.usable = Some(sample.t);
        }
        latest.has_changed |= latest.unchanged.zip(*bounds).is_some_and(|(before, now)| before.value != now.low);
        latest.unchanged = bounds.filter(|_| sample.quality == Quality::Good).map(|Bounds { low: value, .. }| {
            latest.unchanged.filter(|same| same.value == value).unwrap_or(Unchanged { since: sample.t, value })
        });
        self.recent.push_back(*sample);
        while self.recent.pop_front_if(|old| old.t < sample.t - MEMORY).is_some() {}
    }

    pub(super) fn judge(&mut self, drives: &mut Drives) {
        let (context, now) = (self.context.clone(), self.context.clock.now());
        if self.buses.state.is_latched() {
            return;
        }
        let (mut clear, mut changed) = (true, false);
        for (index, interlock) in context.rig.interlocks.iter().enumerate() {
            let applies = interlock
                .only_while
                .is_none_or(|Condition { output, above }| drives.value_of(output).is_some_and(|value| value > above));
            let applies_since = applies.then(|| self.watches[index].applies_since.unwrap_or(now));
            let broken = applies_since.and_then(|_| self.broken(interlock, drives, self.watches[index].past_limit));
            let unusable = self.stale(interlock, now).or_else(|| self.frozen(interlock, applies_since?, now));
            // A sensor may have frozen before this watch began, so nothing starts until it has been seen to move.
            let must_change = applies && interlock.frozen.is_some();
            let is_unread = |latest: Latest| latest.usable.is_none() || (must_change && !latest.has_changed);
            let unread = interlock.channels.iter().any(|channel| is_unread(self.latest[*channel]));
            clear &= interlock.response == Response::Warn || !(unread || unusable.or(broken).is_some());
            let watch = &mut self.watches[index];
            watch.applies_since = applies_since;
            watch.broken_since = broken.and(watch.broken_since.or(Some(now)));
            watch.tripped &= unusable.or(broken).is_some();
            let held = broken.filter(|_| watch.broken_since.is_some_and(|since| now - since >= interlock.hold));
            watch.past_limit = held.is_some();
            let cause = held.or(unusable);
            let state = match (watch.tripped || cause.is_some(), broken, unread) {
                (true, ..) => "tripped",
                (_, Some(_), _) => "past its limit",
                (.., true) => "no reading",
                _ => "clear",
            };
            changed |= std::mem::replace(&mut watch.state, state) != state;
            let Some(cause) = cause.filter(|_| !std::mem::replace(&mut watch.tripped, true)) else { continue };
            if interlock.response != Response::Warn && !self.buses.state.is_barred() {
                drives.abandon();
                self.safety.hold();
            }
            let cause = format!("{}: {}", interlock.name, cause.describe(&context.rig, interlock));
            let before = self.recent.iter().copied().collect();
            context.emit(Event::Tripped(Trip { interlock: index, t: now, cause, before }));
        }
        self.clear.store(clear, Ordering::SeqCst);
        if changed {
            context.emit(Event::Interlocks(self.watches.iter().map(|watch| watch.state).collect()));
        }
    }

    /// A channel that has gone too long without a usable reading.
    fn stale(&self, interlock: &Interlock, now: f64) -> Option<Cause<'static>> {
        // Connecting takes a while, and nothing starts before every guard has a reading.
        let first_due = |channel: ChannelId| self.started + 10.0 + self.context.rig.delay(channel.index());
        let overdue = |channel: &ChannelId| {
            self.latest[*channel].usable.unwrap_or_else(|| first_due(*channel)) + interlock.stale < now
        };
        interlock.channels.iter().copied().find(overdue).map(Cause::Stale)
    }

    fn frozen(&self, interlock: &Interlock, applies_since: f64, now: f64) -> Option<Cause<'static>> {
        let longest = interlock.frozen?;
        let is_frozen = |channel: &ChannelId| {
            self.latest[*channel]
                .unchanged
                .is_some_and(|Unchanged { since, .. }| now - since.max(applies_since) > longest)
        };
        interlock.channels.iter().copied().find(is_frozen).map(|channel| Cause::Frozen(channel, longest))
    }

    /// A limit that the readings cannot show to be kept.
    fn broken<'a>(&self, interlock: &'a Interlock, drives: &Drives, with_deadband: bool) -> Option<Cause<'a>> {
        interlock.limits.iter().find_map(|limit| {
            let (bounds, margin) =
                (self.latest[limit.channel].bounds?, if with_deadband { limit.deadband } else { 0.0 });
            let (least, most) = match limit.side {
                Side::Above(most) => (f64::NEG_INFINITY, most),
                Side::Below(least) => (least, f64::INFINITY),
                Side::Follows { output, within, shift } => {
                    let wanted = drives.value_of(output)? + shift;
                    (wanted - within, wanted + within)
                }
            };
            (bounds.low < least + margin || bounds.high > most - margin).then_some(Cause::Limit(limit, bounds))
        })
    }
}

impl Cause<'_> {
    fn describe(self, rig: &Rig, interlock: &Interlock) -> String {
        let name = |channel: ChannelId| &rig[channel].name;
        match self {
            Self::Stale(channel) => format!("{} gave no usable reading for {} s", name(channel), interlock.stale),
            Self::Frozen(channel, seconds) => format!("{} gave the very same value for {seconds} s", name(channel)),
            Self::Limit(limit, bounds) => {
                let (name, broken) = (name(limit.channel), limit.describe(rig));
                match bounds {
                    Bounds::UNKNOWN => format!("{name} has a broken, shorted or saturated signal, and may be {broken}"),
                    Bounds { low, high } if low == high => format!("{name} is {}, {broken}", limit.unit.show(low)),
                    _ => format!("{name} is out of its range, and may be {broken}"),
                }
            }
        }
    }
}
