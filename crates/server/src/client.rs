//! Calls the daemon that is running on a database.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Address;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(
        "no daemon is running on {0}; start one with `flowloop daemon --rig RIG`, or name its database with --db"
    )]
    NoDaemon(PathBuf),
    #[error("{0}: {1}; only the daemon's user and group may give it commands")]
    NoToken(PathBuf, io::Error),
    #[error("the daemon at {0} did not answer: {1}")]
    Unreachable(String, ureq::Error),
    /// The HTTP status, and the daemon's reply.
    #[error("{}", .1["error"].as_str().unwrap_or("the daemon refused"))]
    Refused(u16, Value),
}

/// The name under which this person's notes, jobs and corrections are kept.
pub fn user_name() -> Option<String> {
    let given = std::env::var("FLOWLOOP_USER")
        .ok()
        .map(|name| name.trim().to_owned());
    given
        .filter(|name| !name.is_empty())
        .or_else(|| whoami::username().ok())
}

pub struct Client {
    pub address: Address,
    agent: ureq::Agent,
}

impl Client {
    pub fn find(database: &Path) -> Result<Self, ClientError> {
        Self::with_patience(database, Duration::from_secs(70))
    }

    pub fn with_patience(database: &Path, patience: Duration) -> Result<Self, ClientError> {
        let address = Address::find(database)
            .map_err(|error| ClientError::NoToken(Address::path(database), error))?;
        // The token must go to the daemon alone, so no proxy is used and no redirect followed.
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false);
        let agent = config.timeout_global(Some(patience)).build().new_agent();
        Ok(Self {
            address: address.ok_or_else(|| ClientError::NoDaemon(database.to_owned()))?,
            agent,
        })
    }

    /// The reply as a type, which a daemon of another version may give more or less of, and as it came.
    pub fn call_for<T: DeserializeOwned>(
        &self,
        route: &str,
        body: Option<Value>,
    ) -> Result<(T, Value), ClientError> {
        let reply = self.call(route, body)?;
        Ok((
            results::stored::read(&reply).map_err(|_| ClientError::Refused(200, Value::Null))?,
            reply,
        ))
    }

    /// A POST if there is a body, and else a GET.
    pub fn call(&self, route: &str, body: Option<Value>) -> Result<Value, ClientError> {
        let url = format!("{}/api/{route}", self.address.url);
        let bearer = format!("Bearer {}", self.address.token);
        let response = match body {
            Some(body) => self
                .agent
                .post(url)
                .header("Authorization", bearer)
                .header(
                    crate::gate::USER,
                    utf8_percent_encode(&user_name().unwrap_or_default(), NON_ALPHANUMERIC)
                        .to_string(),
                )
                .content_type("application/json")
                .send(body.to_string()),
            None => self.agent.get(url).call(),
        };
        let read = response.and_then(|mut response| {
            Ok((
                response.status().as_u16(),
                response.body_mut().read_to_string()?,
            ))
        });
        match read.map_err(|error| ClientError::Unreachable(self.address.url.clone(), error))? {
            (200, text) => {
                serde_json::from_str(&text).map_err(|_| ClientError::Refused(200, Value::Null))
            }
            (status, text) => Err(ClientError::Refused(
                status,
                serde_json::from_str(&text).unwrap_or_default(),
            )),
        }
    }
}
