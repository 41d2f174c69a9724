//! `[setpoints.*]`: what a plan can set, which is a control loop or an output that no loop drives.

use formula::Bounds;
use labfile::{Item, Problems, Table};
use physics::{Datum, Dimension, GasState};

use crate::layout::MEASURED;
use crate::outputs::{Scale, typed};
use crate::{ChannelId, Measured, Output, OutputId, Phase, Rig, SetpointId, keep, keys};

/// A loop writes its output at most this many times a second.
pub const MOST_WRITES: f64 = 5.0;

/// What a setpoint is told to do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    /// A control loop stops, and its output goes to its safe value.
    Off,
    /// In SI.
    Hold(f64),
}

impl Target {
    /// A loop that is off counts as zero.
    pub fn value(self) -> f64 {
        match self {
            Self::Off => 0.0,
            Self::Hold(value) => value,
        }
    }
}

/// What a plan can set: a closed loop, or an output that no loop drives.
#[derive(Debug, Clone)]
pub struct Setpoint {
    pub name: String,
    pub output: OutputId,
    /// A setpoint that must be on for this one to work.
    pub needs: Option<SetpointId>,
    pub control: Option<Loop>,
    pub scale: Scale,
}

#[derive(Debug, Clone, Copy)]
pub struct Loop {
    pub channel: ChannelId,
    /// About the most that the output can make the channel read.
    pub full_scale: f64,
    /// The closed loop's time constant, in seconds.
    pub response: f64,
    /// The proportional gain, in shares of full scale.
    pub gain: f64,
    /// The proportional band, which takes the gain's place. `response` is then the integral time.
    pub band: Option<f64>,
    pub measured: Measured,
    /// For a loop whose channel falls as its output rises, where the output starts.
    pub reverse_from: Option<f64>,
}

impl Setpoint {
    /// A value for this setpoint in SI, within its limits. A loop that is turned off gives zero.
    pub fn read(&self, item: Item<'_>) -> Option<f64> {
        self.read_target(item).map(Target::value)
    }

    pub fn read_target(&self, item: Item<'_>) -> Option<Target> {
        if self.control.is_some() {
            let is_off = item
                .spelling()
                .is_some_and(|text| text.eq_ignore_ascii_case("off") || text == "false");
            let value = if is_off {
                None
            } else {
                Some(self.scale.measure(item)?.si())
            };
            // This comes first, since a loop can be turned off below any minimum.
            if value.is_none_or(|value| self.target_of(value) == Target::Off) {
                return Some(Target::Off);
            }
        }
        self.scale.read(item).map(Target::Hold)
    }

    /// What a bare value means. Zero turns a loop off, unless the loop's range goes below zero.
    pub fn target_of(&self, value: f64) -> Target {
        let is_off = self.control.is_some() && value == 0.0 && self.scale.limits.low >= 0.0;
        if is_off {
            Target::Off
        } else {
            Target::Hold(value)
        }
    }

    /// The same as [`Self::read`], for a value that a person has typed.
    pub fn parse(&self, text: &str) -> Result<f64, Problems> {
        self.parse_target(text).map(Target::value)
    }

    pub fn parse_target(&self, text: &str) -> Result<Target, Problems> {
        typed(&self.name, text, |item| self.read_target(item))
    }

    pub fn show_target(&self, target: Target) -> String {
        match (target, self.control.map(|control| control.measured)) {
            (Target::Off, Some(Measured::MassFlow | Measured::VolumeFlow))
            | (Target::Hold(_), _) => self.show(target.value()),
            (Target::Off, _) => "off".to_owned(),
        }
    }

    /// The value nearest to a reading that a ramp may start from.
    pub fn ramp_start(&self, reading: f64) -> f64 {
        reading.clamp(self.scale.limits.low.min(0.0), self.scale.limits.high)
    }

    pub fn show(&self, value: f64) -> String {
        self.scale.show(value)
    }

    /// The least and the most that it may be set to, in words.
    pub fn limits(&self) -> String {
        format!(
            "{} to {}",
            self.show(self.scale.limits.low),
            self.show(self.scale.limits.high)
        )
    }

    pub fn is_switch(&self) -> bool {
        self.scale.switch
    }

    /// The channel that a closed loop holds at this setpoint.
    pub fn channel(&self) -> Option<ChannelId> {
        self.control.map(|control| control.channel)
    }

    /// About the most that a channel can read, if this setpoint's loop holds it.
    pub fn full_scale_of(&self, channel: ChannelId) -> Option<f64> {
        self.control
            .filter(|control| control.channel == channel)
            .map(|control| control.full_scale)
    }

    /// Whether its loop's channel falls as the output rises.
    pub fn is_reverse(&self) -> bool {
        self.control
            .is_some_and(|control| control.reverse_from.is_some())
    }

    /// About how long its loop takes to reach a value from rest, in seconds.
    pub fn settling_time(&self) -> f64 {
        self.control.map_or(0.0, |control| 8.0 * control.response)
    }

    /// Its value when the rig is safe.
    pub fn at_rest(&self, rig: &Rig) -> f64 {
        self.rest(rig).value()
    }

    pub fn rest(&self, rig: &Rig) -> Target {
        if self.control.is_some() {
            Target::Off
        } else {
            Target::Hold(rig.outputs[self.output].safe)
        }
    }
}

impl Rig {
    /// The phase whose flow a setpoint sets. It is a loop on a meter, or a flow controller.
    pub fn phase_of(&self, setpoint: SetpointId) -> Option<Phase> {
        let scale = &self[setpoint].scale;
        if ![Dimension::MASS_FLOW, Dimension::VOLUME_FLOW].contains(&scale.unit.dimension()) {
            return None;
        }
        let own_meter = || {
            self.sensors_on(self[self[setpoint].output].device)
                .map(|(channel, _)| channel)
                .find(|channel| self[*channel].is_meter())
        };
        let meter = self[setpoint].channel().or_else(own_meter);
        Some(match scale.datum {
            Datum::Gas(_) => Phase::Gas,
            _ => meter.map_or(Phase::Liquid, |meter| self[meter].phase),
        })
    }

    /// A flow controller has the standard litre of its own meter, unless it gives one itself.
    fn gas_state_of(&self, setpoint: SetpointId) -> Option<GasState> {
        let output = &self[self[setpoint].output];
        if let Some(channel) = self[setpoint].channel() {
            return self[channel].gas_state;
        }
        if self.phase_of(setpoint)? != Phase::Gas {
            return None;
        }
        let meter = self
            .sensors_on(output.device)
            .find_map(|(channel, _)| self[channel].gas_state);
        let standard = output.standard.or(meter.map(|state| state.standard));
        Some(
            self.layout
                .gas_state(output.scale.unit.counts_gas_as()?, standard),
        )
    }

    /// Whether a setpoint holds the pressure in the pipe with a valve at its outlet.
    pub fn holds_back_pressure(&self, setpoint: SetpointId) -> bool {
        let tap = self[setpoint].channel().map(|channel| &self[channel]);
        self[setpoint].is_reverse()
            && tap.is_some_and(|tap| tap.measured == Measured::Pressure && tap.difference.is_none())
    }

    /// Whether a setpoint is a loop for which "off" is not the same as zero, such as that of a temperature.
    pub fn has_no_zero(&self, setpoint: SetpointId) -> bool {
        let channel = self[setpoint].channel().map(|channel| &self[channel]);
        channel.is_some_and(|channel| channel.absolute || channel.measured == Measured::Temperature)
    }
}

/// A control loop, as far as an analysis needs it.
#[derive(Debug, Clone)]
pub struct LoopNames {
    pub setpoint: String,
    pub channel: String,
    pub output: String,
}

/// Their mistakes are reported where the loops are read whole.
pub(crate) fn loop_names(root: &mut Table<'_>) -> Vec<LoopNames> {
    let names = |item: Item<'_>| {
        let text = |key| crate::places::peek(item, key)?.spelling();
        Some(LoopNames {
            setpoint: item.key().to_owned(),
            channel: text(keys::setpoint::CHANNEL)?,
            output: text(keys::setpoint::OUTPUT)?,
        })
    };
    let all = root.read(keys::rig::SETPOINTS).filter(Item::is_table);
    let all = all.and_then(|item| Some(item.table()?.rest()));
    all.into_iter().flatten().filter_map(names).collect()
}

pub(crate) fn read_all(rig: &mut Rig, root: &mut Table<'_>) {
    let mut needs = Vec::new();
    for item in root.named(keys::rig::SETPOINTS.name) {
        let (setpoint, needed) = closed_loop(rig, item).unzip();
        needs.extend(needed);
        keep(setpoint, item, &mut rig.setpoints, &mut rig.unreadable);
    }
    for (output, Output { name, scale, .. }) in rig.outputs.entries() {
        if rig
            .setpoints
            .iter()
            .all(|setpoint| setpoint.output != output)
        {
            rig.setpoints.push(Setpoint {
                name: name.clone(),
                output,
                needs: None,
                control: None,
                scale: scale.clone(),
            });
        }
    }
    for setpoint in rig.setpoints.ids() {
        if let Some(state) = rig.gas_state_of(setpoint) {
            rig.setpoints[setpoint].scale.datum = Datum::Gas(rig.layout.planned_gas_state(state));
        }
    }
    for (index, item) in rig.setpoints.ids().zip(needs) {
        let names: Vec<&str> = rig
            .setpoints
            .iter()
            .map(|setpoint| setpoint.name.as_str())
            .collect();
        rig.setpoints[index].needs = item.and_then(|item| rig.refer(item, "setpoint", &names));
    }
}

fn closed_loop<'a>(rig: &Rig, item: Item<'a>) -> Option<(Setpoint, Option<Item<'a>>)> {
    let mut table = item.table()?;
    let [output, channel, full_scale, max] = [
        keys::setpoint::OUTPUT,
        keys::setpoint::CHANNEL,
        keys::setpoint::FULL_SCALE,
        keys::setpoint::MAX,
    ]
    .map(|key| table.read(key));
    let [min, needs, response] = [
        keys::setpoint::MIN,
        keys::setpoint::NEEDS,
        keys::setpoint::RESPONSE,
    ]
    .map(|key| table.read(key));
    let gain = table
        .read(keys::setpoint::GAIN)
        .and_then(|item| item.within(Dimension::NONE, 0.0..=10.0))
        .unwrap_or(0.2);
    let band = table.read(keys::setpoint::BAND);
    let is_reverse = table
        .read(keys::setpoint::REVERSE)
        .and_then(|item| item.flag())
        .unwrap_or(false);
    let output_item = output?;
    let channel_item = channel?;
    let output = rig.output_named(output_item);
    let channel = rig.polled_channel(channel_item);
    let output = output?;
    let channel = channel?;
    if rig.outputs[output].scale.switch || rig.setpoints.iter().any(|other| other.output == output)
    {
        return output_item.refuse(
            "a loop needs a continuous output of its own",
            "name a drive or a valve that no other loop uses",
        );
    }
    if rig
        .outputs
        .entries()
        .any(|(index, other)| index != output && other.name == item.key())
    {
        return item.refuse_key("an output has this name too", "rename one of them");
    }
    let described = &rig.layout.channels[channel];
    let dimension = described.dimension();
    let datum = described.datum();
    // A formula is held as a sensor of its dimension would be.
    let alike = MEASURED
        .iter()
        .find(|row| row.2 == dimension)
        .filter(|_| described.measured == Measured::Formula);
    let measured = alike.map_or(described.measured, |row| row.1);
    let [full_scale, max, min] = [full_scale, max, min].map(|item| item.map(|item| item.on(datum)));
    // A loop faster than a few polls oscillates.
    let fastest = 4.0 / rig.rate(channel)?;
    let response = response.map_or(Some(fastest.max(3.0)), |item| {
        item.within(Dimension::TIME, fastest..=3600.0)
    });
    // With a band, the full scale sets no gain.
    let full_scale = full_scale
        .or(band.and(max))
        .or_else(|| table.need(keys::setpoint::FULL_SCALE.name));
    let full_scale = full_scale.and_then(|item| item.positive(dimension));
    let high = max?.positive(dimension)?;
    let is_signed =
        datum == Datum::Difference || (measured == Measured::Pressure && datum == Datum::Gauge);
    let low = min.map_or(Some(0.0), |item| {
        item.within(dimension, if is_signed { -high } else { 0.0 }..=high)
    });
    let scale = Scale {
        unit: max?.measure(dimension)?.unit,
        limits: Bounds { low: low?, high },
        switch: false,
        datum,
    };
    let control = Some(Loop {
        channel,
        full_scale: full_scale?,
        response: response?,
        gain,
        band: band.and_then(|item| match table.has(keys::setpoint::GAIN.name) {
            true => item.refuse_key(
                "a control loop can have a gain or a band, but not both",
                "remove one of the two",
            ),
            false => item.on(Datum::Difference).positive(dimension),
        }),
        measured,
        reverse_from: is_reverse.then_some(rig.outputs[output].safe),
    });
    Some((
        Setpoint {
            name: item.key().to_owned(),
            output,
            needs: None,
            control,
            scale,
        },
        needs,
    ))
}
