//! The entries that a command works on: those of one snapshot, of all, or of everything that `-r` finds.

mod causes;
mod filter;
mod matching;

use std::sync::Arc;

use jiff::Timestamp;

use super::invocation::Invocation;
use crate::archive::{EntryReader, Listing, Timeline, Unfinished};
use crate::diagnostics::{Progress, Result, counted};
use crate::extract::{Plan, Rules};
use crate::resolve::list_recursively;
use crate::tree::Node;
use causes::explain_unmatched;
use matching::Paths;

pub use causes::{anywhere, not_listed};
pub use filter::{Filter, Matches};
pub use matching::{Visit, paths_of};

pub struct Selection<'a> {
    pub listing: Arc<dyn Listing>,
    run: &'a Invocation<'a>,
    pub filter: &'a Filter,
    from: ListedFrom,
}

enum ListedFrom {
    /// One archive, with the index of its snapshot unless all are merged.
    Archive(Timeline, Option<usize>),
    /// A search with `-r`, with the files and folders that the entries lie in.
    Search(Vec<Node>),
}

impl<'a> Selection<'a> {
    /// Lists what the run's `--snapshot` and `-r` ask for, and reports the listing's findings.
    pub fn list(run: &'a Invocation, filter: &'a Filter) -> Result<Self> {
        let snapshot = run.mode.snapshot;
        let (listing, from): (Arc<dyn Listing>, _) = if run.format.is_none() {
            let (listing, used) =
                list_recursively(&run.resolver, &run.input, snapshot, run.mode.is_serving || run.mode.takes_paths)?;
            (Arc::new(listing), ListedFrom::Search(used))
        } else {
            let timeline = run.timeline()?;
            let selector = timeline.resolve(snapshot)?;
            let place = timeline.place(selector);
            let listing = run.reporter.listed(timeline.list(selector, Unfinished::IsALoss)?);
            (listing.into(), ListedFrom::Archive(timeline, place))
        };
        run.reporter.may_go_on()?;
        let selection = Self { listing, run, filter, from };
        run.reporter.which.get_or_init(|| selection.of_which());
        Ok(selection)
    }

    /// Matches the filter against `count` paths, and reports the patterns that match none.
    pub fn match_paths(&self, paths: Paths, count: usize) -> Result<Matches> {
        let earlier = match &self.from {
            ListedFrom::Archive(timeline, Some(place)) => Some((&*timeline.archive, *place)),
            _ => None,
        };
        let matches = self.filter.apply(paths, count)?;
        self.run.reporter.report_all(explain_unmatched(self.filter, &matches, paths, earlier)?);
        Ok(matches)
    }

    /// The chosen entries in archive order.
    pub fn select(&self) -> Result<Vec<usize>> {
        Ok(self.match_paths(&paths_of(&*self.listing), self.listing.count())?.entries)
    }

    pub fn reader(&self) -> EntryReader<'_> {
        EntryReader { listing: &*self.listing, observer: &*self.run.reporter, budget: &self.run.options().budget }
    }

    /// Fetches keys and whatever else reading contents needs.
    pub fn prepare(&self) -> Result<()> {
        self.listing.prepare()?;
        self.run.reporter.may_go_on()
    }

    /// Plans the safe, distinct names that the chosen entries are written under.
    pub fn plan(&self, selected: &[usize], strip: usize, rules: Rules) -> Plan {
        let is_secret = self.run.input.context.is_secret;
        let plan = Plan::new(&*self.listing, selected, strip, rules, is_secret, &*self.run.reporter);
        self.run.reporter.expect(&|| plan.bytes);
        plan
    }

    /// For a closing line: " from snapshot 2 of 3 (its start)". Empty unless the entries are of a backup.
    pub fn of_which(&self) -> String {
        let which = match &self.from {
            ListedFrom::Archive(timeline, Some(place)) => timeline.describe(*place),
            ListedFrom::Archive(timeline, None) => {
                Some(format!("all {}", counted(timeline.snapshots.len(), "snapshot")))
            }
            ListedFrom::Search(_) => None,
        };
        which.map_or(String::new(), |which| format!(" from {which}"))
    }

    /// When the backup started, or the latest of those that are merged.
    pub fn start(&self) -> Option<Timestamp> {
        let ListedFrom::Archive(timeline, place) = &self.from else { return None };
        place.map_or(timeline.snapshots.last(), |place| timeline.snapshots.get(place))?.start
    }

    /// The files and folders that the entries are read from, beside the input itself.
    pub fn parts(&self) -> Result<Vec<Node>> {
        match &self.from {
            ListedFrom::Archive(..) => self.run.format()?.store_parts(&self.run.input, self.run.options()),
            ListedFrom::Search(used) => Ok(used.clone()),
        }
    }
}
