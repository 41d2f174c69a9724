//! What a test will be like before it is run (Belmashkan 2020, chapters 3 and 5).
//!
//! A [`Designer`] answers for one pair of flows or for each of a plan's. Its results are the JSON that
//! `flowloop design` prints.

mod instruments;
mod map;
mod planned;
mod point;
mod ranges;
mod report;
pub mod result;

use physics::{
    ATMOSPHERE, Datum, Dimension, Fluid, GasBasis, GasState, Pipe, Quantity, Solids, Unit,
};
pub use planned::gas_flows;
pub(crate) use planned::warnings;
use point::Point;
use result::{PlanDesign, PointDesign};
use rig::{Phase, Rig, SetpointId};
use serde_json::{Value, json};

use crate::Plan;

#[derive(Debug, thiserror::Error)]
pub enum DesignError {
    #[error("{0}: design needs the rig's [pipe] and [liquid]; describe them there")]
    NoLine(String),
    #[error(
        "the {0} flow is {1}; give a superficial velocity such as \"1 m/s\", a mass flow or a volume flow"
    )]
    NotAFlow(&'static str, Dimension),
    #[error("the {0} flow must be zero or more, and below the speed of sound")]
    OutOfBounds(&'static str),
    #[error("nothing flows; give the liquid or the gas a flow above zero")]
    NoFlow,
    #[error(
        "{0}: no step holds a flow of one liquid in kg/s or L/min, so the flows are not known; give them with --rig and --liquid"
    )]
    NoFlowInPlan(String),
}

/// A rig's line, and what else a test puts in it.
#[derive(Clone)]
pub struct Designer<'a> {
    pub solids: Option<Solids>,
    /// In radians, and positive uphill. It takes the place of the rig's own heights.
    pub inclination: Option<f64>,
    /// The diameters of the leaks to work out.
    pub orifices: Vec<f64>,
    rig: &'a Rig,
    pipe: &'a Pipe,
    liquid: Fluid,
    /// Gauge.
    outlet_pressure: f64,
}

impl<'a> Designer<'a> {
    pub fn new(rig: &'a Rig) -> Result<Self, DesignError> {
        let (Some(pipe), Some(liquid)) = (&rig.layout.pipe, rig.layout.liquid) else {
            return Err(DesignError::NoLine(rig.source.path.display().to_string()));
        };
        let liquid = liquid.at(rig.layout.temperature);
        let orifices = vec![1e-3, 2e-3, 4e-3];
        Ok(Self {
            solids: None,
            inclination: None,
            outlet_pressure: pipe.outlet_pressure.unwrap_or(0.0),
            orifices,
            rig,
            pipe,
            liquid,
        })
    }

    /// Each flow is a superficial velocity or an actual volume flow at the outlet, a mass flow, or a normal or standard volume flow.
    pub fn point(
        &self,
        liquid: Option<&Quantity>,
        gas: Option<&Quantity>,
    ) -> Result<Value, DesignError> {
        self.point_design(liquid, gas).map(|design| json!(design))
    }

    pub fn point_design(
        &self,
        liquid: Option<&Quantity>,
        gas: Option<&Quantity>,
    ) -> Result<PointDesign, DesignError> {
        let by_mass = |flow: Option<&Quantity>, is_gas: bool| {
            let (Some(flow), phase) = (flow, if is_gas { "gas" } else { "liquid" }) else {
                return Ok(0.0);
            };
            let own = if is_gas { Phase::Gas } else { Phase::Liquid };
            let mass = self
                .mass_flow(flow, own)
                .ok_or(DesignError::NotAFlow(phase, flow.unit.dimension()))?;
            let speed_of_sound = if is_gas { 340.0 } else { 1500.0 };
            let fastest = self
                .density(own)
                .map(|density| speed_of_sound * self.pipe.area() * density);
            if mass >= 0.0 && Some(mass) < fastest {
                Ok(mass)
            } else {
                Err(DesignError::OutOfBounds(phase))
            }
        };
        let point = Point::new(self.clone(), by_mass(liquid, false)?, by_mass(gas, true)?)
            .ok_or(DesignError::NoFlow)?;
        Ok(PointDesign {
            point: point.report(),
            map: map::around(self, &[point]),
        })
    }

    /// Each pair of flows that the plan holds, in the order in which it first does.
    pub fn plan(&self, plan: &Plan) -> Result<Value, DesignError> {
        self.plan_design(plan).map(|design| json!(design))
    }

    pub fn plan_design(&self, plan: &Plan) -> Result<PlanDesign, DesignError> {
        let mut points = Vec::new();
        planned::points(self, plan, |point, _| points.push(point));
        if points.is_empty() {
            return Err(DesignError::NoFlowInPlan(
                plan.source.path.display().to_string(),
            ));
        }
        Ok(PlanDesign {
            name: plan.name.clone(),
            points: points.iter().map(Point::report).collect(),
            transducers: instruments::transducers(&points),
            map: map::around(self, &points),
        })
    }

    /// What to give a flow setpoint for a superficial velocity at the outlet.
    pub(super) fn setting_for(&self, id: SetpointId, velocity: f64) -> Option<Quantity> {
        let volume_flow = velocity * self.pipe.area();
        let (value, dimension) = match (self.rig.phase_of(id)?, self.rig[id].scale.unit.dimension())
        {
            (Phase::Liquid | Phase::Oil, Dimension::VOLUME_FLOW) => {
                (volume_flow, Dimension::VOLUME_FLOW)
            }
            (phase, _) => (volume_flow * self.density(phase)?, Dimension::MASS_FLOW),
        };
        Some(Quantity {
            value,
            unit: Unit::si(dimension),
        })
    }

    /// At the outlet.
    fn density(&self, phase: Phase) -> Option<f64> {
        match phase {
            Phase::Liquid => Some(self.slurry_density()),
            Phase::Oil => Some(self.rig.layout.oil?.density),
            Phase::Gas => Some(self.gas(self.outlet_pressure).density),
        }
    }

    /// The mass flow that a setpoint's value stands for, with its phase.
    fn flow_of(&self, id: SetpointId, value: f64) -> Option<(Phase, f64)> {
        let phase = self.rig.phase_of(id)?;
        let scale = &self.rig[id].scale;
        Some((
            phase,
            value * self.mass_in_one(phase, scale.unit.dimension(), scale.gas_state())?,
        ))
    }

    /// The mass flow that one SI unit of a meter or a setpoint stands for.
    fn mass_in_one(
        &self,
        phase: Phase,
        dimension: Dimension,
        gas: Option<GasState>,
    ) -> Option<f64> {
        match gas.filter(|state| state.basis != GasBasis::Actual) {
            Some(state) => state.density(),
            None if dimension == Dimension::MASS_FLOW => Some(1.0),
            None => self.density(phase),
        }
    }

    /// At a gauge pressure, or near enough to a vacuum if that is below one.
    fn gas(&self, pressure: f64) -> Fluid {
        self.rig.layout.gas.at(
            (ATMOSPHERE + pressure).max(1e3),
            self.rig.layout.temperature,
        )
    }

    /// The liquid's with its solids.
    fn slurry_density(&self) -> f64 {
        self.liquid.density
            + self.solids.map_or(0.0, |solids| {
                solids.fraction * (solids.density - self.liquid.density)
            })
    }

    fn mass_flow(&self, flow: &Quantity, phase: Phase) -> Option<f64> {
        let by_mass = self.rig.layout.gas_state(GasBasis::Mass, self.standard());
        let flow = if phase == Phase::Gas {
            flow.on(Datum::Gas(by_mass))
        } else {
            flow.clone()
        };
        match flow.unit.dimension() {
            Dimension::MASS_FLOW => Some(flow.si()),
            Dimension::VOLUME_FLOW if flow.unit.gas_basis().is_none() => {
                Some(flow.si() * self.density(phase)?)
            }
            Dimension::SPEED => Some(flow.si() * self.pipe.area() * self.density(phase)?),
            // A bare zero needs no unit.
            _ => (flow.value == 0.0).then_some(0.0),
        }
    }

    /// The standard litre of the rig's own gas instruments.
    fn standard(&self) -> Option<f64> {
        let of_setpoints = self
            .rig
            .setpoints
            .iter()
            .filter_map(|setpoint| setpoint.scale.gas_state());
        let mut states = of_setpoints.chain(
            self.rig
                .layout
                .channels
                .iter()
                .filter_map(|channel| channel.gas_state),
        );
        states.next().map(|state| state.standard)
    }
}
