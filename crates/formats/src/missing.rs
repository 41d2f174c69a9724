//! The numbers that instruments write in place of a sample.

use crate::group::Track;
use crate::reader::Reader;

/// SCPI's overload is ±9.9E+37. NetCDF's fill value and the largest 32-bit float are beyond this too.
const OVERLOAD: std::ops::Range<f64> = 9e36..3.41e38;
/// Loggers' own codes, which are taken as such only where they lie far from all the other values.
const CODES: [f64; 14] = [
    -999.0, -999.25, -999.9, -999.99, -6999.0, -7999.0, -9999.0, -9999.9, -99_999.0, -999_999.0,
    7999.0, 9999.0, 99_999.0, 999_999.0,
];

/// What a channel holds, in the whole of a file.
#[derive(Debug, Clone)]
pub struct Tally {
    /// Whether it has a flagged sample, or a cell that is not a number.
    has_others: bool,
    infinite: usize,
    overloads: usize,
    codes: [usize; CODES.len()],
    /// Of the rest.
    low: f64,
    high: f64,
}

fn given_codes(reader: &Reader<'_>) -> Vec<f64> {
    reader
        .options
        .missing
        .iter()
        .filter_map(|text| text.trim().parse().ok())
        .collect()
}

impl Tally {
    pub fn of(track: &Track, reader: &Reader<'_>) -> Self {
        let low = f64::INFINITY;
        let high = f64::NEG_INFINITY;
        let mut tally = Self {
            has_others: false,
            infinite: 0,
            overloads: 0,
            codes: [0; CODES.len()],
            low,
            high,
        };
        tally.add(track, reader);
        tally
    }

    pub fn add(&mut self, track: &Track, reader: &Reader<'_>) {
        self.has_others |= track.values.is_err() || !track.flagged.is_empty();
        let given = given_codes(reader);
        for value in track
            .values
            .iter()
            .flatten()
            .filter(|value| !given.contains(value))
        {
            if (self.low..=self.high).contains(value)
                && (value.abs() < 999.0 || !CODES.contains(value))
                || value.is_nan()
            {
                continue;
            }
            let code = if (999.0..1e6).contains(&value.abs()) {
                CODES.iter().position(|code| code == value)
            } else {
                None
            };
            match code {
                Some(code) => self.codes[code] += 1,
                None if value.is_infinite() => self.infinite += 1,
                None if OVERLOAD.contains(&value.abs()) => self.overloads += 1,
                None => (self.low, self.high) = (self.low.min(*value), self.high.max(*value)),
            }
        }
    }

    pub(crate) fn has_numbers(&self) -> bool {
        self.low <= self.high
    }

    fn is_far(&self, code: f64) -> bool {
        let distance = (self.low - code).max(code - self.high);
        let is_apart = code * self.low < 0.0 && code * self.high < 0.0
            || code.abs() > 3.0 * self.low.abs().max(self.high.abs());
        if self.has_numbers() {
            distance > 3.0 * (self.high - self.low) && is_apart
        } else {
            code < 0.0
        }
    }

    /// Makes NaN of all that is no sample, and says so. Gives whether the channel has anything left.
    pub(crate) fn blank_out(&self, track: &mut Track, reader: &mut Reader<'_>) -> bool {
        let name = &track.name;
        let mut codes = given_codes(reader);
        let mut has_samples = self.has_numbers();
        if self.infinite > 0 {
            reader.note(format!(
                "{name}: {} infinite values are taken as missing",
                self.infinite
            ));
        }
        if self.overloads > 0 {
            let count = self.overloads;
            reader.note(format!(
                "{name}: {count} of its values are an overload code such as 9.9E+37, and are taken as missing"
            ));
        }
        for (code, count) in CODES
            .into_iter()
            .zip(self.codes)
            .filter(|(_, count)| *count > 0)
        {
            if self.is_far(code)
                && !reader
                    .options
                    .missing
                    .iter()
                    .any(|given| given.trim() == "none")
            {
                codes.push(code);
                reader.note(format!(
                    "{name}: {count} of its values are {code}, which is taken as a code for no sample; \
                     if they are real, add --missing none"
                ));
            } else {
                has_samples = true;
            }
        }
        let is_missing = |value: &f64| {
            value.is_infinite() || OVERLOAD.contains(&value.abs()) || codes.contains(value)
        };
        track
            .values
            .iter_mut()
            .flatten()
            .filter(|value| is_missing(value))
            .for_each(|value| *value = f64::NAN);
        has_samples || self.has_others
    }
}
