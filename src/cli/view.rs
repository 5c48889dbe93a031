//! The entries that a command works on: those of one snapshot, of all, or of everything that `-r` finds.

use super::args::{Placement, Scope};
use super::select::Chooser;
use super::task::Task;
use crate::archive::{Listing, Result, Timeline, Timestamp, Unfinished};
use crate::formats::nested::list_everything;
use crate::input::Node;
use crate::output::{Observer, Plan, Rules};

pub struct View<'a> {
    pub listing: &'a dyn Listing,
    task: &'a Task,
    scope: &'a Scope,
    from: Source<'a>,
}

enum Source<'a> {
    /// With the snapshot's place, unless all are merged.
    Archive(&'a Timeline<'a>, Option<usize>),
    /// With the files and folders that it lies in.
    Everything(Vec<Node>),
}

impl View<'_> {
    /// Lists what `scope` asks for, reports what that shows, and hands it to `work`.
    pub fn with(task: &Task, scope: &Scope, work: impl FnOnce(&View) -> Result<()>) -> Result<()> {
        let snapshot = scope.snapshot.as_deref();
        if task.format.is_none() {
            let (everything, used) = list_everything(&task.explorer, &task.input, snapshot)?;
            task.report_met();
            task.reporter.may_go_on()?;
            return work(&View { listing: &everything, task, scope, from: Source::Everything(used) });
        }
        let archive = task.archive()?;
        let timeline = task.timeline(&*archive)?;
        let ask = timeline.resolve(snapshot)?;
        let listing = task.reporter.listed(timeline.list(ask, Unfinished::IsALoss)?);
        task.reporter.may_go_on()?;
        work(&View { listing: &*listing, task, scope, from: Source::Archive(&timeline, timeline.place(ask)) })
    }

    pub fn chooser(&self) -> Chooser<'_> {
        let snapshot = match self.from {
            Source::Archive(timeline, Some(place)) => Some((timeline.archive, place)),
            _ => None,
        };
        Chooser { listing: self.listing, snapshot, filter: &self.scope.filter, reporter: &self.task.reporter }
    }

    /// Gets ready to read contents.
    pub fn prepare(&self) -> Result<()> {
        self.task.reporter.findings(&self.listing.prepare()?);
        self.task.reporter.may_go_on()
    }

    /// Gives the chosen entries their names.
    pub fn plan(&self, selected: &[usize], placement: &Placement, rules: Rules) -> Plan {
        let plan = Plan::new(self.listing, selected, placement.strip_components, rules, &self.task.reporter);
        self.task.reporter.expect(|| plan.bytes);
        plan
    }

    /// When the backup started, or the latest of those that are merged.
    pub fn start(&self) -> Option<Timestamp> {
        let Source::Archive(Timeline { snapshots, .. }, place) = self.from else { return None };
        place.map_or(snapshots.last(), |place| snapshots.get(place))?.start
    }

    /// The files and folders that the entries are read from, beside the input itself.
    pub fn parts(&self) -> Result<Vec<Node>> {
        match &self.from {
            Source::Archive(..) => self.task.format()?.parts(&self.task.input, self.task.options()),
            Source::Everything(used) => Ok(used.clone()),
        }
    }
}
