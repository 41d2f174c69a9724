//! A file's channel as the database keeps it: its description, its readings and its gaps.

use physics::Unit;
use serde_json::json;

use crate::records::QUALITIES;
use crate::{ChannelInfo, Gap, Reading, StoreError, Track};

/// A step this many times the usual one is a gap, as it is to the analyses.
const GAP: f64 = 1.75;

/// A channel whose unit is not known keeps its numbers, and its unit as the file wrote it.
pub(super) fn describe(track: &Track, period: f64) -> ChannelInfo {
    let (unit, raw_unit) = match &track.unit {
        Some(Ok(unit)) => (Unit::si(unit.dimension()).to_string(), Some(unit.to_string())),
        // In quotes, gravity's g is not taken for a gram again.
        Some(Err(text)) if text.parse::<Unit>().is_ok() => (format!("'{text}'"), Some(text.clone())),
        Some(Err(text)) => (text.clone(), Some(text.clone())),
        None => (String::new(), None),
    };
    let rate_hz = format!("{:.5e}", period.recip()).parse().unwrap_or(0.0);
    let calibration = if track.calibration.is_null() { json!({}) } else { track.calibration.clone() };
    ChannelInfo {
        name: track.name.clone(),
        quantity: track.quantity.clone(),
        unit,
        raw_unit,
        rate_hz,
        stream: None,
        calibration,
    }
}

pub(super) fn readings(track: &Track) -> Result<Vec<Reading>, StoreError> {
    let unit = track.unit.as_ref().and_then(|unit| unit.as_ref().ok());
    let mut flagged = track.flagged.iter().peekable();
    let reading = |(row, (t, good)): (usize, (&f64, &f64))| {
        let flag = flagged.next_if(|(own, ..)| *own == row).map(|(_, raw, quality)| (*raw, *quality));
        let (raw, quality) = flag.or((!good.is_nan()).then_some((*good, QUALITIES[0])))?;
        Some(Reading { t: *t, raw: Some(raw), value: unit.map_or(raw, |unit| unit.to_si(raw)), quality })
    };
    let values = track.values.as_ref().map_err(Clone::clone)?;
    Ok(track.times.iter().zip(values).enumerate().filter_map(reading).collect())
}

/// The usual time between samples, which is infinite for a lone one.
pub(super) fn period(readings: &[Reading]) -> f64 {
    let mut steps: Vec<f64> = readings.windows(2).map(|pair| pair[1].t - pair[0].t).collect();
    let middle = steps.len().saturating_sub(1) / 2;
    if steps.is_empty() { f64::INFINITY } else { *steps.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// Where samples are skipped or blank, at either end too.
pub(super) fn gaps(track: &Track, readings: &[Reading], period: f64) -> Vec<Gap> {
    let Some((first, last)) = track.times.first().zip(track.times.last()).filter(|_| period.is_finite()) else {
        return Vec::new();
    };
    let times: Vec<f64> =
        [first - period].into_iter().chain(readings.iter().map(|reading| reading.t)).chain([last + period]).collect();
    let gap =
        |pair: &[f64]| Gap { start_s: pair[0] + period, end_s: pair[1], cause: "the file has no sample".to_owned() };
    times.windows(2).filter(|pair| pair[1] - pair[0] > GAP * period).map(gap).collect()
}
