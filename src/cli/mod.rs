//! The command line's grammar.

mod analyze_args;
mod calibrate_args;
mod changes_args;
mod daemon_args;
mod datasets_args;
mod design_args;
pub(crate) mod help;
mod paper_args;
mod reading_args;

use std::net::SocketAddr;
use std::path::PathBuf;

pub(crate) use analyze_args::Analysis;
pub(crate) use calibrate_args::{Calibrate, Filling, Fitting, Shape};
pub(crate) use changes_args::{Change, Correct};
use clap::{Args, Parser, Subcommand};
pub(crate) use daemon_args::{Moment, Order, Record};
pub(crate) use datasets_args::{Export, Filter, Import, Layout, Replay, Units};
pub(crate) use design_args::Design;
use experiments::Rehearsal;
pub(crate) use paper_args::{Plot, Rows, Table};
use plan::Span;
pub(crate) use reading_args::ReadingArgs;

/// Runs a multiphase flow loop from TOML plans, logs it to SQLite and analyses each run.
#[derive(Parser)]
#[command(
    version,
    after_help = "To try it:  flowloop init lab && flowloop run lab/plans/demo.toml --sim"
)]
pub(crate) struct Cli {
    /// The database [default: flowloop.db]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) db: Option<PathBuf>,
    /// Print one JSON document and nothing else on standard output
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Log what flowloop does to standard error; -vv adds every byte on the wires
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    pub(crate) verbose: u8,
    /// Write every frame on the wires to a file, with its time and its meaning
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) trace: Option<PathBuf>,
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write an example rig, plans and certificates to start from
    Init { dir: PathBuf },
    /// Start a simulated loop with a plan running, and print the link to its page
    Demo {
        /// The folder for the examples and the recordings
        #[arg(default_value = "flowloop-demo")]
        dir: PathBuf,
        /// Run at N times real time
        #[arg(long, value_name = "N", default_value_t = 5.0, value_parser = speed)]
        speed: f64,
        /// Where the page is served [default: a free port of this computer]
        #[arg(
            long,
            value_name = "ADDRESS:PORT",
            default_value = "127.0.0.1:0",
            hide_default_value = true
        )]
        listen: SocketAddr,
    },
    /// Find every mistake in a plan and its rig, or in a rig alone; list the points, and estimate time and disk
    Check(PlanFile),
    /// Work out flows, pressure drops, the flow pattern and what to record, before a test
    Design(Design),
    /// Run a plan, and make the rig safe however it ends
    Run(Run),
    /// Record a run with no plan, while the rig is worked by hand
    Record(Record),
    /// Bring every output of a rig to its safe value and read it back
    Safe {
        #[arg(long)]
        rig: PathBuf,
    },
    /// List ports and sound inputs, read every channel, time the replies, and say what is likely wrong. It moves nothing
    Probe {
        #[arg(long)]
        rig: Option<PathBuf>,
        /// How many times to read each channel
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
        count: u16,
    },
    /// Pack the versions, the rig, a probe and its trace into one file, with secrets left out. It moves nothing
    BugReport {
        #[arg(long)]
        rig: PathBuf,
        /// An earlier trace or log to add
        #[arg(long, value_name = "FILE")]
        include: Vec<PathBuf>,
        #[arg(
            long,
            value_name = "FILE.zip",
            default_value = "flowloop-bug-report.zip"
        )]
        out: PathBuf,
    },
    /// Play a trace to a rig's drivers, and say where they now send or read something else. It opens no port
    ReplayTrace {
        file: PathBuf,
        #[arg(long)]
        rig: PathBuf,
    },
    /// Serve the virtual rig on pseudo-terminals and TCP until Ctrl-C, and write a rig file that points at it
    Sim {
        #[arg(long)]
        rig: PathBuf,
        /// The rig file to write
        #[arg(long, value_name = "FILE", default_value = "sim-rig.toml")]
        out: PathBuf,
        #[arg(long, value_name = "N", default_value_t = 0)]
        seed: u64,
        /// Serve the serial buses over TCP too, as it always does on Windows
        #[arg(long)]
        tcp: bool,
    },
    /// List the instrument profiles, or print one to start your own from
    Profiles { name: Option<String> },
    /// Calibrate sensors, probes, the leak valve and bends
    #[command(subcommand)]
    Calibrate(Calibrate),
    /// List the stored runs with their results, or search them
    #[command(alias = "list")]
    Runs(datasets_args::Runs),
    /// Show one run: its channels, gaps, events and results
    Show { run: i64 },
    /// Analyse a stored run or a data file
    #[command(alias = "analyse")]
    Analyze {
        #[command(subcommand)]
        analysis: Analysis,
        /// Make this the current result of its analysis, and keep the earlier one
        #[arg(long, global = true)]
        store: bool,
    },
    /// A paper's table: a row for each condition, with means and 95 % uncertainties over the repeats
    Table(Table),
    /// A paper's figure of those rows, or the flow-pattern map, as SVG, PDF or PNG
    Plot(Plot),
    /// Store data files from elsewhere as runs
    Import(Import),
    /// Play a run or a data file through virtual instruments, as if it were live
    Replay(Replay),
    /// Write runs as CSV, Parquet, MAT, xlsx or WAV, or as a bundle that is ready to publish
    Export(Export),
    /// Write one HTML file that says how runs went, with its figures as SVG
    Report(Report),
    #[command(flatten)]
    Change(Change),
    /// Delete runs, or only their sound, and give the room back
    #[command(aliases = ["remove", "rm"])]
    Delete {
        #[arg(required = true, value_name = "RUN")]
        runs: Vec<i64>,
        /// Delete only the sound, and keep the other samples and the results
        #[arg(long)]
        sound: bool,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Own a rig: watch it, work through a queue of plans, and serve the web page
    Daemon {
        #[arg(long)]
        rig: PathBuf,
        #[command(flatten)]
        sim: Sim,
        /// Where the HTTP API listens
        #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:7878")]
        listen: SocketAddr,
        /// The plans that the page offers [default: the folder "plans" beside the rig file's folder]
        #[arg(long, value_name = "DIR")]
        plans: Option<PathBuf>,
    },
    /// Emergency stop: make the rig safe now, wait until that is confirmed, and start nothing until a reset
    ///
    /// It stops the rig that records to the database in this folder. If there is none, it stops every real rig on this computer.
    Stop {
        /// Stop this rig only, whether or not a flowloop has it
        #[arg(long)]
        rig: Option<PathBuf>,
        /// Stop every rig on this computer
        #[arg(long, conflicts_with = "rig")]
        all: bool,
    },
    /// Free a latched trip or an emergency stop
    Reset {
        /// The rig, if it was last used with another database
        #[arg(long)]
        rig: Option<PathBuf>,
        /// Reset only if the latch still has this id, which `status --json` gives
        #[arg(long, value_name = "ID")]
        latch: Option<u64>,
    },
    /// Go on after a pause
    Resume {
        /// The rig, if it was last used with another database
        #[arg(long)]
        rig: Option<PathBuf>,
    },
    #[command(flatten)]
    Order(Order),
    /// List trips, notes and what became of each job
    Journal,
    /// Check the database's structure and each run's checksum
    Verify,
    /// Copy the database as of one moment, even while it is recording
    Backup {
        file: PathBuf,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// Print a shell's completions, as in:  source <(flowloop completions bash)
    Completions { shell: clap_complete::Shell },
    /// Write a man page for each command into a folder
    Man { folder: PathBuf },
    /// Print the JSON Schema of a rig or plan file, for an editor
    Schema { kind: FileKind },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum FileKind {
    Rig,
    Plan,
}

#[derive(Args)]
pub(crate) struct Report {
    /// The runs [default: all]
    #[arg(value_name = "RUN")]
    pub(crate) runs: Vec<i64>,
    /// Every run of the campaign that this run is in
    #[arg(long, value_name = "RUN")]
    pub(crate) campaign_of: Vec<i64>,
    #[arg(long, value_name = "FILE.html", default_value = "report.html")]
    pub(crate) out: PathBuf,
    /// Replace the file even if it is not a report
    #[arg(long)]
    pub(crate) force: bool,
}

#[derive(Args)]
pub(crate) struct PlanFile {
    pub(crate) plan: PathBuf,
    /// Use this rig file in place of the one that the plan names
    #[arg(long)]
    pub(crate) rig: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Run {
    #[command(flatten)]
    pub(crate) file: PlanFile,
    #[command(flatten)]
    pub(crate) sim: Sim,
    /// Take up this plan's last campaign after its last completed point
    #[arg(long = "continue")]
    pub(crate) take_up: bool,
    /// Write no report at the end
    #[arg(long)]
    pub(crate) no_report: bool,
    /// The value for a typed channel whenever the plan asks, such as viscosity="480 cP"
    #[arg(long, value_name = "CHANNEL=VALUE", value_parser = named_value)]
    pub(crate) answer: Vec<(String, String)>,
}

#[derive(Args)]
pub(crate) struct Sim {
    /// Run on the virtual rig, as fast as it can
    #[arg(long)]
    sim: bool,
    /// Hold the virtual rig to N times real time
    #[arg(long, requires = "sim", value_name = "N", value_parser = speed)]
    speed: Option<f64>,
    /// Seed the virtual rig's noise, offsets and slugs [default: 0]
    #[arg(long, requires = "sim", value_name = "N")]
    seed: Option<u64>,
}

impl Sim {
    pub(crate) fn rehearsal(&self) -> Option<Rehearsal> {
        let rehearsal = Rehearsal {
            seed: self.seed.unwrap_or(0),
            speed: self.speed,
        };
        self.sim.then_some(rehearsal)
    }
}

#[derive(Args)]
pub(crate) struct SourceArgs {
    /// A run's id, or a CSV, xlsx, xls, MAT, Parquet, WAV, FLAC, LVM, TDMS or imc file
    pub(crate) source: PathBuf,
    /// The channel; a WAV file's are ch1, ch2 and so on
    #[arg(long, value_name = "NAME")]
    pub(crate) channel: Option<String>,
    /// One of a run's recorded windows [default: its last]
    #[arg(long, value_name = "NAME")]
    pub(crate) window: Option<Span>,
    /// Start so many seconds into the run or file
    #[arg(long, value_name = "S", value_parser = seconds)]
    pub(crate) from: Option<f64>,
    /// End so many seconds into the run or file
    #[arg(long, value_name = "S", value_parser = seconds)]
    pub(crate) to: Option<f64>,
    /// The rig that a file was recorded on
    #[arg(long)]
    pub(crate) rig: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) reading: ReadingArgs,
    /// The only channels that the analysis will use, if that is known.
    #[arg(skip)]
    pub(crate) only: Vec<String>,
}

fn number_within(text: &str, low: f64, high: f64) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|number| (low..=high).contains(number))
        .ok_or(format!("give a number from {low} to {high}"))
}

fn seconds(text: &str) -> Result<f64, String> {
    number_within(text, 0.0, 1e10)
}

fn rate(text: &str) -> Result<f64, String> {
    number_within(text, 1e-6, 1e9)
}

fn speed(text: &str) -> Result<f64, String> {
    number_within(text, 0.01, 1e9)
}

fn named_value(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(channel, value)| (channel.trim().to_owned(), value.to_owned()))
        .ok_or("write it as NAME=VALUE".to_owned())
}
