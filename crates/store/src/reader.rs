//! Reads what has been stored.

use std::cell::OnceCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::SystemTime;

use labfile::secrets::Secrets;
use records::{ChannelInfo, Chunk, Gap, LogEntry, Quality, Reading, Window};
use rusqlite::types::Type;
use rusqlite::{Connection, Params, Row, params};
use serde::de::DeserializeOwned;
use serde_json::Value;
use strum::VariantArray;

use crate::error::InFile;
use crate::{StoreError, StoredCampaign, StoredChannel, StoredFile, codec, files, schema, secrets};

/// No chunk lasts longer, so one that reaches into a window starts at most this long before it.
const LONGEST_CHUNK: f64 = 10.0;

pub struct Database {
    pub(crate) connection: Connection,
    pub(crate) path: PathBuf,
    /// The file's length and time, if it is read with no lock, so that only these show a writer's changes.
    pub(crate) unlocked: Option<(u64, SystemTime)>,
    /// Those in the documents that earlier versions stored.
    pub(crate) secrets: OnceCell<Secrets>,
}

pub(crate) fn json(row: &Row<'_>, column: usize) -> rusqlite::Result<Value> {
    Ok(json_if_any(row, column)?.unwrap_or_default())
}

/// A column that holds JSON, or NULL.
pub(crate) fn json_if_any<T: DeserializeOwned>(
    row: &Row<'_>,
    column: usize,
) -> rusqlite::Result<Option<T>> {
    let text: Option<String> = row.get(column)?;
    let read = text.map(|text| serde_json::from_str(&text)).transpose();
    read.map_err(|error| {
        rusqlite::Error::FromSqlConversionFailure(column, Type::Text, error.into())
    })
}

/// A column that holds the name of an enum's variant.
pub(crate) fn variant<T: FromStr<Err = strum::ParseError>>(
    row: &Row<'_>,
    column: usize,
) -> rusqlite::Result<T> {
    let read = row.get_ref(column)?.as_str()?.parse();
    read.map_err(|error| {
        rusqlite::Error::FromSqlConversionFailure(column, Type::Text, Box::new(error))
    })
}

impl Database {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let stamp = files::stamp(path);
        let (connection, is_unlocked) = schema::open_to_read(path)?;
        Ok(Self {
            connection,
            path: path.to_owned(),
            unlocked: stamp.filter(|_| is_unlocked),
            secrets: OnceCell::new(),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// While it lives, all is read as of one moment, even if a campaign is recording.
    pub fn snapshot(&self) -> Result<impl Sized, StoreError> {
        self.connection.unchecked_transaction().in_file(&self.path)
    }

    /// Creates the database if there is none.
    pub(crate) fn open_to_write(path: &Path) -> Result<Self, StoreError> {
        Ok(Self {
            connection: schema::open(path)?,
            path: path.to_owned(),
            unlocked: None,
            secrets: OnceCell::new(),
        })
    }

    /// From a row that starts with a campaign's fields, in their order.
    pub(crate) fn read_campaign(&self, row: &Row<'_>) -> rusqlite::Result<StoredCampaign> {
        Ok(StoredCampaign {
            id: row.get(0)?,
            name: row.get(1)?,
            started_utc: row.get(2)?,
            status: variant(row, 3)?,
            reason: self.shown_if_any(row.get(4)?),
            simulator_seed: row
                .get::<_, Option<String>>(5)?
                .and_then(|seed| seed.parse().ok()),
            simulated: row.get::<_, Option<String>>(5)?.is_some(),
            planned_runs: row.get(10)?,
            program_version: row.get(6)?,
            ended_safe: row.get(7)?,
            not_read_back: json_if_any(row, 8)?.unwrap_or_default(),
            was_torn_down: row.get(9)?,
        })
    }

    pub(crate) fn check_unchanged(&self) -> Result<(), StoreError> {
        let has_changed = self
            .unlocked
            .is_some_and(|stamp| files::stamp(&self.path) != Some(stamp));
        if has_changed {
            Err(StoreError::Changed(self.path.clone()))
        } else {
            Ok(())
        }
    }

    pub(crate) fn all<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, StoreError> {
        let mut statement = self.connection.prepare_cached(sql).in_file(&self.path)?;
        let rows = statement
            .query_map(values, read)
            .and_then(Iterator::collect)
            .in_file(&self.path);
        self.check_unchanged().and(rows)
    }

    /// The ids of every run, or of one campaign's, oldest first.
    pub fn run_ids(&self, campaign: Option<i64>) -> Result<Vec<i64>, StoreError> {
        self.all(
            "SELECT id FROM runs WHERE ?1 IS NULL OR campaign_id = ?1 ORDER BY id",
            [campaign],
            |row| row.get(0),
        )
    }

    pub fn campaign(&self, id: i64) -> Result<StoredCampaign, StoreError> {
        let sql =
            "SELECT id, name, started_utc, status, reason, simulator_seed, program_version, ended_safe, not_read_back,
            was_torn_down, planned_runs FROM campaigns WHERE id = ?";
        self.connection
            .prepare_cached(sql)
            .and_then(|mut query| query.query_row([id], |row| self.read_campaign(row)))
            .in_file(&self.path)
    }

    pub fn documents(&self, campaign: i64) -> Result<Vec<StoredFile>, StoreError> {
        let shown = |document: StoredFile| StoredFile {
            text: document.without_secrets().text,
            ..document
        };
        Ok(self
            .documents_with_secrets(campaign)?
            .into_iter()
            .map(shown)
            .collect())
    }

    pub fn documents_with_secrets(&self, campaign: i64) -> Result<Vec<StoredFile>, StoreError> {
        self.all(
            "SELECT role, path, text FROM documents WHERE campaign_id = ? ORDER BY rowid",
            [campaign],
            |row| {
                Ok(StoredFile {
                    role: row.get(0)?,
                    path: row.get(1)?,
                    text: row.get(2)?,
                })
            },
        )
    }

    pub fn rig_text(&self, campaign: i64) -> Result<Option<String>, StoreError> {
        let sql = "SELECT text FROM documents WHERE campaign_id = ? AND role = 'rig' LIMIT 1";
        Ok(self
            .all(sql, [campaign], |row| row.get::<_, String>(0))?
            .pop()
            .map(|text| secrets::stored("rig", &text).text))
    }

    /// A run's events, or with no run, the campaign's own.
    pub fn events(&self, campaign: i64, run: Option<i64>) -> Result<Vec<LogEntry>, StoreError> {
        let sql =
            "SELECT t, kind, text FROM events WHERE campaign_id = ? AND run_id IS ? ORDER BY rowid";
        self.all(sql, params![campaign, run], |row| {
            Ok(LogEntry {
                t: row.get(0)?,
                kind: row.get(1)?,
                text: self.shown(&row.get::<_, String>(2)?),
            })
        })
    }

    /// Each time, output and value that was written in a run.
    pub fn commands(&self, run: i64) -> Result<Vec<(f64, String, f64)>, StoreError> {
        self.all(
            "SELECT t, output, value FROM commands WHERE run_id = ? ORDER BY rowid",
            [run],
            |row| row.try_into(),
        )
    }

    pub fn settings(&self, run: i64) -> Result<Vec<records::Setting>, StoreError> {
        self.all(
            "SELECT t, name, is_loop, unit, value FROM settings WHERE run_id = ? ORDER BY is_loop, name, t",
            [run],
            |row| {
                let (t, name, is_loop, unit, value) = row.try_into()?;
                Ok(records::Setting { t, name, is_loop, unit, value })
            },
        )
    }

    /// The last value that a campaign wrote to each output before the first that it wrote in a run.
    pub fn commands_before(
        &self,
        campaign: i64,
        run: i64,
    ) -> Result<Vec<(String, f64)>, StoreError> {
        let sql = "SELECT output, value, max(rowid) FROM commands
            WHERE campaign_id = ?1 AND rowid < (SELECT min(rowid) FROM commands WHERE run_id = ?2) GROUP BY output";
        self.all(sql, [campaign, run], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// The times of a polled channel's first and last readings from a time on.
    pub fn extent(
        &self,
        channel: &StoredChannel,
        from: f64,
    ) -> Result<Option<[f64; 2]>, StoreError> {
        let sql = "SELECT (SELECT min(t) FROM readings WHERE channel_id = ?1 AND t >= ?2), max(t) FROM readings WHERE channel_id = ?1";
        let ends = self.all(sql, params![channel.id, from], |row| {
            <(Option<f64>, Option<f64>)>::try_from(row)
        })?;
        Ok(ends
            .first()
            .and_then(|(first, last)| Some([(*first)?, (*last)?])))
    }

    /// What a campaign wrote outside its runs.
    pub fn campaign_commands(&self, campaign: i64) -> Result<Vec<(f64, String, f64)>, StoreError> {
        let sql = "SELECT t, output, value FROM commands WHERE run_id IS NULL AND campaign_id = ? ORDER BY rowid";
        self.all(sql, [campaign], |row| row.try_into())
    }

    /// The ids of every attempt at the latest campaign after `after` that had this plan's text, the first first.
    /// Comments are not stored, so they do not count.
    pub fn attempts(
        &self,
        plan: &str,
        simulated: bool,
        after: i64,
    ) -> Result<Vec<i64>, StoreError> {
        let sql = "SELECT max(id), text FROM campaigns JOIN documents ON campaign_id = id
            WHERE role = 'plan' AND (simulator_seed IS NOT NULL) = ? AND id > ?
                AND NOT EXISTS (SELECT * FROM runs WHERE runs.campaign_id = campaigns.id AND source_run IS NOT NULL)
                AND id NOT IN (SELECT campaign_id FROM documents WHERE role = 'source')
            GROUP BY text ORDER BY 1 DESC";
        let plans: Vec<(i64, String)> =
            self.all(sql, params![simulated, after], |row| row.try_into())?;
        let plan = secrets::stored("plan", plan).text;
        match plans
            .iter()
            .find(|(_, text)| secrets::stored("plan", text).text == plan)
        {
            Some((latest, _)) => self.all_attempts(*latest),
            None => Ok(Vec::new()),
        }
    }

    /// Whether any campaign that was run here, and not imported, has had this name.
    pub fn knows(&self, name: &str, simulated: bool) -> Result<bool, StoreError> {
        let sql = "SELECT EXISTS (SELECT * FROM campaigns WHERE name = ? AND (simulator_seed IS NOT NULL) = ?
            AND id NOT IN (SELECT campaign_id FROM documents WHERE role = 'source'))";
        self.connection
            .query_row(sql, params![name, simulated], |row| row.get(0))
            .in_file(&self.path)
    }

    pub fn windows(&self, run: i64) -> Result<Vec<Window>, StoreError> {
        self.all(
            "SELECT name, t_start, t_end FROM windows WHERE run_id = ? ORDER BY t_start",
            [run],
            |row| {
                Ok(Window {
                    name: row.get(0)?,
                    start_s: row.get(1)?,
                    end_s: row.get(2)?,
                })
            },
        )
    }

    pub fn channels(&self, run: i64) -> Result<Vec<StoredChannel>, StoreError> {
        let sql = "SELECT id, name, quantity, unit, raw_unit, rate, scale, offset, calibration FROM channels WHERE run_id = ? ORDER BY id";
        self.all(sql, [run], |row| {
            let (id, name, quantity, unit, raw_unit, rate_hz, scale, offset) = row.try_into()?;
            let stream = Option::zip(scale, offset).map(<[f64; 2]>::from);
            Ok(StoredChannel {
                id,
                info: ChannelInfo {
                    name,
                    quantity,
                    unit,
                    raw_unit,
                    rate_hz,
                    stream,
                    calibration: json(row, 8)?,
                },
            })
        })
    }

    pub fn gaps(&self, channel: &StoredChannel) -> Result<Vec<Gap>, StoreError> {
        self.all(
            "SELECT t_start, t_end, cause FROM gaps WHERE channel_id = ? ORDER BY t_start",
            [channel.id],
            |row| {
                Ok(Gap {
                    start_s: row.get(0)?,
                    end_s: row.get(1)?,
                    cause: self.shown(&row.get::<_, String>(2)?),
                })
            },
        )
    }

    /// A polled channel's readings in a window, flagged ones included.
    pub fn readings(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
    ) -> Result<Vec<Reading>, StoreError> {
        self.first_readings(channel, window, i64::MAX)
    }

    /// Gives all of a polled channel's readings to `take`, in order and a few at a time.
    pub fn each_reading<E: From<StoreError>>(
        &self,
        channel: &StoredChannel,
        take: impl FnMut(&[Reading]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.each_reading_in(channel, &(f64::MIN..f64::MAX), take)
    }

    pub(crate) fn each_reading_in<E: From<StoreError>>(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
        mut take: impl FnMut(&[Reading]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut from = window.start;
        while let page @ [.., last] =
            &self.first_readings(channel, &(from..window.end), 1 << 16)?[..]
        {
            take(page)?;
            from = last.t.next_up();
        }
        Ok(())
    }

    fn first_readings(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
        most: i64,
    ) -> Result<Vec<Reading>, StoreError> {
        let sql = "SELECT t, raw, value, quality FROM readings WHERE channel_id = ? AND t >= ? AND t < ? ORDER BY t LIMIT ?";
        self.all(
            sql,
            params![channel.id, window.start, window.end, most],
            |row| {
                let (t, raw, value, quality): (f64, Option<f64>, Option<f64>, u8) =
                    row.try_into()?;
                Ok(Reading {
                    t,
                    raw,
                    value: value.unwrap_or(f64::NAN),
                    quality: Quality::VARIANTS
                        .get(usize::from(quality))
                        .copied()
                        .unwrap_or(Quality::Fault),
                })
            },
        )
    }

    /// Gives a stream's raw samples in a window to `take`, a chunk at a time and in order.
    pub fn chunks(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
        mut take: impl FnMut(Chunk),
    ) -> Result<(), StoreError> {
        self.each_chunk(channel, window, |chunk| {
            take(chunk);
            Ok(())
        })
    }

    /// As [`Self::chunks`], until `take` fails.
    pub fn each_chunk<E: From<StoreError>>(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
        mut take: impl FnMut(Chunk) -> Result<(), E>,
    ) -> Result<(), E> {
        let sql = "SELECT t, first, rate, count, codec, data FROM chunks
            WHERE channel_id = ?1 AND t > ?2 - ?4 AND t < ?3 AND t + count / rate > ?2 ORDER BY t";
        let mut statement = self.connection.prepare_cached(sql).in_file(&self.path)?;
        let rows = statement.query_map(
            params![channel.id, window.start, window.end, LONGEST_CHUNK],
            |row| row.try_into(),
        );
        for row in rows.in_file(&self.path)? {
            let (t, first, rate, count, codec, data): (f64, i64, f64, u32, String, Vec<u8>) =
                row.in_file(&self.path)?;
            let samples = codec::unpack(&codec, &data, count as usize)
                .ok_or_else(|| StoreError::Damaged(self.path.clone(), t))?;
            Chunk {
                t,
                first: first as u64,
                rate,
                samples,
            }
            .during(window)
            .map_or(Ok(()), &mut take)?;
        }
        Ok(self.check_unchanged()?)
    }
}
