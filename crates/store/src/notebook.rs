//! The notes, tags and files that people add to a run.

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use labfile::secrets::hide;
use rusqlite::{Connection, Row, params};
use serde::{Deserialize, Serialize};

use crate::editor::now;
use crate::error::InFile;
use crate::reader::variant;
use crate::{Database, Editor, StoreError};

/// The largest file that a run takes, in bytes.
pub const LARGEST_ATTACHMENT: u64 = 4_000_000_000;
const PART: u64 = 1 << 20;
const LONGEST_NOTE: usize = 20_000;
const LONGEST_NAME: usize = 120;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
    ts_rs::TS,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum NoteKind {
    Note,
    Tag,
    File,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ts_rs::TS)]
pub struct NotebookEntry {
    pub id: i64,
    pub utc: String,
    pub author: Option<String>,
    pub kind: NoteKind,
    /// For a file, its name.
    pub text: String,
    pub bytes: Option<i64>,
}

impl NotebookEntry {
    /// As of now. It gets its id when it is stored.
    pub fn new(kind: NoteKind, text: &str, author: Option<&str>) -> Self {
        Self {
            id: 0,
            utc: now(),
            author: author.map(str::to_owned),
            kind,
            text: text.trim().to_owned(),
            bytes: None,
        }
    }

    /// The media type of a picture or a video that browsers show, and that can run no script.
    pub fn media_type(&self) -> Option<&'static str> {
        let (_, extension) = self
            .text
            .rsplit_once('.')
            .filter(|_| self.kind == NoteKind::File)?;
        Some(match extension.to_lowercase().as_str() {
            "jpg" | "jpeg" => "image/jpeg",
            "png" => "image/png",
            "gif" => "image/gif",
            "webp" => "image/webp",
            "mp4" => "video/mp4",
            "webm" => "video/webm",
            _ => return None,
        })
    }
}

pub(crate) const COLUMNS: &str = "id, utc, author, kind, text, bytes";

/// From a row whose first column is another.
pub(crate) fn read_entry(row: &Row<'_>) -> rusqlite::Result<NotebookEntry> {
    Ok(NotebookEntry {
        id: row.get(1)?,
        utc: row.get(2)?,
        author: row.get(3)?,
        kind: variant(row, 4)?,
        text: row.get(5)?,
        bytes: row.get(6)?,
    })
}

/// A name that is a plain file's on every system, and that no other file of the run has.
fn free_name(connection: &Connection, run: i64, wanted: &str) -> rusqlite::Result<String> {
    let is_barred = |letter: char| letter.is_control() || "/\\:*?\"<>|".contains(letter);
    let plain = wanted.replace(is_barred, "_");
    let plain = plain.trim_matches(['.', ' ']);
    let (stem, ending) = plain.split_at(
        plain
            .rfind('.')
            .filter(|dot| plain.len() - dot < 12)
            .unwrap_or(plain.len()),
    );
    let stem = if stem.is_empty() {
        "file"
    } else {
        &stem[..stem.floor_char_boundary(LONGEST_NAME)]
    };
    let sql = "SELECT lower(text) FROM notebook WHERE run_id = ? AND kind = 'file' AND is_whole";
    let taken: Vec<String> = connection
        .prepare_cached(sql)?
        .query_map([run], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    let numbered = (2..=taken.len() + 2).map(|number| format!("{stem}-{number}{ending}"));
    let mut names = std::iter::once(format!("{stem}{ending}")).chain(numbered);
    Ok(names
        .find(|name| !taken.contains(&name.to_ascii_lowercase()))
        .unwrap_or_default())
}

/// Stores an entry, with a file's `content`. `between` is called after each part, and may commit. Gives the entry's id.
pub(crate) fn insert_entry(
    connection: &Connection,
    run: i64,
    entry: &NotebookEntry,
    content: &mut dyn Read,
    mut between: impl FnMut() -> rusqlite::Result<()>,
) -> rusqlite::Result<i64> {
    let is_file = entry.kind == NoteKind::File;
    let sql = "INSERT INTO notebook (run_id, utc, author, kind, text, is_whole) VALUES (?, ?, ?, ?, ?, ?)";
    connection.execute(
        sql,
        params![
            run,
            entry.utc,
            entry.author,
            <&str>::from(entry.kind),
            hide(&entry.text),
            !is_file
        ],
    )?;
    let id = connection.last_insert_rowid();
    if !is_file {
        return Ok(id);
    }
    let mut digest = crc64fast::Digest::new();
    let mut bytes = 0;
    for part in 0_i64.. {
        let mut data = Vec::new();
        let unread = |error: io::Error| rusqlite::Error::ToSqlConversionFailure(error.into());
        if (&mut *content)
            .take(PART)
            .read_to_end(&mut data)
            .map_err(unread)?
            == 0
        {
            break;
        }
        digest.write(&data);
        bytes += data.len() as i64;
        connection
            .prepare_cached("INSERT INTO attachments VALUES (?, ?, ?)")?
            .execute(params![id, part, data])?;
        between()?;
    }
    let sql = "UPDATE notebook SET text = ?, bytes = ?, checksum = ?, is_whole = 1 WHERE id = ?";
    connection.execute(
        sql,
        params![
            free_name(connection, run, &entry.text)?,
            bytes,
            digest.sum64().cast_signed(),
            id
        ],
    )?;
    Ok(id)
}

impl Database {
    /// Writes the bytes of the file with this entry's id, and fails if they are not those that were stored.
    pub fn write_attachment(&self, entry: i64, out: &mut dyn Write) -> Result<(), StoreError> {
        let mut digest = crc64fast::Digest::new();
        let mut written = Ok(());
        self.all(
            "SELECT data FROM attachments WHERE entry_id = ? ORDER BY part",
            [entry],
            |row| {
                let data = row.get_ref(0)?.as_blob()?;
                digest.write(data);
                if written.is_ok() {
                    written = out.write_all(data);
                }
                Ok(())
            },
        )?;
        written.in_file(&self.path)?;
        let sql = "SELECT run_id, text FROM notebook WHERE id = ? AND checksum IS NOT ?";
        let damaged = self
            .all(sql, [entry, digest.sum64().cast_signed()], |row| {
                row.try_into()
            })?
            .pop();
        damaged.map_or(Ok(()), |(run, name)| {
            Err(StoreError::DamagedFile(run, name))
        })
    }
}

impl Editor {
    /// Adds a note or a tag to a run, which may still be under way. A tag that the run has already is left as it is.
    pub fn add_note(&self, run: i64, kind: NoteKind, text: &str) -> Result<(), StoreError> {
        let entry = NotebookEntry::new(kind, text, self.author.as_deref());
        let is_in_word = |letter: char| letter.is_alphanumeric() || "_-".contains(letter);
        let unfit = match (kind, entry.text.chars().count()) {
            (NoteKind::Note, 1..=LONGEST_NOTE) => None,
            (NoteKind::Note, _) => Some("takes a note of 1 to 20,000 characters"),
            (NoteKind::Tag, 1..=LONGEST_NAME) if entry.text.chars().all(is_in_word) => None,
            _ => Some("takes only one word as a tag, with letters, digits, _ and -"),
        };
        self.at_once(|| {
            let found = self.run_without_results(run)?;
            match unfit {
                Some(why) => Err(StoreError::Unfit(run, why)),
                None if kind == NoteKind::Tag && found.tags().any(|tag| tag == entry.text) => {
                    Ok(())
                }
                None => insert_entry(&self.connection, run, &entry, &mut io::empty(), || Ok(()))
                    .map(drop)
                    .in_file(&self.path),
            }
        })
    }

    /// Stores a file in short transactions, between which a campaign has its turn. Gives the entry, whose name may differ.
    pub fn attach(
        &self,
        run: i64,
        name: &str,
        content: &mut dyn Read,
    ) -> Result<NotebookEntry, StoreError> {
        const TRANSACTION: Duration = Duration::from_millis(150);
        /// A connection that waits for the database tries again every 25 ms at first.
        const PAUSE: Duration = Duration::from_millis(30);
        self.run_without_results(run)?;
        let connection = &self.connection;
        let entry = NotebookEntry::new(NoteKind::File, name, self.author.as_deref());
        let mut began = Instant::now();
        let take_turns = || {
            if began.elapsed() > TRANSACTION {
                connection.execute_batch("COMMIT")?;
                std::thread::sleep(PAUSE);
                connection.execute_batch("BEGIN IMMEDIATE")?;
                began = Instant::now();
            }
            Ok(())
        };
        let stored = self.at_once(|| {
            insert_entry(connection, run, &entry, content, take_turns).in_file(&self.path)
        });
        if stored.is_err() {
            // If this fails too, the parts stay out of sight, and go with the run.
            let sql = "SELECT id FROM notebook WHERE run_id = ? AND utc = ? AND NOT is_whole";
            let parts = self
                .all(sql, params![run, entry.utc], |row| row.get(0))
                .unwrap_or_default();
            drop(parts.into_iter().try_for_each(|id| self.erase_entry(id)));
        }
        let id = stored?;
        let found = self
            .run_without_results(run)?
            .notebook
            .into_iter()
            .find(|entry| entry.id == id);
        found.ok_or_else(|| StoreError::NoRun(self.path.clone(), run))
    }

    fn erase_entry(&self, id: i64) -> Result<(), StoreError> {
        self.execute("DELETE FROM attachments WHERE entry_id = ?", [id])?;
        self.execute("DELETE FROM notebook WHERE id = ?", [id])
            .map(drop)
    }

    /// Takes a tag or a file away, and says so in the journal. A note stays, as it would in a paper notebook.
    pub fn remove_entry(&self, run: i64, kind: NoteKind, text: &str) -> Result<(), StoreError> {
        self.at_once(|| {
            let found = self.run_without_results(run)?;
            let is_it = |entry: &&NotebookEntry| {
                kind != NoteKind::Note && entry.kind == kind && entry.text == text
            };
            let entry = found
                .notebook
                .iter()
                .find(is_it)
                .ok_or_else(|| StoreError::NotInNotebook(run, kind.into(), text.to_owned()))?;
            self.erase_entry(entry.id)?;
            self.note_in_journal(
                &found,
                "deleted",
                &format!("the {} {text} was taken from run {run}", <&str>::from(kind)),
            )
        })
    }
}
