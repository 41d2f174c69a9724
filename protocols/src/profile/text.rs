//! The requests and reply patterns of an instrument that speaks lines of text.

use labfile::{Item, Table};

use super::Pattern;

/// The name of the number that an input or an output is about, in its own patterns.
const VALUE: &str = "value";
pub const ADDRESS: &str = "address";
/// The name of the status word's number.
pub(super) const STATUS: &str = "status word";

#[derive(Debug, Clone, Default)]
pub struct Dialogue {
    pub terminator: String,
    /// `None` if a reply ends with CR, LF or both.
    pub reply_terminator: Option<String>,
    /// By field: the inputs, the outputs, and then the status word.
    pub queries: Vec<Query>,
    pub setup: Vec<TextCommand>,
    pub expect: Vec<TextExpectation>,
    /// Replies that say that something is wrong, and what.
    pub errors: Vec<(Pattern, String)>,
    /// Lines that are sent unasked and hold no value.
    pub ignore: Vec<Pattern>,
}

/// How one number is read.
#[derive(Debug, Clone, Default)]
pub struct Query {
    /// The name of its number in `replies`.
    pub name: String,
    /// `None` if it is sent unasked.
    pub request: Option<Pattern>,
    /// Empty for an output that cannot be read back.
    pub replies: Vec<Pattern>,
    /// Whole replies that stand for NaN or an infinity.
    pub sentinels: Vec<(Pattern, f64)>,
    /// How an output is set.
    pub write: Option<TextCommand>,
    /// The step in which the instrument holds an output.
    pub resolution: f64,
}

#[derive(Debug, Clone)]
pub struct TextCommand {
    pub write: Pattern,
    /// Empty if it gets no reply.
    pub acknowledge: Vec<Pattern>,
    pub(crate) is_secret: bool,
}

#[derive(Debug, Clone)]
pub struct TextExpectation {
    pub request: Pattern,
    pub replies: Vec<Pattern>,
    pub(crate) otherwise: String,
}

impl Query {
    pub fn is_unasked(&self) -> bool {
        self.request.is_none() && !self.replies.is_empty()
    }
}

impl Dialogue {
    /// The first line in some bytes, without its end, and its whole length.
    pub(crate) fn first_line(&self, bytes: &[u8]) -> Option<(String, usize)> {
        let (end, ending) = match &self.reply_terminator {
            Some(own) => (
                bytes
                    .windows(own.len())
                    .position(|window| window == own.as_bytes())?,
                own.len(),
            ),
            None => {
                let end = bytes.iter().position(|byte| b"\r\n".contains(byte))?;
                (
                    end,
                    if bytes[end..].starts_with(b"\r\n") {
                        2
                    } else {
                        1
                    },
                )
            }
        };
        Some((
            String::from_utf8_lossy(&bytes[..end]).trim().to_owned(),
            end + ending,
        ))
    }

    /// Whether several instruments can share a line.
    pub(crate) fn has_address(&self) -> bool {
        self.queries
            .iter()
            .flat_map(|query| &query.request)
            .any(|request| request.names().any(|name| name == ADDRESS))
    }
}

/// Reads the keys that only a text profile has.
pub(super) struct TextReader<'a> {
    /// The names that stand for numbers.
    numbers: Vec<&'a str>,
    /// The profile's own request and reply, for the inputs that have no reply.
    usual: [Option<Item<'a>>; 2],
    pub(super) dialogue: Dialogue,
}

impl<'a> TextReader<'a> {
    pub(super) fn new(root: &mut Table<'a>, names: impl Iterator<Item = &'a str>) -> Self {
        let terminator = root
            .get("terminator")
            .and_then(terminator)
            .unwrap_or("\r\n");
        let reply_terminator = root
            .get("reply_terminator")
            .and_then(self::terminator)
            .unwrap_or(terminator);
        let is_line_end = reply_terminator.chars().all(|c| "\r\n".contains(c));
        let dialogue = Dialogue {
            terminator: terminator.to_owned(),
            reply_terminator: (!is_line_end).then(|| reply_terminator.to_owned()),
            ..Dialogue::default()
        };
        let usual = ["request", "reply"].map(|key| root.get(key));
        let mut reader = Self {
            numbers: names.chain([VALUE, ADDRESS]).collect(),
            usual,
            dialogue,
        };
        reader.dialogue.setup = root
            .listed("setup")
            .into_iter()
            .filter_map(|item| reader.set_up(item))
            .collect();
        reader.dialogue.expect = root
            .listed("expect")
            .into_iter()
            .filter_map(|item| reader.expectation(item))
            .collect();
        reader.dialogue.ignore = reader.patterns(root.get("ignore")).unwrap_or_default();
        let error = |item: Item<'_>| {
            let pattern = Pattern::parse(item.key(), &[])
                .map_err(|cause| item.refuse_key::<()>(cause, HELP))
                .ok();
            Some((pattern?, item.text()?.to_owned()))
        };
        reader.dialogue.errors = root.named("errors").into_iter().filter_map(error).collect();
        reader
    }

    fn pattern(&self, item: Item<'_>) -> Option<Pattern> {
        Pattern::parse(item.text()?, &self.numbers)
            .map_or_else(|cause| item.refuse(cause, HELP), Some)
    }

    fn patterns(&self, item: Option<Item<'_>>) -> Option<Vec<Pattern>> {
        item.iter()
            .flat_map(Item::one_or_more)
            .map(|item| self.pattern(item))
            .collect()
    }

    /// A line to send, which can hold the address, and the value if that has a name.
    fn request(&self, item: Item<'_>, value: Option<&str>) -> Option<Pattern> {
        let pattern = self.pattern(item)?.renamed(VALUE, value.unwrap_or(VALUE));
        if pattern.has_other_text()
            || pattern
                .names()
                .any(|name| name != ADDRESS && Some(name) != value)
        {
            let places = if value.is_some() {
                "{value} and {address}"
            } else {
                "{address}"
            };
            return item.refuse(
                format!("this line can have no places but {places}"),
                "write {{ and }} for the signs",
            );
        }
        if value.is_some_and(|value| pattern.names().all(|name| name != value)) {
            return item.refuse("this has no {value}", "as in \"VOLT {value}\"");
        }
        Some(pattern)
    }

    fn set_up(&self, item: Item<'_>) -> Option<TextCommand> {
        if !item.is_table() {
            return Some(TextCommand {
                write: self.request(item, None)?,
                acknowledge: Vec::new(),
                is_secret: false,
            });
        }
        let mut table = item.table()?;
        let is_secret = table
            .get("secret")
            .and_then(|item| item.flag())
            .unwrap_or(false);
        Some(TextCommand {
            is_secret,
            ..self.command(&mut table, None)?
        })
    }

    fn command(&self, table: &mut Table<'_>, value: Option<&str>) -> Option<TextCommand> {
        let write = table.need("write");
        let acknowledge = self.patterns(table.get("acknowledge"));
        Some(TextCommand {
            write: self.request(write?, value)?,
            acknowledge: acknowledge?,
            is_secret: false,
        })
    }

    fn expectation(&self, item: Item<'_>) -> Option<TextExpectation> {
        let mut table = item.table()?;
        let [request, reply, otherwise] =
            ["request", "reply", "otherwise"].map(|key| table.need(key));
        let request = self.request(request?, None)?;
        let replies = self.patterns(Some(reply?))?;
        Some(TextExpectation {
            request,
            replies,
            otherwise: otherwise?.text()?.to_owned(),
        })
    }

    fn query(&self, name: &str, [request, reply]: [Option<Item<'_>>; 2]) -> Option<Query> {
        let with_value = |item: Item<'_>| {
            let pattern = self.pattern(item)?.renamed(VALUE, name);
            match pattern.names().filter(|names| *names == name).count() {
                1 => Some(pattern),
                _ => item.refuse(
                    format!("this needs one place for {name}"),
                    format!("write {{value}} or {{{name}}} there"),
                ),
            }
        };
        let replies = reply
            .iter()
            .flat_map(Item::one_or_more)
            .map(with_value)
            .collect::<Option<_>>();
        let request = request.map_or(Some(None), |item| self.request(item, None).map(Some));
        Some(Query {
            name: name.to_owned(),
            request: request?,
            replies: replies?,
            ..Query::default()
        })
    }

    /// Adds the field of an input or of the status word.
    pub(super) fn input(
        &mut self,
        name: &str,
        table: &mut Table<'_>,
        sentinels: &[(Item<'_>, f64)],
    ) -> Option<()> {
        let request = table.get("request");
        let reply = table.get("reply");
        let query = match reply.or(self.usual[1]) {
            None => table.need("reply").and(None),
            usual => self.query(
                name,
                [request.or(self.usual[0].filter(|_| reply.is_none())), usual],
            ),
        };
        let sentinels = sentinels
            .iter()
            .map(|(item, value)| Some((self.pattern(*item)?, *value)))
            .collect::<Option<_>>();
        let query =
            query.filter(|query| !query.replies.is_empty() || table.need("reply").is_none());
        self.add(
            query
                .zip(sentinels)
                .map(|(query, sentinels)| Query { sentinels, ..query }),
            table,
        )
    }

    pub(super) fn output(&mut self, name: &str, table: &mut Table<'_>) -> Option<()> {
        let write = self.command(table, Some(name));
        let query = self.query(name, ["request", "reply"].map(|key| table.get(key)));
        let resolution = table
            .get("resolution")
            .and_then(|item| item.positive(physics::Dimension::NONE))
            .unwrap_or(0.0);
        let query = query.zip(write).and_then(|(query, write)| {
            match (&query.request, query.replies.is_empty()) {
                (Some(_), true) => table.need("reply").and(None),
                (None, true) if write.acknowledge.is_empty() => table.refuse(
                    "nothing would show that this output has taken its value",
                    "add request and reply to read it back, or acknowledge",
                ),
                _ => Some(Query {
                    write: Some(write),
                    resolution,
                    ..query
                }),
            }
        });
        self.add(query, table)
    }

    /// A query with a mistake still takes its field, so that the others keep their numbers.
    fn add(&mut self, query: Option<Query>, table: &Table<'_>) -> Option<()> {
        let is_taken_for = |asked: &Query, unasked: &Query| {
            let mut lines = asked.replies.iter().map(|reply| reply.fill(|_| 1.0));
            !asked.is_unasked()
                && unasked.is_unasked()
                && lines.any(|line| {
                    unasked
                        .replies
                        .iter()
                        .any(|pattern| pattern.read(&line).is_some())
                })
        };
        let query = query.and_then(|query| {
            match self
                .dialogue
                .queries
                .iter()
                .find(|other| is_taken_for(&query, other) || is_taken_for(other, &query))
            {
                Some(other) => table.refuse(
                    format!(
                        "its line cannot be told from that of {}, and one of them is sent unasked",
                        other.name
                    ),
                    "make the instrument start each kind of line with a word of its own",
                ),
                None => Some(query),
            }
        });
        let is_read = query.is_some();
        self.dialogue.queries.push(query.unwrap_or_default());
        is_read.then_some(())
    }
}

const HELP: &str = "a pattern is text with places, as in \"S S {value} g\"";

fn terminator<'a>(item: Item<'a>) -> Option<&'a str> {
    let text = item.exact_text()?;
    if text.contains('\\') || ["CR", "LF", "CRLF"].contains(&text) {
        return item.refuse(
            "this would be sent as it is spelt",
            "write \"\\r\\n\" in double quotes for CR LF",
        );
    }
    Some(text)
}
