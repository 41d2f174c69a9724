//! A LabJack T7: Modbus TCP, and a stream on a port of its own.

use std::time::Duration;

use protocols::{Bank, Link};
use rig::{DeviceId, FaultKind, OutputId};
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;

use super::{Request, Twin, modbus};
use crate::VirtualRig;
use crate::streams::BlockTimer;
use crate::world::World;

const RANGES: u16 = 40_000;

pub(super) const TWIN: Twin = Twin {
    answer,
    watchdog_value,
    // The stream's settings, its scan list and its switch, and the inputs' ranges.
    own_registers: &[4002..4022, 4100..4356, 4990..4992, RANGES..RANGES + 28],
    port_stream: Some(|rig, device, link| Box::pin(stream(rig, device, link))),
    ..modbus::TWIN
};

fn long(world: &World, device: DeviceId, address: u16) -> u32 {
    let words = world.instruments[device]
        .as_ref()
        .and_then(|twin| twin.slice(Bank::Holding, address, 2));
    words.map_or(0, |words| u32::from(words[0]) << 16 | u32::from(words[1]))
}

/// Reading a line makes it an input. No current flows then, so its relay is off however it is wired.
fn answer(world: &mut World, request: Request<'_>) -> Option<Vec<u8>> {
    let device = request.device;
    let polling = request.polling;
    let rig = world.rig.clone();
    let read = request
        .frame
        .get(7..10)
        .filter(|read| matches!(read[0], 3 | 4))
        .map(|read| u16::from_be_bytes([read[1], read[2]]));
    for output in rig.outputs.iter().filter(|output| output.device == device) {
        let terminal = &polling.profile.outputs[output.terminal];
        if terminal.is_switch() && read == Some(terminal.register.address) {
            world.write_registers(
                device,
                Bank::Holding,
                terminal.register.address,
                &[output.curve.value(0.0) as u16],
            );
        }
    }
    Some(modbus::answer(world, request))
}

/// A line takes the direction and the state that the watchdog has been given.
fn watchdog_value(world: &World, index: OutputId) -> f64 {
    const STATE: u16 = 61_632;
    const DIRECTION: u16 = 61_634;
    let output = &world.rig.outputs[index];
    let line = world.rig.devices[output.device]
        .polling()
        .and_then(|polling| polling.profile.outputs[output.terminal].read_back?.bit);
    let is_set = |register: u16, line: u8| long(world, output.device, register) >> line & 1 == 1;
    match line {
        Some(line) if is_set(DIRECTION, line) => output
            .curve
            .signal(u8::from(is_set(STATE, line)).into(), 0.0),
        Some(_) => 0.0,
        None => output.safe,
    }
}

/// A LabJack's stream port, which sends as its registers say for as long as its switch is on.
async fn stream(virtual_rig: VirtualRig, device: DeviceId, mut link: impl Link) {
    const RECOVERED: u16 = 2941;
    let long = |address: u16| long(&virtual_rig.world(), device, address);
    // The driver connects first, and then stops any old stream and starts its own.
    for on in [false, true] {
        for _ in (0..2000).take_while(|_| (long(4990) == 1) != on) {
            sleep(Duration::from_millis(1)).await;
        }
    }
    let rate = f64::from(f32::from_bits(long(4002)));
    let width = long(4004).clamp(1, 128) as u16;
    let samples = long(4006).min(512) as usize;
    let inputs: Vec<usize> = (0..width)
        .map(|slot| long(4100 + 2 * slot) as usize / 2)
        .collect();
    let saved = if virtual_rig.world().has(device, FaultKind::OtherSettings) {
        1.0
    } else {
        10.0
    };
    let range = |input: &usize| {
        Some(f64::from(f32::from_bits(long(
            RANGES + 2 * (*input as u16 % 14),
        ))))
        .filter(|range| *range > 0.0)
    };
    let gains: Vec<f64> = inputs
        .iter()
        .map(|input| 10.0 / range(input).unwrap_or(saved))
        .collect();
    let mut timer = BlockTimer::new(
        &virtual_rig,
        device,
        if rate >= 1.0 { rate.min(1e5) } else { 1.0 },
        samples / inputs.len(),
    );
    let mut number = 0u16;
    while let Some(block) = timer.next().await
        && long(4990) == 1
    {
        let volts = timer.signals(&mut virtual_rig.world(), &block, &inputs);
        let header = [
            number,
            0,
            10 + 2 * volts.len() as u16,
            1 << 8 | 76,
            16 << 8,
            0,
            if block.overrun { RECOVERED } else { 0 },
            0,
        ];
        let codes = volts
            .iter()
            .zip(gains.iter().cycle())
            .map(|(volts, gain)| (volts * gain / 0.000_315_805_78 + 33_523.0).round() as u16);
        if link
            .write_all(
                &header
                    .into_iter()
                    .chain(codes)
                    .flat_map(u16::to_be_bytes)
                    .collect::<Vec<u8>>(),
            )
            .await
            .is_err()
        {
            return;
        }
        number = number.wrapping_add(1);
    }
}
