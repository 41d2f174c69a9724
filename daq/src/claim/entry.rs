//! The two files that a folder holds for one of a rig's names: a lock, and a state with slots of fixed size.
//!
//! The state's room is taken when it is made, and a slot is written in place, so a full disk does not stop a latch.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

const PREFIX: &str = "flowloop-";

/// A slot's start and length. It holds JSON, or nothing, and spaces after that.
#[derive(Clone, Copy)]
pub(super) struct Slot(u64, usize);

impl Slot {
    pub(super) const OWNER: Self = Self(0, 4000);
    pub(super) const LATCH: Self = Self(4000, 4000);
    pub(super) const PAUSE: Self = Self(8000, 4000);
    /// A request to stop, and how far that has come.
    pub(super) const STOP: Self = Self(12_000, 100);
    pub(super) const ANSWER: Self = Self(12_200, 8000);
    pub(super) const MAY_BE_RUNNING: Self = Self(20_200, 4000);
    pub(super) const QUEUE: Self = Self(24_200, 4000);
    pub(super) const STUCK: Self = Self(28_200, 4000);
    const END: u64 = 32_200;
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Entry {
    state: PathBuf,
}

/// Any user may make files in these folders, so a link or a pipe that has the name is refused.
fn open(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(options, libc::O_NOFOLLOW | libc::O_NONBLOCK);
    let file = options.open(path)?;
    let facts = file.metadata()?;
    #[cfg(unix)]
    let has_one_name = std::os::unix::fs::MetadataExt::nlink(&facts) <= 1;
    #[cfg(not(unix))]
    let has_one_name = true;
    if facts.is_file() && has_one_name {
        Ok(file)
    } else {
        Err(io::Error::other("it is not a plain file"))
    }
}

/// Makes it for all users if there is none. Linux refuses to "create" another user's file here, even if it exists.
fn open_shared(path: &Path, write: bool) -> io::Result<File> {
    match open(
        path,
        File::options().read(true).write(true).create_new(true),
    ) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            open(path, File::options().read(true).write(write))
        }
        #[cfg(unix)]
        Ok(file) => file
            .set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666))
            .map(|()| file),
        outcome => outcome,
    }
}

/// Held until it is dropped, or the process ends in any way.
pub(super) struct Lock(File);

impl Lock {
    pub(super) fn has_lost_its_name(&self) -> bool {
        #[cfg(unix)]
        return self
            .0
            .metadata()
            .is_ok_and(|facts| std::os::unix::fs::MetadataExt::nlink(&facts) == 0);
        #[cfg(not(unix))]
        self.0.metadata().is_err()
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A child process that is just starting has a copy of the file, and would keep the lock for a moment.
        drop(self.0.unlock());
    }
}

impl Entry {
    pub(super) fn new(folder: &Path, hash: u64) -> Self {
        Self {
            state: folder.join(format!("{PREFIX}{hash:016x}.state")),
        }
    }

    pub(super) fn all_in(folder: &Path) -> impl Iterator<Item = Self> + use<> {
        let files = fs::read_dir(folder).into_iter().flatten().flatten();
        let is_ours = |name: &str| name.starts_with(PREFIX) && name.ends_with(".state");
        files
            .filter(move |file| file.file_name().to_str().is_some_and(is_ours))
            .map(|file| Self { state: file.path() })
    }

    pub(super) fn path(&self) -> &Path {
        &self.state
    }

    fn lock_path(&self) -> PathBuf {
        self.state.with_extension("claim")
    }

    /// `None` if another process has it.
    pub(super) fn lock(&self) -> io::Result<Option<Lock>> {
        let file = match open_shared(&self.lock_path(), false) {
            // Its last owner is removing it at this moment.
            Err(error)
                if error.kind() == ErrorKind::NotFound
                    && self.state.parent().is_some_and(Path::is_dir) =>
            {
                return Ok(None);
            }
            file => file?,
        };
        match file.try_lock() {
            Ok(()) => Ok(Some(Lock(file)).filter(|lock| !lock.has_lost_its_name())),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    pub(super) fn is_locked(&self) -> bool {
        let file = open(&self.lock_path(), File::options().read(true)).map(Lock);
        file.is_ok_and(|file| matches!(file.0.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// Removes both files, if this user may.
    pub(super) fn remove(&self, _held: &Lock) {
        drop(fs::remove_file(&self.state));
        // Elsewhere a process cannot tell that the file which it has locked has been removed, and two could own a rig.
        #[cfg(unix)]
        drop(fs::remove_file(self.lock_path()));
    }

    fn bytes(&self, Slot(start, length): Slot) -> io::Result<Vec<u8>> {
        let mut file = open(&self.state, File::options().read(true))?;
        let mut bytes = Vec::with_capacity(length);
        file.seek(SeekFrom::Start(start))?;
        file.take(length as u64).read_to_end(&mut bytes)?;
        bytes.retain(|byte| *byte != 0);
        Ok(bytes)
    }

    /// `None` if the slot is empty, and an error if what it holds cannot be read.
    pub(super) fn read<T: DeserializeOwned>(&self, slot: Slot) -> Option<serde_json::Result<T>> {
        let once = || {
            let bytes = self
                .bytes(slot)
                .ok()
                .filter(|bytes| !bytes.trim_ascii().is_empty())?;
            Some(serde_json::from_slice(&bytes))
        };
        // It may have been read while it was being written.
        once()?.map_or_else(|_| once(), |value| Some(Ok(value)))
    }

    pub(super) fn write<T: Serialize>(
        &self,
        Slot(start, length): Slot,
        value: Option<&T>,
    ) -> io::Result<File> {
        let mut bytes = value.map_or(Ok(Vec::new()), serde_json::to_vec)?;
        if bytes.len() > length {
            return Err(io::Error::other("the rig's name or path is too long"));
        }
        bytes.resize(length, b' ');
        let mut file = open_shared(&self.state, true)?;
        let had = file.metadata()?.len();
        // Appending cannot write over a slot that another process has filled meanwhile.
        if had < Slot::END {
            open(&self.state, File::options().append(true))?.write_all(&vec![
                b' ';
                (Slot::END - had)
                    as usize
            ])?;
        }
        file.seek(SeekFrom::Start(start))?;
        file.write_all(&bytes).map(|()| file)
    }

    pub(super) fn clear(&self, slot: Slot) -> io::Result<()> {
        self.bytes(slot).map_or(Ok(()), |_| {
            self.write(slot, None::<&()>)
                .and_then(|file| file.sync_data())
        })
    }
}
