//! The table with a row per run.

use serde_json::Value;
use store::Run;

use super::results::{reference, slug_frequency};
use super::{columns, leak, list, number, text};

/// Remarks under the table, each told once however many rows point to it.
#[derive(Default)]
struct Footnotes(Vec<String>);

impl Footnotes {
    fn mark(&mut self, note: &str) -> String {
        let index = self.0.iter().position(|known| known == note).unwrap_or_else(|| {
            self.0.push(note.to_owned());
            self.0.len() - 1
        });
        format!(" [{}]", index + 1)
    }

    /// A run's results of one kind, each put in a few words.
    fn cell(&mut self, run: &Run, kind: &str, words: fn(&Value, &mut Self) -> String) -> String {
        let one = |result: &Value| match text(&result["status"]) {
            "failed" => format!("failed{}", self.mark(text(&result["reason"]))),
            _ => words(result, self),
        };
        run.results.iter().filter(|result| result["kind"] == kind).map(one).collect::<Vec<_>>().join("; ")
    }
}

pub(crate) fn runs_table(runs: &[Run]) -> String {
    let mut notes = Footnotes::default();
    let row = |run: &Run| {
        let marks: String = run.reason.iter().chain(&run.warnings).map(|note| notes.mark(note)).collect();
        let results =
            [notes.cell(run, "slugs", slugs), notes.cell(run, "spectrum", sound), notes.cell(run, "leak", verdict)];
        [run.id.to_string(), run.label.clone(), format!("{}{marks}", run.status)].into_iter().chain(results).collect()
    };
    let mut table = columns(
        &["run", "parameters", "status", "slugs", "sound, dB", "leak"],
        runs.iter().map(row).collect::<Vec<_>>(),
    );
    table.push('\n');
    if let Some(spectrum) =
        runs.iter().flat_map(|run| &run.results).find(|result| !list(&result["wide_bands"]).is_empty())
    {
        let bands: Vec<String> = list(&spectrum["wide_bands"])
            .iter()
            .map(|band| format!("{}-{}", number(&band["low_hz"]), number(&band["high_hz"])))
            .collect();
        table += &format!(
            "Sound: {} levels over {} Hz, in {}.\n",
            text(&spectrum["channel"]),
            bands.join(", "),
            reference(spectrum)
        );
    }
    if runs.iter().any(|run| run.simulated) {
        table += "These runs are simulated.\n";
    }
    table.extend((1..).zip(&notes.0).map(|(number, note)| format!("[{number}] {note}\n")));
    if let Some(run) = runs.iter().rfind(|run| run.results.iter().any(|result| result["kind"] == "campaign")) {
        table += &format!("The campaign's tables:  flowloop analyze campaign {}\n", run.id);
    }
    table
}

fn slugs(result: &Value, notes: &mut Footnotes) -> String {
    match result["count"].as_u64() {
        _ if result["irregular_swings"].is_number() => format!("unclear{}", notes.mark(text(&result["reason"]))),
        Some(count @ 1..) => format!("{count} at {}", slug_frequency(result)),
        _ => "0".to_owned(),
    }
}

fn sound(result: &Value, notes: &mut Footnotes) -> String {
    let levels: Vec<String> =
        list(&result["wide_bands"]).iter().map(|band| format!("{:.0}", number(&band["level_db"]))).collect();
    let clipped = number(&result["clipped_samples"]) > 0.0;
    let mark =
        if clipped { notes.mark("the signal clipped, so its levels are wrong; lower the gain") } else { String::new() };
    if levels.is_empty() { format!("{:.0}{mark}", number(&result["overall_db"])) } else { levels.join(" ") + &mark }
}

fn verdict(result: &Value, notes: &mut Footnotes) -> String {
    let verdict = match result["leaks"].as_array().map(Vec::as_slice) {
        None => format!("cannot tell{}", notes.mark(text(&result["reason"]))),
        Some([]) => "no leak".to_owned(),
        Some(leaks) => leaks.iter().map(leak::in_brief).collect::<Vec<_>>().join("; "),
    };
    let mistake = match (&result["score"]["false_alarm"], &result["score"]["detected"]) {
        (Value::Bool(true), _) => notes.mark("the leak valve did not make this leak"),
        (_, Value::Bool(false)) => notes.mark("the leak valve was open, and that was missed"),
        _ => String::new(),
    };
    verdict + &mistake + &list(&result["notes"]).iter().map(|note| notes.mark(text(note))).collect::<String>()
}
