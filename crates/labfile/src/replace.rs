//! Writing a file that others may be reading.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Writes a file whole or not at all. One that exists keeps its permissions, and a link stays a link.
pub fn replace_file(path: &Path, text: &str) -> io::Result<()> {
    replace_bytes(path, text.as_bytes())
}

pub fn replace_bytes(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = behind_links(path)?;
    let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
    let mut fresh = match fs::metadata(&path) {
        Ok(old) => {
            // It is private until it has the old file's permissions.
            let fresh = tempfile::NamedTempFile::new_in(folder)?;
            pass_on_access(&old, fresh.as_file())?;
            fresh
        }
        Err(_) => tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?,
    };
    fresh.as_file_mut().write_all(bytes)?;
    fresh.as_file().sync_all()?;
    fresh.persist(path)?;
    Ok(())
}

/// Gives a file the owner and the permissions of the one that it will replace.
pub fn pass_on_access(old: &fs::Metadata, fresh: &File) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, but a member of its group may keep the group.
        drop(
            fchown(fresh, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(fresh, None, Some(old.gid()))),
        );
    }
    fresh.set_permissions(old.permissions())
}

/// Where a path leads, even if there is no file there yet.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    /// Linux follows as many.
    const MOST_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            return Ok(path);
        };
        path = path.parent().unwrap_or(Path::new("")).join(target);
    }
    Err(io::Error::other("its links lead in a circle"))
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    /// A rig file may hold a webhook's secret.
    #[test]
    fn a_private_file_behind_a_link_stays_private_and_linked() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("rig.toml");
        let link = folder.path().join("link.toml");
        replace_file(&file, "old").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
        symlink(&file, &link).unwrap();
        replace_file(&link, "new").unwrap();
        assert_eq!(fs::read_to_string(&file).unwrap(), "new");
        assert_eq!(
            fs::metadata(&file).unwrap().permissions().mode() & 0o777,
            0o600
        );
        assert!(link.is_symlink() && fs::read_dir(folder.path()).unwrap().count() == 2);
    }

    #[test]
    fn other_files_are_left_alone_and_a_new_file_is_like_any_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        fs::write(path("rig.toml.new"), "a draft").unwrap();
        symlink("rig.toml", path("link.toml")).unwrap();
        for text in ["first", "second"] {
            replace_file(&path("link.toml"), text).unwrap();
            assert_eq!(fs::read_to_string(path("rig.toml")).unwrap(), text);
        }
        assert_eq!(fs::read_to_string(path("rig.toml.new")).unwrap(), "a draft");
        let [ours, theirs] = ["rig.toml", "rig.toml.new"]
            .map(|name| fs::metadata(path(name)).unwrap().permissions());
        assert_eq!(ours, theirs);
    }
}
