//! Interlocks that are missing, or that cannot do what they seem to. The rig file is still accepted.

use formula::Bounds;
use labfile::Problem;
use physics::{ATMOSPHERE, Datum, Dimension};

use crate::{ChannelId, Interlock, Limit, Per, Response, Rig, Side, WhileOn};

/// In kelvin. No loop is this cold, so a lower limit was meant in degrees.
const COLDEST: f64 = 150.0;

/// What is wrong, and what to do.
type Weakness = (String, String);

impl Rig {
    pub(crate) fn weak_interlocks(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        if !self.outputs.is_empty()
            && self
                .interlocks
                .iter()
                .all(|interlock| interlock.response == Response::Warn)
        {
            let lack = if self.interlocks.is_empty() {
                "no interlock"
            } else {
                "only interlocks that warn"
            };
            let message = format!(
                "this rig has outputs and {lack}, so no pressure, flow or temperature would stop it"
            );
            let help = "add a table such as [interlocks.high_pressure], with channel, above and action = \"shutdown\"";
            problems.push(Problem::in_file(&self.source.path, message).help(help));
        }
        for interlock in &self.interlocks {
            let of_limits = interlock
                .limits
                .iter()
                .filter_map(|limit| self.weak_limit(limit));
            for (message, help) in of_limits.chain(self.weak_condition(interlock)) {
                problems.push(
                    interlock
                        .place
                        .problem(format!("interlock {}: {message}", interlock.name))
                        .help(help),
                );
            }
        }
        problems
    }

    fn weak_condition(&self, interlock: &Interlock) -> Option<Weakness> {
        let WhileOn { output: id, above } = interlock.only_while?;
        let output = &self[id];
        let device = self[id].device;
        let name = &output.name;
        if above >= output.scale.limits.high.max(output.safe) {
            let message = format!(
                "it cannot trip on its limits, because {name} is never set above {}",
                output.show(above)
            );
            return Some((
                message,
                "give a lower value in while, or none for \"while it is on\"".to_owned(),
            ));
        }
        let polling = self[device].polling()?;
        let has_feedback = polling.profile.outputs[output.terminal].feedback.is_some();
        if !output.watched
            && !has_feedback
            && !self
                .instrument(device, polling)
                .shows_output(output.terminal)
        {
            let message = format!(
                "its while cannot see {name} being started by hand, because {name} has no read-back"
            );
            return Some((
                message,
                "start it only through flowloop, or remove while".to_owned(),
            ));
        }
        None
    }

    fn weak_limit(&self, limit: &Limit) -> Option<Weakness> {
        let channel = &self[limit.channel];
        let broken = limit.describe(self);
        let name = &channel.name;
        let reach = self.reach(limit.channel);
        let is_unreachable = match limit.side {
            Side::Above(most) => most >= reach.high,
            Side::Below(least) => least <= reach.low,
            Side::Follows { output, within, .. } => {
                let message = format!(
                    "{name} may differ from {} by the whole of its range",
                    self[output].name
                );
                return (within >= self[output].span())
                    .then(|| (message, "give a smaller value for within".to_owned()));
            }
        };
        if is_unreachable {
            let message = format!("this limit cannot trip, because {name} can never be {broken}");
            return Some((message, "check the limit and its unit".to_owned()));
        }
        if let Side::Below(least) = limit.side {
            if channel.absolute && limit.is_unmarked && least < ATMOSPHERE {
                let message = format!(
                    "{name} is an absolute pressure, so \"{broken}\" needs a vacuum and cannot trip in an open pipe"
                );
                return Some((
                    message,
                    "mark the limit as gauge or absolute, as in \"5 kPa(g)\" or \"5 kPa(a)\""
                        .to_owned(),
                ));
            }
            if channel.dimension() == Dimension::TEMPERATURE
                && channel.datum() != Datum::Difference
                && least < COLDEST
            {
                let message = format!("this limit cannot trip, because no loop is {broken}");
                return Some((message, "write it in degC".to_owned()));
            }
        }
        let range = self.measurable(limit.channel)?;
        let (message, end) = match limit.side {
            Side::Above(most) if most > range.high => ("ends", range.high),
            Side::Below(least) if least < range.low => ("begins", range.low),
            _ => return None,
        };
        Some((
            format!(
                "the range of {name} {message} at {}, so it cannot measure a value {broken}; the interlock trips only if the sensor shows that it is out of its range",
                limit.unit.show(end)
            ),
            "put the limit inside the sensor's range".to_owned(),
        ))
    }

    /// The values that a channel's sensors can measure, if the rig file gives their ranges.
    fn measurable(&self, channel: ChannelId) -> Option<Bounds> {
        if let Some([first, second]) = self[channel].difference {
            return Some(self.measurable(first)? - self.measurable(second)?);
        }
        let sensor = self.sensor(channel)?;
        Some(Bounds::from(sensor.conversion.range?) - Bounds::exact(sensor.zero))
    }

    /// All the values that a channel can have at all.
    fn reach(&self, channel: ChannelId) -> Bounds {
        let mut reaches = Per::<ChannelId, Bounds>::default();
        for id in self.ids::<ChannelId>().take_while(|id| *id <= channel) {
            let own = &self[id];
            let is_contact = self.sensor(id).is_some_and(|sensor| {
                let input = self.devices[sensor.device]
                    .polling()
                    .map(|polling| &polling.profile.inputs[sensor.input]);
                own.dimension() == Dimension::NONE
                    && input.is_some_and(|input| input.register.bit.is_some())
            });
            reaches.push(match (&own.formula, own.dimension(), own.datum()) {
                (Some(formula), ..) => {
                    formula.reach(|source| reaches.get(source).copied().unwrap_or(Bounds::UNKNOWN))
                }
                _ if is_contact && let Some(sensor) = self.sensor(id) => {
                    Bounds::between(sensor.conversion.value(0.0), sensor.conversion.value(1.0))
                }
                (_, _, Datum::Difference) => Bounds::UNKNOWN,
                (_, Dimension::PRESSURE, Datum::Gauge) => Bounds::at_least(-ATMOSPHERE),
                (_, Dimension::PRESSURE | Dimension::TEMPERATURE, _) => Bounds::at_least(0.0),
                _ => Bounds::UNKNOWN,
            });
        }
        reaches[channel]
    }
}
