//! A recording's channels: their names, their units, and what the rig says of them.

use labfile::suggest;
use physics::{Dimension, GasBasis, Unit, ZERO_CELSIUS};

use super::{AnalyseError, Data, Recording, matching};
use crate::Calibration;

impl Recording {
    /// The channels that it holds itself.
    pub fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    /// A channel as the rig describes it.
    pub fn described(&self, channel: &str) -> Option<&rig::Channel> {
        self.layout
            .as_ref()?
            .channels
            .iter()
            .find(|known| known.name == channel)
    }

    /// A column also answers to the name that it had before the rig's, and to its heading with the unit.
    pub(super) fn index(&self, channel: &str) -> Result<usize, AnalyseError> {
        let as_written = || {
            self.data
                .names()
                .iter()
                .position(|name| formats::means(channel, name))
        };
        self.names
            .iter()
            .position(|name| name == channel)
            .or_else(as_written)
            .ok_or_else(|| AnalyseError::NoChannel {
                source_name: self.name.clone(),
                channel: channel.to_owned(),
                help: suggest(channel, self.names.iter().map(String::as_str)),
            })
    }

    /// The two channels that the rig says a channel is the difference of, if it is not held itself.
    pub(super) fn difference(&self, channel: &str) -> Option<[&str; 2]> {
        let layout = self
            .layout
            .as_ref()
            .filter(|_| self.index(channel).is_err())?;
        Some(
            layout.channels[layout.channel(channel)?]
                .difference?
                .map(|index| layout.channels[index].name.as_str()),
        )
    }

    /// The unit of the file's column, or of the instrument's raw readings.
    fn written_unit(&self, index: usize) -> Option<Unit> {
        match &self.data {
            Data::Tracks(tracks) => tracks[index].unit.clone()?.ok(),
            Data::Run(_, _, channels) => channels[index].info.raw_unit.as_ref()?.parse().ok(),
            Data::Sound(_) => None,
        }
    }

    /// The data may show that a meter's volumes are normal or standard ones, where the rig file does not.
    pub(super) fn take_gas_volumes_as_written(&mut self) {
        let Some(mut layout) = self.layout.take() else {
            return;
        };
        for (index, name) in self.names.iter().enumerate() {
            let stored = if let Data::Run(_, _, channels) = &self.data {
                Calibration::of(&channels[index].info).reference_k
            } else {
                None
            };
            let stored = stored.map(|kelvin| {
                if kelvin == ZERO_CELSIUS {
                    GasBasis::Normal
                } else {
                    GasBasis::Standard
                }
            });
            if let Some((id, basis)) = layout
                .channel(name)
                .zip(stored.or_else(|| self.written_unit(index)?.gas_basis()))
            {
                let mut channel = layout.channels[id].clone();
                channel.count_volumes_as(basis, &layout);
                layout.channels[id] = channel;
            }
        }
        self.layout = Some(layout);
    }

    /// The unit that a channel's numbers are held in, where it is known.
    pub(super) fn unit(&self, channel: &str) -> Result<Option<Unit>, AnalyseError> {
        if let Some([first, _]) = self.difference(channel) {
            return self.unit(first);
        }
        if let Some((layout, index)) = self.formula(channel) {
            return Ok(Some(Unit::si(layout.channels[index].dimension())));
        }
        let index = self.index(channel)?;
        let written = match &self.data {
            Data::Sound(sound) => {
                return Ok(sound.channels[index]
                    .full_scale
                    .as_ref()
                    .map(|full| Unit::si(full.unit.dimension())));
            }
            Data::Tracks(tracks) => tracks[index].unit.clone(),
            Data::Run(_, _, channels) => match &channels[index].info {
                // Imported without a rig, a column is still as its file had it.
                info if info.quantity.is_empty() => match self
                    .written_unit(index)
                    .filter(|unit| unit.gas_basis().is_some())
                {
                    Some(of_gas) => Some(Ok(of_gas.in_si())),
                    None => Some(info.unit.parse().map_err(|_| info.unit.clone()))
                        .filter(|_| !info.unit.is_empty()),
                },
                info => return Ok(info.unit.parse().ok()),
            },
        };
        matching::unit(&self.name, written, self.described(&self.names[index]))
    }

    /// What a channel's values are, if they are known to be SI.
    pub fn dimension(&self, channel: &str) -> Result<Option<Dimension>, AnalyseError> {
        Ok(self.unit(channel)?.map(|unit| unit.dimension()))
    }
}
