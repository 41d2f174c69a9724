//! Compares a window's readings with each other and with the rig file, and names the likely cause where they disagree.

mod drops;
mod gauges;
mod repeats;
mod signals;

use std::ops::Range;

use results::{Conditions, Doubt};
use rig::Layout;

use crate::Recording;

/// What every check of one window has.
struct Checked<'a> {
    recording: &'a Recording,
    layout: &'a Layout,
    window: &'a Range<f64>,
    conditions: Conditions,
    /// Superficial. `None` if its meter cannot say.
    gas: Option<f64>,
}

/// To three significant figures.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

impl Checked<'_> {
    /// In the rig's units.
    fn show(&self, value: f64, si: &str) -> String {
        let unit = self.layout.units.of_result(si);
        unit.show(unit.to_si(rounded(unit.express(value))))
    }

    fn show_reading(&self, channel: &rig::Channel, value: f64) -> String {
        let si = physics::Unit::si(channel.dimension());
        let unit = self.layout.units.of_rig_channel(&channel.name, &si);
        let unit = unit.unwrap_or(si);
        unit.show(unit.to_si(rounded(unit.express(value))))
    }
}

impl Recording {
    /// A check that lacks its readings finds nothing, since the gaps are told of elsewhere.
    pub(crate) fn doubts(&self, window: &Range<f64>) -> Vec<Doubt> {
        let checked = || {
            Some(Checked {
                recording: self,
                layout: self.layout.as_ref()?,
                window,
                conditions: self.conditions(window).ok()?,
                gas: self.gas_velocity(window).ok()?,
            })
        };
        let Some(checked) = checked() else {
            return Vec::new();
        };
        let (clipped, mut doubts): (Vec<&str>, Vec<Doubt>) = checked.clipped().into_iter().unzip();
        // A leak that the plan has made, or a change in the window, is the experiment itself.
        if checked.conditions.leak_open == Some(true) || checked.was_moved().unwrap_or(true) {
            return doubts;
        }
        let unsteady = checked.unsteadiness();
        let is_steady = unsteady.is_none();
        doubts.extend(unsteady);
        doubts.extend(checked.meters());
        doubts.extend(checked.drops(&clipped, is_steady));
        doubts.extend(checked.probes());
        if doubts.is_empty() {
            doubts.extend(checked.repeats());
        }
        doubts
    }

    /// The doubts of a stored run's windows that have ended, in words. An imported file with no window is taken whole.
    pub fn doubts_in_words(&self) -> Vec<String> {
        /// A plan that records more is taking a series of short looks, which are not steady states.
        const MOST_WINDOWS: usize = 50;
        if self.windows.is_empty() {
            let whole = crate::window(self, &plan::Request::new(plan::Kind::Stats));
            let whole = whole.map(|whole| self.doubts(&whole)).unwrap_or_default();
            return whole.into_iter().map(|doubt| doubt.text).collect();
        }
        let mut found: Vec<String> = Vec::new();
        let ended = self
            .windows
            .iter()
            .filter(|window| window.end_s <= self.duration + 1e-6);
        for window in ended.take(MOST_WINDOWS) {
            let doubts = self.doubts(&(window.start_s..window.end_s));
            found.extend(doubts.into_iter().map(|doubt| match self.windows.len() {
                1 => doubt.text,
                _ => format!("in \"{}\", {}", window.name, doubt.text),
            }));
        }
        found
    }
}
