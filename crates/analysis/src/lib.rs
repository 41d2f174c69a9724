//! Slug counts, statistics, spectra and leak checks: series in, results out. No I/O and no clock.
//!
//! Start with [`Series`], then [`count_slugs`], [`Welch`] or [`Record`]. Each result serialises to
//! the JSON that `flowloop analyze` prints.

mod correlation;
mod detection;
mod interval;
mod leak;
mod noise;
mod numeric;
mod series;
mod slugs;
mod spectrum;
mod stats;
mod steadiness;
pub mod stored;

pub use detection::{Detection, SizeLaw, Spread};
pub use interval::Interval;
pub use leak::{
    Differential, Evidence, Leak, LeakWatch, Line, Meter, Method, Reads, Record, Samples, Score,
    Second, Sensor, Sound, TRACE_OF_GAS, Tap, Valves, Verdict, WatchState, WatchStatus, details,
};
pub use series::{Series, Thinned};
pub use slugs::{
    DriftFlux, Motion, Passages, Population, PowerLaw, Slug, SlugLawFit, SlugPoint, Slugs,
    count_slugs, count_slugs_at_probe,
};
pub use spectrum::{Band, Mode, Spectrogram, Spectrum, Welch};
pub use stats::{
    Component, Distribution, PairedTest, Stats, TTest, describe, describe_with, distribution,
    paired_test,
};
pub use steadiness::{Swing, Trend};

/// Why an analysis could not be carried out at all.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum AnalysisError {
    #[error("the window holds {found} good samples, and at least {needed} are needed")]
    TooFewSamples { found: usize, needed: usize },
    #[error(
        "no unbroken stretch is as long as one segment of {0} samples; choose a shorter segment"
    )]
    SegmentTooLong(usize),
    #[error("a segment must be from 8 to 4194304 samples, not {0}")]
    SegmentSize(usize),
}
pub use numeric::{StraightLine, mean, student, variance};
