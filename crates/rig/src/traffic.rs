//! Whether the devices on each bus agree on it, and whether it can carry what is asked of it.

use labfile::Document;
use protocols::{Endpoint, Instrument, Mismatch, OutputUse};

use crate::{ChannelId, Device, DeviceId, Polling, Rig, SetpointId};

/// The share of a bus's time that polls and control may take. The rest is for retries and commands.
pub const MOST_LOAD: f64 = 0.9;

impl Rig {
    /// The driver for a device, polling the inputs that channels use and those that show an output's state.
    pub fn instrument(&self, device: DeviceId, polling: &Polling) -> Instrument {
        let polled = self.sensors_on(device).filter(|_| polling.stream.is_none());
        let mut inputs: Vec<_> = polled
            .map(|(_, sensor)| (sensor.input, Some(sensor.conversion.raw_unit.clone())))
            .collect();
        let terminals = self
            .outputs_on(device)
            .map(|(_, output)| &polling.profile.outputs[output.terminal]);
        inputs.extend(terminals.filter_map(|terminal| Some((terminal.feedback?.input(), None))));
        Instrument::new(
            polling.profile.clone(),
            polling.address,
            polling.timeout,
            &inputs,
        )
    }

    /// A device's instrument, named for a trace and told of the device's outputs. Unless it `commands` them, it leaves them alone.
    pub fn named_instrument(
        &self,
        device: DeviceId,
        polling: &Polling,
        commands: bool,
    ) -> Instrument {
        let outputs = self.outputs_on(device).map(|(id, output)| OutputUse {
            index: output.terminal,
            unit: output.signal_unit.to_string(),
            safe: commands.then(|| output.signal(output.safe)),
            is_inverted: output.inverted == Some(true),
            is_watched: commands && output.watched,
            is_read: commands && self.is_condition(id),
        });
        let mut instrument = self.instrument(device, polling);
        instrument.use_as(
            &self[device].name,
            outputs.collect(),
            polling.watchdog.filter(|_| commands),
        );
        instrument
    }

    /// A setting that differs from the rig file: the channel that it spoils if it spoils only one, its name, and words.
    pub fn explain(
        &self,
        device: DeviceId,
        mismatch: &Mismatch,
    ) -> (Option<ChannelId>, &'static str, String) {
        match mismatch {
            Mismatch::Unit { input, theirs } => {
                let wired = self
                    .sensors_on(device)
                    .find(|(_, sensor)| sensor.input == *input);
                let text = wired.map(|(channel, sensor)| {
                    format!(
                        "it says that {} is in {theirs}, and the rig file says {}",
                        self[channel].name, sensor.conversion.raw_unit
                    )
                });
                (
                    wired.map(|(channel, _)| channel),
                    "wrong-unit",
                    text.unwrap_or_default(),
                )
            }
            Mismatch::Output { output, cause } => {
                let wired = self
                    .outputs_on(device)
                    .find(|(_, own)| own.terminal == *output);
                let text = wired.map(|(_, own)| {
                    format!(
                        "the rig file sets {} in {}, but {cause}",
                        own.name, own.signal_unit
                    )
                });
                (None, "wrong-setting", text.unwrap_or_default())
            }
            Mismatch::ByteOrder(order) => {
                let theirs = order.name();
                let ours = self[device]
                    .polling()
                    .map_or("", |polling| polling.profile.byte_order.name());
                let text = format!(
                    "it sends its numbers in the byte order {theirs}, not {ours}; set byte_order = \"{theirs}\""
                );
                (None, "wrong-byte-order", text)
            }
        }
    }

    /// The share of its bus's time that the writes of a device's control loops take.
    pub fn write_load(&self, device: DeviceId, polling: &Polling) -> f64 {
        load(self, device, polling).writes
    }

    /// Whether a bus has room to read back every output at every poll. If not, that is done once a second.
    pub fn has_room_to_watch(&self, bus: &[(DeviceId, &Polling)]) -> bool {
        let share = |(device, polling): &(DeviceId, &Polling)| {
            let Load { polls, writes, .. } = load(self, *device, polling);
            let watch = self
                .named_instrument(*device, polling, true)
                .watch_time(&polling.endpoint);
            polls + writes + watch.as_secs_f64() * self[*device].poll_rate()
        };
        bus.iter().map(share).sum::<f64>() <= MOST_LOAD
    }
}

pub(crate) fn check(rig: &Rig, document: &Document) {
    check_streams(rig, document);
    for bus in rig.buses() {
        let first = &rig[bus[0].0];
        let endpoint = &bus[0].1.endpoint;
        for (at, (index, polling)) in bus.iter().enumerate() {
            let device = &rig[*index];
            if polling.endpoint != *endpoint {
                let message = format!(
                    "{} shares its port with {}, but not its line settings",
                    device.label(),
                    first.label()
                );
                document.report(
                    device
                        .place
                        .problem(message)
                        .help("give both the same baud, parity and stop_bits"),
                );
            }
            if (polling.profile.protocol, polling.profile.rtu_over_tcp)
                != (bus[0].1.profile.protocol, bus[0].1.profile.rtu_over_tcp)
            {
                let message = format!(
                    "{} shares its port with {}, but not its protocol",
                    device.label(),
                    first.name
                );
                document.report(
                    device
                        .place
                        .problem(message)
                        .help("give each protocol a port of its own"),
                );
            }
            if let Some((other, _)) = bus[..at]
                .iter()
                .find(|(_, other)| other.address == polling.address)
            {
                let message = format!(
                    "{} has the same address as {}",
                    device.label(),
                    rig[*other].name
                );
                document.report(
                    device
                        .place
                        .problem(message)
                        .help("give each device on a bus its own address"),
                );
            }
        }
        let Endpoint::Serial { line, .. } = endpoint else {
            continue;
        };
        let loads: Vec<Load> = bus
            .iter()
            .map(|(index, polling)| load(rig, *index, polling))
            .collect();
        let total: f64 = loads.iter().map(|load| load.polls + load.writes).sum();
        if total > MOST_LOAD
            && let Some(Load {
                device: index,
                polls,
                ..
            }) = loads.iter().max_by(|a, b| a.polls.total_cmp(&b.polls))
        {
            let device = &rig[*index];
            let message = format!(
                "{endpoint} at {} baud cannot carry this poll rate: with {} at {} Hz it would be busy {:.0} % of the time",
                line.baud,
                device.name,
                device.rate,
                100.0 * total
            );
            let help = match (10.0 * device.rate * (MOST_LOAD - total + polls) / polls).floor() / 10.0 {
                rate if rate > 0.0 => format!("poll {} at {rate} Hz or less, or raise the baud rate", device.name),
                _ => "poll the devices on this port more slowly, raise the baud rate, or use a second port".to_owned(),
            };
            document.report(device.place.problem(message).help(help));
        }
    }
}

/// A stream needs a port of its own that is fast enough.
fn check_streams(rig: &Rig, document: &Document) {
    for (index, device) in rig.devices.entries() {
        let Some(polling) = device.polling() else {
            continue;
        };
        let is_alone = polling.profile.sends_unasked()
            || polling.profile.protocol.traits().values == protocols::Values::Named;
        let Some(stream) = polling
            .stream
            .as_ref()
            .or(is_alone.then_some(&polling.endpoint))
        else {
            continue;
        };
        let sharing = |(other, theirs): &(DeviceId, &Device)| {
            *other != index
                && theirs
                    .polling()
                    .is_some_and(|p| p.endpoint.to_string() == stream.to_string())
        };
        if let Some((_, other)) = rig.devices.entries().find(sharing) {
            document.report(
                device
                    .place
                    .problem(format!(
                        "{} cannot share its port with {}",
                        device.name, other.name
                    ))
                    .help("give it a port of its own"),
            );
        }
        let Some(streaming) = polling
            .stream
            .as_ref()
            .and(polling.profile.protocol.traits().streaming.as_ref())
        else {
            continue;
        };
        // An Omega's packet is six bytes, and a program's values are four each.
        let width = rig.frame(index).1;
        if stream.wire_time(6.max(4 * width)).as_secs_f64() * device.rate > MOST_LOAD
            || device.rate * width as f64 > streaming.most_values
        {
            document.report(
                device
                    .place
                    .problem(format!("{} cannot carry this stream", device.name))
                    .help("lower the rate"),
            );
        }
    }
}

/// The shares of a bus's time that a device's polls and its control loops' writes take.
struct Load {
    device: DeviceId,
    polls: f64,
    writes: f64,
}

fn load(rig: &Rig, device: DeviceId, polling: &Polling) -> Load {
    let instrument = rig.instrument(device, polling);
    let loops = rig
        .ids::<SetpointId>()
        .filter(|setpoint| rig[rig[*setpoint].output].device == device);
    let writes: f64 = loops
        .filter_map(|setpoint| rig.rate(rig[setpoint].channel()?))
        .map(|rate| rate.min(crate::MOST_WRITES))
        .sum();
    let polls = instrument.poll_time(&polling.endpoint).as_secs_f64() * rig[device].poll_rate();
    Load {
        device,
        polls,
        writes: instrument.write_time(&polling.endpoint).as_secs_f64() * writes,
    }
}
