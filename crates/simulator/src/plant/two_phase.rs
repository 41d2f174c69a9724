//! The two-fluid model as the plant, for a long line in which the gas packs and waves take time.

use physics::{ATMOSPHERE, Correlations, Ends, Fluid, Hole, Phases, Pipe, TwoFluid, orifice_flow};
use rig::Rig;

use super::Orifice;

/// Twice as many as the observer has at most.
const CELLS: usize = 100;
/// Each phase brings this share of the other's setting with it, since the model needs some of both.
const TRACE: f64 = 1e-3;

pub(super) struct TwoPhase {
    pub(super) model: TwoFluid,
    /// The gas's and the liquid's flow at 100 %.
    full: [f64; 2],
    outlet: f64,
    /// How far the model is ahead of the plant.
    lead: f64,
}

impl TwoPhase {
    /// At rest, holding the mixture that both flows give when fully on.
    pub(super) fn new(rig: &Rig, pipe: &Pipe, liquid: Fluid) -> Option<Self> {
        let layout = &rig.layout;
        let settings = &rig.simulator;
        let outlet = ATMOSPHERE + pipe.outlet_pressure.unwrap_or(0.0);
        let full = [settings.air_flow, settings.pump_flow];
        let phases = Phases::new(
            &layout.gas,
            liquid,
            layout.wave_speed?,
            outlet,
            layout.temperature,
        );
        let mut model = TwoFluid::new(
            pipe.clone(),
            phases,
            Correlations::new(settings.two_fluid?),
            CELLS,
        );
        model.settle(full, outlet);
        model.rest();
        Some(Self {
            model,
            full,
            outlet,
            lead: 0.0,
        })
    }

    /// `shares` are of the gas's and the liquid's full flow.
    pub(super) fn step(&mut self, dt: f64, shares: [f64; 2], leaks: &mut [Orifice]) {
        let inflows = [0, 1].map(|k| self.full[k] * shares[k].max(TRACE * shares[1 - k]));
        self.model.holes = leaks
            .iter()
            .map(|leak| Hole::new(leak.position, orifice_flow(leak.area(), 1.0, 1.0)))
            .collect();
        self.lead -= dt;
        while self.lead < 0.0 {
            // With room to spare, since waves speed up quickly where the gas runs out.
            let step = (0.5 * self.model.longest_step()).clamp(1e-6, 0.1);
            self.model.step(step, &Ends::held(inflows, self.outlet));
            self.lead += step;
        }
        leaks
            .iter_mut()
            .zip(self.model.lost())
            .for_each(|(leak, lost)| leak.flow = lost.iter().sum());
    }
}
