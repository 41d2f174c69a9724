//! Which channels can show a leak. The leak check, the leak watch and `check` all ask here.

use crate::{Channel, ChannelId, Layout, Measured, Phase, Rig};

/// The channels that the leak watch reads.
#[derive(Debug, Clone, Default)]
pub struct LeakSensors {
    /// In order along the pipe, and one to a place.
    pub taps: Vec<ChannelId>,
    pub transmitters: Vec<ChannelId>,
    pub inlet: Option<ChannelId>,
    pub outlet: Option<ChannelId>,
    pub thermometer: Option<ChannelId>,
}

impl LeakSensors {
    pub fn all(&self) -> impl Iterator<Item = ChannelId> {
        let pressures = self.taps.iter().chain(&self.transmitters).copied();
        pressures.chain(self.inlet).chain(self.outlet)
    }

    /// Those without which it could be blind.
    pub(crate) fn needed(&self) -> Vec<ChannelId> {
        match self.inlet.zip(self.outlet) {
            Some(meters) => <[ChannelId; 2]>::from(meters).to_vec(),
            None => self.all().collect(),
        }
    }
}

/// Of some meters in order along the pipe, those at the inlet and at the outlet. `first_pressure` is the first place at which
/// a pressure is read.
pub fn end_meters<'a>(
    meters: &[&'a Channel],
    first_pressure: Option<f64>,
) -> [Option<&'a Channel>; 2] {
    let place = |channel: &Channel| channel.position.unwrap_or(0.0);
    let outlet = meters.last().filter(|last| place(last) > place(meters[0]));
    // A lone meter downstream of the first tap would see the leak itself, and so cannot vouch for the pump.
    let inlet = meters
        .first()
        .filter(|first| outlet.is_some() || place(first) <= first_pressure.unwrap_or(0.0));
    [inlet.copied(), outlet.copied()]
}

impl Layout {
    fn holds_outlet_beyond(&self, taps: &[ChannelId]) -> bool {
        let last = taps.last().and_then(|tap| self.channels[*tap].position);
        self.pipe
            .as_ref()
            .is_some_and(|pipe| pipe.outlet_pressure.is_some() && last != Some(pipe.length))
    }
}

impl Rig {
    /// The leak watch's channels, or what the rig lacks for one.
    pub fn leak_sensors(&self) -> Result<LeakSensors, &'static str> {
        let layout = &self.layout;
        if !layout.describes_line() {
            return Err("[pipe] and [liquid] in the rig file");
        }
        let is_live = |channel: &Channel| {
            let id = layout.channel(&channel.name);
            id.is_some_and(|id| self.rate(id) > Some(0.0) && !self.waits_for_a_person(id))
        };
        let measuring = |measured: Measured| {
            let is_wanted = |own: &Channel| {
                own.measured == measured
                    && own.phase == Phase::Liquid
                    && own.difference.is_none()
                    && is_live(own)
            };
            Vec::from_iter(self.ids::<ChannelId>().filter(|id| is_wanted(&self[*id])))
        };
        let place = |id: &ChannelId| self[*id].position.unwrap_or(0.0);
        let mut taps = measuring(Measured::Pressure);
        taps.retain(|tap| self[*tap].position.is_some());
        taps.sort_by(|a, b| {
            place(a)
                .total_cmp(&place(b))
                .then(self.is_stream(*a).cmp(&self.is_stream(*b)))
        });
        taps.dedup_by_key(|tap| place(tap));
        let mut transmitters = measuring(Measured::DifferentialPressure);
        transmitters.retain(|own| self[*own].between.is_some());
        let starts = transmitters.iter().filter_map(|own| {
            self[*own]
                .between
                .map(|between| between.high.min(between.low))
        });
        let first_pressure = taps.iter().map(place).chain(starts).reduce(f64::min);
        let meters = layout.meters(Phase::Liquid, is_live).unwrap_or_default();
        let [inlet, outlet] =
            end_meters(&meters, first_pressure).map(|meter| layout.channel(&meter?.name));
        let pressures = taps.len() + usize::from(layout.holds_outlet_beyond(&taps));
        let drops = pressures.saturating_sub(1) + transmitters.len();
        if drops + [inlet, outlet].iter().flatten().count() < 2 {
            return Err("a flow meter at each end, or an inlet meter and two taps, or three taps");
        }
        let mut thermometers = measuring(Measured::Temperature);
        thermometers.sort_by(|a, b| place(a).total_cmp(&place(b)));
        Ok(LeakSensors {
            taps,
            transmitters,
            inlet,
            outlet,
            thermometer: thermometers.first().copied(),
        })
    }
}
