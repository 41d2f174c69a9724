//! `[schedule]`: how often the points run, and in what order.

use labfile::{Item, Table};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::keys;
use crate::search::Search;
use crate::size::Size;
use crate::sweep::{Parameter, combined};

/// Seconds from a run's last step to its end, in which the samples still on their way arrive.
pub const TAIL: f64 = 0.5;
const MOST_RUNS: usize = 100_000;
/// Whether it is shuffled, and whether a failed point is left out.
pub(crate) const ORDERS: [(&str, bool); 2] = [("listed", false), ("shuffled", true)];
pub(crate) const AFTER_FAILURE: [(&str, bool); 2] = [("end", false), ("skip", true)];
/// Whether the point is run again.
pub(crate) const AFTER_DOUBT: [(&str, bool); 2] = [("warn", false), ("repeat", true)];

/// One planned run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pass {
    /// An index into the plan's points.
    pub point: usize,
    /// From 1.
    pub repeat: u32,
}

pub(crate) struct Schedule {
    repeats: u32,
    /// The seed, if the order is shuffled.
    shuffle: Option<u64>,
    pub policy: Policy,
}

/// What is done when things go wrong.
#[derive(Debug, Clone, Copy, Default)]
pub struct Policy {
    /// How often a failed point is tried again.
    pub retries: u32,
    /// Whether the campaign then goes on without it.
    pub skip: bool,
    /// Whether a point whose run has a doubt is run once more.
    pub repeats_doubted: bool,
    /// Whether the daemon may take the campaign up again by itself after a crash.
    pub unattended_restart: bool,
}

impl Schedule {
    pub(crate) fn read(item: Option<Item<'_>>) -> Self {
        let mut table = item.and_then(|item| item.table());
        let mut get = |key| table.as_mut().and_then(|table| table.read(key));
        let seed = get(keys::schedule::SEED)
            .and_then(|item| item.integer(0..=u64::MAX))
            .unwrap_or(0);
        Self {
            repeats: get(keys::schedule::REPEATS)
                .and_then(|item| item.integer(1..=MOST_RUNS as u32))
                .unwrap_or(1),
            shuffle: get(keys::schedule::ORDER)
                .and_then(|item| item.choice(&ORDERS)?.then_some(seed)),
            policy: Policy {
                retries: get(keys::schedule::RETRIES)
                    .and_then(|item| item.integer(0..=100))
                    .unwrap_or(0),
                skip: get(keys::schedule::ON_FAILURE)
                    .and_then(|item| item.choice(&AFTER_FAILURE))
                    .unwrap_or(false),
                repeats_doubted: get(keys::schedule::ON_DOUBT)
                    .and_then(|item| item.choice(&AFTER_DOUBT))
                    .unwrap_or(false),
                unattended_restart: get(keys::schedule::UNATTENDED_RESTART)
                    .and_then(|item| item.flag())
                    .unwrap_or(false),
            },
        }
    }

    pub(crate) fn passes(&self, points: usize, root: &Table<'_>) -> Option<Vec<Pass>> {
        if points * self.repeats as usize > MOST_RUNS {
            return root.refuse(
                format!("the plan has more than {MOST_RUNS} runs"),
                "use fewer points or repeats",
            );
        }
        Some(self.order(points))
    }

    /// Gives each combination the values that a search may choose, and then one that stands for the choice.
    pub(crate) fn search_passes<'a>(
        &self,
        search: &Search,
        item: Item<'a>,
        combinations: &mut Vec<Vec<Parameter<'a>>>,
        size: &mut Size,
    ) -> Option<Vec<Pass>> {
        const MOST_SEARCHES: usize = 100;
        if combinations[0]
            .iter()
            .any(|parameter| parameter.name == search.name)
        {
            return item.refuse_key(
                "the sweep or the points give this value already",
                "give it in one place",
            );
        }
        if self.repeats > 1 || self.shuffle.is_some() || self.policy.repeats_doubted {
            return item.refuse_key(
                "a search chooses its own runs",
                "remove repeats, order and on_doubt from [schedule]",
            );
        }
        if combinations.len() > MOST_SEARCHES {
            return item.refuse_key(
                format!("a plan may search at {MOST_SEARCHES} points at most"),
                "split it over several plans",
            );
        }
        let mut values = search.parameters(item);
        let runs = combinations.len() * search.runs;
        values.push(Parameter {
            name: item.key(),
            text: "to be chosen".to_owned(),
            origin: item,
        });
        *combinations = combined(combinations, &values, size)?;
        Some(
            (0..runs)
                .map(|pass| Pass {
                    point: search.points_of(pass).end,
                    repeat: 1,
                })
                .collect(),
        )
    }

    /// Every point runs once before any runs again, so that a campaign cut short is still balanced.
    fn order(&self, points: usize) -> Vec<Pass> {
        let mut random = self.shuffle.map(Xoshiro256PlusPlus::seed_from_u64);
        let mut passes = Vec::new();
        for repeat in 1..=self.repeats {
            let mut round: Vec<Pass> = (0..points).map(|point| Pass { point, repeat }).collect();
            // Fisher-Yates on the raw generator: a library's shuffle may change between versions,
            // and a published seed must keep its order.
            if let Some(random) = &mut random {
                for last in (1..points).rev() {
                    round.swap(last, (random.next_u64() % (last as u64 + 1)) as usize);
                }
            }
            passes.extend(round);
        }
        passes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The order comes from xoshiro256++ seeded by SplitMix64, worked in Python from the reference algorithms.
    #[test]
    fn a_seed_keeps_its_order() {
        let passes = Schedule {
            repeats: 2,
            shuffle: Some(7),
            policy: Policy::default(),
        }
        .order(5);
        assert_eq!(
            passes.iter().map(|pass| pass.point).collect::<Vec<_>>(),
            [4, 3, 2, 0, 1, 3, 4, 0, 1, 2]
        );
    }
}
