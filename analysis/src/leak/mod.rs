//! The leak methods, and one verdict from them all.
//!
//! Each method compares a record with its leak-free baseline and gives [`Evidence`]. Most work on
//! [`levels`], and find when something changed with [`watch`].

mod acoustic;
mod angle;
mod balance;
mod combine;
pub mod details;
mod evidence;
mod gradient;
mod kalman;
mod levels;
mod lienard;
mod line;
mod observer;
mod pca;
mod point;
mod predict;
mod screen;
mod steady;
mod watch;
mod wave;

use std::cell::OnceCell;
use std::ops::Range;

pub use acoustic::Sound;
use balance::Balance;
use evidence::Undecided;
pub use evidence::{Evidence, Finding};
pub use gradient::{LeakCheck, check_gradient};
use levels::Levels;
pub use line::{Line, Meter, Tap};

use crate::Series;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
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
}

impl Method {
    /// Each as a plan or the command line spells it.
    pub const NAMES: &[(&str, Self)] = &[
        ("gradient", Self::Gradient),
        ("angle", Self::Angle),
        ("balance", Self::Balance),
        ("point", Self::Point),
        ("wave", Self::Wave),
        ("kalman", Self::Kalman),
        ("kalman-continuous", Self::KalmanContinuous),
        ("lienard", Self::Lienard),
        ("pca", Self::Pca),
        ("acoustic", Self::Acoustic),
        ("transient", Self::Transient),
        ("observer", Self::Observer),
    ];

    fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// All that was measured, and the stretches of it to compare, in seconds.
#[non_exhaustive]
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
}

impl Record<'_> {
    pub fn new(baseline: Range<f64>, end: f64) -> Self {
        Self { baseline, end, line: None, sounds: Vec::new(), channels: Vec::new(), stability: None }
    }

    /// What one method finds, or with none named, what they find together.
    pub fn diagnose(&self, method: Option<Method>) -> Evidence {
        let case =
            Case { record: self, levels: OnceCell::new(), balance: OnceCell::new(), single_phase: OnceCell::new() };
        match method {
            Some(method) => case.examine(method),
            None => combine::verdict(
                self,
                Method::NAMES.iter().map(|(_, method)| (*method, case.examine(*method))).collect(),
            ),
        }
    }
}

/// A record with what several methods need of it, worked out once.
struct Case<'a> {
    record: &'a Record<'a>,
    levels: OnceCell<Result<Levels<'a>, Undecided>>,
    balance: OnceCell<Result<Balance, Undecided>>,
    single_phase: OnceCell<Result<(), Undecided>>,
}

impl<'a> Case<'a> {
    fn examine(&self, method: Method) -> Evidence {
        let mut evidence = Evidence::new(method.name());
        let examine = match method {
            Method::Gradient => gradient::examine,
            Method::Angle => angle::examine,
            Method::Balance => balance::examine,
            Method::Point => point::examine,
            Method::Wave => wave::examine,
            Method::Kalman => kalman::discrete,
            Method::KalmanContinuous => kalman::continuous,
            Method::Lienard => lienard::examine,
            Method::Pca => pca::examine,
            Method::Acoustic => acoustic::examine,
            Method::Transient => predict::examine,
            Method::Observer => observer::examine,
        };
        let outcome = examine(self, &mut evidence);
        evidence.conclude(outcome)
    }

    fn line(&self) -> Result<&'a Line, Undecided> {
        self.record.line.as_ref().ok_or(Undecided::Lacks("a rig file with [pipe] and [liquid]"))
    }

    /// The line's levels, if it carries liquid alone. What they leave out goes in the notes.
    fn levels(&self, evidence: &mut Evidence) -> Result<&Levels<'a>, Undecided> {
        let (line, Record { baseline, end, .. }) = (self.line()?, self.record);
        let levels = self.levels.get_or_init(|| Levels::new(line, baseline, *end)).as_ref().map_err(Clone::clone)?;
        let windows = [baseline.clone(), baseline.end..*end];
        self.single_phase
            .get_or_init(|| screen::single_phase(line, &levels.taps, levels.temperature[0], windows))
            .clone()?;
        levels.notes.iter().for_each(|note| evidence.note(note));
        Ok(levels)
    }

    fn balance(&self, evidence: &mut Evidence) -> Result<(&Levels<'a>, &Balance), Undecided> {
        if self.line()?.inflow.is_none() || self.line()?.outflow.is_none() {
            return Err(balance::NO_METERS);
        }
        let levels = self.levels(evidence)?;
        let balance = self.balance.get_or_init(|| Balance::new(levels)).as_ref().map_err(Clone::clone)?;
        evidence.detectable_fraction = Some(balance.watch.detectable());
        Ok((levels, balance))
    }
}
