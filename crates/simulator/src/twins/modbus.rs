//! Modbus, RTU or TCP.

use crc::{CRC_16_MODBUS, Crc};
use protocols::{Bank, ScanBuffer};
use rig::DeviceId;

use super::{Request, Twin, has_header};
use crate::world::World;

const CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const NO_SUCH_FUNCTION: u8 = 1;
const NO_SUCH_REGISTER: u8 = 2;
const BAD_VALUE: u8 = 3;
const DEVICE_FAILURE: u8 = 4;

pub(super) const TWIN: Twin = Twin {
    take: |bus, received| {
        if has_header(bus) {
            take_tcp(received)
        } else {
            take_rtu(received)
        }
    },
    is_for: |polling, frame| frame[if has_header(polling) { 6 } else { 0 }] == polling.address,
    answer: |world, request| Some(answer(world, request)),
    delay: |polling, frame| {
        let address = frame
            .get(if has_header(polling) { 8 } else { 2 }..)
            .and_then(|rest| rest.first_chunk().copied());
        let is_copy = |scan: &ScanBuffer| {
            address.is_some_and(|address| {
                u16::from_be_bytes(address).wrapping_sub(scan.data) < 2 * scan.slots
            })
        };
        polling
            .profile
            .scan_buffer
            .filter(is_copy)
            .map_or(polling.profile.reply_delay, |scan| scan.reply_delay)
    },
    watchdog_value: |world, output| world.rig.outputs[output].safe,
    on_close: |_, _| {},
    own_registers: &[],
    line_stream: None,
    port_stream: None,
};

pub(super) fn answer(
    world: &mut World,
    Request {
        device,
        polling,
        frame,
        refuse,
    }: Request<'_>,
) -> Vec<u8> {
    let tcp = has_header(polling);
    let body = if tcp {
        &frame[6..]
    } else {
        &frame[..frame.len() - 2]
    };
    let outcome = match body[1] {
        _ if refuse => Err(DEVICE_FAILURE),
        5 | 6 if polling.profile.writes_multiple => Err(NO_SUCH_FUNCTION),
        _ => respond(world, device, &body[1..]),
    };
    let reply = [
        &body[..1],
        &outcome.unwrap_or_else(|code| vec![body[1] | 0x80, code]),
    ]
    .concat();
    match tcp {
        true => [&frame[..4], &(reply.len() as u16).to_be_bytes(), &reply].concat(),
        false => [&reply[..], &CHECKSUM.checksum(&reply).to_le_bytes()].concat(),
    }
}

/// The first whole frame with a right checksum. What came before it was noise.
fn take_rtu(received: &mut Vec<u8>) -> Option<Vec<u8>> {
    let frame_at = |start: usize| {
        let rest = &received[start..];
        let length = if matches!(rest.get(1)?, 15 | 16) {
            9 + usize::from(*rest.get(6)?)
        } else {
            8
        };
        (CHECKSUM.checksum(rest.get(..length)?) == 0).then_some(start..start + length)
    };
    let found = (0..received.len()).find_map(frame_at);
    let frame = found.clone().map(|range| received[range].to_vec());
    received.drain(..found.map_or(received.len().saturating_sub(300), |range| range.end));
    frame
}

fn take_tcp(received: &mut Vec<u8>) -> Option<Vec<u8>> {
    let length = usize::from(u16::from_be_bytes([*received.get(4)?, *received.get(5)?]));
    if !(2..=254).contains(&length) {
        received.clear();
    }
    (received.len() >= 6 + length).then(|| received.drain(..6 + length).collect())
}

/// The reply to a request, from its function code on, or an exception code.
fn respond(world: &mut World, device: DeviceId, request: &[u8]) -> Result<Vec<u8>, u8> {
    let (&function, data) = request.split_first().ok_or(NO_SUCH_FUNCTION)?;
    let words = |bytes: &[u8]| {
        bytes
            .chunks_exact(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect::<Vec<u16>>()
    };
    let &[address, operand, ..] = &words(data)[..] else {
        return Err(NO_SUCH_FUNCTION);
    };
    let (bank, written) = match (function, operand) {
        (1..=4, 1..=125) => {
            let bank =
                [Bank::Coil, Bank::Discrete, Bank::Holding, Bank::Input][usize::from(function) - 1];
            let values = world
                .read_registers(device, bank, address, operand)
                .ok_or(NO_SUCH_REGISTER)?;
            let bytes: Vec<u8> = match bank.holds_bits() {
                true => values
                    .chunks(8)
                    .map(|bits| {
                        bits.iter()
                            .rev()
                            .fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))
                    })
                    .collect(),
                false => values.iter().flat_map(|word| word.to_be_bytes()).collect(),
            };
            return Ok([&[function, bytes.len() as u8], &bytes[..]].concat());
        }
        (5, 0 | 0xFF00) => (Bank::Coil, vec![u16::from(operand != 0)]),
        (15, 1) if data.len() == 6 => (Bank::Coil, vec![u16::from(data[5] & 1)]),
        (6, _) => (Bank::Holding, vec![operand]),
        (16, 1..) if data.len() == 5 + 2 * usize::from(operand) => {
            (Bank::Holding, words(&data[5..]))
        }
        (1..=5 | 15 | 16, _) => return Err(BAD_VALUE),
        _ => return Err(NO_SUCH_FUNCTION),
    };
    world
        .write_registers(device, bank, address, &written)
        .ok_or(NO_SUCH_REGISTER)?;
    Ok(request[..5].to_vec())
}
