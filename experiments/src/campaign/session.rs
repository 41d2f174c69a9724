//! The rig's thread: it starts the rig, lets the engine run, and makes the rig safe on every way out.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

use daq::{Clock, Connector, Daq, Hardware, Unconfirmed};
use futures_util::FutureExt;
use simulator::VirtualRig;
use store::{Entry, Outbox, RunStatus};

use super::engine::{Engine, TICK};
use super::recorder::Recorder;
use super::{Campaign, Progress};
use crate::bench::on_runtime;
use crate::runner::Runner;

/// What earlier campaigns have left.
pub(super) struct Start {
    pub(super) continues: Option<i64>,
    pub(super) first_pass: usize,
    /// Outputs, each with when it was switched.
    pub(super) switchings: Vec<(usize, Vec<(f64, bool)>)>,
}

pub(super) struct Ending {
    pub(super) status: RunStatus,
    pub(super) reason: Option<String>,
    pub(super) unconfirmed: Vec<Unconfirmed>,
}

pub(super) fn run(
    campaign: &Campaign<'_>,
    start: Start,
    outbox: Outbox,
    stored: mpsc::Sender<i64>,
    progress: mpsc::Sender<Progress>,
) -> io::Result<Ending> {
    let (plan, seed) = (campaign.plan, campaign.rehearsal.map(|rehearsal| rehearsal.seed));
    on_runtime(seed.is_some(), async {
        let clock = Clock::start();
        let virtual_rig = seed.map(|seed| VirtualRig::new(plan.rig.clone(), seed, clock));
        let connector = virtual_rig.clone().map_or(Arc::new(Hardware) as Arc<dyn Connector>, |rig| Arc::new(rig));
        let (mut daq, events) = Daq::start(plan.rig.clone(), connector, clock);
        start.switchings.into_iter().for_each(|(output, switchings)| daq.recall(output, switchings));
        let mut recorder = Recorder::new(plan, seed, start.continues, outbox, stored);
        recorder.replay = campaign.replay.zip(virtual_rig.clone());
        recorder.replay.iter().for_each(|(replay, rig)| rig.play(replay.tape.clone(), f64::INFINITY));
        let mut engine = Engine::new(campaign, virtual_rig, clock, events, recorder, progress);
        let mut runner = Runner::new(plan, start.first_pass, campaign.time_allowed);

        let work = async {
            match start_up(&mut daq).await {
                // A campaign that is done already has only the rig to leave safe.
                Ok(()) if start.first_pass >= plan.passes.len() && !plan.is_idle() => (RunStatus::Completed, None),
                Ok(()) => engine.follow(&daq, &mut runner).await,
                Err(reason) => (RunStatus::Failed, Some(reason)),
            }
        };
        let (status, reason) = tokio::select! {
            biased;
            reason = campaign.remote.halted() => (RunStatus::Aborted, Some(reason)),
            // Not even a bug may skip the shutdown below.
            ending = AssertUnwindSafe(work).catch_unwind() => ending.unwrap_or((RunStatus::Failed, Some("an internal error in flowloop".to_owned()))),
        };

        // Nothing is listened to from here on, so a second abort changes nothing.
        engine.tell(Progress::MakingSafe);
        let mut ticks = tokio::time::interval(TICK);
        let mut shutdown = Box::pin(daq.shut_down());
        let mut done = None;
        let unconfirmed = loop {
            // What the rig does while it stops is part of the record, if the record still works.
            drop(catch_unwind(AssertUnwindSafe(|| engine.take_events(None))));
            if let Some(unconfirmed) = done {
                break unconfirmed;
            }
            tokio::select! {
                biased;
                unconfirmed = &mut shutdown => done = Some(unconfirmed),
                _ = ticks.tick() => engine.keep_pace(false),
            }
        };
        drop(shutdown);
        engine.tell(Progress::MadeSafe(unconfirmed.clone()));

        let now = clock.now();
        engine.end_run(now, status, reason.clone());
        unconfirmed.iter().for_each(|output| engine.recorder.log(now, "fault", output.to_string()));
        if unconfirmed.is_empty() {
            engine.recorder.log(now, "safe", "every output was read back at its safe value".into());
        }
        engine.recorder.outbox().send(Entry::CampaignEnd {
            status,
            reason: reason.clone(),
            safe: Some(unconfirmed.is_empty()),
        });
        daq.close().await;
        Ok(Ending { status, reason, unconfirmed })
    })
}

/// Whatever a crash left running is stopped before anything else is done.
async fn start_up(daq: &mut Daq) -> Result<(), String> {
    daq.send_safe_values().await;
    let mut problems = daq.connect().await;
    if problems.is_empty() {
        problems.extend(daq.make_safe().await.iter().map(Unconfirmed::to_string));
    }
    if problems.is_empty() {
        Ok(())
    } else {
        Err(format!("the rig could not be started:\n  {}", problems.join("\n  ")))
    }
}
