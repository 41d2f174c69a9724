//! A file's channel as the database keeps it: its description, its readings and its gaps.

use formats::Track;
use physics::Unit;
use records::{ChannelInfo, Gap, Quality, Reading};
use serde_json::json;

use crate::DatasetError;

/// A step this many times the usual one is a gap, as it is to the analyses.
const GAP: f64 = 1.75;

/// A channel whose unit is not known keeps its numbers, and its unit as the file wrote it.
pub(super) fn describe(track: &Track) -> ChannelInfo {
    let (unit, raw_unit) = match &track.unit {
        Some(Ok(unit)) => (
            Unit::si(unit.dimension()).to_string(),
            Some(unit.to_string()),
        ),
        // In quotes, gravity's g is not taken for a gram again.
        Some(Err(text)) if text.parse::<Unit>().is_ok() => {
            (format!("'{text}'"), Some(text.clone()))
        }
        Some(Err(text)) => (text.clone(), Some(text.clone())),
        None => (String::new(), None),
    };
    let calibration = if track.calibration.is_null() {
        json!({})
    } else {
        track.calibration.clone()
    };
    ChannelInfo {
        name: track.name.clone(),
        quantity: track.quantity.clone(),
        unit,
        raw_unit,
        rate_hz: 0.0,
        stream: None,
        calibration,
    }
}

pub(super) fn readings(track: &Track) -> Result<Vec<Reading>, DatasetError> {
    let unit = track.unit.as_ref().and_then(|unit| unit.as_ref().ok());
    let mut flagged = track.flagged.iter().peekable();
    let reading = |(row, (t, good)): (usize, (&f64, &f64))| {
        let flag = flagged
            .next_if(|(at, ..)| *at == row)
            .map(|(_, raw, quality)| (*raw, *quality));
        let (raw, quality) = flag.or((!good.is_nan()).then_some((*good, Quality::Good)))?;
        Some(Reading {
            t: *t,
            raw: Some(raw),
            value: unit.map_or(raw, |unit| unit.to_si(raw)),
            quality,
        })
    };
    let values = track.values.as_ref().map_err(Clone::clone)?;
    Ok(track
        .times
        .iter()
        .zip(values)
        .enumerate()
        .filter_map(reading)
        .collect())
}

/// Where samples are skipped or blank between two readings.
pub(super) fn gap([before, after]: [f64; 2], period: f64) -> Option<Gap> {
    let cause = || "the file has no sample".to_owned();
    (after - before > GAP * period).then(|| Gap {
        start_s: before + period,
        end_s: after,
        cause: cause(),
    })
}
