//! `[[simulator.fault]]`: what goes wrong on the virtual rig, and when.

use labfile::{Item, Table};
use physics::Dimension;

use crate::{ChannelId, DeviceId, Rig, keys, places};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FaultKind {
    /// No reply; a stream stalls and its samples vanish without a word.
    Silent,
    /// The reply comes half a timeout too late.
    Late,
    /// The adapter sends each request back, whole or in two parts.
    Echo,
    SplitEcho,
    /// The reply comes in pieces.
    Split,
    /// Stray bytes come before the reply.
    Noise,
    /// A bit of the reply is flipped.
    Checksum,
    /// The request is refused.
    Exception,
    /// The reply is cut short.
    Short,
    /// The reply before this one comes again first.
    Stale,
    Unplugged,
    /// The instrument reports a fault, and a meter sends NaN.
    Status,
    /// Its analog inputs read nothing.
    BrokenWire,
    /// Its valve does not move.
    Stuck,
    /// A stream loses samples and says so.
    Overrun,
    /// A stream's blocks are held back and come in bursts, so that their arrival times are poor estimates.
    Bursts,
    /// What this channel measures really has this value, in SI.
    Reads(ChannelId, f64),
    /// The connections that are open bring no more replies. A new one works.
    Deaf,
    /// No reply, and the instrument comes back with its outputs at zero.
    PowerCut,
    /// Its outputs go to 70 % or on, once, as if another master had set them.
    SwitchedOn,
    /// Its inputs keep their last values.
    Frozen,
    /// The instrument shows a notice, which leaves its readings good.
    Notice,
    /// A LabJack has the ±1 V range saved, and an Alicat is set to control pressure.
    OtherSettings,
    /// An Alicat has its own ramp switched on.
    Ramp,
    /// It closes its connection after each reply.
    Closes,
}

pub(crate) const FAULT_KINDS: [(&str, FaultKind); 24] = {
    use FaultKind::*;
    [
        ("silent", Silent),
        ("late", Late),
        ("echo", Echo),
        ("split-echo", SplitEcho),
        ("split", Split),
        ("noise", Noise),
        ("checksum", Checksum),
        ("exception", Exception),
        ("short", Short),
        ("stale", Stale),
        ("unplugged", Unplugged),
        ("status", Status),
        ("broken-wire", BrokenWire),
        ("stuck", Stuck),
        ("overrun", Overrun),
        ("bursts", Bursts),
        ("deaf", Deaf),
        ("power-cut", PowerCut),
        ("switched-on", SwitchedOn),
        ("frozen", Frozen),
        ("notice", Notice),
        ("other-settings", OtherSettings),
        ("ramp", Ramp),
        ("closes", Closes),
    ]
};

/// In seconds from the virtual rig's start.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Timing {
    at: f64,
    lasting: f64,
    every: f64,
}

impl Timing {
    fn read(table: &mut Table<'_>) -> Self {
        let at = table
            .read(keys::fault::AT)
            .and_then(|item| item.within(Dimension::TIME, 0.0..=f64::INFINITY))
            .unwrap_or(0.0);
        let [lasting, every] = [keys::fault::FOR, keys::fault::EVERY].map(|key| {
            table
                .read(key)
                .and_then(|item| item.positive(Dimension::TIME))
                .unwrap_or(f64::INFINITY)
        });
        Self { at, lasting, every }
    }

    pub fn is_on(&self, t: f64) -> bool {
        t >= self.at && (t - self.at) % self.every < self.lasting
    }
}

/// A leak that no valve makes.
#[derive(Debug, Clone, Copy)]
pub struct Hole {
    pub position: f64,
    pub diameter: f64,
    pub timing: Timing,
}

impl Hole {
    pub(crate) fn is_meant(item: Item<'_>) -> bool {
        places::peek(item, keys::fault::LEAK).is_some()
    }

    pub(crate) fn read(item: Item<'_>, [length, bore]: [f64; 2]) -> Option<Self> {
        let mut table = item.table()?;
        let timing = Timing::read(&mut table);
        let [diameter, position] = [(keys::fault::LEAK, bore), (keys::fault::POSITION, length)]
            .map(|(key, most)| table.need(key.name)?.within(Dimension::LENGTH, 0.0..=most));
        Some(Self {
            position: position?,
            diameter: diameter?,
            timing,
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fault {
    pub device: DeviceId,
    pub kind: FaultKind,
    timing: Timing,
}

impl Fault {
    /// A fault that starts at a time and lasts for another.
    pub fn new(device: DeviceId, kind: FaultKind, at: f64, lasting: f64) -> Self {
        Self {
            device,
            kind,
            timing: Timing {
                at,
                lasting,
                every: f64::INFINITY,
            },
        }
    }

    pub fn read(item: Item<'_>, rig: &Rig) -> Option<Self> {
        let mut table = item.table()?;
        let timing = Timing::read(&mut table);
        if let Some(item) = table.read(keys::fault::CHANNEL) {
            let value = table.need(keys::fault::VALUE.name);
            let channel = rig.live_channel(item)?;
            let sensor = rig.sensors[channel].as_ref().or_else(|| {
                item.refuse("this channel has no sensor of its own", "name one that has")
            });
            let described = &rig.layout.channels[channel];
            let kind = FaultKind::Reads(
                channel,
                value?
                    .on(described.datum())
                    .quantity(described.dimension())?,
            );
            return Some(Self {
                device: sensor?.device,
                kind,
                timing,
            });
        }
        let kind = table
            .need(keys::fault::KIND.name)
            .and_then(|item| item.choice(&FAULT_KINDS));
        Some(Self {
            device: rig.device_named(table.need(keys::fault::DEVICE.name)?)?,
            kind: kind?,
            timing,
        })
    }

    pub fn is_on(&self, t: f64) -> bool {
        self.timing.is_on(t)
    }
}
