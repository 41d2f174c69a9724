//! The live rig: starts its tasks and takes the runner's commands.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::join_all;
use protocols::Route;
use rig::{ChannelId, DeviceId, OutputId, Rig, Sample, SetpointId, Switching, Target};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::bus::{Buses, Command};
use crate::context::{BusError, Context, Report};
use crate::safe::Safety;
use crate::stream::Source;
use crate::supervisor::Supervisor;
use crate::{Clock, Connector, Event, SafeState};

/// A device that does not answer, or whose stream does not start.
#[derive(Debug, Clone, PartialEq)]
pub struct NotConnected {
    pub device: DeviceId,
    /// It names the device or its port.
    pub text: String,
}

/// A rig under acquisition. Call [`Daq::shut_down`] before dropping it, whatever has happened.
pub struct Daq {
    context: Arc<Context>,
    buses: Arc<Buses>,
    safety: Arc<Safety>,
    /// Whether every interlock that can stop the rig has a good reading within its limits.
    clear: Arc<AtomicBool>,
    _supervisor: JoinSet<()>,
    streams: JoinSet<()>,
}

impl Daq {
    /// Starts polling on the current runtime. Nothing is moved yet.
    pub fn start(
        rig: Arc<Rig>,
        connector: Arc<dyn Connector>,
        clock: Clock,
    ) -> (Self, mpsc::UnboundedReceiver<Event>) {
        let (events, outbox) = mpsc::unbounded_channel();
        let (reports, inbox) = mpsc::unbounded_channel();
        let context = Arc::new(Context {
            rig,
            clock,
            connector,
            reports,
            events,
        });
        let buses = Arc::new(Buses::start(context.clone()));
        let safety = Arc::new(Safety::new(context.clone(), buses.clone()));
        let clear = Arc::<AtomicBool>::default();
        let mut _supervisor = JoinSet::new();
        _supervisor.spawn(Supervisor::new(&context, &buses, &safety, clear.clone()).run(inbox));
        (
            Self {
                context,
                buses,
                safety,
                clear,
                _supervisor,
                streams: JoinSet::new(),
            },
            outbox,
        )
    }

    /// Starts polling, and will write nothing to any instrument but what starts a stream.
    pub(crate) fn read_only(
        rig: Arc<Rig>,
        connector: Arc<dyn Connector>,
    ) -> (Self, mpsc::UnboundedReceiver<Event>) {
        let started = Self::start(rig, connector, Clock::start());
        started.0.buses.state.latch();
        started
    }

    /// Takes the last [`Event::Stuck`] of an earlier start, before the first poll. Nothing starts until that sensor moves.
    pub fn recall_stuck(&self, fingerprint: u64) {
        self.context.report(Report::RecallStuck(fingerprint));
    }

    /// Starts the streams and makes sure that every device answers. Gives what is wrong.
    pub async fn connect(&mut self) -> Vec<NotConnected> {
        let buses = &self.buses;
        let rig = &self.context.rig;
        let greet = async |device: DeviceId| {
            let once = || buses.ask(|reply| Command::Greet { device, reply });
            let outcome = if once().await.is_ok() {
                Ok(())
            } else {
                once().await
            };
            let text = match outcome.err()? {
                BusError::Open(error) => error.to_string(),
                error => format!("{}: {error}", rig[device].label()),
            };
            Some(NotConnected { device, text })
        };
        let greeted = join_all(
            rig.buses()
                .concat()
                .iter()
                .map(|(device, _)| greet(*device)),
        )
        .await;
        let mut problems: Vec<NotConnected> = greeted.into_iter().flatten().collect();
        // A port that cannot be opened is one problem for all of its devices.
        problems.dedup_by(|later, first| later.text == first.text);
        for device in rig
            .ids::<DeviceId>()
            .filter(|device| rig[*device].is_streamed() && rig.sensors_on(*device).next().is_some())
        {
            let source = Source {
                context: self.context.clone(),
                buses: buses.clone(),
                device,
            };
            match source.open().await {
                Ok(feed) => drop(self.streams.spawn(source.run(feed))),
                Err(error) => problems.push(NotConnected {
                    device,
                    text: format!("{}: {error}", rig[device].label()),
                }),
            }
        }
        problems
    }

    /// Gives a setpoint a value that [`Setpoint::read`](rig::Setpoint::read) has let through.
    pub fn set(&self, setpoint: SetpointId, value: f64) {
        self.aim(
            setpoint,
            self.context.rig.setpoints[setpoint].target_of(value),
        );
    }

    pub fn aim(&self, setpoint: SetpointId, target: Target) {
        self.context.report(Report::Set { setpoint, target });
    }

    /// [`Event::Applied`] follows for each setpoint, after a pulse at its end.
    pub fn switch(&self, switching: Switching) {
        self.context.report(Report::Switch(switching));
    }

    /// Compares every output with its command now. [`Event::OutputsChecked`] follows once each has answered.
    pub fn check_outputs(&self) {
        self.context.report(Report::CheckOutputs);
    }

    /// False if an internal error has stopped the interlocks.
    pub fn is_supervised(&self) -> bool {
        !self.context.reports.is_closed()
    }

    /// Whether an output is known to have left its safe value, and has not been confirmed back at it.
    pub fn has_moved_outputs(&self) -> bool {
        self.safety.has_moved_outputs()
    }

    /// Lowers a polled channel's values by an amount from now on. Interlocks go on without it.
    pub fn tare(&self, channel: ChannelId, by: f64) {
        self.context.report(Report::Tare { channel, by });
    }

    /// Gives the formulas a value that a person has typed.
    pub fn typed(&self, sample: Sample) {
        self.context.report(Report::Typed(sample));
    }

    /// Tells the interlocks the share of the flow that the leak watch finds to be lost, or that it finds no leak.
    pub fn leaking(&self, share: Option<f64>) {
        self.context.report(Report::Leaking(share));
    }

    /// The formulas count their time and their totals from here.
    pub fn run_started(&self, t: f64) {
        self.context.report(Report::RunStarted { t });
    }

    /// A total that is lost while the rig then rests blocks nothing.
    pub fn run_ended(&self) {
        self.context.report(Report::RunEnded);
    }

    /// Tells how a switch was left by earlier campaigns: seconds before now, and on or off, oldest first.
    pub fn recall(&self, output: OutputId, switchings: Vec<(f64, bool)>) {
        self.context.report(Report::Recall { output, switchings });
    }

    /// Whether no interlock stands in the way of starting.
    pub fn is_clear(&self) -> bool {
        self.clear.load(Ordering::SeqCst) && !self.safety.is_hold_under_way()
    }

    /// Makes the rig safe as an interlock does. [`Event::Held`] follows.
    pub fn hold(&self) {
        self.context.report(Report::Hold);
    }

    /// Lets setpoints move the rig again, after [`Event::Held`].
    pub fn release(&self) {
        self.buses.state.set_held(false);
    }

    /// Sends every output its safe value once, without waiting for it to get there.
    pub async fn send_safe_values(&self) {
        self.safety.write_all().await;
    }

    /// Brings every output to its safe value before a campaign.
    pub async fn make_safe(&self) -> SafeState {
        self.safety.make_safe().await
    }

    /// Makes the rig safe for good: no setpoint or control loop can move it afterwards.
    pub async fn shut_down(&self) -> SafeState {
        self.buses.state.latch();
        let state = self.make_safe().await;
        // A watchdog stays armed over an output that may not be safe.
        let rig = &self.context.rig;
        let is_confirmed = |name: &str| state.unconfirmed.iter().all(|doubt| doubt.output != name);
        for (device, _) in rig
            .buses()
            .concat()
            .into_iter()
            .filter(|(_, polling)| polling.watchdog.is_some())
        {
            if rig.outputs_on(device).next().is_some()
                && rig
                    .outputs_on(device)
                    .all(|(_, output)| is_confirmed(&output.name))
            {
                drop(
                    self.buses
                        .ask(|reply| Command::Disarm { device, reply })
                        .await,
                );
            }
        }
        state
    }

    /// Stops the streams and lets go of the ports.
    pub async fn close(mut self) {
        self.streams.shutdown().await;
        for (device, _) in self
            .context
            .rig
            .buses()
            .concat()
            .into_iter()
            .filter(|(_, polling)| matches!(polling.stream_route(), Some(Route::Port(..))))
        {
            drop(
                self.buses
                    .ask(|reply| Command::Stream {
                        device,
                        on: false,
                        reply,
                    })
                    .await,
            );
        }
    }
}

impl Drop for Daq {
    fn drop(&mut self) {
        self.buses.close();
    }
}
