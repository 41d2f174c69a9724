//! A run's histograms and spectra.

use std::f64::consts::TAU;

use experiments::Kind;
use figures::Plot;
use serde_json::Value;

use super::Figure;
use super::run::{Subject, seconds};
use crate::view::{self, list, number, text};

/// For a slug count, its channel's. For statistics, the one channel's or each section's.
pub(super) fn histograms(subject: &Subject, result: &Value) -> Option<Figure> {
    let counted = result["channel"]
        .as_str()
        .and_then(|channel| subject.analyse(Kind::Stats, channel, seconds(&result["window_s"])?, None));
    let channels = counted.as_ref().unwrap_or(result)["channels"].as_object()?;
    let wanted = |(_, stats): &(&String, &Value)| {
        stats["mixture"].is_object() && (channels.len() == 1 || stats["gradient_pa_per_m"].is_number())
    };
    let (plots, verdicts): (Vec<Plot>, Vec<String>) =
        channels.iter().filter(wanted).take(4).map(|(name, stats)| histogram(subject, name, stats)).unzip();
    (!plots.is_empty()).then(|| {
        subject.figure(
            "histogram",
            format!("The Gaussian mixture is the one that BIC chooses. {}", verdicts.join(" ")),
            &plots,
        )
    })
}

fn histogram(subject: &Subject, name: &str, stats: &Value) -> (Plot, String) {
    let ((unit, ending), mixture) = (subject.unit(name), &stats["mixture"]);
    let edges: Vec<f64> = list(&stats["histogram"]["edges"]).iter().map(number).collect();
    let mut plot = Plot::new(&format!("{name}{ending}"), "samples in a bin");
    let bars = edges.windows(2).zip(list(&stats["histogram"]["counts"]));
    plot.bars(
        "measured",
        bars.map(|(pair, count)| (unit.express(pair[0])..unit.express(pair[1]), number(count))).collect(),
    );
    let (components, [low, next, ..]) = (list(&mixture["components"]), &edges[..]) else {
        return (plot, String::new());
    };
    let curve = |components: &[Value]| {
        let density = |x: f64, own: &Value| {
            let [weight, mean, std] = ["weight", "mean", "std"].map(|key| number(&own[key]));
            weight * (-0.5 * ((x - mean) / std).powi(2)).exp() / (std * TAU.sqrt())
        };
        // Averaged over a bin's width, as the bars are, so that a narrow component does not tower over them.
        let expected = |x: f64| {
            (0..40)
                .map(|step| {
                    components
                        .iter()
                        .map(|own| density(x + (next - low) * (f64::from(step) / 39.0 - 0.5), own))
                        .sum::<f64>()
                })
                .sum::<f64>()
                / 40.0
        };
        let places = (0..=240).map(|step| low + (edges[edges.len() - 1] - low) * f64::from(step) / 240.0);
        places.map(|x| (unit.express(x), expected(x) * (next - low) * number(&stats["n"]))).collect()
    };
    plot.line("mixture", curve(components));
    for (index, component) in (1..).zip(components.chunks(1)).filter(|_| components.len() > 1) {
        plot.dashed(&format!("component {index}"), curve(component));
    }
    let modes = view::plural(list(&mixture["modes"]).len(), "mode");
    (
        plot,
        format!(
            "{name} has {modes}, and is {}bimodal once autocorrelation is allowed for.",
            if mixture["bimodal"] == true { "" } else { "not " }
        ),
    )
}

pub(super) fn spectrum(subject: &Subject, result: &Value) -> Option<Figure> {
    let (channel, segment) = (text(&result["channel"]), result["segment"].as_u64().map(|segment| segment as usize));
    let reference = match (result["reference"] == "1", result["unit"].as_str()) {
        (true, unit) => format!("({})", unit.unwrap_or("unit")),
        (false, _) => "µPa".to_owned(),
    };
    let mut plot = Plot::spectrum(&format!("density [dB re 1 {reference}²/Hz]"));
    let points =
        |of: &Value| list(&of["frequency_hz"]).iter().map(number).zip(list(&of["psd_db"]).iter().map(number)).collect();
    plot.line(channel, points(result));
    let baseline =
        seconds(&result["baseline_s"]).and_then(|baseline| subject.analyse(Kind::Spectrum, channel, baseline, segment));
    baseline.iter().for_each(|baseline| plot.dashed("baseline", points(baseline)));
    let change = result["change_db"]
        .as_f64()
        .map_or(String::new(), |change| format!(" Overall it is {change:+.1} dB on the baseline."));
    let clipped =
        if number(&result["clipped_samples"]) > 0.0 { " THE SIGNAL CLIPPED, so its levels are wrong." } else { "" };
    let segments = result["segments"].as_f64()?;
    let scatter = view::figures(10.0 / std::f64::consts::LN_10 / (segments / 1.08).sqrt(), 1);
    Some(subject.figure("spectrum", format!("Welch's density from {segments} segments. A bin's standard deviation is {scatter} dB, calibration apart.{change}{clipped}"), &[plot]))
}
