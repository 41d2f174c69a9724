//! Keeps webhooks and passwords out of all that is stored, logged or sent.
//!
//! A file loses its secrets by their place in it: see [`without_secrets`]. Other text loses what is secret in any web
//! address, and the very words that are known to be secret: see [`hide`] and [`hide_in_quote`].

mod addresses;
mod file;
mod words;

use std::sync::{LazyLock, PoisonError, RwLock};

pub use file::{FileKind, WithoutSecrets, without_secrets};
pub(crate) use file::{masked_line, spans_to_mask};
pub use words::Secrets;

pub const LEFT_OUT: &str = "(left out)";

/// Those of every rig and profile that this process has read, and of its environment, which its drivers inherit.
static KNOWN: LazyLock<RwLock<Secrets>> = LazyLock::new(|| RwLock::new(Secrets::of_environment()));

/// From now on, the secrets of this rig file or profile are hidden wherever they turn up.
pub fn remember(text: &str) {
    let mut found = Secrets::default();
    found.add_file(text);
    KNOWN
        .write()
        .unwrap_or_else(PoisonError::into_inner)
        .absorb(found);
}

/// For any text. It hides webhooks, and the passwords and tokens in web addresses.
pub fn hide(text: &str) -> String {
    KNOWN
        .read()
        .unwrap_or_else(PoisonError::into_inner)
        .hide(text)
}

/// For what a driver or an instrument has said. It also hides all that they were given that may be a password.
pub fn hide_in_quote(text: &str) -> String {
    KNOWN
        .read()
        .unwrap_or_else(PoisonError::into_inner)
        .hide_in_quote(text)
}

/// Changes each text in some JSON, and none of its keys or numbers.
pub fn in_json(value: &mut serde_json::Value, hide: &impl Fn(&str) -> String) {
    match value {
        serde_json::Value::String(text) => *text = hide(text),
        serde_json::Value::Array(list) => list.iter_mut().for_each(|value| in_json(value, hide)),
        serde_json::Value::Object(table) => {
            table.values_mut().for_each(|value| in_json(value, hide))
        }
        _ => {}
    }
}

/// Whether a key or a variable of this name surely holds a secret.
fn names_a_secret(name: &str) -> bool {
    const ENDINGS: [&str; 8] = [
        "password",
        "passwd",
        "passphrase",
        "token",
        "secret",
        "apikey",
        "api_key",
        "webhook",
    ];
    let name = name.to_lowercase().replace('-', "_");
    ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// Whether a program's option or an address's parameter of this name is likely to hold one.
fn suggests_a_secret(name: &str) -> bool {
    const WORDS: [&str; 9] = [
        "pass",
        "pwd",
        "pw",
        "pin",
        "key",
        "sig",
        "signature",
        "auth",
        "code",
    ];
    let last_word = name
        .rsplit(['-', '_'])
        .next()
        .unwrap_or_default()
        .to_lowercase();
    names_a_secret(name) || WORDS.contains(&last_word.as_str())
}

#[cfg(test)]
mod tests;
