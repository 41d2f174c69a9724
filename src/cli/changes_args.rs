//! The grammar of the commands that change a stored run, or add to it.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};

#[derive(Subcommand)]
pub(crate) enum Change {
    /// Leave a run out of its campaign's tables and fits. Its samples are kept
    Exclude {
        run: i64,
        #[arg(required = true)]
        reason: Vec<String>,
    },
    /// Let an excluded run count again
    Include { run: i64 },
    /// Work runs out again from their raw readings, with a corrected rig file or certificate. They keep their numbers
    Correct(Correct),
    /// Make an earlier result of a run count again
    Restore {
        run: i64,
        /// The result's number, which `show` lists
        number: usize,
    },
    /// Keep files, such as photographs or video, with a run
    Attach {
        run: i64,
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Take the files with these names away from the run
        #[arg(long)]
        remove: bool,
    },
    /// Write the files that are kept with a run into a folder
    Extract {
        run: i64,
        #[arg(long, value_name = "FOLDER")]
        out: PathBuf,
    },
    /// Mark a run with words, by which `runs --where tag.WORD` finds it
    Tag {
        run: i64,
        #[arg(required = true, value_name = "WORD")]
        tags: Vec<String>,
        /// Take these tags away from the run
        #[arg(long)]
        remove: bool,
    },
}

#[derive(Args)]
#[command(group(ArgGroup::new("fix").required(true).args(["rig", "certificate", "undo"])))]
pub(crate) struct Correct {
    #[arg(value_name = "RUN", required_unless_present = "campaign_of")]
    pub(crate) runs: Vec<i64>,
    /// Every run of the campaign that this run is in
    #[arg(long, value_name = "RUN")]
    pub(crate) campaign_of: Vec<i64>,
    /// The rig file as it should have been
    #[arg(long, value_name = "FIXED")]
    pub(crate) rig: Option<PathBuf>,
    /// A certificate to use in place of the one that a channel had
    #[arg(long, value_name = "FILE")]
    pub(crate) certificate: Vec<PathBuf>,
    /// The certificate's channel [default: the one that had its serial number]
    #[arg(long, value_name = "NAME", requires = "certificate")]
    pub(crate) channel: Option<String>,
    /// What was wrong. It is kept with each run
    #[arg(
        long,
        value_name = "TEXT",
        required_unless_present = "undo",
        conflicts_with = "undo"
    )]
    pub(crate) why: Option<String>,
    /// Take back each run's last correction
    #[arg(long)]
    pub(crate) undo: bool,
}
