//! What has happened to a run since it was recorded: its notebook, its corrections and its earlier results.

use evaluation::{Fact, Renewed, figures};
use results::{Analysis, Brief};
use rig::Units;
use serde_json::{Value, json};
use store::{Correction, NoteKind, NotebookEntry, Run, Version};

use super::{Shown, Text, finding, minute, result_details};

/// When, and by whom if that is known.
pub(crate) fn signed(utc: &str, author: Option<&str>) -> String {
    format!(
        "{} UTC{}",
        minute(utc),
        author.map_or(String::new(), |author| format!(", by {author}"))
    )
}

pub(crate) fn notebook(run: &Run) -> Text {
    let row = |entry: &NotebookEntry| {
        let size = entry.bytes.map_or(String::new(), |bytes| {
            format!(" ({} MB)", super::figures(bytes as f64 / 1e6, 2))
        });
        vec![
            <&str>::from(entry.kind).to_owned(),
            entry.text.clone() + &size,
            signed(&entry.utc, entry.author.as_deref()),
        ]
    };
    let has_files = run
        .notebook
        .iter()
        .any(|entry| entry.kind == NoteKind::File);
    let hint = if has_files {
        format!(
            "To get the files:  flowloop extract {} --out FOLDER\n",
            run.id
        )
    } else {
        String::new()
    };
    (Text::table(&["kind", "entry", "added"], run.notebook.iter().map(row)) + hint)
        .titled("-- notebook")
}

pub fn corrections(run: &Run) -> Text {
    let words = |Correction {
                     utc,
                     author,
                     why,
                     changes,
                     undone_utc,
                     undone_by,
                 }: &Correction| {
        let undone = undone_utc.as_ref().map(|utc| {
            format!(
                "  It was undone on {}.\n",
                signed(utc, undone_by.as_deref())
            )
        });
        let changes: String = changes
            .iter()
            .map(|change| format!("  {change}\n"))
            .collect();
        format!(
            "{}: {why}\n{changes}{}",
            signed(utc, author.as_deref()),
            undone.unwrap_or_default()
        )
    };
    Text::from(run.corrections.iter().map(words).collect::<String>()).titled("-- corrections")
}

/// How one of a run's results came about, and what it found.
pub fn version_in_words(version: &Version, result: &Value, units: &Units) -> [String; 2] {
    let made = match (&version.utc, &version.cause) {
        (Some(utc), Some(cause)) => format!(
            "{}, because {cause}",
            signed(utc, version.author.as_deref())
        ),
        (Some(utc), None) => signed(utc, version.author.as_deref()),
        (None, _) => if version.planned {
            "by the plan"
        } else {
            "afterwards"
        }
        .to_owned(),
    };
    [
        made,
        finding(&Brief::of_json(result), units).unwrap_or_default(),
    ]
}

/// Empty if each analysis has had one result.
fn versions(run: &Run, units: &Units) -> Text {
    if run.versions.iter().all(|version| version.current) {
        return Text::default();
    }
    let row = |(number, (version, result)): (usize, (&Version, &Value))| {
        let state = if version.current {
            "current"
        } else {
            "earlier"
        };
        let first = [number.to_string(), version.name.clone(), state.to_owned()];
        first
            .into_iter()
            .chain(version_in_words(version, result, units))
            .collect()
    };
    let rows = (1..).zip(run.versions.iter().zip(&run.results)).map(row);
    let hint = format!(
        "To make an earlier one count again:  flowloop restore {} NUMBER\n",
        run.id
    );
    (Text::table(&["number", "analysis", "state", "made", "found"], rows) + hint)
        .titled("-- all results")
}

/// A run's current results, of the kinds that are `wanted`.
pub fn current_results(run: &Run, units: &Units, wanted: impl Fn(&str) -> bool) -> Vec<Text> {
    let details = |(place, result): (usize, &Value)| {
        let analysis = Analysis::from_json(result);
        let name = &run.versions[place].name;
        let called = if name == analysis.kind() {
            String::new()
        } else {
            format!("This analysis is called {name}.\n")
        };
        wanted(analysis.kind()).then(|| result_details(&analysis, units) + called)
    };
    run.current_results().filter_map(details).collect()
}

/// All that follows a run's results.
pub(crate) fn history(run: &Run, units: &Units) -> Vec<Text> {
    [versions(run, units), corrections(run), notebook(run)]
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect()
}

/// One figure of a run, before and after a change. Each side has its SI value and its text.
pub struct FigureChange {
    run: i64,
    name: String,
    sides: [Option<(Value, String)>; 2],
}

/// Those that a correction of the rig may move though no channel's mean does.
fn conditions<'a>(analysis: &Analysis, name: &str) -> Vec<evaluation::Named<'a>> {
    let Analysis::Stats(stats) = analysis else {
        return Vec::new();
    };
    let of = |own: &results::Conditions| {
        [
            ("liquid mass flow", own.liquid_mass_flow_kg_per_s, "kg/s"),
            ("gas mass flow", own.gas_mass_flow_kg_per_s, "kg/s"),
            ("liquid velocity", own.liquid_m_per_s, "m/s"),
            ("gas velocity", own.gas_m_per_s, "m/s"),
            ("slope", own.inclination_deg, "deg"),
        ]
    };
    let all = stats
        .conditions
        .iter()
        .filter(|_| name == "stats")
        .flat_map(of);
    all.filter_map(|(name, value, unit)| Some((name.into(), Fact::Number(value?, unit))))
        .collect()
}

impl FigureChange {
    pub fn all_of(renewed: &Renewed, units: &Units) -> Vec<Self> {
        let shown = |unit: Shown, si: f64| {
            (
                json!(si),
                format!("{} {unit}", unit.figures(si, 5))
                    .trim_end()
                    .to_owned(),
            )
        };
        let side = |fact: &Fact<'_>| match fact {
            Fact::Number(value, unit @ ("%" | "" | "deg")) => (
                json!(value),
                format!("{} {unit}", super::figures(*value, 5))
                    .trim_end()
                    .to_owned(),
            ),
            Fact::Number(si, unit) => shown(Shown::of(unit, units), *si),
            Fact::Mean(mean) => shown(Shown::of_mean(mean, units), mean.1),
            Fact::Own(si, own) => (json!(si), super::flow::own_value(own, units)),
            other => (json!(other.text()), other.text()),
        };
        let mut changes: Vec<Self> = Vec::new();
        for (which, analysis) in [&renewed.before, &renewed.after].into_iter().enumerate() {
            let brief = Brief::from(analysis);
            let failure = if let Brief::Failed { reason, .. } = &brief {
                Some((
                    format!("{}.failure", renewed.name).into(),
                    Fact::Word(reason),
                ))
            } else {
                None
            };
            let mut all = figures(&brief, &renewed.name);
            // The conditions have these.
            all.retain(|(name, _)| {
                ![
                    "flow.liquid_velocity",
                    "flow.gas_velocity",
                    "flow.mixture_velocity",
                    "flow.slope",
                ]
                .contains(&name.as_ref())
            });
            // A second analysis gives each mean under two names.
            all.retain(|(name, _)| renewed.name == brief.kind() || name.starts_with(&renewed.name));
            for (name, fact) in all
                .into_iter()
                .chain(failure)
                .chain(conditions(analysis, &renewed.name))
            {
                let place = changes
                    .iter()
                    .position(|known| known.name == name)
                    .unwrap_or_else(|| {
                        changes.push(Self {
                            run: renewed.run,
                            name: name.into_owned(),
                            sides: [None, None],
                        });
                        changes.len() - 1
                    });
                changes[place].sides[which] = Some(side(&fact));
            }
        }
        changes.retain(|change| change.texts()[0] != change.texts()[1]);
        changes
    }

    fn texts(&self) -> [&str; 2] {
        self.sides
            .each_ref()
            .map(|side| side.as_ref().map_or("-", |(_, text)| text))
    }

    pub fn to_json(&self) -> Value {
        let [before, after] = self
            .sides
            .each_ref()
            .map(|side| side.as_ref().map(|(value, _)| value));
        json!({ "run": self.run, "figure": self.name, "before": before, "after": after })
    }

    pub fn table(changes: &[Self]) -> String {
        const MOST: usize = 60;
        let row = |change: &Self| {
            [change.run.to_string(), change.name.clone()]
                .into_iter()
                .chain(change.texts().map(str::to_owned))
                .collect()
        };
        let more = changes
            .len()
            .checked_sub(MOST + 1)
            .map(|others| format!("--json lists {} more.\n", others + 1));
        super::columns(
            &["run", "figure", "before", "after"],
            changes.iter().take(MOST).map(row),
        ) + &more.unwrap_or_default()
    }
}
