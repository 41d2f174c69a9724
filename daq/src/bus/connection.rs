//! A bus's port or connection, which is opened when it is needed, and again when it breaks or stops answering.

use std::sync::Arc;
use std::time::Duration;

use protocols::{Endpoint, OpenError, Wire};
use tokio::time::Instant;

use crate::Connector;

/// How long a port that would not open is left before the next try.
const REOPEN: Duration = Duration::from_secs(1);
/// How long a serial port is silent before it is opened again. Opening one restarts some microcontrollers, which
/// must then have time to start.
const SILENT_PORT: Duration = Duration::from_secs(3);

pub(crate) struct Connection {
    connector: Arc<dyn Connector>,
    endpoint: Endpoint,
    /// It outlasts a link that is replaced, since a late reply may still come over the next one.
    wire: Option<Wire>,
    is_open: bool,
    refusal: Option<(Instant, Arc<OpenError>)>,
    /// When it was opened or last brought an answer, and how many requests have had none since.
    heard: Instant,
    unanswered: u32,
}

impl Connection {
    pub(crate) fn new(connector: Arc<dyn Connector>, endpoint: Endpoint) -> Self {
        Self { connector, endpoint, wire: None, is_open: false, refusal: None, heard: Instant::now(), unanswered: 0 }
    }

    pub(crate) async fn wire(&mut self) -> Result<&mut Wire, Arc<OpenError>> {
        let wire = self.wire.get_or_insert_with(|| Wire::new(Box::new(tokio::io::empty()), self.endpoint.clone()));
        if !self.is_open {
            if let Some((_, error)) = self.refusal.as_ref().filter(|(when, _)| when.elapsed() < REOPEN) {
                return Err(error.clone());
            }
            let opened = self.connector.link(&self.endpoint).await;
            match opened.inspect_err(|error| tracing::debug!("{error}")) {
                Ok(link) => wire.replace_link(link),
                Err(error) => return Err(self.refusal.insert((Instant::now(), Arc::new(error))).1.clone()),
            }
            tracing::debug!("{} is open", self.endpoint);
            (self.is_open, self.heard, self.unanswered) = (true, Instant::now(), 0);
        }
        Ok(wire)
    }

    pub(crate) fn answered(&mut self) {
        (self.heard, self.unanswered) = (Instant::now(), 0);
    }

    /// A firewall that has dropped a connection, or an adapter that has hung, reports no error. Only silence shows it.
    pub(crate) fn unanswered(&mut self) {
        self.unanswered += 1;
        let is_dead =
            self.unanswered >= 2 && (matches!(self.endpoint, Endpoint::Tcp(_)) || self.heard.elapsed() >= SILENT_PORT);
        if let Some(wire) = self.wire.as_mut().filter(|_| is_dead) {
            tracing::debug!("{} brings no replies, and is opened again", self.endpoint);
            // It is closed first, since many devices take only one connection.
            wire.replace_link(Box::new(tokio::io::empty()));
            self.is_open = false;
        }
    }

    /// The next one may be another adapter, so nothing is kept.
    pub(crate) fn lost(&mut self) {
        (self.wire, self.is_open) = (None, false);
    }
}
