//! The leak methods, and one verdict from them all.
//!
//! Each method compares a record with its leak-free baseline and gives [`Evidence`]. [`prepare`] first takes out
//! what the methods for a liquid do not model, and [`case`] widens their answers for what is not known. Most work on
//! [`levels`], and find when something changed with [`watch`].

mod acoustic;
mod angle;
mod balance;
mod case;
mod combine;
mod decay;
pub mod details;
mod evidence;
mod fall;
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
mod watch;
mod wave;

use std::ops::Range;

pub use acoustic::Sound;
use balance::Balance;
use case::Case;
use evidence::Undecided;
pub use evidence::{Evidence, Leak, Score, Verdict};
use levels::Levels;
pub use line::{Differential, Line, Meter, Tap};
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
}

impl Method {
    fn name(self) -> &'static str {
        self.into()
    }
}

/// All that was measured, and the stretches of it to compare, in seconds.
pub struct Record<'a> {
    pub baseline: Range<f64>,
    /// Leaks are looked for from the baseline's end to here.
    pub end: f64,
    pub line: Option<Line>,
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
            line: None,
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
