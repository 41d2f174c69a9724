//! One try at sending a message to a webhook or a command, and what can come of any try.

use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use daq::Family;
use rustls::pki_types::CertificateDer;
use ureq::tls::{Certificate, TlsConfig};

use super::Letter;

pub(super) const LIMIT: Duration = Duration::from_secs(10);

pub(super) enum Undelivered {
    Passing(String),
    /// The service has asked to be left alone for this long.
    Busy(String, Duration),
    /// Trying this message again would not help.
    Lasting(String),
    /// The webhook does not exist, so other messages would fare no better.
    Gone(String),
}

/// The system's certificate authorities, which hold a laboratory's own, and Mozilla's for a system that has none.
pub(super) static AUTHORITIES: LazyLock<Vec<CertificateDer<'static>>> = LazyLock::new(|| {
    let system = rustls_native_certs::load_native_certs().certs;
    system
        .into_iter()
        .chain(webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().cloned())
        .collect()
});

pub(super) fn post(url: &str, letter: &Letter) -> Result<(), Undelivered> {
    // The provider that replaces ring needs a C++ toolchain, which a plain build must not.
    #[allow(deprecated)]
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(
            AUTHORITIES
                .iter()
                .map(|der| Certificate::from_der(der).to_owned())
                .into(),
        )
        .build();
    let settings = ureq::Agent::config_builder()
        .timeout_global(Some(LIMIT))
        .http_status_as_error(false);
    let agent = settings
        .max_redirects(0)
        .tls_config(tls)
        .build()
        .new_agent();
    // The rest of a webhook's address is its secret, so only its host is named.
    let address = url.parse::<ureq::http::Uri>().unwrap_or_default();
    let host = address.host().unwrap_or("a webhook");
    let request = letter
        .headers
        .iter()
        .fold(agent.post(url), |request, (name, value)| {
            request.header(*name, *value)
        });
    let response = request
        .send(&letter.body)
        .map_err(|error| Undelivered::Passing(format!("{host}: {error}")))?;
    let status = response.status();
    let cause = format!("{host} answered {status}");
    let wait = response
        .headers()
        .get("Retry-After")
        .and_then(|wait| retry_after(wait.to_str().ok()?, Utc::now()));
    Err(match (status.as_u16(), wait) {
        (200..=299, _) => return Ok(()),
        // Following it would send the message to an address that nobody here has chosen.
        (300..=399, _) => Undelivered::Lasting(format!(
            "{host} answered with a redirect ({status}); put its new address in the rig file"
        )),
        (429 | 500.., Some(wait)) => Undelivered::Busy(cause, wait),
        // A timeout, a conflict, a lock, too early and too many.
        (408 | 409 | 423 | 425 | 429, _) => Undelivered::Passing(cause),
        (404 | 410, _) => Undelivered::Gone(format!(
            "{cause}; put a webhook that exists in the rig file"
        )),
        (400..=499, _) => Undelivered::Lasting(format!(
            "{cause}; check the webhook and its format in the rig file"
        )),
        _ => Undelivered::Passing(cause),
    })
}

/// It is a number of seconds or a date (RFC 9110, 10.2.3).
fn retry_after(header: &str, now: DateTime<Utc>) -> Option<Duration> {
    match header.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => (DateTime::parse_from_rfc2822(header.trim()).ok()?.to_utc() - now)
            .to_std()
            .ok(),
    }
}

/// However it ends, none of the command's children is left.
pub(super) fn run(program: &str, arguments: &[String], body: String) -> io::Result<()> {
    let mut command = Command::new(program);
    command
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let mut family = Family::spawn(&mut command)?;
    // A command that never reads must not keep this thread from ending it.
    let (input, ..) = family.take_pipes();
    thread::Builder::new()
        .spawn(move || input.map(|mut input| input.write_all((body + "\n").as_bytes())))?;
    let started = Instant::now();
    while started.elapsed() < LIMIT {
        match family.status() {
            Some(status) if !status.success() => break,
            // `mail` ends at once, and leaves the sending to a child.
            Some(_) if family.is_gone() => break,
            Some(_) => thread::sleep(Duration::from_millis(200)),
            None => thread::sleep(Duration::from_millis(20)),
        }
    }
    match family.status() {
        Some(status) if status.success() => Ok(()),
        Some(status) => Err(io::Error::other(status.to_string())),
        None => Err(io::Error::other(format!(
            "it was ended after {} s",
            LIMIT.as_secs()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The date is RFC 9110's example.
    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = "1999-12-31T23:58:00Z".parse().unwrap();
        for (header, seconds) in [
            ("120", Some(120.0)),
            ("0.5", Some(0.5)),
            ("Fri, 31 Dec 1999 23:59:59 GMT", Some(119.0)),
            ("Fri, 31 Dec 1999 23:00:00 GMT", None),
            ("-1", None),
            ("1e400", None),
            ("soon", None),
        ] {
            assert_eq!(
                retry_after(header, now).map(|wait| wait.as_secs_f64()),
                seconds,
                "{header}"
            );
        }
    }
}
