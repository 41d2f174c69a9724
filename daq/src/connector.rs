//! The seam between acquisition and whatever is at the far end of the wire.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use futures_util::future::BoxFuture;
use protocols::{Endpoint, Link, OpenError, ProgramId, Wire, end_orphans};
use rig::{DeviceId, Polling, Rig, SoundCard};
use tokio::sync::watch;

use crate::{Feed, StreamError};

/// Opens a rig's ports and sound cards. No driver knows whether they are real.
pub trait Connector: Send + Sync {
    fn link<'a>(
        &'a self,
        endpoint: &'a Endpoint,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>>;

    fn sound(&self, rig: &Rig, device: DeviceId, card: &SoundCard) -> Result<Feed, StreamError>;

    /// The link to a device, which may be a program.
    fn reach<'a>(
        &'a self,
        polling: &'a Polling,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        self.link(&polling.endpoint)
    }
}

pub(crate) async fn open_wire(
    connector: &Arc<dyn Connector>,
    polling: &Polling,
) -> Result<Wire, OpenError> {
    let wire = Wire::new(connector.reach(polling).await?, polling.endpoint.clone());
    let connector = connector.clone();
    let endpoint = polling.endpoint.clone();
    let reconnect = move || {
        let connector = connector.clone();
        let endpoint = endpoint.clone();
        Box::pin(async move { connector.link(&endpoint).await }) as _
    };
    Ok(if polling.reconnects() {
        wire.reconnecting(Arc::new(reconnect))
    } else {
        wire
    })
}

/// The real ports and sound cards.
pub struct Hardware;

impl Hardware {
    /// This computer's sound inputs; `None` in a build without sound card support.
    pub fn sound_inputs() -> Option<Vec<String>> {
        #[cfg(any(feature = "soundcard", not(target_os = "linux")))]
        return Some(crate::stream::soundcard::inputs());
        #[cfg(not(any(feature = "soundcard", not(target_os = "linux"))))]
        None
    }
}

impl Connector for Hardware {
    fn link<'a>(
        &'a self,
        endpoint: &'a Endpoint,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        Box::pin(endpoint.open())
    }

    fn reach<'a>(
        &'a self,
        polling: &'a Polling,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        match &polling.program {
            Some(program) => Box::pin(async { program.start(&polling.endpoint.to_string()).await }),
            None => self.link(&polling.endpoint),
        }
    }

    #[cfg(any(feature = "soundcard", not(target_os = "linux")))]
    fn sound(&self, rig: &Rig, device: DeviceId, card: &SoundCard) -> Result<Feed, StreamError> {
        crate::stream::soundcard::open(
            card.name.as_deref(),
            rig.devices[device].rate as u32,
            rig.frame(device).1,
        )
    }

    #[cfg(not(any(feature = "soundcard", not(target_os = "linux"))))]
    fn sound(&self, _: &Rig, _: DeviceId, _: &SoundCard) -> Result<Feed, StreamError> {
        Err(StreamError::NotBuilt)
    }
}

/// The real hardware, on which no driver program starts until those of a dead owner have gone. They may hold their
/// instruments, and a late write of theirs could undo a safe value.
pub struct AfterOrphans(watch::Receiver<bool>);

impl AfterOrphans {
    pub fn start(orphans: Vec<ProgramId>, grace: Duration) -> Arc<Self> {
        let (gone, have_gone) = watch::channel(false);
        drop(thread::Builder::new().spawn(move || {
            end_orphans(&orphans, grace);
            gone.send_replace(true);
        }));
        Arc::new(Self(have_gone))
    }

    /// A program with no outputs is not started again, so nothing else waits for it.
    pub fn wait(&self) {
        while !*self.0.borrow() && self.0.has_changed().is_ok() {
            thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Connector for AfterOrphans {
    fn link<'a>(
        &'a self,
        endpoint: &'a Endpoint,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        Hardware.link(endpoint)
    }

    fn sound(&self, rig: &Rig, device: DeviceId, card: &SoundCard) -> Result<Feed, StreamError> {
        Hardware.sound(rig, device, card)
    }

    fn reach<'a>(
        &'a self,
        polling: &'a Polling,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        Box::pin(async {
            if polling.program.is_some() {
                drop(self.0.clone().wait_for(|have_gone| *have_gone).await);
            }
            Hardware.reach(polling).await
        })
    }
}
