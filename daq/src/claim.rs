//! Keeps a second flowloop on this computer off a rig that is in use, and says which one has it.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::PathBuf;

use crate::Rig;

#[derive(Debug, thiserror::Error)]
#[error("{what} is in use by {holder}")]
pub struct Claimed {
    what: String,
    holder: String,
}

/// Locks on files in the temporary folder, which the system frees however the process ends.
pub struct Claim(Vec<(PathBuf, File)>);

impl Claim {
    /// Claims the rig file and, unless the rig is virtual, each of its ports and hosts.
    pub fn take(rig: &Rig, is_virtual: bool, command: &str) -> Result<Self, Claimed> {
        let real = |path: &std::path::Path| path.canonicalize().unwrap_or(path.to_owned()).display().to_string();
        let mut things =
            vec![format!("the {}rig {}", if is_virtual { "virtual " } else { "" }, real(&rig.source.path))];
        let endpoints = rig.devices.iter().filter(|_| !is_virtual).filter_map(|device| device.polling());
        things.extend(endpoints.map(|polling| real(polling.endpoint.to_string().as_ref())));
        let mut claim = Self(Vec::new());
        for what in things {
            // FNV-1a, so that every build gives the same name.
            let hash = what
                .bytes()
                .fold(0xCBF2_9CE4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3));
            let path = std::env::temp_dir().join(format!("flowloop-{hash:016x}.lock"));
            // Another user's file can still be locked by reading. With no file at all, the ports' own locks remain.
            let opened =
                File::options().write(true).create(true).truncate(false).open(&path).or_else(|_| File::open(&path));
            let Some(mut file) = opened.ok().filter(|_| claim.0.iter().all(|(held, _)| *held != path)) else {
                continue;
            };
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                let holder = fs::read_to_string(&path)
                    .ok()
                    .filter(|text| !text.is_empty())
                    .unwrap_or("another flowloop".to_owned());
                return Err(Claimed { what, holder });
            }
            drop(file.set_len(0).and_then(|()| write!(file, "`flowloop {command}` (process {})", std::process::id())));
            claim.0.push((path, file));
        }
        Ok(claim)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.iter().for_each(|(path, _)| drop(fs::remove_file(path)));
    }
}
