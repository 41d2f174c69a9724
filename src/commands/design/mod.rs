//! `design`: what a test will be like, for one pair of flows or for a plan's.

mod map;
mod text;

use physics::Solids;
use plan::{DesignError, Designer, Plan};
use rig::Rig;
use serde_json::json;

use crate::cli::Design;
use crate::failure::Failure;
use crate::output::{Output, warn};

pub(crate) fn design(arguments: &Design, output: Output) -> Result<(), Failure> {
    let plan = arguments
        .plan
        .as_ref()
        .map(|plan| Plan::load(plan, arguments.rig.as_deref()))
        .transpose()?;
    let rig = match (&plan, &arguments.rig) {
        (Some(plan), _) => plan.rig.clone(),
        (None, Some(path)) => Rig::load(path)?.into(),
        (None, None) => {
            return Err(Failure::Usage(
                "name a plan, or a rig with --rig".to_owned(),
            ));
        }
    };
    let usage = |error: DesignError| Failure::Usage(error.to_string());
    let mut designer = Designer::new(&rig).map_err(usage)?;
    let density = arguments.solids_density;
    let diameter = arguments.solids_size;
    designer.solids = arguments.solids.map(|fraction| Solids {
        fraction,
        density,
        diameter,
    });
    designer.inclination = arguments.inclination.map(f64::to_radians);
    if !arguments.orifice.is_empty() {
        designer.orifices.clone_from(&arguments.orifice);
    }
    let units = text::DesignUnits::of(&rig.layout.units);
    let points = match &plan {
        Some(plan) => {
            let design = designer.plan_design(plan).map_err(usage)?;
            output.result(&json!(design), || text::plan(&design, &units))?;
            design.points
        }
        None => {
            let design = designer
                .point_design(arguments.liquid.as_ref(), arguments.gas.as_ref())
                .map_err(usage)?;
            output.result(&json!(design), || text::point(&design, &units))?;
            vec![design.point]
        }
    };
    text::warnings(&points).iter().for_each(warn);
    Ok(())
}
