//! Tells webhooks and commands what has happened. Each call has a thread and a time limit, so none
//! can hold up anything else.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use daq::{Notify, Occasion, Recipient, Rig};
use serde_json::{Value, json};

const LIMIT: Duration = Duration::from_secs(10);

type Call = JoinHandle<Result<(), String>>;

/// Calls that are under way, each of which gives what went wrong. A clone has the same calls, so a
/// daemon hears of those that outlast their campaign.
#[derive(Clone, Default)]
pub(crate) struct Calls(Arc<Mutex<Vec<Call>>>);

impl Calls {
    fn under_way(&self) -> MutexGuard<'_, Vec<Call>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The message goes as JSON, in a request's body or on a command's standard input, and never through a shell.
    pub(crate) fn tell(
        &self,
        (rig, simulated): (&Rig, bool),
        plan: Option<&str>,
        occasion: Occasion,
        text: &str,
        details: Value,
    ) {
        let (name, mark) = (&rig.layout.name, if simulated { " (simulated)" } else { "" });
        let message = json!({
            "text": format!("{name}{mark}: {text}"),
            "rig": name,
            "plan": plan,
            "simulated": simulated,
            "details": details,
            "event": occasion.name(),
        });
        for Notify { recipient, .. } in rig.notify.iter().filter(|notify| notify.on.contains(&occasion)).cloned() {
            let body = message.to_string();
            self.under_way().extend(thread::Builder::new().spawn(move || match recipient {
                Recipient::Webhook(url) => post(&url, &body),
                Recipient::Command(program, arguments) => {
                    run(&program, &arguments, body).map_err(|error| format!("{program}: {error}"))
                }
                _ => Ok(()),
            }));
        }
    }

    /// The failures of the calls that have ended, or with `wait`, of all.
    pub(crate) fn failures(&self, wait: bool) -> Vec<String> {
        let ended: Vec<Call> = self.under_way().extract_if(.., |call| wait || call.is_finished()).collect();
        ended
            .into_iter()
            .filter_map(|call| call.join().ok()?.err())
            .map(|error| format!("a notification failed: {error}"))
            .collect()
    }
}

fn post(url: &str, body: &str) -> Result<(), String> {
    // The provider that replaces ring needs a C++ toolchain, which a plain build must not.
    #[allow(deprecated)]
    let tls = ureq::tls::TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .build();
    let agent =
        ureq::Agent::config_builder().timeout_global(Some(LIMIT)).max_redirects(0).tls_config(tls).build().new_agent();
    // A webhook's path is often its secret, so only its host is named.
    let host = url.split('/').nth(2).unwrap_or_default().rsplit('@').next().unwrap_or_default();
    agent.post(url).content_type("application/json").send(body).map(drop).map_err(|error| format!("{host}: {error}"))
}

fn run(program: &str, arguments: &[String], body: String) -> std::io::Result<()> {
    let mut child = Command::new(program)
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    // A command that never reads must not keep this thread from ending it.
    let input = child.stdin.take();
    thread::spawn(move || input.map(|mut input| input.write_all((body + "\n").as_bytes())));
    let started = Instant::now();
    while started.elapsed() < LIMIT {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => return Err(std::io::Error::other(status.to_string())),
            None => thread::sleep(Duration::from_millis(20)),
        }
    }
    child.kill().and_then(|()| child.wait())?;
    Err(std::io::Error::other(format!("it was ended after {} s", LIMIT.as_secs())))
}
