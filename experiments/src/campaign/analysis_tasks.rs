//! What the analyst asks of a worker process.

use std::ffi::OsString;
use std::path::Path;
use std::time::{Duration, Instant};

use evaluation::{AnalyseError, Analysed, Gist, Recording, analyse_run};
use plan::Request;
use results::Analysis;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use store::{Database, Editor, NewResult};

use crate::worker::{Context, Task};

/// Every analysis is far faster than real time, so one that takes this much longer than its run did hangs.
const MARGIN: Duration = Duration::from_secs(1800);

/// A writer that has not stored a result by then has failed, and the next result is not held back for it.
const FOR_THE_WRITER: Duration = Duration::from_secs(30);

fn results_of(database: &Path, run: i64) -> Result<usize, AnalyseError> {
    let listed = Database::open(database)?.listed(&[run])?;
    Ok(listed.first().map_or(0, |listed| listed.briefs.len()))
}

fn longest_for(run_s: f64) -> Duration {
    MARGIN.saturating_add(Duration::try_from_secs_f64(run_s).unwrap_or_default())
}

/// The bytes that it takes as text, or somewhat more.
fn rough_length(json: &Value) -> usize {
    const LONGEST_NUMBER: usize = 25;
    match json {
        Value::Array(items) => 3 + items.iter().map(rough_length).sum::<usize>(),
        Value::Object(members) => {
            3 + members
                .iter()
                .map(|(key, own)| key.len() + 3 + rough_length(own))
                .sum::<usize>()
        }
        Value::String(text) => 3 + text.len(),
        Value::Number(_) | Value::Bool(_) | Value::Null => LONGEST_NUMBER,
    }
}

/// An analysis that has ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Finished {
    pub(super) gist: Gist,
    pub(super) leaks: Option<Value>,
    /// Why it could not be done.
    pub(super) failure: Option<String>,
    /// For the writer. `None` if the worker has stored it, because it is too large for the owner to hold.
    pub(super) result: Option<NewResult>,
}

impl Finished {
    /// For an analysis whose worker has failed.
    pub(super) fn failed(request: &Request, reason: String) -> Self {
        let analysis = Analysis::failed(request.name(), request.channel.clone(), reason.clone());
        let result = NewResult::new(&analysis, Some(request.stored()), Vec::new()).planned();
        Self {
            gist: Gist::of(&analysis),
            leaks: None,
            failure: Some(reason),
            result: Some(result),
        }
    }

    /// A run's results keep the plan's order, so a large one waits for the `earlier` ones, which the writer may still hold.
    fn of(
        analysed: &Analysed,
        database: &Path,
        run: i64,
        earlier: usize,
    ) -> Result<Self, AnalyseError> {
        const LARGEST: usize = 4 << 20;
        let analysis = analysed.analysis();
        let mut finished = Self {
            gist: Gist::of(&analysis),
            leaks: analysis.found_leak().map(|check| json!(check.leaks)),
            failure: analysed.outcome.as_ref().err().map(ToString::to_string),
            result: Some(analysed.to_store().planned()),
        };
        if let Some(large) = finished
            .result
            .take_if(|new| rough_length(&new.result) > LARGEST)
        {
            let deadline = Instant::now() + FOR_THE_WRITER;
            while results_of(database, run)? < earlier && Instant::now() < deadline {
                std::thread::sleep(Duration::from_millis(20));
            }
            Editor::open(database, None)?.add_planned_result(run, large)?;
        }
        Ok(finished)
    }
}

/// One analysis of one run, or a campaign's tables, which are stored with its last run.
#[derive(Serialize, Deserialize)]
pub(crate) struct Analyse {
    pub(super) database: OsString,
    pub(super) run: i64,
    /// Of the longest run that it reads.
    pub(super) run_s: f64,
    /// How many results the run has before this one.
    pub(super) earlier: usize,
    pub(super) request: Request,
}

impl Task for Analyse {
    const NAME: &str = "analyse";
    type Answer = Result<Finished, String>;

    fn longest(&self) -> Duration {
        longest_for(self.run_s + self.request.own.as_ref().map_or(0.0, |own| own.timeout))
    }

    fn work(self, context: &mut Context<'_>) -> Self::Answer {
        let path = Path::new(&self.database);
        let analysed = analyse_run(path, self.run, &self.request, context.progress);
        Finished::of(&analysed, path, self.run, self.earlier).map_err(|error| error.to_string())
    }
}

/// The doubts about a run's readings, in the windows that have ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Check {
    pub(super) database: OsString,
    pub(super) run: i64,
}

impl Task for Check {
    const NAME: &str = "check readings";
    type Answer = Result<Vec<String>, String>;

    fn longest(&self) -> Duration {
        MARGIN
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        let recording = Recording::of_run(self.database.as_ref(), self.run);
        Ok(recording
            .map_err(|error| error.to_string())?
            .doubts_in_words())
    }
}

/// The gists of the results that a run has already.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReadResults {
    pub(super) database: OsString,
    pub(super) run: i64,
}

impl Task for ReadResults {
    const NAME: &str = "read results";
    type Answer = Result<Vec<Gist>, String>;

    fn longest(&self) -> Duration {
        MARGIN
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        let run =
            Database::open(self.database.as_ref()).and_then(|database| database.run(self.run));
        Ok(run
            .map_err(|error| error.to_string())?
            .analyses()
            .iter()
            .map(Gist::of)
            .collect())
    }
}
