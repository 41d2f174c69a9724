//! `daemon`: owning the rig, and serving the API.

use std::io::{self, IsTerminal};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use daq::SafeState;
use experiments::{CampaignError, Daemon, Rehearsal};
use rig::Rig;
use serde_json::json;
use server::Address;

use super::{check, reports};
use crate::failure::Failure;
use crate::output::{Output, say, warn};
use crate::service;

/// `ready` is called once it can be reached, before it starts any job.
pub(crate) fn daemon(
    rig: &Path,
    rehearsal: Option<Rehearsal>,
    listen: SocketAddr,
    plans: Option<PathBuf>,
    database: &Path,
    ready: impl FnOnce(&std::sync::Arc<Daemon>, &Address) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let loaded = Rig::load(rig)?;
    let posting = |error| Failure::Io(Address::path(database), error);
    if let Some(other) = Address::find(database).map_err(posting)? {
        return Err(Failure::Busy(format!(
            "{} is in use by `flowloop daemon` (process {}), for the rig {}",
            database.display(),
            other.process,
            other.rig
        )));
    }
    if rehearsal.is_none() {
        check::warn_of_rig(&loaded);
    }
    let daemon = Daemon::claim(loaded, database, rehearsal)?;
    let unusable = |error| {
        Failure::Busy(format!(
            "cannot listen on {listen}: {error}; choose another with --listen"
        ))
    };
    let listener = TcpListener::bind(listen).map_err(unusable)?;
    let address =
        Address::new(listener.local_addr().map_err(unusable)?, rig, database).map_err(posting)?;
    if !listen.ip().is_loopback() {
        warn(
            "other computers can read this daemon's status and recordings, and its traffic is not encrypted",
        );
    }
    let plans = plans.unwrap_or_else(|| {
        Path::new(&address.rig)
            .ancestors()
            .nth(2)
            .unwrap_or(Path::new("."))
            .join("plans")
    });
    let plans = server::PlanFolder {
        folder: plans,
        rig: address.rig.clone().into(),
    };
    let server = server::serve(daemon.clone(), listener, &address.token, plans)
        .map_err(CampaignError::from)?;
    // Reports are written on another thread, so that the rig is still watched.
    let (ended, to_report) = mpsc::channel();
    let stored = database.to_owned();
    let write = move || {
        to_report
            .into_iter()
            .for_each(|campaign| reports::at_end(&stored, campaign))
    };
    let reporter = thread::Builder::new()
        .spawn(write)
        .map_err(CampaignError::from)?;
    let _posted = address.post(database).map_err(posting)?;
    ready(&daemon, &address)?;
    service::announce(&daemon).map_err(CampaignError::from)?;
    let outputs = daemon.serve(move |campaign| ended.send(campaign).unwrap_or(()));
    drop(server);
    if let Some(outputs) = outputs.filter(SafeState::is_safe) {
        say(outputs.to_string());
        drop(reporter.join());
    } else {
        return Err(Failure::Reported(format!(
            "CHECK THE RIG BY HAND: it is not confirmed safe. {}",
            daemon.snapshot().fault.unwrap_or_default()
        )));
    }
    Ok(())
}

pub(crate) fn tell_address(address: &Address, output: Output) -> Result<(), Failure> {
    output.result(&json!({ "url": address.url }), || {
        // The token must not end up in a service's log.
        let page = if io::stdout().is_terminal() {
            format!("The page:  {}", address.link())
        } else {
            "For the page's link:  flowloop page".to_owned()
        };
        format!(
            "Listening on {} until Ctrl-C. In another terminal, try:  flowloop status\n{page}",
            address.url
        )
    })
}
