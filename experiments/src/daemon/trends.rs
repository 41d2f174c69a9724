//! Sums the readings up by the minute, so that people can see what the rig did while nothing was recorded.

use std::collections::BTreeMap;

use chrono::Utc;
use records::Quality;
use rig::{ChannelId, Rig, Sample};
use store::{Database, StoreError, Trend};

use super::Daemon;

/// The minute that is not over yet.
#[derive(Default)]
pub(super) struct Trends {
    /// `mean` holds the sum, and the count is beside it.
    channels: BTreeMap<ChannelId, (Trend, f64)>,
}

impl Trends {
    fn so_far(&self) -> Vec<Trend> {
        self.channels.values().map(|(sums, count)| Trend { mean: sums.mean / count, ..sums.clone() }).collect()
    }

    /// Gives the minute before, if that has just ended.
    fn add(&mut self, rig: &Rig, minute: i64, samples: &[Sample]) -> Vec<Trend> {
        let is_over = self.channels.values().any(|(sums, _)| sums.minute != minute);
        let ended = if is_over { std::mem::take(self).so_far() } else { Vec::new() };
        for sample in samples.iter().filter(|sample| sample.quality == Quality::Good && sample.value.is_finite()) {
            let Sample { channel, value, .. } = *sample;
            let (sums, count) = self.channels.entry(channel).or_insert_with(|| {
                let (name, unit) = (rig.layout.channels[channel].name.clone(), rig.si_unit(channel).to_string());
                (Trend { minute, channel: name, unit, low: value, mean: 0.0, high: value }, 0.0)
            });
            (sums.low, sums.high) = (sums.low.min(value), sums.high.max(value));
            (sums.mean, *count) = (sums.mean + value, *count + 1.0);
        }
        ended
    }
}

fn this_minute() -> i64 {
    Utc::now().timestamp().div_euclid(60)
}

impl Daemon {
    pub(super) fn add_to_trends(&self, samples: &[Sample]) {
        let ended = self.state().trends.add(&self.rig, this_minute(), samples);
        self.store_trends(ended);
    }

    pub(super) fn close_trends(&self) {
        let last = self.state().trends.so_far();
        self.store_trends(last);
    }

    /// They are given up if the disk is in trouble, so that they never hold up a trip's record or a job.
    fn store_trends(&self, trends: Vec<Trend>) {
        if !trends.is_empty() && !self.ownership.journal.is_failing() {
            self.ownership.journal.later(move |queue| queue.add_trends(&trends).or(Ok(())));
        }
    }

    /// A channel's minutes that are kept, with the one under way. `None` if the rig has no such channel.
    pub fn trends(&self, channel: &str) -> Result<Option<Vec<Trend>>, StoreError> {
        let Some(index) = self.rig.layout.channel(channel) else { return Ok(None) };
        let (simulated, now) = (super::is_simulated(&self.rig, self.rehearsal), this_minute());
        let (unit, minutes) = (self.rig.si_unit(index).to_string(), now - Trend::MINUTES_KEPT..now + 1);
        let mut trends = Database::open(&self.database)?.trends(simulated, channel, &unit, minutes)?;
        let open = self.state().trends.so_far().into_iter().find(|trend| trend.channel == channel);
        trends.retain(|stored| open.as_ref().is_none_or(|open| stored.minute < open.minute));
        Ok(Some(trends.into_iter().chain(open).collect()))
    }
}
