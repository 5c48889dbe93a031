//! One snapshot of several copies: the best of their listings, with the way to each entry in the others.

use std::cmp::Reverse;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use super::related::check_related;
use super::views::{FIRST, PerView, View, Views, if_usable, is_of_one_view};
use crate::archive::{Content, Entry, Item, ListScope, Listed, Listing, Snapshot, Stored};
use crate::diagnostics::{Code, Effect, Error, Finding, Location, Result, Severity, SummaryText, counted};
use crate::formats::Purpose;
use crate::tree::EntryPath;

/// Which listing is wanted of each view.
#[derive(Default)]
pub struct WantedListing {
    /// The wanted snapshot. `None` for an archive that has none.
    pub snapshot: Option<Snapshot>,
    pub scope: ListScope,
}

pub struct Combined(Arc<Listings>);

pub struct Listings {
    pub views: Arc<Views>,
    wanted: WantedListing,
    listings: PerView<Option<ViewListing>>,
    /// The view whose entries these are.
    best: View,
    /// The entries that only another sound copy lists. They are numbered after the best view's.
    extras: Vec<(View, usize)>,
}

struct ViewListing {
    entries: Box<dyn Listing>,
    findings: Vec<Finding>,
    summary: Option<SummaryText>,
    /// What [`Listing::prepare`] gave. `None` if the command wants only names.
    prepared: Option<Result<()>>,
    /// The entries that have each path, in order.
    by_path: OnceLock<HashMap<Vec<u8>, Vec<usize>>>,
}

/// The faults of INPUT (`own`) that are not `left` when `view` is read. They are called repaired from it only if no
/// other damage has taken their place.
pub fn made_good(own: Vec<Finding>, left: &[Finding], view: View, locations: &[Location]) -> Vec<Finding> {
    let has_new_damage = left.iter().any(|finding| finding.is_damage() && !own.contains(finding));
    let gone = own.into_iter().filter(|finding| finding.severity() > Severity::Note && !left.contains(finding));
    if has_new_damage {
        return gone.map(|finding| FIRST.blame(finding.into_repaired(), locations)).collect();
    }
    gone.map(|finding| view.repair(finding, locations)).collect()
}

impl ViewListing {
    fn count(&self, severity: Severity) -> usize {
        self.findings.iter().filter(|finding| finding.severity() == severity).count()
    }

    /// The listing's findings, and the defects of its entries.
    fn faults(&self) -> Vec<Finding> {
        let defects = self
            .entries
            .entries()
            .filter_map(|(index, entry)| Some(self.entries.loss_of(index, &entry)?.of(entry.path.as_bytes())));
        self.findings.iter().cloned().chain(defects).collect()
    }

    /// How many entries the listing has, or records if it is a table.
    fn weight(&self) -> u64 {
        let usable = self.entries.entries().filter(|(_, entry)| !entry.is_lost);
        usable.map(|(_, entry)| entry.records.unwrap_or(1)).sum()
    }

    /// Whether the listing's first content has a checksum. An archive without any has none for its names either.
    fn has_checksums(&self) -> bool {
        self.entries.count() > 0
            && matches!(self.entries.item(0).content(), Ok(Content::Stored(Stored { checksum: Some(_), .. })))
    }

    fn same_path(&self, path: &[u8]) -> &[usize] {
        let index = || {
            let mut by_path = HashMap::<_, Vec<_>>::default();
            for index in 0..self.entries.count() {
                by_path.entry(self.entries.path_bytes(index)).or_default().push(index);
            }
            by_path
        };
        self.by_path.get_or_init(index).get(path).map_or(&[], Vec::as_slice)
    }

    /// This listing's number for the entry that is `index` in `other`.
    fn counterpart(&self, other: &Self, index: usize) -> Option<usize> {
        let path = other.entries.path(index)?;
        let count = self.entries.count();
        // The name of a lone entry may be what is damaged.
        if count == other.entries.count() && (count == 1 || self.entries.path(index).as_ref() == Some(&path)) {
            return Some(index);
        }
        let occurrence = other.same_path(path.as_bytes()).iter().position(|&same| same == index)?;
        self.same_path(path.as_bytes()).get(occurrence).copied()
    }
}

impl Listings {
    /// The wanted listing in one view. `None` if that view lacks the snapshot.
    fn listing(&self, view: View) -> Result<Option<&ViewListing>> {
        let list = || {
            let Some(timeline) = self.views.timeline(view)? else { return Ok(None) };
            let place = match &self.wanted.snapshot {
                Some(wanted) => {
                    let snapshots = || timeline.snapshots.iter();
                    let by_id = || snapshots().position(|snapshot| snapshot.id == wanted.id);
                    let lone = self.views.is_of_one_file().then_some(0);
                    snapshots().position(|snapshot| snapshot == wanted).or_else(by_id).or(lone)
                }
                None => Some(0),
            };
            let Some(place) = place else { return Ok(None) };
            let Listed { entries, findings, summary } = timeline.archive.list_in(self.wanted.scope, place)?;
            let prepared = (self.views.options.purpose != Purpose::Names).then(|| entries.prepare());
            Ok(Some(ViewListing { entries, findings, summary, prepared, by_path: OnceLock::new() }))
        };
        self.listings.get(view, list).map(Option::as_ref)
    }

    /// A view's listing, if its contents can be read. The first view always counts, since its failure ends the command.
    fn usable(&self, view: View) -> Result<Option<&ViewListing>> {
        let listing = if_usable(self.listing(view))?;
        Ok(listing.filter(|listing| view == FIRST || !matches!(listing.prepared, Some(Err(_)))))
    }

    /// The listing that gives the entries. It is cached, so this cannot fail once [`Combined::list`] has succeeded.
    fn best_listing(&self) -> Result<&ViewListing> {
        self.listing(self.best)?.ok_or_else(|| Error::corrupt("no copy can list that snapshot"))
    }

    /// Picks the view with the most entries, or else the least damage. Returns the faults that this makes good.
    fn pick_best_view(&mut self) -> Result<Vec<Finding>> {
        let own = match self.listing(FIRST) {
            Ok(own) => own.map(ViewListing::faults),
            Err(error) if is_of_one_view(&error) => Some(vec![error.into_finding(Effect::Incomplete)]),
            Err(error) => return Err(error),
        };
        if own.as_ref().is_some_and(|own| own.iter().all(|finding| finding.severity() == Severity::Note)) {
            return Ok(Vec::new());
        }
        let mut candidates = Vec::new();
        for &view in self.views.distinct() {
            let Some(listing) = self.usable(view)? else { continue };
            let faults = [Severity::Damage, Severity::Warning].map(|severity| listing.count(severity));
            candidates.push((view, Reverse(listing.weight()), faults));
        }
        let Some((best, ..)) = candidates.into_iter().min_by_key(|&(_, weight, faults)| (weight, faults)) else {
            return Ok(Vec::new());
        };
        if best != FIRST {
            check_related(&self.views)?;
        }
        self.best = best;
        let best = self.best_listing()?;

        let mut findings = made_good(own.unwrap_or_default(), &best.faults(), self.best, &self.views.locations);
        let more = self.usable(FIRST)?.map_or(0, |own| best.weight().saturating_sub(own.weight()));
        if more > 0 && !findings.iter().any(Finding::is_damage) {
            let lacking = Finding::incomplete(Code::Missing, format!("it lacks {}", counted(more, "entry")));
            findings.push(self.best.repair(lacking, &self.views.locations));
        }
        Ok(findings)
    }

    /// Adds and reports the entries that only another sound copy has, where no checksum covers the list of entries.
    fn add_extras(&mut self) -> Result<Vec<Finding>> {
        let mut extras = Vec::new();
        let mut findings = Vec::new();
        let best = self.best_listing()?;
        if !self.views.is_of_one_file() || best.has_checksums() && !self.views.have_other_lengths() {
            return Ok(findings);
        }
        let mut known = vec![best];
        for view in (0..self.views.locations.len()).map(View::Copy).filter(|&view| view != self.best) {
            let Some(other) = self.usable(view)?.filter(|other| other.count(Severity::Damage) == 0) else { continue };
            for (index, entry) in other.entries.entries() {
                if known.iter().all(|listing| listing.counterpart(other, index).is_none()) {
                    let copy = view.describe(&self.views.locations);
                    let message = format!("only {copy} lists it, and nothing tells which copy is right");
                    findings.push(Finding::doubtful(Code::CopiesDiffer, message).of(entry.path.as_bytes()));
                    extras.push((view, index));
                }
            }
            known.push(other);
        }
        self.extras = extras;
        Ok(findings)
    }

    /// For `verify`: the damage to the other copies' records.
    fn about_others(&self) -> Result<Vec<Finding>> {
        let told = &self.best_listing()?.findings;
        let mut findings = Vec::new();
        for &view in self.views.distinct().iter().filter(|view| matches!(view, View::Copy(1..))) {
            let own = match self.listing(view) {
                Err(error) if is_of_one_view(&error) => vec![error.into_finding(Effect::Incomplete)],
                listing => listing?.map_or(Vec::new(), |listing| listing.findings.clone()),
            };
            let new = own.into_iter().filter(|finding| finding.severity() > Severity::Note && !told.contains(finding));
            findings.extend(new.map(|finding| view.blame(finding.into_repaired(), &self.views.locations)));
        }
        Ok(findings)
    }

    /// The view that the listing took an entry from.
    pub fn own_view(&self, index: usize) -> View {
        self.locate(index).map_or(self.best, |(view, ..)| view)
    }

    /// The same entry in a view, if that has it.
    pub fn in_view(&self, index: usize, view: View) -> Result<Option<Item>> {
        let (_, own, index) = self.locate(index)?;
        Ok(self.usable(view)?.and_then(|other| Some(other.entries.item(other.counterpart(own, index)?))))
    }

    /// The view that an entry is from, that view's listing, and the entry's number there.
    fn locate(&self, index: usize) -> Result<(View, &ViewListing, usize)> {
        let best = self.best_listing()?;
        let Some(extra) = index.checked_sub(best.entries.count()) else { return Ok((self.best, best, index)) };
        let &(view, index) = self.extras.get(extra).ok_or_else(Error::no_such_entry)?;
        Ok((view, self.listing(view)?.unwrap_or(best), index))
    }
}

impl Combined {
    /// Lists INPUT. The other views are listed only if that shows a fault, or has no checksums that could show one.
    pub fn list(views: Arc<Views>, wanted: WantedListing) -> Result<(Self, Vec<Finding>)> {
        let listings = PerView::new(views.locations.len());
        let mut listings = Listings { views, wanted, listings, best: FIRST, extras: Vec::new() };
        let mut findings = listings.pick_best_view()?;
        findings.extend_from_slice(&listings.best_listing()?.findings);
        findings.extend(listings.add_extras()?);
        if listings.views.options.purpose == Purpose::Verifying {
            findings.extend(listings.about_others()?);
        }
        Ok((Self(listings.into()), findings))
    }

    pub fn view(&self) -> View {
        self.0.best
    }

    pub fn summary(&self) -> Option<SummaryText> {
        self.0.best_listing().ok()?.summary.clone()
    }

    fn locate(&self, index: usize) -> Result<(&dyn Listing, usize)> {
        self.0.locate(index).map(|(_, listing, index)| (&*listing.entries, index))
    }
}

impl Listing for Combined {
    fn count(&self) -> usize {
        self.0.best_listing().map_or(0, |best| best.entries.count()) + self.0.extras.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.locate(index).ok().and_then(|(listing, index)| listing.entry(index))
    }

    fn item(&self, index: usize) -> Item {
        let mut item = self.locate(index).map_or_else(Item::unavailable, |(listing, index)| listing.item(index));
        item.copies = Some((self.0.clone(), index));
        item
    }

    fn prepare(&self) -> Result<()> {
        let best = self.0.best_listing()?;
        best.prepared.clone().unwrap_or_else(|| best.entries.prepare())
    }

    fn keep_only(&mut self, kept: &[usize]) -> bool {
        let Some(own) = Arc::get_mut(&mut self.0).filter(|own| own.extras.is_empty()) else { return false };
        let Some(Some(best)) = own.listings.get_mut(own.best) else { return false };
        best.by_path.take();
        best.entries.keep_only(kept)
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.locate(index).ok().and_then(|(listing, index)| listing.path(index))
    }

    fn find(&self, path: &[u8]) -> Option<Vec<usize>> {
        self.0.best_listing().ok().filter(|_| self.0.extras.is_empty())?.entries.find(path)
    }
}
