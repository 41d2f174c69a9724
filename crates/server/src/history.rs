//! The routes whose work grows with the database or with a plan. Worker processes do it, a few at a time.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{DefaultBodyLimit, Path, Query, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use experiments::worker::{Cancel, WorkerError};
use experiments::{Daemon, PlanText, Refusal};
use records::RunStatus;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::ReplyError;
use crate::gate::{Access, Author, refuse, unauthorised};
use crate::live::Recent;
use crate::plans::PlanFolder;
use crate::rehearsal::Rehearsals;
use crate::relay::Relay;
use crate::replies::{PageTask, Question, json_text, query};
use crate::routes::{Body, LARGEST_BODY, Nothing, obey, parsed};
use crate::trend;
use crate::turns::Lane;

/// It holds the lines of about a hundred channels.
const LARGEST_SKETCH: usize = 8 << 20;

struct History {
    daemon: Arc<Daemon>,
    recent: Arc<Mutex<Recent>>,
    rehearsals: Arc<Rehearsals>,
    plans: PlanFolder,
    relay: Relay,
    /// Reading samples can take long, and must not hold up the lists or a person's plan.
    samples: Lane,
    lists: Lane,
    checks: Lane,
    /// For the replies that the daemon makes itself, whose size the rig sets.
    own: Lane,
}

type Shared = State<Arc<History>>;

impl History {
    async fn ask(self: Arc<Self>, question: Question) -> Response {
        self.ask_of(self.daemon.database.clone(), question).await
    }

    async fn ask_of(&self, database: PathBuf, question: Question) -> Response {
        use Question::*;
        let lane = match question {
            File(..) | Figures(_) | Analysis(..) | Series(_) | Report(_) | Export(_) | Table(_)
            | Plot(_) | ReportOfAllRuns => &self.samples,
            Campaigns
            | Campaign(_)
            | Runs(_)
            | Run(_)
            | Plans { .. }
            | Figure(_)
            | Rehearsal(_) => &self.lists,
            Check(_) => &self.checks,
        };
        let task = PageTask {
            database: database.into(),
            question,
        };
        lane.run(|turn, cancel| self.relay.reply(task, turn, cancel))
            .await
    }

    /// A command that has a plan checked first.
    async fn obey<T: DeserializeOwned + Send + 'static, R: Serialize + Send + 'static>(
        self: Arc<Self>,
        body: Body,
        act: impl FnOnce(&Self, T, &Cancel) -> Result<R, Refusal> + Send + 'static,
    ) -> Response {
        let history = self.clone();
        let work = |turn, cancel| {
            obey(body, move |given| {
                let _turn = turn;
                act(&history, given, &cancel)
            })
        };
        self.checks.run(work).await
    }

    /// It is written out off the thread that takes the emergency stop.
    async fn own_reply<R: Serialize>(
        self: Arc<Self>,
        make: impl FnOnce(&Self) -> Result<R, ReplyError> + Send + 'static,
    ) -> Response {
        let history = self.clone();
        let work = async |turn, _| {
            let write = move || {
                let _turn = turn;
                make(&history).map(|reply| json_text(&reply))
            };
            match tokio::task::spawn_blocking(write).await {
                Ok(Ok(text)) => {
                    ([(header::CONTENT_TYPE, "application/json")], text).into_response()
                }
                Ok(Err(failure)) => refuse(failure.http_status(), failure),
                Err(_) => refuse(StatusCode::INTERNAL_SERVER_ERROR, WorkerError::Panicked),
            }
        };
        self.own.run(work).await
    }
}

#[derive(Deserialize)]
struct RecentSeconds {
    seconds: Option<u16>,
}

pub(crate) fn router(
    daemon: Arc<Daemon>,
    rehearsals: Arc<Rehearsals>,
    plans: PlanFolder,
) -> Router {
    // The rig's thread never takes this lock.
    let recent = Arc::new(Mutex::new(Recent::new(daemon.rig())));
    let fed = recent.clone();
    daemon.show_progress_to(move |rig, progress| {
        fed.lock()
            .unwrap_or_else(PoisonError::into_inner)
            .follow(rig, progress)
    });
    let by_id = |question: fn(i64) -> Question| {
        get(move |State(history): Shared, Path(id): Path<i64>| history.ask(question(id)))
    };
    let by_query = |question: fn(String) -> Question| {
        get(move |State(history): Shared, address: Uri| history.ask(question(address.to_string())))
    };
    let live = |State(history): Shared, Query(RecentSeconds { seconds }): Query<RecentSeconds>| {
        history.own_reply(move |history| {
            let recent = history
                .recent
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            Ok(recent.live(&history.daemon, seconds.unwrap_or(60).into()))
        })
    };
    let trend = |State(history): Shared, address: Uri| {
        history
            .own_reply(move |history| trend::trend(&history.daemon, &query(&address.to_string())?))
    };
    let list_plans = |State(history): Shared, Extension(access): Extension<Access>| {
        let question = history.plans.question(access.may_act);
        history.ask(question)
    };
    let save_plan = |State(history): Shared, body: Body| {
        history.obey(body, |history, plan, cancel| {
            history.plans.save(&history.daemon, plan, cancel)
        })
    };
    let submit = |State(history): Shared, Extension(author): Extension<Author>, body: Body| {
        history.obey(body, move |history, plan, cancel| {
            author.of(&history.daemon).submit(&plan, cancel)
        })
    };
    let rehearse = |State(history): Shared, body: Body| {
        history.obey(body, |history, plan, cancel| {
            history
                .rehearsals
                .start(&history.daemon.coming_rig(), &plan, cancel)
                .map(|()| history.daemon.snapshot())
        })
    };
    let end_rehearsal = |State(history): Shared, body: Body| {
        obey(body, move |Nothing {}| {
            history.rehearsals.end().map(|()| history.daemon.snapshot())
        })
    };
    Router::new()
        .route("/api/live", get(live))
        .route("/api/trend", get(trend))
        .route("/api/plans", get(list_plans).post(save_plan))
        .route("/api/check", post(check))
        .route("/api/jobs", post(submit))
        .route(
            "/api/campaigns",
            get(|State(history): Shared| history.ask(Question::Campaigns)),
        )
        .route("/api/campaigns/{id}", by_id(Question::Campaign))
        .route("/api/runs", by_query(Question::Runs))
        .route("/api/runs/{id}", by_id(Question::Run))
        .route("/api/runs/{id}/figures", by_id(Question::Figures))
        .route("/api/runs/{id}/analyze", post(analyse))
        .route(
            "/api/runs/{id}/files/{entry}",
            get(|State(history): Shared, Path((run, entry))| {
                history.ask(Question::File(run, entry))
            }),
        )
        .route("/api/series", by_query(Question::Series))
        .route("/api/report", by_query(Question::Report))
        .route("/api/table", by_query(Question::Table))
        .route("/api/plot", by_query(Question::Plot))
        .route("/api/export", get(export))
        .route("/api/rehearsal", get(rehearsal).post(rehearse))
        .route("/api/rehearsal/report", get(rehearsal_report))
        .route("/api/rehearsal/end", post(end_rehearsal))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .route(
            "/api/figure",
            post(figure).layer(DefaultBodyLimit::max(LARGEST_SKETCH)),
        )
        .with_state(Arc::new(History {
            daemon,
            recent,
            rehearsals,
            plans,
            relay: Relay::default(),
            samples: Lane::default(),
            lists: Lane::default(),
            checks: Lane::default(),
            own: Lane::default(),
        }))
}

async fn check(State(history): Shared, body: Body) -> Response {
    match parsed(body)
        .map(|submission| PlanText::submitted(&history.daemon.coming_rig(), &submission))
    {
        Ok(Ok(plan)) => history.ask(Question::Check(plan)).await,
        Ok(Err(refusal)) => refuse(StatusCode::BAD_REQUEST, refusal),
        Err((status, why)) => refuse(status, why),
    }
}

async fn figure(State(history): Shared, body: Body) -> Response {
    match parsed::<crate::replies::figure::Sketch>(body) {
        Ok(sketch) if !sketch.is_whole() => refuse(
            StatusCode::BAD_REQUEST,
            "the lists of a line differ in length".to_owned(),
        ),
        Ok(sketch) => history.ask(Question::Figure(sketch)).await,
        Err((status, why)) => refuse(status, why),
    }
}

async fn analyse(
    State(history): Shared,
    Extension(author): Extension<Author>,
    Path(id): Path<i64>,
    body: Body,
) -> Response {
    match parsed(body) {
        Ok(settings) => {
            history
                .clone()
                .ask(Question::Analysis(
                    id,
                    settings,
                    author.of(&history.daemon).author,
                ))
                .await
        }
        Err((status, why)) => refuse(status, why),
    }
}

/// It takes the token, since it writes to the disk and a bundle holds the rig file.
async fn export(
    State(history): Shared,
    Extension(access): Extension<Access>,
    address: Uri,
) -> Response {
    if !access.may_act {
        return unauthorised();
    }
    history.ask(Question::Export(address.to_string())).await
}

async fn rehearsal(State(history): Shared) -> Response {
    let Some(rehearsed) = history.rehearsals.last() else {
        return Json(Value::Null).into_response();
    };
    let document = rehearsed.reply();
    let database = rehearsed.database();
    if rehearsed.status == RunStatus::Running || !database.exists() {
        return Json(document).into_response();
    }
    // If it is replaced meanwhile, its files must not be left for this thread to remove.
    drop(rehearsed);
    history
        .ask_of(database, Question::Rehearsal(document))
        .await
}

async fn rehearsal_report(State(history): Shared) -> Response {
    let database = history
        .rehearsals
        .last()
        .map(|rehearsed| rehearsed.database());
    match database {
        Some(database) if database.exists() => {
            history.ask_of(database, Question::ReportOfAllRuns).await
        }
        Some(_) => refuse(StatusCode::NOT_FOUND, "the rehearsal has recorded nothing"),
        None => refuse(StatusCode::NOT_FOUND, "there has been no rehearsal"),
    }
}
