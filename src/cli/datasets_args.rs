//! The grammar of `import`, `replay` and `export`.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use datasets::Format;
use physics::Unit;
use strum::VariantArray;

use super::{ReadingArgs, rate, speed};

#[derive(Args)]
pub(crate) struct Import {
    /// CSV, TSV, xlsx, xls, MAT, Parquet, WAV, FLAC, LVM, TDMS or imc files, bundles, or folders of them
    #[arg(value_name = "FILE", required = true)]
    pub(crate) files: Vec<PathBuf>,
    /// The rig that they were recorded on, which is stored with them
    #[arg(long)]
    pub(crate) rig: Option<PathBuf>,
    /// When the recording began, such as 2024-10-22T15:41:04+02:00
    #[arg(long, value_name = "TIME", value_parser = instant)]
    pub(crate) start: Option<chrono::DateTime<chrono::Utc>>,
    /// The zone of the file's own clock, such as +02:00 [default: UTC]
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true, value_parser = offset)]
    pub(crate) utc_offset: Option<chrono::FixedOffset>,
    /// Mark the runs as simulated, since the files come from a model
    #[arg(long)]
    pub(crate) simulated: bool,
    /// Show what is understood of each file, and store nothing
    #[arg(long)]
    pub(crate) preview: bool,
    #[command(flatten)]
    pub(crate) reading: ReadingArgs,
}

#[derive(Args)]
pub(crate) struct Replay {
    /// A run's id, or a data file
    pub(crate) source: PathBuf,
    /// Play it through this rig's instruments and interlocks [default: a stand-in for each channel]
    #[arg(long)]
    pub(crate) rig: Option<PathBuf>,
    /// Follow this plan's steps and analyses [default: record all of it]
    #[arg(long)]
    pub(crate) plan: Option<PathBuf>,
    /// Hold it to N times real time
    #[arg(long, value_name = "N", value_parser = speed)]
    pub(crate) speed: Option<f64>,
    #[command(flatten)]
    pub(crate) reading: ReadingArgs,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The runs [default: all]
    #[arg(value_name = "RUN")]
    pub(crate) runs: Vec<i64>,
    /// Every run of the campaign that this run belongs to
    #[arg(long, value_name = "RUN")]
    pub(crate) campaign_of: Vec<i64>,
    #[arg(long, default_value = "csv", value_parser = format())]
    pub(crate) format: Format,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// How a table is laid out [default: grid, but native for Parquet without --rate]
    #[arg(long)]
    pub(crate) layout: Option<Layout>,
    /// The grid's rate [default: the fastest polled channel's]
    #[arg(long, value_name = "HZ", value_parser = rate)]
    pub(crate) rate: Option<f64>,
    /// What is done to channels that are faster than the grid [default: lowpass, but mean for a CSV grid]
    #[arg(long)]
    pub(crate) filter: Option<Filter>,
    /// Add a column for each output and for each control loop's setpoint
    #[arg(long)]
    pub(crate) outputs: bool,
    /// The units of the values
    #[arg(long, default_value = "si")]
    pub(crate) units: Units,
    /// The unit of one channel, output or quantity, as in P1=psi or pressure=bar
    #[arg(long, value_name = "NAME=UNIT", value_parser = named_unit)]
    pub(crate) unit: Vec<(String, Unit)>,
    /// A TOML file with a bundle's title, authors and licence [default: the plan's [dataset]]
    #[arg(long, value_name = "FILE")]
    pub(crate) metadata: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    pub(crate) force: bool,
}

fn format() -> impl TypedValueParser<Value = Format> {
    let value = |format: &Format| {
        format.help().into_iter().fold(
            PossibleValue::new(<&str>::from(format)),
            PossibleValue::help,
        )
    };
    PossibleValuesParser::new(Format::VARIANTS.iter().map(value))
        .try_map(|name| name.parse::<Format>())
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Layout {
    /// All channels on one time grid
    Grid,
    /// Every sample as it was taken
    Native,
    /// Time, mass flow and five pressures at 10 Hz, as in the glycerol data set
    Glycerol,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Filter {
    /// 58 dB down or more from half the grid's rate on
    Lowpass,
    /// The mean over each row
    Mean,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Units {
    /// Pa, K, kg/s and so on
    Si,
    /// Those that the rig's results are shown in; for a file that was imported with no rig, the file's own
    Rig,
}

fn named_unit(text: &str) -> Result<(String, Unit), String> {
    let (name, unit) = text.rsplit_once('=').ok_or("write it as NAME=UNIT")?;
    Ok((
        name.trim().to_owned(),
        unit.parse()
            .map_err(|error: physics::UnitError| error.to_string())?,
    ))
}

fn instant(text: &str) -> Result<chrono::DateTime<chrono::Utc>, String> {
    text.trim().parse().map_err(|_| {
        "write it with its zone, as in 2024-10-22T15:41:04Z or 2024-10-22T15:41:04+02:00".to_owned()
    })
}

fn offset(text: &str) -> Result<chrono::FixedOffset, String> {
    text.trim()
        .parse()
        .map_err(|_| "write it as in +02:00 or -05:00".to_owned())
}

/// Which runs to list, and in what order.
#[derive(clap::Args)]
pub(crate) struct Runs {
    /// Only the runs that meet a condition, such as "air > 0.01 kg/s and slugs.count >= 20"
    #[arg(long = "where", value_name = "CONDITION")]
    condition: Option<String>,
    /// Sort by a parameter or a result, such as slugs.frequency
    #[arg(long, value_name = "NAME")]
    sort: Option<String>,
    /// List them in the opposite order
    #[arg(long)]
    reverse: bool,
    /// Look only at the latest N runs, which is quicker in a large database
    #[arg(long, value_name = "N")]
    last: Option<std::num::NonZeroUsize>,
}

impl From<Runs> for evaluation::RunQuery {
    fn from(
        Runs {
            condition,
            sort,
            reverse,
            last,
        }: Runs,
    ) -> Self {
        Self {
            condition,
            sort,
            reverse,
            last,
        }
    }
}
