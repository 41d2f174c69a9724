//! The line as its baseline shows it: the regime, the slip, the friction and the speed of its waves.

use physics::{Correlations, Phases, Regime, Section, TwoFluid};

use super::guess::{ALL_METERS, GRADIENT, Guess, SLIP, TILT, VIRTUAL_MASS};
use super::injection::UpstreamWave;
use super::readings::Readings;
use crate::leak::Undecided;

/// Gas that runs this many times as fast as the liquid has a channel of its own. In slugs it runs about 1.4 times.
const STRATIFIED_SLIP: f64 = 1.8;
/// The gains of the injection follow the flow, and are worked out once in so many blocks.
pub(super) const GAINS_LAST: usize = 32;

pub(super) struct Observer {
    pub(super) readings: Readings,
    pub(super) regime: Regime,
    /// Midway along the line.
    pub(super) middle: Section,
    /// Each phase's mass flow, and their volume flow there.
    pub(super) flows: [f64; 2],
    pub(super) volume: f64,
    /// The fall of pressure from end to end.
    pub(super) drop: f64,
    /// The pressure of a wave that would stop the flow.
    pub(super) surge: f64,
    /// How many blocks a pressure wave takes from end to end.
    pub(super) transit: f64,
    /// The inlet's and the outlet's.
    pub(super) gains: Vec<[[f64; 2]; 2]>,
    cells: usize,
    /// To a block, with room for faster waves, since a fit must not see the step change.
    pub(super) steps: usize,
}

impl Observer {
    pub(super) fn new(readings: Readings) -> Result<Self, Undecided> {
        if readings.baseline < 10 {
            return Err(Undecided::ShortBaseline);
        }
        let [inlet, outlet] = readings.levels();
        let phases = readings.phases;
        let pipe = &readings.pipe;
        let pressure = 0.5 * (inlet.pressure + outlet.pressure);
        let drop = inlet.pressure - outlet.pressure;
        let volumes = readings.volumes(inlet.flows, pressure);
        let volume = volumes[0] + volumes[1];
        let no_slip = volumes[0] / (volumes[0] + volumes[1]);
        if !(volume > 0.0 && outlet.pressure > 0.0) {
            return Err(Undecided::NoFlow);
        }
        if !(0.01..0.99).contains(&no_slip) {
            return Err(Undecided::Lacks(
                "both gas and liquid flowing in the baseline, each 1 % of the volume or more",
            ));
        }
        let disagreement = [0, 1].map(|k| (outlet.flows[k] / inlet.flows[k] - 1.0).abs());
        if let Some(share) = disagreement.into_iter().find(|share| *share > 0.25) {
            return Err(Undecided::MetersDisagree(100.0 * share));
        }
        if drop <= 0.0 {
            return Err(Undecided::NoGradient);
        }
        let void = 0.5 * (inlet.void + outlet.void);
        if !(0.005..no_slip + 0.15).contains(&void) {
            return Err(Undecided::VoidDisagrees(void, no_slip));
        }
        // In a level pipe the gas is never the slower.
        let slip = (volumes[0] / void / (volumes[1] / (1.0 - void))).max(1.005);
        let middle = slipping(&readings, inlet.flows, pressure, slip);
        let regime = if slip > STRATIFIED_SLIP {
            Regime::Stratified
        } else {
            Regime::Mixed
        };
        let wall = Correlations::fitted(regime, pipe, &phases, &middle, drop / pipe.length).wall;
        if !(0.05..20.0).contains(&wall) {
            return Err(Undecided::Implausible(wall));
        }

        let fastest = phases.sound_speed(pressure, middle.void);
        let compressibility: f64 = phases.compressibilities(pressure, middle.void).iter().sum();
        // Drag makes mixed phases move as one, at Wood's speed of sound.
        let speed = match regime {
            Regime::Mixed => (compressibility
                * phases.masses(pressure, middle.void).iter().sum::<f64>())
            .powf(-0.5),
            _ => fastest,
        };
        let transit = pipe.length / speed / readings.block;
        if (readings.baseline as f64) < transit {
            return Err(Undecided::BaselineUnder(
                (transit * readings.block).ceil() + 1.0,
            ));
        }
        if transit < 0.5 {
            return Err(Undecided::TooSlow(speed * readings.block));
        }
        let cells = ((2.0 * transit) as usize).clamp(12, 50);
        let gains = |k: usize| {
            let [inlet, outlet] = readings.smooth[k].map(|reading| {
                // The baseline's mixture, since a void meter's bias or a stopped flow must not change the boundary conditions.
                let section = Section {
                    pressure: reading.pressure.max(0.1 * pressure),
                    ..middle
                };
                UpstreamWave::at(&phases, &section, pipe.area())
            });
            Some([inlet?.inlet_gains, outlet?.outlet_gains])
        };
        let gains = (0..readings.smooth.len())
            .step_by(GAINS_LAST)
            .map(gains)
            .collect::<Option<_>>();
        Ok(Self {
            regime,
            middle,
            flows: inlet.flows,
            volume,
            drop,
            surge: volume / pipe.area() / (compressibility * fastest),
            transit,
            gains: gains.ok_or(Undecided::Absurd)?,
            cells,
            steps: (1.7 * fastest * readings.block * cells as f64 / pipe.length).ceil() as usize,
            readings,
        })
    }

    /// The friction with which the baseline's flow has the guess's gradient and slip.
    pub(super) fn friction(&self, guess: &Guess) -> Correlations {
        let Readings { pipe, phases, .. } = &self.readings;
        let [gas, liquid] = self.middle.velocities;
        let flows = [0, 1].map(|k| self.flows[k] * (1.0 + guess[ALL_METERS + k]));
        let middle = slipping(
            &self.readings,
            flows,
            self.middle.pressure,
            1.0 + (gas / liquid - 1.0) * guess[SLIP].exp(),
        );
        let gradient = self.drop / pipe.length * guess[GRADIENT].exp();
        let mut friction = Correlations::fitted(self.regime, pipe, phases, &middle, gradient);
        friction.tilt = guess[TILT];
        friction
    }

    pub(super) fn model(&self, guess: &Guess) -> TwoFluid {
        let mut phases: Phases = self.readings.phases;
        phases.virtual_mass = guess[VIRTUAL_MASS].exp();
        TwoFluid::new(
            self.readings.pipe.clone(),
            phases,
            self.friction(guess),
            self.cells,
        )
    }

    /// The gas's share of the baseline's flow by volume.
    pub(super) fn gas_share(&self) -> f64 {
        self.readings.volumes(self.flows, self.middle.pressure)[0] / self.volume
    }

    /// So many transits, as blocks, and enough of them to average.
    pub(super) fn transits(&self, count: f64) -> usize {
        (count * self.transit.max(8.0)).ceil() as usize
    }
}

/// The section at which the gas runs `slip` times as fast as the liquid.
fn slipping(readings: &Readings, flows: [f64; 2], pressure: f64, slip: f64) -> Section {
    let [gas, liquid] = readings
        .volumes(flows, pressure)
        .map(|volume| volume / readings.pipe.area());
    let void = gas / (gas + slip * liquid);
    Section {
        pressure,
        void,
        velocities: [gas / void, liquid / (1.0 - void)],
    }
}
