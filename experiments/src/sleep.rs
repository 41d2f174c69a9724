//! A computer that sleeps leaves its rig unwatched, and its monotonic clock does not count the time.

#[cfg(unix)]
use std::process::{Child, Command, Stdio};
use std::time::Duration;

#[cfg(windows)]
pub(crate) use win32::KeepAwake;

/// Less than this may be two readings of the clocks that were far apart.
const SHORTEST: Duration = Duration::from_secs(1);

/// All the time that the computer has slept, plus some constant. `None` if this thread was held up in reading it.
fn asleep() -> Option<f64> {
    #[cfg(target_os = "linux")]
    let [awake, all] = {
        use nix::time::ClockId;
        [ClockId::CLOCK_MONOTONIC, ClockId::CLOCK_BOOTTIME]
            .map(|clock| move || Some(Duration::from(clock.now().ok()?)))
    };
    #[cfg(windows)]
    let awake = win32::time_awake;
    #[cfg(windows)]
    let all = || Some(win32::time_since_boot());
    // Here a step of the wall clock counts as sleep too.
    #[cfg(not(any(target_os = "linux", windows)))]
    let (awake, all) = {
        static START: std::sync::LazyLock<std::time::Instant> =
            std::sync::LazyLock::new(std::time::Instant::now);
        (
            || Some(START.elapsed()),
            || std::time::UNIX_EPOCH.elapsed().ok(),
        )
    };
    let before = awake()?;
    let total = all()?;
    let after = awake()?;
    (after - before < SHORTEST / 10).then_some(total.as_secs_f64() - after.as_secs_f64())
}

#[derive(Default)]
pub(crate) struct SleepWatch(Option<f64>);

impl SleepWatch {
    /// The seconds that the computer has slept since the last call, if it has.
    pub(crate) fn slept(&mut self) -> Option<f64> {
        let now = asleep()?;
        Some(now - self.0.replace(now)?).filter(|seconds| *seconds > SHORTEST.as_secs_f64())
    }
}

/// Asks the system not to sleep while this lives. The helper ends with its input, so a crash ends it too.
#[cfg(unix)]
pub(crate) struct KeepAwake(Child);

#[cfg(unix)]
impl KeepAwake {
    /// `None` on a system with no such helper. One that refuses shows nothing here, and [`SleepWatch`] remains.
    pub(crate) fn start() -> Option<Self> {
        let (program, arguments): (_, &[&str]) = match cfg!(target_os = "macos") {
            true => ("caffeinate", &["-i", "-s"]),
            false => (
                "systemd-inhibit",
                &[
                    "--what=sleep:handle-lid-switch",
                    "--who=flowloop",
                    "--why=A campaign is running",
                ],
            ),
        };
        let mut command = Command::new(program);
        command
            .args(arguments)
            .arg("cat")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        // Ctrl-C must not end it while the rig is still being made safe.
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        command.env_remove("NOTIFY_SOCKET").spawn().ok().map(Self)
    }
}

#[cfg(unix)]
impl Drop for KeepAwake {
    fn drop(&mut self) {
        drop((self.0.stdin.take(), self.0.kill(), self.0.wait()));
    }
}
