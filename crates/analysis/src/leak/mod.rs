//! The leak verdict, and the methods that it rests on.
//!
//! Each method compares a record with its leak-free baseline and gives [`Evidence`]. The verdict is that of [`fit`],
//! which [`combine`] joins with waves, sound, slugs, a closed line and the observer. The other methods are the papers'.
//! [`prepare`] takes out what they do not model, and [`caveats`] allows for the rest. Most work on
//! [`levels`], and find when something changed with [`cusum`].

mod acoustic;
mod angle;
mod balance;
mod case;
mod caveats;
mod combine;
mod cusum;
mod decay;
pub mod details;
mod evidence;
mod fall;
mod fit;
mod gradient;
mod kalman;
mod levels;
mod lienard;
mod line;
mod observer;
mod pca;
mod point;
mod predict;
mod prepare;
mod screen;
mod slug_flow;
mod steady;
mod wave;

use std::ops::Range;

pub use acoustic::Sound;
use balance::Balance;
use case::Case;
use evidence::Undecided;
pub use evidence::{Evidence, Leak, Score, Verdict};
pub use fit::{LeakWatch, Reads, Second, Sensor, Valves, WatchState, WatchStatus};
use levels::Levels;
pub use line::{Differential, Line, Meter, Tap};
pub use screen::TRACE_OF_GAS;
use strum::VariantArray;

use crate::Series;

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray, strum::EnumString,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Method {
    Gradient,
    Angle,
    Balance,
    Point,
    Wave,
    Kalman,
    KalmanContinuous,
    Lienard,
    Pca,
    Acoustic,
    Transient,
    Observer,
    SlugFlow,
    Decay,
    Fit,
}

impl Method {
    fn name(self) -> &'static str {
        self.into()
    }
}

/// Gives all of a tap's samples in a window.
pub type Samples<'a> = Box<dyn Fn(&str, &Range<f64>) -> Series + 'a>;

/// All that was measured, and the stretches of it to compare, in seconds.
pub struct Record<'a> {
    pub baseline: Range<f64>,
    /// Leaks are looked for from the baseline's end to here.
    pub end: f64,
    /// Whether the baseline is from another recording.
    pub is_spliced: bool,
    pub line: Option<Line>,
    /// For a line whose taps may have been thinned.
    pub samples: Option<Samples<'a>>,
    pub sounds: Vec<Sound<'a>>,
    /// Channels for PCA to take as they are, in place of the line's.
    pub channels: Vec<(String, Series)>,
    /// The continuous Kalman filter's degree of stability, in 1/s.
    pub stability: Option<f64>,
    /// If the baseline is from another recording: the sounds of any more leak-free ones, each with its window.
    pub other_references: Option<Vec<(Vec<Sound<'a>>, Range<f64>)>>,
}

impl Record<'_> {
    pub fn new(baseline: Range<f64>, end: f64) -> Self {
        Self {
            baseline,
            end,
            is_spliced: false,
            line: None,
            samples: None,
            sounds: Vec::new(),
            channels: Vec::new(),
            stability: None,
            other_references: None,
        }
    }

    /// What one method finds, or with none named, what they find together.
    pub fn diagnose(&self, method: Option<Method>) -> Evidence {
        let evidence = case::with_cases(self, |examine| match method {
            Some(method) => examine(method),
            None => combine::verdict(
                self,
                Method::VARIANTS
                    .iter()
                    .map(|method| (*method, examine(*method)))
                    .collect(),
            ),
        });
        evidence.without_infinities()
    }
}
