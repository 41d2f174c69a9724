//! The owner's side: it starts a guard, keeps it informed, and replaces one that has died or frozen.

use std::io::{self, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use daq::{Holder, ProgramEvent};
use rig::Rig;
use serde::Serialize;

use super::{Brief, COMMAND, OwnerState};
use crate::own_program;
use crate::owner::remote::Remote;

const PERIOD: Duration = Duration::from_millis(100);
/// Lines with no answer, after which a guard has frozen. They are counted and not timed, since the computer may have slept.
const MOST_UNANSWERED: u32 = 50;
const LONGEST_START: Duration = Duration::from_secs(20);
const START_AGAIN: Duration = Duration::from_secs(1);

enum News {
    Program(ProgramEvent),
    /// With the plan, unless the rig is only watched.
    Working(Option<String>),
    Dismiss,
}

/// A guard's process.
struct Guard {
    child: Child,
    input: ChildStdin,
    answers: Receiver<()>,
    unanswered: u32,
}

impl Guard {
    fn start(brief: &Brief) -> io::Result<Self> {
        let mut command = own_program()?;
        // It needs a console of its own, or closing the owner's window would end it too.
        #[cfg(windows)]
        std::os::windows::process::CommandExt::creation_flags(
            &mut command,
            win32::APART_FROM_CONSOLE,
        );
        let mut child = command
            .arg(COMMAND)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (input, output) = child
            .stdin
            .take()
            .zip(child.stdout.take())
            .ok_or(io::ErrorKind::BrokenPipe)?;
        let (answered, answers) = mpsc::channel();
        let mut guard = Self {
            child,
            input,
            answers,
            unanswered: 0,
        };
        let listen = move || {
            io::BufReader::new(output)
                .bytes()
                .map_while(Result::ok)
                .try_for_each(|_| answered.send(()))
        };
        thread::Builder::new().spawn(listen)?;
        guard.send(brief)?;
        guard
            .answers
            .recv_timeout(LONGEST_START)
            .map_err(|_| io::Error::other("it did not answer"))?;
        Ok(guard)
    }

    fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.input
            .write_all((serde_json::to_string(message)? + "\n").as_bytes())
    }

    /// Gives whether it is still there.
    fn inform(&mut self, state: &OwnerState) -> bool {
        self.unanswered += 1;
        loop {
            match self.answers.try_recv() {
                Ok(()) => self.unanswered = 0,
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return false,
            }
        }
        self.unanswered <= MOST_UNANSWERED && self.send(state).is_ok()
    }
}

/// It is killed before its input closes, which it would take for the owner's death.
impl Drop for Guard {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

/// Unless it is dismissed, its guard makes the rig safe when this process has ended.
pub(crate) struct Keeper {
    news: Sender<News>,
    thread: JoinHandle<()>,
}

impl Keeper {
    /// Returns once the guard is ready. `warn` hears of trouble with it.
    pub(crate) fn start(
        rig: &Rig,
        database: &Path,
        owner: Holder,
        remote: Remote,
        warn: impl Fn(String) + Send + 'static,
    ) -> io::Result<Self> {
        let brief = Brief {
            rig: rig.files(),
            database: database.into(),
            owner,
            process: std::process::id(),
        };
        let guard = Guard::start(&brief)?;
        let (news, inbox) = mpsc::channel();
        let programs = news.clone();
        daq::watch_programs(move |event| programs.send(News::Program(event)).unwrap_or(()));
        let thread =
            thread::Builder::new().spawn(move || keep(guard, &brief, &inbox, &remote, &warn))?;
        Ok(Self { news, thread })
    }

    pub(crate) fn working(&self, plan: Option<&str>) {
        self.news
            .send(News::Working(plan.map(str::to_owned)))
            .unwrap_or(());
    }

    pub(crate) fn dismiss(self) {
        self.news.send(News::Dismiss).unwrap_or(());
        drop(self.thread.join());
    }
}

fn keep(
    guard: Guard,
    brief: &Brief,
    news: &Receiver<News>,
    remote: &Remote,
    warn: &dyn Fn(String),
) {
    let mut guard = Some(guard);
    let mut state = OwnerState::default();
    loop {
        match news.recv_timeout(if guard.is_some() { PERIOD } else { START_AGAIN }) {
            Ok(News::Program(ProgramEvent::Started(id))) => state.programs.push(id),
            Ok(News::Program(ProgramEvent::Gone(id))) => {
                state.programs.retain(|other| *other != id)
            }
            Ok(News::Working(plan)) => {
                state.has_begun = true;
                state.plan = plan;
            }
            Ok(News::Dismiss) | Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {}
        }
        state.is_at_work = remote.is_at_work(2 * PERIOD);
        state.is_stopping = remote.is_stopping();
        if guard.as_mut().is_some_and(|guard| guard.inform(&state)) {
            continue;
        }
        drop(guard.take());
        match Guard::start(brief) {
            Ok(new) => {
                guard.insert(new).inform(&state);
                warn(
                    "the guard process had ended or frozen, and a new one has taken its place"
                        .to_owned(),
                );
            }
            Err(error) => warn(format!(
                "the rig has no guard process, and a new one does not start: {error}"
            )),
        }
    }
}
