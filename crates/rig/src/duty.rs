//! A compressor's limits on being switched. The safe value overrides them all.

use labfile::Table;
use physics::Dimension;

use crate::keys;

const HOUR: f64 = 3600.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Duty {
    min_on: f64,
    min_off: f64,
    starts_per_hour: Option<usize>,
}

impl Duty {
    pub fn read(table: &mut Table<'_>) -> Self {
        let [min_on, min_off] = [keys::output::MIN_ON, keys::output::MIN_OFF].map(|key| {
            table
                .read(key)
                .and_then(|item| item.within(Dimension::TIME, 0.0..=HOUR))
                .unwrap_or(0.0)
        });
        Self {
            min_on,
            min_off,
            starts_per_hour: table
                .read(keys::output::STARTS_PER_HOUR)
                .and_then(|item| item.integer(1..=3600)),
        }
    }

    /// Until when, and for what, a switch must wait before it goes on or off. `switchings` are the
    /// times at which it went on and off, oldest first.
    pub fn delay(
        &self,
        switchings: &[(f64, bool)],
        on: bool,
        now: f64,
    ) -> Option<(f64, &'static str)> {
        let (last, _) = switchings.last().filter(|(_, was_on)| *was_on != on)?;
        let held = if on {
            (last + self.min_off, "minimum rest time")
        } else {
            (last + self.min_on, "minimum run time")
        };
        let mut starts = switchings.iter().rev().filter(|(_, started)| *started);
        let most_starts = if on { self.starts_per_hour } else { None };
        let crowded = most_starts
            .and_then(|most| starts.nth(most - 1))
            .map(|(start, _)| (start + HOUR, "limit on starts per hour"));
        Some(crowded.filter(|crowded| crowded.0 > held.0).unwrap_or(held))
            .filter(|(until, _)| *until > now)
    }
}
