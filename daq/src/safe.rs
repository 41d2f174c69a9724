//! Brings every output to its safe value and reads it back.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use protocols::DeviceError;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use crate::Event;
use crate::bus::{BusError, Command};
use crate::live::Shared;

const PAUSE: Duration = Duration::from_millis(200);
/// How long an output that does not answer is tried for. It outlasts a port's reopening.
const PERSISTENCE: Duration = Duration::from_secs(3);
/// How often an output that is slow to follow is written again.
const REWRITE: Duration = Duration::from_secs(5);
/// What a write may take beyond its time on the wire, before the outputs on other buses stop waiting for it.
const SLACK: Duration = Duration::from_millis(30);

/// An output that is not known to be safe.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Unconfirmed {
    pub output: String,
    pub cause: String,
}

impl fmt::Display for Unconfirmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is not confirmed safe: {}", self.output, self.cause)
    }
}

/// A safe value that has been sent, and what came of it once that is known.
enum Sent {
    UnderWay(oneshot::Receiver<Result<(), BusError>>),
    Done { written: bool },
}

impl Sent {
    async fn is_written(&mut self) -> bool {
        let written = match self {
            Self::UnderWay(reply) => reply.await.is_ok_and(|outcome| outcome.is_ok()),
            Self::Done { written } => *written,
        };
        *self = Self::Done { written };
        written
    }
}

/// Bars every other write, and makes the rig safe on a task of its own. [`Event::Held`] tells when that is done.
pub(crate) fn hold(shared: &Arc<Shared>) {
    shared.held.store(true, Ordering::SeqCst);
    shared.holds_under_way.fetch_add(1, Ordering::SeqCst);
    let shared = shared.clone();
    tokio::spawn(async move {
        let unconfirmed = make_safe(&shared).await;
        shared.holds_under_way.fetch_sub(1, Ordering::SeqCst);
        shared.emit(Event::Held(unconfirmed));
    });
}

/// Writes the outputs in the rig file's order, and then retries and confirms them all side by side.
pub(crate) async fn make_safe(shared: &Arc<Shared>) -> Vec<Unconfirmed> {
    let confirmations = send_all(shared).await.into_iter().enumerate().map(async |(output, mut sent)| {
        let cause = confirm(shared, output, sent.is_written().await).await?;
        Some(Unconfirmed { output: shared.rig.outputs[output].name.clone(), cause })
    });
    join_all(confirmations).await.into_iter().flatten().collect()
}

/// Writes each output once.
pub(crate) async fn write_all(shared: &Arc<Shared>) {
    join_all(send_all(shared).await.iter_mut().map(Sent::is_written)).await;
}

/// A bus keeps its commands in order by itself. From one bus to the next, the order is kept only for as long as a
/// healthy write takes, so that a dead device holds up no other bus.
async fn send_all(shared: &Arc<Shared>) -> Vec<Sent> {
    let (_turn, outputs) = (shared.sending_safe.lock().await, &shared.rig.outputs);
    let bus_of = |output: usize| shared.bus_of(outputs[output].device);
    let (mut sent, mut late_buses): (Vec<Sent>, _) = (Vec::new(), Vec::new());
    for output in 0..outputs.len() {
        for earlier in (0..output).filter(|earlier| bus_of(*earlier) != bus_of(output)) {
            let is_awaited = !late_buses.contains(&bus_of(earlier)) && !shared.is_silent(outputs[earlier].device);
            if is_awaited && timeout(healthy_write(shared, earlier), sent[earlier].is_written()).await.is_err() {
                late_buses.push(bus_of(earlier));
            }
        }
        let (reply, outcome) = oneshot::channel();
        shared.command(outputs[output].device, Command::WriteSafe { output, again: false, reply });
        sent.push(Sent::UnderWay(outcome));
    }
    sent
}

/// The longest that a write should take, behind a poll that has just begun and with a drive's stop before it.
fn healthy_write(shared: &Shared, output: usize) -> Duration {
    let device = shared.rig.outputs[output].device;
    let on_the_wire = shared.rig.devices[device].polling().map(|polling| {
        let instrument = shared.rig.instrument(device, polling);
        instrument.poll_time(&polling.endpoint) + instrument.write_time(&polling.endpoint).mul_f64(1.5)
    });
    SLACK + on_the_wire.unwrap_or_default()
}

/// Waits until an output is at its safe value, or gives the reason why it is not.
async fn confirm(shared: &Arc<Shared>, index: usize, written: bool) -> Option<String> {
    let output = &shared.rig.outputs[index];
    let (started, mut answered) = (Instant::now(), Instant::now());
    let mut written = written.then_some(started);
    loop {
        let outcome = async {
            if written.is_none_or(|when| when.elapsed() > REWRITE) {
                shared.ask(output.device, |reply| Command::WriteSafe { output: index, again: true, reply }).await?;
                written = Some(Instant::now());
            }
            shared.ask(output.device, |reply| Command::IsSafe { output: index, reply }).await
        };
        let outcome = outcome.await;
        written = written.filter(|_| outcome.is_ok());
        match outcome {
            Ok(is_safe) => shared.set_moved(index, !is_safe),
            Err(BusError::Device(DeviceError::ReadBack(_))) => shared.set_moved(index, true),
            Err(_) => {}
        }
        match outcome {
            Ok(true) => return None,
            Ok(false) if started.elapsed().as_secs_f64() > output.travel => {
                return Some(format!("it did not reach {} within {} s", output.scale.show(output.safe), output.travel));
            }
            Ok(false) => answered = Instant::now(),
            Err(error) if answered.elapsed() > PERSISTENCE => return Some(error.to_string()),
            Err(_) => {}
        }
        sleep(PAUSE).await;
    }
}
