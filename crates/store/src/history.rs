//! Campaigns with their attempts, and what is added to a run afterwards.

use rusqlite::params;

use crate::error::InFile;
use crate::listing::insert_result;
use crate::schema::begin_writing;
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
                a.not_read_back, z.was_torn_down, runs
            FROM whole JOIN campaigns a ON a.id = first JOIN campaigns z ON z.id = last ORDER BY first";
        self.all(sql, [attempt], |row| {
            Ok((self.read_campaign(row)?, row.get::<_, u32>(10)? as usize))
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

    /// Excludes a run for a reason, or with none, includes it again. Its samples stay as they are.
    pub fn exclude(&self, run: i64, reason: Option<&str>) -> Result<(), StoreError> {
        let transaction = begin_writing(&self.connection).in_file(&self.path)?;
        let found = self.run_without_results(run)?;
        if reason.is_some_and(|reason| reason.trim().is_empty()) {
            return Err(StoreError::Unfit(run, "can be excluded only with a reason"));
        }
        let (kind, text) = reason.map_or((INCLUDED, "it counts again"), |reason| {
            (EXCLUDED, reason.trim())
        });
        let values = params![
            found.campaign,
            run,
            found.duration_s,
            kind,
            labfile::secrets::hide(text)
        ];
        self.connection
            .execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", values)
            .in_file(&self.path)?;
        transaction.commit().in_file(&self.path)
    }

    /// Adds a result to a run that has ended, after those that it has.
    pub fn add_result(&self, run: i64, result: &results::Analysis) -> Result<(), StoreError> {
        let transaction = begin_writing(&self.connection).in_file(&self.path)?;
        if self.run_without_results(run)?.status == records::RunStatus::Running {
            return Err(StoreError::Unfit(
                run,
                "has not ended, so no result can be added to it",
            ));
        }
        insert_result(&self.connection, run, &result.to_json())
            .and_then(|()| transaction.commit())
            .in_file(&self.path)
    }
}
