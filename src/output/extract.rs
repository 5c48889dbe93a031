//! The one safe writer. `docs/commands.md` states its promises.

use std::fs::Metadata;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use super::attributes::Attributes;
use super::folders::{Folders, Handles, State, is_fatal, is_refused, under_any_name};
use super::pending::{PendingFile, Temporary};
use super::plan::{self, Leaf, Plan, ROOT};
use super::read::{known_loss, link_target, read_best};
use super::{Observer, Outcome, Report, names, parallel};
use crate::archive::{Entry, Error, ErrorKind, Escaped, Finding, Integrity, Kind, Listing, Result, describe_io};
use crate::platform::{self, Folder, Node};

const KEEP_PARTIAL: &str = "--keep-partial keeps what can be read of a damaged file";

pub struct ExtractOptions<'a> {
    pub target: &'a Path,
    /// Never replaced, whatever `existing` says.
    pub input: Option<&'a Metadata>,
    pub existing: Existing,
    pub keep_partial: bool,
    pub same_owner: bool,
    pub threads: usize,
}

/// What to do about a name that is taken on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Skip,
    Overwrite,
}

/// With `dry_run`, writes there the paths that would be made, and nothing else anywhere.
pub fn extract(
    listing: &dyn Listing,
    plan: &Plan,
    options: &ExtractOptions,
    dry_run: Option<&mut dyn Write>,
    observer: &dyn Observer,
) -> Result<()> {
    let folders = Folders::make(plan, listing, options.target, dry_run.is_some())?;
    let writer = Writer { listing, plan, folders, options, attributes: Attributes::new(options.same_owner), observer };
    if let Some(out) = dry_run {
        return writer.rehearse(out);
    }
    let leaves: Vec<_> =
        plan.folders().flat_map(|(id, folder)| folder.leaves().map(move |leaf| Place { id, folder, leaf })).collect();
    let work = |handles: &mut Handles, place: &Place| writer.restore(place, handles);
    parallel::in_order(&leaves, options.threads, Handles::default, work, |report| report.tell(listing, observer))?;
    writer.finish_folders();
    Ok(())
}

struct Place<'a> {
    id: usize,
    folder: &'a plan::Folder,
    leaf: &'a Leaf,
}

struct Writer<'a> {
    listing: &'a dyn Listing,
    plan: &'a Plan,
    folders: Folders<'a>,
    options: &'a ExtractOptions<'a>,
    attributes: Attributes,
    observer: &'a dyn Observer,
}

fn left_out(index: usize, why: &str) -> Report {
    Report::new(index, Outcome::LeftOut, Some(Finding::damage(format!("left out: {why}"))))
}

impl Writer<'_> {
    /// Why an entry is not to be written, if so. `name` is `None` for the folder itself.
    fn obstacle(&self, index: usize, folder: usize, name: Option<&[u8]>, handles: &mut Handles) -> Option<Report> {
        match self.folders.state(folder) {
            State::Blocked(why) => Some(left_out(index, why)),
            State::Fresh => None,
            State::Existing => {
                let (folder, name) = (self.folders.open(folder, handles).ok()?, name?);
                match folder.holds_folder(name)? {
                    true => Some(left_out(index, "a folder has its name")),
                    false if self.options.existing != Existing::Overwrite => Some(self.existing(index)),
                    false => folder
                        .holds_file(name, self.options.input?)
                        .then(|| left_out(index, "it would replace the input")),
                }
            }
        }
    }

    fn existing(&self, index: usize) -> Report {
        let finding = Finding::damage("left out: it exists already, and is kept")
            .hint("--overwrite replaces existing files; --skip-existing keeps them silently");
        match self.options.existing {
            Existing::Skip => Report::new(index, Outcome::Skipped, None),
            _ => Report::new(index, Outcome::LeftOut, Some(finding)),
        }
    }

    fn rehearse(&self, out: &mut dyn Write) -> Result<()> {
        let mut handles = Handles::default();
        for (index, folder, name) in self.plan.entries() {
            let loss = || known_loss(self.listing, index).map(|loss| Report::of(index, Integrity::Damaged(loss)));
            match self.obstacle(index, folder, name, &mut handles).or_else(loss) {
                Some(report) => report.tell(self.listing, self.observer),
                None => writeln!(out, "{}{}", Escaped(&self.plan.path(folder, name)), name.map_or("/", |_| ""))
                    .map_err(Error::output)?,
            }
        }
        Ok(())
    }

    fn restore(&self, place: &Place, handles: &mut Handles) -> Result<Report> {
        let (index, name) = (place.leaf.entry, &*place.leaf.name);
        if let Some(report) = self.obstacle(index, place.id, Some(name), handles) {
            return Ok(report);
        }
        let entry = self.listing.entry(index).unwrap_or_default();
        let restored =
            self.folders.open(place.id, handles).map_err(Failure::Target).and_then(|folder| match entry.kind {
                Kind::File => self.file(place, &entry, &folder),
                _ => self.special(place, &entry, &folder),
            });
        let error = match restored {
            Ok(report) => return Ok(report),
            Err(Failure::Target(error)) if error.kind() == io::ErrorKind::AlreadyExists => {
                return Ok(self.existing(index));
            }
            Err(Failure::Target(error)) if is_fatal(&error) || place.id == ROOT && is_refused(&error) => {
                Error::output(error)
            }
            Err(Failure::Target(error)) => return Ok(left_out(index, &describe_io(&error))),
            Err(Failure::Stop(error)) => error,
        };
        let path = self.options.target.join(platform::os_string(self.plan.path(place.id, Some(name))));
        Err(if matches!(error.kind, ErrorKind::Output(_)) { error.about(Escaped::path(&path)) } else { error })
    }

    fn file(&self, place: &Place, entry: &Entry, folder: &Arc<Folder>) -> Restored {
        let pending = || PendingFile::new(folder, self.attributes.first_mode(entry));
        let mut first = Some(pending()?);
        let fresh = || first.take().map_or_else(pending, Ok).map_err(Error::output);
        let mut attempt = read_best(self.listing, place.leaf.entry, Some(self.observer), fresh)?;
        let mut report = Report::of(place.leaf.entry, attempt.integrity);
        if report.outcome != Outcome::Lost {
            report.general = self.attributes.apply(entry, Node::Open(&attempt.out.file));
        }
        let publish = |name: &[u8]| attempt.out.publish(name, self.options.existing == Existing::Overwrite);
        match report.outcome {
            Outcome::Lost if attempt.length == 0 => Ok(report),
            Outcome::Lost => self.keep_partial(place, attempt.length, publish, report),
            _ => Self::publish(place, publish, report),
        }
    }

    fn keep_partial(
        &self,
        place: &Place,
        length: u64,
        publish: impl FnMut(&[u8]) -> io::Result<()>,
        mut report: Report,
    ) -> Restored {
        if !self.options.keep_partial {
            report.findings.iter_mut().for_each(|finding| finding.hint = Some(KEEP_PARTIAL));
            return Ok(report);
        }
        let name = place.folder.unplanned(names::with_suffix(&place.leaf.name, ".partial"));
        let (published, renamed) = under_any_name(place.folder, &name, publish);
        let name = Escaped(renamed.as_deref().unwrap_or(&name));
        let fate = match published {
            Ok(()) => {
                report.outcome = Outcome::Partial;
                format!("; {length} bytes are kept as {name}")
            }
            Err(error) if is_fatal(&error) => return Err(error.into()),
            Err(error) => format!("; {name} is not written: {}", describe_io(&error)),
        };
        report.findings.iter_mut().for_each(|finding| finding.message += &fate);
        Ok(report)
    }

    fn publish(place: &Place, publish: impl FnMut(&[u8]) -> io::Result<()>, mut report: Report) -> Restored {
        let (published, renamed) = under_any_name(place.folder, &place.leaf.name, publish);
        report.findings.extend(renamed.as_deref().map(renamed_for_target));
        published.map(|()| report).map_err(Failure::Target)
    }

    /// A symlink or a FIFO.
    fn special(&self, place: &Place, entry: &Entry, folder: &Arc<Folder>) -> Restored {
        let index = place.leaf.entry;
        let (target, integrity) =
            if entry.kind == Kind::Symlink { link_target(self.listing, index)? } else { (None, Integrity::Intact) };
        let mut report = Report::of(index, integrity);
        if report.outcome == Outcome::Lost {
            return Ok(report);
        }
        let made = Temporary::make(folder, |name| match &target {
            Some(target) => folder.make_symlink(name, target),
            // Its owner has to be able to open it, to set its attributes.
            None => folder.make_fifo(name, self.attributes.first_mode(entry) | 0o400),
        });
        let mut temporary = match made {
            Err(error) if platform::is_unsupported(&error) => {
                let what = target.map_or("a FIFO".into(), |target| format!("a symlink (to {})", Escaped(&target)));
                return Ok(Report::new(
                    index,
                    Outcome::Skipped,
                    Some(Finding::warning(format!("the target cannot hold {what}"))),
                ));
            }
            made => made?.0,
        };
        report.general = match target {
            Some(_) => self.attributes.apply(entry, Node::Symlink(folder, &temporary.name)),
            None => self.attributes.apply(entry, Node::Open(&folder.open_node(&temporary.name)?)),
        };
        Self::publish(place, |name| temporary.publish(name, self.options.existing == Existing::Overwrite), report)
    }

    /// Children before parents, and after all files: a folder's own mode may forbid writing to it.
    fn finish_folders(&self) {
        let (mut handles, mut reports) = (Handles::default(), Vec::new());
        for (id, folder) in self.plan.folders().rev() {
            let renamed = self.folders.renamed(id);
            let Some((index, entry)) = folder.entry.and_then(|index| Some((index, self.listing.entry(index)?))) else {
                renamed.inspect(|name| self.observer.finding(renamed_for_target(name).of(&self.plan.path(id, None))));
                continue;
            };
            reports.push(self.obstacle(index, id, None, &mut handles).unwrap_or_else(|| {
                let mut report = Report::new(index, Outcome::Intact, renamed.map(renamed_for_target));
                match self
                    .folders
                    .open(folder.parent, &mut handles)
                    .and_then(|parent| parent.open_node(renamed.unwrap_or(&folder.name)))
                {
                    Ok(opened) => report.general = self.attributes.apply(&entry, Node::Open(&opened)),
                    Err(error) => report
                        .findings
                        .push(Finding::warning(format!("its mode cannot be set: {}", describe_io(&error)))),
                }
                report
            }));
        }
        reports.into_iter().rev().for_each(|report| report.tell(self.listing, self.observer));
    }
}

fn renamed_for_target(name: &[u8]) -> Finding {
    Finding::warning(format!("the target cannot hold its name; written as {}", Escaped(name)))
}

type Restored = std::result::Result<Report, Failure>;

/// Why an entry was not restored.
#[derive(Debug, thiserror::Error)]
enum Failure {
    /// May be this one entry's trouble.
    #[error(transparent)]
    Target(#[from] io::Error),
    #[error(transparent)]
    Stop(#[from] Error),
}
