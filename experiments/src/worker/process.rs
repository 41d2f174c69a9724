//! The owner's hold on a worker process: starting it, waiting for it, and ending it.

use std::io::{self, BufReader, Read};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::frames::{Heading, Order, Reply};
use super::{COMMAND, Cancel, WorkerError, limits};
use crate::own_program;

/// How often a wait looks whether it is cancelled.
const TICK: Duration = Duration::from_millis(50);
/// A busy worker shows five times a second that it lives.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// A process that has done a task within this time is kept for the next, which spares that the start. After a longer
/// task, it may hold much memory.
const QUICK: Duration = Duration::from_millis(500);
const MOST_SPARES: usize = 2;

static SPARES: Mutex<Vec<Process>> = Mutex::new(Vec::new());

fn spares() -> MutexGuard<'static, Vec<Process>> {
    SPARES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As the task gives them.
#[derive(Clone, Copy, Default)]
pub(super) struct Patience {
    pub(super) longest: Duration,
    pub(super) grace: Duration,
}

pub(super) struct Process {
    child: Child,
    /// Each pipe has a thread, so that a frozen worker holds up nobody.
    orders: mpsc::Sender<Order>,
    replies: mpsc::Receiver<io::Result<Reply>>,
    patience: Patience,
    /// When its last task was given.
    began: Instant,
    is_busy: bool,
}

impl Process {
    /// A spare one, or else a new one.
    pub(super) fn take() -> io::Result<Self> {
        let next_spare = || spares().pop();
        while let Some(mut spare) = next_spare() {
            if matches!(spare.child.try_wait(), Ok(None)) {
                return Ok(spare);
            }
        }
        Self::start()
    }

    fn start() -> io::Result<Self> {
        let mut command = own_program()?;
        command.arg(COMMAND).env("RUST_BACKTRACE", "0");
        limits::set_apart(&mut command);
        let child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let (orders, to_write) = mpsc::channel::<Order>();
        let (read, replies) = mpsc::sync_channel(1);
        let mut process = Self {
            child,
            orders,
            replies,
            patience: Patience::default(),
            began: Instant::now(),
            is_busy: false,
        };
        let mut input = process
            .child
            .stdin
            .take()
            .ok_or(io::ErrorKind::BrokenPipe)?;
        let mut output = BufReader::new(
            process
                .child
                .stdout
                .take()
                .ok_or(io::ErrorKind::BrokenPipe)?,
        );
        thread::Builder::new().spawn(move || {
            to_write
                .into_iter()
                .try_for_each(|order| order.write(&mut input))
        })?;
        thread::Builder::new().spawn(move || {
            loop {
                let reply = Reply::read(&mut output);
                let is_last = reply.is_err();
                if read.send(reply).is_err() || is_last {
                    return;
                }
            }
        })?;
        Ok(process)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub(super) fn give(&mut self, heading: Heading, json: Vec<u8>, patience: Patience) {
        self.patience = patience;
        self.began = Instant::now();
        self.is_busy = true;
        // If it has gone, the wait for its answer says how.
        drop(self.orders.send(Order::Task { heading, json }));
    }

    /// Waits for the answer, a piece or the end.
    pub(super) fn next(
        &mut self,
        cancel: &Cancel,
        tell: &dyn Fn(f64),
    ) -> Result<Reply, WorkerError> {
        // Time is counted in ticks, so that a computer which has slept does not take its workers for frozen.
        let mut silent = Duration::ZERO;
        let mut stuck = Duration::ZERO;
        let mut progress = 0.0;
        let mut cancelled: Option<Instant> = None;
        loop {
            if cancel.is_set() && cancelled.is_none() {
                cancelled = Some(Instant::now());
                drop(self.orders.send(Order::Cancel));
            }
            if cancelled.is_some_and(|since| since.elapsed() >= self.patience.grace) {
                return Err(WorkerError::Cancelled);
            }
            if silent >= LONGEST_SILENCE {
                return Err(WorkerError::Frozen);
            }
            if stuck >= self.patience.longest {
                return Err(WorkerError::TooSlow(self.patience.longest));
            }
            let since = Instant::now();
            let reply = self.replies.recv_timeout(TICK);
            stuck += since.elapsed().min(TICK);
            match reply {
                Err(RecvTimeoutError::Timeout) => silent += TICK,
                Ok(Ok(Reply::Alive(now))) => {
                    silent = Duration::ZERO;
                    if now > progress {
                        progress = now;
                        stuck = Duration::ZERO;
                        tell(now);
                    }
                }
                Ok(Ok(Reply::NoMemory)) => return Err(WorkerError::NoMemory),
                Ok(Ok(reply)) => {
                    self.is_busy = !matches!(
                        reply,
                        Reply::End
                            | Reply::Answer {
                                has_attachment: false,
                                ..
                            }
                    );
                    return Ok(reply);
                }
                Ok(Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => {
                    return Err(error.into());
                }
                Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => {
                    return Err(self.how_it_ended()?);
                }
            }
        }
    }

    fn how_it_ended(&mut self) -> io::Result<WorkerError> {
        const LONGEST_WORDS: u64 = 400;
        let status = self.child.wait()?;
        let mut said = Vec::new();
        if let Some(errors) = self.child.stderr.take() {
            errors.take(LONGEST_WORDS).read_to_end(&mut said)?;
        }
        let said = String::from_utf8_lossy(&said);
        // Rust's own note is advice on backtraces.
        let lines: Vec<&str> = said
            .trim()
            .lines()
            .take_while(|line| !line.starts_with("note:"))
            .collect();
        Ok(WorkerError::Ended {
            status,
            last_words: lines.join(" "),
        })
    }

    /// It is ended instead if it is not fit for that, or if there are enough.
    pub(super) fn keep_as_spare(self) {
        if !self.is_busy && self.began.elapsed() < QUICK {
            let mut spares = spares();
            if spares.len() < MOST_SPARES {
                spares.push(self);
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}
