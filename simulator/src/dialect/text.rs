//! The three protocols that speak in lines: ADAM, Alicat and Omega.

use daq::{FaultKind, Polling};
use protocols::OMEGA_RATES;

use crate::world::World;

pub(super) fn take(received: &mut Vec<u8>) -> Option<Vec<u8>> {
    received
        .drain(..received.iter().take_while(|byte| **byte == b'\n').count().max(received.len().saturating_sub(300)));
    let end = received.iter().position(|byte| *byte == b'\r')?;
    Some(received.drain(..=end).collect())
}

/// The signals of a device's first fields; `None` where no channel is wired.
fn fields<const N: usize>(world: &mut World, device: usize, polling: &Polling) -> [Option<f64>; N] {
    std::array::from_fn(|field| {
        let input = polling.profile.inputs.iter().position(|input| usize::from(input.register.address) == field)?;
        world.input(device, input, world.now)
    })
}

/// The unit of a device's first channel.
fn unit(world: &World, device: usize) -> Option<String> {
    world.rig.sensors_on(device).next().map(|(_, sensor)| sensor.conversion.raw_unit.to_string())
}

pub(super) fn adam(world: &mut World, device: usize, polling: &Polling, line: &str, refuse: bool) -> Option<String> {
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

pub(super) fn alicat(world: &mut World, device: usize, polling: &Polling, line: &str, refuse: bool) -> String {
    let rig = world.rig.clone();
    let output = rig.outputs.iter().position(|output| output.device == device);
    let setpoint = line
        .get(1..)
        .and_then(|rest| rest.strip_prefix(['S', 's']))
        .and_then(|number| number.trim().parse::<f64>().ok());
    match (setpoint.filter(|value| (0.0..1e7).contains(value)), output) {
        _ if refuse => return "?\r".to_owned(),
        (Some(value), Some(output)) => {
            world.actuators[output].commanded = rig.outputs[output].curve.signal((value * 100.0).round() / 100.0, 0.0)
        }
        _ if line.len() == 1 => {}
        _ => return "?\r".to_owned(),
    }
    let in_its_unit = |of: fn(&crate::world::Actuator) -> f64| {
        output.map_or(0.0, |index| rig.outputs[index].curve.value(of(&world.actuators[index])))
    };
    let (flow, setpoint) = (in_its_unit(|actuator| actuator.actual), in_its_unit(|actuator| actuator.commanded));
    let numbers = fields::<4>(world, device, polling)
        .into_iter()
        .zip([14.7, 25.0, flow, flow])
        .map(|(wired, usual)| wired.unwrap_or(usual));
    let numbers: String = numbers.chain([setpoint]).map(|number| format!(" {number:+07.2}")).collect();
    format!(
        "{}{numbers}    Air{}\r",
        char::from(polling.address),
        if world.has(device, FaultKind::Status) { " ADC" } else { "" }
    )
}

pub(super) fn omega(world: &mut World, device: usize, command: &str, refuse: bool) -> Option<String> {
    let unit = unit(world, device).unwrap_or("psi".into()).to_uppercase();
    let (rate, streaming) = &mut world.twins[device].as_mut()?.stream;
    let chosen =
        command.strip_prefix("RATE ").and_then(|code| Some((code, *OMEGA_RATES.get(code.parse::<usize>().ok()?)?)));
    let reply = match (command, chosen) {
        ("PC" | "PS", _) => {
            *streaming = command == "PC";
            return None;
        }
        _ if refuse => format!("\r\n@{command} unsupported"),
        ("P", _) => format!("{:.5} {unit} G", world.input(device, 0, world.now).unwrap_or(0.0)),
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
