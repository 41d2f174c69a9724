//! A bundle's results, with the numbers that their runs have in this database.

use std::collections::HashMap;

use plan::{Reference, Request};
use results::Source;
use serde_json::{Value, json};
use store::{NewResult, Version, versions_of_old};

/// A run that the bundle lacks must not be taken for the one that has its number here.
fn renumber(value: &mut Value, ids: &HashMap<i64, i64>) {
    match value {
        Value::String(text) => {
            if let Source::Run(old) = Source::from(text.clone()) {
                *text = ids
                    .get(&old)
                    .map_or(format!("run {old} before the export"), |new| {
                        Source::Run(*new).to_string()
                    });
            }
        }
        Value::Array(members) => members.iter_mut().for_each(|member| renumber(member, ids)),
        Value::Object(members) => {
            for (key, member) in members {
                match member
                    .as_i64()
                    .filter(|_| key == "run")
                    .and_then(|old| ids.get(&old))
                {
                    Some(new) => *member = json!(new),
                    None => renumber(member, ids),
                }
            }
        }
        _ => {}
    }
}

fn renumbered(version: Version, ids: &HashMap<i64, i64>) -> Version {
    let rests_on: Option<Vec<i64>> = version
        .rests_on
        .iter()
        .map(|old| ids.get(old).copied())
        .collect();
    let request = version
        .request
        .and_then(|request| serde_json::from_value::<Request>(request).ok());
    let request = request
        .zip(rests_on.as_ref())
        .and_then(|(mut request, runs)| {
            if let Some(Reference::Run(old)) = request.reference {
                request.reference = Some(Reference::Run(*ids.get(&old)?));
                evaluation::with_references(&mut request, runs);
            }
            request.forget_program();
            Some(request.stored())
        });
    Version {
        request,
        rests_on: rests_on.unwrap_or_default(),
        ..version
    }
}

/// The results of a bundle's runs, until those runs have their new numbers.
#[derive(Default)]
pub(super) struct Waiting {
    /// Each run's place in the import, by its number in the bundle.
    pub(super) places: HashMap<i64, i64>,
    results: Vec<(i64, Value, Version)>,
}

impl Waiting {
    /// A bundle of format 1 has no `versions`.
    pub(super) fn add(
        &mut self,
        run: i64,
        results: Vec<Value>,
        versions: Vec<Version>,
        plan: Option<&str>,
    ) {
        let versions = if versions.len() == results.len() {
            versions
        } else {
            versions_of_old(&results, plan)
        };
        self.results.extend(
            results
                .into_iter()
                .zip(versions)
                .map(|(result, version)| (run, result, version)),
        );
    }

    /// `stored` has the new number of the run in each place.
    pub(super) fn renumbered(self, stored: &[i64]) -> Vec<(i64, NewResult)> {
        let ids: HashMap<i64, i64> = self
            .places
            .into_iter()
            .map(|(old, place)| (old, stored[place as usize]))
            .collect();
        let one = |(run, mut result, version): (i64, Value, Version)| {
            result
                .as_object_mut()
                .map(|keys| keys.shift_remove("current"));
            renumber(&mut result, &ids);
            (
                ids[&run],
                NewResult {
                    result,
                    version: renumbered(version, &ids),
                },
            )
        };
        self.results.into_iter().map(one).collect()
    }
}
