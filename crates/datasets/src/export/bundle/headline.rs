//! What a run's row of `runs.csv` has besides the facts of every run.

use physics::{Dimension, GasBasis, Quantity, Unit};
use results::Brief;
use results::headline::{Headline, result_names};
use serde_json::Value;
use store::Run;

pub(super) struct Extra {
    pub(super) column: String,
    pub(super) value: Value,
    /// Its unit and its meaning. `None` for a parameter.
    pub(super) result: Option<(String, &'static str)>,
}

/// Its parameters and its results' figures.
pub(super) fn of(run: &Run) -> Vec<Extra> {
    let mut extras = Vec::new();
    for (name, value) in run.parameters.as_object().into_iter().flatten() {
        extras.push(Extra {
            column: format!("parameter.{name}"),
            value: value.clone(),
            result: None,
        });
    }
    let briefs = run.briefs();
    for (brief, name) in briefs.iter().zip(result_names(&briefs)) {
        for headline in Headline::of_kind(brief.kind()) {
            if let Some(column) = headline.column {
                extras.push(Extra {
                    column: format!("{name}.{column}"),
                    value: headline.value(brief),
                    result: Some((
                        if headline.unit == "1" {
                            ""
                        } else {
                            headline.unit
                        }
                        .to_owned(),
                        headline.meaning,
                    )),
                });
            }
        }
        if let Brief::Own(_, values) = brief {
            extras.extend(values.iter().flat_map(|(key, own)| own.columns(key)).map(
                |(column, value, unit)| Extra {
                    column: format!("{name}.{column}"),
                    value,
                    result: Some((unit, "From the authors' own analysis")),
                },
            ));
        }
    }
    extras
}

/// Each parameter's name and SI unit, which is empty for a plain number or a word.
pub(super) fn parameter_units(run: &Run) -> Vec<(String, String)> {
    let unit = |name: &str| {
        let written: Quantity = run.written.get(name)?.parse().ok()?;
        (written.unit != Unit::si(Dimension::NONE)).then(|| {
            let state = match written.unit.gas_basis() {
                Some(GasBasis::Normal) => " normal",
                Some(GasBasis::Standard) => " standard",
                _ => "",
            };
            format!("{}{state}", Unit::si(written.unit.dimension()))
        })
    };
    let names = run
        .parameters
        .as_object()
        .into_iter()
        .flat_map(|parameters| parameters.keys());
    names
        .map(|name| (name.clone(), unit(name).unwrap_or_default()))
        .collect()
}
