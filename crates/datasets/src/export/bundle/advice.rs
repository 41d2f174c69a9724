//! Takes the advice about commands and options out of messages, since it means nothing to a reader of the data.

use records::LogEntry;
use serde_json::Value;
use store::Run;

/// Where an option such as `--rate`, or a command, is named.
fn mark(text: &str) -> Option<usize> {
    let is_option = |at: &usize| {
        text[at + 2..].starts_with(|c: char| c.is_ascii_lowercase())
            && text[..*at]
                .chars()
                .next_back()
                .is_none_or(|before| " (`".contains(before))
    };
    text.match_indices("--")
        .map(|(at, _)| at)
        .find(is_option)
        .into_iter()
        .chain(text.find("`flowloop "))
        .min()
}

/// Without each clause that has such a mark.
fn without_advice(text: &str) -> String {
    let mut text = text.to_owned();
    while let Some(at) = mark(&text) {
        let start = ["; ", ". "]
            .iter()
            .filter_map(|stop| text[..at].rfind(stop))
            .max()
            .or_else(|| text[..at].rfind(", "));
        let end = [";", ")", ": ", ". "]
            .iter()
            .filter_map(|stop| text[at..].find(stop))
            .min()
            .map_or(text.len(), |end| at + end);
        let bracket = text[..at]
            .rfind(" (")
            .filter(|open| Some(*open) > start && text[end..].starts_with(')'));
        text.replace_range(
            bracket.map_or(start.unwrap_or(0)..end, |open| open..end + 1),
            "",
        );
    }
    text.trim_start_matches([';', ':', '.', ' ']).to_owned()
}

fn in_value(value: &mut Value) {
    match value {
        Value::String(text) if mark(text).is_some() => *text = without_advice(text),
        Value::Array(members) => members.iter_mut().for_each(in_value),
        Value::Object(members) => members.values_mut().for_each(in_value),
        _ => {}
    }
}

pub(super) fn in_run(run: &mut Run) {
    let texts = run.warnings.iter_mut().chain(&mut run.reason);
    texts
        .filter(|text| mark(text).is_some())
        .for_each(|text| *text = without_advice(text));
    run.results.iter_mut().for_each(in_value);
    for stored in run
        .versions
        .iter_mut()
        .filter_map(|version| version.request.as_mut())
    {
        if let Ok(mut request @ plan::Request { own: Some(_), .. }) =
            serde_json::from_value(stored.clone())
        {
            request.forget_program();
            *stored = request.stored();
        }
    }
}

pub(super) fn in_reason(reason: &mut Option<String>) {
    reason
        .iter_mut()
        .filter(|text| mark(text).is_some())
        .for_each(|text| *text = without_advice(text));
}

/// What a person wrote stays as it is.
pub(super) fn in_events(mut events: Vec<LogEntry>) -> Vec<LogEntry> {
    let is_ours = |event: &&mut LogEntry| {
        !["note", "step", "prompt", "operator"].contains(&event.kind.as_str())
    };
    for event in events
        .iter_mut()
        .filter(is_ours)
        .filter(|event| mark(&event.text).is_some())
    {
        event.text = without_advice(&event.text);
    }
    events
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fact_stays_and_the_advice_goes() {
        for (message, published) in [
            (
                "its times are taken as UTC; --utc-offset gives the zone",
                "its times are taken as UTC",
            ),
            (
                "a point is decimal; if it parts thousands, add --decimal comma",
                "a point is decimal",
            ),
            (
                "no channel for these, and --map A=B gives one: x, y",
                "no channel for these: x, y",
            ),
            (
                "left out: v (no time; give --variable and --rate), w (3)",
                "left out: v (no time), w (3)",
            ),
            (
                "read side by side (--sheet or --group picks one): a, b",
                "read side by side: a, b",
            ),
            (
                "the rig is latched. Clear it with `flowloop reset`.",
                "the rig is latched",
            ),
            ("P1--P2 is low", "P1--P2 is low"),
        ] {
            assert_eq!(without_advice(message), published);
        }
    }
}
