//! Which channels give each phase's flow and the pipe's slope. Every analysis, the design and the simulator ask here.

use physics::{ATMOSPHERE, GasBasis, GasState, USUAL_STANDARD, ZERO_CELSIUS};

use crate::{Channel, ChannelId, Layout, Measured, Phase};

/// The rig file leaves something open.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{message}; {remedy}")]
pub struct Ambiguity {
    pub message: String,
    pub remedy: String,
}

impl Channel {
    pub fn is_meter(&self) -> bool {
        matches!(self.measured, Measured::MassFlow | Measured::VolumeFlow)
            && self.difference.is_none()
    }

    fn place(&self) -> f64 {
        self.position.unwrap_or(0.0)
    }
}

fn listed(channels: &[&Channel]) -> String {
    let names: Vec<&str> = channels
        .iter()
        .map(|channel| channel.name.as_str())
        .collect();
    names.join(" and ")
}

impl Layout {
    /// The channels that a formula names, and those that they name in turn.
    pub fn named_by(&self, channel: &Channel) -> Vec<ChannelId> {
        let named = |channel: &Channel| {
            Vec::from_iter(
                channel
                    .formula
                    .iter()
                    .flat_map(|formula| formula.channels()),
            )
        };
        let mut found = Vec::new();
        let mut waiting = named(channel);
        while let Some(source) = waiting.pop() {
            if !found.contains(&source) {
                found.push(source);
                waiting.extend(named(&self.channels[source]));
            }
        }
        found
    }

    /// The meters that a formula combines, and so stands for.
    pub fn combined_by(&self, formula: &Channel) -> Vec<ChannelId> {
        let mut sources = if formula.is_meter() {
            self.named_by(formula)
        } else {
            Vec::new()
        };
        sources.retain(|source| {
            let source = &self.channels[*source];
            source.is_meter() && source.phase == formula.phase && source.place() == formula.place()
        });
        sources
    }

    /// A phase's meter at each place, from the inlet on. Only the channels that are there count.
    pub fn meters(
        &self,
        phase: Phase,
        is_there: impl Fn(&Channel) -> bool,
    ) -> Result<Vec<&Channel>, Ambiguity> {
        let is_of_phase = |channel: &Channel| channel.is_meter() && channel.phase == phase;
        let is_of_another = |source: &ChannelId| {
            self.channels[*source].is_meter() && self.channels[*source].phase != phase
        };
        let mut meters: Vec<(ChannelId, &Channel)> = self.channels.entries().collect();
        meters.retain(|(_, meter)| {
            is_of_phase(meter) && is_there(meter) && !self.named_by(meter).iter().any(is_of_another)
        });
        let combined: Vec<ChannelId> = meters
            .iter()
            .flat_map(|(_, meter)| self.combined_by(meter))
            .collect();
        meters.retain(|(id, _)| !combined.contains(id));
        let mut meters: Vec<&Channel> = meters.into_iter().map(|(_, meter)| meter).collect();
        meters.sort_by(|a, b| a.place().total_cmp(&b.place()));
        let Some(rivals) = meters
            .chunk_by(|a, b| a.place() == b.place())
            .find(|rivals| rivals.len() > 1)
        else {
            return Ok(meters);
        };
        let place = rivals[0].place();
        let sum = listed(rivals).replace(" and ", " + ");
        Err(Ambiguity {
            message: format!(
                "{} measure the {} at the same place, so its flow is not known",
                listed(rivals),
                phase.name()
            ),
            remedy: format!(
                "if they stand side by side, add a channel such as {{ quantity = \"{}\", position = \"{place} m\", \
                 formula = \"{sum}\" }}; if one follows the other, give each its own position",
                rivals[0].measured.name()
            ),
        })
    }

    /// The channel that gives the pipe's slope in place of `inclination`. A measured one goes before one that a person gives.
    pub fn inclinometer(
        &self,
        is_there: impl Fn(&Channel) -> bool,
    ) -> Result<Option<&Channel>, Ambiguity> {
        if self.pipe.as_ref().is_none_or(|pipe| pipe.slope().is_none()) {
            return Ok(None);
        }
        let mut angles: Vec<(ChannelId, &Channel)> = self.channels.entries().collect();
        angles.retain(|(_, angle)| {
            angle.measured == Measured::Angle && angle.difference.is_none() && is_there(angle)
        });
        let combined: Vec<ChannelId> = angles
            .iter()
            .flat_map(|(_, angle)| self.named_by(angle))
            .collect();
        let is_measured = angles.iter().any(|(_, angle)| angle.given.is_none());
        angles.retain(|(id, angle)| !combined.contains(id) && angle.given.is_none() == is_measured);
        let angles: Vec<&Channel> = angles.into_iter().map(|(_, angle)| angle).collect();
        match angles[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(Ambiguity {
                message: format!("{} are angles, so the pipe's slope is not known", listed(&angles)),
                remedy: "add a channel with quantity = \"angle\", whose formula names them all and gives the slope".to_owned(),
            }),
        }
    }

    /// The absolute pressure at the outlet, as far as the rig file knows it.
    pub fn outlet_pressure(&self) -> f64 {
        ATMOSPHERE
            + self
                .pipe
                .as_ref()
                .and_then(|pipe| pipe.outlet_pressure)
                .unwrap_or(0.0)
    }

    /// For a gas meter. Its actual volumes cannot be converted, since that needs the pressure of the moment.
    pub fn gas_state(&self, basis: GasBasis, standard: Option<f64>) -> GasState {
        GasState {
            basis,
            standard: standard.unwrap_or(USUAL_STANDARD),
            normal_density: Some(
                self.gas.density_at(ATMOSPHERE, self.temperature) * self.temperature / ZERO_CELSIUS,
            ),
            actual_density: None,
        }
    }

    /// For a plan or a design, in which an actual volume is that at the outlet's pressure and the nominal temperature.
    pub fn planned_gas_state(&self, state: GasState) -> GasState {
        GasState {
            actual_density: Some(
                self.gas
                    .density_at(self.outlet_pressure(), self.temperature),
            ),
            ..self.gas_state(state.basis, Some(state.standard))
        }
    }

    /// All that would leave a result unknown, or make it wrong.
    pub fn ambiguities(&self) -> Vec<Ambiguity> {
        let meters =
            [Phase::Liquid, Phase::Oil, Phase::Gas].map(|phase| self.meters(phase, |_| true).err());
        let mut found: Vec<Ambiguity> = meters
            .into_iter()
            .flatten()
            .chain(self.inclinometer(|_| true).err())
            .collect();
        let has_oil_meter = self
            .channels
            .iter()
            .any(|channel| channel.is_meter() && channel.phase == Phase::Oil);
        if self.oil.is_some() && !has_oil_meter {
            found.push(Ambiguity {
                message: "no meter shows whether oil flows, so the analyses that need one liquid will decline".to_owned(),
                remedy: "give the oil's meter phase = \"oil\", or remove [oil]".to_owned(),
            });
        }
        found.extend(
            self.channels
                .iter()
                .filter_map(|channel| self.misused_volume(channel)),
        );
        found
    }

    /// A formula that takes a normal or a standard volume for the volume in the pipe.
    fn misused_volume(&self, channel: &Channel) -> Option<Ambiguity> {
        let formula = channel.formula.as_ref()?;
        let sources = Vec::from_iter(formula.channels().map(|source| &self.channels[source]));
        let (meter, kelvin) = sources
            .iter()
            .find_map(|source| Some((source, source.gas_state?.reference_temperature()?)))?;
        let names = formula::names(formula.formula.text());
        let has_actual = sources.iter().any(|source| {
            source
                .gas_state
                .is_some_and(|state| state.basis == GasBasis::Actual)
        });
        (has_actual || names.contains(&"gas.density") || names.contains(&"pipe.area")).then(|| Ambiguity {
            message: format!(
                "the formula of {} seems to take {} for a volume in the pipe, but it is a volume at {:.0} °C and 1 atm",
                channel.name,
                meter.name,
                kelvin - ZERO_CELSIUS
            ),
            remedy: format!("give {0} quantity = \"mass_flow\", and write {0} / gas.density for its volume in the pipe", meter.name),
        })
    }
}
