//! `[interlocks.*]`: the limits that the rig must keep, and what is done when it does not.

use labfile::{Item, Place, Table};
use physics::{ATMOSPHERE, Datum, Dimension, Unit};

use crate::{ChannelId, DeviceId, OutputId, Rig, keys};

/// From the mildest. All but the first make the rig safe.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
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
pub enum Side {
    Above(f64),
    Below(f64),
    /// The channel must be within a distance of an output's last value, with `shift` added to that.
    Follows {
        output: OutputId,
        within: f64,
        shift: f64,
    },
}

/// The limits apply only while this output is above this value.
#[derive(Debug, Clone, Copy)]
pub struct WhileOn {
    pub output: OutputId,
    pub above: f64,
}

/// One limit on one channel, counted from that channel's datum.
#[derive(Debug, Clone)]
pub struct Limit {
    pub channel: ChannelId,
    pub side: Side,
    /// What it was written in.
    pub unit: Unit,
    /// How far back inside a reading must come before a trip clears.
    pub deadband: f64,
    /// Whether it was written with no mark for gauge or absolute.
    pub(crate) is_unmarked: bool,
    /// Whether its channel is worked out from a `rate`.
    pub is_on_a_rate: bool,
}

/// When a channel that keeps giving the very same value cannot be trusted.
#[derive(Debug, Clone)]
pub enum Frozen {
    Never,
    /// After this many seconds.
    After(f64),
    /// When one of these sensors was noisy, and sticks while the rig changes.
    WhenStuck(Vec<ChannelId>),
}

impl Limit {
    pub fn describe(&self, rig: &Rig) -> String {
        match self.side {
            Side::Above(high) => format!("above {}", self.unit.show(high)),
            Side::Below(low) => format!("below {}", self.unit.show(low)),
            Side::Follows { output, .. } => format!("not following {}", rig[output].name),
        }
    }
}

/// The items that give an interlock's limits.
#[derive(Clone, Copy)]
struct Limits<'a> {
    above: Option<Item<'a>>,
    below: Option<Item<'a>>,
    /// The output, and the distance.
    follows: Option<(Item<'a>, Item<'a>)>,
    deadband: Option<Item<'a>>,
}

impl Limits<'_> {
    fn on(self, channel: ChannelId, rig: &Rig, table: &Table<'_>) -> Option<Vec<Limit>> {
        let described = &rig[channel];
        let dimension = described.dimension();
        let datum = described.datum();
        let given = match self.deadband {
            Some(item) => Some(
                item.on(Datum::Difference)
                    .within(dimension, 0.0..=f64::INFINITY)?,
            ),
            None => None,
        };
        // It stays well short of what the channel reads at rest, so that a trip can clear there.
        let usual = |limit: f64| match (dimension, datum) {
            (Dimension::TEMPERATURE, Datum::Gauge) => 0.5,
            (_, Datum::Absolute) => 0.01 * (limit - ATMOSPHERE).abs().min(limit),
            _ => 0.01 * limit.abs(),
        };
        let has_rate = |source: ChannelId| {
            rig[source]
                .formula
                .as_ref()
                .is_some_and(|formula| formula.formula.has_rate())
        };
        let is_on_a_rate = rig.behind(&[channel]).into_iter().any(has_rate);
        let mut limits = Vec::new();
        for (item, side) in [
            (self.above, Side::Above as fn(f64) -> Side),
            (self.below, Side::Below),
        ] {
            let Some(item) = item else { continue };
            let quantity = item.on(datum).measure(dimension)?;
            let deadband = given.unwrap_or(usual(quantity.si()));
            let is_unmarked = item.any_quantity()?.unit.datum().is_none();
            limits.push(Limit {
                channel,
                side: side(quantity.si()),
                unit: quantity.unit,
                deadband,
                is_unmarked,
                is_on_a_rate,
            });
        }
        if let [
            Limit {
                side: Side::Above(high),
                ..
            },
            Limit {
                side: Side::Below(low),
                ..
            },
        ] = limits[..]
        {
            if high <= low {
                return table.refuse(
                    "every reading breaks these limits",
                    "above gives the highest value that is allowed, and below gives the lowest",
                );
            }
            if let Some(item) = self.deadband
                && 2.0 * limits[0].deadband >= high - low
            {
                return item.refuse(
                    "no reading could clear a trip",
                    "make it less than half of the distance between the two limits",
                );
            }
            let most = given.unwrap_or(0.1 * (high - low));
            for limit in &mut limits {
                limit.deadband = limit.deadband.min(most);
            }
        }
        if let Some((item, within)) = self.follows {
            let output = rig.output_named(item)?;
            let distance = within.on(datum).measure(dimension)?;
            if rig[output].dimension() != dimension {
                return item.refuse(
                    format!("this output is not {dimension}, as the channel is"),
                    "name the channel that shows its position",
                );
            }
            let within = distance.on(Datum::Difference).si();
            let shift = rig[output].scale.unit.shift_to(datum);
            let deadband = given.unwrap_or(0.01 * within).min(0.5 * within);
            limits.push(Limit {
                channel,
                side: Side::Follows {
                    output,
                    within,
                    shift,
                },
                unit: distance.unit,
                deadband,
                is_unmarked: false,
                is_on_a_rate,
            });
        }
        Some(limits)
    }
}

#[derive(Debug, Clone)]
pub struct Interlock {
    pub name: String,
    pub response: Response,
    /// How long a paused campaign waits for it to clear, in seconds.
    pub timeout: f64,
    pub channels: Vec<ChannelId>,
    pub limits: Vec<Limit>,
    /// The share of the flow that a leak may lose. Its channels are then the leak watch's.
    pub leak: Option<f64>,
    pub frozen: Frozen,
    pub only_while: Option<WhileOn>,
    /// How long a limit must be broken.
    pub hold: f64,
    /// How long a channel may go without a usable reading.
    pub stale: f64,
    pub place: Place,
}

impl Interlock {
    /// The limit that a channel's steady reading would break. `output` gives an output's value, if that is known.
    pub fn limit_broken_by(
        &self,
        channel: ChannelId,
        value: f64,
        output: impl Fn(OutputId) -> Option<f64>,
    ) -> Option<f64> {
        let applies = self.only_while.is_none_or(|WhileOn { output: id, above }| {
            output(id).is_some_and(|value| value > above)
        });
        let broken = |limit: &Limit| match limit.side {
            Side::Above(most) => (value > most).then_some(most),
            Side::Below(least) => (value < least).then_some(least),
            Side::Follows { .. } => None,
        };
        self.limits
            .iter()
            .filter(|limit| applies && limit.channel == channel)
            .find_map(broken)
    }

    /// The highest and lowest values that it allows a channel, in SI.
    pub fn levels(&self, channel: ChannelId) -> impl Iterator<Item = f64> {
        self.limits
            .iter()
            .filter(move |limit| limit.channel == channel)
            .filter_map(|limit| match limit.side {
                Side::Above(level) | Side::Below(level) => Some(level),
                Side::Follows { .. } => None,
            })
    }

    /// What trips it, in words.
    pub fn condition(&self, rig: &Rig) -> String {
        if let Some(most) = self.leak {
            return format!(
                "the leak watch finds a leak of {} % of the flow or more",
                (1e5 * most).round() / 1e3
            );
        }
        let channels: Vec<&str> = self
            .channels
            .iter()
            .map(|channel| rig[*channel].name.as_str())
            .collect();
        let first = self
            .limits
            .iter()
            .filter(|limit| Some(&limit.channel) == self.channels.first());
        let frozen = match self.frozen {
            Frozen::After(seconds) => Some(format!("frozen for {seconds} s")),
            Frozen::Never | Frozen::WhenStuck(_) => None,
        };
        let limits: Vec<String> = first
            .map(|limit| limit.describe(rig))
            .chain(frozen)
            .collect();
        let limits = if limits.is_empty() {
            "silent".to_owned()
        } else {
            limits.join(" or ")
        };
        let only_while = self
            .only_while
            .map(|WhileOn { output, above }| (&rig[output], above));
        let only_while = only_while.map_or(String::new(), |(output, above)| {
            format!(" while {} is above {}", output.name, output.show(above))
        });
        format!("{} is {limits}{only_while}", channels.join(" or "))
    }

    pub fn read(item: Item<'_>, rig: &Rig) -> Option<Self> {
        let mut table = item.table()?;
        let response = table
            .read(keys::interlock::ACTION)
            .and_then(|item| item.variant());
        let [hold, timeout] = [keys::interlock::HOLD, keys::interlock::TIMEOUT].map(|key| {
            table
                .read(key)
                .and_then(|item| item.within(Dimension::TIME, 0.0..=86_400.0))
        });
        let [above, below, follows, within, stale, frozen, deadband] = [
            keys::interlock::ABOVE,
            keys::interlock::BELOW,
            keys::interlock::FOLLOWS,
            keys::interlock::WITHIN,
            keys::interlock::STALE,
            keys::interlock::FROZEN,
            keys::interlock::DEADBAND,
        ]
        .map(|key| table.read(key));
        let only_while = table
            .read(keys::interlock::WHILE)
            .and_then(|item| condition(item.table()?, rig));

        let (leak, channels) = match table.read(keys::interlock::LEAK) {
            Some(leak) => {
                let others = [
                    table.read(keys::interlock::CHANNEL),
                    above,
                    below,
                    follows,
                    within,
                    frozen,
                    deadband,
                    table.read(keys::interlock::WHILE),
                ];
                let (most, channels) = leak_limit(leak, others.into_iter().flatten().next(), rig)?;
                (Some(most), channels)
            }
            None => (
                None,
                watched(table.need(keys::interlock::CHANNEL.name)?, rig)?,
            ),
        };
        let follows = match follows {
            Some(item) => Some((
                item,
                within.or_else(|| table.need(keys::interlock::WITHIN.name))?,
            )),
            None => None,
        };
        let given = Limits {
            above,
            below,
            follows,
            deadband,
        };
        let limits = channels
            .iter()
            .map(|channel| given.on(*channel, rig, &table))
            .collect::<Option<Vec<_>>>()?
            .concat();
        let is_never =
            frozen.is_some_and(|item| matches!(item.spelling().as_deref(), Some("off" | "false")));
        if limits.is_empty() && leak.is_none() && stale.is_none() && (frozen.is_none() || is_never)
        {
            return table.refuse(
                "this interlock watches for nothing",
                "give it above, below, follows, leak, stale or frozen",
            );
        }
        let slowest = channels
            .iter()
            .filter_map(|channel| rig.rate(*channel))
            .fold(0.0, |longest: f64, rate| longest.max(3.0 / rate));
        // A limit that may be broken for so long may go unwatched for as long.
        let stale = stale.map_or(Some(slowest.max(3.0).max(hold.unwrap_or(0.0))), |item| {
            item.within(Dimension::TIME, slowest..=86_400.0)
        })?;
        let frozen = match frozen {
            Some(_) if is_never => Frozen::Never,
            Some(item) => Frozen::After(item.within(Dimension::TIME, slowest..=86_400.0)?),
            // A valve's position stands still at its end stop, and `follows` shows when it sticks.
            None if follows.is_some() && above.or(below).is_none() => Frozen::Never,
            None => Frozen::WhenStuck(rig.behind(&channels)),
        };
        let name = item.key().to_owned();
        let hold = hold.unwrap_or(0.0);
        let timeout = timeout.unwrap_or(1800.0);
        Some(Self {
            name,
            response: response?,
            timeout,
            channels,
            limits,
            leak,
            frozen,
            only_while,
            hold,
            stale,
            place: item.place(),
        })
    }
}

/// A `leak` key's share, and the channels without which the watch is blind. `other` is a key that does not go with it.
fn leak_limit(leak: Item<'_>, other: Option<Item<'_>>, rig: &Rig) -> Option<(f64, Vec<ChannelId>)> {
    if let Some(other) = other {
        return other.refuse_key(
            "an interlock with leak has no channel or limit of its own",
            "write another interlock for this key",
        );
    }
    let most = leak.within(Dimension::NONE, 1e-4..=0.9)?;
    match rig.leak_sensors() {
        Ok(sensors) => Some((most, sensors.needed())),
        Err(lack) => leak.refuse(
            "this rig's sensors cannot show a leak",
            format!("the leak watch needs {lack}"),
        ),
    }
}

/// The channels that an interlock names. They must be of one kind, and have values from the start.
fn watched(named: Item<'_>, rig: &Rig) -> Option<Vec<ChannelId>> {
    let channels: Vec<Option<ChannelId>> = if named.is_list() {
        named.list()?
    } else {
        vec![named]
    }
    .into_iter()
    .map(|item| rig.live_channel(item))
    .collect();
    let channels: Vec<ChannelId> = channels.into_iter().collect::<Option<_>>()?;
    if let Some(channel) = channels
        .iter()
        .find(|channel| rig.waits_for_a_person(**channel))
    {
        let message = format!(
            "{} needs a typed value, so it cannot be watched from the start",
            rig[*channel].name
        );
        return named.refuse(message, "write that value in its formula");
    }
    let dimensions: Vec<Dimension> = channels
        .iter()
        .map(|channel| rig[*channel].dimension())
        .collect();
    if dimensions
        .first()
        .is_none_or(|first| dimensions.iter().any(|other| other != first))
    {
        return named.refuse(
            "an interlock needs channels of one kind",
            "write one interlock for each kind",
        );
    }
    Some(channels)
}

impl Rig {
    /// Some channels, and all that they are worked out from.
    pub fn behind(&self, channels: &[ChannelId]) -> Vec<ChannelId> {
        let mut found = Vec::new();
        let mut waiting = channels.to_vec();
        while let Some(channel) = waiting.pop() {
            if !found.contains(&channel) {
                found.push(channel);
                waiting.extend(self[channel].difference.into_iter().flatten());
                waiting.extend(
                    self.evaluator(channel)
                        .iter()
                        .flat_map(|evaluator| &evaluator.sources)
                        .copied(),
                );
            }
        }
        found
    }

    /// Whether an interlock names this channel.
    pub fn is_guarding(&self, channel: ChannelId) -> bool {
        self.interlocks
            .iter()
            .any(|interlock| interlock.channels.contains(&channel))
    }

    /// Whether an interlock rests on one of this device's sensors.
    pub fn has_guarding_sensor(&self, device: DeviceId) -> bool {
        let guarding = self.interlocks.iter().map(|interlock| &interlock.channels);
        let guarding: Vec<ChannelId> = guarding.flat_map(|named| self.behind(named)).collect();
        self.sensors_on(device)
            .any(|(channel, _)| guarding.contains(&channel))
    }

    /// Whether an interlock's `while` names this output.
    pub fn is_condition(&self, id: OutputId) -> bool {
        self.interlocks.iter().any(|interlock| {
            interlock
                .only_while
                .is_some_and(|condition| condition.output == id)
        })
    }

    /// Whether an interlock compares a channel with this output.
    pub fn is_followed(&self, id: OutputId) -> bool {
        let mut limits = self
            .interlocks
            .iter()
            .flat_map(|interlock| &interlock.limits);
        limits.any(|limit| matches!(limit.side, Side::Follows { output, .. } if output == id))
    }
}

fn condition(mut table: Table<'_>, rig: &Rig) -> Option<WhileOn> {
    let above = table.read(keys::condition::ABOVE);
    let output = rig.output_named(table.read(keys::condition::OUTPUT)?)?;
    // A valve on a relay is open or closed, but people think of it as an opening too.
    let is_share = |item: &Item<'_>| {
        item.spelling()
            .is_some_and(|text| text.trim_end().ends_with('%'))
    };
    let level = |item: Item<'_>| match rig[output].scale.switch && is_share(&item) {
        true => item.within(Dimension::NONE, 0.0..=0.999).map(|_| 0.0),
        false => rig[output].scale.read(item),
    };
    Some(WhileOn {
        output,
        above: above.map_or(Some(0.0), level)?,
    })
}
