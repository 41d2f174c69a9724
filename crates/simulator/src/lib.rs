//! The virtual loop and its instruments, behind the same wire protocols as the real ones.
//!
//! A [`VirtualRig`] is built from a rig file and handed to acquisition as its `Connector`, or served
//! on pseudo-terminals and TCP. The drivers exchange bytes with it, and neither they nor analysis
//! can see its true state.

mod fields;
mod hydrophone;
mod line;
mod plant;
mod registers;
mod sensor;
mod served;
mod streams;
mod tape;
mod twins;
mod world;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use daq::{Clock, Connector, Feed, StreamError};
use futures_util::future::BoxFuture;
use protocols::{Endpoint, Link, OpenError};
use rig::{ChannelId, DeviceId, Fault, FaultKind, Interface, OutputId, Per, Rig, SoundCard};
pub use served::{ServeError, Served};
pub use tape::Tape;
use world::World;

/// A clone is the same rig.
#[derive(Clone)]
pub struct VirtualRig {
    rig: Arc<Rig>,
    clock: Clock,
    /// The world's time when the clock was zero.
    epoch: f64,
    world: Arc<Mutex<World>>,
}

impl VirtualRig {
    /// The same seed gives the same offsets, noise and slugs.
    pub fn new(rig: Arc<Rig>, seed: u64, clock: Clock) -> Self {
        Self {
            world: Arc::new(Mutex::new(World::starting_at(rig.clone(), seed, 0.0))),
            rig,
            clock,
            epoch: 0.0,
        }
    }

    /// The rig as it was last left, for a program that starts with a new clock after some seconds.
    pub fn resumed(&self, clock: Clock, after: f64) -> Self {
        let epoch = self
            .world
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .now
            + after;
        Self {
            clock,
            epoch,
            ..self.clone()
        }
    }

    /// Takes the rig away from whoever is connected to it, as their crash would. They are left with a copy at rest.
    pub fn take_away(&self) -> Self {
        let mut world = self.world();
        let at_rest = World::starting_at(self.rig.clone(), 0, world.now);
        Self {
            world: Arc::new(Mutex::new(std::mem::replace(&mut world, at_rest))),
            ..self.clone()
        }
    }

    /// Seconds since the rig was made.
    pub fn now(&self) -> f64 {
        self.epoch + self.clock.now()
    }

    /// The world, brought up to the present.
    fn world(&self) -> MutexGuard<'_, World> {
        let mut world = self.world.lock().unwrap_or_else(PoisonError::into_inner);
        world.advance_to(self.now());
        world
    }

    /// Gives a device a fault from now on, for some seconds.
    pub fn inject(&self, device: DeviceId, kind: FaultKind, seconds: f64) {
        let mut world = self.world();
        let now = world.now;
        world.faults.push(Fault::new(device, kind, now, seconds));
        world.begin_faults();
    }

    /// Makes the sensors send a tape's samples, with its start at a time on the rig's clock. Until then they hold its first.
    pub fn play(&self, tape: Arc<Tape>, start: f64) {
        self.world().tape = Some((tape, start));
    }

    /// Where each output's valve, motor or contact really is, in the rig file's order.
    pub fn true_outputs(&self) -> Per<OutputId, f64> {
        self.world()
            .actuators
            .iter()
            .map(|actuator| actuator.actual)
            .collect()
    }

    /// The value that each output was last told to take.
    pub fn true_commands(&self) -> Per<OutputId, f64> {
        self.world()
            .actuators
            .iter()
            .map(|actuator| actuator.commanded)
            .collect()
    }

    /// What a channel should read, and so what a person would type in for it.
    pub fn true_value(&self, channel: ChannelId) -> f64 {
        let world = self.world();
        let played = world
            .played(channel, world.now)
            .filter(|value| value.is_finite());
        played.unwrap_or_else(|| world.truth(channel))
    }

    /// Does what a person has said that they have done to a manual output or to the pipe's slope.
    pub fn set_by_hand(&self, channel: ChannelId, value: f64) {
        self.world().set_by_hand(channel, value);
    }

    /// How many slugs have really entered the pipe.
    pub fn true_slugs(&self) -> usize {
        self.world().plant.slugs_entered()
    }

    /// How often a port or a connection has been asked for.
    pub fn openings(&self) -> usize {
        self.world().openings
    }

    /// The devices that answer or stream at a port or host.
    fn devices_at(&self, name: &str) -> impl Iterator<Item = (DeviceId, &rig::Polling)> {
        let polled = self
            .rig
            .devices
            .entries()
            .filter_map(|(index, device)| Some((index, device.polling()?)));
        polled.filter(move |(_, polling)| {
            polling
                .stream
                .iter()
                .chain([&polling.endpoint])
                .any(|endpoint| endpoint.to_string() == name)
        })
    }

    fn is_unplugged(&self, name: &str) -> bool {
        let world = self.world();
        self.devices_at(name)
            .any(|(device, _)| world.has(device, FaultKind::Unplugged))
    }

    /// Plays the far end of a link until either end closes it.
    async fn answer(self, endpoint: Endpoint, mut link: impl Link) {
        let name = endpoint.to_string();
        let own = |(device, polling): (DeviceId, &rig::Polling)| {
            (device, polling.endpoint.to_string(), twins::of(polling))
        };
        let Some((device, own, twin)) = self.devices_at(&name).map(own).next() else {
            return;
        };
        match twin.port_stream.filter(|_| own != name) {
            Some(stream) => stream(self, device, &mut link).await,
            None => line::serve(self, endpoint, link).await,
        }
    }
}

impl Connector for VirtualRig {
    fn link<'a>(
        &'a self,
        endpoint: &'a Endpoint,
    ) -> BoxFuture<'a, Result<Box<dyn Link>, OpenError>> {
        self.world().openings += 1;
        let name = endpoint.to_string();
        // In a rig file that `serve` wrote, a sound card has a host too.
        let card = self.rig.devices.find(
            |device| matches!(&device.interface, Interface::Sound(card) if card.served.as_ref() == Some(endpoint)),
        );
        if card.is_none() && (self.devices_at(&name).next().is_none() || self.is_unplugged(&name)) {
            return Box::pin(async { Err(OpenError::NoPort(name)) });
        }
        let (near, far) = tokio::io::duplex(1 << 16);
        match card {
            Some(device) => tokio::spawn(streams::serve_sound(self.clone(), device, far)),
            None => tokio::spawn(self.clone().answer(endpoint.clone(), far)),
        };
        Box::pin(async { Ok(Box::new(near) as Box<dyn Link>) })
    }

    fn sound(&self, _: &Rig, device: DeviceId, _: &SoundCard) -> Result<Feed, StreamError> {
        Ok(streams::open_sound(self.clone(), device))
    }
}
