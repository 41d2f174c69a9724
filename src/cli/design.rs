//! The grammar of `design`.

use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Design {
    #[arg(long)]
    pub(crate) rig: PathBuf,
}
