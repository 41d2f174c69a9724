//! The checks that need no model of the pipe: clipping, hunting, trends, meters and probes.

use analysis::Series;
use results::{Conditions, Doubt, DoubtKind};
use rig::{Channel, Measured, Phase};

use super::{Checked, rounded};
use crate::AnalyseError;
use crate::slugs::MOST_CLIPPED;
use crate::stats::mean_with_uncertainties;

/// A swing or a trend matters from this share of a signal's level. Slugs move a drop far more than they move a meter.
const MATTERS: f64 = 0.05;
const MATTERS_WITH_SLUGS: f64 = 0.25;
/// In standard deviations. Chance gives so clear a trend in 3 of 1,000 signals.
const CLEAR_TREND: f64 = 4.5;
/// In Pa. A smaller change of a pressure is within what a common transducer drifts.
const LEAST_PRESSURE: f64 = 200.0;

/// A signal that should be steady.
struct Watched<'a> {
    name: String,
    series: Series,
    /// `None` for a drop.
    channel: Option<&'a Channel>,
    /// The least change that matters: as a share of its level, and as a size.
    share: f64,
    least: f64,
}

impl<'a> Checked<'a> {
    fn series(&self, channel: &Channel) -> Option<Series> {
        self.recording.series(&channel.name, self.window).ok()
    }

    /// Each with its channel's name.
    pub(super) fn clipped(&self) -> Vec<(&'a str, Doubt)> {
        let names = self.recording.names();
        let is_sensor = |channel: &&Channel| {
            use Measured::{DifferentialPressure, MassFlow, Pressure, VolumeFlow};
            channel.is_measured()
                && channel.given.is_none()
                && matches!(
                    channel.measured,
                    Pressure | DifferentialPressure | MassFlow | VolumeFlow
                )
                && names.contains(&channel.name)
                && self.recording.stream(&channel.name).is_none()
        };
        let check = |channel: &'a Channel| {
            let name = channel.name.as_str();
            let flagged = self.recording.share_out_of_range(name, self.window).ok()?;
            let (place, share) = if flagged > MOST_CLIPPED {
                ("is outside its range".to_owned(), flagged)
            } else {
                // A meter shows no flow below its cut-off.
                let is_cut_off = |value: f64| value == 0.0 && channel.is_meter();
                let (value, share) = self
                    .series(channel)?
                    .ceiling()
                    .filter(|(value, _)| !is_cut_off(*value))?;
                (
                    format!("is clipped at {}", self.show_reading(channel, value)),
                    share,
                )
            };
            let text = format!(
                "{name} {place} for {:.0} % of the time, so its mean is wrong; it needs a wider range",
                100.0 * share
            );
            Some((name, DoubtKind::Clipped.because(text)))
        };
        self.layout
            .channels
            .iter()
            .filter(is_sensor)
            .filter_map(check)
            .collect()
    }

    /// Whether a setpoint, or an output that no loop was driving, was given a new value in the window.
    pub(super) fn was_moved(&self) -> Result<bool, AnalyseError> {
        let Some((database, run)) = self.recording.stored() else {
            return Ok(false);
        };
        // What the step before the record has set arrives at its start, and what the next step sets arrives at its end.
        let inside = self.window.start + 0.5..self.window.end - 0.05;
        let settings = database.settings(run)?;
        let is_driven = |output: &str| {
            self.layout
                .loops
                .iter()
                .filter(|own| own.output == output)
                .any(|own| {
                    let mut before = settings
                        .iter()
                        .filter(|set| set.is_loop && set.t < inside.start);
                    before
                        .rfind(|set| set.name == own.setpoint)
                        .is_some_and(|set| set.value.is_some())
                })
        };
        let commands = database.commands(run)?;
        Ok(settings.iter().any(|set| inside.contains(&set.t))
            || commands
                .iter()
                .any(|(t, output, _)| inside.contains(t) && !is_driven(output)))
    }

    /// The inlet meters of what flows, and then the drops and the last tap.
    fn watched(&self) -> Vec<Watched<'a>> {
        let recording = self.recording;
        let flows = |velocity: Option<f64>| {
            velocity.map(|velocity| velocity.abs() > 4.0 * Conditions::LEAST_LIQUID_M_PER_S)
        };
        let phases = [
            (Phase::Liquid, flows(self.conditions.liquid_m_per_s)),
            (Phase::Oil, flows(self.conditions.oil_m_per_s)),
            (Phase::Gas, flows(self.conditions.gas_m_per_s)),
        ];
        let has_slugs = self.gas != Some(0.0);
        let meter = |(phase, flows): (Phase, Option<bool>)| {
            let meter = *recording
                .meters(phase)
                .ok()?
                .first()
                .filter(|_| flows != Some(false))?;
            let series = self.series(meter)?;
            // With no pipe to give a velocity, a meter that ever reads zero is taken to be at rest.
            let is_at_rest = flows.is_none() && series.values().iter().any(|value| *value <= 0.0);
            (!is_at_rest).then(|| Watched {
                name: meter.name.clone(),
                series,
                channel: Some(meter),
                share: if has_slugs { 2.0 * MATTERS } else { MATTERS },
                least: 0.0,
            })
        };
        let pressure = |name: String, series: Series, channel: Option<&'a Channel>| Watched {
            name,
            series,
            channel,
            share: if has_slugs {
                MATTERS_WITH_SLUGS
            } else {
                MATTERS
            },
            least: LEAST_PRESSURE * if channel.is_some() { 10.0 } else { 1.0 },
        };
        let is_polled = |channel: &&Channel| recording.stream(&channel.name).is_none();
        let sections = recording.sections();
        let drops = sections
            .iter()
            .filter(|own| own.sources.iter().all(is_polled))
            .filter_map(|section| {
                let series = recording.drops(section, self.window).ok()?;
                Some(pressure(format!("the drop {}", section.name), series, None))
            });
        let last = recording
            .measuring(Measured::Pressure, Phase::Liquid)
            .into_iter()
            .rfind(is_polled);
        let last =
            last.and_then(|tap| Some(pressure(tap.name.clone(), self.series(tap)?, Some(tap))));
        phases
            .into_iter()
            .filter_map(meter)
            .chain(drops)
            .chain(last)
            .collect()
    }

    fn show_watched(&self, watched: &Watched<'_>, value: f64) -> String {
        match watched.channel {
            Some(channel) => self.show_reading(channel, value),
            None => self.show(value, "Pa"),
        }
    }

    /// A hunting loop, or else a trend. Only the first that is found is told, since the others follow from it.
    pub(super) fn unsteadiness(&self) -> Option<Doubt> {
        let watched = self.watched();
        let hunting = watched.iter().find_map(|own| self.hunting(own));
        hunting
            .or_else(|| watched.iter().find_map(|own| self.trend(own)))
            .or_else(|| watched.iter().find_map(|own| self.upset(own)))
    }

    /// Only of a meter, since one long slug upsets a pressure.
    fn upset(&self, watched: &Watched<'_>) -> Option<Doubt> {
        watched.channel.filter(|channel| channel.is_meter())?;
        let upset = watched.series.upset()?;
        let [usual, furthest] =
            [upset.usual, upset.furthest].map(|value| self.show_watched(watched, value));
        ((upset.furthest - upset.usual).abs() > 2.0 * watched.share * upset.usual.abs()).then(|| {
            DoubtKind::Unsteady.because(format!(
                "the run is not steady: {} is mostly {usual}, but it is {furthest} at about {:.0} s; look at the pump, the valves and the meter",
                watched.name, upset.time
            ))
        })
    }

    fn hunting(&self, watched: &Watched<'_>) -> Option<Doubt> {
        let is_meter = watched.channel.is_some_and(Channel::is_meter);
        // Slugs swing the pressures as regularly as a loop does.
        let swing = watched
            .series
            .swing()
            .filter(|_| is_meter || self.gas == Some(0.0))?;
        let [low, high] =
            [-1.0, 1.0].map(|sign| self.show_watched(watched, swing.mean + sign * swing.amplitude));
        (swing.amplitude > (watched.share * swing.mean.abs()).max(watched.least)).then(|| {
            DoubtKind::Hunting.because(format!(
                "{} swings between {low} and {high} every {} s; the likely cause is a control loop that hunts",
                watched.name,
                rounded(swing.period)
            ))
        })
    }

    fn trend(&self, watched: &Watched<'_>) -> Option<Doubt> {
        let trend = watched.series.trend()?;
        let level = trend.first.abs().max(trend.last.abs());
        let matters = (trend.last - trend.first).abs() > (watched.share * level).max(watched.least);
        let [first, last] =
            [trend.first, trend.last].map(|value| self.show_watched(watched, value));
        (matters && trend.clearness > CLEAR_TREND).then(|| {
            DoubtKind::Unsteady.because(format!(
                "the run is not steady: {} goes from {first} in the first third to {last} in the last; let the rig settle for longer, or look for a sensor that drifts",
                watched.name
            ))
        })
    }

    /// The liquid's inlet meter against its last one, in a pipe with no gas to store liquid in.
    pub(super) fn meters(&self) -> Option<Doubt> {
        const AGREE: f64 = 0.1;
        let meters = self.recording.meters(Phase::Liquid).ok()?;
        let ([inlet, .., outlet], Some(0.0)) = (&meters[..], self.gas) else {
            return None;
        };
        let density = self
            .recording
            .fluid(Phase::Liquid, self.window)
            .ok()??
            .density;
        let [first, last] = [inlet, outlet].map(|meter| {
            let mean = self
                .recording
                .mean_of(meter, self.window)
                .unwrap_or(f64::NAN);
            mean * if meter.measured == Measured::MassFlow {
                1.0
            } else {
                density
            }
        });
        let least =
            10.0 * Conditions::LEAST_LIQUID_M_PER_S * density * self.layout.pipe.as_ref()?.area();
        ((first - last).abs() > (AGREE * first.abs().max(last.abs())).max(least)).then(|| {
            DoubtKind::Meter.because(format!(
                "{} reads {}, but {} reads {}; one has a wrong range or unit, or liquid is lost between them",
                inlet.name,
                self.show(first, "kg/s"),
                outlet.name,
                self.show(last, "kg/s")
            ))
        })
    }

    /// A full pipe must read full. Gas outruns its liquid unless the pipe falls, so the holdup is at least the liquid's
    /// share of the flow.
    pub(super) fn probes(&self) -> Vec<Doubt> {
        const CALIBRATE: &str = "calibrate the probes empty and full, and check whether they give holdup or void_fraction";
        const CALIBRATED_TO: f64 = 0.07;
        /// Slower liquid may not fill a pipe that is open at its end.
        const FILLS: f64 = 0.5;
        /// Two probes that are near each other on one slope agree to this.
        const AGREE: f64 = 0.1;
        let with_holdup = |probe: &'a Channel| {
            let [mean, ..] = mean_with_uncertainties(self.recording, probe, self.window).ok()??;
            Some((probe, probe.measured.holdup(mean)))
        };
        let probes = Vec::from_iter(self.recording.probes().into_iter().filter_map(with_holdup));
        let check = |&(probe, holdup): &(&Channel, f64)| {
            // What is not known meets none of the conditions below.
            let [liquid, gas] =
                [self.conditions.liquid_m_per_s, self.gas].map(|own| own.unwrap_or(f64::NAN));
            let share = liquid / (liquid + gas);
            let rises = self
                .conditions
                .inclination_deg
                .is_some_and(|slope| slope >= 0.0);
            let has_gas_meter = self.conditions.gas_m_per_s.is_some();
            let expected = if !(-CALIBRATED_TO..=1.0 + CALIBRATED_TO).contains(&holdup)
                && holdup.is_finite()
            {
                "a holdup lies between 0 and 1".to_owned()
            } else if gas == 0.0
                && has_gas_meter
                && rises
                && liquid > FILLS
                && holdup < 1.0 - CALIBRATED_TO
            {
                "no gas flows, so it should be 1".to_owned()
            } else if gas > 0.0 && rises && holdup < share - 2.0 * CALIBRATED_TO {
                format!("the flows need at least {share:.2}")
            } else {
                return None;
            };
            let advice = match self.recording.is_given(probe) {
                true => "check the value that was typed, and its unit",
                false => CALIBRATE,
            };
            Some(DoubtKind::Probe.because(format!(
                "{} shows a holdup of {holdup:.2}, but {expected}; {advice}",
                probe.name
            )))
        };
        let of_each: Vec<Doubt> = probes.iter().filter_map(check).collect();
        if !of_each.is_empty() || self.conditions.inclination_deg.is_none() {
            return of_each;
        }
        let of_pair = |pair: &[(&Channel, f64)]| {
            let [(first, own), (second, other)] = [pair[0], pair[1]];
            (first.is_paired_with(second) && (own - other).abs() > AGREE).then(|| {
                DoubtKind::Probe.because(format!(
                    "{} shows a holdup of {own:.2}, but {} beside it shows {other:.2}; {CALIBRATE}",
                    first.name, second.name
                ))
            })
        };
        probes.windows(2).filter_map(of_pair).collect()
    }
}
