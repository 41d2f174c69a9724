//! The runs that a request's query names.

use axum::extract::Query;
use axum::http::Uri;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use store::Database;

use crate::error::ReplyError;

/// A campaign, or runs with commas between, and what is wanted of them.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Choice {
    pub(super) campaign: Option<i64>,
    runs: Option<String>,
    channel: Option<String>,
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub(super) format: Option<String>,
}

/// What the query of a request's address holds.
pub(crate) fn query<T: DeserializeOwned>(address: &str) -> Result<T, ReplyError> {
    let address = address
        .parse::<Uri>()
        .map_err(|error| ReplyError::Usage(error.to_string()))?;
    Query::try_from_uri(&address)
        .map(|Query(query)| query)
        .map_err(|rejection| ReplyError::Usage(rejection.body_text()))
}

impl Choice {
    pub(crate) fn channel(&self) -> Result<&str, ReplyError> {
        self.channel
            .as_deref()
            .ok_or_else(|| ReplyError::Usage("name a channel".to_owned()))
    }

    pub(super) fn runs(&self, database: &Database) -> Result<Vec<i64>, ReplyError> {
        chosen_runs(database, self.campaign, self.runs.as_deref())
    }
}

pub(super) fn chosen_runs(
    database: &Database,
    campaign: Option<i64>,
    runs: Option<&str>,
) -> Result<Vec<i64>, ReplyError> {
    let runs = match (campaign, runs) {
        (Some(campaign), None) => Some(database.campaign_run_ids(campaign)?),
        (None, Some(runs)) => runs.split(',').map(|run| run.parse().ok()).collect(),
        _ => None,
    };
    runs.filter(|runs| !runs.is_empty()).ok_or_else(|| {
        ReplyError::Usage("give runs=1,2 or campaign=ID, for one that has runs".to_owned())
    })
}
