//! What is secret in a web address: who logs in, a webhook's path, and a token among its parameters.

use std::ops::Range;

use super::{LEFT_OUT, suggests_a_secret};

/// Where each address in a text is, from after its `://`.
pub(super) fn find(text: &str) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut end = 0;
    while let Some(at) = text[end..].find("://") {
        let start = end + at + "://".len();
        end = start;
        // An address that has been through here before must come out the same.
        while let Some(next) = text[end..].chars().next() {
            if text[end..].starts_with(LEFT_OUT) {
                end += LEFT_OUT.len();
            } else if next.is_whitespace() || "\"'\\<>".contains(next) {
                break;
            } else {
                end += next.len_utf8();
            }
        }
        while text[start..end].ends_with(['.', ',', ';', ':', ')'])
            && !text[start..end].ends_with(LEFT_OUT)
        {
            end -= 1;
        }
        found.push(start..end);
    }
    found
}

/// Splits off the user's name and password. A password may hold any character, so this goes by the last `@`.
pub(super) fn split_login(address: &str) -> (Option<&str>, &str) {
    match address.rsplit_once('@') {
        Some((login, rest)) if login.contains(':') || !login.contains('/') => (Some(login), rest),
        _ => (None, address),
    }
}

fn is_webhook(address: &str) -> bool {
    let address = address.to_lowercase();
    ["hooks.", "hook/", "hooks/", "webhook", "/triggers/"]
        .iter()
        .any(|sign| address.contains(sign))
}

fn hidden(address: &str) -> String {
    let (login, rest) = split_login(address);
    let login = if login.is_some() {
        format!("{LEFT_OUT}@")
    } else {
        String::new()
    };
    if let Some((host, _)) = rest.split_once('/')
        && (is_webhook(address) || rest.starts_with("ntfy."))
    {
        return format!("{login}{host}/{LEFT_OUT}");
    }
    let Some((place, parameters)) = rest.split_once('?') else {
        return login + rest;
    };
    let shown = |parameter: &str| match parameter.split_once('=') {
        Some((name, _)) if suggests_a_secret(name) => format!("{name}={LEFT_OUT}"),
        _ => parameter.to_owned(),
    };
    format!(
        "{login}{place}?{}",
        parameters
            .split('&')
            .map(shown)
            .collect::<Vec<_>>()
            .join("&")
    )
}

pub(super) fn hide(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    let mut copied = 0;
    for address in find(text) {
        shown += &text[copied..address.start];
        copied = address.end;
        shown += &hidden(&text[address]);
    }
    shown + &text[copied..]
}
