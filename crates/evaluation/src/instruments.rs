//! Which of a recording's channels are its taps, its meters and its thermometers.

use std::ops::Range;

use rig::{Ambiguity, Channel, Measured, Phase};

use crate::{AnalyseError, Recording};

impl Recording {
    /// The channels that it holds, and the formulas that can be worked out from them.
    pub(crate) fn available(&self) -> Vec<String> {
        [self.names(), self.formulas()].concat()
    }

    /// The rig's channels of a kind that it has, in order along the pipe.
    pub fn measuring(&self, kind: Measured, phase: Phase) -> Vec<&Channel> {
        let available = self.available();
        let channels = self.layout.iter().flat_map(|layout| &layout.channels);
        let wanted = |channel: &&Channel| {
            channel.measured == kind
                && channel.phase == phase
                && channel.difference.is_none()
                && available.contains(&channel.name)
        };
        let mut channels: Vec<&Channel> = channels.filter(wanted).collect();
        channels.sort_by(|a, b| {
            a.position
                .unwrap_or(0.0)
                .total_cmp(&b.position.unwrap_or(0.0))
        });
        channels
    }

    /// The pressures whose position is known.
    pub fn taps(&self) -> Vec<&Channel> {
        let mut taps = self.measuring(Measured::Pressure, Phase::Liquid);
        taps.retain(|tap| tap.position.is_some());
        taps
    }

    /// Each pair of neighbouring taps. Fast taps count only on a rig that has too few others.
    pub(crate) fn tap_pairs(&self) -> Vec<[&Channel; 2]> {
        let mut taps = self.taps();
        if taps
            .iter()
            .filter(|tap| self.stream(&tap.name).is_none())
            .count()
            >= 2
        {
            taps.retain(|tap| self.stream(&tap.name).is_none());
        }
        taps.dedup_by_key(|tap| tap.position);
        taps.windows(2)
            .filter(|pair| pair[0].absolute == pair[1].absolute)
            .map(|pair| [pair[0], pair[1]])
            .collect()
    }

    /// A phase's meter at each place, from the inlet on.
    pub fn meters(&self, phase: Phase) -> Result<Vec<&Channel>, Ambiguity> {
        let available = self.available();
        self.layout.as_ref().map_or(Ok(Vec::new()), |layout| {
            layout.meters(phase, |channel| available.contains(&channel.name))
        })
    }

    /// Those whose position is known, whichever phase the rig file gives them.
    pub(crate) fn void_meters(&self) -> Vec<&Channel> {
        let mut meters = [Phase::Liquid, Phase::Gas]
            .map(|phase| self.measuring(Measured::VoidFraction, phase))
            .concat();
        meters.retain(|meter| meter.position.is_some());
        meters.sort_by(|a, b| {
            a.position
                .unwrap_or(0.0)
                .total_cmp(&b.position.unwrap_or(0.0))
        });
        meters
    }

    /// The channels of a holdup or a void fraction, in order along the pipe.
    pub(crate) fn probes(&self) -> Vec<&Channel> {
        let kinds = [Measured::VoidFraction, Measured::Holdup].into_iter();
        let of_kind = |kind| [Phase::Liquid, Phase::Gas].map(|phase| self.measuring(kind, phase));
        let mut probes: Vec<&Channel> = kinds.flat_map(of_kind).flatten().collect();
        probes.sort_by(|a, b| {
            a.position
                .unwrap_or(f64::MAX)
                .total_cmp(&b.position.unwrap_or(f64::MAX))
        });
        probes
    }

    /// Whether its value comes from people alone: it is given, or is a formula of channels that are.
    pub(crate) fn is_given(&self, channel: &Channel) -> bool {
        let Some(layout) = self.layout.as_ref().filter(|_| channel.given.is_none()) else {
            return channel.given.is_some();
        };
        let sources = layout
            .named_by(channel)
            .into_iter()
            .map(|source| &layout.channels[source]);
        let sources: Vec<&Channel> = sources.filter(|source| source.formula.is_none()).collect();
        !sources.is_empty() && sources.iter().all(|source| source.given.is_some())
    }

    /// A phase's first thermometer, whose readings in a window must be in kelvin.
    pub fn thermometer(
        &self,
        phase: Phase,
        window: &Range<f64>,
    ) -> Result<Option<&Channel>, AnalyseError> {
        let Some(&channel) = self.measuring(Measured::Temperature, phase).first() else {
            return Ok(None);
        };
        self.check_kelvin(channel, window).map(|()| Some(channel))
    }

    /// No liquid in a loop is below 150 K, so such a column is in degrees and does not say so.
    pub(crate) fn check_kelvin(
        &self,
        channel: &Channel,
        window: &Range<f64>,
    ) -> Result<(), AnalyseError> {
        if channel.measured == Measured::Temperature
            && self.dimension(&channel.name)?.is_none()
            && channel.is_measured()
            && self
                .series(&channel.name, window)?
                .values()
                .iter()
                .any(|kelvin| *kelvin < 150.0)
        {
            return Err(AnalyseError::NotKelvin(
                self.name.clone(),
                channel.name.clone(),
            ));
        }
        Ok(())
    }
}
