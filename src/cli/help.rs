//! What clap leaves undone: `--help` in a screen or two, other tools' names for commands, and the `~` in `--option=~/x`.

use std::ffi::OsString;
use std::path::{Path, is_separator};

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, Command, ValueHint};

use super::args::is_among;
use crate::platform;

/// The options that `--help` only names.
const RARE: &str = "jobs quiet verbose files_from null keep_partial sync no_sync sparse same_owner no_same_owner format no_mmap max_expansion storage password_file no_history \
                    mapfile anonymous deleted ql_headers no_ql_headers form status all_records raw_text bom fields fields_from";
/// The rare options that a command's `--help` describes even so, because they matter to it.
const SHOWN_FOR_COMMAND: [(&str, &str); 5] = [
    ("create", "files_from null"),
    ("list", "null"),
    ("cat", "form fields"),
    ("repair", "status fields fields_from"),
    ("verify", "quiet"),
];
/// Other tools' names for commands (restic, borg, tar), each with fmtx's name.
const OTHER_NAMES: [(&str, &str); 4] = [("restore", "extract"), ("check", "verify"), ("ls", "list"), ("dump", "cat")];
/// A command with no more options than this shows them all.
const FEW: usize = 10;

/// Turns clap's error into the one to show. It parses again with the complete `cli`, and shortens the text for
/// `--help`.
pub fn for_user(error: clap::Error, cli: Command, arguments: &[OsString]) -> clap::Error {
    let is_short = error.kind() == ErrorKind::DisplayHelp && arguments.get(1).is_none_or(|command| command != "help");
    let cli = if is_short { cli.mut_subcommands(short_form) } else { cli };
    let mut error = cli.try_get_matches_from(arguments).err().unwrap_or(error);
    if let Some(ContextValue::String(given)) = error.get(ContextKind::InvalidSubcommand)
        && let Some((_, ours)) = OTHER_NAMES.iter().find(|(theirs, _)| theirs == given)
    {
        error.insert(ContextKind::SuggestedSubcommand, ContextValue::Strings(vec![(*ours).into()]));
    }
    error
}

fn short_form(command: Command) -> Command {
    let shown: Vec<_> = command.get_arguments().filter(|arg| arg.get_long().is_some() && !arg.is_hide_set()).collect();
    if shown.len() <= FEW {
        return command;
    }
    let own = SHOWN_FOR_COMMAND.iter().find(|(name, _)| *name == command.get_name()).map_or("", |(_, own)| own);
    let is_rare = |arg: &Arg| is_among(arg, RARE) && !is_among(arg, own);
    let names = shown.into_iter().filter(|arg| is_rare(arg)).filter_map(Arg::get_long);
    let rare: Vec<_> = names.map(|name| format!("--{name}")).collect();
    let examples = command.get_after_help().map_or(String::new(), ToString::to_string);
    let end =
        format!("More options, which `fmtx help {}` explains:\n{}\n\n{examples}", command.get_name(), rare.join(" "));
    command.mut_args(|arg| if is_rare(&arg) { arg.hide(true) } else { arg }).after_help(end)
}

/// Replaces the `~` of each such path by the home folder, unless a folder named `~` exists. `cli` is built only if a
/// `~` is found, since building it takes time.
pub fn expand_tildes(arguments: &mut [OsString], cli: fn() -> Command) {
    for argument in arguments.iter_mut().take_while(|argument| *argument != "--") {
        if let Some((option, rest)) = split_at_tilde(argument.as_encoded_bytes())
            && !Path::new("~").is_dir()
            && takes_a_path(&cli(), option)
            && let Some(home) = std::env::home_dir()
        {
            *argument =
                platform::os_string([option.as_bytes(), b"=", home.as_os_str().as_encoded_bytes(), rest].concat());
        }
    }
}

/// The option with its dashes, and what follows the `~`.
fn split_at_tilde(argument: &[u8]) -> Option<(&str, &[u8])> {
    let (option, value) = argument.split_at_checked(memchr::memchr(b'=', argument)?)?;
    let rest = value.strip_prefix(b"=~")?;
    let is_home = rest.first().is_none_or(|&next| is_separator(next.into()));
    Some((std::str::from_utf8(option).ok()?, rest)).filter(|_| is_home)
}

fn takes_a_path(cli: &Command, option: &str) -> bool {
    let is_named = |arg: &&Arg| {
        let long = arg.get_long().map(|long| format!("--{long}"));
        let shorts = arg.get_short_and_visible_aliases().into_iter().flatten().map(|short| format!("-{short}"));
        shorts.chain(long).any(|name| name == option)
    };
    let mut named = cli.get_subcommands().flat_map(Command::get_arguments).filter(is_named);
    named.any(|arg| arg.get_value_hint() == ValueHint::AnyPath)
}
