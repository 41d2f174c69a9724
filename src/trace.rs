//! The file that `--trace` writes: a line of JSON for each frame on the wires.
//!
//! The rig's thread only queues a line. If the disk is too slow, lines are lost, and the file says how many.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use protocols::TraceLine;
use serde_json::{Value, json};
use tokio::time::Instant;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use crate::failure::Failure;
use crate::output::warn;

/// How a trace begins, so that no other file is written over.
const MARK: &str = r#"{"flowloop_trace":1"#;
const MOST_QUEUED: usize = 200_000;
/// A trace must not fill the disk that the samples need.
const MOST_BYTES: usize = 1 << 30;

enum Message {
    Line {
        t: f64,
        json: String,
    },
    /// Answered once all before it is written.
    Flush(mpsc::Sender<()>),
}

pub(crate) struct TraceLayer {
    started: Instant,
    queue: mpsc::SyncSender<Message>,
    lost: Arc<AtomicUsize>,
}

/// Dropping it waits a moment for the lines that are still queued.
pub(crate) struct Tracing {
    path: PathBuf,
    queue: mpsc::SyncSender<Message>,
    _temporary: Option<tempfile::TempPath>,
}

/// With no path, a trace that `is_needed` goes to a temporary file.
pub(crate) fn start(
    path: Option<&Path>,
    is_needed: bool,
) -> Result<Option<(TraceLayer, Tracing)>, Failure> {
    let temporary = (is_needed && path.is_none())
        .then(tempfile::NamedTempFile::new)
        .transpose();
    let temporary = temporary
        .map_err(|error| Failure::Io(std::env::temp_dir(), error))?
        .map(|file| file.into_temp_path());
    let Some(path) = path.or(temporary.as_deref()).map(Path::to_owned) else {
        return Ok(None);
    };
    let mut start = Vec::new();
    let has_start = path.is_file()
        && File::open(&path)
            .and_then(|file| file.take(MARK.len() as u64).read_to_end(&mut start))
            .is_ok();
    if has_start && !start.is_empty() && start != MARK.as_bytes() {
        return Err(Failure::Usage(format!(
            "{} exists and is not a trace; name another file with --trace",
            path.display()
        )));
    }
    let (queue, queued) = mpsc::sync_channel(MOST_QUEUED);
    let lost = Arc::<AtomicUsize>::default();
    let layer = TraceLayer {
        started: Instant::now(),
        queue: queue.clone(),
        lost: lost.clone(),
    };
    let name = path.clone();
    let utc = chrono::Utc::now().to_rfc3339();
    let created = File::create(&path).and_then(|mut file| {
        writeln!(
            file,
            r#"{MARK},"version":"{}","started_utc":"{utc}"}}"#,
            env!("CARGO_PKG_VERSION")
        )?;
        std::thread::Builder::new().spawn(move || {
            if let Err(error) = write_lines(BufWriter::new(file), queued, &lost) {
                warn(format!("{}: the trace ends here: {error}", name.display()));
            }
        })
    });
    created.map_err(|error| Failure::Io(path.clone(), error))?;
    Ok(Some((
        layer,
        Tracing {
            path,
            queue,
            _temporary: temporary,
        },
    )))
}

fn write_lines(
    mut file: impl Write,
    queued: mpsc::Receiver<Message>,
    lost: &AtomicUsize,
) -> io::Result<()> {
    let mut written = 0;
    while written < MOST_BYTES {
        // A crash must find the last frames in the file.
        let Ok(message) = queued.try_recv().or_else(|_| {
            file.flush()
                .map(|()| queued.recv())?
                .map_err(io::Error::other)
        }) else {
            return file.flush();
        };
        if let count @ 1.. = lost.swap(0, Ordering::Relaxed) {
            writeln!(file, "{}", json!({ "lines_lost": count }))?;
        }
        match message {
            Message::Line { t, json } => {
                written += json.len();
                writeln!(
                    file,
                    r#"{{"t":{t:.6},{}"#,
                    json.split_once(',').map_or("}", |(_, rest)| rest)
                )?;
            }
            Message::Flush(done) => file.flush().map(|()| done.send(()).unwrap_or(()))?,
        }
    }
    file.flush()
        .and(Err(io::Error::other("it has reached 1 GB")))
}

#[derive(Default)]
struct Fields {
    json: String,
    age: f64,
}

impl Visit for Fields {
    fn record_f64(&mut self, _: &Field, age: f64) {
        self.age = age;
    }

    fn record_str(&mut self, _: &Field, json: &str) {
        json.clone_into(&mut self.json);
    }

    fn record_debug(&mut self, _: &Field, _: &dyn std::fmt::Debug) {}
}

impl<S: Subscriber> Layer<S> for TraceLayer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let t = self.started.elapsed().as_secs_f64() - fields.age;
        if self
            .queue
            .try_send(Message::Line {
                t,
                json: fields.json,
            })
            .is_err()
        {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl Tracing {
    /// The file, with all that has been traced so far.
    pub(crate) fn flushed(&self) -> &Path {
        let (done, written) = mpsc::channel();
        drop(self.queue.send(Message::Flush(done)));
        written.recv_timeout(Duration::from_secs(10)).unwrap_or(());
        &self.path
    }
}

impl Drop for Tracing {
    fn drop(&mut self) {
        self.flushed();
    }
}

/// A trace's lines, each with its number. A last line that a crash has cut short is left out.
pub(crate) fn read(path: &Path) -> Result<Vec<(usize, TraceLine)>, Failure> {
    let io = |error| Failure::Io(path.to_owned(), error);
    let mistake = |number: usize, cause: &str| {
        Failure::Usage(format!("{}:{number}: {cause}", path.display()))
    };
    let mut texts = (1..)
        .zip(BufReader::new(File::open(path).map_err(io)?).split(b'\n'))
        .peekable();
    let first = texts
        .next()
        .map(|(_, line)| line)
        .transpose()
        .map_err(io)?
        .unwrap_or_default();
    if !first
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(&first)
        .starts_with(MARK.as_bytes())
    {
        return Err(mistake(1, "this is not a file that --trace has written"));
    }
    let mut lines = Vec::new();
    while let Some((number, text)) = texts.next() {
        let text = text.map_err(io)?;
        match serde_json::from_slice::<TraceLine>(&text) {
            Ok(line) if line.bytes().is_some() => lines.push((number, line)),
            Ok(_) => {
                return Err(mistake(
                    number,
                    "hex must be pairs of digits with spaces between them",
                ));
            }
            Err(_) if text.trim_ascii().is_empty() || texts.peek().is_none() => {}
            Err(_)
                if serde_json::from_slice::<Value>(&text)
                    .is_ok_and(|line| line["lines_lost"].is_u64()) =>
            {
                return Err(mistake(
                    number,
                    "lines were lost here, so it cannot be replayed; keep the lines before this one",
                ));
            }
            Err(error) => {
                return Err(mistake(
                    number,
                    &format!("this is not a line of a trace: {error}"),
                ));
            }
        }
    }
    Ok(lines)
}
