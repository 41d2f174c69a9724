//! Which of a rig's channels a file's column is, and in what unit.

use std::path::Path;

use formats::DataFile;
use physics::Unit;
use rig::{Channel, Layout, Measured};
use serde_json::json;

use super::formulas::Evaluators;
use super::{AnalyseError, Recording};
use crate::stored_calibration::Calibration;

/// Without case, spaces and punctuation.
fn plain(name: &str) -> String {
    name.to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

fn is_named(channel: &Channel, column: &str) -> bool {
    let own = plain(&channel.name);
    let column = plain(column);
    // The glycerol data set's headings are "Mass Flow" and "Pressure 1" to "Pressure 5".
    match channel.measured {
        _ if own == column => !own.is_empty(),
        Measured::Pressure => column
            .strip_prefix("pressure")
            .is_some_and(|number| own == format!("p{number}")),
        Measured::MassFlow => column == "massflow" && channel.phase == rig::Phase::Liquid,
        _ => false,
    }
}

/// Gives columns the rig's names where only the spelling differs, and only one match is possible. Says which it did.
pub(super) fn rename(mut columns: Vec<&mut String>, layout: &Layout) -> Option<String> {
    let written: Vec<String> = columns.iter().map(|name| (**name).clone()).collect();
    let free: Vec<&Channel> = layout
        .channels
        .iter()
        .filter(|channel| !written.contains(&channel.name))
        .collect();
    let loose = || written.iter().filter(|name| layout.channel(name).is_none());
    let mut told = Vec::new();
    for column in columns
        .iter_mut()
        .filter(|name| layout.channel(name).is_none())
    {
        if let [channel] = free
            .iter()
            .filter(|channel| is_named(channel, column))
            .collect::<Vec<_>>()[..]
            && loose().filter(|name| is_named(channel, name)).count() == 1
        {
            told.push(format!("{column} as {}", channel.name));
            channel.name.clone_into(column);
        }
    }
    (!told.is_empty()).then(|| {
        format!(
            "columns are taken as the rig's channels: {}",
            told.join(", ")
        )
    })
}

/// The unit that a column is written in: its own, which must suit the rig's channel, or else that channel's.
pub(crate) fn unit(
    source: &str,
    written: Option<Result<Unit, String>>,
    rigged: Option<&Channel>,
) -> Result<Option<Unit>, AnalyseError> {
    let Some(rigged) = rigged else {
        return Ok(written.and_then(Result::ok));
    };
    let needed = rigged.dimension();
    match written {
        None => Ok(rigged
            .unit
            .clone()
            .map(|unit| unit.on(rigged.datum()))
            .filter(|unit| unit.dimension() == needed)),
        Some(Ok(unit)) if unit.on(rigged.datum()).dimension() == needed => {
            Ok(Some(unit.on(rigged.datum())))
        }
        Some(other) => Err(AnalyseError::WrongUnit {
            source_name: source.to_owned(),
            channel: rigged.name.clone(),
            unit: other.map_or_else(|unknown| unknown, |unit| unit.to_string()),
            needed,
        }),
    }
}

impl Recording {
    /// Gives a file's columns the names, units and accuracies of the rig's channels, so that once it is stored it
    /// reads as it would [`Recording::on`] that rig.
    pub fn fit(
        file: &mut DataFile,
        path: &Path,
        layout: &Layout,
        evaluators: &mut Evaluators,
    ) -> Result<(), AnalyseError> {
        let sound = file.sound.iter_mut().flat_map(|sound| &mut sound.channels);
        file.notes.extend(rename(
            sound.map(|channel| &mut channel.name).collect(),
            layout,
        ));
        for group in &mut file.groups {
            file.notes.extend(rename(
                group
                    .tracks
                    .iter_mut()
                    .map(|track| &mut track.name)
                    .collect(),
                layout,
            ));
            let mut strangers = Vec::new();
            let mut assumed = Vec::new();
            for track in group.tracks.iter_mut().filter(|track| track.values.is_ok()) {
                let Some(channel) = layout
                    .channel(&track.name)
                    .map(|index| &layout.channels[index])
                else {
                    strangers.push(track.name.clone());
                    continue;
                };
                let unit = unit(
                    &path.display().to_string(),
                    track.unit.clone(),
                    Some(channel),
                )?;
                assumed.extend(
                    unit.as_ref()
                        .filter(|_| track.unit.is_none())
                        .map(|unit| format!("{} in {unit}", track.name)),
                );
                track.calibration = json!(
                    Calibration::described(layout, channel).for_data(group.simulated, channel)
                );
                track.unit = unit.map(Ok);
                track.quantity = channel.measured.name().to_owned();
            }
            let worked_out =
                Self::add_formulas(group, &path.display().to_string(), layout, evaluators)?;
            for (names, what) in [
                (worked_out, "these are worked out by the rig's formulas"),
                (assumed, "columns with no unit take the rig's unit"),
                (
                    strangers,
                    "the rig has no channel for these, and --map COLUMN=CHANNEL gives one",
                ),
            ] {
                file.notes
                    .extend((!names.is_empty()).then(|| format!("{what}: {}", names.join(", "))));
            }
        }
        Ok(())
    }
}
