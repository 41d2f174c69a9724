//! Runs a plan from start to end. The rig, the disk, the analysis and the caller each have a
//! thread, so that none of the others can hold up the rig.

mod analyst;
mod describe;
mod engine;
mod recorder;
mod signals;

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use daq::{Clock, Connector, Daq, Hardware, Rig, Unconfirmed};
use engine::{Ending, Engine};
use recorder::Recorder;
use signals::StopSignals;
use simulator::VirtualRig;
use store::{Outbox, RunStatus, StoreError, Writer};
use tokio::runtime::{Builder, Runtime};

use crate::Plan;

/// Running on the virtual rig, in virtual time.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Rehearsal {
    pub seed: u64,
    /// At most so many times real time.
    pub speed: Option<f64>,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// The pass of this number, from 1, has begun.
    Run(usize),
    Step(String),
    /// So many of the plan's shortest seconds are done.
    Done(f64),
    Warning(String),
    MakingSafe,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Its id in the database, or why the record is not whole.
    pub campaign: Result<Option<i64>, StoreError>,
    pub status: RunStatus,
    pub reason: Option<String>,
    /// Empty when the rig is known to be safe.
    pub unconfirmed: Vec<Unconfirmed>,
}

/// Why a campaign did not start. Nothing has moved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CampaignError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the system would not start the rig's tasks: {0}")]
    System(#[from] io::Error),
}

/// Runs a plan, on the real rig unless a rehearsal is asked for, and ends with the rig safe.
/// Ctrl-C and the like abort it. `watch` is called on this thread.
pub fn run_campaign(
    plan: &Plan,
    database: &Path,
    rehearsal: Option<Rehearsal>,
    watch: impl FnMut(Progress),
) -> Result<Outcome, CampaignError> {
    let (writer, outbox) = Writer::start(database)?;
    let ((stored, to_analyse), (progress, to_watch)) = (mpsc::channel(), mpsc::channel());
    let ending = std::thread::scope(|scope| {
        let (results, failures) = (outbox.clone(), progress.clone());
        scope.spawn(move || analyst::run(database, &plan.analyses, to_analyse, &results, &failures));
        let rig = scope.spawn(move || drive(plan, rehearsal, outbox, stored, progress));
        to_watch.into_iter().for_each(watch);
        rig.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let campaign = writer.finish();
    let Ending { status, reason, unconfirmed } = ending?;
    Ok(Outcome { campaign, status, reason, unconfirmed })
}

fn drive(
    plan: &Plan,
    rehearsal: Option<Rehearsal>,
    outbox: Outbox,
    stored: mpsc::Sender<i64>,
    progress: mpsc::Sender<Progress>,
) -> io::Result<Ending> {
    on_runtime(rehearsal.is_some(), async {
        let signals = StopSignals::listen()?;
        let clock = Clock::start();
        let connector: Arc<dyn Connector> = match rehearsal {
            Some(Rehearsal { seed, .. }) => Arc::new(VirtualRig::new(plan.rig.clone(), seed, clock)),
            None => Arc::new(Hardware),
        };
        if let Some(speed) = rehearsal.and_then(|rehearsal| rehearsal.speed) {
            tokio::spawn(pace(clock, speed));
        }
        let (daq, events) = Daq::start(plan.rig.clone(), connector, clock);
        let recorder = Recorder::new(plan, rehearsal.map(|rehearsal| rehearsal.seed), outbox, stored);
        Ok(Engine { plan, rehearsal, clock, daq, events, recorder, progress }.run(signals).await)
    })
}

/// Brings every output of the real rig to its safe value, and gives those that did not confirm it.
pub fn make_safe(rig: Rig) -> io::Result<Vec<Unconfirmed>> {
    on_runtime(false, async {
        let _held_off = StopSignals::listen()?;
        Ok(Daq::start(Arc::new(rig), Arc::new(Hardware), Clock::start()).0.shut_down().await)
    })
}

/// One thread is ample for the rig, and makes a rehearsal repeatable. A virtual clock jumps ahead
/// whenever every task is waiting.
fn on_runtime<T>(virtual_clock: bool, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let runtime: Runtime = Builder::new_current_thread().enable_all().start_paused(virtual_clock).build()?;
    let outcome = runtime.block_on(work);
    // A name lookup that hangs must not keep the program from ending.
    runtime.shutdown_background();
    outcome
}

/// Holds virtual time back to a multiple of real time.
async fn pace(clock: Clock, speed: f64) {
    let started = Instant::now();
    loop {
        tokio::time::sleep(Duration::from_secs_f64((0.02 * speed).clamp(0.001, 1.0))).await;
        std::thread::sleep(Duration::from_secs_f64(clock.now() / speed).saturating_sub(started.elapsed()));
    }
}
