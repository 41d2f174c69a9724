//! A channel's slugs, with their velocity and length where the rig has two taps to time them.

use std::ops::Range;

use analysis::{Motion, Series, Slugs, count_slugs};
use physics::Dimension;
use plan::Request;
use results::{Scope, SlugMotion, SlugResult};

use crate::{AnalyseError, Recording, channel, failed, si_symbol};

/// With more of its samples out of range, a sensor has cut off the slugs themselves.
const MOST_CLIPPED: f64 = 0.01;

pub(crate) struct Counted {
    pub slugs: Slugs,
    series: Series,
    /// The section that was counted in place of the channel.
    other: Option<String>,
}

pub(crate) fn count(
    recording: &Recording,
    channel: &str,
    request: &Request,
    window: &Range<f64>,
) -> Result<Counted, AnalyseError> {
    let height = request.min_height.as_ref();
    let dimension = recording.dimension(channel)?;
    let given = height.map(|height| height.unit.dimension());
    if let Some(given) =
        given.filter(|given| ![Some(Dimension::NONE), dimension].contains(&Some(*given)))
    {
        return Err(AnalyseError::WrongHeight(given, channel.to_owned()));
    }
    let height = request.min_height_si();
    let series = recording.series(channel, window)?;
    let is_clipped = |name: &str| {
        recording
            .share_out_of_range(name, window)
            .map(|share| share > MOST_CLIPPED)
    };
    if is_clipped(channel)? {
        let slugs = Slugs::unknown(
            window.end - window.start,
            "the sensor was out of its range, so slugs may have been cut off",
        );
        return Ok(Counted {
            slugs,
            series,
            other: None,
        });
    }
    let slugs = count_slugs(&series, height).map_err(|error| failed(recording, channel, error))?;
    if height.is_none() && recording.gas_flows(window)? == Some(false) {
        return Ok(Counted {
            slugs: without_gas(slugs, &series),
            series,
            other: None,
        });
    }
    let mut sections = if slugs.irregular_swings.is_some() && dimension == Some(Dimension::PRESSURE)
    {
        recording.sections()
    } else {
        Vec::new()
    };
    sections.sort_by(|a, b| (a.to - a.from).total_cmp(&(b.to - b.from)));
    for section in sections.iter().filter(|section| section.name != channel) {
        let series = recording.drops(section, window)?;
        let clipped = section
            .sources
            .iter()
            .map(|source| is_clipped(&source.name));
        let is_whole = !clipped.collect::<Result<Vec<bool>, _>>()?.contains(&true);
        if let Some(slugs) = count_slugs(&series, None)
            .ok()
            .filter(|slugs| is_whole && slugs.count.unwrap_or(0) > 0)
        {
            return Ok(Counted {
                slugs,
                series,
                other: Some(section.name.clone()),
            });
        }
    }
    Ok(Counted {
        slugs,
        series,
        other: None,
    })
}

/// There are no slugs without gas, unless the signal so plainly has them that the meter is in doubt.
fn without_gas(slugs: Slugs, series: &Series) -> Slugs {
    let level = series.values().iter().sum::<f64>() / series.values().len() as f64;
    if slugs.count.unwrap_or(0) >= 3 && slugs.height > Some(0.5 * level.abs()) {
        return Slugs::unknown(
            slugs.observed_s,
            "the signal looks like slugs, but the gas meter shows no flow; check the meter",
        );
    }
    let mut none = Slugs::none(slugs.observed_s, "the gas meter shows that no gas flows");
    none.ripple_hz = slugs.ripple_hz;
    none
}

pub(crate) fn of_channel(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
    scope: Scope,
) -> Result<SlugResult, AnalyseError> {
    let channel = channel(recording, request)?;
    let unit = si_symbol(recording.dimension(&channel)?);
    let Counted {
        slugs,
        series,
        other,
    } = count(recording, &channel, request, window)?;
    let motion = motion(
        recording,
        other.as_ref().unwrap_or(&channel),
        (&slugs, &series),
        window,
    )?;
    let motion_reason = motion.as_ref().err().map(ToString::to_string);
    let min_height = request.min_height_si();
    Ok(SlugResult {
        scope,
        channel,
        unit,
        slugs,
        counted_in: other,
        min_height,
        motion: motion.ok(),
        motion_reason,
    })
}

/// Between a difference's own two taps, or a tap and its neighbour.
fn motion(
    recording: &Recording,
    channel: &str,
    (slugs, series): (&Slugs, &Series),
    window: &Range<f64>,
) -> Result<Result<SlugMotion, &'static str>, AnalyseError> {
    let own = recording.layout.as_ref().zip(
        recording
            .described(channel)
            .and_then(|channel| channel.difference),
    );
    let own = own.map(|(layout, pair)| pair.map(|index| &layout.channels[index]));
    let section = || {
        recording
            .sections()
            .into_iter()
            .find(|section| section.name == channel)?
            .sources
            .try_into()
            .ok()
    };
    let own = own.or_else(section);
    let beside = || {
        recording
            .tap_pairs()
            .into_iter()
            .rfind(|pair| pair.iter().any(|tap| tap.name == channel))
    };
    let placed = own.or_else(beside).and_then(|[a, b]| {
        Some((
            if a.position? < b.position? {
                [a, b]
            } else {
                [b, a]
            },
            (a.position? - b.position?).abs(),
        ))
    });
    let Some((taps, apart)) = placed.filter(|(_, apart)| *apart > 0.0) else {
        return Ok(Err(
            "this needs two taps that have positions in the rig file",
        ));
    };
    if slugs.count.unwrap_or(0) < 3 {
        return Ok(Err("it takes three slugs or more"));
    }
    let [first, second] = [
        recording.series(&taps[0].name, window)?,
        recording.series(&taps[1].name, window)?,
    ];
    let mixture = recording
        .flows(window)?
        .ok()
        .filter(|flows| flows.has_gas())
        .map(|flows| flows.mixture());
    let motion = Motion::between(
        [&first, &second],
        apart,
        (slugs, series, if own.is_some() { apart } else { 0.0 }),
        mixture,
    );
    let named = |motion| SlugMotion {
        motion,
        taps: taps.map(|tap| tap.name.clone()),
    };
    Ok(motion
        .map(named)
        .ok_or("no delay between the two taps stands out; record for longer, or sample faster"))
}
