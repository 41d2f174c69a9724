//! Each route, and the daemon's command that it calls.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use crate::changes::{self, and_follow, edit_and_follow};
use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Json, Router};
use experiments::snapshot::Snapshot;
use experiments::{Daemon, Operator, Refusal};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use store::NoteKind;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Duration, interval};

use crate::error::mistakes_json;
use crate::gate::{Access, Author, refuse};
use crate::metrics::metrics;
use crate::outline::RigOutline;
use crate::page;

pub(crate) const LARGEST_BODY: usize = 1 << 20;

type Shared = State<Arc<Daemon>>;
pub(crate) type Body = Result<Bytes, BytesRejection>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nothing {}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Text {
    text: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Answer {
    text: String,
    prompt: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reset {
    latch: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Place {
    place: std::num::NonZeroUsize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Deleted {
    runs: Vec<i64>,
    #[serde(default)]
    only_sound: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Accepted {
    edit: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Numbered {
    number: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Removed {
    kind: NoteKind,
    text: String,
}

pub(crate) fn router(daemon: Arc<Daemon>) -> Router {
    let prometheus = [(
        header::CONTENT_TYPE,
        "text/plain; version=0.0.4; charset=utf-8",
    )];
    page::router()
        .route(
            "/metrics",
            get(|State(daemon): Shared| async move { (prometheus, metrics(&daemon.snapshot())) }),
        )
        .route(
            "/api/status",
            get(|State(daemon): Shared| async move { Json(daemon.snapshot()) }),
        )
        .route(
            "/api/rig",
            get(|State(daemon): Shared| async move {
                Json(RigOutline::of(&daemon.rig(), daemon.rehearsal.is_some()))
            }),
        )
        .route(
            "/api/access",
            get(|Extension(access): Extension<Access>| async move { Json(access) }),
        )
        .route("/api/events", get(events))
        .route("/api/stop", post(stop))
        .route("/api/pause", command(|daemon, Nothing {}| daemon.pause()))
        .route("/api/resume", command(|daemon, Nothing {}| daemon.resume()))
        .route("/api/skip", command(|daemon, meant| daemon.skip(meant)))
        .route("/api/abort", command(|daemon, meant| daemon.abort(meant)))
        .route(
            "/api/reset",
            command(|daemon, Reset { latch }| daemon.reset(latch)),
        )
        .route(
            "/api/note",
            command(|daemon, Text { text }| daemon.note(&text)),
        )
        .route(
            "/api/answer",
            command(|daemon, Answer { text, prompt }| daemon.answer(&text, prompt)),
        )
        .route(
            "/api/set",
            command(|daemon, values: BTreeMap<String, String>| daemon.set(&Vec::from_iter(values))),
        )
        .route(
            "/api/record",
            command(|daemon, asked| daemon.record_by_hand(&asked)),
        )
        .route(
            "/api/record/end",
            command(|daemon, Nothing {}| daemon.end_record()),
        )
        .route(
            "/api/rig/accept",
            command(|daemon, Accepted { edit }| daemon.accept(edit)),
        )
        .route(
            "/api/jobs/{job}/cancel",
            on_id(|daemon, job, Nothing {}| daemon.cancel(job)),
        )
        .route(
            "/api/jobs/{job}/continue",
            on_id(|daemon, job, Nothing {}| daemon.take_up(job)),
        )
        .route(
            "/api/jobs/{job}/move",
            on_id(|daemon, job, Place { place }| daemon.reorder(job, place.get())),
        )
        .merge(of_runs())
        .fallback(|| async { refuse(StatusCode::NOT_FOUND, "there is no such route") })
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(daemon)
}

/// The routes that change stored runs.
fn of_runs() -> Router<Arc<Daemon>> {
    let delete = command(|daemon, Deleted { runs, only_sound }| {
        and_follow(daemon, &runs, || daemon.delete(&runs, only_sound))
    });
    let exclude = on_id(|daemon, run, Text { text }| {
        edit_and_follow(daemon, run, |editor| editor.exclude(run, Some(&text)))
    });
    let include = on_id(|daemon, run, Nothing {}| {
        edit_and_follow(daemon, run, |editor| editor.exclude(run, None))
    });
    let restore = on_id(|daemon, run, Numbered { number }| {
        edit_and_follow(daemon, run, |editor| editor.restore(run, number))
    });
    let note = on_id(|daemon, run, Text { text }| {
        daemon.edit(|editor| editor.add_note(run, NoteKind::Note, &text))
    });
    let tag = on_id(|daemon, run, Text { text }| {
        daemon.edit(|editor| editor.add_note(run, NoteKind::Tag, &text))
    });
    let remove = on_id(|daemon, run, Removed { kind, text }| {
        daemon.edit(|editor| editor.remove_entry(run, kind, &text))
    });
    let upload = post(changes::upload).layer(Extension(Arc::new(crate::turns::Lane::default())));
    Router::new()
        .route("/api/delete", delete)
        .route("/api/runs/{id}/exclude", exclude)
        .route("/api/runs/{id}/include", include)
        .route("/api/runs/{id}/restore", restore)
        .route("/api/runs/{id}/note", note)
        .route("/api/runs/{id}/tag", tag)
        .route("/api/runs/{id}/remove", remove)
        .route("/api/runs/{id}/files", upload)
}

fn command<T: DeserializeOwned + Send + 'static>(
    act: fn(&Operator, T) -> Result<(), Refusal>,
) -> MethodRouter<Arc<Daemon>> {
    post(
        move |State(daemon): Shared, Extension(author): Extension<Author>, body: Body| {
            obey(body, move |given| {
                act(&author.of(&daemon), given).map(|()| daemon.snapshot())
            })
        },
    )
}

fn on_id<T: DeserializeOwned + Send + 'static>(
    act: fn(&Operator, i64, T) -> Result<(), Refusal>,
) -> MethodRouter<Arc<Daemon>> {
    post(
        move |State(daemon): Shared,
              Extension(author): Extension<Author>,
              Path(id): Path<i64>,
              body: Body| {
            obey(body, move |given| {
                act(&author.of(&daemon), id, given).map(|()| daemon.snapshot())
            })
        },
    )
}

pub(crate) fn parsed<T: DeserializeOwned>(body: Body) -> Result<T, (StatusCode, String)> {
    let body = body.map_err(|rejection| {
        (
            rejection.status(),
            format!("the request must arrive whole, in at most {LARGEST_BODY} bytes"),
        )
    })?;
    serde_json::from_slice(if body.is_empty() { b"{}" } else { &body }).map_err(|error| {
        (
            StatusCode::BAD_REQUEST,
            format!("the request's JSON is wrong: {error}"),
        )
    })
}

/// A command may wait for the disk, so it has a thread of its own.
pub(crate) async fn obey<T: DeserializeOwned + Send + 'static, R: Serialize + Send + 'static>(
    body: Body,
    act: impl FnOnce(T) -> Result<R, Refusal> + Send + 'static,
) -> Response {
    let given = match parsed(body) {
        Ok(given) => given,
        Err((status, why)) => return refuse(status, why),
    };
    match tokio::task::spawn_blocking(|| act(given)).await {
        Ok(Ok(reply)) => Json(reply).into_response(),
        Ok(Err(Refusal::Mistakes(problems))) => {
            (StatusCode::BAD_REQUEST, Json(mistakes_json(&problems))).into_response()
        }
        Ok(Err(refusal @ Refusal::NotNow(_))) => refuse(StatusCode::CONFLICT, refusal),
        Ok(Err(refusal @ (Refusal::Store(_) | Refusal::Worker(_)))) => {
            refuse(StatusCode::SERVICE_UNAVAILABLE, refusal)
        }
        Ok(Err(refusal)) => refuse(StatusCode::BAD_REQUEST, refusal),
        Err(_) => refuse(
            StatusCode::INTERNAL_SERVER_ERROR,
            "an internal error in flowloop",
        ),
    }
}

/// It reads no body and waits for no thread and no disk.
async fn stop(State(daemon): Shared, Extension(author): Extension<Author>) -> Json<Snapshot> {
    author.of(&daemon).stop();
    Json(daemon.snapshot())
}

/// What happens as it happens, and the status every second.
async fn events(State(daemon): Shared) -> impl IntoResponse {
    let mut ticks = interval(Duration::from_secs(1));
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    let stream = futures_util::stream::unfold(
        (daemon.events.subscribe(), ticks, daemon),
        |(mut events, mut ticks, daemon)| async {
            let (name, data) = tokio::select! {
                _ = ticks.tick() => ("status", json!(daemon.snapshot())),
                event = events.recv() => match event {
                    Ok(event) => ("event", json!(event)),
                    Err(RecvError::Lagged(count)) => ("missed", json!({ "count": count })),
                    Err(RecvError::Closed) => return None,
                },
            };
            Some((
                Ok::<_, Infallible>(Event::default().event(name).data(data.to_string())),
                (events, ticks, daemon),
            ))
        },
    );
    Sse::new(stream).keep_alive(KeepAlive::default())
}
