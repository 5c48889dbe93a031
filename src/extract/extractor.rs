//! The one safe writer. `docs/extraction.md` states its promises.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;

use super::attributes::{Attributes, SET_GROUP, SET_IDS};
use super::durability::{Durability, not_synced};
use super::existing::{has_content, is_newer, plainly_differs, sign_of_a_crash};
use super::folders::{Folders, Handles, Run, State, UNFINISHED, ends_the_run, under_any_name};
use super::pending::Temporary;
use super::plan::{Leaf, PlannedFolder};
use super::{Existing, ExtractOptions, PendingFile, Plan, Target};
use crate::archive::{
    Algorithm, Delivery, Digest, Entry, Hashing, Integrity, Kind, Listing, Observer, Outcome, Report, in_stored_order,
    link_target, not_written, read_best,
};
use crate::diagnostics::{Code, Error, ErrorKind, Escaped, Finding, Result, counted, describe_io};
use crate::platform::{self, Folder, Inode, Status};
use crate::source::CHUNK;

/// What is to be written, where and how.
pub struct Extraction<'a> {
    pub listing: &'a dyn Listing,
    pub plan: &'a Plan,
    pub target: &'a Target<'a>,
    pub options: &'a ExtractOptions,
    pub observer: &'a dyn Observer,
}

impl Extraction<'_> {
    pub fn run(&self) -> Result<()> {
        let Self { listing, plan, target, options, observer } = *self;
        let writer = Writer::start(self, Run::Real)?;
        let places: Vec<_> = places(plan).collect();
        let restore = |handles: &mut Handles, &place: &_| Ok::<_, Error>((place, writer.restore(place, handles)?));
        let written = in_stored_order(
            listing,
            &places,
            |place| place.leaf.entry,
            options.threads,
            restore,
            |(Destination { id, leaf, .. }, report)| {
                let name = report.name.clone();
                report.send_as(listing, observer, &|| {
                    writer.written_path(id, Some(name.as_deref().unwrap_or(&leaf.name)))
                });
            },
        );
        let written = written.and_then(|()| writer.finish_folders());
        // What a run that failed has written is to last too.
        let mut synced = Ok(());
        observer.while_syncing(&mut || synced = writer.durability.finish(&writer.folders, target));
        written.and(synced.map_err(|error| not_synced(&error, target)))?;
        writer.warn_of_existing_files(Run::Real);
        Ok(())
    }

    /// Writes to `out` the paths that [`Extraction::run`] would make, and nothing else anywhere.
    pub fn dry_run(&self, out: &mut dyn Write) -> Result<()> {
        let writer = Writer::start(self, Run::Dry)?;
        let mut handles = Handles::default();
        for (index, folder, name) in self.plan.entries() {
            let path = || self.plan.path(folder, name);
            let loss = || self.listing.known_loss(index).map(|loss| Report::left_out(index, loss));
            let report = writer.predict(index, folder, name, &mut handles)?.or_else(loss);
            if report.is_none() {
                writeln!(out, "{}{}", Escaped(&path()), name.map_or("/", |_| "")).map_err(Error::output)?;
            }
            report.unwrap_or(Report::new(index, Outcome::Planned, None)).send_as(self.listing, self.observer, &path);
        }
        writer.warn_of_existing_files(Run::Dry);
        Ok(())
    }
}

fn places(plan: &Plan) -> impl Iterator<Item = Destination<'_>> {
    plan.folders().flat_map(|(id, folder)| folder.leaves().map(move |leaf| Destination { id, folder, leaf }))
}

/// Warns if the entries exceed the free space. Existing files are not counted: they stay, or are replaced.
fn space_warning(&Extraction { listing, plan, target, options, .. }: &Extraction) -> Result<Option<Finding>> {
    let Some(free) = target.space.map(|space| space.free).filter(|&free| free < plan.bytes) else { return Ok(None) };
    let folders = Folders::make(plan, listing, target, &options.guard, Run::Dry)?;
    let mut handles = Handles::default();
    let mut needed = plan.bytes;
    for Destination { id, leaf, .. } in places(plan) {
        // A name that cannot be examined is reported later, when it is written.
        if let Ok(Some(status)) = folders.occupant(id, &leaf.name, &mut handles) {
            let size = listing.known_entry(leaf.entry)?.size.unwrap_or(0);
            needed = needed.saturating_sub(if options.existing.replaces() { status.size } else { size });
        }
    }
    let path = Escaped::path(target.path);
    let message = format!("the files need {needed} bytes, and {path} has only {free} free");
    Ok((needed > free).then(|| Finding::harmless(Code::LowSpace, message)))
}

impl<'a> Writer<'a> {
    fn start(extraction: &Extraction<'a>, run: Run) -> Result<Self> {
        let Extraction { listing, plan, target, options, observer } = *extraction;
        if let Some(warning) = space_warning(extraction)? {
            observer.report(warning);
        }
        let folders = Folders::make(plan, listing, target, &options.guard, run)?;
        let attributes = Attributes::new(options.owners);
        let durability = if options.sync && run == Run::Real {
            Durability::new(plan, &folders).map_err(|error| Error::output(error).about(Escaped::path(target.path)))?
        } else {
            Durability::default()
        };
        Ok(Self {
            listing,
            plan,
            target,
            folders,
            options,
            attributes,
            durability,
            observer,
            doubts: OverwriteStats::default(),
        })
    }

    /// Why an entry would not be written, if so. `name` is `None` for the folder itself.
    fn predict(
        &self,
        index: usize,
        folder: usize,
        name: Option<&[u8]>,
        handles: &mut Handles,
    ) -> Result<Option<Report>> {
        let Some(name) = name else {
            let State::Blocked(why) = self.folders.state(folder) else { return Ok(None) };
            return Ok(Some(Report::left_out(index, Finding::clone(why))));
        };
        let entry = self.listing.known_entry(index)?;
        Ok(match self.action(index, &entry, folder, name, handles) {
            Ok(Action::Make) => None,
            Ok(Action::Leave(report)) => Some(report),
            Ok(Action::Replace(status)) => {
                let folder = self.folders.open(folder, handles).map_err(Error::output)?;
                let is_kept = self.up_to_date(index, &entry, &folder, name, &status)?.is_some();
                if !is_kept {
                    self.count_if_newer(&status, &entry);
                }
                is_kept.then(|| Report::new(index, Outcome::Present, None))
            }
            Err(error) => Some(Report::left_out(index, not_written("cannot write", &error))),
        })
    }

    /// Sets the folders' attributes after all files, children first: a folder's own mode may forbid writing to it.
    fn finish_folders(&self) -> Result<()> {
        let mut handles = Handles::default();
        let mut reports = Vec::new();
        for (id, folder) in self.plan.folders().rev() {
            if let Some(name) = self.folders.renamed(id) {
                self.observer.report(renamed_for_target(name).of(&self.plan.path(id, None)));
            }
            if let Some(index) = folder.entry {
                let report = self.finish_folder(id, folder, index, &mut handles)?;
                // A folder that is only on the way to a chosen entry has no outcome of its own.
                if folder.is_chosen {
                    reports.push((id, report));
                } else {
                    let named = report.findings.into_iter().map(|finding| self.listing.about_entry(index, finding));
                    for finding in named.chain(report.general) {
                        self.observer.report(finding);
                    }
                }
            }
        }
        for (id, report) in reports.into_iter().rev() {
            report.send_as(self.listing, self.observer, &|| self.written_path(id, None));
        }
        Ok(())
    }

    /// The path of a folder, or of a name in it, with any folder's name that the target has forced.
    fn written_path(&self, folder: usize, name: Option<&[u8]>) -> Vec<u8> {
        self.plan.path_with(folder, name, |id| self.folders.renamed(id))
    }

    fn finish_folder(&self, id: usize, folder: &PlannedFolder, index: usize, handles: &mut Handles) -> Result<Report> {
        let mut entry = self.listing.known_entry(index)?;
        let mut report = Report::new(index, Outcome::Intact, None);
        let name = self.folders.renamed(id).unwrap_or(&folder.name);
        let mut open = || self.folders.open(folder.parent, handles)?.open_existing(name);
        let mut apply = |entry: &Entry, kept_bits: u32| {
            open().map(|opened| self.attributes.apply(entry, Inode::Open(&opened), kept_bits))
        };
        let applied = match self.folders.state(id) {
            State::Blocked(why) if folder.is_chosen => return Ok(Report::left_out(index, Finding::clone(why))),
            State::Fresh => apply(&entry, 0),
            State::Existing { found: Some(found), is_guarded: false, .. } if found.mode & !SET_IDS == UNFINISHED => {
                apply(&entry, 0)
            }
            State::Existing { found: Some(found), is_guarded: false, .. } if folder.is_chosen => {
                if !self.options.existing.replaces() && self.attributes.narrow(&mut entry, found) {
                    self.doubts.kept_closed.fetch_add(1, Relaxed);
                }
                // An existing folder keeps its set-gid bit, with which its owner gives new files the folder's group.
                apply(&entry, found.mode & SET_GROUP)
            }
            State::Existing { found: Some(found), is_unlocked: true, .. } => {
                open().and_then(|opened| Inode::Open(&opened).set_mode(found.mode)).map(|()| Vec::new())
            }
            State::Existing { .. } | State::Blocked(_) => return Ok(report),
        };
        match applied {
            Ok(findings) => report.general = findings,
            Err(error) => report.findings.push(Finding::doubtful(
                Code::AttributesNotSet,
                format!("its mode cannot be set: {}", describe_io(&error)),
            )),
        }
        Ok(report)
    }

    fn warn_of_existing_files(&self, run: Run) {
        let count = self.doubts.kept_though_different.load(Relaxed);
        if count > 0 {
            let files = counted(count, "kept file");
            let message = format!("the size of {files} is not as in the archive; --update replaces what differs");
            self.observer.report(Finding::harmless(Code::Exists, message));
        }
        let count = self.doubts.kept_closed.load(Relaxed);
        if count > 0 {
            let folders = counted(count, "existing folder");
            let message =
                format!("{folders} did not get a wider mode or another owner from the archive; --update sets those");
            self.observer.report(Finding::harmless(Code::AttributesNotSet, message));
        }
        let count = self.doubts.replaced_though_newer.load(Relaxed);
        if count > 0 {
            let files = counted(count, "file");
            let verb = if run == Run::Dry { "would replace" } else { "replaced" };
            let message = format!("--update {verb} {files} newer than the archive's version");
            self.observer.report(Finding::harmless(Code::Exists, message));
        }
    }
}

const PARTIAL: &str = ".partial";
const MAX_FAT_FILE: u64 = u32::MAX as u64;

#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub id: usize,
    pub folder: &'a PlannedFolder,
    pub leaf: &'a Leaf,
}

pub struct Writer<'a> {
    pub listing: &'a dyn Listing,
    pub plan: &'a Plan,
    pub target: &'a Target<'a>,
    pub folders: Folders<'a>,
    pub options: &'a ExtractOptions,
    pub attributes: Attributes,
    pub durability: Durability,
    pub observer: &'a dyn Observer,
    pub doubts: OverwriteStats,
}

#[derive(Default)]
pub struct OverwriteStats {
    /// How many of the files that `--skip-existing` kept cannot be what their entries are.
    pub kept_though_different: AtomicU64,
    /// How many of the files that `--update` replaced were newer than their entries.
    pub replaced_though_newer: AtomicU64,
    /// How many existing folders would have been opened to other users by their entries' modes or owners.
    pub kept_closed: AtomicU64,
}

/// What to do with an entry, given what is on disk under its name.
pub enum Action {
    Make,
    Replace(Status),
    Leave(Report),
}

/// Why an entry was not restored.
#[derive(Debug, thiserror::Error)]
enum Failure {
    /// A failed write, which may concern only this entry.
    #[error(transparent)]
    Target(#[from] io::Error),
    #[error(transparent)]
    Stop(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Output(Some(number)) => Self::Target(io::Error::from_raw_os_error(number)),
            _ => Self::Stop(error),
        }
    }
}

type Restored = std::result::Result<Report, Failure>;

pub fn renamed_for_target(name: &[u8]) -> Finding {
    Finding::harmless(Code::Renamed, format!("the target cannot hold its name; written as {}", Escaped(name)))
}

impl Writer<'_> {
    pub fn action(
        &self,
        index: usize,
        entry: &Entry,
        folder: usize,
        name: &[u8],
        handles: &mut Handles,
    ) -> io::Result<Action> {
        let state = self.folders.state(folder);
        if let State::Blocked(why) = state {
            return Ok(Action::Leave(Report::left_out(index, Finding::clone(why))));
        }
        let Some(status) = self.folders.occupant(folder, name, handles)? else { return Ok(Action::Make) };
        let is_guarded =
            matches!(state, State::Existing { is_guarded: true, .. }) || self.options.guard.holds(status.id);
        Ok(Action::Leave(match self.options.existing {
            _ if status.is_folder => in_the_way(index, "a folder has its name"),
            Existing::Update | Existing::Overwrite if is_guarded => in_the_way(index, "it would replace the input"),
            Existing::Update | Existing::Overwrite => return Ok(Action::Replace(status)),
            Existing::Skip => self.skip(index, entry, &status),
            Existing::Keep => exists_already(index),
        }))
    }

    fn skip(&self, index: usize, entry: &Entry, status: &Status) -> Report {
        if let Some(sign) = sign_of_a_crash(status, self.listing, index, entry) {
            let finding = Finding::lost(Code::Exists, format!("the file that is there {sign}, as after a power cut"));
            return Report::left_out(index, finding.hint("run again with --update in place of --skip-existing"));
        }
        let differs = entry.kind == Kind::File && plainly_differs(status, entry);
        self.doubts.kept_though_different.fetch_add(differs.into(), Relaxed);
        Report::new(index, Outcome::Skipped, None)
    }

    pub fn count_if_newer(&self, replaced: &Status, entry: &Entry) {
        if self.options.existing == Existing::Update && is_newer(replaced, entry) {
            self.doubts.replaced_though_newer.fetch_add(1, Relaxed);
        }
    }

    pub fn restore(&self, place: Destination, handles: &mut Handles) -> Result<Report> {
        let index = place.leaf.entry;
        let entry = self.plan.entry(self.listing, index)?;
        let error = match self.try_to_restore(place, &entry, handles) {
            Ok(report) => return Ok(report),
            Err(Failure::Stop(error)) => return Err(error),
            Err(Failure::Target(error)) => error,
        };
        let could_never_fit = self.target.space.is_some_and(|space| entry.size > Some(space.total));
        let too_large = |why: &str| Ok(Report::left_out(index, Finding::lost(Code::LowSpace, why)));
        match error.kind() {
            io::ErrorKind::AlreadyExists => Ok(exists_already(index)),
            io::ErrorKind::StorageFull if could_never_fit => too_large("it is larger than the whole target"),
            io::ErrorKind::StorageFull if self.may_be_too_large_for_fat(&entry) => {
                too_large("it is too large for the target: FAT32 takes no file of 4 GiB")
            }
            _ if !ends_the_run(&error, place.id) => Ok(Report::left_out(index, not_written("cannot write", &error))),
            _ => {
                let path = platform::os_string(self.plan.path(place.id, Some(&place.leaf.name)));
                Err(Error::output(error).about(Escaped::path(&self.target.path.join(path))))
            }
        }
    }

    /// Whether "disk full" may be Windows' answer to a file that is too large for FAT32: the disk had room to read
    /// that limit.
    fn may_be_too_large_for_fat(&self, entry: &Entry) -> bool {
        entry.size > Some(MAX_FAT_FILE) && self.target.space_now().is_some_and(|space| space.free > MAX_FAT_FILE)
    }

    fn try_to_restore(&self, place: Destination, entry: &Entry, handles: &mut Handles) -> Restored {
        let occupant = match self.action(place.leaf.entry, entry, place.id, &place.leaf.name, handles)? {
            Action::Leave(report) => {
                self.observer.advance(entry.size.unwrap_or(0));
                return Ok(report);
            }
            Action::Make => None,
            Action::Replace(status) => Some(status),
        };
        let folder = self.folders.open(place.id, handles)?;
        if let Some(status) = occupant
            && let Some(file) = self.up_to_date(place.leaf.entry, entry, &folder, &place.leaf.name, &status)?
        {
            let mut report = Report::new(place.leaf.entry, Outcome::Present, None);
            report.manifest = self.manifest(&file, entry, &report)?;
            if status.links <= 1 {
                report.general = self.attributes.apply(entry, Inode::Open(&file), 0);
            }
            self.observer.advance(status.size);
            return Ok(report);
        }
        let report = match entry.kind {
            // Only a replaced regular file passes its mode on. A symlink's would open the new file to everyone.
            Kind::File => self.file(place, entry, &folder, occupant.as_ref().filter(|old| old.is_file))?,
            Kind::Symlink => self.special(place, entry, &folder, occupant.as_ref())?,
            _ => self.special(place, entry, &folder, None)?,
        };
        if let Some(status) = occupant.filter(|_| report.outcome.is_delivered()) {
            self.count_if_newer(&status, entry);
        }
        Ok(report)
    }

    /// The file that is there, if `--update` is to keep it. One that cannot be read is replaced.
    pub fn up_to_date(
        &self,
        index: usize,
        entry: &Entry,
        folder: &Folder,
        name: &[u8],
        status: &Status,
    ) -> Result<Option<File>> {
        if self.options.existing != Existing::Update || entry.kind != Kind::File || plainly_differs(status, entry) {
            return Ok(None);
        }
        let Ok(file) = folder.open_existing(name) else { return Ok(None) };
        // Setting the mode or time of a file with other hard links would change those too, and they may lie outside the
        // target.
        let needs_no_mending = || {
            let modified = file.metadata().and_then(|metadata| metadata.modified()).map(Timestamp::try_from);
            entry.mode.is_none_or(|mode| mode == status.mode)
                && entry.modified.is_none_or(|time| matches!(modified, Ok(Ok(present)) if present == time))
        };
        let is_kept = (status.links <= 1 || needs_no_mending()) && has_content(&file, self.listing, index, entry)?;
        Ok(is_kept.then_some(file))
    }

    /// The size and SHA-256 of a `file` in the target, if they are wanted. It is read unless it has passed that very checksum.
    fn manifest(&self, mut file: &File, entry: &Entry, report: &Report) -> io::Result<Option<(u64, Vec<u8>)>> {
        if !self.options.wants_manifest {
            return Ok(None);
        }
        if let (Outcome::Intact | Outcome::Present, Some(size), Some(Digest::Sha256(digest))) =
            (report.outcome, entry.size, entry.digest)
        {
            return Ok(Some((size, digest.into())));
        }
        let mut hashing = Hashing::new(Algorithm::Sha256);
        file.rewind()?;
        let size = io::copy(&mut io::BufReader::with_capacity(CHUNK, file), &mut hashing)?;
        Ok(Some((size, hashing.finish())))
    }

    /// Whether an existing file may be replaced. In a folder that this run made, it is another entry whose name clashes.
    fn may_replace(&self, place: Destination) -> bool {
        self.options.existing.replaces()
            && matches!(self.folders.state(place.id), State::Existing { is_guarded: false, .. })
    }

    fn file(&self, place: Destination, entry: &Entry, folder: &Arc<Folder>, replaced: Option<&Status>) -> Restored {
        let mode = self.attributes.first_mode(entry, replaced);
        let mut exposure = None;
        let mut pending = || {
            let pending = PendingFile::new(folder, mode, self.options.sparse).map_err(Error::output)?;
            if entry.is_encrypted && entry.mode.is_none() {
                exposure = pending.make_private().err();
            }
            Ok(pending)
        };
        let Delivery { mut out, copied, .. } =
            read_best(self.listing, place.leaf.entry, Some(self.observer), &mut pending)?;
        out.end()?;
        let mut report = Report::of(place.leaf.entry, copied.integrity);
        if report.outcome != Outcome::Lost {
            report.general = self.attributes.apply_over(entry, Inode::Open(&out.file), replaced);
        } else if copied.recovered > 0 && self.options.keep_partial {
            self.attributes.apply_owners(entry, Inode::Open(&out.file), &mut report.general);
        } else {
            return Ok(report);
        }
        report.general.extend(exposure.map(|error| {
            Finding::harmless(
                Code::AttributesNotSet,
                format!("decrypted files cannot be kept private here: {}", describe_io(&error)),
            )
        }));
        report.manifest = self.manifest(&out.file, entry, &report)?;
        self.durability.sync_file(place.id, &out.file).map_err(|error| not_synced(&error, self.target))?;
        let publish = |name: &[u8]| out.publish(name, self.may_replace(place));
        match report.outcome {
            Outcome::Lost => self.keep_partial(place, publish, report),
            _ => publish_as_planned(place, publish, report),
        }
    }

    fn keep_partial(
        &self,
        place: Destination,
        publish: impl FnMut(&[u8]) -> io::Result<()>,
        mut report: Report,
    ) -> Restored {
        let rules = &self.plan.rules;
        let Some(mut loss) = report.findings.pop() else { return Ok(report) };
        let name = place.folder.unplanned(rules.with_suffix(&place.leaf.name, PARTIAL), rules);
        let (published, renamed) = under_any_name(place.folder, &name, publish);
        let name = renamed.unwrap_or(name);
        let is_as_usual = name.strip_suffix(PARTIAL.as_bytes()) == Some(&place.leaf.name);
        let shown = Escaped(if is_as_usual { PARTIAL.as_bytes() } else { &name });
        match published {
            Ok(()) => {
                // Where the damage has a known place, the finding has its ranges already.
                let doubt = if loss.ranges.is_empty() { ", any part may be wrong" } else { "" };
                loss = loss.and(format!("kept as {shown}{doubt}"));

                (report.outcome, report.name) = (Outcome::Partial, Some(name));
            }
            Err(error) if platform::is_fatal(&error) => return Err(error.into()),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                loss = loss.and(format!("its {shown} exists already"))
            }
            Err(error) => loss = loss.and(format!("cannot write its {shown}: {}", describe_io(&error))),
        }
        report.findings.push(loss);
        Ok(report)
    }

    /// Makes a symlink or a FIFO.
    fn special(&self, place: Destination, entry: &Entry, folder: &Arc<Folder>, replaced: Option<&Status>) -> Restored {
        let index = place.leaf.entry;
        let (target, integrity) =
            if entry.kind == Kind::Symlink { link_target(self.listing, index)? } else { (None, Integrity::INTACT) };
        let mut report = Report::of(index, integrity);
        if report.outcome == Outcome::Lost {
            return Ok(report);
        }
        let made = Temporary::make(folder, |name| match &target {
            Some(target) => folder.make_symlink(name, target),
            // Its owner has to be able to open it, to set its attributes.
            None => folder.make_fifo(name, self.attributes.first_mode(entry, replaced) | 0o400),
        });
        let mut temporary = match made {
            Err(error) if platform::cannot_hold_special(&error) => {
                let what = target.map_or("a FIFO".into(), |target| format!("a symlink (to {})", Escaped(&target)));
                report.findings.push(Finding::harmless(Code::NotWritten, format!("the target cannot hold {what}")));
                report.outcome = Outcome::Skipped;
                return Ok(report);
            }
            made => made?.0,
        };
        report.general = match target {
            Some(_) => self.attributes.apply_over(entry, Inode::Symlink(folder, &temporary.name), replaced),
            None => self.attributes.apply_over(entry, Inode::Open(&folder.open_existing(&temporary.name)?), replaced),
        };
        publish_as_planned(place, |name| temporary.publish(name, self.may_replace(place)), report)
    }
}

fn in_the_way(index: usize, why: &str) -> Report {
    Report::left_out(index, Finding::lost(Code::Exists, format!("skipped: {why}")))
}

fn exists_already(index: usize) -> Report {
    let hint = "--update replaces the existing files that differ, --overwrite all; --skip-existing keeps them unread";
    Report::left_out(index, Finding::lost(Code::Exists, "skipped: it exists already").hint(hint))
}

fn publish_as_planned(
    place: Destination,
    publish: impl FnMut(&[u8]) -> io::Result<()>,
    mut report: Report,
) -> Restored {
    let (published, renamed) = under_any_name(place.folder, &place.leaf.name, publish);
    published?;
    report.findings.extend(renamed.as_deref().map(renamed_for_target));
    Ok(Report { name: renamed, ..report })
}
