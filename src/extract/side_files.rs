//! Puts an older version beside a lost file, and names the side files that a restored one has made needless.

use foldhash::HashMap;

use super::Extractor;
use super::existing::{has_digest, is_newer};
use super::folders::Handles;
use super::plan::Destination;
use super::write::PARTIAL;
use crate::archive::{Entry, Item, Listing, OlderVersion, Outcome, Report, Tag};
use crate::diagnostics::{Code, Escaped, Finding, Result};
use crate::platform::Folder;

/// An older version as the one entry of a listing. It has the path of the `lost` entry, and a tag.
struct OlderEntry<'a> {
    lost: Entry<'a>,
    version: OlderVersion,
}

impl Listing for OlderEntry<'_> {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, _: usize) -> Option<Entry<'_>> {
        let tag = Some(Tag::Snapshot(self.version.snapshot));
        Some(Entry { path: self.lost.path.borrowed(), nesting: self.lost.nesting, tag, ..self.version.entry.entry() })
    }

    fn item(&self, _: usize) -> Item {
        self.version.item.clone()
    }
}

/// An older version, and what became of it.
pub struct OlderFile<'a> {
    entry: OlderEntry<'a>,
    folder: usize,
    name: Vec<u8>,
    pub report: Report,
}

impl OlderFile<'_> {
    pub fn place(&self) -> Destination<'_> {
        Destination { listing: &self.entry, entry: 0, folder: self.folder, name: &self.name }
    }
}

impl<'a> Extractor<'a> {
    /// If `report` is of a lost content, restores the newest older version that is sound, and names it there.
    pub(super) fn add_older_version(
        &self,
        place: Destination<'a>,
        mut report: Report,
        handles: &mut Handles,
    ) -> Result<(Report, Option<Box<OlderFile<'a>>>)> {
        if !self.options.side_files {
            return Ok((report.with_older_version(place.listing), None));
        }
        let Some(mut loss) = report.take_loss() else { return Ok((report, None)) };
        let lost = place.listing.known_entry(place.entry)?;
        // The version before a later backup's is the known backup's, which has the real name.
        if lost.tag == Some(Tag::Later) {
            report.findings.push(loss);
            return Ok((report, None));
        }
        let rules = &self.plan.rules;
        let untagged = lost.tag.and_then(|_| Tag::take_from(place.name));
        let real_name = untagged.as_ref().map_or(place.name, |(name, _)| name);
        let mut older = None;

        for version in place.listing.older_versions(place.entry) {
            let folder = place.folder;
            let name = self.plan.unplanned(folder, rules.tagged(real_name, Tag::Snapshot(version.snapshot)), rules);
            let entry = OlderEntry { lost: lost.clone(), version };
            let mut report =
                self.attempt_now(Destination { listing: &entry, entry: 0, folder, name: &name }, handles)?;
            if report.take_loss().is_none() {
                loss = entry.version.name_in(loss);
                if report.outcome.is_delivered() || report.outcome == Outcome::Present {
                    loss = loss.and(format!("kept as {}", Escaped(report.name.as_ref().unwrap_or(&name))));
                }
                older = Some(Box::new(OlderFile { entry, folder, name, report }));
                break;
            }
        }
        report.findings.push(loss);
        Ok((report, older))
    }

    /// Names the side files that an earlier run has left for the files that this one has `restored`. It removes none.
    pub(super) fn note_needless_side_files(&self, mut restored: Vec<Destination>) -> Result<()> {
        let mut handles = Handles::default();
        restored.sort_by_key(|place| place.folder);
        for places in restored.chunk_by(|one, next| one.folder == next.folder) {
            let Some(id) = places.first().map(|place| place.folder) else { continue };
            // A folder that cannot be listed costs only these notes.
            let listed = self.folders.open(id, &mut handles).and_then(|folder| Ok((folder.names()?, folder)));
            let Ok((mut names, folder)) = listed else { continue };
            let by_name: HashMap<_, _> = places.iter().map(|place| (place.name, place)).collect();
            names.sort();
            for name in names.iter().filter(|name| !self.plan.has_name(id, name)) {
                let partial = name.strip_suffix(PARTIAL.as_bytes()).map(|real| (real.to_vec(), None));
                let side = partial.or_else(|| Tag::take_from(name).map(|(real, tag)| (real, Some(tag))));
                let Some((place, tag)) = side.and_then(|(real, tag)| Some((by_name.get(&*real)?, tag))) else {
                    continue;
                };
                if is_needless(&folder, name, tag, &place.listing.known_entry(place.entry)?) {
                    let note = Finding::harmless(
                        Code::Info,
                        format!("it is restored, so {} is no longer needed", Escaped(name)),
                    );
                    self.reader.observer.report(place.listing.about_entry(place.entry, note));
                }
            }
        }
        Ok(())
    }
}

/// Whether the side file `name` has nothing newer than the `restored` entry. One without a `tag` is a partial file.
fn is_needless(folder: &Folder, name: &[u8], tag: Option<Tag>, restored: &Entry) -> bool {
    let Ok(Some(status)) = folder.status(name) else { return false };
    status.is_file
        && match tag {
            None => restored.size.is_none_or(|size| status.size <= size),
            Some(Tag::Snapshot(_)) => !is_newer(&status, restored),
            Some(Tag::Later) => {
                folder.open_to_read(name).is_ok_and(|file| matches!(has_digest(&file, restored), Some(Ok(true))))
            }
        }
}
