//! Advantech's ADAM-4017.

use daq::Polling;

use super::text::{fields, line, take, unit};
use super::{Request, Twin, modbus};
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take,
    is_for: |polling, frame| frame.get(1..3) == Some(format!("{:02X}", polling.address).as_bytes()),
    answer: |world, Request { device, polling, frame, refuse }| {
        answer(world, device, polling, line(frame)?, refuse).map(String::into_bytes)
    },
    ..modbus::TWIN
};

fn answer(world: &mut World, device: usize, polling: &Polling, line: &str, refuse: bool) -> Option<String> {
    let sum = |text: &str| {
        if polling.profile.checksum {
            format!("{:02X}", text.bytes().map(u32::from).sum::<u32>() % 256)
        } else {
            String::new()
        }
    };
    let (command, sent) = line.split_at_checked(line.len().checked_sub(sum("").len())?)?;
    let (lead, address, rest) =
        (command.get(..1).filter(|_| sent == sum(command))?, command.get(1..3)?, command.get(3..)?);
    let (range, full_scale, decimals) = match unit(world, device).as_deref() {
        Some("V") => (0x08, 10.0, 3),
        Some("mV") => (0x0B, 500.0, 2),
        _ => (0x0D, 20.0, 3),
    };
    let field = |signal: Option<f64>| match signal.unwrap_or(0.0) {
        signal if signal > full_scale => "+999999".to_owned(),
        signal if signal < -full_scale => "-000000".to_owned(),
        signal => format!("{:+07.decimals$}", signal),
    };
    let reply = match (lead, rest.as_bytes()) {
        _ if refuse => format!("?{address}"),
        ("#", []) => format!(">{}", fields::<8>(world, device, polling).map(field).concat()),
        ("#", [channel @ b'0'..=b'7']) => {
            format!(">{}", field(fields::<8>(world, device, polling)[usize::from(channel - b'0')]))
        }
        ("$", b"2") => format!("!{address}{range:02X}06{:02X}", u8::from(polling.profile.checksum) << 6),
        _ => format!("?{address}"),
    };
    Some(format!("{reply}{}\r", sum(&reply)))
}
