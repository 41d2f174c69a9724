//! Channels that no instrument reads: what a person types, and the states of outputs. Each value holds until the next.

use formula::Bounds;
use labfile::{Item, Table};
use physics::{Datum, Dimension, Quantity, Unit};

use crate::outputs::Scale;
use crate::places::peek;
use crate::{Channel, Layout, Measured, keys};

/// Where such a channel's values come from.
#[derive(Debug, Clone)]
pub enum Given {
    Typed,
    /// A person picks one of these words. Its value is the word's number, from 1.
    Choice(Vec<String>),
    /// The last value written to the output of the same name, which a formula names.
    Output {
        dimension: Dimension,
        is_switch: bool,
    },
    ManualOutput(ManualOutput),
}

/// An output that a person sets, and confirms.
#[derive(Debug, Clone)]
pub struct ManualOutput {
    pub name: String,
    pub safe: f64,
    pub scale: Scale,
}

impl ManualOutput {
    /// What a person is asked to do, such as `needle to 40 %`.
    pub fn setting(&self, value: f64) -> String {
        format!("{} to {}", self.name, self.scale.show(value))
    }

    fn read(item: Item<'_>) -> Option<Self> {
        use keys::output::*;
        let mut table = item.table()?;
        let [safe, min, max, ..] =
            [SAFE, MIN, MAX, MANUAL, POSITION, LEAK].map(|key| table.read(key));
        for stray in table.rest() {
            stray.refuse_key::<()>(
                format!("an output that a person sets takes no \"{}\"", stray.key()),
                "it may have safe, min, max, position and leak",
            );
        }
        let safe = safe?;
        let switch = is_switch_value(safe);
        let unit = match unit_of(safe) {
            Some(unit) => unit,
            None => {
                return safe.refuse(
                    "this is no setting",
                    "write \"on\", \"off\", or a value such as \"0 %\"",
                );
            }
        };
        let limits = match unit.dimension() {
            Dimension::NONE => [0.0, 1.0],
            Dimension::ANGLE => [-90f64, 90.0].map(f64::to_radians),
            _ => [f64::NEG_INFINITY, f64::INFINITY],
        };
        let mut scale = Scale {
            datum: unit.datum().unwrap_or(Datum::Gauge),
            unit,
            limits: limits.into(),
            switch,
        };
        let [safe, low, high] = [Some(safe), min, max].map(|item| scale.read(item?));
        scale.limits = Bounds {
            low: low.unwrap_or(limits[0]),
            high: high.unwrap_or(limits[1]),
        };
        if scale.limits.low >= scale.limits.high {
            return table.refuse("min is not below max", "swap them");
        }
        Some(Self {
            name: item.key().to_owned(),
            safe: safe?,
            scale,
        })
    }
}

fn is_switch_value(item: Item<'_>) -> bool {
    let text = item.spelling().unwrap_or_default().to_lowercase();
    matches!(text.as_str(), "on" | "off" | "true" | "false")
}

/// An output's safe value shows what kind of thing it sets.
fn unit_of(safe: Item<'_>) -> Option<Unit> {
    let unit = match is_switch_value(safe) {
        true => Unit::si(Dimension::NONE),
        false => safe.spelling()?.parse::<Quantity>().ok()?.unit,
    };
    if unit.dimension() == Dimension::NONE {
        "%".parse().ok()
    } else {
        Some(unit)
    }
}

pub(crate) fn is_manual(output: Item<'_>) -> bool {
    peek(output, keys::output::MANUAL)
        .and_then(|item| item.spelling())
        .is_some_and(|flag| flag == "true")
}

fn outputs<'a>(root: &mut Table<'a>) -> Vec<Item<'a>> {
    let outputs = root.read(keys::rig::OUTPUTS).filter(Item::is_table);
    outputs
        .and_then(|item| item.table())
        .map(|mut table| table.rest())
        .unwrap_or_default()
}

pub(crate) fn manual_outputs(
    root: &mut Table<'_>,
    unreadable: &mut Vec<String>,
) -> Vec<ManualOutput> {
    let mut found = Vec::new();
    for item in outputs(root).into_iter().filter(|item| is_manual(*item)) {
        match ManualOutput::read(item) {
            Some(output) => found.push(output),
            None => unreadable.push(item.key().to_owned()),
        }
    }
    found
}

pub(crate) fn choices(item: Item<'_>) -> Option<Vec<String>> {
    let mut words: Vec<String> = Vec::new();
    for item in item.list()? {
        let word = item.text()?.trim();
        if word.is_empty()
            || words
                .iter()
                .any(|known| known.to_lowercase() == word.to_lowercase())
        {
            return item.refuse(
                "this choice is empty, or is there twice",
                "give each a word of its own",
            );
        }
        words.push(word.to_owned());
    }
    if words.len() < 2 {
        return item.refuse(
            "there must be two choices or more",
            "as in [\"stratified\", \"slug\"]",
        );
    }
    Some(words)
}

impl Channel {
    /// Whether a person types its values in.
    pub fn is_typed(&self) -> bool {
        matches!(self.given, Some(Given::Typed | Given::Choice(_)))
    }

    pub fn manual_output(&self) -> Option<&ManualOutput> {
        if let Some(Given::ManualOutput(output)) = &self.given {
            Some(output)
        } else {
            None
        }
    }

    /// Empty unless its answers are words.
    pub fn choices(&self) -> &[String] {
        if let Some(Given::Choice(words)) = &self.given {
            words
        } else {
            &[]
        }
    }

    /// The word that one of its values stands for.
    pub fn choice(&self, value: f64) -> Option<&str> {
        Some(self.choices().get((value as usize).checked_sub(1)?)?)
    }

    /// Whether it is a state or a word, which has no uncertainty.
    pub fn is_exact(&self) -> bool {
        self.is_switch() || !self.choices().is_empty()
    }

    pub(crate) fn is_switch(&self) -> bool {
        matches!(
            self.given,
            Some(Given::Output {
                is_switch: true,
                ..
            })
        ) || self
            .manual_output()
            .is_some_and(|output| output.scale.switch)
    }

    pub(crate) fn given_dimension(&self) -> Option<Dimension> {
        match self.given.as_ref()? {
            Given::Output { dimension, .. } => Some(*dimension),
            Given::ManualOutput(output) => Some(output.scale.unit.dimension()),
            Given::Typed | Given::Choice(_) => None,
        }
    }
}

impl Layout {
    /// A channel for each output that a person sets, and for each other one that is among the `named`.
    pub(crate) fn output_channels(
        &self,
        root: &mut Table<'_>,
        named: &[&str],
        taken: &[&str],
    ) -> Vec<Channel> {
        let channel = |output: Item<'_>| {
            let name = output.key();
            let given = match self
                .manual_outputs
                .iter()
                .find(|manual| manual.name == name)
            {
                Some(_) if taken.contains(&name) => {
                    return output.refuse_key("a channel has this name too", "rename one of them");
                }
                Some(manual) => Given::ManualOutput(manual.clone()),
                None if taken.contains(&name) || !named.contains(&name) => return None,
                None => {
                    if let Some(watch) =
                        peek(output, keys::output::WATCH).filter(|item| item.flag() == Some(false))
                    {
                        watch.refuse::<()>(
                            format!("a formula uses the state of {name}, which is not known if people may change it"),
                            "remove this key, or give the output a contact that shows its state",
                        );
                    }
                    let safe = peek(output, keys::output::SAFE)?;
                    Given::Output {
                        dimension: unit_of(safe)?.dimension(),
                        is_switch: is_switch_value(safe),
                    }
                }
            };
            let mut channel = Channel {
                given: Some(given),
                ..Channel::bare(name, Measured::Setting)
            };
            if channel.dimension() == Dimension::ANGLE {
                channel.measured = Measured::Angle;
            }
            Some(channel)
        };
        outputs(root).into_iter().filter_map(channel).collect()
    }
}
