//! The one task that owns a port or a connection, and polls and commands the devices on it.

use std::sync::Arc;
use std::time::Duration;

use protocols::{DeviceError, Endpoint, Instrument, OpenError, Poll, Wire, wait_until};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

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
    /// Starts a LabJack's stream, or stops it.
    Stream {
        device: usize,
        on: bool,
        reply: Reply<()>,
    },
    Disarm {
        device: usize,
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
            period: Duration::from_secs_f64(1.0 / rig.devices[*device].poll_rate()),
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
                () = wait_until(self.stations[next].due) => self.poll(next).await,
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
        self.on(index, async |instrument, wire| instrument.poll(wire).await).await
    }

    async fn prepare(&mut self, index: usize) -> Result<(), BusError> {
        if self.stations[index].prepared {
            return Ok(());
        }
        let (shared, device) = (self.shared.clone(), self.stations[index].device);
        let outputs = shared.rig.outputs.iter().filter(|output| output.device == device);
        let safe: Vec<(usize, f64)> = outputs.map(|output| (output.terminal, output.signal(output.safe))).collect();
        let watchdog = shared.rig.devices[device].polling().and_then(|polling| polling.watchdog);
        self.on(index, async |instrument, wire| instrument.verify(wire).await).await?;
        if !shared.is_latched() {
            self.on(index, async |instrument, wire| instrument.set_up(wire).await).await?;
            if let Some(seconds) = watchdog.filter(|_| !safe.is_empty()) {
                self.on(index, async |instrument, wire| instrument.arm_watchdog(wire, seconds, &safe).await).await?;
            }
        }
        self.stations[index].prepared = true;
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
                if !shared.is_barred() {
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
                let written = outcome.is_ok();
                drop(reply.send(outcome));
                // A valve follows the bus only once it is set up to. If that fails, its position will show.
                if written && shared.is_latched() {
                    drop(self.on(index, async |instrument, wire| instrument.set_up(wire).await).await);
                }
            }
            Command::Stream { device, on, reply } => {
                let mut inputs: Vec<usize> =
                    shared.rig.sensors_on(device).filter(|_| on).map(|(_, sensor)| sensor.input).collect();
                inputs.sort_unstable();
                inputs.dedup();
                let rate = shared.rig.devices[device].rate;
                drop(
                    reply.send(
                        self.on(station_of(device), async |instrument, wire| {
                            instrument.stream(wire, rate, &inputs).await
                        })
                        .await,
                    ),
                );
            }
            Command::Disarm { device, reply } => {
                drop(reply.send(
                    self.on(station_of(device), async |instrument, wire| instrument.disarm_watchdog(wire).await).await,
                ));
            }
            Command::IsSafe { output, reply } => drop(reply.send(self.is_safe(driving(output), output).await)),
        }
    }

    async fn write(&mut self, index: usize, output: usize, value: f64) -> Result<(), BusError> {
        let output = &self.shared.rig.outputs[output];
        let (terminal, signal) = (output.terminal, output.signal(value));
        self.on(index, async |instrument, wire| instrument.write(wire, terminal, signal).await).await
    }

    async fn is_safe(&mut self, index: usize, output: usize) -> Result<bool, BusError> {
        let output = &self.shared.rig.outputs[output];
        let (terminal, signal) = (output.terminal, output.signal(output.safe));
        self.on(index, async |instrument, wire| instrument.has_reached(wire, terminal, signal).await).await
    }

    /// Does something with a station, opening the link first if need be and closing it if it fails.
    async fn on<T>(
        &mut self,
        index: usize,
        work: impl AsyncFnOnce(&mut Instrument, &mut Wire) -> Result<T, DeviceError>,
    ) -> Result<T, BusError> {
        let mut wire = match self.wire.take() {
            Some(wire) => wire,
            None => self.open().await?,
        };
        let outcome = work(&mut self.stations[index].instrument, &mut wire).await;
        if let Err(DeviceError::Link(_)) = outcome {
            self.stations.iter_mut().for_each(|station| station.prepared = false);
        } else {
            self.wire = Some(wire);
        }
        Ok(outcome?)
    }

    async fn open(&mut self) -> Result<Wire, BusError> {
        if let Some((_, error)) = self.refusal.as_ref().filter(|(when, _)| when.elapsed() < REOPEN) {
            return Err(BusError::Open(error.clone()));
        }
        match self.shared.connector.link(&self.endpoint).await {
            Ok(link) => Ok(Wire::new(link, self.endpoint.clone())),
            Err(error) => Err(BusError::Open(self.refusal.insert((Instant::now(), Arc::new(error))).1.clone())),
        }
    }
}
