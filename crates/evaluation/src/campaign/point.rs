//! One run as an operating point: its flows, each section's pressure drop, its slugs and its bends.

use analysis::{describe, distribution};
use calibration::Uncertainty;
use plan::{Kind, Request, Span, default_channel};
use results::Interval;
use results::campaign::{Bend, Point, Section};

use crate::sections::length_between;
use crate::{AnalyseError, BendLength, Recording, bend_lengths, leak, slugs, window};

/// `None` when the flows are not known.
pub(super) fn of(recording: &Recording, request: &Request) -> Result<Option<Point>, AnalyseError> {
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
    let (Some(flows), Some(layout)) = (recording.flows(&window)?, &recording.layout) else {
        return Ok(None);
    };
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
    let usual =
        || default_channel(Kind::Slugs, layout).map(|index| layout.channels[index].name.clone());
    let slugs = match request
        .channel
        .clone()
        .or_else(usual)
        .filter(|_| flows.has_gas())
    {
        Some(channel) => match slugs::count(recording, &channel, &request, &window) {
            Err(AnalyseError::Analysis(..)) => None,
            counted => Some(counted?.slugs),
        },
        None => None,
    };
    let slug_reason = slugs
        .as_ref()
        .filter(|slugs| slugs.count.is_none())
        .and_then(|slugs| slugs.reason.clone());
    let slugs = slugs.filter(|slugs| slugs.count.is_some());
    Ok(Some(Point {
        slug_reason,
        source: recording.name.clone(),
        label: recording
            .stored()
            .map(|(database, run)| database.run(run))
            .transpose()?
            .map(|run| run.label)
            .unwrap_or_default(),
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
pub(super) fn section_names(points: &[Point]) -> Vec<&str> {
    let mut names = Vec::new();
    for section in points.iter().flat_map(|point| &point.sections) {
        names.extend(Some(section.name.as_str()).filter(|name| !names.contains(name)));
    }
    names
}

/// The points in groups that share a flow within 3 %, each with its mean flow, lowest first.
pub(super) fn levels<'a>(
    points: impl IntoIterator<Item = &'a Point>,
    flow: fn(&Point) -> f64,
) -> Vec<(f64, Vec<&'a Point>)> {
    let mut points: Vec<&Point> = points.into_iter().collect();
    let mut groups: Vec<Vec<&Point>> = Vec::new();
    points.sort_by(|a, b| flow(a).total_cmp(&flow(b)));
    for point in points {
        match groups.last_mut() {
            Some(group) if flow(point) - flow(group[0]) <= 0.03 * flow(point).abs() => {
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
