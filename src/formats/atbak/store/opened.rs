//! An opened store: its objects, the copies of its history, and the rows of each backup from the best of those.

use std::sync::{Arc, OnceLock};

use super::content_index::{ContentIndex, Versions};
use super::drive_names::DriveNames;
use super::folder::{self, OWN_FOLDER};
use super::history_file::{self, HistoryFile, HistoryLocation};
use super::objects::Objects;
use super::snapshot_index::{Backup, SnapshotIndex};
use super::strays;
use crate::archive::ListScope;
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Result};
use crate::formats::atbak::history::{History, Row};
use crate::formats::atbak::keyring::Keyring;
use crate::formats::atbak::values::WholePath;
use crate::formats::{Options, Purpose};
use crate::tree::Node;

const MORE_KEYS: &str = "pass --key-file once for each key";

/// An opened store. All but its folder's listing is read on first use, so that `list` pays for no content and `inspect`
/// needs no key.
pub struct Store {
    pub(super) options: Arc<Options>,
    pub(super) objects: Objects,
    pub(super) copies: Vec<HistoryFile>,
    /// The failures that may have hidden copies of the history.
    pub(super) findings: Vec<Finding>,
    snapshot_index: OnceLock<Result<SnapshotIndex>>,
    content_index: OnceLock<ContentIndex>,
    /// Set if the store has ATBU's own folder, and so once had a history.
    has_own_folder: bool,
    later_backup: OnceLock<Option<Finding>>,
    versions: OnceLock<Versions>,
    drive_names: OnceLock<Result<DriveNames>>,
    /// The source folders of all backups, if the latest lacks some.
    pub(super) separate_sources: OnceLock<Result<Vec<WholePath>>>,
}

impl Store {
    pub fn open(folder: &Node, mut keys: Keyring, options: &Arc<Options>) -> Result<Self> {
        keys.store_names = folder::definitions(folder);
        let children = folder.list()?;
        let has_own_folder = children.iter().any(|child| *child.name == *OWN_FOLDER.as_bytes());
        let objects = Objects::scan(folder, &children, keys);
        let mut findings = Vec::new();
        let copies =
            if options.ignore_history { Vec::new() } else { history_file::find(folder, &objects, &mut findings) };
        if objects.count() == 0 && copies.is_empty() {
            let cause = objects.findings.first().or(findings.first()).cloned();
            let empty = || Error::unsupported("this folder holds no ATBU objects");
            return Err(cause.map_or_else(empty, |cause| Error::from_finding(ErrorKind::Unsupported, cause)));
        }
        let (snapshot_index, content_index, later_backup, versions, drive_names, separate_sources) = Default::default();
        let options = options.clone();
        Ok(Self {
            options,
            objects,
            copies,
            findings,
            snapshot_index,
            content_index,
            has_own_folder,
            later_backup,
            versions,
            drive_names,
            separate_sources,
        })
    }

    pub(super) fn snapshot_index(&self) -> Result<&SnapshotIndex> {
        let assemble = || SnapshotIndex::assemble(&self.copies, &self.objects);
        self.snapshot_index.get_or_init(assemble).as_ref().map_err(Error::clone)
    }

    pub(super) fn copy(&self, number: usize) -> Result<&HistoryFile> {
        self.copies.get(number).ok_or_else(|| Error::internal("no such copy of the history"))
    }

    pub(super) fn history(&self, copy: usize) -> Result<&dyn History> {
        self.copy(copy)?.history(&self.objects)
    }

    /// The copies of the history that have been read without error so far.
    fn histories(&self) -> Vec<&dyn History> {
        self.copies.iter().filter_map(|copy| copy.loaded()?.ok()).collect()
    }

    pub(super) fn content_index(&self) -> &ContentIndex {
        self.content_index.get_or_init(|| ContentIndex::build(&self.histories(), &self.objects))
    }

    /// The finding that files in the store show a backup after the latest that the history has.
    pub(super) fn later_backup(&self, index: &SnapshotIndex) -> Option<Finding> {
        let latest = index.backups.last()?;
        if let Some(date) = self.objects.latest_leftover.filter(|&date| Some(date) > latest.date()) {
            let message = format!("the backup of {} has only a partial history", self.options.times.show(date));
            return Some(Finding::incomplete(Code::HistoryLost, message).hint(strays::EVERYTHING));
        }
        let stored = index.backups.iter().map(|backup| self.history(backup.copy).ok()?.count_objects(backup.place));
        // Telling strays takes all rows of the history. A command that reads no content first sees whether any object is left over.
        if self.options.purpose == Purpose::Names && !self.objects.outnumber(stored) {
            return None;
        }
        let find = || {
            // The reference is loaded first, so that the index of contents has its rows too.
            let history =
                self.reference(latest).map_or_else(|| self.history(latest.copy).ok(), |(_, history)| Some(history));
            // Rows that cannot be read are reported when they are needed.
            let rows = || history.and_then(|history| history.rows(place_in(history, latest)?).ok()).unwrap_or_default();
            let is_current = self.copy(latest.copy).is_ok_and(|copy| matches!(copy.place, HistoryLocation::Current(_)));
            let latest = strays::Latest { start: latest.snapshot.start, rows, is_current };
            strays::later_backup(self.content_index(), &self.histories(), &self.objects, latest)
        };
        self.later_backup.get_or_init(find).clone()
    }

    fn drive_names(&self) -> Result<&DriveNames> {
        let gather = || {
            let mut names = DriveNames::default();
            for history in self.histories() {
                history.paths(&mut |path| names.add(&path))?;
            }
            Ok(names)
        };
        self.drive_names.get_or_init(gather).as_ref().map_err(Error::clone)
    }

    /// A snapshot's own files, or those of [later](ListScope::Later) backups. For merging, its drives are named apart from those of all others too.
    pub(super) fn rows(&self, snapshot: usize, scope: ListScope) -> Result<(Vec<Row>, Vec<Finding>)> {
        let mut findings = Vec::new();
        let recorded = match scope {
            ListScope::Later => Some(self.later_rows()?),
            _ => self.history_rows(snapshot, &mut findings)?,
        };
        let mut rows = recorded.map_or_else(|| self.rows_of_all_objects(&mut findings), Ok)?;
        if rows.iter().any(|row| row.path.volume.is_some()) {
            let own = DriveNames::of(&rows);
            let names = match (scope == ListScope::Merging).then(|| self.drive_names()) {
                None => &own,
                Some(Ok(names)) => names,
                Some(Err(error)) => {
                    findings.push(
                        Finding::incomplete(Code::HistoryDamaged, "files on different drives may hide each other")
                            .and(error.to_string()),
                    );
                    &own
                }
            };
            findings.extend(names.keep_apart(&mut rows));
        }
        findings.extend(rows.iter().filter_map(Row::time_warning));
        Ok((rows, findings))
    }

    /// The files that backups after the latest known one have stored.
    fn later_rows(&self) -> Result<Vec<Row>> {
        let Some(latest) = self.snapshot_index()?.backups.last() else { return Ok(Vec::new()) };
        Ok(strays::later_rows(self.content_index(), &self.histories(), &self.objects, latest.snapshot.start))
    }

    fn rows_of_all_objects(&self, findings: &mut Vec<Finding>) -> Result<Vec<Row>> {
        self.objects.check_key()?;
        let everything = "each stored file is given once: deleted ones too, older ones as NAME~2";
        let is_store = self.has_own_folder || self.objects.are_of_a_store();
        findings.push(if is_store && !self.options.ignore_history {
            Finding::incomplete(Code::HistoryLost, "the store has lost its history")
                .and_may_lack_files()
                .and(everything)
        } else {
            Finding::harmless(Code::HistoryNotUsed, format!("without a history, {everything}"))
        });
        Ok(self.objects.rows_from_preambles(findings))
    }

    pub(super) fn another_key_needed(&self, what: &str) -> Error {
        let names = match self.objects.keys.store_names.as_slice() {
            [] | [_] => String::new(),
            names => format!(" (the store was set up as {})", Escaped(names.join(" and as ").as_bytes())),
        };
        Error::key(format!("{what} is under a key that was not given{names}")).hint(MORE_KEYS)
    }

    /// The rows that a history has for a snapshot. `None` if no copy has them.
    pub(super) fn history_rows(&self, snapshot: usize, findings: &mut Vec<Finding>) -> Result<Option<Vec<Row>>> {
        let index = self.snapshot_index()?;
        let Some(backup) = index.backups.get(snapshot) else { return Ok(None) };
        let Some(mut rows) = self.recorded_rows(backup, findings)? else { return Ok(None) };
        if let Some((reference, proven)) = self.checksummed_rows(backup)
            && !say_the_same(&rows, &proven)
        {
            let id = Escaped(backup.snapshot.id.as_bytes());
            let reference = &reference.label;
            let finding = Finding::repaired(Code::HistoryDamaged, format!("it is wrong about the backup {id}"));
            findings.push(finding.and(format!("repaired from {reference}")).in_part(&self.copy(backup.copy)?.label));
            rows = proven;
        }
        if self.options.purpose != Purpose::Names {
            for row in &mut rows {
                self.complete(row, snapshot, index);
            }
        }

        Ok(Some(rows))
    }

    /// Fills in a row that has neither an object nor a digest from the last version of its path.
    pub(super) fn complete(&self, row: &mut Row, snapshot: usize, index: &SnapshotIndex) {
        if !row.failed && row.object.is_none() && row.digest.is_none() {
            self.versions(index).complete(row, snapshot, !index.gaps.is_empty());
        }
    }

    /// Reads a backup's rows. If its copy turns out to be damaged, any other copy that has the same backup serves.
    fn recorded_rows(&self, backup: &Backup, findings: &mut Vec<Finding>) -> Result<Option<Vec<Row>>> {
        let error = match self.history(backup.copy)?.rows(backup.place) {
            Ok(rows) => return Ok(Some(rows)),
            Err(error) => error,
        };
        self.objects.check_key()?;
        let may_serve = !self.snapshot_index()?.has_shared_id(backup);
        let others = self.copies.iter().enumerate().filter(|&(number, _)| may_serve && number != backup.copy);
        let mut others = others.filter(|(_, copy)| copy.date.is_none() || copy.date >= backup.date());
        let (label, rows) = others.find_map(|(_, copy)| Some((&copy.label, self.rows_in(copy, backup)?))).unzip();
        let own = self.copy(backup.copy)?;
        findings.push(match label {
            Some(label) => own.unusable(&error, Effect::Repaired).and(format!("repaired from {label}")),
            None => own.unusable(&error, Effect::Incomplete),
        });
        Ok(rows)
    }

    /// The rows of `backup` in another copy. A copy that cannot give them costs nothing here, and `verify` names it.
    fn rows_in(&self, copy: &HistoryFile, backup: &Backup) -> Option<Vec<Row>> {
        let history = copy.history_if(&self.objects, |history| place_in(history, backup).is_some()).ok()??;
        history.rows(place_in(history, backup)?).ok()
    }

    /// A backup's rows from its [reference](Self::reference).
    fn checksummed_rows(&self, backup: &Backup) -> Option<(&HistoryFile, Vec<Row>)> {
        let (reference, history) = self.reference(backup)?;
        Some((reference, history.rows(place_in(history, backup)?).ok()?))
    }

    /// The history object to compare a backup in the clear history with, which has no checksum. If the object
    /// cannot be read there is nothing to compare with, and `verify` names it.
    fn reference(&self, backup: &Backup) -> Option<(&HistoryFile, &dyn History)> {
        if self.copies.get(backup.copy)?.is_object() || self.snapshot_index().ok()?.has_shared_id(backup) {
            return None;
        }
        let mut stored = self.copies.iter().filter(|copy| copy.is_object());
        // The newest history object has all backups, so only that one is loaded.
        let reference = match self.options.purpose {
            Purpose::Names => return None,
            Purpose::Contents => stored.next().filter(|copy| copy.is_small_object(&self.objects))?,
            Purpose::Verifying => stored.next()?,
        };
        Some((reference, reference.history(&self.objects).ok()?))
    }

    fn versions(&self, index: &SnapshotIndex) -> &Versions {
        self.versions.get_or_init(|| {
            let mut versions = Versions::default();
            for (snapshot, backup) in index.backups.iter().enumerate() {
                // A snapshot whose rows cannot be read is recorded as such, and the files that depend on it are
                // reported as lost.
                versions.add(snapshot, self.recorded_rows(backup, &mut Vec::new()).unwrap_or(None));
            }
            versions
        })
    }
}

fn place_in(history: &dyn History, backup: &Backup) -> Option<usize> {
    history.snapshots().iter().position(|same| same.id == backup.snapshot.id)
}

/// Whether two lists of rows agree. ATBU reorders rows, and may add digests, when it converts JSON to SQLite.
fn say_the_same(clear: &[Row], proven: &[Row]) -> bool {
    fn by_path(rows: &[Row]) -> Vec<&Row> {
        let mut rows: Vec<_> = rows.iter().collect();
        rows.sort_by_key(|row| &row.path);
        rows
    }
    let agree = |(one, other): (&Row, &Row)| {
        (&one.path, one.modified, one.size, &one.object, one.failed)
            == (&other.path, other.modified, other.size, &other.object, other.failed)
            && one.digest.zip(other.digest).is_none_or(|(one, other)| one == other)
    };
    clear == proven || clear.len() == proven.len() && by_path(clear).into_iter().zip(by_path(proven)).all(agree)
}
