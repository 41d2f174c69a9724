//! The state machine that carries out a plan. It is given the time and the readings, and gives
//! back orders; it has no clock and no I/O, so a campaign, a rehearsal and a test all run it.

mod settle;

use std::task::Poll;

use daq::{Quality, Sample};
use physics::Unit;

use crate::Plan;
use crate::plan::{Action, Settle, Step};

/// Seconds from a run's last step to its end, in which the samples still on their way arrive.
pub(crate) const TAIL: f64 = 0.5;
/// A tare larger than this share of a sensor's range is a real reading, not an offset.
pub(crate) const MOST_TARE: f64 = 0.05;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Order {
    Set {
        setpoint: usize,
        value: f64,
    },
    Tare {
        channel: usize,
        by: f64,
    },
    /// A person is to type a value for this channel.
    Ask(usize),
    /// An index into the plan's passes.
    StartRun(usize),
    /// With the reason, if the run failed.
    EndRun(Option<String>),
    Record {
        name: String,
        duration: f64,
    },
    Log {
        kind: &'static str,
        text: String,
    },
    /// With the reason, if the plan could not be completed.
    Finish(Option<String>),
}

#[derive(Clone, Copy)]
enum Task<'a> {
    Step(&'a Step),
    StartRun(usize),
    EndRun,
}

impl Task<'_> {
    fn shortest(self) -> f64 {
        match self {
            Self::Step(step) => step.duration()[0],
            Self::StartRun(_) => 0.0,
            Self::EndRun => TAIL,
        }
    }
}

/// The task under way.
struct Current {
    start: f64,
    /// The setpoints when it began.
    from: Vec<f64>,
    /// The good samples of each channel that it watches.
    samples: Vec<(usize, Vec<(f64, f64)>)>,
    /// When a ramp last moved, or a settle last looked.
    acted: f64,
}

pub(crate) struct Runner<'a> {
    plan: &'a Plan,
    tasks: Vec<Task<'a>>,
    next: usize,
    current: Option<Current>,
    setpoints: Vec<f64>,
    /// Setpoints whose last value has not taken effect yet.
    pending: Vec<usize>,
    in_run: bool,
    failed_runs: usize,
    /// The shortest times of the tasks that are done.
    done: f64,
    orders: Vec<Order>,
}

impl<'a> Runner<'a> {
    pub(crate) fn new(plan: &'a Plan) -> Self {
        let steps = |steps: &'a [Step]| steps.iter().map(Task::Step);
        let run = |(index, pass): (usize, &crate::plan::Pass)| {
            [Task::StartRun(index)].into_iter().chain(steps(&plan.points[pass.point].steps)).chain([Task::EndRun])
        };
        Self {
            plan,
            tasks: steps(&plan.setup)
                .chain(plan.passes.iter().enumerate().flat_map(run))
                .chain(steps(&plan.teardown))
                .collect(),
            next: 0,
            current: None,
            setpoints: plan.rig.setpoints.iter().map(|setpoint| setpoint.at_rest(&plan.rig)).collect(),
            pending: Vec::new(),
            in_run: false,
            failed_runs: 0,
            done: 0.0,
            orders: Vec::new(),
        }
    }

    pub(crate) fn observe(&mut self, sample: &Sample) {
        let Some(current) =
            self.current.as_mut().filter(|current| sample.quality == Quality::Good && sample.t >= current.start)
        else {
            return;
        };
        if let Some((_, samples)) = current.samples.iter_mut().find(|(channel, _)| *channel == sample.channel) {
            samples.push((sample.t, sample.value));
        }
    }

    pub(crate) fn applied(&mut self, setpoint: usize) {
        self.pending.retain(|pending| *pending != setpoint);
    }

    /// How many of the plan's shortest seconds are done.
    pub(crate) fn progress(&self, now: f64) -> f64 {
        let partly = self
            .current
            .as_ref()
            .zip(self.tasks.get(self.next))
            .map(|(current, task)| (now - current.start).min(task.shortest()));
        self.done + partly.unwrap_or(0.0)
    }

    /// Does all that can be done by `now`. The last order ever given is [`Order::Finish`].
    pub(crate) fn advance(&mut self, now: f64) -> Vec<Order> {
        loop {
            let Some(&task) = self.tasks.get(self.next) else {
                let (failed, all) = (self.failed_runs, self.plan.passes.len());
                self.orders.push(Order::Finish((failed > 0).then(|| format!("{failed} of {all} runs failed"))));
                break;
            };
            let mut current = self.current.take().unwrap_or_else(|| self.begin(task, now));
            match self.carry_on(task, &mut current, now) {
                Poll::Pending => {
                    self.current = Some(current);
                    break;
                }
                Poll::Ready(Ok(())) => self.pass_over(1),
                Poll::Ready(Err(reason)) if self.in_run && self.plan.skip_failures => {
                    self.orders.push(Order::EndRun(Some(reason)));
                    (self.in_run, self.failed_runs) = (false, self.failed_runs + 1);
                    self.pass_over(
                        1 + self.tasks[self.next..].iter().take_while(|task| !matches!(task, Task::EndRun)).count(),
                    );
                }
                Poll::Ready(Err(reason)) => {
                    self.orders.push(Order::Finish(Some(reason)));
                    break;
                }
            }
        }
        std::mem::take(&mut self.orders)
    }

    fn pass_over(&mut self, count: usize) {
        self.done += self.tasks[self.next..][..count].iter().map(|task| task.shortest()).sum::<f64>();
        self.next += count;
    }

    fn set(&mut self, setpoint: usize, value: f64) {
        self.setpoints[setpoint] = value;
        self.pending.push(setpoint);
        self.orders.push(Order::Set { setpoint, value });
    }

    fn begin(&mut self, task: Task<'_>, now: f64) -> Current {
        let mut current = Current { start: now, from: self.setpoints.clone(), samples: Vec::new(), acted: now };
        let Task::Step(step) = task else { return current };
        self.orders.push(Order::Log { kind: "step", text: step.text.clone() });
        match &step.action {
            Action::Set(targets) => targets.iter().for_each(|(setpoint, value)| self.set(*setpoint, *value)),
            Action::Record(name, duration) => {
                self.orders.push(Order::Record { name: name.clone(), duration: *duration })
            }
            Action::Settle(settle) => current.samples.push((settle.channel, Vec::new())),
            Action::Tare(channels, _) => current.samples.extend(channels.iter().map(|channel| (*channel, Vec::new()))),
            Action::Ask(channel, _) => {
                current.samples.push((*channel, Vec::new()));
                self.orders.push(Order::Ask(*channel));
            }
            Action::Ramp(..) | Action::Wait(_) => {}
        }
        current
    }

    fn carry_on(&mut self, task: Task<'_>, current: &mut Current, now: f64) -> Poll<Result<(), String>> {
        let due = now - current.start >= task.shortest() - 1e-6;
        match task {
            Task::StartRun(pass) => {
                self.in_run = true;
                self.orders.push(Order::StartRun(pass));
            }
            Task::EndRun if due => {
                self.in_run = false;
                self.orders.push(Order::EndRun(None));
            }
            Task::Step(Step { action: Action::Settle(settle), .. }) if due => return self.settle(settle, current, now),
            Task::Step(Step { action: Action::Ask(channel, timeout), .. }) if current.samples[0].1.is_empty() => {
                let reason = || {
                    format!(
                        "no value was given for {} within {timeout} s",
                        self.plan.rig.layout.channels[*channel].name
                    )
                };
                return if now - current.start < *timeout { Poll::Pending } else { Poll::Ready(Err(reason())) };
            }
            Task::Step(Step { action: Action::Tare(..), .. }) if due => return Poll::Ready(self.tare(current)),
            Task::Step(Step { action: Action::Ramp(targets, over), .. })
                if self.pending.is_empty() && (due || now - current.acted >= 0.199) =>
            {
                current.acted = now;
                for &(setpoint, to) in targets {
                    let from = current.from[setpoint];
                    let value = if due { to } else { from + (to - from) * (now - current.start) / over };
                    if value != self.setpoints[setpoint] {
                        self.set(setpoint, value);
                    }
                }
            }
            _ => {}
        }
        if due && self.pending.is_empty() { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    fn settle(&mut self, settle: &Settle, current: &mut Current, now: f64) -> Poll<Result<(), String>> {
        let timed_out = now - current.start >= settle.timeout - 1e-6;
        // Looking less often as the wait grows keeps the cost in proportion.
        if !timed_out && current.acted > current.start && now - current.acted < (now - current.start) / 40.0 {
            return Poll::Pending;
        }
        current.acted = now;
        let rig = &self.plan.rig;
        let held =
            rig.setpoints.iter().zip(&self.setpoints).find(|(setpoint, _)| setpoint.channel() == Some(settle.channel));
        let target = held.filter(|(_, value)| **value != 0.0);
        let channel = &rig.layout.channels[settle.channel];
        let samples = &current.samples[0].1;
        match settle::level(samples, current.start, now, settle.window, settle.within, target.map(|(_, value)| *value))
        {
            Some(level) => {
                let unit = Unit::si(channel.measured.dimension());
                let (mean, error) =
                    (unit.show(level.mean), unit.show(format!("{:.1e}", level.error).parse().unwrap_or(level.error)));
                let text = format!("{} settled at {mean} ± {error} over {:.0} s", channel.name, level.window);
                self.orders.push(Order::Log { kind: "settled", text });
                Poll::Ready(Ok(()))
            }
            None if timed_out => {
                let at = target.map_or(String::new(), |(setpoint, value)| format!(" at {}", setpoint.show(*value)));
                let unread = if samples.last().is_none_or(|(t, _)| now - t > settle.window) {
                    ": it gave no good readings"
                } else {
                    ""
                };
                Poll::Ready(Err(format!("{} did not settle{at} within {} s{unread}", channel.name, settle.timeout)))
            }
            None => Poll::Pending,
        }
    }

    fn tare(&mut self, current: &Current) -> Result<(), String> {
        let rig = &self.plan.rig;
        let mut orders = Vec::new();
        for (channel, samples) in &current.samples {
            let layout = &rig.layout.channels[*channel];
            let (name, unit) = (&layout.name, Unit::si(layout.measured.dimension()));
            let by = samples.iter().map(|(_, value)| value).sum::<f64>() / samples.len() as f64;
            if by.is_nan() {
                return Err(format!("{name} gave no good readings to tare it by"));
            }
            if rig.sensors[*channel]
                .as_ref()
                .and_then(|sensor| sensor.conversion.range)
                .is_some_and(|[low, high]| by.abs() > MOST_TARE * (high - low))
            {
                return Err(format!("{name} reads {}, too much for an offset; is the loop at rest?", unit.show(by)));
            }
            orders.extend([
                Order::Tare { channel: *channel, by },
                Order::Log { kind: "tare", text: format!("{name} read {} at rest", unit.show(by)) },
            ]);
        }
        self.orders.extend(orders);
        Ok(())
    }
}
