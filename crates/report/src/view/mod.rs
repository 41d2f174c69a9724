//! Results as text for people.

mod analysis;
mod campaign;
mod details;
mod findings;
mod flow;
mod history;
mod leak;
mod search;
mod stats;
mod table;
mod text;
mod units;

pub(crate) use analysis::without_slugs;
pub use analysis::{result_details, slug_frequency};
pub(crate) use campaign::constants;
pub use details::{RunDetails, run_details};
pub(crate) use findings::verdict_in_brief;
pub use findings::{finding, findings};
pub use history::{FigureChange, corrections, current_results, version_in_words};
pub(crate) use history::{history, signed};
pub(crate) use search::search_unit;
pub use search::{search_in_words, searches};
pub use table::{listed_table, runs_table};
pub use text::{Block, Text, footnote};
pub use units::{Shown, StoredUnits, campaign_units, channel_unit};

/// Rows under headings, for a terminal.
pub fn columns(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    Text::table(headings, rows).to_string()
}

pub fn duration(seconds: f64) -> String {
    match seconds.round() as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..5400 => format!("{} min", (seconds + 30) / 60),
        seconds => format!(
            "{} h {} min",
            (seconds + 30) / 3600,
            (seconds + 30) / 60 % 60
        ),
    }
}

pub fn plural(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

pub fn slugs_so_far(count: usize, hz: f64) -> String {
    format!("{} so far, {} Hz", plural(count, "slug"), figures(hz, 2))
}

/// An ISO 8601 time, to the minute.
pub fn minute(iso: &str) -> String {
    iso.get(..16).unwrap_or(iso).replace('T', " ")
}

/// The same as [`figures`], for a number that may not be known.
pub fn shown(value: impl Into<Option<f64>>, count: usize) -> String {
    figures(value.into().unwrap_or(f64::NAN), count)
}

/// A number to so many significant figures, or a dash for none.
pub fn figures(value: f64, count: usize) -> String {
    let rounded = format!("{value:.*e}", count - 1).parse().unwrap_or(value);
    match rounded.abs() {
        size if size.is_nan() => "-".to_owned(),
        0.0 => "0".to_owned(),
        size if (1e-4..1e9).contains(&size) => {
            format!(
                "{rounded:.*}",
                (count as f64 - 1.0 - size.log10().floor()).max(0.0) as usize
            )
        }
        _ => format!("{rounded:e}"),
    }
}
