//! A link that carries more than replies. A task reads it all the time, so that what is sent unasked has its true time.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::trace::Tracer;
use crate::{Link, TraceKind};

/// Replies beyond these are dropped. Only one was asked for.
const MOST_REPLIES: usize = 16;

/// What a message is. The words are for a trace.
pub(crate) enum Sorted {
    Reply,
    Unasked(String),
    /// Nothing that is expected. An exchange that is under way may name it in its error.
    Stray(String),
    Samples(String),
}

pub(crate) trait Sorter: Send + 'static {
    /// Deals with the first message in `received`, whose last bytes came at a time, and gives its length. `None` if
    /// it is not whole yet. An error ends the link.
    fn take(&mut self, received: &[u8], at: Instant) -> Result<Option<(usize, Sorted)>, String>;

    /// The link has ended.
    fn end(&mut self, _cause: &io::Error) {}
}

/// Gives a link that reads only the replies.
pub(super) fn start(link: Box<dyn Link>, mut sorter: impl Sorter, tracer: Tracer) -> Box<dyn Link> {
    let (mut reader, writer) = tokio::io::split(link);
    let (sender, replies) = mpsc::channel(MOST_REPLIES);
    let mut task = JoinSet::new();
    task.spawn(async move {
        let Err(error) = sort(&mut reader, &mut sorter, &sender, &tracer).await;
        sorter.end(&error);
        drop(sender.send(Err(error)).await);
    });
    Box::new(tokio::io::join(
        Replies {
            replies,
            unread: Vec::new(),
            _task: task,
        },
        writer,
    ))
}

async fn sort(
    reader: &mut (impl AsyncRead + Unpin),
    sorter: &mut impl Sorter,
    replies: &mpsc::Sender<io::Result<Vec<u8>>>,
    tracer: &Tracer,
) -> io::Result<std::convert::Infallible> {
    let mut received = Vec::new();
    loop {
        received.reserve(1 << 16);
        if reader.read_buf(&mut received).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let at = Instant::now();
        let mut used = 0;
        loop {
            let rest = &received[used..];
            let taken = sorter.take(rest, at).inspect_err(|cause| {
                tracer.frame(
                    TraceKind::Received,
                    at,
                    &rest[..rest.len().min(1024)],
                    cause,
                );
            });
            let Some((length, sorted)) = taken.map_err(io::Error::other)? else {
                break;
            };
            match sorted {
                Sorted::Reply => drop(replies.try_send(Ok(rest[..length].to_vec()))),
                Sorted::Stray(meaning) => {
                    tracer.frame(TraceKind::Received, at, &rest[..length], meaning);
                    drop(replies.try_send(Ok(rest[..length].to_vec())));
                }
                Sorted::Unasked(meaning) => {
                    tracer.frame(TraceKind::Received, at, &rest[..length], meaning)
                }
                Sorted::Samples(meaning) => {
                    tracer.frame(TraceKind::Samples, at, &rest[..length], meaning)
                }
            }
            used += length;
        }
        received.drain(..used);
        // A device that floods must leave the rig's thread to the others.
        tokio::task::yield_now().await;
    }
}

struct Replies {
    replies: mpsc::Receiver<io::Result<Vec<u8>>>,
    unread: Vec<u8>,
    _task: JoinSet<()>,
}

impl AsyncRead for Replies {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            self.unread = ready!(self.replies.poll_recv(context))
                .transpose()?
                .unwrap_or_default();
        }
        let count = self.unread.len().min(buffer.remaining());
        buffer.put_slice(self.unread.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}
