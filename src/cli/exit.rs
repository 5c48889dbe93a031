//! Exit codes, and printing the error that ends a run.

use std::io::{self, IsTerminal, Write};

use anstyle::AnsiColor;

use super::messages::{say, say_hint};
use super::secrets::restore_terminal;
use crate::diagnostics::{Error, ErrorKind, Hint};
use crate::extract::{remove_temporary_files, remove_unused_target};
use crate::platform::{self, Output, Stop};

pub const SUCCESS: u8 = 0;
/// Finished, but something is damaged, missing or left out.
pub const INCOMPLETE: u8 = 1;
pub const USAGE: u8 = 2;
pub const FAILURE: u8 = 3;
pub const KEY: u8 = 4;

const MAPPING_FAULT: &str = "a part of the input no longer reads: it shrank, or its disk or share seems to be gone";
const MAPPING_HINT: &str = "--skip-existing resumes an extract; with --no-mmap, shrinking costs only the files cut off";

pub fn mapping_fault() -> Error {
    Error::io(MAPPING_FAULT).hint(MAPPING_HINT)
}

/// Prints an error with its context and its hint, and gives its exit code. `command` is the one that failed.
pub fn fail(error: &anyhow::Error, command: &str) -> u8 {
    let cause = error.downcast_ref::<Error>();
    let mut message = format!("{error:#}");
    let mut hint = cause.and_then(|cause| cause.hint.clone()).filter(|hint| hint.command != Some(command));
    let code = match cause.map_or(ErrorKind::Io, |cause| cause.kind) {
        ErrorKind::ClosedPipe => return SUCCESS,
        ErrorKind::Usage => USAGE,
        ErrorKind::Key => KEY,
        ErrorKind::Output(Some(number)) if platform::is_mapping_fault(number) => {
            message = MAPPING_FAULT.into();
            hint = Some(MAPPING_HINT.into());
            FAILURE
        }
        ErrorKind::Output(Some(number)) => {
            hint = platform::sandbox_advice(&io::Error::from_raw_os_error(number)).map(Hint::from).or(hint);
            FAILURE
        }
        _ => FAILURE,
    };
    say(AnsiColor::Red, "error: ", &message);
    if let Some(hint) = hint {
        say_hint(&hint);
    }
    code
}

/// Prints clap's error and gives its exit code. clap treats help and the version as errors too.
pub fn usage(error: &clap::Error) -> u8 {
    let printed = error.print();
    if error.use_stderr() {
        return USAGE;
    }
    match printed.and_then(|()| Output::open()?.close()) {
        Ok(()) => SUCCESS,
        Err(error) if platform::is_closed_pipe(&error) => SUCCESS,
        Err(error) => fail(&Error::output(error).into(), "help"),
    }
}

/// Tidies up when a signal or a fault ends the process. Memory may have run out, so the message allocates none.
pub fn on_exit(stop: Stop) {
    // The stopped thread may hold the lock of `io::stderr`, so this writes through a handle of its own.
    if let Ok(mut stderr) = platform::stderr() {
        let start = if stderr.is_terminal() { "\n" } else { "" };
        let mut say = |message, hint| write!(stderr, "{start}fmtx: error: {message}\n  try: {hint}\n");
        // Nothing more can be done if stderr fails.
        let _ = match stop {
            Stop::MappingFault => say(MAPPING_FAULT, MAPPING_HINT),
            Stop::OutOfMemory => say("out of memory", "raise any limit that ulimit sets, or use fewer threads with -j"),
            Stop::Interrupted => stderr.write_all(start.as_bytes()),
        };
    }
    remove_temporary_files();
    remove_unused_target();
    restore_terminal();
    #[cfg(target_os = "linux")]
    crate::mount::unmount_on_exit();
}
