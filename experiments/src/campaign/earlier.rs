//! What earlier attempts at a campaign have done, for one that continues it.

use std::collections::BTreeSet;

use records::RunStatus;
use store::{Database, StoredFile};

use super::analyst::missing;
use super::{Campaign, CampaignError};
use crate::runner::Done;
use crate::session::describe;

#[derive(Default)]
pub(super) struct Earlier {
    /// The first comes first.
    pub(super) attempts: Vec<i64>,
    pub(super) done: Done,
    /// Completed runs that lack some of their results, or whose results a search needs.
    pub(super) unanalysed: Vec<i64>,
    /// Each completed pass, with its point.
    pub(super) points: Vec<(usize, usize)>,
    /// Says which of the rig's files are no longer as they were.
    pub(super) changes: Option<String>,
}

impl Earlier {
    pub(super) fn of(campaign: &Campaign<'_>) -> Result<Self, CampaignError> {
        let Some(after) = campaign.continue_after else {
            return Ok(Self::default());
        };
        let plan = campaign.plan;
        let database = Database::open(campaign.database)?;
        let attempts = database.attempts(&plan.source.text, campaign.is_simulated(), after)?;
        // With no trace of the plan at all, it was cut off before it began, and begins now.
        if attempts.is_empty()
            && !campaign.attended
            && database.knows(&plan.name, campaign.is_simulated())?
        {
            return Err(CampaignError::Changed(plan.name.clone()));
        }
        let mut earlier = Self::default();
        let now = describe::documents(plan);
        let mut settled = BTreeSet::new();
        let mut changed = BTreeSet::new();
        for attempt in &attempts {
            let mut has_completed_runs = false;
            for store::Listed { run, briefs } in
                database.listed(&database.run_ids(Some(*attempt))?)?
            {
                let is_completed = run.status == RunStatus::Completed;
                settled.extend((is_completed || run.was_skipped).then_some(run.point as usize));
                if is_completed {
                    earlier.done.passes = earlier.done.passes.max(run.point as usize);
                    has_completed_runs = true;
                    let is_analysed = missing(&Vec::from_iter(&plan.analyses), &briefs).is_empty();
                    earlier
                        .unanalysed
                        .extend((!is_analysed || plan.search.is_some()).then_some(run.id));
                    earlier.points.extend(
                        evaluation::search::point_of(plan, &run)
                            .map(|point| (run.point as usize - 1, point)),
                    );
                }
            }
            let then = database.documents(*attempt)?;
            let is_new = |document: &&StoredFile| then.iter().all(|old| old.text != document.text);
            changed.extend(
                now.iter()
                    .filter(is_new)
                    .filter(|_| has_completed_runs)
                    .map(|document| &document.path),
            );
            earlier.done.teardown |= database.campaign(*attempt)?.was_torn_down;
            // The tear-down belongs after the last run, so one that came before it does not count.
            earlier.done.teardown &= earlier.done.passes >= plan.passes.len();
        }
        earlier.done.failed_passes = (1..=earlier.done.passes)
            .filter(|point| !settled.contains(point))
            .count();
        let files = changed.into_iter().cloned().collect::<Vec<_>>().join(", ");
        earlier.changes = (!files.is_empty()).then(|| {
            format!("these files have changed since this campaign's earlier runs, so the runs may not be comparable: {files}")
        });
        Ok(Self {
            attempts,
            ..earlier
        })
    }
}
