//! One request and its own reply, on a line that may be slow, noisy or echo.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::{DeviceError, Endpoint, Link, wait_until};

/// More than this without a reply is a device that sends without being asked.
const MOST_BYTES: usize = 4096;

/// A reply up to this many timeouts late is sure to be told from the next request's. Waiting out
/// later ones would keep the bus from the other devices for too long.
const LATEST: u32 = 4;

/// An open bus. Only one exchange is on it at a time.
pub struct Wire {
    link: Box<dyn Link>,
    endpoint: Endpoint,
    quiet_since: Instant,
    /// Whether the adapter sends each request back. `None` until a reply has shown.
    echoes: Option<bool>,
    /// The last requests that went unanswered, whose replies may still come: to whom, and when.
    unanswered: Vec<(u8, Instant)>,
    sequence: u16,
    replies: u64,
}

/// A request ready to send.
pub(crate) struct Request<'a> {
    pub(crate) bytes: &'a [u8],
    /// Who answers, as far as a reply shows it. `None` if replies name their request and so
    /// cannot be mixed up.
    pub(crate) station: Option<u8>,
    pub(crate) reply_length: usize,
    /// Whether the reply is a copy of the request, like an echo.
    pub(crate) mirrored: bool,
    pub(crate) timeout: Duration,
}

/// A reply, and the middle of the transaction that brought it.
pub(crate) struct Answer<T> {
    pub(crate) value: T,
    pub(crate) at: Instant,
}

impl Wire {
    pub fn new(link: Box<dyn Link>, endpoint: Endpoint) -> Self {
        Self {
            link,
            endpoint,
            quiet_since: Instant::now(),
            echoes: None,
            unanswered: Vec::new(),
            sequence: 0,
            replies: 0,
        }
    }

    /// Closes the link and goes on over another to the same bus, still wary of late replies.
    #[doc(hidden)]
    pub fn replace_link(&mut self, link: Box<dyn Link>) {
        self.link = link;
    }

    /// How many replies it has brought.
    #[doc(hidden)]
    pub fn replies(&self) -> u64 {
        self.replies
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(crate) fn knows_echo(&self) -> bool {
        self.echoes.is_some()
    }

    pub(crate) fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// Sends a request, and gives the bytes received to `find` until it finds the reply in them.
    /// Every request must be safe to repeat.
    pub(crate) async fn exchange<T>(
        &mut self,
        request: &Request<'_>,
        find: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        let mut asked = Instant::now();
        let mut answer = self.attempt(request, &find).await;
        let Some(station) = request.station else { return answer };
        let ages =
            || self.unanswered.iter().filter(|(unanswered, _)| *unanswered == station).map(|(_, sent)| sent.elapsed());
        let horizon =
            LATEST * request.timeout + 2 * self.endpoint.wire_time(request.bytes.len() + request.reply_length);
        if answer.is_ok() && ages().next().is_some() {
            // This may be the answer to an earlier request. If so, our own comes as much later: wait
            // that out, and ask again.
            let lateness = ages().filter(|age| *age <= horizon).max().unwrap_or_default();
            self.discard(lateness + request.timeout / 2).await?;
            asked = Instant::now();
            answer = self.attempt(request, &find).await;
        }
        self.unanswered
            .retain(|(unanswered, sent)| *unanswered != station || (answer.is_err() && sent.elapsed() <= horizon));
        self.unanswered.extend(answer.is_err().then_some((station, asked)));
        answer
    }

    async fn attempt<T>(
        &mut self,
        request: &Request<'_>,
        find: &impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        wait_until(self.quiet_since + self.endpoint.frame_gap()).await;
        self.discard(Duration::ZERO).await?;
        tracing::trace!("{} > {:02X?}", self.endpoint, request.bytes);
        let sent = Instant::now();
        let deadline = sent + self.endpoint.wire_time(request.bytes.len() + request.reply_length) + request.timeout;
        timeout_at(deadline, self.link.write_all(request.bytes)).await.map_err(io::Error::from)??;

        let mut received = Vec::with_capacity(256);
        loop {
            let read = timeout_at(deadline, self.link.read_buf(&mut received)).await;
            self.quiet_since = Instant::now();
            tracing::trace!("{} < {received:02X?}", self.endpoint);
            let (echoed, reply) = self.past_echo(request, &received);
            match read {
                Ok(Ok(0)) => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                Ok(Err(error)) => return Err(error.into()),
                Err(_) if reply.is_empty() => return Err(DeviceError::Silent(request.timeout)),
                Ok(Ok(_)) if received.len() < MOST_BYTES => {}
                _ => return Err(DeviceError::Garbled(reply.len())),
            }
            if let Some(value) = find(reply) {
                // One echo proves an echoing adapter; its absence once may be noise.
                if !request.mirrored && self.echoes != Some(true) {
                    self.echoes = Some(echoed);
                }
                self.replies += 1;
                return Ok(Answer { value, at: sent + (self.quiet_since - sent) / 2 });
            }
        }
    }

    /// Sends a request to a device that has just been silent, and leaves only the time for a prompt reply.
    pub(crate) async fn send_unheard(&mut self, request: &Request<'_>) {
        const PROMPT: Duration = Duration::from_millis(20);
        let asked = Instant::now();
        drop(self.attempt(&Request { timeout: request.timeout.min(PROMPT), ..*request }, &|_| None::<()>).await);
        self.unanswered.extend(request.station.map(|station| (station, asked)));
    }

    /// Sends bytes that get no reply, and waits for the line to fall silent.
    pub(crate) async fn send_and_drain(&mut self, bytes: &[u8], quiet: Duration) -> Result<(), DeviceError> {
        timeout(quiet, self.link.write_all(bytes)).await.map_err(io::Error::from)??;
        self.discard(quiet).await
    }

    pub(crate) fn into_link(self) -> Box<dyn Link> {
        self.link
    }

    /// Whether the request came back, and what came after it.
    fn past_echo<'a>(&self, request: &Request<'_>, received: &'a [u8]) -> (bool, &'a [u8]) {
        if request.mirrored && self.echoes != Some(true) {
            return (false, received);
        }
        match received.windows(request.bytes.len()).position(|window| window == request.bytes) {
            Some(at) => (true, &received[at + request.bytes.len()..]),
            None => (false, received),
        }
    }

    /// Throws input away until there has been none for `quiet`.
    async fn discard(&mut self, quiet: Duration) -> Result<(), DeviceError> {
        let (mut scrap, mut total) = ([0; 256], 0);
        let give_up = Instant::now() + 4 * quiet + Duration::from_millis(100);
        while total < MOST_BYTES && Instant::now() < give_up {
            let read = if quiet.is_zero() {
                // A task that has used up its turn would be told that there is nothing to read.
                futures_util::FutureExt::now_or_never(tokio::task::coop::unconstrained(self.link.read(&mut scrap)))
            } else {
                timeout(quiet, self.link.read(&mut scrap)).await.ok()
            };
            match read.transpose()? {
                None => return Ok(()),
                Some(0) => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                Some(count) => total += count,
            }
        }
        Err(DeviceError::Garbled(total))
    }
}
