//! Hands a recording to the leak methods, and scores what they find against the leak valve.

mod gather;
mod score;

use std::cell::RefCell;
use std::ops::Range;

use analysis::{Method, Record};
use gather::Spliced;
use plan::Request;
use results::leak::Evidence;
pub(super) use score::{is_open, openings, score};

use crate::{AnalyseError, Recording, baseline_of, stats};

/// `baseline` is a stretch of `reference`, which is most often the recording itself. `others` are more leak-free recordings.
pub(super) fn check(
    recording: &Recording,
    (reference, baseline): (&Recording, Range<f64>),
    others: &[Recording],
    request: &Request,
    window: &Range<f64>,
) -> Result<Evidence, AnalyseError> {
    let method = request.leak_method()?;
    let source = Spliced::new(recording, reference, baseline.clone(), window, request.from);
    let failure = RefCell::new(None);
    let chosen = chosen_channels(recording, request);
    let spliced = |other| {
        baseline_of(other, request)
            .map(|baseline| Spliced::new(recording, other, baseline, window, None))
    };
    let others: Vec<Spliced> = others.iter().map(spliced).collect::<Result<_, _>>()?;
    let mut record = Record::new(source.baseline(), window.end);
    record.is_spliced = !std::ptr::eq(recording, reference);
    record.stability = request.stability;
    let mut notes = Vec::new();
    let has_line = recording
        .layout
        .as_ref()
        .is_some_and(rig::Layout::suits_leak_check);
    if has_line && (method != Some(Method::Pca) || chosen.is_none()) {
        match source.subject()? {
            Ok(subject) => record.line = source.line(subject, &mut notes)?,
            // Sound needs nothing of the line.
            Err(_) if method == Some(Method::Acoustic) => {}
            Err(reason) => {
                return Ok(Evidence::declining(
                    request.method.as_deref().unwrap_or(plan::COMBINED),
                    reason,
                ));
            }
        }
    }
    record.samples = Some(source.samples(&failure));
    match method {
        Some(Method::Pca)
            if record
                .line
                .as_ref()
                .is_none_or(|line| line.inflow.is_none()) =>
        {
            record.channels = source.channels(chosen, &mut notes)?;
        }
        Some(Method::Acoustic) => record.sounds = source.sounds(chosen, &failure)?,
        None => record.sounds = source.sounds(None, &failure)?,
        Some(_) => {}
    }
    // The runs of one campaign share a day, a rig and a sound card's settings.
    let campaign = |recording: &Recording| {
        recording
            .stored()
            .and_then(|(database, run)| Some(database.run_without_results(run).ok()?.campaign))
    };
    let is_comparable = std::ptr::eq(recording, reference)
        || campaign(recording).is_some_and(|id| Some(id) == campaign(reference));
    if !is_comparable || !others.is_empty() {
        let names = || {
            Some(
                record
                    .sounds
                    .iter()
                    .map(|sound| sound.name.clone())
                    .collect(),
            )
        };
        let sounds = others
            .iter()
            .map(|other| Ok((other.sounds(names(), &failure)?, other.baseline())));
        record.other_references = Some(sounds.collect::<Result<_, AnalyseError>>()?);
    }
    if record.line.is_none()
        && record.sounds.is_empty()
        && !matches!(method, Some(Method::Pca | Method::Acoustic))
    {
        return Err(AnalyseError::NoRig);
    }
    let mut evidence = record.diagnose(method);
    if let Some(failure) = failure.take() {
        return Err(failure);
    }
    evidence.notes.extend(notes);
    evidence.channel = request
        .channel
        .clone()
        .filter(|_| matches!(method, Some(Method::Pca | Method::Acoustic)));
    let last_quarter = window.end - (window.end - record.baseline.end) / 4.0..window.end;
    for section in evidence.details.sections.iter_mut().flatten() {
        let uncertainty = |source: &Recording, window: &Range<f64>| {
            let drop = stats::mean_difference(source, [&section.from, &section.to], window)
                .ok()
                .zip(recording.layout.as_ref());
            Some(drop.map_or(f64::NAN, |(drop, layout)| {
                drop.per_length(section.equivalent_length_m, layout)
                    .uncertainty
                    .expanded()
            }))
        };
        section.baseline_uncertainty_pa_per_m = uncertainty(reference, &baseline);
        section.final_uncertainty_pa_per_m = uncertainty(recording, &last_quarter);
    }
    Ok(evidence)
}

fn chosen_channels(recording: &Recording, request: &Request) -> Option<Vec<String>> {
    request
        .channel
        .as_ref()
        .map(|names| match recording.names().contains(names) {
            true => vec![names.clone()],
            false => names
                .split(',')
                .map(|name| name.trim().to_owned())
                .collect(),
        })
}
