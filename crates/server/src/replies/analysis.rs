//! Analyses a stored run again, and keeps the result with it.

use std::path::Path;

use evaluation::{analyse_run, from_plan};
use plan::{Kind, Request};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::Editor;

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

pub(super) fn analyse(
    database: &Path,
    run: i64,
    settings: Settings,
    author: Option<&str>,
) -> Result<Value, ReplyError> {
    let editor = Editor::open(database, author)?;
    let stored = editor.run(run)?;
    let analysed = analyse_run(
        database,
        run,
        &from_plan(&stored, &settings.request()?),
        &drop,
    );
    let new = analysed.to_store();
    let result = analysed.outcome?;
    editor.add_result(run, new)?;
    report::follow_change(&editor, &[stored.campaign], None)?;
    Ok(result.to_json())
}
