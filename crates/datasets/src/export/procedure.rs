//! A stored plan in words, for a reader who does not know flowloop.

use toml_edit::{DocumentMut, Item, TableLike, Value};

/// Each sentence, with how deep it is in the list.
type Lines = Vec<(usize, String)>;

pub(super) fn in_words(plan: &DocumentMut) -> Lines {
    let mut lines = Lines::new();
    if plan.get("step").is_none() {
        return lines;
    }
    points(plan, &mut lines);
    for (key, when) in [
        ("setup", "Before the first run"),
        ("step", "In each run"),
        ("teardown", "After the last run"),
    ] {
        let own = tables(plan.get(key));
        lines.extend((!own.is_empty()).then(|| (0, format!("{when}, these steps were planned:"))));
        for own in own {
            step(own, 1, &mut lines);
        }
    }
    let analyses = tables(plan.get("analysis"));
    lines.extend(
        (!analyses.is_empty()).then(|| (0, "After each run, this was worked out:".to_owned())),
    );
    lines.extend(analyses.into_iter().map(|table| (1, analysis(table))));
    lines
}

/// The members of a list of tables, however it is written.
fn tables(item: Option<&Item>) -> Vec<&dyn TableLike> {
    match item {
        Some(Item::ArrayOfTables(all)) => all.iter().map(|table| table as &dyn TableLike).collect(),
        Some(Item::Value(Value::Array(all))) => all
            .iter()
            .filter_map(|value| Some(value.as_inline_table()? as &dyn TableLike))
            .collect(),
        other => other.and_then(Item::as_table_like).into_iter().collect(),
    }
}

fn listed(mut parts: Vec<String>) -> String {
    match parts.pop() {
        Some(last) if !parts.is_empty() => format!("{} and {last}", parts.join(", ")),
        only => only.unwrap_or_default(),
    }
}

/// With each `$name` in words.
fn with_parameters(text: &str) -> String {
    let mut parts = text.split('$');
    let named = |part: &str| {
        let (name, rest) = part.split_at(
            part.find(|c: char| !c.is_alphanumeric() && c != '_')
                .unwrap_or(part.len()),
        );
        format!("the parameter \"{name}\"{rest}")
    };
    parts.next().unwrap_or_default().to_owned() + &String::from_iter(parts.map(named))
}

fn spelt(item: &Item) -> String {
    match item {
        Item::Value(Value::String(text)) => with_parameters(text.value()),
        Item::Value(Value::Array(all)) => listed(
            all.iter()
                .map(|value| spelt(&Item::Value(value.clone())))
                .collect(),
        ),
        Item::Value(value) if !value.is_inline_table() => {
            value.clone().decorated("", "").to_string()
        }
        _ => item
            .as_table_like()
            .map_or(String::new(), |table| pairs(table, " ", &[]).join(", ")),
    }
}

/// Each key that is not among the `others`, joined to its value.
fn pairs(table: &dyn TableLike, joint: &str, others: &[&str]) -> Vec<String> {
    table
        .iter()
        .filter(|(key, _)| !others.contains(key))
        .map(|(key, value)| format!("{key}{joint}{}", spelt(value)))
        .collect()
}

/// A key's value after some words, or nothing if the table has no such key.
fn with(table: &dyn TableLike, key: &str, words: &str) -> String {
    table
        .get(key)
        .map_or(String::new(), |value| format!("{words}{}", spelt(value)))
}

fn points(plan: &DocumentMut, lines: &mut Lines) {
    let table = |key: &str| plan.get(key).and_then(Item::as_table_like);
    let chosen = tables(plan.get("point"));
    lines.extend((!chosen.is_empty()).then(|| {
        (
            0,
            format!(
                "The plan lists {} points, whose parameters runs.csv gives.",
                chosen.len()
            ),
        )
    }));
    if let Some(sweep) = table("sweep") {
        lines.push((
            0,
            "A run was planned for every combination of these parameters:".to_owned(),
        ));
        lines.extend(
            pairs(sweep, ": ", &[])
                .into_iter()
                .map(|line| (1, format!("{line}."))),
        );
    }
    for (name, search) in table("search").into_iter().flat_map(|all| all.iter()) {
        let Some(own) = search.as_table_like() else {
            continue;
        };
        let bounds = [
            with(own, "from", " from "),
            with(own, "to", " to "),
            with(own, "runs", ", in "),
        ]
        .concat();
        let aim = with(own, "smallest", "smallest value that gives ")
            + &with(own, "largest", "largest value that gives ");
        lines.push((
            0,
            format!(
                "The parameter {name} was searched{bounds} runs, each chosen from the results so far, for the {aim}."
            ),
        ));
    }
    let Some(schedule) = table("schedule") else {
        return;
    };
    let repeats = schedule
        .get("repeats")
        .and_then(Item::as_integer)
        .filter(|repeats| *repeats > 1);
    lines.extend(repeats.map(|repeats| {
        (
            0,
            format!(
                "Each point was planned {repeats} times, in rounds that each have every point."
            ),
        )
    }));
    lines.extend(schedule.get("order").map(|order| {
        (
            0,
            format!(
                "The order of the points is \"{}\"{}.",
                spelt(order),
                with(schedule, "seed", ", with the seed ")
            ),
        )
    }));
}

fn step(step: &dyn TableLike, depth: usize, lines: &mut Lines) {
    let Some((kind, item)) = step.iter().find(|(key, _)| *key != "when") else {
        return;
    };
    let none = toml_edit::Table::new();
    let own = item.as_table_like().unwrap_or(&none);
    let part = |key: &str, words: &str| with(own, key, words);
    let targets = |other: &str| listed(pairs(own, " to ", &[other]));
    let limit = part("timeout", ", for at most ");
    let words = match kind {
        "set" => format!("Set {}", targets("")),
        "ramp" => format!("Ramp {}{}", targets("over"), part("over", " over ")),
        "pulse" => format!(
            "Switch {}{}, and then back",
            targets("for"),
            part("for", " for ")
        ),
        "together" => format!("Set {} at the same moment", targets("within")),
        "wait" if own.is_empty() => format!("Wait for {}", spelt(item)),
        "wait" => format!(
            "Wait{}{}{limit}",
            part("until", " until "),
            part("for", " has been true for ")
        ),
        "settle" => format!(
            "Wait{}{}{}{limit}",
            part("channel", " until the mean of "),
            part("within", " is steady within "),
            part("for", " over ")
        ),
        "record" => {
            let slugs = own.get("slugs").map_or(String::new(), |count| {
                format!(", until {} slugs have passed", spelt(count))
            });
            let name = own.get("as").map_or(String::new(), |name| {
                format!(" the window \"{}\"", spelt(name))
            });
            let aim = part("precision", ", until the 95 % interval is within ")
                + &part("of", " of the ")
                + &part("channel", " in ");
            format!("Record{name}{}{slugs}{aim}{limit}", part("for", " for "))
        }
        "tare" => format!(
            "Take the mean{}{} as the zero",
            part("channels", " of "),
            part("for", " over ")
        ),
        "ask" => format!("Ask the operator{}", part("channel", " for the value of ")),
        "prompt" => format!(
            "Tell the operator \"{}\", and wait",
            spelt(own.get("text").unwrap_or(item))
        ),
        "repeat" => format!(
            "Repeat these steps{}{}{}",
            part("times", ", with this number of rounds: "),
            part("until", " until "),
            part("at_most", ", with this many rounds at most: ")
        ),
        _ => format!("{kind} {}", spelt(item)),
    };
    lines.push((
        depth,
        format!("{words}{}.", with(step, "when", ", only if ")),
    ));
    tables(own.get("steps").filter(|_| kind == "repeat"))
        .into_iter()
        .for_each(|inner| self::step(inner, depth + 1, lines));
}

fn analysis(own: &dyn TableLike) -> String {
    let what = match own.get("kind").and_then(Item::as_str).unwrap_or_default() {
        "slugs" => "A count of the slugs",
        "stats" => "Statistics",
        "spectrum" => "A spectrum by Welch's method",
        "leak" => "A check for leaks",
        other => other,
    };
    let named = [
        ("channel", " of "),
        ("method", " by the method "),
        ("window", " in the window "),
        ("baseline", ", against the window "),
    ];
    let rest = pairs(
        own,
        " = ",
        &["kind", "channel", "method", "window", "baseline"],
    );
    let settings = if rest.is_empty() {
        String::new()
    } else {
        format!(" ({})", rest.join(", "))
    };
    format!(
        "{what}{}{settings}.",
        named.map(|(key, words)| with(own, key, words)).concat()
    )
}
