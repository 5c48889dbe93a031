//! The snapshots of several copies, and what is wrong with each copy's own records.

use std::cmp::Reverse;
use std::sync::Arc;

use super::listing::{Combined, WantedListing, made_good};
use super::related::{check_added_backups, check_related};
use super::views::{FIRST, View, Views, if_usable, is_of_one_view};
use crate::archive::{
    Archive, ListScope, Listed, Listing, OnLoss, Outline, Snapshot, SnapshotSelector, Timeline, Totals,
};
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted, first_few};
use crate::formats::{Format, Options, Purpose};
use crate::tree::Input;

/// How many of the snapshots that a copy lacks a message names.
const SNAPSHOTS_NAMED: usize = 10;

struct CombinedArchive {
    views: Arc<Views>,
    /// The view that knows the most snapshots.
    best: View,
    /// The damage that the first view has and the best does not.
    made_good: Vec<Finding>,
}

/// Opens an input, with any other copies of it behind it.
pub fn open_with_copies(format: &'static dyn Format, input: &Input, options: &Arc<Options>) -> Result<Timeline> {
    let archive = match Views::of(format, input, options) {
        Some(views) => Box::new(CombinedArchive::open(views.into())?),
        None => format.open(input, options)?,
    };
    let mut timeline = Timeline::of(archive, format.name(), options.times)?;
    timeline.on_loss = match options.purpose {
        Purpose::Names => OnLoss::Nothing,
        _ if options.side_files => OnLoss::SideFiles,
        _ => OnLoss::OlderVersions,
    };
    Ok(timeline)
}

/// The copy, or the merge, with the best records, for a command that looks at the records of one file. Also returns the
/// damage that this makes good.
pub fn best_copy(format: &'static dyn Format, input: &Input, options: &Arc<Options>) -> Result<(Input, Vec<Finding>)> {
    let Some(views) = Views::of(format, input, options).filter(Views::is_of_one_file).map(Arc::new) else {
        return Ok((input.clone(), Vec::new()));
    };
    // If no copy can be listed, INPUT is the one to look at.
    let Some((combined, mut findings)) = if_usable(Combined::list(views.clone(), WantedListing::default()).map(Some))?
    else {
        return Ok((input.clone(), Vec::new()));
    };
    findings.retain(|finding| finding.effect == Effect::Repaired);
    if format.is_table() && options.purpose != Purpose::Names {
        // A table's one content is its records, so only reading it tells whether the copies agree on those.
        findings.extend(combined.item(0).check()?.copied.integrity.into_finding());
    }
    Ok((views.input(combined.view())?.unwrap_or(input).clone(), findings))
}

fn only_damage(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.retain(Finding::is_damage);
    findings
}

/// How many snapshots a view can date, and the damage that may hide others.
fn survey(views: &Views, view: View) -> Result<Option<(usize, Vec<Finding>)>> {
    let Some(timeline) = views.timeline(view)? else { return Ok(None) };
    let dated = timeline.snapshots.iter().filter(|snapshot| snapshot.start.is_some()).count();
    Ok(Some((dated, only_damage(timeline.archive.caveats(SnapshotSelector::Survey)?))))
}

impl CombinedArchive {
    fn open(views: Arc<Views>) -> Result<Self> {
        check_added_backups(&views)?;
        let own_damage = match survey(&views, FIRST) {
            Ok(surveyed) => surveyed.map_or(Vec::new(), |(_, damage)| damage),
            Err(error) if is_of_one_view(&error) => vec![error.into_finding(Effect::Incomplete)],
            Err(error) => return Err(error),
        };
        let mut candidates = Vec::new();
        if !own_damage.is_empty() {
            for &view in views.distinct() {
                candidates.extend(if_usable(survey(&views, view))?.map(|(dated, damage)| (view, dated, damage)));
            }
        }
        let best = candidates.into_iter().min_by_key(|(_, dated, damage)| (Reverse(*dated), damage.len()));
        let (best, left) = best.map_or((FIRST, own_damage.clone()), |(view, _, damage)| (view, damage));
        if best != FIRST {
            check_related(&views)?;
        }
        let archive = Self { made_good: made_good(own_damage, &left, best, &views.locations), views, best };
        archive.timeline()?;
        Ok(archive)
    }

    fn timeline(&self) -> Result<&Timeline> {
        self.views.timeline(self.best)?.ok_or_else(|| Error::internal("no such copy"))
    }

    /// Names the snapshots that copy `number` lacks.
    fn about_lacking(&self, number: usize) -> Result<Option<Finding>> {
        let own = if_usable(self.views.alone(number))?.map_or(Vec::new(), |alone| alone.snapshots);
        let is_lacking = |(_, snapshot): &(usize, &Snapshot)| own.iter().all(|own| own.id != snapshot.id);
        let lacking: Vec<_> = (1..).zip(&self.timeline()?.snapshots).filter(is_lacking).collect();
        let numbers = first_few(lacking.iter().map(|(number, _)| number), SNAPSHOTS_NAMED);
        let copy = View::Copy(number).describe(&self.views.locations);
        let message = format!("{copy} lacks {}: {numbers}", counted(lacking.len(), "snapshot"));
        Ok((!lacking.is_empty()).then(|| Finding::harmless(Code::AbsentFromCopy, message)))
    }
}

impl Archive for CombinedArchive {
    fn list(&self, snapshot: usize) -> Result<Listed> {
        self.list_in(ListScope::Own, snapshot)
    }

    fn list_in(&self, scope: ListScope, snapshot: usize) -> Result<Listed> {
        let wanted = WantedListing { snapshot: self.timeline()?.snapshots.get(snapshot).cloned(), scope };
        let (combined, findings) = Combined::list(self.views.clone(), wanted)?;
        Ok(Listed { summary: combined.summary(), findings, entries: Box::new(combined) })
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(self.timeline()?.snapshots.clone())
    }

    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        match if_usable(self.timeline()?.archive.totals(snapshot).map(Some))? {
            Some((totals, findings)) if findings.is_empty() => Ok((totals, findings)),
            _ => self.list(snapshot).map(Totals::of),
        }
    }

    fn outline(&self, snapshot: usize) -> Result<Outline> {
        self.timeline()?.archive.outline(snapshot)
    }

    fn unlock(&self) -> Result<bool> {
        self.timeline()?.archive.unlock()
    }

    fn caveats(&self, selector: SnapshotSelector) -> Result<Vec<Finding>> {
        Ok([self.made_good.clone(), self.timeline()?.archive.caveats(selector)?].concat())
    }

    /// Audits each copy of a store. Damage is made good if another copy is free of it.
    fn audit(&self, used: &[&[u8]]) -> Result<Vec<Finding>> {
        let mut findings = self.timeline()?.archive.audit(used)?;
        if self.views.is_of_one_file() || self.views.distinct() == [FIRST] {
            return Ok(findings);
        }
        let mut audits = Vec::new();
        for &view in self.views.distinct().iter().filter(|view| matches!(view, View::Copy(_))) {
            let audit = |Timeline { archive, .. }: &Timeline| {
                Ok([archive.caveats(SnapshotSelector::Survey)?, archive.audit(used)?].concat())
            };
            let damage = match self.views.timeline(view).and_then(|timeline| timeline.map(audit).transpose()) {
                Err(error) if is_of_one_view(&error) => vec![error.into_finding(Effect::Incomplete)],
                audited => only_damage(audited?.unwrap_or_default()),
            };
            audits.push((view, damage));
        }
        let is_everywhere = |finding: &Finding| audits.iter().all(|(_, damage)| damage.contains(finding));
        findings.retain(|finding| !finding.is_damage() || is_everywhere(finding));
        for (view, damage) in &audits {
            let own = damage.iter().filter(|finding| !is_everywhere(finding));
            findings.extend(own.map(|finding| view.blame(finding.clone().into_repaired(), &self.views.locations)));
        }
        for number in 0..self.views.locations.len() {
            findings.extend(self.about_lacking(number)?);
        }
        Ok(findings)
    }
}
