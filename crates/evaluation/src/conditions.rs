//! What a recording's channels and commands mean on its rig: taps, meters, fluids and settings.

use std::ops::Range;

use physics::{ATMOSPHERE, Fluid, Liquid};
use results::campaign::Flows;
use rig::{Channel, Layout, Measured};

use crate::{AnalyseError, Recording};

impl Recording {
    /// The rig's channels of a kind that it holds, in order along the pipe.
    pub fn measuring(&self, kinds: &[Measured], gas: bool) -> Vec<&Channel> {
        let held = self.names();
        let channels = self.layout.iter().flat_map(|layout| &layout.channels);
        let wanted = |channel: &&Channel| {
            kinds.contains(&channel.measured)
                && channel.gas == gas
                && channel.difference.is_none()
                && held.contains(&channel.name)
        };
        let mut channels: Vec<&Channel> = channels.filter(wanted).collect();
        channels.sort_by(|a, b| {
            a.position
                .unwrap_or(0.0)
                .total_cmp(&b.position.unwrap_or(0.0))
        });
        channels
    }

    /// The pressures whose position is known.
    pub fn taps(&self) -> Vec<&Channel> {
        self.measuring(&[Measured::Pressure], false)
            .into_iter()
            .filter(|tap| tap.position.is_some())
            .collect()
    }

    /// Each pair of neighbouring taps. Fast taps count only on a rig that has too few others.
    pub(crate) fn tap_pairs(&self) -> Vec<[&Channel; 2]> {
        let mut taps = self.taps();
        if taps
            .iter()
            .filter(|tap| self.stream(&tap.name).is_none())
            .count()
            >= 2
        {
            taps.retain(|tap| self.stream(&tap.name).is_none());
        }
        taps.dedup_by_key(|tap| tap.position);
        taps.windows(2)
            .filter(|pair| pair[0].absolute == pair[1].absolute)
            .map(|pair| [pair[0], pair[1]])
            .collect()
    }

    pub fn meters(&self, gas: bool) -> Vec<&Channel> {
        self.measuring(&[Measured::MassFlow, Measured::VolumeFlow], gas)
    }

    /// Those whose position is known, whichever phase the rig file gives them.
    pub(crate) fn void_meters(&self) -> Vec<&Channel> {
        let mut meters = [false, true]
            .map(|gas| self.measuring(&[Measured::VoidFraction], gas))
            .concat();
        meters.retain(|meter| meter.position.is_some());
        meters.sort_by(|a, b| {
            a.position
                .unwrap_or(0.0)
                .total_cmp(&b.position.unwrap_or(0.0))
        });
        meters
    }

    /// The liquid's thermometer, whose readings in a window must be in kelvin.
    pub fn thermometer(&self, window: &Range<f64>) -> Result<Option<&Channel>, AnalyseError> {
        let Some(&channel) = self.measuring(&[Measured::Temperature], false).first() else {
            return Ok(None);
        };
        self.check_kelvin(channel, window).map(|()| Some(channel))
    }

    /// No liquid in a loop is below 150 K, so such a column is in degrees and does not say so.
    pub(crate) fn check_kelvin(
        &self,
        channel: &Channel,
        window: &Range<f64>,
    ) -> Result<(), AnalyseError> {
        if channel.measured == Measured::Temperature
            && self.dimension(&channel.name)?.is_none()
            && channel.is_measured()
            && self
                .series(&channel.name, window)?
                .values()
                .iter()
                .any(|kelvin| *kelvin < 150.0)
        {
            return Err(AnalyseError::NotKelvin(
                self.name.clone(),
                channel.name.clone(),
            ));
        }
        Ok(())
    }

    /// The rig's liquid, or the mixture that was last typed in.
    pub fn liquid(&self, at: f64) -> Result<Option<Liquid>, AnalyseError> {
        let Some(liquid) = self.layout.as_ref().and_then(|layout| layout.liquid) else {
            return Ok(None);
        };
        let typed = self
            .measuring(&[Measured::GlycerolFraction], false)
            .first()
            .map(|channel| self.typed(&channel.name, at));
        Ok(Some(typed.transpose()?.flatten().map_or(liquid, |share| {
            Liquid::Glycerol(share.clamp(0.0, 1.0))
        })))
    }

    pub(crate) fn mean_of(
        &self,
        channel: &Channel,
        window: &Range<f64>,
    ) -> Result<f64, AnalyseError> {
        let series = self.series(&channel.name, window)?;
        Ok(series.values().iter().sum::<f64>() / series.values().len() as f64)
    }

    /// The thermometer's mean, or else the rig file's temperature.
    fn kelvin(&self, layout: &Layout, window: &Range<f64>) -> Result<f64, AnalyseError> {
        let measured = self
            .thermometer(window)?
            .map(|channel| self.mean_of(channel, window))
            .transpose()?;
        Ok(measured
            .filter(|kelvin| kelvin.is_finite())
            .unwrap_or(layout.temperature))
    }

    pub fn fluid(&self, window: &Range<f64>) -> Result<Option<Fluid>, AnalyseError> {
        let (Some(layout), Some(liquid)) = (&self.layout, self.liquid(window.end)?) else {
            return Ok(None);
        };
        Ok(Some(liquid.at(self.kelvin(layout, window)?)))
    }

    /// Whether the gas meter shows more than its zero error could. `None` without a meter and a pipe.
    pub(crate) fn gas_flows(&self, window: &Range<f64>) -> Result<Option<bool>, AnalyseError> {
        let (Some(layout), Some(&meter)) = (&self.layout, self.meters(true).first()) else {
            return Ok(None);
        };
        let density = if meter.measured == Measured::MassFlow {
            layout.gas.density_at(ATMOSPHERE, layout.temperature)
        } else {
            1.0
        };
        let volume =
            Some(self.mean_of(meter, window)? / density).filter(|volume| volume.is_finite());
        Ok(volume
            .zip(layout.pipe.as_ref())
            .map(|(volume, pipe)| volume.abs() / pipe.area() > 0.02))
    }

    /// `None` without the pipe, the liquid, or good readings from each phase's first meter.
    pub fn flows(&self, window: &Range<f64>) -> Result<Option<Flows>, AnalyseError> {
        let (Some(layout), Some(liquid)) = (&self.layout, self.liquid(window.end)?) else {
            return Ok(None);
        };
        let (Some(pipe), Some(&meter)) = (&layout.pipe, self.meters(false).first()) else {
            return Ok(None);
        };
        let mean = |channel: &Channel| self.mean_of(channel, window);
        let kelvin = self.kelvin(layout, window)?;
        let liquid_density = liquid.at(kelvin).density;
        let gas_density = layout.gas.density_at(ATMOSPHERE, kelvin);
        let by_mass = |meter: &Channel, density: f64| {
            mean(meter).map(|flow| {
                if meter.measured == Measured::MassFlow {
                    flow
                } else {
                    flow * density
                }
            })
        };
        let liquid = by_mass(meter, liquid_density)?;
        let gas = self
            .meters(true)
            .first()
            .map_or(Ok(0.0), |meter| by_mass(meter, gas_density))?;
        Ok((liquid + gas).is_finite().then(|| Flows {
            liquid_kg_per_s: liquid,
            gas_kg_per_s: gas,
            liquid_m_per_s: liquid / liquid_density / pipe.area(),
            gas_m_per_s: gas / gas_density / pipe.area(),
            liquid_density,
            diameter_m: pipe.diameter,
        }))
    }

    /// Each time and value that was written to an output. A file has none.
    pub fn commands(&self, output: &str) -> Result<Vec<(f64, f64)>, AnalyseError> {
        let all = self
            .stored()
            .map(|(database, run)| database.commands(run))
            .transpose()?
            .unwrap_or_default();
        Ok(all
            .into_iter()
            .filter(|(_, name, _)| name == output)
            .map(|(t, _, value)| (t, value))
            .collect())
    }

    /// The value last written to an output before a time, within the run.
    pub fn setting(&self, output: &str, before: f64) -> Result<Option<f64>, AnalyseError> {
        Ok(self
            .commands(output)?
            .into_iter()
            .rfind(|(t, _)| *t < before)
            .map(|(_, value)| value))
    }
}
