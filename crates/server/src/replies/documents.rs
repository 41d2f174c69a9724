//! Campaigns and runs as the page takes them.

use std::collections::BTreeMap;

use evaluation::{Fact, RunQuery, facts};
use physics::Quantity;
use records::LogEntry;
use report::view::{self, Block, Shown, StoredUnits};
use results::Brief;
use results::leak::Leak;
use rig::{ShownUnit, Units};
use serde::Serialize;
use serde_json::Value;
use store::{Database, Listed, Run, StoreError, StoredCampaign};
use ts_rs::TS;

use crate::error::ReplyError;

#[derive(Serialize, TS)]
#[ts(rename = "Campaign")]
pub(crate) struct CampaignRow {
    #[serde(flatten)]
    campaign: StoredCampaign,
    /// Of its runs.
    count: usize,
}

#[derive(Serialize, TS)]
pub(crate) struct CampaignList {
    campaigns: Vec<CampaignRow>,
}

#[derive(Serialize, TS)]
pub(crate) struct CampaignDetails {
    #[serde(flatten)]
    row: CampaignRow,
    runs: Vec<RunRow>,
    channels: Vec<ChannelWithUnit>,
}

/// A run with its results in a few words each.
#[derive(Serialize, TS)]
pub(crate) struct RunRow {
    #[serde(flatten, serialize_with = "without_results")]
    #[ts(flatten)]
    run: Run,
    /// Each result as the terminal shows it, in the reply for one run alone.
    results: Option<Vec<String>>,
    findings: Vec<String>,
    leaks: Option<Vec<Leak>>,
    /// By the names that a search for runs takes.
    #[serde(serialize_with = "in_order")]
    #[ts(as = "BTreeMap<String, Amount>")]
    numbers: Vec<(String, Amount)>,
}

#[derive(Serialize, TS)]
struct Amount {
    si: f64,
    unit: ShownUnit,
}

#[derive(Serialize, TS)]
pub(crate) struct FoundRuns {
    /// How many meet the condition.
    count: usize,
    /// The first of them.
    runs: Vec<RunRow>,
}

#[derive(Serialize, TS)]
pub(crate) struct RunDetails {
    #[serde(flatten)]
    row: RunRow,
    channels: Vec<ChannelWithUnit>,
    events: Vec<LogEntry>,
    blocks: Vec<Block>,
    /// For each of `versions`: how it came about, and what it found.
    versions_in_words: Vec<[String; 2]>,
}

#[derive(Serialize, TS)]
#[ts(rename = "Stored")]
struct ChannelWithUnit {
    name: String,
    unit: ShownUnit,
}

/// The row has a key of that name itself.
fn without_results<S: serde::Serializer>(run: &Run, to: S) -> Result<S::Ok, S::Error> {
    let Value::Object(keys) = serde_json::json!(run) else {
        return to.serialize_none();
    };
    to.collect_map(keys.into_iter().filter(|(key, _)| key != "results"))
}

/// Of two with one name, the later counts.
fn in_order<S: serde::Serializer>(numbers: &[(String, Amount)], to: S) -> Result<S::Ok, S::Error> {
    let by_name: serde_json::Map<_, _> = numbers
        .iter()
        .map(|(name, amount)| (name.clone(), serde_json::json!(amount)))
        .collect();
    by_name.serialize(to)
}

impl From<(StoredCampaign, usize)> for CampaignRow {
    fn from((campaign, count): (StoredCampaign, usize)) -> Self {
        Self { campaign, count }
    }
}

pub(super) fn campaigns(database: &Database) -> Result<CampaignList, ReplyError> {
    Ok(CampaignList {
        campaigns: database
            .outlines(None)?
            .into_iter()
            .map(CampaignRow::from)
            .collect(),
    })
}

fn amount(fact: Fact<'_>, units: &Units) -> Option<Amount> {
    Some(match fact {
        Fact::Written(text) => {
            let quantity: Quantity = text.parse().ok()?;
            Amount {
                si: quantity.si(),
                unit: ShownUnit::of(&quantity.unit),
            }
        }
        Fact::Number(value, symbol @ ("%" | "deg")) => {
            let unit: physics::Unit = symbol.parse().ok()?;
            Amount {
                si: unit.to_si(value),
                unit: ShownUnit::of(&unit),
            }
        }
        Fact::Number(si, unit) => Amount {
            si,
            unit: Shown::of(unit, units).for_programs(),
        },
        Fact::Own(si, own) => Amount {
            si,
            unit: units.of_own(&own.written_in).map_or(
                ShownUnit {
                    symbol: own.unit.clone(),
                    scale: 1.0,
                    offset: 0.0,
                },
                |unit| ShownUnit::of(&unit),
            ),
        },
        Fact::Word(_) => return None,
        Fact::Mean(mean) => Amount {
            si: mean.1,
            unit: Shown::of_mean(mean, units).for_programs(),
        },
    })
}

fn row(listed: &Listed, units: &Units) -> RunRow {
    let leaks = listed.briefs.iter().find_map(|brief| match brief {
        Brief::Leak(check) => check.leaks.clone().filter(|leaks| !leaks.is_empty()),
        _ => None,
    });
    let numbers = facts(listed)
        .into_iter()
        .filter_map(|(name, fact)| Some((name.into_owned(), amount(fact, units)?)));
    RunRow {
        run: Run {
            results: Vec::new(),
            ..listed.run.clone()
        },
        results: None,
        findings: listed
            .briefs
            .iter()
            .filter_map(|brief| view::finding(brief, units))
            .collect(),
        leaks,
        numbers: numbers.collect(),
    }
}

pub(super) fn runs(database: &Database, query: &RunQuery) -> Result<FoundRuns, ReplyError> {
    const MOST: usize = 500;
    let runs = query.choose(database)?;
    Ok(FoundRuns {
        count: runs.len(),
        runs: rows(database, &runs[..runs.len().min(MOST)])?,
    })
}

pub(super) fn rows(database: &Database, runs: &[Listed]) -> Result<Vec<RunRow>, StoreError> {
    let mut units = StoredUnits::new(database);
    runs.iter()
        .map(|listed| Ok(row(listed, units.of(listed.run.campaign)?)))
        .collect()
}

fn channels(
    database: &Database,
    runs: &[i64],
    units: &Units,
) -> Result<Vec<ChannelWithUnit>, StoreError> {
    let mut listed: Vec<ChannelWithUnit> = Vec::new();
    for run in runs {
        for channel in database
            .channels(*run)?
            .into_iter()
            .map(|channel| channel.info)
        {
            if listed.iter().all(|known| known.name != channel.name) {
                let unit = view::channel_unit(&channel, units)
                    .as_ref()
                    .map(ShownUnit::of);
                let unit = unit.unwrap_or(ShownUnit {
                    symbol: channel.unit,
                    scale: 1.0,
                    offset: 0.0,
                });
                listed.push(ChannelWithUnit {
                    name: channel.name,
                    unit,
                });
            }
        }
    }
    Ok(listed)
}

pub(super) fn campaign(database: &Database, id: i64) -> Result<CampaignDetails, ReplyError> {
    let found = database.outlines(Some(id))?.pop();
    let found = found.ok_or_else(|| ReplyError::Usage(format!("there is no campaign {id}")))?;
    let runs = database.campaign_run_ids(id)?;
    Ok(CampaignDetails {
        row: found.into(),
        runs: rows(database, &database.listed(&runs)?)?,
        channels: channels(database, &runs, &view::campaign_units(database, id)?)?,
    })
}

pub(super) fn run(database: &Database, id: i64) -> Result<RunDetails, ReplyError> {
    let run = database.run(id)?;
    let units = view::campaign_units(database, run.campaign)?;
    let details = view::current_results(&run, &units, |_| true);
    let results = Some(details.iter().map(view::Text::to_string).collect());
    Ok(RunDetails {
        row: RunRow {
            results,
            ..row(&Listed::from(&run), &units)
        },
        channels: channels(database, &[id], &units)?,
        events: database.events(run.campaign, Some(id))?,
        blocks: details
            .into_iter()
            .chain([view::corrections(&run)])
            .flat_map(view::Text::blocks)
            .collect(),
        versions_in_words: run
            .versions
            .iter()
            .zip(&run.results)
            .map(|(version, result)| view::version_in_words(version, result, &units))
            .collect(),
    })
}
