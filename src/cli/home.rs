//! Expands the `~` in `--option=~/x`, which the shell does not.

use std::ffi::OsString;
use std::path::{Path, is_separator};

use clap::{Arg, Command, ValueHint};

use crate::platform;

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
