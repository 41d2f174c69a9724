//! One run as an operating point: its flows, each section's pressure drop, its slugs and its bends.

use std::ops::Range;

use analysis::{describe, distribution};
use calibration::Uncertainty;
use plan::{Kind, Request, Span, default_channel};
use results::campaign::{Bend, Point, Section};
use results::{Analysis, Interval, Scope, SlugResult};
use store::Run;

use crate::sections::length_between;
use crate::{AnalyseError, BendLength, Recording, bend_lengths, leak, slugs, window};

/// Gives why the flows are not known, if they are not.
pub(super) fn of(
    recording: &Recording,
    request: &Request,
) -> Result<Result<Point, String>, AnalyseError> {
    let mut request = request.clone();
    // A leak would bend the gradients, so a run that opens the valve is taken at its baseline.
    if request.window.is_none()
        && recording
            .windows
            .iter()
            .any(|window| window.name == "baseline")
        && !leak::openings(recording, &window(recording, &request)?)?.is_empty()
    {
        request.window = Some(Span::Named("baseline".to_owned()));
    }
    let window = window(recording, &request)?;
    let layout = recording.layout.as_ref().ok_or(AnalyseError::NoRig)?;
    let flows = match recording.flows(&window)? {
        Ok(flows) => flows,
        Err(why) => return Ok(Err(why)),
    };
    let run = recording
        .stored()
        .map(|(database, run)| database.run(run))
        .transpose()?;
    let mut sections = Vec::new();
    for section in recording.sections() {
        let drops = recording.drops(&section, &window)?;
        let length = length_between(section.from, section.to, layout);
        let Ok(moments) = describe(drops.values()) else {
            continue;
        };
        let shape = distribution(drops.values(), Uncertainty::of_mean(drops.values()).1);
        sections.push(Section {
            geometry: recording.geometry(&section, moments.mean, &window)?,
            name: section.name,
            mean_pa: moments.mean,
            std_pa: moments.std,
            skewness: moments.skewness,
            kurtosis: moments.kurtosis,
            gradient_pa_per_m: moments.mean / length,
            rms_gradient_pa_per_m: moments.rms / length,
            anderson_darling_p: shape
                .as_ref()
                .and_then(|shape| shape.normality.anderson_darling.p),
            behboodian_unimodal: shape
                .as_ref()
                .map(|shape| shape.mixture.behboodian_unimodal),
            modes: shape.as_ref().map(|shape| shape.mixture.modes.len()),
        });
    }
    let slugs = if flows.has_gas() {
        slugs_of(recording, run.as_ref(), &request, &window)?
    } else {
        None
    };
    let slug_velocity_m_per_s = slugs
        .as_ref()
        .and_then(|own| Some(own.motion.as_ref()?.motion.velocity_m_per_s));
    let slugs = slugs.map(|own| own.slugs);
    let slug_reason = slugs
        .as_ref()
        .filter(|slugs| slugs.count.is_none())
        .and_then(|slugs| slugs.reason.clone());
    let slugs = slugs.filter(|slugs| slugs.count.is_some());
    Ok(Ok(Point {
        slug_reason,
        slug_velocity_m_per_s,
        flow: recording.flow(&window)?,
        source: recording.name.clone(),
        label: run.map(|run| run.label).unwrap_or_default(),
        conditions: recording.conditions(&window)?,
        rig: layout.fingerprint(),
        window_s: Interval::from(&window),
        pump_speed: recording.setting("pump", window.end)?,
        slug_frequency_hz: slugs.as_ref().map(|slugs| slugs.frequency_hz),
        slug_frequency_uncertainty_hz: slugs.and_then(|slugs| slugs.frequency_uncertainty_hz),
        // A rig with no bend between two taps has none to give.
        bends: if flows.has_gas() {
            Vec::new()
        } else {
            bend_lengths(recording, &request)
                .unwrap_or_default()
                .into_iter()
                .map(bend)
                .collect()
        },
        flows,
        sections,
    }))
}

/// The run's own current count, unless the request asks for another way of counting or another window.
fn slugs_of(
    recording: &Recording,
    run: Option<&Run>,
    request: &Request,
    window: &Range<f64>,
) -> Result<Option<SlugResult>, AnalyseError> {
    let is_asked_for = |result: &SlugResult| {
        let is_same_time = result.scope.window_s.range().is_some_and(|own| {
            (own.start - window.start).abs() + (own.end - window.end).abs() < 1e-6
        });
        is_same_time
            && request.min_height.is_none()
            && request
                .channel
                .as_ref()
                .is_none_or(|channel| *channel == result.channel)
    };
    for analysis in run.map(Run::analyses).unwrap_or_default() {
        if let Analysis::Slugs(result) = analysis
            && is_asked_for(&result)
        {
            return Ok(Some(*result));
        }
    }
    let usual = || {
        let layout = recording.layout.as_ref()?;
        Some(
            layout.channels[default_channel(Kind::Slugs, layout)?]
                .name
                .clone(),
        )
    };
    let Some(channel) = request.channel.clone().or_else(usual) else {
        return Ok(None);
    };
    let request = Request {
        channel: Some(channel),
        ..request.clone()
    };
    match slugs::of_channel(recording, &request, window, Scope::default()) {
        Err(AnalyseError::Analysis(..)) => Ok(None),
        counted => counted.map(Some),
    }
}

fn bend(length: BendLength) -> Bend {
    let BendLength {
        from_m,
        to_m,
        equivalent_length_m,
        uncertainty_m,
        by_section_m,
        window_s,
        mass_flow_kg_per_s,
    } = length;
    Bend {
        from_m,
        to_m,
        equivalent_length_m,
        uncertainty_m,
        by_section_m,
        window_s: window_s.into(),
        mass_flow_kg_per_s,
    }
}

/// Every section that any of the points has, in order along the pipe.
pub(super) fn section_names<'a>(points: &[&'a Point]) -> Vec<&'a str> {
    let mut names = Vec::new();
    for section in points.iter().flat_map(|point| &point.sections) {
        names.extend(Some(section.name.as_str()).filter(|name| !names.contains(name)));
    }
    names
}

/// The points in groups that share a flow, each with its mean flow, lowest first.
pub(super) fn levels<'a>(
    points: impl IntoIterator<Item = &'a Point>,
    flow: fn(&Point) -> f64,
) -> Vec<(f64, Vec<&'a Point>)> {
    let mut points: Vec<&Point> = points.into_iter().collect();
    let mut groups: Vec<Vec<&Point>> = Vec::new();
    points.sort_by(|a, b| flow(a).total_cmp(&flow(b)));
    for point in points {
        match groups.last_mut() {
            Some(group)
                if flow(point) - flow(group[0]) <= super::series::SAME_FLOW * flow(point).abs() =>
            {
                group.push(point)
            }
            _ => groups.push(vec![point]),
        }
    }
    groups
        .into_iter()
        .map(|group| {
            (
                group.iter().map(|point| flow(point)).sum::<f64>() / group.len() as f64,
                group,
            )
        })
        .collect()
}
