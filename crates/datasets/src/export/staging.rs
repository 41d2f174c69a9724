//! Files are written in a hidden folder and then moved, so that none is ever seen half done.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::CHECKSUMS;
use crate::DatasetError;
use crate::error::InFile;

const HIDDEN: &str = ".flowloop-partial";

pub(super) struct Staging {
    target: PathBuf,
    /// Holds the lock, the new files and scratch files, on the target's own disk.
    pub(super) scratch: PathBuf,
    replace: bool,
    /// Whether the target is to be the export alone, as a bundle is.
    whole: bool,
    names: RefCell<Vec<String>>,
    lock: Option<File>,
}

/// The files below a folder, as paths from it.
fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut pending = vec![PathBuf::new()];
    while let Some(below) = pending.pop() {
        for entry in fs::read_dir(folder.join(&below))? {
            let entry = entry?;
            match entry.file_type()?.is_dir() {
                _ if entry.file_name() == HIDDEN => {}
                true => pending.push(below.join(entry.file_name())),
                false => files.push(below.join(entry.file_name())),
            }
        }
    }
    Ok(files)
}

impl Staging {
    pub(super) fn begin(target: &Path, replace: bool, whole: bool) -> Result<Self, DatasetError> {
        if target.exists() && !target.is_dir() {
            return Err(DatasetError::Io(
                target.to_owned(),
                std::io::ErrorKind::NotADirectory.into(),
            ));
        }
        let old = if whole {
            old_bundle(target, replace)?
        } else {
            false
        };
        let scratch = if target.is_dir() && !old {
            target.join(HIDDEN)
        } else {
            let full = target
                .canonicalize()
                .or_else(|_| std::path::absolute(target))
                .in_file(target)?;
            full.with_file_name(format!(
                ".{}{HIDDEN}",
                full.file_name().unwrap_or_default().to_string_lossy()
            ))
        };
        fs::create_dir_all(&scratch).in_file(target)?;
        let lock = File::create(scratch.join("lock")).in_file(target)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(DatasetError::Exporting(target.to_owned()));
            }
            // Some network drives have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => {}
        }
        let staging = Self {
            target: target.to_owned(),
            scratch,
            replace,
            whole,
            names: RefCell::default(),
            lock: Some(lock),
        };
        // With the lock held, anything here was left by an export that was killed.
        for leftover in ["new", "old"] {
            drop(fs::remove_dir_all(staging.scratch.join(leftover)));
        }
        Ok(staging)
    }

    /// Where a file is while it is being written.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.scratch.join("new").join(name)
    }

    /// Where it will be, which is what a message names.
    pub(super) fn shown(&self, name: &str) -> PathBuf {
        self.target.join(name)
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.names.borrow().clone()
    }

    fn check_free(&self, name: &str) -> Result<(), DatasetError> {
        let taken = self
            .shown(name)
            .symlink_metadata()
            .is_ok_and(|there| !self.replace || there.is_dir());
        if taken {
            Err(DatasetError::Exists(self.shown(name)))
        } else {
            Ok(())
        }
    }

    /// `name` is ours, with `/` between folders.
    pub(super) fn create(
        &self,
        name: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> Result<(), DatasetError>,
    ) -> Result<(), DatasetError> {
        self.check_free(name)?;
        let path = self.path(name);
        let shown = self.shown(name);
        path.parent()
            .map_or(Ok(()), fs::create_dir_all)
            .in_file(&shown)?;
        let mut file = BufWriter::with_capacity(1 << 18, File::create_new(&path).in_file(&shown)?);
        fill(&mut file)?;
        file.flush()
            .and_then(|()| file.get_ref().sync_all())
            .in_file(&shown)?;
        self.names.borrow_mut().push(name.to_owned());
        Ok(())
    }

    pub(super) fn put(&self, name: &str, text: &str) -> Result<(), DatasetError> {
        self.create(name, |file| {
            file.write_all(text.as_bytes()).in_file(&self.shown(name))
        })
    }

    pub(super) fn commit(self) -> Result<Vec<PathBuf>, DatasetError> {
        let names = self.names();
        let new = self.path("");
        let target = &self.target;
        if names.is_empty() {
            return Ok(Vec::new());
        }
        if !target.exists() {
            fs::rename(new, target).in_file(target)?;
        } else if self.whole && old_bundle(target, self.replace)? {
            let place = target.canonicalize().in_file(target)?;
            let old = self.scratch.join("old");
            fs::rename(&place, &old).in_file(target)?;
            fs::rename(new, &place)
                .inspect_err(|_| drop(fs::rename(old, &place)))
                .in_file(target)?;
        } else {
            names.iter().try_for_each(|name| self.check_free(name))?;
            for name in &names {
                let to = self.shown(name);
                to.parent()
                    .map_or(Ok(()), fs::create_dir_all)
                    .and_then(|()| fs::rename(self.path(name), &to))
                    .in_file(&to)?;
            }
        }
        Ok(names.iter().map(|name| self.shown(name)).collect())
    }
}

/// Whether there is a bundle to replace. Even when asked to, only what a bundle lists as its own is replaced.
fn old_bundle(target: &Path, replace: bool) -> Result<bool, DatasetError> {
    let files = if target.is_dir() {
        files_in(target).in_file(target)?
    } else {
        Vec::new()
    };
    let list = fs::read_to_string(target.join(CHECKSUMS))
        .ok()
        .filter(|_| formats::is_bundle(target))
        .unwrap_or_default();
    let listed: HashSet<&Path> = list
        .lines()
        .filter_map(|line| Some(Path::new(line.split_once("  ")?.1)))
        .collect();
    match files.iter().all(|file| {
        listed.contains(file.as_path()) || (file == Path::new(CHECKSUMS) && !listed.is_empty())
    }) {
        _ if files.is_empty() => Ok(false),
        true if replace => Ok(true),
        true => Err(DatasetError::Exists(target.to_owned())),
        false => Err(DatasetError::Occupied(target.to_owned())),
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        drop(fs::remove_dir_all(&self.scratch));
        // Windows and network drives keep a folder as long as a file in it is open.
        self.lock = None;
        drop(fs::remove_dir(&self.scratch));
    }
}
