//! `design`: what to expect at an operating point.

use crate::cli::Design;
use crate::failure::Failure;
use crate::output::Output;

pub(crate) fn design(arguments: &Design, _: Output) -> Result<(), Failure> {
    Err(Failure::Usage(format!("{}: this build has no design calculations", arguments.rig.display())))
}
