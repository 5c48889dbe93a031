//! A whole storage as an archive.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use jiff::Timestamp;
use jiff::tz::Offset;

use super::blocks::Blocks;
use super::contents::Contents;
use super::index::{self, Arrivals, prefix_of};
use super::listing::{SnapshotListing, cut_between_blocks, id_in_key};
use super::names::{is_lengthened, is_part_copy};
use super::years::{Backup, Years};
use crate::archive::{Archive, Entries, Layout, Listed, Region, Snapshot, SnapshotSelector, Totals};
use crate::diagnostics::{Code, Effect, Error, Escaped, Finding, Hint, Result, counted};
use crate::tree::Node;

const PICK_ANOTHER: Hint = Hint::run("snapshots", "lists the others, and --snapshot picks one");

pub struct Storage {
    db: Node,
    contents: Arc<Contents>,
    years: Years,
    arrivals: OnceLock<Arrivals>,
    is_verbose: bool,
}

fn shown(file: &[u8]) -> String {
    format!("db/{}", Escaped(file))
}

impl Storage {
    pub fn open(db: Node, contents: Contents, is_verbose: bool) -> Result<Self> {
        let years = Years::read(&db)?;
        if years.finished.is_empty() {
            if let Some((_, error)) = years.unlisted.last() {
                return Err(error.clone());
            }
            let hint = "an unfinished one (db/YEAR/NAME.new) can be read by naming its file";
            return Err(Error::corrupt("this storage holds no finished snapshot").hint(hint));
        }
        Ok(Self { db, contents: contents.into(), years, arrivals: OnceLock::new(), is_verbose })
    }

    fn finished(&self, snapshot: usize) -> Result<&Backup> {
        self.years.finished.get(snapshot).ok_or_else(|| Error::internal("no such snapshot"))
    }

    /// Reads a snapshot from the best of its copies, and says which that is.
    fn read(&self, backup: &Backup) -> Result<(String, SnapshotListing)> {
        let mut names = Vec::new();
        let mut copies = Vec::new();
        let mut failure = None;
        let mut unread = Vec::new();
        for path in &backup.files {
            let source = self.db.child(path).read();
            if let Err(error) = &source {
                unread.push(
                    error
                        .clone()
                        .about(shown(path))
                        .into_finding(Effect::None)
                        .and("it may be a better copy of the snapshot"),
                );
            }
            match source.and_then(|source| Blocks::open(&source, &self.db.context().budget)) {
                Ok(blocks) => {
                    names.push(path);
                    copies.push(blocks);
                }
                Err(error) => failure = failure.or(Some(error.about(shown(path)))),
            }
        }
        let best = Blocks::best_of(copies).and_then(|(place, blocks)| Some((shown(names.get(place)?), blocks)));
        let Some((name, blocks)) = best else {
            return Err(failure.unwrap_or_else(|| Error::io("the snapshot's file is gone")).hint(PICK_ANOTHER));
        };
        let mut files = SnapshotListing::read(&blocks, Some(&self.contents));
        let are_all = |test: fn(&[u8]) -> bool| {
            !backup.snapshot.is_unfinished && names.iter().all(|path| test(self.db.child(path).name()))
        };
        if are_all(is_part_copy) {
            let finding = Finding::incomplete(Code::Truncated, "only a partial copy of the snapshot is here")
                .and_may_lack_files();
            files.findings.push(
                finding.hint("copy the storage again; if that snapshot is whole, take the extension off its name"),
            );
        } else if are_all(is_lengthened) {
            files
                .findings
                .push(Finding::harmless(Code::Missing, "it is named like a copy, and its original is missing"));
        }
        files.findings = files.findings.into_iter().map(|finding| finding.in_part(&name)).chain(unread).collect();
        Ok((name, files))
    }

    /// As [`Storage::read`], and holds a finished snapshot against the contents that were stored while its backup ran.
    fn read_checked(&self, backup: &Backup) -> Result<(String, SnapshotListing)> {
        let (name, mut files) = self.read(backup)?;
        let Some(span) = backup.span().filter(|_| !backup.snapshot.is_unfinished && files.has_all_blocks()) else {
            return Ok((name, files));
        };
        // An empty snapshot may be cut after block 0, so any earlier content that no snapshot lists counts as its own.
        let span = if files.count() == 0 { i64::MIN..=*span.end() } else { span };
        if self.count_unlisted(span, Some((backup, &files))) > 0 {
            files.findings.push(cut_between_blocks().in_part(&name));
        }
        Ok((name, files))
    }

    /// How many of the contents that were first stored `during` this span of Unix time are in no snapshot. `own` is a
    /// backup whose files have been read already.
    fn count_unlisted(&self, during: RangeInclusive<i64>, own: Option<(&Backup, &SnapshotListing)>) -> usize {
        let mut unlisted = self.arrivals.get_or_init(|| Arrivals::read(&self.db)).during(&during);
        // `ebakup sync` dates every content of a mirror to the sync, however old it is, so earlier snapshots count too.
        let may_list = |backup: &&Backup| {
            backup.snapshot.start.is_some_and(|start| start.as_second() <= *during.end())
                && own.is_none_or(|(own, _)| own.files != backup.files)
        };
        let mut others = self.years.finished.iter().rev().chain(&self.years.unfinished).filter(may_list);
        let drop_listed = |unlisted: &mut HashSet<_>, files: &SnapshotListing| {
            for id in files.content_ids() {
                unlisted.remove(&prefix_of(id));
            }
        };
        if let Some((_, files)) = own.filter(|_| !unlisted.is_empty()) {
            drop_listed(&mut unlisted, files);
        }
        while !unlisted.is_empty()
            && let Some(other) = others.next()
        {
            // A snapshot that cannot be read lists nothing, and is reported when it is needed.
            if let Ok((_, files)) = self.read(other) {
                drop_listed(&mut unlisted, &files);
            }
        }
        unlisted.len()
    }

    /// The finding that contents show a backup after the latest that has a snapshot.
    fn later_backup(&self) -> Option<Finding> {
        let (start, end) = self.years.finished.last()?.span()?.into_inner();
        let count = Some(self.count_unlisted(end + 1..=i64::MAX, None)).filter(|&count| count > 0)?;
        let count = counted(count, "stored file");
        let was_killed = self.years.unfinished.iter().filter_map(Backup::span).any(|killed| *killed.start() > start);
        Some(if was_killed {
            Finding::harmless(Code::UnfinishedBackup, format!("a later backup is unfinished, and has left {count}"))
        } else {
            Finding::incomplete(Code::HistoryLost, format!("a later backup has lost its snapshot, and left {count}"))
        })
    }

    /// Warns of each file that a killed backup has left.
    fn about_leftovers(&self) -> Vec<Finding> {
        let leftovers =
            self.years.unfinished.iter().flat_map(|backup| &backup.files).filter(|file| file.ends_with(b".new"));
        let message = "an unfinished backup left this file, and ebakup will crash on every run until it is moved away";
        leftovers.map(|file| Finding::harmless(Code::UnfinishedBackup, message).in_part(shown(file))).collect()
    }

    /// The error from listing a year folder of `db`, if that folder may hold the latest snapshot up to `until`.
    fn year_hiding_last(&self, until: Timestamp) -> Option<&Error> {
        let year_of = |time: Timestamp| Offset::UTC.to_datetime(time).year();
        let sound = self.years.finished.iter().filter(|backup| backup.is_sound);
        let known = sound.filter_map(|backup| backup.snapshot.start).rfind(|&start| start <= until).map(year_of);
        let hider = self.years.unlisted.iter().rfind(|(year, _)| *year <= year_of(until));
        hider.filter(|(year, _)| Some(*year) >= known).map(|(_, error)| error)
    }
}

impl Archive for Storage {
    fn list(&self, snapshot: usize) -> Result<Listed> {
        Ok(self.read_checked(self.finished(snapshot)?)?.1.into_listed())
    }

    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        let (_, files) = self.read_checked(self.finished(snapshot)?)?;
        Ok((files.totals(), files.findings))
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(self.years.finished.iter().map(|backup| backup.snapshot.clone()).collect())
    }

    fn caveats(&self, selector: SnapshotSelector) -> Result<Vec<Finding>> {
        let left_out = |(_, error): &(i16, Error)| {
            error.clone().into_finding(Effect::Incomplete).and("its snapshots are left out")
        };
        let unlisted = self.years.unlisted.iter().map(left_out);
        // Snapshots that are left out explain any contents that no other lists.
        let is_all_there = self.years.unlisted.is_empty() && self.years.undated.is_empty();
        let later =
            (is_all_there && selector.may_want_later_than(self.years.finished.len())).then(|| self.later_backup());
        let unseen = self.years.undated.iter().cloned().chain(later.flatten());
        let unneeded = |finding: Finding| finding.with_effect(Effect::None);
        let (until, wanted) = match selector {
            SnapshotSelector::Default | SnapshotSelector::Latest => (Timestamp::MAX, "the latest snapshot"),
            SnapshotSelector::Dated { until, .. } => (until, "the snapshot of that date"),
            SnapshotSelector::One(_) => return Ok(unlisted.chain(unseen).map(unneeded).collect()),
            SnapshotSelector::All | SnapshotSelector::Survey => return Ok(unlisted.chain(unseen).collect()),
        };
        match self.year_hiding_last(until) {
            Some(error) => Err(Error::io(format!("{error}; it may hold {wanted}")).hint(PICK_ANOTHER)),
            None => Ok(unlisted.map(unneeded).chain(unseen).collect()),
        }
    }

    fn audit(&self, used: &[&[u8]]) -> Result<Vec<Finding>> {
        // Unfinished snapshots keep their contents from being called unused. They are no backups, so their damage is no loss.
        let unfinished: Vec<_> = self.years.unfinished.iter().filter_map(|backup| self.read(backup).ok()).collect();
        let ids =
            used.iter().map(|key| id_in_key(key)).chain(unfinished.iter().flat_map(|(_, files)| files.content_ids()));
        Ok([self.about_leftovers(), index::audit(&self.db, &self.contents, &ids.collect(), self.is_verbose)].concat())
    }

    fn layout(&self) -> Result<Layout> {
        let mut findings = self.caveats(SnapshotSelector::Survey)?;
        let mut used = HashSet::default();
        let mut describe = |backup: &Backup| match self.read_checked(backup) {
            Ok((name, mut files)) => {
                findings.append(&mut files.findings);
                used.extend(files.content_ids().map(Vec::from));
                Region::unplaced(name, counted(files.count(), "entry"))
            }
            Err(error) => {
                findings.push(error.into_finding(Effect::Incomplete));
                Region::unplaced(shown(backup.files.first().map_or(&[], |path| path)), "unreadable")
            }
        };
        let finished: Vec<_> = self.years.finished.iter().map(&mut describe).collect();
        let unfinished: Vec<_> = self.years.unfinished.iter().map(describe).collect();
        let mut regions = vec![Region::unplaced("snapshots", finished.len()).containing(finished)];
        if !unfinished.is_empty() {
            regions.push(Region::unplaced("unfinished", unfinished.len()).containing(unfinished));
        }
        regions.push(Region::unplaced("contents", counted(self.contents.census().files.len(), "file")));
        findings.extend(index::audit(
            &self.db,
            &self.contents,
            &used.iter().map(Vec::as_slice).collect(),
            self.is_verbose,
        ));
        Ok(Layout::new(regions, findings))
    }
}
