//! A window's gradient, friction factor, holdup and pattern, with the state that the published laws need.

use std::ops::Range;

use physics::{ATMOSPHERE, GRAVITY, Pattern, Pipe};
use results::flow::{Flow, Measurement, Place, State};
use rig::{Channel, Measured, Phase};

use crate::sections::Section;
use crate::stats::{self, Mean};
use crate::{AnalyseError, Recording};

/// In degrees, if the pipe between two places is straight, of the main bore and with no fitting.
fn straight_slope(pipe: &Pipe, from: f64, to: f64) -> Option<f64> {
    let reaches = pipe.reaches(from, to);
    let slope = reaches.first()?.inclination();
    let is_plain = |reach: &physics::Reach| {
        reach.k == 0.0
            && reach.diameter == pipe.diameter
            && (reach.inclination() - slope).abs() < 1e-4
    };
    let has_bend = pipe
        .bends
        .iter()
        .any(|bend| bend.from < to && from < bend.to);
    // The last digits are those of the conversion.
    (reaches.iter().all(is_plain) && !has_bend).then(|| (slope.to_degrees() * 1e9).round() / 1e9)
}

/// `meter` is as [`Recording::meter_shares`] gives it.
fn friction_factor(gradient: &Measurement, state: &State, meter: [f64; 2]) -> Option<Measurement> {
    let velocity = state.liquid_m_per_s;
    if state.gas_m_per_s > 0.0 || velocity < results::Conditions::LEAST_LIQUID_M_PER_S {
        return None;
    }
    let density = state.liquid_density_kg_per_m3;
    let head = density * velocity * velocity / (2.0 * state.diameter_m);
    let weight = density * GRAVITY * gradient.at.inclination_deg.to_radians().sin();
    let value = Some((gradient.value - weight) / head).filter(|value| *value > 0.0)?;
    Some(Measurement {
        value,
        uncertainty: (gradient.uncertainty / head).hypot(2.0 * value * meter[0]),
        sensor_uncertainty: (gradient.sensor_uncertainty / head).hypot(2.0 * value * meter[1]),
        ..gradient.clone()
    })
}

impl Recording {
    /// `None` unless one liquid flows, at a known rate, in a pipe whose slope is known.
    pub fn flow(&self, window: &Range<f64>) -> Result<Option<Flow>, AnalyseError> {
        let Some(layout) = self
            .layout
            .as_ref()
            .filter(|layout| layout.describes_line())
        else {
            return Ok(None);
        };
        let (Ok(pipe), Ok(phase)) = (self.pipe(window)?, self.one_liquid(window)?) else {
            return Ok(None);
        };
        let conditions = self.conditions(window)?;
        let velocity = match phase {
            Phase::Oil => conditions.oil_m_per_s,
            _ => conditions.liquid_m_per_s,
        };
        let (Some(liquid), Some(liquid_m_per_s), Some(gas_m_per_s)) = (
            self.fluid(phase, window)?,
            velocity,
            self.gas_velocity(window)?,
        ) else {
            return Ok(None);
        };
        let pressure_pa = conditions.pressure_pa.unwrap_or(ATMOSPHERE);
        let gas = layout.gas.at(pressure_pa, self.kelvin(Phase::Gas, window)?);
        let gradient = match conditions.leak_open {
            Some(true) => Err("a leak valve was open"),
            _ => self.gradient(&pipe, window)?,
        };
        let slope = gradient.as_ref().ok().map(|own| own.at.inclination_deg);
        let liquid = liquid.apparent(liquid_m_per_s + gas_m_per_s, pipe.diameter);
        let state = State {
            diameter_m: pipe.diameter,
            roughness_m: pipe.roughness,
            inclination_deg: conditions.inclination_deg.or(slope).unwrap_or(0.0),
            pressure_pa,
            liquid_m_per_s,
            gas_m_per_s,
            liquid_density_kg_per_m3: liquid.density,
            liquid_viscosity_pa_s: liquid.viscosity,
            gas_density_kg_per_m3: gas.density,
            gas_viscosity_pa_s: gas.viscosity,
            surface_tension_n_per_m: layout.surface_tension_of(phase),
        };
        let [of_liquid, of_gas] = [phase, Phase::Gas].map(|phase| self.meter_shares(phase, window));
        let friction_factor = gradient
            .as_ref()
            .ok()
            .and_then(|own| friction_factor(own, &state, of_liquid));
        Ok(Some(Flow {
            state,
            meter_uncertainty: [of_liquid[1], of_gas[1]],
            reynolds: liquid.reynolds(liquid_m_per_s, pipe.diameter),
            reason: gradient.as_ref().err().map(ToString::to_string),
            gradient: gradient.ok(),
            friction_factor,
            holdup: self.holdup(&pipe, &state, window)?,
            predicted_pattern: state.with_mixture(|flow| flow.pattern()).name().to_owned(),
            observed_pattern: self.observed_pattern(window)?,
        }))
    }

    /// Superficial, with a meter's zero error taken as none. With no gas meter, no gas flows.
    pub(crate) fn gas_velocity(&self, window: &Range<f64>) -> Result<Option<f64>, AnalyseError> {
        let has_no_meter = self
            .meters(Phase::Gas)
            .is_ok_and(|meters| meters.is_empty());
        Ok(match self.gas_flows(window)? {
            Some(true) => self.conditions(window)?.gas_m_per_s,
            Some(false) => Some(0.0),
            None => has_no_meter.then_some(0.0),
        })
    }

    /// Absolute: straight between the taps on each side of a place, or else that of the conditions.
    fn mean_pressure_at(&self, position: f64, window: &Range<f64>) -> Result<f64, AnalyseError> {
        let absolute = |tap: &Channel| {
            let shift = if tap.absolute { 0.0 } else { ATMOSPHERE };
            self.mean_of(tap, window).map(|mean| mean + shift)
        };
        let mut found = f64::NAN;
        for [before, after] in self.tap_pairs() {
            let [from, to] = [before, after].map(|tap| tap.position.unwrap_or(0.0));
            if (from..=to).contains(&position) {
                let share = (position - from) / (to - from);
                found = (1.0 - share) * absolute(before)? + share * absolute(after)?;
            }
        }
        if found > 0.0 {
            return Ok(found);
        }
        Ok(self.conditions(window)?.pressure_pa.unwrap_or(ATMOSPHERE))
    }

    /// Over the longest straight stretch that two taps or a transmitter span.
    fn gradient(
        &self,
        pipe: &Pipe,
        window: &Range<f64>,
    ) -> Result<Result<Measurement, &'static str>, AnalyseError> {
        let pairs = self.tap_pairs();
        let spans = (0..pairs.len()).flat_map(|first| {
            let pairs = &pairs;
            pairs[first..]
                .iter()
                .map(move |last| [pairs[first][0], last[1]])
        });
        let of_taps = spans
            .filter(|[first, last]| first.absolute == last.absolute)
            .filter_map(|taps| self.section_of(taps));
        let mut stretches: Vec<(Section, f64)> = of_taps
            .chain(self.transmitters())
            .filter_map(|section| {
                let slope = straight_slope(pipe, section.from, section.to)?;
                Some((section, slope))
            })
            .collect();
        stretches.sort_by(|(a, _), (b, _)| (a.to - a.from).total_cmp(&(b.to - b.from)));
        let (Some(layout), false) = (&self.layout, stretches.is_empty()) else {
            return Ok(Err(
                "no two taps and no transmitter span a straight stretch of the main bore",
            ));
        };
        for (section, inclination_deg) in stretches.iter().rev() {
            let Ok(drop) = Mean::of_section(self, section, window) else {
                continue;
            };
            let at = Place {
                pressure_pa: self.mean_pressure_at(0.5 * (section.from + section.to), window)?,
                inclination_deg: *inclination_deg,
            };
            let gradient = drop.per_length(section.to - section.from, layout);
            return Ok(Ok(Measurement {
                value: gradient.value,
                uncertainty: gradient.uncertainty.expanded(),
                sensor_uncertainty: gradient.stated.expanded(),
                from: section.sources.iter().map(|own| own.name.clone()).collect(),
                at,
            }));
        }
        Ok(Err("its sensors have no good readings"))
    }

    /// The uncertainty of a phase's inlet meter and its stated part, as shares of the reading.
    fn meter_shares(&self, phase: Phase, window: &Range<f64>) -> [f64; 2] {
        let shares = || {
            let meter = *self.meters(phase).ok()?.first()?;
            let [mean, whole, stated] =
                stats::mean_with_uncertainties(self, meter, window).ok()??;
            (mean != 0.0).then(|| [whole, stated].map(|part| part / mean.abs()))
        };
        shares().unwrap_or_default()
    }

    /// The mean of the first probe and those beside it. With no probe, it is a value that a person gave, as from
    /// quick-closing valves.
    fn holdup(
        &self,
        pipe: &Pipe,
        state: &State,
        window: &Range<f64>,
    ) -> Result<Option<Measurement>, AnalyseError> {
        let mut found: Vec<(&Channel, [f64; 3])> = Vec::new();
        let mut probes = self.probes();
        probes.sort_by_key(|probe| self.is_given(probe));
        for probe in probes {
            let is_beside = found
                .first()
                .is_none_or(|(first, _)| !self.is_given(probe) && probe.is_paired_with(first));
            if is_beside && let Some(mean) = stats::mean_with_uncertainties(self, probe, window)? {
                found.push((probe, [probe.measured.holdup(mean[0]), mean[1], mean[2]]));
            }
        }
        let Some((first, _)) = found.first() else {
            return Ok(None);
        };
        // Probes side by side see the same slugs and have the same calibration, so their errors do not average out.
        let mean =
            |part: usize| found.iter().map(|(_, own)| own[part]).sum::<f64>() / found.len() as f64;
        let position = first.position.unwrap_or(0.5 * pipe.length);
        let slope =
            straight_slope(pipe, position - 1e-3, position).filter(|_| pipe.slope().is_none());
        Ok(Some(Measurement {
            value: mean(0),
            uncertainty: mean(1),
            sensor_uncertainty: mean(2),
            from: found.iter().map(|(probe, _)| probe.name.clone()).collect(),
            at: Place {
                pressure_pa: self.mean_pressure_at(position, window)?,
                inclination_deg: slope.unwrap_or(state.inclination_deg),
            },
        }))
    }

    /// The answer for the channel `pattern`, or else for one whose choices are all patterns.
    fn observed_pattern(&self, window: &Range<f64>) -> Result<Option<String>, AnalyseError> {
        let channels = self.measuring(Measured::Choice, Phase::Liquid);
        let has_patterns = |channel: &&&Channel| {
            let mut words = channel.choices().iter();
            words.all(|word| Pattern::of_word(word).is_some())
        };
        let named = channels.iter().find(|channel| channel.name == "pattern");
        let Some(channel) = named.or_else(|| channels.iter().find(has_patterns)) else {
            return Ok(None);
        };
        let answer = self.given(&channel.name, window.end)?;
        Ok(answer.and_then(|value| Some(channel.choice(value)?.to_owned())))
    }
}
