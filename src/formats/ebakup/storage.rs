//! A whole storage as an archive.

use std::sync::Arc;

use foldhash::HashSet;
use jiff::tz::Offset;

use super::blocks::Blocks;
use super::contents::Contents;
use super::index::{self, Latest};
use super::listing::{Files, id_in_key};
use super::names::is_lengthened;
use super::years::{Backup, Years};
use crate::archive::{Archive, Layout, Listed, Listing, Region, Snapshot, SnapshotSelector, Timestamp, Totals};
use crate::diagnostics::{Error, Escaped, Finding, Result, counted};
use crate::input::Node;

const PICK_ANOTHER: &str = "fmtx snapshots lists the others, and --snapshot picks one";

#[derive(Clone)]
pub struct Storage {
    db: Node,
    contents: Arc<Contents>,
    years: Arc<Years>,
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
        Ok(Self { db, contents: contents.into(), years: years.into(), is_verbose })
    }

    fn finished(&self, snapshot: usize) -> Result<&Backup> {
        self.years.finished.get(snapshot).ok_or_else(|| Error::usage("no such snapshot"))
    }

    /// Reads a snapshot from the best of its copies, and says which that is.
    fn read(&self, backup: &Backup) -> Result<(String, Files)> {
        let mut names = Vec::new();
        let mut copies = Vec::new();
        let mut failure = None;
        let mut unread = Vec::new();
        for path in &backup.files {
            let source = self.db.child(path).read();
            if let Err(error) = &source {
                unread.push(
                    Finding::warning(format!("{error}; it may be a better copy of the snapshot")).within(shown(path)),
                );
            }
            match source.and_then(|source| Blocks::open(&source)) {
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
        let mut files = Files::read(&blocks, Some(&self.contents));
        if names.iter().all(|path| is_lengthened(self.db.child(path).name())) && !backup.snapshot.is_unfinished {
            let message = "it is named like a copy, and there is no original to show whether that copy is whole";
            files.findings.push(Finding::warning(message));
        }
        files.findings = files.findings.into_iter().map(|finding| finding.within(&name)).chain(unread).collect();
        Ok((name, files))
    }

    /// Removes from `ids` those that a snapshot before the latest uses. One that cannot be read accounts for none.
    fn drop_used_earlier(&self, ids: &mut HashSet<Vec<u8>>) {
        for backup in self.years.finished.iter().rev().skip(1) {
            if ids.is_empty() {
                break;
            }
            let Ok((_, files)) = self.read(backup) else { continue };
            for id in files.content_ids() {
                ids.remove(id);
            }
        }
    }

    /// Warns of each file that a killed backup has left.
    fn about_leftovers(&self) -> Vec<Finding> {
        let leftovers =
            self.years.unfinished.iter().flat_map(|backup| &backup.files).filter(|file| file.ends_with(b".new"));
        let message = "an unfinished backup left this file, and ebakup will crash on every run until it is moved away";
        leftovers.map(|file| Finding::warning(message).within(shown(file))).collect()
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
        let backup = self.finished(snapshot)?;
        let (_, mut files) = self.read(backup)?;
        if snapshot + 1 == self.years.finished.len() && files.findings.is_empty() {
            let storage = self.clone();
            let drop_used = Box::new(move |ids: &mut _| storage.drop_used_earlier(ids));
            files.latest = backup.snapshot.start.map(|start| Latest { db: self.db.clone(), start, drop_used });
        }
        Ok(files.into_listed())
    }

    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        let (_, files) = self.read(self.finished(snapshot)?)?;
        Ok((files.totals(), files.findings))
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(self.years.finished.iter().map(|backup| backup.snapshot.clone()).collect())
    }

    fn caveats(&self, selector: SnapshotSelector) -> Result<Vec<Finding>> {
        let left_out =
            |(_, error): &(i16, Error)| Finding::damage(format!("{error}; its snapshots are left out and not counted"));
        let unlisted = self.years.unlisted.iter().map(left_out);
        let undated = self.years.undated.iter().cloned();
        let (until, wanted) = match selector {
            SnapshotSelector::Default | SnapshotSelector::Latest => (Timestamp::MAX, "the latest snapshot"),
            SnapshotSelector::Dated { until, .. } => (until, "the snapshot of that date"),
            SnapshotSelector::One(_) => return Ok(unlisted.chain(undated).map(Finding::into_warning).collect()),
            SnapshotSelector::All | SnapshotSelector::Survey => return Ok(unlisted.chain(undated).collect()),
        };
        match self.year_hiding_last(until) {
            Some(error) => Err(Error::io(format!("{error}; it may hold {wanted}")).hint(PICK_ANOTHER)),
            None => Ok(unlisted.map(Finding::into_warning).chain(undated).collect()),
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
        let mut describe = |backup: &Backup| match self.read(backup) {
            Ok((name, mut files)) => {
                findings.append(&mut files.findings);
                used.extend(files.content_ids().map(Vec::from));
                Region::unplaced(name, counted(files.count(), "entry"))
            }
            Err(error) => {
                findings.push(Finding::damage(error.message));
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
