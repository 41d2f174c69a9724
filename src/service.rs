//! Tells systemd that the daemon has started, and keeps telling it that the rig is watched. When that stops, systemd
//! ends the daemon and makes the rig safe.

use std::io;
use std::sync::Arc;

use experiments::Daemon;

#[cfg(unix)]
pub(crate) fn announce(daemon: &Arc<Daemon>) -> io::Result<()> {
    use sd_notify::{NotifyState, notify};
    drop(notify(&[NotifyState::Ready]));
    // sd-notify wants WATCHDOG_PID as well, which other supervisors leave out.
    let own = std::env::var("WATCHDOG_PID")
        .ok()
        .is_none_or(|process| process == std::process::id().to_string());
    let limit = std::env::var("WATCHDOG_USEC")
        .ok()
        .and_then(|micros| micros.parse().ok())
        .filter(|micros| own && *micros > 0);
    let (Some(limit), daemon) = (limit.map(std::time::Duration::from_micros), daemon.clone())
    else {
        return Ok(());
    };
    let feed = move || {
        loop {
            // This thread being alive says nothing of the rig's.
            if daemon.is_responsive(limit / 4) {
                drop(notify(&[NotifyState::Watchdog]));
            }
            std::thread::sleep(limit / 8);
        }
    };
    std::thread::Builder::new().spawn(feed).map(drop)
}

#[cfg(not(unix))]
pub(crate) fn announce(_: &Arc<Daemon>) -> io::Result<()> {
    Ok(())
}
