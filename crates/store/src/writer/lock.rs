//! Keeps a second writer off a database.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::StoreError;
use crate::error::InFile;
use crate::files::{beside, identity, identity_of};

/// How often, and how far apart, a lock is tried while its last holder is letting go.
const TRIES: usize = 40;
const PAUSE: Duration = Duration::from_millis(5);

/// A lock on a file beside the database, which the system frees however the process ends. Locking
/// the database itself would interfere with SQLite's own locks.
pub(crate) struct Lock {
    path: PathBuf,
    file: Option<File>,
    /// It is named after the database's inode. So it also holds against a hard link, a database that was renamed,
    /// and a person who deletes the lock file.
    #[cfg(target_os = "linux")]
    socket: Option<std::os::unix::net::UnixDatagram>,
}

fn open(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    // FILE_SHARE_READ and FILE_SHARE_WRITE, so that nobody can delete the file while it is open.
    #[cfg(windows)]
    std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, 0x1 | 0x2);
    // One that another user's crash has left can still be locked by reading.
    options
        .read(true)
        .clone()
        .write(true)
        .create(true)
        .open(path)
        .or_else(|error| options.open(path).or(Err(error)))
}

impl Lock {
    pub(crate) fn take(database: &Path) -> Result<Self, StoreError> {
        let path = beside(database, ".lock");
        for tries_left in (0..TRIES).rev() {
            let file = match open(&path) {
                // Windows refuses to open a file that is just being deleted.
                Err(_) if cfg!(windows) && tries_left > 0 => {
                    std::thread::sleep(PAUSE);
                    continue;
                }
                opened => opened.in_file(database)?,
            };
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => break,
                Err(TryLockError::Error(error)) => return Err(error).in_file(database),
            }
            // Its last holder may have deleted it since it was opened. A lock on a file with no name keeps nobody off.
            if has_name(&file, &path) {
                let mut lock = Self {
                    path,
                    file: Some(file),
                    #[cfg(target_os = "linux")]
                    socket: None,
                };
                return lock.cover(database).map(|()| lock);
            }
        }
        Err(StoreError::InUse(database.to_owned()))
    }

    /// Extends the lock to every other name of the database, once that exists.
    #[cfg(target_os = "linux")]
    pub(crate) fn cover(&mut self, database: &Path) -> Result<(), StoreError> {
        use std::os::linux::net::SocketAddrExt;
        use std::os::unix::net::{SocketAddr, UnixDatagram};
        let (None, Some((device, inode))) = (&self.socket, identity(database)) else {
            return Ok(());
        };
        let name = SocketAddr::from_abstract_name(format!("flowloop-database-{device}-{inode}"))
            .in_file(database)?;
        for _ in 0..TRIES {
            match UnixDatagram::bind_addr(&name) {
                // A child process that is just starting has a copy of the last holder's socket.
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => std::thread::sleep(PAUSE),
                // Where sockets are forbidden, the lock file has to do.
                bound => {
                    self.socket = bound.ok();
                    return Ok(());
                }
            }
        }
        Err(StoreError::InUse(database.to_owned()))
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn cover(&mut self, _: &Path) -> Result<(), StoreError> {
        Ok(())
    }
}

fn has_name(file: &File, path: &Path) -> bool {
    file.metadata()
        .is_ok_and(|facts| identity(path) == Some(identity_of(&facts)))
}

impl Drop for Lock {
    fn drop(&mut self) {
        let Some(file) = self.file.take() else { return };
        // On Unix it must go while it is locked, and on Windows it cannot go until nobody has it open.
        if cfg!(unix) && has_name(&file, &self.path) {
            drop(fs::remove_file(&self.path));
        }
        // A child process that is just starting has a copy of the file, and would keep the lock for a moment.
        drop(file.unlock());
        drop(file);
        if cfg!(windows) {
            drop(fs::remove_file(&self.path));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn those_who_come_and_go_never_hold_it_together() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("a.db");
        let [holders, turns] = [const { AtomicUsize::new(0) }; 2];
        let come_and_go = || {
            for _ in 0..5000 {
                if let Ok(_lock) = Lock::take(&database) {
                    assert_eq!(holders.fetch_add(1, Ordering::SeqCst), 0);
                    std::thread::yield_now();
                    holders.fetch_sub(1, Ordering::SeqCst);
                    turns.fetch_add(1, Ordering::SeqCst);
                }
            }
        };
        std::thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(come_and_go))));
        assert!(turns.into_inner() > 0);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn it_holds_against_every_other_name_and_without_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let (writer, outbox) = crate::Writer::start(&path("a.db")).unwrap();
        std::os::unix::fs::symlink(path("a.db"), path("soft.db")).unwrap();
        std::os::unix::fs::symlink(folder.path(), path("folder")).unwrap();
        fs::hard_link(path("a.db"), path("hard.db")).unwrap();
        let is_refused =
            |name: &str| matches!(crate::Writer::start(&path(name)), Err(StoreError::InUse(_)));
        assert!(
            ["a.db", "./a.db", "soft.db", "folder/a.db", "hard.db"]
                .into_iter()
                .all(is_refused)
        );
        fs::remove_file(path("a.db.lock")).unwrap();
        assert!(is_refused("a.db"));
        drop(outbox);
        writer.finish().unwrap();
        assert!(Lock::take(&path("a.db")).is_ok());
    }
}
