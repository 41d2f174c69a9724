//! One value of a channel, as the rig gives it.

use formula::{Bounds, Outlook};
use records::Quality;

use crate::{ChannelId, Sensor};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    pub channel: ChannelId,
    pub t: f64,
    /// As the instrument sent it; `None` for a difference.
    pub raw: Option<f64>,
    /// In SI. NaN in a fault.
    pub value: f64,
    pub quality: Quality,
    /// Where the true value lies.
    pub bounds: Bounds,
    /// What a total in its formula will leave unknown for the rest of the run.
    pub outlook: Outlook,
}

impl Sample {
    /// A good sample that no instrument sent.
    pub fn exact(channel: ChannelId, t: f64, value: f64) -> Self {
        let bounds = Bounds::exact(value);
        Self {
            channel,
            t,
            raw: None,
            value,
            quality: Quality::Good,
            bounds,
            outlook: Outlook::default(),
        }
    }

    /// NaN if it is flagged.
    pub fn good_value(&self) -> f64 {
        if self.quality == Quality::Good {
            self.value
        } else {
            f64::NAN
        }
    }
}

impl Sensor {
    /// The sample for a raw reading, with the rig file's zero taken off.
    pub fn sample(&self, channel: ChannelId, t: f64, raw: f64) -> Sample {
        let (value, quality) = self.conversion.convert(raw);
        let bounds = self.conversion.bounds(raw) - Bounds::exact(self.zero);
        Sample {
            raw: Some(raw),
            quality,
            bounds,
            ..Sample::exact(channel, t, value - self.zero)
        }
    }
}
