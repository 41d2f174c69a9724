//! A sensor's calibration certificate, as a TOML file.

use std::path::Path;
use std::sync::Arc;

use labfile::{Document, Problems, Source};
use physics::Unit;

use crate::Curve;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Certificate {
    pub source: Arc<Source>,
    pub serial: String,
    pub signal_unit: Unit,
    pub unit: Unit,
    /// The lowest and highest value that the calibration covers, in SI.
    pub range: [f64; 2],
    pub curve: Curve,
}

impl Certificate {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        let document = Document::load(path)?;
        let certificate = Self::read(&document);
        document.finish(certificate)
    }

    fn read(document: &Document) -> Option<Self> {
        let mut root = document.root();
        for remark in ["sensor", "notes"] {
            root.get(remark).and_then(|item| item.text());
        }
        let serial = root.need("serial").and_then(|item| item.text());
        let [signal_unit, unit] = ["signal_unit", "unit"].map(|key| root.need(key).and_then(|item| item.unit()));
        let range = root.need("range").and_then(|item| item.range(unit.as_ref()?.dimension()));
        let coefficients = root.need("coefficients").and_then(|item| {
            let numbers: Vec<f64> = item.list()?.iter().map(|c| c.number()).collect::<Option<_>>()?;
            if numbers.len() <= 8 && numbers.iter().skip(1).any(|c| *c != 0.0) {
                return Some(numbers);
            }
            item.refuse("the curve needs 2 to 8 coefficients, and a slope", "write [offset, slope], in the units above")
        });
        let (signal_unit, unit) = (signal_unit?, unit?);
        let curve = Curve::polynomial_in(&coefficients?, &signal_unit, &unit);
        Some(Self { source: document.source(), serial: serial?.to_owned(), signal_unit, unit, range: range?, curve })
    }
}
