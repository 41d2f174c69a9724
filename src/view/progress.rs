//! A campaign's progress: a bar on a terminal, and a line per run in a log.

use experiments::{Plan, Progress};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use labfile::printable;

use super::{duration, plural};
use crate::output::say;

/// The bar's steps in a second of the plan.
const STEPS: f64 = 10.0;

pub(crate) struct ProgressView<'a> {
    bar: ProgressBar,
    labels: Vec<&'a str>,
}

impl<'a> ProgressView<'a> {
    pub(crate) fn new(plan: &'a Plan, simulated: bool) -> Self {
        let (labels, seconds): (Vec<&str>, f64) =
            (plan.planned().map(|(_, label)| label).collect(), plan.estimate().shortest_s);
        let rig = if simulated { "the virtual" } else { "the real" };
        say(format!(
            "Running \"{}\" on {rig} {}: {}, at least {} of rig time.",
            plan.name,
            plan.rig.layout.name,
            plural(labels.len(), "run"),
            duration(seconds)
        ));
        let style = ProgressStyle::with_template("[{bar:30}] {percent:>3} %  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new((seconds * STEPS) as u64)
            .with_style(style.progress_chars("=> "))
            .with_finish(ProgressFinish::AndClear);
        Self { bar: bar.with_message("connecting"), labels }
    }

    pub(crate) fn show(&mut self, progress: Progress) {
        match progress {
            Progress::Run(pass) => {
                self.bar.suspend(|| say(format!("  {pass}/{}  {}", self.labels.len(), self.labels[pass - 1])))
            }
            Progress::Step(text) => self.bar.set_message(printable(&text)),
            Progress::Done(seconds) => self.bar.set_position((seconds * STEPS) as u64),
            Progress::Warning(text) => self.bar.suspend(|| say(format!("warning: {text}"))),
            Progress::MakingSafe => self.bar.set_message("making the rig safe"),
            _ => {}
        }
    }
}
