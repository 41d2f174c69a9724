//! A device that is a program: starting it, its pipes, and ending it.

use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;
use std::pin::Pin;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::process::{ChildStdin, ChildStdout};
use tokio::time::{Sleep, sleep};

use crate::family::{LOOK_EVERY, wait_until};
use crate::{Family, Link, OpenError, ProgramId};

/// How long a program has to make its outputs safe and end, once its standard input is closed.
const GRACE: Duration = Duration::from_secs(2);
/// How many bytes of a line that is not part of the protocol are looked at.
pub(crate) const LONGEST_LINE: usize = 8192;

/// The names of the programs that have been told to end, and have not yet.
static ENDING: Mutex<Vec<String>> = Mutex::new(Vec::new());

static WATCHED: Mutex<Watched> = Mutex::new(Watched {
    running: Vec::new(),
    listener: None,
});

struct Watched {
    running: Vec<ProgramId>,
    listener: Option<Box<dyn Fn(ProgramEvent) + Send>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProgramEvent {
    /// It has been sent nothing yet.
    Started(ProgramId),
    /// Its children have gone too.
    Gone(ProgramId),
}

/// Tells `listener` of every driver program of this process, beginning with those that are running. It takes the place
/// of any earlier listener. It is called on the rig's thread, so it must not wait.
pub fn watch_programs(listener: impl Fn(ProgramEvent) + Send + 'static) {
    let mut watched = locked(&WATCHED);
    for id in &watched.running {
        listener(ProgramEvent::Started(*id));
    }
    watched.listener = Some(Box::new(listener));
}

/// Says that a program has started, and when it is dropped, that the program has gone.
struct Announced(ProgramId);

impl Announced {
    fn new(id: ProgramId) -> Self {
        let mut watched = locked(&WATCHED);
        watched.running.push(id);
        if let Some(listener) = &watched.listener {
            listener(ProgramEvent::Started(id));
        }
        Self(id)
    }
}

impl Drop for Announced {
    fn drop(&mut self) {
        let mut watched = locked(&WATCHED);
        watched.running.retain(|id| *id != self.0);
        if let Some(listener) = &watched.listener {
            listener(ProgramEvent::Gone(self.0));
        }
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Blocks until every program that was told to end has ended or been killed, which takes 2 s at most.
pub fn wait_for_programs() {
    while !locked(&ENDING).is_empty() {
        thread::sleep(LOOK_EVERY);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Program {
    pub name: String,
    pub arguments: Vec<String>,
    /// That of the file that gives the command.
    pub folder: PathBuf,
}

impl Program {
    /// A command as a file gives it.
    pub fn read(item: labfile::Item<'_>, file: &std::path::Path) -> Option<Self> {
        const EXAMPLE: &str = "write each word in quotes of its own, as in [\"python3\", \"driver.py\"]; no shell is used";
        if !item.is_list() {
            return item.refuse("a command is a list of words", EXAMPLE);
        }
        let words: Option<Vec<&str>> = item.list()?.iter().map(labfile::Item::exact_text).collect();
        let mut words = words?.into_iter().map(str::to_owned);
        let name = words
            .next()
            .or_else(|| item.refuse("the command is empty", EXAMPLE))?;
        let folder = std::path::absolute(file).ok()?.parent()?.to_owned();
        Some(Self {
            name,
            arguments: words.collect(),
            folder,
        })
    }

    /// Starts it for the device of this name, once that device's last program has gone.
    pub async fn start(&self, device: &str) -> Result<Box<dyn Link>, OpenError> {
        while locked(&ENDING).iter().any(|ending| ending == device) {
            sleep(LOOK_EVERY).await;
        }
        self.spawn(device).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => OpenError::NoProgram(self.name.clone()),
            _ => OpenError::Other(self.name.clone(), error.to_string()),
        })
    }

    fn spawn(&self, device: &str) -> io::Result<Box<dyn Link>> {
        let is_path = self.name.contains(['/', '\\']);
        let mut command = Command::new(if is_path {
            self.folder.join(&self.name)
        } else {
            self.name.clone().into()
        });
        command.args(&self.arguments).current_dir(&self.folder);
        // With its buffer, what Python prints before a driver has started can still be kept out of the protocol.
        command.env_remove("PYTHONUNBUFFERED");
        let mut family = Family::spawn(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let (Some(input), Some(output), Some(errors)) = family.take_pipes() else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let input = ChildStdin::from_std(input)?;
        let output = ChildStdout::from_std(output)?;
        #[cfg(unix)]
        let spare_output = Some(
            std::os::fd::AsFd::as_fd(&output)
                .try_clone_to_owned()?
                .into(),
        );
        #[cfg(not(unix))]
        let spare_output = None;
        let process = Process::watch(family, spare_output, device)?;
        let last_error = Arc::<Mutex<String>>::default();
        let device = device.to_owned();
        let kept = last_error.clone();
        thread::Builder::new().spawn(move || log_errors(errors, &device, &kept))?;
        Ok(Box::new(Pipes {
            input,
            output,
            last_error,
            closing: None,
            process,
        }))
    }
}

/// The start of what a program has said, with no secret in it. A secret that was cut in two would not be found, so the
/// text is shortened last.
pub(crate) fn quoted(said: &str, most: usize) -> String {
    labfile::one_line(&labfile::secrets::hide_in_quote(said.trim()))
        .chars()
        .take(most)
        .collect()
}

/// Reads a program's standard error to its end, and keeps the last line. One that floods it is slowed down.
fn log_errors(errors: impl Read, device: &str, last: &Mutex<String>) {
    let mut errors = BufReader::new(errors);
    let mut line = Vec::new();
    for count in 1u64.. {
        line.clear();
        if !errors
            .by_ref()
            .take(LONGEST_LINE as u64)
            .read_until(b'\n', &mut line)
            .is_ok_and(|length| length > 0)
        {
            return;
        }
        let text = quoted(&String::from_utf8_lossy(&line), 500);
        if !text.is_empty() {
            tracing::debug!("{device} says: {text}");
            *locked(last) = text;
        }
        // The rest of a very long line could begin with the end of a secret.
        while line.last().is_some_and(|last| *last != b'\n') {
            line.clear();
            drop(
                errors
                    .by_ref()
                    .take(LONGEST_LINE as u64)
                    .read_until(b'\n', &mut line),
            );
            thread::sleep(LOOK_EVERY / 10);
        }
        if count % 100 == 0 {
            thread::sleep(LOOK_EVERY);
        }
    }
}

/// Dropping it closes the program's standard input first, which tells it to go safe.
struct Pipes {
    input: ChildStdin,
    output: ChildStdout,
    last_error: Arc<Mutex<String>>,
    /// Once its output has ended, the wait for its exit status and its last message.
    closing: Option<Pin<Box<Sleep>>>,
    process: Process,
}

impl AsyncRead for Pipes {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.closing.is_none() {
            let before = buffer.filled().len();
            ready!(Pin::new(&mut self.output).poll_read(context, buffer))?;
            if buffer.filled().len() > before {
                return Poll::Ready(Ok(()));
            }
        }
        ready!(
            self.closing
                .get_or_insert_with(|| Box::pin(sleep(10 * LOOK_EVERY)))
                .as_mut()
                .poll(context)
        );
        let status = self.process.status.get();
        let ended = status.map_or("closed its output".to_owned(), |status| {
            format!("ended with {status}")
        });
        Poll::Ready(Err(io::Error::other(
            match locked(&self.last_error).as_str() {
                "" => format!("its program {ended}"),
                said => format!("its program {ended}, and last said: {said}"),
            },
        )))
    }
}

impl AsyncWrite for Pipes {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // The read that follows says why the program has gone.
        Pin::new(&mut self.input)
            .poll_write(context, bytes)
            .map(|written| written.or(Ok(bytes.len())))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.input).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.input).poll_shutdown(context)
    }
}

/// A program that a thread looks after. Dropping it starts the time that the program has to end.
struct Process {
    status: Arc<OnceLock<ExitStatus>>,
    device: String,
    _in_use: mpsc::Sender<()>,
}

impl Process {
    /// `output` is the program's standard output, which is read while it ends. A closed one would kill it with SIGPIPE
    /// before it is safe.
    fn watch(
        mut family: Family,
        mut output: Option<std::fs::File>,
        device: &str,
    ) -> io::Result<Self> {
        let announced = Announced::new(family.id());
        let (_in_use, dropped) = mpsc::channel();
        let status = Arc::<OnceLock<ExitStatus>>::default();
        let seen = status.clone();
        let name = device.to_owned();
        thread::Builder::new().spawn(move || {
            while family.status().is_none()
                && dropped.recv_timeout(2 * LOOK_EVERY) == Err(RecvTimeoutError::Timeout)
            {
            }
            wait_until(GRACE, || {
                let has_ended = family.status().is_some();
                if !has_ended && let Some(output) = &mut output {
                    drop(io::copy(&mut output.take(1 << 20), &mut io::sink()));
                }
                has_ended
            });
            match family.status() {
                Some(status) => seen.set(status).unwrap_or(()),
                None => tracing::debug!("{name} did not end, and is killed"),
            }
            // A child that lived on could hold the instrument's port, or go on writing to it.
            drop(family);
            drop(announced);
            dropped.recv().unwrap_or(());
            let mut ending = locked(&ENDING);
            if let Some(place) = ending.iter().position(|ending| *ending == name) {
                ending.remove(place);
            }
        })?;
        Ok(Self {
            status,
            device: device.to_owned(),
            _in_use,
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        locked(&ENDING).push(self.device.clone());
    }
}
