//! What the leak-free readings teach the model: the flow, the roughness, and each section's friction.

use nalgebra::DVector;
use physics::{ATMOSPHERE, Fluid};

use super::model::{Flow, Model, Reads, Sensor, State};
use super::priors;
use crate::leak::prepare::mismatch;
use crate::leak::{Line, Undecided};
use crate::numeric::{extent, mean, median};

/// The model, fitted to the leak-free line.
#[derive(Clone)]
pub(super) struct Baseline {
    pub(super) model: Model,
    pub(super) state: State,
    /// Each sensor's reading, which is 1 for a meter.
    pub(super) readings: DVector<f64>,
    /// What turns each real sensor's reading into the model's.
    pub(super) scales: DVector<f64>,
    /// The share by which the outlet's meter reads higher than the inlet's.
    pub(super) meter_bias: Option<f64>,
    /// The change of ln(friction) for each kelvin, and whether the rig file gives the law for that.
    pub(super) thinning: (f64, bool),
    /// The seconds that a pressure wave takes along the line.
    pub(super) crossing: f64,
    /// What the line stores for each pascal, in seconds of its flow.
    pub(super) packing: f64,
    /// Where the pipe differs from the rig file.
    pub(super) note: Option<String>,
}

/// Two places whose difference of pressure is measured.
struct Span {
    from: f64,
    to: f64,
    drop: f64,
    /// Of that drop, from the zeros and gains of its sensors.
    error: f64,
}

impl Span {
    /// The model's friction in it, and the measured friction over that.
    fn against(&self, model: &Model, flow: &Flow) -> (f64, f64) {
        let [first, last] = [self.from, self.to].map(|at| model.station(at));
        let friction: f64 = flow.losses[first..last].iter().sum();
        let whole = flow.pressures[first] - flow.pressures[last];
        (friction, 1.0 + (self.drop - whole) / friction)
    }
}

impl Baseline {
    /// `readings` are in Pa and m3/s. If the rig file holds the outlet's pressure, that becomes one more sensor.
    pub(super) fn new(
        line: &Line,
        kelvin: f64,
        mut sensors: Vec<Sensor>,
        mut readings: Vec<f64>,
    ) -> Result<Self, Undecided> {
        let mut pipe = line.pipe.clone();
        let scale = |(sensor, reading): (&Sensor, &f64)| {
            if sensor.reads.is_flow() {
                reading.recip()
            } else {
                1.0
            }
        };
        let scales =
            DVector::from_iterator(sensors.len(), sensors.iter().zip(&readings).map(scale));
        if let Some(held) = held_outlet(line, &sensors) {
            sensors.push(Sensor {
                name: "the outlet".to_owned(),
                reads: Reads::Pressure(pipe.length),
            });
            readings.push(held);
        }
        let all = || {
            sensors
                .iter()
                .map(|sensor| sensor.reads)
                .zip(readings.iter().copied())
        };
        let flows: Vec<f64> = all()
            .filter(|(reads, _)| reads.is_flow())
            .map(|(_, flow)| flow)
            .collect();
        let meter_bias = match flows[..] {
            [inflow, outflow] => Some(outflow / inflow - 1.0),
            _ => None,
        };
        if flows.first().is_some_and(|flow| *flow <= 0.0) {
            return Err(Undecided::NoFlow);
        }
        if let Some(bias) = meter_bias.filter(|bias| bias.abs() >= crate::leak::balance::MOST_BIAS)
        {
            return Err(Undecided::MetersDisagree(100.0 * bias.abs()));
        }
        let mut taps: Vec<(f64, f64)> = all()
            .filter_map(|(reads, pressure)| match reads {
                Reads::Pressure(at) => Some((at, pressure)),
                _ => None,
            })
            .collect();
        taps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let spans = spans(&taps, all());
        let is_rough_unknown = pipe.roughness == 0.0;
        if is_rough_unknown && (flows.is_empty() || spans.is_empty()) {
            pipe.roughness = priors::USUAL_ROUGHNESS;
        }
        let fluid = line.liquid.at(kelvin);
        let gas_at = line.gas_pressure;
        let flow = flows.first().copied().unwrap_or(pipe.area());
        let shares = all().map(|(reads, reading)| if reads.is_flow() { 1.0 } else { reading });
        let readings = DVector::from_iterator(sensors.len(), shares);
        let mut model = Model::new(pipe, fluid, gas_at, flow, sensors);
        let mut state = model.sound_state(line.pipe.outlet_pressure.unwrap_or(0.0));
        let note = if spans.is_empty() {
            level(&model, &mut state, taps.last());
            None
        } else {
            let overall = match_the_drop(
                &mut model,
                &mut state,
                &spans,
                taps.last(),
                is_rough_unknown,
            )?;
            scale_sections(&mut model, &state, &spans, overall)
        };
        level(&model, &mut state, taps.last());
        let speed = line.speed_of_waves();
        Ok(Self {
            thinning: thinning(line, &model, kelvin),
            crossing: model.pipe.length / speed,
            packing: model.transit() / (fluid.density * speed * speed),
            model,
            state,
            readings,
            scales,
            meter_bias,
            note,
        })
    }

    /// The error of a meter's change, as a share of that change. A disagreement may be a gain, a zero or an old leak.
    pub(super) fn meter_error(&self) -> f64 {
        self.meter_bias.map_or(priors::LONE_METER, |bias| {
            priors::METER.hypot(bias / std::f64::consts::SQRT_2)
        })
    }

    /// How far each sensor may drift in so many seconds.
    pub(super) fn drift(&self, seconds: f64) -> DVector<f64> {
        let of_meter = priors::METER_DRIFT
            .hypot(priors::DRIFT_OF_DISAGREEMENT * self.meter_bias.unwrap_or(0.0));
        let (_, highest) = extent(self.pressure_readings().map(f64::abs));
        let of_sensor = |(sensor, reading): (&Sensor, &f64)| match sensor.reads {
            Reads::Pressure(_) => priors::TAP_DRIFT * highest,
            Reads::Drop(..) => priors::TAP_DRIFT * reading.abs(),
            Reads::Inflow(_) | Reads::Outflow(_) => of_meter,
        };
        let usual = self.model.sensors.iter().zip(&self.readings).map(of_sensor);
        DVector::from_iterator(self.readings.len(), usual) * drift_in(seconds)
    }

    fn pressure_readings(&self) -> impl Iterator<Item = f64> {
        let all = self.model.sensors.iter().zip(&self.readings);
        all.filter(|(sensor, _)| !sensor.reads.is_flow())
            .map(|(_, reading)| *reading)
    }
}

/// Drift in so many seconds, over that in [`priors::DRIFT_TIME`].
pub(super) fn drift_in(seconds: f64) -> f64 {
    let times = seconds / priors::DRIFT_TIME;
    times.min(times.sqrt()).min(priors::MOST_DRIFT)
}

pub(in crate::leak) const TOO_FEW_SENSORS: Undecided = Undecided::Lacks(
    "a flow meter at each end, or a meter and the drop along a stretch, or the drops along two stretches",
);

fn held_outlet(line: &Line, sensors: &[Sensor]) -> Option<f64> {
    let is_read = sensors
        .iter()
        .any(|sensor| sensor.reads == Reads::Pressure(line.pipe.length));
    line.pipe.outlet_pressure.filter(|_| !is_read)
}

/// Whether the flow is measured twice, by a meter or by a drop. One measure cannot tell a leak from the pump.
pub(super) fn can_show_a_leak(line: &Line, sensors: &[Sensor]) -> bool {
    let held = usize::from(held_outlet(line, sensors).is_some());
    let taps = held
        + sensors
            .iter()
            .filter(|sensor| matches!(sensor.reads, Reads::Pressure(_)))
            .count();
    sensors.len() + held - taps.min(1) >= 2
}

fn spans(taps: &[(f64, f64)], readings: impl Iterator<Item = (Reads, f64)>) -> Vec<Span> {
    let (_, highest) = extent(taps.iter().map(|(_, pressure)| pressure.abs()));
    let of_taps = taps.windows(2).map(|pair| Span {
        from: pair[0].0,
        to: pair[1].0,
        drop: pair[0].1 - pair[1].1,
        error: (std::f64::consts::SQRT_2 * priors::TAP_ZERO * highest)
            .hypot(priors::TAP_GAIN * pair[0].1.hypot(pair[1].1)),
    });
    let of_transmitters = readings.filter_map(|(reads, drop)| match reads {
        Reads::Drop(from, to) => Some(Span {
            from,
            to,
            drop,
            error: priors::TAP_GAIN * drop.abs(),
        }),
        _ => None,
    });
    of_taps
        .chain(of_transmitters)
        .filter(|span| span.from < span.to)
        .collect()
}

/// Moves the outlet's pressure until the last tap reads right. A gas's friction depends on it.
fn level(model: &Model, state: &mut State, last: Option<&(f64, f64)>) {
    let Some((at, pressure)) = last else { return };
    for _ in 0..4 {
        state.outlet += pressure - model.work_out(state).pressures[model.station(*at)];
        state.outlet = state.outlet.max(-0.9 * ATMOSPHERE);
    }
}

/// The spans' usual measured friction over the model's. A span that differs from the rest has a cause of its own.
fn usual_ratio(model: &Model, state: &State, spans: &[Span]) -> f64 {
    let flow = model.work_out(state);
    let ratios: Vec<(f64, f64)> = spans
        .iter()
        .map(|span| span.against(model, &flow))
        .collect();
    let middle = median(ratios.iter().map(|(_, ratio)| *ratio));
    let agrees = |(span, (friction, ratio)): &(&Span, &(f64, f64))| {
        (ratio - middle).abs() < priors::AS_DESCRIBED.hypot(3.0 * span.error / friction)
    };
    let agreeing: Vec<(f64, f64)> = spans
        .iter()
        .zip(&ratios)
        .filter(agrees)
        .map(|(_, both)| *both)
        .collect();
    if agreeing.is_empty() {
        // Of two that disagree, the larger is more likely to have something added.
        return extent(
            ratios
                .iter()
                .map(|(_, ratio)| *ratio)
                .filter(|ratio| *ratio > 0.0),
        )
        .0;
    }
    let [friction, measured] = [
        |(friction, _): &(f64, f64)| *friction,
        |(friction, ratio): &(f64, f64)| friction * ratio,
    ]
    .map(|of| mean(&agreeing.iter().map(of).collect::<Vec<_>>()));
    measured / friction
}

/// Finds the flow if no meter gives it, or else the roughness if the rig file does not. Gives what is left: the usual
/// measured friction over the model's.
fn match_the_drop(
    model: &mut Model,
    state: &mut State,
    spans: &[Span],
    last: Option<&(f64, f64)>,
    is_rough_unknown: bool,
) -> Result<f64, Undecided> {
    /// A drop further than this factor from the rig file's is a wrong unit, or a pump at rest.
    const PLAUSIBLE: f64 = 5.0;
    let mut ratio_now = |model: &Model| {
        level(model, state, last);
        usual_ratio(model, state, spans)
    };
    if !model.is_metered() {
        for _ in 0..40 {
            let ratio = ratio_now(model);
            if ratio.is_nan() || ratio <= 0.0 {
                return Err(Undecided::NoGradient);
            }
            model.flow *= ratio.powf(0.4 / model.fluid.flow_index.sqrt());
        }
    } else if is_rough_unknown && ratio_now(model) > 1.0 {
        let mut bounds = [0.0, priors::ROUGHEST];
        for _ in 0..14 {
            let mut pipe = model.pipe.clone();
            pipe.roughness = mean(&bounds);
            *model = Model::new(
                pipe,
                model.fluid,
                model.gas_at,
                model.flow,
                model.sensors.clone(),
            );
            bounds[usize::from(ratio_now(model) < 1.0)] = model.pipe.roughness;
        }
    }
    let ratio = ratio_now(model);
    let flow = model.work_out(state);
    // The errors of the taps between the first and the last cancel.
    let friction: f64 = spans.iter().map(|span| span.against(model, &flow).0).sum();
    let error = spans.iter().map(|span| span.error).fold(0.0, f64::max) / friction;
    match ratio {
        _ if model.is_metered()
            && error > priors::AS_DESCRIBED
            && (ratio - 1.0).abs() < 2.0 * error =>
        {
            Ok(1.0)
        }
        _ if ratio.is_nan() || ratio < 3.0 * error => Err(Undecided::NoGradient),
        _ if (PLAUSIBLE.recip()..PLAUSIBLE).contains(&ratio) => Ok(ratio),
        _ => Err(Undecided::Implausible(ratio)),
    }
}

/// A drop that the rig file lacks may be a loss, which answers a change of flow, or a rise, which does not. So a scale is
/// taken as measured, with an error that reaches the rig file's at this many standard deviations.
const REACH_OF_DOUBT: f64 = 1.25;

/// Gives each section its scale, and a note if the pipe is not as described.
fn scale_sections(
    model: &mut Model,
    state: &State,
    spans: &[Span],
    overall: f64,
) -> Option<String> {
    let flow = model.work_out(state);
    let is_all_off = (overall - 1.0).abs() > priors::AS_DESCRIBED;
    if is_all_off {
        model.shared_error = (1.0 - overall.recip()).abs() / REACH_OF_DOUBT;
    }
    let ratios: Vec<(f64, f64)> = spans
        .iter()
        .map(|span| span.against(model, &flow))
        .collect();
    let mut worst: Option<(&Span, f64)> = None;
    for index in 0..model.sections.len() {
        let (from, to) = (model.sections[index].from, model.sections[index].to);
        let around = spans
            .iter()
            .zip(&ratios)
            .filter(|(span, _)| span.from <= from && to <= span.to);
        let shortest = around.min_by(|a, b| (a.0.to - a.0.from).total_cmp(&(b.0.to - b.0.from)));
        let (expected, of_fittings) = expected_error(model, index, flow.losses[index]);
        let section = &mut model.sections[index];
        section.scale = overall;
        section.error = expected;
        let Some((span, (friction, ratio))) = shortest else {
            continue;
        };
        let excess = ratio / overall - 1.0;
        let noise = span.error / (friction * overall);
        // A section that differs by more than was expected shows how much it may differ.
        let doubt = expected.powi(2).max(excess * excess - 4.0 * noise * noise);
        let weight = doubt / (doubt + noise * noise);
        section.scale = overall * (1.0 + weight * excess).max(0.2);
        section.error = noise * weight.sqrt();
        let allowed = priors::AS_DESCRIBED
            .hypot(3.0 * noise)
            .hypot(3.0 * expected);
        if excess.abs() > allowed {
            section.excess = excess;
            section.error = section
                .error
                .hypot((1.0 - overall / section.scale).abs() / REACH_OF_DOUBT);
            worst = worst
                .filter(|(_, most)| most.abs() > excess.abs())
                .or(Some((span, excess)));
        } else if is_all_off && spans.len() == 1 {
            section.excess = overall - 1.0;
        }
        section.spare = (of_fittings + section.excess.max(0.0)) / (1.0 + section.excess.max(0.0));
    }
    let [first, last] =
        <[f64; 2]>::from(extent(spans.iter().flat_map(|span| [span.from, span.to])));
    let shared = if model.is_metered() { overall } else { 1.0 };
    match worst {
        Some((span, excess)) => Some(mismatch::note(span.from, span.to, shared * (1.0 + excess))),
        None => is_all_off.then(|| mismatch::note(first, last, overall)),
    }
}

/// The error of a section's friction before it is measured, and the share of that friction that its fittings make.
fn expected_error(model: &Model, index: usize, friction: f64) -> (f64, f64) {
    let section = &model.sections[index];
    let unmeasured = model
        .pipe
        .bends
        .iter()
        .filter(|bend| bend.equivalent_length.is_none());
    let bent: f64 = unmeasured
        .map(|bend| (bend.to.min(section.to) - bend.from.max(section.from)).max(0.0))
        .sum();
    let of_fitting = |cell: &super::model::Cell| {
        0.5 * cell.k * model.fluid.density * (model.flow / cell.bore.area()).powi(2)
    };
    let fittings = (section.cells.iter().map(of_fitting).sum::<f64>() / friction).min(1.0);
    let error = priors::SECTION
        .hypot(priors::BEND * bent / (section.to - section.from))
        .hypot(priors::FITTING * fittings);
    (error, fittings)
}

fn thinning(line: &Line, model: &Model, kelvin: f64) -> (f64, bool) {
    let gradient = |fluid: Fluid| {
        model.pipe.gradient(
            fluid,
            model.flow * model.fluid.density / fluid.density / model.pipe.area(),
        )
    };
    match line.gas_pressure {
        Some(_) => (kelvin.recip(), true),
        None => {
            let warmer = line.liquid_warmed(kelvin, 1.0);
            (
                (gradient(warmer) / gradient(model.fluid)).ln(),
                line.has_thermal_law(),
            )
        }
    }
}
