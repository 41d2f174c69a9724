//! The owner's process, as its guard sees it.

#[cfg(windows)]
pub(super) use win32::Process as OwnerProcess;

#[cfg(unix)]
pub(super) struct OwnerProcess(nix::unistd::Pid);

#[cfg(unix)]
impl OwnerProcess {
    pub(super) fn open(id: u32) -> std::io::Result<Self> {
        Ok(Self(nix::unistd::Pid::from_raw(
            id.try_into().map_err(std::io::Error::other)?,
        )))
    }

    /// By then the system has closed its ports and freed its locks.
    pub(super) fn has_ended(&self) -> bool {
        nix::unistd::getppid() != self.0
    }

    pub(super) fn kill(&self) {
        // Once it has ended, another process may get its number.
        if !self.has_ended() {
            nix::sys::signal::kill(self.0, nix::sys::signal::SIGKILL).unwrap_or(());
        }
    }
}
