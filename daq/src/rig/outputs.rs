//! `[outputs.*]` and `[setpoints.*]`: what can be moved, within what limits, and what is safe.

use std::path::Path;

use calibration::Curve;
use labfile::{Document, Item, Problems, Table};
use physics::{Dimension, Unit};

use super::{Rig, keep};
use crate::Duty;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Output {
    pub name: String,
    pub device: usize,
    /// An index into the profile's outputs.
    pub terminal: usize,
    pub safe: f64,
    /// From the value in SI to the instrument's own unit.
    pub curve: Curve,
    pub(crate) scale: Scale,
    /// How long it may take to reach a value, in seconds.
    pub(crate) travel: f64,
    /// How far a closing valve goes past its target, so that it always arrives opening.
    pub(crate) backlash: f64,
    pub duty: Duty,
}

impl Output {
    pub fn dimension(&self) -> Dimension {
        self.scale.unit.dimension()
    }

    pub fn show(&self, value: f64) -> String {
        self.scale.show(value)
    }

    /// A value in the instrument's unit, with the conversion's last bits rounded off.
    pub(crate) fn signal(&self, value: f64) -> f64 {
        (self.curve.value(value) * 1e9).round() / 1e9
    }
}

/// The values that something may be set to.
#[derive(Debug, Clone)]
pub(crate) struct Scale {
    pub(crate) unit: Unit,
    pub(crate) limits: [f64; 2],
    switch: bool,
}

/// What a plan can set: a closed loop, or an output that no loop drives.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Setpoint {
    pub name: String,
    pub output: usize,
    /// A setpoint that must be on for this one to work.
    pub needs: Option<usize>,
    pub(crate) control: Option<Loop>,
    pub(crate) scale: Scale,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Loop {
    pub(crate) channel: usize,
    /// About what the channel reads with the output fully on.
    pub(crate) full_scale: f64,
    /// The closed loop's time constant, in seconds.
    pub(crate) response: f64,
    /// The proportional gain, in shares of full scale.
    pub(crate) gain: f64,
}

impl Scale {
    pub(super) fn read(&self, item: Item<'_>) -> Option<f64> {
        if self.switch {
            return match item.spelling().unwrap_or_default().to_lowercase().replace(' ', "").as_str() {
                "on" | "true" | "1" | "100%" => Some(1.0),
                "off" | "false" | "0" | "0%" => Some(0.0),
                _ => item.refuse("a switch is on or off", "write \"on\" or \"off\""),
            };
        }
        // A bare 1 could mean 1 % or fully open.
        if let Some(bare) = item.spelling().and_then(|text| text.parse::<f64>().ok())
            && bare != 0.0
            && self.unit.dimension() == Dimension::NONE
        {
            return item.refuse(format!("{bare} has no unit"), format!("write it in per cent, such as \"{bare} %\""));
        }
        item.within(self.unit.dimension(), self.limits[0]..=self.limits[1])
    }

    pub(crate) fn show(&self, value: f64) -> String {
        match self.switch {
            true => (if value == 0.0 { "off" } else { "on" }).to_owned(),
            false => self.unit.show(value),
        }
    }
}

impl Setpoint {
    /// A value for this setpoint in SI, within its limits.
    pub fn read(&self, item: Item<'_>) -> Option<f64> {
        // Zero turns a loop off, so it is allowed below any minimum.
        if self.control.is_some() && item.measure(self.scale.unit.dimension())?.si() == 0.0 {
            return Some(0.0);
        }
        self.scale.read(item)
    }

    /// The same for a value that a person has typed.
    pub fn parse(&self, text: &str) -> Result<f64, Problems> {
        let document = Document::parse(Path::new(&self.name), "value = 0".to_owned())?;
        let value =
            document.root().get("value").and_then(|item| item.reading_as(text.to_owned(), |item| self.read(item)));
        document.finish(value)
    }

    pub fn show(&self, value: f64) -> String {
        self.scale.show(value)
    }

    /// The least and the most that it may be set to, in words.
    pub fn limits(&self) -> String {
        self.scale.limits.map(|limit| self.show(limit)).join(" to ")
    }

    pub fn is_switch(&self) -> bool {
        self.scale.switch
    }

    /// The channel that a closed loop holds at this setpoint.
    pub fn channel(&self) -> Option<usize> {
        self.control.map(|control| control.channel)
    }

    /// About the most that a channel can read, if this setpoint's loop holds it.
    pub fn full_scale_of(&self, channel: usize) -> Option<f64> {
        self.control.filter(|control| control.channel == channel).map(|control| control.full_scale)
    }

    /// About how long its loop takes to reach a value from rest, in seconds.
    pub fn settling_time(&self) -> f64 {
        self.control.map_or(0.0, |control| 8.0 * control.response)
    }

    /// Its value when the rig is safe.
    pub fn at_rest(&self, rig: &Rig) -> f64 {
        if self.control.is_some() { 0.0 } else { rig.outputs[self.output].safe }
    }
}

pub(super) fn read_all(rig: &mut Rig, root: &mut Table<'_>) {
    for item in root.named("outputs") {
        keep(output(rig, item), item, &mut rig.outputs, &mut rig.unreadable);
    }
    let mut needs = Vec::new();
    for item in root.named("setpoints") {
        let (setpoint, needed) = closed_loop(rig, item).unzip();
        needs.extend(needed);
        keep(setpoint, item, &mut rig.setpoints, &mut rig.unreadable);
    }
    for (output, Output { name, scale, .. }) in rig.outputs.iter().enumerate() {
        if rig.setpoints.iter().all(|setpoint| setpoint.output != output) {
            rig.setpoints.push(Setpoint {
                name: name.clone(),
                output,
                needs: None,
                control: None,
                scale: scale.clone(),
            });
        }
    }
    for (index, item) in needs.into_iter().enumerate() {
        let names: Vec<&str> = rig.setpoints.iter().map(|setpoint| setpoint.name.as_str()).collect();
        rig.setpoints[index].needs = item.and_then(|item| rig.refer(item, "setpoint", &names));
    }
}

fn output(rig: &Rig, item: Item<'_>) -> Option<Output> {
    let mut table = item.table()?;
    let [device, terminal, safe] = ["device", "output", "safe"].map(|key| table.need(key));
    let [signal, values, unit, min, max, backlash] =
        ["signal", "range", "unit", "min", "max", "backlash"].map(|key| table.get(key));
    let duty = Duty::read(&mut table);
    let travel = table.get("travel").and_then(|item| item.within(Dimension::TIME, 1.0..=3600.0)).unwrap_or(60.0);
    let (device_item, terminal_item) = (device?, terminal?);
    let device = rig.device_named(device_item)?;
    let Some(polling) = rig.devices[device].polling() else {
        return device_item.refuse("a sound card has no outputs", "name another device");
    };
    let terminals = &polling.profile.outputs;
    let terminal =
        terminal_item.one_of("output", &terminals.iter().map(|output| output.name.as_str()).collect::<Vec<_>>())?;
    if let Some(other) = rig.outputs.iter().find(|other| (other.device, other.terminal) == (device, terminal)) {
        return terminal_item.refuse(format!("this output is {}'s already", other.name), "each is used once");
    }

    let (described, range) = (&terminals[terminal], &terminals[terminal].range);
    let unit = &match (described.unit.clone(), unit) {
        (Some(_), Some(item)) => return item.refuse_key("the profile gives this output's unit", "remove it"),
        (Some(unit), None) => unit,
        (None, Some(item)) if signal.or(max).is_some() => item.unit()?,
        _ => {
            return table
                .refuse("this output's unit and range are set on the instrument", "add unit = ... and max = ...");
        }
    };
    if let Some(item) = values.filter(|_| signal.is_none()) {
        return item.refuse_key("range needs a signal to go with it", "use min and max for limits");
    }
    if duty != Duty::default() && !described.is_switch() {
        return table.refuse("run and rest times are for a switch", "remove min_on, min_off and starts_per_hour");
    }
    let reach = range.map(|end| unit.to_si(end));
    let (curve, scale) = match signal {
        None => {
            (Curve::through(reach, *range), Scale { unit: unit.clone(), limits: reach, switch: described.is_switch() })
        }
        Some(item) => {
            let [closed, open] = item.pair()?.map(|end| end.within(unit.dimension(), reach[0]..=reach[1]));
            let ends = Some([closed?, open?]).filter(|[closed, open]| closed != open);
            let ends =
                ends.or_else(|| item.refuse("the two signals are the same", "give the signals for 0 % and 100 %"))?;
            let shown = values.map_or("%".parse().ok(), |item| Some(item.pair()?[1].any_quantity()?.unit))?;
            let limits = values.map_or(Some([0.0, 1.0]), |item| item.range(shown.dimension()))?;
            (Curve::through(limits, ends.map(|end| unit.express(end))), Scale { unit: shown, limits, switch: false })
        }
    };
    let [safe, low, high] = [safe, min, max].map(|item| item.and_then(|item| scale.read(item)));
    let limits = [low.unwrap_or(scale.limits[0]), high.unwrap_or(scale.limits[1])];
    if limits[0] >= limits[1] {
        return table.refuse("min is not below max", "swap them");
    }
    let backlash = backlash.and_then(|item| match described.feedback {
        Some(protocols::Feedback::Position(_)) => scale.read(item),
        _ => item.refuse_key("this output does not tell its position", "remove backlash"),
    });
    Some(Output {
        name: item.key().to_owned(),
        device,
        terminal,
        safe: safe?,
        curve,
        scale: Scale { limits, ..scale },
        travel,
        backlash: backlash.unwrap_or(0.0),
        duty,
    })
}

fn closed_loop<'a>(rig: &Rig, item: Item<'a>) -> Option<(Setpoint, Option<Item<'a>>)> {
    let mut table = item.table()?;
    let [output, channel, full_scale, max] = ["output", "channel", "full_scale", "max"].map(|key| table.need(key));
    let [min, needs, response] = ["min", "needs", "response"].map(|key| table.get(key));
    let gain = table.get("gain").and_then(|item| item.within(Dimension::NONE, 0.0..=10.0)).unwrap_or(0.2);
    let (output_item, channel_item) = (output?, channel?);
    let (output, channel) = (rig.output_named(output_item), rig.polled_channel(channel_item));
    let (output, channel) = (output?, channel?);
    if rig.outputs[output].scale.switch || rig.setpoints.iter().any(|other| other.output == output) {
        return output_item
            .refuse("a loop needs a continuous output of its own", "name a drive or a valve that no other loop uses");
    }
    if rig.outputs.iter().enumerate().any(|(index, other)| index != output && other.name == item.key()) {
        return item.refuse_key("an output has this name too", "rename one of them");
    }
    let dimension = rig.layout.channels[channel].measured.dimension();
    // A loop faster than a few polls oscillates.
    let fastest = 4.0 / rig.rate(channel)?;
    let response = response.map_or(Some(fastest.max(3.0)), |item| item.within(Dimension::TIME, fastest..=3600.0));
    let full_scale = full_scale.and_then(|item| item.positive(dimension));
    let high = max?.positive(dimension)?;
    let low = min.map_or(Some(0.0), |item| item.within(dimension, 0.0..=high));
    let scale = Scale { unit: max?.measure(dimension)?.unit, limits: [low?, high], switch: false };
    let control = Some(Loop { channel, full_scale: full_scale?, response: response?, gain });
    Some((Setpoint { name: item.key().to_owned(), output, needs: None, control, scale }, needs))
}
