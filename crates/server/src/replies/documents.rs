//! Campaigns and runs as the page takes them.

use evaluation::{Fact, Named, RunQuery, facts};
use physics::Quantity;
use report::view::{self, Shown, StoredUnits};
use results::Brief;
use rig::{ShownUnit, Units};
use serde_json::{Value, json};
use store::{Campaign, Database, Listed, StoreError};

use crate::error::ReplyError;

fn outline((campaign, runs): (Campaign, usize)) -> Value {
    let mut outline = json!(campaign);
    (outline["simulated"], outline["count"]) = (campaign.simulator_seed.is_some().into(), runs.into());
    outline
}

pub(super) fn campaigns(database: &Database) -> Result<Value, ReplyError> {
    let campaigns: Vec<Value> = database.outlines(None)?.into_iter().map(outline).collect();
    Ok(json!({ "campaigns": campaigns }))
}

/// A run with its results in a few words each.
fn row(listed @ Listed { run, briefs }: &Listed, units: &Units) -> Value {
    let mut row = json!(run);
    row["findings"] = briefs.iter().filter_map(|brief| view::finding(brief, units)).collect();
    row["results"] = Value::Null;
    row["leaks"] = json!(briefs.iter().find_map(|brief| match brief {
        Brief::Leak(check) => check.leaks.as_ref().filter(|leaks| !leaks.is_empty()),
        _ => None,
    }));
    let number = |(name, fact): Named<'_>| {
        let (si, unit) = match fact {
            Fact::Written(text) => text.parse::<Quantity>().ok().map(|own| (own.si(), ShownUnit::of(&own.unit)))?,
            Fact::Number(value, "%") => (value / 100.0, Shown::of("%", units).for_programs()),
            Fact::Number(value, si) => (value, Shown::of(si, units).for_programs()),
            Fact::Mean(mean) => (mean.1, Shown::of_mean(mean, units).for_programs()),
        };
        Some((name.into_owned(), json!({ "si": si, "unit": unit })))
    };
    row["numbers"] = facts(listed).into_iter().filter_map(number).collect();
    row
}

/// The first of the runs that meet a condition, and how many meet it.
pub(super) fn runs(database: &Database, query: &RunQuery) -> Result<Value, ReplyError> {
    const MOST: usize = 500;
    let runs = query.choose(database)?;
    Ok(json!({ "count": runs.len(), "runs": rows(database, &runs[..runs.len().min(MOST)])? }))
}

pub(super) fn rows(database: &Database, runs: &[Listed]) -> Result<Vec<Value>, StoreError> {
    let mut units = StoredUnits::new(database);
    runs.iter().map(|own| Ok(row(own, units.of(own.run.campaign)?))).collect()
}

fn channels(database: &Database, runs: &[i64], units: &Units) -> Result<Vec<Value>, StoreError> {
    let (mut names, mut listed) = (Vec::new(), Vec::new());
    for run in runs {
        for channel in database.channels(*run)?.into_iter().map(|channel| channel.info) {
            if !names.contains(&channel.name) {
                let unit = view::channel_unit(&channel, units).as_ref().map(ShownUnit::of);
                let unit = unit.unwrap_or(ShownUnit { symbol: channel.unit, scale: 1.0, offset: 0.0 });
                listed.push(json!({ "name": channel.name, "unit": unit }));
                names.push(channel.name);
            }
        }
    }
    Ok(listed)
}

pub(super) fn campaign(database: &Database, id: i64) -> Result<Value, ReplyError> {
    let found =
        database.outlines(Some(id))?.pop().ok_or_else(|| ReplyError::Usage(format!("there is no campaign {id}")))?;
    let (mut campaign, runs) = (outline(found), database.campaign_run_ids(id)?);
    campaign["runs"] = rows(database, &database.listed(&runs)?)?.into();
    campaign["channels"] = channels(database, &runs, &view::campaign_units(database, id)?)?.into();
    Ok(campaign)
}

pub(super) fn run(database: &Database, id: i64) -> Result<Value, ReplyError> {
    let run = database.run(id)?;
    let units = view::campaign_units(database, run.campaign)?;
    let mut document = row(&Listed::from(&run), &units);
    document["channels"] = channels(database, &[id], &units)?.into();
    document["events"] = json!(database.events(run.campaign, Some(id))?);
    let details: Vec<view::Text> = run.analyses().iter().map(|own| view::result_details(own, &units)).collect();
    document["results"] = details.iter().map(view::Text::to_string).collect();
    document["blocks"] = json!(details.into_iter().flat_map(view::Text::blocks).collect::<Vec<_>>());
    Ok(document)
}
