//! Makes a real rig safe outside a campaign: for `safe`, for `stop` and for a guard.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use daq::{Claim, Clock, Connector, Daq, Hardware, Reminder, SafeState, Stopping};
use rig::Rig;
use tokio::time::sleep;

use crate::runtime::on_runtime;
use crate::signals::StopSignals;

/// Brings every output to its safe value. With no claim it does so too, since a second sender of safe values can do no harm.
pub fn make_safe(rig: Rig, claim: Option<&Claim>) -> io::Result<SafeState> {
    send_safe_values(Arc::new(rig), Arc::new(Hardware), claim, || false)?
        .ok_or(io::ErrorKind::Interrupted.into())
}

/// Gives nothing if it `is_called_off` first.
pub(super) fn send_safe_values(
    rig: Arc<Rig>,
    connector: Arc<dyn Connector>,
    claim: Option<&Claim>,
    is_called_off: impl Fn() -> bool,
) -> io::Result<Option<SafeState>> {
    if let Some(claim) = claim {
        let under_way = Stopping::UnderWay(daq::longest_making_safe(&rig));
        claim.answer(under_way.clone());
        drop(claim.on_stop(|_| {}, move || Some(under_way.clone())));
    }
    on_runtime(false, async {
        let _held_off = StopSignals::listen()?;
        let called_off = async {
            while !is_called_off() {
                sleep(Duration::from_millis(20)).await;
            }
        };
        let state = tokio::select! {
            biased;
            () = called_off => return Ok(None),
            state = shut_down(rig, connector, Clock::start()) => state,
        };
        if let Some(claim) = claim {
            claim.answer(Stopping::Done(state.clone()));
            if state.is_safe() {
                claim.set_mark(Reminder::MayBeRunning, None);
            }
        }
        Ok(Some(state))
    })
}

pub(super) async fn shut_down(
    rig: Arc<Rig>,
    connector: Arc<dyn Connector>,
    clock: Clock,
) -> SafeState {
    let (daq, _) = Daq::start(rig, connector, clock);
    daq.shut_down().await
}
