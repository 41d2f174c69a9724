//! What the analyst asks of a worker process.

use std::ffi::OsString;
use std::path::Path;
use std::time::{Duration, Instant};

use evaluation::{AnalyseError, Gist, Recording, Summary, analysis_of, campaign_runs};
use plan::Request;
use results::Analysis;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use store::Database;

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
    /// For the writer. `None` if the worker has stored it, because it is too large for the owner to hold.
    pub(super) result: Option<Value>,
}

impl Finished {
    pub(super) fn of(analysis: &Analysis) -> Self {
        Self {
            result: Some(analysis.to_json()),
            ..Self::without_result(analysis)
        }
    }

    fn without_result(analysis: &Analysis) -> Self {
        Self {
            gist: Gist::of(analysis),
            leaks: analysis.found_leak().map(|check| json!(check.leaks)),
            result: None,
        }
    }

    /// A run's results keep the plan's order, so a large one waits for the `earlier` ones, which the writer may still hold.
    fn for_owner(
        analysis: &Analysis,
        database: &Path,
        run: i64,
        earlier: usize,
    ) -> Result<Self, AnalyseError> {
        const LARGEST: usize = 4 << 20;
        let result = analysis.to_json();
        if rough_length(&result) <= LARGEST {
            return Ok(Self {
                result: Some(result),
                ..Self::without_result(analysis)
            });
        }
        drop(result);
        let deadline = Instant::now() + FOR_THE_WRITER;
        while results_of(database, run)? < earlier && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        Database::open(database)?.add_result(run, analysis)?;
        Ok(Self::without_result(analysis))
    }
}

/// One analysis of one run.
#[derive(Serialize, Deserialize)]
pub(crate) struct Analyse {
    pub(super) database: OsString,
    pub(super) run: i64,
    pub(super) run_s: f64,
    /// How many results the run has before this one.
    pub(super) earlier: usize,
    pub(super) request: Request,
}

impl Analyse {
    fn analysis(&self) -> Result<Analysis, AnalyseError> {
        let Self {
            database,
            run,
            request,
            ..
        } = self;
        let path = Path::new(database);
        let recording = Recording::of_run(path, *run)?;
        match request
            .reference
            .as_ref()
            .map(|reference| evaluation::find_reference(reference, path, *run))
            .transpose()?
        {
            Some(other) if other != *run => {
                analysis_of(&recording, &Recording::of_run(path, other)?, request)
            }
            Some(_) if recording.windows.len() < 2 => Ok(Analysis::failed(
                request.kind.name(),
                request.channel.clone(),
                "this run is the baseline for the others".to_owned(),
            )),
            _ => analysis_of(&recording, &recording, request),
        }
    }
}

impl Task for Analyse {
    const NAME: &str = "analyse";
    type Answer = Result<Finished, String>;

    fn longest(&self) -> Duration {
        longest_for(self.run_s)
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        self.analysis()
            .and_then(|analysis| {
                Finished::for_owner(&analysis, self.database.as_ref(), self.run, self.earlier)
            })
            .map_err(|error| error.to_string())
    }
}

/// A campaign's tables, which are stored with its last run.
#[derive(Serialize, Deserialize)]
pub(crate) struct SumUp {
    pub(super) database: OsString,
    pub(super) last_run: i64,
    pub(super) longest_run_s: f64,
    pub(super) request: Request,
    pub(super) leak_requests: Vec<Request>,
}

impl SumUp {
    fn finished(&self, progress: &dyn Fn(f64)) -> Result<Finished, AnalyseError> {
        let path = Path::new(&self.database);
        let mut summary = Summary::new(&self.request).scoring(self.leak_requests.iter().collect());
        for (count, run) in (1..).zip(campaign_runs(path, Some(self.last_run))?) {
            summary.add(&Recording::of_run(path, run)?)?;
            progress(f64::from(count));
        }
        Finished::for_owner(
            &Analysis::Campaign(summary.result().into()),
            path,
            self.last_run,
            0,
        )
    }
}

impl Task for SumUp {
    const NAME: &str = "sum up";
    type Answer = Result<Finished, String>;

    fn longest(&self) -> Duration {
        longest_for(self.longest_run_s)
    }

    fn work(self, context: &mut Context<'_>) -> Self::Answer {
        self.finished(context.progress)
            .map_err(|error| error.to_string())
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
