//! Fitting calibration points, and writing the certificate.

use std::fs;
use std::path::Path;

use calibration::{Certificate, Model, Points};
use chrono::{Days, Utc};
use physics::Unit;
use report::view::{columns, figures};
use serde_json::json;

use crate::cli::{Fitting, Shape};
use crate::failure::Failure;
use crate::output::{Output, warn};

pub(super) fn keep_clear(path: &Path, fitting: &Fitting) -> Result<(), Failure> {
    if path.exists() && !fitting.force {
        Err(Failure::Usage(format!(
            "{} exists already; choose another name, or add --force",
            path.display()
        )))
    } else {
        Ok(())
    }
}

/// The model, and the reference's uncertainty in a unit.
pub(super) fn settings(fitting: &Fitting, unit: &Unit) -> Result<(Model, f64), Failure> {
    fitting
        .out
        .iter()
        .try_for_each(|path| keep_clear(path, fitting))?;
    let model = match (fitting.model, fitting.degree) {
        (Shape::Polynomial, degree) => Model::Polynomial(degree.unwrap_or(2).into()),
        (_, Some(_)) => {
            return Err(Failure::Usage(
                "--degree goes with --model polynomial".to_owned(),
            ));
        }
        (Shape::Linear, None) => Model::Polynomial(1),
        (Shape::Table, None) => Model::Table,
    };
    match &fitting.reference_uncertainty {
        Some(size) if size.unit.dimension() != unit.dimension() => Err(Failure::Usage(format!(
            "--reference-uncertainty must be {}, like the reference",
            unit.dimension()
        ))),
        size => Ok((
            model,
            size.as_ref()
                .map_or(0.0, |size| size.value * size.unit.scale() / unit.scale()),
        )),
    }
}

/// The highest less the lowest.
pub(super) fn span(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
}

pub(super) fn fit(
    points: &Points,
    fitting: &Fitting,
    subject: &str,
    output: Output,
) -> Result<(), Failure> {
    let (model, reference) = settings(fitting, &points.unit)?;
    let fit = points.fit(model, reference)?;
    let unit = &points.unit;
    let share = fit.uncertainty / span(points.pairs.iter().map(|[_, reference]| *reference));
    if share > 0.1 {
        warn(format!(
            "the uncertainty is {:.0} % of the range; check that the sensor followed the reference, and take more points",
            100.0 * share
        ));
    }
    let included = match &fitting.reference_uncertainty {
        Some(size) => format!(
            "The uncertainty includes the reference's, {} {}.",
            size.value, size.unit
        ),
        None => "The uncertainty leaves out the reference's own, which was not given.".to_owned(),
    };
    let notes = format!("{included} {subject}");
    let notes = notes.trim();
    if let (Some(path), Some(serial)) = (&fitting.out, &fitting.serial) {
        let date = fitting.date.unwrap_or(Utc::now().date_naive());
        let expires = date
            .checked_add_days(Days::new(fitting.valid_days.into()))
            .unwrap_or(date);
        let text = Certificate::compose(serial, date..=expires, notes, points, &fit);
        fs::write(path, text).map_err(|error| Failure::Io(path.clone(), error))?;
    }

    let mut document = json!(fit);
    document["signal_unit"] = points.signal_unit.to_string().into();
    document["unit"] = unit.to_string().into();
    document["points"] = json!(points.pairs);
    document["certificate"] = json!(fitting.out.as_ref().map(|path| path.display().to_string()));
    output.result(&document, || {
        let row = |(pair, residual): (&[f64; 2], &f64)| {
            vec![
                figures(pair[0], 6),
                figures(pair[1], 6),
                figures(*residual, 2),
            ]
        };
        let headings = [
            format!("signal, {}", points.signal_unit),
            format!("reference, {unit}"),
            format!("residual, {unit}"),
        ];
        let mut lines = vec![columns(
            &headings.each_ref().map(String::as_str),
            points.pairs.iter().zip(&fit.residuals).map(row),
        )];
        for (power, coefficient) in fit.coefficients.iter().enumerate() {
            lines.push(format!(
                "Coefficient {power}: {} with a standard uncertainty of {}",
                figures(*coefficient, 7),
                figures(fit.covariance[power][power].sqrt(), 2)
            ));
        }
        lines.push(format!(
            "Residual standard deviation: {} {unit}",
            figures(fit.residual_std, 2)
        ));
        lines.push(fit.hysteresis.map_or(
            "Hysteresis: not measured; take points going up and coming down".to_owned(),
            |size| format!("Hysteresis: {} {unit}", figures(size, 2)),
        ));
        lines.push(format!(
            "Expanded uncertainty (95 %): {} {unit}. {notes}",
            figures(fit.uncertainty, 2)
        ));
        lines.push(fitting.out.as_ref().map_or(
            "Add --out FILE --serial NUMBER to write a certificate.".to_owned(),
            |path| format!("Wrote {}.", path.display()),
        ));
        lines.join("\n")
    })
}
