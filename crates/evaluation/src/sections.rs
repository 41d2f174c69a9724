//! The stretches of pipe whose drop is measured, by two taps or by one differential transmitter.

use std::ops::Range;

use analysis::Series;
use results::stats::Geometry;
use rig::{Between, Channel, Layout, Measured, Phase};

use crate::{AnalyseError, Recording};

pub struct Section<'a> {
    pub name: String,
    pub from: f64,
    pub to: f64,
    /// The upstream and the downstream tap, or the one transmitter.
    pub sources: Vec<&'a Channel>,
}

impl Section<'_> {
    pub(crate) fn source_names(&self) -> Vec<&str> {
        self.sources
            .iter()
            .map(|source| source.name.as_str())
            .collect()
    }
}

/// The straight pipe that loses as much as the pipe between two places, if it were all of one bore.
pub(crate) fn length_between(from: f64, to: f64, layout: &Layout) -> f64 {
    layout.pipe.as_ref().map_or(to - from, |pipe| {
        pipe.equivalent_length_beyond(from) - pipe.equivalent_length_beyond(to)
    })
}

impl Recording {
    /// It has the rig's name for their difference, or else one made of theirs.
    pub(crate) fn section_of<'a>(
        &self,
        taps @ [first, second]: [&'a Channel; 2],
    ) -> Option<Section<'a>> {
        let layout = self.layout.as_ref()?;
        let names = taps.map(|tap| &tap.name);
        let named = layout.channels.iter().find(|channel| {
            channel
                .difference
                .is_some_and(|pair| pair.map(|index| &layout.channels[index].name) == names)
        });
        let name = named.map_or_else(
            || format!("{}-{}", names[0], names[1]),
            |channel| channel.name.clone(),
        );
        Some(Section {
            name,
            from: first.position?,
            to: second.position?,
            sources: taps.to_vec(),
        })
    }

    /// In order along the pipe.
    pub fn sections(&self) -> Vec<Section<'_>> {
        let mut sections: Vec<Section> = self
            .tap_pairs()
            .into_iter()
            .filter_map(|taps| self.section_of(taps))
            .chain(self.transmitters())
            .collect();
        sections.sort_by(|a, b| a.from.total_cmp(&b.from));
        sections
    }

    pub fn transmitters(&self) -> Vec<Section<'_>> {
        let channels = self
            .measuring(Measured::DifferentialPressure, Phase::Liquid)
            .into_iter();
        let piped = channels.filter_map(|channel| Some((channel, channel.between?)));
        Vec::from_iter(piped.map(|(channel, Between { high, low, .. })| Section {
            name: channel.name.clone(),
            from: high.min(low),
            to: high.max(low),
            sources: vec![channel],
        }))
    }

    /// The pressure upstream less that downstream.
    pub fn drops(&self, section: &Section, window: &Range<f64>) -> Result<Series, AnalyseError> {
        let first = self.series(&section.sources[0].name, window)?;
        let Some(between) = section.sources[0].between else {
            return Ok(first.minus(&self.series(&section.sources[1].name, window)?));
        };
        let in_lines = if between.wet_legs {
            self.in_wet_legs(section, window)?
        } else {
            0.0
        };
        let sign = (between.low - between.high).signum();
        Ok(first
            .samples()
            .map(|(t, reading)| (t, sign * reading + in_lines))
            .collect())
    }

    /// The drop that lines full of the main liquid keep from a transmitter.
    fn in_wet_legs(&self, section: &Section, window: &Range<f64>) -> Result<f64, AnalyseError> {
        let Some(fluid) = self
            .fluid(Phase::Liquid, window)?
            .filter(|_| self.layout.as_ref().is_some_and(Layout::describes_line))
        else {
            return Ok(0.0);
        };
        // With no slope, there is no drop either.
        Ok(self.pipe(window)?.map_or(f64::NAN, |pipe| {
            pipe.static_drop(fluid.density, section.from, section.to)
        }))
    }

    /// `None` for a level section of the main bore with no fitting.
    pub fn geometry(
        &self,
        section: &Section,
        drop: f64,
        window: &Range<f64>,
    ) -> Result<Option<Geometry>, AnalyseError> {
        if self
            .layout
            .as_ref()
            .is_none_or(|layout| layout.pipe.is_none())
        {
            return Ok(None);
        }
        let from = section.from;
        let to = section.to;
        let pipe = match self.pipe(window)? {
            Ok(pipe) if pipe.is_uniform_between(from, to) => return Ok(None),
            Ok(pipe) => pipe,
            Err(reason) => {
                return Ok(Some(Geometry {
                    rise_m: f64::NAN,
                    static_drop_pa: None,
                    friction_gradient_pa_per_m: None,
                    reason: Some(reason),
                }));
            }
        };
        let rise_m = pipe.height_at(to) - pipe.height_at(from);
        let unknown = |reason: &str| Geometry {
            rise_m,
            static_drop_pa: None,
            friction_gradient_pa_per_m: None,
            reason: Some(reason.to_owned()),
        };
        let phase = match self.one_liquid(window)? {
            Ok(phase) => phase,
            Err(reason) => return Ok(Some(unknown(reason))),
        };
        let Some(fluid) = self.fluid(phase, window)? else {
            return Ok(Some(unknown("the rig file does not describe the liquid")));
        };
        let weight = pipe.static_drop(fluid.density, from, to);
        if self.gas_flows(window)? == Some(true) {
            return Ok(Some(unknown(
                "gas is flowing, so the weight and the local losses cannot be told from friction",
            )));
        }
        let metered = self
            .conditions(window)?
            .mass_flow_of(phase == Phase::Oil)
            .map(|flow| flow / fluid.density);
        let flow = metered.unwrap_or_else(|| pipe.flow_for(fluid, drop - weight, from, to));
        let lost = drop - weight - pipe.velocity_drop(fluid.density, flow, from, to);
        let gradient =
            lost * pipe.gradient(fluid, flow / pipe.area()) / pipe.loss(fluid, flow, from, to);
        Ok(Some(match gradient.is_finite() {
            true => Geometry {
                rise_m,
                static_drop_pa: Some(weight),
                friction_gradient_pa_per_m: Some(gradient),
                reason: None,
            },
            false => Geometry {
                static_drop_pa: Some(weight),
                ..unknown("nothing flows")
            },
        }))
    }
}
