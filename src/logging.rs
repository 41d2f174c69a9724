//! The log on standard error. The daemon's events are always in it, and `-v` adds what a person can send us.
//!
//! The rig's thread logs too, so a line is only queued here. A terminal that is held up loses lines, and delays nothing.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use chrono::Local;
use labfile::{one_line, printable, secrets};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};

use crate::trace::TraceLayer;

const MOST_QUEUED: usize = 20_000;

/// Whether standard error goes to journald, which then takes each line's level from its start and adds the time.
static TO_JOURNALD: LazyLock<bool> = LazyLock::new(|| {
    #[cfg(unix)]
    if let (Ok(journal), Ok(own)) = (
        std::env::var("JOURNAL_STREAM"),
        std::fs::metadata("/proc/self/fd/2"),
    ) {
        use std::os::unix::fs::MetadataExt;
        return journal == format!("{}:{}", own.dev(), own.ino());
    }
    false
});

/// The text with its level before each line, where journald reads that.
pub(crate) fn marked(level: Level, text: &str) -> String {
    let priority = match level {
        _ if !*TO_JOURNALD => return printable(text),
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    };
    printable(text)
        .lines()
        .map(|line| format!("<{priority}>{line}"))
        .collect::<Vec<_>>()
        .join("\n")
}

enum Message {
    Line(String),
    /// Answered once all before it is written.
    Flush(mpsc::Sender<()>),
}

struct Lines {
    is_verbose: bool,
    queue: mpsc::SyncSender<Message>,
    lost: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Fields {
    message: String,
    others: String,
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => write!(self.message, "{value:?}"),
            // These are for the trace's file.
            "json" | "age" => Ok(()),
            name => write!(self.others, " {name}={value:?}"),
        }
        .unwrap_or(());
    }
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        let level = *event.metadata().level();
        let target = event.metadata().target();
        event.record(&mut fields);
        let start = match (*TO_JOURNALD, self.is_verbose) {
            (true, false) => String::new(),
            (true, true) => format!("{target}: "),
            (false, false) => format!("{}  ", Local::now().format("%Y-%m-%d %H:%M:%S %:z")),
            (false, true) => format!(
                "{} {level:<5} {target}: ",
                Local::now().format("%Y-%m-%d %H:%M:%S%.3f %:z")
            ),
        };
        // A line break in a note or a name would start what looks like a line of the log.
        let line = start + &one_line(&secrets::hide(&(fields.message + &fields.others)));
        if self
            .queue
            .try_send(Message::Line(marked(level, &line)))
            .is_err()
        {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// Dropping it waits a moment for the lines that are still queued.
pub(crate) struct Log(mpsc::SyncSender<Message>);

impl Log {
    /// `verbosity` is how often `-v` was given.
    pub(crate) fn start(verbosity: u8, trace: Option<TraceLayer>) -> Self {
        let (queue, queued) = mpsc::sync_channel(MOST_QUEUED);
        let lost = Arc::<AtomicUsize>::default();
        let most = [LevelFilter::OFF, LevelFilter::DEBUG, LevelFilter::TRACE]
            [usize::from(verbosity.min(2))];
        // Other crates' lines are left out, since they may hold a token or a webhook's address.
        let targets = Targets::new()
            .with_target("flowloop", most)
            .with_target(experiments::EVENTS, Level::INFO);
        let lines = Lines {
            is_verbose: verbosity > 0,
            queue: queue.clone(),
            lost: lost.clone(),
        };
        let trace = trace.map(|trace| {
            trace.with_filter(Targets::new().with_target(protocols::TRACE, Level::TRACE))
        });
        let subscriber = tracing_subscriber::registry()
            .with(lines.with_filter(targets))
            .with(trace);
        drop(tracing::subscriber::set_global_default(subscriber));
        drop(std::thread::Builder::new().spawn(move || write_lines(queued, &lost)));
        let version = env!("CARGO_PKG_VERSION");
        let system = std::env::consts::OS;
        let arguments = std::env::args_os().skip(1);
        tracing::debug!(system, arguments = ?Vec::from_iter(arguments), "flowloop {version}");
        Self(queue)
    }
}

fn write_lines(queued: mpsc::Receiver<Message>, lost: &AtomicUsize) {
    experiments::ignore_job_control();
    for message in queued {
        if let count @ 1.. = lost.swap(0, Ordering::Relaxed) {
            drop(writeln!(
                io::stderr(),
                "{}",
                marked(
                    Level::WARN,
                    &format!("{count} lines of the log are not shown")
                )
            ));
        }
        match message {
            Message::Line(line) => drop(io::stderr().write_all((line + "\n").as_bytes())),
            Message::Flush(done) => done.send(()).unwrap_or(()),
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, written) = mpsc::channel();
        drop(self.0.try_send(Message::Flush(done)));
        written.recv_timeout(Duration::from_secs(1)).unwrap_or(());
    }
}
