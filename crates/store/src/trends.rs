//! The daemon's readings by the minute, for the last days.

use std::ops::Range;

use rusqlite::params;

use crate::error::InFile;
use crate::schema::begin_writing;
use crate::{Database, StoreError};

/// A channel's good readings in one minute, in SI.
#[derive(Debug, Clone, PartialEq)]
pub struct Trend {
    /// Since 1970 began, in UTC.
    pub minute: i64,
    pub channel: String,
    pub unit: String,
    pub low: f64,
    pub mean: f64,
    pub high: f64,
}

impl Trend {
    pub const MINUTES_KEPT: i64 = 30 * 24 * 60;
}

impl Database {
    /// Also deletes those that are too old, or that a wrong clock has put too far ahead.
    pub(crate) fn add_trends(&self, simulated: bool, trends: &[Trend]) -> Result<(), StoreError> {
        let add = || {
            let transaction = begin_writing(&self.connection)?;
            for Trend {
                minute,
                channel,
                unit,
                low,
                mean,
                high,
            } in trends
            {
                let values = params![minute, simulated, channel, unit, low, mean, high];
                transaction.execute(
                    "INSERT OR REPLACE INTO trends VALUES (?, ?, ?, ?, ?, ?, ?)",
                    values,
                )?;
            }
            if let Some(latest) = trends.last() {
                let sql = "DELETE FROM trends WHERE minute <= ?1 - ?2 OR minute > ?1 + ?2";
                transaction.execute(sql, [latest.minute, Trend::MINUTES_KEPT])?;
            }
            transaction.commit()
        };
        add().in_file(&self.path)
    }

    /// Oldest first. Those from a time when the channel measured something else are left out.
    pub fn trends(
        &self,
        simulated: bool,
        channel: &str,
        unit: &str,
        minutes: Range<i64>,
    ) -> Result<Vec<Trend>, StoreError> {
        let sql = "SELECT minute, channel, unit, low, mean, high FROM trends
            WHERE minute >= ? AND minute < ? AND simulated = ? AND channel = ? AND unit = ? ORDER BY minute";
        self.all(
            sql,
            params![minutes.start, minutes.end, simulated, channel, unit],
            |row| {
                let (minute, channel, unit, low, mean, high) = row.try_into()?;
                Ok(Trend {
                    minute,
                    channel,
                    unit,
                    low,
                    mean,
                    high,
                })
            },
        )
    }
}
