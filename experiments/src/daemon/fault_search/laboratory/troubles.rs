//! Brings about what the script has for the rig, the disk and the daemon's process.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use rig::FaultKind;
use simulator::VirtualRig;

use super::{DATABASE, Fate, Laboratory};
use crate::daemon::Daemon;
use crate::daemon::fault_search::Broken;
use crate::daemon::fault_search::history::{InjectedFault, Tampering};
use crate::daemon::fault_search::scenario::{Happening, INPUTS, MEAN, SECOND_PRESSURE};

/// Makes every write fail, or ends that.
pub(super) fn set_disk_full(database: &Path, is_full: bool) {
    let connection = rusqlite::Connection::open(database).unwrap();
    for table in [
        "campaigns",
        "runs",
        "readings",
        "events",
        "jobs",
        "trips",
        "journal",
    ] {
        for change in ["INSERT", "UPDATE"] {
            let sql = match is_full {
                true => format!(
                    "CREATE TRIGGER IF NOT EXISTS full_{table}_{change} BEFORE {change} ON {table}
                    BEGIN SELECT raise(FAIL, 'database or disk is full'); END"
                ),
                false => format!("DROP TRIGGER IF EXISTS full_{table}_{change}"),
            };
            connection.execute_batch(&sql).unwrap();
        }
    }
}

impl Laboratory {
    pub(super) fn happen(
        &mut self,
        daemon: &Arc<Daemon>,
        world: &VirtualRig,
        happening: Happening,
        now: f64,
    ) -> Result<(), Broken> {
        match happening {
            Happening::Command(command) => self.command(daemon, command, now),
            Happening::Fault {
                device,
                kind,
                seconds,
            } => {
                self.inject(world, device, kind, seconds, now);
            }
            Happening::Surges { seconds } => {
                const EACH: f64 = MEAN / 3.0;
                for turn in 0..(seconds / EACH) as u32 + 1 {
                    let kind = FaultKind::Reads(
                        SECOND_PRESSURE,
                        if turn % 2 == 0 { 406e3 } else { 300e3 },
                    );
                    let due = now + EACH * f64::from(turn);
                    let place = self.script.partition_point(|(other, _)| *other <= due);
                    self.script.insert(
                        place,
                        (
                            due,
                            Happening::Fault {
                                device: INPUTS,
                                kind,
                                seconds: EACH,
                            },
                        ),
                    );
                }
                self.history.surges.push(now..now + seconds);
            }
            Happening::Crash {
                down,
                is_power_cut,
                other_database,
            } => {
                daemon.ownership.claim().unwrap().store_lockouts().unwrap();
                if other_database {
                    self.check_record()?;
                    self.epochs = BTreeMap::new();
                    self.disk_full_until = None;
                }
                let copy = self.folder.join("next");
                fs::create_dir(&copy).unwrap();
                for file in fs::read_dir(&self.folder)
                    .unwrap()
                    .map(Result::unwrap)
                    .filter(|file| file.path().is_file())
                {
                    let name = file.file_name().into_string().unwrap();
                    if !(name.ends_with("-shm") || (other_database && name.starts_with(DATABASE))) {
                        fs::copy(file.path(), copy.join(name)).unwrap();
                    }
                }
                self.folder = copy;
                self.world = Some(world.take_away());
                self.fate = Fate::Crashed {
                    down,
                    is_guarded: !is_power_cut,
                };
            }
            Happening::Restart => {
                self.fate = Fate::Quits;
                // A second signal would tell it to give up.
                if !daemon.state().quitting {
                    daemon.quit("SIGTERM");
                }
            }
            Happening::DiskFull { seconds } if self.database().exists() => {
                self.disk_full_until = Some(now + seconds);
                set_disk_full(&self.database(), true);
            }
            Happening::DatabaseDeleted if self.database().exists() => {
                self.check_record()?;
                self.epochs = BTreeMap::new();
                self.disk_full_until = None;
                ["", "-wal", "-shm"].iter().for_each(|end| {
                    drop(fs::remove_file(
                        self.folder.join(format!("{DATABASE}{end}")),
                    ))
                });
            }
            Happening::DiskFull { .. } | Happening::DatabaseDeleted => {}
        }
        Ok(())
    }

    fn inject(
        &mut self,
        world: &VirtualRig,
        device: rig::DeviceId,
        kind: FaultKind,
        seconds: f64,
        now: f64,
    ) {
        world.inject(device, kind, seconds);
        // These two happen once. A connection stays deaf until it is replaced.
        let lasting = if matches!(kind, FaultKind::Deaf | FaultKind::SwitchedOn) {
            0.0
        } else {
            seconds
        };
        self.history.faults.push(InjectedFault {
            device,
            kind,
            during: now..now + lasting,
        });
        let before = std::mem::replace(&mut self.commands, world.true_commands());
        for (output, value) in self
            .commands
            .entries()
            .map(|(output, value)| (output, *value))
        {
            if (value - before[output]).abs() > 0.05 {
                // A second fault may put back the value that the first took away.
                let open = self
                    .history
                    .tamperings
                    .iter_mut()
                    .find(|tampering| tampering.output == output && tampering.during.end > now);
                let right = open.as_ref().map_or(before[output], |open| open.right);
                if let Some(open) = open {
                    open.during.end = now;
                }
                let end = if (value - right).abs() > 0.05 {
                    f64::INFINITY
                } else {
                    now
                };
                self.history.tamperings.push(Tampering {
                    output,
                    value,
                    right,
                    during: now..end,
                });
            }
        }
        self.tally.faults += 1;
    }
}
