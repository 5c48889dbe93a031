use std::path::PathBuf;

use crate::archive::Listing;
use crate::cli::args::{OpenArgs, PlanArgs};
use crate::cli::entry_line::print_change;
use crate::cli::exit;
use crate::cli::invocation::Invocation;
use crate::cli::select::{Selection, Visit, paths_of};
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Error, Escaped, Progress, Result, counted};
use crate::extract::{Change, Comparison, Target, survey_folder};
use crate::formats::{Format, Purpose};
use crate::tree::join;

/// How many of the prefixes that `--strip-components` removed are put back on the folder's paths, to match patterns.
const PREFIXES_TRIED: usize = 16;

/// Show what is only in INPUT (D), only in a folder (A), or has another content there (M)
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx compare /backup/storage /home/me
  fmtx compare store /home/me --strip-components 2 --key-file key.json --exclude '*/.cache'
  fmtx compare --json tiles.kiss tiles | jq -r .path")]
pub struct CompareCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// The folder to hold the entries against, as if they had been extracted to it
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    plan: PlanArgs,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

impl CompareCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let name = Escaped::path(&self.folder);
        if !self.folder.metadata().map_err(|error| Error::unreadable(error).about(&name))?.is_dir() {
            return Err(Error::usage(format!("{name} is no folder")).into());
        }
        let filter = self.plan.select.filter(&self.opening)?;
        let mut differs = false;
        let code = Invocation::run(&self.opening, formats, self.plan.select.source.mode(Purpose::Contents), |run| {
            let changes = self.compare(run, &Selection::list(run, &filter)?)?;
            differs = !changes.is_empty();
            let mut out = Stdout::open()?;
            for (path, change) in changes {
                print_change(change, &path, self.json, &mut out)?;
            }
            out.finish()
        })?;
        // A difference is the command's answer and no finding, but it is exit 1, as for diff and cmp.
        Ok(if differs { exit::INCOMPLETE } else { code })
    }

    fn compare(&self, run: &Invocation, selection: &Selection) -> Result<Vec<(Vec<u8>, Change)>> {
        let listing = &*selection.listing;
        let reporter = &*run.reporter;

        let target = Target::for_dry_run(&self.folder, reporter)?;
        let prefixes = stripped_prefixes(listing, self.plan.strip_components);
        let unstripped = |path: &[u8]| Vec::from_iter(prefixes.iter().map(|prefix| join(prefix, path)));
        let is_wanted =
            |folder: &[u8]| unstripped(folder).iter().any(|folder| selection.filter.may_match_below(folder));
        let present = survey_folder(&target, is_wanted)?;

        // Patterns are matched against both sides at once, so that each means the same on both and may match on either.
        let both = |visit: Visit| {
            paths_of(listing)(visit);
            for path in present.iter().flat_map(|present| unstripped(&present.path)) {
                visit(&path);
            }
        };
        let chosen = selection.match_paths(&both, listing.count() + present.len() * prefixes.len())?.entries;
        let (selected, in_folder) = chosen.split_at(chosen.partition_point(|&index| index < listing.count()));
        let mut is_chosen = vec![false; present.len()];
        for index in in_folder {
            if let Some(is_chosen) = is_chosen.get_mut((index - listing.count()) / prefixes.len()) {
                *is_chosen = true;
            }
        }

        let needs_reading = |&index: &usize| {
            let entry = listing.entry(index).filter(|entry| entry.kind.has_content() && !entry.is_lost);
            entry.is_some_and(|entry| entry.digest.and_then(|digest| digest.of_content()).is_none())
        };
        if selected.iter().any(needs_reading) {
            selection.prepare()?;
        }
        let plan = selection.plan(selected, self.plan.strip_components, target.rules.clone());

        let comparison = Comparison { reader: selection.reader(), plan: &plan, target: &target };
        let changes = comparison.changes(&present, |place| is_chosen.get(place) == Some(&true))?;
        reporter.end_progress();
        reporter.may_go_on()?;
        if changes.is_empty() {
            let folder = Escaped::path(&self.folder);
            reporter.success(|_, _| {
                format!("{folder} matches {}{}", counted(selected.len(), "entry"), selection.of_which())
            });
        }
        Ok(changes)
    }
}

/// What `--strip-components` takes off the entries' paths. There is at least one, if only the empty one.
fn stripped_prefixes(listing: &dyn Listing, strip: usize) -> Vec<Vec<u8>> {
    let mut prefixes = Vec::new();
    for path in (0..listing.count()).take_while(|_| strip > 0).filter_map(|index| listing.path(index)) {
        let names: Vec<_> = path.components().filter(|name| !matches!(*name, b"" | b".")).collect();
        let prefix = names.get(..strip).filter(|_| names.len() > strip).map(|names| names.join(&b'/'));
        if let Some(prefix) = prefix.filter(|prefix| prefixes.len() < PREFIXES_TRIED && !prefixes.contains(prefix)) {
            prefixes.push(prefix);
        }
    }
    if prefixes.is_empty() { vec![Vec::new()] } else { prefixes }
}
