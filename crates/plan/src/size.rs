//! The limits on a plan's size. The process that owns the rig holds the plan, so no plan may be too much for it.

use labfile::{Item, Table};

/// Over all points, with each group written out.
pub(crate) const MOST_STEPS: usize = 2_000_000;
/// Over all runs. The checks follow each of them, so this bounds the time that loading takes.
const MOST_STEPS_RUN: usize = 20_000_000;
const MOST_MEGABYTES: usize = 100;
pub(crate) const MOST_ANALYSES: usize = 200;
/// In characters, for a step's words and a point's label. They are in every status.
pub(crate) const LONGEST_TEXT: usize = 20_000;

/// What a plan takes so far. Each part is counted before it is made.
#[derive(Default)]
pub(crate) struct Size {
    steps: usize,
    bytes: usize,
}

impl Size {
    pub(crate) fn is_too_large(&self) -> bool {
        self.steps > MOST_STEPS || self.bytes > MOST_MEGABYTES * 1_000_000
    }

    /// Gives `None` once the plan is too large.
    pub(crate) fn add_steps(&mut self, count: usize) -> Option<()> {
        self.steps = self.steps.saturating_add(count);
        self.add_bytes(0)
    }

    /// Gives `None` once the plan is too large.
    pub(crate) fn add_bytes(&mut self, count: usize) -> Option<()> {
        self.bytes = self.bytes.saturating_add(count);
        if self.is_too_large() { None } else { Some(()) }
    }

    /// Refuses a plan that is too large.
    pub(crate) fn check(&self, root: &Table<'_>) -> Option<()> {
        if self.steps > MOST_STEPS {
            let message = format!("the plan has more than {MOST_STEPS} steps over all its points");
            return root.refuse(message, "use fewer rounds, or split it over several plans");
        }
        if self.is_too_large() {
            let message = format!(
                "with its values filled in at every point, the plan takes more than {MOST_MEGABYTES} MB"
            );
            return root.refuse(
                message,
                "use fewer points or shorter texts, or split it over several plans",
            );
        }
        Some(())
    }
}

pub(crate) fn check_steps_run(count: usize, root: &Table<'_>) -> Option<()> {
    if count > MOST_STEPS_RUN {
        let message = format!("the plan has more than {MOST_STEPS_RUN} steps over all its runs");
        return root.refuse(message, "use fewer repeats, or split it over several plans");
    }
    Some(())
}

/// `what` is the text's name in the message.
pub(crate) fn check_text(what: &str, text: &str, item: Item<'_>) -> Option<()> {
    if text.len() > LONGEST_TEXT && text.chars().count() > LONGEST_TEXT {
        let help = "keep a long procedure in a document, and name that here";
        return item.refuse(
            format!("{what} has more than {LONGEST_TEXT} characters"),
            help,
        );
    }
    Some(())
}
