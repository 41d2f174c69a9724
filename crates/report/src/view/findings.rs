//! A run's results in a line each, for the page and the report.

use results::Brief;
use results::brief::{ChannelMean, LeakBrief, SlugBrief};
use rig::Units;
use store::Run;

use super::analysis::{reference, slug_frequency};
use super::{Shown, leak, plural};

pub fn findings(run: &Run, units: &Units) -> Vec<String> {
    run.briefs()
        .iter()
        .filter_map(|brief| finding(brief, units))
        .collect()
}

pub fn finding(brief: &Brief, units: &Units) -> Option<String> {
    Some(match brief {
        Brief::Failed { kind, reason } => format!("The {kind} analysis failed: {reason}"),
        Brief::Slugs(slugs @ SlugBrief { channel, count, .. }) => match count {
            None => format!("Slugs in {channel} are unclear"),
            Some(0) => format!("No slugs in {channel}"),
            Some(count) => format!(
                "{} in {channel}, at {}",
                plural(*count, "slug"),
                slug_frequency(slugs)
            ),
        },
        Brief::Spectrum(own) => {
            let change = own.change_db.map_or(String::new(), |change| {
                format!(", {change:+.1} dB on the baseline")
            });
            let clipped = if own.is_clipped { "; CLIPPED" } else { "" };
            format!(
                "{}: {:.1} {}{change}{clipped}",
                own.channel,
                own.overall_db,
                reference(own.is_sound)
            )
        }
        Brief::Leak(check) => {
            let score = match (check.false_alarm, check.detected) {
                (Some(true), _) => "; the valve did not make it",
                (_, Some(false)) => "; the valve was open, so this is a MISS",
                (_, Some(true)) => "; the valve was open",
                _ => "",
            };
            format!(
                "Leak check ({}): {}{score}",
                check.method,
                verdict_in_brief(check, units)
            )
        }
        Brief::Search(result) => super::search_in_words(result),
        Brief::Typed(mean) => typed_value(mean, units),
        Brief::Chosen(channel, word) => format!("{channel} {word}"),
        Brief::Own(kind, values) if !values.is_empty() => {
            const MOST: usize = 6;
            let one = |(name, own)| format!("{kind}.{name} {}", super::flow::own_value(own, units));
            let more = (values.len() > MOST).then(|| format!("and {} more", values.len() - MOST));
            Vec::from_iter(values.iter().take(MOST).map(one).chain(more)).join(", ")
        }
        Brief::Stats(_) | Brief::Flow(..) | Brief::Own(..) | Brief::Campaign => return None,
    })
}

pub(super) fn typed_value(
    mean @ ChannelMean(name, value, ..): &ChannelMean,
    units: &Units,
) -> String {
    let unit = Shown::of_mean(mean, units);
    let number: f64 = unit.figures(*value, 5).parse().unwrap_or(f64::NAN);
    format!("{name} {number} {unit}").trim_end().to_owned()
}

pub(crate) fn verdict_in_brief(check: &LeakBrief, units: &Units) -> String {
    match check.leaks.as_deref() {
        None => format!(
            "cannot tell, since {}",
            check.reason.as_deref().unwrap_or_default()
        ),
        Some([]) => "no leak".to_owned(),
        Some(leaks) => leaks
            .iter()
            .map(|found| leak::in_brief(found, units))
            .collect::<Vec<_>>()
            .join("; "),
    }
}
