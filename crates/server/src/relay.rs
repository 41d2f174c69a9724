//! Has a worker process make a reply, and passes that on in pieces.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::Response;
use experiments::worker::{Cancel, Worker, WorkerError};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;

use crate::error::ReplyError;
use crate::gate::refuse;
use crate::replies::{Content, Head, PageTask, Question};
use crate::turns::Turn;

/// A report has its own styles, and needs nothing else.
const REPORT_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";
/// So many replies may be on their way to slow clients without holding up other work.
const MOST_SENDING: usize = 4;
/// A client that takes nothing for this long loses its reply, which frees the worker.
const LONGEST_STALL: Duration = Duration::from_secs(30);

type Pieces = mpsc::Sender<io::Result<Vec<u8>>>;

pub(crate) struct Relay {
    sending: Arc<Semaphore>,
}

impl Default for Relay {
    fn default() -> Self {
        Self {
            sending: Arc::new(Semaphore::new(MOST_SENDING)),
        }
    }
}

impl Relay {
    pub(crate) async fn reply(&self, task: PageTask, turn: Turn, cancel: Cancel) -> Response {
        let (respond, response) = oneshot::channel();
        let sending = self.sending.clone();
        tokio::task::spawn_blocking(move || match ask(task, &cancel) {
            Ok((worker, head)) => {
                let _turn = sending.try_acquire_owned().unwrap_or(turn);
                let (pieces, mut to_send) = mpsc::channel(2);
                let body = Body::from_stream(futures_util::stream::poll_fn(move |task| {
                    to_send.poll_recv(task)
                }));
                drop(respond.send(with_head(head, body)));
                pass_on(worker, &pieces);
            }
            Err(failure) => drop(respond.send(refuse(failure.http_status(), failure))),
        });
        response
            .await
            .unwrap_or_else(|_| refuse(StatusCode::INTERNAL_SERVER_ERROR, WorkerError::Panicked))
    }
}

fn ask(task: PageTask, cancel: &Cancel) -> Result<(Worker, Head), ReplyError> {
    let mut worker = match task.question {
        Question::Export(_) => {
            Worker::with_scratch(cancel)
                .map_err(|error| ReplyError::Io(std::env::temp_dir(), error))?
                .0
        }
        _ => Worker::new(cancel),
    };
    let head = worker.ask(task)?;
    Ok((worker, head))
}

/// With its length stated, a reply that is cut short cannot pass for a whole one.
fn with_head(
    Head {
        status,
        content,
        length,
    }: Head,
    body: Body,
) -> Response {
    let response = Response::builder()
        .status(status)
        .header(header::CONTENT_LENGTH, length);
    let response = match content {
        Content::Json => response.header(header::CONTENT_TYPE, "application/json"),
        Content::Report => response
            .header(header::CONTENT_TYPE, "text/html; charset=utf-8")
            .header(header::CONTENT_SECURITY_POLICY, REPORT_POLICY),
        Content::File { media: Some(media) } => response.header(header::CONTENT_TYPE, media),
        // Whatever it holds, a browser must not show it as a page of this daemon.
        Content::File { media: None } => response
            .header(header::CONTENT_TYPE, "application/octet-stream")
            .header(header::CONTENT_DISPOSITION, "attachment"),
        Content::Zip { name } => response
            .header(header::CONTENT_TYPE, "application/zip")
            .header(
                header::CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            ),
    };
    response
        .body(body)
        .unwrap_or_else(|error| refuse(StatusCode::INTERNAL_SERVER_ERROR, error))
}

fn pass_on(mut worker: Worker, pieces: &Pieces) {
    while let Some(piece) = worker.next_piece().map_err(io::Error::other).transpose() {
        let has_failed = piece.is_err();
        let sent =
            Handle::current().block_on(async { timeout(LONGEST_STALL, pieces.send(piece)).await });
        if has_failed || !matches!(sent, Ok(Ok(()))) {
            return;
        }
    }
}
