//! The units that stored runs are shown in, which are those of the rig file that they were recorded with.

use std::collections::HashMap;

use physics::{Datum, Dimension, Unit};
use records::ChannelInfo;
use results::brief::ChannelMean;
use rig::{Layout, ShownUnit, Units};
use store::{Database, StoreError};

use super::shown;

pub fn campaign_units(database: &Database, campaign: i64) -> Result<Units, StoreError> {
    StoredUnits::new(database).of(campaign).cloned()
}

/// Reads each rig file once, however many campaigns have it.
pub struct StoredUnits<'a> {
    database: &'a Database,
    by_campaign: HashMap<i64, usize>,
    rigs: Vec<(Option<String>, Units)>,
}

impl<'a> StoredUnits<'a> {
    pub fn new(database: &'a Database) -> Self {
        Self {
            database,
            by_campaign: HashMap::new(),
            rigs: Vec::new(),
        }
    }

    pub fn of(&mut self, campaign: i64) -> Result<&Units, StoreError> {
        if !self.by_campaign.contains_key(&campaign) {
            let text = self.database.rig_text(campaign)?;
            let index = self
                .rigs
                .iter()
                .rposition(|(known, _)| *known == text)
                .unwrap_or_else(|| {
                    let units = text
                        .as_deref()
                        .and_then(Layout::of_checked)
                        .map(|layout| layout.units);
                    self.rigs.push((text, units.unwrap_or_default()));
                    self.rigs.len() - 1
                });
            self.by_campaign.insert(campaign, index);
        }
        Ok(&self.rigs[self.by_campaign[&campaign]].1)
    }
}

/// `None` for an imported channel whose unit is not understood.
pub fn channel_unit(info: &ChannelInfo, units: &Units) -> Option<Unit> {
    Some(units.of_channel(
        &info.name,
        &info.quantity,
        info.unit.parse().ok()?,
        info.is_difference(),
    ))
}

/// A unit that results are converted to.
pub struct Shown {
    unit: Unit,
    pub symbol: String,
}

impl Shown {
    pub fn new(unit: Unit) -> Self {
        Self {
            symbol: Some(unit.to_string())
                .filter(|symbol| symbol != "1")
                .unwrap_or_default(),
            unit,
        }
    }

    pub fn of(si: &str, units: &Units) -> Self {
        Self::new(units.of_result(si))
    }

    /// For a channel's statistics. Those of a channel that the rig does not have stay as they are.
    pub fn of_channel(name: &str, si: Option<&str>, units: &Units) -> Self {
        let own = si.and_then(|si| units.of_rig_channel(name, &si.parse().ok()?));
        own.map_or_else(
            || Self {
                unit: Unit::si(Dimension::NONE),
                symbol: si.unwrap_or_default().to_owned(),
            },
            Self::new,
        )
    }

    pub fn of_mean(ChannelMean(name, _, si, _): &ChannelMean, units: &Units) -> Self {
        Self::of_channel(name, si.as_deref(), units)
    }

    /// This unit, for a spread or a change.
    pub(crate) fn of_difference(&self) -> Self {
        Self {
            unit: self.unit.on(Datum::Difference),
            symbol: self.symbol.clone(),
        }
    }

    pub fn express(&self, si: f64) -> f64 {
        self.unit.express(si)
    }

    /// The number alone, to so many significant figures.
    pub fn figures(&self, si: impl Into<Option<f64>>, count: usize) -> String {
        shown(si.into().map(|si| self.express(si)), count)
    }

    pub fn heading(&self, name: &str) -> String {
        format!("{name}, {self}")
    }

    pub fn for_programs(&self) -> ShownUnit {
        ShownUnit {
            symbol: self.symbol.replace("degC", "°C"),
            ..ShownUnit::of(&self.unit)
        }
    }
}

impl std::fmt::Display for Shown {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.symbol)
    }
}
