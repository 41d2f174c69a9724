//! One date or clock time, in the spellings of loggers and spreadsheets.

use chrono::NaiveDate;

use crate::DateOrder;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) date: Option<Date>,
    pub(crate) clock: Option<Clock>,
    /// Seconds east of Greenwich.
    pub(crate) zone: Option<i32>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Date {
    Known(NaiveDate),
    /// Three numbers whose order the spelling does not give, and the mark between them.
    Open([u32; 3], char),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Clock {
    /// Nanoseconds from midnight.
    Day(i64),
    /// Nanoseconds from the hour, as in `14:11.6`.
    Hour(i64),
    /// Hours and minutes, or minutes and seconds.
    Short(i64, i64),
}

pub(super) const SECOND: i64 = 1_000_000_000;

impl Date {
    pub(crate) fn read(self, order: DateOrder) -> Option<NaiveDate> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (Self::Open([day, month, year], _), DateOrder::DayFirst)
            | (Self::Open([month, day, year], _), DateOrder::MonthFirst)
            | (Self::Open([year, month, day], _), DateOrder::YearFirst) => {
                calendar(year, month, day)
            }
        }
    }
}

/// Two-digit years are those of POSIX: 69 to 99 are before 2000.
fn calendar(year: u32, month: u32, day: u32) -> Option<NaiveDate> {
    let year = match year {
        ..69 => year + 2000,
        69..100 => year + 1900,
        1700..2250 => year,
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year as i32, month, day)
}

impl Stamp {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = Some(text.trim()).filter(|text| text.len() <= 80)?;
        if let Some(stamp) = Self::of_iso(text) {
            return Some(stamp);
        }
        let Some(colon) = text.find(':') else {
            return match text
                .split_once('T')
                .filter(|(day, clock)| day.len() == 8 && clock.len() >= 6)
            {
                // ISO 8601's basic form, 20241022T154104.
                Some((day, clock)) => Self::parse(&format!(
                    "{day} {}:{}:{}",
                    clock.get(..2)?,
                    clock.get(2..4)?,
                    clock.get(4..)?
                )),
                None if text.bytes().all(|byte| byte.is_ascii_digit()) => None,
                None => Some(Self {
                    date: Some(date(text)?),
                    ..Self::default()
                }),
            };
        };
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let rest = &text[before.len()..];
        let (digits, after) = rest.split_at(
            rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c))
                .unwrap_or(rest.len()),
        );
        let mut after = after
            .to_ascii_lowercase()
            .replace(|c: char| c == '.' || c.is_whitespace(), "");
        let afternoon = ["am", "pm"]
            .iter()
            .position(|half| after.starts_with(half))
            .map(|half| half == 1);
        after.drain(..if afternoon.is_some() { 2 } else { 0 });
        // C's ctime puts the year last.
        let year = Some(after.as_str())
            .filter(|after| after.len() == 4 && after.bytes().all(|byte| byte.is_ascii_digit()));
        let zone = if after.is_empty() || year.is_some() {
            None
        } else {
            Some(zone(&after)?)
        };
        let day = before.trim_end_matches(['T', '_', ' ']);
        let date = if day.is_empty() {
            None
        } else {
            Some(date(&format!("{day} {}", year.unwrap_or_default()))?)
        };
        Some(Self {
            date,
            clock: Some(clock(digits, afternoon, date.is_some())?),
            zone,
        })
    }

    /// The quick way for the most common spelling, `2024-10-22 15:41:04.2`, with or without a `Z`.
    fn of_iso(text: &str) -> Option<Self> {
        let (whole, rest) = text.as_bytes().split_first_chunk::<19>()?;
        let [
            _,
            _,
            _,
            _,
            b'-' | b'/',
            _,
            _,
            b'-' | b'/',
            _,
            _,
            b' ' | b'T',
            _,
            _,
            b':',
            _,
            _,
            b':',
            _,
            _,
        ] = whole
        else {
            return None;
        };
        let number = |digits: &[u8]| {
            digits.iter().try_fold(0, |sum: u32, digit| {
                digit
                    .is_ascii_digit()
                    .then(|| 10 * sum + u32::from(digit - b'0'))
            })
        };
        let (fraction, zone) = rest
            .strip_suffix(b"Z")
            .map_or((rest, None), |fraction| (fraction, Some(0)));
        let nanoseconds = match fraction {
            [] => 0,
            [b'.', digits @ ..] if (1..=9).contains(&digits.len()) => {
                number(digits)? * 10u32.pow(9 - digits.len() as u32)
            }
            _ => return None,
        };
        let date = calendar(
            number(&whole[..4])?,
            number(&whole[5..7])?,
            number(&whole[8..10])?,
        )?;
        let (hours @ ..24, minutes @ ..60, seconds @ ..60) = (
            number(&whole[11..13])?,
            number(&whole[14..16])?,
            number(&whole[17..])?,
        ) else {
            return None;
        };
        let clock =
            i64::from(3600 * hours + 60 * minutes + seconds) * SECOND + i64::from(nanoseconds);
        Some(Self {
            date: Some(Date::Known(date)),
            clock: Some(Clock::Day(clock)),
            zone,
        })
    }
}

fn clock(text: &str, afternoon: Option<bool>, dated: bool) -> Option<Clock> {
    // Some loggers put a third colon before the milliseconds.
    let third = text
        .match_indices(':')
        .nth(2)
        .map(|(at, _)| at)
        .filter(|at| text.len() - at == 4);
    let (whole, fraction) = text
        .find(['.', ','])
        .or(third)
        .map_or((text, None), |at| (&text[..at], Some(&text[at + 1..])));
    let nanoseconds = match fraction {
        Some(digits) => (format!("0.{digits}").parse::<f64>().ok()? * 1e9).round() as i64,
        None => 0,
    };
    let parts: Vec<i64> = whole
        .split(':')
        .map(|part| part.parse().ok().filter(|n| *n < 1_000_000))
        .collect::<Option<_>>()?;
    let (hours, minutes, seconds) = match parts[..] {
        [hours, minutes @ ..60, seconds @ ..=60] => (hours, minutes, seconds),
        [hours, minutes @ ..60] if fraction.is_none() && (dated || afternoon.is_some()) => {
            (hours, minutes, 0)
        }
        [first, second @ ..60] if fraction.is_none() => return Some(Clock::Short(first, second)),
        [minutes, seconds @ ..=60] if !dated => {
            return Some(Clock::Hour((60 * minutes + seconds) * SECOND + nanoseconds));
        }
        _ => return None,
    };
    let hours = match afternoon {
        Some(afternoon) if hours <= 12 => hours % 12 + if afternoon { 12 } else { 0 },
        Some(false) => return None,
        _ => hours,
    };
    (!dated || hours <= 24).then_some(Clock::Day(
        (3600 * hours + 60 * minutes + seconds) * SECOND + nanoseconds,
    ))
}

pub(super) fn zone(text: &str) -> Option<i32> {
    let offset = ["utc", "gmt", "z"]
        .iter()
        .find_map(|name| text.strip_prefix(name))
        .unwrap_or(text);
    if offset.is_empty() {
        return Some(0);
    }
    let digits = offset.strip_prefix(['+', '-'])?.replace(':', "");
    let number: i32 = digits
        .parse()
        .ok()
        .filter(|number| (0..=1400).contains(number))?;
    let minutes = if digits.len() <= 2 {
        60 * number
    } else {
        number / 100 * 60 + number % 100
    };
    Some(
        60 * if offset.starts_with('-') {
            -minutes
        } else {
            minutes
        },
    )
}

/// By the start of its English, Spanish or German name.
fn month(word: &str) -> Option<u32> {
    const MONTHS: [&str; 12] = [
        "jan ene",
        "feb",
        "mar mär mrz",
        "apr abr",
        "may mai",
        "jun",
        "jul",
        "aug ago",
        "sep",
        "oct okt",
        "nov",
        "dec dic dez",
    ];
    let word = word.to_lowercase();
    (1..)
        .zip(MONTHS)
        .find(|(_, names)| names.split(' ').any(|name| word.starts_with(name)))
        .map(|(number, _)| number)
}

fn date(text: &str) -> Option<Date> {
    const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
    let is_weekday = |word: &&str| {
        word.get(..3)
            .is_some_and(|start| WEEKDAYS.iter().any(|day| start.eq_ignore_ascii_case(day)))
    };
    let is_mark = |c: char| c.is_whitespace() || "-/.,年月日".contains(c);
    let words: Vec<&str> = text
        .split(is_mark)
        .filter(|word| !word.is_empty())
        .skip_while(is_weekday)
        .collect();
    let number = |word: &str| word.parse::<u32>().ok();
    let known = match words[..] {
        [all] if all.len() == 8 => number(all).map(|n| (n / 10_000, n / 100 % 100, n % 100))?,
        [year, middle, day] if year.len() == 4 && number(year).is_some() => (
            number(year)?,
            number(middle).or_else(|| month(middle))?,
            number(day)?,
        ),
        [first, second, year] if matches!(year.len(), 2 | 4) => {
            match (number(first), number(second)) {
                (Some(first), Some(second)) => {
                    let mark = text.chars().find(|c| "-/.".contains(*c))?;
                    return Some(Date::Open([first, second, number(year)?], mark));
                }
                (Some(day), None) => (number(year)?, month(second)?, day),
                (None, day) => (number(year)?, month(first)?, day?),
            }
        }
        _ => return None,
    };
    calendar(known.0, known.1, known.2).map(Date::Known)
}
