//! Scores a leak result against what the plan did with the leak valves. The methods never see this.

use std::ops::Range;

use results::LeakResult;
use results::leak::{Arrival, Evidence, Leak, Score, WaveSpeed};
use rig::{Channel, Measured, Phase};

use crate::{AnalyseError, Recording};

/// A leak that starts so many seconds before a valve's command still counts as that valve's.
const EARLY: f64 = 10.0;
/// How early a leak may be said to start in slug flow, where a start is known only to some slugs.
const EARLY_IN_SLUGS: f64 = 60.0;

pub(crate) struct Opening<'a> {
    valve: &'a str,
    position: Option<f64>,
    at: f64,
    share: f64,
}

/// Each valve that was open in a stretch, with when it first opened and how far it went. The earliest comes first.
pub(crate) fn openings<'a>(
    recording: &'a Recording,
    during: &Range<f64>,
) -> Result<Vec<Opening<'a>>, AnalyseError> {
    let mut openings = Vec::new();
    for valve in recording
        .layout
        .iter()
        .flat_map(|layout| &layout.leak_valves)
    {
        let mut commands = recording.commands(&valve.output)?;
        let in_force = commands
            .partition_point(|(t, _)| *t <= during.start)
            .saturating_sub(1);
        commands.drain(..in_force);
        commands.retain(|(t, value)| *t < during.end && *value > 0.0);
        let position = if recording.simulated {
            valve.virtual_position
        } else {
            valve.position
        };
        // A valve with backlash overshoots first, so the last command is the opening meant.
        let both = commands.first().zip(commands.last());
        openings.extend(both.map(|(first, last)| Opening {
            valve: &valve.output,
            position,
            at: first.0,
            share: last.1,
        }));
    }
    openings.sort_by(|a, b| a.at.total_cmp(&b.at));
    Ok(openings)
}

/// Whether a leak valve was open in a window: by its commands, or by a channel that shows its position. `None` if
/// nothing shows how one was set.
pub(crate) fn is_open(
    recording: &Recording,
    window: &Range<f64>,
) -> Result<Option<bool>, AnalyseError> {
    /// A valve that is shut may show this much.
    const SHUT: f64 = 0.02;
    let mut is_open = !openings(recording, window)?.is_empty();
    let mut is_known = true;
    let positions = recording.measuring(Measured::Fraction, Phase::Liquid);
    for valve in recording
        .layout
        .iter()
        .flat_map(|layout| &layout.leak_valves)
    {
        let is_its = |channel: &&&Channel| {
            channel.name == valve.output
                || (channel.position.is_some() && channel.position == valve.position)
        };
        let shown = positions
            .iter()
            .find(is_its)
            .map(|channel| recording.series(&channel.name, window))
            .transpose()?;
        is_open |= shown
            .as_ref()
            .is_some_and(|series| series.values().iter().any(|opening| *opening > SHUT));
        is_known &= shown.is_some() || !recording.commands(&valve.output)?.is_empty();
    }
    Ok((is_open || is_known).then_some(is_open))
}

/// Gives a result, and each method within it, a `score`, if the run set a leak valve and had them all shut for the baseline.
pub(crate) fn score(
    recording: &Recording,
    LeakResult { scope, check }: &mut LeakResult,
) -> Result<(), AnalyseError> {
    let (Some(baseline), Some(layout)) = (scope.baseline_s, &recording.layout) else {
        return Ok(());
    };
    let commands: Vec<_> = layout
        .leak_valves
        .iter()
        .map(|valve| recording.commands(&valve.output))
        .collect::<Result<_, _>>()?;
    // A valve that was shut at the start, and that the run left alone, is no part of its test.
    if commands
        .iter()
        .all(|own| matches!(own[..], [] | [(0.0, 0.0)]))
    {
        return Ok(());
    }
    // A baseline from another run says nothing of this run's times.
    let (start, baseline_end) = if scope.baseline_source.is_some() {
        (0.0, f64::MIN)
    } else {
        (baseline.low, baseline.high)
    };
    let openings = openings(recording, &(start..scope.window_s.high))?;
    if openings
        .first()
        .is_some_and(|opening| opening.at < baseline_end - 1.0)
    {
        check
            .notes
            .push("the leak valve was open in the baseline, so that leak cannot be seen".into());
        return Ok(());
    }
    let in_slugs = check
        .methods
        .iter()
        .chain([&*check])
        .any(|evidence| evidence.method == "slug-flow" && evidence.leaks.is_some());
    let early = if in_slugs { EARLY_IN_SLUGS } else { EARLY };
    for method in &mut check.methods {
        give_scores(method, &openings, early);
    }
    give_scores(check, &openings, early);
    if let Some(speed) = openings
        .first()
        .and_then(|opening| wave_speed(recording, check, opening))
    {
        let known = check
            .details
            .wave_speed
            .as_ref()
            .map_or(f64::INFINITY, |known| known.uncertainty);
        if speed.uncertainty < known {
            check.details.wave_speed = Some(speed);
        }
    }
    Ok(())
}

/// The speed that brings a valve's wave to the two taps when it came. A valve near their middle cannot show it.
fn wave_speed(recording: &Recording, check: &Evidence, opening: &Opening) -> Option<WaveSpeed> {
    /// A guess is as good as a measurement that is less certain than this.
    const USEFUL: f64 = 0.15;
    /// A valve and its branch are some bores long, so the wave does not start at one exact point. In metres, at 95 %.
    const VALVE_LENGTH: f64 = 0.2;
    let wave = check
        .methods
        .iter()
        .chain([check])
        .find(|evidence| evidence.details.arrivals.is_some())?;
    let [first, second] = wave.details.arrivals.as_ref().filter(|_| {
        wave.score
            .as_ref()
            .is_some_and(|score| score.detected == Some(true))
    })?;
    let distance = |arrival: &Arrival| {
        Some((recording.described(&arrival.channel)?.position? - opening.position?).abs())
    };
    let further = distance(second)? - distance(first)?;
    let later = second.time_s - second.clock_offset_s.unwrap_or(0.0) - first.time_s;
    let of_places =
        2.0 * VALVE_LENGTH.hypot(recording.layout.as_ref()?.position_uncertainty) / further;
    let uncertainty =
        (first.time_uncertainty_s?.hypot(second.time_uncertainty_s?) / later).hypot(of_places);
    (further / later > 0.0 && uncertainty < USEFUL).then(|| WaveSpeed {
        m_per_s: further / later,
        uncertainty,
        source: format!("the wave from {}", opening.valve),
    })
}

fn give_scores(check: &mut Evidence, openings: &[Opening], early: f64) {
    let leaks = check.leaks.as_ref();
    // A leak is the last valve's that opened before it. Of valves that opened together, it is the nearest one's.
    let valve_of = |leak: &Leak| {
        let latest = openings
            .iter()
            .rfind(|opening| leak.start_s >= opening.at - early)?
            .at;
        let apart = |opening: &Opening| {
            leak.position_m
                .zip(opening.position)
                .map_or(0.0, |(a, b)| (a - b).abs())
        };
        let together = openings
            .iter()
            .filter(|opening| (latest - early..=latest).contains(&opening.at));
        together
            .min_by(|a, b| apart(a).total_cmp(&apart(b)))
            .map(|opening| opening.valve)
    };
    let no_truth = "the rig file does not say where the valve is; give its position in [outputs]";
    let against = |opening: Option<&Opening>, is_first: bool| {
        let opened = opening.map(|opening| opening.at);
        let truth = opening.and_then(|opening| opening.position);
        let found = opening.and_then(|opening| {
            leaks?
                .iter()
                .find(|leak| valve_of(leak) == Some(opening.valve))
        });
        Score {
            valve: opening.map(|opening| opening.valve.to_owned()),
            opened_s: opened,
            opening: opening.map(|opening| opening.share),
            detected: leaks.and(opened).map(|_| found.is_some()),
            false_alarm: leaks
                .map(|leaks| is_first && leaks.iter().any(|leak| valve_of(leak).is_none())),
            delay_s: found.and_then(|leak| Some(leak.detected_s? - opened?)),
            start_error_s: found.and_then(|leak| Some(leak.start_s - opened?)),
            position_error_m: found.and_then(|leak| Some(leak.position_m? - truth?)),
            inside_interval: found.and_then(|leak| Some(leak.interval_m?.contains(truth?))),
            reason: (opened.is_some() && truth.is_none()).then(|| no_truth.to_owned()),
        }
    };
    check.score = Some(against(openings.first(), true));
    check.later_scores = openings
        .iter()
        .skip(1)
        .map(|opening| against(Some(opening), false))
        .collect();
}
