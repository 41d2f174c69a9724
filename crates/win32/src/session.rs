//! Hears that the user logs off, or that the computer shuts down.
//!
//! A console program that has loaded user32.dll, as the sound library does, gets no console event for either.
//! Microsoft's page on `SetConsoleCtrlHandler` says to make a hidden window, and to handle `WM_ENDSESSION` there.

use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::{io, thread};

use windows_sys::Win32::Foundation::{HWND, LPARAM, LRESULT, WPARAM};
use windows_sys::Win32::System::LibraryLoader::GetModuleHandleW;
use windows_sys::Win32::System::Shutdown::ShutdownBlockReasonCreate;
use windows_sys::Win32::System::Threading::SetProcessShutdownParameters;
use windows_sys::Win32::UI::WindowsAndMessaging::{
    CreateWindowExW, DefWindowProcW, DispatchMessageW, GetMessageW, MSG, RegisterClassW, WM_CLOSE,
    WM_ENDSESSION, WM_QUERYENDSESSION, WNDCLASSW,
};

use crate::wide;

/// The first place in the order of shutting down that a program may ask for.
const FIRST: u32 = 0x3FF;

static HEARD: OnceLock<fn()> = OnceLock::new();

/// Calls `heard` when the session ends, and then keeps Windows waiting until the process exits. Only the first call counts.
pub fn on_session_end(heard: fn()) -> io::Result<()> {
    if HEARD.set(heard).is_err() {
        return Ok(());
    }
    thread::Builder::new().spawn(run_window).map(drop)
}

fn run_window() {
    let name = wide("flowloop");
    // SAFETY: the name lives as long as the window, and the messages are taken on the thread that made the window.
    unsafe {
        SetProcessShutdownParameters(FIRST, 0);
        let program = GetModuleHandleW(null());
        let class = WNDCLASSW {
            lpfnWndProc: Some(handle),
            hInstance: program,
            lpszClassName: name.as_ptr(),
            ..Default::default()
        };
        RegisterClassW(&class);
        // A window that is only for messages would not be told, so this is a true one that is never shown.
        let window = CreateWindowExW(
            0,
            name.as_ptr(),
            name.as_ptr(),
            0,
            0,
            0,
            0,
            0,
            null_mut(),
            null_mut(),
            program,
            null(),
        );
        let mut message = MSG::default();
        while !window.is_null() && GetMessageW(&mut message, null_mut(), 0, 0) > 0 {
            DispatchMessageW(&message);
        }
    }
}

unsafe extern "system" fn handle(
    window: HWND,
    message: u32,
    is_ending: WPARAM,
    detail: LPARAM,
) -> LRESULT {
    let tell = || HEARD.get().iter().for_each(|heard| heard());
    match message {
        WM_QUERYENDSESSION => {
            // SAFETY: the window is this thread's own. With a reason, Windows waits for longer than five seconds.
            unsafe {
                ShutdownBlockReasonCreate(window, wide("flowloop is making the rig safe").as_ptr())
            };
            1
        }
        // Windows may end the process as soon as this returns.
        WM_ENDSESSION if is_ending != 0 => loop {
            tell();
            thread::park();
        },
        // This is what `taskkill` sends without /f.
        WM_CLOSE => {
            tell();
            0
        }
        // SAFETY: these are the arguments that Windows gave.
        _ => unsafe { DefWindowProcW(window, message, is_ending, detail) },
    }
}
