//! What crosses the wires, as `tracing` events. `-vv` shows them, and `--trace` writes each as a [`TraceLine`].

use std::fmt::{Display, Write as _};

use labfile::secrets::{hide_in_quote, in_json};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

/// The target of the events.
pub const TRACE: &str = "flowloop::wire";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TraceKind {
    /// A port or a connection that nothing is known about.
    Opened,
    /// Another link to the same bus.
    Reopened,
    Closed,
    Sent,
    Received,
    /// Bytes that came late or unasked, and were thrown away.
    Discarded,
    /// Samples of a stream, of which only the first bytes are kept.
    Samples,
    /// A driver is used for the first time.
    Driver,
    /// A driver begins something that may take several frames, and ends it.
    Begin,
    End,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TraceLine {
    /// Seconds since the trace began.
    pub t: f64,
    pub bus: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub device: String,
    pub kind: TraceKind,
    pub meaning: String,
    /// The same bytes, where they are text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub hex: String,
    /// What a replay needs beyond the bytes.
    #[serde(default, skip_serializing_if = "serde_json::Value::is_null")]
    pub replay: serde_json::Value,
}

impl TraceLine {
    pub fn bytes(&self) -> Option<Vec<u8>> {
        self.hex
            .split_whitespace()
            .map(|byte| u8::from_str_radix(byte, 16).ok())
            .collect()
    }
}

pub(crate) fn is_on() -> bool {
    tracing::enabled!(target: TRACE, tracing::Level::TRACE)
}

/// Whose events they are.
#[derive(Clone, Default)]
pub(crate) struct Tracer {
    pub(crate) bus: String,
    pub(crate) device: String,
}

impl Tracer {
    pub(crate) fn frame(&self, kind: TraceKind, at: Instant, bytes: &[u8], meaning: impl Display) {
        const KEPT_OF_SAMPLES: usize = 48;
        if !is_on() {
            return;
        }
        let hidden = if matches!(kind, TraceKind::Received | TraceKind::Discarded) {
            without_secrets(bytes)
        } else {
            None
        };
        let bytes = hidden.as_ref().map_or(bytes, |text| text.as_bytes());
        let bytes = if kind == TraceKind::Samples {
            &bytes[..bytes.len().min(KEPT_OF_SAMPLES)]
        } else {
            bytes
        };
        let is_text = !bytes.is_empty()
            && bytes
                .iter()
                .all(|byte| matches!(byte, b' '..=b'~' | b'\r' | b'\n' | b'\t'));
        let mut line = self.line(kind, meaning);
        for byte in bytes {
            write!(line.hex, "{byte:02X} ").unwrap_or(());
        }
        line.hex.pop();
        line.text = is_text.then(|| String::from_utf8_lossy(bytes).into_owned());
        emit(&line, at);
    }

    pub(crate) fn note(&self, kind: TraceKind, meaning: impl Display, replay: impl Serialize) {
        if is_on() {
            let replay = serde_json::to_value(replay).unwrap_or_default();
            emit(
                &TraceLine {
                    replay,
                    ..self.line(kind, meaning)
                },
                Instant::now(),
            );
        }
    }

    fn line(&self, kind: TraceKind, meaning: impl Display) -> TraceLine {
        let bus = self.bus.clone();
        let device = self.device.clone();
        let meaning = meaning.to_string();
        TraceLine {
            t: 0.0,
            bus,
            device,
            kind,
            meaning,
            text: None,
            hex: String::new(),
            replay: Default::default(),
        }
    }
}

/// What a driver or an instrument has sent, if that holds a secret. A driver's JSON keeps its keys and numbers, so that
/// it can still be replayed.
fn without_secrets(bytes: &[u8]) -> Option<String> {
    let hide_in_line = |line: &str| match serde_json::from_str::<serde_json::Value>(line) {
        Ok(sent) if sent.is_object() => {
            let mut shown = sent.clone();
            in_json(&mut shown, &hide_in_quote);
            if shown == sent {
                line.to_owned()
            } else {
                format!("{shown}\n")
            }
        }
        _ => hide_in_quote(line),
    };
    let text = String::from_utf8_lossy(bytes);
    let shown: String = text.split_inclusive('\n').map(hide_in_line).collect();
    (shown != text).then_some(shown)
}

/// The subscriber has the trace's clock, so it is told how long ago this was.
fn emit(line: &TraceLine, at: Instant) {
    let json = serde_json::to_string(line).unwrap_or_default();
    let age = at.elapsed().as_secs_f64();
    let arrow = match line.kind {
        TraceKind::Sent => ">",
        TraceKind::Received | TraceKind::Discarded | TraceKind::Samples => "<",
        _ => "-",
    };
    tracing::trace!(target: TRACE, json, age, "{} {arrow} [{}] {}", line.bus, line.hex, line.meaning);
}
