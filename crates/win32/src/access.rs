//! A folder that every user may write in, and the console's input.

use std::io;
use std::path::Path;
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
use windows_sys::Win32::Storage::FileSystem::CreateDirectoryW;
use windows_sys::Win32::System::Console::{
    FlushConsoleInputBuffer, GetStdHandle, STD_INPUT_HANDLE,
};

use crate::wide;

/// By default only its owner may change a file in ProgramData, so one user could not stop another's rig.
pub fn create_shared_folder(path: &Path) -> io::Result<()> {
    // Full control for the system and the administrators, and "modify" for everybody who is logged on.
    let rules = wide("D:(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;0x1301bf;;;AU)");
    let mut attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        ..Default::default()
    };
    // SAFETY: both texts end in a zero, and the descriptor is freed once, after its last use.
    unsafe {
        let descriptor = &raw mut attributes.lpSecurityDescriptor;
        if ConvertStringSecurityDescriptorToSecurityDescriptorW(
            rules.as_ptr(),
            SDDL_REVISION_1,
            descriptor,
            null_mut(),
        ) == 0
        {
            return Err(io::Error::last_os_error());
        }
        let is_made = CreateDirectoryW(wide(path).as_ptr(), &attributes) != 0;
        let outcome = if is_made {
            Ok(())
        } else {
            Err(io::Error::last_os_error())
        };
        LocalFree(attributes.lpSecurityDescriptor);
        outcome
    }
}

/// Does nothing if the input is a pipe or a file.
pub fn discard_typed() {
    // SAFETY: the call fails, with no effect, for a handle that is not a console's.
    unsafe { FlushConsoleInputBuffer(GetStdHandle(STD_INPUT_HANDLE)) };
}
