//! The command line: arguments in, text and an exit code out.

mod args;
mod carving;
mod commands;
mod entry_line;
mod exit;
mod json;
mod keyring;
mod options;
mod origin;
mod progress;
mod report;
mod say;
mod secrets;
mod select;
mod start;
mod stdout;
mod summary;
mod task;
mod versions;
mod view;
mod wrap;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use crate::formats::Format;
use crate::platform;

/// Runs the process's command line on these formats.
pub fn main(formats: &[&'static dyn Format]) -> ExitCode {
    // Without the handler fmtx still works; it only ends less tidily.
    let _ = platform::on_stop(exit::last_words, exit::FAILURE);
    run(formats, std::env::args_os()).into()
}

/// Runs one command line, the program's name first, and gives its exit code.
pub fn run(formats: &[&'static dyn Format], arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    match commands::Cli::try_parse_from(arguments) {
        Ok(cli) => cli.command.run(formats).unwrap_or_else(|error| exit::fail(&error)),
        Err(error) => exit::usage(&error),
    }
}
