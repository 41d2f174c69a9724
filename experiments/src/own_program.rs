//! Starts this same program again, as a guard or a worker.

use std::io;
use std::process::Command;

/// On Linux it is the very program that is running, even if an upgrade has replaced the file since.
pub(crate) fn own_program() -> io::Result<Command> {
    #[cfg(target_os = "linux")]
    let mut command = {
        let mut command = Command::new("/proc/self/exe");
        std::os::unix::process::CommandExt::arg0(&mut command, "flowloop");
        command
    };
    #[cfg(not(target_os = "linux"))]
    let mut command = Command::new(std::env::current_exe()?);
    // Only the daemon itself speaks to systemd.
    command.env_remove("NOTIFY_SOCKET");
    Ok(command)
}
