//! The command line: arguments in, text and an exit code out.

mod args;
mod commands;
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
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use crate::extract::{has_unused_target, make_target_early, remove_unused_target};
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
    confine(&cli.command.writes(), needs_helper);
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

/// Where a command may write, besides stdout and temporary files.
pub enum Writes<'a> {
    Nothing,
    /// Anywhere below this folder, which is made if absent.
    Folder(&'a Path),
    File(&'a Path),
}

/// Confines the process. `needs_helper` is for a command that runs another program, to mount or to ask the keyring.
pub fn confine(writes: &Writes, needs_helper: bool) {
    if !platform::CAN_CONFINE {
        return;
    }
    // A right can only be kept for a folder that exists.
    let is_new = matches!(*writes, Writes::Folder(folder) if make_target_early(folder));
    if is_turned_off() {
        return;
    }
    let target = match *writes {
        Writes::Nothing => None,
        Writes::Folder(folder) => Some(folder.into()),
        Writes::File(file) => writable_path(file),
    };
    platform::confine(target.as_deref(), needs_helper || is_new);
}

fn is_turned_off() -> bool {
    std::env::var_os("FMTX_NO_SANDBOX").is_some_and(|value| !value.is_empty() && value != "0")
}

/// The path that must stay writable for an output `file`: a device itself, or a file's folder, where its replacement is
/// made.
fn writable_path(file: &Path) -> Option<PathBuf> {
    if file == Path::new("-") {
        return None;
    }
    if file.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Some(file.into());
    }
    // Where there is no such folder, writing fails and says so.
    Some(file.canonicalize().or_else(|_| std::path::absolute(file)).ok()?.parent()?.into())
}
