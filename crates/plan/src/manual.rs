//! The plan of a run that is recorded by hand: one record, and the analyses that suit the rig.

use rig::Rig;

use crate::Kind;
use crate::request::default_channel;

/// Those that need no choices on this rig.
pub fn usual_analyses(rig: &Rig) -> Vec<Kind> {
    let has_channel = |kind: &Kind| {
        default_channel(*kind, &rig.layout).is_some_and(|channel| rig.rate(channel).is_some())
    };
    [Kind::Stats]
        .into_iter()
        .chain(
            [Kind::Slugs, Kind::Spectrum]
                .into_iter()
                .filter(has_channel),
        )
        .collect()
}

/// Its text. `length` is a time with its unit, which is checked when the plan is read.
pub fn manual_plan(rig: &Rig, name: &str, length: &str) -> String {
    let [name, length] = [name, length].map(toml_edit::Value::from);
    let analysis = |kind: Kind| format!("\n[[analysis]]\nkind = \"{}\"\n", kind.name());
    let analyses: String = usual_analyses(rig).into_iter().map(analysis).collect();
    format!(
        "name = {name}\ndescription = \"Recorded by hand\"\n\n[[step]]\nrecord = {{ for = {length} }}\n{analyses}"
    )
}
