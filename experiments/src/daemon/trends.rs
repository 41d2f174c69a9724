//! Sums the readings up by the minute, so that people can see what the rig did while nothing was recorded.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use chrono::Utc;
use records::Quality;
use rig::{ChannelId, Rig, Sample};
use store::{Database, StoreError, Trend};

use crate::owner::journal::Journal;

/// One channel's good readings in a minute.
struct Sums {
    minute: i64,
    low: f64,
    high: f64,
    total: f64,
    count: f64,
}

impl Sums {
    fn trend(&self, rig: &Rig, channel: ChannelId) -> Trend {
        Trend {
            minute: self.minute,
            channel: rig[channel].name.clone(),
            unit: rig.si_unit(channel).to_string(),
            low: self.low,
            mean: self.total / self.count,
            high: self.high,
        }
    }
}

/// The minute that is not over yet.
#[derive(Default)]
pub(super) struct Trends(Mutex<BTreeMap<ChannelId, Sums>>);

fn this_minute() -> i64 {
    Utc::now().timestamp().div_euclid(60)
}

impl Trends {
    fn open(&self) -> MutexGuard<'_, BTreeMap<ChannelId, Sums>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add(&self, rig: &Rig, samples: &[Sample], journal: &Journal) {
        let minute = this_minute();
        if self.open().values().any(|sums| sums.minute != minute) {
            self.close_minute(rig, journal);
        }
        let mut open = self.open();
        for sample in samples
            .iter()
            .filter(|sample| sample.quality == Quality::Good && sample.value.is_finite())
        {
            let value = sample.value;
            let sums = open.entry(sample.channel).or_insert(Sums {
                minute,
                low: value,
                high: value,
                total: 0.0,
                count: 0.0,
            });
            sums.low = sums.low.min(value);
            sums.high = sums.high.max(value);
            sums.total += value;
            sums.count += 1.0;
        }
    }

    /// It is given up if the disk is in trouble, so that it never holds up a trip's record or a job.
    pub(super) fn close_minute(&self, rig: &Rig, journal: &Journal) {
        let ended = std::mem::take(&mut *self.open());
        let trends: Vec<Trend> = ended
            .iter()
            .map(|(channel, sums)| sums.trend(rig, *channel))
            .collect();
        if !trends.is_empty() && !journal.is_failing() {
            journal.later(move |queue| queue.add_trends(&trends).or(Ok(())));
        }
    }

    /// A channel's minutes that are kept, with the one under way.
    pub(super) fn of(
        &self,
        rig: &Rig,
        channel: ChannelId,
        database: &Path,
        simulated: bool,
    ) -> Result<Vec<Trend>, StoreError> {
        let now = this_minute();
        let unit = rig.si_unit(channel).to_string();
        let minutes = now - Trend::MINUTES_KEPT..now + 1;
        let mut trends =
            Database::open(database)?.trends(simulated, &rig[channel].name, &unit, minutes)?;
        if let Some(open) = self.open().get(&channel) {
            trends.retain(|stored| stored.minute < open.minute);
            trends.push(open.trend(rig, channel));
        }
        Ok(trends)
    }
}
