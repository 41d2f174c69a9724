//! The options that say how a data file is to be read.

use clap::{Args, ValueEnum};
use formats::{DateOrder, ReadOptions, ShortClock};
use physics::{Quantity, UnitError};

use super::rate;

#[derive(Args)]
#[command(next_help_heading = "Reading a file")]
pub(crate) struct ReadingArgs {
    /// Rows a second, for a file with no time column
    #[arg(long, value_name = "HZ", value_parser = rate)]
    rate: Option<f64>,
    /// The column that holds the time
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// The line that holds a table's headings, counted from 1; 0 if it has none
    #[arg(long, value_name = "LINE")]
    heading_row: Option<usize>,
    /// The line that holds its units; 0 if it has none
    #[arg(long, value_name = "LINE")]
    unit_row: Option<usize>,
    /// The line that holds its first samples
    #[arg(long, value_name = "LINE")]
    data_row: Option<usize>,
    /// In a table with a row for each sample, the column that names the channel
    #[arg(long, value_name = "COLUMN")]
    tag: Option<String>,
    /// In such a table, the column of values
    #[arg(long, value_name = "COLUMN")]
    value: Option<String>,
    /// Read only this MAT variable, sheet or TDMS group
    #[arg(long, visible_aliases = ["sheet", "group"], value_name = "NAME")]
    variable: Option<String>,
    /// The order of day, month and year in a date such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    dates: Option<Dates>,
    /// What a time such as 12:30 means
    #[arg(long, value_name = "PATTERN")]
    clock: Option<Clock>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// A text file's code page, such as windows-1251 or gbk
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// A text or number that stands for a missing sample, such as ERR or -9999
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Give a column a channel's name, as in "PT 101=P1"
    #[arg(long, value_name = "COLUMN=CHANNEL", value_parser = pair)]
    map: Vec<(String, String)>,
    /// A column's unit, as in P1=psi, or what 1 stands for in it, as in "ch1=350 Pa"
    #[arg(long, value_name = "COLUMN=UNIT", value_parser = unit)]
    unit: Vec<(String, Quantity)>,
    /// Leave a column out
    #[arg(long, value_name = "COLUMN")]
    skip: Vec<String>,
    /// Read a file that is cut off as far as it is whole
    #[arg(long)]
    salvage: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Dates {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, ValueEnum)]
enum Clock {
    #[value(name = "hh:mm")]
    Hours,
    #[value(name = "mm:ss")]
    Minutes,
}

#[derive(Clone, Copy, ValueEnum)]
enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

/// A heading may have an equals sign of its own, so the last one parts the two.
fn pair(text: &str) -> Result<(String, String), String> {
    let parts = text
        .rsplit_once('=')
        .map(|(column, other)| (column.trim().to_owned(), other.trim().to_owned()));
    parts
        .filter(|(column, other)| !column.is_empty() && !other.is_empty())
        .ok_or("write it as COLUMN=...".to_owned())
}

fn unit(text: &str) -> Result<(String, Quantity), String> {
    let (column, unit) = pair(text)?;
    let one = unit
        .parse()
        .map(|unit| Quantity { value: 1.0, unit })
        .or_else(|unknown: UnitError| unit.parse().map_err(|_| unknown.to_string()))?;
    if one.value == 0.0 {
        Err("1 cannot stand for nothing".to_owned())
    } else {
        Ok((column, one))
    }
}

impl ReadingArgs {
    pub(crate) fn options(&self) -> ReadOptions {
        ReadOptions {
            rate: self.rate,
            time: self.time.clone(),
            part: self.variable.clone(),
            encoding: self.encoding.clone(),
            missing: self.missing.clone(),
            map: self.map.clone(),
            units: self.unit.clone(),
            skip: self.skip.clone(),
            salvage: self.salvage,
            heading_row: self.heading_row,
            unit_row: self.unit_row,
            data_row: self.data_row,
            tag: self.tag.clone(),
            value: self.value.clone(),
            dates: self.dates.map(|dates| match dates {
                Dates::Dmy => DateOrder::DayFirst,
                Dates::Mdy => DateOrder::MonthFirst,
                Dates::Ymd => DateOrder::YearFirst,
            }),
            clock: self.clock.map(|clock| match clock {
                Clock::Hours => ShortClock::HoursMinutes,
                Clock::Minutes => ShortClock::MinutesSeconds,
            }),
            decimal: self.decimal.map(|decimal| match decimal {
                Decimal::Point => '.',
                Decimal::Comma => ',',
            }),
            ..ReadOptions::default()
        }
    }
}
