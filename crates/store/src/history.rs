//! Campaigns with their attempts.

use crate::{Database, StoreError, StoredCampaign};

/// The kinds of event that take a run out of its campaign's tables, and put it back. Being events,
/// they keep their history and travel in a bundle.
pub(crate) const EXCLUDED: &str = "excluded";
pub(crate) const INCLUDED: &str = "included";

impl Database {
    /// Each campaign's first attempt, oldest first.
    pub fn campaign_ids(&self) -> Result<Vec<i64>, StoreError> {
        self.all(
            "SELECT id FROM campaigns WHERE continues IS NULL ORDER BY id",
            [],
            |row| row.get(0),
        )
    }

    /// Each campaign, or the one that this is an attempt at, with how many runs it has. It is named and dated by its
    /// first attempt, and ended as its last.
    pub fn outlines(
        &self,
        attempt: Option<i64>,
    ) -> Result<Vec<(StoredCampaign, usize)>, StoreError> {
        let sql = "WITH counts AS (SELECT campaign_id, count(*) AS runs FROM runs GROUP BY 1),
                whole AS (SELECT coalesce(continues, id) AS first, max(id) AS last, coalesce(sum(runs), 0) AS runs
                    FROM campaigns LEFT JOIN counts ON campaign_id = id GROUP BY 1 HAVING ?1 IS NULL OR max(id = ?1))
            SELECT a.id, a.name, a.started_utc, z.status, z.reason, a.simulator_seed, a.program_version, a.ended_safe,
                a.not_read_back, z.was_torn_down, a.planned_runs, runs
            FROM whole JOIN campaigns a ON a.id = first JOIN campaigns z ON z.id = last ORDER BY first";
        self.all(sql, [attempt], |row| {
            Ok((self.read_campaign(row)?, row.get::<_, u32>(11)? as usize))
        })
    }

    /// Every attempt at the campaign that this is one of, the first first.
    pub fn all_attempts(&self, campaign: i64) -> Result<Vec<i64>, StoreError> {
        let sql = "SELECT id FROM campaigns WHERE (SELECT coalesce(continues, id) FROM campaigns WHERE id = ?) IN (id, continues) ORDER BY id";
        self.all(sql, [campaign], |row| row.get(0))
    }

    /// The runs of all those attempts.
    pub fn campaign_run_ids(&self, campaign: i64) -> Result<Vec<i64>, StoreError> {
        let runs: Result<Vec<Vec<i64>>, _> = self
            .all_attempts(campaign)?
            .into_iter()
            .map(|attempt| self.run_ids(Some(attempt)))
            .collect();
        Ok(runs?.concat())
    }
}
