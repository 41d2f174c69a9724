//! Keeps secrets out of the file, and keeps those that versions up to 0.3.0 stored out of all that is read from it.

use std::path::Path;

use labfile::secrets::{self, FileKind, Secrets, WithoutSecrets, without_secrets};
use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};

use crate::error::InFile;
use crate::integrity::Checksum;
use crate::{Database, StoreError, StoredFile};

impl StoredFile {
    /// Its text as it is stored. The documents that flowloop itself makes for an import are JSON, with no secrets.
    pub fn without_secrets(&self) -> WithoutSecrets {
        stored(&self.role, &self.text)
    }
}

pub(crate) fn stored(role: &str, text: &str) -> WithoutSecrets {
    match role {
        "rig" | "profile" => without_secrets(text, FileKind::Wiring),
        crate::intake::SOURCE | crate::runs::DATASET => WithoutSecrets {
            text: text.to_owned(),
            kinds: Vec::new(),
        },
        _ => without_secrets(text, FileKind::Other),
    }
}

impl Database {
    /// A stored message, with none of the secrets that the stored rig files and profiles hold.
    pub(crate) fn shown(&self, message: &str) -> String {
        let known = self.secrets.get_or_init(|| {
            let sql = "SELECT DISTINCT text FROM campaigns CROSS JOIN documents ON campaign_id = id
                WHERE program_version IN ('0.1.0', '0.2.0', '0.3.0') AND role IN ('rig', 'profile')
                    AND (instr(text, 'command') OR instr(text, 'webhook') OR instr(text, 'secret'))";
            let mut known = Secrets::default();
            // The rest of a file with damaged documents must still be read.
            for text in self.all(sql, [], |row| row.get::<_, String>(0)).unwrap_or_default() {
                known.add_file(&text);
            }
            known
        });
        secrets::hide(&known.hide_in_old_message(message))
    }

    pub(crate) fn shown_if_any(&self, message: Option<String>) -> Option<String> {
        message.map(|message| self.shown(&message))
    }

    /// Takes the secrets out of a new copy of this database.
    pub(crate) fn clean_copy(&self, copy: &Connection, path: &Path) -> Result<(), StoreError> {
        const MESSAGES: [(&str, &str); 6] = [
            ("campaigns", "reason"),
            ("runs", "reason"),
            ("events", "text"),
            ("jobs", "reason"),
            ("trips", "cause"),
            ("journal", "text"),
        ];
        let clean = || {
            // Nobody else has the copy yet, and one that is cut off is thrown away.
            copy.execute_batch(
                "PRAGMA journal_mode = OFF; PRAGMA secure_delete = ON; PRAGMA foreign_keys = OFF; BEGIN",
            )?;
            self.correct_checksums(copy)?;
            for (table, column) in MESSAGES.into_iter().chain([("gaps", "cause")]) {
                rewrite(copy, table, column, |_, message| self.shown(message))?;
            }
            rewrite(copy, "jobs", "plan", |_, plan| stored("plan", plan).text)?;
            rewrite(copy, "documents", "text", |row, text| match &row[1] {
                Value::Text(role) => stored(role, text).text,
                _ => stored("rig", text).text,
            })?;
            copy.execute_batch("COMMIT")
        };
        clean().in_file(path)
    }

    /// A gap's cause is part of its run's checksum. Going by the change alone keeps any damage visible.
    fn correct_checksums(&self, copy: &Connection) -> rusqlite::Result<()> {
        let mut gaps = copy.prepare(
            "SELECT run_id, id, t_start, t_end, cause FROM gaps JOIN channels ON id = channel_id",
        )?;
        for gap in gaps.query_map([], |row| <(i64, i64, f64, f64, String)>::try_from(row))? {
            let (run, channel, start, end, cause) = gap?;
            let [before, after] = [&cause, &self.shown(&cause)].map(|cause| {
                let mut checksum = Checksum::default();
                checksum.add(Some(channel), &[Some(start), Some(end)], cause.as_bytes());
                checksum
            });
            Checksum::correct(copy, run, before, after)?;
        }
        Ok(())
    }
}

/// Changes the texts in a column. The whole table is written afresh, because an update can leave a row's old bytes in
/// the unused part of a page.
fn rewrite(
    connection: &Connection,
    table: &str,
    column: &str,
    change: impl Fn(&[Value], &str) -> String,
) -> rusqlite::Result<()> {
    let mut select = connection.prepare(&format!("SELECT * FROM {table} ORDER BY rowid"))?;
    let width = select.column_count();
    let place = select.column_index(column)?;
    let mut rows: Vec<Vec<Value>> = select
        .query_map([], |row| (0..width).map(|column| row.get(column)).collect())?
        .collect::<Result<_, _>>()?;
    let mut has_changed = false;
    for row in &mut rows {
        let Value::Text(text) = &row[place] else {
            continue;
        };
        let changed = change(row, text);
        has_changed |= changed != *text;
        row[place] = Value::Text(changed);
    }
    if !has_changed {
        return Ok(());
    }
    connection.execute(&format!("DELETE FROM {table}"), [])?;
    let mut insert = connection.prepare(&format!(
        "INSERT INTO {table} VALUES ({})",
        vec!["?"; width].join(", ")
    ))?;
    rows.iter()
        .try_for_each(|row| insert.execute(params_from_iter(row)).map(drop))
}
