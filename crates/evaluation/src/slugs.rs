//! A channel's slugs, with their velocity and length where the rig has two taps to time them.

use std::ops::Range;

use analysis::{Motion, Passages, Series, Slugs, count_slugs, count_slugs_at_probe};
use physics::{Dimension, Predicted};
use plan::Request;
use results::{Scope, SlugMotion, SlugResult};
use rig::{Channel, Measured};

use crate::{AnalyseError, Recording, channel, failed, si_symbol};

/// With more of its samples out of range, a sensor has cut off the slugs themselves.
pub(crate) const MOST_CLIPPED: f64 = 0.01;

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
    let series = with_slugs_high(recording, channel, window)?;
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
    let is_probe = recording
        .described(channel)
        .is_some_and(|own| own.measured.is_probe());
    let counter = if is_probe {
        count_slugs_at_probe
    } else {
        count_slugs
    };
    let slugs = counter(&series, height).map_err(|error| failed(recording, channel, error))?;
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

/// A void probe reads low in a slug, and every other sensor high.
fn with_slugs_high(
    recording: &Recording,
    channel: &str,
    window: &Range<f64>,
) -> Result<Series, AnalyseError> {
    let series = recording.series(channel, window)?;
    Ok(
        match recording.described(channel).map(|channel| channel.measured) {
            Some(kind @ Measured::VoidFraction) => series
                .samples()
                .map(|(t, void)| (t, kind.holdup(void)))
                .collect(),
            _ => series,
        },
    )
}

/// The nearest other probe of a void fraction or a holdup, with the channel itself if that is one.
fn probe_pair<'a>(recording: &'a Recording, channel: &str) -> Option<[&'a Channel; 2]> {
    let mut probes = recording.probes();
    probes.retain(|probe| !recording.is_given(probe));
    let own = *probes.iter().find(|probe| probe.name == channel)?;
    let apart = |other: &Channel| {
        Some((other.position? - own.position?).abs()).filter(|apart| *apart > 0.0)
    };
    let others = probes
        .iter()
        .filter_map(|other| Some((*other, apart(other)?)));
    Some([own, others.min_by(|a, b| a.1.total_cmp(&b.1))?.0])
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
        mut slugs,
        series,
        other,
    } = count(recording, &channel, request, window)?;
    let counted_in = other.as_ref().unwrap_or(&channel);
    let whole = motion(recording, counted_in, (&slugs, &series), window)?;
    let each = time_each(
        recording,
        counted_in,
        (&mut slugs, &series),
        whole.as_ref().ok(),
        request,
        window,
    );
    let motion = each.unwrap_or(whole);
    let measured = [
        (
            Predicted::SlugVelocity,
            motion.as_ref().ok().map(|own| own.motion.velocity_m_per_s),
        ),
        (
            Predicted::SlugFrequency,
            Some(slugs.frequency_hz).filter(|hz| *hz > 0.0),
        ),
    ];
    let flow = measured[1].1.and_then(|_| recording.flow(window).ok()?);
    let beside =
        |(what, value): (Predicted, Option<f64>)| Some(flow.as_ref()?.beside(what, value?));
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
        correlations: measured.into_iter().filter_map(beside).flatten().collect(),
    })
}

/// Each slug's own passage from a probe to its neighbour. `whole` is what the two signals show as wholes.
fn time_each(
    recording: &Recording,
    channel: &str,
    (slugs, signal): (&mut Slugs, &Series),
    whole: Option<&SlugMotion>,
    request: &Request,
    window: &Range<f64>,
) -> Option<Result<SlugMotion, &'static str>> {
    let [own, other] = probe_pair(recording, channel).filter(|_| slugs.count >= Some(3))?;
    let downstream = other.position? - own.position?;
    let passages = Passages {
        own: &mut slugs.events,
        signal,
        other: &count(recording, &other.name, request, window)
            .ok()?
            .slugs
            .events,
        downstream,
    };
    if passages.run_backwards() {
        return Some(Err(
            "the slugs reach the second probe first, so the probes' cables or positions are likely swapped",
        ));
    }
    let in_order = if downstream > 0.0 {
        [own, other]
    } else {
        [other, own]
    };
    let motion = passages.time(whole.map(|whole| whole.motion.delay_s))?;
    Some(Ok(named(motion, in_order, recording)))
}

fn named(motion: Motion, taps: [&Channel; 2], recording: &Recording) -> SlugMotion {
    let share = || {
        let apart = taps[1].position? - taps[0].position?;
        Some(2f64.sqrt() * recording.layout.as_ref()?.position_uncertainty / apart)
    };
    SlugMotion {
        motion,
        taps: taps.map(|tap| tap.name.clone()),
        spacing_uncertainty: share().filter(|share| *share > 0.0),
    }
}

/// Between a difference's own two taps, or a tap or a probe and its neighbour.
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
    let placed = own
        .or_else(beside)
        .or_else(|| probe_pair(recording, channel))
        .and_then(|[a, b]| {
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
            "this needs two taps or two probes that have positions in the rig file",
        ));
    };
    if slugs.count.unwrap_or(0) < 3 {
        return Ok(Err("it takes three slugs or more"));
    }
    let [first, second] = [
        with_slugs_high(recording, &taps[0].name, window)?,
        with_slugs_high(recording, &taps[1].name, window)?,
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

    Ok(motion
        .map(|motion| named(motion, taps, recording))
        .ok_or("no delay between the two sensors stands out; record for longer, or sample faster"))
}
