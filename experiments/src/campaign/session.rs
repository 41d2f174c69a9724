//! The rig's thread: it starts the rig, lets the engine run, and makes the rig safe on every way out.

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use daq::{Clock, Connector, Daq, Hardware, Mark, SafeState, Unconfirmed};
use evaluation::Trial;
use futures_util::FutureExt;
use records::RunStatus;
use store::{Entry, Outbox};
use tokio::sync::oneshot;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::decisions::Decisions;
use super::earlier::Earlier;
use super::engine::{Engine, TICK};
use super::recorder::Recorder;
use super::remote::Remote;
use super::reporter::Reporter;
use super::simulation::Paced;
use super::{Campaign, Progress, Switchings};
use crate::ending::{Ending, Failure};
use crate::runner::Runner;
use crate::runtime::on_runtime;

/// How long a daemon leaves a rig that would not start. Its outputs are watched meanwhile.
const RETRY: Duration = Duration::from_secs(2);
/// How long a virtual rig that is not safe is tried for. Nobody can repair it.
const VIRTUAL_PERSISTENCE: Duration = Duration::from_secs(60);

pub(super) struct Start<'a> {
    pub(super) earlier: &'a Earlier,
    pub(super) switchings: Switchings,
    pub(super) outbox: Outbox,
    /// Takes each run's id once it is on the disk.
    pub(super) stored: mpsc::Sender<i64>,
    pub(super) trials: mpsc::Receiver<Option<Trial>>,
    /// Closes once the whole record is on the disk, or has failed.
    pub(super) finished: oneshot::Receiver<()>,
}

/// Gives how the campaign ended, and the state that the rig was left in.
pub(super) fn run<'a>(
    campaign: &'a Campaign<'a>,
    start: Start<'_>,
    reporter: Reporter<'a>,
) -> io::Result<(Ending, SafeState)> {
    let (plan, seed, remote) = (campaign.plan, campaign.rehearsal.map(|rehearsal| rehearsal.seed), &campaign.remote);
    let Start { earlier, switchings, outbox, stored, trials, finished } = start;
    let simulation = campaign.simulation.clone().or_else(|| Some(Arc::new(Paced::new(campaign.rehearsal?))));
    on_runtime(seed.is_some(), async {
        tracing::debug!(plan = plan.name, rig = %plan.rig.source.path.display(), seed, "starting the rig");
        let clock = Clock::start();
        let virtual_rig = simulation.as_ref().map(|simulation| simulation.virtual_rig(&plan.rig, clock));
        let connector = virtual_rig.clone().map_or(Arc::new(Hardware) as Arc<dyn Connector>, |rig| Arc::new(rig));
        let (mut daq, events) = Daq::start(plan.rig.clone(), connector, clock);
        switchings.into_iter().for_each(|(output, switchings)| daq.recall(output, switchings));
        if let Some(stuck) = reporter.ownership.claim().and_then(|claim| claim.mark(Mark::Stuck)) {
            daq.recall_stuck(stuck.number);
        }
        let mut recorder = Recorder::new(plan, seed);
        recorder.start_campaign(plan, earlier.attempts.first().copied(), outbox, stored);
        recorder.replay = campaign.replay.zip(virtual_rig.clone());
        recorder.replay.iter().for_each(|(replay, rig)| rig.play(replay.tape.clone(), f64::INFINITY));
        if let Some(changes) = &earlier.changes {
            recorder.warn_in_every_run(changes, Some(changes.clone()));
            reporter.send(Progress::Warning(changes.clone()));
        }
        let decisions = Decisions::new(trials, earlier.unanalysed.len());
        let mut runner = Runner::new(plan, earlier.done, campaign.time_allowed);
        earlier.points.iter().for_each(|(pass, point)| runner.recall(*pass, *point));
        let mut engine = Engine::new(runner, simulation.zip(virtual_rig), clock, events, recorder, reporter, decisions);

        let work = async {
            let started = ticking(&mut engine, Phase::Busy, start_up(&mut daq, remote)).await;
            match (started, engine.runner.ended_already()) {
                (Err(failure), _) => failure.into(),
                // A campaign that is done already has only the rig to leave safe.
                (Ok(()), Some(ending)) => ending,
                (Ok(()), None) => engine.follow(&daq).await,
            }
        };
        let ending = tokio::select! {
            biased;
            halt = remote.halted() => Ending::Halted(halt),
            // Not even a bug may skip the shutdown below.
            ending = AssertUnwindSafe(work).catch_unwind() => ending.unwrap_or(Failure::Internal.into()),
        };
        tracing::debug!(plan = plan.name, "the campaign {ending}; making the rig safe");
        // No halt is listened to from here on, so a second abort changes nothing.
        let safe = leave_safe(campaign, &mut engine, &daq, &ending, clock, finished).await;
        remote.rest();
        daq.close().await;
        Ok((ending, safe))
    })
}

async fn leave_safe(
    campaign: &Campaign<'_>,
    engine: &mut Engine<'_>,
    daq: &Daq,
    ending: &Ending,
    clock: Clock,
    mut finished: oneshot::Receiver<()>,
) -> SafeState {
    let (plan, remote) = (campaign.plan, &campaign.remote);
    engine.end();
    let mut safe = shut_down(campaign, engine, daq).await;
    engine.end_run(clock.now(), ending.status(), ending.reason());
    record_end(engine, ending, &safe, clock);
    if remote.has_unsafe_outputs() && !plan.is_idle() {
        engine.reporter.not_safe(&safe.unconfirmed, if campaign.attended { "" } else { "; Ctrl-C gives up" });
    }
    // A daemon goes on trying by watching its idle rig.
    if remote.has_unsafe_outputs() && !campaign.attended {
        persist(campaign, engine, daq, &mut safe).await;
        record_end(engine, ending, &safe, clock);
    }
    if plan.is_idle() && ending.status() == RunStatus::Failed {
        drop(ticking(engine, Phase::Waiting, timeout(RETRY, remote.halted())).await);
    }

    // The last analyses and a slow disk may take minutes, in which the real rig must still be watched and stopped.
    engine.recorder.close();
    let mut is_finished = campaign.rehearsal.is_some();
    loop {
        if remote.is_stopping() || (safe.is_safe() && daq.has_moved_outputs()) {
            safe = shut_down(campaign, engine, daq).await;
        }
        if is_finished {
            return safe;
        }
        is_finished = ticking(engine, Phase::Waiting, timeout(2 * TICK, &mut finished)).await.is_ok();
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The rig is being started or stopped.
    Busy,
    /// For a person to repair the rig, or for the disk.
    Waiting,
}

/// Does some work while no plan is followed, and keeps the record and the pace meanwhile.
async fn ticking<T>(engine: &mut Engine<'_>, phase: Phase, work: impl Future<Output = T>) -> T {
    let (mut ticks, mut work) = (interval(TICK), std::pin::pin!(work));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        let done = tokio::select! {
            biased;
            outcome = &mut work => Some(outcome),
            _ = ticks.tick() => None,
        };
        engine.take_events_aside();
        match done {
            Some(outcome) => return outcome,
            None => engine.keep_pace(phase == Phase::Waiting),
        }
    }
}

/// Whatever a crash left running is stopped before anything else is done.
async fn start_up(daq: &mut Daq, remote: &Remote) -> Result<(), Failure> {
    daq.send_safe_values().await;
    let problems = daq.connect().await;
    if !problems.is_empty() {
        return Err(Failure::NotStarted(problems.into_iter().map(|problem| problem.text).collect()));
    }
    let stops = remote.stops();
    let safe = daq.make_safe().await;
    if !safe.is_safe() {
        return Err(Failure::NotStarted(safe.unconfirmed.iter().map(Unconfirmed::to_string).collect()));
    }
    remote.set_unsafe_outputs(false);
    remote.set_safe_state(stops, safe);
    Ok(())
}

async fn shut_down(campaign: &Campaign<'_>, engine: &mut Engine<'_>, daq: &Daq) -> SafeState {
    let remote = &campaign.remote;
    let stops = remote.stops();
    let safe = ticking(engine, Phase::Busy, daq.shut_down()).await;
    // An output that could never be reached is reported, but was not moved from here, so nothing waits for it.
    remote.set_unsafe_outputs(!safe.is_safe() && (daq.has_moved_outputs() || remote.has_unsafe_outputs()));
    remote.set_safe_state(stops, safe.clone());
    engine.tell(Progress::MadeSafe(safe.clone()));
    safe
}

/// Goes on trying until the rig is safe, or a person asks the program to end once more.
async fn persist(campaign: &Campaign<'_>, engine: &mut Engine<'_>, daq: &Daq, safe: &mut SafeState) {
    let (remote, started) = (&campaign.remote, tokio::time::Instant::now());
    let signals = remote.signals();
    let given_up = async || {
        while remote.signals() == signals && (campaign.rehearsal.is_none() || started.elapsed() < VIRTUAL_PERSISTENCE) {
            sleep(TICK).await;
        }
    };
    while remote.has_unsafe_outputs() {
        tokio::select! {
            state = shut_down(campaign, engine, daq) => *safe = state,
            () = given_up() => return,
        }
    }
}

fn record_end(engine: &Engine<'_>, ending: &Ending, safe: &SafeState, clock: Clock) {
    let (recorder, now) = (&engine.recorder, clock.now());
    for output in &safe.unconfirmed {
        recorder.log(now, "fault", output.to_string());
    }
    if safe.is_safe() {
        recorder.log(now, "safe", safe.evidence());
    }
    let end = Entry::CampaignEnd { status: ending.status(), reason: ending.reason(), safe: Some(safe.is_safe()) };
    recorder.outbox().send(end);
}
