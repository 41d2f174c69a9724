//! A run's histograms and spectra.

use std::f64::consts::TAU;

use figures::Plot;
use results::stats::Channel;
use results::{Component, Distribution, Spectrum, SpectrumResult, StatsResult};

use super::Figure;
use super::run::Subject;
use crate::view;

/// The one channel's, or each section's.
pub(super) fn histograms(
    subject: &Subject,
    StatsResult { channels, .. }: &StatsResult,
) -> Option<Figure> {
    let draw = |(name, channel): &(String, Channel)| {
        let own = channel
            .described()
            .filter(|described| channels.len() == 1 || described.gradient_pa_per_m.is_some())?;
        Some(histogram(
            subject,
            name,
            own.stats.n,
            own.distribution.as_ref()?,
        ))
    };
    let (plots, verdicts): (Vec<Plot>, Vec<String>) =
        channels.iter().filter_map(draw).take(4).unzip();
    (!plots.is_empty()).then(|| {
        subject.figure(
            "histogram",
            format!(
                "The Gaussian mixture is the one that BIC chooses. {}",
                verdicts.join(" ")
            ),
            &plots,
        )
    })
}

fn histogram(
    subject: &Subject,
    name: &str,
    samples: usize,
    distribution: &Distribution,
) -> (Plot, String) {
    let (unit, ending) = subject.unit(name);
    let mixture = &distribution.mixture;
    let edges = &distribution.histogram.edges;
    let mut plot = Plot::new(&format!("{name}{ending}"), "samples in a bin");
    let bars = edges.windows(2).zip(&distribution.histogram.counts);
    plot.bars(
        "measured",
        bars.map(|(pair, count)| (unit.express(pair[0])..unit.express(pair[1]), *count as f64))
            .collect(),
    );
    let (components, [low, next, ..]) = (&mixture.components, &edges[..]) else {
        return (plot, String::new());
    };
    let curve = |components: &[Component]| {
        let density = |x: f64,
                       &Component {
                           weight, mean, std, ..
                       }: &Component| {
            weight * (-0.5 * ((x - mean) / std).powi(2)).exp() / (std * TAU.sqrt())
        };
        // Averaged over a bin's width, as the bars are, so that a narrow component does not dominate the plot.
        let expected = |x: f64| {
            (0..40)
                .map(|step| {
                    components
                        .iter()
                        .map(|component| {
                            density(x + (next - low) * (f64::from(step) / 39.0 - 0.5), component)
                        })
                        .sum::<f64>()
                })
                .sum::<f64>()
                / 40.0
        };
        let places =
            (0..=240).map(|step| low + (edges[edges.len() - 1] - low) * f64::from(step) / 240.0);
        places
            .map(|x| (unit.express(x), expected(x) * (next - low) * samples as f64))
            .collect()
    };
    plot.line("mixture", curve(components));
    for (index, component) in (1..)
        .zip(components.chunks(1))
        .filter(|_| components.len() > 1)
    {
        plot.dashed(&format!("component {index}"), curve(component));
    }
    let modes = view::plural(mixture.modes.len(), "mode");
    (
        plot,
        format!(
            "{name} has {modes}, and is {}bimodal once autocorrelation is allowed for.",
            if mixture.bimodal { "" } else { "not " }
        ),
    )
}

pub(super) fn spectrum(subject: &Subject, result: &SpectrumResult) -> Figure {
    let channel = &result.channel;
    let spectrum = &result.spectrum;
    let reference = if result.is_sound() {
        "µPa".to_owned()
    } else {
        format!("({})", result.unit.as_deref().unwrap_or("unit"))
    };
    let mut plot = Plot::spectrum(&format!("density [dB re 1 {reference}²/Hz]"));
    let points = |of: &Spectrum| {
        of.frequency_hz
            .iter()
            .copied()
            .zip(of.psd_db.iter().copied())
            .collect()
    };
    plot.line(channel, points(spectrum));
    let baseline = result
        .scope
        .baseline_s
        .and_then(|baseline| subject.spectrum(channel, baseline.range()?, spectrum.segment));
    if let Some(baseline) = &baseline {
        plot.dashed("baseline", points(&baseline.spectrum));
    }
    let change = spectrum.change_db.map_or(String::new(), |change| {
        format!(" Overall it is {change:+.1} dB compared with the baseline.")
    });
    let clipped = if result.is_clipped() {
        " THE SIGNAL CLIPPED, so its levels are wrong."
    } else {
        ""
    };
    let segments = spectrum.segments;
    let scatter = view::figures(
        10.0 / std::f64::consts::LN_10 / (segments as f64 / 1.08).sqrt(),
        1,
    );
    let caption = format!(
        "Welch's density from {segments} segments. A bin's standard deviation is {scatter} dB, without the uncertainty of the calibration.{change}{clipped}"
    );
    subject.figure("spectrum", caption, &[plot])
}
