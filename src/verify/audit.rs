//! Verifies one archive, or the snapshots of one backup.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::counts::CopyCounts;
use super::verifier::{Verdict, Verifier};
use super::{Counts, Sample};
use crate::archive::{
    EntryReader, ListScope, Listed, Listing, Observer, OlderVersions, Outcome, SnapshotSelector, Timeline, Unfinished,
};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Finding, Location, Result, SummaryText};
use crate::formats::Options;
use crate::tree::{folder_of, join};

/// Going through one entry takes about as long as checking this many bytes.
const ENTRY_WEIGHT: u64 = 256;

pub struct Audit<'a> {
    observer: &'a dyn Observer,
    options: &'a Options,
    timeline: Arc<Timeline>,
    verifier: Verifier,
    results: &'a mut Results,
    copies: Vec<CopyCounts>,
    /// The findings that concern no single entry, in order.
    general: Vec<Finding>,
    /// The index in `general` of each finding about a snapshot, so that repeats in later snapshots are merged.
    of_snapshots: HashMap<Finding, usize>,
    /// The findings about entries, in the order of their paths, each with the numbers of the snapshots that it affects.
    about_entries: BTreeMap<Finding, Vec<usize>>,
    unsaved: Unsaved,
    /// The index of the last snapshot that is verified.
    last: usize,
}

/// What `verify` has found so far, in one archive or in all that `-r` finds.
pub struct Results {
    pub findings: Vec<Finding>,
    pub counts: Counts,
    pub copies: Vec<CopyCounts>,
    pub summary: Option<SummaryText>,
}

impl<'a> Audit<'a> {
    pub fn new(
        observer: &'a dyn Observer,
        options: &'a Options,
        timeline: Timeline,
        sample: Option<Sample>,
        results: &'a mut Results,
    ) -> Self {
        Self {
            observer,
            options,
            last: timeline.snapshots.len().saturating_sub(1),
            timeline: timeline.into(),
            verifier: Verifier::new(sample),
            results,
            copies: Vec::new(),
            general: Vec::new(),
            of_snapshots: HashMap::default(),
            about_entries: BTreeMap::new(),
            unsaved: Unsaved::default(),
        }
    }

    /// Verifies one snapshot, or by default all. The inner error is for a wrong key or cold storage: it ends the run,
    /// but only after the results are printed.
    pub fn verify(&mut self, which: Option<&str>) -> Result<Result<()>> {
        let timeline = self.timeline.clone();
        let archive = &timeline.archive;
        let count = timeline.snapshots.len();
        let selector = timeline.resolve(which)?;
        if let Some(place) = timeline.place(selector).filter(|_| selector != SnapshotSelector::Default) {
            self.last = place;
            self.general.extend(archive.caveats(selector)?);
            return self.snapshot(place, true).map(Ok);
        }
        self.general.extend(archive.caveats(SnapshotSelector::Survey)?);
        for place in 0..count.max(1) {
            self.snapshot(place, count < 2)?;
        }
        self.general.extend(archive.audit(&self.verifier.keys())?);
        Ok(archive.caveats(SnapshotSelector::All).map(drop))
    }

    /// Verifies one snapshot. If it cannot be read, that is reported as a loss, or as an error if it `is_alone`.
    fn snapshot(&mut self, place: usize, is_alone: bool) -> Result<()> {
        let timeline = self.timeline.clone();
        let is_superseded =
            timeline.snapshots.iter().take(self.last + 1).skip(place + 1).any(|later| !later.is_unfinished);
        let unfinished = timeline.about_unfinished(place, Unfinished::IsAWarning);
        self.add_general(place, unfinished.map(|finding| if is_superseded { finding.into_settled() } else { finding }));
        let Listed { entries: listing, findings, summary } = match timeline.archive.list(place) {
            Err(error) if error.is_bad_input() && !is_alone => {
                self.add_general(place, [error.into_finding(Effect::Incomplete)]);
                return Ok(());
            }
            listed => listed?,
        };
        self.add_general(place, findings);
        if !is_alone {
            self.observer.at_snapshot(place, timeline.snapshots.len(), (listing.count() as u64 + 1) * ENTRY_WEIGHT);
        }
        self.results.summary = summary;
        match listing.prepare() {
            Err(error) if error.kind == ErrorKind::NoContents => self.without_contents(&*listing, error),
            prepared => {
                prepared?;
                self.unsaved.settle(&*listing, place);
                self.contents(&*listing, place)?;
            }
        }
        Ok(())
    }

    fn add_general(&mut self, place: usize, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            let known = *self.of_snapshots.entry(finding.clone()).or_insert(self.general.len());
            if known == self.general.len() {
                self.general.push(finding);
            }
            if let Some(finding) = self.general.get_mut(known).filter(|_| !self.timeline.snapshots.is_empty()) {
                add_snapshot(&mut finding.snapshots, place);
            }
        }
    }

    fn without_contents(&mut self, listing: &dyn Listing, why: Error) {
        self.general.push(
            Finding::harmless(Code::NotChecked, "only the list of entries is checked")
                .and_also(why.into_finding(Effect::None)),
        );
        for (_, entry) in listing.entries() {
            self.results.counts.add(if entry.kind.has_content() { Outcome::Unchecked } else { Outcome::Intact });
        }
    }

    fn contents(&mut self, listing: &dyn Listing, place: usize) -> Result<()> {
        if self.copies.is_empty()
            && let Some((copies, _)) = listing.item(0).copies
        {
            let counts =
                |location| CopyCounts::new(location, self.results.counts.unread.is_some(), self.options.is_verbose);
            self.copies = copies.rivals().iter().map(counts).collect();
        }
        let mut verifier = std::mem::take(&mut self.verifier);
        let reader = EntryReader { listing, observer: self.observer, budget: &self.options.budget };
        verifier.check(reader, |index, verdict| self.add(listing, index, place, verdict))?;
        self.verifier = verifier;
        Ok(())
    }

    fn add(
        &mut self,
        listing: &dyn Listing,
        index: usize,
        place: usize,
        Verdict { outcome, finding, copies }: Verdict,
    ) {
        // In a backup, only a file that could not be saved is known to be lost without reading it.
        let is_unsaved = || place < self.last && listing.entry(index).is_some_and(|entry| entry.is_lost);
        if let Some(finding) = finding.as_deref().filter(|_| is_unsaved()) {
            return self.unsaved.add(place, finding.clone());
        }
        self.results.counts.add(outcome);
        if outcome.is_delivered() {
            self.observer.name_if_verbose(&|| listing.path_bytes(index));
        }
        let mut findings = Vec::new();
        for (number, counts) in self.copies.iter_mut().enumerate() {
            findings.extend(counts.add(copies.get(number), || listing.path_bytes(index)));
        }
        // A fault that all copies share is reported once, not for each copy.
        if let Some(finding) = finding {
            findings = vec![*finding];
        }
        for finding in findings {
            self.add_about_entry(place, finding);
        }
    }

    fn add_about_entry(&mut self, place: usize, finding: Finding) {
        let snapshots = self.about_entries.entry(finding).or_default();
        if !self.timeline.snapshots.is_empty() {
            add_snapshot(snapshots, place);
        }
    }

    /// Adds the findings to the results. `nesting` is the archive's location under `-r`, with the folder that its entries get.
    pub fn finish(mut self, nesting: Option<(&Location, &[u8])>) {
        let mut unsaved = std::mem::take(&mut self.unsaved);
        for FailedSave { place, finding } in std::mem::take(&mut unsaved.settled) {
            self.add_about_entry(place, finding);
        }
        for FailedSave { place, finding } in unsaved.into_open() {
            self.results.counts.add(Outcome::Lost);
            self.add_about_entry(place, finding);
        }
        let versions = OlderVersions::new(self.timeline.archive.clone(), ListScope::Own, self.last);
        let has_copies = !self.copies.is_empty();
        // A warning that concerns only earlier snapshots becomes a note, or every nightly check would repeat it.
        let unless_past = |finding: Finding| {
            let is_past = finding.snapshots.last().is_some_and(|&number| number <= self.last);
            let is_of_a_file = !finding.is_damage() && finding.path.is_some();
            if is_past && is_of_a_file && !has_copies { finding.into_settled() } else { finding }
        };
        let mut about_entries = Vec::new();
        for (mut finding, snapshots) in self.about_entries {
            finding.snapshots = snapshots;
            // An older version is suggested only if every content has been read, so that it is known to be intact.
            if finding.effect == Effect::Lost
                && finding.snapshots.contains(&(self.last + 1))
                && self.results.counts.unread.is_none()
            {
                finding = versions.advise(finding);
            }
            about_entries.push(unless_past(finding));
        }
        about_entries.extend(self.copies.iter().filter_map(CopyCounts::about_unnamed));
        let (location, folder) = nesting.unzip();
        for mut finding in self.general.into_iter().map(unless_past).chain(about_entries) {
            finding.path = finding.path.map(|path| join(folder.unwrap_or_default(), &path));
            self.results.findings.push(finding.in_input(location.cloned()));
        }
        self.results.copies.append(&mut self.copies);
    }
}

fn add_snapshot(numbers: &mut Vec<usize>, place: usize) {
    if let Err(position) = numbers.binary_search(&(place + 1)) {
        numbers.insert(position, place + 1);
    }
}

#[derive(Default)]
struct Unsaved {
    /// By path, the failures that no later backup has dealt with so far.
    open: BTreeMap<Vec<u8>, Vec<FailedSave>>,
    pub settled: Vec<FailedSave>,
}

struct FailedSave {
    pub place: usize,
    pub finding: Finding,
}

impl Unsaved {
    pub fn add(&mut self, place: usize, finding: Finding) {
        self.open.entry(finding.path.clone().unwrap_or_default()).or_default().push(FailedSave { place, finding });
    }

    /// Closes the failures of files that this later snapshot has saved, or that have since been deleted from their
    /// folder.
    pub fn settle(&mut self, listing: &dyn Listing, place: usize) {
        if self.open.is_empty() {
            return;
        }
        let mut saved = HashSet::default();
        let mut failed = HashSet::default();
        let mut folders = HashSet::default();
        for (_, entry) in listing.entries() {
            let path = entry.path.as_bytes();
            if !folders.contains(folder_of(path)) {
                folders.insert(folder_of(path).to_vec());
            }
            if self.open.contains_key(path) {
                let paths = if entry.is_lost { &mut failed } else { &mut saved };
                paths.insert(path.to_vec());
            }
        }
        let is_settled = |path: &Vec<u8>, _: &mut _| !failed.contains(path) && folders.contains(folder_of(path));
        for (path, failures) in self.open.extract_if(.., is_settled) {
            let sequel = if saved.contains(&path) { "has it" } else { "shows that it was deleted" };
            for FailedSave { place: own, finding } in failures {
                let finding = finding.and(format!("snapshot {} {sequel}", place + 1)).into_settled();
                self.settled.push(FailedSave { place: own, finding });
            }
        }
    }

    fn into_open(self) -> impl Iterator<Item = FailedSave> {
        self.open.into_values().flatten()
    }
}
