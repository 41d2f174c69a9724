//! The pressure-decay test of a line that is shut in: with no flow, a falling pressure is a loss of liquid.

use std::ops::Range;

use super::fall::Fall;
use super::{Case, Evidence, Leak, Line, Tap, Undecided, screen};
use crate::noise::long_run_noise;
use crate::numeric::{StraightLine, extent, least_step, mean, median};
use crate::{Interval, Series};

/// In m/s: a flow that a meter's zero error can show, and one that a difference of height between taps cannot pass for.
const AT_REST: f64 = 0.02;
const FLOWING: f64 = 1.0;
/// A smaller fall, as a share of the pressure, is within a transducer's drift.
const NEGLIGIBLE: f64 = 3e-4;
/// A fall must hold for so many blocks.
const LASTING: usize = 6;
/// About the most that the pressure in a closed steel pipe full of oil falls as it cools, in Pa/K.
const COOLING: f64 = 1.2e6;
const NO_FLOW: Undecided = Undecided::Lacks("a closed line under pressure, with no flow");

/// A pressure less its baseline's trend, in blocks.
struct Departure {
    series: Series,
    level: f64,
    /// In Pa/s.
    slope: f64,
    slope_error: f64,
    noise: f64,
    baseline: Range<f64>,
}

impl Departure {
    fn of(blocks: &Series, baseline: &Range<f64>) -> Result<Self, Undecided> {
        let count = Some(blocks.during(baseline).len())
            .filter(|count| *count >= 10)
            .ok_or(Undecided::ShortBaseline)?;
        let trend = StraightLine::of(&blocks.times()[..count], &blocks.values()[..count]);
        let series = blocks.mapped(|t, pressure| pressure - trend.at(t));
        Ok(Self {
            level: trend.centre[1],
            slope: trend.slope,
            slope_error: (long_run_noise(series.during(baseline)) / trend.leverage).sqrt(),
            noise: (trend.misfit / (count - 2) as f64)
                .sqrt()
                .max(0.3 * least_step(blocks.values()))
                .max(1e-7 * trend.centre[1].abs()),
            series,
            baseline: baseline.clone(),
        })
    }

    /// How far the pressure may have left the trend by a time with no leak. A warming or cooling need not go on as it began.
    fn allowed(&self, t: f64) -> f64 {
        let since = (t - self.baseline.end).max(0.0);
        let length = self.baseline.end - self.baseline.start;
        let of_trend = 4.0 * self.slope_error * (since + 0.5 * length) + self.slope.abs() * since;
        (self.noise * (4.0 + 2.0 * since / length) + of_trend).max(NEGLIGIBLE * self.level)
    }

    /// The first block from which it stays below a limit.
    fn first_below(&self, limit: impl Fn(f64) -> f64) -> Option<usize> {
        let times = self.series.times();
        let values = self.series.values();
        let stays = |k: &usize| (*k..k + LASTING).all(|k| values[k] < -limit(times[k]));
        (self.series.during(&self.baseline).len()..values.len().checked_sub(LASTING - 1)?)
            .find(stays)
    }

    /// The last block before another at which it was still on the trend.
    fn left_trend(&self, before: usize) -> usize {
        (0..before)
            .rfind(|k| self.series.values()[*k] > -0.5 * self.noise)
            .unwrap_or(0)
    }

    /// When the fall that holds at `alarm` reached it, and that time's standard deviation.
    fn arrival(&self, alarm: f64, crossing: f64) -> Option<(f64, f64)> {
        let times = self.series.times();
        let values = self.series.values();
        let period = self.series.period();
        let deep = (times.partition_point(|t| *t < alarm)..times.len())
            .find(|k| values[*k] < -5.0 * self.noise)?;
        let left = self.left_trend(deep);
        let clear = (left..=deep).find(|k| values[*k] < -5.0 * self.noise)?;
        let rise = times[clear] - times[left] + period;
        let window = times[left] - 20.0 * period - 3.0 * rise
            ..times[clear] + (0.5 * crossing).min(2.0 * rise).max(3.0 * period);
        let [from, to] =
            [window.start, window.end].map(|time| times.partition_point(|t| *t < time));
        let samples = (&times[from..to], &values[from..to]);
        let earliest = times[left] - 2.0 * rise - 4.0 * period;
        let starts = (0..120).map(|k| earliest + (times[clear] - earliest) * f64::from(k) / 120.0);
        let durations = || (0..8).map(|power| 0.02 * (window.end - earliest) * 1.8f64.powi(power));
        let falls: Vec<Fall> = starts
            .flat_map(|start| durations().map(move |duration| Fall::fit(samples, start, duration)))
            .collect();
        let (least, _) = extent(falls.iter().map(|fall| fall.misfit));
        let noise = self
            .noise
            .powi(2)
            .max(least / (to - from).saturating_sub(4).max(1) as f64);
        let weight = |fall: &Fall| (-0.5 * (fall.misfit - least) / noise).exp();
        let average = |of: &dyn Fn(f64) -> f64| {
            falls
                .iter()
                .map(|fall| weight(fall) * of(fall.start))
                .sum::<f64>()
                / falls.iter().map(weight).sum::<f64>()
        };
        let time = average(&|start| start);
        // A front's foot is round, and the fit's is not.
        Some((
            time,
            average(&|start| (start - time).powi(2))
                .sqrt()
                .hypot(0.3 * rise),
        ))
        .filter(|(time, _)| time.is_finite())
    }
}

/// Whether the line is known to be at rest. With no meter, a drop between the taps may be a flow or a slope.
fn is_known_at_rest(line: &Line, windows: &[Range<f64>; 2]) -> Result<bool, Undecided> {
    let flows = [&line.inflow, &line.outflow].into_iter().flat_map(|meter| {
        windows
            .iter()
            .filter_map(|window| line.flow_in(meter, window))
    });
    let (_, metered) = extent(flows.map(|flow| flow.abs() / line.pipe.area()));
    let implied = line
        .usual_flow(&windows[0])
        .map_or(0.0, |flow| flow / line.pipe.area());
    match metered {
        _ if line.pipe.outlet_pressure.is_some() && metered.is_nan() => Err(NO_FLOW),
        ..AT_REST => Ok(true),
        _ if metered.is_nan() && line.taps.len() >= 2 && implied < FLOWING => Ok(false),
        _ => Err(NO_FLOW),
    }
}

/// Whether a meter shows that, or the taps fall together as only those of a closed line do.
pub(super) fn is_shut_in(case: &Case) -> bool {
    examine(case, &mut Evidence::default()).is_ok()
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = case.measured()?;
    let baseline = &case.record.baseline;
    let end = case.record.end;
    let windows = [baseline.clone(), baseline.end..end];
    screen::no_gas(line, &windows)?;
    let is_at_rest = is_known_at_rest(line, &windows)?;
    if !is_at_rest && !case.fit().declined {
        return Err(NO_FLOW);
    }
    let taps = screen::usable_taps(line, baseline, end, &mut evidence.notes);
    let (&first, &last) = taps
        .first()
        .zip(taps.last())
        .ok_or(Undecided::Lacks("a pressure tap with a position"))?;

    let whole = baseline.start..end;
    let [near, far] = [first, last].map(|tap| in_blocks(tap, &whole, 1000.0));
    let common = Departure::of(
        &near.mapped(|t, pressure| 0.5 * (pressure + far.at(t))),
        baseline,
    )?;
    if common.level < 5e3 {
        return Err(NO_FLOW);
    }
    let times = common.series.times();
    let values = common.series.values();
    let Some(alarm) = common.first_below(|t| common.allowed(t)) else {
        return no_fall(&common, &windows, is_at_rest, evidence);
    };

    let began = times[common.left_trend(alarm)].max(baseline.end);
    let late = 0.5 * (times[alarm] + end)..end;
    let fall = -mean(common.series.during(&late));
    let falls = [&near, &far].map(|tap| mean(tap.during(baseline)) - mean(tap.during(&late)));
    if !is_at_rest
        && (falls[0] - falls[1]).abs()
            > 0.3 * (falls[0] + falls[1]).abs() / 2.0 + 3.0 * common.noise
    {
        return Err(NO_FLOW);
    }
    if fall < common.allowed(times[alarm]) {
        return Err(Undecided::Fell(began, "it came back"));
    }
    if let Some(thermometer) = &line.temperature {
        let cooled = mean(thermometer.during(baseline)) - mean(thermometer.during(&late));
        let doubt =
            3.0 * crate::noise::variance_of_mean(thermometer.during(baseline)).sqrt() * 2f64.sqrt();
        if cooled > doubt && COOLING * cooled > fall {
            return Err(Undecided::Fell(
                began,
                "the liquid cooled by enough to explain that",
            ));
        }
    }
    if !is_at_rest {
        evidence.note(
            "with no flow meter, the line is taken to be shut in, because its taps fall together",
        );
    }

    let mut finding = Leak {
        start_s: began,
        detected_s: Some(times[alarm + LASTING - 1]),
        reason: Some("with no flow, a leak has no share of it".to_owned()),
        ..Leak::default()
    };
    // Until the pressure has nearly stopped falling, since the leak slows with it or is closed.
    let lowest = median(values[values.len() - LASTING..].iter().copied());
    let until = (alarm + LASTING - 1..values.len())
        .find(|k| values[*k] <= 0.7 * lowest)
        .unwrap_or(values.len() - 1);
    let from = times.partition_point(|t| *t < began);
    let rate = -StraightLine::of(&times[from..=until], &values[from..=until]).slope;
    evidence.details.decay_pa_per_s = Some(rate);
    let Some(speed) = line.wave_speed else {
        finding.reason =
            Some("the pipe's wave_speed is needed to place it and to size it".to_owned());
        return Ok(vec![finding]);
    };
    // A closed line gives up V / a² of mass for each pascal.
    finding.mass_flow_kg_per_s =
        Some(rate * line.pipe.volume(0.0, line.pipe.length) / (speed * speed))
            .filter(|flow| *flow > 0.0);

    place(&mut finding, case, line, [first, last], speed, times[alarm]);
    Ok(vec![finding])
}

/// The verdict when the pressure has not left its trend.
fn no_fall(
    common: &Departure,
    [baseline, test]: &[Range<f64>; 2],
    is_at_rest: bool,
    evidence: &mut Evidence,
) -> Result<Vec<Leak>, Undecided> {
    let length = baseline.end - baseline.start;
    let later = common.series.during(test);
    match is_at_rest {
        _ if later.len() < LASTING => Err(Undecided::ShortTest),
        _ if -common.slope * length
            > (10.0 * common.noise).max(10.0 * NEGLIGIBLE * common.level) =>
        {
            Err(Undecided::Fell(
                baseline.start,
                "that is in the baseline: the line leaks already, or it is cooling",
            ))
        }
        true => {
            evidence.note(format!(
                "a fall of {:.0} Pa by the end of the record would have shown",
                common.allowed(test.end)
            ));
            Ok(Vec::new())
        }
        false => Err(Undecided::Lacks(
            "a flow meter, to show that a line whose pressure holds is at rest",
        )),
    }
}

/// Places a leak by when its fall reaches the first tap and the last.
fn place(
    finding: &mut Leak,
    case: &Case,
    line: &Line,
    [first, last]: [&Tap; 2],
    speed: f64,
    alarm_s: f64,
) {
    let baseline = &case.record.baseline;
    let end = case.record.end;
    let span = last.position - first.position;
    let crossing = (last.position - first.position) / speed;
    let arrival = |tap: &Tap| {
        Departure::of(
            &in_blocks(
                tap,
                &(baseline.start..end),
                (100.0 * (end - baseline.start) / crossing).min(1e6),
            ),
            baseline,
        )
        .ok()?
        .arrival(alarm_s, crossing)
    };
    let placed = arrival(first)
        .zip(arrival(last))
        .filter(|_| span > 0.0)
        .map(|((near, near_error), (far, far_error))| {
            let offset = 0.5 * speed * (near - far);
            (
                near.min(far),
                offset,
                2.0 * (0.5 * speed * near_error.hypot(far_error))
                    .hypot(line.wave_speed_error() * offset),
            )
        });
    match placed
        .filter(|(_, offset, reach)| *reach < 0.6 * span && offset.abs() - reach < 0.6 * span)
    {
        Some((earliest, offset, reach)) => {
            let offset = offset.clamp(-0.5 * span, 0.5 * span);
            finding.start_s = (earliest - (0.5 * span - offset.abs()) / speed).max(baseline.end);
            finding.place(
                0.5 * (first.position + last.position) + offset,
                reach,
                [first.position, last.position],
            );
            // The taps cannot tell a leak at one of them from a leak beyond it.
            finding.interval_m = finding.interval_m.map(|Interval { low, high }| Interval {
                low: if low <= first.position { 0.0 } else { low },
                high: if high >= last.position {
                    line.pipe.length
                } else {
                    high
                },
            });
        }
        None => {
            finding.reason =
                Some("the fall began too gently, or the taps are too slow, to place it".to_owned())
        }
    }
}

/// A tap's pressure over the whole record, in no more than about `most` blocks.
fn in_blocks(tap: &Tap, whole: &Range<f64>, most: f64) -> Series {
    let period = tap.pressure.period();

    match (whole.end - whole.start) / most {
        block if block > 2.0 * period => tap.pressure.in_blocks(whole, block),
        _ => tap
            .pressure
            .samples()
            .filter(|(t, _)| whole.contains(t))
            .collect(),
    }
}
