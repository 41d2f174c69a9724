//! Any instrument that speaks lines of text. Its profile is its manual.

use std::time::Duration;

use protocols::{ADDRESS, Pattern, Query};
use rig::{DeviceId, FaultKind, Polling};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::{Request, Twin, modbus};
use crate::VirtualRig;
use crate::streams::BlockTimer;
use crate::world::World;

pub(super) const TWIN: Twin = Twin {
    take: |polling, received| {
        let terminator = polling.profile.dialogue.terminator.as_bytes();
        received.drain(..received.len().saturating_sub(4096));
        let end = received
            .windows(terminator.len())
            .position(|window| window == terminator)?;
        Some(received.drain(..end + terminator.len()).collect())
    },
    is_for: |polling, frame| {
        let dialogue = &polling.profile.dialogue;
        let commands = dialogue
            .queries
            .iter()
            .flat_map(|query| &query.write)
            .chain(&dialogue.setup)
            .map(|command| &command.write);
        let requests = dialogue
            .queries
            .iter()
            .flat_map(|query| &query.request)
            .chain(dialogue.expect.iter().map(|expect| &expect.request));
        let address = requests
            .chain(commands)
            .find_map(|pattern| pattern.number(&line(polling, frame), ADDRESS));
        address.is_none_or(|address| address.value == f64::from(polling.address))
    },
    answer: |world, request| {
        Some(joined(request.polling, answer(world, &request))).filter(|reply| !reply.is_empty())
    },
    line_stream: Some(|rig, device, line| Box::pin(send_unasked(rig, device, line))),
    ..modbus::TWIN
};

fn line(polling: &Polling, frame: &[u8]) -> String {
    String::from_utf8_lossy(&frame[..frame.len() - polling.profile.dialogue.terminator.len()])
        .into_owned()
}

fn joined(polling: &Polling, lines: Vec<String>) -> Vec<u8> {
    let dialogue = &polling.profile.dialogue;
    let is_line_end = dialogue.terminator.contains(['\r', '\n']);
    let ending = dialogue
        .reply_terminator
        .as_deref()
        .unwrap_or(if is_line_end {
            &dialogue.terminator
        } else {
            "\r\n"
        });
    lines
        .into_iter()
        .flat_map(|line| (line + ending).into_bytes())
        .collect()
}

fn answer(
    world: &mut World,
    &Request {
        device,
        polling,
        frame,
        refuse,
    }: &Request<'_>,
) -> Vec<String> {
    let dialogue = &polling.profile.dialogue;
    let line = line(polling, frame);
    let spelt = |replies: &[Pattern], value: f64| {
        Vec::from_iter(replies.first().map(|reply| {
            reply.fill(|name| {
                if name == ADDRESS {
                    polling.address.into()
                } else {
                    value
                }
            })
        }))
    };
    let error = Vec::from_iter(
        dialogue
            .errors
            .first()
            .map(|(reply, _)| reply.fill(|_| 0.0)),
    );
    if refuse {
        return error;
    }
    let is_asked = |query: &Query| {
        query
            .request
            .as_ref()
            .is_some_and(|request| request.read(&line).is_some())
    };
    if dialogue.queries.iter().any(is_asked) {
        return lines_of(world, device, polling, is_asked);
    }
    for (field, query) in dialogue.queries.iter().enumerate() {
        if let Some(command) = &query.write
            && let Some(number) = command.write.number(&line, &query.name)
        {
            world.set_field(device, field, number.value);
            return spelt(&command.acknowledge, number.value);
        }
    }
    let set_up = dialogue
        .setup
        .iter()
        .map(|command| (&command.write, &command.acknowledge));
    let mut others = set_up.chain(
        dialogue
            .expect
            .iter()
            .map(|expect| (&expect.request, &expect.replies)),
    );
    others
        .find(|(request, _)| request.read(&line).is_some())
        .map_or(error, |(_, replies)| spelt(replies, 0.0))
}

/// The lines that hold some fields. Those whose patterns differ only in their places are in one line.
fn lines_of(
    world: &mut World,
    device: DeviceId,
    polling: &Polling,
    is_wanted: impl Fn(&Query) -> bool,
) -> Vec<String> {
    let queries = || polling.profile.dialogue.queries.iter().enumerate();
    let mut patterns: Vec<Pattern> = Vec::new();
    for own in queries()
        .filter(|(_, query)| is_wanted(query))
        .filter_map(|(_, query)| query.replies.first())
    {
        match patterns
            .iter_mut()
            .find_map(|known| Some((known.merged(own)?, known)))
        {
            Some((merged, known)) => *known = merged,
            None => patterns.push(own.clone()),
        }
    }
    let mut value_of = |name: &str| {
        let named = || queries().filter(|(_, query)| query.name == name);
        let field = named()
            .find(|(_, query)| is_wanted(query))
            .or(named().next());
        field.map_or(polling.address.into(), |(field, _)| {
            world.field(device, field)
        })
    };
    patterns
        .iter()
        .map(|pattern| pattern.fill(&mut value_of))
        .collect()
}

async fn send_unasked(
    virtual_rig: VirtualRig,
    device: DeviceId,
    sender: mpsc::UnboundedSender<Vec<u8>>,
) {
    let rig = virtual_rig.rig.clone();
    let Some(polling) = rig.devices[device].polling() else {
        return;
    };
    sleep(polling.profile.startup.mul_f64(0.8) + Duration::from_millis(60)).await;
    let mut timer = BlockTimer::new(&virtual_rig, device, rig.devices[device].rate, 1);
    while timer.next().await.is_some() {
        let mut bytes = joined(
            polling,
            lines_of(&mut virtual_rig.world(), device, polling, Query::is_unasked),
        );
        if [FaultKind::Noise, FaultKind::Checksum]
            .into_iter()
            .any(|kind| virtual_rig.world().has(device, kind))
        {
            bytes[0] ^= 0x80;
        }
        sleep(polling.endpoint.wire_time(bytes.len())).await;
        if sender.send(bytes).is_err() {
            return;
        }
    }
}
