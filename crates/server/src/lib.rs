//! The daemon's HTTP API, and the client that the commands use. `docs/daemon.md` lists the routes.

mod address;
mod client;
mod connections;
mod error;
mod gate;
mod history;
mod metrics;
mod page;
mod plans;
mod relay;
mod replies;
mod routes;
mod status;
mod trend;
mod turns;

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::{io, thread};

pub use address::Address;
pub use client::{Client, ClientError};
pub use error::problem_json;
use experiments::Daemon;
pub use plans::PlanFolder;
pub use replies::{LONGEST_READING, PageTask};
pub use status::{local_time, status};

/// Serves on a thread of its own until the process ends, so that no client can hold up the rig.
pub fn serve(
    daemon: Arc<Daemon>,
    listener: TcpListener,
    token: &str,
    database: PathBuf,
    plans: PlanFolder,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let listener = connections::Capped::new(listener);
    let router = routes::router(daemon.clone())
        .merge(history::router(daemon, database, plans))
        .layer(axum::middleware::from_fn_with_state(Arc::from(token), gate::admit));
    thread::Builder::new().spawn(move || runtime.block_on(async { axum::serve(listener, router).await })).map(drop)
}
