//! The grammar of `analyze`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use physics::Quantity;
use plan::Span;

use super::SourceArgs;

#[derive(Subcommand)]
pub(crate) enum Analysis {
    /// Count slugs, with their frequency, velocity and length
    Slugs {
        #[command(flatten)]
        source: SourceArgs,
        /// Count every rise and fall of this size, such as "2 kPa", in place of finding the two levels
        #[arg(long, value_name = "SIZE", value_parser = size)]
        min_height: Option<Quantity>,
    },
    /// Each channel's moments, histogram, tests of normality and modes, and each section's gradient
    Stats {
        #[command(flatten)]
        source: SourceArgs,
        /// Compare --channel with this one by the paired t-test
        #[arg(long, value_name = "CHANNEL", requires = "channel")]
        paired_with: Option<String>,
    },
    /// Welch density, third-octave bands, peaks and clipping
    Spectrum {
        #[command(flatten)]
        source: SourceArgs,
        /// Samples in a segment [default: 4096, or fewer for a short record]
        #[arg(long, value_name = "N")]
        segment: Option<usize>,
        #[command(flatten)]
        against: Against,
        /// Add the bands' levels against time
        #[arg(long)]
        spectrogram: bool,
        /// Add the empirical mode decomposition
        #[arg(long)]
        modes: bool,
    },
    /// Check for leaks against a leak-free baseline
    Leak {
        #[command(flatten)]
        source: SourceArgs,
        #[command(flatten)]
        against: Against,
        /// gradient, angle, balance, point, wave, kalman, kalman-continuous, lienard, pca, acoustic, transient,
        /// observer, slug-flow, decay or fit [default: the combined verdict]
        #[arg(long)]
        method: Option<String>,
        /// The continuous Kalman filter's degree of stability, in 1/s [default: 0.1]
        #[arg(long, value_name = "RATE", value_parser = stability)]
        stability: Option<f64>,
    },
    /// Run one of your own analyses, which the rig file names, on a stored run
    Own {
        name: String,
        run: i64,
        /// The rig file that names its program [default: the one that the run's plan took it from]
        #[arg(long)]
        rig: Option<PathBuf>,
    },
    /// A campaign beside the correlations, its drift-flux fit, repeatability and leak scores
    #[command(mut_arg("source", |source| source.index(1).required(false).default_value(Analysis::LATEST).help("Any run of the campaign, or the first of several runs or files")))]
    Campaign {
        #[command(flatten)]
        source: SourceArgs,
        /// The other runs or files, to take these and no more
        #[arg(index = 2, value_name = "MORE")]
        more: Vec<PathBuf>,
        /// Count every rise and fall of this size as a slug
        #[arg(long, value_name = "SIZE", value_parser = size)]
        min_height: Option<Quantity>,
        /// Also show the tables and fits of Noguera Polania's thesis
        #[arg(long)]
        thesis: bool,
    },
}

impl Analysis {
    /// The source of `analyze campaign` when none is named.
    pub(crate) const LATEST: &str = "latest";
}

#[derive(Args)]
pub(crate) struct Against {
    /// The seconds to compare with, or a recorded window [default for a run's leak check: baseline]
    #[arg(long, value_name = "FROM..TO")]
    pub(crate) baseline: Option<Span>,
    /// Take the baseline from this other run or file. To judge sound for a leak, give three or more
    #[arg(long, value_name = "SOURCE")]
    pub(crate) reference: Vec<PathBuf>,
}

fn stability(text: &str) -> Result<f64, String> {
    super::number_within(text, 1e-6, 1e3)
}

pub(super) fn size(text: &str) -> Result<Quantity, String> {
    let quantity: Quantity = text
        .parse()
        .map_err(|error: physics::UnitError| error.to_string())?;
    if quantity.value > 0.0 {
        Ok(quantity)
    } else {
        Err("give a size above zero".to_owned())
    }
}
