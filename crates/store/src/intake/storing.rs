//! Writes an import to the database in short transactions, between which a daemon has its turn.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::params;

use super::Step;
use super::spool::{Spool, Spooled};
use crate::RunStart;
use crate::error::InFile;
use crate::writer::Inserter;
use crate::{Entry, StoreError, deletion, schema};

/// What a run says of itself until its last sample is stored.
const UNFINISHED: &str = "its import has not finished";
const TRANSACTION: Duration = Duration::from_millis(150);
/// A connection that waits for the database tries again every 25 ms at first.
const PAUSE: Duration = Duration::from_millis(30);

struct Storing {
    inserter: Inserter,
    began: Instant,
    campaigns: Vec<i64>,
    runs: Vec<i64>,
    /// How many of the campaigns have been committed, in whole or in part.
    committed: usize,
}

/// Gives the runs' ids. After an error, what was stored is taken out again.
pub(super) fn store(path: &Path, steps: Vec<Step>, spool: Spool) -> Result<Vec<i64>, StoreError> {
    let spool = spool.read_back().in_file(path)?;
    let inserter = Inserter::new(schema::open(path)?);
    let mut storing = Storing {
        inserter,
        began: Instant::now(),
        campaigns: Vec::new(),
        runs: Vec::new(),
        committed: 0,
    };
    match storing.all(steps, spool, path) {
        Ok(()) => Ok(storing.runs),
        Err(error) => {
            // If this fails too, the run that was cut off still says so.
            drop(storing.take_out());
            Err(error)
        }
    }
}

impl Storing {
    /// The spool is gone when this returns, which gives its room back.
    fn all(&mut self, steps: Vec<Step>, mut spool: Spooled, path: &Path) -> Result<(), StoreError> {
        self.inserter
            .connection
            .execute_batch("BEGIN IMMEDIATE")
            .in_file(path)?;
        for step in steps {
            match step {
                Step::Entry(entry) => self.insert(entry).in_file(path)?,
                Step::Spooled(places) => {
                    while spool.place < places.end {
                        self.take_turns().in_file(path)?;
                        self.insert(spool.next().in_file(path)?).in_file(path)?;
                    }
                }
                Step::Results(results) => {
                    for (run, result) in results(&self.runs) {
                        self.insert(Entry::Result {
                            run,
                            result: result.into(),
                        })
                        .in_file(path)?;
                    }
                }
                Step::Amend { version, simulated } => {
                    let sql = "UPDATE campaigns SET program_version = ?, simulator_seed = coalesce(simulator_seed, ?) WHERE id = ?";
                    let values = params![
                        version,
                        simulated.then_some("unknown"),
                        self.inserter.campaign
                    ];
                    self.inserter
                        .connection
                        .execute(sql, values)
                        .in_file(path)?;
                }
            }
        }
        self.inserter
            .connection
            .execute_batch("COMMIT")
            .in_file(path)
    }

    fn insert(&mut self, mut entry: Entry) -> rusqlite::Result<()> {
        let (table, ids) = match &mut entry {
            Entry::CampaignStart(_) => ("campaigns", &mut self.campaigns),
            Entry::RunStart(RunStart { source_run, .. }) => {
                *source_run = source_run.map(|place| self.runs[place as usize]);
                ("runs", &mut self.runs)
            }
            _ => return self.inserter.insert(entry),
        };
        self.inserter.insert(entry)?;
        let id = if table == "runs" {
            self.inserter.run
        } else {
            self.inserter.campaign
        };
        ids.extend(id);
        let sql = format!("UPDATE {table} SET status = 'interrupted', reason = ? WHERE id = ?");
        self.inserter
            .connection
            .execute(&sql, params![UNFINISHED, id])
            .map(drop)
    }

    fn take_turns(&mut self) -> rusqlite::Result<()> {
        if self.began.elapsed() > TRANSACTION {
            self.inserter.store_checksum()?;
            self.inserter.connection.execute_batch("COMMIT")?;
            self.committed = self.campaigns.len();
            std::thread::sleep(PAUSE);
            self.inserter.connection.execute_batch("BEGIN IMMEDIATE")?;
            self.began = Instant::now();
        }
        Ok(())
    }

    fn take_out(&self) -> rusqlite::Result<()> {
        let connection = &self.inserter.connection;
        if !connection.is_autocommit() {
            connection.execute_batch("ROLLBACK")?;
        }
        self.campaigns[..self.committed]
            .iter()
            .rev()
            .try_for_each(|campaign| deletion::erase_campaign(connection, *campaign))
    }
}
