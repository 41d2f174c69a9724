//! The measured drops, and how many times its expected friction each of them shows.

use physics::{ATMOSPHERE, Fluid, GRAVITY, Mixture, Pipe, Reach};
use results::Conditions;
use rig::{Channel, Phase};

use super::Checked;
use crate::stats::Mean;

/// A tap, or a differential transmitter.
#[derive(Clone, Copy)]
pub(super) struct Gauge<'a> {
    pub(super) channel: &'a Channel,
    pub(super) position: f64,
    /// A tap's gauge pressure, or a transmitter's drop.
    pub(super) reading: f64,
    /// How far a sound sensor may be out.
    pub(super) allowance: f64,
}

/// A drop between two places.
#[derive(Clone, Copy)]
pub(super) struct Drop {
    pub(super) from: f64,
    pub(super) to: f64,
    pub(super) measured: f64,
    pub(super) allowance: f64,
}

/// All the sensors of the drop, as they read or with one supposed mistake put right.
#[derive(Clone)]
pub(super) struct Gauges<'a> {
    pub(super) taps: Vec<Gauge<'a>>,
    pub(super) transmitters: Vec<Gauge<'a>>,
}

impl Gauge<'_> {
    pub(super) fn up_to(&self, next: &Self) -> Drop {
        Drop {
            from: self.position,
            to: next.position,
            measured: self.reading - next.reading,
            allowance: self.allowance + next.allowance,
        }
    }

    /// For a transmitter.
    pub(super) fn across(&self) -> Drop {
        let ends = self
            .channel
            .between
            .map_or([self.position; 2], |own| [own.high, own.low]);
        Drop {
            from: ends[0].min(ends[1]),
            to: ends[0].max(ends[1]),
            measured: self.reading,
            allowance: self.allowance,
        }
    }
}

impl Gauges<'_> {
    pub(super) fn drops(&self) -> Vec<Drop> {
        let of_taps = self.taps.windows(2).map(|pair| pair[0].up_to(&pair[1]));
        of_taps
            .chain(self.transmitters.iter().map(Gauge::across))
            .collect()
    }
}

/// What the rig file and the meters say of the line.
pub(super) struct Expected {
    pub(super) pipe: Pipe,
    pub(super) liquid: Fluid,
    gas: Fluid,
    pub(super) gas_velocity: f64,
    /// Superficial. With no flow or no meter, the friction is that of 1 m/s, and is only a measure for the drops.
    pub(super) velocity: f64,
    pub(super) meter: Meter,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meter {
    Missing,
    ReadsZero,
    ShowsFlow,
}

impl<'a> Checked<'a> {
    /// Those that have readings, and are not clipped.
    pub(super) fn gauges(&self, clipped: &[&str]) -> Gauges<'a> {
        let recording = self.recording;
        let mut taps: Vec<&Channel> = recording.tap_pairs().into_iter().flatten().collect();
        taps.dedup_by_key(|tap| &tap.name);
        let gauge = |channel: &'a Channel, mean: Mean, unstated: f64| {
            /// Of its span: what the zero of a good transducer is out by.
            const ZERO: f64 = 0.0012;
            let stated = Some(mean.stated.expanded()).filter(|stated| *stated > 0.0);
            let of_span = channel.span.map(|span| ZERO * span);
            let sensor = [stated, of_span].into_iter().flatten().reduce(f64::max);
            Some(Gauge {
                channel,
                position: channel.position?,
                reading: mean.value - if channel.absolute { ATMOSPHERE } else { 0.0 },
                allowance: sensor.unwrap_or(unstated) + mean.uncertainty.expanded(),
            })
            .filter(|gauge| !clipped.contains(&channel.name.as_str()) && gauge.reading.is_finite())
        };
        let tap = |tap: &'a Channel| {
            gauge(
                tap,
                crate::stats::mean(recording, &tap.name, self.window).ok()?,
                150.0,
            )
        };
        let transmitters = recording.transmitters().into_iter().filter_map(|section| {
            gauge(
                section.sources[0],
                Mean::of_section(recording, &section, self.window).ok()?,
                50.0,
            )
        });
        Gauges {
            taps: taps.into_iter().filter_map(tap).collect(),
            transmitters: transmitters.collect(),
        }
    }

    /// `None` for a gas line, for two liquids, and where the slope or the gas's flow is not known.
    pub(super) fn expected(&self, gauges: &Gauges<'_>) -> Option<Expected> {
        let recording = self.recording;
        let phase = recording.one_liquid(self.window).ok()?.ok()?;
        let outlet = self.conditions.pressure_pa?;
        let mut readings: Vec<f64> = gauges.taps.iter().map(|tap| tap.reading).collect();
        readings.sort_by(f64::total_cmp);
        let middle = readings
            .get(readings.len() / 2)
            .map_or(outlet, |gauge| gauge + ATMOSPHERE);
        let pressure = middle.max(0.5 * ATMOSPHERE);
        let velocity = match phase {
            Phase::Oil => self.conditions.oil_m_per_s,
            _ => self.conditions.liquid_m_per_s,
        };
        let gas_velocity = self.gas?.abs() * outlet.abs() / pressure;
        let (meter, velocity) = match velocity {
            None => (Meter::Missing, 1.0),
            Some(velocity) if velocity.abs() > Conditions::LEAST_LIQUID_M_PER_S => {
                (Meter::ShowsFlow, velocity)
            }
            Some(_) => (Meter::ReadsZero, if gas_velocity > 0.0 { 0.0 } else { 1.0 }),
        };
        Some(Expected {
            pipe: recording.pipe(self.window).ok()?.ok()?,
            liquid: recording.fluid(phase, self.window).ok()??,
            gas: self.layout.gas.at(pressure, self.conditions.temperature_k?),
            gas_velocity,
            velocity,
            meter,
        })
    }
}

impl Expected {
    pub(super) fn has_gas(&self) -> bool {
        self.gas_velocity > 0.0
    }

    /// That of the flow's size, whichever way the meter counts.
    pub(super) fn friction(&self, drop: &Drop) -> f64 {
        let (pipe, speed) = (&self.pipe, self.velocity.abs());
        if !self.has_gas() {
            return pipe.loss(self.liquid, speed * pipe.area(), drop.from, drop.to);
        }
        let of_reach = |reach: &Reach| {
            let bore = pipe.of_bore(reach.diameter);
            let faster = pipe.area() / reach.area();
            let gas = (self.gas, faster * self.gas_velocity);
            Mixture::new(&bore, (self.liquid, faster * speed), gas).drops(reach)[0]
        };
        pipe.reaches(drop.from, drop.to).iter().map(of_reach).sum()
    }

    /// The least and the most that is not friction. With gas, or at rest, the pipe may hold any share of liquid.
    fn weight(&self, drop: &Drop) -> [f64; 2] {
        let (pipe, density) = (&self.pipe, self.liquid.density);
        if !self.has_gas() && self.meter == Meter::ShowsFlow {
            let flow = self.velocity * pipe.area();
            let speeding = pipe.velocity_drop(density, flow, drop.from, drop.to);
            let weight = pipe.static_drop(density, drop.from, drop.to);
            // A slope is seldom known to better than 2 %, nor how much of a velocity head is regained.
            let spare = 0.02 * weight.abs() + 0.5 * speeding.abs();
            return [-spare, spare].map(|spare| weight + speeding + spare);
        }
        let rises = pipe
            .reaches(drop.from, drop.to)
            .into_iter()
            .map(|reach| reach.rise);
        let (down, up): (Vec<f64>, Vec<f64>) = rises.partition(|rise| *rise < 0.0);
        let level = 0.5 * pipe.diameter;
        [
            down.iter().sum::<f64>() - level,
            up.iter().sum::<f64>() + level,
        ]
        .map(|height| 1.02 * density * GRAVITY * height)
    }

    /// The best guess of what is not friction.
    pub(super) fn usual_weight(&self, drop: &Drop) -> f64 {
        match self.weight(drop) {
            _ if !self.has_gas() && self.meter != Meter::ShowsFlow => {
                self.pipe
                    .static_drop(self.liquid.density, drop.from, drop.to)
            }
            [least, most] => 0.5 * (least + most),
        }
    }

    /// By what share this stretch's friction may differ from that of the others.
    fn unevenness(&self, drop: &Drop) -> f64 {
        /// In diameters. The friction is higher until the flow has developed.
        const ENTRANCE: f64 = 20.0;
        let pipe = &self.pipe;
        let mut bends = pipe
            .bends
            .iter()
            .filter(|bend| bend.from < drop.to && drop.from < bend.to);
        let is_plain = |reach: &Reach| reach.k == 0.0 && reach.diameter == pipe.diameter;
        if self.has_gas() {
            0.6
        } else if bends.any(|bend| bend.equivalent_length.is_none())
            || !pipe.reaches(drop.from, drop.to).iter().all(is_plain)
        {
            0.35
        } else if drop.from < ENTRANCE * pipe.diameter || !pipe.bends.is_empty() {
            0.12
        } else {
            0.05
        }
    }

    /// How many times the expected friction these drops show together.
    pub(super) fn times(&self, drops: &[Drop]) -> f64 {
        let rest = drops
            .iter()
            .map(|drop| drop.measured - self.usual_weight(drop));
        rest.sum::<f64>() / drops.iter().map(|drop| self.friction(drop)).sum::<f64>()
    }

    /// The multiples of the expected friction that every drop allows. `None` if the drops disagree.
    pub(super) fn common(&self, drops: &[Drop]) -> Option<[f64; 2]> {
        let allowed = |drop: &Drop| {
            let [least, most] = self.weight(drop);
            let uneven = self.unevenness(drop);
            let friction = self.friction(drop);
            let scaled =
                |rest: f64| [1.0 - uneven, 1.0 + uneven].map(|share| rest / (share * friction));
            let [a, b] = scaled(drop.measured - drop.allowance - most);
            let [c, d] = scaled(drop.measured + drop.allowance - least);
            [a.min(b), c.max(d)]
        };
        let both = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a.max(c), b.min(d)];
        Some(drops.iter().map(allowed).fold([f64::MIN, f64::MAX], both))
            .filter(|[low, high]| low <= high)
    }

    /// Whether the drops agree with each other, and with the meter as well as a friction law can say.
    pub(super) fn explains(&self, drops: &[Drop]) -> bool {
        let reynolds = self
            .liquid
            .reynolds(self.velocity, self.pipe.diameter)
            .abs();
        let [least, most] = match self.meter {
            Meter::Missing => [0.0, f64::MAX],
            // The laws of two phases are out by a factor of three in stratified flow.
            _ if self.has_gas() => [0.2, 4.0],
            Meter::ReadsZero => [0.0, 0.0],
            _ if (1800.0..4500.0).contains(&reynolds) => [0.55, 1.6],
            // For an unknown roughness, or a viscosity that is some degrees out.
            Meter::ShowsFlow => [0.8, 1.27],
        };
        let sign = if self.velocity < 0.0 { -1.0 } else { 1.0 };
        self.common(drops).is_some_and(|[low, high]| {
            let [low, high] = [(sign * low).min(sign * high), (sign * low).max(sign * high)];
            low <= most && least <= high
        })
    }
}
