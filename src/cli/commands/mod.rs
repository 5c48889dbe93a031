//! The commands. Each file has one command's arguments, examples and implementation.

mod cat;
mod compare;
mod create;
mod detect;
mod diff;
mod export;
mod extract;
mod find;
mod inspect;
mod list;
mod manual;
#[cfg(target_os = "linux")]
mod mount;
mod repair;
mod snapshots;
mod verify;

use std::path::Path;

use clap::{CommandFactory, Parser, Subcommand};

use super::args::{MountCommand, OpenArgs};
use super::confine::Writes;
use crate::copies::other_copies;
use crate::diagnostics::{Error, Escaped, Location, Result, is_stdin};
use crate::formats::Format;
use crate::platform;
use crate::resolve::split_path;

/// Gets your data out of KISS archives, ebakup storages, QL databases and disks, and ATBU backups, damaged or not
#[derive(Parser)]
#[command(
    name = "fmtx",
    version,
    max_term_width = 100,
    after_help = "\
Exit codes:
  0 done; 1 done, but something is damaged, missing or left out; 2 usage;
  3 could not go on; 4 a key or password is missing or wrong

Examples:
  fmtx list tiles.kiss
  fmtx find /backup/storage thesis.odt
  fmtx extract /mnt/usb/store --key-file key.json -C restored
  fmtx cat address_dbf > address.csv"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    Detect(detect::DetectCommand),
    List(list::ListCommand),
    Extract(extract::ExtractCommand),
    Cat(cat::CatCommand),
    Verify(verify::VerifyCommand),
    Inspect(inspect::InspectCommand),
    Snapshots(snapshots::SnapshotsCommand),
    Diff(diff::DiffCommand),
    Compare(compare::CompareCommand),
    Find(find::FindCommand),
    Mount(MountCommand),
    Export(export::ExportCommand),
    Create(create::CreateCommand),
    Repair(repair::RepairCommand),
    Completions(manual::CompletionsCommand),
    Man(manual::ManCommand),
}

impl Cli {
    /// The parser with every command's options. Ordinary parsing builds only those of the command that is run.
    pub fn in_full() -> clap::Command {
        // The `help` command copies each command's description before that command is built.
        let described = |command: clap::Command| {
            let mut built = command.clone();
            built.build();
            command.about(built.get_about().cloned().unwrap_or_default())
        };
        let mut cli = Self::command().mut_subcommands(described);
        cli.build();
        cli
    }
}

impl Command {
    /// Refuses what has to be refused before anything is written, even the target folder.
    pub fn check_target(&self) -> Result<()> {
        match self {
            Self::Extract(command) => refuse_carved_disk(&command.opening, Some(command.target())),
            Self::Cat(cat::CatCommand { opening, .. }) | Self::Export(export::ExportCommand { opening, .. }) => {
                refuse_carved_disk(opening, None)
            }
            _ => Ok(()),
        }
    }

    pub fn writes(&self) -> Writes<'_> {
        match self {
            Self::Extract(command) => command.writes(),
            Self::Create(command) => command.writes(),
            Self::Repair(command) => command.writes(),
            _ => Writes::Nothing,
        }
    }

    /// Gives the exit code of a run that got to its end.
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        match self {
            Self::Detect(command) => command.run(formats),
            Self::List(command) => command.run(formats),
            Self::Extract(command) => command.run(formats),
            Self::Cat(command) => command.run(formats),
            Self::Verify(command) => command.run(formats),
            Self::Inspect(command) => command.run(formats),
            Self::Snapshots(command) => command.run(formats),
            Self::Diff(command) => command.run(formats),
            Self::Compare(command) => command.run(formats),
            Self::Find(command) => command.run(formats),
            #[cfg(target_os = "linux")]
            Self::Mount(command) => command.run(formats),
            #[cfg(not(target_os = "linux"))]
            Self::Mount(_) => Err(Error::unsupported("mount is not available on this system, only on Linux")
                .hint("fmtx extract gets at the same files")
                .into()),
            Self::Export(command) => command.run(formats),
            Self::Create(command) => command.run(),
            Self::Repair(command) => command.run(formats),
            Self::Completions(command) => command.run(Cli::in_full()),
            Self::Man(command) => command.run(Cli::command()),
        }
    }
}

/// Refuses to write to a disk that is carved: the lost files lie in what its file system takes for free space. `target`
/// is `None` for stdout.
fn refuse_carved_disk(opening: &OpenArgs, target: Option<&Path>) -> Result<()> {
    if !opening.input_args.carve {
        return Ok(());
    }
    let path = target.unwrap_or(Path::new("/dev/stdout"));
    let nearest = path.ancestors().find(|above| above.exists()).unwrap_or(Path::new("."));
    for copy in [&opening.input].into_iter().chain(&other_copies(&opening.input, &opening.input_args.with)?) {
        let (disk, _) = split_path(copy);
        if platform::lies_on(nearest, if is_stdin(disk) { Path::new("/dev/stdin") } else { disk }) {
            let target = target.map_or("stdout".into(), Escaped::path);
            let message = format!("{target} lies on this disk, so writing there may destroy what is still to be read");
            return Err(Error::usage(message).about(Location::of(disk)).hint("write to another disk"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn help_says_what_each_command_is_about() {
        let cli = Cli::in_full();
        for commands in [&cli, cli.find_subcommand("help").unwrap()] {
            assert_eq!(commands.find_subcommand("list").unwrap().get_about().unwrap().to_string(), "List the entries");
        }
    }

    #[test]
    fn every_command_ends_in_examples_that_parse() {
        Cli::command().debug_assert();
        for command in Cli::in_full().get_subcommands().filter(|command| command.get_name() != "help") {
            let help = command.get_after_help().unwrap().to_string();
            let examples: Vec<_> = help
                .lines()
                .filter_map(|line| line.split(['|', '>']).find(|part| part.trim().starts_with("fmtx ")))
                .collect();
            assert!((2..=3).contains(&examples.len()), "{}", command.get_name());
            for example in examples {
                assert!(Cli::try_parse_from(example.split_whitespace()).is_ok(), "{example}");
            }
        }
    }
}
