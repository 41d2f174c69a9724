//! The daemon's HTTP API, and the client that the commands use. `docs/daemon.md` lists the routes.

mod address;
mod changes;
mod client;
mod connections;
mod error;
mod gate;
mod history;
mod lines;
mod live;
mod live_spectrum;
mod metrics;
mod outline;
mod page;
mod plans;
mod rehearsal;
mod relay;
mod replies;
mod routes;
mod status;
mod trend;
mod turns;
#[cfg(test)]
mod typescript;

use std::net::TcpListener;
use std::sync::Arc;
use std::{io, thread};

pub use address::Address;
pub use client::{Client, ClientError, user_name};
pub use error::problem_json;
use experiments::Daemon;
use experiments::worker::Handler;
pub use plans::PlanFolder;
use rehearsal::Rehearsals;
pub use replies::LONGEST_READING;
pub use status::{local_time, status};

/// The tasks that the server gives to worker processes.
pub fn tasks() -> [Handler; 3] {
    [
        Handler::of::<changes::FollowChange>(),
        Handler::of::<replies::PageTask>(),
        Handler::of::<rehearsal::Rehearse>(),
    ]
}

/// Dropping it ends a rehearsal that is under way, and removes its files.
pub struct Server(Arc<Rehearsals>);

impl Drop for Server {
    fn drop(&mut self) {
        self.0.clear();
    }
}

/// Serves on a thread of its own until the process ends, so that no client can hold up the rig.
pub fn serve(
    daemon: Arc<Daemon>,
    listener: TcpListener,
    token: &str,
    plans: PlanFolder,
) -> io::Result<Server> {
    let rehearsals = Arc::<Rehearsals>::default();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let listener = connections::Capped::new(listener);
    let router = routes::router(daemon.clone())
        .merge(history::router(daemon, rehearsals.clone(), plans))
        .layer(axum::middleware::from_fn_with_state(
            Arc::from(token),
            gate::admit,
        ));
    thread::Builder::new()
        .spawn(move || runtime.block_on(async { axum::serve(listener, router).await }))?;
    Ok(Server(rehearsals))
}
