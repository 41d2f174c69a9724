//! Lines as the page's charts take them.

use serde::Serialize;
use ts_rs::TS;

/// Times and values, with null where the line breaks.
#[derive(Serialize, TS)]
pub(crate) struct Trace(Vec<f64>, #[ts(as = "Vec<Option<f64>>")] Vec<f64>);

impl Trace {
    pub(crate) fn of(points: &[(f64, f64)]) -> Self {
        // A break shares its time with the next point, and a chart needs each time once.
        let times = points
            .iter()
            .map(|(t, value)| if value.is_nan() { t.next_down() } else { *t });
        Self(
            times.collect(),
            points.iter().map(|(_, value)| *value).collect(),
        )
    }
}

#[derive(Serialize, TS)]
pub(crate) struct NamedTrace {
    pub(crate) name: String,
    /// How many good samples it stands for.
    pub(crate) samples: usize,
    pub(crate) points: Trace,
}

#[derive(Serialize, TS)]
pub(crate) struct Series {
    /// All that there is, whatever part of it was asked for.
    pub(crate) span_s: [f64; 2],
    pub(crate) traces: Vec<NamedTrace>,
    pub(crate) windows_s: Vec<[f64; 2]>,
}
