//! A thermocouple or a platinum thermometer that is wired straight to an input.

use calibration::{Curve, Thermometer};
use labfile::{Item, Table};
use physics::{Dimension, Quantity, Unit, ZERO_CELSIUS};

use crate::{Channel, ChannelId, Measured, Rig, Sensor, keys};

/// What the terminals of an input module can be at.
const JUNCTIONS: std::ops::RangeInclusive<f64> = ZERO_CELSIUS - 50.0..=ZERO_CELSIUS + 150.0;

/// The keys of a channel that say so.
pub(crate) struct Thermometry<'a> {
    thermocouple: Option<Item<'a>>,
    rtd: Option<Item<'a>>,
    cold_junction: Option<Item<'a>>,
}

impl<'a> Thermometry<'a> {
    pub(crate) fn of(table: &mut Table<'a>) -> Self {
        let [thermocouple, rtd, cold_junction] = [
            keys::channel::THERMOCOUPLE,
            keys::channel::RTD,
            keys::channel::COLD_JUNCTION,
        ]
        .map(|key| table.read(key));
        Self {
            thermocouple,
            rtd,
            cold_junction,
        }
    }

    pub(crate) fn key(&self) -> Option<Item<'a>> {
        self.thermocouple.or(self.rtd).or(self.cold_junction)
    }

    /// `cold_junction`, if it names a channel.
    pub(crate) fn junction_channel(&self) -> Option<Item<'a>> {
        self.cold_junction.filter(|item| {
            item.spelling()
                .is_some_and(|text| text.parse::<Quantity>().is_err())
        })
    }

    /// The curve and its range, for a channel that has these keys. `None` for a mistake.
    pub(crate) fn curve(
        &self,
        channel: &Channel,
        signal: &Unit,
    ) -> Option<Option<(Curve, [f64; 2])>> {
        let (item, kind) = match (self.thermocouple, self.rtd, self.cold_junction) {
            (None, None, None) => return Some(None),
            (Some(item), None, Some(_)) => (item, item.choice(&Thermometer::THERMOCOUPLES)?),
            (None, Some(item), None) => (item, item.choice(&Thermometer::RESISTANCES)?),
            (Some(item), None, None) => {
                let help = "add cold_junction with the channel that measures its terminals, or with their temperature";
                return item.refuse_key(
                    "a thermocouple measures only the difference to its terminals",
                    help,
                );
            }
            (_, Some(item), _) | (_, _, Some(item)) => {
                return item.refuse_key(
                    "give either thermocouple and cold_junction, or rtd",
                    "remove this key",
                );
            }
        };
        if channel.measured != Measured::Temperature
            || signal.dimension() != kind.signal_dimension()
        {
            let message = format!("this turns {} into a temperature", kind.signal_dimension());
            return item.refuse(
                message,
                format!("the input is in {signal}; a transmitter takes signal and range"),
            );
        }
        let junction = match self
            .cold_junction
            .filter(|_| self.junction_channel().is_none())
        {
            Some(item) => kind.signal(item.within(Dimension::TEMPERATURE, JUNCTIONS)?),
            None => 0.0,
        };
        Some(Some((Curve::Thermometer { kind, junction }, kind.range())))
    }
}

/// Ties each thermocouple to the channel that an item names, once all channels have their sensors.
pub(crate) fn link_junctions(rig: &mut Rig, junctions: &[(ChannelId, Item<'_>)]) {
    for (channel, item) in junctions {
        let Some(junction) = rig.polled_channel(*item) else {
            continue;
        };
        let is_absolute = rig.sensors[junction].is_some()
            && junctions.iter().all(|(other, _)| *other != junction);
        if rig.layout.channels[junction].measured != Measured::Temperature || !is_absolute {
            item.refuse::<()>(
                "this channel cannot give the temperature of the terminals",
                "name a thermometer that needs no such channel itself",
            );
        }
        if let Some(sensor) = &mut rig.sensors[*channel] {
            sensor.cold_junction = Some(junction);
        }
    }
}

impl Sensor {
    /// What to add to a thermocouple's raw reading for terminals at a temperature. NaN if they cannot be at it.
    pub fn junction_signal(&self, temperature: f64) -> f64 {
        if JUNCTIONS.contains(&temperature) {
            self.conversion.raw(temperature)
        } else {
            f64::NAN
        }
    }
}
