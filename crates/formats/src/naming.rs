//! `--skip`, `--map` and `--unit`: what a person says about a file's columns.

use labfile::{Problem, suggest};

use crate::reader::Reader;
use crate::text::headings::heading;
use crate::{Group, Sound};

/// Whether a person means this column, whose heading they may have copied with its unit.
pub fn means(given: &str, name: &str) -> bool {
    given.trim() == name || heading(given).0 == name
}

pub(crate) fn apply(
    groups: &mut [Group],
    sound: &mut Option<Sound>,
    reader: &Reader<'_>,
) -> Result<(), Problem> {
    let options = reader.options;
    let tracks = groups
        .iter()
        .flat_map(|group| &group.tracks)
        .map(|track| track.name.as_str());
    let names: Vec<&str> = tracks
        .chain(
            sound
                .iter()
                .flat_map(|sound| &sound.channels)
                .map(|it| it.name.as_str()),
        )
        .collect();
    let is_new_name = |given: &&String| options.map.iter().any(|(_, channel)| channel == *given);
    let with_units = options
        .units
        .iter()
        .map(|(column, _)| column)
        .filter(|given| !is_new_name(given));
    let mut given = options
        .skip
        .iter()
        .chain(options.map.iter().map(|(column, _)| column))
        .chain(with_units);
    let known = || {
        names
            .iter()
            .copied()
            .chain(reader.other_columns.iter().map(String::as_str))
    };
    if let Some(unknown) = given.find(|given| !known().any(|name| means(given, name))) {
        return Err(reader
            .problem(format!("it has no column \"{unknown}\""))
            .help(suggest(unknown, names.iter().copied())));
    }

    let is_kept = |name: &str| !options.skip.iter().any(|given| means(given, name));
    // Gives the column its new name, and gives what 1 stands for in it.
    let rename = |name: &mut String| {
        let new = options
            .map
            .iter()
            .rfind(|(column, _)| means(column, name))
            .map_or(name.clone(), |(_, new)| new.clone());
        let unit = options
            .units
            .iter()
            .rfind(|(given, _)| means(given, name) || *given == new);
        *name = new;
        unit.map(|(_, unit)| unit.clone())
    };
    let distinct = |mut names: Vec<&String>| {
        names.sort();
        let twice = names
            .windows(2)
            .find(|pair| pair[0] == pair[1])
            .map(|pair| pair[0]);
        twice.map_or(Ok(()), |name| {
            Err(reader.problem(format!("--map would give it two channels called {name}")))
        })
    };
    for group in groups {
        group.tracks.retain(|track| is_kept(&track.name));
        for track in &mut group.tracks {
            if let Some(one) = rename(&mut track.name) {
                let flagged = track.flagged.iter_mut().map(|(_, value, _)| value);
                track
                    .values
                    .iter_mut()
                    .flatten()
                    .chain(flagged)
                    .for_each(|value| *value *= one.value);
                track.unit = Some(Ok(one.unit));
            }
        }
        distinct(group.tracks.iter().map(|track| &track.name).collect())?;
    }
    if let Some(Sound { channels, .. }) = sound {
        channels.retain(|channel| is_kept(&channel.name));
        for channel in channels.iter_mut() {
            channel.full_scale = rename(&mut channel.name);
        }
        distinct(channels.iter().map(|channel| &channel.name).collect())?;
    }
    Ok(())
}
