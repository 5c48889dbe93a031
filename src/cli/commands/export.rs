use crate::archive::{Result, Timestamp};
use crate::cli::args::{Opening, Placement};
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::formats::{Format, Purpose};
use crate::output::{self, TarOptions};

/// Write the entries to stdout as a pax tar stream, each checked first
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx export tiles.kiss > tiles.tar
  fmtx export /backup/storage photos --snapshot 2 | ssh host tar xf -")]
pub struct Export {
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    placement: Placement,
    /// Keep set-id bits
    #[arg(long)]
    same_owner: bool,
}

impl Export {
    pub fn run(&self, formats: &[&dyn Format]) -> Result<u8> {
        let mut out = Stdout::binary("a tar stream", "redirect it to a file, or pipe it into tar")?;
        Task::run(&self.opening, formats, Purpose::Contents, |task| {
            let (archive, reporter) = (task.archive()?, &task.reporter);
            let (listing, plan) = task.plan(&*archive, &self.placement)?;
            let modified = task.origin.metadata.modified().ok().and_then(|time| time.try_into().ok());
            let default_time = modified.unwrap_or_else(Timestamp::now);
            output::export(
                &*listing,
                &plan,
                &TarOptions { same_owner: self.same_owner, default_time },
                &mut out,
                reporter,
            )?;
            out.finish()
        })
    }
}
