//! The ways in which a person or the system asks the program to stop.

use std::io;

/// While one of these exists, no such signal ends the process by itself.
#[cfg(unix)]
pub(crate) struct StopSignals(Vec<(tokio::signal::unix::Signal, &'static str)>);

#[cfg(unix)]
impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        let kinds = [
            (SignalKind::interrupt(), "Ctrl-C"),
            (SignalKind::terminate(), "SIGTERM"),
            (SignalKind::hangup(), "the terminal closing"),
            (SignalKind::quit(), "SIGQUIT"),
            // Suspended, the program would leave the pump running with nothing watching it.
            (SignalKind::from_raw(libc::SIGTSTP), "Ctrl-Z"),
        ];
        kinds.into_iter().map(|(kind, name)| Ok((signal(kind)?, name))).collect::<Result<_, _>>().map(Self)
    }

    /// Waits for a signal, and gives its name.
    pub(crate) async fn next(&mut self) -> &'static str {
        use std::task::Poll;
        std::future::poll_fn(|context| {
            let received =
                self.0.iter_mut().find_map(|(signal, name)| signal.poll_recv(context).is_ready().then_some(*name));
            received.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

#[cfg(windows)]
pub(crate) struct StopSignals(
    tokio::signal::windows::CtrlC,
    tokio::signal::windows::CtrlBreak,
    tokio::signal::windows::CtrlClose,
);

#[cfg(windows)]
impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
        Ok(Self(ctrl_c()?, ctrl_break()?, ctrl_close()?))
    }

    pub(crate) async fn next(&mut self) -> &'static str {
        tokio::select! {
            _ = self.0.recv() => "Ctrl-C",
            _ = self.1.recv() => "Ctrl-Break",
            _ = self.2.recv() => "the window closing",
        }
    }
}
