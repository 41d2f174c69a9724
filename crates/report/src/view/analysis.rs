//! One analysis's result in full.

use results::brief::SlugBrief;
use results::{Analysis, Band, Interval, Mode, Slug, SlugResult, Spectrogram, SpectrumResult};
use rig::Units;

use super::{Block, Shown, Text, campaign, figures, flow, leak, plural, shown, stats};

/// Longer lists are cut here; `--json` has them whole.
const MOST_ROWS: usize = 20;

pub fn result_details(analysis: &Analysis, units: &Units) -> Text {
    let (scope, body) = match analysis {
        Analysis::Failed(failure) => {
            return format!("The {} analysis failed: {}\n", failure.kind, failure.reason).into();
        }
        Analysis::Campaign(result) => return campaign::details(result, units),
        Analysis::Search(result) => {
            return Text::from(super::search_in_words(result) + "\n").titled("-- search");
        }
        Analysis::Own(result) => (&result.scope, flow::own(result, units)),
        Analysis::Slugs(result) => (&result.scope, slugs(result, units)),
        Analysis::Spectrum(result) => (&result.scope, spectrum(result)),
        Analysis::Leak(result) => (&result.scope, leak::details(&result.check, units)),
        Analysis::Stats(result) => (&result.scope, stats::details(result, units)),
    };
    let of = analysis
        .channel()
        .map_or(String::new(), |channel| format!(" of {channel}"));
    let elsewhere = scope
        .baseline_source
        .as_ref()
        .map_or(String::new(), |source| format!(" of {source}"));
    let baseline = scope.baseline_s.map_or(String::new(), |baseline| {
        format!(", against {}{elsewhere}", span(baseline))
    });
    let simulated = if scope.simulated { " (simulated)" } else { "" };
    body.titled(format!(
        "-- {}{of}, {}{baseline}{simulated}",
        analysis.kind(),
        span(scope.window_s)
    ))
}

fn span(seconds: Interval) -> String {
    format!("{:.1} to {:.1} s", seconds.low, seconds.high)
}

pub fn slug_frequency(slugs: &SlugBrief) -> String {
    let frequency = slugs.frequency_hz.unwrap_or(f64::NAN);
    let uncertainty = shown(slugs.uncertainty_hz, 1);
    let decimals = uncertainty
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    match uncertainty.contains('e') {
        true => format!("{} ± {uncertainty} Hz", figures(frequency, 2)),
        false => format!("{frequency:.decimals$} ± {uncertainty} Hz"),
    }
}

pub(crate) fn without_slugs(SlugResult { slugs, .. }: &SlugResult) -> String {
    let verdict = if slugs.count.is_some() {
        "No slugs counted"
    } else {
        "The slugs cannot be counted"
    };
    format!(
        "{verdict}: {}.",
        slugs.reason.as_deref().unwrap_or_default()
    )
}

fn slugs(result: &SlugResult, units: &Units) -> Text {
    let slugs = &result.slugs;
    let unit = Shown::of_channel(&result.channel, result.unit.as_deref(), units).of_difference();
    if slugs.events.is_empty() {
        let ripple = slugs.ripple_hz.map_or(String::new(), |hz| {
            format!(" The ripple is at {} Hz.", figures(hz, 3))
        });
        return format!("{}{ripple}\n", without_slugs(result)).into();
    }
    let [speed, distance] = ["m/s", "m"].map(|si| Shown::of(si, units));
    let row =
        |slug: &Slug| {
            let times =
                [slug.start_s, slug.end_s, slug.duration_s].map(|seconds| format!("{seconds:.2}"));
            let timed = [
                (&speed, slug.velocity_m_per_s),
                (&distance, slug.length_m),
                (&distance, slug.bubble_length_m),
            ];
            times
                .into_iter()
                .chain([format!("{} {unit}", unit.figures(slug.height, 3))])
                .chain(timed.map(|(unit, value)| {
                    value.map_or(String::new(), |value| unit.figures(value, 3))
                }))
                .collect()
        };
    let more = slugs.events.len().saturating_sub(MOST_ROWS);
    let [least, most] = slugs.count_range.unwrap_or_default();
    let elsewhere = result.counted_in.as_ref().map(|other| {
        format!(
            "{} is unclear, so they were counted in {other}.\n",
            result.channel
        )
    });
    let fronts = slugs.transit_s.map(|_| {
        "They overlap in the section, so they were counted from their fronts.\n".to_owned()
    });
    Text::from(format!(
        "{} in {:.1} s: {}, lasting {} s on average.\nThe true count is {least} to {most} (95 %).\n{}{}",
        plural(slugs.events.len(), "slug"),
        slugs.observed_s,
        slug_frequency(&result.into()),
        shown(slugs.mean_duration_s, 3),
        String::from_iter(elsewhere.into_iter().chain(fronts)),
        motion(result, units),
    )).with_parts([
        populations(result, [&speed, &distance]),
        flow::comparisons(&result.correlations, units),
        Text::table(
        &["start, s", "end, s", "duration, s", "height", &speed.heading("velocity"), &distance.heading("length"), &distance.heading("bubble")],
        slugs.events.iter().take(MOST_ROWS).map(row),
    )]) + if more > 0 {
        format!("There are {more} more; `flowloop show --json` lists them all.\n")
    } else {
        String::new()
    }
}

fn populations(result: &SlugResult, [speed, distance]: [&Shown; 2]) -> Text {
    let Some(all) = result
        .motion
        .as_ref()
        .and_then(|own| own.motion.distributions.as_ref())
    else {
        return Text::default();
    };
    let row = |(name, unit, own): (&str, &Shown, Option<&results::Population>)| {
        let own = own?;
        let values = [
            own.mean,
            own.std,
            own.percentile_5,
            own.median,
            own.percentile_95,
        ];
        Some(
            [unit.heading(name), own.n.to_string()]
                .into_iter()
                .chain(values.map(|value| unit.figures(value, 3)))
                .collect(),
        )
    };
    let rows = [
        ("velocity", speed, Some(&all.velocity_m_per_s)),
        ("slug length", distance, Some(&all.length_m)),
        ("bubble length", distance, all.bubble_length_m.as_ref()),
    ];
    Text::table(
        &[
            "over the slugs",
            "n",
            "mean",
            "std",
            "5 %",
            "median",
            "95 %",
        ],
        rows.into_iter().filter_map(row),
    )
}

fn motion(result: &SlugResult, units: &Units) -> String {
    let Some(results::SlugMotion {
        motion,
        taps: [from, to],
        ..
    }) = &result.motion
    else {
        let unknown = |reason| format!("Their velocity and length are not known: {reason}.\n");
        return result.motion_reason.as_ref().map_or(String::new(), unknown);
    };
    let [speed, distance] = ["m/s", "m"].map(|si| Shown::of(si, units));
    let velocity = speed.figures(motion.velocity_m_per_s, 3);
    let [slowest, fastest] = motion.velocity_interval.map(|end| speed.figures(end, 3));
    let length = match motion.length_m.zip(motion.length_quartiles_m) {
        Some((length, quartiles)) => {
            let length = distance.figures(length, 3);
            let [short, long] = quartiles.map(|end| distance.figures(end, 3));
            format!(", and are {length} {distance} long (the median; quartiles {short} and {long})")
        }
        None => format!(
            ". Their length is not known: {}",
            motion.length_reason.as_deref().unwrap_or_default()
        ),
    };
    format!(
        "From {from} to {to} they travel at {velocity} {speed} (95 %: {slowest} to {fastest}){length}.\n"
    )
}

pub(super) fn reference(is_sound: bool) -> &'static str {
    if is_sound {
        "dB re 1 µPa"
    } else {
        "dB re 1 (not calibrated as sound)"
    }
}

fn spectrum(result: &SpectrumResult) -> Text {
    let band = |band: &Band| {
        let level = format!("{:.1} ± {:.2}", band.level_db, band.uncertainty_db);
        vec![
            figures(band.centre_hz, 3),
            level,
            band.change_db
                .map_or(String::new(), |change| format!("{change:+.1}")),
        ]
    };
    let spectrum = &result.spectrum;
    let mut lines = format!(
        "Overall {:.1} {}, from {} segments of {}.\n",
        spectrum.overall_db,
        reference(result.is_sound()),
        spectrum.segments,
        spectrum.segment
    );
    lines.extend(
        spectrum
            .change_db
            .map(|change| format!("Change from the baseline: {change:+.1} dB.\n")),
    );
    if let Some(count @ 1..) = spectrum.clipped_samples {
        lines += &format!("CLIPPED: {count} samples are at full scale, so the levels are wrong.\n");
    }
    for peak in &spectrum.peaks {
        lines += &format!(
            "Peak at {} Hz, {:.0} dB above its surroundings.\n",
            figures(peak.frequency_hz, 4),
            peak.prominence_db
        );
    }
    let mut lines = Text::from(lines)
        + Text::table(
            &["third octave, Hz", "level, dB", "change, dB"],
            spectrum.bands.iter().map(band),
        );
    let mode = |(index, mode): (usize, &Mode)| {
        let figures =
            [mode.frequency_hz, mode.rms, 100.0 * mode.energy_share].map(|value| figures(value, 3));
        std::iter::once((index + 1).to_string())
            .chain(figures)
            .collect()
    };
    if let Some(modes) = &result.modes {
        lines = lines.with_parts([Text::table(
            &["mode", "frequency, Hz", "rms", "energy, %"],
            modes.iter().enumerate().map(mode),
        )]);
    }
    lines
        + result
            .spectrogram
            .as_ref()
            .map_or(Text::default(), spectrogram)
}

/// Time across and frequency up, in characters that darken by 3 dB each over the band's lower quartile.
pub(super) fn spectrogram(spectrogram: &Spectrogram) -> Text {
    const SHADES: [char; 6] = [' ', '.', ':', '+', '*', '#'];
    let slices = &spectrogram.level_db;
    let times = &spectrogram.time_s;
    let (Some(first), Some(last), false) = (times.first(), times.last(), slices.is_empty()) else {
        return Text::default();
    };
    let band = |(band, centre): (usize, &f64)| {
        let mut levels: Vec<f64> = slices
            .iter()
            .map(|slice| slice.get(band).copied().unwrap_or(f64::NAN))
            .collect();
        let loudest: Vec<f64> = levels
            .chunks(levels.len().div_ceil(70))
            .map(|part| part.iter().copied().fold(f64::MIN, f64::max))
            .collect();
        levels.sort_by(f64::total_cmp);
        let shade = |level: &f64| {
            SHADES[(((level - levels[levels.len() / 4]) / 3.0) as usize).min(SHADES.len() - 1)]
        };
        format!(
            "{:>6} |{}|\n",
            figures(*centre, 2),
            loudest.iter().map(shade).collect::<String>()
        )
    };
    Text::from(Block::Drawing(format!(
        "\nSpectrogram from {first:.1} to {:.1} s, by third octave in Hz. Each of . : + * # is 3 dB more over the band's quiet level.\n{}",
        last + spectrogram.slice_s,
        spectrogram
            .centre_hz
            .iter()
            .enumerate()
            .rev()
            .map(band)
            .collect::<String>()
    )))
}
