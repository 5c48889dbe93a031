use crate::archive::Result;
use crate::cli::args::{Opening, Placement};
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::cli::view::View;
use crate::formats::{Format, Purpose};
use crate::output::{self, Rules, TarOptions};

/// Write the entries to stdout as a pax tar stream, each checked first
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx export tiles.kiss > tiles.tar
  fmtx export /backup/storage photos --snapshot 2 | ssh host tar xf -")]
pub struct Export {
    #[command(flatten)]
    pub(super) opening: Opening,
    #[command(flatten)]
    placement: Placement,
    /// Keep set-id bits
    #[arg(long)]
    same_owner: bool,
}

impl Export {
    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        let mut out = Stdout::binary("a tar stream", "redirect it to a file, or pipe it into tar")?;
        let scope = &self.placement.choice.scope;
        Task::run(&self.opening, formats, scope.want(Purpose::Contents), |task| {
            View::with(task, scope, |view| {
                view.prepare()?;
                let selected = view.chooser().select(&self.placement.choice.patterns)?;
                let plan = view.plan(&selected, &self.placement, Rules::default());
                let options = TarOptions { same_owner: self.same_owner, default_time: task.default_time(view.start()) };
                output::export(view.listing, &plan, &options, &mut out, &task.reporter)?;
                out.finish()
            })
        })
    }
}
