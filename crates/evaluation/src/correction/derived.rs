//! The differences and the formulas, worked out again wherever something that they rest on has changed.

use formula::Bounds;
use physics::Unit;
use records::{ChannelInfo, Gap, Quality, Reading};
use rig::{Channel, ChannelId, Given, Layout};
use serde_json::json;
use store::Reworked;

use super::measured::is_described_alike;
use super::{ALWAYS, Before};
use crate::recording::formulas::{Taken, nearest};
use crate::{AnalyseError, Calibration, Samples, bind, bounds_of, work_out};

/// The channels of the corrected rig, as far as they have been gone through.
struct Following<'a> {
    before: &'a Before<'a>,
    layout: &'a Layout,
    reworked: &'a mut Vec<Reworked>,
    samples: Samples,
    /// Those whose values are new.
    changed: Vec<ChannelId>,
}

/// Adds to the measured channels that have been `reworked`.
pub(super) fn follow(
    before: &Before<'_>,
    layout: &Layout,
    reworked: &mut Vec<Reworked>,
) -> Result<(), AnalyseError> {
    let has_new_values = reworked.iter().any(|new| new.samples.is_some());
    let mut following = Following {
        before,
        layout,
        reworked,
        samples: Samples::new(),
        changed: Vec::new(),
    };
    if layout.channels.iter().any(|channel| !channel.is_measured()) {
        for (id, channel) in layout.channels.entries() {
            match channel.difference {
                Some(pair) => following.difference(id, pair)?,
                None if channel.formula.is_some() => following.formula(id)?,
                None => following.measured(id)?,
            }
        }
    }
    // Nothing says any more how these would follow, so their values cannot stay.
    for stored in before
        .channels
        .iter()
        .filter(|stored| has_new_values && layout.channel(&stored.info.name).is_none())
    {
        let Calibration {
            formula,
            difference,
            ..
        } = Calibration::of(&stored.info);
        if formula.is_some() || difference.is_some() {
            let gap = Gap {
                start_s: 0.0,
                end_s: before.run.duration_s,
                cause: "the corrected rig file does not have it".to_owned(),
            };
            reworked.push(Reworked {
                info: stored.info.clone(),
                samples: Some((Vec::new(), vec![gap])),
            });
        }
    }
    Ok(())
}

impl Following<'_> {
    fn info(&self, channel: &Channel, rate_hz: f64) -> ChannelInfo {
        ChannelInfo {
            name: channel.name.clone(),
            quantity: channel.measured.name().to_owned(),
            unit: Unit::si(channel.dimension()).to_string(),
            raw_unit: None,
            rate_hz,
            stream: None,
            calibration: json!(Calibration::described(self.layout, channel)),
        }
    }

    fn readings(&self, id: ChannelId) -> Result<Option<(ChannelInfo, Vec<Reading>)>, AnalyseError> {
        let name = &self.layout.channels[id].name;
        let new = self.reworked.iter().find(|new| new.info.name == *name);
        Ok(match (new, self.before.channel(name)) {
            (
                Some(Reworked {
                    info,
                    samples: Some((readings, _)),
                }),
                _,
            ) => Some((info.clone(), readings.clone())),
            (_, Some(stored)) if stored.info.stream.is_none() => Some((
                stored.info.clone(),
                self.before.database.readings(stored, &ALWAYS)?,
            )),
            _ => None,
        })
    }

    fn gaps(&self, id: ChannelId) -> Result<Vec<Gap>, AnalyseError> {
        let stored = self.before.channel(&self.layout.channels[id].name);
        Ok(stored
            .map(|stored| self.before.database.gaps(stored))
            .transpose()?
            .unwrap_or_default())
    }

    fn keep(&mut self, id: ChannelId) -> Result<(), AnalyseError> {
        if let Some((info, readings)) = self.readings(id)? {
            self.samples.insert(id, bounds_of(&info, &readings));
        }
        Ok(())
    }

    /// For a difference or a formula whose values stay as they are.
    fn describe(&mut self, id: ChannelId) -> Result<(), AnalyseError> {
        let channel = &self.layout.channels[id];
        if let Some(stored) = self.before.channel(&channel.name) {
            let info = ChannelInfo {
                raw_unit: stored.info.raw_unit.clone(),
                ..self.info(channel, stored.info.rate_hz)
            };
            self.reworked.extend(
                (!is_described_alike(&stored.info, &info)).then_some(Reworked {
                    info,
                    samples: None,
                }),
            );
        }
        self.keep(id)
    }

    fn measured(&mut self, id: ChannelId) -> Result<(), AnalyseError> {
        let channel = &self.layout.channels[id];
        let recording = &self.before.recording;
        let exact = |(t, value): (f64, f64)| (t, Bounds::exact(value));
        match (&channel.given, self.before.channel(&channel.name)) {
            (Some(_), Some(stored)) if stored.info.rate_hz == 0.0 => {
                self.samples.insert(
                    id,
                    recording
                        .values_given(&channel.name)?
                        .samples()
                        .map(exact)
                        .collect(),
                );
            }
            // A new formula may name an output, whose values the run has as commands.
            (Some(Given::Output { .. }), None) => {
                let mut states = recording.commands(&channel.name)?;
                states.dedup_by(|later, first| {
                    later.0 <= first.0 && {
                        first.1 = later.1;
                        true
                    }
                });
                let reading = |(t, value): &(f64, f64)| Reading {
                    t: *t,
                    raw: None,
                    value: *value,
                    quality: Quality::Good,
                };
                if !states.is_empty() {
                    let samples = Some((states.iter().map(reading).collect(), Vec::new()));
                    self.reworked.push(Reworked {
                        info: self.info(channel, 0.0),
                        samples,
                    });
                    self.samples
                        .insert(id, states.into_iter().map(exact).collect());
                }
            }
            _ => self.keep(id)?,
        }
        let is_new = |new: &Reworked| new.info.name == channel.name && new.samples.is_some();
        self.changed
            .extend(self.reworked.iter().any(is_new).then_some(id));
        Ok(())
    }

    fn difference(&mut self, id: ChannelId, pair: [ChannelId; 2]) -> Result<(), AnalyseError> {
        let channel = &self.layout.channels[id];
        let stored = self.before.channel(&channel.name);
        let names = Calibration::described(self.layout, channel).difference;
        let is_stale = pair.iter().any(|source| self.changed.contains(source))
            || stored.is_some_and(|stored| Calibration::of(&stored.info).difference != names);
        if stored.is_some() && !is_stale {
            return self.describe(id);
        }
        let Some(((source, first), (_, second))) =
            self.readings(pair[0])?.zip(self.readings(pair[1])?)
        else {
            return Ok(());
        };
        let [first, second] = [first, second].map(|own| {
            Vec::from_iter(
                own.iter()
                    .map(|reading| (reading.t, (reading.value, reading.quality))),
            )
        });
        let times = match self.readings(id)? {
            Some((_, own)) => own.iter().map(|reading| reading.t).collect(),
            None => Vec::from_iter(first.iter().map(|(t, _)| *t)),
        };
        let reading = |t: f64| {
            let (value, quality) =
                records::difference(nearest(&first, t)?.1, nearest(&second, t)?.1);
            Some(Reading {
                t,
                raw: None,
                value,
                quality,
            })
        };
        let readings: Vec<Reading> = times.into_iter().filter_map(reading).collect();
        let info = self.info(
            channel,
            stored.map_or(source.rate_hz, |stored| stored.info.rate_hz),
        );
        self.samples.insert(id, bounds_of(&info, &readings));
        self.changed.extend(is_stale.then_some(id));
        // One that the run does not hold is worked out whenever it is read.
        if stored.is_some() {
            self.reworked.push(Reworked {
                info,
                samples: Some((readings, self.gaps(id)?)),
            });
        }
        Ok(())
    }

    fn formula(&mut self, id: ChannelId) -> Result<(), AnalyseError> {
        let channel = &self.layout.channels[id];
        let stored = self.before.channel(&channel.name);
        let Some(mut evaluator) = bind(self.layout, id, &self.samples) else {
            return self.keep(id);
        };
        let text = evaluator.formula().text();
        let line = |layout: &Layout| {
            let own = layout
                .channel(&channel.name)
                .map(|own| &layout.channels[own]);
            (
                layout.fingerprint(),
                layout.temperature.to_bits(),
                own.map(|own| own.position),
            )
        };
        let has_another_line = formula::names(text).iter().any(|name| name.contains('.'))
            && self.before.recording.layout.as_ref().map(line) != Some(line(self.layout));
        let is_the_same = stored
            .is_some_and(|stored| Calibration::of(&stored.info).formula.as_deref() == Some(text));
        if is_the_same
            && !has_another_line
            && !evaluator
                .sources
                .iter()
                .any(|source| self.changed.contains(source))
        {
            return self.describe(id);
        }
        let samples = work_out(&mut evaluator, self.layout, &self.samples, Taken::Latest);
        let reading = |(t, bounds): &(f64, Bounds)| {
            let (value, quality) = evaluator.flag(*bounds);
            Reading {
                t: *t,
                raw: None,
                value,
                quality,
            }
        };
        let readings: Vec<Reading> = samples.iter().map(reading).collect();
        let mut gaps = Vec::new();
        for source in &evaluator.sources {
            gaps.extend(self.gaps(*source)?);
        }
        let start_s = self.samples[&evaluator.pace]
            .first()
            .map_or(0.0, |(t, _)| *t);
        let end_s = readings
            .first()
            .map_or(self.before.run.duration_s, |first| first.t);
        gaps.extend((end_s > start_s + 1e-6).then(|| Gap {
            start_s,
            end_s,
            cause: "its formula needs earlier samples".to_owned(),
        }));
        gaps.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
        gaps.dedup_by(|later, first| {
            later.start_s <= first.end_s && {
                first.end_s = first.end_s.max(later.end_s);
                true
            }
        });
        let info = self.info(
            channel,
            stored.map_or(evaluator.rate, |stored| stored.info.rate_hz),
        );
        self.reworked.push(Reworked {
            info,
            samples: Some((readings, gaps)),
        });
        self.samples.insert(id, samples);
        self.changed.push(id);
        Ok(())
    }
}
