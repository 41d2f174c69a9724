//! Runs the model beside the record, block by block, and gives what it has wrong.

use physics::{ATMOSPHERE, Ends, Hole, Probed, TwoFluid};

use super::baseline::{GAINS_LAST, Observer};
use super::guess::{
    ALL_METERS, GAS, Guess, INLET_TAP, OUTLET_METERS, PLACE, REGAIN, SIZE, VOID_METERS,
};
use super::readings::Pair;

/// How many kinds of error a block has.
pub(super) const KINDS: usize = 5;

/// One block of a replay.
#[derive(Debug, Clone, Copy)]
pub(super) struct Block {
    /// The line less the observer. The first two are the pressure waves that leave by the inlet and the outlet,
    /// (2.94), as shares of the flow. Then come the outflow's share of gas, and each end's void fraction.
    pub(super) errors: [f64; KINDS],
    /// What the model's inflow exceeds its outflow and its leaks by, as a share of the flow.
    pub(super) packing: f64,
    /// What the newest leak loses, in kg/s.
    pub(super) lost: [f64; 2],
}

impl Block {
    /// The share of the flow, by volume, that the line loses and the observer does not.
    pub(super) fn loss(&self) -> f64 {
        -self.errors[0] - self.errors[1]
    }
}

#[derive(Clone)]
pub(super) struct Replay<'a> {
    observer: &'a Observer,
    model: TwoFluid,
    /// The next block.
    pub(super) now: usize,
}

impl Observer {
    /// The blocks up to `until`, or up to where the model breaks down.
    pub(super) fn replay(&self, guess: &Guess, until: usize) -> Vec<Block> {
        let mut replay = Replay::new(self, guess);
        (0..until).map_while(|_| replay.next(guess)).collect()
    }

    /// A block's readings less the meters' errors. Only the smooth part is scaled, so that the noise is not.
    fn corrected(&self, guess: &Guess, pairs: &[Pair], block: usize) -> Pair {
        let mut pair = pairs[block];
        let smooth = self.readings.smooth[block];
        for k in 0..2 {
            pair[0].flows[k] += guess[ALL_METERS + k] * smooth[0].flows[k];
            pair[1].flows[k] += ((1.0 + guess[ALL_METERS + k]) * (1.0 + guess[OUTLET_METERS + k])
                - 1.0)
                * smooth[1].flows[k];
            pair[k].void += guess[VOID_METERS + k];
        }
        pair[0].pressure += guess[INLET_TAP] * self.middle.pressure;
        pair
    }

    fn ends(&self, guess: &Guess, block: usize) -> Ends {
        let [inlet, outlet] = self.corrected(guess, &self.readings.smooth, block);
        let mut ends = Ends::held(inlet.flows, outlet.pressure);
        ends.pressures[0] = inlet.pressure;
        ends.outflows = outlet.flows;
        [ends.inlet_gains, ends.outlet_gains] = self.gains[block / GAINS_LAST];
        ends
    }

    /// A leak as the thesis's c_v and ε_l, (2.99) to (2.101), when fully open.
    pub(super) fn hole(&self, guess: &Guess, index: usize) -> Hole {
        let leak = guess.leak(index);
        let phases = &self.readings.phases;
        let pressure = self.middle.pressure;
        let [gas, liquid] = phases
            .masses(pressure, leak[GAS])
            .map(|mass| mass * leak[SIZE] * self.volume);
        let density: f64 = phases.masses(pressure, self.middle.void).iter().sum();
        Hole {
            position: leak[PLACE] * self.readings.pipe.length,
            coefficient: (gas + liquid) / (density * (pressure - ATMOSPHERE).max(1.0)).sqrt(),
            gas_fraction: Some(gas / (gas + liquid)),
            regain: leak[REGAIN],
        }
    }
}

impl<'a> Replay<'a> {
    /// From steady flow at the first block's readings.
    pub(super) fn new(observer: &'a Observer, guess: &Guess) -> Self {
        let mut model = observer.model(guess);
        let ends = observer.ends(guess, 0);
        model.settle(
            [0, 1].map(|k| ends.inflows[k].max(0.01 * observer.flows[k])),
            ends.pressures[1],
        );
        let mut replay = Self {
            observer,
            model,
            now: 0,
        };
        // The grid's own steady state is a little different, and the difference must leave first.
        let leak_free = Guess {
            closings: Vec::new(),
            ..guess.clone()
        };
        for _ in 0..(1.5 * observer.transit).ceil() as usize {
            replay.next(&leak_free);
            replay.now = 0;
        }
        replay
    }

    pub(super) fn next(&mut self, guess: &Guess) -> Option<Block> {
        let observer = self.observer;
        let readings = &self.observer.readings;
        let needed = (readings.block / self.model.longest_step()).ceil();
        if self.now >= readings.raw.len() || !(0.0..20.0 * observer.steps as f64).contains(&needed)
        {
            return None;
        }
        let steps = observer.steps.max(needed as usize);
        let ends = observer.ends(guess, self.now);
        let holes: Vec<Hole> = (0..guess.closings.len())
            .map(|index| observer.hole(guess, index))
            .collect();
        let mut means = [Probed::default(); 2];
        let share = 1.0 / steps as f64;
        for step in 0..steps {
            let now = self.now as f64 + (step as f64 + 0.5) * share;
            let open = |(index, hole): (usize, &Hole)| Hole {
                coefficient: hole.coefficient * guess.opening(index, now),
                ..*hole
            };
            self.model.holes.clear();
            self.model.holes.extend(holes.iter().enumerate().map(open));
            self.model.step(readings.block * share, &ends);
            for (mean, position) in means.iter_mut().zip([0.0, readings.pipe.length]) {
                let Probed {
                    flows,
                    pressure,
                    void,
                } = self.model.reading(position);
                mean.flows = [
                    mean.flows[0] + share * flows[0],
                    mean.flows[1] + share * flows[1],
                ];
                mean.pressure += share * pressure;
                mean.void += share * void;
            }
        }
        let measured = observer.corrected(guess, &readings.raw, self.now);
        let shares = |flows: [f64; 2], pressure: f64| {
            readings
                .volumes(flows, pressure)
                .map(|flow| flow / observer.volume)
        };
        let [inflow, outflow] = [0, 1].map(|end| {
            shares(
                [0, 1].map(|k| measured[end].flows[k] - means[end].flows[k]),
                ends.pressures[end],
            )
        });
        let [first, last] =
            [0, 1].map(|end| (measured[end].pressure - means[end].pressure) / observer.surge);
        let gas = observer.gas_share();
        let errors = [
            0.5 * (first - inflow[0] - inflow[1]),
            0.5 * (last + outflow[0] + outflow[1]),
            (1.0 - gas) * outflow[0] - gas * outflow[1],
            measured[0].void - means[0].void,
            measured[1].void - means[1].void,
        ];
        let kept = |k: usize| {
            means[0].flows[k]
                - means[1].flows[k]
                - self.model.lost().iter().map(|lost| lost[k]).sum::<f64>()
        };
        let packing = shares([kept(0), kept(1)], observer.middle.pressure)
            .iter()
            .sum();
        self.now += 1;
        let lost = self.model.lost().last().copied().unwrap_or_default();
        errors
            .iter()
            .all(|error| error.abs() < 100.0)
            .then_some(Block {
                errors,
                packing,
                lost,
            })
    }
}
