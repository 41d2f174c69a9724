//! `[pipe]`, `[liquid]`, `[oil]` and `[gas]`: the test section and what flows in it.

use std::f64::consts::FRAC_PI_2;

use labfile::{Item, Table};
use physics::{
    Bend, Bore, Datum, Dimension, Fitting, Fluid, Gas, Height, Liquid, Pipe, ZERO_CELSIUS,
};

use crate::{Layout, keys};

pub(crate) const LIQUIDS: [(&str, Liquid); 2] = [
    ("water", Liquid::WATER),
    ("glycerol", Liquid::Glycerol(1.0)),
];

pub(crate) fn pipe(item: Item<'_>, layout: &mut Layout) -> Option<Pipe> {
    let mut table = item.table()?;
    layout.position_uncertainty = table
        .read(keys::pipe::POSITION_UNCERTAINTY)
        .and_then(|item| item.positive(Dimension::LENGTH))
        .unwrap_or(0.0);
    let [length, diameter] = [keys::pipe::LENGTH, keys::pipe::DIAMETER].map(|key| {
        table
            .read(key)
            .and_then(|item| item.positive(Dimension::LENGTH))
    });
    let roughness = table
        .read(keys::pipe::ROUGHNESS)
        .and_then(|item| item.within(Dimension::LENGTH, 0.0..=diameter? / 2.0));
    let outlet_pressure = table
        .read(keys::pipe::OUTLET_PRESSURE)
        .and_then(|item| item.on(Datum::Gauge).quantity(Dimension::PRESSURE));
    layout.wave_speed = table
        .read(keys::pipe::WAVE_SPEED)
        .and_then(|item| item.positive(Dimension::SPEED));
    layout.wave_speed_uncertainty = table
        .read(keys::pipe::WAVE_SPEED_UNCERTAINTY)
        .and_then(|item| wave_speed_uncertainty(item, layout.wave_speed));
    // The leak valves take it.
    table.read(keys::pipe::LEAK_POSITION);
    let bend = |item: Item<'_>| {
        let mut table = item.table()?;
        let equivalent_length = table
            .read(keys::bend::EQUIVALENT_LENGTH)
            .and_then(|item| item.positive(Dimension::LENGTH));
        let [from, to] = [keys::bend::FROM, keys::bend::TO]
            .map(|key| table.read(key)?.within(Dimension::LENGTH, 0.0..=length?));
        let bend = Some(Bend {
            from: from?,
            to: to?,
            equivalent_length,
        })
        .filter(|bend| bend.from < bend.to);
        bend.or_else(|| {
            item.refuse(
                "a bend must end downstream of its start",
                "swap from and to",
            )
        })
    };
    let bends = table
        .listed(keys::pipe::BENDS.name)
        .into_iter()
        .filter_map(bend)
        .collect();
    let elevation = elevation(&mut table, length);
    let bores = bores(&mut table, length);
    let fittings = fittings(&mut table, length);
    let recovery = table
        .read(keys::pipe::PRESSURE_RECOVERY)
        .and_then(|item| item.within(Dimension::NONE, 0.0..=2.0));
    let mut pipe = Pipe::new(length?, diameter?, roughness.unwrap_or(0.0));
    pipe.bends = bends;
    pipe.outlet_pressure = outlet_pressure;
    pipe.elevation = elevation;
    pipe.bores = bores;
    pipe.fittings = fittings;
    pipe.pressure_recovery = recovery;
    Some(pipe)
}

/// As a share. It may be written as a speed too.
fn wave_speed_uncertainty(item: Item<'_>, speed: Option<f64>) -> Option<f64> {
    match (item.any_quantity()?.unit.dimension(), speed) {
        (Dimension::SPEED, Some(speed)) => {
            Some(item.within(Dimension::SPEED, 0.0..=0.5 * speed)? / speed)
        }
        _ => item.within(Dimension::NONE, 0.0..=0.5),
    }
}

fn place(item: Item<'_>, length: Option<f64>) -> Option<f64> {
    item.within(Dimension::LENGTH, 0.0..=length.unwrap_or(f64::INFINITY))
}

fn elevation(table: &mut Table<'_>, length: Option<f64>) -> Vec<Height> {
    let mut points: Vec<Height> = Vec::new();
    for item in table
        .read(keys::pipe::ELEVATION)
        .and_then(|item| item.list())
        .unwrap_or_default()
    {
        let point = item.pair().and_then(|[at, height]| {
            let at = place(at, length);
            let height = height.quantity(Dimension::LENGTH);
            Some(Height {
                at: at?,
                height: height?,
            })
        });
        points.extend(point.and_then(|point| match points.last() {
            Some(last) if point.at <= last.at => item.refuse(
                "each point must be further along the pipe than the last",
                "distances are along the pipe, so a riser of 3 m takes 3 m of it",
            ),
            Some(last) if (point.height - last.height).abs() > 1.001 * (point.at - last.at) => {
                item.refuse(
                    "the height changes by more than the length of pipe since the last point",
                    "write the distance along the pipe first, and then the height",
                )
            }
            _ => Some(point),
        }));
    }
    let slope = table.read(keys::pipe::INCLINATION).and_then(|item| {
        if table.has(keys::pipe::ELEVATION.name) {
            return item.refuse_key("elevation gives the slope already", "remove one of them");
        }
        item.within(Dimension::ANGLE, -FRAC_PI_2..=FRAC_PI_2)
    });
    match slope.zip(length) {
        Some((slope, length)) => Pipe::new(length, 0.0, 0.0).at_slope(slope).elevation,
        None => points,
    }
}

fn bores(table: &mut Table<'_>, length: Option<f64>) -> Vec<Bore> {
    let mut bores: Vec<Bore> = Vec::new();
    for item in table.listed(keys::pipe::SECTIONS.name) {
        let bore = item.table().and_then(|mut table| {
            let diameter = table
                .read(keys::section::DIAMETER)
                .and_then(|item| item.positive(Dimension::LENGTH));
            let [from, to] =
                [keys::section::FROM, keys::section::TO].map(|key| place(table.read(key)?, length));
            Some(Bore {
                from: from?,
                to: to?,
                diameter: diameter?,
            })
        });
        bores.extend(bore.and_then(|bore| {
            match bores
                .iter()
                .any(|other| other.from < bore.to && bore.from < other.to)
            {
                _ if bore.from >= bore.to => item.refuse(
                    "a section must end downstream of its start",
                    "swap from and to",
                ),
                true => item.refuse(
                    "this section overlaps another",
                    "give each stretch of pipe one bore",
                ),
                false => Some(bore),
            }
        }));
    }
    bores
}

fn fittings(table: &mut Table<'_>, length: Option<f64>) -> Vec<Fitting> {
    let fitting = |item: Item<'_>| {
        let mut table = item.table()?;
        let k = table
            .read(keys::fitting::K)
            .and_then(|item| item.within(Dimension::NONE, 0.0..=1e5));
        Some(Fitting {
            at: place(table.read(keys::fitting::AT)?, length)?,
            k: k?,
        })
    };
    table
        .listed(keys::pipe::FITTINGS.name)
        .into_iter()
        .filter_map(fitting)
        .collect()
}

pub(crate) fn liquid(item: Item<'_>, layout: &mut Layout) -> Option<Liquid> {
    let mut table = item.table()?;
    // In a stiff pipe, a wave travels at the liquid's own speed of sound.
    let sound_speed = table
        .read(keys::liquid::SOUND_SPEED)
        .and_then(|item| item.positive(Dimension::SPEED));
    layout.wave_speed = layout.wave_speed.or(sound_speed);
    layout.surface_tension = table
        .read(keys::liquid::SURFACE_TENSION)
        .and_then(|item| item.positive(Dimension::SURFACE_TENSION));
    let temperature = &mut layout.temperature;
    let density = table
        .read(keys::liquid::DENSITY)
        .map(|item| item.positive(Dimension::DENSITY));
    let newtonian = table.read(keys::liquid::VISCOSITY);
    let viscosity = match (newtonian, table.read(keys::liquid::POWER_LAW)) {
        (Some(_), Some(law)) => {
            Some(law.refuse_key("viscosity is given already", "remove one of them"))
        }
        (Some(item), None) => Some(
            item.positive(Dimension::VISCOSITY)
                .map(|viscosity| (viscosity, 1.0)),
        ),
        (None, law) => law.map(power_law),
    };
    let name = table.read(keys::liquid::NAME);
    let fraction = table.read(keys::liquid::GLYCEROL_FRACTION);
    match (name.xor(fraction), density, viscosity) {
        (Some(item), None, None) => {
            let liquid = match name {
                Some(_) => item.choice(&LIQUIDS),
                None => item
                    .within(Dimension::NONE, 0.0..=1.0)
                    .map(Liquid::Glycerol),
            };
            // Water's viscosity hardly moves its friction, so room temperature will do.
            if name.is_some()
                && liquid == Some(Liquid::WATER)
                && !table.has(keys::liquid::TEMPERATURE.name)
            {
                return liquid;
            }
            *temperature = table
                .need(keys::liquid::TEMPERATURE.name)?
                .within(Dimension::TEMPERATURE, ZERO_CELSIUS..=ZERO_CELSIUS + 100.0)?;
            liquid
        }
        given => {
            *temperature = table
                .read(keys::liquid::TEMPERATURE)
                .and_then(|item| item.positive(Dimension::TEMPERATURE))
                .unwrap_or(*temperature);
            let (None, (None, Some(density), Some(viscosity))) = (name, given) else {
                return table.refuse(
                    "the liquid is not described, or it is described in two ways",
                    "give a name such as \"water\", or glycerol_fraction, or density with viscosity or power_law",
                );
            };
            let (viscosity, flow_index) = viscosity?;
            Some(Liquid::Given(Fluid {
                density: density?,
                viscosity,
                flow_index,
            }))
        }
    }
}

/// The consistency and the index.
fn power_law(item: Item<'_>) -> Option<(f64, f64)> {
    let mut table = item.table()?;
    let consistency = table
        .read(keys::power_law::CONSISTENCY)
        .and_then(|item| item.positive(Dimension::NONE));
    let index = table
        .read(keys::power_law::INDEX)
        .and_then(|item| item.within(Dimension::NONE, 0.1..=1.5));
    consistency.zip(index)
}

pub(crate) fn oil(item: Item<'_>) -> Option<Fluid> {
    let mut table = item.table()?;
    table.read(keys::oil::NAME).and_then(|item| item.text());
    let [density, viscosity] = [
        (keys::oil::DENSITY, Dimension::DENSITY),
        (keys::oil::VISCOSITY, Dimension::VISCOSITY),
    ]
    .map(|(key, dimension)| table.read(key)?.positive(dimension));
    Some(Fluid::newtonian(density?, viscosity?))
}

pub(crate) fn gas(item: Item<'_>, layout: &mut Layout) -> Option<Gas> {
    let mut table = item.table()?;
    layout.supply_flow = table
        .read(keys::gas::SUPPLY_FLOW)
        .and_then(|item| item.positive(Dimension::MASS_FLOW));
    layout.supply_pressure = table
        .read(keys::gas::SUPPLY_PRESSURE)
        .and_then(|item| item.on(Datum::Gauge).positive(Dimension::PRESSURE));
    let mut gas = Gas::default();
    gas.density = table
        .read(keys::gas::DENSITY)
        .and_then(|item| item.positive(Dimension::DENSITY));
    gas.sound_speed = table
        .read(keys::gas::SOUND_SPEED)
        .and_then(|item| item.positive(Dimension::SPEED));
    gas.viscosity = table
        .read(keys::gas::VISCOSITY)
        .and_then(|item| item.positive(Dimension::VISCOSITY));
    Some(gas)
}
