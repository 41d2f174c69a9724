//! USS, with four parameter words and two process words.

use protocols::Bank;

use super::{Request, Twin, modbus};
use crate::world::World;

const LENGTH: usize = 16;
const BUS_CONTROL: u16 = 1 << 10;
/// The status bits of a stopped, healthy drive.
const HEALTHY: u16 = 0xFA31;
const REFUSED: u16 = 7;

pub(super) const TWIN: Twin = Twin {
    take: |_, received| take(received),
    is_for: |polling, frame| frame[2] == polling.address,
    answer,
    ..modbus::TWIN
};

fn parity(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

fn take(received: &mut Vec<u8>) -> Option<Vec<u8>> {
    let start = received
        .windows(LENGTH)
        .position(|frame| frame[..2] == [2, 14] && parity(frame) == 0);
    received.drain(..start.unwrap_or(received.len().saturating_sub(LENGTH)));
    start.map(|_| received.drain(..LENGTH).collect())
}

fn answer(
    world: &mut World,
    Request {
        device,
        frame,
        refuse,
        ..
    }: Request<'_>,
) -> Option<Vec<u8>> {
    let [task, index, _, value, control, setpoint] =
        std::array::from_fn(|word| u16::from_be_bytes([frame[3 + 2 * word], frame[4 + 2 * word]]));
    if control & BUS_CONTROL != 0 {
        world.write_registers(device, Bank::Holding, 0, &[control, setpoint])?;
    }
    let low = task & 0x7FF;
    let number = (task & 0x7FF) + if index & 0x8000 != 0 { 2000 } else { 0 };
    let outcome = match task >> 12 {
        _ if refuse => None,
        1 => world
            .read_registers(device, Bank::Parameter, number, 1)
            .map(|words| words[0]),
        2 => world
            .write_registers(device, Bank::Parameter, number, &[value])
            .map(|()| value),
        _ => None,
    };
    let parameter = match outcome {
        _ if task == 0 => [0; 4],
        Some(value) => [1 << 12 | low, index, 0, value],
        None => [REFUSED << 12 | low, index, 0, 0],
    };
    let process = world.read_registers(device, Bank::Input, 0, 2)?;
    let mut reply = frame[..3].to_vec();
    reply.extend(
        parameter
            .into_iter()
            .chain([process[0] | HEALTHY, process[1]])
            .flat_map(u16::to_be_bytes),
    );
    reply.push(parity(&reply));
    Some(reply)
}
