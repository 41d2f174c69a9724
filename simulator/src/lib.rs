//! The virtual loop and its instruments, behind the same wire protocols as the real ones.
//!
//! A [`VirtualRig`] is built from a rig file and handed to acquisition as its `Connector`. The
//! drivers then exchange bytes with it, and neither they nor analysis can see its true state.

mod hydrophone;
mod modbus;
mod plant;
mod sensor;
mod twin;
mod world;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use daq::{Clock, Connector, Feed, Rig, SoundCard, StreamError};
use futures_util::future::BoxFuture;
use protocols::{Endpoint, Link, OpenError};
use world::World;

/// A clone is the same rig.
#[derive(Clone)]
pub struct VirtualRig {
    rig: Arc<Rig>,
    clock: Clock,
    world: Arc<Mutex<World>>,
}

impl VirtualRig {
    /// The same seed gives the same offsets, noise and slugs.
    pub fn new(rig: Arc<Rig>, seed: u64, clock: Clock) -> Self {
        Self { world: Arc::new(Mutex::new(World::new(rig.clone(), seed))), rig, clock }
    }

    /// The world, brought up to the present.
    fn world(&self) -> MutexGuard<'_, World> {
        let mut world = self.world.lock().unwrap_or_else(PoisonError::into_inner);
        world.advance_to(self.clock.now());
        world
    }

    /// Makes a device stop answering, or answer again.
    pub fn silence(&self, device: usize, silent: bool) {
        self.world().silent[device] = silent;
    }

    /// Where each output's valve, motor or contact really is, in the rig file's order.
    pub fn true_outputs(&self) -> Vec<f64> {
        self.world().actuators.iter().map(|actuator| actuator.actual).collect()
    }

    /// How many slugs have really entered the pipe.
    pub fn true_slugs(&self) -> usize {
        self.world().plant.slugs_entered()
    }
}

impl Connector for VirtualRig {
    fn link<'a>(&'a self, endpoint: &'a Endpoint) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(modbus::serve(self.clone(), endpoint.clone(), far));
        Box::pin(async { Ok(Box::new(near) as Box<dyn Link>) })
    }

    fn sound(&self, _: &Rig, device: usize, _: &SoundCard) -> Result<Feed, StreamError> {
        Ok(hydrophone::open(self.clone(), device))
    }
}
