//! What a campaign's runs show together: the papers' tables and correlations, how well repeats
//! agree, and how each leak method did against the valve.

mod correlations;
mod leaks;
mod literature;
mod point;
mod series;
mod tables;

use std::path::Path;

use plan::Request;
use results::campaign::Point;
use results::{Analysis, CampaignResult, Scope};
use serde_json::Value;
pub(crate) use series::SAME_FLOW;
use store::Database;

use crate::{AnalyseError, Recording};

/// The runs that count in the campaign that a run belongs to, or in the latest, over all its attempts.
pub fn campaign_runs(database: &Path, run: Option<i64>) -> Result<Vec<i64>, AnalyseError> {
    let stored = Database::open(database)?;
    let nothing = |why| AnalyseError::Unsuitable(database.display().to_string(), why);
    let run = stored.run_without_results(
        run.or(stored.run_ids(None)?.pop())
            .ok_or_else(|| nothing("it holds no runs"))?,
    )?;
    let mut runs = Vec::new();
    for id in stored.campaign_run_ids(run.campaign)? {
        runs.extend(stored.run_without_results(id)?.counts().then_some(id));
    }
    if runs.is_empty() {
        Err(nothing(
            "that campaign has no completed run that is not excluded",
        ))
    } else {
        Ok(runs)
    }
}

/// A campaign's results, gathered a recording at a time.
pub struct Summary<'a> {
    request: &'a Request,
    points: Vec<Point>,
    scores: Vec<leaks::Scored>,
    notes: Vec<String>,
    simulated: bool,
}

impl<'a> Summary<'a> {
    pub fn new(request: &'a Request) -> Self {
        Self {
            request,
            points: Vec::new(),
            scores: Vec::new(),
            notes: Vec::new(),
            simulated: false,
        }
    }

    pub fn add(&mut self, recording: &Recording) -> Result<(), AnalyseError> {
        if !recording
            .layout
            .as_ref()
            .is_some_and(rig::Layout::describes_line)
        {
            return Err(AnalyseError::Unsuitable(
                recording.name.clone(),
                "a campaign's tables need a rig file with [pipe] and [liquid]; name it with --rig",
            ));
        }
        self.simulated |= recording.simulated;
        self.scores.extend(leaks::scores(recording)?);
        match point::of(recording, self.request)? {
            Ok(point) => self.points.push(point),
            Err(why) => self.notes.push(format!(
                "{} is left out of the tables: {why}",
                recording.name
            )),
        }
        Ok(())
    }

    /// The JSON that is stored and printed.
    pub fn finish(self) -> Value {
        Analysis::Campaign(self.result().into()).to_json()
    }

    pub fn result(self) -> CampaignResult {
        let mut scope = Scope::default();
        scope.simulated = self.simulated;
        let series = series::of(&self.points);
        let (fitted, left_out) = series::for_fits(&series);
        let repeatability = tables::repeatability(&series);
        let notes = self
            .notes
            .into_iter()
            .chain(left_out)
            .chain(tables::drift_note(&repeatability))
            .collect();
        CampaignResult {
            scope,
            slug_frequency: correlations::slug_frequency(&fitted),
            euler: correlations::euler(&fitted),
            equivalent_lengths: tables::equivalent_lengths(&fitted),
            repeatability,
            tables: series.iter().flat_map(tables::of_papers).collect(),
            leak_methods: leaks::by_method(&self.scores),
            correlations: literature::scores(&self.points),
            drift_flux: literature::drift_flux(&fitted),
            patterns: literature::patterns(&self.points),
            shows_thesis: self.request.thesis,
            notes,
            points: self.points,
        }
    }
}
