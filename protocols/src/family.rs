//! A program together with every process that it starts, so that all of them can be ended at once.
//!
//! On Unix they share a process group. On Linux they also carry a mark in their environment, which finds those that
//! leave the group. On Windows they share a job object.

use std::fmt;
use std::io;
use std::num::ParseIntError;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::str::FromStr;
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub(crate) const LOOK_EVERY: Duration = Duration::from_millis(10);
/// One that is stuck in a driver of the system cannot be killed, and is waited for no longer than this.
const DYING: Duration = Duration::from_millis(500);

/// Names a program and its children to another process, as JSON or as one word of text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ProgramId {
    process: u32,
    mark: u64,
}

impl fmt::Display for ProgramId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.process, self.mark)
    }
}

impl FromStr for ProgramId {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (process, mark) = text.split_once('-').unwrap_or((text, ""));
        Ok(Self {
            process: process.parse()?,
            mark: mark.parse()?,
        })
    }
}

/// Dropping it kills the program and all its children.
pub struct Family {
    child: Child,
    id: ProgramId,
    #[cfg(windows)]
    job: win32::Job,
}

impl Family {
    /// Ctrl-C at the terminal does not reach the program.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let mark =
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id());
        command.env_remove("NOTIFY_SOCKET");
        #[cfg(unix)]
        let child = system::spawn(command, mark)?;
        #[cfg(windows)]
        let (child, job) = win32::Job::spawn(command, &system::job_name(mark))?;
        Ok(Self {
            id: ProgramId {
                process: child.id(),
                mark,
            },
            child,
            #[cfg(windows)]
            job,
        })
    }

    pub fn id(&self) -> ProgramId {
        self.id
    }

    pub fn take_pipes(&mut self) -> (Option<ChildStdin>, Option<ChildStdout>, Option<ChildStderr>) {
        (
            self.child.stdin.take(),
            self.child.stdout.take(),
            self.child.stderr.take(),
        )
    }

    /// How the program itself ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Whether the program and all its children have ended.
    pub fn is_gone(&mut self) -> bool {
        let has_ended = self.status().is_some();
        #[cfg(unix)]
        return has_ended && !system::has_members(self.id);
        #[cfg(windows)]
        return has_ended && self.job.is_empty();
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        system::kill(self.id);
        drop(self.child.kill());
        wait_until(DYING, || self.status().is_some());
    }
}

/// Gives whether it came true in time.
pub(crate) fn wait_until(limit: Duration, mut is_true: impl FnMut() -> bool) -> bool {
    let started = Instant::now();
    while !is_true() {
        if started.elapsed() >= limit {
            return false;
        }
        thread::sleep(LOOK_EVERY);
    }
    true
}

/// Ends the programs of a process that has died. Their standard input has closed, so they get up to `grace` to go
/// safe and end by themselves. Then each is killed, with all its children.
pub fn end_orphans(ids: &[ProgramId], grace: Duration) {
    let have_ended = || !ids.iter().any(|id| system::is_running(*id));
    wait_until(grace, have_ended);
    for id in ids {
        system::kill(*id);
    }
    wait_until(DYING, have_ended);
}

#[cfg(unix)]
mod system {
    use std::os::unix::process::CommandExt;
    use std::process::{Child, Command};
    use std::sync::mpsc;
    use std::{fs, io, thread};

    use rustix::process::{
        Pid, Signal, kill_process, kill_process_group, test_kill_process, test_kill_process_group,
    };

    use super::{DYING, ProgramId};

    const MARK: &str = "FLOWLOOP_FAMILY";

    pub(super) fn spawn(command: &mut Command, mark: u64) -> io::Result<Child> {
        command.env(MARK, mark.to_string()).process_group(0).spawn()
    }

    /// The group with the number 1 would mean every process.
    fn pid(process: u32) -> Option<Pid> {
        if process <= 1 {
            None
        } else {
            Pid::from_raw(process.try_into().ok()?)
        }
    }

    /// A process's group, unless it has ended and only waits for its parent to notice.
    fn group_of(process: u32) -> Option<u32> {
        let facts = fs::read(format!("/proc/{process}/stat")).ok()?;
        let facts = String::from_utf8_lossy(&facts);
        let fields: Vec<&str> = facts.rsplit_once(')')?.1.split_whitespace().collect();
        // The state is that of the first thread. The others keep the files open until they have ended too.
        let state = *fields.first()?;
        let group = fields.get(2)?;
        let threads = *fields.get(17)?;
        if matches!(state, "Z" | "X") && matches!(threads, "0" | "1") {
            None
        } else {
            group.parse().ok()
        }
    }

    fn processes() -> impl Iterator<Item = u32> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
    }

    fn marked(mark: u64) -> Vec<u32> {
        let variable = format!("{MARK}={mark}");
        let has_mark = move |process: &u32| {
            let environment = fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
            environment
                .split(|byte| *byte == 0)
                .any(|entry| entry == variable.as_bytes())
        };
        // Reading the environment of a process that is stuck in the system can block, and a rig may be waiting.
        let (found, result) = mpsc::channel();
        drop(
            thread::Builder::new()
                .spawn(move || found.send(processes().filter(has_mark).collect())),
        );
        result.recv_timeout(DYING).unwrap_or_default()
    }

    pub(super) fn is_running(id: ProgramId) -> bool {
        if cfg!(target_os = "linux") {
            return group_of(id.process) == Some(id.process);
        }
        pid(id.process).is_some_and(|process| test_kill_process(process).is_ok())
    }

    pub(super) fn has_members(id: ProgramId) -> bool {
        if cfg!(target_os = "linux") {
            return processes().any(|process| group_of(process) == Some(id.process))
                || !marked(id.mark).is_empty();
        }
        pid(id.process).is_some_and(|group| test_kill_process_group(group).is_ok())
    }

    pub(super) fn kill(id: ProgramId) {
        /// A child may start another between being found and being killed.
        const ROUNDS: usize = 3;
        if let Some(group) = pid(id.process) {
            kill_process_group(group, Signal::KILL).unwrap_or(());
        }
        for _ in 0..ROUNDS {
            let strays = marked(id.mark);
            if strays.is_empty() {
                return;
            }
            for stray in strays.into_iter().filter_map(pid) {
                kill_process(stray, Signal::KILL).unwrap_or(());
            }
        }
    }
}

#[cfg(windows)]
mod system {
    use win32::Job;

    use super::ProgramId;

    pub(super) fn job_name(mark: u64) -> String {
        format!("flowloop-program-{mark}")
    }

    /// With its owner dead, a job lasts as long as its first program.
    pub(super) fn is_running(id: ProgramId) -> bool {
        Job::open(&job_name(id.mark)).is_some_and(|job| !job.is_empty())
    }

    pub(super) fn kill(id: ProgramId) {
        if let Some(job) = Job::open(&job_name(id.mark)) {
            job.kill();
        }
    }
}
