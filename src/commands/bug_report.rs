//! `bug-report` and `replay-trace`: evidence from a rig that others cannot see, and trying it again.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use daq::Hardware;
use labfile::secrets::{FileKind, LEFT_OUT, Secrets, without_secrets};
use report::view::plural;
use rig::Rig;
use serde_json::json;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::probe::examine;
use crate::failure::Failure;
use crate::output::Output;
use crate::trace::{self, Tracing};

/// What marks a zip file as ours, so that no other is written over.
const COMMENT: &str = "flowloop bug report";
/// Shorter arguments are not looked for in other files, where they would match by chance.
const SHORTEST_SECRET: usize = 5;

#[derive(Default)]
struct Report {
    files: Vec<(String, String)>,
    secrets: Secrets,
}

impl Report {
    fn add_toml(&mut self, name: &str, text: &str) {
        self.secrets.add_file(text);
        let kept = match labfile::Document::parse(Path::new(name), text.to_owned()) {
            Ok(_) => without_secrets(text, FileKind::Wiring).text,
            Err(_) => {
                "# This file is not TOML, so its secrets could not all be found. It is left out.\n"
                    .to_owned()
            }
        };
        self.add(name, kept);
    }

    fn add(&mut self, name: &str, text: String) {
        let is_taken = self.files.iter().any(|(known, _)| known == name);
        self.files.push((
            if is_taken {
                format!("{}-{name}", self.files.len())
            } else {
                name.to_owned()
            },
            text,
        ));
    }

    /// A secret may also be in a program's error, or in the bytes of a frame.
    fn scrubbed(&self, name: &str, text: &str) -> String {
        let hex = |text: &str| {
            text.bytes()
                .map(|byte| format!("{byte:02X}"))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let mut text = text.to_owned();
        for secret in self
            .secrets
            .words()
            .filter(|secret| secret.len() >= SHORTEST_SECRET && !name.ends_with(".toml"))
        {
            text = text
                .replace(secret, LEFT_OUT)
                .replace(&hex(secret), &hex(LEFT_OUT));
        }
        let home = std::env::home_dir()
            .map(|home| home.display().to_string())
            .filter(|home| home.len() > 1);
        without_addresses(&home.iter().fold(text, |text, home| text.replace(home, "~")))
    }

    fn zipped(&self) -> zip::result::ZipResult<Vec<u8>> {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, text) in &self.files {
            zip.start_file(
                name,
                SimpleFileOptions::default().large_file(text.len() > 1 << 30),
            )?;
            zip.write_all(self.scrubbed(name, text).as_bytes())?;
        }
        zip.set_comment(COMMENT)?;
        Ok(zip.finish()?.into_inner())
    }
}

/// A web address may hold a password before its host, or a token after it.
fn without_addresses(text: &str) -> String {
    let mut parts = text.split("://");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |kept, part| {
        let end = part
            .find(|c: char| c.is_whitespace() || "\"'\\".contains(c))
            .unwrap_or(part.len());
        kept + "://" + LEFT_OUT + &part[end..]
    })
}

fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

fn versions() -> String {
    let system = fs::read_to_string("/etc/os-release").unwrap_or_default();
    let system = system
        .lines()
        .find_map(|line| line.strip_prefix("PRETTY_NAME="))
        .unwrap_or_default()
        .trim_matches('"');
    format!(
        "flowloop {}\nsystem: {} {} {system} {}\nsound card support: {}\nmade: {}\n",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::OS,
        std::env::consts::ARCH,
        fs::read_to_string("/proc/sys/kernel/osrelease")
            .unwrap_or_default()
            .trim(),
        if Hardware::sound_inputs().is_some() {
            "yes"
        } else {
            "no"
        },
        chrono::Utc::now().to_rfc3339(),
    )
}

pub(crate) fn bug_report(
    file: &Path,
    include: &[PathBuf],
    out: &Path,
    tracing: Option<&Tracing>,
    output: Output,
) -> Result<(), Failure> {
    if out.exists() && !fs::read(out).is_ok_and(|bytes| bytes.ends_with(COMMENT.as_bytes())) {
        return Err(Failure::Usage(format!(
            "{} exists and is not a bug report; name another file with --out",
            out.display()
        )));
    }
    let read = |path: &Path| match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) => Err(Failure::Io(path.to_owned(), error)),
    };
    let mut report = Report::default();
    let (rig, mistakes) = Rig::inspect(file);
    report.add("versions.txt", versions());
    report.add_toml(
        "rig.toml",
        &rig.as_ref()
            .map_or_else(|| read(file), |rig| Ok(rig.source.text.clone()))?,
    );
    let profiles = rig
        .iter()
        .flat_map(|rig| &rig.devices)
        .filter_map(|device| Some(&device.polling()?.profile.source));
    let certificates = rig
        .iter()
        .flat_map(|rig| &rig.sensors)
        .flatten()
        .filter_map(|sensor| Some(&sensor.certificate.as_ref()?.source));
    let mut added = Vec::new();
    for source in profiles
        .chain(certificates)
        .filter(|source| source.path.extension().is_some())
    {
        if !added.contains(&&source.path) {
            report.add_toml(&file_name(&source.path), &source.text);
            added.push(&source.path);
        }
    }
    for path in include {
        match read(path)? {
            text if path.extension().is_some_and(|ending| ending == "toml") => {
                report.add_toml(&file_name(path), &text)
            }
            text => report.add(&file_name(path), text),
        }
    }
    let listed = mistakes.iter().map(|mistake| {
        format!(
            "{}:{}: {}\n",
            file_name(&mistake.file),
            mistake.line.unwrap_or(1),
            mistake.message
        )
    });
    let listed: String = listed.collect();
    let (probed, trouble) = match examine(rig.as_ref().filter(|_| mistakes.is_empty()), 3) {
        Ok(probed) => (
            probed,
            (!listed.is_empty()).then(|| format!("The rig file has mistakes.\n{listed}")),
        ),
        Err(failure) => (examine(None, 0)?, Some(failure.to_string())),
    };
    let trouble = trouble.map_or(String::new(), |why| {
        format!("The rig was not probed: {why}\n")
    });
    report.add("probe.txt", format!("{trouble}{}\n", probed.text));
    report.add("probe.json", probed.document.to_string());
    if let Some(tracing) = tracing {
        report.add("probe-trace.jsonl", read(tracing.flushed())?);
    }
    let zipped = report
        .zipped()
        .map_err(std::io::Error::other)
        .and_then(|bytes| labfile::replace_bytes(out, &bytes));
    zipped.map_err(|error| Failure::Io(out.to_owned(), error))?;
    let names: Vec<&str> = report.files.iter().map(|(name, _)| name.as_str()).collect();
    output.result(&json!({ "out": out.display().to_string(), "files": names, "probed": trouble.is_empty() }), || {
        format!(
            "{trouble}{} holds {}.\nNotifications, comments, web addresses and programs' arguments are left out. Look through it before you send it.",
            out.display(),
            names.join(", ")
        )
    })
}

pub(crate) fn replay_trace(file: &Path, rig: &Path, output: Output) -> Result<(), Failure> {
    let replayed = experiments::replay_trace(&Rig::load(rig)?, &trace::read(file)?)?;
    if replayed.operations == 0 && replayed.differences.is_empty() {
        return Err(Failure::Usage(format!(
            "{} has no request to a device of this rig",
            file.display()
        )));
    }
    let listed = replayed.differences.iter().map(|difference| {
        json!({ "line": difference.line, "device": difference.device, "recorded": difference.recorded, "replayed": difference.replayed })
    });
    output.result(
        &json!({ "operations": replayed.operations, "differences": listed.collect::<Vec<_>>() }),
        || {
            const SHOWN: usize = 10;
            let lines = replayed.differences.iter().take(SHOWN).map(|difference| {
                let protocols::Difference {
                    line,
                    device,
                    recorded,
                    replayed,
                } = difference;
                format!(
                    "{}:{line}: {device}\n  then: {recorded}\n  now:  {replayed}\n",
                    file.display()
                )
            });
            let verdict = if replayed.differences.is_empty() {
                " The drivers sent and read the same as in the trace."
            } else {
                ""
            };
            format!(
                "{}Replayed {}.{verdict}",
                lines.collect::<String>(),
                plural(replayed.operations, "operation")
            )
        },
    )?;
    match replayed.differences.len() {
        0 => Ok(()),
        count => Err(Failure::Reported(format!(
            "{} from the trace",
            plural(count, "difference")
        ))),
    }
}
