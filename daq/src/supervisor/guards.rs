//! The interlocks. They make the rig safe by themselves, and only then tell the runner.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::drives::Drives;
use crate::live::Shared;
use crate::rig::Limit;
use crate::{Event, Interlock, Quality, Response, Sample, Trip, safe};

/// Seconds of samples that are kept with a trip.
const MEMORY: f64 = 10.0;

#[derive(Clone, Default)]
struct Watch {
    broken_since: Option<f64>,
    /// It trips once, and again only after it has been clear.
    tripped: bool,
    /// The state last told.
    state: &'static str,
}

pub(super) struct Guards {
    shared: Arc<Shared>,
    started: f64,
    /// Each channel's last usable reading: its time and value.
    latest: Vec<Option<(f64, f64)>>,
    watches: Vec<Watch>,
    recent: VecDeque<Sample>,
}

impl Guards {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (latest, watches) =
            (vec![None; shared.rig.sensors.len()], vec![Watch::default(); shared.rig.interlocks.len()]);
        Self { started: shared.clock.now(), shared, latest, watches, recent: VecDeque::new() }
    }

    pub(super) fn observe(&mut self, sample: &Sample) {
        if self.watches.is_empty() {
            return;
        }
        // Past the end of a sensor's range, the truth may be any distance further.
        let value = match sample.quality {
            Quality::Good => Some(sample.value),
            Quality::OverRange => Some(f64::INFINITY),
            Quality::UnderRange => Some(f64::NEG_INFINITY),
            Quality::Fault => None,
        };
        self.latest[sample.channel] = value.map(|value| (sample.t, value)).or(self.latest[sample.channel]);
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
            let (stale, broken) = (self.stale(interlock, now), self.broken(interlock, drives));
            let unread = interlock.channels.iter().any(|channel| self.latest[*channel].is_none());
            clear &= interlock.response == Response::Warn || !(unread || stale.is_some() || broken.is_some());
            let watch = &mut self.watches[index];
            watch.broken_since = broken.and(watch.broken_since.or(Some(now)));
            watch.tripped &= stale.is_some() || broken.is_some();
            let held = broken.filter(|_| watch.broken_since.is_some_and(|since| now - since >= interlock.hold));
            let state = match (watch.tripped || held.is_some() || stale.is_some(), broken, unread) {
                (true, ..) => "tripped",
                (_, Some(_), _) => "past its limit",
                (.., true) => "no reading",
                _ => "clear",
            };
            changed |= std::mem::replace(&mut watch.state, state) != state;
            if watch.tripped || (held.is_none() && stale.is_none()) {
                continue;
            }
            watch.tripped = true;
            if interlock.response != Response::Warn && !shared.held.swap(true, Ordering::SeqCst) {
                drives.abandon();
                let shared = shared.clone();
                tokio::spawn(async move { shared.emit(Event::Held(safe::make_safe(&shared).await)) });
            }
            let cause = format!("{}: {}", interlock.name, self.describe(interlock, held, stale));
            shared.emit(Event::Tripped(Trip {
                interlock: index,
                t: now,
                cause,
                before: self.recent.iter().copied().collect(),
            }));
        }
        shared.clear.store(clear, Ordering::SeqCst);
        if changed {
            shared.emit(Event::Interlocks(self.watches.iter().map(|watch| watch.state).collect()));
        }
    }

    /// A channel that has gone too long without a usable reading.
    fn stale(&self, interlock: &Interlock, now: f64) -> Option<usize> {
        // Connecting takes a while, and nothing starts before every guard has a reading.
        let overdue =
            |latest: Option<(f64, f64)>| latest.map_or(self.started + 10.0, |(t, _)| t) + interlock.stale < now;
        interlock.channels.iter().copied().find(|channel| overdue(self.latest[*channel]))
    }

    /// A channel that breaks a limit, with its value and the limit.
    fn broken(&self, interlock: &Interlock, drives: &Drives) -> Option<(usize, f64, Limit)> {
        if interlock
            .only_while
            .is_some_and(|(output, above)| drives.value_of(output).is_none_or(|value| value <= above))
        {
            return None;
        }
        let breaks = |value: f64, limit: &Limit| match *limit {
            Limit::Above(high) => value > high,
            Limit::Below(low) => value < low,
            Limit::Follows(output, within) => {
                drives.value_of(output).is_some_and(|wanted| (value - wanted).abs() > within)
            }
        };
        interlock.channels.iter().find_map(|channel| {
            let (_, value) = self.latest[*channel]?;
            Some((*channel, value, *interlock.limits.iter().find(|limit| breaks(value, limit))?))
        })
    }

    fn describe(&self, interlock: &Interlock, broken: Option<(usize, f64, Limit)>, stale: Option<usize>) -> String {
        let (rig, unit) = (&self.shared.rig, &interlock.unit);
        let Some((channel, value, limit)) = broken else {
            return format!(
                "{} gave no usable reading for {} s",
                rig.layout.channels[stale.unwrap_or_default()].name,
                interlock.stale
            );
        };
        let reading = if value.is_finite() { unit.show(value) } else { "out of its range".to_owned() };
        format!("{} is {reading}, {}", rig.layout.channels[channel].name, limit.describe(rig, unit))
    }
}
