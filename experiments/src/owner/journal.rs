//! Stores trips, notes and the states of jobs, in order and on a thread of its own. What a full disk or a held
//! database refuses is kept, and tried again until it is stored.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use chrono::{DateTime, Utc};
use store::{QueueStore, StoreError};

const RETRY: Duration = Duration::from_secs(1);
/// With this many waiting, further notes are dropped so that memory stays bounded.
const MOST_WAITING: usize = 10_000;

type Write = Box<dyn Fn(&QueueStore) -> Result<(), StoreError> + Send>;

enum Message {
    Write(DateTime<Utc>, Write),
    /// Answered once all before it has been tried.
    Flush(mpsc::Sender<()>),
}

/// A clone is the same journal.
#[derive(Clone)]
pub(crate) struct Journal {
    messages: mpsc::Sender<Message>,
    shared: Arc<Shared>,
}

struct Shared {
    path: PathBuf,
    simulated: bool,
    /// Opened when it is first needed.
    queue: Mutex<Option<QueueStore>>,
    /// From then on, the file is open only for the moment of a write.
    is_closed: AtomicBool,
    waiting: AtomicUsize,
    /// Why nothing can be stored, and whether that has been told.
    failure: Mutex<Option<(String, bool)>>,
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Option<QueueStore>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_queue<T>(
        &self,
        work: impl FnOnce(&mut QueueStore) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut queue = self.queue();
        let queue = match &mut *queue {
            Some(queue) => queue,
            none => none.insert(QueueStore::open(&self.path, self.simulated)?),
        };
        queue.reopen_if_replaced()?;
        let outcome = work(queue);
        if self.is_closed.load(Ordering::SeqCst) {
            queue.close();
        }
        outcome
    }

    fn failure(&self) -> MutexGuard<'_, Option<(String, bool)>> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work(&self, messages: &mpsc::Receiver<Message>) {
        let mut writes: VecDeque<(DateTime<Utc>, Write)> = VecDeque::new();
        let mut failed: Option<Instant> = None;
        loop {
            let mut flushes = Vec::new();
            let first = match messages.recv_timeout(RETRY) {
                Err(RecvTimeoutError::Disconnected) => return,
                message => message.ok(),
            };
            for message in first.into_iter().chain(messages.try_iter()) {
                match message {
                    Message::Write(happened, write) => writes.push_back((happened, write)),
                    Message::Flush(done) => flushes.push(done),
                }
            }
            if flushes.is_empty() && failed.is_some_and(|when| when.elapsed() < RETRY) {
                continue;
            }
            while let Some((happened, write)) = writes.front() {
                if let Err(error) = self.with_queue(|queue| queue.dated(*happened, write)) {
                    self.failure().get_or_insert((error.to_string(), false));
                    failed = Some(Instant::now());
                    break;
                }
                *self.failure() = None;
                failed = None;
                writes.pop_front();
                self.waiting.fetch_sub(1, Ordering::SeqCst);
            }
            for done in &flushes {
                done.send(()).unwrap_or(());
            }
        }
    }
}

impl Journal {
    pub(crate) fn start(path: &Path, simulated: bool) -> io::Result<Self> {
        let (queue, is_closed, waiting, failure) = Default::default();
        let shared = Arc::new(Shared {
            path: path.to_owned(),
            simulated,
            queue,
            is_closed,
            waiting,
            failure,
        });
        let (messages, inbox) = mpsc::channel();
        let own = shared.clone();
        thread::Builder::new().spawn(move || own.work(&inbox))?;
        Ok(Self { messages, shared })
    }

    /// It waits for nothing. `write` may be called again after it has failed.
    pub(crate) fn later(
        &self,
        write: impl Fn(&QueueStore) -> Result<(), StoreError> + Send + 'static,
    ) {
        self.shared.waiting.fetch_add(1, Ordering::SeqCst);
        drop(
            self.messages
                .send(Message::Write(Utc::now(), Box::new(write))),
        );
    }

    pub(crate) fn note(&self, kind: &str, text: &str) {
        self.note_by(kind, text, None);
    }

    pub(crate) fn note_by(&self, kind: &str, text: &str, author: Option<String>) {
        let kind = kind.to_owned();
        let text = text.to_owned();
        if self.shared.waiting.load(Ordering::SeqCst) < MOST_WAITING {
            self.later(move |queue| queue.journal(&kind, &text, author.as_deref()));
        }
    }

    /// For a caller that needs the outcome, and can wait for the disk.
    pub(crate) fn now<T>(
        &self,
        work: impl FnOnce(&QueueStore) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.shared.with_queue(|queue| work(queue))
    }

    /// Keeps the file closed while `work` has it. What happens meanwhile is stored afterwards.
    pub(crate) fn stand_aside<T>(&self, work: impl FnOnce() -> T) -> T {
        let mut queue = self.shared.queue();
        if let Some(queue) = &mut *queue {
            queue.close();
        }
        work()
    }

    /// Leaves the database whole in its one file. The journal's thread may outlive the program's last line, so this
    /// cannot be left to it.
    pub(crate) fn close(&self) {
        self.shared.is_closed.store(true, Ordering::SeqCst);
        self.stand_aside(|| ());
    }

    pub(crate) fn is_behind(&self) -> bool {
        self.shared.waiting.load(Ordering::SeqCst) > 0
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.shared.failure().is_some()
    }

    /// Tries all that is waiting now, and gives whether it is stored.
    pub(crate) fn flush(&self, patience: Duration) -> bool {
        let (done, tried) = mpsc::channel();
        if self.is_behind() && self.messages.send(Message::Flush(done)).is_ok() {
            tried.recv_timeout(patience).unwrap_or(());
        }
        !self.is_behind()
    }

    /// Why nothing can be stored, given once each time that begins.
    pub(crate) fn take_failure(&self) -> Option<String> {
        let mut failure = self.shared.failure();
        let (cause, is_told) = failure.as_mut()?;
        (!std::mem::replace(is_told, true))
            .then(|| format!("the journal cannot be written, and will be tried again: {cause}"))
    }
}
