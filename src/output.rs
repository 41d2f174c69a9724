//! Standard output for results, and standard error for all else. A closed pipe is no crash.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use labfile::printable;
use serde_json::Value;
use tracing::Level;

use crate::failure::Failure;
use crate::logging;

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) json: bool,
}

impl Output {
    /// Prints a command's one result, as JSON or as text.
    pub(crate) fn result(self, json: &Value, text: impl FnOnce() -> String) -> Result<(), Failure> {
        let text = if self.json {
            json.to_string()
        } else {
            printable(text().trim_end())
        };
        match writeln!(io::stdout(), "{text}") {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Reported(
                format!("cannot print the result: {error}"),
            )),
            _ => Ok(()),
        }
    }
}

fn tell(level: Level, text: &str) {
    drop(writeln!(io::stderr(), "{}", logging::marked(level, text)));
}

/// Writes to standard error.
pub(crate) fn say(text: impl AsRef<str>) {
    tell(Level::INFO, text.as_ref());
}

pub(crate) fn warn(text: impl Display) {
    tell(Level::WARN, &format!("warning: {text}"));
}

pub(crate) fn say_error(text: impl Display) {
    tell(Level::ERROR, &format!("error: {text}"));
}

/// Whether a person agrees, or `None` if there is no terminal to ask at.
pub(crate) fn ask(question: &str) -> Option<bool> {
    (io::stdin().is_terminal() && io::stderr().is_terminal()).then(|| {
        say(format!("{question} Type yes to go on:"));
        io::stdin()
            .lines()
            .next()
            .is_some_and(|line| line.is_ok_and(|line| line.trim().eq_ignore_ascii_case("yes")))
    })
}
