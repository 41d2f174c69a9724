//! The grammar of `design`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use physics::{Dimension, Quantity, UnitError};

#[derive(Args)]
#[command(group = ArgGroup::new("what").args(["plan", "liquid", "gas"]).required(true).multiple(true))]
pub(crate) struct Design {
    /// A plan, to work out each pair of flows that it holds
    #[arg(conflicts_with_all = ["liquid", "gas"])]
    pub(crate) plan: Option<PathBuf>,
    /// The rig [default: the one that the plan names]
    #[arg(long, required_unless_present = "plan")]
    pub(crate) rig: Option<PathBuf>,
    /// The liquid's superficial velocity, mass flow or volume flow, such as "1 m/s"
    #[arg(long, value_name = "FLOW", allow_hyphen_values = true, value_parser = quantity)]
    pub(crate) liquid: Option<Quantity>,
    /// The gas's superficial velocity or actual volume flow at the outlet, its mass flow, or a flow in Nm3/h or SLPM
    #[arg(long, value_name = "FLOW", allow_hyphen_values = true, value_parser = quantity)]
    pub(crate) gas: Option<Quantity>,
    /// The pipe's slope in degrees, positive uphill, in place of the rig file's elevation
    #[arg(long, value_name = "DEGREES", allow_hyphen_values = true, value_parser = degrees)]
    pub(crate) inclination: Option<f64>,
    /// The solids' share of the slurry's volume, such as "10 %"
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub(crate) solids: Option<f64>,
    /// Their density; the default is glass's
    #[arg(long, value_name = "DENSITY", default_value = "2560 kg/m3", requires = "solids", value_parser = density)]
    pub(crate) solids_density: f64,
    /// Their diameter
    #[arg(long, value_name = "DIAMETER", default_value = "0.2 mm", requires = "solids", value_parser = diameter)]
    pub(crate) solids_size: f64,
    /// A leak's diameter; give it again for more [default: 1, 2 and 4 mm]
    #[arg(long, value_name = "DIAMETER", value_parser = diameter)]
    pub(crate) orifice: Vec<f64>,
}

fn quantity(text: &str) -> Result<Quantity, String> {
    text.parse().map_err(|error: UnitError| error.to_string())
}

/// In SI, above zero and up to `most`.
fn up_to(text: &str, dimension: Dimension, most: f64, wanted: &str) -> Result<f64, String> {
    let given = quantity(text)?;
    let is_right = given.unit.dimension() == dimension && given.si() > 0.0 && given.si() <= most;
    if is_right {
        Ok(given.si())
    } else {
        Err(format!("give {wanted}"))
    }
}

fn share(text: &str) -> Result<f64, String> {
    up_to(
        text,
        Dimension::NONE,
        0.6,
        "a share above zero and up to 60 %, such as \"10 %\"",
    )
}

fn density(text: &str) -> Result<f64, String> {
    up_to(
        text,
        Dimension::DENSITY,
        25e3,
        "a density such as \"866 kg/m3\"",
    )
}

fn diameter(text: &str) -> Result<f64, String> {
    up_to(text, Dimension::LENGTH, 1.0, "a diameter such as \"2 mm\"")
}

fn degrees(text: &str) -> Result<f64, String> {
    super::number_within(
        text.trim().trim_end_matches("deg").trim_end_matches('°'),
        -90.0,
        90.0,
    )
}
