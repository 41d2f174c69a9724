//! Analyses a stored run again, and keeps the result with it.

use std::path::Path;

use evaluation::{Recording, analysis_of};
use plan::{Kind, Request};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::Database;

use crate::error::ReplyError;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum OfOneRun {
    Slugs,
    Stats,
    Spectrum,
    Leak,
}

/// The options of `flowloop analyze`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    kind: OfOneRun,
    channel: Option<String>,
    window: Option<String>,
    baseline: Option<String>,
    method: Option<String>,
    min_height: Option<String>,
    segment: Option<usize>,
}

impl Settings {
    fn request(self) -> Result<Request, ReplyError> {
        let mut request = Request::new(match self.kind {
            OfOneRun::Slugs => Kind::Slugs,
            OfOneRun::Stats => Kind::Stats,
            OfOneRun::Spectrum => Kind::Spectrum,
            OfOneRun::Leak => Kind::Leak,
        });
        if self
            .segment
            .is_some_and(|segment| !(8..=1 << 22).contains(&segment))
        {
            return Err(ReplyError::Usage(
                "a segment has 8 to 4194304 samples".to_owned(),
            ));
        }
        let [window, baseline] =
            [self.window, self.baseline].map(|text| text.map(|text| text.parse()).transpose());
        let height = self
            .min_height
            .map(|text| text.parse::<physics::Quantity>())
            .transpose();
        request.min_height =
            height.map_err(|error| ReplyError::Usage(format!("in the least height, {error}")))?;
        request.channel = self.channel;
        request.method = self.method;
        request.segment = self.segment;
        (request.window, request.baseline) = (window?, baseline?);
        Ok(request)
    }
}

pub(super) fn analyse(database: &Path, run: i64, settings: Settings) -> Result<Value, ReplyError> {
    let request = settings.request()?;
    let recording = Recording::of_run(database, run)?;
    let result = analysis_of(&recording, &recording, &request)?;
    Database::open(database)?.add_result(run, &result)?;
    Ok(result.to_json())
}
