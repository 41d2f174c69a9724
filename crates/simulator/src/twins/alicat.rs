//! Alicat's MC series of flow controllers.

use physics::Dimension;
use rig::{DeviceId, FaultKind, Polling};

use super::lines::{fields, line, take, unit};
use super::{Request, Twin, modbus};
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take,
    is_for: |polling, frame| frame[0].to_ascii_uppercase() == polling.address,
    answer: |world,
             Request {
                 device,
                 polling,
                 frame,
                 refuse,
             }| {
        Some(answer(world, device, polling, line(frame)?, refuse).into_bytes())
    },
    ..modbus::TWIN
};

fn answer(
    world: &mut World,
    device: DeviceId,
    polling: &Polling,
    line: &str,
    refuse: bool,
) -> String {
    let rig = world.rig.clone();
    let output = rig.outputs.find(|output| output.device == device);
    let id = char::from(polling.address);
    let command = line.get(1..).unwrap_or_default().to_uppercase();
    let own_unit = output.map_or("SLPM".to_owned(), |output| {
        rig.outputs[output].signal_unit.to_string()
    });
    let is_pressure = output
        .is_some_and(|output| rig.outputs[output].signal_unit.dimension() == Dimension::PRESSURE);
    // Register 122: absolute pressure, or mass flow.
    let (controlled, own_unit) = match world.has(device, FaultKind::OtherSettings) {
        true => (34, "PSIA".to_owned()),
        false => (if is_pressure { 34 } else { 37 }, own_unit),
    };
    let setpoint = line
        .get(1..)
        .and_then(|rest| rest.strip_prefix(['S', 's']))
        .and_then(|number| number.trim().parse::<f64>().ok());
    match (setpoint.filter(|value| (0.0..1e7).contains(value)), output) {
        _ if refuse => return "?\r".to_owned(),
        (Some(value), Some(output)) => {
            world.actuators[output].commanded = rig.outputs[output]
                .curve
                .signal((value * 100.0).round() / 100.0, 0.0)
        }
        _ if command == "R122" => return format!("{id}   122 = {controlled}\r"),
        _ if command == "??D*" => return columns(world, device, id, (controlled, &own_unit)),
        _ if command.is_empty() || command == "LS" => {}
        _ => return "?\r".to_owned(),
    }
    let in_its_unit = |of: fn(&crate::world::Actuator) -> f64| {
        output.map_or(0.0, |index| {
            rig.outputs[index].curve.value(of(&world.actuators[index]))
        })
    };
    let flow = in_its_unit(|actuator| actuator.actual);
    let target = in_its_unit(|actuator| actuator.commanded);
    let setpoint = if world.has(device, FaultKind::Ramp) {
        flow
    } else {
        target
    };
    if command == "LS" {
        return format!("{id} {setpoint:+07.2} {target:+07.2} 7 {own_unit}\r");
    }
    let numbers = fields::<4>(world, device, polling)
        .into_iter()
        .zip([14.7, 25.0, flow, flow])
        .map(|(wired, usual)| wired.unwrap_or(usual));
    let numbers: String = numbers
        .chain([setpoint])
        .map(|number| format!(" {number:+07.2}"))
        .collect();
    format!(
        "{id}{numbers}    Air{}\r",
        if world.has(device, FaultKind::Status) {
            " ADC"
        } else {
            ""
        }
    )
}

/// The table of its frame's columns, as firmware 8 and later lay it out.
fn columns(
    world: &World,
    device: DeviceId,
    id: char,
    (controlled, own_unit): (u16, &str),
) -> String {
    let usual = [
        (2, "Abs Press", "PSIA"),
        (3, "Flow Temp", "`C"),
        (4, "Volu Flow", "LPM"),
        (5, "Mass Flow", "SLPM"),
    ];
    let measured = usual
        .into_iter()
        .enumerate()
        .map(|(field, (code, name, usual))| {
            (
                code,
                name,
                unit(world, device, field).map_or(usual.to_owned(), |unit| unit.replace(' ', "")),
            )
        });
    let numbers = measured
        .chain([(controlled, "Setpt", own_unit.to_owned())])
        .map(|(code, name, unit)| format!("{code:03} {name:26} s decimal     7/2 000 02 {unit}"));
    let text = |start: &str| format!("{start:30} string          3");
    let rows = [
        format!("ID_ {:_<26} TYPE_______ WIDTH NOTES", "NAME"),
        text("700 Unit ID"),
    ]
    .into_iter()
    .chain(numbers);
    let rows = rows.chain([
        text("703 Gas"),
        text("701 *Error") + " ADC",
        text("702 *Status") + " HLD",
    ]);
    rows.enumerate()
        .map(|(number, row)| format!("{id} D{number:02} {row}\r"))
        .collect()
}
