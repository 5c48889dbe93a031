use crate::cli::Invocation;
use crate::cli::args::{Opening, Placement};
use crate::cli::invocation::Mode;
use crate::cli::selection::Selection;
use crate::cli::stdout::Stdout;
use crate::extract::{Rules, TarOptions, export};
use crate::formats::{Format, Purpose};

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
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mut out = Stdout::binary("a tar stream", "redirect it to a file, or pipe it into tar")?;
        let scope = &self.placement.choice.scope;
        let patterns = self.placement.choice.patterns(&self.opening)?;
        Invocation::run(&self.opening, formats, Mode { restores: true, ..scope.mode(Purpose::Contents) }, |run| {
            let selection = Selection::list(run, scope)?;
            selection.prepare()?;
            let selected = selection.chooser().select(&patterns)?;
            let plan = selection.plan(&selected, &self.placement, Rules::default());
            let options = TarOptions { same_owner: self.same_owner, default_time: run.default_time(selection.start()) };
            export(&*selection.listing, &plan, &options, &mut out, &*run.reporter)?;
            out.finish()
        })
    }
}
