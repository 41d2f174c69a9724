//! The runner's questions that take time to answer: whether a record has enough, whether a run is in doubt, and a
//! search's next value.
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

/// What the analyst tells of a completed run.
pub(crate) struct Judged {
    /// `None` with no search, or if the run cannot be read.
    pub(super) trial: Option<Trial>,
    pub(super) has_doubts: bool,
}

struct Told {
    inbox: mpsc::Receiver<Judged>,
    heard: Vec<Judged>,
}

pub(super) struct Decisions {
    told: Arc<Mutex<Told>>,
    /// The runs that the analyst has been given or will be, of this attempt and of earlier ones.
    completed: usize,
    sender: mpsc::Sender<Decision>,
    made: mpsc::Receiver<Decision>,
}

impl Decisions {
    pub(super) fn new(inbox: mpsc::Receiver<Judged>, completed: usize) -> Self {
        let (sender, made) = mpsc::channel();
        Self {
            told: Arc::new(Mutex::new(Told {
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

    /// `passes` are those of the pass's search.
    pub(super) fn choose(
        &self,
        pass: usize,
        passes: Range<usize>,
        outbox: Outbox,
        rehearsal: Option<Remote>,
    ) {
        self.once_all_are_judged(outbox, rehearsal, move |heard| {
            let trials = heard.iter().filter_map(|run| run.trial.clone());
            let own: Vec<Trial> = trials
                .filter(|trial| passes.contains(&trial.pass))
                .collect();
            Decision::Chosen {
                pass,
                value: next_value(&own),
            }
        });
    }

    /// For the run that has just completed.
    pub(super) fn check(&self, pass: usize, outbox: Outbox, rehearsal: Option<Remote>) {
        self.once_all_are_judged(outbox, rehearsal, move |heard| Decision::Checked {
            pass,
            has_doubts: heard.last().is_some_and(|run| run.has_doubts),
        });
    }

    /// `rehearsal` is given signs of life while its clock stands still.
    fn once_all_are_judged(
        &self,
        outbox: Outbox,
        rehearsal: Option<Remote>,
        decide: impl FnOnce(&[Judged]) -> Decision + Send + 'static,
    ) {
        let told = self.told.clone();
        let completed = self.completed;
        let sender = self.sender.clone();
        spawn_blocking(move || {
            let mut told = told.lock().unwrap_or_else(PoisonError::into_inner);
            while told.heard.len() < completed {
                match told.inbox.recv_timeout(TICK) {
                    Ok(run) => told.heard.push(run),
                    Err(RecvTimeoutError::Timeout) if outbox.failure().is_none() => {
                        rehearsal.iter().for_each(Remote::beat)
                    }
                    Err(_) => return,
                }
            }
            drop(sender.send(decide(&told.heard[..completed])));
        });
    }
}
