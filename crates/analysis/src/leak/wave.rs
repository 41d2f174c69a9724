//! Negative pressure wave timing: a sudden leak sends a fall in pressure each way, and the nearer
//! tap has it first (Belmashkan 2020, 2.4).

use std::ops::Range;

use super::fall::Fall;
use super::line::WAVE_SPEED_ERROR;
use super::{Case, Evidence, Leak, Line, Meter, Tap, Undecided, screen};
use crate::Series;
use crate::leak::details::Arrival;
use crate::numeric::{extent, mean, running_sums, spread};

/// How many standard deviations a front must reach. It allows for millions of samples.
const DETECTION: f64 = 7.0;
/// How well two devices' clocks agree, one sigma.
const CLOCKS: f64 = 5e-4;
/// A front is still seen across a gap of so many sample periods.
const BRIDGED: f64 = 4.5;

/// A sudden change at one tap.
#[derive(Clone, Copy)]
struct Front {
    /// The first sample at which it was seen.
    index: usize,
    time: f64,
    falls: bool,
    /// The samples that it had to be averaged over.
    width: usize,
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = &case.prepared()?.line;
    let baseline = &case.record.baseline;
    let end = case.record.end;
    let speed = line
        .wave_speed
        .ok_or(Undecided::Lacks("the pipe's wave_speed in the rig file"))?;
    let (pair, longest_gap) = outer_taps(line, speed)?;
    screen::no_gas(line, &[baseline.clone(), baseline.end..end])?;

    let [first, last] = pair;
    let span = last.position - first.position;
    let crossing = span / speed;
    // Echoes of an earlier wave may seem to come from anywhere, so only a front in still water is timed.
    let echo = 2.0 * line.pipe.length / speed;
    let [upstream, downstream] =
        pair.map(|tap| fronts(&tap.pressure, baseline, crossing, 2.0 * echo));
    let upstream = upstream?;
    let downstream = downstream?;
    let mut doubt = None;
    for front in upstream
        .iter()
        .filter(|front| (baseline.end..end).contains(&front.time))
    {
        let Some(other) = downstream
            .iter()
            .find(|other| (other.time - front.time).abs() < 1.5 * crossing)
        else {
            continue;
        };
        let arrivals =
            time(line, speed, pair, [*front, *other]).filter(|_| front.falls && other.falls);
        let Some(Arrivals {
            times,
            depths,
            sigma,
        }) = arrivals
        else {
            continue;
        };
        let offset = 0.5 * speed * (times[0] - times[1]);
        let clocks = if first.pressure.times()[0] == last.pressure.times()[0] {
            0.0
        } else {
            CLOCKS
        };
        let reach = 1.96 * (0.5 * speed * sigma.hypot(clocks)).hypot(WAVE_SPEED_ERROR * offset);
        if offset.abs() + 1.7 * reach >= 0.5 * span {
            let side = if offset < 0.0 { first } else { last };
            let after = times[0]..times[0] + echo.max(2.0);
            let beyond = Undecided::FromBeyond(times[0], side.name.clone());
            match is_the_pump_or_a_valve(line, offset, baseline, &after) {
                true => evidence.note(beyond),
                false => doubt = doubt.or(Some(beyond)),
            }
            continue;
        }
        let position = 0.5 * (first.position + last.position) + offset;
        let start_s = times[0] - (position - first.position) / speed;
        let mut finding = Leak {
            start_s,
            detected_s: Some(front.time.max(other.time)),
            ..Leak::default()
        };
        finding.place(position, reach, [first.position, last.position]);
        match case.prepared()?.described.bores.is_empty() {
            true => size(
                &mut finding,
                line,
                pair,
                baseline,
                depths[usize::from(offset > 0.0)] / speed,
            ),
            false => {
                finding.reason = Some(
                    "a change of bore reflects the wave, so its depth does not size the leak"
                        .to_owned(),
                )
            }
        }
        evidence.details.arrivals = Some([0, 1].map(|i| Arrival {
            channel: pair[i].name.clone(),
            time_s: times[i],
            fall_pa: depths[i],
        }));
        return Ok(vec![finding]);
    }
    if let Some(doubt) = doubt.or_else(|| {
        pair.iter()
            .find_map(|tap| fell_gradually(line, tap, baseline, end))
    }) {
        return Err(doubt);
    }

    let (_, missing) = extent(pair.map(|tap| unseen(tap, &(baseline.end..end))));
    if missing > 0.1_f64.max(0.002 * (end - baseline.end)).max(longest_gap) {
        return Err(Undecided::Gaps(missing));
    }
    evidence.note("wave timing sees only a leak that opens suddenly between the two taps");
    Ok(Vec::new())
}

/// The first and the last tap that are fast enough, and the longest gap that is drawn across.
fn outer_taps(line: &Line, speed: f64) -> Result<([&Tap; 2], f64), Undecided> {
    let mut taps: Vec<&Tap> = line
        .taps
        .iter()
        .filter(|tap| tap.pressure.values().len() > 1)
        .collect();
    taps.sort_by(|a, b| a.position.total_cmp(&b.position));
    let span = |taps: &[&Tap]| {
        taps.last()
            .zip(taps.first())
            .map_or(0.0, |(last, first)| last.position - first.position)
    };
    let whole = span(&taps);
    let (_, slowest) = extent(taps.iter().map(|tap| tap.pressure.period()));
    if whole == 0.0 {
        return Err(Undecided::Lacks("two pressure taps at different places"));
    }
    taps.retain(|tap| speed * tap.pressure.period() <= 0.1 * whole);
    let ([first, .., last], true) = (&taps[..], span(&taps) > 0.0) else {
        return Err(Undecided::TooSlow(speed * slowest));
    };
    Ok(([*first, *last], BRIDGED * slowest.min(0.1 * whole / speed)))
}

fn is_the_pump_or_a_valve(
    line: &Line,
    offset: f64,
    baseline: &Range<f64>,
    after: &Range<f64>,
) -> bool {
    // Past a meter, a leak raises the inflow or lowers the outflow. The pump or a valve does the opposite.
    let (meter, sign) = if offset < 0.0 {
        (&line.inflow, -1.0)
    } else {
        (&line.outflow, 1.0)
    };
    let flows = line
        .flow_in(meter, baseline)
        .zip(line.flow_in(meter, after));
    flows.is_some_and(|(before, after)| sign * (after / before - 1.0) > 2e-3)
}

/// The seconds of a window in which a tap has no samples.
fn unseen(tap: &Tap, window: &Range<f64>) -> f64 {
    let times = tap.pressure.times();
    let period = tap.pressure.period();
    let seen = |stretch: Range<usize>| {
        (times[stretch.end - 1] + period).min(window.end) - times[stretch.start].max(window.start)
    };
    window.end
        - window.start
        - tap
            .pressure
            .stretches(BRIDGED)
            .into_iter()
            .map(seen)
            .filter(|seconds| *seconds > 0.0)
            .sum::<f64>()
}

/// A doubt if a tap ends clearly lower than it began, and no meter shows that the pump slowed.
fn fell_gradually(line: &Line, tap: &Tap, baseline: &Range<f64>, end: f64) -> Option<Undecided> {
    let quiet = tap.pressure.during(baseline);
    let last = end - 0.25 * (end - baseline.end)..end;
    let level = mean(quiet);
    let limit = 3.0 * spread(quiet);
    let flows = line
        .flow_in(&line.inflow, baseline)
        .zip(line.flow_in(&line.inflow, &last));
    let is_pump = flows.is_some_and(|(before, after)| before > 0.0 && after < 0.998 * before);
    let (began, _) = tap
        .pressure
        .samples()
        .find(|(t, pressure)| *t >= baseline.end && *pressure < level - 1.5 * limit)
        .unwrap_or((last.start, 0.0));
    (!is_pump && level - mean(tap.pressure.during(&last)) > limit.max(3e-4 * level.abs()))
        .then_some(Undecided::Fell(began, "with no front that could be timed"))
}

/// The fronts that follow `still` seconds with none. Wider averages find a weak front under the noise.
fn fronts(
    series: &Series,
    baseline: &Range<f64>,
    crossing: f64,
    still: f64,
) -> Result<Vec<Front>, Undecided> {
    let times = series.times();
    let values = series.values();
    let quiet = times.partition_point(|t| *t < baseline.end);
    let widest = (0.25 * crossing / series.period()).max(1.0) as usize;
    let widths: Vec<usize> = (0..8)
        .map(|power| 1 << (2 * power))
        .filter(|width| *width <= widest && 25 * width <= quiet)
        .collect();
    if widths.is_empty() {
        return Err(Undecided::ShortBaseline);
    }
    let sums: Vec<f64> = running_sums(values);
    // The last `width` samples against three times as many before them, with a gap for the front itself.
    let jump = |i: usize, width: usize| {
        (sums[i + 1]
            - sums[i + 1 - width]
            - (sums[i + 1 - 2 * width] - sums[i + 1 - 5 * width]) / 3.0)
            / width as f64
    };
    let limit = |width: &usize| {
        let jumps: Vec<f64> = (5 * width..quiet)
            .step_by(1 + quiet / 20_000)
            .map(|i| jump(i, *width))
            .collect();
        let independent = (quiet / (2 * width)) as f64;
        let sigma = spread(&jumps)
            .max(mean(&jumps.iter().map(|jump| jump * jump).collect::<Vec<_>>()).sqrt());
        (DETECTION * sigma * (1.0 + 2.0 / independent.sqrt()))
            .max(1e-4 * mean(&values[..quiet]).abs())
    };
    let limits: Vec<f64> = widths.iter().map(limit).collect();
    let mut fronts = Vec::new();
    let mut last = f64::NEG_INFINITY;
    for stretch in series.stretches(BRIDGED) {
        for index in stretch.clone() {
            // A front lasts, and a spike does not.
            let lasts = |width: usize, limit: f64| {
                let now = jump(index, width);
                let next =
                    values[(index + 1).min(values.len() - 1)..(index + 3).min(values.len())].iter();
                now.abs() > limit
                    && next
                        .map(|value| value - values[index - 2 * width])
                        .all(|on| width > 1 || on / now > 0.5)
            };
            let seen = widths.iter().zip(&limits).find(|(width, limit)| {
                index >= stretch.start + 5 * **width && lasts(**width, **limit)
            });
            let Some((&width, _)) = seen else { continue };
            if times[index] - std::mem::replace(&mut last, times[index]) > still {
                fronts.push(Front {
                    index,
                    time: times[index],
                    falls: jump(index, width) < 0.0,
                    width,
                });
            }
        }
    }
    Ok(fronts)
}

struct Arrivals {
    times: [f64; 2],
    depths: [f64; 2],
    /// Of the difference between the times.
    sigma: f64,
}

/// Fits a fall of one duration to both taps, up to the echo from the nearest end.
fn time(line: &Line, speed: f64, taps: [&Tap; 2], fronts: [Front; 2]) -> Option<Arrivals> {
    const MOST_SAMPLES: usize = 150;
    let windows: [(&[f64], &[f64]); 2] = std::array::from_fn(|i| {
        let series = &taps[i].pressure;
        let Front { index, width, .. } = fronts[i];
        let echo = 2.0 * taps[i].position.min(line.pipe.length - taps[i].position)
            / speed
            / series.period();
        let after = (echo as usize)
            .saturating_sub(2 * width)
            .clamp(2, MOST_SAMPLES);
        let samples =
            index.saturating_sub(40 + 8 * width)..(index + after).min(series.times().len());
        (&series.times()[samples.clone()], &series.values()[samples])
    });
    let (_, period) = extent(taps.map(|tap| tap.pressure.period()));
    let durations = (0..14).map(|step| period * 1.6f64.powi(step));
    let starts = |i: usize| {
        (-160..=8).map(move |step| {
            fronts[i].time + f64::from(step) * period * (fronts[i].width as f64 / 16.0).max(0.125)
        })
    };
    let fits: Vec<[Vec<Fall>; 2]> = durations
        .map(|duration| {
            std::array::from_fn(|i| {
                starts(i)
                    .map(|start| Fall::fit(windows[i], start, duration))
                    .collect()
            })
        })
        .collect();

    // The likelihood's mean and spread, over every start and duration.
    let least = |falls: &[Fall]| extent(falls.iter().map(|fall| fall.misfit)).0;
    let noise: [f64; 2] = std::array::from_fn(|i| {
        (extent(fits.iter().map(|both| least(&both[i]))).0 / (windows[i].0.len() as f64 - 4.0))
            .max(1e-12)
    });
    let cost = |both: &[Vec<Fall>; 2]| least(&both[0]) / noise[0] + least(&both[1]) / noise[1];
    let (lowest, _) = extent(fits.iter().map(cost));
    let mut total = 0.0;
    let mut means = [0.0; 2];
    let mut depths = [0.0; 2];
    let mut squares = 0.0;
    for both in &fits {
        let moments: [[f64; 4]; 2] = std::array::from_fn(|i| {
            let floor = least(&both[i]);
            let add = |sums: [f64; 4], fall: &Fall| {
                let weight = (-0.5 * (fall.misfit - floor) / noise[i]).exp();
                let early = fall.start - fronts[i].time;
                [
                    sums[0] + weight,
                    sums[1] + weight * early,
                    sums[2] + weight * early * early,
                    sums[3] + weight * fall.depth,
                ]
            };
            let [count, first, second, depth] = both[i].iter().fold([0.0; 4], add);
            [
                count,
                first / count,
                second / count - (first / count).powi(2),
                depth / count,
            ]
        });
        let weight = (-0.5 * (cost(both) - lowest)).exp() * moments[0][0] * moments[1][0];
        total += weight;
        squares +=
            weight * (moments[0][2] + moments[1][2] + (moments[0][1] - moments[1][1]).powi(2));
        for i in 0..2 {
            means[i] += weight * moments[i][1];
            depths[i] += weight * moments[i][3];
        }
    }
    let means = means.map(|sum| sum / total);
    let depths = depths.map(|sum| sum / total);
    // A front that is sharper than a sample can lie anywhere between two.
    let sigma = ((squares / total - (means[0] - means[1]).powi(2)).max(0.0)
        + period * period / 12.0)
        .sqrt();
    (depths.iter().all(|depth| *depth > 0.0) && sigma.is_finite()).then(|| Arrivals {
        times: [0, 1].map(|i| fronts[i].time + means[i]),
        depths,
        sigma,
    })
}

/// By Joukowsky, each wave is ρ a q / 2A deep. Friction attenuates it, by a share that is not known.
fn size(
    finding: &mut Leak,
    line: &Line,
    [first, last]: [&Tap; 2],
    baseline: &Range<f64>,
    depth_over_speed: f64,
) {
    let pipe = &line.pipe;
    let fluid = line.liquid.at(line.nominal_temperature);
    let length = pipe.equivalent_length_beyond(first.position)
        - pipe.equivalent_length_beyond(last.position);
    let gradient =
        (mean(first.pressure.during(baseline)) - mean(last.pressure.during(baseline))) / length;
    let flow = match &line.inflow {
        Some(Meter::Mass(flow)) => mean(flow.during(baseline)),
        Some(Meter::Volume(flow)) => mean(flow.during(baseline)) * fluid.density,
        None => pipe.velocity_for(fluid, gradient) * pipe.area() * fluid.density,
    };
    let fraction = 2.0 * pipe.area() * depth_over_speed / flow;
    if (0.0..1.0).contains(&fraction) {
        finding.size(fraction, 0.3 * fraction, Some(flow));
    } else {
        finding.reason =
            Some("the flow is not known, so neither is the leak's share of it".to_owned());
    }
}
