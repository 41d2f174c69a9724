//! The live rig: starts its tasks and takes the runner's commands.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use futures_util::future::join_all;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::bus::{Bus, BusError, Command, Reply};
use crate::supervisor::{self, Report};
use crate::{Clock, Connector, Event, Rig, Target, Unconfirmed, safe, stream};

/// What the tasks of one live rig have in common.
pub(crate) struct Shared {
    pub(crate) rig: Arc<Rig>,
    pub(crate) clock: Clock,
    pub(crate) connector: Arc<dyn Connector>,
    /// Set once the rig is being made safe for good. From then on only safe values are written.
    latched: AtomicBool,
    /// The same for as long as an interlock holds the rig safe.
    pub(crate) held: AtomicBool,
    /// How many tasks are still making the rig safe for a hold.
    pub(crate) holds_under_way: AtomicUsize,
    /// Whether every interlock that can stop the rig has a good reading within its limits.
    pub(crate) clear: AtomicBool,
    /// Held while safe values are sent, so that two shutdowns do not slow each other.
    pub(crate) sending_safe: tokio::sync::Mutex<()>,
    buses: Mutex<Vec<mpsc::UnboundedSender<Command>>>,
    /// Each polled device's bus.
    bus_of: Vec<Option<usize>>,
    /// For each device, whether its last request went unanswered.
    silent: Vec<AtomicBool>,
    /// For each output, whether it was sent another value or found at one since it was last confirmed safe.
    moved: Vec<AtomicBool>,
    reports: mpsc::UnboundedSender<Report>,
    events: mpsc::UnboundedSender<Event>,
}

impl Shared {
    pub(crate) fn emit(&self, event: Event) {
        // With nobody listening, the rig must still be made safe.
        drop(self.events.send(event));
    }

    pub(crate) fn report(&self, report: Report) {
        drop(self.reports.send(report));
    }

    pub(crate) fn is_latched(&self) -> bool {
        self.latched.load(Ordering::SeqCst)
    }

    /// Whether only safe values may be written.
    pub(crate) fn is_barred(&self) -> bool {
        self.is_latched() || self.held.load(Ordering::SeqCst)
    }

    pub(crate) fn bus_of(&self, device: usize) -> Option<usize> {
        self.bus_of[device]
    }

    pub(crate) fn is_silent(&self, device: usize) -> bool {
        self.silent[device].load(Ordering::SeqCst)
    }

    pub(crate) fn set_silent(&self, device: usize, is_silent: bool) {
        self.silent[device].store(is_silent, Ordering::SeqCst);
    }

    pub(crate) fn set_moved(&self, output: usize, is_moved: bool) {
        self.moved[output].store(is_moved, Ordering::SeqCst);
    }

    pub(crate) fn command(self: &Arc<Self>, device: usize, command: Command) {
        let mut buses = self.buses.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(index) = self.bus_of[device].filter(|index| *index < buses.len()) else { return };
        // A bus whose task has died is started afresh: safe values must get through even then.
        if buses[index].is_closed() {
            buses[index] = Bus::spawn(self, index);
        }
        drop(buses[index].send(command));
    }

    pub(crate) async fn ask<T>(
        self: &Arc<Self>,
        device: usize,
        command: impl FnOnce(Reply<T>) -> Command,
    ) -> Result<T, BusError> {
        let (reply, answer) = oneshot::channel();
        self.command(device, command(reply));
        answer.await.unwrap_or(Err(BusError::Gone))
    }
}

/// A rig under acquisition. Call [`Daq::shut_down`] before dropping it, whatever has happened.
pub struct Daq {
    shared: Arc<Shared>,
    _supervisor: JoinSet<()>,
    streams: JoinSet<()>,
}

impl Daq {
    /// Starts polling on the current runtime. Nothing is moved yet.
    pub fn start(rig: Arc<Rig>, connector: Arc<dyn Connector>, clock: Clock) -> (Self, mpsc::UnboundedReceiver<Event>) {
        let ((events, outbox), (reports, inbox)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let buses = rig.buses();
        let bus_of = (0..rig.devices.len())
            .map(|device| buses.iter().position(|bus| bus.iter().any(|member| member.0 == device)));
        let (bus_of, count) = (bus_of.collect(), buses.len());
        let flags = |count: usize| (0..count).map(|_| false.into()).collect();
        let shared = Arc::new(Shared {
            silent: flags(rig.devices.len()),
            moved: flags(rig.outputs.len()),
            rig,
            clock,
            connector,
            latched: false.into(),
            held: false.into(),
            holds_under_way: 0.into(),
            clear: false.into(),
            sending_safe: Default::default(),
            buses: Mutex::default(),
            bus_of,
            reports,
            events,
        });
        *shared.buses.lock().unwrap_or_else(PoisonError::into_inner) =
            (0..count).map(|index| Bus::spawn(&shared, index)).collect();
        let mut _supervisor = JoinSet::new();
        _supervisor.spawn(supervisor::run(shared.clone(), inbox));
        (Self { shared, _supervisor, streams: JoinSet::new() }, outbox)
    }

    /// Starts polling, and will write nothing to any instrument but what starts a stream.
    pub(crate) fn read_only(rig: Arc<Rig>, connector: Arc<dyn Connector>) -> (Self, mpsc::UnboundedReceiver<Event>) {
        let started = Self::start(rig, connector, Clock::start());
        started.0.shared.latched.store(true, Ordering::SeqCst);
        started
    }

    /// Starts the streams and makes sure that every device answers. Gives what is wrong, a line each.
    pub async fn connect(&mut self) -> Vec<String> {
        let (shared, rig) = (&self.shared, &self.shared.rig);
        let greet = async |device: usize| {
            let once = || shared.ask(device, |reply| Command::Greet { device, reply });
            match if once().await.is_ok() { Ok(()) } else { once().await } {
                Ok(()) => None,
                Err(BusError::Open(error)) => Some(error.to_string()),
                Err(error) => Some(format!("{}: {error}", rig.devices[device].label())),
            }
        };
        let mut problems: Vec<String> =
            join_all(rig.buses().concat().iter().map(|member| greet(member.0))).await.into_iter().flatten().collect();
        problems.dedup();
        for index in (0..rig.devices.len())
            .filter(|index| rig.devices[*index].is_streamed() && rig.sensors_on(*index).next().is_some())
        {
            match stream::open(shared, index).await {
                Ok(feed) => drop(self.streams.spawn(stream::run(shared.clone(), index, feed))),
                Err(error) => problems.push(format!("{}: {error}", rig.devices[index].label())),
            }
        }
        problems
    }

    /// Gives a setpoint a value that [`Setpoint::read`](crate::Setpoint::read) has let through.
    pub fn set(&self, setpoint: usize, value: f64) {
        self.aim(setpoint, self.shared.rig.setpoints[setpoint].target_of(value));
    }

    #[doc(hidden)]
    pub fn aim(&self, setpoint: usize, target: Target) {
        self.shared.report(Report::Set { setpoint, target });
    }

    /// Compares every output with its command now. [`Event::OutputsChecked`] follows once each has answered.
    #[doc(hidden)]
    pub fn check_outputs(&self) {
        self.shared.report(Report::CheckOutputs);
    }

    /// False if an internal error has stopped the interlocks.
    #[doc(hidden)]
    pub fn is_supervised(&self) -> bool {
        !self.shared.reports.is_closed()
    }

    /// Whether an output is known to have left its safe value, and has not been confirmed back at it.
    #[doc(hidden)]
    pub fn has_moved_outputs(&self) -> bool {
        self.shared.moved.iter().any(|moved| moved.load(Ordering::SeqCst))
    }

    /// Lowers a polled channel's values by an amount from now on. Interlocks go on without it.
    pub fn tare(&self, channel: usize, by: f64) {
        self.shared.report(Report::Tare { channel, by });
    }

    /// Tells how a switch was left by earlier campaigns: seconds before now, and on or off, oldest first.
    pub fn recall(&self, output: usize, switchings: Vec<(f64, bool)>) {
        self.shared.report(Report::Recall { output, switchings });
    }

    /// Whether no interlock stands in the way of starting.
    pub fn is_clear(&self) -> bool {
        self.shared.clear.load(Ordering::SeqCst) && self.shared.holds_under_way.load(Ordering::SeqCst) == 0
    }

    /// Lets setpoints move the rig again, after [`Event::Held`].
    pub fn release(&self) {
        self.shared.held.store(false, Ordering::SeqCst);
    }

    /// Sends every output its safe value once, without waiting for it to get there.
    pub async fn send_safe_values(&self) {
        safe::write_all(&self.shared).await;
    }

    /// Brings every output to its safe value before a campaign, and gives those that did not confirm it.
    pub async fn make_safe(&self) -> Vec<Unconfirmed> {
        safe::make_safe(&self.shared).await
    }

    /// Makes the rig safe for good: no setpoint or control loop can move it afterwards.
    pub async fn shut_down(&self) -> Vec<Unconfirmed> {
        self.shared.latched.store(true, Ordering::SeqCst);
        let unconfirmed = self.make_safe().await;
        // A watchdog stays armed over an output that may not be safe.
        let rig = &self.shared.rig;
        let in_doubt = |device: usize| {
            rig.outputs
                .iter()
                .any(|output| output.device == device && unconfirmed.iter().any(|doubt| doubt.output == output.name))
        };
        for (device, _) in rig.buses().concat().into_iter().filter(|(device, polling)| {
            polling.watchdog.is_some()
                && rig.outputs.iter().any(|output| output.device == *device)
                && !in_doubt(*device)
        }) {
            drop(self.shared.ask(device, |reply| Command::Disarm { device, reply }).await);
        }
        unconfirmed
    }

    /// Stops the streams and lets go of the ports.
    pub async fn close(mut self) {
        self.streams.shutdown().await;
        for (device, _) in self.shared.rig.buses().concat().into_iter().filter(|(_, polling)| polling.stream.is_some())
        {
            drop(self.shared.ask(device, |reply| Command::Stream { device, on: false, reply }).await);
        }
    }
}

impl Drop for Daq {
    fn drop(&mut self) {
        // Each bus closes its port when its commands end.
        self.shared.buses.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
}
