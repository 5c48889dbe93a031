//! The one safe writer. `docs/extraction.md` states its promises.

use std::fs::File;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::attributes::{Attributes, SET_GROUP, SET_IDS};
use super::durability::{Durability, not_synced};
use super::existing::{Compared, compare, is_newer, may_be_kept, plainly_differs, sign_of_a_crash};
use super::folders::{FolderState, Folders, Handles, UNFINISHED, ends_the_run, not_written, renamed_for_target};
use super::plan::{Destination, PlannedFolder};

use super::{Existing, Guard, Owners, Plan, Target};
use crate::archive::{Attempt, Entry, EntryReader, Integrity, Kind, Outcome, Pass, Prospect, Report};
use crate::diagnostics::{Code, Error, ErrorKind, Escaped, Finding, Result, counted, describe_io};
use crate::platform::{self, FileStatus, Inode};

const MAX_FAT_FILE: u64 = u32::MAX as u64;

pub struct ExtractOptions {
    pub existing: Existing,
    pub guard: Guard,
    /// Whether a lost file gets a `NAME.partial` and an older version beside it.
    pub side_files: bool,
    pub owners: Owners,
    pub sparse: bool,
    /// Whether to wait until what was written is on the disk.
    pub sync: bool,
    /// Whether each report gets the size and SHA-256 of its file.
    pub wants_manifest: bool,
}

/// Writes a plan's entries to a target, or in a dry run only says what it would write.
pub struct Extractor<'a> {
    pub(super) reader: EntryReader<'a>,
    pub(super) plan: &'a Plan,
    pub(super) target: &'a Target<'a>,
    pub(super) options: ExtractOptions,
    pub(super) folders: Folders<'a>,
    pub(super) attributes: Attributes,
    pub(super) durability: Durability,
    stats: OverwriteStats,
}

#[derive(Default)]
struct OverwriteStats {
    /// How many of the files that `--skip-existing` kept cannot be what their entries are.
    kept_though_different: AtomicU64,
    /// How many of the files that `--update` replaced were newer than their entries.
    replaced_though_newer: AtomicU64,
    /// How many existing folders would have been opened to other users by their entries' modes or owners.
    kept_closed: AtomicU64,
}

/// What to do with an entry, given what is on disk under its name.
enum Action {
    /// Writes the entry, in place of what has this status.
    Write(Option<FileStatus>),
    /// Keeps what is there, which has the entry's content. The finding is from comparing the two.
    Keep(Option<File>, Box<FileStatus>, Option<Finding>),
    Leave(Report),
}

/// Why an entry was not restored.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// A failed write, which may concern only this entry.
    #[error(transparent)]
    Target(#[from] io::Error),
    #[error(transparent)]
    Stop(Error),
}

pub type WriteResult<T> = std::result::Result<T, WriteError>;

impl From<Error> for WriteError {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Output(Some(number)) => Self::Target(io::Error::from_raw_os_error(number)),
            _ => Self::Stop(error),
        }
    }
}

impl<'a> Extractor<'a> {
    /// Makes the planned folders, unless the target is for a dry run.
    pub fn new(
        reader: EntryReader<'a>,
        plan: &'a Plan,
        target: &'a Target<'a>,
        options: ExtractOptions,
    ) -> Result<Self> {
        let make_folders = |is_dry| Folders::make(plan, reader.listing, target, &options.guard, is_dry);
        if let Some(free) = target.space.map(|space| space.free).filter(|&free| free < plan.bytes) {
            let needed = make_folders(true)?.bytes_needed(reader.listing, options.existing)?;
            if needed > free {
                let message =
                    format!("the files need {needed} bytes, and {} has only {free} free", Escaped::path(target.path));
                reader.observer.report(Finding::harmless(Code::LowSpace, message));
            }
        }
        let folders = make_folders(target.is_dry)?;
        let mut durability = Durability::default();
        if options.sync && !target.is_dry {
            durability = Durability::new(plan, &folders)
                .map_err(|error| Error::output(error).about(Escaped::path(target.path)))?;
        }
        let attributes = Attributes::new(options.owners);
        Ok(Self { reader, plan, target, options, folders, attributes, durability, stats: OverwriteStats::default() })
    }

    pub fn run(&self) -> Result<()> {
        let EntryReader { listing, observer, .. } = self.reader;
        let restore = |handles: &mut Handles, &place: &Destination<'a>, pass: Pass| {
            Ok(match self.attempt(place, pass, handles)? {
                Ok(report) => Ok((place, self.add_older_version(place, report, handles)?)),
                Err(prospect) => Err(prospect),
            })
        };
        // The files that are new in folders where an earlier run may have left side files.
        let mut added = Vec::new();
        let places: Vec<_> = self.plan.destinations(listing).collect();
        let written = self.reader.in_stored_order(
            &places,
            |place| place.entry,
            restore,
            |(place, (report, older))| {
                self.send(place, &report);
                if let Some(older) = older {
                    self.send(older.place(), &older.report);
                } else if report.outcome.is_delivered() && self.folders.is_existing(place.folder) {
                    added.push(place);
                }
            },
        );
        let written = written.and_then(|()| self.note_needless_side_files(added)).and_then(|()| self.finish_folders());
        // What a run that failed has written is to last too.
        let mut synced = Ok(());
        observer.while_syncing(&mut || synced = self.durability.finish(&self.folders, self.target));
        written.and(synced.map_err(|error| not_synced(&error, self.target)))?;
        self.warn_of_existing_files();
        Ok(())
    }

    /// Writes to `out` the paths that [`Extractor::run`] would make, and nothing else anywhere.
    pub fn dry_run(&self, out: &mut dyn Write) -> Result<()> {
        let mut handles = Handles::default();
        let mut print = |place: Destination, report: &Report| {
            if report.outcome == Outcome::Planned {
                // A folder has no name in itself, so its path ends in `/`.
                writeln!(out, "{}", Escaped(&self.plan.path(place.folder, Some(place.name)))).map_err(Error::output)?;
            }
            self.send(place, report);
            Ok::<_, Error>(())
        };
        for (entry, folder, name) in self.plan.entries() {
            let place = Destination { listing: self.reader.listing, entry, folder, name: name.unwrap_or_default() };
            let (report, older) =
                self.add_older_version(place, self.attempt_now(place, &mut handles)?, &mut handles)?;
            print(place, &report)?;
            older.map_or(Ok(()), |older| print(older.place(), &older.report))?;
        }
        self.warn_of_existing_files();
        Ok(())
    }

    fn send(&self, place: Destination, report: &Report) {
        let name = Some(report.name.as_deref().unwrap_or(place.name)).filter(|name| !name.is_empty());
        report.send_as(place.listing, self.reader.observer, &|| self.written_path(place.folder, name));
    }

    /// Restores one entry. A failure that concerns only this entry goes into its report.
    fn attempt(&self, place: Destination, pass: Pass, handles: &mut Handles) -> Result<Attempt<Report>> {
        let entry = self.plan.entry(place.listing, place.entry)?;
        self.restore(place, &entry, pass, handles).or_else(|failure| self.left_out(place, &entry, failure).map(Ok))
    }

    /// As [`Extractor::attempt`], with any repair made at once.
    pub(super) fn attempt_now(&self, place: Destination, handles: &mut Handles) -> Result<Report> {
        self.attempt(place, Pass::Only, handles)?.map_err(Prospect::out_of_turn)
    }

    /// What to do if the entry's name is taken. A side file replaces nothing.
    pub(super) fn rule_for(&self, entry: &Entry) -> Existing {
        Some(self.options.existing).filter(|rule| entry.tag.is_none() || !rule.replaces()).unwrap_or(Existing::Keep)
    }

    fn decide(&self, place: Destination, entry: &Entry, handles: &mut Handles) -> WriteResult<Action> {
        let index = place.entry;
        let state = self.folders.state(place.folder);
        if let FolderState::Blocked(why) = state {
            return Ok(Action::Leave(Report::left_out(index, Finding::clone(why))));
        }
        let occupant =
            if entry.kind == Kind::Folder { None } else { self.folders.occupant(place.folder, place.name, handles)? };
        let Some(status) = occupant else { return Ok(Action::Write(None)) };
        let is_guarded =
            matches!(state, FolderState::Existing { is_guarded: true, .. }) || self.options.guard.holds(status.id);
        let rule = self.rule_for(entry);
        Ok(match rule {
            _ if status.is_folder => Action::Leave(in_the_way(index, "a folder has its name")),
            Existing::Skip => Action::Leave(self.skip(place, entry, &status)),
            _ if is_guarded && rule.replaces() => Action::Leave(in_the_way(index, "it would replace the input")),
            Existing::Overwrite => Action::Write(Some(status)),
            Existing::Update if entry.kind != Kind::File || !may_be_kept(&status, entry) => Action::Write(Some(status)),
            Existing::Keep | Existing::Update => {
                let folder = self.folders.open(place.folder, handles)?;
                let open = || {
                    if rule == Existing::Update {
                        folder.open_existing(place.name)
                    } else {
                        folder.open_to_read(place.name)
                    }
                };
                match compare(place.listing, index, entry, &status, open, || folder.read_link(place.name))? {
                    Ok(Compared { is_same: true, file, integrity })
                        if !integrity.as_ref().is_some_and(Integrity::is_damaged) =>
                    {
                        Action::Keep(file, status.into(), integrity.and_then(Integrity::into_finding))
                    }
                    // `--update` replaces a file that it cannot read, too.
                    _ if rule == Existing::Update => Action::Write(Some(status)),
                    Ok(_) => Action::Leave(exists_already(index, entry)),
                    Err(error) => Action::Leave(in_the_way(
                        index,
                        &format!("it exists already, and cannot be read: {}", describe_io(&error)),
                    )),
                }
            }
        })
    }

    fn skip(
        &self,
        Destination { listing, entry: index, .. }: Destination,
        entry: &Entry,
        status: &FileStatus,
    ) -> Report {
        if let Some(sign) = sign_of_a_crash(status, listing, index, entry) {
            let finding = Finding::lost(Code::Exists, format!("the file that is there {sign}, as after a power cut"));
            return Report::left_out(index, finding.hint("run again with --update in place of --skip-existing"));
        }
        let differs = entry.kind == Kind::File && plainly_differs(status, entry);
        self.stats.kept_though_different.fetch_add(differs.into(), Relaxed);
        Report::new(index, Outcome::Skipped, None)
    }

    fn count_if_newer(&self, replaced: Option<&FileStatus>, entry: &Entry) {
        if self.options.existing == Existing::Update && replaced.is_some_and(|old| is_newer(old, entry)) {
            self.stats.replaced_though_newer.fetch_add(1, Relaxed);
        }
    }

    /// Restores one entry that is not a folder, or in a dry run says what would become of any.
    fn restore(
        &self,
        place: Destination,
        entry: &Entry,
        pass: Pass,
        handles: &mut Handles,
    ) -> WriteResult<Attempt<Report>> {
        let report = match self.decide(place, entry, handles)? {
            Action::Leave(report) => report,
            Action::Keep(file, status, finding) => {
                let mut report = Report::new(place.entry, Outcome::Present, finding);
                if let Some(file) = file.filter(|_| !self.target.is_dry) {
                    report.manifest = self.manifest(&file, entry, &report)?;
                    if self.rule_for(entry) == Existing::Update && status.links <= 1 {
                        report.general = self.attributes.apply(entry, Inode::Open(&file), 0);
                    }
                }
                report
            }
            Action::Write(replaced) if self.target.is_dry => {
                self.count_if_newer(replaced.as_ref(), entry);
                match place.listing.known_loss(place.entry, entry) {
                    Some(loss) => Report::left_out(place.entry, loss),
                    None => Report::new(place.entry, Outcome::Planned, None),
                }
            }
            Action::Write(replaced) => {
                let folder = self.folders.open(place.folder, handles)?;
                // Only a file passes its mode on to a file. A symlink's would open the new one to everyone.
                let predecessor = replaced
                    .as_ref()
                    .filter(|old| entry.kind == Kind::Symlink || entry.kind == Kind::File && old.is_file);
                let report = match entry.kind {
                    Kind::File => self.write_file(place, entry, &folder, predecessor, pass)?,
                    _ => Ok(self.write_special(place, entry, &folder, predecessor)?),
                };
                if report.as_ref().is_ok_and(|report| report.outcome.is_delivered()) {
                    self.count_if_newer(replaced.as_ref(), entry);
                }
                return Ok(report);
            }
        };
        self.reader.observer.advance(entry.size.unwrap_or(0));
        Ok(Ok(report))
    }

    /// The report for a failure that concerns only this entry. Any other ends the run.
    fn left_out(&self, place: Destination, entry: &Entry, failure: WriteError) -> Result<Report> {
        let error = match failure {
            WriteError::Stop(error) => return Err(error),
            WriteError::Target(error) => error,
        };
        let could_never_fit = self.target.space.is_some_and(|space| entry.size > Some(space.total));
        let too_large = |why: &str| Ok(Report::left_out(place.entry, Finding::lost(Code::LowSpace, why)));
        match error.kind() {
            io::ErrorKind::AlreadyExists => Ok(exists_already(place.entry, entry)),
            io::ErrorKind::StorageFull if could_never_fit => too_large("it is larger than the whole target"),
            io::ErrorKind::StorageFull if self.may_be_too_large_for_fat(entry) => {
                too_large("it is too large for the target: FAT32 takes no file of 4 GiB")
            }
            _ if !ends_the_run(&error, place.folder) => {
                Ok(Report::left_out(place.entry, not_written("cannot write", &error)))
            }
            _ => {
                let path = platform::os_string(self.plan.path(place.folder, Some(place.name)));
                Err(Error::output(error).about(Escaped::path(&self.target.path.join(path))))
            }
        }
    }

    /// Whether "disk full" may be Windows' answer to a file that is too large for FAT32: the disk had room to reach
    /// that limit.
    fn may_be_too_large_for_fat(&self, entry: &Entry) -> bool {
        entry.size > Some(MAX_FAT_FILE) && self.target.space_now().is_some_and(|space| space.free > MAX_FAT_FILE)
    }

    /// Sets the folders' attributes after all files, children first: a folder's own mode may forbid writing to it.
    fn finish_folders(&self) -> Result<()> {
        let mut handles = Handles::default();
        let mut reports = Vec::new();
        for (id, folder) in self.plan.folders().rev() {
            if let Some(name) = self.folders.renamed(id) {
                self.reader.observer.report(renamed_for_target(name).of(&self.plan.path(id, None)));
            }
            if let Some(index) = folder.entry {
                let report = self.finish_folder(id, folder, index, &mut handles)?;
                // A folder that is only on the way to a chosen entry has no outcome of its own.
                if folder.is_chosen {
                    reports.push((id, report));
                } else {
                    let named =
                        report.findings.into_iter().map(|finding| self.reader.listing.about_entry(index, finding));
                    for finding in named.chain(report.general) {
                        self.reader.observer.report(finding);
                    }
                }
            }
        }
        for (id, report) in reports.into_iter().rev() {
            report.send_as(self.reader.listing, self.reader.observer, &|| self.written_path(id, None));
        }
        Ok(())
    }

    /// The path of a folder, or of a name in it, with any folder's name that the target has forced.
    fn written_path(&self, folder: usize, name: Option<&[u8]>) -> Vec<u8> {
        self.plan.path_with(folder, name, |id| self.folders.renamed(id))
    }

    fn finish_folder(&self, id: usize, folder: &PlannedFolder, index: usize, handles: &mut Handles) -> Result<Report> {
        let mut entry = self.reader.listing.known_entry(index)?;
        let mut report =
            Report::new(index, if self.folders.is_existing(id) { Outcome::Present } else { Outcome::Intact }, None);
        let name = self.folders.renamed(id).unwrap_or(&folder.name);
        let mut open = || self.folders.open(folder.parent, handles)?.open_existing(name);
        let mut apply = |entry: &Entry, kept_bits: u32| {
            open().map(|opened| self.attributes.apply(entry, Inode::Open(&opened), kept_bits))
        };
        let applied = match self.folders.state(id) {
            FolderState::Blocked(why) if folder.is_chosen => return Ok(Report::left_out(index, Finding::clone(why))),
            FolderState::Fresh => apply(&entry, 0),
            FolderState::Existing { found: Some(found), is_guarded: false, .. }
                if found.mode & !SET_IDS == UNFINISHED =>
            {
                apply(&entry, 0)
            }
            FolderState::Existing { found: Some(found), is_guarded: false, .. } if folder.is_chosen => {
                if !self.options.existing.replaces() && self.attributes.narrow(&mut entry, found) {
                    self.stats.kept_closed.fetch_add(1, Relaxed);
                }
                // An existing folder keeps its set-gid bit, with which its owner gives new files the folder's group.
                apply(&entry, found.mode & SET_GROUP)
            }
            FolderState::Existing { found: Some(found), is_unlocked: true, .. } => {
                open().and_then(|opened| Inode::Open(&opened).set_mode(found.mode)).map(|()| Vec::new())
            }
            FolderState::Existing { .. } | FolderState::Blocked(_) => return Ok(report),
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

    fn warn_of_existing_files(&self) {
        let count = self.stats.kept_though_different.load(Relaxed);
        if count > 0 {
            let files = counted(count, "kept file");
            let message = format!("the size of {files} is not as in the archive; --update replaces what differs");
            self.reader.observer.report(Finding::harmless(Code::Exists, message));
        }
        let count = self.stats.kept_closed.load(Relaxed);
        if count > 0 {
            let folders = counted(count, "existing folder");
            let message =
                format!("{folders} did not get a wider mode or another owner from the archive; --update sets those");
            self.reader.observer.report(Finding::harmless(Code::AttributesNotSet, message));
        }
        let count = self.stats.replaced_though_newer.load(Relaxed);
        if count > 0 {
            let files = counted(count, "file");
            let verb = if self.target.is_dry { "would replace" } else { "replaced" };
            let message = format!("--update {verb} {files} newer than the archive's version");
            self.reader.observer.report(Finding::harmless(Code::Exists, message));
        }
    }
}

fn in_the_way(index: usize, why: &str) -> Report {
    Report::left_out(index, Finding::lost(Code::Exists, format!("skipped: {why}")))
}

fn exists_already(index: usize, entry: &Entry) -> Report {
    let hint = match entry.tag {
        None => "--update replaces the existing files that differ; --skip-existing keeps them without this message",
        Some(_) => "a side file replaces nothing: move the existing file away, and run again",
    };
    Report::left_out(index, Finding::lost(Code::Exists, "skipped: it exists already, and differs").hint(hint))
}
