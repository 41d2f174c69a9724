//! A column of dates and clock times as instants, with what one stamp alone cannot tell settled by all of them.

use chrono::{NaiveDate, NaiveTime};

use super::stamp::{Clock, Date, SECOND, Stamp};
use crate::{DateOrder, ReadOptions, ShortClock};

/// A row, what is wrong with its stamp, and the option that settles it.
pub(super) type Doubt = (usize, &'static str, &'static str);

/// What the earlier pieces of a table showed.
#[derive(Debug, Default)]
pub(super) struct Settled {
    /// Whether the stamps have a date, and whether they have a zone.
    kind: Option<(bool, bool)>,
    order: Option<DateOrder>,
    short: Option<ShortClock>,
    /// The nanoseconds that a clock with no date has gone round by, and its last reading.
    laps: i64,
    previous: i64,
    pub(super) doubts_order: bool,
}

impl Settled {
    pub(super) fn with_order(order: Option<DateOrder>) -> Self {
        Self {
            order,
            ..Self::default()
        }
    }

    /// Nanoseconds, from 1970 if the stamps have dates. Those with a zone are UTC.
    pub(super) fn instants(
        &mut self,
        stamps: &[Stamp],
        options: &ReadOptions,
    ) -> Result<Vec<i64>, Doubt> {
        let kind = |stamp: &Stamp| (stamp.date.is_some(), stamp.zone.is_some());
        let is_first = self.kind.is_none();
        let usual = *self.kind.get_or_insert(kind(&stamps[0]));
        if let Some(row) = stamps.iter().position(|stamp| kind(stamp) != usual) {
            return Err((
                row,
                "is not written like the first row's time",
                super::ADVICE,
            ));
        }
        let order = self
            .order
            .map_or_else(|| date_order(stamps, options), Ok)
            .inspect_err(|_| self.doubts_order = is_first)?;
        let short = self
            .short
            .map_or_else(|| short_clock(stamps, options), Ok)?;
        self.order = Some(order);
        self.short = Some(short);
        let Self { laps, previous, .. } = self;
        let instant = |(row, stamp): (usize, &Stamp)| {
            let (clock, lap) = match stamp.clock {
                None => (0, 86_400),
                Some(Clock::Day(clock)) => (clock, 86_400),
                Some(Clock::Hour(clock)) => (clock, 3600),
                Some(Clock::Short(first, second)) if short == ShortClock::HoursMinutes => {
                    (60 * (60 * first + second) * SECOND, 86_400)
                }
                Some(Clock::Short(first, second)) => ((60 * first + second) * SECOND, 3600),
            };
            let day = match stamp.date {
                Some(date) => date.read(order).and_then(midnight),
                None => {
                    let gone_round =
                        std::mem::replace(previous, clock) - clock > lap * SECOND / 10 * 9;
                    *laps = laps.saturating_add(if gone_round { lap * SECOND } else { 0 });
                    Some(*laps)
                }
            };
            let local = day.and_then(|day| {
                day.checked_add(clock - i64::from(stamp.zone.unwrap_or(0)) * SECOND)
            });
            local.ok_or((
                row,
                "is not a date",
                "check the order of day and month, which --dates gives",
            ))
        };
        stamps.iter().enumerate().map(instant).collect()
    }
}

fn midnight(date: NaiveDate) -> Option<i64> {
    date.and_time(NaiveTime::MIN)
        .and_utc()
        .timestamp_nanos_opt()
}

fn date_order(stamps: &[Stamp], options: &ReadOptions) -> Result<DateOrder, Doubt> {
    use DateOrder::{DayFirst, MonthFirst, YearFirst};
    let dates = || stamps.iter().filter_map(|stamp| stamp.date);
    let open = dates().find_map(|date| {
        if let Date::Open(numbers, mark) = date {
            Some((numbers, mark))
        } else {
            None
        }
    });
    let candidates: &[DateOrder] = match (options.dates, open) {
        (Some(order), _) => return Ok(order),
        (None, None) => return Ok(YearFirst),
        (None, Some(([.., ..100], '-'))) => &[DayFirst, MonthFirst, YearFirst],
        (None, Some(_)) => &[DayFirst, MonthFirst],
    };
    let fitting: Vec<DateOrder> = candidates
        .iter()
        .copied()
        .filter(|order| dates().all(|date| date.read(*order).is_some()))
        .collect();
    let Some(first) = fitting.first().copied() else {
        return Ok(DayFirst);
    };
    // Where dots part a date, the day comes first.
    if open.is_some_and(|(_, mark)| mark == '.') {
        return Ok(first);
    }
    match dates().position(|date| {
        fitting
            .iter()
            .any(|order| date.read(*order) != date.read(first))
    }) {
        Some(row) => Err((
            row,
            "could have the day or the month first",
            "say which with --dates dmy, mdy or ymd, or save the dates with the year first",
        )),
        None => Ok(first),
    }
}

fn short_clock(stamps: &[Stamp], options: &ReadOptions) -> Result<ShortClock, Doubt> {
    let clocks = || stamps.iter().filter_map(|stamp| stamp.clock);
    let first = clocks().position(|clock| matches!(clock, Clock::Short(..)));
    match (options.clock, first) {
        (Some(short), _) => Ok(short),
        (None, Some(row))
            if !clocks().any(|clock| matches!(clock, Clock::Hour(_) | Clock::Short(25.., _))) =>
        {
            Err((
                row,
                "could be hours and minutes, or minutes and seconds",
                "say which with --clock hh:mm or --clock mm:ss",
            ))
        }
        _ => Ok(ShortClock::MinutesSeconds),
    }
}
