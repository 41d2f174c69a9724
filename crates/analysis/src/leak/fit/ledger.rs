//! What the line is believed to be, from one change to the next: its leaks, its restrictions and its flow.

use super::baseline::Baseline;
use super::model::{Hole, State};
use super::priors;
use super::rivals::Rival;
use super::scan::Located;
use super::solve::Cause;
use crate::Interval;
use crate::leak::Leak;

/// When a change began and ended, in seconds.
#[derive(Clone, Copy)]
pub(super) struct When {
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) is_gradual: bool,
}

pub(super) struct Ledger<'a> {
    baseline: &'a Baseline,
    pub(super) state: State,
    /// The flow that there would be with no leak.
    sound_flow: f64,
    pub(super) leaks: Vec<Leak>,
    /// For each of the state's holes, its leak. A leak of the baseline that has closed has none.
    owners: Vec<Option<usize>>,
}

impl<'a> Ledger<'a> {
    pub(super) fn new(baseline: &'a Baseline) -> Self {
        Self {
            baseline,
            state: baseline.state.clone(),
            sound_flow: 1.0,
            leaks: Vec::new(),
            owners: Vec::new(),
        }
    }

    pub(super) fn inflow(&self) -> f64 {
        self.baseline.model.work_out(&self.state).inflow
    }

    /// Takes a rival as the truth. It began from `before`, which is this state with the slow drift so far.
    pub(super) fn enter(&mut self, rival: &Rival, before: &State, when: When) {
        let model = &self.baseline.model;
        let after = &rival.solution.state;
        let [was, now] = [before, after].map(|state| model.work_out(state));
        let mut by_law = after.clone();
        by_law.departure = self.state.departure;
        let friction: f64 =
            now.losses.iter().sum::<f64>() / model.work_out(&by_law).losses.iter().sum::<f64>();
        let mut sound_flow = self.sound_flow * was.inflow / self.inflow();
        let added = &after.holes[before.holes.len()..];
        let lost: f64 = added.iter().map(|hole| hole.flow).sum();
        // If the pump changed too, the leak-free flow lies somewhere between the inflow and the outflow.
        let is_pumped = rival.solution.ends_changed || added.is_empty();
        let pumped = if is_pumped {
            (now.inflow - 0.5 * lost) / was.inflow
        } else {
            1.0
        };
        let doubt = if is_pumped { 0.5 * lost.abs() } else { 0.0 };
        sound_flow *= pumped;
        self.sound_flow *= pumped;

        self.state.outflow += after.outflow - before.outflow;
        self.state.outlet += after.outlet - before.outlet;
        self.state.friction *=
            after.friction / before.friction * if friction.is_normal() { friction } else { 1.0 };
        self.state.restrictions.clone_from(&after.restrictions);
        let anchored = |(hole, now): (&Hole, &super::model::AtHole)| Hole {
            flow: now.flow,
            pressure: model.has_level().then_some(now.pressure),
            ..*hole
        };
        self.state.holes = after.holes.iter().zip(&now.holes).map(anchored).collect();
        match rival.cause {
            Cause::Leaks(_) => {
                for (index, located) in rival.leaks.iter().enumerate() {
                    let hole = &mut self.state.holes[before.holes.len() + index];
                    hole.spread = hole.spread.hypot(located.spread);
                    self.owners.push(Some(self.leaks.len()));
                    self.leaks
                        .push(self.leak(located, [sound_flow, doubt], when));
                }
            }
            Cause::Resized(index) => {
                self.state.holes.truncate(before.holes.len());
                self.resize(index, rival.solution.sizes[0], sound_flow, when);
            }
            _ => {}
        }
        self.owners.resize(self.state.holes.len(), None);
    }

    fn mass_flow(&self, share: f64) -> f64 {
        share * self.baseline.model.flow * self.baseline.model.fluid.density
    }

    fn leak(&self, located: &Located, [sound_flow, doubt]: [f64; 2], when: When) -> Leak {
        let model = &self.baseline.model;
        let [first, last] = model.watched();
        let is_placed =
            located.places.high - located.places.low < priors::UNPLACED * (last - first);
        let has_pressures = model.sensors.iter().any(|sensor| !sensor.reads.is_flow());
        let reason = match (is_placed, has_pressures) {
            (true, _) => None,
            (false, true) => Some("these sensors cannot place it; more taps would"),
            (false, false) => {
                Some("flow meters alone cannot place a leak, since the pump's curve is not known")
            }
        };
        // The sensors at the ends cannot tell a leak beside them from one just beyond.
        let clear = 2e-6 * model.pipe.length;
        let Interval { low, high } = located.places;
        Leak {
            start_s: when.start,
            grew_until_s: when.is_gradual.then_some(when.end),
            position_m: is_placed.then_some(located.at),
            interval_m: is_placed.then_some(Interval {
                low: if low < first + clear { first } else { low },
                high: if high > last - clear { last } else { high },
            }),
            flow_fraction: Some(located.size / sound_flow),
            flow_fraction_interval: Some(Interval {
                low: located.sizes.low / (sound_flow + doubt),
                high: (located.sizes.high / (sound_flow - doubt))
                    .min(1.0)
                    .max(located.size / sound_flow),
            }),
            mass_flow_kg_per_s: Some(self.mass_flow(located.size)),
            reason: reason.map(str::to_owned),
            ..Leak::default()
        }
    }

    /// A leak's size is the largest that it had.
    fn resize(&mut self, index: usize, (by, error): (f64, f64), sound_flow: f64, when: When) {
        /// A leak that shrinks to this share of its size has closed.
        const CLOSED: f64 = 0.2;
        let had = self.state.holes[index].flow;
        let left = had + by;
        let is_closed = by < 0.0 && left < (CLOSED * had).max(3.0 * error);
        self.state.holes[index].flow = if is_closed { 0.0 } else { left };
        let mass_flow = self.mass_flow(left);
        let Some(leak) = self.owners[index].map(|owner| &mut self.leaks[owner]) else {
            return;
        };
        let (Some(size), Some(Interval { low, high })) =
            (leak.flow_fraction, leak.flow_fraction_interval)
        else {
            return;
        };
        let grown = left / sound_flow;
        if is_closed {
            leak.end_s = Some(when.start);
        } else if by > 0.0 && grown > size {
            let reach =
                |own: f64| (own * grown / size).hypot(priors::INTERVAL.sqrt() * error / sound_flow);
            leak.flow_fraction = Some(grown);
            leak.flow_fraction_interval = Some(Interval {
                low: (grown - reach(size - low)).max(0.0),
                high: (grown + reach(high - size)).min(grown.max(1.0)),
            });
            leak.mass_flow_kg_per_s = Some(mass_flow);
            leak.grew_until_s = Some(when.end);
        }
    }
}
