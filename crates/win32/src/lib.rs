//! The calls to Windows that neither Rust's standard library nor tokio makes. It is not for other programs.
#![cfg(windows)]

mod access;
mod job;
mod memory;
mod power;
mod process;
mod session;

pub use access::{create_shared_folder, discard_typed};
pub use job::Job;
pub use memory::available_memory;
pub use power::{KeepAwake, keep_timers_fine, time_awake, time_since_boot};
pub use process::{APART_FROM_CONSOLE, Process};
pub use session::on_session_end;

fn wide(text: impl AsRef<std::ffi::OsStr>) -> Vec<u16> {
    std::os::windows::ffi::OsStrExt::encode_wide(text.as_ref())
        .chain([0])
        .collect()
}
