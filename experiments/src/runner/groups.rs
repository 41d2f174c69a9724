//! The conditions in repeated groups. Their totals count from the group's first round.

use plan::{Action, Condition, Step};
use rig::Sample;

use super::conditions::Watch;
use super::steps::Stepper;

struct Followed<'a> {
    condition: &'a Condition,
    /// Where it is in the plan's file, which is the same in every round.
    position: usize,
    /// The indices of the group's first step, and of the last step that tests this condition.
    first: usize,
    last: usize,
    /// For a condition that ends its group, the index of the step after the group.
    exit: Option<usize>,
    watch: Option<Watch>,
}

#[derive(Default)]
pub(super) struct Groups<'a>(Vec<Followed<'a>>);

impl<'a> Groups<'a> {
    pub(super) fn of(steps: &'a [Step]) -> Self {
        let mut followed = std::collections::BTreeMap::new();
        for (last, step) in steps.iter().enumerate() {
            if let Action::Branch {
                condition,
                group: Some(first),
                truth,
                skipped,
            } = &step.action
            {
                let position = step.place.position();
                let exit = truth.then_some(last + 1 + skipped);
                followed.insert(
                    (*first, position),
                    Followed {
                        condition,
                        position,
                        first: *first,
                        last,
                        exit,
                        watch: None,
                    },
                );
            }
        }
        // The next to begin is at the end.
        Self(followed.into_values().rev().collect())
    }

    /// Those of the groups that have begun.
    fn live(&self) -> impl Iterator<Item = &Followed<'a>> {
        self.0
            .iter()
            .rev()
            .take_while(|group| group.watch.is_some())
    }

    /// Starts to follow the groups that begin with this step, and forgets those that are over.
    pub(super) fn reach(&mut self, index: usize, origin: f64, now: f64) {
        let begun = self.0.partition_point(|group| group.first > index);
        self.0
            .extract_if(begun.., |group| group.last < index)
            .for_each(drop);
        for own in &mut self.0[begun..] {
            own.watch
                .get_or_insert_with(|| Watch::new(own.condition, origin, now));
        }
    }

    pub(super) fn observe(&mut self, sample: &Sample, stepper: &Stepper<'_>) {
        for watch in self
            .0
            .iter_mut()
            .rev()
            .map_while(|group| group.watch.as_mut())
        {
            watch.observe(sample, stepper.rig, &stepper.latest);
        }
    }

    /// A step's condition as it has been followed so far, if it is in a group.
    pub(super) fn watch_for(&self, step: &Step) -> Option<Watch> {
        let Action::Branch {
            group: Some(first), ..
        } = step.action
        else {
            return None;
        };
        self.live()
            .find(|group| (group.first, group.position) == (first, step.place.position()))?
            .watch
            .clone()
    }

    /// For each group under way whose end has come: the step that tests that, and the step after the group.
    pub(super) fn ended(&self) -> impl Iterator<Item = (usize, usize)> {
        let is_true = |group: &&Followed<'_>| {
            group
                .watch
                .as_ref()
                .is_some_and(|watch| watch.truth == Some(true))
        };
        self.live()
            .filter(is_true)
            .filter_map(|group| Some((group.last, group.exit?)))
    }
}
