//! What a person can say about a data file that the file does not say itself.

use chrono::{DateTime, FixedOffset, Utc};
use physics::Quantity;

#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// Takes the rows as evenly spaced, whatever times the file gives.
    pub rate: Option<f64>,
    /// The column that holds the time.
    pub time: Option<String>,
    /// The one MAT variable, sheet or TDMS group to read.
    pub part: Option<String>,
    pub dates: Option<DateOrder>,
    pub clock: Option<ShortClock>,
    /// The decimal mark.
    pub decimal: Option<char>,
    /// A text file's code page, such as `windows-1251`.
    pub encoding: Option<String>,
    /// Texts and numbers that stand for a missing sample.
    pub missing: Vec<String>,
    /// Columns to leave out.
    pub skip: Vec<String>,
    /// Columns, each with the channel that it is.
    pub map: Vec<(String, String)>,
    /// Columns or channels, each with what 1 stands for in it.
    pub units: Vec<(String, Quantity)>,
    /// The zone of times that name none.
    pub utc_offset: Option<FixedOffset>,
    /// When the recording began, whatever the file says.
    pub start: Option<DateTime<Utc>>,
    /// Reads a file that is cut off as far as it is whole.
    pub salvage: bool,
    /// Whether the file comes from a model, and not from a measurement.
    pub simulated: bool,
    /// The line of a table's headings, from 1. With 0 it has none.
    pub heading_row: Option<usize>,
    /// The line of its units, likewise.
    pub unit_row: Option<usize>,
    /// The line of its first samples.
    pub data_row: Option<usize>,
    /// In a table with a row for each sample, the column that names the channel.
    pub tag: Option<String>,
    /// In such a table, the column of values.
    pub value: Option<String>,
    /// The only channels that will be used. If a long text file has them all, its other columns are not read.
    pub only: Vec<String>,
}

impl ReadOptions {
    pub(crate) fn names_rows(&self) -> bool {
        self.heading_row
            .or(self.unit_row)
            .or(self.data_row)
            .is_some()
    }

    /// Whether a person has asked for this column by name.
    pub(crate) fn asks_for(&self, column: &str) -> bool {
        let mapped = self.map.iter().map(|(given, _)| given);
        let mut given = self
            .only
            .iter()
            .chain(mapped)
            .chain(self.units.iter().map(|(given, _)| given));
        given.any(|given| crate::naming::means(given, column))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// What `12:30` means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ShortClock {
    HoursMinutes,
    MinutesSeconds,
}
