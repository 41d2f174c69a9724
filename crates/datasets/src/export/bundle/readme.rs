//! The bundle's README, with the table of specifications that data journals ask for.

pub(super) use report::paper::markdown_text as plain;

use super::{Summary, headline, method};
use crate::export::Filter;

/// More runs than this are left to `runs.csv`.
const MOST_RUNS: usize = 50;

/// What each name, or each name that starts so, holds.
const FILES: [(&str, &str); 22] = [
    (
        "runs.csv",
        "A row for each run, with its parameters and main results",
    ),
    (
        "data/",
        "Each run as CSV, with all channels on one time grid",
    ),
    (
        "samples/",
        "Each sample as it was taken, with its raw reading and quality, as Parquet by campaign and run",
    ),
    (
        "audio/",
        "Sound and other fast streams as WAV, a file for each unbroken stretch; the JSON file beside it gives its scale and start",
    ),
    (
        "results.csv",
        "Each value of each current result, except long lists such as spectra",
    ),
    (
        "conditions.csv",
        "Each window's flows, velocities, slope, pressure and temperature",
    ),
    (
        "corrections.csv",
        "What was corrected after a run was recorded, and why. The values and results are the corrected ones",
    ),
    (
        "notebook.csv",
        "The notes, tags and files that people added to a run",
    ),
    ("files/", "Those files, such as photographs"),
    (
        "figures/",
        "Each run's time series and spectra, and the figures of the authors' own analyses",
    ),
    ("paper/", "The table and the figures of the results"),
    ("dictionary.csv", "What every column of every table means"),
    ("channels.csv", "Each channel's place, rate and certificate"),
    ("sensors.csv", "Each sensor's model, range and uncertainty"),
    (
        "windows.csv",
        "The stretches that the plan marked for analysis",
    ),
    ("gaps.csv", "Where samples are missing, and why"),
    ("events.csv", "The event log"),
    ("commands.csv", "Every value that was written to an output"),
    (
        "setup/",
        "The plan, the rig, a drawing of the pipe, the instruments' profiles and the calibration certificates",
    ),
    (
        "records/",
        "Results in full, earlier ones too, and each channel's calibration, as JSON",
    ),
    (
        "datapackage.json, CITATION.cff, datacite.json",
        "Metadata for programs and repositories",
    ),
    ("SHA256SUMS", "The SHA-256 checksum of every other file"),
];

pub(super) fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    format!(
        "| {} |\n|{}\n{}",
        headings.join(" | "),
        "---|".repeat(headings.len()),
        rows.map(line).collect::<String>()
    )
}

/// Each once, in the order in which they come.
pub(super) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        seen.extend((!seen.contains(&item)).then_some(item));
        seen
    })
}

fn specifications(summary: &Summary) -> Vec<(String, String)> {
    let dataset = &summary.dataset;
    let runs = &summary.runs;
    let minutes = runs.iter().map(|open| open.run.duration_s).sum::<f64>() / 60.0;
    let rates = distinct(
        runs.iter()
            .flat_map(|open| &open.channels)
            .map(|channel| channel.info.rate_hz)
            .filter(|rate| *rate > 0.0),
    );
    let with_unit = |(name, unit): (String, String)| {
        if unit.is_empty() {
            name
        } else {
            format!("{name} [{unit}]")
        }
    };
    let parameters = distinct(
        runs.iter()
            .flat_map(|open| headline::parameter_units(&open.run))
            .map(with_unit),
    );
    let link = |doi: &String| format!("https://doi.org/{doi}");
    let first = [
        ("Subject", Some("Fluid mechanics: flow in pipes".to_owned())),
        (
            "Type of data",
            Some("Time series, tables of results, and figures".to_owned()),
        ),
        (
            "How the data were acquired",
            Some(
                summary.caution().unwrap_or("Measured.".to_owned())
                    + &format!(
                        " Stored and exported by flowloop {}.",
                        env!("CARGO_PKG_VERSION")
                    ),
            ),
        ),
        (
            "Data format",
            Some("Raw, calibrated and analysed".to_owned()),
        ),
        (
            "Extent",
            Some(format!(
                "{} run{}, {minutes:.1} min in all",
                runs.len(),
                if runs.len() == 1 { "" } else { "s" }
            )),
        ),
        (
            "Dates (UTC)",
            summary
                .days()
                .map(|days| distinct(days.into_iter()).join(" to ")),
        ),
        (
            "Sample rates",
            Some(
                rates
                    .iter()
                    .map(|rate| format!("{rate} Hz"))
                    .collect::<Vec<_>>()
                    .join(", "),
            ),
        ),
        ("Parameters", Some(parameters.join(", "))),
        ("Corrected afterwards", corrected(summary)),
    ];
    let last = [
        ("Data source location", dataset.location.clone()),
        (
            "Data accessibility",
            dataset.doi.as_ref().map(link).or(dataset.publisher.clone()),
        ),
        (
            "Related research article",
            dataset.article.as_ref().map(link),
        ),
        (
            "Licence",
            Some(dataset.licence.clone().unwrap_or("Not stated".to_owned())),
        ),
    ];
    let stated = |(name, value): (&str, Option<String>)| {
        Some((name.to_owned(), value.filter(|value| !value.is_empty())?))
    };
    let of_rigs = of_rigs(summary);
    first
        .into_iter()
        .filter_map(stated)
        .chain(of_rigs)
        .chain(last.into_iter().filter_map(stated))
        .collect()
}

fn corrected(summary: &Summary) -> Option<String> {
    let in_force = |open: &&crate::export::job::OpenRun| {
        open.run
            .corrections
            .iter()
            .any(|own| own.undone_utc.is_none())
    };
    let runs = || summary.runs.iter().filter(in_force);
    runs().next().map(|_| {
        format!(
            "{}; corrections.csv says how and why",
            method::numbers(runs())
        )
    })
}

fn of_rigs(summary: &Summary) -> Vec<(String, String)> {
    let runs = &summary.runs;
    let of_rigs = distinct(
        runs.iter()
            .flat_map(|open| open.rig.specifications.iter().cloned()),
    );
    // What does not hold for every run says which it holds for.
    let of_rigs = of_rigs.into_iter().map(|row| {
        let own = || {
            runs.iter()
                .filter(|open| open.rig.specifications.contains(&row))
        };
        (
            if own().count() == runs.len() {
                row.0.clone()
            } else {
                format!("{} ({})", row.0, method::numbers(own()))
            },
            row.1.clone(),
        )
    });
    of_rigs.collect()
}

fn grids(summary: &Summary) -> String {
    let rates: Vec<String> = distinct(summary.grids.iter().map(|(rate, _)| format!("{rate} Hz")));
    let filtered = match summary.grids[0].1 {
        Filter::Mean => "averaged over each row",
        Filter::LowPass => {
            "low-pass filtered first, by 58 dB or more from half the grid's rate on, and by less within ten rows of a gap or an end"
        }
    };
    let pauses = if summary.has_pauses {
        " In a long pause, it has rows only for the channels that go on."
    } else {
        ""
    };
    format!(
        "The grid in `data/` is at {}.{pauses} A slower channel is interpolated linearly, and a faster one is {filtered}.",
        rates.join(" or ")
    )
}

/// `files` are those of the bundle so far.
pub(super) fn text(summary: &Summary, files: &[String]) -> String {
    let author = |author: &plan::Author| {
        let details: Vec<&str> = author
            .affiliation
            .iter()
            .chain(&author.orcid)
            .map(String::as_str)
            .collect();
        plain(&if details.is_empty() {
            author.name.clone()
        } else {
            format!("{} ({})", author.name, details.join(", "))
        })
    };
    let authors: Vec<String> = summary.dataset.authors.iter().map(author).collect();
    let runs = summary.runs.iter().take(MOST_RUNS).map(|open| {
        let run = &open.run;
        let figure = format!("[time series](figures/{}.svg)", open.stem());
        let kind = if run.simulated {
            "simulated"
        } else {
            "measured"
        };
        vec![
            run.id.to_string(),
            plain(&run.label),
            format!("{}, {kind}", run.status),
            format!("{:.1}", run.duration_s),
            figure,
            plain(method::rig_name(open).unwrap_or("not described")),
        ]
    });
    let channels = summary
        .runs
        .iter()
        .flat_map(|open| open.channels.iter().map(move |channel| (open, channel)));
    let channels = distinct(channels.map(|(open, channel)| {
        [
            &channel.info.name,
            &channel.info.unit,
            &open.describe(channel),
        ]
        .map(|text| plain(text))
        .to_vec()
    }));
    let is_there = |(name, _): &&(&str, &str)| {
        !name.ends_with('/') || files.iter().any(|file| file.starts_with(name))
    };
    let listed = FILES.iter().filter(is_there).map(|(name, what)| {
        vec![
            format!("`{}`", name.replace(", ", "`, `")),
            (*what).to_owned(),
        ]
    });
    [
        format!("# {}\n", plain(&summary.title)),
        format!("{}\n", plain(&summary.description())),
        format!("Authors: {}. To cite it, see `CITATION.cff`.\n", if authors.is_empty() { "not stated".to_owned() } else { authors.join("; ") }),
        match summary.paper.is_empty() {
            true => String::new(),
            false => format!("## Results\n\nAfter `flowloop import` of this folder into a new database, each command makes its files again.\n\n{}\n", summary.paper.join("\n")),
        } + "## Specifications table\n",
        table(&["Item", "Specification"], specifications(summary).into_iter().map(|(name, value)| vec![name, plain(&value)])),
        "## How the data was made\n".to_owned(),
        method::sections(summary),
        "## Runs\n".to_owned(),
        table(&["Run", "Parameters", "Status", "Duration [s]", "Figure", "Rig"], runs),
        "`runs.csv` has every run, with its results and any warnings about its samples.\n".to_owned(),
        "## Channels\n".to_owned(),
        table(&["Channel", "Unit", "What it measures"], channels.into_iter()),
        "## Files\n".to_owned(),
        table(&["File", "Holds"], listed),
        "## Using the data\n".to_owned(),
        format!(
            "- Values are SI, so temperatures are in kelvin. A channel with another unit, or none, is as its imported file gave it.
- Times are seconds from the run's start, with UTC beside them.
- {} Sound is given there as its rms over each row.
- A missing or flagged sample is never filled in: its cell is empty, and `flags` says why. `gap` is a sample that was lost, and `gaps.csv` gives the cause. `under-range`, `over-range` and `fault` are readings that cannot be trusted. `not-sampled` is a time at which no sample was due: before a channel's first, after its last, outside a window for sound, or between values that were typed in.
- CSV files are UTF-8. A text that a spreadsheet would take for a formula has a `'` before it.
- The program flowloop can import this folder, and then has the same samples and results.
",
            grids(summary)
        ),
    ]
    .join("\n")
}
