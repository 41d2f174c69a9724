//! The very words that are secret, to look for in other text.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::file::{self, FileKind, Kind};
use super::{LEFT_OUT, addresses, names_a_secret, suggests_a_secret, without_secrets};

/// A shorter argument is not taken for a password, unless its option says that it is one.
const SHORTEST: usize = 4;
/// A word of this length does not turn up inside another by chance.
const DISTINCT: usize = 8;

/// The longest first, so that a part of a secret does not break up the whole.
#[derive(Debug, Default)]
struct Words(BTreeSet<(Reverse<usize>, String)>);

impl Words {
    fn add(&mut self, word: &str) {
        if word.len() > 1 && !LEFT_OUT.contains(word) {
            // Python and JSON double a backslash.
            for spelling in [word.to_owned(), word.replace('\\', "\\\\")] {
                self.0.insert((Reverse(spelling.len()), spelling));
            }
        }
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(_, word)| word.as_str())
    }
}

fn hide_words<'a>(text: &str, words: impl Iterator<Item = &'a str>) -> String {
    let mut text = text.to_owned();
    for word in words {
        let mut shown = String::new();
        let mut copied = 0;
        for (at, _) in text.match_indices(word) {
            let end = at + word.len();
            let is_part = text[..at].ends_with(char::is_alphanumeric)
                || text[end..].starts_with(char::is_alphanumeric);
            if word.len() >= DISTINCT || !is_part {
                shown += &text[copied..at];
                shown += LEFT_OUT;
                copied = end;
            }
        }
        if copied > 0 {
            text = shown + &text[copied..];
        }
    }
    text
}

#[derive(Debug, Default)]
pub struct Secrets {
    /// These are hidden in any text.
    webhooks: Words,
    /// What a driver or an instrument was given. An argument may be an ordinary word, so these are hidden only in what
    /// they say.
    given: Words,
}

impl Secrets {
    pub(super) fn of_environment() -> Self {
        let mut secrets = Self::default();
        for (name, value) in std::env::vars_os() {
            if names_a_secret(&name.to_string_lossy()) && value.len() >= SHORTEST {
                secrets.given.add(&value.to_string_lossy());
            }
        }
        secrets
    }

    pub(super) fn absorb(&mut self, others: Self) {
        self.webhooks.0.extend(others.webhooks.0);
        self.given.0.extend(others.given.0);
    }

    /// Adds those of a rig file or a profile.
    pub fn add_file(&mut self, text: &str) {
        let public = without_secrets(text, FileKind::Wiring).text;
        let public: BTreeSet<&str> = public
            .split(|c: char| c.is_whitespace() || "\"'=,.[]{}".contains(c))
            .collect();
        let mut option = String::new();
        for found in file::find(text, FileKind::Wiring) {
            match found.kind {
                Kind::Comment | Kind::Notify => continue,
                Kind::Password => self.add_webhook(&found.value),
                Kind::Argument => self.add_argument(&option, &found.value, &public),
                Kind::SetUp => {
                    self.given.add(found.value.trim());
                    let parts = found
                        .value
                        .split(|c: char| c.is_whitespace() || "\"',;=".contains(c));
                    parts
                        .skip(1)
                        .filter(|part| part.len() >= SHORTEST)
                        .for_each(|part| self.given.add(part));
                }
            }
            option = found.value;
        }
    }

    fn add_webhook(&mut self, webhook: &str) {
        let Some((_, address)) = webhook.split_once("://") else {
            return self.given.add(webhook);
        };
        self.add_login(address);
        let Some((_, path)) = addresses::split_login(address).1.split_once('/') else {
            return;
        };
        if !path.is_empty() {
            self.webhooks.add(webhook);
        }
        for part in path.split(['/', '?', '&', '=']) {
            // The other parts are words such as "services".
            if part.len() >= DISTINCT && !part.chars().all(|c| c.is_ascii_lowercase() || c == '-') {
                self.webhooks.add(part);
            }
        }
    }

    fn add_login(&mut self, address: &str) {
        if let Some(login) = addresses::split_login(address).0 {
            self.given.add(
                login
                    .split_once(':')
                    .map_or(login, |(_, password)| password),
            );
        }
    }

    /// `option` is the argument before it. `public` has the words that the file shows anyway, such as its channels.
    fn add_argument(&mut self, option: &str, argument: &str, public: &BTreeSet<&str>) {
        let (name, value) = match argument.split_once('=') {
            Some((name, value)) if !name.contains([' ', ':']) => (name, value),
            _ if option.starts_with('-') => (option, argument),
            _ => ("", argument),
        };
        let is_option = argument.starts_with("--") && value == argument;
        // Whoever mends a driver needs to read these in its errors.
        let is_harmless = is_option || value.starts_with("/dev/") || public.contains(value);
        if suggests_a_secret(name) || (value.len() >= SHORTEST && !is_harmless) {
            self.given.add(value);
        }
        // A password may itself hold the sign, or follow an option of one letter with no space.
        if value != argument && !argument.starts_with('-') && argument.len() >= SHORTEST {
            self.given.add(argument);
        }
        if let Some(password) = argument
            .strip_prefix("-p")
            .filter(|rest| rest.len() >= SHORTEST)
        {
            self.given.add(password);
        }
        // It may be a script for a shell, a connection string, or an address with parameters.
        let parts: Vec<&str> = argument
            .split(|c: char| c.is_whitespace() || "\"';&?".contains(c))
            .collect();
        for (place, part) in parts.iter().enumerate() {
            match (part.split_once("://"), part.split_once('=')) {
                (Some((_, address)), _) => self.add_login(address),
                (_, Some((name, value))) if suggests_a_secret(name) => self.given.add(value),
                _ if part.starts_with('-') && suggests_a_secret(part) => {
                    self.given.add(
                        parts[place + 1..]
                            .iter()
                            .find(|next| !next.is_empty())
                            .unwrap_or(&""),
                    );
                }
                _ => {}
            }
        }
        // As in "user:password" and "user:password@host". A port's number is too common to hide.
        if let Some((_, rest)) = value.split_once(':')
            && parts.len() == 1
            && !value.contains("://")
        {
            let password = rest.rsplit_once('@').map_or(rest, |(password, _)| password);
            if password.len() >= SHORTEST && password.parse::<u16>().is_err() {
                self.given.add(password);
            }
        }
    }

    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.webhooks.iter().chain(self.given.iter())
    }

    pub(super) fn hide(&self, text: &str) -> String {
        addresses::hide(&hide_words(text, self.webhooks.iter()))
    }

    pub(super) fn hide_in_quote(&self, text: &str) -> String {
        addresses::hide(&hide_words(text, self.words()))
    }

    /// For a message that was stored with its secrets, in which a driver's words are not marked. They follow a colon,
    /// so an ordinary word before the first colon is left as it is. A line of a file that it quotes loses its comment.
    pub fn hide_in_old_message(&self, text: &str) -> String {
        let is_ordinary = |word: &&str| word.chars().all(|c| c.is_ascii_lowercase());
        let text = hide_words(text, self.words().filter(|word| !is_ordinary(word)));
        let (start, rest) = text.split_at(text.find([':', '"']).unwrap_or(text.len()));
        let text = start.to_owned() + &hide_words(rest, self.words().filter(is_ordinary));
        let lines = text.split('\n').map(|line| match line.split_once(" | ") {
            Some((number, quoted)) if number.trim().parse::<usize>().is_ok() => {
                format!(
                    "{number} | {}",
                    without_secrets(quoted, FileKind::Wiring).text
                )
            }
            _ => line.to_owned(),
        });
        addresses::hide(&lines.collect::<Vec<_>>().join("\n"))
    }
}
