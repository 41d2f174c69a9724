//! Where a TOML file may hold secrets. It goes by the file's tokens, so it works on a file with mistakes too.

use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::{Token, TokenKind};

use super::{LEFT_OUT, addresses, names_a_secret};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    /// A rig file or a profile.
    Wiring,
    /// A plan or a certificate. No key of these is secret, whatever a user has named an output.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Comment,
    /// A whole line of a `[[notify]]` table.
    Notify,
    /// The value of a key such as `webhook`.
    Password,
    Argument,
    SetUp,
}

impl Kind {
    fn name(self) -> Option<&'static str> {
        match self {
            Self::Comment => None,
            Self::Notify => Some("[[notify]] entries"),
            Self::Password => Some("passwords"),
            Self::Argument => Some("command arguments"),
            Self::SetUp => Some("secret set-up commands"),
        }
    }
}

pub(super) struct Found {
    pub(super) span: Range<usize>,
    pub(super) kind: Kind,
    /// What it says, if it is text in quotes.
    pub(super) value: String,
}

/// A table that may turn out to be a secret set-up command.
#[derive(Default)]
struct Scope {
    write: Option<Token>,
    is_secret: bool,
}

struct Finder<'a> {
    source: Source<'a>,
    found: Vec<Found>,
    scopes: Vec<Scope>,
}

fn depth_after(depth: usize, token: &Token) -> usize {
    match token.kind() {
        TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth + 1,
        TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => depth.saturating_sub(1),
        _ => depth,
    }
}

/// The tokens before the first of the `ends` that is outside all brackets.
fn until<'a>(tokens: &'a [Token], ends: &[TokenKind]) -> &'a [Token] {
    let mut depth = 0;
    for (place, token) in tokens.iter().enumerate() {
        if depth == 0 && ends.contains(&token.kind()) {
            return &tokens[..place];
        }
        depth = depth_after(depth, token);
    }
    tokens
}

fn is_text(token: &Token) -> bool {
    token.kind().encoding().is_some()
}

impl Finder<'_> {
    fn word(&self, token: Token) -> String {
        let Some(raw) = self.source.get(token) else {
            return String::new();
        };
        if !is_text(&token) {
            return raw.as_str().to_owned();
        }
        let mut word = String::new();
        let _ = raw.decode_scalar(&mut word, &mut ());
        word
    }

    fn add(&mut self, tokens: &[Token], kind: Kind) {
        let (Some(first), Some(last)) = (tokens.first(), tokens.last()) else {
            return;
        };
        let value = if tokens.len() == 1 && is_text(first) {
            self.word(*first)
        } else {
            String::new()
        };
        self.found.push(Found {
            span: first.span().start()..last.span().end(),
            kind,
            value,
        });
    }

    fn close_scope(&mut self) {
        if let Some(Scope {
            write: Some(write),
            is_secret: true,
        }) = self.scopes.pop()
        {
            self.add(&[write], Kind::SetUp);
        }
    }

    fn file(&mut self, mut tokens: &[Token]) {
        let mut table: Option<String> = None;
        while !tokens.is_empty() {
            let line = until(tokens, &[TokenKind::Newline]);
            tokens = tokens.get(line.len() + 1..).unwrap_or_default();
            let Some(name) = line
                .iter()
                .find(|token| token.kind() != TokenKind::LeftSquareBracket)
            else {
                continue;
            };
            let name = self.word(*name);
            if line[0].kind() == TokenKind::LeftSquareBracket {
                table = Some(name.clone());
                self.close_scope();
                self.scopes.push(Scope::default());
            }
            if *table.as_ref().unwrap_or(&name) == "notify" {
                self.add(line, Kind::Notify);
            }
            self.keys(line);
        }
        while !self.scopes.is_empty() {
            self.close_scope();
        }
    }

    fn keys(&mut self, mut tokens: &[Token]) {
        while let [token, rest @ ..] = tokens {
            tokens = rest;
            match (token.kind(), rest) {
                (TokenKind::LeftCurlyBracket, _) => self.scopes.push(Scope::default()),
                (TokenKind::RightCurlyBracket, _) => self.close_scope(),
                (_, [equals, value @ ..]) if equals.kind() == TokenKind::Equals => {
                    let taken = self.value(&self.word(*token), value);
                    tokens = &value[taken..];
                }
                _ => {}
            }
        }
    }

    /// Looks at the value that these tokens begin with, and gives how many of them need no other look.
    fn value(&mut self, key: &str, tokens: &[Token]) -> usize {
        let Some(first) = tokens.first() else {
            return 0;
        };
        if first.kind() == TokenKind::LeftCurlyBracket {
            return 0;
        }
        let word = self.word(*first);
        let is_flag = !is_text(first) && ["true", "false"].contains(&word.as_str());
        // A key with a slip in it is quoted in a message, and so are the keys that people guess.
        let is_command = strsim::osa_distance(key, "command") <= 1;
        let is_secret = names_a_secret(key) || ["args", "arguments"].contains(&key);
        if let Some(scope) = self.scopes.last_mut() {
            match key {
                "write" if is_text(first) => scope.write = Some(*first),
                "secret" => scope.is_secret = word != "false",
                _ => {}
            }
        }
        if is_flag || !(is_command || is_secret) {
            return 0;
        }
        let value = until(
            tokens,
            &[
                TokenKind::Newline,
                TokenKind::Comma,
                TokenKind::RightCurlyBracket,
            ],
        );
        if is_command && first.kind() == TokenKind::LeftSquareBracket {
            self.arguments(&value[1..]);
        } else {
            self.add(
                value,
                if is_command {
                    Kind::Argument
                } else {
                    Kind::Password
                },
            );
        }
        value.len()
    }

    /// All words of a command but its program and its Python script.
    fn arguments(&mut self, tokens: &[Token]) {
        let is_word = |token: &&Token| is_text(token) || token.kind() == TokenKind::Atom;
        for (place, token) in tokens.iter().filter(is_word).enumerate() {
            let word = self.word(*token);
            // A whole command line in one word is a mistake, but it holds the arguments all the same.
            let is_program = place == 0 && !word.contains(" -");
            let is_script = place == 1 && word.ends_with(".py");
            if !is_program && !is_script {
                self.add(&[*token], Kind::Argument);
            }
        }
    }
}

/// In the order of the file. One may lie within another.
pub(super) fn find(text: &str, kind: FileKind) -> Vec<Found> {
    let mut finder = Finder {
        source: Source::new(text),
        found: Vec::new(),
        scopes: Vec::new(),
    };
    let mut tokens = Vec::new();
    for token in finder.source.lex() {
        match token.kind() {
            TokenKind::Comment => {
                let start = text[..token.span().start()]
                    .trim_end_matches([' ', '\t'])
                    .len();
                finder.found.push(Found {
                    span: start..token.span().end(),
                    kind: Kind::Comment,
                    value: String::new(),
                });
            }
            TokenKind::Whitespace | TokenKind::Eof => {}
            _ => tokens.push(token),
        }
    }
    if kind == FileKind::Wiring {
        finder.file(&tokens);
    }
    finder.found.sort_by_key(|found| found.span.start);
    finder.found
}

pub struct WithoutSecrets {
    pub text: String,
    /// What was taken out besides the comments, in words.
    pub kinds: Vec<&'static str>,
}

/// A file as it may be stored and given to others. Comments go too, since an old password is often kept in one.
///
/// Every line keeps its number. The result depends on the text alone, and a second pass changes nothing, so two files
/// can be compared by it.
pub fn without_secrets(text: &str, kind: FileKind) -> WithoutSecrets {
    let mut kept = String::with_capacity(text.len());
    let mut kinds = Vec::new();
    let mut copied = 0;
    for Found { span, kind, value } in find(text, kind) {
        if span.start < copied || value == LEFT_OUT {
            continue;
        }
        kept += &text[copied..span.start];
        copied = span.end;
        if !matches!(kind, Kind::Comment | Kind::Notify) {
            kept += &format!("\"{LEFT_OUT}\"");
        }
        kept.extend(text[span].matches('\n'));
        if let Some(name) = kind.name()
            && !kinds.contains(&name)
        {
            kinds.push(name);
        }
    }
    kept += &text[copied..];
    WithoutSecrets {
        text: addresses::hide(&kept),
        kinds,
    }
}

/// What a message must not show when it quotes a line of this file, in order and with no overlap.
pub(crate) fn spans_to_mask(text: &str) -> Vec<Range<usize>> {
    let found = find(text, FileKind::Wiring)
        .into_iter()
        .filter(|found| found.kind != Kind::Notify);
    let mut spans: Vec<Range<usize>> = found
        .map(|found| found.span)
        .chain(addresses::find(text))
        .collect();
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|next, before| {
        let overlaps = next.start < before.end;
        if overlaps {
            before.end = before.end.max(next.end);
        }
        overlaps
    });
    spans
}

/// The line that begins at the byte `start`, with no comment, and with a star for each character of a secret.
pub(crate) fn masked_line(line: &str, start: usize, spans: &[Range<usize>]) -> String {
    let mut shown = String::new();
    for (at, character) in line.char_indices() {
        let next = spans.get(spans.partition_point(|span| span.end <= start + at));
        match next {
            Some(span) if span.start == start + at && line[at..].trim_start().starts_with('#') => {
                break;
            }
            Some(span) if span.start <= start + at && !"\"'".contains(character) => shown.push('*'),
            _ => shown.push(character),
        }
    }
    shown
}
