//! Checksums of the samples, and verifying a file.

use rusqlite::{Connection, Params};

use crate::error::InFile;
use crate::{Database, StoreError};

/// The wrapping sum of each row's CRC-64/XZ, so that the rows' order does not matter.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Checksum(pub(crate) i64);

impl Checksum {
    /// A row has four numbers at most.
    pub(crate) fn add(&mut self, channel: Option<i64>, numbers: &[Option<f64>], bytes: &[u8]) {
        // In one piece, the CRC takes 16 bytes at a step in place of one.
        let mut words = [channel.unwrap_or(0).to_le_bytes(); 5];
        for (word, number) in words[1..].iter_mut().zip(numbers) {
            // SQLite keeps a NaN as NULL, and may drop the sign of a zero.
            *word = number
                .filter(|n| !n.is_nan())
                .map_or(u64::MAX, |n| (n + 0.0).to_bits())
                .to_le_bytes();
        }
        let mut digest = crc64fast::Digest::new();
        digest.write(words[..=numbers.len()].as_flattened());
        digest.write(bytes);
        self.0 = self.0.wrapping_add(digest.sum64().cast_signed());
    }

    /// Changes a run's checksum for rows that were taken out and put in. By the change alone, so that `verify` still
    /// finds any damage that was there before.
    pub(crate) fn correct(
        connection: &Connection,
        run: i64,
        out: Self,
        put_in: Self,
    ) -> rusqlite::Result<()> {
        if out == put_in {
            return Ok(());
        }
        let stored: i64 =
            connection.query_row("SELECT checksum FROM runs WHERE id = ?", [run], |row| {
                row.get(0)
            })?;
        let checksum = stored.wrapping_sub(out.0).wrapping_add(put_in.0);
        connection
            .execute("UPDATE runs SET checksum = ? WHERE id = ?", [checksum, run])
            .map(drop)
    }
}

impl Database {
    /// Checks the file's structure and every run's checksum, as of one moment. Gives how many runs
    /// there are, and what is wrong.
    pub fn verify(&self) -> Result<(usize, Vec<String>), StoreError> {
        let _snapshot = self
            .connection
            .unchecked_transaction()
            .in_file(&self.path)?;
        let structure = self.all("PRAGMA integrity_check(20)", [], |row| {
            row.get::<_, String>(0)
        });
        let mut problems: Vec<String> = structure
            .unwrap_or_else(|error| vec![error.to_string()])
            .into_iter()
            .filter(|line| line != "ok")
            .collect();
        let runs: Vec<(i64, i64)> =
            self.all("SELECT id, checksum FROM runs ORDER BY id", [], |row| {
                row.try_into()
            })?;
        for (id, stored) in &runs {
            match self.checksum(*id) {
                Ok(found) if found.0 == *stored => {}
                Ok(_) => problems.push(format!(
                    "run {id}: its samples are not those that were recorded"
                )),
                Err(error) => problems.push(format!("run {id}: {error}")),
            }
        }
        for file in self.all(
            "SELECT id FROM notebook WHERE kind = 'file' AND is_whole",
            [],
            |row| row.get(0),
        )? {
            problems.extend(
                self.write_attachment(file, &mut std::io::sink())
                    .err()
                    .map(|error| error.to_string()),
            );
        }
        Ok((runs.len(), problems))
    }

    fn checksum(&self, run: i64) -> Result<Checksum, StoreError> {
        const OF_RUN: &str = "channel_id IN (SELECT id FROM channels WHERE run_id = ?)";
        let polled = self.checksum_of_polled(OF_RUN, run)?;
        Ok(Checksum(
            polled
                .0
                .wrapping_add(self.checksum_of_chunks(OF_RUN, [run])?.0),
        ))
    }

    /// Of the readings and the gaps that meet a condition with one value.
    pub(crate) fn checksum_of_polled(
        &self,
        condition: &str,
        value: i64,
    ) -> Result<Checksum, StoreError> {
        let readings = self.checksum_of(
            "readings",
            "t, raw, value, quality",
            "x''",
            condition,
            [value],
        )?;
        let gaps = self.checksum_of("gaps", "t_start, t_end", "cause", condition, [value])?;
        Ok(Checksum(readings.0.wrapping_add(gaps.0)))
    }

    pub(crate) fn checksum_of_chunks(
        &self,
        condition: &str,
        values: impl Params,
    ) -> Result<Checksum, StoreError> {
        self.checksum_of("chunks", "first, t, rate, count", "data", condition, values)
    }

    fn checksum_of(
        &self,
        table: &str,
        numbers: &str,
        bytes: &str,
        condition: &str,
        values: impl Params,
    ) -> Result<Checksum, StoreError> {
        let mut checksum = Checksum::default();
        let sql = format!(
            "SELECT channel_id, CAST({bytes} AS BLOB), {numbers} FROM {table} WHERE {condition}"
        );
        let count = numbers.split(',').count();
        self.all(&sql, values, |row| {
            let numbers: Vec<Option<f64>> = (0..count)
                .map(|index| row.get(2 + index))
                .collect::<Result<_, _>>()?;
            checksum.add(
                row.get(0)?,
                &numbers,
                row.get_ref(1)?.as_blob().unwrap_or_default(),
            );
            Ok(())
        })?;
        Ok(checksum)
    }
}
