//! The unit that each exported column is written in.

use physics::{Datum, Unit};
use records::ChannelInfo;

use super::job::{Job, OpenRun};
use crate::DatasetError;

#[derive(Debug, Clone)]
pub(super) struct Shown {
    /// Empty if it has none, or if that is not known.
    pub(super) symbol: String,
    /// `None` for the unit that it is stored in.
    unit: Option<Unit>,
}

impl Shown {
    pub(super) fn stored(symbol: &str) -> Self {
        Self {
            symbol: symbol.to_owned(),
            unit: None,
        }
    }

    pub(super) fn of(
        job: &Job<'_>,
        run: &OpenRun,
        info: &ChannelInfo,
    ) -> Result<Self, DatasetError> {
        let export = job.export;
        let si = info.unit.parse::<Unit>().ok();
        let named = |wanted: &str| export.units.iter().rfind(|(name, _)| name == wanted);
        job.unused_units
            .borrow_mut()
            .retain(|name| ![&info.name, &info.quantity].contains(&name));
        let unit = match named(&info.name).or_else(|| named(&info.quantity)) {
            Some((_, unit))
                if si
                    .as_ref()
                    .is_some_and(|si| si.dimension() == unit.dimension()) =>
            {
                Some(on_datum(unit, run, info))
            }
            Some((name, unit)) => {
                let own = si.map_or("has no known unit".to_owned(), |si| {
                    format!("is {}", si.dimension())
                });
                return Err(DatasetError::WrongUnit(
                    name.clone(),
                    unit.to_string(),
                    format!("{} {own}", info.name),
                ));
            }
            None if export.own_units => {
                let of_rig = run
                    .setup
                    .units
                    .iter()
                    .find(|(name, _)| *name == info.name)
                    .map(|(_, unit)| unit.clone());
                let of_file = || {
                    info.raw_unit
                        .as_ref()
                        .filter(|_| run.is_imported)?
                        .parse::<Unit>()
                        .ok()
                };
                of_rig
                    .or_else(of_file)
                    .filter(|unit| si.is_some_and(|si| si.dimension() == unit.dimension()))
            }
            None => None,
        };
        Ok(unit.map_or(Self::stored(&info.unit), |unit| Self {
            symbol: unit.to_string(),
            unit: Some(unit),
        }))
    }

    pub(super) fn express(&self, stored: f64) -> f64 {
        // The last digits are the conversion's.
        let rounded = |value: f64| format!("{value:.13e}").parse().unwrap_or(value);
        self.unit
            .as_ref()
            .map_or(stored, |unit| rounded(unit.express(stored)))
    }
}

/// A unit such as `bara` or `degC`, for values that are counted as this channel's are.
fn on_datum(unit: &Unit, run: &OpenRun, info: &ChannelInfo) -> Unit {
    if let Some(state) = run
        .rig
        .sites
        .iter()
        .find(|site| site.channel == info.name)
        .and_then(|site| site.gas_state)
    {
        return unit.on(Datum::Gas(state));
    }
    let said = &info.calibration;
    let is_difference = ["differential_pressure", "sound"].contains(&info.quantity.as_str())
        || !said["difference"].is_null()
        || said["gives_difference"] == true;
    // A column that was imported with no rig is still counted as its file counted it.
    let as_written = info
        .raw_unit
        .as_ref()
        .filter(|_| info.quantity.is_empty())
        .and_then(|symbol| symbol.parse::<Unit>().ok()?.datum());
    let is_absolute = said["absolute"] == true
        || run
            .rig
            .sites
            .iter()
            .any(|site| site.channel == info.name && site.absolute);
    unit.on(match as_written {
        _ if is_difference => Datum::Difference,
        Some(datum) => datum,
        None if is_absolute => Datum::Absolute,
        None => Datum::Gauge,
    })
}
