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

use physics::{ATMOSPHERE, Dimension, Fluid, Pipe, Quantity, Solids};
pub(crate) use planned::warnings;
use point::Point;
use result::{PlanDesign, PointDesign};
use rig::{Rig, SetpointId};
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
        "{0}: no step holds a flow in kg/s or L/min, so the flows are not known; give them with --rig and --liquid"
    )]
    NoFlowInPlan(String),
}

/// A rig's line, and what else a test puts in it.
pub struct Designer<'a> {
    pub solids: Option<Solids>,
    /// In radians, and positive uphill. Unless it is zero, it takes the place of the rig's own heights.
    pub inclination: f64,
    /// The diameters of the leaks to work out.
    pub orifices: Vec<f64>,
    rig: &'a Rig,
    pipe: &'a Pipe,
    liquid: Fluid,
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
            inclination: 0.0,
            orifices,
            rig,
            pipe,
            liquid,
        })
    }

    /// Each flow is a superficial velocity at the outlet, a mass flow, or a volume flow at one atmosphere.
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
            let dimension = flow.unit.dimension();
            let mass = self
                .mass_flow(flow.si(), dimension, is_gas)
                .ok_or(DesignError::NotAFlow(phase, dimension))?;
            let fastest = self.mass_flow(
                if is_gas { 340.0 } else { 1500.0 },
                Dimension::SPEED,
                is_gas,
            );
            if mass >= 0.0 && Some(mass) < fastest {
                Ok(mass)
            } else {
                Err(DesignError::OutOfBounds(phase))
            }
        };
        let point = Point::new(self, by_mass(liquid, false)?, by_mass(gas, true)?)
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

    /// What a setpoint sets, and whether that is of the gas. It is a loop on a meter, or a flow controller.
    pub(super) fn metered(rig: &Rig, id: SetpointId) -> (Dimension, bool) {
        let output = &rig[rig[id].output];
        match rig[id].channel() {
            Some(channel) => (rig[channel].dimension(), rig[channel].gas),
            None => (
                output.dimension(),
                rig.sensors_on(rig[rig[id].output].device)
                    .any(|(channel, _)| rig[channel].gas),
            ),
        }
    }

    /// A flow setpoint's value for a superficial velocity at the outlet.
    pub(super) fn setting_for(&self, id: SetpointId, velocity: f64) -> Option<f64> {
        let (dimension, is_gas) = Self::metered(self.rig, id);
        Some(
            self.mass_flow(velocity, Dimension::SPEED, is_gas)?
                / self.mass_flow(1.0, dimension, is_gas)?,
        )
    }

    /// Gauge.
    fn outlet_pressure(&self) -> f64 {
        self.pipe.outlet_pressure.unwrap_or(0.0)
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

    fn mass_flow(&self, value: f64, dimension: Dimension, is_gas: bool) -> Option<f64> {
        let density = |pressure: f64| {
            if is_gas {
                self.gas(pressure).density
            } else {
                self.slurry_density()
            }
        };
        match dimension {
            Dimension::MASS_FLOW => Some(value),
            Dimension::VOLUME_FLOW => Some(value * density(0.0)),
            Dimension::SPEED => Some(value * self.pipe.area() * density(self.outlet_pressure())),
            // A bare zero needs no unit.
            _ => (value == 0.0).then_some(0.0),
        }
    }
}
