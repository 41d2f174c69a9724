//! Omega's PX409-USBH: polled text, and a binary stream.

use protocols::OMEGA_RATES;
use rig::{DeviceId, FaultKind};
use tokio::sync::mpsc;

use super::lines::{line, take, unit};
use super::{Request, Twin, modbus};
use crate::VirtualRig;
use crate::streams::BlockTimer;
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take,
    is_for: |_, _| true,
    answer: |world,
             Request {
                 device,
                 frame,
                 refuse,
                 ..
             }| { answer(world, device, line(frame)?, refuse).map(String::into_bytes) },
    line_stream: Some(|rig, device, line| Box::pin(stream(rig, device, line))),
    ..modbus::TWIN
};

fn answer(world: &mut World, device: DeviceId, command: &str, refuse: bool) -> Option<String> {
    let unit = unit(world, device, 0)
        .unwrap_or("psi".into())
        .to_uppercase();
    let (rate, streaming) = &mut world.instruments[device].as_mut()?.stream;
    let chosen = command
        .strip_prefix("RATE ")
        .and_then(|code| Some((code, *OMEGA_RATES.get(code.parse::<usize>().ok()?)?)));
    let reply = match (command, chosen) {
        ("PC" | "PS", _) => {
            *streaming = command == "PC";
            return None;
        }
        _ if refuse => format!("\r\n@{command} unsupported"),
        ("P", _) => format!(
            "{:.5} {unit} G",
            world.input(device, 0, world.now).unwrap_or(0.0)
        ),
        ("AVG 0", _) => "AVG = 0".to_owned(),
        ("SNR", _) => "SERIAL NUMBER = VIRTUAL".to_owned(),
        (_, Some((code, hertz))) => {
            *rate = hertz;
            format!("RATE = {code}")
        }
        _ => format!("\r\n@{command} unsupported"),
    };
    Some(format!("{reply}\r\n>"))
}

async fn stream(virtual_rig: VirtualRig, device: DeviceId, sender: mpsc::UnboundedSender<Vec<u8>>) {
    const SYNC: u8 = 0xAA;
    let state = |world: &World| {
        world.instruments[device]
            .as_ref()
            .map_or((5.0, false), |twin| twin.stream)
    };
    let (rate, _) = state(&virtual_rig.world());
    let mut timer = BlockTimer::new(&virtual_rig, device, rate, (rate / 100.0) as usize);
    while let Some(block) = timer.next().await {
        let mut world = virtual_rig.world();
        let stuffed = |byte: u8| std::iter::repeat_n(byte, if byte == SYNC { 2 } else { 1 });
        let packet = |value: f64| {
            [SYNC, 0x3B]
                .into_iter()
                .chain((value as f32).to_le_bytes().into_iter().flat_map(stuffed))
        };
        let mut bytes: Vec<u8> = timer
            .signals(&mut world, &block, &[0])
            .into_iter()
            .flat_map(packet)
            .collect();
        // It has no way to tell of a loss, but what is left of a packet shows one.
        if block.overrun || world.has(device, FaultKind::Short) {
            bytes.drain(..3);
        }
        if !state(&world).1 || sender.send(bytes).is_err() {
            return;
        }
    }
}
