//! The line in steady flow: what each sensor reads for given ends, leaks and restrictions.

use nalgebra::DVector;
use physics::{ATMOSPHERE, Fluid, GRAVITY, Pipe};

use super::priors;

/// What a sensor reads, with its place or places in metres.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reads {
    Pressure(f64),
    Drop(f64, f64),
    Inflow(f64),
    Outflow(f64),
}

impl Reads {
    pub(super) fn is_flow(self) -> bool {
        matches!(self, Self::Inflow(_) | Self::Outflow(_))
    }

    pub(super) fn places(self) -> [f64; 2] {
        match self {
            Self::Drop(from, to) => [from, to],
            Self::Pressure(at) | Self::Inflow(at) | Self::Outflow(at) => [at, at],
        }
    }
}

#[derive(Debug, Clone)]
pub struct Sensor {
    pub name: String,
    pub reads: Reads,
}

/// A stretch of one bore and one slope, with no station inside it.
#[derive(Clone)]
pub(super) struct Cell {
    pub(super) from: f64,
    pub(super) to: f64,
    /// A straight pipe of its bore.
    pub(super) bore: Pipe,
    /// Its equivalent length for each metre.
    stretch: f64,
    rise: f64,
    /// Of a fitting at its downstream end.
    pub(super) k: f64,
}

/// The pipe between two stations, which are its ends and the places where a pressure is read.
#[derive(Clone)]
pub(super) struct Section {
    pub(super) from: f64,
    pub(super) to: f64,
    pub(super) cells: Vec<Cell>,
    /// Its friction over the rig file's, and the relative error of that.
    pub(super) scale: f64,
    pub(super) error: f64,
    /// The share of its drop that the rig file does not explain, where that is beyond doubt.
    pub(super) excess: f64,
    /// The share of its drop that a restriction could have made in the baseline.
    pub(super) spare: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Hole {
    pub(super) at: f64,
    /// The error of that place.
    pub(super) spread: f64,
    /// As a share of the baseline's flow.
    pub(super) flow: f64,
    /// The gauge pressure at which it loses that flow. With none, it loses it at any pressure.
    pub(super) pressure: Option<f64>,
}

/// How friction departs from the rig's law about a flow.
#[derive(Debug, Clone, Copy)]
pub(super) struct Departure {
    pub(super) about: f64,
    pub(super) exponent: f64,
    /// Whether the rig's law is dropped for a plain power of the flow.
    pub(super) is_transitional: bool,
}

#[derive(Debug, Clone)]
pub(super) struct State {
    /// What leaves the outlet, as a share of the baseline's flow, and the gauge pressure there.
    pub(super) outflow: f64,
    pub(super) outlet: f64,
    /// Multiplies all friction.
    pub(super) friction: f64,
    pub(super) departure: Departure,
    pub(super) recovery: f64,
    pub(super) holes: Vec<Hole>,
    /// What a restriction adds to each section's drop at the baseline's flow.
    pub(super) restrictions: Vec<f64>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct AtHole {
    pub(super) section: usize,
    pub(super) flow: f64,
    pub(super) pressure: f64,
    /// How much steeper the gradient is upstream of it, in Pa/m.
    pub(super) kink: f64,
}

/// A state, worked out.
#[derive(Clone)]
pub(super) struct Flow {
    /// A meter's is a share of the baseline's flow.
    pub(super) readings: DVector<f64>,
    pub(super) inflow: f64,
    /// At each station.
    pub(super) pressures: Vec<f64>,
    /// Each section's friction, and the same with each part weighted by ln²(flow / the departure's flow).
    pub(super) losses: Vec<f64>,
    pub(super) curved: Vec<f64>,
    pub(super) holes: Vec<AtHole>,
}

#[derive(Clone)]
pub(super) struct Model {
    pub(super) pipe: Pipe,
    pub(super) fluid: Fluid,
    /// For a gas, the absolute pressure at which it is that fluid.
    pub(super) gas_at: Option<f64>,
    /// The baseline's volume flow.
    pub(super) flow: f64,
    pub(super) sensors: Vec<Sensor>,
    pub(super) sections: Vec<Section>,
    /// The relative error that all the sections' scales share.
    pub(super) shared_error: f64,
}

/// A point that moves up the pipe from the outlet.
struct March<'a> {
    model: &'a Model,
    state: &'a State,
    pressure: f64,
    flow: f64,
    area: f64,
    /// The gradient that was last worked out, with its flow and bore.
    known: (f64, f64, f64),
}

impl March<'_> {
    /// How many times as dense the fluid is here as the model's.
    fn compression(&self) -> f64 {
        self.model
            .gas_at
            .map_or(1.0, |usual| (self.pressure + ATMOSPHERE).max(1.0) / usual)
    }

    fn velocity_head(&self, flow: f64, area: f64) -> f64 {
        0.5 * self.model.fluid.density * (flow * self.model.flow / area).powi(2)
            / self.compression()
    }

    /// Bernoulli holds at a change of bore.
    fn enter(&mut self, area: f64) {
        if area != self.area {
            self.pressure +=
                self.velocity_head(self.flow, self.area) - self.velocity_head(self.flow, area);
            self.area = area;
        }
    }

    fn log_flow(&self) -> f64 {
        const SLOWEST: f64 = 0.01;
        (self.flow.max(SLOWEST) / self.state.departure.about).ln()
    }

    fn gradient(&mut self, cell: &Cell) -> f64 {
        if (self.known.0, self.known.1) != (self.flow, cell.bore.diameter) {
            let Departure {
                about,
                exponent,
                is_transitional,
            } = self.state.departure;
            let (flow, exponent) = if is_transitional {
                (about, exponent + priors::TRANSITIONAL_EXPONENT)
            } else {
                (self.flow, exponent)
            };
            let by_law = cell
                .bore
                .gradient(self.model.fluid, flow * self.model.flow / cell.bore.area());
            let gradient = self.state.friction * by_law * (exponent * self.log_flow()).exp();
            self.known = (self.flow, cell.bore.diameter, gradient);
        }
        self.known.2 * cell.stretch
    }

    /// Goes so far up a cell, and gives what friction took. In an isothermal gas, it is p² that falls evenly.
    fn go(&mut self, cell: &Cell, length: f64, scale: f64) -> f64 {
        let as_liquid = scale * self.gradient(cell) * length;
        let absolute = (self.pressure + ATMOSPHERE).max(1.0);
        let loss = self.model.gas_at.map_or(as_liquid, |usual| {
            (absolute * absolute + 2.0 * usual * as_liquid)
                .max(1.0)
                .sqrt()
                - absolute
        });
        let weight = self.model.fluid.density * self.compression() * GRAVITY;
        self.pressure += loss + weight * cell.rise * length / (cell.to - cell.from);
        loss
    }

    fn pass(&mut self, hole: &Hole, cell: &Cell, section: usize) -> AtHole {
        /// In Pa. Below this, a transducer's zero hides what drives a leak.
        const LEAST: f64 = 2e3;
        let pressure = self.pressure;
        let flow = match hole.pressure {
            Some(usual) if usual > LEAST => hole.flow * (pressure.max(0.0) / usual).sqrt(),
            _ => hole.flow,
        };
        let downstream = self.gradient(cell);
        let slower = self.velocity_head(self.flow, self.area);
        self.flow += flow;
        self.pressure -= self.state.recovery * (self.velocity_head(self.flow, self.area) - slower);
        let kink = (self.gradient(cell) - downstream) / self.compression();
        AtHole {
            section,
            flow,
            pressure,
            kink,
        }
    }
}

impl Model {
    /// The pipe as the rig file has it.
    pub(super) fn new(
        pipe: Pipe,
        fluid: Fluid,
        gas_at: Option<f64>,
        flow: f64,
        sensors: Vec<Sensor>,
    ) -> Self {
        let of_pressures = sensors.iter().filter(|sensor| !sensor.reads.is_flow());
        let mut stations: Vec<f64> = of_pressures
            .flat_map(|sensor| sensor.reads.places())
            .collect();
        stations.extend([0.0, pipe.length]);
        stations.sort_by(f64::total_cmp);
        stations.dedup();
        let section = |pair: &[f64]| Section {
            from: pair[0],
            to: pair[1],
            cells: cells(&pipe, pair[0], pair[1]),
            scale: 1.0,
            error: priors::SECTION,
            excess: 0.0,
            spare: 0.0,
        };
        Self {
            sections: stations.windows(2).map(section).collect(),
            pipe,
            fluid,
            gas_at,
            flow,
            sensors,
            shared_error: 0.0,
        }
    }

    /// The leak-free line at the baseline's flow.
    pub(super) fn sound_state(&self, outlet: f64) -> State {
        State {
            outflow: 1.0,
            outlet,
            friction: 1.0,
            departure: Departure {
                about: 1.0,
                exponent: 0.0,
                is_transitional: false,
            },
            recovery: self.pipe.pressure_recovery.unwrap_or(0.0),
            holes: Vec::new(),
            restrictions: vec![0.0; self.sections.len()],
        }
    }

    /// The number of the station at a place.
    pub(super) fn station(&self, at: f64) -> usize {
        self.sections.partition_point(|section| section.from < at)
    }

    /// Whether a section's drop is a part of a sensor's reading.
    pub(super) fn is_read_by(&self, section: usize, reads: Reads) -> bool {
        let Section { from, to, .. } = self.sections[section];
        match reads {
            Reads::Pressure(at) => at <= from,
            Reads::Drop(first, last) => first <= from && to <= last,
            Reads::Inflow(_) | Reads::Outflow(_) => false,
        }
    }

    pub(super) fn work_out(&self, state: &State) -> Flow {
        let count = self.sections.len();
        let mut pressures = vec![state.outlet; count + 1];
        let mut losses = vec![0.0; count];
        let mut curved = vec![0.0; count];
        let mut holes = vec![AtHole::default(); state.holes.len()];
        let mut waiting: Vec<usize> = (0..state.holes.len()).collect();
        waiting.sort_by(|a, b| state.holes[*a].at.total_cmp(&state.holes[*b].at));
        let mut march = March {
            model: self,
            state,
            pressure: state.outlet,
            flow: state.outflow,
            area: self.pipe.area_at(self.pipe.length),
            known: (f64::NAN, 0.0, 0.0),
        };
        for (index, section) in self.sections.iter().enumerate().rev() {
            march.pressure += state.restrictions[index] * march.flow * march.flow.abs();
            for cell in section.cells.iter().rev() {
                march.enter(cell.bore.area());
                let of_fitting =
                    section.scale * cell.k * march.velocity_head(march.flow, march.area);
                march.pressure += of_fitting;
                losses[index] += of_fitting;
                let mut at = cell.to;
                loop {
                    let next = waiting.pop_if(|hole| state.holes[*hole].at >= cell.from);
                    let until = next.map_or(cell.from, |hole| state.holes[hole].at.min(at));
                    let loss = march.go(cell, at - until, section.scale);
                    losses[index] += loss;
                    curved[index] += loss * march.log_flow().powi(2);
                    at = until;
                    let Some(hole) = next else { break };
                    holes[hole] = march.pass(&state.holes[hole], cell, index);
                }
            }
            march.enter(self.pipe.area_at(section.from));
            pressures[index] = march.pressure;
        }
        let beyond = |is_beyond: &dyn Fn(f64) -> bool| {
            let lost = state
                .holes
                .iter()
                .zip(&holes)
                .filter(|(hole, _)| is_beyond(hole.at));
            state.outflow + lost.map(|(_, hole)| hole.flow).sum::<f64>()
        };
        let read = |sensor: &Sensor| match sensor.reads {
            Reads::Pressure(at) => pressures[self.station(at)],
            Reads::Drop(from, to) => pressures[self.station(from)] - pressures[self.station(to)],
            Reads::Inflow(at) => beyond(&|hole| hole >= at),
            Reads::Outflow(at) => beyond(&|hole| hole > at),
        };
        Flow {
            readings: DVector::from_iterator(self.sensors.len(), self.sensors.iter().map(read)),
            inflow: march.flow,
            pressures,
            losses,
            curved,
            holes,
        }
    }

    /// From the first sensor to the last. A leak outside that looks like a change at the pump or beyond the outlet.
    pub(super) fn watched(&self) -> [f64; 2] {
        let places = self.sensors.iter().flat_map(|sensor| sensor.reads.places());
        crate::numeric::extent(places).into()
    }

    /// Whether any pressure is known against the atmosphere.
    pub(super) fn has_level(&self) -> bool {
        self.sensors
            .iter()
            .any(|sensor| matches!(sensor.reads, Reads::Pressure(_)))
    }

    /// How many of the readings the ends cannot explain.
    pub(super) fn freedom(&self) -> usize {
        self.sensors.len() - usize::from(self.has_level()) - 1
    }

    pub(super) fn is_metered(&self) -> bool {
        self.sensors.iter().any(|sensor| sensor.reads.is_flow())
    }

    /// The seconds that the fluid takes to pass through.
    pub(super) fn transit(&self) -> f64 {
        self.pipe.volume(0.0, self.pipe.length) / self.flow
    }
}

fn cells(pipe: &Pipe, from: f64, to: f64) -> Vec<Cell> {
    let of_bends = pipe.bends.iter().flat_map(|bend| [bend.from, bend.to]);
    let mut marks: Vec<f64> = of_bends
        .filter(|at| from < *at && *at < to)
        .chain([from, to])
        .collect();
    marks.sort_by(f64::total_cmp);
    marks.dedup();
    let reaches = marks
        .windows(2)
        .flat_map(|pair| pipe.reaches(pair[0], pair[1]));
    let cell = |reach: physics::Reach| Cell {
        from: reach.from,
        to: reach.to,
        bore: pipe.of_bore(reach.diameter),
        stretch: reach.equivalent_length / (reach.to - reach.from),
        rise: reach.rise,
        k: reach.k,
    };
    reaches.map(cell).collect()
}
