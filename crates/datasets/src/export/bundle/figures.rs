//! Each run's time series and spectra as SVG.

use figures::{Plot, svg};
use results::Analysis;
use store::StoredChannel;

use crate::DatasetError;
use crate::export::job::{Job, OpenRun, is_sound};

pub(super) fn write(job: &Job<'_>, open: &OpenRun) -> Result<(), DatasetError> {
    let run = &open.run;
    let mark = if run.simulated { " (simulated)" } else { "" };
    let title = format!(
        "Run {}{mark}{}{}",
        run.id,
        if run.label.is_empty() { "" } else { ": " },
        run.label
    );
    job.staging.put(
        &format!("figures/{}.svg", open.stem()),
        &svg(&title, &time_series(job, open)?),
    )?;
    let spectra: Vec<Plot> = run.analyses().iter().filter_map(spectrum).collect();
    if spectra.is_empty() {
        Ok(())
    } else {
        job.staging.put(
            &format!("figures/{}-spectra.svg", open.stem()),
            &svg(&title, &spectra),
        )
    }
}

/// Channels of one kind share a plot.
fn time_series(job: &Job<'_>, open: &OpenRun) -> Result<Vec<Plot>, DatasetError> {
    let mut kinds: Vec<(String, Vec<&StoredChannel>)> = Vec::new();
    for channel in open
        .channels
        .iter()
        .filter(|channel| channel.info.rate_hz > 0.0)
    {
        let info = &channel.info;
        let gas = if open.site(channel).is_some_and(|site| site.gas) {
            "gas "
        } else {
            ""
        };
        let difference = if info.calibration["difference"].is_null() {
            ""
        } else {
            " difference"
        };
        let what = if matches!(info.quantity.as_str(), "" | "formula") {
            info.name.clone()
        } else {
            format!("{gas}{}{difference}", info.quantity.replace('_', " "))
        };
        let label = if info.unit.is_empty() {
            what
        } else {
            format!("{what} [{}]", info.unit)
        };
        match kinds.iter_mut().find(|(known, channels)| {
            *known == label && channels.len() < Plot::MOST_LINES && !is_sound(channel)
        }) {
            Some((_, channels)) => channels.push(channel),
            None => kinds.push((label, vec![channel])),
        }
    }
    let plot = |(label, channels): (String, Vec<&StoredChannel>)| {
        let mut plot = Plot::time_series(&label, 0.0..open.run.duration_s);
        for window in &open.windows {
            plot.band(&window.name, window.start_s..window.end_s);
        }
        for channel in channels {
            plot.line(
                &channel.info.name,
                job.database
                    .trace(
                        &[(channel, 0.0)],
                        &(0.0..open.run.duration_s.next_up()),
                        &|| job.go_on(),
                    )?
                    .points,
            );
        }
        Ok(plot)
    };
    kinds.into_iter().map(plot).collect()
}

fn spectrum(analysis: &Analysis) -> Option<Plot> {
    let Analysis::Spectrum(result) = analysis else {
        return None;
    };
    let levels = result
        .spectrum
        .psd
        .iter()
        .map(|density| 10.0 * density.log10());
    let unit = result
        .unit
        .as_ref()
        .map_or("unit".to_owned(), |unit| format!("({unit})"));
    let mut plot = Plot::spectrum(&format!("density [dB re 1 {unit}²/Hz]"));
    plot.line(
        &result.channel,
        result
            .spectrum
            .frequency_hz
            .iter()
            .copied()
            .zip(levels)
            .collect(),
    );
    Some(plot)
}
