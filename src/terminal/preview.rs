//! What `import --preview` understood of each file.

use report::view::{columns, duration, figures};
use store::{ChannelPreview, Preview};

/// A recording's length, which may be far less than a second.
pub(crate) fn length(seconds: f64) -> String {
    if seconds < 10.0 {
        format!("{} s", figures(seconds, 3))
    } else {
        duration(seconds)
    }
}

pub(crate) fn preview(runs: &[Preview]) -> String {
    Vec::from_iter(runs.iter().map(run)).join("\n\n")
}

fn run(run: &Preview) -> String {
    let start = match &run.started_utc {
        Some(time) => {
            format!(
                "It starts at {} UTC",
                time.replace('T', " ")
                    .replace(".000000", "")
                    .trim_end_matches('Z')
            )
        }
        None => "Its start is not known".to_owned(),
    };
    let heading = format!(
        "{}\n{start}, and it lasts {}.",
        labfile::printable(&run.label),
        length(run.duration_s)
    );
    let table = columns(
        &[
            "channel",
            "unit",
            "stored in",
            "rate",
            "samples",
            "first value",
        ],
        run.channels.iter().map(row).collect::<Vec<_>>(),
    );
    let warnings = run
        .warnings
        .iter()
        .map(|warning| format!("\nwarning: {}", labfile::printable(warning)));
    format!("{heading}\n{table}{}", String::from_iter(warnings))
}

fn row(channel: &ChannelPreview) -> Vec<String> {
    let unit = |text: &str| {
        if text.is_empty() {
            "none".to_owned()
        } else {
            text.to_owned()
        }
    };
    let short = |number: f64| format!("{number:.5e}").parse().unwrap_or(number);
    let rate = match channel.rate_hz {
        0.0 => "-".to_owned(),
        rate if rate < 1.0 => format!("every {} s", short(rate.recip())),
        rate => format!("{} Hz", short(rate)),
    };
    let first = channel
        .first
        .map_or("-".to_owned(), |first| short(first).to_string());
    let written = unit(channel.raw_unit.as_deref().unwrap_or_default());
    vec![
        channel.name.clone(),
        written,
        unit(&channel.unit),
        rate,
        channel.samples.to_string(),
        first,
    ]
}
