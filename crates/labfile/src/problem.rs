//! A mistake in a file: where it is, what it is and what to do about it.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Source, secrets};

/// A stretch of a file, kept so that a later check can point at it.
#[derive(Debug, Clone)]
pub struct Place {
    pub(crate) source: Arc<Source>,
    pub(crate) span: Range<usize>,
}

impl Place {
    pub fn line(&self) -> usize {
        self.source.line_of(self.span.start).0
    }

    /// Its first byte, which tells it from other places in its file.
    pub fn position(&self) -> usize {
        self.span.start
    }

    pub fn problem(&self, message: impl Into<String>) -> Problem {
        let (line, start) = self.source.line_of(self.span.start);
        let text = self.source.text[start..].lines().next().unwrap_or_default();
        let count = |end: usize| {
            text.char_indices()
                .take_while(|(at, _)| start + at < end)
                .count()
        };
        let column = count(self.span.start);
        let end = count(self.span.end);
        // A very long line is shown from just before the mistake.
        let skipped = if column > 100 { column - 20 } else { 0 };
        let shown: String = self
            .source
            .quoted_line(start)
            .chars()
            .skip(skipped)
            .take(160)
            .collect();
        let marks = "^".repeat(end.saturating_sub(column).clamp(1, 60));
        Problem {
            line: Some(line),
            excerpt: Some(format!(
                "{line:>5} | {shown}\n      | {}{marks}",
                " ".repeat(column - skipped)
            )),
            ..Problem::in_file(&self.source.path, message)
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
    pub help: Option<String>,
    excerpt: Option<String>,
}

impl Problem {
    /// A problem with a file as a whole.
    pub fn in_file(file: &Path, message: impl Into<String>) -> Self {
        Self {
            file: file.to_owned(),
            line: None,
            message: secrets::hide(&message.into()),
            help: None,
            excerpt: None,
        }
    }

    #[must_use]
    pub fn at_line(self, line: usize) -> Self {
        Self {
            line: Some(line),
            ..self
        }
    }

    #[must_use]
    pub fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(secrets::hide(&help.into())),
            ..self
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}", self.message)?;
        if let Some(excerpt) = &self.excerpt {
            write!(f, "\n{excerpt}")?;
        }
        if let Some(help) = &self.help {
            write!(f, "\n      help: {help}")?;
        }
        Ok(())
    }
}

/// Every mistake found, in file order, each once.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Problems(Vec<Problem>);

impl Problems {
    /// Past this many, the file is not what it was taken for and more messages would not help.
    const MOST: usize = 200;

    pub fn push(&mut self, mut problem: Problem) {
        shorten(&mut problem.message);
        if let Some(help) = &mut problem.help {
            shorten(help);
        }
        if self.0.len() < Self::MOST && !self.0.contains(&problem) {
            let at = self.0.partition_point(|known| {
                (&known.file, known.line) <= (&problem.file, problem.line)
            });
            self.0.insert(at, problem);
        }
    }

    pub fn absorb(&mut self, others: Self) {
        for problem in others.0 {
            self.push(problem);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.0.iter()
    }
}

/// Takes the middle out of a message that quotes a very long value.
pub fn shorten(text: &mut String) {
    /// In bytes.
    const KEPT_AT_EACH_END: usize = 2000;
    if text.len() > 2 * KEPT_AT_EACH_END + 100 {
        let middle = text.floor_char_boundary(KEPT_AT_EACH_END)
            ..text.ceil_char_boundary(text.len() - KEPT_AT_EACH_END);
        text.replace_range(middle, " ... ");
        text.shrink_to_fit();
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all: Vec<String> = self.iter().map(Problem::to_string).collect();
        f.write_str(&all.join("\n\n"))
    }
}

impl std::error::Error for Problems {}

/// "did you mean …?" when a known name is close to the word, and otherwise the known names.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(word, &known) {
        Some(name) => format!("did you mean \"{name}\"?"),
        None if known.is_empty() => "there are none to choose from".to_owned(),
        None => format!("choose from {}", known.join(", ")),
    }
}

pub(crate) fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(100).collect();
    let allowed = (word.chars().count() / 3).max(1);
    let distances = known
        .iter()
        .map(|name| (strsim::osa_distance(&word, &name.to_lowercase()), *name));
    let mut close: Vec<_> = distances
        .filter(|(distance, _)| *distance <= allowed)
        .collect();
    close.sort_by_key(|(distance, _)| *distance);
    match close[..] {
        // P9 is as near to P1 as to P2, so picking one would mislead.
        [(first, _), (second, _), ..] if first == second => None,
        [(_, name), ..] => Some(name),
        [] => None,
    }
}
