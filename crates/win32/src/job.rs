//! A job object, which holds a program and every process that it starts.

use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::{
    DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE, INVALID_HANDLE_VALUE,
};
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, TH32CS_SNAPTHREAD, THREADENTRY32, Thread32First, Thread32Next,
};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, JOBOBJECT_EXTENDED_LIMIT_INFORMATION,
    JobObjectBasicAccountingInformation, JobObjectExtendedLimitInformation, OpenJobObjectW,
    QueryInformationJobObject, SetInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Threading::{
    CREATE_NEW_PROCESS_GROUP, CREATE_SUSPENDED, GetCurrentProcess, OpenThread, ResumeThread,
    THREAD_SUSPEND_RESUME,
};

use crate::wide;

/// JOB_OBJECT_QUERY and JOB_OBJECT_TERMINATE.
const QUERY_AND_TERMINATE: u32 = 0x4 | 0x8;

/// Windows kills the job's processes when its last handle is closed. The first program has a handle of its own. So if
/// its parent dies it still has time to go safe, and its children end when it does.
pub struct Job(OwnedHandle);

/// # Safety
/// The handle must be a new one, or what a call gives when it fails.
unsafe fn owned(handle: HANDLE) -> io::Result<OwnedHandle> {
    if handle.is_null() || handle == INVALID_HANDLE_VALUE {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: it is valid, and the caller has promised that nothing else closes it.
    Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
}

fn checked(outcome: i32) -> io::Result<()> {
    if outcome == 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

impl Job {
    /// Starts a program in a new job, and out of the reach of Ctrl-C.
    pub fn spawn(command: &mut Command, name: &str) -> io::Result<(Child, Self)> {
        // SAFETY: the name ends in a zero, and the handle is new.
        let job = Self(unsafe { owned(CreateJobObjectW(null(), wide(name).as_ptr())) }?);
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        let size = size_of_val(&limits) as u32;
        // SAFETY: the pointer and the size are those of the structure that this class of information takes.
        checked(unsafe {
            SetInformationJobObject(
                job.handle(),
                JobObjectExtendedLimitInformation,
                (&raw const limits).cast(),
                size,
            )
        })?;
        // It stands still until it is in the job, so that it can start nothing outside.
        let mut child = command
            .creation_flags(CREATE_NEW_PROCESS_GROUP | CREATE_SUSPENDED)
            .spawn()?;
        if let Err(error) = job.take(&child).and_then(|()| resume(child.id())) {
            drop(child.kill());
            return Err(error);
        }
        Ok((child, job))
    }

    /// The job of this name, if it still exists.
    pub fn open(name: &str) -> Option<Self> {
        // SAFETY: the name ends in a zero, and the handle is new.
        unsafe { owned(OpenJobObjectW(QUERY_AND_TERMINATE, 0, wide(name).as_ptr())) }
            .ok()
            .map(Self)
    }

    fn handle(&self) -> HANDLE {
        self.0.as_raw_handle()
    }

    fn take(&self, child: &Child) -> io::Result<()> {
        let process = child.as_raw_handle();
        let mut its_own = null_mut();
        // SAFETY: both handles are open. The copy belongs to the other process, and is not used here.
        unsafe {
            checked(AssignProcessToJobObject(self.handle(), process))?;
            let here = GetCurrentProcess();
            checked(DuplicateHandle(
                here,
                self.handle(),
                process,
                &mut its_own,
                0,
                0,
                DUPLICATE_SAME_ACCESS,
            ))
        }
    }

    pub fn is_empty(&self) -> bool {
        let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        let size = size_of_val(&counts) as u32;
        let class = JobObjectBasicAccountingInformation;
        // SAFETY: the pointer and the size are those of the structure that this class of information takes.
        let outcome = unsafe {
            QueryInformationJobObject(
                self.handle(),
                class,
                (&raw mut counts).cast(),
                size,
                null_mut(),
            )
        };
        outcome != 0 && counts.ActiveProcesses == 0
    }

    pub fn kill(&self) {
        // SAFETY: the handle is open.
        unsafe { TerminateJobObject(self.handle(), 1) };
    }
}

/// The standard library does not give a new process's thread, so it is looked for among all threads.
fn resume(process: u32) -> io::Result<()> {
    let mut entry = THREADENTRY32 {
        dwSize: size_of::<THREADENTRY32>() as u32,
        ..Default::default()
    };
    // SAFETY: both handles are new, and the entry says its own size.
    unsafe {
        let threads = owned(CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0))?;
        checked(Thread32First(threads.as_raw_handle(), &mut entry))?;
        while entry.th32OwnerProcessID != process {
            checked(Thread32Next(threads.as_raw_handle(), &mut entry))?;
        }
        let thread = owned(OpenThread(THREAD_SUSPEND_RESUME, 0, entry.th32ThreadID))?;
        if ResumeThread(thread.as_raw_handle()) == u32::MAX {
            Err(io::Error::last_os_error())
        } else {
            Ok(())
        }
    }
}
