//! A channel's slugs, with their velocity and length where the rig has two taps to time them.

use std::ops::Range;

use analysis::{Motion, Series, Slugs, count_slugs};
use physics::Dimension;
use results::{Scope, SlugMotion, SlugResult};

use super::{AnalyseError, Recording, Request, channel, failed, si_symbol};

/// The slugs, the series that they were counted in, and the minimum height in SI.
pub(super) fn count(
    recording: &Recording,
    channel: &str,
    request: &Request,
    window: &Range<f64>,
) -> Result<(Slugs, Series, Option<f64>), AnalyseError> {
    let (height, dimension) = (request.min_height.as_ref(), recording.dimension(channel)?);
    let given = height.map(|height| height.unit.dimension());
    if let Some(given) = given.filter(|given| ![Some(Dimension::NONE), dimension].contains(&Some(*given))) {
        return Err(AnalyseError::WrongHeight(given, channel.to_owned()));
    }
    let (height, series) = (request.min_height_si(), recording.series(channel, window)?);
    Ok((count_slugs(&series, height).map_err(|error| failed(recording, channel, error))?, series, height))
}

pub(super) fn of_channel(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
    scope: Scope,
) -> Result<SlugResult, AnalyseError> {
    let channel = channel(recording, request)?;
    let unit = si_symbol(recording.dimension(&channel)?);
    let (slugs, series, min_height) = count(recording, &channel, request, window)?;
    let motion = motion(recording, &channel, (&slugs, &series), window)?;
    let motion_reason = motion.as_ref().err().map(ToString::to_string);
    Ok(SlugResult { scope, channel, unit, slugs, min_height, motion: motion.ok(), motion_reason })
}

/// Between a difference's own two taps, or a tap and its neighbour.
fn motion(
    recording: &Recording,
    channel: &str,
    (slugs, series): (&Slugs, &Series),
    window: &Range<f64>,
) -> Result<Result<SlugMotion, &'static str>, AnalyseError> {
    let own = recording.layout.as_ref().zip(recording.described(channel).and_then(|channel| channel.difference));
    let own = own.map(|(layout, pair)| pair.map(|index| &layout.channels[index]));
    let beside = || recording.sections().into_iter().rfind(|pair| pair.iter().any(|tap| tap.name == channel));
    let placed = own.or_else(beside).and_then(|[a, b]| {
        Some((if a.position? < b.position? { [a, b] } else { [b, a] }, (a.position? - b.position?).abs()))
    });
    let Some((taps, apart)) = placed.filter(|(_, apart)| *apart > 0.0) else {
        return Ok(Err("it takes two taps with positions in the rig file"));
    };
    if slugs.count < 3 {
        return Ok(Err("it takes three slugs or more"));
    }
    let [first, second] = [recording.series(&taps[0].name, window)?, recording.series(&taps[1].name, window)?];
    let mixture = recording.flows(window)?.filter(|flows| flows.has_gas()).map(|flows| flows.mixture());
    let motion =
        Motion::between([&first, &second], apart, (slugs, series, if own.is_some() { apart } else { 0.0 }), mixture);
    let named = |motion| SlugMotion { motion, taps: taps.map(|tap| tap.name.clone()) };
    Ok(motion.map(named).ok_or("no delay between the two taps stands out; record for longer, or sample faster"))
}
