use crate::cli::args::{OpenArgs, PlanArgs};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::select::Selection;
use crate::cli::stdout::Stdout;
use crate::extract::{Rules, TarOptions, export};
use crate::formats::{Format, Purpose};

/// Write the entries to stdout as a pax tar stream, each checked first
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx export tiles.kiss > tiles.tar
  fmtx export /backup/storage photos --snapshot 2 | ssh host tar xf -")]
pub struct ExportCommand {
    #[command(flatten)]
    pub(super) opening: OpenArgs,
    #[command(flatten)]
    plan: PlanArgs,
    /// Keep set-id bits
    #[arg(long)]
    same_owner: bool,
}

impl ExportCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mut out = Stdout::binary("a tar stream", "redirect it to a file, or pipe it into tar")?;
        let filter = self.plan.select.filter(&self.opening)?;
        let mode = Mode { restores: true, ..self.plan.select.source.mode(Purpose::Contents) };
        Invocation::run(&self.opening, formats, mode, |run| {
            let selection = Selection::list(run, &filter)?;
            selection.prepare()?;
            let selected = selection.select()?;
            let plan = selection.plan(&selected, self.plan.strip_components, Rules::default());
            let options = TarOptions { same_owner: self.same_owner, default_time: run.default_time(selection.start()) };
            export(&*selection.listing, &plan, &options, &mut out, &*run.reporter)?;
            out.finish()
        })
    }
}
