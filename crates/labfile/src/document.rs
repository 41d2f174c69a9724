//! A TOML file with the place of every key and value.

use std::cell::RefCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::texts::given_text;
use crate::{Place, Problem, Problems, Table, read_text, secrets};

const LIMIT_MB: u64 = 2;

/// A file's path and its text as it was read.
#[derive(Debug)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    line_starts: Vec<usize>,
    masked: OnceLock<Vec<Range<usize>>>,
}

impl Source {
    /// The line that starts at a byte, as a message may quote it.
    pub(crate) fn quoted_line(&self, start: usize) -> String {
        let masked = self
            .masked
            .get_or_init(|| secrets::spans_to_mask(&self.text));
        secrets::masked_line(
            self.text[start..].lines().next().unwrap_or_default(),
            start,
            masked,
        )
    }

    /// The number of the line that holds a byte, and where that line starts.
    pub(crate) fn line_of(&self, byte: usize) -> (usize, usize) {
        let line = self.line_starts.partition_point(|start| *start <= byte);
        (line, self.line_starts[line - 1])
    }
}

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) key: String,
    pub(crate) key_span: Range<usize>,
    pub(crate) span: Range<usize>,
    pub(crate) value: Value,
}

#[derive(Debug)]
pub(crate) enum Value {
    Text(String),
    Integer(i128),
    Float(f64),
    Flag(bool),
    List(Vec<Node>),
    Table(Vec<Node>),
}

#[derive(Debug)]
pub struct Document {
    pub(crate) source: Arc<Source>,
    root: Vec<Node>,
    problems: RefCell<Problems>,
}

impl Document {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        Self::load_partly(path)?.whole()
    }

    /// As much of a file as can be parsed. Its mistakes of syntax are the document's first problems.
    pub fn load_partly(path: &Path) -> Result<Self, Problems> {
        let text = given_text(path).map_or_else(|| read_text(path, LIMIT_MB), Ok);
        let text = text.map_err(|error| Problem::in_file(path, error.to_string()))?;
        Ok(Self::parse_partly(path, text))
    }

    /// Parses text that stands for the file at `path`.
    pub fn parse(path: &Path, text: String) -> Result<Self, Problems> {
        Self::parse_partly(path, text).whole()
    }

    fn whole(self) -> Result<Self, Problems> {
        if self.problems.borrow().is_empty() {
            Ok(self)
        } else {
            Err(self.into_problems())
        }
    }

    fn parse_partly(path: &Path, text: String) -> Self {
        let line_starts = std::iter::once(0)
            .chain(text.match_indices('\n').map(|(at, _)| at + 1))
            .collect();
        let source = Arc::new(Source {
            path: path.to_owned(),
            text,
            line_starts,
            masked: OnceLock::new(),
        });
        let (table, errors) = DeTable::parse_recoverable(&source.text);
        let mut problems = Problems::default();
        for error in &errors {
            let problem = syntax_problem(
                Place {
                    source: source.clone(),
                    span: error.span().unwrap_or(0..0),
                },
                error,
            );
            // The parser's later complaints about a line follow from its first.
            if problems.iter().all(|known| known.line != problem.line) {
                problems.push(problem);
            }
        }
        let root = nodes(table.get_ref());
        drop(table);
        Self {
            source,
            root,
            problems: RefCell::new(problems),
        }
    }

    pub fn source(&self) -> Arc<Source> {
        self.source.clone()
    }

    pub fn root(&self) -> Table<'_> {
        Table::new(self, &self.root, 0..0, "the file")
    }

    pub fn report(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    /// Takes in the problems of a file that this one names.
    pub fn absorb(&self, problems: Problems) {
        self.problems.borrow_mut().absorb(problems);
    }

    pub fn into_problems(self) -> Problems {
        self.problems.into_inner()
    }

    /// What was read, if it was read with no problem.
    pub fn finish<T>(self, value: Option<T>) -> Result<T, Problems> {
        let problems = self.into_problems();
        match value {
            Some(value) if problems.is_empty() => Ok(value),
            _ => Err(problems),
        }
    }

    pub(crate) fn place(&self, span: &Range<usize>) -> Place {
        Place {
            source: self.source.clone(),
            span: span.clone(),
        }
    }
}

fn syntax_problem(place: Place, error: &toml::de::Error) -> Problem {
    let (_, start) = place.source.line_of(place.span.start);
    let line = place.source.quoted_line(start);
    let problem = place.problem(format!("this is not valid TOML: {}", error.message()));
    if line.contains(['“', '”', '‘', '’']) {
        problem.help("use straight quotes (\"); a word processor has curled these")
    } else if line.contains('\u{a0}') {
        problem
            .help("type the spaces on this line again; a word processor has made one non-breaking")
    } else if line.contains('\\') {
        problem.help("put text with a backslash in single quotes, as in 'C:\\rig.toml'")
    } else if let Some((key, value)) = line.split_once('=')
        && !line.contains('"')
    {
        let value = value.split('#').next().unwrap_or_default().trim();
        let is_plain =
            (1..60).contains(&value.len()) && !value.contains(['=', '[', '{', '\'', '*']);
        let example = if is_plain {
            format!(", as in {} = \"{value}\"", key.trim())
        } else {
            String::new()
        };
        problem.help(format!("text and quantities go in quotes{example}"))
    } else {
        problem
    }
}

fn nodes(table: &DeTable<'_>) -> Vec<Node> {
    let mut nodes: Vec<Node> = table
        .iter()
        .map(|(key, value)| node(key.get_ref(), key.span(), value))
        .collect();
    nodes.sort_by_key(|node| node.key_span.start);
    nodes
}

fn node(key: &str, key_span: Range<usize>, from: &Spanned<DeValue<'_>>) -> Node {
    let value = match from.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Integer(n) => i128::from_str_radix(n.as_str(), n.radix())
            .map_or(Value::Float(f64::NAN), Value::Integer),
        DeValue::Float(x) => Value::Float(x.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Array(items) => Value::List(
            items
                .iter()
                .map(|item| node(key, item.span(), item))
                .collect(),
        ),
        DeValue::Table(table) => Value::Table(nodes(table)),
    };
    Node {
        key: key.to_owned(),
        key_span,
        span: from.span(),
        value,
    }
}

#[cfg(test)]
mod tests {
    use physics::Dimension;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn problems_of(text: &str) -> Problems {
        let document = match Document::parse(Path::new("rig.toml"), text.to_owned()) {
            Ok(document) => document,
            Err(problems) => return problems,
        };
        if let Some(mut pipe) = document.root().need("pipe").and_then(|item| item.table()) {
            pipe.need("length")
                .and_then(|item| item.positive(Dimension::LENGTH));
            pipe.need("diameter")
                .and_then(|item| item.positive(Dimension::LENGTH));
            pipe.get("roughness")
                .and_then(|item| item.quantity(Dimension::LENGTH));
        }
        document.into_problems()
    }

    #[test]
    fn one_pass_finds_every_mistake_once() {
        let problems =
            problems_of("[pipe]\nlenght = \"54 m\"\ndiameter = \"3 kg\"\nroughness = 0.1\n");
        let found: Vec<_> = problems
            .iter()
            .map(|p| (p.line.unwrap(), p.help.clone().unwrap()))
            .collect();
        assert_eq!(found[0], (2, "did you mean \"length\"?".to_owned()));
        assert_eq!(found[1].0, 3);
        assert_eq!(
            found[2],
            (
                4,
                "write it with a unit, in quotes, such as \"0.1 m\"".to_owned()
            )
        );
        assert_eq!(found.len(), 3, "{problems}");
    }

    #[test]
    fn an_unquoted_quantity_gets_advice() {
        let text = problems_of("[pipe]\nlength = 54 m\n").to_string();
        assert!(
            text.contains("rig.toml:2") && text.contains("go in quotes"),
            "{text}"
        );
    }

    #[test]
    fn mangled_text_only_gives_problems_on_its_own_lines() {
        let good: Vec<char> = "[pipe] # é\nlength = \"54 m\"\ndiameter = \"3 in\"\nx = [{a=1}]"
            .chars()
            .collect();
        let spare: Vec<char> = "\"'[]{}=.,\n\\°€9e-".chars().collect();
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..3000 {
            let mut text = good.clone();
            for _ in 0..3 {
                text[rng.random_range(0..good.len())] = spare[rng.random_range(0..spare.len())];
            }
            let text: String = text.into_iter().collect();
            assert!(
                problems_of(&text)
                    .iter()
                    .all(|p| p.line <= Some(text.split('\n').count())),
                "{text}"
            );
        }
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(!problems_of(&format!("a = {}", "[".repeat(100_000))).is_empty());
    }
}
