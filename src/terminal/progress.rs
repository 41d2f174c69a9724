//! A campaign's progress: a bar on a terminal, and a line per run in a log.

use experiments::Progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use labfile::printable;
use plan::Plan;
use report::view::{duration, plural, slugs_so_far};

use super::answers::Answers;
use crate::output::{say, warn};

/// The bar's steps in a second of the plan.
const STEPS: f64 = 10.0;

pub(crate) struct ProgressView {
    bar: ProgressBar,
    labels: Vec<String>,
    step: String,
    answers: Option<Answers>,
}

impl ProgressView {
    pub(crate) fn new(plan: &Plan, simulated: bool) -> Self {
        let labels: Vec<String> = plan.planned().map(|(_, label)| label.to_owned()).collect();
        let seconds: f64 = plan.estimate().shortest_s;
        let rig = if simulated || plan.rig.served_seed.is_some() {
            "the virtual"
        } else {
            "the real"
        };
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
        Self {
            bar: bar.with_message("connecting"),
            labels,
            step: String::new(),
            answers: None,
        }
    }

    pub(crate) fn show(&mut self, progress: Progress) {
        match progress {
            Progress::Run(pass) => self.bar.suspend(|| {
                say(format!("  {pass}/{}  {}", self.labels.len(), self.labels[pass - 1]).trim_end())
            }),
            Progress::Chosen(pass, label) => self.labels[pass - 1] = label,
            Progress::Step(text) => {
                if self.answers.is_some() {
                    self.bar.set_draw_target(ProgressDrawTarget::stderr());
                }
                self.step = printable(&text);
                self.bar.set_message(self.step.clone());
            }
            Progress::Slugs(count, hz) => {
                self.bar
                    .set_message(format!("{}: {}", self.step, slugs_so_far(count, hz)))
            }
            Progress::Done(seconds) => self.bar.set_position((seconds * STEPS) as u64),
            Progress::Warning(text) => self.bar.suspend(|| warn(text)),
            Progress::LeakAlarm(alarm) => self.bar.suspend(|| warn(&alarm.text)),
            Progress::Tripped(trip) => self
                .bar
                .suspend(|| say(format!("interlock {}", trip.cause))),
            Progress::Ask(question) => {
                // The bar would draw over what is being typed, so it stays away until the next step.
                self.bar.set_draw_target(ProgressDrawTarget::hidden());
                let wanted = question
                    .channel
                    .as_ref()
                    .map_or("Then".to_owned(), |channel| {
                        format!("Type {} with its unit, and", channel.name)
                    });
                let prompt = format!("{}\n{wanted} press Enter:", question.text);
                self.answers
                    .get_or_insert_with(Answers::start)
                    .ask(&prompt, question);
            }
            Progress::MakingSafe => self.bar.set_message("making the rig safe"),
            _ => {}
        }
    }
}
