//! The tables that a run can be laid out as.

pub(super) mod glycerol;
mod grid;
mod gridded;
mod lowpass;
mod native;
mod outputs;
mod stretches;

pub(super) use gridded::{Gridded, NOT_SAMPLED};
pub(super) use native::Native;
pub(super) use outputs::{OFF, UNKNOWN};

use super::TableLayout;
use super::job::{Job, OpenRun, is_sound};
use super::table::Table;
use crate::DatasetError;

pub(super) fn table<'a>(
    job: &'a Job<'a>,
    run: &'a OpenRun,
    layout: TableLayout,
) -> Result<Box<dyn Table + 'a>, DatasetError> {
    Ok(match layout {
        TableLayout::Grid => Box::new(Gridded::of_all(job, run)?),
        TableLayout::Glycerol => Box::new(glycerol::table(job, run)?),
        TableLayout::Native => {
            for channel in run.channels.iter().filter(|channel| is_sound(channel)) {
                job.note(format!(
                    "{} is sound and is not in the table; --format wav writes it",
                    channel.info.name
                ));
            }
            Box::new(Native {
                job,
                run,
                outputs: outputs::Held::all(job, run)?,
            })
        }
    })
}
