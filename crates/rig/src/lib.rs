//! The rig file: what the loop is, how it is wired, and what may be set on it.
//!
//! Read [`Rig`] first. Its [`Layout`] is the part that an analysis needs, and that a file with no devices can have.

mod analyses;
mod cameras;
mod channels;
mod conversion;
mod devices;
mod duty;
mod edits;
mod faults;
mod files;
mod formula_channels;
mod formulas;
mod given;
mod ids;
mod interlocks;
mod keys;
mod layout;
mod leak_sensors;
mod line;
mod meters;
mod notify;
mod outputs;
mod places;
mod reach;
mod sample;
mod sensors;
mod setpoints;
mod simulator;
mod switching;
mod thermometers;
mod traffic;
mod units;
mod weak_interlocks;

use std::path::Path;
use std::sync::Arc;

pub use analyses::OwnAnalysis;
pub use cameras::Camera;
pub use conversion::Conversion;
pub use devices::{Device, Interface, Polling, SoundCard};
pub use duty::Duty;
pub use edits::{Edit, Revision, edits, keys_of};
pub use faults::{Fault, FaultKind, Hole, Timing};
pub use files::RigFiles;
pub use formulas::{Computation, Evaluator};
pub use given::{Given, ManualOutput};
pub use ids::{ChannelId, DeviceId, Id, InterlockId, OutputId, Per, SetpointId};
pub use interlocks::{Frozen, Limit, Side, WhileOn};
pub use interlocks::{Interlock, Response};
use labfile::keys::Shape;
use labfile::{Document, Item, Problems, Source, Table};
pub use layout::{Between, Channel, Layout, Measured, Phase};
pub use leak_sensors::{LeakSensors, end_meters};
pub use meters::Ambiguity;
pub use notify::{Mail, Notify, Occasion, Recipient, Security, Service};
pub use outputs::Output;
pub use places::LeakValve;
pub use sample::Sample;
pub use sensors::Sensor;
pub use setpoints::{Loop, LoopNames, MOST_WRITES};
pub use setpoints::{Setpoint, Target};
pub use simulator::{Heat, SimulatorSettings};
pub use switching::Switching;
pub use traffic::MOST_LOAD;
pub use units::{ShownUnit, Units, usual_unit};

/// Its channels, devices, outputs and setpoints refer to each other by their ids.
#[derive(Debug, Clone)]
pub struct Rig {
    pub source: Arc<Source>,
    pub layout: Layout,
    pub devices: Per<DeviceId, Device>,
    /// One per channel; `None` for a difference, or a channel that only files have.
    pub sensors: Per<ChannelId, Option<Sensor>>,
    /// In the order in which they are made safe.
    pub outputs: Per<OutputId, Output>,
    pub setpoints: Per<SetpointId, Setpoint>,
    pub interlocks: Per<InterlockId, Interlock>,
    pub notify: Vec<Notify>,
    pub cameras: Vec<Camera>,
    pub analyses: Vec<OwnAnalysis>,
    pub simulator: SimulatorSettings,
    /// The seed, in a file that `flowloop sim` wrote. Runs on such a rig are marked as simulated.
    pub served_seed: Option<u64>,
    /// Names whose entries have mistakes of their own, so that using one is no second mistake.
    unreadable: Vec<String>,
    /// One per channel, for a formula whose channels are all wired.
    evaluators: Per<ChannelId, Option<Evaluator>>,
}

impl Rig {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        let (rig, problems) = Self::inspect(path);
        match rig {
            Some(rig) if problems.is_empty() => Ok(rig),
            _ => Err(problems),
        }
    }

    /// The JSON Schema of a rig file.
    pub fn schema() -> Shape {
        labfile::keys::file("flowloop rig", keys::rig::shape())
    }

    /// As much of a rig as can be read, with its mistakes, so that a plan can be checked against it too.
    pub fn inspect(path: &Path) -> (Option<Self>, Problems) {
        match Document::load(path) {
            Ok(document) => (Some(Self::read(&document)), document.into_problems()),
            Err(problems) => (None, problems),
        }
    }

    /// Only the outputs and their devices, which is all that making a rig safe needs. The mistakes are those that
    /// may concern an output.
    pub fn load_outputs(path: &Path) -> Result<(Self, Problems), Problems> {
        let document = Document::load_partly(path)?;
        let mut root = document.root();
        let name = root
            .read(keys::rig::NAME)
            .and_then(|item| item.spelling())
            .unwrap_or("rig".to_owned());
        let mut rig = Self::bare(
            &document,
            &mut root,
            Layout {
                name,
                ..Layout::default()
            },
            Vec::new(),
        );
        let device_of = |output: Item<'_>| {
            output
                .table()?
                .rest()
                .iter()
                .find(|item| item.key() == keys::output::DEVICE.name)?
                .spelling()
        };
        let wanted: Vec<String> = root
            .named(keys::rig::OUTPUTS.name)
            .into_iter()
            .filter_map(device_of)
            .collect();
        for item in root
            .named(keys::rig::DEVICES.name)
            .into_iter()
            .filter(|item| wanted.iter().any(|name| name == item.key()))
        {
            keep(
                devices::read(item, &document),
                item,
                &mut rig.devices,
                &mut rig.unreadable,
            );
        }
        outputs::read_all(&mut rig, &mut root);
        rig.layout.manual_outputs = given::manual_outputs(&mut root, &mut rig.unreadable);
        use keys::rig::*;
        // A misspelt [outputs] would leave nothing to make safe, so the other keys must be known ones.
        for key in [
            PIPE, LIQUID, OIL, GAS, CAMERAS, ANALYSES, UNITS, CHANNELS, SETPOINTS, INTERLOCKS,
            NOTIFY, SIMULATOR,
        ] {
            root.read(key);
        }
        drop(root);
        Ok((rig, document.into_problems()))
    }

    fn bare(
        document: &Document,
        root: &mut Table<'_>,
        layout: Layout,
        unreadable: Vec<String>,
    ) -> Self {
        labfile::secrets::remember(&document.source().text);
        Self {
            source: document.source(),
            layout,
            devices: Per::default(),
            sensors: Per::default(),
            outputs: Per::default(),
            setpoints: Per::default(),
            interlocks: Per::default(),
            notify: Vec::new(),
            cameras: Vec::new(),
            analyses: Vec::new(),
            simulator: SimulatorSettings::default(),
            served_seed: root
                .read(keys::rig::SERVED_SEED)
                .and_then(|item| item.integer(0..=u64::MAX)),
            unreadable,
            evaluators: Per::default(),
        }
    }

    fn read(document: &Document) -> Self {
        let mut root = document.root();
        let mut unreadable = Vec::new();
        let (layout, channel_tables) = Layout::read(&mut root, &mut unreadable);
        let notify = root
            .listed(keys::rig::NOTIFY.name)
            .into_iter()
            .filter_map(Notify::read)
            .collect();
        let cameras = root.named(keys::rig::CAMERAS.name).into_iter();
        let mut rig = Self {
            notify,
            cameras: cameras
                .filter_map(|item| Camera::read(item, document))
                .collect(),
            ..Self::bare(document, &mut root, layout, unreadable)
        };
        for item in root.named(keys::rig::ANALYSES.name) {
            match OwnAnalysis::read(item, document) {
                Some(analysis) => rig.analyses.push(analysis),
                None => rig.unreadable.push(item.key().to_owned()),
            }
        }
        for item in root.named(keys::rig::DEVICES.name) {
            let device = devices::read(item, document);
            keep(device, item, &mut rig.devices, &mut rig.unreadable);
        }
        sensors::read_all(&mut rig, channel_tables, document);
        outputs::read_all(&mut rig, &mut root);
        setpoints::read_all(&mut rig, &mut root);
        rig.interlocks = root
            .named(keys::rig::INTERLOCKS.name)
            .into_iter()
            .filter_map(|item| Interlock::read(item, &rig))
            .collect();
        rig.simulator = SimulatorSettings::read(root.read(keys::rig::SIMULATOR), &rig);
        traffic::check(&rig, document);
        rig
    }

    /// In the rig file's order.
    pub fn ids<I: Id>(&self) -> impl DoubleEndedIterator<Item = I> + Clone + use<I> {
        (0..I::count(self)).map(I::at)
    }

    pub fn sensor(&self, channel: ChannelId) -> Option<&Sensor> {
        self.sensors[channel].as_ref()
    }

    pub fn evaluator(&self, channel: ChannelId) -> Option<&Evaluator> {
        self.evaluators.get(channel)?.as_ref()
    }

    pub fn outputs_on(&self, device: DeviceId) -> impl Iterator<Item = (OutputId, &Output)> {
        self.outputs
            .entries()
            .filter(move |(_, output)| output.device == device)
    }

    pub fn setpoint_of(&self, output: OutputId) -> Option<SetpointId> {
        self.setpoints.find(|setpoint| setpoint.output == output)
    }

    pub fn setpoint_named(&self, name: &str) -> Option<SetpointId> {
        self.setpoints.find(|setpoint| setpoint.name == name)
    }

    /// The setpoints, and the outputs that a person sets.
    pub fn settable_names(&self) -> impl Iterator<Item = &str> + Clone {
        let manual = self
            .layout
            .manual_outputs
            .iter()
            .map(|output| output.name.as_str());
        self.setpoints
            .iter()
            .map(|setpoint| setpoint.name.as_str())
            .chain(manual)
    }

    /// The same rig with no outputs, and with sensors only on some channels.
    #[must_use]
    pub fn reading_only(&self, keep: impl Fn(ChannelId) -> bool) -> Self {
        let is_junction = |channel: ChannelId| {
            let needs_it = |(id, sensor): (ChannelId, &Option<Sensor>)| {
                keep(id)
                    && sensor
                        .as_ref()
                        .is_some_and(|sensor| sensor.cold_junction == Some(channel))
            };
            self.sensors.entries().any(needs_it)
        };
        let keep = |channel: ChannelId| keep(channel) || is_junction(channel);
        let sensors = self
            .sensors
            .entries()
            .map(|(channel, sensor)| sensor.clone().filter(|_| keep(channel)))
            .collect();
        let mut rig = Self {
            sensors,
            outputs: Per::default(),
            setpoints: Per::default(),
            interlocks: Per::default(),
            ..self.clone()
        };
        for channel in rig.evaluators.ids() {
            let is_fed = |evaluator: &Evaluator| {
                evaluator
                    .sources
                    .iter()
                    .chain([&evaluator.pace])
                    .all(|source| rig.rate(*source).is_some())
            };
            rig.evaluators[channel] = rig.evaluators[channel].clone().filter(is_fed);
        }
        rig
    }

    /// The outputs that would stay as they are if the computer died.
    pub fn unguarded_outputs(&self) -> impl Iterator<Item = &str> {
        let guarded = |output: &Output| {
            self.devices[output.device]
                .polling()
                .is_some_and(|polling| polling.watchdog.is_some())
        };
        self.outputs
            .iter()
            .filter(move |output| !guarded(output))
            .map(|output| output.name.as_str())
    }

    /// The id of the thing that an item names, or a problem with a suggestion.
    pub(crate) fn refer<I: Id>(&self, item: Item<'_>, what: &str, names: &[&str]) -> Option<I> {
        refer(item, what, names, &self.unreadable)
    }

    /// Whether a name belongs to an entry whose own mistake has been reported.
    pub fn is_unreadable(&self, name: &str) -> bool {
        self.unreadable.iter().any(|known| known == name)
    }

    /// The channel that an item names, which the rig must be able to read.
    pub fn live_channel(&self, item: Item<'_>) -> Option<ChannelId> {
        let names: Vec<&str> = self
            .layout
            .channels
            .iter()
            .map(|channel| channel.name.as_str())
            .collect();
        let channel = self.refer(item, "channel", &names)?;
        match self.rate(channel) {
            Some(_) => Some(channel),
            None if self.is_unreadable(self[channel].name.as_str()) => None,
            None => item.refuse(
                format!("{} is not wired to a device", self[channel].name.as_str()),
                "give it a device and an input in the rig file",
            ),
        }
    }

    /// The channel that an item names, which must give its samples one by one.
    pub fn polled_channel(&self, item: Item<'_>) -> Option<ChannelId> {
        let channel = self.live_channel(item)?;
        if self.is_stream(channel) || self.layout.channels[channel].given.is_some() {
            return item.refuse(
                "a fast stream or a typed value cannot be used here",
                "name a polled channel",
            );
        }
        Some(channel)
    }

    /// Samples a second, for a channel that is read live; 0 for one that is typed in.
    pub fn rate(&self, channel: ChannelId) -> Option<f64> {
        match self.layout.channels[channel].difference {
            Some([first, second]) => Some(self.rate(first)?.min(self.rate(second)?)),
            None if self.layout.channels[channel].given.is_some() => Some(0.0),
            None if let Some(Some(evaluator)) = self.evaluators.get(channel) => {
                Some(evaluator.rate)
            }
            None => Some(self.devices[self.sensors.get(channel)?.as_ref()?.device].rate),
        }
    }

    /// Whether a channel comes in blocks timed by sample count.
    pub fn is_stream(&self, channel: ChannelId) -> bool {
        self.sensors[channel]
            .as_ref()
            .is_some_and(|sensor| self.devices[sensor.device].is_fast())
    }

    /// The channels on a device, with their sensors.
    pub fn sensors_on(&self, device: DeviceId) -> impl Iterator<Item = (ChannelId, &Sensor)> {
        let sensors = self
            .sensors
            .entries()
            .filter_map(|(channel, sensor)| Some((channel, sensor.as_ref()?)));
        sensors.filter(move |(_, sensor)| sensor.device == device)
    }

    /// The channels that have no sample when some sensors have none: their own, and those worked out from them.
    pub fn fed_by(&self, is_missed: impl Fn(&Sensor) -> bool) -> Vec<ChannelId> {
        let mut fed = Vec::new();
        for (channel, sensor) in self.sensors.entries() {
            let pair = self.layout.channels[channel]
                .difference
                .into_iter()
                .flatten();
            let mut sources = pair.chain(
                self.evaluators[channel]
                    .as_ref()
                    .map(|evaluator| evaluator.pace),
            );
            if sensor.as_ref().is_some_and(&is_missed)
                || sources.any(|source| fed.contains(&source))
            {
                fed.push(channel);
            }
        }
        fed
    }

    /// Whether a sample may still stand for its channel at a time. A typed value holds until the next.
    pub fn still_holds(&self, sample: &crate::Sample, t: f64) -> bool {
        self.rate(sample.channel)
            .is_some_and(|rate| t - sample.t <= 2.0 / rate + 1.0)
    }

    /// Each channel on a streaming device with its place in a frame, and how many places a frame has.
    pub fn frame(&self, device: DeviceId) -> (Vec<(ChannelId, usize)>, usize) {
        let mut inputs: Vec<usize> = self
            .sensors_on(device)
            .map(|(_, sensor)| sensor.input)
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        // A sound card sends all its channels; an instrument, those that it is asked for.
        let place = |input: usize| {
            if self.devices[device].polling().is_some() {
                inputs.partition_point(|other| *other < input)
            } else {
                input
            }
        };
        (
            self.sensors_on(device)
                .map(|(channel, sensor)| (channel, place(sensor.input)))
                .collect(),
            inputs.last().map_or(1, |last| place(*last) + 1),
        )
    }

    /// Whether anything is wired to a device. One with nothing on it is left alone.
    pub fn uses(&self, device: DeviceId) -> bool {
        self.sensors_on(device).next().is_some()
            || self.outputs.iter().any(|output| output.device == device)
    }

    /// The polled devices in use, grouped by the port or host that they share.
    pub fn buses(&self) -> Vec<Vec<(DeviceId, &Polling)>> {
        let mut buses: Vec<Vec<(DeviceId, &Polling)>> = Vec::new();
        let used = self
            .devices
            .entries()
            .filter(|(index, _)| self.uses(*index));
        let polled = used.filter_map(|(index, device)| Some((index, device.polling()?)));
        // A device that streams on its only port leaves no room there for a bus.
        for (index, polling) in polled.filter(|(_, polling)| {
            !matches!(polling.stream_route(), Some(protocols::Route::OwnLine(_)))
        }) {
            match buses
                .iter_mut()
                .find(|bus| bus[0].1.endpoint.to_string() == polling.endpoint.to_string())
            {
                Some(bus) => bus.push((index, polling)),
                None => buses.push(vec![(index, polling)]),
            }
        }
        buses
    }

    fn device_named(&self, item: Item<'_>) -> Option<DeviceId> {
        self.refer(
            item,
            "device",
            &self
                .devices
                .iter()
                .map(|device| device.name.as_str())
                .collect::<Vec<_>>(),
        )
    }

    fn output_named(&self, item: Item<'_>) -> Option<OutputId> {
        self.refer(
            item,
            "output",
            &self
                .outputs
                .iter()
                .map(|output| output.name.as_str())
                .collect::<Vec<_>>(),
        )
    }
}

fn refer<I: Id>(item: Item<'_>, what: &str, names: &[&str], unreadable: &[String]) -> Option<I> {
    let name = item.text()?;
    if !names.contains(&name) && unreadable.iter().any(|known| known == name) {
        return None;
    }
    item.one_of(what, names).map(I::at)
}

fn keep<I: Id, T>(
    entry: Option<T>,
    item: Item<'_>,
    entries: &mut Per<I, T>,
    unreadable: &mut Vec<String>,
) {
    match entry {
        Some(entry) => entries.push(entry),
        None => unreadable.push(item.key().to_owned()),
    }
}
