//! Makes a worker give way to the rig's owner, for the processor and for memory.

use std::process::Command;

/// Keeps the terminal's Ctrl-C from it, since the owner still wants the last analyses then.
pub(super) fn set_apart(command: &mut Command) {
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    #[cfg(windows)]
    {
        const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
        const BELOW_NORMAL_PRIORITY_CLASS: u32 = 0x4000;
        const CREATE_NO_WINDOW: u32 = 0x0800_0000;
        let flags = CREATE_NEW_PROCESS_GROUP | BELOW_NORMAL_PRIORITY_CLASS | CREATE_NO_WINDOW;
        std::os::windows::process::CommandExt::creation_flags(command, flags);
    }
}

/// Called before the worker has other threads, which inherit this. What the system refuses is done without.
pub(super) fn give_way() {
    #[cfg(unix)]
    {
        use nix::sys::signal::{SigSet, Signal};
        use rustix::process::{Resource, Rlimit, nice, setrlimit};
        nice(5).unwrap_or_default();
        // The core dump of a worker that ran out of memory could fill the disk that the rig is recorded on.
        setrlimit(
            Resource::Core,
            Rlimit {
                current: Some(0),
                maximum: Some(0),
            },
        )
        .unwrap_or(());
        // A file that reaches its size limit then gives an error that names it.
        SigSet::from_iter([Signal::SIGXFSZ])
            .thread_block()
            .unwrap_or(());
    }
    #[cfg(target_os = "linux")]
    {
        drop(std::fs::write("/proc/self/oom_score_adj", "1000"));
        // `top` and the kernel's log would call it "exe".
        drop(std::fs::write("/proc/self/comm", "flowloop worker"));
    }
}

/// Long before the system ends a process for lack of memory, it slows every process to a crawl, the owner too.
pub(super) struct MemoryWatch {
    at_start: Option<u64>,
}

impl MemoryWatch {
    pub(super) fn begin() -> Self {
        Self {
            at_start: available_memory(),
        }
    }

    pub(super) fn is_short(&self) -> bool {
        self.at_start
            .zip(available_memory())
            .is_some_and(|(at_start, now)| is_short(at_start, now))
    }
}

/// A task that has taken little is not to blame, so small requests still work on a crowded computer.
fn is_short(at_start: u64, now: u64) -> bool {
    const RESERVE: u64 = 150 << 20;
    const LITTLE: u64 = 50 << 20;
    now < RESERVE && at_start.saturating_sub(now) > LITTLE
}

/// In bytes, without swapping.
#[cfg(not(windows))]
fn available_memory() -> Option<u64> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix("MemAvailable:"))?;
    Some(1024 * line.split_whitespace().next()?.parse::<u64>().ok()?)
}

#[cfg(windows)]
use win32::available_memory;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_task_that_takes_the_last_memory_is_given_up() {
        let is_short = |at_start: u64, now: u64| is_short(at_start << 20, now << 20);
        assert!(is_short(4000, 100));
        assert!(!is_short(4000, 500));
        assert!(!is_short(120, 100));
        assert!(!is_short(100, 140));
    }

    #[cfg(any(target_os = "linux", windows))]
    #[test]
    fn the_system_tells_its_free_memory() {
        assert!(available_memory() > Some(10 << 20));
    }
}
