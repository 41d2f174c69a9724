//! Waiting to a fraction of a millisecond.

use tokio::time::Instant;

/// As tokio's `sleep_until`, whose timer wakes up to 2 ms late: a third of a Modbus poll at 115200 baud.
/// Where the system has no finer timer, and on a rehearsal's clock, it is tokio's.
pub async fn wait_until(deadline: Instant) {
    #[cfg(windows)]
    win32::keep_timers_fine();
    let now = Instant::now();
    if deadline <= now {
        // A task that is always late must still let the others run.
        return tokio::task::coop::consume_budget().await;
    }
    // A rehearsal's clock stands still between two readings.
    #[cfg(target_os = "linux")]
    if Instant::now() > now && fine(deadline - now).await.is_ok() && Instant::now() >= deadline {
        return;
    }
    tokio::time::sleep_until(deadline).await;
}

#[cfg(target_os = "linux")]
async fn fine(wait: std::time::Duration) -> std::io::Result<()> {
    use rustix::time::{
        Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create,
        timerfd_settime,
    };
    use tokio::net::unix::pipe::Receiver;

    let timer = timerfd_create(
        TimerfdClockId::Monotonic,
        TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
    )?;
    let once = Itimerspec {
        it_interval: Default::default(),
        it_value: wait.try_into().map_err(std::io::Error::other)?,
    };
    timerfd_settime(&timer, TimerfdTimerFlags::empty(), &once)?;
    // It turns readable as a pipe does, and a pipe is what tokio will watch with no `unsafe`.
    Receiver::from_owned_fd_unchecked(timer)?.readable().await
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// A frame that is sent early breaks the silence that Modbus needs.
    #[tokio::test]
    async fn it_never_ends_early() {
        for micros in [0, 1, 30, 999, 1750] {
            let deadline = Instant::now() + Duration::from_micros(micros);
            wait_until(deadline).await;
            assert!(Instant::now() >= deadline);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_rehearsal_waits_on_its_own_clock() {
        let deadline = Instant::now() + Duration::from_secs(86_400);
        wait_until(deadline).await;
        assert_eq!(Instant::now(), deadline);
    }
}
