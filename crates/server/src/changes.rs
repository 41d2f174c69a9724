//! The routes that change a stored run, and add to its notebook.

use std::ffi::OsString;
use std::io::{self, Seek, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Path, Query, State};
use axum::response::Response;
use experiments::worker::{Context, Task, Worker};
use experiments::{Daemon, Operator, Refusal};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use store::{Database, Editor, StoreError};
use tokio::runtime::Handle;
use tokio::time::timeout;

use crate::LONGEST_READING;
use crate::gate::Author;
use crate::routes::{Nothing, obey};
use crate::turns::Lane;

/// A file waits in the temporary folder until all of it has come.
const LARGEST_UPLOAD: u64 = 500_000_000;
const LONGEST_STALL: Duration = Duration::from_secs(30);

/// [`report::follow_change`] as a worker's task. Its answer is what went wrong.
#[derive(Serialize, Deserialize)]
pub(crate) struct FollowChange {
    database: OsString,
    campaigns: Vec<i64>,
}

impl Task for FollowChange {
    const NAME: &str = "follow a change";
    type Answer = Vec<String>;

    fn longest(&self) -> Duration {
        LONGEST_READING
    }

    fn work(self, _: &mut Context<'_>) -> Vec<String> {
        let followed = Editor::open(self.database.as_ref(), None).map_err(Into::into);
        let followed =
            followed.and_then(|editor| report::follow_change(&editor, &self.campaigns, None));
        followed.map_or_else(|error| vec![not_followed(error)], |(_, warnings)| warnings)
    }
}

fn not_followed(why: impl std::fmt::Display) -> String {
    format!("some results are out of date, and could not be worked out again: {why}")
}

/// Makes a change to these runs, and then all that follows from it. If that part fails, the change stands.
pub(crate) fn and_follow(
    operator: &Operator,
    runs: &[i64],
    change: impl FnOnce() -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    // A run that is not there is for the change to refuse. This only reads, since the disk may be full.
    let database = Database::open(&operator.database)?;
    let campaigns = runs
        .iter()
        .filter_map(|run| Some(database.run_without_results(*run).ok()?.campaign))
        .collect();
    drop(database);
    change()?;
    let warnings = Worker::default().ask(FollowChange {
        database: operator.database.clone().into(),
        campaigns,
    });
    warnings
        .unwrap_or_else(|error| vec![not_followed(error)])
        .iter()
        .for_each(|warning| operator.warn(warning));
    Ok(())
}

pub(crate) fn edit_and_follow<T>(
    operator: &Operator,
    run: i64,
    change: impl FnOnce(&Editor) -> Result<T, StoreError>,
) -> Result<(), Refusal> {
    and_follow(operator, &[run], || operator.edit(change).map(drop))
}

#[derive(Deserialize)]
pub(crate) struct Named {
    name: String,
}

fn receive(body: axum::body::Body) -> Result<std::fs::File, Refusal> {
    let no_room = |error: io::Error| StoreError::Io(std::env::temp_dir(), error);
    let mut file = tempfile::tempfile().map_err(no_room)?;
    let mut pieces = body.into_data_stream();
    let mut size = 0;
    loop {
        let piece = match Handle::current()
            .block_on(async { timeout(LONGEST_STALL, pieces.next()).await })
        {
            Ok(None) => return Ok(file.rewind().map(|()| file).map_err(no_room)?),
            Ok(Some(Ok(piece))) => piece,
            _ => {
                return Err(Refusal::BadInput(
                    "the file did not arrive whole".to_owned(),
                ));
            }
        };
        size += piece.len() as u64;
        if size > LARGEST_UPLOAD {
            return Err(Refusal::BadInput(
                "the file is larger than 500 MB; add it with `flowloop attach`".to_owned(),
            ));
        }
        file.write_all(&piece).map_err(no_room)?;
    }
}

/// The request's body is the file.
pub(crate) async fn upload(
    State(daemon): State<Arc<Daemon>>,
    (Extension(lane), Extension(author)): (Extension<Arc<Lane>>, Extension<Author>),
    Path(run): Path<i64>,
    Query(Named { name }): Query<Named>,
    body: axum::body::Body,
) -> Response {
    let work = |turn, _| {
        obey(Ok(Default::default()), move |Nothing {}| {
            let _turn = turn;
            let mut file = receive(body)?;
            author
                .of(&daemon)
                .edit(|editor| editor.attach(run, &name, &mut file))
        })
    };
    lane.run(work).await
}
