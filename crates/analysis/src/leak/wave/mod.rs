//! Negative pressure wave timing: a sudden leak sends a fall in pressure each way, and the nearer
//! tap has it first (Belmashkan 2020, 2.4).

mod arrivals;
mod echoes;
mod fronts;

use std::ops::Range;

use arrivals::{Arrivals, Pulse};
use echoes::Timing;
use fronts::{BRIDGED, Front, fronts};

use super::details::{Arrival, WaveSpeed};
use super::{Case, Evidence, Leak, Line, Tap, Undecided, decay, screen};
use crate::numeric::{extent, mean, spread};
use crate::{Interval, Series};

/// How well the streams of two devices agree on flowloop's clock: one sigma in seconds.
const TWO_DEVICES: f64 = 5e-4;
/// The most samples of a tap that are examined at a time, and the most of its baseline.
const MOST_SAMPLES: [f64; 2] = [4e5, 1e5];

/// The two taps that time a wave, with all their samples in the baseline's end and in one piece of the record.
struct Piece<'a> {
    line: &'a Line,
    taps: [Tap; 2],
    speed: f64,
    baseline: Range<f64>,
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = case.measured()?;
    let baseline = &case.record.baseline;
    let end = case.record.end;
    let speed = line
        .wave_speed
        .ok_or(Undecided::Lacks("the pipe's wave_speed in the rig file"))?;
    // A tap that is made of a differential transmitter is no channel.
    let own_taps = &case.cleaned()?.taps;
    let is_read = |tap: &Tap| own_taps.iter().any(|own| own.name == tap.name);
    let whole = |tap: &Tap, windows: &[Range<f64>]| {
        let of_window =
            |window: &Range<f64>| match case.record.samples.as_ref().filter(|_| is_read(tap)) {
                Some(samples) => samples(&tap.name, window),
                None => tap.pressure.within(window),
            };
        let pieces: Vec<Series> = windows.iter().map(of_window).collect();
        Tap {
            name: tap.name.clone(),
            position: tap.position,
            pressure: pieces.iter().flat_map(Series::samples).collect(),
        }
    };
    let glimpse = |tap: &Tap| {
        let start = tap.pressure.times().first().copied().unwrap_or(0.0);
        whole(tap, &[start..start + 50.0 * tap.pressure.period().max(0.0)])
    };
    let glimpses: Vec<Tap> = line.taps.iter().map(glimpse).collect();
    let outer = outer_taps(&glimpses, speed)?;
    let windows = [baseline.clone(), baseline.end..end];
    screen::no_gas(line, &windows)?;
    if decay::is_shut_in(case) {
        return Err(Undecided::Lacks(
            "a flow; in a closed line, the decay method times the fall",
        ));
    }
    let pair = outer.map(|own| {
        line.taps
            .iter()
            .find(|tap| tap.name == own.name)
            .unwrap_or(own)
    });
    let (fastest, slowest) = extent(outer.map(|tap| tap.pressure.period()));
    let quiet = baseline.start.max(baseline.end - MOST_SAMPLES[1] * fastest)..baseline.end;
    // Each piece begins early enough to know a still line, and ends late enough to hold the echoes.
    let overlap = 20.0 * line.pipe.length / speed + 500.0 * slowest;
    let length = (MOST_SAMPLES[0] * fastest).max(overlap);
    let last = extent(
        pair.iter()
            .filter_map(|tap| tap.pressure.times().last().copied()),
    )
    .1
    .min(end);
    let starts = std::iter::successors(Some(baseline.end), |start| {
        Some(start + length).filter(|next| *next < last)
    });
    let mut doubt = None;
    let mut missing = 0.0;
    for start in starts {
        let own = start..if start + length < last {
            start + length
        } else {
            end
        };
        let read = [
            quiet.clone(),
            (start - overlap).max(baseline.end)..(own.end + overlap).min(end),
        ];
        let piece = Piece {
            line,
            taps: pair.map(|tap| whole(tap, &read)),
            speed,
            baseline: quiet.clone(),
        };
        if let Some(leak) = piece.search(&own, &mut doubt, evidence)? {
            return Ok(vec![leak]);
        }
        missing += extent(piece.taps.iter().map(|tap| unseen(tap, &own))).1;
    }
    if let Some(doubt) = doubt.or_else(|| {
        pair.iter()
            .find_map(|tap| fell_gradually(line, tap, baseline, end))
    }) {
        return Err(doubt);
    }
    if missing
        > 0.1_f64
            .max(0.002 * (end - baseline.end))
            .max(BRIDGED * slowest)
    {
        return Err(Undecided::Gaps(missing));
    }
    evidence.note("wave timing sees only a leak that opens suddenly between the two taps");
    Ok(Vec::new())
}

impl Piece<'_> {
    fn span(&self) -> f64 {
        self.taps[1].position - self.taps[0].position
    }

    /// The first leak whose wave comes in a window. A fall from outside the taps becomes a doubt or a note.
    fn search(
        &self,
        window: &Range<f64>,
        doubt: &mut Option<Undecided>,
        evidence: &mut Evidence,
    ) -> Result<Option<Leak>, Undecided> {
        let crossing = self.span() / self.speed;
        // Echoes of an earlier wave may seem to come from anywhere, so only a front in still water is timed.
        let echo = 2.0 * self.line.pipe.length / self.speed;
        let [upstream, downstream] = self
            .taps
            .each_ref()
            .map(|tap| fronts(&tap.pressure, &self.baseline, crossing, 2.0 * echo));
        let downstream = downstream?;
        let latest = 1.5 * crossing + 3.0 * self.expected().offset.1;
        for front in upstream?
            .iter()
            .filter(|front| front.falls && window.contains(&front.time))
        {
            let other = downstream
                .iter()
                .find(|other| (other.time - front.time).abs() < latest);
            let Some((pulses, arrivals)) = other
                .filter(|other| other.falls)
                .and_then(|other| self.time([*front, *other]))
            else {
                continue;
            };
            let [first, second] = arrivals.times;
            let timings = echoes::timings(
                self.taps.each_ref(),
                first.min(second),
                &self.baseline,
                self.expected(),
            );
            self.report_timing(&timings, evidence);
            let Some((offset, offsets)) = self.offsets(&arrivals, &timings) else {
                let side = &self.taps[usize::from(second < first)];
                let beyond = Undecided::FromBeyond(first, side.name.clone());
                if is_the_pump_or_a_valve(
                    self.line,
                    first - second,
                    &self.baseline,
                    &(first..first + echo.max(2.0)),
                ) {
                    evidence.note(beyond);
                } else {
                    doubt.get_or_insert(beyond);
                }
                continue;
            };
            let speed = self.span() / timings[0].crossing.0;
            let middle = 0.5 * (self.taps[0].position + self.taps[1].position);
            let mut finding = Leak {
                start_s: first - (0.5 * self.span() + offset) / speed,
                detected_s: other.map(|other| front.time.max(other.time)),
                position_m: Some(middle + offset),
                interval_m: Some(Interval {
                    low: middle + offsets.low,
                    high: middle + offsets.high,
                }),
                ..Leak::default()
            };
            self.size(&mut finding, &pulses, usize::from(offset > 0.0), speed);
            evidence.details.arrivals = Some([0, 1].map(|i| Arrival {
                channel: self.taps[i].name.clone(),
                time_s: arrivals.times[i],
                time_uncertainty_s: Some(
                    std::f64::consts::SQRT_2 * arrivals.sigma.hypot(timings[0].offset.1),
                ),
                clock_offset_s: Some(timings[0].offset.0).filter(|offset| i == 1 && *offset != 0.0),
                fall_pa: pulses[i].depth,
            }));
            return Ok(Some(finding));
        }
        Ok(None)
    }

    fn time(&self, fronts: [Front; 2]) -> Option<([Pulse; 2], Arrivals)> {
        let pulse = |i: usize| {
            let position = self.taps[i].position;
            let echo = 2.0 * position.min(self.line.pipe.length - position) / self.speed;
            Pulse::at(&self.taps[i], fronts[i], [echo, self.span() / self.speed])
        };
        let pulses = [pulse(0)?, pulse(1)?];
        let arrivals = arrivals::time(self.taps.each_ref(), fronts, &pulses)?;
        Some((pulses, arrivals))
    }

    /// The timing by the rig file, and by how the taps were stamped.
    fn expected(&self) -> Timing {
        let crossing = self.span() / self.speed;
        let [first, second] = self.taps.each_ref().map(|tap| tap.pressure.times().first());
        let clocks = match self
            .taps
            .iter()
            .all(|tap| self.line.streamed.contains(&tap.name))
        {
            _ if first == second => 0.0,
            true => TWO_DEVICES,
            false => echoes::TWO_LOGGERS,
        };
        Timing {
            crossing: (crossing, crossing * self.line.wave_speed_error()),
            offset: (0.0, clocks),
            is_measured: false,
            is_likely: true,
        }
    }

    fn report_timing(&self, timings: &[Timing], evidence: &mut Evidence) {
        let [
            Timing {
                crossing: (crossing, error),
                offset: (offset, offset_error),
                is_measured: true,
                ..
            },
        ] = *timings
        else {
            if self.line.wave_speed_uncertainty.is_none() {
                evidence.note("the rig file gives no wave_speed_uncertainty, so its wave_speed is taken to be a guess");
            }
            return;
        };
        evidence.details.wave_speed = Some(WaveSpeed {
            m_per_s: self.span() / crossing,
            uncertainty: 2.0 * error / crossing,
            source: "the echoes".to_owned(),
        });
        if offset.abs() > 3.0 * offset_error {
            let [first, second] = self.taps.each_ref().map(|tap| &tap.name);
            let way = if offset > 0.0 { "later" } else { "earlier" };
            evidence.note(format!(
                "the echoes show that {second} is stamped {:.0} ms {way} than {first}, and that was allowed for",
                1e3 * offset.abs()
            ));
        }
    }

    /// How far downstream of the taps' middle the wave began, with its interval. `None` if it may have come from outside.
    fn offsets(
        &self,
        Arrivals { times, sigma }: &Arrivals,
        timings: &[Timing],
    ) -> Option<(f64, Interval)> {
        let half = 0.5 * self.span();
        let of_timing = |Timing {
                             crossing,
                             offset,
                             is_likely,
                             ..
                         }: &Timing| {
            let from_middle = half * (times[0] - times[1] + offset.0) / crossing.0;
            let reaches = [
                1.96 * half * sigma.hypot(offset.1) / crossing.0,
                1.96 * from_middle * crossing.1 / crossing.0,
            ];
            (!is_likely || !may_be_beyond(from_middle, reaches, self.span()))
                .then(|| (from_middle, reaches[0].hypot(reaches[1])))
        };
        let all: Vec<(f64, f64)> = timings.iter().map(of_timing).collect::<Option<_>>()?;
        let ends = all
            .iter()
            .flat_map(|(offset, reach)| [offset - reach, offset + reach])
            .map(|end| end.clamp(-half, half));
        Some((all[0].0, <[f64; 2]>::from(extent(ends)).into()))
    }

    /// By Joukowsky, each wave is ρ a q / 2A deep.
    fn size(&self, finding: &mut Leak, pulses: &[Pulse; 2], nearer: usize, speed: f64) {
        /// Friction wears a wave down, the wave speed is not exact, and with no meter neither is the flow.
        const ACCURACY: f64 = 0.3;
        let line = self.line;
        if !line.pipe.bores.is_empty() {
            finding.reason = Some(
                "a change of bore reflects the wave, so its depth does not size the leak"
                    .to_owned(),
            );
            return;
        }
        let mass_flow = line.usual_flow(&self.baseline).unwrap_or(f64::NAN)
            * line.fluid_in(&self.baseline).density;
        let falls = arrivals::whole_fall(pulses, nearer, self.taps[0].pressure.period());
        let [fraction, least, most] =
            falls.map(|fall| 2.0 * line.pipe.area() * fall / speed / mass_flow);
        if (0.0..1.0).contains(&fraction) {
            finding.size(fraction, 0.0, Some(mass_flow));
            finding.flow_fraction_interval = Some(Interval {
                low: (1.0 - ACCURACY) * least,
                high: (1.0 + ACCURACY) * most,
            });
        } else {
            finding.reason =
                Some("the flow is not known, so neither is the leak's share of it".to_owned());
        }
    }
}

/// Whether a wave that seems to start `offset` from the middle of a span may have come from outside it. The reaches are
/// those of 95 % from its timing and from the wave speed.
pub(super) fn may_be_beyond(offset: f64, [of_timing, of_speed]: [f64; 2], span: f64) -> bool {
    /// Every wave from outside comes this near to being called a leak, so it takes 3.3 standard deviations, and a guessed
    /// speed 2.4.
    const MARGINS: [f64; 2] = [1.7, 1.2];
    offset.abs() + (MARGINS[0] * of_timing).hypot(MARGINS[1] * of_speed) >= 0.5 * span
}

/// The first and the last tap that are fast enough.
fn outer_taps(taps: &[Tap], speed: f64) -> Result<[&Tap; 2], Undecided> {
    let mut taps: Vec<&Tap> = taps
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
    Ok([*first, *last])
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
