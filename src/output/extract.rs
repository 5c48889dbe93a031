//! The one safe writer. `docs/extraction.md` states its promises.

use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;

use super::attributes::{Attributes, SET_GROUP, SET_IDS};
use super::durability::{Durability, not_synced};
use super::folders::{Folders, Handles, Run, State, UNFINISHED};
use super::leaf::{Action, Doubts, Place, Writer, renamed_for_target};
use super::order::in_stored_order;
use super::report::not_written;
use super::{ExtractOptions, Observer, Outcome, Plan, Report, Target, plan};
use crate::archive::{Entry, Listing};
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, counted, describe_io};
use crate::platform::Inode;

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
            |(Place { id, leaf, .. }, report)| {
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

fn places(plan: &Plan) -> impl Iterator<Item = Place<'_>> {
    plan.folders().flat_map(|(id, folder)| folder.leaves().map(move |leaf| Place { id, folder, leaf }))
}

/// Warns if the entries exceed the free space. Existing files are not counted: they stay, or are replaced.
fn space_warning(&Extraction { listing, plan, target, options, .. }: &Extraction) -> Result<Option<Finding>> {
    let Some(free) = target.space.map(|space| space.free).filter(|&free| free < plan.bytes) else { return Ok(None) };
    let folders = Folders::make(plan, listing, target, &options.guard, Run::Dry)?;
    let mut handles = Handles::default();
    let mut needed = plan.bytes;
    for Place { id, leaf, .. } in places(plan) {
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
            doubts: Doubts::default(),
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

    fn finish_folder(&self, id: usize, folder: &plan::Folder, index: usize, handles: &mut Handles) -> Result<Report> {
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
