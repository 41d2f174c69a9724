//! The grammar of `calibrate`.

use std::path::PathBuf;

use chrono::NaiveDate;
use clap::{Args, Subcommand, ValueEnum, value_parser};
use physics::Quantity;
use plan::Span;

#[derive(Subcommand)]
pub(crate) enum Calibrate {
    /// Fit a CSV file of points, headed like "signal [mA],reference [kPa]"
    Fit {
        points: PathBuf,
        #[command(flatten)]
        fitting: Fitting,
    },
    /// Take points from the live rig, one reference value at a time, and fit them
    #[command(mut_arg("out", |out| out.required(true)))]
    Guide {
        #[arg(long)]
        rig: PathBuf,
        #[arg(long, value_name = "NAME")]
        channel: String,
        /// Seconds to average each point for
        #[arg(long = "for", value_name = "S", default_value_t = 5.0, value_parser = averaging)]
        seconds: f64,
        #[command(flatten)]
        fitting: Fitting,
    },
    /// Measure what the sensors read with the loop at rest
    Zero {
        #[arg(long)]
        rig: PathBuf,
        /// [default: every gauge pressure and flow]
        #[arg(long, value_name = "NAME")]
        channel: Vec<String>,
        /// Seconds to average for
        #[arg(long = "for", value_name = "S", default_value_t = 10.0, value_parser = averaging)]
        seconds: f64,
        /// Write each zero into the rig file, to be taken off all later readings
        #[arg(long)]
        save: bool,
        /// Start the instrument's own zero adjustment, if its profile has one
        #[arg(long, requires = "channel", conflicts_with = "save")]
        instrument: bool,
    },
    /// Measure what holdup and void probes give in an empty or in a full pipe
    Probes {
        /// How the pipe is now
        pipe: Filling,
        #[arg(long)]
        rig: PathBuf,
        /// [default: every probe]
        #[arg(long, value_name = "NAME")]
        channel: Vec<String>,
        /// Seconds to average for
        #[arg(long = "for", value_name = "S", default_value_t = 10.0, value_parser = averaging)]
        seconds: f64,
        /// Write each signal into the rig file
        #[arg(long)]
        save: bool,
    },
    /// Fit the leak valve's flow at 1 bar against its opening
    Valve {
        /// Leak runs, or a CSV file headed like "opening [%],flow [g/s],pressure [kPa]"
        #[arg(required = true, value_name = "SOURCE")]
        sources: Vec<String>,
        /// The valve's output in the rig file
        #[arg(long, value_name = "NAME", default_value = "leak_valve")]
        output: String,
        #[command(flatten)]
        fitting: Fitting,
    },
    /// Work out each bend's equivalent length, once per run or file, from steady flow with no leak
    Bend {
        #[arg(required = true, value_name = "SOURCE")]
        sources: Vec<PathBuf>,
        /// The rig that a file was recorded on
        #[arg(long)]
        rig: Option<PathBuf>,
        /// A recorded window, or seconds as FROM..TO [default: a run's last window]
        #[arg(long, value_name = "NAME")]
        window: Option<Span>,
        /// The pump's output in the rig file
        #[arg(long, value_name = "NAME", default_value = "pump")]
        output: String,
    },
    /// Correct stored runs with newer certificates, as `correct --certificate` does
    Apply {
        #[arg(required = true, value_name = "RUN")]
        runs: Vec<i64>,
        #[arg(long, required = true, value_name = "FILE")]
        certificate: Vec<PathBuf>,
        /// [default: the channel that had the certificate's serial number]
        #[arg(long, value_name = "NAME")]
        channel: Option<String>,
    },
}

#[derive(Args)]
pub(crate) struct Fitting {
    #[arg(long, default_value = "linear")]
    pub(crate) model: Shape,
    /// A polynomial's degree [default: 2]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=7))]
    pub(crate) degree: Option<u8>,
    /// The reference's expanded uncertainty (k = 2), such as "0.05 kPa"
    #[arg(long, value_name = "SIZE", value_parser = super::analyze_args::size)]
    pub(crate) reference_uncertainty: Option<Quantity>,
    /// Write a certificate to this file
    #[arg(long, value_name = "FILE", requires = "serial")]
    pub(crate) out: Option<PathBuf>,
    /// The sensor's serial number
    #[arg(long, value_parser = serial)]
    pub(crate) serial: Option<String>,
    /// The day of the calibration [default: today]
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub(crate) date: Option<NaiveDate>,
    #[arg(long, value_name = "N", default_value_t = 365)]
    pub(crate) valid_days: u16,
    /// Replace files that exist
    #[arg(long)]
    pub(crate) force: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Shape {
    Linear,
    Polynomial,
    Table,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Filling {
    Empty,
    Full,
}

fn averaging(text: &str) -> Result<f64, String> {
    super::number_within(text, 0.1, 3600.0)
}

fn serial(text: &str) -> Result<String, String> {
    Some(text.trim().to_owned())
        .filter(|serial| !serial.is_empty())
        .ok_or("it must not be empty".to_owned())
}
