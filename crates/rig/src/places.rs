//! Where the outputs are along the pipe, and which of them are leak valves.

use labfile::keys::Key;
use labfile::{Item, Table};
use physics::{Dimension, Quantity};

use crate::{Layout, keys};

#[derive(Debug, Clone)]
pub struct LeakValve {
    pub output: String,
    /// On the real loop, if the rig file says, and on the virtual one.
    pub position: Option<f64>,
    pub virtual_position: Option<f64>,
}

/// A key of a table whose other keys are read, and whose mistakes are reported, elsewhere.
pub(crate) fn peek<'a>(table: Item<'a>, key: Key) -> Option<Item<'a>> {
    Some(table)
        .filter(Item::is_table)?
        .table()?
        .rest()
        .into_iter()
        .find(|item| item.key() == key.name)
}

pub(crate) fn read(layout: &mut Layout, root: &mut Table<'_>) {
    let simulator = root.read(keys::rig::SIMULATOR);
    let setting = |key: Key| peek(simulator?, key)?.spelling();
    let outputs = root
        .read(keys::rig::OUTPUTS)
        .filter(Item::is_table)
        .and_then(|item| item.table());
    let length = layout.pipe.as_ref().map(|pipe| pipe.length);
    let usual = setting(keys::simulator::LEAK_VALVE).unwrap_or("leak_valve".to_owned());
    let along =
        |item: Item<'_>| item.within(Dimension::LENGTH, 0.0..=length.unwrap_or(f64::INFINITY));
    let in_pipe = root
        .read(keys::rig::PIPE)
        .and_then(|pipe| peek(pipe, keys::pipe::LEAK_POSITION))
        .and_then(along);
    for output in outputs.map(|mut table| table.rest()).unwrap_or_default() {
        let name = output.key().to_owned();
        let place = peek(output, keys::output::POSITION);
        let position = place.and_then(along);
        layout
            .output_positions
            .extend(position.map(|position| (name.clone(), position)));
        let flag = peek(output, keys::output::LEAK);
        if !flag.and_then(|item| item.flag()).unwrap_or(name == usual) {
            continue;
        }
        if let Some(flag) = flag
            && place.is_none()
            && name != usual
        {
            flag.refuse::<()>(
                "this leak valve has no position",
                "add position = \"32 m\", or where it is",
            );
        }
        if let Some(place) = place.filter(|_| {
            name == usual
                && in_pipe.is_some_and(|other| position.is_some_and(|position| position != other))
        }) {
            place.refuse::<()>(
                "leak_position in [pipe] puts this valve somewhere else",
                "remove leak_position",
            );
        }
        let first = if name == usual {
            0
        } else {
            layout.leak_valves.len()
        };
        layout.leak_valves.insert(
            first,
            LeakValve {
                output: name,
                position,
                virtual_position: position,
            },
        );
    }
    if layout.leak_valves.is_empty() {
        layout.leak_valves.push(LeakValve {
            output: usual,
            position: None,
            virtual_position: None,
        });
    }
    let moved =
        setting(keys::simulator::LEAK_POSITION).and_then(|text| text.parse::<Quantity>().ok());
    let first = &mut layout.leak_valves[0];
    first.position = first.position.or(in_pipe);
    first.virtual_position = moved
        .map(|position| position.si())
        .or(first.position)
        .or(length.map(|length| 0.6 * length));
}
