//! Writes one file, symlink or FIFO, and gives it its name only once it is complete.

use std::fs::File;
use std::io::{self, Seek};
use std::sync::Arc;

use super::durability::not_synced;
use super::extractor::WriteResult;
use super::folders::{FolderState, renamed_for_target, under_any_name};
use super::pending::Temporary;
use super::plan::Destination;
use super::{Extractor, PendingFile};
use crate::archive::{Algorithm, Attempt, Delivery, Digest, Entry, Integrity, Kind, Outcome, Pass, Report};
use crate::diagnostics::{Code, Error, Escaped, Finding, describe_io};
use crate::platform::{self, FileStatus, Folder, Inode};
use crate::source::CHUNK;

pub const PARTIAL: &str = ".partial";

fn size_and_sha256(mut file: &File) -> io::Result<(u64, Vec<u8>)> {
    file.rewind()?;
    let (size, digest) =
        Algorithm::Sha256.digest_of(|out| io::copy(&mut io::BufReader::with_capacity(CHUNK, file), out));
    Ok((size?, digest))
}

/// Whether a regular file with the bytes of `file` has this name. One that cannot be read does not count.
fn is_there_already(file: &File, folder: &Folder, name: &[u8]) -> bool {
    let is_same = || Ok::<_, io::Error>(size_and_sha256(&folder.open_to_read(name)?)? == size_and_sha256(file)?);
    matches!(folder.status(name), Ok(Some(FileStatus { is_file: true, .. }))) && matches!(is_same(), Ok(true))
}

impl Extractor<'_> {
    /// The size and SHA-256 of a `file` in the target, if they are wanted. It is read unless it has passed that very checksum.
    pub(super) fn manifest(&self, file: &File, entry: &Entry, report: &Report) -> io::Result<Option<(u64, Vec<u8>)>> {
        if !self.options.wants_manifest {
            return Ok(None);
        }
        if let (Outcome::Intact | Outcome::Present, Some(size), Some(Digest::Sha256(digest))) =
            (report.outcome, entry.size, entry.digest)
        {
            return Ok(Some((size, digest.into())));
        }

        size_and_sha256(file).map(Some)
    }

    /// Whether an existing file may be replaced. In a folder that this run made, it is another entry whose name clashes.
    fn may_replace(&self, place: Destination, entry: &Entry) -> bool {
        self.rule_for(entry).replaces()
            && matches!(self.folders.state(place.folder), FolderState::Existing { is_guarded: false, .. })
    }

    pub(super) fn write_file(
        &self,
        place: Destination,
        entry: &Entry,
        folder: &Arc<Folder>,
        replaced: Option<&FileStatus>,
        pass: Pass,
    ) -> WriteResult<Attempt<Report>> {
        let mode = self.attributes.first_mode(entry, replaced);
        let mut exposure = None;
        let pending = || {
            let pending = PendingFile::new(folder, mode, self.options.sparse).map_err(Error::output)?;
            if entry.is_encrypted && entry.mode.is_none() {
                exposure = pending.make_private().err();
            }
            Ok(pending)
        };
        let item = place.listing.item(place.entry);
        let (mut out, Delivery { copied, .. }) = match item.read_in(pass, self.reader.observer, pending)? {
            Ok(read) => read,
            Err(prospect) => return Ok(Err(prospect)),
        };
        out.end()?;
        let mut report = Report::of(place.entry, copied.integrity);
        if report.outcome != Outcome::Lost {
            report.general = self.attributes.apply_over(entry, Inode::Open(&out.file), replaced);
        } else if copied.recovered > 0 && self.options.side_files && entry.tag.is_none() {
            self.attributes.apply_owners(entry, Inode::Open(&out.file), &mut report.general);
        } else {
            return Ok(Ok(report));
        }
        report.general.extend(exposure.map(|error| {
            Finding::harmless(
                Code::AttributesNotSet,
                format!("decrypted files cannot be kept private here: {}", describe_io(&error)),
            )
        }));
        report.manifest = self.manifest(&out.file, entry, &report)?;
        self.durability.sync_file(place.folder, &out.file).map_err(|error| not_synced(&error, self.target))?;
        let replaces = self.may_replace(place, entry);
        if report.outcome != Outcome::Lost {
            return self.publish(place, |name| out.publish(name, replaces), report).map(Ok);
        }
        let publish = |name: &[u8]| match out.publish(name, replaces) {
            // An earlier run has kept the same part.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists && is_there_already(&out.file, folder, name) => {
                Ok(())
            }
            published => published,
        };
        self.keep_partial(place, publish, report).map(Ok)
    }

    fn keep_partial(
        &self,
        place: Destination,
        publish: impl FnMut(&[u8]) -> io::Result<()>,
        mut report: Report,
    ) -> WriteResult<Report> {
        let rules = &self.plan.rules;
        let Some(mut loss) = report.findings.pop() else { return Ok(report) };
        let name = self.plan.unplanned(place.folder, rules.with_suffix(place.name, PARTIAL), rules);
        let (published, renamed) = under_any_name(self.plan, place.folder, &name, publish);
        let name = renamed.unwrap_or(name);
        let is_as_usual = name.strip_suffix(PARTIAL.as_bytes()) == Some(place.name);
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
                loss = loss.and(format!("its {shown} exists already, and differs; --update replaces it"))
            }
            Err(error) => loss = loss.and(format!("cannot write its {shown}: {}", describe_io(&error))),
        }
        report.findings.push(loss);
        Ok(report)
    }

    /// Makes a symlink or a FIFO.
    pub(super) fn write_special(
        &self,
        place: Destination,
        entry: &Entry,
        folder: &Arc<Folder>,
        replaced: Option<&FileStatus>,
    ) -> WriteResult<Report> {
        let index = place.entry;
        let (target, integrity) = if entry.kind == Kind::Symlink {
            place.listing.item(index).link_target()?
        } else {
            (None, Integrity::INTACT)
        };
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
        self.publish(place, |name| temporary.publish(name, self.may_replace(place, entry)), report)
    }

    fn publish(
        &self,
        place: Destination,
        publish: impl FnMut(&[u8]) -> io::Result<()>,
        mut report: Report,
    ) -> WriteResult<Report> {
        let (published, renamed) = under_any_name(self.plan, place.folder, place.name, publish);
        published?;
        report.findings.extend(renamed.as_deref().map(renamed_for_target));
        Ok(Report { name: renamed, ..report })
    }
}
