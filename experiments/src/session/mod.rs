//! One stretch of time in which the rig is started, watched and recorded, and at whose end it is made safe.
//!
//! A [`Conductor`] decides what the rig does meanwhile: a plan, or a person between two jobs. The rig has a thread of
//! its own, so that nothing else can hold it up.

mod bench;
pub(crate) mod camera;
pub(crate) mod describe;
mod engine;
mod events;
mod frame;
pub(crate) mod leak_watch;
pub(crate) mod live_slugs;
mod progress;
pub(crate) mod recorder;
mod reminder;
pub(crate) mod reporter;
pub(crate) mod simulation;
mod stages;

use std::io;
use std::sync::{Arc, mpsc};

pub(crate) use bench::{Bench, Hold};
use daq::{Daq, Event, Reminder, SafeState, Trip};
pub(crate) use engine::TICK;
pub use frame::Frame;
use live_slugs::LiveSlugs;
use plan::{Plan, Request};
pub use progress::{Progress, Question};
pub(crate) use reminder::LeftBy;
use reporter::Reporter;
use rig::{Duty, OutputId, Rig};
use simulation::Simulation;
use store::{QueueStore, StoreError};
use tokio::sync::oneshot;

use crate::ending::{Ending, RunFailure};
use crate::owner::Ownership;
use crate::owner::remote::{Control, Remote};
use crate::runner::Waiting;

/// Running on the virtual rig, in virtual time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rehearsal {
    pub seed: u64,
    /// At most so many times real time.
    pub speed: Option<f64>,
}

/// A rig that `flowloop sim` serves is as virtual as a rehearsal's.
pub(crate) fn is_simulated(rig: &Rig, rehearsal: Option<Rehearsal>) -> bool {
    rehearsal.is_some() || rig.served_seed.is_some()
}

/// Outputs, each with how many seconds ago it went on or off.
pub(crate) type Switchings = Vec<(OutputId, Vec<(f64, bool)>)>;

/// Decides what the rig does in a session. It is called on the rig's thread, and so must never wait.
pub(crate) trait Conductor: Send {
    /// Called before the rig is started.
    fn begin(&mut self, _: &mut Bench<'_>) {}

    /// How the session ends, if there is nothing to do but to leave the rig safe.
    fn ended_already(&self) -> Option<Ending> {
        None
    }

    /// Sees all that the rig reports.
    fn observe(&mut self, _: &Event) {}

    fn warned(&mut self, bench: &mut Bench<'_>, t: f64, text: &str);

    /// An interlock has set the latch. An error ends the session.
    fn latched(&mut self, trip: &Trip) -> Result<(), RunFailure>;

    /// The rig is being made safe, for the cause in `hold`. With `repeat`, the first time costs a plan no retry.
    fn interrupted(&mut self, bench: &mut Bench<'_>, hold: &mut Hold, repeat: bool);

    /// A pause has begun or ended.
    fn paused(&mut self, _is_paused: bool, _now: f64) {}

    /// Takes a person's command. One that does not suit is dropped.
    fn control(&mut self, bench: &mut Bench<'_>, daq: &Daq, control: Control, now: f64);

    /// Does all that is due. An error ends the session.
    fn act(&mut self, bench: &mut Bench<'_>, daq: &Daq, now: f64) -> Result<(), Ending>;

    /// Whether nothing happens until a person acts, apart from a pause.
    fn waits_for_a_person(&self) -> bool;

    /// What leaves the rig running until a person stops it, apart from a pause.
    fn left_by(&self) -> Option<LeftBy>;

    /// The step under way.
    fn waiting(&self, _now: f64) -> Option<Waiting> {
        None
    }

    /// How many of a plan's shortest seconds are done.
    fn progress(&self, _now: f64) -> f64 {
        0.0
    }

    /// Called once the safe values have been sent.
    fn ended(&mut self, bench: &mut Bench<'_>, ending: &Ending, safe: &SafeState) -> Linger;
}

/// For how long the rig is still watched after a session's end.
pub(crate) enum Linger {
    No,
    /// For a rig that would not start, so that it is not tried again at once.
    BeforeRetry,
    /// It closes once the whole record is on the disk, or has failed.
    UntilStored(oneshot::Receiver<()>),
}

pub(crate) struct Session<'a> {
    pub(crate) rig: &'a Arc<Rig>,
    /// It gives messages their name, and says where slugs are counted.
    pub(crate) plan: Option<&'a Plan>,
    pub(crate) ownership: &'a Ownership,
    pub(crate) remote: &'a Remote,
    /// On the real rig if `None`.
    pub(crate) rehearsal: Option<Rehearsal>,
    /// Takes the place of a fresh virtual rig, in a rehearsal.
    pub(crate) simulation: Option<Arc<dyn Simulation>>,
    /// Whether a daemon runs it, with people to watch, answer and pause it.
    pub(crate) attended: bool,
}

/// When the outputs with run and rest times were last switched.
pub(crate) fn switchings(rig: &Rig, queue: &QueueStore) -> Result<Switchings, StoreError> {
    let limited = rig
        .outputs
        .entries()
        .filter(|(_, output)| output.duty != Duty::default());
    limited
        .map(|(id, output)| Ok((id, queue.switchings(&output.name)?)))
        .collect()
}

impl Session<'_> {
    /// A lone rehearsal latches no trip and tells nobody.
    pub(crate) fn leaves_a_mark(&self) -> bool {
        self.rehearsal.is_none() || self.attended
    }

    fn plan_name(&self) -> Option<&str> {
        self.plan.map(|plan| plan.name.as_str())
    }

    fn analyses(&self) -> &[Request] {
        self.plan.map_or(&[], |plan| &plan.analyses)
    }

    /// Gives how it ended and the state that the rig was left in, and what `beside` gave. That runs on a thread of its
    /// own, and `watch` on this one.
    pub(crate) fn run<T: Send>(
        &self,
        mut conductor: impl Conductor,
        switchings: Switchings,
        beside: impl FnOnce(Reporter<'_>) -> T + Send,
        mut watch: impl FnMut(Progress),
    ) -> (io::Result<(Ending, SafeState)>, T) {
        self.ownership.begin_work(self.plan_name());
        let (watcher, to_watch) = mpsc::channel();
        let reporter = Reporter {
            session: self,
            watcher,
        };
        let for_beside = reporter.clone();
        watch(Progress::Starting);
        std::thread::scope(|scope| {
            let beside = scope.spawn(move || beside(for_beside));
            let rig = scope.spawn(move || stages::run(&mut conductor, switchings, reporter));
            let mut slugs = LiveSlugs::new(self.rig, self.analyses(), self.attended);
            for progress in to_watch {
                self.pass_on(progress, slugs.as_mut(), &mut watch);
                self.remote.progress_read();
            }
            (joined(rig), joined(beside))
        })
    }

    fn pass_on(
        &self,
        progress: Progress,
        slugs: Option<&mut LiveSlugs<'_>>,
        watch: &mut impl FnMut(Progress),
    ) {
        if let (Progress::Frame(frame), Some(slugs)) = (&progress, slugs) {
            slugs.take(frame).into_iter().for_each(&mut *watch);
        }
        if let (Progress::Stuck(sensor), Some(claim)) = (&progress, self.ownership.claim()) {
            claim.set_mark(Reminder::Stuck, *sensor);
        }
        if self.attended || !matches!(progress, Progress::Frame(_)) {
            watch(progress);
        }
        for warning in self.ownership.take_warnings() {
            watch(Progress::Warning(warning));
        }
    }
}

fn joined<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
