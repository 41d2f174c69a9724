//! The web page, which is built into the program.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use experiments::Daemon;
use figures::escaped;

/// The page runs its own scripts and no others, and talks to this daemon alone.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; media-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($folder:literal: $($name:literal),*) => { [$(($name, include_str!(concat!("../web/", $folder, "/", $name)))),*] };
}

pub(crate) fn router() -> Router<Arc<Daemon>> {
    let own = files!("src": "api.js", "builder.js", "figure.js", "record.js", "revise.js", "strips.js", "chart.js", "dom.js", "explorer.js", "format.js", "history.js", "live.js", "main.js",
        "manual.js", "notebook.js", "operate.js", "panels.js", "paper.js", "search.js", "plans.js", "run.js", "schematic.js", "shell.js", "sound.js", "style.css");
    let vendored = files!("vendor": "uPlot.iife.min.js", "uPlot.min.css", "uPlot.LICENSE");
    own.into_iter().chain(vendored).fold(
        Router::new().route("/", get(index)),
        |router, (name, text)| {
            let kind = match name.rsplit('.').next() {
                Some("js") => "text/javascript; charset=utf-8",
                Some("css") => "text/css; charset=utf-8",
                _ => "text/plain; charset=utf-8",
            };
            router.route(
                &format!("/page/{name}"),
                get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }),
            )
        },
    )
}

/// The status is in the page as text too, for a reader that runs no script.
async fn index(State(daemon): State<Arc<Daemon>>, headers: HeaderMap) -> Response {
    let status = labfile::printable(&crate::status(&daemon.snapshot()));
    if headers
        .get(header::ACCEPT)
        .is_some_and(|accepted| accepted.as_bytes().starts_with(b"text/plain"))
    {
        return status.into_response();
    }
    let page = include_str!("../web/index.html")
        .replace("{formats}", &datasets::Format::names().join(" "))
        .replace("{status}", &format!("\n{}", escaped(&status)));
    ([(header::CONTENT_SECURITY_POLICY, POLICY)], Html(page)).into_response()
}
