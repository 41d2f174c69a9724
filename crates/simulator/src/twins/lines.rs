//! What the protocols that speak in lines have in common.

use rig::{DeviceId, Polling};

use crate::world::World;

pub(super) fn take(_: &Polling, received: &mut Vec<u8>) -> Option<Vec<u8>> {
    received.drain(
        ..received
            .iter()
            .take_while(|byte| **byte == b'\n')
            .count()
            .max(received.len().saturating_sub(300)),
    );
    let end = received.iter().position(|byte| *byte == b'\r')?;
    Some(received.drain(..=end).collect())
}

/// The signals of a device's first fields; `None` where no channel is wired.
pub(super) fn fields<const N: usize>(
    world: &mut World,
    device: DeviceId,
    polling: &Polling,
) -> [Option<f64>; N] {
    std::array::from_fn(|field| {
        let input = polling
            .profile
            .inputs
            .iter()
            .position(|input| usize::from(input.register.address) == field)?;
        world.input(device, input, world.now)
    })
}

/// The unit of the channel on a field.
pub(super) fn unit(world: &World, device: DeviceId, field: usize) -> Option<String> {
    let inputs = &world.rig.devices[device].polling()?.profile.inputs;
    let (_, sensor) = world
        .rig
        .sensors_on(device)
        .find(|(_, sensor)| usize::from(inputs[sensor.input].register.address) == field)?;
    Some(sensor.conversion.raw_unit.to_string())
}

pub(super) fn line(frame: &[u8]) -> Option<&str> {
    str::from_utf8(frame).ok().map(str::trim)
}
