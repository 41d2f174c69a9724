//! A sensor's calibration certificate, as a TOML file.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use chrono::NaiveDate;
use labfile::{Document, Item, Place, Problems, Source, Table};
use physics::{Datum, Unit};

use crate::{Accuracy, Curve, Fit, Points};

#[derive(Debug, Clone)]
pub struct Certificate {
    pub source: Arc<Source>,
    pub serial: String,
    /// Its last valid day, and where the file says so.
    pub expires: (NaiveDate, Place),
    pub signal_unit: Unit,
    pub unit: Unit,
    /// The lowest and highest value that the calibration covers, in SI.
    pub range: [f64; 2],
    pub curve: Curve,
    pub accuracy: Accuracy,
}

impl Accuracy {
    /// The share in `"0.1 %FS"` or `"0.1 % of span"`, which is of the sensor's whole range.
    pub fn share_of_span(item: Item<'_>) -> Option<f64> {
        const MARKS: [&str; 8] = [
            "fs",
            "fso",
            "offs",
            "span",
            "ofspan",
            "ofthespan",
            "fullscale",
            "offullscale",
        ];
        let text = item.spelling()?.to_lowercase();
        let (number, mark) = text.split_once('%')?;
        let share = number.trim().trim_start_matches('±').parse::<f64>().ok()? / 100.0;
        let is_marked = MARKS.contains(&mark.replace([' ', '.', '-'], "").as_str());
        (is_marked && (0.0..=1.0).contains(&share)).then_some(share)
    }

    /// A size such as `"0.3 kPa"`, or for anything but a plain number, a share of the reading such as `"0.1 %"`.
    pub fn read(item: Item<'_>, dimension: physics::Dimension) -> Option<Self> {
        let share =
            item.any_quantity()?.unit.to_string() == "%" && dimension != physics::Dimension::NONE;
        let quantity = if share {
            item.any_quantity()
        } else {
            item.measure(dimension)
        }?;
        match quantity.value * quantity.unit.scale() {
            size if size < 0.0 => item.refuse("an uncertainty cannot be negative", "give its size"),
            size if share => Some(Self {
                absolute: 0.0,
                relative: size,
            }),
            size => Some(Self {
                absolute: size,
                relative: 0.0,
            }),
        }
    }
}

impl Certificate {
    /// Whether it is one of the made-up ones that `flowloop init` writes.
    pub fn is_example(&self) -> bool {
        self.serial.starts_with("EXAMPLE-")
    }

    pub fn load(path: &Path) -> Result<Self, Problems> {
        let document = Document::load(path)?;
        let certificate = Self::read(&document);
        document.finish(certificate)
    }

    /// Its curve and its range, for a channel whose values are counted from a datum.
    pub fn on(&self, datum: Datum) -> (Curve, [f64; 2]) {
        let shift = self.unit.shift_to(datum);
        let factor = self.unit.on(datum).scale() / self.unit.scale();
        (
            self.curve.clone().times(factor).raised(shift),
            self.range.map(|end| end * factor + shift),
        )
    }

    /// Its accuracy, for values that are counted from a datum.
    pub fn accuracy_on(&self, datum: Datum) -> Accuracy {
        let factor = self.unit.on(datum).scale() / self.unit.scale();
        Accuracy {
            absolute: factor * self.accuracy.absolute,
            ..self.accuracy
        }
    }

    fn read(document: &Document) -> Option<Self> {
        let mut root = document.root();
        for remark in ["sensor", "notes"] {
            root.get(remark).and_then(|item| item.text());
        }
        // The record of how it was fitted is for people.
        root.named("fit");
        let serial = root.need("serial").and_then(|item| item.text());
        let [made, expires] = ["date", "expires"]
            .map(|key| root.need(key).and_then(|item| Some((date(item)?, item))));
        let [signal_unit, unit] =
            ["signal_unit", "unit"].map(|key| root.need(key).and_then(|item| item.unit()));
        let range = root.need("range").and_then(|item| {
            let unit = unit.as_ref()?;
            unit.datum()
                .map_or(item, |datum| item.on(datum))
                .range(unit.dimension())
        });
        let accuracy = root
            .need("uncertainty")
            .and_then(|item| Accuracy::read(item, unit.as_ref()?.dimension()));
        let curve = curve(&mut root, signal_unit.as_ref().zip(unit.as_ref()));
        let (expires, item) = expires?;
        if expires < made?.0 {
            return item.refuse("it expires before its date", "check both dates");
        }
        let source = document.source();
        let serial = serial?.to_owned();
        let expires = (expires, item.place());
        Some(Self {
            source,
            serial,
            expires,
            signal_unit: signal_unit?,
            unit: unit?,
            range: range?,
            curve: curve?,
            accuracy: accuracy?,
        })
    }

    /// The text of the certificate for a fit.
    pub fn compose(
        serial: &str,
        valid: RangeInclusive<NaiveDate>,
        notes: &str,
        points: &Points,
        fit: &Fit,
    ) -> String {
        let quoted = |text: &str| toml_edit::Value::from(text).to_string();
        let size = |value: f64| {
            quoted(&format!(
                "{} {}",
                format!("{value:.2e}").parse().unwrap_or(value),
                points.unit
            ))
        };
        let rows = |rows: Vec<&[f64]>| {
            format!(
                "[\n{}]",
                rows.iter()
                    .map(|row| format!("    {row:?},\n"))
                    .collect::<String>()
            )
        };
        let [low, high] = points
            .range()
            .map(|end| quoted(&format!("{end} {}", points.unit)));
        let curve = match fit.table.is_empty() {
            true => format!(
                "# value = first + second * signal + third * signal^2 ...\ncoefficients = {:?}",
                fit.coefficients
            ),
            false => format!(
                "# signal, value\ntable = {}",
                rows(fit.table.iter().map(|row| &row[..]).collect())
            ),
        };
        let measured: Vec<[f64; 3]> = points
            .pairs
            .iter()
            .zip(&fit.residuals)
            .map(|([signal, value], residual)| [*signal, *value, *residual])
            .collect();
        let mut lines = vec![
            format!(
                "serial = {}\ndate = {}\nexpires = {}\nnotes = {}",
                quoted(serial),
                valid.start(),
                valid.end(),
                quoted(notes)
            ),
            format!(
                "range = [{low}, {high}]\nuncertainty = {}    # expanded, 95 %\n",
                size(fit.uncertainty)
            ),
            format!(
                "signal_unit = {}\nunit = {}\n{curve}\n",
                quoted(&points.signal_unit.to_string()),
                quoted(&points.unit.to_string())
            ),
            format!("[fit]\nresidual_std = {}", size(fit.residual_std)),
        ];
        lines.extend(
            fit.hysteresis
                .map(|hysteresis| format!("hysteresis = {}", size(hysteresis))),
        );
        lines.extend(fit.table.is_empty().then(|| {
            format!(
                "covariance = {}",
                rows(fit.covariance.iter().map(Vec::as_slice).collect())
            )
        }));
        lines.push(format!(
            "# signal, reference, residual\npoints = {}\n",
            rows(measured.iter().map(|row| &row[..]).collect())
        ));
        lines.join("\n")
    }
}

fn date(item: Item<'_>) -> Option<NaiveDate> {
    let date = item.spelling().and_then(|text| {
        NaiveDate::parse_from_str(&text, "%Y-%m-%d")
            .ok()
            .filter(|_| text.len() == 10)
    });
    date.or_else(|| {
        item.refuse(
            format!("{} must be a date with the year first", item.key()),
            "such as 2026-03-31",
        )
    })
}

fn curve(root: &mut Table<'_>, units: Option<(&Unit, &Unit)>) -> Option<Curve> {
    let numbers = |items: &[Item<'_>]| items.iter().map(Item::number).collect::<Option<Vec<f64>>>();
    match (root.get("table"), root.get("coefficients")) {
        (Some(table), Some(_)) => {
            table.refuse_key("the curve is given twice", "keep table or coefficients")
        }
        (Some(item), None) => {
            let (signal, value) = units?;
            let point = |row: &Item<'_>| {
                numbers(&row.pair()?).map(|pair| [signal.to_si(pair[0]), value.to_si(pair[1])])
            };
            let points = item.list()?.iter().map(point).collect::<Option<_>>()?;
            Curve::table(points).or_else(|| {
                item.refuse(
                    "a table needs two or more points whose values all rise or all fall",
                    "write [[signal, value], ...]",
                )
            })
        }
        (None, _) => {
            let item = root.need("coefficients")?;
            let coefficients = numbers(&item.list()?)?;
            if coefficients.len() > 8 || coefficients.iter().skip(1).all(|c| *c == 0.0) {
                return item.refuse(
                    "the curve needs 2 to 8 coefficients, and a slope",
                    "write [offset, slope], in the units above",
                );
            }
            units.map(|(signal, value)| Curve::polynomial_in(&coefficients, signal, value))
        }
    }
}
