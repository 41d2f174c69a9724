//! `--help`, with the commands grouped by task.

use clap::CommandFactory;

use super::Cli;

const GROUPS: [(&str, &[&str]); 8] = [
    (
        "Stop, and start again",
        &["stop", "safe", "reset", "resume"],
    ),
    (
        "Set up a rig",
        &["demo", "init", "profiles", "probe", "calibrate", "sim"],
    ),
    ("Plan and run", &["design", "check", "run", "record"]),
    (
        "Work through the daemon",
        &[
            "daemon", "page", "status", "submit", "set", "answer", "accept", "pause", "skip",
            "abort", "cancel", "move", "continue",
        ],
    ),
    (
        "Look at results",
        &[
            "runs", "show", "analyze", "table", "plot", "report", "journal",
        ],
    ),
    (
        "Add to runs, and put them right",
        &[
            "note", "tag", "attach", "extract", "exclude", "include", "correct", "restore",
        ],
    ),
    (
        "Look after the data",
        &["import", "export", "replay", "verify", "backup", "delete"],
    ),
    (
        "Get help",
        &["bug-report", "replay-trace", "schema", "completions", "man"],
    ),
];

pub(crate) fn command() -> clap::Command {
    let command = Cli::command();
    let line = |name: &&str| {
        let about = command
            .find_subcommand(name)
            .and_then(clap::Command::get_about);
        report::view::footnote(
            &format!("  {name:<14}"),
            &about.map(ToString::to_string).unwrap_or_default(),
        )
    };
    let groups: String = GROUPS
        .iter()
        .map(|(task, names)| format!("{task}:\n{}\n", names.iter().map(line).collect::<String>()))
        .collect();
    command.help_template(format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{groups}Options:\n{{options}}{{after-help}}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_in_one_group() {
        let mut grouped: Vec<&str> = GROUPS
            .iter()
            .flat_map(|(_, names)| names.iter().copied())
            .collect();
        let command = Cli::command();
        let mut all: Vec<&str> = command
            .get_subcommands()
            .map(clap::Command::get_name)
            .collect();
        grouped.sort_unstable();
        all.sort_unstable();
        assert_eq!(grouped, all);
    }
}
