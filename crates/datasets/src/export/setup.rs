//! How a campaign's data was made, from the documents that are stored with it.

use figures::{Mark, PipeDrawing};
use physics::Unit;
use rig::Layout;
use store::StoredFile;
use toml_edit::{DocumentMut, Item};

use super::{SensorFacts, Setup};

pub(super) fn read(documents: &[StoredFile]) -> Setup {
    let with_role = |role: &str| {
        documents
            .iter()
            .find(|document| document.role == role)
            .map(|file| file.text.as_str())
    };
    let parsed = |role: &str| {
        with_role(role)
            .and_then(|text| text.parse::<DocumentMut>().ok())
            .unwrap_or_default()
    };
    let layout = with_role("rig")
        .and_then(Layout::of_checked)
        .unwrap_or_default();
    let rig = parsed("rig");
    let shown = |channel: &rig::Channel| {
        layout
            .units
            .of_rig_channel(&channel.name, &Unit::si(channel.dimension()))
    };
    let mut units: Vec<(String, Unit)> = layout
        .channels
        .iter()
        .filter_map(|channel| Some((channel.name.clone(), shown(channel)?)))
        .collect();
    for (name, setpoint) in rig
        .get("setpoints")
        .and_then(Item::as_table_like)
        .into_iter()
        .flat_map(|all| all.iter())
    {
        let channel = text(setpoint, "channel").and_then(|channel| layout.channel(channel));
        units.extend(
            channel.and_then(|channel| Some((name.to_owned(), shown(&layout.channels[channel])?))),
        );
    }
    Setup {
        procedure: super::procedure::in_words(&parsed("plan")),
        sensors: layout
            .channels
            .iter()
            .map(|channel| sensor(&channel.name, &rig, documents))
            .collect(),
        drawing: drawing(&layout),
        units,
    }
}

fn text<'a>(table: &'a Item, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str()
}

fn sensor(channel: &str, rig: &DocumentMut, documents: &[StoredFile]) -> SensorFacts {
    let named = |section: &str, name: &str| rig.get(section)?.get(name);
    let stem = |path: &str| {
        path.rsplit(['/', '\\'])
            .next()
            .unwrap_or_default()
            .trim_end_matches(".toml")
            .to_owned()
    };
    // A document that came from a bundle has its role before its name.
    let said = |role: &str, path: &str, key: &str| {
        let names = [stem(path), format!("{role}-{}", stem(path))];
        let document = documents
            .iter()
            .find(|document| document.role == role && names.contains(&stem(&document.path)))?;
        Some(text(document.text.parse::<DocumentMut>().ok()?.as_item(), key)?.to_owned())
    };
    let of_channel = |key: &str| text(named("channels", channel)?, key);
    let device = of_channel("device").and_then(|device| named("devices", device));
    let profile = device.and_then(|device| text(device, "profile"));
    let instrument =
        profile.map(|profile| said("profile", profile, "description").unwrap_or(stem(profile)));
    // An instrument that sends the value itself, and not a signal, is the sensor.
    let is_signal = [
        "signal",
        "certificate",
        "sensitivity",
        "thermocouple",
        "rtd",
    ]
    .iter()
    .any(|key| named("channels", channel).is_some_and(|table| table.get(key).is_some()));
    let model = of_channel("model")
        .map(str::to_owned)
        .or_else(|| said("certificate", of_channel("certificate")?, "sensor"))
        .or(instrument.clone().filter(|_| !is_signal));
    SensorFacts {
        channel: channel.to_owned(),
        model,
        instrument,
    }
}

fn drawing(layout: &Layout) -> Option<PipeDrawing> {
    let pipe = layout.pipe.as_ref()?;
    let mut marks = Vec::new();
    for channel in layout
        .channels
        .iter()
        .filter(|channel| channel.difference.is_none() && channel.formula.is_none())
    {
        marks.extend(
            channel
                .position
                .filter(|_| channel.between.is_none())
                .map(|at| (at, channel.name.clone(), Mark::Sensor)),
        );
        for (at, side) in channel
            .between
            .iter()
            .flat_map(|between| [(between.high, "+"), (between.low, "−")])
        {
            marks.push((at, format!("{} {side}", channel.name), Mark::Sensor));
        }
    }
    let valves = layout
        .leak_valves
        .iter()
        .filter_map(|valve| Some((valve.output.clone(), valve.position?)));
    marks.extend(
        valves
            .chain(layout.output_positions.iter().cloned())
            .map(|(name, at)| (at, name, Mark::Output)),
    );
    marks.extend(pipe.fittings.iter().map(|fitting| {
        (
            fitting.at,
            format!("fitting, K = {}", fitting.k),
            Mark::Output,
        )
    }));
    let millimetres = |diameter: f64| (diameter * 1e4).round() / 10.0;
    let bends = pipe
        .bends
        .iter()
        .map(|bend| (bend.from..bend.to, "bend".to_owned()));
    let bores = pipe.bores.iter().map(|bore| {
        (
            bore.from..bore.to,
            format!("{} mm bore", millimetres(bore.diameter)),
        )
    });
    Some(PipeDrawing {
        title: format!("{}: {} mm bore", layout.name, millimetres(pipe.diameter)),
        length: pipe.length,
        heights: pipe
            .elevation
            .iter()
            .map(|point| (point.at, point.height))
            .collect(),
        sections: bends.chain(bores).collect(),
        marks,
    })
}
