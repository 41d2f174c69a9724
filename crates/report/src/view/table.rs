//! The table with a row per run.

use plan::Kind;
use results::Brief;
use results::brief::{LeakBrief, SlugBrief, SpectrumBrief};
use rig::Units;
use store::{Listed, Run};

use super::analysis::{reference, slug_frequency};
use super::findings::typed_value;
use super::{columns, footnote, verdict_in_brief};

/// Remarks under the table, each told once however many rows point to it.
#[derive(Default)]
struct Footnotes(Vec<String>);

impl Footnotes {
    fn mark(&mut self, note: &str) -> String {
        let index = self
            .0
            .iter()
            .position(|known| known == note)
            .unwrap_or_else(|| {
                self.0.push(note.to_owned());
                self.0.len() - 1
            });
        format!(" [{}]", index + 1)
    }

    /// A run's results of one kind, each put in a few words. The users' own analyses count as one kind.
    fn cell(&mut self, briefs: &[Brief], kind: &str, units: &Units) -> String {
        let one = |brief: &Brief| match brief {
            Brief::Failed { reason, .. } => Some(format!("failed{}", self.mark(reason))),
            Brief::Slugs(own) => Some(slugs(own, self)),
            Brief::Spectrum(own) => Some(sound(own, self)),
            Brief::Leak(own) => Some(verdict(own, self, units)),
            Brief::Typed(own) => Some(typed_value(own, units)),
            Brief::Chosen(..) | Brief::Own(..) => super::finding(brief, units),
            Brief::Stats(_) | Brief::Flow(..) | Brief::Campaign | Brief::Search(_) => None,
        };
        briefs
            .iter()
            .filter(|brief| match brief.kind() {
                "search" => false,
                own => own.parse().unwrap_or(Kind::Own).name() == kind,
            })
            .filter_map(one)
            .collect::<Vec<_>>()
            .join("; ")
    }
}

pub fn runs_table(runs: &[Run], units: &Units) -> String {
    listed_table(&Vec::from_iter(runs.iter().map(Listed::from)), units)
}

pub fn listed_table(runs: &[Listed], units: &Units) -> String {
    let mut notes = Footnotes::default();
    let mut sound_key = None;
    let mut summed_up = None;
    let row = |Listed { run, briefs }: &Listed| {
        let in_force = run
            .corrections
            .iter()
            .filter(|correction| correction.undone_utc.is_none());
        let corrected: Vec<String> = in_force
            .map(|correction| format!("corrected: {}", correction.why))
            .collect();
        let marks: String = run
            .reason
            .iter()
            .chain(&run.warnings)
            .chain(&corrected)
            .map(|note| notes.mark(note))
            .collect();
        sound_key = sound_key
            .take()
            .or_else(|| briefs.iter().find_map(key_to_sound));
        summed_up = briefs
            .iter()
            .any(|brief| brief.kind() == "campaign")
            .then_some(run.id)
            .or(summed_up);
        let results = ["slugs", "spectrum", "leak", "stats", "own"]
            .map(|kind| notes.cell(briefs, kind, units));
        [
            run.id.to_string(),
            run.label.clone(),
            format!("{}{marks}", run.status),
        ]
        .into_iter()
        .chain(results)
        .chain([Vec::from_iter(run.tags()).join(", ")])
        .collect()
    };
    let mut table = columns(
        &[
            "run",
            "parameters",
            "status",
            "slugs",
            "sound, dB",
            "leak",
            "typed",
            "your analyses",
            "tags",
        ],
        runs.iter().map(row).collect::<Vec<_>>(),
    );
    table.push('\n');
    table.extend(sound_key.map(|key| footnote("", &key)));
    if runs.iter().any(|run| run.run.simulated) {
        table += "These runs are simulated.\n";
    }
    table.extend(
        (1..)
            .zip(&notes.0)
            .map(|(number, note)| footnote(&format!("[{number}] "), note)),
    );
    table.extend(
        summed_up.map(|run| format!("The campaign's tables:  flowloop analyze campaign {run}\n")),
    );
    table
}

fn key_to_sound(brief: &Brief) -> Option<String> {
    let Brief::Spectrum(own) = brief else {
        return None;
    };
    let bands: Vec<String> = own
        .bands
        .iter()
        .map(|band| format!("{}-{}", band.low_hz, band.high_hz))
        .collect();
    (!bands.is_empty()).then(|| {
        format!(
            "Sound: {} levels over {} Hz, in {}.",
            own.channel,
            bands.join(", "),
            reference(own.is_sound)
        )
    })
}

fn slugs(slugs: &SlugBrief, notes: &mut Footnotes) -> String {
    match slugs.count {
        None => format!(
            "unclear{}",
            notes.mark(slugs.reason.as_deref().unwrap_or_default())
        ),
        Some(0) => "0".to_owned(),
        Some(count) => format!("{count} at {}", slug_frequency(slugs)),
    }
}

fn sound(spectrum: &SpectrumBrief, notes: &mut Footnotes) -> String {
    let levels: Vec<String> = spectrum
        .bands
        .iter()
        .map(|band| format!("{:.0}", band.level_db))
        .collect();
    let clipped = spectrum
        .is_clipped
        .then(|| notes.mark("the signal clipped, so its levels are wrong; lower the gain"));
    let levels = if levels.is_empty() {
        format!("{:.0}", spectrum.overall_db)
    } else {
        levels.join(" ")
    };
    levels + &clipped.unwrap_or_default()
}

fn verdict(check: &LeakBrief, notes: &mut Footnotes, units: &Units) -> String {
    let verdict = match check.leaks {
        None => format!(
            "cannot tell{}",
            notes.mark(check.reason.as_deref().unwrap_or_default())
        ),
        Some(_) => verdict_in_brief(check, units),
    };
    let mistake = match (check.false_alarm, check.detected) {
        (Some(true), _) => notes.mark("the leak valve did not make this leak"),
        (_, Some(false)) => notes.mark("the leak valve was open, and that was missed"),
        _ => String::new(),
    };
    verdict
        + &mistake
        + &check
            .notes
            .iter()
            .map(|note| notes.mark(note))
            .collect::<String>()
}
