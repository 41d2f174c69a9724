//! Sleep, and the timers that Windows slows down to save power.

use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::sync::Once;
use std::time::Duration;

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::Media::timeBeginPeriod;
use windows_sys::Win32::System::Power::{
    PowerCreateRequest, PowerRequestSystemRequired, PowerSetRequest,
};
use windows_sys::Win32::System::SystemInformation::GetTickCount64;
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, POWER_REQUEST_CONTEXT_SIMPLE_STRING,
    PROCESS_POWER_THROTTLING_CURRENT_VERSION, PROCESS_POWER_THROTTLING_EXECUTION_SPEED,
    PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION, PROCESS_POWER_THROTTLING_STATE,
    ProcessPowerThrottling, REASON_CONTEXT, REASON_CONTEXT_0, SetProcessInformation,
};
use windows_sys::Win32::System::WindowsProgramming::QueryUnbiasedInterruptTime;

use crate::wide;

/// Makes this process's timers tick each millisecond, in place of each 15.6 ms, even while its window is hidden.
pub fn keep_timers_fine() {
    static ASKED: Once = Once::new();
    ASKED.call_once(|| {
        let never_slowed = PROCESS_POWER_THROTTLING_STATE {
            Version: PROCESS_POWER_THROTTLING_CURRENT_VERSION,
            ControlMask: PROCESS_POWER_THROTTLING_EXECUTION_SPEED
                | PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION,
            StateMask: 0,
        };
        let state = (&raw const never_slowed).cast();
        let size = size_of_val(&never_slowed) as u32;
        // SAFETY: the pointer and the size are those of the structure that this class of information takes.
        unsafe {
            timeBeginPeriod(1);
            SetProcessInformation(GetCurrentProcess(), ProcessPowerThrottling, state, size);
        }
    });
}

/// Without the time that the computer has slept.
pub fn time_awake() -> Option<Duration> {
    let mut ticks = 0;
    // SAFETY: it writes one 64-bit number.
    (unsafe { QueryUnbiasedInterruptTime(&mut ticks) } != 0)
        .then(|| Duration::from_micros(ticks / 10))
}

/// With that time.
pub fn time_since_boot() -> Duration {
    // SAFETY: it takes nothing, and cannot fail.
    Duration::from_millis(unsafe { GetTickCount64() })
}

/// Keeps the computer from going to sleep by itself while this lives. A closed lid still puts it to sleep.
pub struct KeepAwake {
    _request: OwnedHandle,
}

impl KeepAwake {
    pub fn start() -> Option<Self> {
        let mut why = wide("flowloop is running a campaign");
        let reason = REASON_CONTEXT_0 {
            SimpleReasonString: why.as_mut_ptr(),
        };
        let context = REASON_CONTEXT {
            Version: 0,
            Flags: POWER_REQUEST_CONTEXT_SIMPLE_STRING,
            Reason: reason,
        };
        // SAFETY: Windows copies the text. The handle is checked, and is then ours alone to close.
        unsafe {
            let handle = Some(PowerCreateRequest(&context))
                .filter(|handle| !handle.is_null() && *handle != INVALID_HANDLE_VALUE)?;
            let request = OwnedHandle::from_raw_handle(handle);
            (PowerSetRequest(request.as_raw_handle(), PowerRequestSystemRequired) != 0)
                .then_some(Self { _request: request })
        }
    }
}
