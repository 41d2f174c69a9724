//! A rig of virtual instruments for a recording whose own rig has none, or that has no rig.

use evaluation::Recording;
use physics::{Dimension, Unit};
use rig::Rig;
use toml_edit::{DocumentMut, InlineTable, Item, Table, value};

use super::ReplayError;

/// The fastest that a stand-in is polled, in Hz.
const FASTEST: f64 = 100.0;
const PROFILE: &str = "description = \"Plays one channel of a recording\"
address = 1
baud = 921600
reply_delay = \"0.1 ms\"

[inputs]
value = { table = \"input\", register = 0, type = \"f32\" }
";
const QUANTITIES: [(Dimension, &str); 9] = [
    (Dimension::PRESSURE, "pressure"),
    (Dimension::MASS_FLOW, "mass_flow"),
    (Dimension::VOLUME_FLOW, "volume_flow"),
    (Dimension::TEMPERATURE, "temperature"),
    (Dimension::DENSITY, "density"),
    (Dimension::VISCOSITY, "viscosity"),
    (Dimension::LENGTH, "level"),
    (Dimension::CURRENT, "current"),
    (Dimension::VOLTAGE, "voltage"),
];

/// `text` is a rig file's, of which the pipe, the fluids and the channels' places are kept.
/// `rates` has each channel that can be played, with its rate.
pub(super) fn rig(
    text: &str,
    recording: &Recording,
    rates: &[(String, f64)],
) -> Result<Rig, ReplayError> {
    let mut document: DocumentMut = text.parse().unwrap_or_default();
    for wiring in [
        "devices",
        "outputs",
        "setpoints",
        "interlocks",
        "notify",
        "simulator",
        "served_seed",
    ] {
        document.remove(wiring);
    }
    let described = document.remove("channels").unwrap_or_default();
    let own_keys = |name: &str| {
        let wiring = [
            "device",
            "input",
            "certificate",
            "signal",
            "range",
            "sensitivity",
            "gain",
            "shunt",
            "zero",
            "unit",
            "typed",
        ];
        let keys = described
            .get(name)
            .and_then(Item::as_table_like)
            .into_iter()
            .flat_map(|table| table.iter());
        keys.filter(|(key, _)| !wiring.contains(key))
            .filter_map(|(key, item)| {
                Some((key, item.clone().into_value().ok()?.decorated(" ", "")))
            })
            .collect::<InlineTable>()
    };
    let mut devices = Table::new();
    let mut channels = Table::new();
    let is_worked_out = |name: &str| {
        recording
            .described(name)
            .is_some_and(|channel| !channel.is_measured())
    };
    for (number, (name, rate)) in (1..).zip(
        rates
            .iter()
            .filter(|(name, rate)| *rate > 0.0 && !is_worked_out(name)),
    ) {
        let id = format!("replay-{number}");
        let mut channel = own_keys(name);
        let device = wire_up(&mut channel, name, *rate, &id, recording)?;
        devices.insert(&id, value(device));
        channels.insert(name, value(channel));
    }
    for (layout, channel) in recording
        .layout
        .iter()
        .flat_map(|layout| layout.channels.iter().map(move |channel| (layout, channel)))
    {
        let named = channel
            .formula
            .iter()
            .flat_map(|formula| formula.channels());
        let mut sources = channel.difference.into_iter().flatten().chain(named);
        if !channel.is_measured()
            && sources.all(|other| channels.contains_key(&layout.channels[other].name))
        {
            channels.insert(&channel.name, value(own_keys(&channel.name)));
        }
    }
    document.extend([
        ("devices", Item::Table(devices)),
        ("channels", Item::Table(channels)),
    ]);

    // A rig names its profiles by their files.
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("stand-in.toml"), PROFILE)?;
    std::fs::write(folder.path().join("rig.toml"), document.to_string())?;
    Ok(Rig::load(&folder.path().join("rig.toml"))?)
}

/// Wires a channel to a device of its own, which it gives.
fn wire_up(
    channel: &mut InlineTable,
    name: &str,
    rate: f64,
    id: &str,
    recording: &Recording,
) -> Result<InlineTable, ReplayError> {
    let mut device = InlineTable::new();

    let dimension = recording
        .described(name)
        .map(|channel| channel.dimension())
        .or(recording.dimension(name)?);
    if let Some(sound) = recording
        .stream(name)
        .filter(|stream| stream.clip_level.is_finite())
    {
        device.extend([
            ("profile", "sound-card".to_owned()),
            ("rate", format!("{rate:.0} Hz")),
        ]);
        channel.extend([("quantity", "sound"), ("input", "ch1")]);
        if recording.dimension(name)? == Some(Dimension::PRESSURE) {
            device.insert("full_scale", "1 V".into());
            channel.insert(
                "sensitivity",
                format!("{} V/Pa", sound.clip_level.recip()).into(),
            );
        }
    } else {
        let (dimension, quantity) = QUANTITIES
            .into_iter()
            .find(|(known, _)| Some(*known) == dimension)
            .unwrap_or((Dimension::NONE, "fraction"));
        let poll = format!("{} Hz", rate.clamp(0.01, FASTEST));
        device.extend([
            ("profile", "stand-in.toml".to_owned()),
            ("port", id.to_owned()),
            ("poll", poll),
        ]);
        channel.get_or_insert("quantity", quantity);
        channel.extend([
            ("input", "value".to_owned()),
            ("unit", Unit::si(dimension).to_string()),
        ]);
    }
    if recording
        .described(name)
        .is_some_and(|channel| channel.absolute)
    {
        channel.insert("absolute", true.into());
    }
    channel.insert("device", id.into());
    Ok(device)
}
