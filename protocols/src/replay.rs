//! Plays the instruments' side of a trace to today's drivers, and says where they ask or understand something else.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    Begun, Endpoint, Instrument, Link, OpenError, Profile, TraceKind, TraceLine, Usage, Wire,
};

/// A device as its rig file describes it now.
pub struct TracedDevice {
    pub profile: Arc<Profile>,
    pub endpoint: Endpoint,
    pub address: u8,
    pub timeout: Duration,
    /// Whether a connection that it closes is made again at once.
    pub reconnects: bool,
}

#[derive(Debug)]
pub struct Difference {
    /// In the trace's file, from 1.
    pub line: usize,
    pub device: String,
    pub recorded: String,
    pub replayed: String,
}

#[derive(Debug, Default)]
pub struct Replayed {
    pub operations: usize,
    pub differences: Vec<Difference>,
}

/// The instruments' end of the link, if that is open.
type FarEnd = Arc<Mutex<Option<DuplexStream>>>;

fn connect(far: &FarEnd) -> Box<dyn Link> {
    let (near, other) = tokio::io::duplex(1 << 20);
    *far.lock().unwrap_or_else(PoisonError::into_inner) = Some(other);
    Box::new(near)
}

/// The bus's side of a replay.
struct Player {
    far: FarEnd,
    /// The link that is being played on, taken from `far`.
    link: Option<DuplexStream>,
    /// How many more new connections the instrument takes in the present operation.
    reconnections: Arc<AtomicUsize>,
    /// A time in the trace, and when that is now.
    anchor: (f64, Instant),
}

impl Player {
    fn link(&mut self) -> Option<&mut DuplexStream> {
        self.link = self
            .far
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .or(self.link.take());
        self.link.as_mut()
    }

    /// What the driver has sent since the last call.
    fn take_sent(&mut self) -> Vec<u8> {
        let mut sent = Vec::with_capacity(1 << 16);
        self.link()
            .map(|link| unconstrained(link.read_buf(&mut sent)).now_or_never());
        sent
    }

    async fn wait_for(&self, line: &TraceLine) {
        const LONGEST: f64 = 86_400.0;
        sleep_until(
            self.anchor.1 + Duration::from_secs_f64((line.t - self.anchor.0).clamp(0.0, LONGEST)),
        )
        .await;
    }

    /// Plays the frames of an operation while the driver repeats it. Also gives the first request that differs.
    async fn during<T>(
        &mut self,
        begin: &TraceLine,
        frames: &[(usize, &TraceLine)],
        work: impl Future<Output = T>,
    ) -> (T, Option<Difference>) {
        const AT_ONCE: f64 = 0.002;
        let mut wrong = None;
        let mut played = 0;
        self.wait_for(begin).await;
        self.reconnections.store(
            frames
                .iter()
                .filter(|(_, frame)| frame.kind == TraceKind::Reopened)
                .count(),
            Ordering::Relaxed,
        );
        // A link that is found closed at once was closed before.
        if let [(_, first), ..] = frames
            && first.kind == TraceKind::Closed
            && first.t - begin.t < AT_ONCE
        {
            self.play(first).await;
            tokio::task::yield_now().await;
            played = 1;
        }
        let play = async {
            while let Some((line, frame)) = frames.get(played) {
                if let Some(sent) = self.play(frame).await {
                    let sent: String = sent.iter().map(|byte| format!(" {byte:02X}")).collect();
                    let recorded = format!("sent {}", frame.hex);
                    let replayed = format!("sent{sent}");
                    wrong.get_or_insert(Difference {
                        line: *line,
                        device: frame.device.clone(),
                        recorded,
                        replayed,
                    });
                }
                played += 1;
            }
            std::future::pending().await
        };
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            never = play => never,
        };
        for (_, frame) in frames[played..]
            .iter()
            .filter(|(_, frame)| frame.kind != TraceKind::Sent)
        {
            self.play(frame).await;
        }
        // What the driver has sent beyond the trace must not pass for its next request.
        self.take_sent();
        (outcome, wrong)
    }

    /// Plays what an instrument did. Gives what the driver sent, if that is not what the trace has.
    async fn play(&mut self, line: &TraceLine) -> Option<Vec<u8>> {
        let bytes = line.bytes().unwrap_or_default();
        match line.kind {
            TraceKind::Received => {
                self.wait_for(line).await;
                self.link()?.write_all(&bytes).await.ok()?;
            }
            TraceKind::Closed => {
                self.wait_for(line).await;
                self.link();
                self.link = None;
            }
            TraceKind::Sent => {
                let mut sent = self.take_sent();
                while sent.is_empty() {
                    sleep(Duration::from_millis(1)).await;
                    sent = self.take_sent();
                }
                self.anchor = (line.t, Instant::now());
                return (sent != bytes).then_some(sent);
            }
            _ => {}
        }
        None
    }
}

/// What a device has given, each item with its line's number: in the trace, and now.
type Outcomes = [Vec<(usize, String)>; 2];

/// `lines` are those of one bus, each with its number. It needs a paused clock, or takes as long as the trace.
pub async fn replay(
    lines: &[(usize, &TraceLine)],
    device: impl Fn(&str) -> Option<TracedDevice>,
) -> Replayed {
    let Some(bus) = lines.iter().find_map(|(_, line)| device(&line.device)) else {
        let unknown = lines
            .iter()
            .find(|(_, line)| line.kind == TraceKind::Driver)
            .map(|(number, line)| unknown(*number, line));
        return Replayed {
            operations: 0,
            differences: Vec::from_iter(unknown),
        };
    };
    let mut player = Player {
        far: FarEnd::default(),
        link: None,
        reconnections: Arc::default(),
        anchor: (lines[0].1.t, Instant::now()),
    };

    let mut wire = open(&player, &bus);
    let mut instruments = HashMap::new();
    let mut replayed = Replayed::default();
    let mut outcomes = BTreeMap::<&str, Outcomes>::new();
    let mut rest = lines;
    let mut is_searching = false;
    while let [(number, line), later @ ..] = rest {
        rest = later;
        match line.kind {
            TraceKind::Opened => {
                player.wait_for(line).await;
                wire = open(&player, &bus);
                is_searching = false;
            }
            TraceKind::Reopened => wire.replace_link(connect(&player.far)),
            TraceKind::Driver => {
                let made = serde_json::from_value(line.replay.clone())
                    .ok()
                    .zip(device(&line.device))
                    .and_then(instrument);
                replayed
                    .differences
                    .extend(made.is_none().then(|| unknown(*number, line)));
                instruments.insert(line.device.as_str(), made);
            }
            TraceKind::Begin => {
                let Some(end) = rest
                    .iter()
                    .position(|(_, line)| line.kind == TraceKind::End)
                else {
                    break;
                };
                let frames = &rest[..end];
                let (end_number, end_line) = rest[end];
                rest = &rest[end + 1..];
                is_searching = false;
                // What was sent in secret is not in the trace.
                let is_whole = frames
                    .iter()
                    .all(|(_, frame)| frame.kind != TraceKind::Sent || !frame.hex.is_empty());
                let begun = serde_json::from_value::<Begun>(line.replay.clone())
                    .ok()
                    .filter(|_| is_whole);
                let (Some(begun), Some(Some(instrument))) =
                    (begun, instruments.get_mut(line.device.as_str()))
                else {
                    continue;
                };
                let (items, wrong) = player
                    .during(line, frames, instrument.repeat(&mut wire, &begun))
                    .await;
                replayed.differences.extend(wrong);
                let recorded: Vec<String> =
                    serde_json::from_value(end_line.replay.clone()).unwrap_or_default();
                let items = items.unwrap_or(vec!["the profile has no such output".to_owned()]);
                for (kept, items) in outcomes
                    .entry(&line.device)
                    .or_default()
                    .iter_mut()
                    .zip([recorded, items])
                {
                    kept.extend(items.into_iter().map(|item| (end_number, item)));
                }
                replayed.operations += 1;
            }
            TraceKind::Sent => is_searching = true,
            TraceKind::Received | TraceKind::Closed if !is_searching => {
                drop(player.play(line).await)
            }
            _ => {}
        }
    }
    let sends_unasked =
        |name: &str| device(name).is_some_and(|device| device.profile.sends_unasked());
    replayed.differences.extend(
        outcomes
            .iter()
            .filter_map(|(name, both)| first_difference(name, both, sends_unasked(name))),
    );
    replayed
}

/// A wire to the player, which reconnects as often as the trace did.
fn open(player: &Player, bus: &TracedDevice) -> Wire {
    let wire = Wire::new(connect(&player.far), bus.endpoint.clone());
    let far = player.far.clone();
    let left = player.reconnections.clone();
    let reconnect = move || {
        let taken = left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
            left.checked_sub(1)
        });
        Box::pin(std::future::ready(
            taken
                .map(|_| connect(&far))
                .map_err(|_| OpenError::NoPort(String::new())),
        )) as _
    };
    if bus.reconnects {
        wire.reconnecting(Arc::new(reconnect))
    } else {
        wire
    }
}

/// A line that is sent unasked may fall into the next poll, so all of a device's items are compared as one list, and
/// its last lines may be missing. After one difference the two lists are out of step.
fn first_difference(
    device: &str,
    [recorded, now]: &Outcomes,
    sends_unasked: bool,
) -> Option<Difference> {
    let count = if sends_unasked {
        now.len().clamp(recorded.len() / 2, recorded.len())
    } else {
        recorded.len().max(now.len())
    };
    let text = |items: &[(usize, String)], at: usize| {
        items
            .get(at)
            .map_or("nothing".to_owned(), |item| item.1.clone())
    };
    let at = (0..count).find(|at| text(recorded, *at) != text(now, *at))?;
    let line = recorded.get(at).or(now.get(at))?.0;
    Some(Difference {
        line,
        device: device.to_owned(),
        recorded: text(recorded, at),
        replayed: text(now, at),
    })
}

fn unknown(
    line: usize,
    TraceLine {
        device, meaning, ..
    }: &TraceLine,
) -> Difference {
    Difference {
        line,
        device: device.clone(),
        recorded: meaning.clone(),
        replayed: "no such device in the rig file".to_owned(),
    }
}

fn instrument((usage, device): (Usage, TracedDevice)) -> Option<Instrument> {
    let TracedDevice {
        profile,
        address,
        timeout,
        ..
    } = device;
    let fits = usage
        .inputs
        .iter()
        .all(|input| input.0 < profile.inputs.len())
        && usage
            .outputs
            .iter()
            .all(|output| output.index < profile.outputs.len());
    let inputs: Vec<_> = usage
        .inputs
        .iter()
        .map(|(input, unit)| (*input, unit.as_ref().and_then(|unit| unit.parse().ok())))
        .collect();
    let mut instrument = fits.then(|| Instrument::new(profile, address, timeout, &inputs))?;
    instrument.use_as(&usage.device, usage.outputs, usage.watchdog);
    Some(instrument)
}
