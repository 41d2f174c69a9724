//! The instruments' end of each protocol, a file for each. They follow the manuals, and share no code with the drivers.

mod adam;
mod alicat;
mod labjack;
mod lines;
mod modbus;
mod omega;
mod program;
mod text;
mod uss;

use std::ops::Range;
use std::time::Duration;

use futures_util::future::BoxFuture;
pub(crate) use program::Greeting;
use protocols::{Endpoint, Link, Protocol};
use rig::{DeviceId, OutputId, Polling};
use tokio::sync::mpsc::UnboundedSender;

use crate::VirtualRig;
use crate::world::World;

/// A whole request that has reached its device.
pub(crate) struct Request<'a> {
    pub(crate) device: DeviceId,
    pub(crate) polling: &'a Polling,
    pub(crate) frame: &'a [u8],
    /// Whether a fault makes the device refuse it.
    pub(crate) refuse: bool,
}

/// Tasks that send a device's samples: down its own line, or on a port for that.
type LineStream = fn(VirtualRig, DeviceId, UnboundedSender<Vec<u8>>) -> BoxFuture<'static, ()>;
type PortStream = for<'a> fn(VirtualRig, DeviceId, &'a mut dyn Link) -> BoxFuture<'a, ()>;

pub(crate) struct Twin {
    /// Takes the first whole request from what a bus has received.
    pub(crate) take: fn(&Polling, &mut Vec<u8>) -> Option<Vec<u8>>,
    pub(crate) is_for: fn(&Polling, &[u8]) -> bool,
    /// The device's reply, if it gives one.
    pub(crate) answer: fn(&mut World, Request<'_>) -> Option<Vec<u8>>,
    /// How long it takes to answer a request.
    pub(crate) delay: fn(&Polling, &[u8]) -> Duration,
    /// What an output, by its index in the rig, is set to when the watchdog acts.
    pub(crate) watchdog_value: fn(&World, OutputId) -> f64,
    /// What it does when its link is closed.
    pub(crate) on_close: fn(&mut World, DeviceId),
    /// Holding registers that it has beyond its profile's.
    pub(crate) own_registers: &'static [Range<u16>],
    pub(crate) line_stream: Option<LineStream>,
    pub(crate) port_stream: Option<PortStream>,
}

pub(crate) fn of(polling: &Polling) -> &'static Twin {
    match polling.profile.protocol {
        Protocol::LabJack => &labjack::TWIN,
        Protocol::Uss => &uss::TWIN,
        Protocol::Adam => &adam::TWIN,
        Protocol::Alicat => &alicat::TWIN,
        Protocol::Omega => &omega::TWIN,
        Protocol::Text => &text::TWIN,
        Protocol::Program => &program::TWIN,
        _ => &modbus::TWIN,
    }
}

/// Whether its frames are those of Modbus TCP, which name their request.
pub(crate) fn has_header(polling: &Polling) -> bool {
    matches!(polling.endpoint, Endpoint::Tcp(_))
        && polling.profile.protocol.traits().is_modbus
        && !polling.profile.rtu_over_tcp
}

/// Whether a flipped bit in a reply can be noticed when it leaves a well-formed number.
pub(crate) fn has_checksum(polling: &Polling) -> bool {
    polling.profile.checksum || !polling.profile.protocol.is_text()
}
