use crate::archive::Timestamp;
use crate::cli::args::{Choice, Opening};
use crate::cli::session::Session;
use crate::cli::stdout::Stdout;
use crate::formats::Format;
use crate::output::{self, Plan, TarOptions};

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
    choice: Choice,
    /// Drop the first N components of each path
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    /// Keep set-id bits
    #[arg(long)]
    same_owner: bool,
}

impl Export {
    pub fn run(&self, formats: &[&dyn Format]) -> anyhow::Result<u8> {
        let mut out = Stdout::binary("a tar stream", "redirect it to a file, or pipe it into tar")?;
        Session::run(&self.opening, formats, |session| {
            let (archive, reporter) = (session.archive()?, &session.reporter);
            let listing = session.list(&*archive, self.choice.scope.snapshot.as_deref())?;
            session.prepare(&*listing)?;
            let selected = session.select(&*listing, &self.choice)?;
            let plan = Plan::new(&*listing, &selected, self.strip_components, reporter);
            let modified = session.input.metadata.as_ref().and_then(|input| input.modified().ok()?.try_into().ok());
            let default_time = modified.unwrap_or_else(Timestamp::now);
            reporter.expect_entries(&*listing, &selected);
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
