//! Keeps secrets out of crash dumps.

use std::ffi::OsString;
use std::io;

use super::calls;

/// Does nothing: on Windows fmtx starts no other program.
pub fn withhold_secret_variables() {}

pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name)
}

pub fn forbid_core_dumps() -> io::Result<()> {
    calls::turn_off_error_reporting();
    Ok(())
}
