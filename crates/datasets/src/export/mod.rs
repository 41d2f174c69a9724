//! Runs as files for other programs.
//!
//! A `layout` makes a table of a run, and one module per format writes any table. All files go
//! through `staging`, so that they appear together or not at all.

mod bundle;
mod csv;
mod job;
mod layout;
mod mat;
mod netcdf;
mod parquet;
mod procedure;
mod rig_facts;
mod setup;
mod staging;
mod table;
mod units;
mod wav;
mod xlsx;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub(crate) use bundle::{CHECKSUMS, Record, RunRecord};
use job::Job;
use physics::Unit;
use plan::Dataset;
use staging::Staging;
use store::Database;
pub(crate) use wav::Stretch;

use crate::DatasetError;

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumString,
)]
#[strum(serialize_all = "lowercase")]
pub enum Format {
    #[default]
    Csv,
    Parquet,
    Mat,
    Xlsx,
    NetCdf,
    Wav,
    Bundle,
}

impl Format {
    /// What a person should know of it.
    pub fn help(self) -> Option<&'static str> {
        match self {
            Self::Csv | Self::Mat | Self::Xlsx => None,
            Self::Parquet => Some("In folders by campaign and run"),
            Self::NetCdf => Some("NetCDF-4 with CF attributes"),
            Self::Wav => Some("Sound and other fast streams"),
            Self::Bundle => Some("Data, results, set-up, figures and metadata, ready to publish"),
        }
    }

    pub fn names() -> Vec<&'static str> {
        labfile::keys::variants::<Self>()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TableLayout {
    /// A row for each time on one grid, and a column for each channel.
    Grid,
    /// A row for each sample, as it was taken.
    Native,
    /// The seven columns of the glycerol data set (Noguera Polania 2021, section 2.2).
    Glycerol,
}

/// What is done to a channel that is faster than the grid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Filter {
    Mean,
    LowPass,
}

/// What an export tells of a rig.
#[derive(Debug, Clone, Default)]
pub(crate) struct RigFacts {
    /// Rows for a table of specifications.
    pub specifications: Vec<(String, String)>,
    pub sites: Vec<Site>,
}

/// Where a channel measures.
#[derive(Debug, Clone, Default)]
pub(crate) struct Site {
    pub channel: String,
    pub position: Option<f64>,
    pub gas: bool,
    pub gas_state: Option<physics::GasState>,
    /// What its numbers mean, to follow its description.
    pub remark: String,
    pub is_typed: bool,
    pub absolute: bool,
}

/// How a campaign's data was made, from its plan, rig, profiles and certificates.
#[derive(Debug, Clone, Default)]
pub(crate) struct Setup {
    /// The plan in words: each sentence with how deep it is in the list.
    pub procedure: Vec<(usize, String)>,
    pub sensors: Vec<SensorFacts>,
    pub drawing: Option<figures::PipeDrawing>,
    /// What people read each of the rig's channels and control loops in.
    pub units: Vec<(String, Unit)>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct SensorFacts {
    pub channel: String,
    pub model: Option<String>,
    /// The instrument that reads it.
    pub instrument: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Export {
    pub format: Format,
    /// By default a grid, except for Parquet without a `rate`.
    pub layout: Option<TableLayout>,
    /// The grid's; by default the fastest polled channel's.
    pub rate: Option<f64>,
    /// By default the low-pass, except for a CSV grid, whose values scripts already rely on.
    pub filter: Option<Filter>,
    pub replace: bool,
    /// For a bundle; what it leaves unsaid is taken from the plan.
    pub dataset: Dataset,
    /// Set from another thread, it ends the export with nothing written.
    pub stop: Arc<AtomicBool>,
    /// Whether the outputs and the control loops' setpoints are written too.
    pub outputs: bool,
    /// Whether values are in the rig's units, or an imported file's, and not in SI.
    pub own_units: bool,
    /// Units for some channels, outputs or quantities, by name.
    pub units: Vec<(String, Unit)>,
}

#[derive(Debug)]
pub struct Exported {
    pub files: Vec<PathBuf>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
}

impl Export {
    pub fn write(
        &self,
        database: &Database,
        runs: &[i64],
        folder: &Path,
    ) -> Result<Exported, DatasetError> {
        let _snapshot = database.snapshot()?;
        let mut seen = std::collections::HashSet::new();
        let runs: Vec<_> = runs
            .iter()
            .filter(|id| seen.insert(**id))
            .map(|id| database.run(*id))
            .collect::<Result<_, _>>()?;
        if runs.is_empty() {
            return Ok(Exported {
                files: Vec::new(),
                notes: Vec::new(),
            });
        }
        let job = Job::new(
            self,
            database,
            Staging::begin(folder, self.replace, self.format == Format::Bundle)?,
        );
        match self.format {
            Format::Bundle => bundle::write(&job, runs)?,
            _ => runs
                .into_iter()
                .try_for_each(|run| self.write_run(&job, &job.open(run)?))?,
        }
        job.finish()
    }

    fn write_run(&self, job: &Job<'_>, run: &job::OpenRun) -> Result<(), DatasetError> {
        if self.format == Format::Wav {
            return wav::write_run(job, run, "").map(drop);
        }
        let usual = if self.format == Format::Parquet && self.rate.is_none() {
            TableLayout::Native
        } else {
            TableLayout::Grid
        };
        let layout = self.layout.unwrap_or(usual);
        if self.format == Format::NetCdf {
            return netcdf::write(job, run, layout);
        }
        let table = layout::table(job, run, layout)?;
        match self.format {
            Format::Parquet => parquet::write(job, run, &*table, &parquet::partition(run)),
            Format::Mat => mat::write(job, run, &*table, layout),
            Format::Xlsx => xlsx::write(job, run, &*table),
            _ => csv::write(job, &*table, &format!("{}.csv", run.stem())),
        }
    }
}
