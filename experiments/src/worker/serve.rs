//! The worker process itself. One thread listens to the owner, one works, and one shows that it lives.

use std::io::{self, BufReader};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::exit;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use super::frames::{Order, Reply};
use super::limits::{self, MemoryWatch};
use super::{Cancel, Context, Task, read_piece};
use crate::campaign::analysis_tasks::{Analyse, Check, ReadResults};
use crate::daemon::CheckPlan;

const TICK: Duration = Duration::from_millis(50);
const TICKS_PER_SIGN_OF_LIFE: u32 = 4;

/// How a worker does one kind of task.
#[derive(Clone, Copy)]
pub struct Handler {
    name: &'static str,
    work: fn(Vec<u8>, &mut Context<'_>) -> serde_json::Result<Vec<u8>>,
}

impl Handler {
    pub fn of<T: Task>() -> Self {
        let work = |json: Vec<u8>, context: &mut Context<'_>| {
            let task: T = serde_json::from_slice(&json)?;
            drop(json);
            serde_json::to_vec(&task.work(context))
        };
        Self {
            name: T::NAME,
            work,
        }
    }
}

struct Job {
    name: String,
    json: Vec<u8>,
    scratch: Option<PathBuf>,
    cancel: Cancel,
}

/// That of the task under way.
type Progress = Arc<Mutex<f64>>;

/// Does this crate's tasks and the `others` until the owner closes the pipe or dies, and then removes its folder.
pub fn serve(others: &[Handler]) -> io::Result<()> {
    limits::give_way();
    let own = [
        Handler::of::<Analyse>(),
        Handler::of::<Check>(),
        Handler::of::<ReadResults>(),
        Handler::of::<CheckPlan>(),
    ];
    let handlers = [&own, others].concat();
    let (give, jobs) = mpsc::channel();
    let (began, tasks) = mpsc::channel();
    thread::Builder::new().spawn(move || watch(&tasks))?;
    thread::Builder::new().stack_size(8 << 20).spawn(move || {
        for job in jobs {
            match catch_unwind(AssertUnwindSafe(|| work(job, &handlers, &began))) {
                Ok(Ok(())) => {}
                // The owner has gone, and the main thread tidies up.
                Ok(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => return,
                Ok(Err(error)) => {
                    eprintln!("{error}");
                    exit(1);
                }
                Err(_) => exit(101),
            }
        }
    })?;
    let mut input = BufReader::new(io::stdin());
    let mut cancel = Cancel::default();
    let mut scratch = None;
    while let Ok(order) = Order::read(&mut input) {
        match order {
            Order::Task { heading, json } => {
                cancel = Cancel::default();
                scratch = heading.scratch.map(PathBuf::from);
                drop(give.send(Job {
                    name: heading.name,
                    json,
                    scratch: scratch.clone(),
                    cancel: cancel.clone(),
                }));
            }
            Order::Cancel => cancel.set(),
        }
    }
    cancel.set();
    if let Some(folder) = scratch {
        remove(&folder);
    }
    Ok(())
}

fn send(reply: &Reply) -> io::Result<()> {
    reply.write(&mut io::stdout().lock())
}

fn work(job: Job, handlers: &[Handler], began: &mpsc::Sender<Option<Progress>>) -> io::Result<()> {
    let handler = handlers.iter().find(|handler| handler.name == job.name);
    let handler = handler
        .ok_or_else(|| io::Error::other(format!("this version has no task {}", job.name)))?;
    let done = Progress::default();
    drop(began.send(Some(done.clone())));
    let progress = &|now| *done.lock().unwrap_or_else(PoisonError::into_inner) = now;
    let mut context = Context {
        cancel: job.cancel,
        scratch: job.scratch.as_deref(),
        progress,
        attached: None,
    };
    let json = (handler.work)(job.json, &mut context)?;
    send(&Reply::Answer {
        json,
        has_attachment: context.attached.is_some(),
    })?;
    if let Some(mut attached) = context.attached {
        while let Some(piece) = read_piece(&mut attached)? {
            send(&Reply::Piece(piece))?;
        }
        send(&Reply::End)?;
    }
    drop(began.send(None));
    Ok(())
}

/// Shows life while there is a task, and gives that up before it can take the computer's last memory.
fn watch(tasks: &mpsc::Receiver<Option<Progress>>) {
    let mut task = None;
    loop {
        let Some(progress) = task else {
            let Ok(next) = tasks.recv() else { return };
            task = next;
            continue;
        };
        let memory = MemoryWatch::begin();
        let mut ticks = 0_u32;
        task = loop {
            match tasks.recv_timeout(TICK) {
                Ok(next) => break next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => ticks = ticks.wrapping_add(1),
            }
            if memory.is_short() && send(&Reply::NoMemory).is_ok() {
                exit(1);
            }
            if ticks.is_multiple_of(TICKS_PER_SIGN_OF_LIFE) {
                let now = *progress.lock().unwrap_or_else(PoisonError::into_inner);
                drop(send(&Reply::Alive(now)));
            }
        };
    }
}

/// The task may still be adding files, and Windows removes none that it has open.
fn remove(folder: &Path) {
    const TRIES: usize = 100;
    for _ in 0..TRIES {
        if std::fs::remove_dir_all(folder).is_ok() || !folder.exists() {
            return;
        }
        thread::sleep(TICK);
    }
}
