//! Ending tidily when the process must end.

#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;

use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

use super::calls::checked;
use crate::platform::Stop;

/// The exit codes that a Unix shell shows for Ctrl-C, and for a terminal that was closed.
const INTERRUPTED: u32 = 130;
const HUNG_UP: u32 = 129;

static ON_EXIT: OnceLock<fn(Stop)> = OnceLock::new();

/// Always false: a read that Ctrl-C interrupts has no error kind of its own here, so no caller waits for the handler.
pub fn heeds_interrupts() -> bool {
    false
}

/// Runs `on_exit` when the process must end. Nothing is mapped here, so there are no faults.
pub fn on_stop(on_exit: fn(Stop), _fault_code: u8) -> io::Result<()> {
    ON_EXIT.get_or_init(|| on_exit);
    // SAFETY: the handler has the right signature and lives as long as the process.
    checked(unsafe { SetConsoleCtrlHandler(Some(on_console_event), 1) })
}

/// Windows runs this on a thread of its own.
extern "system" fn on_console_event(event: u32) -> i32 {
    if let Some(on_exit) = ON_EXIT.get() {
        on_exit(Stop::Interrupted);
        let code = if matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) { INTERRUPTED } else { HUNG_UP };
        // SAFETY: it has no preconditions. Unlike an ordinary exit it waits for no lock that a stopped thread holds.
        unsafe { TerminateProcess(GetCurrentProcess(), code) };
    }
    0
}
