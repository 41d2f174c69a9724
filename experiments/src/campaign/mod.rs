//! Runs a plan from start to end. The rig, the disk, the analysis and the caller each have a
//! thread, so that none of the others can hold up the rig.

pub(crate) mod analyst;
pub(crate) mod describe;
mod engine;
mod recorder;

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use daq::{Clock, Connector, Daq, Duty, Hardware, Unconfirmed};
use engine::{Ending, Engine};
use recorder::Recorder;
use simulator::VirtualRig;
use store::{Database, Outbox, RunStatus, StoreError, Writer};

use crate::Plan;
use crate::bench::on_runtime;
use crate::signals::StopSignals;

/// Running on the virtual rig, in virtual time.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Rehearsal {
    pub seed: u64,
    /// At most so many times real time.
    pub speed: Option<f64>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Progress {
    /// A person is to type this channel's value, which goes to the sender in SI.
    Ask(daq::Channel, mpsc::Sender<f64>),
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
    // A compressor's rest time and starts are counted across campaigns.
    let limited =
        plan.rig.outputs.iter().enumerate().filter(|(_, output)| rehearsal.is_none() && output.duty != Duty::default());
    let recall = |(index, output): (usize, &daq::Output)| {
        Ok((index, Database::open(database)?.switchings(&output.name, plan.rig.served_seed.is_some())?))
    };
    let history: History = limited.map(recall).collect::<Result<_, StoreError>>()?;
    let ((stored, to_analyse), (progress, to_watch)) = (mpsc::channel(), mpsc::channel());
    let ending = std::thread::scope(|scope| {
        let (results, failures) = (outbox.clone(), progress.clone());
        scope.spawn(move || analyst::run(database, &plan.analyses, to_analyse, &results, &failures));
        let rig = scope.spawn(move || drive(plan, rehearsal, history, outbox, stored, progress));
        to_watch.into_iter().for_each(watch);
        rig.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let campaign = writer.finish();
    let Ending { status, reason, unconfirmed } = ending?;
    Ok(Outcome { campaign, status, reason, unconfirmed })
}

/// Outputs, each with when it was switched before this campaign.
type History = Vec<(usize, Vec<(f64, bool)>)>;

fn drive(
    plan: &Plan,
    rehearsal: Option<Rehearsal>,
    history: History,
    outbox: Outbox,
    stored: mpsc::Sender<i64>,
    progress: mpsc::Sender<Progress>,
) -> io::Result<Ending> {
    on_runtime(rehearsal.is_some(), async {
        let signals = StopSignals::listen()?;
        let clock = Clock::start();
        let virtual_rig = rehearsal.map(|rehearsal| VirtualRig::new(plan.rig.clone(), rehearsal.seed, clock));
        let connector = virtual_rig.clone().map_or(Arc::new(Hardware) as Arc<dyn Connector>, |rig| Arc::new(rig));
        if let Some(speed) = rehearsal.and_then(|rehearsal| rehearsal.speed) {
            tokio::spawn(pace(clock, speed));
        }
        let (daq, events) = Daq::start(plan.rig.clone(), connector, clock);
        history.into_iter().for_each(|(output, switchings)| daq.recall(output, switchings));
        let recorder = Recorder::new(plan, rehearsal.map(|rehearsal| rehearsal.seed), outbox, stored);
        Ok(Engine { plan, virtual_rig, asking: None, clock, daq, events, recorder, progress }.run(signals).await)
    })
}

/// Holds virtual time back to a multiple of real time.
async fn pace(clock: Clock, speed: f64) {
    let started = Instant::now();
    loop {
        tokio::time::sleep(Duration::from_secs_f64((0.02 * speed).clamp(0.001, 1.0))).await;
        std::thread::sleep(Duration::from_secs_f64(clock.now() / speed).saturating_sub(started.elapsed()));
    }
}
