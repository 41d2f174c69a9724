//! A device that is a program, as docs/programs.md describes its protocol. No program is started.

use rig::{DeviceId, FaultKind, Polling};
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;

use super::{Request, Twin, modbus};
use crate::VirtualRig;
use crate::streams::BlockTimer;
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take: |_, received| {
        let end = received.iter().position(|byte| *byte == b'\n')?;
        Some(received.drain(..=end).collect())
    },
    is_for: |_, _| true,
    answer: |world,
             Request {
                 device,
                 polling,
                 frame,
                 refuse,
             }| {
        let request: Value = serde_json::from_slice(frame).ok()?;
        let reply = if refuse {
            None
        } else {
            answer(world, device, polling, &request)
        };
        let mut reply = reply.unwrap_or(json!({ "error": "the request cannot be carried out" }));
        reply["id"] = request["id"].clone();
        Some(format!("{reply}\n").into_bytes())
    },
    on_close: |world, device| {
        let Some(twin) = world.instruments[device].as_mut() else {
            return;
        };
        twin.stream.1 = false;
        for (field, safe) in std::mem::take(&mut twin.greeting.safe) {
            world.set_field(device, field, safe);
        }
    },
    line_stream: Some(|rig, device, line| Box::pin(stream(rig, device, line))),
    ..modbus::TWIN
};

/// What a program has been told, by field.
#[derive(Clone, Default)]
pub(crate) struct Greeting {
    polled: Vec<usize>,
    streamed: Vec<usize>,
    safe: Vec<(usize, f64)>,
    watchdog: Option<f64>,
}

fn answer(
    world: &mut World,
    device: DeviceId,
    polling: &Polling,
    request: &Value,
) -> Option<Value> {
    let inputs = &polling.profile.inputs;
    let outputs = &polling.profile.outputs;
    let now = world.now;
    let name = |field: usize| {
        inputs
            .get(field)
            .map_or_else(|| &outputs[field - inputs.len()].name, |input| &input.name)
            .clone()
    };
    let output =
        |name: &str| Some(inputs.len() + outputs.iter().position(|output| output.name == name)?);
    let input = |name: &Value| inputs.iter().position(|input| *name == input.name);
    let listed = || {
        request["inputs"]
            .as_array()?
            .iter()
            .map(input)
            .collect::<Option<Vec<usize>>>()
    };
    let twin = world.instruments[device].as_mut()?;
    if request["do"] == "hello" {
        let safe = request["safe"]
            .as_object()?
            .iter()
            .map(|(name, value)| output(name).zip(value.as_f64()))
            .collect::<Option<_>>()?;
        twin.greeting = Greeting {
            polled: listed()?,
            safe,
            watchdog: request["watchdog"].as_f64(),
            streamed: Vec::new(),
        };
    }
    twin.watchdog_due = twin
        .greeting
        .watchdog
        .map_or(f64::INFINITY, |seconds| now + seconds);
    let Greeting { polled, safe, .. } = twin.greeting.clone();
    let values = |world: &mut World, fields: &mut dyn Iterator<Item = usize>| {
        fields
            .map(|field| (name(field), json!(world.field(device, field))))
            .collect::<Map<String, Value>>()
    };
    Some(match request["do"].as_str()? {
        "hello" => json!({ "protocol": 1 }),
        "start" => {
            (twin.greeting.streamed, twin.stream) = (
                listed()?,
                (
                    request["rate"]
                        .as_f64()
                        .filter(|rate| (1.0..=1e6).contains(rate))?,
                    true,
                ),
            );
            json!({ "rate": twin.stream.0 })
        }
        "write" => {
            let field = output(request["output"].as_str()?)?;
            world.set_field(device, field, request["value"].as_f64()?);
            json!({ "outputs": values(world, &mut [field].into_iter()) })
        }
        "read" => json!({
            "inputs": values(world, &mut polled.into_iter()),
            "outputs": values(world, &mut safe.into_iter().map(|(field, _)| field)),
            "fault": world.has(device, FaultKind::Status).then_some("a virtual fault"),
            "notice": world.has(device, FaultKind::Notice).then_some("a virtual notice"),
        }),
        _ => return None,
    })
}

async fn stream(virtual_rig: VirtualRig, device: DeviceId, sender: mpsc::UnboundedSender<Vec<u8>>) {
    let state = |world: &World| {
        world.instruments[device]
            .as_ref()
            .map(|twin| (twin.stream.0, twin.greeting.streamed.clone()))
    };
    let (Some((rate, inputs)), Some(polling)) = (
        state(&virtual_rig.world()),
        virtual_rig.rig.devices[device].polling(),
    ) else {
        return;
    };
    let mut timer = BlockTimer::new(&virtual_rig, device, rate, (rate / 25.0) as usize);
    while let Some(block) = timer.next().await {
        let signals = timer.signals(&mut virtual_rig.world(), &block, &inputs);
        let as_sent = |(signal, input): (f64, &usize)| {
            let register = polling.profile.inputs[*input].register;
            (((signal - register.offset) / register.scale) as f32).to_le_bytes()
        };
        let mut bytes = format!(
            "{}\n",
            json!({ "first": block.first, "bytes": 4 * signals.len() })
        )
        .into_bytes();
        bytes.extend(
            signals
                .into_iter()
                .zip(inputs.iter().cycle())
                .flat_map(as_sent),
        );
        if sender.send(bytes).is_err() {
            return;
        }
    }
}
