//! The rig as the page needs it. The rig file itself is not served, since a webhook's address is a secret.

use plan::{Kind, leak_methods, usual_analyses};
use rig::{ChannelId, Id, Output, Rig, ShownUnit};
use serde::Serialize;
use ts_rs::TS;

#[derive(Serialize, TS)]
#[ts(rename = "Rig")]
pub(crate) struct RigOutline {
    length_m: Option<f64>,
    length_unit: ShownUnit,
    /// The kinds that suit it.
    analyses: Vec<&'static str>,
    leak_methods: Vec<&'static str>,
    bends_m: Vec<[f64; 2]>,
    /// Places, each with its height.
    elevation_m: Vec<[f64; 2]>,
    sections: Vec<OtherBore>,
    fittings_m: Vec<f64>,
    channels: Vec<ChannelOutline>,
    outputs: Vec<OutputOutline>,
    setpoints: Vec<SetpointOutline>,
    /// The outputs that a person sets.
    manual_outputs: Vec<String>,
    interlocks: Vec<InterlockOutline>,
}

#[derive(Serialize, TS)]
struct OtherBore {
    from_m: f64,
    to_m: f64,
    of_main_bore: f64,
}

#[derive(Serialize, TS)]
#[ts(rename = "Channel")]
struct ChannelOutline {
    name: String,
    quantity: &'static str,
    position_m: Option<f64>,
    between_m: Option<[f64; 2]>,
    gas: bool,
    difference: bool,
    stream: bool,
    unit: ShownUnit,
    limits: Vec<LimitOutline>,
}

#[derive(Serialize, TS)]
struct LimitOutline {
    interlock: String,
    level: f64,
}

#[derive(Serialize, TS)]
struct OutputOutline {
    name: String,
    position_m: Option<f64>,
    leak: bool,
}

#[derive(Serialize, TS)]
struct SetpointOutline {
    name: String,
    switch: bool,
    limits: String,
    /// Its place among the outputs.
    output: usize,
    channel: Option<String>,
}

#[derive(Serialize, TS)]
struct InterlockOutline {
    name: String,
    watches: String,
    action: &'static str,
}

/// `None` for a channel that no instrument gives.
fn channel(rig: &Rig, id: ChannelId) -> Option<ChannelOutline> {
    let channel = &rig[id];
    if channel.given.is_some() || rig.rate(id).is_none() {
        return None;
    }
    let limits = rig.interlocks.iter().flat_map(|interlock| {
        interlock.levels(id).map(|level| LimitOutline {
            interlock: interlock.name.clone(),
            level,
        })
    });
    Some(ChannelOutline {
        name: channel.name.clone(),
        quantity: channel.measured.name(),
        position_m: channel.position,
        between_m: channel.between.map(|between| [between.high, between.low]),
        gas: channel.is_gas(),
        difference: channel.difference.is_some(),
        stream: rig.is_stream(id),
        unit: ShownUnit::of(&rig.shown_unit(id)),
        limits: limits.collect(),
    })
}

fn output(rig: &Rig, output: &Output, is_virtual: bool) -> OutputOutline {
    let layout = &rig.layout;
    let valve = layout
        .leak_valves
        .iter()
        .find(|valve| valve.output == output.name);
    let position_m = match valve {
        Some(valve) if is_virtual => valve.virtual_position,
        Some(valve) => valve.position.or_else(|| {
            rig.sensors_on(output.device)
                .find_map(|(id, _)| rig[id].position)
        }),
        None => layout
            .output_positions
            .iter()
            .find(|(name, _)| *name == output.name)
            .map(|(_, position)| *position),
    };
    OutputOutline {
        name: output.name.clone(),
        position_m,
        leak: valve.is_some(),
    }
}

impl RigOutline {
    pub(crate) fn of(rig: &Rig, is_virtual: bool) -> Self {
        let pipes = || rig.layout.pipe.iter();
        let other_bores = pipes().flat_map(|pipe| {
            pipe.bores.iter().map(|bore| OtherBore {
                from_m: bore.from,
                to_m: bore.to,
                of_main_bore: bore.diameter / pipe.diameter,
            })
        });
        let setpoints = rig.setpoints.iter().map(|setpoint| SetpointOutline {
            name: setpoint.name.clone(),
            switch: setpoint.is_switch(),
            limits: setpoint.limits(),
            output: setpoint.output.index(),
            channel: setpoint.channel().map(|id| rig[id].name.clone()),
        });
        let interlocks = rig.interlocks.iter().map(|interlock| InterlockOutline {
            name: interlock.name.clone(),
            watches: interlock.condition(rig),
            action: interlock.response.into(),
        });
        Self {
            length_m: rig.layout.pipe.as_ref().map(|pipe| pipe.length),
            length_unit: ShownUnit::of(&rig.layout.units.of_result("m")),
            analyses: usual_analyses(rig).into_iter().map(Kind::name).collect(),
            leak_methods: leak_methods(),
            bends_m: pipes()
                .flat_map(|pipe| &pipe.bends)
                .map(|bend| [bend.from, bend.to])
                .collect(),
            elevation_m: pipes()
                .flat_map(|pipe| &pipe.elevation)
                .map(|point| [point.at, point.height])
                .collect(),
            sections: other_bores.collect(),
            fittings_m: pipes()
                .flat_map(|pipe| &pipe.fittings)
                .map(|fitting| fitting.at)
                .collect(),
            channels: rig.ids().filter_map(|id| channel(rig, id)).collect(),
            outputs: rig
                .outputs
                .iter()
                .map(|each| output(rig, each, is_virtual))
                .collect(),
            setpoints: setpoints.collect(),
            manual_outputs: rig
                .layout
                .manual_outputs
                .iter()
                .map(|output| output.name.clone())
                .collect(),
            interlocks: interlocks.collect(),
        }
    }
}
