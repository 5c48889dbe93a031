//! The process: who runs it, and ending tidily when it must end.

#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

use super::calls::checked;
use crate::platform::Stop;

/// The exit codes that a Unix shell shows for Ctrl-C, and for a terminal that was closed.
const INTERRUPTED: u32 = 130;
const HUNG_UP: u32 = 129;

/// What tidies up, and the exit code for a fault.
static ON_EXIT: OnceLock<(OnExit, u8)> = OnceLock::new();

type OnExit = fn(Stop);

/// Always false: a read that Ctrl-C interrupts has no error kind of its own here, so no caller waits for the handler.
pub fn heeds_interrupts() -> bool {
    false
}

/// Runs `on_exit` when the process must end. After a fault it then exits with `fault_code`.
pub fn on_stop(on_exit: OnExit, fault_code: u8) -> io::Result<()> {
    ON_EXIT.get_or_init(|| (on_exit, fault_code));
    // SAFETY: the handler has the right signature and lives as long as the process.
    checked(unsafe { SetConsoleCtrlHandler(Some(on_console_event), 1) })
}

/// Windows runs this on a thread of its own.
extern "system" fn on_console_event(event: u32) -> i32 {
    stop(Stop::Interrupted, if matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) { INTERRUPTED } else { HUNG_UP });
    0
}

/// Ends the process. It returns only if [`on_stop`] was never called.
pub fn stop_for_lack_of_memory() {
    static IS_STOPPING: AtomicBool = AtomicBool::new(false);
    if let Some((_, fault_code)) = ON_EXIT.get() {
        if IS_STOPPING.swap(true, Relaxed) {
            // Another thread may be tidying up, and gets only so long.
            std::thread::sleep(Duration::from_secs(5));
            terminate((*fault_code).into());
        }
        stop(Stop::OutOfMemory, (*fault_code).into());
    }
}

fn stop(why: Stop, code: u32) {
    if let Some((on_exit, _)) = ON_EXIT.get() {
        on_exit(why);
        terminate(code);
    }
}

fn terminate(code: u32) {
    // SAFETY: it has no preconditions. Unlike an ordinary exit it waits for no lock that a stopped thread holds.
    unsafe { TerminateProcess(GetCurrentProcess(), code) };
}

pub const HAS_OWNERS: bool = false;

pub fn user_id(_name: &str) -> Option<u32> {
    None
}

pub fn group_id(_name: &str) -> Option<u32> {
    None
}

pub fn is_root() -> bool {
    false
}
