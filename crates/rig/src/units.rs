//! `[units]`: what people read each quantity in. What is stored, and all JSON, stays in SI.

use labfile::{Item, suggest};
use physics::{Datum, Dimension, GasBasis, Unit};

use crate::layout::MEASURED;
use crate::{Channel, ChannelId, Measured};

/// The unit that people read a quantity in.
pub fn usual_unit(quantity: &str, si: Unit) -> Unit {
    // A formula's plain number, such as a Reynolds number, is no percentage.
    let is_plain = quantity == "sound"
        || quantity == "choice"
        || (quantity == "formula" && si.dimension() == Dimension::NONE);
    let usual = (!is_plain).then(|| si.dimension().usual_unit().parse().ok());
    usual.flatten().unwrap_or(si)
}

/// A unit for another program: a value in SI is shown as value × scale + offset.
#[derive(Debug, Clone, serde::Serialize, ts_rs::TS)]
#[ts(rename = "Unit")]
pub struct ShownUnit {
    pub symbol: String,
    pub scale: f64,
    pub offset: f64,
}

impl ShownUnit {
    pub fn of(unit: &Unit) -> Self {
        let symbol = unit.to_string().replace("degC", "°C");
        let symbol = if symbol == "1" { String::new() } else { symbol };
        Self {
            symbol,
            scale: unit.scale().recip(),
            offset: unit.express(0.0),
        }
    }
}

/// The keys beside the quantities and the channels.
const LENGTH: &str = "length";

#[derive(Debug, Clone, Default)]
pub struct Units {
    /// Every channel of the rig.
    channels: Vec<(String, Unit)>,
    /// Those that the file gives, by a quantity's name.
    quantities: Vec<(&'static str, Unit)>,
}

impl Units {
    pub fn read(items: &[Item<'_>], channels: &[Channel], unreadable: &[String]) -> Self {
        let mut units = Self::default();
        let mut own = Vec::new();
        let quantities = || {
            MEASURED
                .iter()
                .map(|row| (row.0, row.2))
                .chain([(LENGTH, Dimension::LENGTH)])
        };
        for item in items {
            let (name, Some(unit)) = (item.key(), item.unit()) else {
                continue;
            };
            let channel = channels.iter().find(|channel| channel.name == name);
            let quantity = quantities().find(|(known, _)| *known == name);
            match quantity
                .map(|(_, dimension)| dimension)
                .or(channel.map(Channel::dimension))
            {
                None if unreadable.iter().any(|other| other == name) => {}
                None => {
                    let known = quantities()
                        .map(|(name, _)| name)
                        .chain(channels.iter().map(|channel| channel.name.as_str()));
                    item.refuse_key::<()>(
                        format!("\"{name}\" is not a quantity or a channel"),
                        suggest(name, known),
                    );
                }
                Some(dimension)
                    if dimension
                        != channel
                            .map_or(unit.clone(), |channel| unit.on(channel.datum()))
                            .dimension() =>
                {
                    let help = format!("give a unit such as {}", dimension.usual_unit());
                    item.refuse::<()>(format!("{name} is {dimension}, and {unit} is not"), help);
                }
                Some(_) => match quantity {
                    Some((quantity, _)) => units.quantities.push((quantity, unit)),
                    None => own.push((name, unit)),
                },
            }
        }
        let shown = |channel: &Channel| {
            let si = Unit::si(channel.dimension());
            let datum = channel.datum();
            let own = own
                .iter()
                .find(|(name, _)| *name == channel.name)
                .map(|(_, unit)| unit.on(datum));
            let is_drop = channel.measured == Measured::Pressure && datum == Datum::Difference;
            let quantity = if is_drop {
                Measured::DifferentialPressure
            } else {
                channel.measured
            }
            .name();
            (
                channel.name.clone(),
                own.or_else(|| units.of_fixed_volume(channel))
                    .unwrap_or_else(|| units.of_quantity(quantity, si, datum)),
            )
        };
        let channels = channels.iter().map(shown).collect();
        Self { channels, ..units }
    }

    /// A normal or a standard volume must not be shown as if it were an actual one.
    fn of_fixed_volume(&self, channel: &Channel) -> Option<Unit> {
        let state = channel
            .gas_state
            .filter(|_| channel.dimension() == Dimension::VOLUME_FLOW)?;
        let usual = match state.basis {
            GasBasis::Normal => "Nm3/h",
            GasBasis::Standard => "SLPM",
            GasBasis::Mass | GasBasis::Actual => return None,
        };
        let given = self
            .given(Measured::VolumeFlow.name())
            .filter(|unit| unit.gas_basis().is_some());
        Some(given.cloned().or(usual.parse().ok())?.on(channel.datum()))
    }

    fn given(&self, quantity: &str) -> Option<&Unit> {
        self.quantities
            .iter()
            .find(|(name, _)| *name == quantity)
            .map(|(_, unit)| unit)
    }

    /// That of the quantity which a dimension usually stands for.
    fn given_for(&self, dimension: Dimension) -> Option<&Unit> {
        let usual = MEASURED
            .iter()
            .find(|row| row.2 == dimension && dimension != Dimension::NONE)?
            .0;
        self.given(if dimension == Dimension::LENGTH {
            LENGTH
        } else {
            usual
        })
    }

    fn of_quantity(&self, quantity: &str, si: Unit, datum: Datum) -> Unit {
        let like = || {
            self.given_for(si.dimension())
                .filter(|_| quantity != Measured::Sound.name())
        };
        match self
            .given(quantity)
            .filter(|unit| unit.dimension() == si.dimension())
            .or_else(like)
        {
            Some(unit) => unit.on(datum),
            None if datum == Datum::Difference && si.dimension() == Dimension::TEMPERATURE => si,
            None => usual_unit(quantity, si),
        }
    }

    /// For a channel of the rig, unless its values are not in what it measures, as a hydrophone's with no calibration.
    pub fn of_rig_channel(&self, name: &str, si: &Unit) -> Option<Unit> {
        let own = self
            .channels
            .iter()
            .find(|(given, unit)| given == name && unit.dimension() == si.dimension());
        own.map(|(_, unit)| unit.clone())
    }

    /// For a value that a user's program gave in a unit. `None` if flowloop does not know that unit.
    pub fn of_own(&self, written_in: &str) -> Option<Unit> {
        let written: Unit = written_in.parse().ok()?;
        Some(
            self.given_for(written.dimension())
                .cloned()
                .unwrap_or(written),
        )
    }

    /// For a stored channel, which the rig may not have.
    pub fn of_channel(&self, name: &str, quantity: &str, si: Unit, is_difference: bool) -> Unit {
        let datum = if is_difference {
            Datum::Difference
        } else {
            Datum::Gauge
        };
        self.of_rig_channel(name, &si)
            .unwrap_or_else(|| self.of_quantity(quantity, si, datum))
    }

    /// For a result in an SI unit, such as a length, a flow, a pressure drop or a gradient. Without a choice, it stays.
    pub fn of_result(&self, si: &str) -> Unit {
        if si == "Pa/m" {
            let drop = self.of_result("Pa").to_string();
            let length = self.of_result("m");
            // A mark such as that of "bar(g)" means nothing in a gradient.
            let bare = drop.split([' ', '(']).next().unwrap_or_default();
            return format!("{bare}/{length}")
                .parse()
                .or_else(|_| si.parse())
                .unwrap_or(Unit::si(Dimension::NONE));
        }
        let si = si.parse().unwrap_or(Unit::si(Dimension::NONE));
        let drop = self
            .given(Measured::DifferentialPressure.name())
            .filter(|_| si.dimension() == Dimension::PRESSURE);
        drop.or(self.given_for(si.dimension()))
            .map_or(si, |unit| unit.on(Datum::Difference))
    }
}

impl crate::Output {
    pub fn si_unit(&self) -> Unit {
        Unit::si(self.scale.unit.dimension())
    }
}

impl crate::Rig {
    /// The SI unit of a channel's values. A hydrophone with no calibration has none.
    pub fn si_unit(&self, channel: ChannelId) -> Unit {
        let is_calibrated = self.sensors[channel]
            .as_ref()
            .is_none_or(|sensor| sensor.calibrated);
        Unit::si(if is_calibrated {
            self.layout.channels[channel].dimension()
        } else {
            Dimension::NONE
        })
    }

    /// The unit that people read a channel in.
    pub fn shown_unit(&self, channel: ChannelId) -> Unit {
        let si = self.si_unit(channel);
        self.layout
            .units
            .of_rig_channel(&self.layout.channels[channel].name, &si)
            .unwrap_or(si)
    }
}
