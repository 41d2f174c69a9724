//! The instruments' end of each protocol. It shares no code with the drivers.

mod modbus;
mod text;
mod uss;

use daq::Polling;
use protocols::{Endpoint, Protocol};

use crate::world::World;

fn is_tcp(polling: &Polling) -> bool {
    matches!(polling.endpoint, Endpoint::Tcp(_))
}

/// Takes the first whole request from what a bus has received.
pub(crate) fn take(bus: &Polling, received: &mut Vec<u8>) -> Option<Vec<u8>> {
    match bus.profile.protocol {
        protocol if protocol.is_text() => text::take(received),
        Protocol::Uss => uss::take(received),
        _ if is_tcp(bus) => modbus::take_tcp(received),
        _ => modbus::take_rtu(received),
    }
}

pub(crate) fn is_for(polling: &Polling, frame: &[u8]) -> bool {
    match polling.profile.protocol {
        Protocol::Omega => true,
        Protocol::Adam => frame.get(1..3) == Some(format!("{:02X}", polling.address).as_bytes()),
        Protocol::Alicat => frame[0].to_ascii_uppercase() == polling.address,
        Protocol::Uss => frame[2] == polling.address,
        _ => modbus::address(frame, is_tcp(polling)) == polling.address,
    }
}

/// A device's reply, if it gives one.
pub(crate) fn answer(
    world: &mut World,
    device: usize,
    polling: &Polling,
    frame: &[u8],
    refuse: bool,
) -> Option<Vec<u8>> {
    let command = || str::from_utf8(frame).ok().map(str::trim);
    match polling.profile.protocol {
        Protocol::Adam => text::adam(world, device, polling, command()?, refuse).map(String::into_bytes),
        Protocol::Alicat => Some(text::alicat(world, device, polling, command()?, refuse).into_bytes()),
        Protocol::Omega => text::omega(world, device, command()?, refuse).map(String::into_bytes),
        Protocol::Uss => uss::answer(world, device, frame, refuse),
        _ => Some(modbus::answer(world, device, frame, is_tcp(polling), refuse)),
    }
}

/// Whether a flipped bit in a reply can be noticed when it leaves a well-formed number.
pub(crate) fn has_checksum(polling: &Polling) -> bool {
    polling.profile.checksum || !polling.profile.protocol.is_text()
}
