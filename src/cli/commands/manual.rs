//! `fmtx completions` and `fmtx man`, which are generated from the definition of the command line.

use std::io;

use clap_complete::Shell;

use crate::cli::exit;
use crate::cli::stdout::Stdout;
use crate::diagnostics::Error;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx completions bash > ~/.local/share/bash-completion/completions/fmtx
  fmtx completions fish > ~/.config/fish/completions/fmtx.fish")]
pub struct CompletionsCommand {
    /// The shell that will run it
    #[arg(ignore_case = true)]
    shell: Shell,
}

/// Print the manual page
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx man | man -l -
  fmtx man > ~/.local/share/man/man1/fmtx.1")]
pub struct ManCommand {}

fn print(text: &[u8]) -> anyhow::Result<u8> {
    let mut out = Stdout::open()?;
    out.bytes(text)?;
    out.finish()?;
    Ok(exit::SUCCESS)
}

impl CompletionsCommand {
    pub fn run(&self, mut cli: clap::Command) -> anyhow::Result<u8> {
        // Into memory first: the generator panics if a write fails.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut cli, "fmtx", &mut script);
        print(&script)
    }
}

impl ManCommand {
    pub fn run(&self, cli: clap::Command) -> anyhow::Result<u8> {
        print(page(cli).map_err(Error::output)?.as_bytes())
    }
}

/// One page for all commands: there is one stdout, so the pages that clap would refer to could not exist.
fn page(cli: clap::Command) -> io::Result<String> {
    type Section = fn(&clap_mangen::Man, &mut dyn io::Write) -> io::Result<()>;
    let render = |command: &clap::Command, sections: &[Section]| {
        let man = clap_mangen::Man::new(command.clone());
        let mut roff = Vec::new();
        for section in sections {
            section(&man, &mut roff)?;
        }
        let examples =
            command.get_after_help().map(|help| format!(".PP\n.nf\n{}\n.fi\n", help.to_string().replace('-', r"\-")));
        Ok::<_, io::Error>(String::from_utf8_lossy(&roff).into_owned() + &examples.unwrap_or_default())
    };
    let mut cli = cli.disable_help_subcommand(true);
    cli.build();
    use clap_mangen::Man as Page;
    let common = [Page::render_synopsis_section, Page::render_description_section];
    let mut page = render(&cli, &[[Page::render_title, Page::render_name_section], common].concat())?;
    for command in cli.get_subcommands() {
        let sections = render(command, &[&common[..], &[Page::render_options_section]].concat())?;
        page += &format!(".SH \"FMTX {}\"\n{}", command.get_name().to_uppercase(), sections.replace(".SH ", ".SS "));
    }
    Ok(page)
}
