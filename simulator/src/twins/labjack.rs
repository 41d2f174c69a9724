//! A LabJack T7: Modbus TCP, and a stream on a port of its own.

use std::time::Duration;

use protocols::{Bank, Link};
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;

use super::{Twin, modbus};
use crate::VirtualRig;
use crate::streams::BlockTimer;

pub(super) const TWIN: Twin = Twin {
    // The stream's settings, its scan list and its switch.
    own_registers: &[4002..4022, 4100..4356, 4990..4992],
    port_stream: Some(|rig, device, link| Box::pin(stream(rig, device, link))),
    ..modbus::TWIN
};

/// A LabJack's stream port, which sends as its registers say for as long as its switch is on.
async fn stream(virtual_rig: VirtualRig, device: usize, mut link: impl Link) {
    const RECOVERED: u16 = 2941;
    let long = |address: u16| {
        let words = virtual_rig.world().instruments[device]
            .as_ref()
            .and_then(|twin| twin.slice(Bank::Holding, address, 2))
            .unwrap_or(vec![0; 2]);
        u32::from(words[0]) << 16 | u32::from(words[1])
    };
    // The driver connects first, and then stops any old stream and starts its own.
    for on in [false, true] {
        for _ in (0..2000).take_while(|_| (long(4990) == 1) != on) {
            sleep(Duration::from_millis(1)).await;
        }
    }
    let (rate, width, samples) =
        (f64::from(f32::from_bits(long(4002))), long(4004).clamp(1, 128) as u16, long(4006).min(512) as usize);
    let inputs: Vec<usize> = (0..width).map(|slot| long(4100 + 2 * slot) as usize / 2).collect();
    let mut timer =
        BlockTimer::new(&virtual_rig, device, if rate >= 1.0 { rate.min(1e5) } else { 1.0 }, samples / inputs.len());
    let mut number = 0u16;
    while let Some(block) = timer.next().await.filter(|_| long(4990) == 1) {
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
        let codes = volts.iter().map(|volts| (volts / 0.000_315_805_78 + 33_523.0).round() as u16);
        if link
            .write_all(&header.into_iter().chain(codes).flat_map(u16::to_be_bytes).collect::<Vec<u8>>())
            .await
            .is_err()
        {
            return;
        }
        number = number.wrapping_add(1);
    }
}
