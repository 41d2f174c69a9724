//! Gives the leak watch a second of readings at a time, and acts on what it finds. Its fits run beside the rig's thread.

use std::collections::VecDeque;
use std::sync::Arc;

use analysis::{Leak, LeakWatch, Line, Reads, Second, Sensor, Valves, WatchState, WatchStatus};
use daq::{Daq, Event};
use futures_util::FutureExt;
use physics::{ATMOSPHERE, Liquid, Pipe};
use rig::{Between, ChannelId, LeakSensors, LeakValve, Measured, OutputId, Per, Phase, Rig};
use serde::{Deserialize, Serialize};
use tokio::task::JoinHandle;

use super::{Bench, Frame, Progress};

/// The seconds of all that the rig reported which are kept for an alarm.
pub(crate) const MEMORY: f64 = 45.0;
/// The seconds that the flow takes to settle once a leak valve has arrived. A solenoid valve arrives at once.
const SETTLING: f64 = 5.0;
/// The seconds of watching after which a leak has gone, so that another gets a message of its own.
const GONE: f64 = 60.0;
/// The seconds for which a leak interlock may be blind without a warning.
const BLIND: f64 = 90.0;
/// Meters that differ by more than this share when the line is learned get a warning.
const ALREADY_LEAKING: f64 = 0.05;

/// What the leak watch can see now.
#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct Watched {
    #[serde(flatten)]
    pub status: WatchStatus,
    /// The same for people, in their units.
    pub text: String,
}

impl Watched {
    pub(super) fn new(status: WatchStatus, rig: &Rig) -> Self {
        let text = match (status.state, status.detectable_fraction) {
            (WatchState::Leak, _) => format!("FINDS {}", in_words(&status.leaks, rig)),
            (WatchState::Watching, Some(least)) => format!(
                "would see a leak of {:.1} % of the flow",
                (1e3 * least).ceil() / 10.0
            ),
            (WatchState::Learning, _) => "is learning the leak-free state".to_owned(),
            _ => format!(
                "cannot see a leak now: {}",
                status.reason.as_deref().unwrap_or_default()
            ),
        };
        Self { status, text }
    }
}

/// A leak that no leak valve explains.
#[derive(Debug)]
pub struct LeakAlarm {
    pub text: String,
    pub leaks: Vec<Leak>,
    /// When it was raised, on the rig's clock.
    pub(crate) t: f64,
    /// The seconds before it, if no run was open to take them, and each channel's tare then.
    pub(crate) before: Vec<Event>,
    pub(crate) tares: Per<ChannelId, f64>,
}

/// A channel's good values in this second, and its last second's value with the time of that.
#[derive(Default, Clone)]
struct Gathered {
    values: Vec<f64>,
    last: Option<(f64, f64)>,
    has_moved: bool,
}

enum Worker {
    Idle(Box<LeakWatch>),
    Busy(JoinHandle<(Box<LeakWatch>, Option<WatchStatus>)>),
}

pub(super) struct LiveLeaks<'a> {
    rig: &'a Rig,
    sensors: LeakSensors,
    /// The meters of gas and oil, and the channel that gives the pipe's slope.
    other_phases: Vec<ChannelId>,
    inclinometer: Option<ChannelId>,
    gathered: Per<ChannelId, Gathered>,
    due: f64,
    waiting: Vec<Second>,
    worker: Option<Worker>,
    /// What people have set that changes the line itself. The watch starts again when it changes.
    arrangement: Vec<Option<f64>>,
    slope: Option<f64>,
    /// The leak valves' settings, and when they will have arrived.
    valves: (Vec<f64>, f64),
    recent: VecDeque<Event>,
    shown: Option<WatchStatus>,
    /// The leak that people have been told of, and when it was last seen.
    told: Option<(String, f64)>,
    /// Since when it has been blind while liquid flowed.
    blind_since: Option<f64>,
    has_told_of_meters: bool,
}

impl<'a> LiveLeaks<'a> {
    /// `Err` has what the rig lacks.
    pub(super) fn new(rig: &'a Rig) -> Result<Self, &'static str> {
        let is_live = |channel: &rig::Channel| {
            rig.layout
                .channel(&channel.name)
                .is_some_and(|id| rig.rate(id).is_some())
        };
        let is_other_meter =
            |id: &ChannelId| rig[*id].is_meter() && rig[*id].phase != Phase::Liquid;
        let inclinometer = rig.layout.inclinometer(is_live).ok().flatten();
        Ok(Self {
            rig,
            sensors: rig.leak_sensors()?,
            other_phases: rig.ids().filter(is_other_meter).collect(),
            inclinometer: inclinometer.and_then(|channel| rig.layout.channel(&channel.name)),
            gathered: Per::defaults(rig),
            due: 0.0,
            waiting: Vec::new(),
            worker: None,
            arrangement: Vec::new(),
            slope: None,
            valves: (Vec::new(), 0.0),
            recent: VecDeque::new(),
            shown: None,
            told: None,
            blind_since: None,
            has_told_of_meters: false,
        })
    }

    pub(super) fn observe(&mut self, event: &Event, bench: &Bench<'_>) {
        let Some(t) = event.t() else { return };
        match event {
            Event::Sample(sample) => {
                self.gathered[sample.channel]
                    .values
                    .extend(Some(sample.good_value()).filter(|value| value.is_finite()));
            }
            Event::Block(block) if self.sensors.all().any(|channel| channel == block.channel) => {
                let values = Frame::values(self.rig, block, bench.recorder.tare(block.channel));
                self.gathered[block.channel]
                    .values
                    .push(values.iter().sum::<f64>() / values.len() as f64);
            }
            _ => {}
        }
        // A run has its polled samples already, and only a daemon stores anything between runs.
        if matches!(event, Event::Block(_))
            || (bench.session.plan.is_none() && !bench.recorder.has_open_run())
        {
            self.recent.push_back(event.clone());
        }
        while self
            .recent
            .pop_front_if(|old| old.t() < Some(t - MEMORY))
            .is_some()
        {}
    }

    pub(super) fn tick(&mut self, bench: &mut Bench<'_>, daq: &Daq, now: f64) {
        if now >= self.due {
            self.due = now.floor() + 1.0;
            self.end_second(now);
            if self.is_rearranged(bench) {
                self.waiting.clear();
                self.worker = None;
            }
            let second = self.second(bench, now);
            self.waiting.push(second);
        }
        let mut watch = match self.worker.take() {
            Some(Worker::Busy(task)) if !task.is_finished() => {
                return self.worker = Some(Worker::Busy(task));
            }
            Some(Worker::Busy(task)) => match task.now_or_never() {
                Some(Ok((watch, status))) => {
                    status
                        .into_iter()
                        .for_each(|status| self.act_on(status, bench, daq, now));
                    watch
                }
                _ => {
                    return bench
                        .reporter
                        .fault("the leak watch met an internal error, and learns the line again");
                }
            },
            Some(Worker::Idle(watch)) => watch,
            None => match self.watch(bench) {
                Some(watch) => Box::new(watch),
                None => return,
            },
        };
        let seconds = std::mem::take(&mut self.waiting);
        // A rehearsal's clock stands still until such a task has ended.
        self.worker = Some(if seconds.is_empty() {
            Worker::Idle(watch)
        } else {
            Worker::Busy(tokio::task::spawn_blocking(move || {
                let status = seconds
                    .into_iter()
                    .map(|second| watch.take(second))
                    .reduce(|_, last| last);
                (watch, status)
            }))
        });
    }

    /// The middle half of a second's values gives its mean, so that a spike does not count.
    fn end_second(&mut self, now: f64) {
        for gathered in self
            .gathered
            .iter_mut()
            .filter(|gathered| !gathered.values.is_empty())
        {
            gathered.values.sort_by(f64::total_cmp);
            let ends = gathered
                .values
                .len()
                .div_ceil(4)
                .min((gathered.values.len() - 1) / 2);
            let middle = &gathered.values[ends..gathered.values.len() - ends];
            gathered.last = Some((now, middle.iter().sum::<f64>() / middle.len() as f64));
            gathered.has_moved = gathered.values.first() != gathered.values.last();
            gathered.values.clear();
        }
    }

    /// A value stands until its next sample is overdue.
    fn value(&self, channel: ChannelId, now: f64) -> Option<f64> {
        let (t, value) = self.gathered[channel].last?;
        (now - t < 0.5 + 2.0 / self.rig.rate(channel)?).then_some(value)
    }

    fn is_leak_valve(&self, name: &str) -> bool {
        self.rig
            .layout
            .leak_valves
            .iter()
            .any(|valve| valve.output == name)
    }

    fn is_rearranged(&mut self, bench: &Bench<'_>) -> bool {
        /// A smaller change of slope moves the pressures less than their drift does.
        const SAME_SLOPE: f64 = 0.2 * std::f64::consts::PI / 180.0;
        let rig = self.rig;
        let changes_the_line = |id: &ChannelId| match rig[*id].manual_output() {
            Some(output) => !self.is_leak_valve(&output.name),
            None => rig[*id].measured == Measured::GlycerolFraction,
        };
        let given = rig
            .ids()
            .filter(changes_the_line)
            .map(|id| bench.recorder.confirmed(id));
        let arrangement: Vec<Option<f64>> = given
            .chain(self.sensors.all().map(|id| Some(bench.recorder.tare(id))))
            .collect();
        let slope = self.inclinometer.and_then(|id| {
            bench
                .recorder
                .confirmed(id)
                .or(Some(self.gathered[id].last?.1))
        });
        let has_turned = slope.is_some_and(|slope| {
            self.slope
                .is_none_or(|old| (slope - old).abs() > SAME_SLOPE)
        });
        if has_turned {
            self.slope = slope;
        }
        std::mem::replace(&mut self.arrangement, arrangement) != self.arrangement || has_turned
    }

    fn pipe(&self) -> Option<Pipe> {
        let pipe = self.rig.layout.pipe.as_ref()?;
        Some(
            self.slope
                .map_or_else(|| pipe.clone(), |slope| pipe.at_slope(slope)),
        )
    }

    fn liquid(&self, bench: &Bench<'_>) -> Option<Liquid> {
        let rig = self.rig;
        let typed = rig
            .ids()
            .find(|id: &ChannelId| rig[*id].measured == Measured::GlycerolFraction);
        let mixture = typed
            .and_then(|id| bench.recorder.confirmed(id))
            .map(|share| Liquid::Glycerol(share.clamp(0.0, 1.0)));
        mixture.or(rig.layout.liquid)
    }

    fn watch(&self, bench: &Bench<'_>) -> Option<LeakWatch> {
        let layout = &self.rig.layout;
        let mut line = Line::new(self.pipe()?, self.liquid(bench)?, layout.temperature);
        line.wave_speed = layout.wave_speed;
        let sensor = |id: ChannelId| {
            let channel = &self.rig[id];
            let at = channel.position.unwrap_or(0.0);
            let reads = match channel.between {
                _ if Some(id) == self.sensors.inlet => Reads::Inflow(at),
                _ if Some(id) == self.sensors.outlet => Reads::Outflow(at),
                Some(Between { high, low, .. }) => Reads::Drop(high.min(low), high.max(low)),
                None => Reads::Pressure(at),
            };
            Sensor {
                name: channel.name.clone(),
                reads,
            }
        };
        let is_simulated = super::is_simulated(self.rig, bench.session.rehearsal);
        let place = |valve: &LeakValve| {
            if is_simulated {
                valve.virtual_position
            } else {
                valve.position
            }
        };
        Some(LeakWatch::new(
            line,
            self.sensors.all().map(sensor).collect(),
            layout.leak_valves.iter().map(place).collect(),
        ))
    }

    fn second(&mut self, bench: &Bench<'_>, now: f64) -> Second {
        let rig = self.rig;
        let kelvin = self.sensors.thermometer.and_then(|id| self.value(id, now));
        let density = self.liquid(bench).map_or(f64::NAN, |liquid| {
            liquid.at(kelvin.unwrap_or(rig.layout.temperature)).density
        });
        let reading = |id: ChannelId| {
            let (channel, value) = (&rig[id], self.value(id, now)?);
            Some(match (channel.measured, channel.between) {
                (Measured::MassFlow, _) => value / density,
                (
                    _,
                    Some(Between {
                        high,
                        low,
                        wet_legs,
                    }),
                ) => {
                    let in_legs = if wet_legs {
                        self.pipe()?
                            .static_drop(density, high.min(low), high.max(low))
                    } else {
                        0.0
                    };
                    (low - high).signum() * value + in_legs
                }
                _ if channel.absolute => value - ATMOSPHERE,
                _ => value,
            })
        };
        Second {
            t: now,
            readings: self
                .sensors
                .all()
                .map(|id| reading(id).unwrap_or(f64::NAN))
                .collect(),
            has_moved: self
                .sensors
                .all()
                .map(|id| self.gathered[id].has_moved)
                .collect(),
            kelvin,
            is_mixed: self
                .other_phases
                .iter()
                .any(|meter| self.is_flowing(*meter)),
            valves: self.valves(bench, now),
        }
    }

    /// Whether a meter of gas or oil showed more than its zero error when it last answered.
    fn is_flowing(&self, meter: ChannelId) -> bool {
        let layout = &self.rig.layout;
        let (density, least) = match (self.rig[meter].phase, layout.oil) {
            (Phase::Oil, Some(oil)) => (oil.density, results::Conditions::LEAST_LIQUID_M_PER_S),
            _ => (
                layout.gas.density_at(ATMOSPHERE, layout.temperature),
                analysis::TRACE_OF_GAS,
            ),
        };
        let per_volume = if self.rig[meter].measured == Measured::MassFlow {
            density
        } else {
            1.0
        };
        let area = layout.pipe.as_ref().map_or(f64::NAN, Pipe::area);
        self.gathered[meter]
            .last
            .is_some_and(|(_, flow)| flow / per_volume / area > least)
    }

    fn valves(&mut self, bench: &Bench<'_>, now: f64) -> Valves {
        let rig = self.rig;
        let outputs: Vec<OutputId> = rig
            .ids()
            .filter(|id: &OutputId| self.is_leak_valve(&rig[*id].name))
            .collect();
        let driven = outputs
            .iter()
            .map(|id| bench.outputs[*id].map_or(0.0, |value| value - rig[*id].safe));
        let manual = rig.ids().filter_map(|id: ChannelId| {
            let output = rig[id]
                .manual_output()
                .filter(|output| self.is_leak_valve(&output.name))?;
            Some(
                bench
                    .recorder
                    .confirmed(id)
                    .map_or(0.0, |value| value - output.safe),
            )
        });
        let settings: Vec<f64> = driven.chain(manual).collect();
        let is_first = self.valves.0.len() != settings.len();
        if settings != self.valves.0 || bench.is_being_set_by_hand {
            let travel = outputs
                .iter()
                .filter(|id| !rig[**id].scale.switch)
                .map(|id| rig[*id].travel)
                .fold(0.0, f64::max);
            self.valves = (
                settings,
                if is_first {
                    now
                } else {
                    now + travel + SETTLING
                },
            );
        }
        match &self.valves {
            (_, arrival) if now < *arrival => Valves::Moving,
            (settings, _) if settings.iter().all(|setting| *setting == 0.0) => Valves::Shut,
            _ => Valves::Open,
        }
    }

    fn act_on(&mut self, status: WatchStatus, bench: &mut Bench<'_>, daq: &Daq, now: f64) {
        let lost = lost_in(&status);
        if self
            .shown
            .as_ref()
            .is_none_or(|shown| lost_in(shown) != lost)
        {
            daq.leaking(lost);
        }
        match (status.state, &mut self.told) {
            (WatchState::Leak, None) => self.raise(&status.leaks, bench, now),
            (WatchState::Watching, Some((_, seen))) if now - *seen > GONE => self.told = None,
            (WatchState::Watching, _) | (_, None) => {}
            (_, Some((_, seen))) => *seen = now,
        }
        if let Some(fault) = &status.left_out {
            let text = format!("{fault}, so the leak watch goes on without it");
            bench.recorder.warn(now, &text, &text);
            bench.reporter.fault(&text);
        }
        self.warn_if_blind(&status, bench, now);
        if let Some(bias) = status.meter_bias.filter(|bias| *bias < -ALREADY_LEAKING)
            && self.valves.0.iter().all(|setting| *setting == 0.0)
            && !std::mem::replace(&mut self.has_told_of_meters, true)
        {
            let text = format!(
                "the outlet meter reads {:.1} % less than the inlet meter from the start: the line leaks already, or a meter is wrong",
                -100.0 * bias
            );
            bench.recorder.warn(now, "meters differ", &text);
            bench.reporter.fault(&text);
        }
        // The size that it could see changes a little with every second.
        let rough = |status: &WatchStatus| {
            let size = status
                .detectable_fraction
                .map(|fraction| (20.0 * fraction.ln()).round() as i64);
            (status.state, status.reason.clone(), size, lost_in(status))
        };
        if self
            .shown
            .as_ref()
            .is_none_or(|shown| rough(shown) != rough(&status))
        {
            let mut watched = Watched::new(status.clone(), self.rig);
            if let Some((leak, _)) = self
                .told
                .as_ref()
                .filter(|_| status.state == WatchState::Waiting)
            {
                watched.text += &format!(". It last found {leak}");
            }
            bench.tell(Progress::LeakWatch(watched));
            self.shown = Some(status);
        }
    }

    /// An interlock that cannot trip must not pass for one that guards.
    fn warn_if_blind(&mut self, status: &WatchStatus, bench: &mut Bench<'_>, now: f64) {
        let Some(least) = self
            .rig
            .interlocks
            .iter()
            .filter_map(|interlock| interlock.leak)
            .reduce(f64::min)
        else {
            return;
        };
        let reason =
            match status.state {
                WatchState::Leak => None,
                WatchState::Learning => Some("the flow was not steady for long enough".to_owned()),
                WatchState::Waiting => status.reason.clone().filter(|_| status.is_flowing),
                WatchState::Watching => status
                    .detectable_fraction
                    .filter(|size| *size > least)
                    .map(|size| {
                        format!(
                            "it could see only a leak of {:.1} % of the flow",
                            100.0 * size
                        )
                    }),
            };
        self.blind_since = reason.as_ref().and(self.blind_since.or(Some(now)));
        if let Some(reason) =
            reason.filter(|_| self.blind_since.is_some_and(|since| now - since > BLIND))
        {
            self.blind_since = Some(f64::INFINITY);
            bench.warn(now, "leak watch is blind", &format!("for over {BLIND} s, the leak interlock could not have tripped at its limit: {reason}"));
        }
    }

    fn raise(&mut self, leaks: &[Leak], bench: &mut Bench<'_>, now: f64) {
        let rig = self.rig;
        self.told = Some((in_words(leaks, rig), now));
        let text = format!("the leak watch finds {}", in_words(leaks, rig));
        let mut before: Vec<Event> = self.recent.drain(..).collect();
        bench.recorder.warn(now, "leak watch", &text);
        if bench.recorder.has_open_run() {
            bench.recorder.keep(std::mem::take(&mut before), now);
        }
        let tares = rig
            .ids()
            .map(|channel| bench.recorder.tare(channel))
            .collect();
        bench.tell(Progress::LeakAlarm(Arc::new(LeakAlarm {
            text,
            leaks: leaks.to_vec(),
            t: now,
            before,
            tares,
        })));
    }
}

/// The share of the flow that its leaks lose together.
fn lost_in(status: &WatchStatus) -> Option<f64> {
    status
        .leaks
        .iter()
        .filter_map(|leak| leak.flow_fraction)
        .reduce(|a, b| a + b)
}

fn in_words(leaks: &[Leak], rig: &Rig) -> String {
    let metres = rig.layout.units.of_result("m");
    let one = |leak: &Leak| {
        let place = leak
            .position_m
            .zip(leak.interval_m)
            .map_or(String::new(), |(at, interval)| {
                let [at, low, high] =
                    [at, interval.low, interval.high].map(|length| metres.express(length));
                format!(" at {at:.1} {metres} ({low:.1} to {high:.1})")
            });
        let reason = leak
            .reason
            .as_ref()
            .map_or(String::new(), |reason| format!("; {reason}"));
        format!(
            "a leak of {:.1} % of the flow{place}{reason}",
            100.0 * leak.flow_fraction.unwrap_or(f64::NAN)
        )
    };
    leaks.iter().map(one).collect::<Vec<_>>().join(", and ")
}
