//! The ways in which a person or the system asks the program to stop.

use std::io;
#[cfg(windows)]
use std::sync::LazyLock;

#[cfg(windows)]
use tokio::{signal::windows, sync::watch};

/// The signals that come when nobody is at the terminal any more.
const HANGUP: &str = "the terminal closing";
const SESSION_END: &str = "a logoff or a shutdown";

/// Whether a signal can be a person's second try, who does not want to wait.
pub(crate) fn may_be_insisting(signal: &str) -> bool {
    ![HANGUP, SESSION_END].contains(&signal)
}

/// Keeps the system from suspending this thread, and those that it starts, for using a terminal from the background.
/// A read then fails, and a write goes through.
pub fn ignore_job_control() {
    #[cfg(unix)]
    {
        use nix::sys::signal::{SigSet, Signal};
        SigSet::from_iter([Signal::SIGTTIN, Signal::SIGTTOU])
            .thread_block()
            .unwrap_or(());
    }
}

/// Calls `heard` with the name of each such signal from now on, on a thread of its own.
pub fn forward(heard: impl Fn(&'static str) + Send + Sync + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let mut signals = runtime.block_on(async { StopSignals::listen() })?;
    let listen = async move {
        loop {
            heard(signals.next().await);
        }
    };
    std::thread::Builder::new()
        .spawn(move || runtime.block_on(listen))
        .map(drop)
}

/// While one of these exists, no such signal ends the process by itself.
#[cfg(unix)]
pub(crate) struct StopSignals(Vec<(tokio::signal::unix::Signal, &'static str)>);

#[cfg(unix)]
impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        // A file that reaches its size limit must give an error, and not end the process on the spot.
        drop(signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?);
        let kinds = [
            (SignalKind::interrupt(), "Ctrl-C"),
            (SignalKind::terminate(), "SIGTERM"),
            (SignalKind::hangup(), HANGUP),
            (SignalKind::quit(), "SIGQUIT"),
            // Suspended, the program would leave the pump running with nothing watching it.
            (SignalKind::from_raw(nix::libc::SIGTSTP), "Ctrl-Z"),
        ];
        kinds
            .into_iter()
            .map(|(kind, name)| Ok((signal(kind)?, name)))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// Waits for a signal, and gives its name.
    pub(crate) async fn next(&mut self) -> &'static str {
        use std::task::Poll;
        std::future::poll_fn(|context| {
            let received = self
                .0
                .iter_mut()
                .find_map(|(signal, name)| signal.poll_recv(context).is_ready().then_some(*name));
            received.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

#[cfg(windows)]
pub(crate) struct StopSignals {
    interrupt: windows::CtrlC,
    break_key: windows::CtrlBreak,
    close: windows::CtrlClose,
    logoff: windows::CtrlLogoff,
    shutdown: windows::CtrlShutdown,
    session_end: watch::Receiver<()>,
}

#[cfg(windows)]
impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        static SESSION: LazyLock<watch::Sender<()>> = LazyLock::new(watch::Sender::default);
        let session_end = SESSION.subscribe();
        win32::on_session_end(|| SESSION.send_replace(()))?;
        Ok(Self {
            interrupt: windows::ctrl_c()?,
            break_key: windows::ctrl_break()?,
            close: windows::ctrl_close()?,
            logoff: windows::ctrl_logoff()?,
            shutdown: windows::ctrl_shutdown()?,
            session_end,
        })
    }

    pub(crate) async fn next(&mut self) -> &'static str {
        tokio::select! {
            _ = self.interrupt.recv() => "Ctrl-C",
            _ = self.break_key.recv() => "Ctrl-Break",
            _ = self.close.recv() => HANGUP,
            _ = self.logoff.recv() => SESSION_END,
            _ = self.shutdown.recv() => SESSION_END,
            _ = self.session_end.changed() => SESSION_END,
        }
    }
}
