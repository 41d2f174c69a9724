//! Brings every output to its safe value and reads it back.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use protocols::DeviceError;
use rig::{OutputId, Per, Rig};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use crate::Event;
use crate::bus::{Buses, Command, Shown};
use crate::context::{BusError, Context};

const PAUSE: Duration = Duration::from_millis(200);
/// How long an output that does not answer is tried for. It outlasts a port's reopening.
const PERSISTENCE: Duration = Duration::from_secs(3);
/// How often an output that is slow to follow is written again.
const REWRITE: Duration = Duration::from_secs(5);
/// What a write may take beyond its time on the wire, before the outputs on other buses stop waiting for it.
const SLACK: Duration = Duration::from_millis(30);

/// An output that is not known to be safe.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Unconfirmed {
    pub output: String,
    pub cause: String,
}

impl fmt::Display for Unconfirmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is not confirmed safe: {}", self.output, self.cause)
    }
}

/// What is known of the outputs after they have been sent their safe values.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SafeState {
    pub unconfirmed: Vec<Unconfirmed>,
    /// Those whose instruments took the value, and have no way of showing it.
    pub not_read_back: Vec<String>,
    /// The safe setting of each output that only a person can set, such as `needle to 0 %`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_hand: Vec<String>,
}

impl SafeState {
    /// As far as the rig can show it.
    pub fn is_safe(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    /// The evidence for a rig that is safe, to follow a colon.
    pub fn evidence(&self) -> String {
        let of_devices = match self.not_read_back.join(", ") {
            names if names.is_empty() => "every output was read back at its safe value".to_owned(),
            names => format!(
                "every output was sent its safe value, but there is no read-back for {names}"
            ),
        };
        match self.by_hand.join(", ") {
            settings if settings.is_empty() => of_devices,
            settings => format!("{of_devices}, except that a person must set {settings}"),
        }
    }

    /// Whether every output has been seen at its safe value.
    pub fn is_all_shown(&self) -> bool {
        self.not_read_back.is_empty() && self.by_hand.is_empty()
    }

    /// Short enough to be passed to another process.
    pub(crate) fn in_brief(mut self) -> Self {
        const MOST: usize = 12;
        const LONGEST: usize = 200;
        let shorten = |text: &mut String| text.truncate(text.floor_char_boundary(LONGEST));
        if self.unconfirmed.len() > MOST {
            let others: Vec<String> = self
                .unconfirmed
                .drain(MOST..)
                .map(|other| other.output)
                .collect();
            self.unconfirmed.push(Unconfirmed {
                output: others.join(", "),
                cause: "see the journal".to_owned(),
            });
        }
        for names in [&mut self.not_read_back, &mut self.by_hand] {
            if names.len() > MOST {
                let others = names.drain(MOST..).count();
                names.push(format!("{others} more"));
            }
            names.iter_mut().for_each(shorten);
        }
        for Unconfirmed { output, cause } in &mut self.unconfirmed {
            shorten(output);
            shorten(cause);
        }
        self
    }
}

/// One or more whole sentences.
impl fmt::Display for SafeState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.is_safe(), self.is_all_shown()) {
            (true, true) => write!(f, "The rig is safe: {}.", self.evidence()),
            (true, false) => write!(
                f,
                "The rig is safe as far as it can show: {}. Look at the rig.",
                self.evidence()
            ),
            (false, _) => {
                f.write_str("CHECK THE RIG BY HAND:")?;
                self.unconfirmed
                    .iter()
                    .try_for_each(|output| write!(f, "\n  {output}"))
            }
        }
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

enum Confirmation {
    ReadBack,
    NoReadBack,
    Failed(String),
}

pub(crate) struct Safety {
    context: Arc<Context>,
    buses: Arc<Buses>,
    /// How many tasks are still making the rig safe for a hold.
    holds_under_way: AtomicUsize,
    /// Held while safe values are sent, so that two shutdowns do not slow each other.
    sending: tokio::sync::Mutex<()>,
    /// Whether it was sent another value or found at one since it was last confirmed safe.
    moved: Per<OutputId, AtomicBool>,
}

impl Safety {
    pub(crate) fn new(context: Arc<Context>, buses: Arc<Buses>) -> Self {
        Self {
            moved: Per::defaults(&context.rig),
            context,
            buses,
            holds_under_way: 0.into(),
            sending: Default::default(),
        }
    }

    pub(crate) fn set_moved(&self, output: OutputId, is_moved: bool) {
        self.moved[output].store(is_moved, Ordering::SeqCst);
    }

    pub(crate) fn has_moved_outputs(&self) -> bool {
        self.moved.iter().any(|moved| moved.load(Ordering::SeqCst))
    }

    pub(crate) fn is_hold_under_way(&self) -> bool {
        self.holds_under_way.load(Ordering::SeqCst) > 0
    }

    /// Bars every other write, and makes the rig safe on a task of its own. [`Event::Held`] tells when that is done.
    pub(crate) fn hold(self: &Arc<Self>) {
        self.buses.state.set_held(true);
        self.holds_under_way.fetch_add(1, Ordering::SeqCst);
        let safety = self.clone();
        tokio::spawn(async move {
            let state = safety.make_safe().await;
            safety.holds_under_way.fetch_sub(1, Ordering::SeqCst);
            safety.context.emit(Event::Held(state));
        });
    }

    /// Writes the outputs in the rig file's order, and then retries and confirms them all side by side.
    pub(crate) async fn make_safe(&self) -> SafeState {
        let confirmations = self
            .send_all()
            .await
            .into_iter()
            .map(async |(output, mut sent)| {
                (output, self.confirm(output, sent.is_written().await).await)
            });
        let manual = self.context.rig.layout.manual_outputs.iter();
        let mut state = SafeState {
            by_hand: manual.map(|output| output.setting(output.safe)).collect(),
            ..SafeState::default()
        };
        for (id, confirmation) in join_all(confirmations).await {
            let output = self.context.rig[id].name.clone();
            match confirmation {
                Confirmation::ReadBack => {}
                Confirmation::NoReadBack => state.not_read_back.push(output),
                Confirmation::Failed(cause) => {
                    state.unconfirmed.push(Unconfirmed { output, cause })
                }
            }
        }
        state
    }

    /// Writes each output once.
    pub(crate) async fn write_all(&self) {
        join_all(
            self.send_all()
                .await
                .iter_mut()
                .map(|(_, sent)| sent.is_written()),
        )
        .await;
    }

    /// A bus keeps its commands in order by itself. From one bus to the next, the order is kept only for as long as a
    /// healthy write takes, so that a dead device holds up no other bus.
    async fn send_all(&self) -> Vec<(OutputId, Sent)> {
        let _turn = self.sending.lock().await;
        let rig = &self.context.rig;
        let bus_of = |output: OutputId| self.buses.bus_of(rig[output].device);
        let mut all: Vec<(OutputId, Sent)> = Vec::new();
        let mut late_buses = Vec::new();
        for output in rig.ids() {
            for (earlier, sent) in all
                .iter_mut()
                .filter(|(earlier, _)| bus_of(*earlier) != bus_of(output))
            {
                let is_awaited = !late_buses.contains(&bus_of(*earlier))
                    && !self.buses.state.is_silent(rig[*earlier].device);
                if is_awaited
                    && timeout(self.healthy_write(*earlier), sent.is_written())
                        .await
                        .is_err()
                {
                    late_buses.push(bus_of(*earlier));
                }
            }
            let (reply, outcome) = oneshot::channel();
            self.buses.send(Command::WriteSafe {
                output,
                again: false,
                reply,
            });
            all.push((output, Sent::UnderWay(outcome)));
        }
        all
    }

    /// The longest that a write should take, behind a poll that has just begun and with a drive's stop before it.
    fn healthy_write(&self, output: OutputId) -> Duration {
        let rig = &self.context.rig;
        let device = self.context.rig[output].device;
        let on_the_wire = rig[device].polling().map(|polling| {
            let instrument = rig.instrument(device, polling);
            instrument.poll_time(&polling.endpoint)
                + instrument.write_time(&polling.endpoint).mul_f64(1.5)
        });
        SLACK + on_the_wire.unwrap_or_default()
    }

    /// Waits until an output is at its safe value, or gives the reason why it is not.
    async fn confirm(&self, output: OutputId, written: bool) -> Confirmation {
        let described = &self.context.rig[output];
        let started = Instant::now();
        let mut answered = Instant::now();
        let mut written = written.then_some(started);
        loop {
            let outcome = async {
                if written.is_none_or(|when| when.elapsed() > REWRITE) {
                    self.buses
                        .ask(|reply| Command::WriteSafe {
                            output,
                            again: true,
                            reply,
                        })
                        .await?;
                    written = Some(Instant::now());
                }
                self.buses
                    .ask(|reply| Command::IsSafe { output, reply })
                    .await
            };
            let outcome = outcome.await;
            if outcome.is_err() {
                written = None;
            }
            match outcome {
                Ok(shown) => self.set_moved(output, shown == Shown::Elsewhere),
                Err(BusError::Device(DeviceError::ReadBack(_))) => self.set_moved(output, true),
                Err(_) => {}
            }
            match outcome {
                Ok(Shown::Safe) => return Confirmation::ReadBack,
                Ok(Shown::Nothing) => return Confirmation::NoReadBack,
                Ok(Shown::Elsewhere) if started.elapsed().as_secs_f64() > described.travel => {
                    return Confirmation::Failed(format!(
                        "it did not reach {} within {} s",
                        described.show(described.safe),
                        described.travel
                    ));
                }
                Ok(Shown::Elsewhere) => answered = Instant::now(),
                Err(error) if answered.elapsed() > PERSISTENCE => {
                    return Confirmation::Failed(error.to_string());
                }
                Err(_) => {}
            }
            sleep(PAUSE).await;
        }
    }
}

/// Longer than one try at making a rig safe can take.
pub fn longest_making_safe(rig: &Rig) -> Duration {
    let travel = rig
        .outputs
        .iter()
        .map(|output| output.travel)
        .fold(0.0, f64::max);
    let startup = rig
        .devices
        .iter()
        .filter_map(|device| Some(device.polling()?.profile.startup))
        .max();
    Duration::from_secs_f64(travel) + 2 * startup.unwrap_or_default() + 5 * PERSISTENCE
}
