//! Work on a rig outside a campaign: probing it, and serving its virtual twin.

use std::sync::Arc;

use daq::{Clock, Hardware, Holder, Probe};
use rig::Rig;
use simulator::{ServeError, Served, VirtualRig};

use crate::CampaignError;
use crate::runtime::on_runtime;
use crate::signals::StopSignals;

/// Reads every channel of the real rig so many times, and moves nothing.
pub fn probe(rig: &Rig, rounds: usize) -> Result<Probe, CampaignError> {
    let _claim = daq::Claim::if_storable(rig, Holder::Probe)?;
    Ok(on_runtime(false, async {
        Ok(daq::probe(rig, Arc::new(Hardware), rounds).await)
    })?)
}

/// Plays a trace to the rig's drivers on a virtual clock.
pub fn replay_trace(
    rig: &Rig,
    lines: &[(usize, daq::TraceLine)],
) -> Result<daq::Replayed, CampaignError> {
    Ok(on_runtime(true, async {
        Ok(daq::replay_trace(rig, lines).await)
    })?)
}

/// Serves the virtual rig in real time until Ctrl-C. `ready` is told where, and may call it off.
pub fn serve<E: From<ServeError>>(
    rig: Rig,
    seed: u64,
    ready: impl FnOnce(Served) -> Result<(), E>,
) -> Result<(), E> {
    serve_with(rig, seed, true, ready)
}

/// Serves a virtual rig, with or without pseudo-terminals.
pub fn serve_with<E: From<ServeError>>(
    rig: Rig,
    seed: u64,
    terminals: bool,
    ready: impl FnOnce(Served) -> Result<(), E>,
) -> Result<(), E> {
    let work = async {
        let mut signals = StopSignals::listen()?;
        let outcome = VirtualRig::new(Arc::new(rig), seed, Clock::start())
            .serve_with(seed, terminals)
            .await
            .map_err(E::from)
            .and_then(ready);
        if outcome.is_ok() {
            signals.next().await;
        }
        Ok(outcome)
    };
    on_runtime(false, work).map_err(ServeError::from)?
}
