//! What the rig was in a window: its flows, pressure, temperature and slope, and whether a leak was open.

use std::ops::Range;

use analysis::Series;
use physics::{ATMOSPHERE, Fluid, Liquid, Pipe};
use results::Conditions;
use results::campaign::Flows;
use rig::{Channel, Layout, Measured, Phase};

use crate::{AnalyseError, Recording, leak};

/// A value, or why it is not known.
type Known = Result<f64, String>;

impl Recording {
    /// It is worked out once for the window that was last asked for.
    pub fn conditions(&self, window: &Range<f64>) -> Result<Conditions, AnalyseError> {
        if let Some((_, known)) = self
            .last_conditions
            .borrow()
            .as_ref()
            .filter(|(last, _)| last == window)
        {
            return Ok(known.clone());
        }
        let conditions =
            self.work_out_conditions(self.layout.as_ref().ok_or(AnalyseError::NoRig)?, window)?;
        self.last_conditions
            .replace(Some((window.clone(), conditions.clone())));
        Ok(conditions)
    }

    fn work_out_conditions(
        &self,
        layout: &Layout,
        window: &Range<f64>,
    ) -> Result<Conditions, AnalyseError> {
        let mut reasons: Vec<String> = Vec::new();
        let mut known = |value: Known| value.map_err(|reason| reasons.push(reason)).ok();
        let pressure = self.back_pressure(layout, window)?;
        let area = known(
            layout
                .pipe
                .as_ref()
                .map(Pipe::area)
                .ok_or("the rig file has no [pipe]".to_owned()),
        );
        let mut phase = |phase: Phase| -> Result<[Option<f64>; 2], AnalyseError> {
            let flow = known(self.mass_flow(phase, window)?);
            let density = match (flow, self.density(phase, pressure, window)?) {
                (Some(_), None) => known(Err("the rig file has no [liquid]".to_owned())),
                (_, density) => density,
            };
            Ok([
                flow,
                flow.zip(density)
                    .zip(area)
                    .map(|((flow, density), area)| flow / density / area),
            ])
        };
        let [liquid_mass_flow_kg_per_s, liquid_m_per_s] = phase(Phase::Liquid)?;
        let [gas_mass_flow_kg_per_s, gas_m_per_s] = phase(Phase::Gas)?;
        let [oil_mass_flow_kg_per_s, oil_m_per_s] = layout
            .oil
            .map(|_| phase(Phase::Oil))
            .transpose()?
            .unwrap_or_default();
        // The last digits are those of the conversion.
        let in_degrees = |slope: f64| (slope.to_degrees() * 1e9).round() / 1e9;
        let inclination_deg = area.and(known(self.slope(window)?)).map(in_degrees);
        reasons.dedup();
        Ok(Conditions {
            liquid_mass_flow_kg_per_s,
            gas_mass_flow_kg_per_s,
            oil_mass_flow_kg_per_s,
            oil_m_per_s,
            liquid_m_per_s,
            gas_m_per_s,
            inclination_deg,
            pressure_pa: Some(pressure),
            temperature_k: Some(self.kelvin(Phase::Liquid, window)?),
            leak_open: leak::is_open(self, window)?,
            reason: (!reasons.is_empty()).then(|| reasons.join("; ")),
        })
    }

    /// The mean of its good readings, or the value that a person gave for the window. It is NaN if there is none.
    pub(crate) fn mean_of(
        &self,
        channel: &Channel,
        window: &Range<f64>,
    ) -> Result<f64, AnalyseError> {
        if channel.given.is_some() {
            return Ok(self.given(&channel.name, window.end)?.unwrap_or(f64::NAN));
        }
        Ok(mean(&self.series(&channel.name, window)?))
    }

    /// Absolute. The rig file's outlet pressure, or else the reading nearest to the outlet, or else the atmosphere.
    fn back_pressure(&self, layout: &Layout, window: &Range<f64>) -> Result<f64, AnalyseError> {
        let is_given = layout
            .pipe
            .as_ref()
            .is_some_and(|pipe| pipe.outlet_pressure.is_some());
        let measured = if is_given {
            None
        } else {
            self.pressure_near(f64::MAX, window)?
        };
        Ok(measured.as_ref().map_or(layout.outlet_pressure(), mean))
    }

    /// The absolute pressures of the nearest tap that has good readings.
    fn pressure_near(
        &self,
        position: f64,
        window: &Range<f64>,
    ) -> Result<Option<Series>, AnalyseError> {
        let mut taps = [Phase::Liquid, Phase::Gas]
            .map(|phase| self.measuring(Measured::Pressure, phase))
            .concat();
        let last = taps
            .iter()
            .filter_map(|tap| tap.position)
            .fold(0.0, f64::max);
        taps.retain(|tap| tap.position.is_some());
        let distance = |tap: &Channel| (tap.position.unwrap_or(0.0) - position.min(last)).abs();
        // A polled tap is read much more quickly than a stream beside it.
        taps.sort_by(|a, b| {
            distance(a).total_cmp(&distance(b)).then(
                self.stream(&a.name)
                    .is_some()
                    .cmp(&self.stream(&b.name).is_some()),
            )
        });
        for tap in taps {
            let shift = if tap.absolute { 0.0 } else { ATMOSPHERE };
            let series: Series = self
                .series(&tap.name, window)?
                .samples()
                .map(|(t, value)| (t, value + shift))
                .collect();
            if !series.values().is_empty() {
                return Ok(Some(series));
            }
        }
        Ok(None)
    }

    /// The mean of the phase's thermometer, or of the liquid's, or else the rig file's temperature.
    pub(crate) fn kelvin(&self, phase: Phase, window: &Range<f64>) -> Result<f64, AnalyseError> {
        for phase in [phase, Phase::Liquid] {
            let measured = self
                .thermometer(phase, window)?
                .map(|channel| self.mean_of(channel, window))
                .transpose()?;
            if let Some(kelvin) = measured.filter(|kelvin| kelvin.is_finite()) {
                return Ok(kelvin);
            }
        }
        Ok(self
            .layout
            .as_ref()
            .map_or(f64::NAN, |layout| layout.temperature))
    }

    /// A phase's liquid: the oil, or the rig's liquid, or the mixture that was typed in for a time.
    pub(crate) fn liquid(&self, phase: Phase, at: f64) -> Result<Option<Liquid>, AnalyseError> {
        let Some(layout) = &self.layout else {
            return Ok(None);
        };
        if phase == Phase::Oil {
            return Ok(layout.oil.map(Liquid::Given));
        }
        let mixture = self.measuring(Measured::GlycerolFraction, Phase::Liquid);
        let share = mixture
            .first()
            .map(|channel| self.given(&channel.name, at))
            .transpose()?
            .flatten();
        Ok(layout
            .liquid
            .map(|liquid| share.map_or(liquid, |share| Liquid::Glycerol(share.clamp(0.0, 1.0)))))
    }

    pub(crate) fn fluid(
        &self,
        phase: Phase,
        window: &Range<f64>,
    ) -> Result<Option<Fluid>, AnalyseError> {
        let kelvin = self.kelvin(phase, window)?;
        Ok(self
            .liquid(phase, window.end)?
            .map(|liquid| liquid.at(kelvin)))
    }

    fn density(
        &self,
        phase: Phase,
        pressure: f64,
        window: &Range<f64>,
    ) -> Result<Option<f64>, AnalyseError> {
        Ok(match (phase, &self.layout) {
            (Phase::Gas, Some(layout)) => {
                Some(layout.gas.density_at(pressure, self.kelvin(phase, window)?))
            }
            _ => self.fluid(phase, window)?.map(|fluid| fluid.density),
        })
    }

    /// A gas meter's readings as mass flows. An actual volume is taken at the pressure of the nearest tap.
    pub(crate) fn gas_mass_flows(
        &self,
        meter: &str,
        window: &Range<f64>,
    ) -> Result<Series, AnalyseError> {
        let readings = self.series(meter, window)?;
        let (Some(layout), Some(meter)) = (&self.layout, self.described(meter)) else {
            return Ok(readings);
        };
        let times = |factor: f64| {
            readings
                .samples()
                .map(|(t, flow)| (t, flow * factor))
                .collect()
        };
        if let Some(density) = meter.gas_state.and_then(physics::GasState::density) {
            return Ok(times(density));
        }
        let per_pascal = layout.gas.density_at(1.0, self.kelvin(Phase::Gas, window)?);
        Ok(
            match self.pressure_near(meter.position.unwrap_or(0.0), window)? {
                Some(pressures) => {
                    readings.combined(&pressures, |flow, pressure| flow * pressure * per_pascal)
                }
                None => times(layout.outlet_pressure() * per_pascal),
            },
        )
    }

    /// At the inlet.
    fn mass_flow(&self, phase: Phase, window: &Range<f64>) -> Result<Known, AnalyseError> {
        let meter = match self.meters(phase).as_deref() {
            Ok([first, ..]) => *first,
            Ok([]) => return Ok(Err(format!("no meter measures the {}", phase.name()))),
            Err(ambiguity) => return Ok(Err(ambiguity.to_string())),
        };
        let flow = match (phase, meter.measured) {
            (Phase::Gas, _) if meter.given.is_none() => {
                mean(&self.gas_mass_flows(&meter.name, window)?)
            }
            (_, Measured::MassFlow) => self.mean_of(meter, window)?,
            _ => {
                let at_meter = self
                    .pressure_near(meter.position.unwrap_or(0.0), window)?
                    .as_ref()
                    .map(mean);
                let pressure = at_meter
                    .or(self.layout.as_ref().map(Layout::outlet_pressure))
                    .unwrap_or(ATMOSPHERE);
                let fixed = meter.gas_state.and_then(physics::GasState::density);
                match fixed.or(self.density(phase, pressure, window)?) {
                    Some(density) => density * self.mean_of(meter, window)?,
                    None => return Ok(Err("the rig file has no [liquid]".to_owned())),
                }
            }
        };
        Ok(if flow.is_finite() {
            Ok(flow)
        } else {
            Err(format!("{} has no good readings", meter.name))
        })
    }

    /// In radians: by the angle channel if the rig has one, and else by the rig file.
    fn slope(&self, window: &Range<f64>) -> Result<Known, AnalyseError> {
        let Some((layout, pipe)) = self
            .layout
            .as_ref()
            .and_then(|layout| Some((layout, layout.pipe.as_ref()?)))
        else {
            return Ok(Err("the rig file has no [pipe]".to_owned()));
        };
        let available = self.available();
        let channel = match layout.inclinometer(|channel| available.contains(&channel.name)) {
            Ok(Some(channel)) => channel,
            Ok(None) => return Ok(pipe.slope().ok_or("the pipe has several slopes".to_owned())),
            Err(ambiguity) => return Ok(Err(ambiguity.to_string())),
        };
        let name = &channel.name;
        Ok(match self.mean_of(channel, window)? {
            _ if self.has_moved(channel, window)? => Err(format!(
                "{name} changed in the window, so the pipe had no one slope"
            )),
            slope if slope.is_finite() => Ok(slope),
            _ if channel.given.is_some() => Err(format!(
                "nobody had set {name}, so the pipe's slope is not known"
            )),
            _ => Err(format!(
                "{name} has no good readings, so the pipe's slope is not known"
            )),
        })
    }

    fn has_moved(&self, angle: &Channel, window: &Range<f64>) -> Result<bool, AnalyseError> {
        /// An inclinometer on a pipe that slugs shake stays within this, over a tenth of a window.
        const DEGREES: f64 = 0.5;
        if angle.given.is_some() {
            let values = self.values_given(&angle.name)?;
            let last = self.given(&angle.name, window.end)?;
            let is_other = |(t, value): (f64, f64)| {
                (window.start..window.end - 1e-6).contains(&t) && Some(value) != last
            };
            return Ok(self.given(&angle.name, window.start + 1e-3)? != last
                || values.samples().any(is_other));
        }
        let series = self.series(&angle.name, window)?;
        let size = series.values().len().div_ceil(10).max(1);
        let means = Vec::from_iter(
            series
                .values()
                .chunks_exact(size)
                .map(|part| part.iter().sum::<f64>() / size as f64),
        );
        let [low, high] =
            [f64::min, f64::max].map(|pick| means.iter().copied().fold(f64::NAN, pick));
        Ok(high - low > DEGREES.to_radians())
    }

    /// The pipe at the slope that it had, or why that is not known.
    pub fn pipe(&self, window: &Range<f64>) -> Result<Result<Pipe, String>, AnalyseError> {
        let pipe = self
            .layout
            .as_ref()
            .and_then(|layout| layout.pipe.as_ref())
            .ok_or(AnalyseError::NoRig)?;
        Ok(match pipe.slope() {
            Some(written) => self.slope(window)?.map(|slope| {
                if slope == written {
                    pipe.clone()
                } else {
                    pipe.at_slope(slope)
                }
            }),
            None => Ok(pipe.clone()),
        })
    }

    /// The liquid that flows alone, or why an analysis that needs one liquid must decline.
    pub(crate) fn one_liquid(
        &self,
        window: &Range<f64>,
    ) -> Result<Result<Phase, &'static str>, AnalyseError> {
        if self
            .layout
            .as_ref()
            .is_none_or(|layout| layout.oil.is_none())
        {
            return Ok(Ok(Phase::Liquid));
        }
        let conditions = self.conditions(window)?;
        let is_still = conditions
            .liquid_m_per_s
            .is_some_and(|liquid| liquid.abs() <= Conditions::LEAST_LIQUID_M_PER_S);
        Ok(match (conditions.oil_m_per_s, conditions.has_oil()) {
            (None, _) => Err("it needs one liquid, and it is not known whether oil flows"),
            (_, false) => Ok(Phase::Liquid),
            (_, true) if is_still => Ok(Phase::Oil),
            (_, true) => Err("it needs one liquid, and two are flowing"),
        })
    }

    /// Whether the gas meter shows more than its zero error could. `None` without a meter and a pipe.
    pub(crate) fn gas_flows(&self, window: &Range<f64>) -> Result<Option<bool>, AnalyseError> {
        if self
            .meters(Phase::Gas)
            .is_ok_and(|meters| meters.is_empty())
        {
            return Ok(None);
        }
        Ok(self
            .conditions(window)?
            .gas_m_per_s
            .map(|velocity| velocity.abs() > 0.02))
    }

    /// The conditions as a campaign's tables take them, or why they are not known. With no gas meter, no gas flows.
    pub fn flows(&self, window: &Range<f64>) -> Result<Result<Flows, String>, AnalyseError> {
        let Some(pipe) = self.layout.as_ref().and_then(|layout| layout.pipe.as_ref()) else {
            return Ok(Err("the rig file has no [pipe]".to_owned()));
        };
        let conditions = self.conditions(window)?;
        let without_gas = self
            .meters(Phase::Gas)
            .is_ok_and(|meters| meters.is_empty())
            .then_some(0.0);
        let fluid = self.fluid(Phase::Liquid, window)?;
        let flows = || {
            Some(Flows {
                liquid_kg_per_s: conditions.liquid_mass_flow_kg_per_s?,
                gas_kg_per_s: conditions.gas_mass_flow_kg_per_s.or(without_gas)?,
                liquid_m_per_s: conditions.liquid_m_per_s?,
                gas_m_per_s: conditions.gas_m_per_s.or(without_gas)?,
                liquid_density: fluid?.density,
                diameter_m: pipe.diameter,
            })
        };
        Ok(flows().ok_or_else(|| conditions.reason.clone().unwrap_or_default()))
    }
}

fn mean(series: &Series) -> f64 {
    series.values().iter().sum::<f64>() / series.values().len() as f64
}
