//! The interlocks. They make the rig safe by themselves, and only then tell the runner.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use formula::Bounds;
use records::Quality;
use rig::{
    ChannelId, Frozen, Interlock, InterlockId, Limit, OutputId, Per, Response, Rig, Sample, Side,
};

use super::activity::{Activity, CONNECTING, Motion};
use super::drives::Drives;
use super::latest::Latest;
use super::readings::GuardedSample;
use super::sticking::{Seen, fingerprint};
use crate::bus::Buses;
use crate::context::Context;
use crate::safe::Safety;
use crate::{Event, InterlockState, Trip};

/// Seconds of samples that are kept with a trip.
const MEMORY: f64 = 10.0;

#[derive(Clone, Default)]
struct Watch {
    /// Since when the output in its `while` has been on.
    on_since: Option<f64>,
    broken_since: Option<f64>,
    /// It trips once, and again only after it has been clear.
    tripped: bool,
    /// Whether a limit tripped it, so that the reading must come back by the deadband.
    past_limit: bool,
    /// Whether it only warns, and did so when the rig was last at rest.
    warns_at_rest: bool,
    /// The state last told.
    state: Option<InterlockState>,
}

#[derive(Clone, Copy)]
enum Cause<'a> {
    Limit(&'a Limit, Bounds),
    Leak(f64),
    Stale(ChannelId),
    Frozen(ChannelId, f64),
    Stuck(ChannelId, f64),
}

pub(super) struct Guards {
    context: Arc<Context>,
    buses: Arc<Buses>,
    safety: Arc<Safety>,
    clear: Arc<AtomicBool>,
    started: f64,
    /// When the rig began to be made safe for good.
    shut_down: Option<f64>,
    pub(super) activity: Activity,
    latest: Per<ChannelId, Latest>,
    watches: Per<InterlockId, Watch>,
    recent: VecDeque<Sample>,
    /// The fingerprint of a sensor that is stuck, as it was last told.
    pub(super) stuck: Option<u64>,
    /// The share of the flow that the leak watch finds to be lost.
    pub(super) leaking: Option<f64>,
}

impl Guards {
    pub(super) fn new(
        context: Arc<Context>,
        buses: Arc<Buses>,
        safety: Arc<Safety>,
        clear: Arc<AtomicBool>,
    ) -> Self {
        Self {
            started: context.clock.now(),
            shut_down: None,
            activity: Activity::new(context.clone()),
            latest: Per::defaults(&context.rig),
            watches: Per::defaults(&context.rig),
            recent: VecDeque::new(),
            stuck: None,
            leaking: None,
            context,
            buses,
            safety,
            clear,
        }
    }

    pub(super) fn observe(&mut self, GuardedSample { sample, untared }: &GuardedSample) {
        if self.watches.is_empty() {
            return;
        }
        let bounds = match (*untared, sample.quality) {
            // The instrument says that it is past a range which the rig file does not give.
            (Bounds::UNKNOWN, Quality::OverRange) if sample.raw.is_some() => {
                Bounds::at_least(f64::MAX)
            }
            (Bounds::UNKNOWN, Quality::UnderRange) if sample.raw.is_some() => {
                Bounds::at_most(f64::MIN)
            }
            (bounds, _) => bounds,
        };
        self.latest[sample.channel].take(sample, bounds);
        self.watch_for_sticking(sample, true);
        self.remember(*sample);
    }

    /// The least and the greatest raw reading in a block of a fast stream.
    pub(super) fn observe_block(&mut self, channel: ChannelId, t: f64, extremes: [f64; 2]) {
        let Some(sensor) = self.context.rig.sensor(channel) else {
            return;
        };
        let [least, greatest] = extremes.map(|raw| sensor.sample(channel, t, raw));
        let is_flat = extremes[0] == extremes[1];
        let worst = if least.quality == Quality::Good {
            greatest
        } else {
            least
        };
        self.latest[channel].take(
            &worst,
            if is_flat {
                least.bounds
            } else {
                least.bounds.hull(greatest.bounds)
            },
        );
        self.watch_for_sticking(&worst, is_flat);
        self.remember(least);
        self.remember(greatest);
    }

    fn remember(&mut self, sample: Sample) {
        self.recent.push_back(sample);
        while self
            .recent
            .pop_front_if(|old| old.t < sample.t - MEMORY)
            .is_some()
        {}
    }

    fn watch_for_sticking(&mut self, sample: &Sample, may_repeat: bool) {
        let rig = &self.context.rig;
        let activity = &self.activity;
        let (Some(sensor), Some(raw), Quality::Good) =
            (rig.sensor(sample.channel), sample.raw, sample.quality)
        else {
            return;
        };
        let seen = Seen {
            t: sample.t,
            raw,
            is_zero: sensor.conversion.is_zero(raw),
        };
        let sticking = &mut self.latest[sample.channel].sticking;
        let is_first = !sticking.has_a_sample();
        if may_repeat {
            sticking.observe(seen, |since| {
                rig.ids()
                    .map(|output| activity.efforts(output, since))
                    .collect()
            });
        } else {
            sticking.begin_stand(seen);
        }
        if is_first && self.stuck == Some(fingerprint(&rig[sample.channel].name, raw)) {
            sticking.doubt();
        }
    }

    /// Tells which sensor is stuck, so that the next start of the rig does not take it for a quiet one.
    fn tell_of_stuck_sensor(&mut self) {
        let rig = &self.context.rig;
        let mut sensors = rig.interlocks.iter().flat_map(watched_for_sticking);
        let sticking = |sensor: &ChannelId| &self.latest[*sensor].sticking;
        let stuck = sensors.clone().find_map(|sensor| {
            Some(fingerprint(
                &rig[*sensor].name,
                sticking(sensor).stuck_at()?,
            ))
        });
        let is_known = stuck.is_some() || sensors.all(|sensor| sticking(sensor).has_a_sample());
        if is_known && stuck != self.stuck {
            self.stuck = stuck;
            self.context.emit(Event::Stuck(stuck));
        }
    }

    pub(super) fn judge(&mut self, drives: &mut Drives) {
        let context = self.context.clone();
        let now = self.context.clock.now();
        if self.buses.state.is_latched() {
            self.shut_down.get_or_insert(now);
        }
        let mut clear = true;
        let mut changed = false;
        for (index, interlock) in context.rig.interlocks.entries() {
            let motion = interlock.only_while.map_or(Motion::On, |condition| {
                self.activity.motion(condition, self.shut_down)
            });
            let on_since =
                (motion == Motion::On).then(|| self.watches[index].on_since.unwrap_or(now));
            let broken = self.broken(interlock, &self.watches[index], motion, drives, now);
            let unusable = self
                .stale(interlock, now)
                .or_else(|| self.frozen(interlock, on_since?, now));
            // A sensor may have frozen before this watch began, so nothing starts until it has been seen to move.
            let must_change = motion == Motion::On && matches!(interlock.frozen, Frozen::After(_));
            let is_unread =
                |latest: &Latest| latest.usable.is_none() || (must_change && !latest.has_changed);
            let may_be_stuck =
                |sensor: &ChannelId| self.latest[*sensor].sticking.stuck_at().is_some();
            let unread = interlock
                .channels
                .iter()
                .any(|channel| is_unread(&self.latest[*channel]))
                || (motion == Motion::On
                    && watched_for_sticking(interlock).iter().any(may_be_stuck));
            clear &=
                interlock.response == Response::Warn || !(unread || unusable.or(broken).is_some());
            let watch = &mut self.watches[index];
            if interlock.response == Response::Warn
                && self.shut_down.is_none()
                && self.activity.is_at_rest()
            {
                watch.warns_at_rest = broken.is_some();
            }
            watch.on_since = on_since;
            watch.broken_since = broken.and(watch.broken_since.or(Some(now)));
            watch.tripped &= unusable.or(broken).is_some();
            let has_lasted = watch
                .broken_since
                .is_some_and(|since| now - since >= interlock.hold);
            let held = if has_lasted { broken } else { None };
            watch.past_limit = held.is_some();
            let cause = held.or(unusable);
            let state = match (watch.tripped || cause.is_some(), broken, unread) {
                (true, ..) => InterlockState::Tripped,
                (_, Some(_), _) => InterlockState::PastItsLimit,
                (.., true) => InterlockState::NoReading,
                _ => InterlockState::Clear,
            };
            changed |= watch.state.replace(state) != Some(state);
            let Some(cause) = cause else { continue };
            if std::mem::replace(&mut watch.tripped, true) {
                continue;
            }
            if interlock.response != Response::Warn && !self.buses.state.is_barred() {
                drives.abandon();
                self.safety.hold();
            }
            let cause = format!(
                "{}: {}",
                interlock.name,
                cause.describe(&context.rig, interlock)
            );
            let before = self.recent.iter().copied().collect();
            context.emit(Event::Tripped(Trip {
                interlock: index,
                t: now,
                cause,
                before,
            }));
        }
        self.clear.store(clear, Ordering::SeqCst);
        self.tell_of_stuck_sensor();
        if changed {
            context.emit(Event::Interlocks(
                self.watches
                    .iter()
                    .filter_map(|watch| watch.state)
                    .collect(),
            ));
        }
    }

    /// A channel that has gone too long without a usable reading.
    fn stale(&self, interlock: &Interlock, now: f64) -> Option<Cause<'static>> {
        let is_overdue = |channel: &ChannelId| match self.latest[*channel].usable {
            Some(t) => now - t > interlock.stale,
            // Nothing starts before every guard has a reading, so a start that has failed is no trip.
            None if self.shut_down.is_some() => false,
            None => {
                now - self.started > CONNECTING + self.context.rig.delay(*channel) + interlock.stale
            }
        };
        interlock
            .channels
            .iter()
            .copied()
            .find(is_overdue)
            .map(Cause::Stale)
    }

    fn frozen(&self, interlock: &Interlock, on_since: f64, now: f64) -> Option<Cause<'static>> {
        match &interlock.frozen {
            Frozen::Never => None,
            Frozen::After(longest) => interlock.channels.iter().find_map(|channel| {
                let since = self.latest[*channel].unchanged?.since.max(on_since);
                (now - since > *longest).then_some(Cause::Frozen(*channel, *longest))
            }),
            Frozen::WhenStuck(sensors) => sensors.iter().find_map(|sensor| {
                Some(Cause::Stuck(
                    *sensor,
                    now - self.latest[*sensor].sticking.stuck_since()?,
                ))
            }),
        }
    }

    /// A limit that the readings cannot show to be kept.
    fn broken<'a>(
        &self,
        interlock: &'a Interlock,
        watch: &Watch,
        motion: Motion,
        drives: &Drives,
        now: f64,
    ) -> Option<Cause<'a>> {
        if let Some(most) = interlock.leak {
            return self.leaking.filter(|lost| *lost >= most).map(Cause::Leak);
        }
        interlock
            .limits
            .iter()
            .filter(|limit| self.applies(limit, watch, motion, now))
            .find_map(|limit| {
                let bounds = self.latest[limit.channel].bounds?;
                let margin = if watch.past_limit {
                    limit.deadband
                } else {
                    0.0
                };
                let (least, most) = match limit.side {
                    Side::Above(most) => (f64::NEG_INFINITY, most),
                    Side::Below(least) => (least, f64::INFINITY),
                    Side::Follows {
                        output,
                        within,
                        shift,
                    } => {
                        let wanted = drives.value_of(output)? + shift;
                        (wanted - within, wanted + within)
                    }
                };
                (bounds.low < least + margin || bounds.high > most - margin)
                    .then_some(Cause::Limit(limit, bounds))
            })
    }

    /// Turning the rig off lowers its readings and leaves its valves behind their commands, which is no fault.
    fn applies(&self, limit: &Limit, watch: &Watch, motion: Motion, now: f64) -> bool {
        let rig = &self.context.rig;
        let is_on_its_way = |output: OutputId| {
            self.shut_down
                .is_some_and(|since| now - since < rig[output].travel)
        };
        match (motion, limit.side) {
            (Motion::Off, _) => false,
            (_, Side::Above(_)) => true,
            (Motion::RunningDown, _) => false,
            (Motion::On, Side::Follows { output, .. }) => !is_on_its_way(output),
            (Motion::On, Side::Below(_)) => {
                let is_expected = watch.warns_at_rest || limit.is_on_a_rate;
                !(is_expected && rig.ids().any(is_on_its_way))
            }
        }
    }
}

fn watched_for_sticking(interlock: &Interlock) -> &[ChannelId] {
    match &interlock.frozen {
        Frozen::WhenStuck(sensors) => sensors,
        Frozen::Never | Frozen::After(_) => &[],
    }
}

impl Cause<'_> {
    fn describe(self, rig: &Rig, interlock: &Interlock) -> String {
        let name = |channel: ChannelId| &rig[channel].name;
        match self {
            Self::Leak(lost) => format!("a leak is losing {:.1} % of the flow", 100.0 * lost),
            Self::Stale(channel) => format!(
                "{} gave no usable reading for {} s",
                name(channel),
                interlock.stale
            ),
            Self::Frozen(channel, seconds) => {
                format!("{} gave the very same value for {seconds} s", name(channel))
            }
            Self::Stuck(channel, seconds) => format!(
                "{} seems to be stuck: it was noisy, and then gave the very same value for {seconds:.0} s while the rig changed",
                name(channel)
            ),
            Self::Limit(limit, bounds) => {
                let name = name(limit.channel);
                let broken = limit.describe(rig);
                let extreme = if matches!(limit.side, Side::Below(_)) {
                    bounds.low
                } else {
                    bounds.high
                };
                let is_measured = bounds.value().is_some()
                    || (rig.is_stream(limit.channel) && extreme.is_finite());
                if is_measured {
                    format!("{name} is {}, {broken}", limit.unit.show(extreme))
                } else if bounds == Bounds::UNKNOWN {
                    format!("{name} has a broken, shorted or saturated signal, and may be {broken}")
                } else if rig[limit.channel].formula.is_some() {
                    format!(
                        "{name} rests on a reading that is out of its range, and may be {broken}"
                    )
                } else {
                    format!("{name} is out of its range, and may be {broken}")
                }
            }
        }
    }
}
