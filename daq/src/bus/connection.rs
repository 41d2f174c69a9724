//! A bus's port or connection, which is opened when it is needed, and again when it breaks or stops answering.

use std::sync::Arc;
use std::time::Duration;

use protocols::{Endpoint, OpenError, Wire};
use rig::Polling;
use tokio::time::Instant;

use crate::Connector;
use crate::connector::open_wire;

/// How long a port that would not open is left before the next try.
const REOPEN: Duration = Duration::from_secs(1);
/// How long a serial port is silent before it is opened again. Opening one restarts some microcontrollers, which
/// must then have time to start.
const SILENT_PORT: Duration = Duration::from_secs(3);

pub(crate) struct Connection {
    connector: Arc<dyn Connector>,
    /// That of the first device on it.
    polling: Polling,
    /// It outlasts a link that is replaced, since a late reply may still come over the next one.
    wire: Option<Wire>,
    is_open: bool,
    /// Until when it is not tried again, and why.
    refusal: Option<(Instant, Arc<OpenError>)>,
    /// When it was opened or last brought an answer, and how many requests have had none since.
    heard: Instant,
    unanswered: u32,
}

impl Connection {
    pub(crate) fn new(connector: Arc<dyn Connector>, polling: Polling) -> Self {
        Self {
            connector,
            polling,
            wire: None,
            is_open: false,
            refusal: None,
            heard: Instant::now(),
            unanswered: 0,
        }
    }

    pub(crate) async fn wire(&mut self) -> Result<&mut Wire, Arc<OpenError>> {
        if let Some((_, error)) = self
            .refusal
            .as_ref()
            .filter(|(until, _)| !self.is_open && Instant::now() < *until)
        {
            return Err(error.clone());
        }
        let opened = match self.wire.take() {
            Some(wire) if self.is_open => return Ok(self.wire.insert(wire)),
            Some(wire) => {
                let wire = self.wire.insert(wire);
                self.connector
                    .reach(&self.polling)
                    .await
                    .map(|link| wire.replace_link(link))
                    .map(|()| wire)
            }
            None => open_wire(&self.connector, &self.polling)
                .await
                .map(|wire| self.wire.insert(wire)),
        };
        match opened {
            Ok(wire) => {
                tracing::debug!("{} is open", self.polling.endpoint);
                self.is_open = true;
                self.heard = Instant::now();
                self.unanswered = 0;
                Ok(wire)
            }
            Err(error) => {
                tracing::debug!("{error}");
                Err(self
                    .refusal
                    .insert((Instant::now() + REOPEN, Arc::new(error)))
                    .1
                    .clone())
            }
        }
    }

    pub(crate) fn answered(&mut self) {
        self.heard = Instant::now();
        self.unanswered = 0;
    }

    /// A firewall that has dropped a connection, or an adapter that has hung, reports no error. Only silence shows it.
    pub(crate) fn unanswered(&mut self) {
        self.unanswered += 1;
        let is_serial = matches!(self.polling.endpoint, Endpoint::Serial { .. });
        let is_dead = self.unanswered >= 2
            && (!is_serial || self.heard.elapsed() >= SILENT_PORT + self.polling.profile.startup);
        if !is_dead {
            return;
        }
        let Some(wire) = self.wire.as_mut() else {
            return;
        };
        tracing::debug!(
            "{} brings no replies, and is opened again",
            self.polling.endpoint
        );
        // Each new start of a program that hangs as it starts would hold up the shutdown for as long again.
        if self.polling.program.is_some() && !wire.link_has_worked() {
            let startup = self.polling.profile.startup;
            let cause = format!(
                "it did not answer within its startup time of {} s",
                startup.as_secs_f64()
            );
            self.refusal = Some((
                Instant::now() + startup,
                Arc::new(OpenError::Other(self.polling.endpoint.to_string(), cause)),
            ));
        }
        // It is closed first, since many devices take only one connection.
        wire.close_link();
        self.is_open = false;
    }

    /// The next one may be another adapter, so nothing is kept.
    pub(crate) fn lost(&mut self) {
        self.wire = None;
        self.is_open = false;
    }
}
