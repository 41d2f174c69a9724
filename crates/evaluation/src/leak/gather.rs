//! Gathers a recording's channels into what the leak methods work on.

use std::cell::RefCell;
use std::ops::Range;

use analysis::{Differential, Line, Meter, Samples, Series, Sound, Tap, Thinned};
use physics::{ATMOSPHERE, Dimension, Pipe};
use rig::{Channel, Layout, Measured, Phase};

use crate::{AnalyseError, Recording};

/// A recording with its baseline. One from another recording is moved in time to end where the test begins.
pub(super) struct Spliced<'a> {
    /// The baseline and then the test: a recording, a stretch of it, and the seconds to add to its times.
    parts: [(&'a Recording, Range<f64>, f64); 2],
}

impl<'a> Spliced<'a> {
    pub(super) fn new(
        recording: &'a Recording,
        reference: &'a Recording,
        baseline: Range<f64>,
        window: &Range<f64>,
        from: Option<f64>,
    ) -> Self {
        let (shift, start) = match std::ptr::eq(recording, reference) {
            true => (0.0, baseline.end.max(from.unwrap_or(0.0))),
            false => (window.start - baseline.end, window.start),
        };
        Self {
            parts: [
                (reference, baseline, shift),
                (recording, start..window.end, 0.0),
            ],
        }
    }

    pub(super) fn baseline(&self) -> Range<f64> {
        let (_, baseline, shift) = &self.parts[0];
        baseline.start + shift..baseline.end + shift
    }

    fn recording(&self) -> &'a Recording {
        self.parts[1].0
    }

    /// A long or fast channel is read a piece at a time, and kept as the means of so many samples that it stays small.
    fn joined(
        &self,
        channel: &str,
        of: impl Fn(&Recording, &Range<f64>) -> Result<Series, AnalyseError>,
    ) -> Result<Series, AnalyseError> {
        let parts = || {
            self.parts
                .iter()
                .filter(|(_, window, _)| !window.is_empty())
        };
        let length = |(recording, window, _): &(&Recording, Range<f64>, f64)| {
            window.end.min(recording.duration) - window.start
        };
        let mut thinned = Thinned::new(parts().map(length).sum());
        for (recording, window, shift) in parts() {
            for piece in recording.pieces(channel, window) {
                thinned.take(&of(recording, &piece)?, *shift);
            }
        }
        Ok(thinned.into_series())
    }

    fn series(&self, channel: &str, less: f64) -> Result<Series, AnalyseError> {
        self.joined(channel, |recording, window| {
            let series = recording.series(channel, window)?;
            Ok(if less == 0.0 {
                series
            } else {
                series
                    .samples()
                    .map(|(t, value)| (t, value - less))
                    .collect()
            })
        })
    }

    /// The liquid that flows alone in the baseline and in the test, and the pipe at its slope, or why no method suits.
    pub(super) fn subject(&self) -> Result<Result<(Phase, Pipe), String>, AnalyseError> {
        /// A larger change of slope moves the pressures as a small leak would.
        const SAME_SLOPE: f64 = 0.2 * std::f64::consts::PI / 180.0;
        let mut found: Vec<(Phase, Pipe)> = Vec::new();
        for (recording, window, _) in self
            .parts
            .iter()
            .filter(|(_, window, _)| !window.is_empty())
        {
            let recording = if recording
                .layout
                .as_ref()
                .is_some_and(|layout| layout.pipe.is_some())
            {
                recording
            } else {
                continue;
            };
            match (recording.one_liquid(window)?, recording.pipe(window)?) {
                (Ok(phase), Ok(pipe)) => found.push((phase, pipe)),
                (Err(reason), _) => return Ok(Err(reason.to_owned())),
                (_, Err(reason)) => return Ok(Err(reason)),
            }
        }
        if let [(before, first), (now, second)] = &found[..] {
            if before != now {
                return Ok(Err(
                    "the baseline was taken with the other liquid".to_owned()
                ));
            }
            if let Some((first, second)) = first
                .slope()
                .zip(second.slope())
                .filter(|(first, second)| (first - second).abs() > SAME_SLOPE)
            {
                let [first, second] = [first, second].map(f64::to_degrees);
                return Ok(Err(format!(
                    "the pipe's slope was {first:.1}° in the baseline, and {second:.1}° in the test"
                )));
            }
        }
        Ok(found
            .pop()
            .ok_or_else(|| "too few good samples follow the baseline".to_owned()))
    }

    fn gas_meter(&self, meter: &Channel) -> Result<Meter, AnalyseError> {
        self.joined(&meter.name, |recording, window| {
            recording.gas_mass_flows(&meter.name, window)
        })
        .map(Meter::Mass)
    }

    fn taps(&self, layout: &Layout) -> Result<Vec<Tap>, AnalyseError> {
        let recording = self.recording();
        let mut taps = recording.taps();
        if layout.is_gas_line {
            taps.extend(recording.measuring(Measured::Pressure, Phase::Gas));
        }
        let tap = |tap: &Channel| {
            tap.position.map(|position| {
                let pressure =
                    self.series(&tap.name, if tap.absolute { ATMOSPHERE } else { 0.0 })?;
                Ok(Tap {
                    name: tap.name.clone(),
                    position,
                    pressure,
                })
            })
        };
        taps.into_iter().filter_map(tap).collect()
    }

    /// Gives all of a channel's samples in a window, where the line has only their means. A read that fails leaves its
    /// error in `failure`.
    pub(super) fn samples(&'a self, failure: &'a RefCell<Option<AnalyseError>>) -> Samples<'a> {
        Box::new(move |channel: &str, window: &Range<f64>| {
            let is_absolute = self
                .recording()
                .described(channel)
                .is_some_and(|tap| tap.absolute);
            let less = if is_absolute { ATMOSPHERE } else { 0.0 };
            let mut samples = Vec::new();
            for (recording, part, shift) in &self.parts {
                let own =
                    (window.start - shift).max(part.start)..(window.end - shift).min(part.end);
                match (!own.is_empty()).then(|| recording.series(channel, &own)) {
                    Some(Ok(series)) => {
                        samples.extend(series.samples().map(|(t, value)| (t + shift, value - less)))
                    }
                    Some(Err(error)) => drop(failure.replace(Some(error))),
                    None => {}
                }
            }
            samples.into_iter().collect()
        })
    }

    /// `None` unless the rig describes the liquid, or is a gas line. A meter that is in doubt is left out, with a note.
    pub(super) fn line(
        &self,
        (phase, pipe): (Phase, Pipe),
        notes: &mut Vec<String>,
    ) -> Result<Option<Line>, AnalyseError> {
        let recording = self.recording();
        let Some(layout) = &recording.layout else {
            return Ok(None);
        };
        let phase = if layout.is_gas_line {
            Phase::Gas
        } else {
            phase
        };
        let mut meters_of = |phase: Phase| {
            recording.meters(phase).unwrap_or_else(|ambiguity| {
                notes.push(ambiguity.to_string());
                Vec::new()
            })
        };
        let taps = self.taps(layout)?;
        let mut line = match recording.liquid(phase, self.parts[1].1.end)? {
            Some(liquid) => Line::new(pipe.clone(), liquid, layout.temperature),
            None if layout.is_gas_line => {
                let first = taps.iter().filter_map(|tap| tap.pressure.values().first());
                let pressure = first
                    .map(|gauge| gauge + ATMOSPHERE)
                    .fold(layout.outlet_pressure(), f64::max);
                Line::of_gas(pipe.clone(), layout.gas, pressure, layout.temperature)
            }
            None => return Ok(None),
        };
        line.wave_speed = layout.wave_speed;
        line.wave_speed_uncertainty = layout.wave_speed_uncertainty;
        let names = taps.iter().map(|tap| tap.name.clone());
        line.streamed = names
            .filter(|name| recording.stream(name).is_some())
            .collect();
        line.taps = taps;
        for section in recording.transmitters() {
            let drop = self.joined(&section.name, |recording, window| {
                recording.drops(&section, window)
            })?;
            line.differentials.push(Differential {
                name: section.name,
                from: section.from,
                to: section.to,
                drop,
            });
        }
        let meter = |channel: &Channel| {
            if layout.is_gas_line {
                return self.gas_meter(channel);
            }
            let kind = if channel.measured == Measured::MassFlow {
                Meter::Mass
            } else {
                Meter::Volume
            };
            self.series(&channel.name, 0.0).map(kind)
        };
        let meters = meters_of(phase);
        let place = |channel: &Channel| channel.position.unwrap_or(0.0);
        let pressures = line.taps.iter().map(|tap| tap.position).chain(
            line.differentials
                .iter()
                .map(|differential| differential.from),
        );
        let first_pressure = pressures.reduce(f64::min);
        let [inlet, outlet] = rig::end_meters(&meters, first_pressure);
        line.meters = [inlet.map_or(0.0, place), outlet.map_or(pipe.length, place)];
        line.inflow = inlet.map(meter).transpose()?;
        line.outflow = outlet.map(meter).transpose()?;
        let gas_meters = if layout.is_gas_line {
            Vec::new()
        } else {
            meters_of(Phase::Gas)
        };
        line.gas = layout.gas;
        line.gas_flow = gas_meters
            .first()
            .map(|meter| self.gas_meter(meter))
            .transpose()?;
        if let [first, .., last] = gas_meters[..]
            && place(last) > place(first)
        {
            line.gas_outflow = Some(self.gas_meter(last)?);
            line.gas_meters = [place(first), place(last)];
        }
        for void in recording.void_meters() {
            line.void_fractions
                .push((place(void), self.series(&void.name, 0.0)?));
        }
        let thermometer = recording.thermometer(
            if layout.is_gas_line {
                phase
            } else {
                Phase::Liquid
            },
            &self.parts[1].1,
        )?;
        line.temperature = thermometer
            .map(|channel| self.series(&channel.name, 0.0))
            .transpose()?;
        Ok(Some(line))
    }

    /// The channels named, or every one of numbers that is no stream and is not made from others.
    pub(super) fn channels(
        &self,
        named: Option<Vec<String>>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<(String, Series)>, AnalyseError> {
        if let Some(names) = named {
            return names
                .into_iter()
                .map(|name| Ok((name.clone(), self.series(&name, 0.0)?)))
                .collect();
        }
        let recording = self.recording();
        let is_plain = |name: &String| {
            recording.stream(name).is_none()
                && recording
                    .described(name)
                    .is_none_or(|channel| channel.given.is_none() && channel.is_measured())
        };
        let mut channels = Vec::new();
        for name in recording.names().into_iter().filter(is_plain) {
            match self.series(&name, 0.0) {
                Ok(series) if series.values().len() > 1 => channels.push((name, series)),
                Ok(_) => notes.push(format!("{name} is left out: it has no good samples")),
                Err(error) => notes.push(format!("{name} is left out: {error}")),
            }
        }
        Ok(channels)
    }

    /// The channels named, or the rig's sound channels, or a sound file's. A read that fails leaves its error in `failure`.
    pub(super) fn sounds(
        &'a self,
        named: Option<Vec<String>>,
        failure: &'a RefCell<Option<AnalyseError>>,
    ) -> Result<Vec<Sound<'a>>, AnalyseError> {
        let recording = self.recording();
        let is_sound = |name: &String| {
            recording
                .described(name)
                .map_or(recording.stream(name).is_some(), |channel| {
                    channel.measured == Measured::Sound
                })
        };
        let sound = |name: String| {
            let [before, rate] =
                [0, 1].map(|part| self.parts[part].0.rate(&name, &self.parts[part].1));
            let before = before?;
            let rate = rate?;
            let channel = name.clone();
            if (before / rate - 1.0).abs() > 0.01 {
                return Err(AnalyseError::Unsuitable(
                    self.parts[0].0.name.clone(),
                    "its sound does not have the same sample rate as that of the test",
                ));
            }
            let read = move |window: &Range<f64>, take: &mut dyn FnMut(f64, &[f64], bool)| {
                for (recording, part, shift) in &self.parts {
                    let own =
                        (window.start - shift).max(part.start)..(window.end - shift).min(part.end);
                    let mut begun = false;
                    let give = |t: f64, piece: &[f64], follows_on: bool| {
                        take(
                            t + shift,
                            piece,
                            std::mem::replace(&mut begun, true) && follows_on,
                        )
                    };
                    if let Some(Err(error)) =
                        (!own.is_empty()).then(|| recording.read_evenly(&channel, &own, give))
                    {
                        failure.replace(Some(error));
                    }
                }
            };
            let position = recording
                .described(&name)
                .and_then(|channel| channel.position);
            let pascals = recording.dimension(&name)? == Some(Dimension::PRESSURE);
            Ok(Sound {
                name,
                position,
                rate,
                pascals,
                read: Box::new(read),
            })
        };
        let names =
            named.unwrap_or_else(|| recording.names().into_iter().filter(is_sound).collect());
        let sounds: Vec<Sound> = names.into_iter().map(sound).collect::<Result<_, _>>()?;
        Ok(sounds
            .into_iter()
            .filter(|sound| sound.rate.is_finite())
            .collect())
    }
}
