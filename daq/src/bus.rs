//! The one task that owns a port or a connection, and polls and commands the devices on it.

use std::sync::Arc;
use std::time::Duration;

use protocols::{DeviceError, Endpoint, Instrument, OpenError, Poll, Wire};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use crate::live::Shared;
use crate::supervisor::Report;

/// How long a port that would not open is left before the next try.
const REOPEN: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub(crate) enum BusError {
    #[error(transparent)]
    Open(Arc<OpenError>),
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error("the task that owns its port has stopped")]
    Gone,
}

pub(crate) type Reply<T> = oneshot::Sender<Result<T, BusError>>;

/// Commands go ahead of any poll that is due.
pub(crate) enum Command {
    /// Makes sure that a device answers and is set up as its profile expects.
    Greet {
        device: usize,
        reply: Reply<()>,
    },
    /// Dropped once the rig is being made safe. The outcome goes to the supervisor.
    Write {
        output: usize,
        value: f64,
    },
    WriteSafe {
        output: usize,
        reply: Reply<()>,
    },
    IsSafe {
        output: usize,
        reply: Reply<bool>,
    },
}

struct Station {
    device: usize,
    instrument: Instrument,
    period: Duration,
    /// How long it is left alone after repeated silence, so that it cannot starve the others.
    rest: Duration,
    due: Instant,
    failures: u32,
    prepared: bool,
}

pub(crate) struct Bus {
    shared: Arc<Shared>,
    endpoint: Endpoint,
    wire: Option<Wire>,
    refusal: Option<(Instant, Arc<OpenError>)>,
    stations: Vec<Station>,
}

impl Bus {
    /// Starts the task for the bus at an index of [`Rig::buses`](crate::Rig::buses).
    pub(crate) fn spawn(shared: &Arc<Shared>, index: usize) -> mpsc::UnboundedSender<Command> {
        let rig = &shared.rig;
        let devices = rig.buses().swap_remove(index);
        let stations = devices.iter().map(|(device, polling)| Station {
            device: *device,
            instrument: rig.instrument(*device, polling),
            period: Duration::from_secs_f64(1.0 / rig.devices[*device].rate),
            rest: (10 * polling.timeout).min(Duration::from_secs_f64(rig.devices[*device].give_up / 3.0)),
            due: Instant::now(),
            failures: 0,
            prepared: false,
        });
        let endpoint = devices[0].1.endpoint.clone();
        let bus = Self { shared: shared.clone(), endpoint, wire: None, refusal: None, stations: stations.collect() };
        let (commands, inbox) = mpsc::unbounded_channel();
        tokio::spawn(bus.run(inbox));
        commands
    }

    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Command>) {
        while let Some(next) = (0..self.stations.len()).min_by_key(|index| self.stations[*index].due) {
            tokio::select! {
                biased;
                command = inbox.recv() => match command {
                    Some(command) => self.obey(command).await,
                    None => return,
                },
                () = sleep_until(self.stations[next].due) => self.poll(next).await,
            }
        }
    }

    async fn poll(&mut self, index: usize) {
        let (device, due, period) =
            (self.stations[index].device, self.stations[index].due, self.stations[index].period);
        // A late poll takes the place of the ones it overran, so that samples never bunch.
        let skipped = (due.elapsed().as_secs_f64() / period.as_secs_f64()) as u32;
        if skipped > 0 {
            self.shared.report(Report::Skipped { device, due });
        }
        let outcome = self.read(index).await;
        let station = &mut self.stations[index];
        station.failures = if outcome.is_ok() { 0 } else { station.failures + 1 };
        station.due = due + period * (skipped + 1);
        if station.failures >= 2 {
            station.due = station.due.max(Instant::now() + station.rest);
            // It may come back from a power cut with other settings.
            station.prepared = false;
        }
        self.shared.report(Report::Polled { device, due, outcome });
    }

    async fn read(&mut self, index: usize) -> Result<Poll, BusError> {
        self.prepare(index).await?;
        let (instrument, wire) = self.reach(index).await?;
        let outcome = instrument.poll(wire).await;
        self.noting(outcome)
    }

    async fn prepare(&mut self, index: usize) -> Result<(), BusError> {
        if !self.stations[index].prepared {
            let (instrument, wire) = self.reach(index).await?;
            let outcome = instrument.prepare(wire).await;
            self.noting(outcome)?;
            self.stations[index].prepared = true;
        }
        Ok(())
    }

    async fn obey(&mut self, command: Command) {
        let shared = self.shared.clone();
        let station_of =
            |device: usize| self.stations.iter().position(|station| station.device == device).unwrap_or_default();
        let driving = |output: usize| station_of(shared.rig.outputs[output].device);
        match command {
            Command::Greet { device, reply } => drop(reply.send(self.read(station_of(device)).await.map(drop))),
            Command::Write { output, value } => {
                if !shared.is_latched() {
                    let outcome = self.write(driving(output), output, value).await;
                    shared.report(Report::Written { output, value, outcome });
                }
            }
            Command::WriteSafe { output, reply } => {
                let (index, value) = (driving(output), shared.rig.outputs[output].safe);
                let outcome = self.write(index, output, value).await;
                if outcome.is_ok() {
                    shared.report(Report::MadeSafe { output });
                }
                drop(reply.send(outcome));
            }
            Command::IsSafe { output, reply } => drop(reply.send(self.is_safe(driving(output), output).await)),
        }
    }

    async fn write(&mut self, index: usize, output: usize, value: f64) -> Result<(), BusError> {
        let (terminal, signal) = self.signal(output, value);
        let (instrument, wire) = self.reach(index).await?;
        let outcome = instrument.write(wire, terminal, signal).await;
        self.noting(outcome)
    }

    async fn is_safe(&mut self, index: usize, output: usize) -> Result<bool, BusError> {
        let (terminal, signal) = self.signal(output, self.shared.rig.outputs[output].safe);
        let (instrument, wire) = self.reach(index).await?;
        let outcome = instrument.has_reached(wire, terminal, signal).await;
        self.noting(outcome)
    }

    /// An output's terminal, and a value in the instrument's unit with the conversion's last bits rounded off.
    fn signal(&self, output: usize, value: f64) -> (usize, f64) {
        let output = &self.shared.rig.outputs[output];
        (output.terminal, (output.curve.value(value) * 1e9).round() / 1e9)
    }

    async fn reach(&mut self, index: usize) -> Result<(&mut Instrument, &mut Wire), BusError> {
        let wire = match (self.wire.take(), &self.refusal) {
            (Some(wire), _) => wire,
            (None, Some((when, error))) if when.elapsed() < REOPEN => return Err(BusError::Open(error.clone())),
            (None, _) => match self.shared.connector.link(&self.endpoint).await {
                Ok(link) => Wire::new(link, self.endpoint.clone()),
                Err(error) => {
                    return Err(BusError::Open(self.refusal.insert((Instant::now(), Arc::new(error))).1.clone()));
                }
            },
        };
        Ok((&mut self.stations[index].instrument, self.wire.insert(wire)))
    }

    /// Closes a link that has failed, so that the next exchange opens it again.
    fn noting<T>(&mut self, outcome: Result<T, DeviceError>) -> Result<T, BusError> {
        if let Err(DeviceError::Link(_)) = outcome {
            self.wire = None;
            self.stations.iter_mut().for_each(|station| station.prepared = false);
        }
        Ok(outcome?)
    }
}
