//! The log that `-v` turns on, and its form under journald.

use crate::lab::Lab;

const PLAN: &str = "step = [{ record = { for = '1 s' } }]";

#[test]
fn each_v_adds_a_level_and_leaves_the_json_alone() {
    let lab = Lab::new();
    lab.plan(PLAN);
    for (flags, has_steps, has_bytes) in
        [("", false, false), ("-v", true, false), ("-vv", true, true)]
    {
        let printed = lab
            .run(&format!("run plan.toml --sim --json {flags}"))
            .exits(0);
        assert_eq!(printed.json()["status"], "completed");
        assert_eq!(
            printed.err.contains("starting the rig"),
            has_steps,
            "{flags}"
        );
        assert_eq!(printed.err.contains(" TRACE "), has_bytes, "{flags}");
    }
}

/// systemd.exec(5) says how a program knows that it writes to the journal, and sd-daemon(3) gives the prefixes.
#[cfg(target_os = "linux")]
#[test]
fn under_journald_each_line_starts_with_its_priority() {
    let lab = Lab::new();
    let script = r#"exec 2> log; JOURNAL_STREAM=$(stat -c %d:%i log) "$0" -v check missing.toml"#;
    assert_eq!(lab.shell(script).status().unwrap().code(), Some(2));
    let log = lab.read("log");
    assert!(
        log.starts_with("<7>") && log.contains("\n<3>error"),
        "{log}"
    );
    assert!(log.lines().all(|line| line.starts_with('<')), "{log}");
}
