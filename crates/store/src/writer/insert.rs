//! The SQL that records each entry.

use std::io;
use std::sync::mpsc;

use labfile::secrets::hide;
use records::{ChannelInfo, Gap, LogEntry, Reading, Setting, Window};
use rusqlite::{Connection, Params, params};
use serde_json::json;

use super::Entry;
use super::entry::Stored;
use super::gather::{Item, Packed};
use super::{CampaignEnd, CampaignStart, Content, RunEnd, RunStart};
use crate::corrections::insert_correction;
use crate::deletion::NEXT_RUN;
use crate::doubts::{self, DOUBT};
use crate::history::EXCLUDED;
use crate::integrity::Checksum;
use crate::notebook::insert_entry;
use crate::versions::insert_result;
use crate::{StoredFile, secrets};

/// Readings in one statement.
const ROWS_AT_ONCE: usize = 100;

pub(super) const MARK_INTERRUPTED: &str = "
    UPDATE runs SET status = 'interrupted', reason = 'the program stopped without warning' WHERE status = 'running';
    UPDATE campaigns SET status = 'interrupted', reason = 'the program stopped without warning' WHERE status = 'running';";

pub(crate) struct Inserter {
    pub(crate) connection: Connection,
    pub(crate) campaign: Option<i64>,
    pub(crate) run: Option<i64>,
    channels: Vec<i64>,
    checksum: Checksum,
    ended: Vec<(Stored, mpsc::Sender<Stored>)>,
}

impl Inserter {
    pub(crate) fn new(connection: Connection) -> Self {
        Self {
            connection,
            campaign: None,
            run: None,
            channels: Vec::new(),
            checksum: Checksum::default(),
            ended: Vec::new(),
        }
    }

    pub(super) fn commit(&mut self, batch: Vec<Item>) -> rusqlite::Result<()> {
        self.connection.execute_batch("BEGIN IMMEDIATE")?;
        batch.into_iter().try_for_each(|item| match item {
            Item::Entry(entry) => self.insert(entry),
            Item::Chunk(channel, packed) => self.insert_chunk(channel, packed),
        })?;
        self.store_checksum()?;
        self.connection.execute_batch("COMMIT")?;
        for (part, stored) in self.ended.drain(..) {
            // Nobody may be waiting any more, which loses nothing.
            let _ = stored.send(part);
        }
        Ok(())
    }

    /// It goes with every commit, so that a run that is cut off can be verified too.
    pub(crate) fn store_checksum(&self) -> rusqlite::Result<i64> {
        self.execute(
            "UPDATE runs SET checksum = ? WHERE id = ?",
            params![self.checksum.0, self.run],
        )
    }

    fn execute(&self, sql: &str, values: impl Params) -> rusqlite::Result<i64> {
        self.connection.prepare_cached(sql)?.execute(values)?;
        Ok(self.connection.last_insert_rowid())
    }

    pub(crate) fn insert(&mut self, entry: Entry) -> rusqlite::Result<()> {
        let campaign = self.campaign;
        let run = self.run;
        match entry {
            Entry::CampaignStart(start) => self.start_campaign(start)?,
            Entry::RunStart(start) => self.start_run(start)?,
            Entry::Readings(readings) => {
                for alike in
                    readings.chunk_by(|(a, one), (b, other)| a == b && one.quality == other.quality)
                {
                    let (many, rest) = alike.split_at(alike.len() - alike.len() % ROWS_AT_ONCE);
                    self.insert_readings(many, ROWS_AT_ONCE)?;
                    self.insert_readings(rest, 1)?;
                }
            }
            Entry::Chunk(channel, chunk) => self.insert_chunk(channel, Packed::of(chunk))?,
            Entry::Gap(
                channel,
                Gap {
                    start_s,
                    end_s,
                    cause,
                },
            ) => {
                let cause = hide(&cause);
                self.execute(
                    "INSERT INTO gaps VALUES (?, ?, ?, ?)",
                    params![self.channels.get(channel), start_s, end_s, cause],
                )?;
                self.checksum.add(
                    self.channels.get(channel).copied(),
                    &[start_s, end_s].map(Some),
                    cause.as_bytes(),
                );
            }
            Entry::Window(Window {
                name,
                start_s,
                end_s,
            }) => {
                self.execute(
                    "INSERT OR REPLACE INTO windows VALUES (?, ?, ?, ?)",
                    params![run, name, start_s, end_s],
                )?;
            }
            Entry::Log(LogEntry { t, kind, text }) => {
                self.execute(
                    "INSERT INTO events VALUES (?, ?, ?, ?, ?)",
                    params![campaign, run, t, kind, hide(&text)],
                )?;
            }
            Entry::Reword { from, to } => {
                let sql = "UPDATE events SET text = ?4
                    WHERE rowid = (SELECT max(rowid) FROM events WHERE campaign_id = ?1 AND run_id IS ?2 AND text = ?3)";
                self.execute(sql, params![campaign, run, hide(&from), hide(&to)])?;
            }
            Entry::Commit => {}
            Entry::Command { t, output, value } => {
                self.execute(
                    "INSERT INTO commands VALUES (?, ?, ?, ?, ?)",
                    params![campaign, run, t, output, value],
                )?;
            }
            Entry::Setting(Setting {
                t,
                name,
                is_loop,
                unit,
                value,
            }) => {
                let sql = "INSERT OR REPLACE INTO settings VALUES (?, ?, ?, ?, ?, ?)";
                self.execute(sql, params![run, t, name, is_loop, unit, value])?;
            }
            Entry::RunEnd(end) => self.end_run(end)?,
            Entry::Result { run, result } => drop(insert_result(&self.connection, run, *result)?),
            Entry::Doubts { run, doubts } => {
                doubts::replace(&self.connection, run, DOUBT, &doubts)?
            }
            Entry::Exclusion { run, reason } => {
                doubts::add_event(&self.connection, run, EXCLUDED, &reason)?
            }
            Entry::WindowEnd(stored) => self
                .ended
                .extend(run.map(|run| (Stored::Window(run), stored))),
            Entry::Correction(correction, documents) => {
                run.map(|run| insert_correction(&self.connection, run, &correction, &documents))
                    .transpose()?;
            }
            Entry::Notebook(entry, content) => self.insert_note(&entry, content)?,
            Entry::RunSkipped => {
                self.execute("UPDATE runs SET was_skipped = 1 WHERE id = ?", [run])?;
            }
            Entry::TornDown => {
                self.execute(
                    "UPDATE campaigns SET was_torn_down = 1 WHERE id = ?",
                    [campaign],
                )?;
            }
            Entry::CampaignEnd(end) => self.end_campaign(end)?,
        }
        Ok(())
    }

    fn insert_note(&self, entry: &crate::NotebookEntry, content: Content) -> rusqlite::Result<()> {
        let Some(run) = self.run else { return Ok(()) };
        let mut content: Box<dyn io::Read> = match content {
            Content::Bytes(bytes) => Box::new(io::Cursor::new(bytes)),
            Content::File(path) => Box::new(
                std::fs::File::open(path)
                    .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?,
            ),
        };
        insert_entry(&self.connection, run, entry, &mut content, || Ok(())).map(drop)
    }

    fn start_run(&mut self, start: RunStart) -> rusqlite::Result<()> {
        let RunStart {
            point,
            repeat,
            parameters,
            written,
            label,
            started_utc,
            channels,
            source_run,
        } = start;
        let sql = &format!(
            "INSERT INTO runs VALUES ({NEXT_RUN}, ?, ?, ?, ?, ?, ?, NULL, 'running', NULL, 0, ?, ?, 0)"
        );
        let id = self.execute(
            sql,
            params![
                self.campaign,
                point,
                repeat,
                parameters.to_string(),
                label,
                started_utc,
                source_run,
                json!(written).to_string()
            ],
        )?;
        self.run = Some(id);
        self.checksum = Checksum::default();
        self.channels = channels
            .iter()
            .map(|channel| insert_channel(&self.connection, None, id, channel))
            .collect::<Result<_, _>>()?;
        Ok(())
    }

    fn end_run(&mut self, end: RunEnd) -> rusqlite::Result<()> {
        let RunEnd {
            duration,
            status,
            reason,
            stored,
        } = end;
        let sql = "UPDATE runs SET duration = ?, status = ?, reason = ? WHERE id = ?";
        self.execute(
            sql,
            params![
                duration,
                status.name(),
                reason.as_deref().map(hide),
                self.run
            ],
        )?;
        self.execute(
            "UPDATE windows SET t_end = ?1 WHERE run_id = ?2 AND t_end > ?1",
            params![duration, self.run],
        )?;
        self.store_checksum()?;
        self.ended
            .extend(self.run.take().map(|run| (Stored::Run(run), stored)));
        Ok(())
    }

    fn end_campaign(&mut self, end: CampaignEnd) -> rusqlite::Result<()> {
        let CampaignEnd {
            status,
            reason,
            safe,
            not_read_back,
        } = end;
        let sql = "UPDATE campaigns SET status = ?, reason = ?, ended_safe = ?, not_read_back = nullif(?, '[]') WHERE id = ?";
        let not_read_back = json!(not_read_back).to_string();
        self.execute(
            sql,
            params![
                status.name(),
                reason.as_deref().map(hide),
                safe,
                not_read_back,
                self.campaign
            ],
        )?;
        Ok(())
    }

    fn start_campaign(&mut self, start: CampaignStart) -> rusqlite::Result<()> {
        let CampaignStart {
            name,
            started_utc,
            simulator_seed,
            documents,
            continues,
            planned_runs,
        } = start;
        let sql =
            "INSERT INTO campaigns VALUES (NULL, ?, ?, 'running', NULL, ?, ?, NULL, ?, 0, NULL, ?)";
        let seed = simulator_seed.map(|seed| seed.to_string());
        let id = self.execute(
            sql,
            params![
                name,
                started_utc,
                seed,
                env!("CARGO_PKG_VERSION"),
                continues,
                planned_runs
            ],
        )?;
        self.campaign = Some(id);

        for StoredFile { role, path, text } in documents {
            let text = secrets::stored(&role, &text).text;
            self.execute(
                "INSERT INTO documents VALUES (?, ?, ?, ?)",
                params![self.campaign, role, path, text],
            )?;
        }
        Ok(())
    }

    /// `readings` have one channel and one quality, and make a whole number of statements of so many `rows`.
    fn insert_readings(
        &mut self,
        readings: &[(usize, Reading)],
        rows: usize,
    ) -> rusqlite::Result<()> {
        let Some((channel, Reading { quality, .. })) = readings.first() else {
            return Ok(());
        };
        let channel = self.channels.get(*channel).copied();
        let quality = *quality as u8;
        // OR FAIL spares SQLite a journal for each statement. After an error nothing is committed.
        let values = vec!["(?1, ?2, ?, ?, ?)"; rows].join(", ");
        let sql = format!(
            "INSERT OR FAIL INTO readings (channel_id, quality, t, raw, value) VALUES {values}"
        );
        let mut statement = self.connection.prepare_cached(&sql)?;
        statement.raw_bind_parameter(1, channel)?;
        statement.raw_bind_parameter(2, quality)?;
        for group in readings.chunks(rows) {
            for (row, (_, Reading { t, raw, value, .. })) in group.iter().enumerate() {
                statement.raw_bind_parameter(3 * row + 3, t)?;
                statement.raw_bind_parameter(3 * row + 4, raw)?;
                statement.raw_bind_parameter(3 * row + 5, value)?;
                self.checksum.add(
                    channel,
                    &[Some(*t), *raw, Some(*value), Some(quality.into())],
                    &[],
                );
            }
            statement.raw_execute()?;
        }
        Ok(())
    }

    fn insert_chunk(&mut self, channel: usize, packed: io::Result<Packed>) -> rusqlite::Result<()> {
        let Packed {
            first,
            t,
            rate,
            count,
            codec,
            data,
            extremes,
        } = packed.map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
        let channel = self.channels.get(channel).copied();
        let values = params![channel, first as i64, t, rate, count as i64, codec, data];
        self.execute("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?)", values)?;
        let values = params![
            channel,
            t,
            t + count as f64 / rate,
            extremes.count as i64,
            extremes.low,
            extremes.high
        ];
        self.execute(
            "INSERT OR REPLACE INTO chunk_ranges VALUES (?, ?, ?, ?, ?, ?)",
            values,
        )?;
        self.checksum.add(
            channel,
            &[first as f64, t, rate, count as f64].map(Some),
            &data,
        );
        Ok(())
    }
}

/// With an `id`, it takes the place of that channel's description. Gives its id.
pub(crate) fn insert_channel(
    connection: &Connection,
    id: Option<i64>,
    run: i64,
    channel: &ChannelInfo,
) -> rusqlite::Result<i64> {
    let ChannelInfo {
        name,
        quantity,
        unit,
        raw_unit,
        rate_hz,
        stream,
        calibration,
    } = channel;
    let [scale, offset] = stream.map_or([None; 2], |line| line.map(Some));
    let sql = "INSERT INTO channels VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
        ON CONFLICT (id) DO UPDATE SET (quantity, unit, raw_unit, rate, scale, offset, calibration) = (?4, ?5, ?6, ?7, ?8, ?9, ?10)";
    let values = params![
        id,
        run,
        name,
        quantity,
        unit,
        raw_unit,
        rate_hz,
        scale,
        offset,
        calibration.to_string()
    ];
    connection.prepare_cached(sql)?.execute(values)?;
    Ok(id.unwrap_or(connection.last_insert_rowid()))
}
