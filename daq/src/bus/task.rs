//! The one task that owns a port or a connection, and polls and commands the devices on it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use protocols::{DeviceError, Instrument, Poll, Wire, wait_until};
use rig::{DeviceId, OutputId, Per};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::command::{Command, Shown};
use super::connection::Connection;
use super::state::BusState;
use super::station::{Preparation, Station};
use crate::context::{BusError, Context, Report};

/// How often outputs are read back on a bus that has no room to do it at every poll.
const SLOW_WATCH: Duration = Duration::from_secs(1);

/// The longest that a bus stands idle to be free for a timed write.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(250);

/// A write hides a change that somebody else has made. So an output that was last seen longer ago than this is read first.
/// A control loop at 2 Hz stays just below it, and so costs its bus nothing more.
const LONGEST_UNSEEN: Duration = Duration::from_millis(550);

pub(super) struct Bus {
    context: Arc<Context>,
    state: Arc<BusState>,
    connection: Connection,
    stations: Vec<Station>,
    watch_period: Duration,
    /// When a device last failed to answer.
    last_silence: Instant,
    /// The longest that a device has kept the bus of late.
    longest_turn: Duration,
    /// When each output was last written or read back.
    seen: Per<OutputId, Instant>,
}

impl Bus {
    /// Starts the task for the bus at an index of [`Rig::buses`](rig::Rig::buses).
    pub(super) fn spawn(
        context: &Arc<Context>,
        state: &Arc<BusState>,
        index: usize,
    ) -> mpsc::UnboundedSender<Command> {
        let rig = &context.rig;
        let now = Instant::now();
        let devices = rig.buses().swap_remove(index);
        let stations = devices
            .iter()
            .map(|(device, polling)| Station::new(rig, *device, polling, now));
        let bus = Self {
            context: context.clone(),
            state: state.clone(),
            connection: Connection::new(context.connector.clone(), devices[0].1.clone()),
            stations: stations.collect(),
            watch_period: if rig.has_room_to_watch(&devices) {
                Duration::ZERO
            } else {
                SLOW_WATCH
            },
            last_silence: now,
            longest_turn: Duration::ZERO,
            seen: Per::new(rig, |_| now),
        };
        let (commands, inbox) = mpsc::unbounded_channel();
        tokio::spawn(bus.run(inbox));
        commands
    }

    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Command>) {
        let mut waiting = VecDeque::<Command>::new();
        let mut timed = VecDeque::<Command>::new();
        let mut has_guarded = false;
        while let Some(next) =
            (0..self.stations.len()).min_by_key(|index| self.stations[*index].due)
        {
            waiting.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
            while let Some(command) = waiting
                .iter()
                .position(|queued| queued.time().is_some())
                .and_then(|at| waiting.remove(at))
            {
                if let Command::Write {
                    output,
                    at: Some(at),
                    ..
                } = command
                    && self.is_unseen(output, at)
                {
                    waiting.push_back(Command::Inspect { output });
                }
                timed.insert(
                    timed.partition_point(|other| other.time() <= command.time()),
                    command,
                );
            }
            self.withdraw(&mut waiting, &mut timed);
            // It must not outlast a trip, and go out once that has cleared.
            timed.retain(|_| !self.state.is_barred());
            let began = Instant::now();
            let moment = timed.front().and_then(Command::time);
            let free_from = moment.map(|moment| {
                moment
                    .checked_sub((2 * self.longest_turn).min(LONGEST_WAIT))
                    .unwrap_or(began)
            });
            let is_kept_free = free_from.is_some_and(|from| from <= began);
            let answers = |device: DeviceId| !self.state.is_silent(device);
            let prompt = waiting
                .iter()
                .position(|command| answers(command.device(&self.context.rig)));
            let held_up =
                |station: &Station| answers(station.device) && station.due <= self.last_silence;
            let poll_due = self.stations[next].due;
            // A rig is made safe as it is started too, when nothing is barred.
            let is_making_safe = waiting
                .iter()
                .any(|command| matches!(command, Command::WriteSafe { .. }));
            let guard = self.next_guard(moment).filter(|_| !is_making_safe);
            let is_guards_turn = is_kept_free || !std::mem::take(&mut has_guarded);
            if let Some(command) = timed.pop_front_if(|command| command.time() <= Some(began)) {
                self.obey(command).await;
            } else if is_guards_turn
                && let Some(index) = guard.filter(|index| self.stations[*index].due <= began)
            {
                self.poll(index).await;
                has_guarded = true;
            } else if prompt.is_none()
                && !is_kept_free
                && let Some(index) = self.stations.iter().position(held_up)
            {
                self.poll(index).await;
            } else if !is_kept_free && let Some(command) = waiting.remove(prompt.unwrap_or(0)) {
                self.obey(command).await;
            } else {
                let wake = if is_kept_free {
                    guard.map(|index| self.stations[index].due).or(moment)
                } else {
                    free_from.filter(|from| *from < poll_due)
                };
                tokio::select! {
                    biased;
                    command = inbox.recv() => match command {
                        Some(command) => waiting.push_back(command),
                        None => return,
                    },
                    () = wait_until(wake.unwrap_or(poll_due)) => if wake.is_none() {
                        self.poll(next).await;
                    },
                }
            }
            // A poll that fails at once has not let the other tasks run.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// The guarding station that is due first, of those that can be polled before the `moment` of a timed write.
    fn next_guard(&self, moment: Option<Instant>) -> Option<usize> {
        if self.state.is_barred() {
            return None;
        }
        let now = Instant::now();
        let can_be_polled = |station: &Station| {
            let end = station.due.max(now) + 2 * station.longest_answer;
            station.is_guarding
                && station.preparation == Preparation::Done
                && !self.state.is_silent(station.device)
                && moment.is_none_or(|moment| end < moment)
        };
        (0..self.stations.len())
            .filter(|index| can_be_polled(&self.stations[*index]))
            .min_by_key(|index| self.stations[*index].due)
    }

    fn is_unseen(&self, output: OutputId, at: Instant) -> bool {
        let described = &self.context.rig[output];
        let is_shown = |station: &Station| {
            station.device == described.device
                && station.instrument.shows_output(described.terminal)
        };
        described.watched
            && self.stations.iter().any(is_shown)
            && self.seen[output] + LONGEST_UNSEEN < at
    }

    fn withdraw(&self, waiting: &mut VecDeque<Command>, timed: &mut VecDeque<Command>) {
        waiting.retain(|command| {
            let Command::Withdraw { output } = *command else { return true };
            let is_its =
                |queued: &Command| matches!(queued, Command::Write { output: written, .. } if *written == output);
            if timed.iter().any(is_its) {
                timed.retain(|queued| !is_its(queued));
                self.context.report(Report::Withdrawn { output });
            }
            false
        });
    }

    async fn poll(&mut self, index: usize) {
        let prepared = match self.stations[index].preparation {
            Preparation::Done => Ok(()),
            _ => match self.prepare(index).await {
                Ok(()) => return,
                failed => failed,
            },
        };
        let device = self.stations[index].device;
        let due = self.stations[index].due;
        let period = self.stations[index].period;
        // A late poll takes the place of the ones it overran, so that samples never bunch.
        let skipped = (due.elapsed().as_secs_f64() / period.as_secs_f64()) as u32;
        // Lines that are sent unasked wait for the next poll.
        if skipped > 0 && !self.sends_unasked(index) {
            self.context.report(Report::Skipped { device, due });
        }
        let outcome = match prepared {
            Ok(()) => {
                self.read(index, self.stations[index].watch_due <= Instant::now())
                    .await
            }
            Err(error) => Err(error),
        };
        let station = &mut self.stations[index];
        station.failures = if outcome.is_ok() {
            0
        } else {
            station.failures + 1
        };
        station.due = due + period * (skipped + 1);
        if station.failures >= 2 {
            station.due = station.due.max(Instant::now() + station.rest);
            // It may come back from a power cut with other settings.
            station.preparation = Preparation::Verify;
        }
        self.context.report(Report::Polled {
            device,
            due,
            outcome,
        });
    }

    fn sends_unasked(&self, index: usize) -> bool {
        self.context.rig[self.stations[index].device]
            .polling()
            .is_some_and(|polling| polling.profile.sends_unasked())
    }

    /// Its readings are dropped, unless they are lines that will not come again.
    async fn read_out_of_turn(
        &mut self,
        index: usize,
        with_outputs: bool,
    ) -> Result<Poll, BusError> {
        let poll = self.read(index, with_outputs).await?;
        if self.sends_unasked(index) {
            self.context.report(Report::Heard {
                device: self.stations[index].device,
                poll: poll.clone(),
            });
        }
        Ok(poll)
    }

    async fn read(&mut self, index: usize, with_outputs: bool) -> Result<Poll, BusError> {
        while self.stations[index].preparation != Preparation::Done {
            self.prepare(index).await?;
        }
        if !with_outputs && !self.stations[index].in_doubt {
            return self
                .on(index, async |instrument, wire| instrument.poll(wire).await)
                .await;
        }
        // The safe values of a trip that comes during the poll go ahead of the read-back.
        let state = self.state.clone();
        let was_barred = self.state.is_barred();
        let began = Instant::now();
        let has_tripped = move || !was_barred && state.is_barred();
        let give_way = has_tripped.clone();
        let poll = self
            .on(index, async move |instrument, wire| {
                instrument.poll_with_outputs(wire, give_way).await
            })
            .await?;
        let station = &mut self.stations[index];
        station.watch_due = Instant::now() + self.watch_period;
        station.in_doubt = has_tripped() || !poll.changed.is_empty();
        for (output, _) in self.context.rig.outputs_on(station.device) {
            self.seen[output] = began;
        }
        Ok(poll)
    }

    /// Takes the next step in making a station ready.
    async fn prepare(&mut self, index: usize) -> Result<(), BusError> {
        let context = self.context.clone();
        let device = self.stations[index].device;
        let may_write = !self.state.is_latched();
        let rig = &context.rig;
        let polling = context.rig[device].polling();
        self.stations[index].preparation = match self.stations[index].preparation {
            Preparation::Verify => {
                self.on(index, async |instrument, wire| {
                    instrument.verify(wire).await
                })
                .await?;
                Preparation::SetUp
            }
            Preparation::SetUp => {
                if may_write
                    || polling.is_some_and(|polling| polling.profile.set_up_moves_nothing())
                {
                    self.on(index, async |instrument, wire| {
                        instrument.set_up(wire).await
                    })
                    .await?;
                }
                Preparation::CompareSettings
            }
            Preparation::CompareSettings
                if polling.is_some_and(|polling| polling.checks_settings) =>
            {
                let mismatches = self
                    .on(index, async |instrument, wire| {
                        instrument.mismatches(wire).await
                    })
                    .await?;
                let texts: Vec<String> = mismatches
                    .iter()
                    .map(|mismatch| rig.explain(device, mismatch).2)
                    .collect();
                if !texts.is_empty() {
                    self.stations[index].preparation = Preparation::Verify;
                    return Err(DeviceError::Misconfigured(texts.join("; ")).into());
                }
                Preparation::ArmWatchdog
            }
            Preparation::CompareSettings => Preparation::ArmWatchdog,
            Preparation::ArmWatchdog | Preparation::Done => {
                let outputs = rig
                    .outputs_on(device)
                    .map(|(_, output)| (output.terminal, output.signal(output.safe)));
                let safe: Vec<(usize, f64)> = outputs.collect();
                if may_write
                    && !safe.is_empty()
                    && let Some(seconds) = polling.and_then(|polling| polling.watchdog)
                {
                    self.on(index, async |instrument, wire| {
                        instrument.arm_watchdog(wire, seconds, &safe).await
                    })
                    .await?;
                }
                Preparation::Done
            }
        };
        Ok(())
    }

    async fn obey(&mut self, command: Command) {
        let context = self.context.clone();
        let device = command.device(&self.context.rig);
        let index = self
            .stations
            .iter()
            .position(|station| station.device == device)
            .unwrap_or_default();
        match command {
            Command::Greet { reply, .. } => {
                drop(reply.send(self.read_out_of_turn(index, false).await.map(drop)))
            }
            Command::Check { .. } => context.report(Report::Checked {
                device,
                poll: self.read_out_of_turn(index, true).await.ok(),
            }),
            // A failure leaves the station in doubt, and the write then deals with that.
            Command::Inspect { .. } => drop(self.is_as_commanded(index).await),
            Command::Write { output, value, at } => {
                self.stations[index].in_doubt |=
                    at.is_none() && self.is_unseen(output, Instant::now());
                if let Some(outcome) = self.write_unless_barred(index, output, value).await {
                    context.report(Report::Written {
                        output,
                        value,
                        outcome,
                    });
                }
            }
            Command::Withdraw { .. } => {}
            Command::WriteSafe {
                output,
                again,
                reply,
            } => {
                if again {
                    self.stations[index]
                        .instrument
                        .forget_start(context.rig[output].terminal);
                }
                let outcome = self.write_safe(index, output, again).await;
                if outcome.is_ok() {
                    context.report(Report::MadeSafe { output });
                }
                let written = outcome.is_ok();
                drop(reply.send(outcome));
                // A valve follows the bus only once it is set up to. If that fails, its position will show.
                let has_registers = context.rig[device]
                    .polling()
                    .is_some_and(|polling| !polling.profile.setup.is_empty());
                if written && has_registers && self.state.is_latched() {
                    drop(
                        self.on(index, async |instrument, wire| {
                            instrument.set_up(wire).await
                        })
                        .await,
                    );
                }
            }
            Command::Stream { on, reply, .. } => {
                let mut inputs = Vec::new();
                if on {
                    inputs.extend(
                        context
                            .rig
                            .sensors_on(device)
                            .map(|(_, sensor)| sensor.input),
                    );
                }
                inputs.sort_unstable();
                inputs.dedup();
                let rate = context.rig[device].rate;
                drop(
                    reply.send(
                        self.on(index, async |instrument, wire| {
                            instrument.switch_stream(wire, rate, &inputs).await
                        })
                        .await,
                    ),
                );
            }
            Command::Disarm { reply, .. } => {
                drop(
                    reply.send(
                        self.on(index, async |instrument, wire| {
                            instrument.disarm_watchdog(wire).await
                        })
                        .await,
                    ),
                );
            }
            Command::IsSafe { output, reply } => {
                drop(reply.send(self.is_safe(index, output).await))
            }
        }
    }

    /// Reads a station's outputs back, and reports any that have changed.
    async fn is_as_commanded(&mut self, index: usize) -> Result<bool, BusError> {
        let poll = self.read_out_of_turn(index, true).await?;
        let is_unchanged = poll.changed.is_empty();
        if !is_unchanged {
            self.context.report(Report::Checked {
                device: self.stations[index].device,
                poll: Some(poll),
            });
        }
        Ok(is_unchanged)
    }

    /// A device that was out of reach may have lost its power. Writing to it unchecked would hide that, and
    /// would start again what had stopped. Gives nothing if the rig is being made safe, or is about to be.
    async fn write_unless_barred(
        &mut self,
        index: usize,
        output: OutputId,
        value: f64,
    ) -> Option<Result<Range<f64>, BusError>> {
        if self.stations[index].in_doubt && !self.state.is_barred() {
            match self.is_as_commanded(index).await {
                Ok(true) => {}
                Ok(false) => return None,
                Err(error) => return Some(Err(error)),
            }
        }
        if self.state.is_barred() {
            return None;
        }
        let began = self.context.clock.now();
        self.seen[output] = Instant::now();
        Some(
            self.write(index, output, value)
                .await
                .map(|()| began..self.context.clock.now()),
        )
    }

    async fn write(&mut self, index: usize, output: OutputId, value: f64) -> Result<(), BusError> {
        let context = self.context.clone();
        let station = &self.stations[index];
        let terminal = context.rig[output].terminal;
        let signal = context.rig[output].signal(value);
        let has_commands = context.rig[station.device]
            .polling()
            .is_some_and(|polling| !polling.profile.dialogue.setup.is_empty());
        let may_be_deaf = has_commands
            && matches!(
                station.preparation,
                Preparation::Verify | Preparation::SetUp
            );
        match self
            .on(index, async |instrument, wire| {
                instrument.write(wire, terminal, signal).await
            })
            .await
        {
            // A text instrument may obey only once it has had its set-up commands.
            Err(BusError::Device(_)) if may_be_deaf => {
                self.on(index, async |instrument, wire| {
                    instrument.set_up(wire).await
                })
                .await?;
                self.on(index, async |instrument, wire| {
                    instrument.write(wire, terminal, signal).await
                })
                .await
            }
            outcome => outcome,
        }
    }

    /// An instrument that has fallen back to local control answers questions and ignores settings, until it is set up
    /// again. Whether that has happened cannot be seen for an output with no read-back.
    async fn write_safe(
        &mut self,
        index: usize,
        output: OutputId,
        again: bool,
    ) -> Result<(), BusError> {
        let context = self.context.clone();
        let described = &context.rig[output];
        let outcome = self.write(index, output, described.safe).await;
        let may_be_ignored = match &outcome {
            Ok(()) => {
                again
                    || !self.stations[index]
                        .instrument
                        .reads_back(described.terminal)
            }
            // A device that is silent gets no more of the bus until the others have had their turn.
            Err(error @ BusError::Device(_)) => again || !error.is_silence(),
            Err(_) => false,
        };
        let profile = context.rig[self.stations[index].device]
            .polling()
            .map(|polling| &polling.profile);
        let has_set_up = profile
            .is_some_and(|profile| !profile.setup.is_empty() || !profile.dialogue.setup.is_empty());
        if may_be_ignored
            && has_set_up
            && self
                .on(index, async |instrument, wire| {
                    instrument.set_up(wire).await
                })
                .await
                .is_ok()
        {
            return self.write(index, output, described.safe).await;
        }
        outcome
    }

    async fn is_safe(&mut self, index: usize, output: OutputId) -> Result<Shown, BusError> {
        let output = &self.context.rig[output];
        let terminal = output.terminal;
        let signal = output.signal(output.safe);
        if !self.stations[index].instrument.reads_back(terminal) {
            return Ok(Shown::Nothing);
        }
        let has_reached = self.on(index, async |instrument, wire| {
            instrument.has_reached(wire, terminal, signal).await
        });
        Ok(if has_reached.await? {
            Shown::Safe
        } else {
            Shown::Elsewhere
        })
    }

    /// Does something with a station, and notes whether it answered.
    async fn on<T>(
        &mut self,
        index: usize,
        work: impl AsyncFnOnce(&mut Instrument, &mut Wire) -> Result<T, DeviceError>,
    ) -> Result<T, BusError> {
        let station = &mut self.stations[index];
        let outcome = match self.connection.wire().await {
            Ok(wire) => {
                let replies = wire.replies();
                let reconnections = wire.reconnections();
                let began = Instant::now();
                let outcome = work(&mut station.instrument, wire).await;
                self.longest_turn = self
                    .longest_turn
                    .mul_f64(0.99)
                    .max(began.elapsed().min(LONGEST_WAIT));
                if outcome.is_ok() {
                    station.longest_answer =
                        station.longest_answer.mul_f64(0.9).max(began.elapsed());
                }
                if wire.reconnections() > reconnections {
                    self.stations.iter_mut().for_each(Station::has_closed);
                }
                match outcome {
                    // Work that had nothing to ask shows nothing about the device or the connection.
                    Ok(done) if wire.replies() == replies => return Ok(done),
                    outcome => outcome.map_err(BusError::from),
                }
            }
            Err(error) => Err(BusError::Open(error)),
        };
        let station = &mut self.stations[index];
        if let Err(error @ BusError::Device(_)) = &outcome {
            tracing::debug!("{}: {error}", self.context.rig[station.device].label());
        }
        let is_silent = outcome.as_ref().is_err_and(BusError::is_silence);
        station.in_doubt |= outcome.is_err();
        self.state.set_silent(station.device, is_silent);
        if is_silent {
            self.last_silence = Instant::now();
            // The wait has kept the others from being read back too.
            self.stations
                .iter_mut()
                .for_each(|station| station.in_doubt |= station.instrument.watches_outputs());
        }
        match &outcome {
            Err(BusError::Open(_)) => {}
            Err(BusError::Device(DeviceError::Link(_))) => {
                self.connection.lost();
                for station in &mut self.stations {
                    station.preparation = Preparation::Verify;
                }
            }
            Err(BusError::Device(error)) if error.is_timeout() => self.connection.unanswered(),
            _ => self.connection.answered(),
        }
        outcome
    }
}
