//! `status --watch`.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use chrono::Local;
use labfile::printable;
use server::Client;

/// Until Ctrl-C or a closed pipe. It outlasts a restart of the daemon, and says so while there is none.
pub(super) fn watch(database: &Path) {
    let on_a_screen = io::stdout().is_terminal();
    loop {
        let status = Client::with_patience(database, Duration::from_secs(3))
            .and_then(|client| client.call_for("status", None));
        let text = status.map_or_else(
            |error| format!("NO CONNECTION: {error}\n"),
            |(status, _)| server::status(&status),
        );
        let text = format!(
            "{}; Ctrl-C ends this and leaves the rig as it is\n{}",
            Local::now().format("%H:%M:%S"),
            printable(&text)
        );
        // Each line is written over the last, which does not flicker on a slow link as clearing does.
        let frame = if on_a_screen {
            format!("\x1b[H{}\x1b[J", text.replace('\n', "\x1b[K\n"))
        } else {
            text + "\n"
        };
        if io::stdout()
            .write_all(frame.as_bytes())
            .and_then(|()| io::stdout().flush())
            .is_err()
        {
            return;
        }
        std::thread::sleep(Duration::from_secs(1));
    }
}
