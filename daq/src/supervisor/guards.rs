//! The interlocks. They make the rig safe by themselves, and only then tell the runner.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::drives::Drives;
use super::readings::Reading;
use crate::live::Shared;
use crate::rig::{Bounds, Limit, Side};
use crate::{Event, Interlock, Quality, Response, Rig, Sample, Trip, safe};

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

/// What is known of a channel.
#[derive(Clone, Copy, Default)]
struct Latest {
    bounds: Option<Bounds>,
    /// When it last gave a reading that is not a fault.
    usable: Option<f64>,
    /// Since when it has given the same good value.
    unchanged: Option<(f64, f64)>,
    /// Whether it has ever given two different values.
    has_changed: bool,
}

#[derive(Clone, Copy)]
enum Cause<'a> {
    Limit(&'a Limit, Bounds),
    Stale(usize),
    Frozen(usize, f64),
}

pub(super) struct Guards {
    shared: Arc<Shared>,
    started: f64,
    latest: Vec<Latest>,
    watches: Vec<Watch>,
    recent: VecDeque<Sample>,
}

impl Guards {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (latest, watches) =
            (vec![Latest::default(); shared.rig.sensors.len()], vec![Watch::default(); shared.rig.interlocks.len()]);
        Self { started: shared.clock.now(), shared, latest, watches, recent: VecDeque::new() }
    }

    pub(super) fn observe(&mut self, Reading { sample, bounds }: &Reading) {
        if self.watches.is_empty() {
            return;
        }
        let latest = &mut self.latest[sample.channel];
        latest.bounds = bounds.or(latest.bounds);
        if bounds.is_some_and(|bounds| bounds != Bounds::UNKNOWN) {
            latest.usable = Some(sample.t);
        }
        latest.has_changed |= latest.unchanged.zip(*bounds).is_some_and(|((_, before), now)| before != now.low);
        latest.unchanged = bounds.filter(|_| sample.quality == Quality::Good).map(|Bounds { low: value, .. }| {
            latest.unchanged.filter(|(_, same)| *same == value).unwrap_or((sample.t, value))
        });
        self.recent.push_back(*sample);
        while self.recent.pop_front_if(|old| old.t < sample.t - MEMORY).is_some() {}
    }

    pub(super) fn judge(&mut self, drives: &mut Drives) {
        let (shared, now) = (self.shared.clone(), self.shared.clock.now());
        if shared.is_latched() {
            return;
        }
        let (mut clear, mut changed) = (true, false);
        for (index, interlock) in shared.rig.interlocks.iter().enumerate() {
            let applies = interlock
                .only_while
                .is_none_or(|(output, above)| drives.value_of(output).is_some_and(|value| value > above));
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
            if interlock.response != Response::Warn && !shared.held.load(Ordering::SeqCst) {
                drives.abandon();
                safe::hold(&shared);
            }
            let cause = format!("{}: {}", interlock.name, cause.describe(&shared.rig, interlock));
            let before = self.recent.iter().copied().collect();
            shared.emit(Event::Tripped(Trip { interlock: index, t: now, cause, before }));
        }
        shared.clear.store(clear, Ordering::SeqCst);
        if changed {
            shared.emit(Event::Interlocks(self.watches.iter().map(|watch| watch.state).collect()));
        }
    }

    /// A channel that has gone too long without a usable reading.
    fn stale(&self, interlock: &Interlock, now: f64) -> Option<Cause<'static>> {
        // Connecting takes a while, and nothing starts before every guard has a reading.
        let overdue =
            |channel: &usize| self.latest[*channel].usable.unwrap_or(self.started + 10.0) + interlock.stale < now;
        interlock.channels.iter().copied().find(overdue).map(Cause::Stale)
    }

    fn frozen(&self, interlock: &Interlock, applies_since: f64, now: f64) -> Option<Cause<'static>> {
        let longest = interlock.frozen?;
        let is_frozen = |channel: &usize| {
            self.latest[*channel].unchanged.is_some_and(|(since, _)| now - since.max(applies_since) > longest)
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
        let name = |channel: usize| &rig.layout.channels[channel].name;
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
