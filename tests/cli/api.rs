//! The daemon's HTTP API, spoken to byte by byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::daemon::{QUICK, start, submit, until};
use crate::lab::{Lab, RIG};

pub(crate) struct Api {
    pub(crate) host: String,
    pub(crate) bearer: String,
}

impl Api {
    pub(crate) fn of(lab: &Lab) -> Self {
        let address: Value = serde_json::from_str(&lab.read("flowloop.db.daemon")).unwrap();
        let field = |name: &str| address[name].as_str().unwrap();
        Self {
            host: field("url").replace("http://", ""),
            bearer: format!("Authorization: Bearer {}\r\n", field("token")),
        }
    }

    pub(crate) fn open(&self, request: &str, headers: &str, body: &str) -> TcpStream {
        let host = if headers.contains("Host:") {
            String::new()
        } else {
            format!("Host: {}\r\n", self.host)
        };
        let mut stream = TcpStream::connect(&self.host).unwrap();
        // The daemon may refuse before all is sent.
        drop(
            stream.write_all(
                format!(
                    "{request} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
                    body.len()
                )
                .as_bytes(),
            ),
        );
        stream
    }

    #[track_caller]
    pub(crate) fn get(&self, route: &str) -> Value {
        let (status, body) = self.ask(&format!("GET /api/{route}"), "", "");
        assert_eq!(status, 200, "{route}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    pub(crate) fn post(&self, route: &str, body: &Value) -> (u16, String) {
        self.ask(
            &format!("POST /api/{route}"),
            &self.bearer,
            &body.to_string(),
        )
    }

    pub(crate) fn ask(&self, request: &str, headers: &str, body: &str) -> (u16, String) {
        let mut reply = Vec::new();
        drop(self.open(request, headers, body).read_to_end(&mut reply));
        let reply = String::from_utf8(reply).unwrap();
        (
            reply[9..12].parse().unwrap(),
            reply.split_once("\r\n\r\n").unwrap().1.to_owned(),
        )
    }
}

#[test]
fn only_the_tokens_holder_acts_and_no_other_site_does_anything() {
    let lab = Lab::new();
    let _daemon = start(&lab, "--speed 20");
    until(&lab, |status| status["state"] == "idle");
    #[cfg(unix)]
    assert_eq!(
        lab.path("flowloop.db.daemon")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o037,
        0
    );
    let api = Api::of(&lab);
    let foreign = |origin: &str| format!("{}Origin: {origin}\r\n", api.bearer);
    for route in [
        "stop",
        "pause",
        "resume",
        "skip",
        "abort",
        "reset",
        "note",
        "answer",
        "set",
        "jobs",
        "jobs/1/cancel",
        "jobs/1/move",
        "jobs/1/continue",
    ] {
        let post = |headers: &str| api.ask(&format!("POST /api/{route}"), headers, "").0;
        if route != "stop" {
            let wrong = api.bearer.replace("Bearer ", "Bearer 0");
            assert_eq!(
                [post(""), post("Authorization: Bearer \r\n"), post(&wrong)],
                [401; 3]
            );
        }
        assert_eq!(
            [
                post(&foreign("http://other.example")),
                post(&foreign("null"))
            ],
            [403; 2]
        );
        assert_eq!(api.ask(&format!("GET /api/{route}"), "", "").0, 405);
    }
    assert_eq!(
        api.ask("GET /api/status", "Host: other.example\r\n", "").0,
        403
    );
    assert_eq!(
        api.ask("POST /api/jobs", &api.bearer, &" ".repeat((1 << 20) + 1))
            .0,
        413
    );
    for body in ["{", "[1, 2]", "{\"text\": 3}", "{\"txt\": \"\"}"] {
        assert_eq!(api.ask("POST /api/note", &api.bearer, body).0, 400);
    }
    assert!(
        api.ask("GET /api/status", "", "")
            .1
            .contains("\"state\":\"idle\"")
    );
    assert!(
        api.ask(
            "POST /api/stop",
            &foreign(&format!("http://{}", api.host)),
            ""
        )
        .1
        .contains("\"state\":\"tripped\"")
    );
}

#[test]
fn events_stream_and_users_text_stays_text() {
    let lab = Lab::new();
    lab.edit(RIG, "[channels.dP34]", "[channels.'d\"P\\34']");
    let _daemon = start(&lab, "--speed 20");
    let api = Api::of(&lab);
    let mut lines = BufReader::new(api.open("GET /api/events", "", ""))
        .lines()
        .map(Result::unwrap);
    assert!(lines.any(|line| line == "event: status"));
    assert_eq!(
        api.ask(
            "POST /api/note",
            &api.bearer,
            r#"{"text": "a\n\nevent: forged"}"#
        )
        .0,
        200
    );
    submit(&lab, QUICK);
    let seen: Vec<String> = lines
        .take_while(|line| !line.contains("job 1 (plan) ended as completed"))
        .collect();
    assert!(
        seen.iter()
            .any(|line| line.starts_with("data: ") && line.contains(r"a\n\nevent: forged"))
    );
    assert!(!seen.contains(&"event: forged".to_owned()));
    let metrics = crate::lab::eventually(|| {
        Some(api.ask("GET /metrics", "", "").1).filter(|text| text.contains("34"))
    });
    assert!(
        metrics.contains("\nflowloop_runs_total 1\n")
            && metrics.contains(r#"flowloop_reading{channel="d\"P\\34",unit="Pa"} "#),
        "{metrics}"
    );
}
