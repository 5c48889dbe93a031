//! Ending tidily when the process must end.

#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;

use windows_sys::Win32::Foundation::{EXCEPTION_ACCESS_VIOLATION, EXCEPTION_IN_PAGE_ERROR};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Diagnostics::Debug::{
    AddVectoredExceptionHandler, EXCEPTION_CONTINUE_SEARCH, EXCEPTION_POINTERS,
};
use windows_sys::Win32::System::Memory::{MEM_MAPPED, MEMORY_BASIC_INFORMATION, VirtualQuery};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

use super::calls::checked;
use crate::platform::Stop;

/// As a Unix shell shows Ctrl-C and a terminal that was closed.
const INTERRUPTED: u8 = 130;
const HUNG_UP: u8 = 129;

struct Ending {
    last_words: fn(Stop),
    fault_code: u8,
}

static ENDING: OnceLock<Ending> = OnceLock::new();

/// A read that Ctrl-C cuts short is no error of its own kind here, so nothing has to wait for the handler.
pub fn heeds_interrupts() -> bool {
    false
}

/// Runs `last_words` when the process must end. After a fault it then exits with `fault_code`.
pub fn on_stop(last_words: fn(Stop), fault_code: u8) -> io::Result<()> {
    ENDING.get_or_init(|| Ending { last_words, fault_code });
    // SAFETY: both handlers have the right signature and live as long as the process.
    unsafe {
        checked((!AddVectoredExceptionHandler(0, Some(on_exception)).is_null()).into())?;
        checked(SetConsoleCtrlHandler(Some(on_console_event), 1))
    }
}

fn end(ending: &Ending, stop: Stop, code: u8) {
    (ending.last_words)(stop);
    // SAFETY: it has no preconditions. Unlike an ordinary exit it waits for no lock that a stopped thread holds.
    unsafe { TerminateProcess(GetCurrentProcess(), code.into()) };
}

/// Windows runs this on a thread of its own.
extern "system" fn on_console_event(event: u32) -> i32 {
    if let Some(ending) = ENDING.get() {
        end(
            ending,
            Stop::Interrupted,
            if matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) { INTERRUPTED } else { HUNG_UP },
        );
    }
    0
}

unsafe extern "system" fn on_exception(pointers: *mut EXCEPTION_POINTERS) -> i32 {
    // SAFETY: Windows passes a valid record.
    let record = unsafe { &*(*pointers).ExceptionRecord };
    let [is_write, address, ..] = record.ExceptionInformation;
    // Wine raises the second where Windows raises the first.
    if matches!(record.ExceptionCode, EXCEPTION_IN_PAGE_ERROR | EXCEPTION_ACCESS_VIOLATION)
        && is_write == 0
        && is_in_mapped_file(address)
        && let Some(ending) = ENDING.get()
    {
        end(ending, Stop::MappingFault, ending.fault_code);
    }
    EXCEPTION_CONTINUE_SEARCH
}

fn is_in_mapped_file(address: usize) -> bool {
    let mut region = MEMORY_BASIC_INFORMATION::default();
    // SAFETY: the address is only asked about, and the call fills in a structure of the size given.
    let filled = unsafe { VirtualQuery(std::ptr::without_provenance(address), &mut region, size_of_val(&region)) };
    filled != 0 && region.Type == MEM_MAPPED
}
