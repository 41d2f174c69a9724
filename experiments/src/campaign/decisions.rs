//! The runner's questions that take time to answer: whether a record has enough, and a search's next value.
//!
//! Each is worked on a thread of its own, so that the interlocks are not held up. A rehearsal's clock stands still
//! meanwhile, so its seed gives the same runs on any computer.

use std::ops::Range;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};

use evaluation::{Trial, next_value};
use store::Outbox;
use tokio::task::spawn_blocking;

use crate::owner::remote::Remote;
use crate::runner::{Decision, Sampled};
use crate::session::TICK;

/// What the analyst has told of a search's runs.
struct Trials {
    inbox: mpsc::Receiver<Option<Trial>>,
    heard: Vec<Option<Trial>>,
}

pub(super) struct Decisions {
    trials: Arc<Mutex<Trials>>,
    /// The runs that the analyst has been given or will be, of this attempt and of earlier ones.
    completed: usize,
    sender: mpsc::Sender<Decision>,
    made: mpsc::Receiver<Decision>,
}

impl Decisions {
    pub(super) fn new(inbox: mpsc::Receiver<Option<Trial>>, completed: usize) -> Self {
        let (sender, made) = mpsc::channel();
        Self {
            trials: Arc::new(Mutex::new(Trials {
                inbox,
                heard: Vec::new(),
            })),
            completed,
            sender,
            made,
        }
    }

    pub(super) fn run_completed(&mut self) {
        self.completed += 1;
    }

    pub(super) fn take(&self) -> impl Iterator<Item = Decision> {
        self.made.try_iter()
    }

    pub(super) fn judge(&self, sampled: Sampled, min_height: Option<f64>) {
        let sender = self.sender.clone();
        spawn_blocking(move || sender.send(Decision::Judged(sampled.judge(min_height))));
    }

    /// `passes` are those of the pass's search. `rehearsal` is given signs of life while its clock stands still.
    pub(super) fn choose(
        &self,
        pass: usize,
        passes: Range<usize>,
        outbox: Outbox,
        rehearsal: Option<Remote>,
    ) {
        let trials = self.trials.clone();
        let completed = self.completed;
        let sender = self.sender.clone();
        spawn_blocking(move || {
            let mut trials = trials.lock().unwrap_or_else(PoisonError::into_inner);
            while trials.heard.len() < completed {
                match trials.inbox.recv_timeout(TICK) {
                    Ok(trial) => trials.heard.push(trial),
                    Err(RecvTimeoutError::Timeout) if outbox.failure().is_none() => {
                        rehearsal.iter().for_each(Remote::beat)
                    }
                    Err(_) => return,
                }
            }
            let own = trials
                .heard
                .iter()
                .flatten()
                .filter(|trial| passes.contains(&trial.pass));
            drop(sender.send(Decision::Chosen {
                pass,
                value: next_value(&own.cloned().collect::<Vec<_>>()),
            }));
        });
    }
}
