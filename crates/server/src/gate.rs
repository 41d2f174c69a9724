//! Who may do what: anyone who can reach the port may look and may stop the rig, and only the token's holder may do more.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::address::STOP_DIGITS;

pub(crate) fn refuse(status: StatusCode, text: impl ToString) -> Response {
    (status, Json(json!({ "error": text.to_string() }))).into_response()
}

/// What a request may do.
#[derive(Clone, Copy, serde::Serialize, ts_rs::TS)]
pub(crate) struct Access {
    pub(crate) may_act: bool,
    /// Whoever may look may do this.
    may_stop: bool,
}

/// The header in which a client names its user, with percent-encoding.
pub(crate) const USER: &str = "flowloop-user";

/// Who a request says that it is from.
#[derive(Clone)]
pub(crate) struct Author(pub(crate) Option<String>);

impl Author {
    pub(crate) fn of(&self, daemon: &Arc<experiments::Daemon>) -> experiments::Operator {
        daemon.by(self.0.as_deref())
    }
}

pub(crate) fn unauthorised() -> Response {
    refuse(
        StatusCode::UNAUTHORIZED,
        "this needs \"Authorization: Bearer TOKEN\"; the token is in the .daemon file beside the database",
    )
}

/// It takes as long wherever they differ.
fn is_same(a: &str, b: &str) -> bool {
    a.len() == b.len()
        && a.bytes()
            .zip(b.bytes())
            .fold(0, |differs, (a, b)| differs | (a ^ b))
            == 0
}

/// Another site can point a name of its own at this computer, but not an address or `localhost`.
fn is_beyond_doubt(host: &str) -> bool {
    let is_ours =
        |name: &str| name == "localhost" || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    host.parse::<Authority>()
        .is_ok_and(|authority| is_ours(authority.host()))
}

pub(crate) async fn admit(
    State(token): State<Arc<str>>,
    mut request: Request,
    next: Next,
) -> Response {
    let (foreign, (has_token, had_token), known_host) = {
        let header = |name| {
            request
                .headers()
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        let host = header(header::HOST).unwrap_or_default();
        (
            header(header::ORIGIN).is_some_and(|origin| origin.split_once("://").is_none_or(|(_, site)| site != host))
                // An image or a script on another site sends no Origin. A link to the page itself is harmless.
                || (request.uri().path() != "/" && header(HeaderName::from_static("sec-fetch-site")).is_some_and(|site| site.ends_with("-site"))),
            header(header::AUTHORIZATION)
                .and_then(|value| value.strip_prefix("Bearer "))
                .map_or((false, false), |given| {
                    let starts = given.get(..STOP_DIGITS).zip(token.get(..STOP_DIGITS));
                    (
                        is_same(given, &token),
                        starts.is_some_and(|(given, own)| is_same(given, own)),
                    )
                }),
            is_beyond_doubt(host),
        )
    };
    let may_stop = known_host || had_token;
    let is_allowed = has_token || (may_stop && request.uri().path() == "/api/stop");
    // A figure is drawn from the request alone, and changes nothing.
    let only_looks = request.method().is_safe() || request.uri().path() == "/api/figure";
    let mut response = if foreign {
        refuse(
            StatusCode::FORBIDDEN,
            "a page from another site may not use this daemon",
        )
    } else if !is_allowed && !known_host {
        refuse(
            StatusCode::FORBIDDEN,
            "reach the daemon by its IP address or as localhost, or give the token",
        )
    } else if !is_allowed && !only_looks {
        unauthorised()
    } else {
        let name = request.headers().get(USER).map(|name| {
            percent_encoding::percent_decode(name.as_bytes())
                .decode_utf8_lossy()
                .into_owned()
        });
        request.extensions_mut().insert(Author(name));
        request.extensions_mut().insert(Access {
            may_act: has_token,
            may_stop,
        });
        next.run(request).await
    };
    for (name, value) in [
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; frame-ancestors 'none'",
        ),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}
