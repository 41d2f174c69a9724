//! The seam between acquisition and whatever is at the far end of the wire.

use futures_util::future::BoxFuture;
use protocols::{Endpoint, Link, OpenError};

use crate::{Feed, Rig, SoundCard, StreamError};

/// Opens a rig's ports and sound cards. No driver knows whether they are real.
pub trait Connector: Send + Sync {
    fn link<'a>(&'a self, endpoint: &'a Endpoint) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>>;

    fn sound(&self, rig: &Rig, device: usize, card: &SoundCard) -> Result<Feed, StreamError>;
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
    fn link<'a>(&'a self, endpoint: &'a Endpoint) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        Box::pin(endpoint.open())
    }

    #[cfg(any(feature = "soundcard", not(target_os = "linux")))]
    fn sound(&self, rig: &Rig, device: usize, card: &SoundCard) -> Result<Feed, StreamError> {
        crate::stream::soundcard::open(card.name.as_deref(), rig.devices[device].rate as u32, rig.frame(device).1)
    }

    #[cfg(not(any(feature = "soundcard", not(target_os = "linux"))))]
    fn sound(&self, _: &Rig, _: usize, _: &SoundCard) -> Result<Feed, StreamError> {
        Err(StreamError::NotBuilt)
    }
}
