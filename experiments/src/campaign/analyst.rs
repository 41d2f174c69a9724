//! Has each run checked and analysed once it is on the disk, while the next one is under way. At the end it sums up the campaign.
//!
//! The analyses are done by a worker process, one at a time. They wait for no other work.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::mpsc;

use evaluation::search;
use evaluation::{Gist, Trial};
use plan::{Kind, Plan, Request};
use records::RunStatus;
use results::{Analysis, Brief};
use store::{Database, Entry, Listed, NewResult, Outbox, Stored};

use super::Progress;
use super::analysis_tasks::{Analyse, Check, Finished, ReadResults};
use super::decisions::Judged;
use crate::worker::{Task, Worker};

pub(crate) struct Analyst<'a> {
    pub(crate) path: &'a Path,
    pub(crate) plan: &'a Plan,
    pub(crate) outbox: &'a Outbox,
    pub(crate) progress: &'a dyn Fn(Progress),
    /// For a plan that goes on by what each completed run gave.
    pub(crate) judged: Option<mpsc::Sender<Judged>>,
}

/// The requests that have no result yet. A result of another kind, which a person has added, stands in for none.
pub(super) fn missing<'a>(requests: &[&'a Request], results: &[Brief]) -> Vec<&'a Request> {
    let mut kinds: Vec<&str> = results.iter().map(Brief::kind).collect();
    let mut take = |request: &Request| {
        kinds
            .iter()
            .position(|kind| *kind == request.name())
            .map(|at| kinds.remove(at))
    };
    requests
        .iter()
        .copied()
        .filter(|request| take(request).is_none())
        .collect()
}

impl Analyst<'_> {
    /// Works until no more runs can come. A failure is stored as that analysis's result.
    pub(crate) fn run(self, stored: mpsc::Receiver<Stored>) {
        let (summaries, each_run): (Vec<&Request>, Vec<&Request>) = self
            .plan
            .analyses
            .iter()
            .partition(|request| request.kind == Kind::Campaign);
        let mut last = None;
        let mut longest_run_s = 0.0_f64;
        let mut trials = Vec::new();
        let mut shown = Vec::new();
        let mut doubted = None;
        for part in stored {
            let run = match part {
                Stored::Run(run) => run,
                Stored::Window(run) => {
                    self.check(run, &mut shown);
                    continue;
                }
            };
            let listed = Database::open(self.path).and_then(|database| database.listed(&[run]));
            let listed = listed.ok().and_then(|mut runs| runs.pop());
            if listed
                .as_ref()
                .is_some_and(|listed| listed.run.status != RunStatus::Completed)
            {
                continue;
            }
            let run_s = listed.as_ref().map_or(0.0, |listed| listed.run.duration_s);
            let doubts = self.check(run, &mut shown);
            let has_doubts = !doubts.is_empty();
            self.outbox.send(Entry::Doubts { run, doubts });
            self.leave_out_if_repeated(
                &mut doubted,
                run,
                listed.as_ref().map(|own| own.run.point),
                has_doubts,
            );
            // A run that completed just before a crash may have some of its results already.
            let briefs = listed.as_ref().map_or(&[][..], |listed| &listed.briefs);
            let mut gists = self.earlier_gists(run, briefs);
            for (earlier, request) in (briefs.len()..).zip(missing(&each_run, briefs)) {
                let task = Analyse {
                    database: self.path.into(),
                    run,
                    run_s,
                    earlier,
                    request: request.clone(),
                };
                gists.push(self.file(task));
            }
            let is_summed_up = briefs.iter().any(|brief| matches!(brief, Brief::Search(_)));
            let trial = listed
                .and_then(|Listed { run, .. }| Trial::of(self.plan.search.as_ref()?, &run, &gists));
            trials.extend(trial.clone().map(|trial| (trial, is_summed_up)));
            if let Some(judged) = &self.judged {
                drop(judged.send(Judged { trial, has_doubts }));
            }
            last = Some(run);
            longest_run_s = longest_run_s.max(run_s);
        }
        self.sum_up_searches(trials);
        let Some(last_run) = last else { return };
        for request in summaries {
            // A large summary is stored by its worker, and must come after the results that are still on their way.
            self.outbox.commit();
            self.file(Analyse {
                database: self.path.into(),
                run: last_run,
                run_s: longest_run_s,
                earlier: 0,
                request: request.clone(),
            });
        }
    }

    /// The doubts of a run's windows so far. Each is told once, and then kept in `shown`.
    fn check(&self, run: i64, shown: &mut Vec<(i64, String)>) -> Vec<String> {
        let warn = |text: String| (self.progress)(Progress::Warning(text));
        let doubts = ask(Check {
            database: self.path.into(),
            run,
        })
        .unwrap_or_else(|reason| {
            warn(format!(
                "the readings of run {run} could not be checked: {reason}"
            ));
            Vec::new()
        });
        shown.retain(|(own, _)| *own == run);
        for doubt in &doubts {
            if shown.iter().all(|(_, known)| known != doubt) {
                warn(format!("doubt about run {run}: {doubt}"));
                shown.push((run, doubt.clone()));
            }
        }
        doubts
    }

    /// A doubted run is excluded once its repeat has no doubt. `doubted` is the last such run, with its point.
    fn leave_out_if_repeated(
        &self,
        doubted: &mut Option<(i64, u32)>,
        run: i64,
        point: Option<u32>,
        has_doubts: bool,
    ) {
        let own = point.filter(|_| has_doubts).map(|point| (run, point));
        if let Some((first, its_point)) = std::mem::replace(doubted, own)
            && Some(its_point) == point
            && !has_doubts
        {
            let reason = format!("it has a doubt, and its repeat, run {run}, has none");
            self.outbox.send(Entry::Exclusion { run: first, reason });
        }
    }

    /// Only a search needs them.
    fn earlier_gists(&self, run: i64, briefs: &[Brief]) -> Vec<Gist> {
        if self.plan.search.is_none() || briefs.is_empty() {
            return Vec::new();
        }
        ask(ReadResults {
            database: self.path.into(),
            run,
        })
        .unwrap_or_else(|reason| {
            (self.progress)(Progress::Warning(format!(
                "the search cannot use the results of run {run}: {reason}"
            )));
            Vec::new()
        })
    }

    fn file(&self, task: Analyse) -> Gist {
        let (run, request) = (task.run, task.request.clone());
        let kind = request.name();
        if request.kind == Kind::Own {
            // The user's program may read the results that come before it.
            self.outbox.commit();
        }
        let Finished {
            gist,
            leaks,
            failure,
            result,
        } = ask(task).unwrap_or_else(|reason| Finished::failed(&request, reason));
        if let Some(reason) = failure {
            (self.progress)(Progress::Warning(format!(
                "the {kind} analysis of run {run} failed: {reason}"
            )));
        }
        tracing::debug!(run, kind, "an analysis has ended");
        if let Some(leaks) = leaks {
            (self.progress)(Progress::Leak(run, leaks));
        }
        if let Some(result) = result {
            self.outbox.send(Entry::Result {
                run,
                result: Box::new(result),
            });
        }
        gist
    }

    /// Gives each search's last run its result. Each trial comes with whether its run has one already.
    fn sum_up_searches(&self, trials: Vec<(Trial, bool)>) -> Option<()> {
        let search = self.plan.search.as_ref()?;
        let mut searches = BTreeMap::<usize, (Vec<Trial>, bool)>::new();
        for (trial, has_result) in trials {
            let own = searches
                .entry(search.passes_with(trial.pass).start)
                .or_default();
            own.0.push(trial);
            own.1 = has_result;
        }
        for (trials, _) in searches.into_values().filter(|(_, has_result)| !has_result) {
            let result = Analysis::Search(search::result(search, &trials).into());
            self.outbox.send(Entry::Result {
                run: trials.last()?.run,
                result: NewResult::new(&result, None, Vec::new()).planned().into(),
            });
        }
        Some(())
    }
}

/// The answer, or why the task or its worker failed.
fn ask<T>(task: impl Task<Answer = Result<T, String>>) -> Result<T, String> {
    Worker::default()
        .ask(task)
        .map_err(|error| error.to_string())?
}
