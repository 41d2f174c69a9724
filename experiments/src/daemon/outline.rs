//! The rig as the page needs it. The rig file itself is not served, since a webhook's address is a secret.

use plan::usual_analyses;
use rig::{ChannelId, ShownUnit};
use serde_json::{Value, json};

use super::Daemon;

impl Daemon {
    /// As `GET /api/rig` gives it.
    pub fn outline(&self) -> Value {
        let (rig, layout) = (&self.rig, &self.rig.layout);
        let channel = |(index, channel): (ChannelId, &rig::Channel)| {
            let limits = rig.interlocks.iter().flat_map(|interlock| {
                interlock.levels(index).map(|level| json!({ "interlock": interlock.name, "level": level }))
            });
            rig.rate(index).filter(|_| !channel.typed).map(|_| {
                json!({
                    "name": channel.name,
                    "quantity": channel.measured.name(),
                    "position_m": channel.position,
                    "between_m": channel.between.map(|between| [between.high, between.low]),
                    "gas": channel.gas,
                    "difference": channel.difference.is_some(),
                    "stream": rig.is_stream(index),
                    "unit": ShownUnit::of(&rig.shown_unit(index)),
                    "limits": limits.collect::<Vec<_>>(),
                })
            })
        };
        let output = |output: &rig::Output| {
            let own = rig.sensors_on(output.device).find_map(|(channel, _)| layout.channels[channel].position);
            let valve = layout.leak_valves.iter().find(|valve| valve.output == output.name);
            let given =
                layout.output_positions.iter().find(|(name, _)| *name == output.name).map(|(_, position)| *position);
            let place = valve.map_or(given, |valve| {
                if self.rehearsal.is_some() { valve.virtual_position } else { valve.position.or(own) }
            });
            json!({ "name": output.name, "position_m": place, "leak": valve.is_some() })
        };
        let pipes = || layout.pipe.iter();
        let setpoint = |setpoint: &rig::Setpoint| {
            let channel = setpoint.channel().map(|channel| &layout.channels[channel].name);
            json!({ "name": setpoint.name, "switch": setpoint.is_switch(), "limits": setpoint.limits(), "output": setpoint.output, "channel": channel })
        };
        let interlock = |interlock: &rig::Interlock| json!({ "name": interlock.name, "watches": interlock.condition(rig), "action": format!("{:?}", interlock.response).to_lowercase() });
        json!({
            "length_m": layout.pipe.as_ref().map(|pipe| pipe.length),
            "length_unit": ShownUnit::of(&layout.units.of_result("m")),
            "analyses": Vec::from_iter(usual_analyses(rig).into_iter().map(plan::Kind::name)),
            "leak_methods": plan::leak_methods(),
            "bends_m": layout.pipe.iter().flat_map(|pipe| &pipe.bends).map(|bend| [bend.from, bend.to]).collect::<Vec<_>>(),
            "elevation_m": Vec::from_iter(pipes().flat_map(|pipe| &pipe.elevation).map(|point| [point.at, point.height])),
            "sections": Vec::from_iter(pipes().flat_map(|pipe| {
                pipe.bores.iter().map(|bore| json!({ "from_m": bore.from, "to_m": bore.to, "of_main_bore": bore.diameter / pipe.diameter }))
            })),
            "fittings_m": Vec::from_iter(pipes().flat_map(|pipe| &pipe.fittings).map(|fitting| fitting.at)),
            "channels": layout.channels.entries().filter_map(channel).collect::<Vec<_>>(),
            "outputs": rig.outputs.iter().map(output).collect::<Vec<_>>(),
            "setpoints": rig.setpoints.iter().map(setpoint).collect::<Vec<_>>(),
            "interlocks": rig.interlocks.iter().map(interlock).collect::<Vec<_>>(),
        })
    }
}
