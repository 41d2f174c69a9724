//! The steps that move the rig: `set`, `ramp`, `pulse` and `together`.

use formula::Kind;
use labfile::{Item, Table, suggest};
use physics::{Datum, Dimension, GasBasis, Quantity, Unit};
use rig::{SetpointId, Switching, Target};

use super::measuring::FOR_A_PERSON;
use super::{Action, Reader, Wanted, seconds};
use crate::Designer;

/// The error of timing that needs no warning, in seconds: for a pulse with a share of its width, and for `together`.
const PULSE_WITHIN: (f64, f64) = (0.01, 0.05);
const TOGETHER_WITHIN: f64 = 0.05;

impl Reader<'_> {
    /// The steps of a `set`, in its own order. Each output that a person sets is a step of its own.
    pub(super) fn set(&mut self, mut table: Table<'_>) -> Option<Vec<(Action, String)>> {
        let items = self.named_setpoints(&mut table)?;
        let rig = self.rig;
        let manual = |item: &Item<'_>| {
            let channel = rig.layout.channel(item.key())?;
            Some((channel, rig[channel].manual_output()?))
        };
        let parts = items.chunk_by(|first, second| manual(first).or(manual(second)).is_none());
        let step = |part: &[Item<'_>]| match manual(&part[0]) {
            Some((channel, output)) => {
                let value = self.value(part[0], |item| output.scale.read(item))?;
                let action = Action::Ask {
                    wanted: Wanted::Setting(channel, value),
                    timeout: FOR_A_PERSON,
                };
                Some((action, format!("set {} by hand", output.setting(value))))
            }
            None => self
                .targets_of(part)
                .map(|(targets, text)| (Action::Set(targets), format!("set {text}"))),
        };
        parts.map(step).collect::<Vec<_>>().into_iter().collect()
    }

    fn named_setpoints<'a>(&self, table: &mut Table<'a>) -> Option<Vec<Item<'a>>> {
        let items = table.rest();
        if items.is_empty() {
            return table.refuse("no setpoint is named", "as in { leak_valve = \"40 %\" }");
        }
        Some(items)
    }

    /// A gas's velocity or actual volume is turned into another way of counting at a pressure that the rig may not have.
    fn warn_of_pressure(&mut self, id: SetpointId, item: Item<'_>) {
        let rig = self.rig;
        let given = self.value(item, |item| item.spelling()?.parse::<Quantity>().ok());
        let (Some(state), Some(given)) = (
            rig[id].scale.gas_state(),
            given.filter(|given| given.value != 0.0),
        ) else {
            return;
        };
        let is_velocity = given.unit.dimension() == Dimension::SPEED;
        let is_actual = is_velocity || given.unit.counts_gas_as() == Some(GasBasis::Actual);
        let back_pressure = rig.ids().find(|other| rig.holds_back_pressure(*other));
        let is_stated = rig
            .layout
            .pipe
            .as_ref()
            .is_some_and(|pipe| pipe.outlet_pressure.is_some());
        if is_actual == (state.basis == GasBasis::Actual)
            || (back_pressure.is_none() && (is_velocity || is_stated))
        {
            return;
        }
        let message = format!(
            "{} counts its gas in another way, so this is converted at {} absolute{}",
            rig[id].name,
            "kPa".parse::<Unit>().map_or(String::new(), |unit| unit
                .show(rig.layout.outlet_pressure())),
            back_pressure.map_or(String::new(), |other| format!(
                ", whatever {} is",
                rig[other].name
            ))
        );
        let help = format!(
            "give it in {}{}",
            rig[id].scale.unit,
            if back_pressure.is_some() {
                ""
            } else {
                ", or give the pipe's outlet_pressure in the rig file"
            }
        );
        self.findings
            .warnings
            .push(item.place().problem(message).help(help));
    }

    fn target(&self, id: SetpointId, item: Item<'_>, kind: Option<Kind>) -> Option<Target> {
        let held = self.rig[id]
            .channel()
            .map(|channel| self.rig[channel].datum());
        if kind == Some(Kind::on(Dimension::TEMPERATURE, Datum::Difference))
            && held != Some(Datum::Difference)
        {
            let help = "to lower a temperature, write the step in K, as in $T - 2 K";
            return item.refuse("this formula gives a difference of temperatures", help);
        }
        let given = item
            .spelling()
            .and_then(|text| text.parse::<Quantity>().ok());
        let is_flow = self.rig.phase_of(id).is_some();
        let Some(velocity) =
            given.filter(|given| is_flow && given.unit.dimension() == Dimension::SPEED)
        else {
            return self.rig[id].read_target(item);
        };
        match Designer::new(self.rig)
            .ok()
            .and_then(|designer| designer.setting_for(id, velocity.si()))
        {
            Some(flow) => item.reading_as(format!("{:.6e} {}", flow.value, flow.unit), |item| {
                self.rig[id].read_target(item)
            }),
            None => item.refuse(
                "a superficial velocity needs the rig's [pipe] and [liquid]",
                "describe them, or give a flow",
            ),
        }
    }

    pub(super) fn switch(&mut self, item: Item<'_>, is_pulse: bool) -> Option<(Action, String)> {
        let mut table = item.table()?;
        let width = is_pulse.then(|| {
            table
                .need("for")
                .and_then(|item| self.duration(item, 0.001))
        });
        let within = table.get("within").map(|item| self.duration(item, 0.0));
        let (targets, text) = self.targets(table)?;
        if let Some((id, why)) = targets
            .iter()
            .find_map(|(id, _)| Some((*id, self.rig.timing_obstacle(*id)?)))
        {
            return item.refuse(
                format!("{} cannot be timed, because {why}", self.rig[id].name),
                "use a set step for it",
            );
        }
        let width = width.map_or(Some(None), |width| width.map(Some))?;
        let within = within.unwrap_or(Some(width.map_or(TOGETHER_WITHIN, |width| {
            PULSE_WITHIN.0.max(PULSE_WITHIN.1 * width)
        })))?;
        let switching = Switching {
            targets: targets
                .iter()
                .map(|(id, target)| (*id, target.value()))
                .collect(),
            width,
            within,
        };
        let error = self.rig.timing_error(&switching);
        if error > within {
            let message = format!(
                "the bus cannot give this timing: it would be off by about {:.0} ms",
                1e3 * error
            );
            let help = "raise the baud rate, use separate ports, or allow more with the within key";
            self.findings
                .warnings
                .push(item.place().problem(message).help(help));
        }
        let text = width.map_or(format!("set {text} together"), |width| {
            format!("pulse {text} for {}", seconds(width))
        });
        Some((Action::Switch(switching), text))
    }

    fn targets(&mut self, mut table: Table<'_>) -> Option<(Vec<(SetpointId, Target)>, String)> {
        let items = self.named_setpoints(&mut table)?;
        self.targets_of(&items)
    }

    fn targets_of(&mut self, items: &[Item<'_>]) -> Option<(Vec<(SetpointId, Target)>, String)> {
        let setpoints = &self.rig.setpoints;
        let target = |item: Item<'_>| {
            let name = item.key();
            let Some(id) = self.rig.setpoint_named(name) else {
                return match setpoints
                    .iter()
                    .find(|setpoint| self.rig.outputs[setpoint.output].name == name)
                {
                    _ if self.rig.is_unreadable(name) => None,
                    _ if self
                        .rig
                        .layout
                        .manual_outputs
                        .iter()
                        .any(|output| output.name == name) =>
                    {
                        item.refuse_key(
                            format!("a person sets {name}, so it cannot be timed"),
                            "use a set step for it",
                        )
                    }
                    Some(owner) => item.refuse_key(
                        format!("{name} is driven by a control loop"),
                        format!("set {} instead", owner.name),
                    ),
                    None => item.refuse_key(
                        format!("unknown setpoint \"{name}\""),
                        suggest(name, self.rig.settable_names()),
                    ),
                };
            };
            Some((
                id,
                self.value_with_kind(item, |item, kind| self.target(id, item, kind))?,
            ))
        };
        let targets: Vec<Option<(SetpointId, Target)>> =
            items.iter().copied().map(target).collect();
        let targets: Vec<(SetpointId, Target)> = targets.into_iter().collect::<Option<_>>()?;
        for ((id, _), item) in targets.iter().zip(items) {
            self.warn_of_pressure(*id, *item);
        }
        let words: Vec<String> = targets
            .iter()
            .map(|(id, value)| {
                format!(
                    "{} to {}",
                    self.rig[*id].name,
                    self.rig[*id].show_target(*value)
                )
            })
            .collect();
        Some((targets, words.join(", ")))
    }

    pub(super) fn ramp(&mut self, item: Item<'_>) -> Option<(Action, String)> {
        let mut table = item.table()?;
        let over = table.need("over").and_then(|item| self.duration(item, 0.1));
        let switch = self
            .rig
            .setpoints
            .iter()
            .find(|setpoint| setpoint.is_switch() && table.has(&setpoint.name));
        if let Some(switch) = switch {
            table.refuse::<()>(
                format!("{} is a switch and cannot ramp", switch.name),
                "use a set step for it",
            );
        }
        let (targets, text) = self.targets(table)?;
        if let Some((id, _)) = targets
            .iter()
            .find(|(id, target)| *target == Target::Off && self.rig.has_no_zero(*id))
        {
            let message = format!("{} cannot ramp to off", self.rig[*id].name);
            return item.refuse(
                message,
                "ramp it to a value, and turn it off with a set step",
            );
        }
        Some((
            Action::Ramp {
                targets,
                over: over?,
            },
            format!("ramp {text} over {}", seconds(over?)),
        ))
    }
}
