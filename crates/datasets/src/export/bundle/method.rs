//! The parts of the bundle's README that say how the data was made: the rigs, their sensors and the procedure.

use serde_json::Value;
use store::StoredChannel;

use super::Summary;
use super::readme::{distinct, plain, table};
use crate::export::job::OpenRun;

const NOT_STATED: &str = "not stated";

/// A channel's sensor. Its range and the size of its uncertainty are in the channel's unit.
pub(super) struct Sensor {
    pub(super) model: Option<String>,
    pub(super) instrument: Option<String>,
    pub(super) range: [Option<f64>; 2],
    pub(super) uncertainty: Option<f64>,
    pub(super) uncertainty_share: Option<f64>,
}

impl Sensor {
    pub(super) fn of(open: &OpenRun, channel: &StoredChannel) -> Self {
        let facts = open
            .setup
            .sensors
            .iter()
            .find(|sensor| sensor.channel == channel.info.name)
            .cloned()
            .unwrap_or_default();
        // Without the last digits of a unit's conversion.
        let number = |value: &Value| {
            value
                .as_f64()
                .map(|value| format!("{value:.6e}").parse().unwrap_or(value))
        };
        let said = &channel.info.calibration;
        Self {
            model: facts.model,
            instrument: facts.instrument,
            range: [0, 1].map(|end| number(&said["range"][end])),
            uncertainty: number(&said["accuracy"]["absolute"]),
            uncertainty_share: number(&said["accuracy"]["relative"]),
        }
    }

    fn row(&self, channel: &StoredChannel) -> Vec<String> {
        let unit = channel.info.unit.trim_start_matches('1');
        let stated = |text: Option<String>| text.unwrap_or(NOT_STATED.to_owned());
        let range = self.range[0]
            .zip(self.range[1])
            .map(|(low, high)| format!("{low} to {high} {unit}"));
        let size = self
            .uncertainty
            .filter(|size| *size > 0.0)
            .map(|size| format!("{size} {unit}"));
        let percent = |share: f64| format!("{:.4e}", 100.0 * share).parse().unwrap_or(share);
        let share = self
            .uncertainty_share
            .filter(|share| *share > 0.0)
            .map(|share| format!("{} % of the reading", percent(share)));
        let uncertainty = Some(Vec::from_iter(size.into_iter().chain(share)).join(" and "))
            .filter(|text| !text.is_empty());
        let certificate = channel.info.calibration["certificate"]
            .as_str()
            .unwrap_or("none")
            .to_owned();
        let cells = [
            channel.info.name.clone(),
            stated(self.model.clone()),
            stated(self.instrument.clone()),
            stated(range),
            stated(uncertainty),
            certificate,
        ];
        cells.iter().map(|cell| plain(cell.trim())).collect()
    }
}

/// As in "runs 1 to 3, 7".
pub(super) fn numbers<'a>(runs: impl Iterator<Item = &'a OpenRun>) -> String {
    let mut ids: Vec<i64> = runs.map(|open| open.run.id).collect();
    ids.sort_unstable();
    let spelt = |ids: &[i64]| {
        if let [first, .., last] = ids {
            format!("{first} to {last}")
        } else {
            ids[0].to_string()
        }
    };
    format!(
        "run{} {}",
        if ids.len() == 1 { "" } else { "s" },
        Vec::from_iter(ids.chunk_by(|a, b| a + 1 == *b).map(spelt)).join(", ")
    )
}

pub(super) fn rig_name(open: &OpenRun) -> Option<&str> {
    open.rig
        .specifications
        .iter()
        .find(|(name, _)| name == "Rig")
        .map(|(_, value)| value.as_str())
}

pub(super) fn drawing_file(campaign: i64) -> String {
    format!("setup/campaign-{campaign}/pipe.svg")
}

/// A section for each campaign.
pub(super) fn sections(summary: &Summary) -> String {
    Vec::from_iter(
        summary
            .runs
            .chunk_by(|a, b| a.run.campaign == b.run.campaign)
            .map(section),
    )
    .join("\n")
}

fn section(runs: &[OpenRun]) -> String {
    let first = &runs[0];
    let campaign = runs[0].run.campaign;
    let origin = match (first.run.simulated, first.is_imported) {
        (true, true) => "comes from a SIMULATION, and was imported from another program's file",
        (true, false) => {
            "comes from a SIMULATION of the rig. No sensor was read; the table describes those that were simulated"
        }
        (false, true) => {
            "was imported from another program's file, which does not say how it was measured"
        }
        (false, false) => "was measured",
    };
    let rig = rig_name(first).map_or("The rig is not described.".to_owned(), |name| {
        format!("The rig is \"{}\".", plain(name))
    });
    let mut parts = vec![
        format!(
            "### Campaign {campaign}: {} ({})\n",
            plain(&first.run.plan),
            numbers(runs.iter())
        ),
        format!("This data {origin}. {rig}\n"),
    ];
    parts.extend(first.setup.drawing.as_ref().map(|_| {
        format!(
            "![The pipe, with its sensors and valves]({})\n",
            drawing_file(campaign)
        )
    }));
    let line =
        |(depth, text): &(usize, String)| format!("{}- {}\n", "  ".repeat(*depth), plain(text));
    parts.extend(
        Some(String::from_iter(first.setup.procedure.iter().map(line)))
            .filter(|list| !list.is_empty()),
    );
    let is_sensed = |channel: &&StoredChannel| {
        ["difference", "formula"]
            .iter()
            .all(|key| channel.info.calibration[key].is_null())
            && !channel.info.quantity.is_empty()
    };
    let rows = runs.iter().flat_map(|open| {
        open.channels
            .iter()
            .filter(is_sensed)
            .map(|facts| Sensor::of(open, facts).row(facts))
    });
    let rows = distinct(rows);
    let headings = [
        "Channel",
        "Sensor",
        "Read by",
        "Range",
        "Uncertainty (k = 2)",
        "Certificate",
    ];
    parts.extend((!rows.is_empty()).then(|| table(&headings, rows.into_iter())));
    parts.join("\n")
}
