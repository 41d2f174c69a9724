//! What the rig's sensors, interlocks and compressor make of a point.

use physics::{ATMOSPHERE, Pattern};
use rig::{Between, ChannelId, Measured, OutputId, Phase};

use super::Designer;
use super::Point;
use super::result::Transducer;

/// The ranges of Belmashkan 2020, table 5.2, in kPa. From its fifth row on, the table means bar.
const RANGES: [f64; 13] = [
    2.5, 7.0, 17.0, 35.0, 100.0, 200.0, 350.0, 700.0, 1e3, 1750.0, 3500.0, 5e3, 7e3,
];

impl Point<'_> {
    /// A channel's mean reading, if the flows settle it.
    fn reading(&self, index: ChannelId) -> Option<f64> {
        let channel = &self.designer.rig.layout.channels[index];
        if let Some([first, second]) = channel.difference {
            return Some(self.reading(first)? - self.reading(second)?);
        }
        match channel.measured {
            Measured::Pressure => Some(
                self.pressure(channel.position?) + if channel.absolute { ATMOSPHERE } else { 0.0 },
            ),
            Measured::DifferentialPressure => {
                let Between {
                    high,
                    low,
                    wet_legs,
                } = channel.between?;
                let designer = &self.designer;
                let in_lines = if wet_legs {
                    designer
                        .pipe
                        .static_drop(designer.liquid.density, high, low)
                } else {
                    0.0
                };
                Some(self.pressure(high) - self.pressure(low) - in_lines)
            }
            Measured::MassFlow | Measured::VolumeFlow => {
                let flow = match channel.phase {
                    Phase::Liquid => self.liquid_flow,
                    Phase::Gas => self.gas_flow,
                    Phase::Oil => return None,
                };
                let there = Designer {
                    outlet_pressure: self.pressure(channel.position.unwrap_or(0.0)),
                    ..self.designer.clone()
                };
                Some(
                    flow / there.mass_in_one(
                        channel.phase,
                        channel.dimension(),
                        channel.gas_state,
                    )?,
                )
            }
            _ => None,
        }
    }

    /// What would be over-ranged, tripped or short of air.
    pub(super) fn troubles(&self) -> Vec<String> {
        let rig = self.designer.rig;
        let mut troubles = Vec::new();
        let readings: Vec<(ChannelId, f64)> = rig
            .layout
            .channels
            .ids()
            .filter_map(|index| Some((index, self.reading(index)?)))
            .collect();
        let show = |index: ChannelId, value: f64| {
            let unit = rig.shown_unit(index);
            format!("{} {unit}", rounded(unit.express(value)))
        };
        let reads = |index: ChannelId, value: f64| {
            format!(
                "{} would read about {}",
                rig.layout.channels[index].name,
                show(index, value)
            )
        };
        for &(index, value) in &readings {
            let Some([a, b]) = rig.sensors[index]
                .as_ref()
                .and_then(|sensor| sensor.conversion.range)
            else {
                continue;
            };
            // A flow that is off reads below a range that starts above zero, which is no fault.
            if value > a.max(b) || (value < a.min(b) && value != 0.0) {
                troubles.push(format!(
                    "{}, outside its range of {} to {}",
                    reads(index, value),
                    show(index, a),
                    show(index, b)
                ));
            }
        }
        // An output that a loop drives stands at about its flow's share of full scale.
        let output = |output: OutputId| {
            let setpoint = rig
                .setpoints
                .iter()
                .find(|setpoint| setpoint.output == output)?;
            Some(self.reading(setpoint.channel()?)? / setpoint.full_scale_of(setpoint.channel()?)?)
        };
        for interlock in &rig.interlocks {
            let broken = |&(index, value): &(ChannelId, f64)| {
                Some((
                    index,
                    value,
                    interlock.limit_broken_by(index, value, output)?,
                ))
            };
            if let Some((index, value, limit)) = readings.iter().find_map(broken) {
                let name = &interlock.name;
                let limit = show(index, limit);
                troubles.push(format!(
                    "{}, which trips the interlock {name} at {limit}",
                    reads(index, value)
                ));
            }
        }
        let (flow, pressure) = self.supply();
        if let Some(most) = flow.filter(|most| self.gas_flow > *most) {
            troubles.push(format!(
                "the gas supply gives {} kg/s, and {} kg/s is needed",
                rounded(most),
                rounded(self.gas_flow)
            ));
        }
        if let Some(most) =
            pressure.filter(|most| self.gas_flow > 0.0 && self.pressure(0.0) > *most)
        {
            let [most, needed] = [most, self.pressure(0.0)].map(|pressure| rounded(pressure / 1e3));
            troubles.push(format!(
                "the gas supply gives {most} kPa, and the inlet would be at about {needed} kPa"
            ));
        }
        troubles
    }

    /// The most mass flow and pressure that the gas supply gives. Without the first, a gas loop's full scale stands for it.
    pub(super) fn supply(&self) -> (Option<f64>, Option<f64>) {
        let designer = &self.designer;
        let layout = &self.designer.rig.layout;
        let of_loop = designer.rig.setpoints.entries().find_map(|(id, setpoint)| {
            let (phase, flow) = designer.flow_of(id, setpoint.control?.full_scale)?;
            (phase == Phase::Gas).then_some(flow)
        });
        (layout.supply_flow.or(of_loop), layout.supply_pressure)
    }
}

/// To three significant figures.
pub(super) fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// For each pressure channel, or for the inlet if the rig has none: its highest mean, and the range to choose.
pub(super) fn transducers(points: &[Point]) -> Vec<Transducer> {
    let Some(designer) = points.first().map(|point| &point.designer) else {
        return Vec::new();
    };
    let row = |name: &str,
               fitted: Option<[f64; 2]>,
               reading: &dyn Fn(&Point) -> Option<f64>,
               held: f64| {
        let mut mean = 0.0_f64;
        let mut peak = 0.0_f64;
        for point in points {
            let value = reading(point)?;
            // The correlation may be 30 % out, and a slug may double the drop. A held outlet's pressure does neither.
            let margin = if point.pattern == Pattern::Intermittent {
                2.0
            } else {
                1.3
            };
            mean = if value.abs() > mean.abs() {
                value
            } else {
                mean
            };
            peak = peak.max((held + margin * (value - held)).abs());
        }
        let range = RANGES
            .into_iter()
            .map(|kpa| 1e3 * kpa)
            .find(|range| *range >= peak);
        let reason = range
            .is_none()
            .then_some("the peak is above 70 bar, the widest range listed");
        Some(Transducer {
            channel: name.to_owned(),
            mean_pa: mean,
            peak_pa: peak,
            range_pa: range,
            reason,
            fitted_range_pa: fitted.map(Into::into),
        })
    };
    let rig = designer.rig;
    let outlet = designer.outlet_pressure;
    let pressures = rig.layout.channels.entries().filter(|(_, channel)| {
        matches!(
            channel.measured,
            Measured::Pressure | Measured::DifferentialPressure
        )
    });
    let rows: Vec<Transducer> = pressures
        .filter_map(|(index, channel)| {
            let held = if channel.datum() == physics::Datum::Difference {
                0.0
            } else {
                outlet + if channel.absolute { ATMOSPHERE } else { 0.0 }
            };
            let fitted = rig.sensors[index]
                .as_ref()
                .and_then(|sensor| sensor.conversion.range);
            row(&channel.name, fitted, &|point| point.reading(index), held)
        })
        .collect();
    if rows.is_empty() {
        Vec::from_iter(row(
            "the inlet",
            None,
            &|point| Some(point.pressure(0.0)),
            outlet,
        ))
    } else {
        rows
    }
}
