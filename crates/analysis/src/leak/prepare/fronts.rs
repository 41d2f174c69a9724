//! A change of temperature at the inlet travels down the pipe with the liquid, and bends the pressure profile as a leak does.
//!
//! The pressures are corrected to those of a pipe at one temperature. That is good enough for a slow change. How a
//! sharp front spreads is not known, so the time that it spends in the pipe is left out as well.

use std::ops::Range;

use physics::Pipe;

use crate::leak::evidence::USELESS;
use crate::leak::{Evidence, Leak, Line, Undecided};
use crate::noise::white_noise;
use crate::numeric::{StraightLine, extent, mean, median, spread};
use crate::{Interval, Series};

/// A smaller difference of gradient between the pipe's ends, as a share, is left to the methods' own allowance for drift.
const NEGLIGIBLE: f64 = 1.5e-3;
/// A front's tail has left the pipe after so many times the liquid's mean transit.
const TAIL: f64 = 1.3;
/// The share of a front's effect that may stay, since the liquid at the wall and the wall itself follow slowly.
const LINGERING: f64 = 0.25;
const PARTS: usize = 24;

#[derive(Default)]
pub(in crate::leak) struct Fronts {
    /// When a sharp front was in the pipe.
    pub(in crate::leak) windows: Vec<Range<f64>>,
    /// The leak, as a share of the flow, that what is left of the fronts could pass for.
    pub(in crate::leak) allowance: f64,
    /// When the temperatures of the pipe's ends differed most.
    pub(in crate::leak) time: f64,
}

/// The logarithm of the gradient that the thermometer's liquid has, over the baseline's.
struct Effect {
    series: Series,
    /// Seconds from the inlet to the outlet.
    transit: f64,
    length: f64,
}

impl Effect {
    /// Its mean between two places at a time. The liquid at each place came in at many times, about a mean.
    fn between(&self, from: f64, to: f64, t: f64) -> f64 {
        let at = |part: usize| {
            let delay = self.transit * (from + (to - from) * (part as f64 + 0.5) / PARTS as f64)
                / self.length;
            mean(&[0.8, 0.93, 1.07, 1.2].map(|times| self.series.at(t - times * delay)))
        };
        (0..PARTS).map(at).sum::<f64>() / PARTS as f64
    }

    fn against_time(&self, of: impl Fn(f64) -> f64) -> Series {
        self.series.mapped(|t, _| of(t))
    }
}

impl Fronts {
    /// Corrects a line's pressures, if it has a front.
    pub(in crate::leak) fn take_out(
        line: &mut Line,
        real: &Pipe,
        flow: f64,
        baseline: &Range<f64>,
        end: f64,
    ) -> Option<Self> {
        let pipe = line.pipe.clone();
        let fluid = line.fluid_in(baseline);
        let transit = real.volume(0.0, real.length) / flow;
        let thermometer = line.temperature.as_ref()?;
        let block = (transit / 20.0)
            .min(3.0)
            .max(thermometer.period())
            .max((end - baseline.start) / 3000.0);
        let temperatures = thermometer.in_blocks(&(baseline.start..end), block);
        let start = line.temperature_in(baseline);
        let has_law = line.has_thermal_law();
        let gradient = |kelvin: f64| {
            let there = line.liquid_warmed(start, kelvin - start);
            pipe.gradient(there, flow * fluid.density / there.density / pipe.area())
        };
        let usual = gradient(start);
        let measured_effect = temperatures.mapped(|_, kelvin| (gradient(kelvin) / usual).ln());
        let effect = Effect {
            series: extended(&measured_effect, baseline, TAIL * transit),
            transit,
            length: pipe.length,
        };

        // A steady warming tilts the profile by a constant, which the baseline has too.
        let half = 0.5 * pipe.length;
        let tilt = measured_effect.mapped(|t, _| {
            2.0 * (effect.between(0.0, half, t) - effect.between(half, pipe.length, t))
        });
        let steady = median(tilt.during(baseline).iter().copied());
        let (time, most) = tilt
            .samples()
            .map(|(t, tilt)| (t, (tilt - steady).abs()))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let by_chance = 4.0 * (white_noise(measured_effect.values()) * block / transit).sqrt();
        if most < NEGLIGIBLE.hypot(4.0 * by_chance) || !is_in_the_pressures(line, &effect) {
            return None;
        }

        let windows = sharp_changes(&measured_effect, transit, block);
        let exponent = pipe.flow_exponent(fluid, flow / pipe.area());
        if !has_law {
            return Some(Self {
                windows,
                allowance: 2.0 * most / exponent,
                time,
            });
        }

        let whole = effect.against_time(|t| effect.between(0.0, pipe.length, t));
        let points = line.pressures_in(baseline);
        let outlet = pipe.length;
        let beyond = |at: f64| pipe.equivalent_length_beyond(at);
        let measured = match points[..] {
            [(from, first), .., (to, last)] => {
                (first - last - pipe.static_drop(fluid.density, from, to))
                    / (beyond(from) - beyond(to))
            }
            _ => usual,
        };
        let excess = |from: f64, to: f64| {
            effect.against_time(|t| {
                measured
                    * (beyond(from) - beyond(to))
                    * (effect.between(from, to, t).exp() - whole.at(t).exp())
            })
        };
        for tap in &mut line.taps {
            let excess = excess(tap.position, outlet);
            tap.pressure = tap.pressure.mapped(|t, pressure| pressure - excess.at(t));
        }
        for differential in &mut line.differentials {
            let excess = excess(differential.from, differential.to);
            differential.drop = differential.drop.mapped(|t, drop| drop - excess.at(t));
        }
        let in_pipe = Effect {
            series: extended(&temperatures, baseline, TAIL * transit),
            ..effect
        };
        line.temperature = Some(temperatures.mapped(|t, _| in_pipe.between(0.0, outlet, t)));
        Some(Self {
            windows,
            allowance: LINGERING * most / exponent,
            time,
        })
    }

    pub(in crate::leak) fn without(&self, line: &Line) -> Line {
        let mut calm = line.clone();
        let kept = |t: f64, value: f64| if self.holds(t) { f64::NAN } else { value };
        for tap in &mut calm.taps {
            tap.pressure = tap.pressure.mapped(kept);
        }
        for differential in &mut calm.differentials {
            differential.drop = differential.drop.mapped(kept);
        }
        for meter in calm.inflow.iter_mut().chain(&mut calm.outflow) {
            *meter.series_mut() = meter.series().mapped(kept);
        }
        calm
    }

    /// Keeps only the leaks that what is left of the fronts could not pass for. The record ends at `end`.
    pub(in crate::leak) fn allow_for(
        &self,
        line: &Line,
        end: f64,
        outcome: Result<Vec<Leak>, Undecided>,
        evidence: &mut Evidence,
    ) -> Result<Vec<Leak>, Undecided> {
        /// Seconds that must follow a front, for a leak that opened during it to show.
        const AFTER: f64 = 15.0;
        let doubt = Undecided::Front(self.time);
        let mut leaks = match outcome {
            outcome if self.allowance == 0.0 => return outcome,
            Err(why)
                if why.is_doubt()
                    || matches!(
                        why,
                        Undecided::ShortBaseline | Undecided::ShortTest | Undecided::Restless
                    ) =>
            {
                return Err(doubt);
            }
            outcome => outcome?,
        };
        evidence.detectable_fraction = evidence
            .detectable_fraction
            .map(|detectable_fraction| detectable_fraction.max(self.allowance));
        let found = leaks.len();
        let is_earlier = |leak: &Leak| {
            self.windows
                .first()
                .is_some_and(|first| leak.start_s < first.start - AFTER)
        };
        leaks.retain(|leak| {
            is_earlier(leak)
                || leak.flow_fraction_interval.is_some_and(
                    |Interval {
                         low: least,
                         high: _,
                     }| least > self.allowance,
                )
        });
        let is_unfinished = self.windows.iter().any(|window| window.end + AFTER > end);
        if leaks.is_empty() && (found > 0 || is_unfinished || self.allowance > USELESS) {
            return Err(doubt);
        }
        evidence.note(self.note());
        for leak in &mut leaks {
            leak.start_s = self.start_of(leak, line);
        }
        Ok(leaks)
    }

    fn note(&self) -> String {
        format!(
            "a change of temperature passed down the pipe at about {:.0} s, and was allowed for",
            self.time
        )
    }

    /// When a leak opened. A valve opens faster than a front passes, so within a front the steepest fall is the leak's.
    fn start_of(&self, leak: &Leak, line: &Line) -> f64 {
        /// In seconds. A step is first seen so near to the time that was left out.
        const NEAR: f64 = 6.0;
        let hidden = self
            .windows
            .iter()
            .find(|window| (window.start - NEAR..window.end + NEAR).contains(&leak.start_s));
        let first = line
            .taps
            .iter()
            .min_by(|a, b| a.position.total_cmp(&b.position));
        let Some((window, tap)) = hidden.zip(first) else {
            return leak.start_s;
        };
        let level = |from: f64| mean(tap.pressure.during(&(from..from + 2.0)));
        let fall = |t: &f64| level(t - 2.0) - level(t + 1.0);
        let times =
            (0..200).map(|k| window.start + (window.end - window.start) * f64::from(k) / 200.0);
        times
            .filter(|t| fall(t).is_finite())
            .max_by(|a, b| fall(a).total_cmp(&fall(b)))
            .unwrap_or(leak.start_s)
    }

    pub(in crate::leak) fn holds(&self, t: f64) -> bool {
        self.windows.iter().any(|window| window.contains(&t))
    }
}

/// A series with points for so many seconds before its start, on its trend in the baseline. A short baseline gives
/// that poorly, so the whole record's usual trend is taken unless the baseline's clearly differs.
fn extended(series: &Series, baseline: &Range<f64>, by: f64) -> Series {
    let values = series.during(baseline);
    let lag = 0.5 * (baseline.end - baseline.start);
    let Some(first) = series.times().first().filter(|_| values.len() > 2) else {
        return series.clone();
    };
    let own = StraightLine::of(&series.times()[..values.len()], values);
    let last = series.times()[series.times().len() - 1];
    let usual = median(
        series
            .samples()
            .filter(|(t, _)| t + lag <= last)
            .map(|(t, value)| (series.at(t + lag) - value) / lag),
    );
    let differs = (own.slope - usual).abs() > 3.0 * (white_noise(values) / own.leverage).sqrt();
    let trend = StraightLine {
        slope: if differs { own.slope } else { usual },
        ..own
    };
    [first - by, first - 1e-3]
        .into_iter()
        .map(|t| (t, trend.at(t)))
        .chain(series.samples())
        .collect()
}

/// False if the first and the last section change together, as when the whole pipe is warmed from outside.
fn is_in_the_pressures(line: &Line, effect: &Effect) -> bool {
    let mut taps: Vec<_> = line.taps.iter().collect();
    taps.sort_by(|a, b| a.position.total_cmp(&b.position));
    let [first, .., last] = taps[..] else {
        return true;
    };
    let centre = 0.5 * (first.position + last.position);
    let inner = taps
        .iter()
        .filter(|tap| tap.position > first.position && tap.position < last.position);
    let Some(middle) = inner.min_by(|a, b| {
        (a.position - centre)
            .abs()
            .total_cmp(&(b.position - centre).abs())
    }) else {
        return true;
    };
    let (start, end) = extent(first.pressure.times().iter().copied());
    let block = (effect.transit / 6.0).max(first.pressure.period());
    let [upstream, downstream] = [[first, *middle], [*middle, last]].map(|[from, to]| {
        from.pressure
            .minus(&to.pressure)
            .in_blocks(&(start..end), block)
    });
    let compared = |(t, drop): (f64, f64)| {
        let expected = effect.between(first.position, middle.position, t)
            - effect.between(middle.position, last.position, t);
        ((drop / downstream.at(t)).ln(), expected)
    };
    let both: Vec<(f64, f64)> = upstream.samples().map(compared).collect();
    // A vote among the changes from block to block. A leak's step spoils two of them, so the two oddest have no vote.
    let change = |pair: &[(f64, f64)]| (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1);
    let mut changes: Vec<(f64, f64)> = both.windows(2).map(change).collect();
    changes.sort_by(|a, b| (b.0 - b.1).abs().total_cmp(&(a.0 - a.1).abs()));
    let vote = |(seen, expected): &(f64, f64)| {
        expected * expected * if seen / expected > 0.2 { 1.0 } else { -1.0 }
    };
    changes.iter().skip(2).map(vote).sum::<f64>() >= 0.0
}

/// From each stretch in which the effect changes much faster than it does around it, until that change has left the pipe.
fn sharp_changes(effect: &Series, transit: f64, block: f64) -> Vec<Range<f64>> {
    let span = (2.0 * block).max(4.0);
    let rates = effect.mapped(|t, _| {
        (mean(effect.during(&(t..t + span))) - mean(effect.during(&(t - span..t)))) / span
    });
    let around = (1.5 * transit).clamp(90.0, 600.0);
    let excess = rates
        .mapped(|t, rate| rate - median(rates.during(&(t - around..t + around)).iter().copied()));
    let limit = (3.0 * spread(excess.values())).max(NEGLIGIBLE / around);
    let samples: Vec<(f64, f64)> = excess.samples().collect();
    let runs = samples.split(|(_, excess)| excess.abs() < limit);
    let fronts = runs.filter(|run| {
        run.iter()
            .map(|(_, excess)| excess.abs() * block)
            .sum::<f64>()
            > NEGLIGIBLE
    });
    fronts
        .map(|run| run[0].0 - 0.5 * span..run[run.len() - 1].0 + TAIL * transit)
        .collect()
}
