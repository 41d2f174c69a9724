//! Work whose size a user chooses, done in another process so that it can fail only itself.
//!
//! The rig's owner gives a [`Task`] to a [`Worker`], which is this same program started as `flowloop worker`. That
//! process runs [`serve`]. Until a program calls [`use_processes`], a task is done on the thread that asks for it.
//! That suits the tests, and a worker's own tasks.

mod frames;
mod limits;
mod process;
mod serve;

use std::ffi::OsString;
use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use frames::{Heading, PIECE, Reply};
use process::{Patience, Process};
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use serve::{Handler, serve};
use tempfile::TempDir;

/// The first argument of a worker process.
pub const COMMAND: &str = "worker";

static USES_PROCESSES: AtomicBool = AtomicBool::new(false);

/// For a program that answers [`COMMAND`] by calling [`serve`].
pub fn use_processes() {
    USES_PROCESSES.store(true, Ordering::Relaxed);
}

/// It crosses a pipe as JSON, so its paths are `OsString`s, which need not be Unicode.
pub trait Task: Serialize + DeserializeOwned {
    const NAME: &'static str;
    /// How long it has to end by itself once it is cancelled.
    const GRACE: Duration = Duration::ZERO;
    /// It is held whole by the owner, so whatever can be large is [attached](Context::attach) instead.
    type Answer: Serialize + DeserializeOwned;

    /// A task that shows no progress for this long is taken to hang.
    fn longest(&self) -> Duration;

    fn work(self, context: &mut Context<'_>) -> Self::Answer;
}

/// What a task has while it works.
pub struct Context<'a> {
    pub cancel: Cancel,
    /// A folder that goes with the worker, if it was given one.
    pub scratch: Option<&'a Path>,
    /// Takes any number that grows as the work goes on.
    pub progress: &'a dyn Fn(f64),
    attached: Option<Attached>,
}

type Attached = Box<dyn Read + Send>;

impl Context<'_> {
    /// Bytes that follow the answer, and that the owner takes with [`Worker::next_piece`].
    pub fn attach(&mut self, bytes: impl Read + Send + 'static) {
        self.attached = Some(Box::new(bytes));
    }
}

fn read_piece(attached: &mut Attached) -> io::Result<Option<Vec<u8>>> {
    let mut piece = Vec::new();
    let length = attached.take(PIECE).read_to_end(&mut piece)?;
    Ok((length > 0).then_some(piece))
}

/// Says that a task's answer is no longer wanted. A clone is the same flag.
#[derive(Clone, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub fn flag(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }
}

/// Why a task has no answer.
#[derive(Debug, thiserror::Error)]
pub enum WorkerError {
    #[error("the system would not start a worker process: {0}")]
    NotStarted(io::Error),
    #[error("the work needs more memory than this computer has free")]
    NoMemory,
    #[error("the worker process ended with {status}; {}", explanation(.last_words))]
    Ended {
        status: ExitStatus,
        last_words: String,
    },
    #[error("the worker process stopped answering, and was ended")]
    Frozen,
    #[error("the work was ended, because it had not finished after {} min", .0.as_secs() / 60)]
    TooSlow(Duration),
    #[error("the work was given up")]
    Cancelled,
    #[error("the task or its answer could not be passed on: {0}")]
    Lost(#[from] io::Error),
    #[error("an internal error in flowloop")]
    Panicked,
}

fn explanation(last_words: &str) -> String {
    match last_words {
        "" => "the computer may have run out of memory".to_owned(),
        words => format!("it last said: {words}"),
    }
}

/// Does one task at a time. Dropping it ends the work.
#[derive(Default)]
pub struct Worker {
    cancel: Cancel,
    // It ends before its folder is removed.
    process: Option<Process>,
    scratch: Option<Arc<TempDir>>,
    /// What a task on this thread has attached.
    attached: Option<Attached>,
}

impl Worker {
    pub fn new(cancel: &Cancel) -> Self {
        let mut worker = Self::default();
        worker.cancel = cancel.clone();
        worker
    }

    /// One with a folder of its own. If the owner dies while this exists, the worker removes the folder.
    pub fn with_scratch(cancel: &Cancel) -> io::Result<(Self, Arc<TempDir>)> {
        let folder = Arc::new(tempfile::Builder::new().prefix("flowloop-").tempdir()?);
        let mut worker = Self::new(cancel);
        worker.scratch = Some(folder.clone());
        Ok((worker, folder))
    }

    pub fn ask<T: Task>(&mut self, task: T) -> Result<T::Answer, WorkerError> {
        self.ask_and_watch(task, &|_| {})
    }

    /// Blocks until the task has its answer, and tells of its progress meanwhile.
    pub fn ask_and_watch<T: Task>(
        &mut self,
        task: T,
        progress: &dyn Fn(f64),
    ) -> Result<T::Answer, WorkerError> {
        let scratch = self.scratch.as_ref().map(|folder| folder.path());
        if !USES_PROCESSES.load(Ordering::Relaxed) {
            let mut context = Context {
                cancel: self.cancel.clone(),
                scratch,
                progress,
                attached: None,
            };
            let answer = catch_unwind(AssertUnwindSafe(|| task.work(&mut context)));
            self.attached = context.attached;
            return answer.map_err(|_| WorkerError::Panicked);
        }
        let patience = Patience {
            longest: task.longest(),
            grace: T::GRACE,
        };
        let task = serde_json::to_vec(&task).map_err(io::Error::from)?;
        let heading = Heading {
            name: T::NAME.to_owned(),
            scratch: scratch.map(OsString::from),
        };
        self.release();
        let mut process = Process::take().map_err(WorkerError::NotStarted)?;
        process.give(heading, task, patience);
        let Reply::Answer { json, .. } = process.next(&self.cancel, progress)? else {
            return Err(out_of_turn());
        };
        self.process = Some(process);
        Ok(serde_json::from_slice(&json).map_err(io::Error::from)?)
    }

    /// The next of the bytes that the last task attached to its answer, or `None` after the last.
    pub fn next_piece(&mut self) -> Result<Option<Vec<u8>>, WorkerError> {
        if let Some(attached) = &mut self.attached {
            return Ok(read_piece(attached)?);
        }
        let Some(process) = self.process.as_mut().filter(|process| process.is_busy()) else {
            return Ok(None);
        };
        match process.next(&self.cancel, &|_| {})? {
            Reply::Piece(piece) => Ok(Some(piece)),
            Reply::End => Ok(None),
            _ => Err(out_of_turn()),
        }
    }

    fn release(&mut self) {
        if let Some(process) = self.process.take()
            && self.scratch.is_none()
        {
            process.keep_as_spare();
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.release();
    }
}

fn out_of_turn() -> WorkerError {
    WorkerError::Lost(io::Error::other("the worker process answered out of turn"))
}
