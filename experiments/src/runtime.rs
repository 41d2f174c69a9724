//! The runtime that a rig's tasks run on.

use std::io;

/// One thread is enough for the rig, and makes a rehearsal repeatable. A virtual clock jumps ahead
/// whenever every task is waiting.
pub(crate) fn on_runtime<T>(
    virtual_clock: bool,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .start_paused(virtual_clock)
        .build()?;
    let outcome = runtime.block_on(work);
    // A name lookup that hangs must not keep the program from ending.
    runtime.shutdown_background();
    daq::wait_for_programs();
    outcome
}
