//! One request and its own reply, on a line that may be slow, noisy or echo.

mod sorting;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
pub(crate) use sorting::{Sorted, Sorter};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::trace::Tracer;
use crate::{DeviceError, Endpoint, Link, OpenError, TraceKind, wait_until};

/// More than this beyond a reply is a device that sends without being asked.
const MOST_BYTES: usize = 4096;

/// A reply up to this many timeouts late is sure to be told from the next request's. Waiting out
/// later ones would keep the bus from the other devices for too long.
const LATEST: u32 = 4;

/// Makes another connection to the same host.
pub(crate) type Reconnect =
    Arc<dyn Fn() -> BoxFuture<'static, Result<Box<dyn Link>, OpenError>> + Send + Sync>;

/// An open bus. Only one exchange is on it at a time.
pub struct Wire {
    link: Box<dyn Link>,
    endpoint: Endpoint,
    /// When the link was opened, and how many replies had come before.
    opened: (Instant, u64),
    /// Whether a [`Sorter`] takes from the link what is sent unasked.
    is_sorted: bool,
    reconnect: Option<Reconnect>,
    reconnections: u64,
    /// Whether the link has taken a command that gets no reply.
    has_sent: bool,
    quiet_since: Instant,
    /// The silence that the device at hand needs before a request.
    pub(crate) request_gap: Duration,
    echo: Echo,
    /// The last requests that went unanswered, whose replies may still come: to whom, and when.
    unanswered: Vec<(u8, Instant)>,
    pub(crate) sequence: u16,
    replies: u64,
    reply_time: Option<Duration>,
    pub(crate) tracer: Tracer,
}

/// Whether the adapter sends each request back.
#[derive(Clone, Copy, PartialEq)]
enum Echo {
    Unknown,
    Present,
    /// It was missing once, which may have been noise.
    Doubtful,
    Absent,
}

/// A request ready to send.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) bytes: &'a [u8],
    /// For a trace.
    pub(crate) meaning: &'a str,
    /// Whether its bytes are kept out of a trace.
    pub(crate) is_secret: bool,
    /// Who answers, as far as a reply shows it. `None` if replies name their request and so
    /// cannot be mixed up.
    pub(crate) station: Option<u8>,
    pub(crate) reply_length: usize,
    /// Whether the reply is a copy of the request, like an echo.
    pub(crate) mirrored: bool,
    pub(crate) timeout: Duration,
}

impl<'a> Request<'a> {
    /// A line of text whose reply does not say who sent it. Its driver steps over an echo.
    pub(crate) fn line(
        text: &'a str,
        meaning: &'a str,
        reply_length: usize,
        timeout: Duration,
    ) -> Self {
        let bytes = text.as_bytes();
        Self {
            bytes,
            meaning,
            is_secret: false,
            station: Some(0),
            reply_length,
            mirrored: true,
            timeout,
        }
    }
}

/// A reply, and the middle of the transaction that brought it.
pub(crate) struct Answer<T> {
    pub(crate) value: T,
    pub(crate) at: Instant,
}

impl Wire {
    pub fn new(link: Box<dyn Link>, endpoint: Endpoint) -> Self {
        let tracer = Tracer {
            bus: endpoint.to_string(),
            device: String::new(),
        };
        match &endpoint {
            Endpoint::Serial { line, .. } => tracer.note(TraceKind::Opened, line, ()),
            Endpoint::Tcp(_) => tracer.note(TraceKind::Opened, "connected", ()),
        }
        Self {
            link,
            endpoint,
            opened: (Instant::now(), 0),
            is_sorted: false,
            reconnect: None,
            reconnections: 0,
            has_sent: false,
            quiet_since: Instant::now(),
            request_gap: Duration::ZERO,
            echo: Echo::Unknown,
            unanswered: Vec::new(),
            sequence: 0,
            replies: 0,
            reply_time: None,
            tracer,
        }
    }

    /// Lets it connect again and repeat a request when the device has closed a connection that worked, as many do
    /// with one that is idle.
    #[must_use]
    pub fn reconnecting(self, reconnect: Reconnect) -> Self {
        Self {
            reconnect: Some(reconnect),
            ..self
        }
    }

    /// How often it has done so.
    pub fn reconnections(&self) -> u64 {
        self.reconnections
    }

    pub fn close_link(&mut self) {
        self.link = Box::new(tokio::io::empty());
    }

    /// Goes on over another link to the same bus, still wary of late replies.
    pub fn replace_link(&mut self, link: Box<dyn Link>) {
        self.tracer.note(TraceKind::Reopened, "opened again", ());
        self.link = link;
        self.opened = (Instant::now(), self.replies);
        self.is_sorted = false;
        self.has_sent = false;
    }

    /// How many replies it has brought.
    pub fn replies(&self) -> u64 {
        self.replies
    }

    /// Whether the present link has brought any.
    pub fn link_has_worked(&self) -> bool {
        self.replies > self.opened.1
    }

    /// The longest time from a request to the end of its reply, since this was last asked.
    pub fn take_reply_time(&mut self) -> Option<Duration> {
        self.reply_time.take()
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(crate) fn opened(&self) -> Instant {
        self.opened.0
    }

    pub(crate) fn knows_echo(&self) -> bool {
        matches!(self.echo, Echo::Present | Echo::Absent)
    }

    pub(crate) fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// Counts something that was sent unasked as a sign that the link works.
    pub(crate) fn count_reply(&mut self) {
        self.replies += 1;
    }

    pub(crate) fn is_sorted(&self) -> bool {
        self.is_sorted
    }

    /// Reads the link all the time from now on. Only what the sorter calls a reply reaches an exchange.
    pub(crate) fn sort_with(&mut self, sorter: impl Sorter) {
        let link = std::mem::replace(&mut self.link, Box::new(tokio::io::empty()));
        self.link = sorting::start(link, sorter, self.tracer.clone());
        self.is_sorted = true;
    }

    /// Sends a request, and gives the bytes received to `find` until it finds the reply in them.
    /// Every request must be safe to repeat.
    pub(crate) async fn exchange<T>(
        &mut self,
        request: &Request<'_>,
        find: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        self.explained_exchange(request, find, |_| "the reply".to_owned())
            .await
    }

    /// An exchange with a reply that a person cannot read, which `explain` puts into words for a trace.
    pub(crate) async fn explained_exchange<T>(
        &mut self,
        request: &Request<'_>,
        find: impl Fn(&[u8]) -> Option<T>,
        explain: impl Fn(&T) -> String,
    ) -> Result<Answer<T>, DeviceError> {
        let mut asked = Instant::now();
        let mut answer = self.attempt(request, &find, &explain).await;
        let Some(station) = request.station else {
            return answer;
        };
        let ages = || {
            self.unanswered
                .iter()
                .filter(|(unanswered, _)| *unanswered == station)
                .map(|(_, sent)| sent.elapsed())
        };
        let horizon = LATEST * request.timeout
            + 2 * self
                .endpoint
                .wire_time(request.bytes.len() + request.reply_length);
        if answer.is_ok() && ages().next().is_some() {
            // This may be the answer to an earlier request. If so, our own comes as much later: wait
            // that out, and ask again.
            let lateness = ages()
                .filter(|age| *age <= horizon)
                .max()
                .unwrap_or_default();
            self.discard(lateness + request.timeout / 2).await?;
            asked = Instant::now();
            answer = self.attempt(request, &find, &explain).await;
        }
        self.unanswered.retain(|(unanswered, sent)| {
            *unanswered != station || (answer.is_err() && sent.elapsed() <= horizon)
        });
        self.unanswered
            .extend(answer.is_err().then_some((station, asked)));
        answer
    }

    async fn attempt<T>(
        &mut self,
        request: &Request<'_>,
        find: &impl Fn(&[u8]) -> Option<T>,
        explain: &impl Fn(&T) -> String,
    ) -> Result<Answer<T>, DeviceError> {
        loop {
            let mut received = (Vec::with_capacity(256), Instant::now());
            let answer = match self.put(request).await {
                Ok(sent) => self.receive(request, sent, &mut received, find).await,
                Err(error) => Err(error),
            };
            let (received, at) = received;
            if !received.is_empty() && crate::trace::is_on() {
                let meaning = answer
                    .as_ref()
                    .map_or("no valid reply".to_owned(), |answer| explain(&answer.value));
                let bytes = if request.is_secret {
                    &[]
                } else {
                    &received[..]
                };
                self.tracer.frame(TraceKind::Received, at, bytes, meaning);
            }
            if !self.has_reconnected(&answer).await {
                return answer;
            }
        }
    }

    /// Whether a request failed on a connection that had been closed, and there is a new one.
    async fn has_reconnected<T>(&mut self, outcome: &Result<T, DeviceError>) -> bool {
        let Err(DeviceError::Link(error)) = outcome else {
            return false;
        };
        self.tracer.note(TraceKind::Closed, error, ());
        let was_in_use = self.link_has_worked() || self.has_sent;
        if !was_in_use || self.is_sorted {
            return false;
        }
        let Some(reconnect) = self.reconnect.clone() else {
            return false;
        };
        self.close_link();
        let Ok(link) = reconnect().await else {
            return false;
        };
        self.replace_link(link);
        self.reconnections += 1;
        true
    }

    /// Sends a request on a quiet line, and gives when.
    async fn put(&mut self, request: &Request<'_>) -> Result<Instant, DeviceError> {
        wait_until(self.quiet_since + self.endpoint.frame_gap().max(self.request_gap)).await;
        self.discard(Duration::ZERO).await?;
        let sent = Instant::now();
        self.tracer.frame(
            TraceKind::Sent,
            sent,
            if request.is_secret {
                &[]
            } else {
                request.bytes
            },
            request.meaning,
        );
        timeout_at(
            self.deadline(request, sent),
            self.link.write_all(request.bytes),
        )
        .await
        .map_err(io::Error::from)??;
        Ok(sent)
    }

    fn deadline(&self, request: &Request<'_>, sent: Instant) -> Instant {
        sent + self
            .endpoint
            .wire_time(request.bytes.len() + request.reply_length)
            + request.timeout
    }

    async fn receive<T>(
        &mut self,
        request: &Request<'_>,
        sent: Instant,
        (received, last_bytes): &mut (Vec<u8>, Instant),
        find: &impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        loop {
            let read = timeout_at(self.deadline(request, sent), self.link.read_buf(received)).await;
            self.quiet_since = Instant::now();
            if matches!(read, Ok(Ok(1..))) {
                *last_bytes = self.quiet_since;
            }
            let (echoed, reply) = self.past_echo(request, received);
            match read {
                Ok(Ok(0)) => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                Ok(Err(error)) => return Err(error.into()),
                Err(_) if reply.is_empty() => {
                    // What was stepped over may have been the reply, from an adapter that has stopped echoing.
                    if request.mirrored && echoed {
                        self.echo = Echo::Doubtful;
                    }
                    return Err(DeviceError::Silent(request.timeout));
                }
                Ok(Ok(_)) if received.len() < MOST_BYTES + request.reply_length => {}
                _ => return Err(DeviceError::Garbled(reply.len())),
            }
            if let Some(value) = find(reply) {
                self.echo = match self.echo {
                    known if request.mirrored => known,
                    _ if echoed => Echo::Present,
                    Echo::Present => Echo::Doubtful,
                    _ => Echo::Absent,
                };
                self.replies += 1;
                self.reply_time = self.reply_time.max(Some(self.quiet_since - sent));
                return Ok(Answer {
                    value,
                    at: sent + (self.quiet_since - sent) / 2,
                });
            }
        }
    }

    /// Sends a request to a device that has just been silent, and leaves only the time for a prompt reply.
    pub(crate) async fn send_unheard(&mut self, request: &Request<'_>) {
        const PROMPT: Duration = Duration::from_millis(20);
        let asked = Instant::now();
        let brief = Request {
            timeout: request.timeout.min(PROMPT),
            ..*request
        };
        drop(
            self.attempt(&brief, &|_| None::<()>, &|()| String::new())
                .await,
        );
        self.unanswered
            .extend(request.station.map(|station| (station, asked)));
    }

    /// Sends a command that gets no reply.
    pub(crate) async fn send(&mut self, request: &Request<'_>) -> Result<(), DeviceError> {
        loop {
            let sent = self.put(request).await;
            if !self.has_reconnected(&sent).await {
                self.quiet_since = sent? + self.endpoint.wire_time(request.bytes.len());
                self.has_sent = true;
                return Ok(());
            }
        }
    }

    /// Sends bytes to a device that may be streaming, and waits for the line to fall silent.
    pub(crate) async fn send_and_drain(
        &mut self,
        request: &Request<'_>,
    ) -> Result<(), DeviceError> {
        self.tracer.frame(
            TraceKind::Sent,
            Instant::now(),
            request.bytes,
            request.meaning,
        );
        timeout(request.timeout, self.link.write_all(request.bytes))
            .await
            .map_err(io::Error::from)??;
        self.discard(request.timeout).await
    }

    /// Throws away the rest of a reply that may be so many bytes long.
    pub(crate) async fn wait_for_quiet(&mut self, length: usize) -> Result<(), DeviceError> {
        self.discard(Duration::from_millis(50).max(self.endpoint.wire_time(length) / 4))
            .await
    }

    /// Leaves the time for a reply of some bytes that is not wanted, and throws it away.
    pub(crate) async fn wait_out(
        &mut self,
        delay: Duration,
        length: usize,
    ) -> Result<(), DeviceError> {
        wait_until(self.quiet_since + delay + self.endpoint.wire_time(length)).await;
        self.check_link().await
    }

    /// Fails if the link has broken, for a device that is asked nothing.
    pub(crate) async fn check_link(&mut self) -> Result<(), DeviceError> {
        let outcome = self.discard(Duration::ZERO).await;
        if self.has_reconnected(&outcome).await {
            Ok(())
        } else {
            outcome
        }
    }

    pub(crate) fn into_link(self) -> (Box<dyn Link>, Tracer) {
        (self.link, self.tracer)
    }

    /// Whether the request came back, and what came after it.
    fn past_echo<'a>(&self, request: &Request<'_>, received: &'a [u8]) -> (bool, &'a [u8]) {
        if request.mirrored && matches!(self.echo, Echo::Unknown | Echo::Absent) {
            return (false, received);
        }
        match received
            .windows(request.bytes.len())
            .position(|window| window == request.bytes)
        {
            Some(at) => (true, &received[at + request.bytes.len()..]),
            None => (false, received),
        }
    }

    /// Throws input away until there has been none for `quiet`.
    async fn discard(&mut self, quiet: Duration) -> Result<(), DeviceError> {
        let mut scrap = [0; 256];
        let mut total = 0;
        let give_up = Instant::now() + 4 * quiet + Duration::from_millis(100);
        while total < MOST_BYTES && Instant::now() < give_up {
            let read = if quiet.is_zero() {
                // A task that has used up its turn would be told that there is nothing to read.
                futures_util::FutureExt::now_or_never(tokio::task::coop::unconstrained(
                    self.link.read(&mut scrap),
                ))
            } else {
                timeout(quiet, self.link.read(&mut scrap)).await.ok()
            };
            match read.transpose()? {
                None => return Ok(()),
                Some(0) => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                Some(count) => {
                    self.tracer.frame(
                        TraceKind::Discarded,
                        Instant::now(),
                        &scrap[..count],
                        "not asked for, or late",
                    );
                    total += count;
                }
            }
        }
        Err(DeviceError::Garbled(total))
    }
}
