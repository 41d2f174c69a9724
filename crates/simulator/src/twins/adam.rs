//! Advantech's ADAM-4017.

use rig::{DeviceId, Polling};

use super::lines::{fields, line, take, unit};
use super::{Request, Twin, modbus};
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take,
    is_for: |polling, frame| frame.get(1..3) == Some(format!("{:02X}", polling.address).as_bytes()),
    answer: |world,
             Request {
                 device,
                 polling,
                 frame,
                 refuse,
             }| {
        answer(world, device, polling, line(frame)?, refuse).map(String::into_bytes)
    },
    ..modbus::TWIN
};

fn answer(
    world: &mut World,
    device: DeviceId,
    polling: &Polling,
    line: &str,
    refuse: bool,
) -> Option<String> {
    let sum = |text: &str| {
        if polling.profile.checksum {
            format!("{:02X}", text.bytes().map(u32::from).sum::<u32>() % 256)
        } else {
            String::new()
        }
    };
    let (command, sent) = line.split_at_checked(line.len().checked_sub(sum("").len())?)?;
    let lead = command.get(..1).filter(|_| sent == sum(command))?;
    let address = command.get(1..3)?;
    let rest = command.get(3..)?;
    // As on a 4017+, each channel has its own range: a code, its full scale and its decimals.
    let ranges: [(u8, f64, usize); 8] =
        std::array::from_fn(|channel| match unit(world, device, channel).as_deref() {
            Some("V") => (0x08, 10.0, 3),
            Some("mV") => (0x0B, 500.0, 2),
            _ => (0x0D, 20.0, 3),
        });
    let mut all = || {
        let field =
            |(signal, (_, full_scale, decimals)): (Option<f64>, (u8, f64, usize))| match signal
                .unwrap_or(0.0)
            {
                signal if signal > full_scale => "+999999".to_owned(),
                signal if signal < -full_scale => "-000000".to_owned(),
                signal => format!("{signal:+07.decimals$}"),
            };
        fields::<8>(world, device, polling)
            .into_iter()
            .zip(ranges)
            .map(field)
            .collect::<Vec<String>>()
    };
    let reply = match (lead, rest.as_bytes()) {
        _ if refuse => format!("?{address}"),
        ("#", []) => format!(">{}", all().concat()),
        ("#", [channel @ b'0'..=b'7']) => format!(">{}", all()[usize::from(channel - b'0')]),
        ("$", b"2") => format!(
            "!{address}{:02X}06{:02X}",
            ranges[0].0,
            u8::from(polling.profile.checksum) << 6
        ),
        ("$", [b'8', b'C', channel @ b'0'..=b'7']) => {
            format!(
                "!{address}C{}R{:02X}",
                char::from(*channel),
                ranges[usize::from(channel - b'0')].0
            )
        }
        _ => format!("?{address}"),
    };
    Some(format!("{reply}{}\r", sum(&reply)))
}
