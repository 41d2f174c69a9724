//! Words and tables, which the terminal, the report and the page each lay out in their own way.

use std::fmt;
use std::ops::{Add, AddAssign};

use serde::Serialize;

/// Of a terminal, in characters.
const WIDTH: usize = 80;
const GAP: usize = 2;
/// A column is not wrapped to less than this, unless its cells are as narrow.
const NARROWEST: usize = 12;

#[derive(Debug, Clone, Serialize, ts_rs::TS)]
#[serde(rename_all = "lowercase")]
pub enum Block {
    Title(String),
    /// Whole lines.
    Words(String),
    /// Characters that only a terminal can show as a picture.
    #[serde(skip)]
    Drawing(String),
    /// The first row has the headings.
    Table(Vec<Vec<String>>),
}

#[derive(Debug, Clone, Default)]
pub struct Text(Vec<Block>);

impl Text {
    /// A column with nothing in it is left out, and so is a table with no such columns.
    pub fn table(
        headings: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        let mut rows: Vec<Vec<String>> = rows.into_iter().collect();
        let shown: Vec<usize> = (0..headings.len())
            .filter(|column| rows.iter().any(|row| !row[*column].is_empty()))
            .collect();
        rows.insert(
            0,
            headings
                .iter()
                .map(|heading| heading.as_ref().to_owned())
                .collect(),
        );
        let rows = rows
            .iter()
            .map(|row| {
                shown
                    .iter()
                    .map(|column| row[*column].replace('\n', " "))
                    .collect()
            })
            .collect();
        Self(Vec::from_iter(
            (!shown.is_empty()).then_some(Block::Table(rows)),
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each part that has anything in it, with an empty line before it.
    pub(crate) fn with_parts(self, parts: impl IntoIterator<Item = Self>) -> Self {
        let add = |text: Self, part: Self| {
            if text.is_empty() {
                part
            } else {
                text + "\n" + part
            }
        };
        parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .fold(self, add)
    }

    /// Under a title, if there is anything to put there.
    pub(crate) fn titled(self, title: impl Into<String>) -> Self {
        if self.is_empty() {
            self
        } else {
            Self::from(Block::Title(title.into())) + self
        }
    }

    /// For a page: no drawings, and a block for each line of words.
    pub fn blocks(self) -> Vec<Block> {
        let split = |block: Block| match block {
            Block::Words(words) => words
                .lines()
                .filter(|line| !line.is_empty())
                .map(|line| Block::Words(line.to_owned()))
                .collect(),
            Block::Drawing(_) => Vec::new(),
            Block::Title(title) => vec![Block::Title(title.trim_start_matches("-- ").to_owned())],
            table => vec![table],
        };
        self.0.into_iter().flat_map(split).collect()
    }
}

impl From<Block> for Text {
    fn from(block: Block) -> Self {
        Self(vec![block])
    }
}

impl From<String> for Text {
    fn from(words: String) -> Self {
        Self(Vec::from_iter(
            (!words.is_empty()).then_some(Block::Words(words)),
        ))
    }
}

impl From<&str> for Text {
    fn from(words: &str) -> Self {
        words.to_owned().into()
    }
}

impl<T: Into<Self>> AddAssign<T> for Text {
    fn add_assign(&mut self, more: T) {
        self.0.extend(more.into().0);
    }
}

impl<T: Into<Self>> Add<T> for Text {
    type Output = Self;

    fn add(mut self, more: T) -> Self {
        self += more;
        self
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|block| match block {
            Block::Title(title) => writeln!(f, "{title}"),
            Block::Words(words) | Block::Drawing(words) => f.write_str(words),
            Block::Table(rows) => f.write_str(&fitted(rows)),
        })
    }
}

fn length(text: &str) -> usize {
    text.chars().count()
}

/// Breaks at spaces, and inside a word only if that is wider than a line.
fn wrapped(text: &str, width: usize) -> Vec<String> {
    if length(text) <= width {
        return vec![text.to_owned()];
    }
    let mut lines: Vec<String> = Vec::new();
    for word in text
        .split_whitespace()
        .map(|word| word.chars().collect::<Vec<_>>())
    {
        for part in word.chunks(width).map(String::from_iter) {
            match lines
                .last_mut()
                .filter(|line| length(line) + 1 + length(&part) <= width)
            {
                Some(line) => *line += &format!(" {part}"),
                None => lines.push(part),
            }
        }
    }
    lines
}

/// A remark under a table, in lines that fit.
pub fn footnote(mark: &str, words: &str) -> String {
    format!(
        "{mark}{}\n",
        wrapped(words, WIDTH - length(mark)).join(&format!("\n{}", " ".repeat(length(mark))))
    )
}

/// Columns that do not fit, even with their cells wrapped, go on in another table. It repeats the first column, and the
/// second too if only both tell the rows apart.
fn fitted(rows: &[Vec<String>]) -> String {
    let widest = |column: usize, from: usize| {
        rows[from..]
            .iter()
            .map(|row| length(&row[column]))
            .max()
            .unwrap_or(0)
    };
    let least = |column: usize| {
        let words = rows
            .iter()
            .flat_map(|row| row[column].split_whitespace())
            .map(length)
            .max()
            .unwrap_or(0);
        words
            .max(widest(column, 1).min(NARROWEST))
            .clamp(1, WIDTH / 2 - GAP)
    };
    let total = |widths: &[usize]| widths.iter().map(|width| width + GAP).sum::<usize>() - GAP;
    let leasts: Vec<usize> = (0..rows[0].len()).map(least).collect();
    let are_apart = |count: usize| {
        let keys = rows.iter().map(|row| row.get(..count));
        keys.collect::<std::collections::HashSet<_>>().len() == rows.len()
    };
    let takes_two = !are_apart(1) && are_apart(2) && total(&leasts[..2]) < WIDTH / 2;
    let keys = Vec::from_iter(0..1 + usize::from(takes_two));
    let mut parts = vec![keys.clone()];
    for column in keys.len()..rows[0].len() {
        let fits = |part: &&mut Vec<usize>| {
            total(&Vec::from_iter(
                part.iter().chain([&column]).map(|index| leasts[*index]),
            )) <= WIDTH
        };
        match parts.last_mut().filter(fits) {
            Some(part) => part.push(column),
            None => parts.push([&keys[..], &[column]].concat()),
        }
    }
    let table = |part: Vec<usize>| {
        let mut widths: Vec<usize> = part
            .iter()
            .map(|column| widest(*column, 0).max(1))
            .collect();
        // A long heading gives way before a cell does, and then the widest column.
        let needed: Vec<usize> = part.iter().map(|column| widest(*column, 1)).collect();
        while total(&widths) > WIDTH {
            let narrowable = (0..part.len()).filter(|index| widths[*index] > leasts[part[*index]]);
            let Some(index) =
                narrowable.max_by_key(|index| (widths[*index] > needed[*index], widths[*index]))
            else {
                break;
            };
            widths[index] = (widths[index] - 1).min(WIDTH);
        }
        rows.iter()
            .map(|row| lines(part.iter().map(|column| row[*column].as_str()), &widths))
            .collect::<String>()
    };
    parts.into_iter().map(table).collect::<Vec<_>>().join("\n")
}

fn lines<'a>(cells: impl Iterator<Item = &'a str>, widths: &[usize]) -> String {
    let cells: Vec<Vec<String>> = cells
        .zip(widths)
        .map(|(cell, width)| wrapped(cell, *width))
        .collect();
    let line = |index: usize| {
        let padded = |(cell, width): (&Vec<String>, &usize)| {
            format!(
                "{:1$}",
                cell.get(index).map_or("", String::as_str),
                width + GAP
            )
        };
        format!(
            "{}\n",
            cells
                .iter()
                .zip(widths)
                .map(padded)
                .collect::<String>()
                .trim_end()
        )
    };
    (0..cells.iter().map(Vec::len).max().unwrap_or(0))
        .map(line)
        .collect()
}
