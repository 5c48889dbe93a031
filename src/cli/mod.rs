//! The command line: arguments in, text and an exit code out.

mod args;
mod commands;
mod confine;
mod entry_line;
mod exit;
mod help;
mod invocation;
mod json;
mod messages;
mod progress;
mod report;
mod secrets;
mod select;

mod stdout;
mod summary;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use crate::extract::{has_unused_target, remove_unused_target};
use crate::formats::Format;
use crate::platform;
use commands::Cli;
use help::expand_tildes;

/// Runs the process's command line on these formats.
pub fn main(formats: &[&'static dyn Format]) -> ExitCode {
    platform::withhold_secret_variables();
    platform::limit_malloc_arenas();
    // Without the handler fmtx still works; it only ends less tidily.
    let _ = platform::on_stop(exit::on_exit, exit::FAILURE);
    run(formats, std::env::args_os()).into()
}

/// Runs one command line, the program's name first, and gives its exit code. The calling thread stays confined.
pub fn run(formats: &[&'static dyn Format], arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    let mut arguments: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    expand_tildes(&mut arguments, Cli::in_full);
    let parsed = Cli::command().try_get_matches_from(&arguments);
    let (cli, matches) = match parsed.and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches))) {
        Ok(parsed) => parsed,
        Err(error) => return exit::usage(&help::for_user(error, Cli::in_full(), &arguments)),
    };
    let needs_helper =
        matches.subcommand().is_some_and(|(name, given)| name == "mount" || given.ids().any(|id| id == "keyring"));
    let name = matches.subcommand_name().unwrap_or_default();
    if let Err(error) = cli.command.check_target() {
        return exit::fail(&error.into(), name);
    }
    confine::confine(&cli.command.writes(), needs_helper);
    let code = cli.command.run(formats).unwrap_or_else(|error| exit::fail(&error, name));
    if has_unused_target() {
        // An empty folder that stays behind is no loss.
        let _ = platform::unconfined(|| {
            remove_unused_target();
            Ok(())
        });
    }
    code
}
