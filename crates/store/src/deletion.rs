//! Deleting runs, or only their sound, on a full disk too.

use std::path::Path;

use rusqlite::{Connection, OptionalExtension, params};

use crate::error::InFile;
use crate::integrity::Checksum;
use crate::schema::begin_writing;
use crate::writer::Lock;
use crate::{Database, Editor, Run, StoreError};

/// The next run's id, which no deleted run has had.
pub(crate) const NEXT_RUN: &str = "(SELECT 1 + max((SELECT coalesce(max(id), 0) FROM runs), (SELECT coalesce(max(id), 0) FROM deleted_runs)))";
/// What a run says of itself while its samples go a few at a time.
const UNFINISHED: &str = "its deletion has not finished; delete it again";
const NO_SOUND: &str = "the sound was deleted";
/// The room that deleting in small steps needs, with much to spare.
const LEAST_ROOM: u64 = 1_000_000;

/// Deletes all of these runs or their sound, or none if one is refused. Then it makes the file smaller, and gives why
/// if it could not.
pub fn delete_runs(
    path: &Path,
    runs: &[i64],
    only_sound: bool,
    author: Option<&str>,
) -> Result<Option<StoreError>, StoreError> {
    drop(Database::open(path)?);
    let _lock = Lock::take(path)?;
    let delete = |path: &Path| {
        let database = Editor::open(path, author)?;
        Deletion {
            database: &database,
            only_sound,
        }
        .delete(runs)?;
        Ok::<_, StoreError>(database.give_room_back())
    };
    match delete(path) {
        Ok(Err(error)) if error.is_full_disk() => {
            match on_another_disk(path, |copy| Database::open_to_write(copy)?.give_room_back()) {
                Ok(true) => Ok(None),
                Ok(false) => Ok(Some(error)),
                Err(error) => Ok(Some(error)),
            }
        }
        Ok(room) => Ok(room.err()),
        Err(error) if error.is_full_disk() => {
            if on_another_disk(path, |copy| delete(copy)?)? {
                return Ok(None);
            }
            let log = crate::files::stamp(&crate::files::beside(path, "-wal"))
                .map_or(0, |(length, _)| length);
            Err(StoreError::NoRoom(path.to_owned(), log + LEAST_ROOM))
        }
        Err(error) => Err(error),
    }
}

#[cfg(unix)]
use crate::detour::change as on_another_disk;

/// It needs a link, which Windows lets few users make.
#[cfg(not(unix))]
fn on_another_disk(
    _: &Path,
    _: impl FnOnce(&Path) -> Result<(), StoreError>,
) -> Result<bool, StoreError> {
    Ok(false)
}

struct Deletion<'a> {
    database: &'a Editor,
    only_sound: bool,
}

impl Deletion<'_> {
    fn delete(&self, ids: &[i64]) -> Result<(), StoreError> {
        let runs = self.checked(ids)?;
        match self.at_once(&runs) {
            Err(error) if error.is_full_disk() => self.little_by_little(&runs),
            outcome => outcome,
        }
    }

    /// A re-evaluation comes after its source, and goes before it.
    fn checked(&self, ids: &[i64]) -> Result<Vec<Run>, StoreError> {
        let mut ids = ids.to_vec();
        ids.sort_unstable_by(|a, b| b.cmp(a));
        ids.dedup();
        let check = |&id: &i64| {
            let run = self.database.run_without_results(id)?;
            let found = |sql: &str| self.database.all(sql, [id], |row| row.get::<_, i64>(0));
            if self.only_sound {
                let sql = "SELECT id FROM channels WHERE run_id = ? AND quantity = 'sound'
                    AND EXISTS (SELECT * FROM chunks WHERE channel_id = id)";
                if found(sql)?.is_empty() {
                    return Err(StoreError::Unfit(id, "has no sound"));
                }
            } else if found("SELECT id FROM runs WHERE source_run = ?")?
                .iter()
                .any(|later| !ids.contains(later))
            {
                return Err(StoreError::Unfit(
                    id,
                    "has been re-evaluated as a later run; delete the two together",
                ));
            }
            let mut dependants = if self.only_sound {
                Vec::new()
            } else {
                self.database.dependants(id)?
            };
            dependants.retain(|(other, _, is_current)| *is_current && !ids.contains(other));
            dependants.dedup_by_key(|(other, ..)| *other);
            if !dependants.is_empty() {
                let numbers: Vec<String> = dependants
                    .iter()
                    .map(|(other, ..)| other.to_string())
                    .collect();
                return Err(StoreError::IsBaseline(
                    id,
                    format!(
                        "run{} {}",
                        if numbers.len() > 1 { "s" } else { "" },
                        numbers.join(", ")
                    ),
                ));
            }
            Ok(run)
        };
        ids.iter().map(check).collect()
    }

    fn at_once(&self, runs: &[Run]) -> Result<(), StoreError> {
        let Database {
            connection, path, ..
        } = &self.database.database;
        let transaction = begin_writing(connection).in_file(path)?;
        for run in runs {
            self.mark(run).in_file(path)?;
            while self.take_samples(run, u32::MAX)? {}
            self.finish(run)?;
        }
        transaction.commit().in_file(path)
    }

    /// If this is cut off, one run is left in part. It says so, and can be deleted again.
    fn little_by_little(&self, runs: &[Run]) -> Result<(), StoreError> {
        let database = self.database;
        for run in runs {
            database.in_steps(|_| self.mark(run).map(|()| false).in_file(&database.path))?;
            database.in_steps(|pages| self.take_samples(run, pages))?;
            database.in_steps(|_| self.finish(run).map(|()| false))?;
        }
        Ok(())
    }

    fn channels(&self, run: &Run) -> rusqlite::Result<Vec<i64>> {
        let sql = "SELECT id FROM channels WHERE run_id = ? AND (quantity = 'sound' OR NOT ?)";
        let mut query = self.database.connection.prepare_cached(sql)?;
        query
            .query_map(params![run.id, self.only_sound], |row| row.get(0))?
            .collect()
    }

    /// Says in the run itself that samples are missing, before the first of them goes.
    fn mark(&self, run: &Run) -> rusqlite::Result<()> {
        let connection = &self.database.connection;
        if !self.only_sound {
            let sql = "UPDATE runs SET status = 'interrupted', reason = ? WHERE id = ?";
            return connection
                .execute(sql, params![UNFINISHED, run.id])
                .map(drop);
        }
        let mut gaps = Checksum::default();
        let mut added = 0;
        for channel in self.channels(run)? {
            let sql = "INSERT INTO gaps SELECT ?1, 0, ?2, ?3
                WHERE NOT EXISTS (SELECT * FROM gaps WHERE channel_id = ?1 AND cause = ?3)";
            if connection.execute(sql, params![channel, run.duration_s, NO_SOUND])? > 0 {
                gaps.add(
                    Some(channel),
                    &[Some(0.0), Some(run.duration_s)],
                    NO_SOUND.as_bytes(),
                );
                added += 1;
            }
        }
        if added > 0 {
            let sql = "INSERT INTO events VALUES (?, ?, ?, 'warning', 'its sound was deleted; the results that came from it are kept')";
            connection.execute(sql, params![run.campaign, run.id, run.duration_s])?;
        }
        Checksum::correct(connection, run.id, Checksum::default(), gaps)
    }

    /// Deletes samples that fill about so many pages, and gives whether there were any.
    fn take_samples(&self, run: &Run, pages: u32) -> Result<bool, StoreError> {
        let Database {
            connection, path, ..
        } = &self.database.database;
        for channel in self.channels(run).in_file(path)? {
            for (table, rows_in_page) in [
                ("chunk_ranges", 150),
                ("chunks", 1),
                ("readings", 200),
                ("replaced_readings", 200),
            ] {
                if self.only_sound && table.ends_with("readings") {
                    continue;
                }
                let sql = format!(
                    "SELECT t FROM {table} WHERE channel_id = ? ORDER BY t LIMIT 1 OFFSET ?"
                );
                let last = connection.query_row(
                    &sql,
                    [channel, i64::from(pages) * rows_in_page - 1],
                    |row| row.get(0),
                );
                let values = params![
                    channel,
                    last.optional().in_file(path)?.unwrap_or(f64::INFINITY)
                ];
                const THESE: &str = "channel_id = ? AND t <= ?";
                if self.only_sound && table == "chunks" {
                    let lost = self.database.checksum_of_chunks(THESE, values)?;
                    Checksum::correct(connection, run.id, lost, Checksum::default())
                        .in_file(path)?;
                }
                if connection
                    .execute(&format!("DELETE FROM {table} WHERE {THESE}"), values)
                    .in_file(path)?
                    > 0
                {
                    return Ok(true);
                }
            }
        }
        // A part of a file fills 128 pages.
        let sql = "DELETE FROM attachments WHERE rowid IN (SELECT attachments.rowid FROM notebook JOIN attachments ON entry_id = id WHERE run_id = ? LIMIT ?)";
        Ok(!self.only_sound
            && self
                .database
                .execute(sql, [run.id, i64::from(pages.div_ceil(128))])?
                > 0)
    }

    fn finish(&self, run: &Run) -> Result<(), StoreError> {
        let editor = self.database;
        if !self.only_sound {
            editor.pass_summaries_on(run)?;
            erase_run(&editor.connection, run.id).in_file(&editor.path)?;
            let values = params![
                run.id,
                run.campaign,
                run.point,
                run.label,
                run.status == records::RunStatus::Completed,
                editor.author
            ];
            editor.execute(
                "INSERT OR IGNORE INTO deleted_runs VALUES (?, ?, ?, ?, ?, ?)",
                values,
            )?;
            editor.outdate_dependants(run, &format!("run {} was deleted", run.id))?;
        }
        let about: Vec<&str> = [run.plan.as_str(), &run.label]
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect();
        let what = if self.only_sound {
            "had its sound deleted"
        } else {
            "was deleted"
        };
        let text = format!("run {} ({}) {what}", run.id, about.join(", "));
        editor.note_in_journal(run, "deleted", &text)
    }
}

/// What is kept of a run that was deleted.
#[derive(Debug, Clone)]
pub struct DeletedRun {
    pub id: i64,
    pub point: u32,
    pub label: String,
    pub was_completed: bool,
    pub author: Option<String>,
}

impl Database {
    /// Those of every attempt at a campaign.
    pub fn deleted_runs(&self, campaign: i64) -> Result<Vec<DeletedRun>, StoreError> {
        let mut deleted = Vec::new();
        for attempt in self.all_attempts(campaign)? {
            let sql = "SELECT id, point, label, was_completed, author FROM deleted_runs WHERE campaign_id = ? ORDER BY id";
            deleted.extend(self.all(sql, [attempt], |row| {
                let (id, point, label, was_completed, author) = row.try_into()?;
                Ok(DeletedRun {
                    id,
                    point,
                    label,
                    was_completed,
                    author,
                })
            })?);
        }
        Ok(deleted)
    }
}

fn erase_run(connection: &Connection, id: i64) -> rusqlite::Result<()> {
    let of_channels = [
        "readings",
        "replaced_readings",
        "chunks",
        "chunk_ranges",
        "gaps",
    ]
    .map(|table| {
        format!(
            "DELETE FROM {table} WHERE channel_id IN (SELECT id FROM channels WHERE run_id = ?)"
        )
    });
    let of_run = [
        "channels",
        "windows",
        "events",
        "commands",
        "settings",
        "results",
        "result_versions",
        "corrections",
        "notebook",
    ]
    .map(|table| format!("DELETE FROM {table} WHERE run_id = ?"));
    let briefs = "DELETE FROM briefs WHERE result_id IN (SELECT id FROM results WHERE run_id = ?)"
        .to_owned();
    let mut all = of_channels
        .into_iter()
        .chain([
            briefs,
            "DELETE FROM attachments WHERE entry_id IN (SELECT id FROM notebook WHERE run_id = ?)"
                .to_owned(),
        ])
        .chain(of_run)
        .chain(["DELETE FROM runs WHERE id = ?".to_owned()]);
    all.try_for_each(|sql| connection.execute(&sql, [id]).map(drop))
}

/// With no line in the journal, for an import that failed.
pub(crate) fn erase_campaign(connection: &Connection, id: i64) -> rusqlite::Result<()> {
    let transaction = begin_writing(connection)?;
    let mut runs =
        connection.prepare("SELECT id FROM runs WHERE campaign_id = ? ORDER BY id DESC")?;
    let runs: Vec<i64> = runs
        .query_map([id], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    runs.into_iter()
        .try_for_each(|run| erase_run(connection, run))?;
    for table in ["events", "commands", "documents"] {
        connection.execute(&format!("DELETE FROM {table} WHERE campaign_id = ?"), [id])?;
    }
    connection.execute("DELETE FROM campaigns WHERE id = ?", [id])?;
    transaction.commit()
}
