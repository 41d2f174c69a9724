//! Alicat's MC series of flow controllers.

use daq::{FaultKind, Polling};

use super::text::{fields, line, take};
use super::{Request, Twin, modbus};
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take,
    is_for: |polling, frame| frame[0].to_ascii_uppercase() == polling.address,
    answer: |world, Request { device, polling, frame, refuse }| {
        Some(answer(world, device, polling, line(frame)?, refuse).into_bytes())
    },
    ..modbus::TWIN
};

fn answer(world: &mut World, device: usize, polling: &Polling, line: &str, refuse: bool) -> String {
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
