//! The entries that a command works on.

use super::args::{Placement, Scope};
use super::report::Reporter;
use super::select::Chooser;
use super::snapshot::Timeline;
use crate::archive::{Listing, Timestamp};
use crate::output::{Plan, Rules};

pub struct View<'a> {
    pub listing: Box<dyn Listing + 'a>,
    pub timeline: Timeline<'a>,
    /// `None` if all snapshots are merged.
    pub place: Option<usize>,
    pub scope: &'a Scope,
    pub reporter: &'a Reporter,
}

impl View<'_> {
    pub fn chooser(&self) -> Chooser<'_> {
        let snapshot = self.place.map(|place| (self.timeline.archive, place));
        Chooser { listing: &*self.listing, snapshot, scope: self.scope, reporter: self.reporter }
    }

    /// Gives the chosen entries their names.
    pub fn plan(&self, selected: &[usize], placement: &Placement, rules: Rules) -> Plan {
        let plan = Plan::new(&*self.listing, selected, placement.strip_components, rules, self.reporter);
        self.reporter.expect(|| plan.bytes);
        plan
    }

    /// When the backup started, or the latest of those that are merged.
    pub fn start(&self) -> Option<Timestamp> {
        let snapshots = &self.timeline.snapshots;
        self.place.map_or(snapshots.last(), |place| snapshots.get(place))?.start
    }
}
