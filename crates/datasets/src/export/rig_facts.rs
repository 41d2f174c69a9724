//! What an export tells of a run's rig.

use physics::{Liquid, ZERO_CELSIUS};
use rig::Layout;
use toml_edit::DocumentMut;

use super::{RigFacts, Site};

pub(super) fn facts(rig: &str) -> RigFacts {
    let layout = Layout::of_checked(rig).unwrap_or_default();
    // Without the last digits of a unit's conversion.
    let round = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    let pipe = layout.pipe.as_ref().map(|pipe| {
        let bends: String = pipe
            .bends
            .iter()
            .map(|bend| format!(", a bend from {} to {} m", round(bend.from), round(bend.to)))
            .collect();
        let heights = pipe
            .elevation
            .iter()
            .map(|point| format!(", {} m high at {} m", round(point.height), round(point.at)));
        let bore = |bore: &physics::Bore| {
            format!(
                ", {} mm bore from {} to {} m",
                round(1e3 * bore.diameter),
                round(bore.from),
                round(bore.to)
            )
        };
        let fittings = pipe.fittings.iter().map(|fitting| {
            format!(
                ", a fitting with K = {} at {} m",
                round(fitting.k),
                round(fitting.at)
            )
        });
        let others: String = heights
            .chain(pipe.bores.iter().map(bore))
            .chain(fittings)
            .collect();
        format!(
            "{} m long, {} mm bore, {} mm roughness{bends}{others}",
            round(pipe.length),
            round(1e3 * pipe.diameter),
            round(1e3 * pipe.roughness)
        )
    });
    let liquid = layout.liquid.map(|liquid| match liquid {
        Liquid::Glycerol(0.0) => format!(
            "Water, nominally at {} °C",
            round(layout.temperature - ZERO_CELSIUS)
        ),
        Liquid::Glycerol(share) => format!(
            "{} % glycerol by mass in water, nominally at {} °C",
            round(100.0 * share),
            round(layout.temperature - ZERO_CELSIUS)
        ),
        Liquid::Given(fluid) if !fluid.is_newtonian() => format!(
            "{} kg/m3, a power law with a consistency of {} Pa s^n and an index of {}",
            round(fluid.density),
            round(fluid.viscosity),
            round(fluid.flow_index)
        ),
        Liquid::Given(fluid) => format!(
            "{} kg/m3, {} mPa s",
            round(fluid.density),
            round(1e3 * fluid.viscosity)
        ),
    });
    let rows = [
        ("Rig", Some(layout.name.clone())),
        ("Pipe", pipe),
        ("Liquid", liquid),
        (
            "Second liquid",
            layout.oil.map(|oil| {
                format!(
                    "{} kg/m3, {} mPa s",
                    round(oil.density),
                    round(1e3 * oil.viscosity)
                )
            }),
        ),
        ("Instruments", instruments(rig)),
    ];
    let site = |channel: &rig::Channel| Site {
        channel: channel.name.clone(),
        position: channel.position.map(round),
        gas: channel.is_gas(),
        gas_state: channel.gas_state,
        remark: remark(channel),
        is_typed: channel.is_typed(),
        absolute: channel.absolute,
    };
    RigFacts {
        specifications: rows
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)))
            .collect(),
        sites: layout.channels.iter().map(site).collect(),
    }
}

fn remark(channel: &rig::Channel) -> String {
    let numbered = (1..)
        .zip(channel.choices())
        .map(|(number, word): (u32, _)| format!("{number} is {word}"));
    match channel
        .gas_state
        .and_then(physics::GasState::reference_temperature)
    {
        Some(kelvin) => format!(
            ", as the volume at {:.1} °C and 101.325 kPa",
            kelvin - ZERO_CELSIUS
        ),
        None if channel.choices().is_empty() => String::new(),
        None => format!(" ({})", Vec::from_iter(numbered).join(", ")),
    }
}

/// Each device with its profile's name.
fn instruments(rig: &str) -> Option<String> {
    let document: DocumentMut = rig.parse().ok()?;
    let named = |(name, device): (&str, &toml_edit::Item)| {
        Some(format!(
            "{name} ({})",
            device
                .get("profile")?
                .as_str()?
                .rsplit(['/', '\\'])
                .next()?
        ))
    };
    Some(
        document
            .get("devices")?
            .as_table_like()?
            .iter()
            .filter_map(named)
            .collect::<Vec<_>>()
            .join(", "),
    )
}
