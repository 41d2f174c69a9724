//! Notices a rig that has been left running while it waits for a person.

/// Seconds until people are first told, and between the later times.
const FIRST: f64 = 600.0;
const AGAIN: f64 = 3600.0;

#[derive(Debug, Clone, Copy)]
pub(crate) enum LeftBy {
    Pause,
    Prompt,
    Hand,
}

#[derive(Default)]
pub(super) struct Reminder {
    since: Option<f64>,
    given: u32,
}

impl Reminder {
    /// Somebody is at work on the rig.
    pub(super) fn restart(&mut self) {
        *self = Self::default();
    }

    /// `running` names the outputs that are not at their safe values.
    pub(super) fn due<'a>(
        &mut self,
        left_by: Option<LeftBy>,
        running: impl Iterator<Item = &'a str>,
        now: f64,
    ) -> Option<String> {
        let mut running = running.peekable();
        let (Some(left_by), Some(_)) = (left_by, running.peek()) else {
            self.restart();
            return None;
        };
        let lasted = now - *self.since.get_or_insert(now);
        if lasted < FIRST + AGAIN * f64::from(self.given) {
            return None;
        }
        self.given += 1;
        let cause = match left_by {
            LeftBy::Pause => "a pause",
            LeftBy::Prompt => "a prompt that nobody has answered",
            LeftBy::Hand => "a setting by hand",
        };
        let names = running.collect::<Vec<_>>().join(", ");
        Some(format!(
            "{cause} has left the rig running for {:.0} min; these are not at their safe values: {names}",
            lasted / 60.0
        ))
    }
}
