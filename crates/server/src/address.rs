//! The file beside the database that tells local commands where the daemon is, and its token.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Address {
    pub url: String,
    pub token: String,
    pub process: u32,
    /// The rig file that the daemon runs.
    pub rig: String,
}

/// A token starts with so many digits that are the same at each start. They are enough for the emergency stop, so
/// that a program which reaches the daemon by a host's name can still give that after a restart.
pub(crate) const STOP_DIGITS: usize = 32;

fn random_digits() -> io::Result<String> {
    let mut secret = [0u8; STOP_DIGITS / 2];
    getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(secret.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// A new file each time, since an old one may have been opened to others.
fn create_private(path: &Path) -> io::Result<File> {
    drop(fs::remove_file(path));
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o640);
    options.read(true).write(true).create_new(true).open(path)
}

fn stop_digits(database: &Path) -> io::Result<String> {
    let path = database.with_added_extension("stop-key");
    let is_whole = |digits: &String| {
        digits.len() == STOP_DIGITS && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    if let Some(kept) = fs::read_to_string(&path).ok().filter(is_whole) {
        return Ok(kept);
    }
    let digits = random_digits()?;
    // Without the file, only the next restart is affected.
    drop(create_private(&path).and_then(|mut file| file.write_all(digits.as_bytes())));
    Ok(digits)
}

/// The file is locked while this lives, so one that a crash has left behind is never believed.
pub struct Posted(PathBuf, File);

impl Address {
    pub fn path(database: &Path) -> PathBuf {
        database.with_added_extension("daemon")
    }

    /// With a fresh token.
    pub fn new(mut socket: SocketAddr, rig: &Path, database: &Path) -> io::Result<Self> {
        if socket.ip().is_unspecified() {
            socket.set_ip(if socket.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let token = stop_digits(database)? + &random_digits()?;
        Ok(Self {
            url: format!("http://{socket}"),
            token,
            process: std::process::id(),
            rig: labfile::full_path(rig).display().to_string(),
        })
    }

    /// The page's address. The token comes after the #, so a browser never sends it as part of one.
    pub fn link(&self) -> String {
        format!("{}/#token={}", self.url, self.token)
    }

    /// The address of the daemon that is running on this database, if one is.
    pub fn find(database: &Path) -> io::Result<Option<Self>> {
        let file = match File::open(Self::path(database)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        if file.try_lock().is_ok() {
            Ok(None)
        } else {
            Ok(Some(serde_json::from_reader(file)?))
        }
    }

    pub fn post(&self, database: &Path) -> io::Result<Posted> {
        let path = Self::path(database);
        let fresh = path.with_added_extension("new");
        let mut file = create_private(&fresh)?;
        // On Windows a shared lock keeps its own holder from writing too.
        writeln!(file, "{}", serde_json::to_string(self)?)?;
        file.lock_shared()?;
        fs::rename(fresh, &path)?;
        Ok(Posted(path, file))
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        drop((fs::remove_file(&self.0), self.1.unlock()));
    }
}
