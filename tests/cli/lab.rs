//! A scratch folder with the examples in it, and the program to run there.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rusqlite::Connection;
use rusqlite::types::FromSql;
use serde_json::Value;

pub(crate) const RIG: &str = "rigs/glycerol-loop.toml";
pub(crate) const SUBMERGED: &str = "rigs/submerged-loop.toml";

/// The folder, and the one that holds its rigs' claims and latches.
pub(crate) struct Lab(tempfile::TempDir, tempfile::TempDir);

/// What a command printed, and its exit status.
#[derive(Debug)]
pub(crate) struct Printed {
    pub(crate) status: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl From<Output> for Printed {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }
}

impl Printed {
    #[track_caller]
    pub(crate) fn exits(self, status: i32) -> Self {
        assert!(
            self.status == Some(status) && !self.err.contains("panicked"),
            "{:?}\n{}\n{}",
            self.status,
            self.out,
            self.err
        );
        self
    }

    #[track_caller]
    pub(crate) fn says(self, text: &str) -> Self {
        // A table may wrap its cells.
        let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            [&self.out, &self.err]
                .iter()
                .any(|own| words(own).contains(&words(text))),
            "no \"{text}\" in:\n{}\n{}",
            self.out,
            self.err
        );
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

/// Every guard on this computer, with its folder in /proc.
#[cfg(target_os = "linux")]
pub(crate) fn guards() -> impl Iterator<Item = (u32, PathBuf)> {
    let folders = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| Some(entry.ok()?.path()));
    let guards = folders.filter(|folder| {
        fs::read(folder.join("cmdline")).is_ok_and(|line| line == b"flowloop\0guard\0")
    });
    guards.filter_map(|folder| Some((folder.file_name()?.to_str()?.parse().ok()?, folder)))
}

/// A guard would try for ever to reach a rig that has gone with its test.
#[cfg(target_os = "linux")]
impl Drop for Lab {
    fn drop(&mut self) {
        let is_ours = |folder: &PathBuf| {
            fs::read_link(folder.join("cwd")).is_ok_and(|cwd| cwd.starts_with(self.0.path()))
        };
        for (id, _) in guards().filter(|(_, folder)| is_ours(folder)) {
            drop(
                Command::new("sh")
                    .args(["-c", &format!("kill -KILL {id}")])
                    .output(),
            );
        }
    }
}

impl Lab {
    pub(crate) fn new() -> Self {
        let lab = Self(tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        lab.run("init .").exits(0);
        lab
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The folder that holds its rigs' claims and latches.
    pub(crate) fn state_folder(&self) -> PathBuf {
        self.1.path().to_owned()
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), contents).unwrap();
        self
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Replaces the first `old` in a file, and gives its line number.
    #[track_caller]
    pub(crate) fn edit(&self, name: &str, old: &str, new: &str) -> usize {
        let text = self.read(name);
        let at = text
            .find(old)
            .unwrap_or_else(|| panic!("{name} has no {old}"));
        self.write(name, text.replacen(old, new, 1));
        text[..at].matches('\n').count() + 1
    }

    /// A lab whose example rig records sound slowly, so that its simulation is quick.
    pub(crate) fn quiet() -> Self {
        let lab = Self::new();
        lab.edit(RIG, "48 kHz", "8 kHz");
        lab
    }

    /// Writes `plan.toml` for the example rig.
    pub(crate) fn plan(&self, body: &str) -> &Self {
        self.write("plan.toml", format!("rig = \"{RIG}\"\n{body}"))
    }

    /// Writes `plan.toml` for the submerged rig, whose sound card is slowed to keep the tests quick.
    pub(crate) fn submerged_plan(&self, body: &str) -> &Self {
        self.write(SUBMERGED, self.read(SUBMERGED).replace("96 kHz", "8 kHz"));
        self.write("plan.toml", format!("rig = \"{SUBMERGED}\"\n{body}"))
    }

    pub(crate) fn append(&self, name: &str, text: &str) -> &Self {
        self.write(name, self.read(name) + text)
    }

    pub(crate) fn run_with_input(&self, arguments: &str, input: &str) -> Printed {
        self.write("input.txt", input)
            .command(arguments)
            .stdin(fs::File::open(self.path("input.txt")).unwrap())
            .output()
            .unwrap()
            .into()
    }

    /// The first run's start on the virtual rig's clock.
    pub(crate) fn run_start(&self) -> f64 {
        self.query("SELECT unixepoch(runs.started_utc, 'subsec') - unixepoch(campaigns.started_utc, 'subsec') FROM runs, campaigns")
    }

    /// The first run's good samples of a channel in a window, streams included, and its gaps.
    pub(crate) fn samples(
        &self,
        name: &str,
        window: std::ops::Range<f64>,
    ) -> (Vec<(f64, f64)>, Vec<records::Gap>) {
        let database = store::Database::open(&self.path("flowloop.db")).unwrap();
        let channel = database
            .channels(1)
            .unwrap()
            .into_iter()
            .find(|channel| channel.info.name == name)
            .unwrap();
        let readings = database.readings(&channel, &window).unwrap();
        let mut samples: Vec<(f64, f64)> = readings
            .iter()
            .filter(|reading| reading.is_good())
            .map(|reading| (reading.t, reading.value))
            .collect();
        let [scale, offset] = channel.info.stream.unwrap_or_default();
        let take = |chunk: records::Chunk| {
            samples.extend((0..).zip(&chunk.samples).map(|(i, raw)| {
                (
                    chunk.t + f64::from(i) / chunk.rate,
                    f64::from(*raw) * scale + offset,
                )
            }));
        };
        database.chunks(&channel, &window, take).unwrap();
        (samples, database.gaps(&channel).unwrap())
    }

    /// The arguments are split at spaces.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_flowloop"));
        command.args(arguments.split_whitespace());
        command
    }

    /// A shell script, in which `$0` is flowloop.
    pub(crate) fn shell(&self, script: &str) -> Command {
        let mut command = self.program("sh");
        command.args(["-c", script, env!("CARGO_BIN_EXE_flowloop")]);
        command
    }

    fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path());
        // Each lab is a computer of its own, so that a stop reaches no other test's rig, and no real one.
        command.env("FLOWLOOP_STATE_DIR", self.1.path());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> Printed {
        self.command(arguments).output().unwrap().into()
    }

    /// The JSON of a command that must succeed.
    #[track_caller]
    pub(crate) fn json(&self, arguments: &str) -> Value {
        self.run(&format!("{arguments} --json")).exits(0).json()
    }

    /// One value from the database, as any SQLite client would get it.
    pub(crate) fn try_query<T: FromSql>(&self, sql: &str) -> rusqlite::Result<T> {
        Connection::open_with_flags(
            self.path("flowloop.db"),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE,
        )?
        .query_row(sql, [], |row| row.get(0))
    }

    #[track_caller]
    pub(crate) fn query<T: FromSql>(&self, sql: &str) -> T {
        self.try_query(sql).unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_until(&self, sql: &str) {
        eventually(|| self.try_query(sql).unwrap_or(false).then_some(()));
    }
}

/// Waits for something to come about. The limit only keeps a failure from hanging.
#[track_caller]
pub(crate) fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(
            started.elapsed() < Duration::from_secs(120),
            "it never came about"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

pub(crate) fn list(value: &Value) -> &[Value] {
    value
        .as_array()
        .unwrap_or_else(|| panic!("{value} is not a list"))
}

#[track_caller]
pub(crate) fn assert_near(value: f64, expected: f64, within: f64) {
    assert!(
        (value - expected).abs() <= within,
        "{value} is not within {within} of {expected}"
    );
}

/// A run's result as `analyze` prints it, which is without the key `current`.
pub(crate) fn bare(result: &Value) -> Value {
    let mut result = result.clone();
    result.as_object_mut().unwrap().shift_remove("current");
    result
}

/// To the last digit, except on Windows, where MinGW's `pow` rounds differently on the main thread and on the others.
#[track_caller]
pub(crate) fn assert_same_result(one: &Value, other: &Value) {
    match (one, other) {
        _ if one.get("current").is_some() != other.get("current").is_some() => {
            assert_same_result(&bare(one), &bare(other))
        }
        (Value::Number(_), Value::Number(_)) if cfg!(windows) => {
            assert_near(
                number(one),
                number(other),
                1e-12 * number(other).abs().max(1.0),
            );
        }
        (Value::Array(one), Value::Array(other)) if one.len() == other.len() => {
            one.iter()
                .zip(other)
                .for_each(|(one, other)| assert_same_result(one, other));
        }
        (Value::Object(one), Value::Object(other)) if one.keys().eq(other.keys()) => {
            one.values()
                .zip(other.values())
                .for_each(|(one, other)| assert_same_result(one, other));
        }
        _ => assert_eq!(one, other),
    }
}

/// A running `flowloop`, which is killed if its test fails.
pub(crate) struct Running(Option<Child>);

impl Running {
    pub(crate) fn start(mut command: Command) -> Self {
        Self(Some(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub(crate) fn signal(&self, name: &str) {
        Self::signal_to(self.id(), name);
    }

    pub(crate) fn signal_to(id: u32, name: &str) {
        let (program, words) = match (cfg!(windows), name) {
            (false, _) => ("sh", vec!["-c".to_owned(), format!("kill -{name} {id}")]),
            (true, "KILL") => (
                "taskkill",
                vec!["/f".to_owned(), "/pid".to_owned(), id.to_string()],
            ),
            // This asks the program's hidden window to close.
            (true, _) => ("taskkill", vec!["/pid".to_owned(), id.to_string()]),
        };
        assert!(
            Command::new(program)
                .args(words)
                .status()
                .unwrap()
                .success()
        );
    }

    pub(crate) fn finish(mut self) -> Printed {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            drop((child.kill(), child.wait()));
        }
    }
}
