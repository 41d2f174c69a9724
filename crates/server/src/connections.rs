//! Keeps the API's connections to a number. The one that has waited longest makes way for a new one, so that idle
//! clients can neither keep out an emergency stop nor take the descriptors that the rig's ports need.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use axum::serve::Listener;
use futures_util::task::AtomicWaker;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

/// Counts connections and replies, to tell which came last.
static TURN: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
struct Activity {
    /// When it was accepted or last sent something. What it receives does not count, since a client can send one byte at a time.
    turn: AtomicU64,
    is_closed: AtomicBool,
    task: AtomicWaker,
}

impl Activity {
    fn note(&self) {
        self.turn
            .store(TURN.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
    }
}

pub(crate) struct Capped {
    listener: TcpListener,
    open: Vec<Weak<Activity>>,
    most: usize,
}

impl Capped {
    pub(crate) fn new(listener: TcpListener) -> Self {
        #[cfg(unix)]
        let descriptors =
            nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE)
                .map_or(1024, |(soft, _)| soft);
        #[cfg(not(unix))]
        let descriptors = 1024_u64;
        Self {
            listener,
            open: Vec::new(),
            most: (descriptors / 4).clamp(8, 256) as usize,
        }
    }
}

impl Listener for Capped {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        // The last connection is served, or closes, before another is taken.
        tokio::task::yield_now().await;
        let (stream, peer) = Listener::accept(&mut self.listener).await;
        // A reply goes out in pieces, and each would otherwise wait up to 40 ms for the client to acknowledge the last.
        drop(stream.set_nodelay(true));
        self.open.retain(|known| {
            known
                .upgrade()
                .is_some_and(|known| !known.is_closed.load(Ordering::Relaxed))
        });
        let oldest = self
            .open
            .iter()
            .filter_map(Weak::upgrade)
            .min_by_key(|known| known.turn.load(Ordering::Relaxed));
        if let Some(oldest) = oldest
            && self.open.len() >= self.most
        {
            oldest.is_closed.store(true, Ordering::Relaxed);
            oldest.task.wake();
        }
        let activity = Arc::new(Activity::default());
        activity.note();
        self.open.push(Arc::downgrade(&activity));
        (Connection { stream, activity }, peer)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

pub(crate) struct Connection {
    stream: TcpStream,
    activity: Arc<Activity>,
}

impl Connection {
    fn unless_closed<T>(
        &mut self,
        context: &mut Context<'_>,
        poll: impl FnOnce(Pin<&mut TcpStream>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.activity.task.register(context.waker());
        if self.activity.is_closed.load(Ordering::Relaxed) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        poll(Pin::new(&mut self.stream), context)
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.unless_closed(context, |stream, context| stream.poll_read(context, buffer))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written =
            self.unless_closed(context, |stream, context| stream.poll_write(context, bytes));
        if written.is_ready() {
            self.activity.note();
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_closed(context, AsyncWrite::poll_flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unless_closed(context, AsyncWrite::poll_shutdown)
    }
}
