//! The rig's thread: it starts the rig, lets the engine run, and makes the rig safe on every way out.

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use daq::{Clock, Connector, Daq, Hardware, Reminder, SafeState, Unconfirmed};
use futures_util::FutureExt;
use store::CampaignEnd;
use store::Entry;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::engine::{Engine, TICK};
use super::reporter::Reporter;
use super::simulation::Paced;
use super::{Bench, Conductor, Linger, Progress, Session, Switchings};
use crate::ending::{Ending, RunFailure};
use crate::owner::remote::Remote;
use crate::runtime::on_runtime;

/// How long a daemon leaves a rig that would not start. Its outputs are watched meanwhile.
const RETRY: Duration = Duration::from_secs(2);
/// How long a virtual rig that is not safe is tried for. Nobody can repair it.
const VIRTUAL_PERSISTENCE: Duration = Duration::from_secs(60);

/// Gives how the session ended, and the state that the rig was left in.
pub(super) fn run(
    conductor: &mut dyn Conductor,
    switchings: Switchings,
    reporter: Reporter<'_>,
) -> io::Result<(Ending, SafeState)> {
    let session = reporter.session;
    let seed = session.rehearsal.map(|rehearsal| rehearsal.seed);
    let simulation = session
        .simulation
        .clone()
        .or_else(|| Some(Arc::new(Paced::new(session.rehearsal?))));
    on_runtime(seed.is_some(), async {
        tracing::debug!(plan = session.plan_name(), rig = %session.rig.source.path.display(), seed, "starting the rig");
        let clock = Clock::start();
        let virtual_rig = simulation
            .as_ref()
            .map(|simulation| simulation.virtual_rig(session.rig, clock));
        let connector: Arc<dyn Connector> = match &virtual_rig {
            Some(virtual_rig) => Arc::new(virtual_rig.clone()),
            None => Arc::new(Hardware),
        };
        let (mut daq, events) = Daq::start(session.rig.clone(), connector, clock);
        for (output, switchings) in switchings {
            daq.recall(output, switchings);
        }
        if let Some(stuck) = session
            .ownership
            .claim()
            .and_then(|claim| claim.mark(Reminder::Stuck))
        {
            daq.recall_stuck(stuck.number);
        }
        let mut bench = Bench::new(reporter, clock, virtual_rig);
        conductor.begin(&mut bench);
        let mut engine = Engine::new(bench, conductor, simulation, events);

        let work = async {
            let started =
                ticking(&mut engine, Phase::Busy, start_up(&mut daq, session.remote)).await;
            match (started, engine.conductor.ended_already()) {
                (Err(failure), _) => failure.into(),
                (Ok(()), Some(ending)) => ending,
                (Ok(()), None) => engine.follow(&daq).await,
            }
        };
        let ending = tokio::select! {
            biased;
            halt = session.remote.halted() => Ending::Halted(halt),
            // Not even a bug may skip the shutdown below.
            ending = AssertUnwindSafe(work).catch_unwind() => ending.unwrap_or(RunFailure::Internal.into()),
        };
        tracing::debug!(
            plan = session.plan_name(),
            "the campaign {ending}; making the rig safe"
        );
        // No halt is listened to from here on, so a second abort changes nothing.
        let safe = leave_safe(&mut engine, &daq, &ending).await;
        session.remote.rest();
        daq.close().await;
        Ok((ending, safe))
    })
}

async fn leave_safe(engine: &mut Engine<'_>, daq: &Daq, ending: &Ending) -> SafeState {
    let session = engine.bench.session;
    engine.end();
    let mut safe = shut_down(engine, daq).await;
    engine
        .bench
        .end_run(engine.bench.clock.now(), ending.status(), ending.reason());
    record_end(&engine.bench, ending, &safe);
    let linger = engine.conductor.ended(&mut engine.bench, ending, &safe);
    // A daemon goes on trying in its next session.
    if session.remote.has_unsafe_outputs() && !session.attended {
        persist(engine, daq, &mut safe).await;
        record_end(&engine.bench, ending, &safe);
    }
    engine.bench.recorder.close();

    let mut storing = match linger {
        Linger::No => None,
        Linger::BeforeRetry => {
            drop(
                ticking(
                    engine,
                    Phase::Waiting,
                    timeout(RETRY, session.remote.halted()),
                )
                .await,
            );
            None
        }
        Linger::UntilStored(stored) => Some(stored),
    };
    loop {
        if session.remote.is_stopping() || (safe.is_safe() && daq.has_moved_outputs()) {
            safe = shut_down(engine, daq).await;
        }
        let Some(stored) = &mut storing else {
            return safe;
        };
        if ticking(engine, Phase::Waiting, timeout(2 * TICK, stored))
            .await
            .is_ok()
        {
            storing = None;
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The rig is being started or stopped.
    Busy,
    /// For a person to repair the rig, or for the disk.
    Waiting,
}

/// Does some work while the conductor is not called, and keeps the record and the pace meanwhile.
async fn ticking<T>(engine: &mut Engine<'_>, phase: Phase, work: impl Future<Output = T>) -> T {
    let mut ticks = interval(TICK);
    let mut work = std::pin::pin!(work);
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
async fn start_up(daq: &mut Daq, remote: &Remote) -> Result<(), RunFailure> {
    daq.send_safe_values().await;
    let problems = daq.connect().await;
    if !problems.is_empty() {
        return Err(RunFailure::NotStarted(
            problems.into_iter().map(|problem| problem.text).collect(),
        ));
    }
    let stops = remote.stops();
    let safe = daq.make_safe().await;
    if !safe.is_safe() {
        return Err(RunFailure::NotStarted(
            safe.unconfirmed
                .iter()
                .map(Unconfirmed::to_string)
                .collect(),
        ));
    }
    remote.set_unsafe_outputs(false);
    remote.set_safe_state(stops, safe);
    Ok(())
}

async fn shut_down(engine: &mut Engine<'_>, daq: &Daq) -> SafeState {
    let remote = engine.bench.session.remote;
    let stops = remote.stops();
    let safe = ticking(engine, Phase::Busy, daq.shut_down()).await;
    // An output that could never be reached is reported, but was not moved from here, so nothing waits for it.
    remote.set_unsafe_outputs(
        !safe.is_safe() && (daq.has_moved_outputs() || remote.has_unsafe_outputs()),
    );
    remote.set_safe_state(stops, safe.clone());
    engine.bench.tell(Progress::MadeSafe(safe.clone()));
    safe
}

/// Goes on trying until the rig is safe, or a person asks the program to end once more.
async fn persist(engine: &mut Engine<'_>, daq: &Daq, safe: &mut SafeState) {
    let Session {
        remote, rehearsal, ..
    } = *engine.bench.session;
    let started = tokio::time::Instant::now();
    let signals = remote.signals();
    let given_up = async || {
        while remote.signals() == signals
            && (rehearsal.is_none() || started.elapsed() < VIRTUAL_PERSISTENCE)
        {
            sleep(TICK).await;
        }
    };
    while remote.has_unsafe_outputs() {
        tokio::select! {
            state = shut_down(engine, daq) => *safe = state,
            () = given_up() => return,
        }
    }
}

fn record_end(bench: &Bench<'_>, ending: &Ending, safe: &SafeState) {
    let now = bench.clock.now();
    for output in &safe.unconfirmed {
        bench.recorder.log(now, "fault", output.to_string());
    }
    if safe.is_safe() {
        bench.recorder.log(now, "safe", safe.evidence());
    }
    let manual = bench.session.rig.layout.manual_outputs.iter();
    let outbox = bench.recorder.outbox();
    if ending.is_final() {
        outbox.send(Entry::TornDown);
    }
    outbox.send(Entry::CampaignEnd(CampaignEnd {
        status: ending.status(),
        reason: ending.reason(),
        safe: Some(safe.is_safe()),
        not_read_back: safe
            .not_read_back
            .iter()
            .chain(manual.map(|output| &output.name))
            .cloned()
            .collect(),
    }));
}
