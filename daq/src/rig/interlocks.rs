//! `[interlocks.*]`: the limits that the rig must keep, and what is done when it does not.

use labfile::{Item, Table};
use physics::{Dimension, Unit};

use super::Rig;

/// From the mildest. All but the first make the rig safe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Response {
    Warn,
    /// Do the point again once the interlock is clear.
    Pause,
    /// The run fails, and the plan says what follows.
    Fail,
    /// The campaign ends, and nothing starts until a person resets the trip.
    Shutdown,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Limit {
    Above(f64),
    Below(f64),
    /// The channel must be within a distance of an output's last value.
    Follows(usize, f64),
}

impl Limit {
    pub(crate) fn describe(self, rig: &Rig, unit: &Unit) -> String {
        match self {
            Self::Above(high) => format!("above {}", unit.show(high)),
            Self::Below(low) => format!("below {}", unit.show(low)),
            Self::Follows(output, _) => format!("not following {}", rig.outputs[output].name),
        }
    }
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Interlock {
    pub name: String,
    pub response: Response,
    /// How long a paused campaign waits for it to clear, in seconds.
    pub timeout: f64,
    pub(crate) channels: Vec<usize>,
    pub(crate) limits: Vec<Limit>,
    /// What the limits were written in.
    pub(crate) unit: Unit,
    /// The limits apply only while this output is above this value.
    pub(crate) only_while: Option<(usize, f64)>,
    /// How long a limit must be broken.
    pub(crate) hold: f64,
    /// How long a channel may go without a usable reading.
    pub(crate) stale: f64,
}

impl Interlock {
    /// The limit that a channel's steady reading would break. `output` gives an output's value, if that is known.
    pub fn limit_broken_by(&self, channel: usize, value: f64, output: impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let applies = self.only_while.is_none_or(|(index, above)| output(index).is_some_and(|value| value > above));
        let broken = |limit: &Limit| match *limit {
            Limit::Above(most) => (value > most).then_some(most),
            Limit::Below(least) => (value < least).then_some(least),
            Limit::Follows(..) => None,
        };
        self.limits.iter().find_map(broken).filter(|_| applies && self.channels.contains(&channel))
    }

    /// What trips it, in words.
    pub fn condition(&self, rig: &Rig) -> String {
        let channels: Vec<&str> =
            self.channels.iter().map(|channel| rig.layout.channels[*channel].name.as_str()).collect();
        let limits: Vec<String> = self.limits.iter().map(|limit| limit.describe(rig, &self.unit)).collect();
        let limits = if limits.is_empty() { "silent".to_owned() } else { limits.join(" or ") };
        let only_while = self.only_while.map(|(output, above)| (&rig.outputs[output], above));
        let only_while = only_while
            .map_or(String::new(), |(output, above)| format!(" while {} is above {}", output.name, output.show(above)));
        format!("{} is {limits}{only_while}", channels.join(" or "))
    }

    pub(super) fn read(item: Item<'_>, rig: &Rig) -> Option<Self> {
        let mut table = item.table()?;
        let actions = [
            ("warn", Response::Warn),
            ("pause", Response::Pause),
            ("fail", Response::Fail),
            ("shutdown", Response::Shutdown),
        ];
        let response = table.need("action").and_then(|item| item.choice(&actions));
        let [hold, timeout] =
            ["hold", "timeout"].map(|key| table.get(key).and_then(|item| item.within(Dimension::TIME, 0.0..=86_400.0)));
        let [above, below, follows, within, stale] =
            ["above", "below", "follows", "within", "stale"].map(|key| table.get(key));
        let only_while = table.get("while").and_then(|item| condition(item.table()?, rig));

        let named = table.need("channel")?;
        let channels: Vec<Option<usize>> = if named.is_list() { named.list()? } else { vec![named] }
            .into_iter()
            .map(|item| rig.polled_channel(item))
            .collect();
        let channels: Vec<usize> = channels.into_iter().collect::<Option<_>>()?;
        let dimensions: Vec<Dimension> =
            channels.iter().map(|channel| rig.layout.channels[*channel].measured.dimension()).collect();
        let dimension = dimensions.first().filter(|first| dimensions.iter().all(|other| other == *first));
        let dimension = *dimension
            .or_else(|| named.refuse("an interlock needs channels of one kind", "write one interlock for each kind"))?;

        let (mut limits, mut unit) = (Vec::new(), Unit::si(dimension));
        for (item, limit) in [(above, Limit::Above as fn(f64) -> Limit), (below, Limit::Below)] {
            let Some(item) = item else { continue };
            let quantity = item.measure(dimension)?;
            limits.push(limit(quantity.si()));
            unit = quantity.unit;
        }
        if let [Limit::Above(high), Limit::Below(low)] = limits[..]
            && high <= low
        {
            return table
                .refuse("every reading breaks these limits", "above is the highest allowed, and below the lowest");
        }
        if let Some(item) = follows {
            let (output, distance) =
                (rig.output_named(item)?, within.or_else(|| table.need("within"))?.measure(dimension)?);
            if rig.outputs[output].dimension() != dimension {
                return item.refuse(
                    format!("this output is not {dimension}, as the channel is"),
                    "name the channel that shows its position",
                );
            }
            limits.push(Limit::Follows(output, distance.value * distance.unit.scale()));
            unit = distance.unit;
        }
        if limits.is_empty() && stale.is_none() {
            return table.refuse("this interlock watches for nothing", "give it above, below, follows or stale");
        }
        let slowest = channels
            .iter()
            .filter_map(|channel| rig.rate(*channel))
            .fold(0.0, |longest: f64, rate| longest.max(3.0 / rate));
        // A limit that may be broken for so long may go unwatched for as long.
        let stale = stale.map_or(Some(slowest.max(3.0).max(hold.unwrap_or(0.0))), |item| {
            item.within(Dimension::TIME, slowest..=86_400.0)
        })?;
        let (name, hold, timeout) = (item.key().to_owned(), hold.unwrap_or(0.0), timeout.unwrap_or(1800.0));
        Some(Self { name, response: response?, timeout, channels, limits, unit, only_while, hold, stale })
    }
}

fn condition(mut table: Table<'_>, rig: &Rig) -> Option<(usize, f64)> {
    let above = table.get("above");
    let output = rig.output_named(table.need("output")?)?;
    Some((output, above.map_or(Some(0.0), |item| rig.outputs[output].scale.read(item))?))
}
