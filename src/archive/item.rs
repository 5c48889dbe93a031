//! The one reader of contents. It tries an entry's own content, its spares and its other copies, and then a repair.

use std::any::Any;
use std::io::{self, Write};
use std::sync::Arc;

use super::repair::{Remedy, Repair};
use super::{BackupEntries, Content, Copied, Entries, Integrity, OwnedEntry, Prospect};
use crate::diagnostics::{Code, Error, Finding, Location, Muted, Progress, Result};
use crate::salvage::Work;
use crate::source::Sink;

/// The limit on a symlink's target. No system allows one this long.
const MAX_TARGET: usize = 64 << 10;

/// A handle on one place that has an entry's content. It keeps that place's files open.
#[derive(Clone)]
pub struct Item {
    entries: Arc<dyn Entries>,
    index: usize,
    /// 0 for the content itself, and from 1 on for its spares.
    spare: usize,
    /// How to read the content, if it is damaged.
    repair: Option<Arc<Repair>>,
    /// With `--with`, the other copies of the input, and the number by which those know this entry.
    pub copies: Option<(Arc<dyn Copies>, usize)>,
    /// In a backup, the way to the file's older versions, and the number by which that knows this entry.
    pub(super) history: Option<(Arc<dyn EarlierSnapshots>, usize)>,
    /// Under `-r`, the handle that keeps the archive in its cache.
    pub lease: Option<Arc<dyn Any + Send + Sync>>,
}

/// One snapshot in all copies of an input.
pub trait Copies: Send + Sync {
    /// Picks between the entry's `own` content, which has not passed a checksum, and those of the other copies.
    fn choose(&self, number: usize, own: Delivery, progress: &dyn Progress) -> Result<Delivery>;

    /// Where each copy is, INPUT first. Empty for parts that share no file, since each lacks all that the others have.
    fn rivals(&self) -> &[Location];

    /// The same entry in one of those copies, if that has it.
    fn in_copy(&self, number: usize, copy: usize) -> Result<Option<Item>>;
}

/// The snapshots before a backup's listing.
pub trait EarlierSnapshots: Send + Sync {
    /// One of an entry's other contents in those, by number from 0 for the newest. It has not been checked.
    fn older(&self, index: usize, number: usize) -> Option<OlderVersion>;
}

/// A content that a file has had.
pub struct OlderVersion {
    /// The place of the last snapshot that has it.
    pub snapshot: usize,
    pub entry: OwnedEntry,
    pub item: Item,
}

impl OlderVersion {
    pub fn name_in(&self, loss: Finding) -> Finding {
        loss.and(format!("older version: --snapshot {}", self.snapshot + 1))
    }

    /// Names in a `loss` the first of `versions` that is sound.
    pub fn advise(loss: Finding, mut versions: impl Iterator<Item = Self>) -> Finding {
        let is_sound =
            |version: &Self| version.item.clone().check().is_ok_and(|best| !best.copied.integrity.is_damaged());
        let Some(version) = versions.find(is_sound) else { return loss };
        let hint =
            loss.hint.clone().unwrap_or("for an older version, name the file and the --snapshot shown above".into());
        version.name_in(loss).hint(hint)
    }
}

/// What reading an entry has given, and from which place.
pub struct Delivery {
    pub copied: Copied,
    pub from: Item,
}

/// When a damaged content is searched for a flipped bit. The searches share a work limit, so where there are many
/// entries they are left until all are known, and made in the order of their [prospects](Prospect).
#[derive(Clone, Copy)]
pub enum Pass<'a> {
    /// At once, for an entry that is read by itself.
    Only,
    /// Later.
    First,
    /// It has been, with this result.
    Second(Option<&'a Arc<Repair>>),
}

/// The result of work on an entry, or the search that the [first pass](Pass::First) leaves it to wait for.
pub type Attempt<T> = std::result::Result<T, Prospect>;

impl Item {
    pub fn new(entries: Arc<dyn Entries>, index: usize) -> Self {
        Self { entries, index, spare: 0, repair: None, copies: None, history: None, lease: None }
    }

    /// The item of an entry whose archive cannot be had.
    pub fn unavailable(error: Error) -> Self {
        Self::new(Arc::new(error), 0)
    }

    pub fn backup(&self) -> Option<&dyn BackupEntries> {
        self.entries.as_backup()
    }

    pub fn known_loss(&self) -> Option<Finding> {
        self.entries.known_loss(self.index)
    }

    pub fn quick_check(&self) -> Option<Finding> {
        self.backup().map_or_else(|| self.known_loss(), |backup| backup.quick_check(self.index))
    }

    pub fn content_key(&self) -> Option<Vec<u8>> {
        self.backup()?.content_key(self.index)
    }

    pub fn object(&self) -> Option<Vec<u8>> {
        self.backup()?.object(self.index)
    }

    pub fn offset(&self) -> Option<u64> {
        self.backup()?.offset(self.index)
    }

    fn spare(&self, number: usize) -> Result<Option<Content<'_>>> {
        self.backup().map_or(Ok(None), |backup| backup.spare(self.index, number - 1))
    }

    pub fn has_spare(&self) -> Result<bool> {
        Ok(self.spare(1)?.is_some())
    }

    pub fn content(&self) -> Result<Content<'_>> {
        match self.spare {
            0 => self.entries.content(self.index),
            spare => self.spare(spare)?.ok_or_else(|| Error::io("a copy of a content has gone since it was checked")),
        }
    }

    /// Equal for two handles on the same stored bytes.
    pub fn place(&self) -> impl PartialEq + use<> {
        (Arc::as_ptr(&self.entries).addr(), self.index, self.spare)
    }

    /// Writes the content at this one place.
    pub fn copy_to(&self, out: &mut dyn Write, progress: &dyn Progress) -> Result<Copied> {
        self.write(self.content()?, out, progress)
    }

    fn write(&self, content: Content, out: &mut dyn Write, progress: &dyn Progress) -> Result<Copied> {
        let mut length = 0;
        let mut out = Sink(|bytes: &[u8]| {
            length += bytes.len() as u64;
            progress.advance(bytes.len() as u64);
            out.write_all(bytes)
        });
        let copied = match (content, &self.repair) {
            (Content::Stored(stored), Some(repair)) => stored.copy_repaired(repair, &mut out)?,
            (Content::Stored(stored), None) => stored.copy_to(&mut out)?,
            (Content::Rendered(render), _) => Copied { integrity: render(&mut out)?, length, recovered: length },
            (Content::Lost(finding), _) => Copied { integrity: finding.into(), length: 0, recovered: 0 },
        };
        progress.may_go_on().map(|()| copied)
    }

    /// Writes this content to `out`. Gives it or the first of its spares that is sound, or else the one of which most is left.
    pub fn best_spare(self, out: &mut dyn Write, progress: &dyn Progress) -> Result<Delivery> {
        let mut best = Delivery { copied: self.copy_to(out, progress)?, from: self };
        let Some(fault) = best.copied.integrity.loss().cloned() else { return Ok(best) };
        for spare in 1.. {
            let from = Self { spare, ..best.from.clone() };
            let Some(content) = from.spare(spare)? else { break };
            let mut copied = from.write(content, &mut io::sink(), progress)?;
            if !copied.integrity.is_damaged() {
                copied.integrity = fault.into_repaired().and("repaired from a spare in the store").into();
                return Ok(Delivery { copied, from });
            }
            if copied.recovered > best.copied.recovered {
                // The finding is this spare's, since its bytes are the ones delivered.
                copied.integrity = copied.integrity.map(|own| own.and("this is its best spare"));
                best = Delivery { copied, from };
            }
        }
        Ok(best)
    }

    /// Reads the entry from the best place that has it. Each try that may be kept gets a `fresh` writer.
    pub fn read_in<W: Write>(
        self,
        pass: Pass,
        progress: &dyn Progress,
        mut fresh: impl FnMut() -> Result<W>,
    ) -> Result<Attempt<(W, Delivery)>> {
        let own = self.place();
        let mut out = fresh()?;
        let mut best = self.best_spare(&mut out, progress)?.or_better_copy(progress)?;
        if best.copied.integrity.is_damaged() {
            match best.from.remedy(pass)? {
                Remedy::Search(prospect) => return Ok(Err(prospect)),
                Remedy::Known(repair) => {
                    let mut out = fresh()?;
                    if let Some(repaired) = best.repaired(repair, &mut out)? {
                        return Ok(Ok((out, repaired)));
                    }
                }
                Remedy::None => {}
            }
        }
        if best.from.place() != own {
            out = fresh()?;
            best.copy_again(&mut out, &Muted(None))?;
        }
        Ok(Ok((out, best)))
    }

    /// As [`Item::read_in`], with any repair made at once.
    pub fn read<W: Write>(self, progress: &dyn Progress, fresh: impl FnMut() -> Result<W>) -> Result<(W, Delivery)> {
        self.read_in(Pass::Only, progress, fresh)?.map_err(Prospect::out_of_turn)
    }

    /// Reads and checks the entry, and writes it nowhere.
    pub fn check(self) -> Result<Delivery> {
        Ok(self.read(&Muted(None), || Ok(io::sink()))?.1)
    }

    /// What this content, which is damaged, still needs after `pass`.
    pub fn remedy(&self, pass: Pass) -> Result<Remedy> {
        let Content::Stored(stored) = self.content()? else { return Ok(Remedy::None) };
        let found = match (stored.remedy(), pass, &stored.budget) {
            (Remedy::Search(prospect), Pass::Only, Some(budget)) => {
                prospect.allowance(budget).search(|work| stored.find_flipped_bit(work)).map(Arc::new)
            }
            (Remedy::Search(_), Pass::Second(found), _) => found.cloned(),
            (remedy, ..) => return Ok(remedy),
        };
        Ok(found.map_or(Remedy::None, Remedy::Known))
    }

    /// Makes the search that the first pass has left out, in the same place as that would have.
    pub fn find_flipped_bit(mut self, work: &mut Work) -> Result<Option<Repair>> {
        if self.copies.is_some() || self.has_spare()? {
            self = self.best_spare(&mut io::sink(), &Muted(None))?.or_better_copy(&Muted(None))?.from;
        }
        let Content::Stored(stored) = self.content()? else { return Ok(None) };
        Ok(stored.find_flipped_bit(work))
    }

    /// A symlink's target, unless it is damaged or no system could hold it.
    pub fn link_target(self) -> Result<(Option<Vec<u8>>, Integrity)> {
        let (out, Delivery { copied: Copied { integrity, .. }, .. }) =
            self.read(&Muted(None), || Ok(Bounded::new(MAX_TARGET)))?;
        Ok(match out.bytes.filter(|target| !target.is_empty() && !target.contains(&0)) {
            _ if integrity.is_damaged() => (None, integrity),
            None => (
                None,
                Finding::lost(Code::Corrupt, "the symlink's target is empty, has a NUL or is far too long").into(),
            ),
            target => (target, integrity),
        })
    }
}

impl Delivery {
    /// Turns to the other copies of the input, unless this has passed a checksum.
    pub fn or_better_copy(self, progress: &dyn Progress) -> Result<Self> {
        match self.from.copies.as_ref().filter(|_| !self.copied.integrity.has_passed_a_checksum()).cloned() {
            Some((copies, number)) => copies.choose(number, self, progress),
            None => Ok(self),
        }
    }

    /// Writes the content once more. False if it reads differently now, and the new result then replaces the old.
    pub fn copy_again(&mut self, out: &mut dyn Write, progress: &dyn Progress) -> Result<bool> {
        let again = self.from.copy_to(out, progress)?;
        let is_same = (again.length, again.recovered) == (self.copied.length, self.copied.recovered)
            && again.integrity.is_damaged() <= self.copied.integrity.is_damaged();
        if !is_same {
            self.copied = again;
        }
        Ok(is_same)
    }

    /// Reads a damaged content again with a `repair`. `None` if a mended object is still not the file that the history
    /// names, or the disk has failed since.
    fn repaired(&self, repair: Arc<Repair>, out: &mut dyn Write) -> Result<Option<Self>> {
        let is_complete = repair.is_complete();
        let from = Item { repair: Some(repair), ..self.from.clone() };
        let mut copied = from.copy_to(out, &Muted(None))?;
        if is_complete && let Some(fault) = self.copied.integrity.loss() {
            if copied.integrity.is_damaged() {
                return Ok(None);
            }
            copied.integrity = copied.integrity.map(|mut mended| {
                (mended.offset, mended.hides_offset, mended.object) = (fault.offset, true, fault.object.clone());
                mended
            });
        }
        Ok(Some(Self { copied, from }))
    }
}

/// Keeps what is written to it, unless that outgrows `limit`.
pub struct Bounded {
    pub bytes: Option<Vec<u8>>,
    limit: usize,
}

impl Bounded {
    pub fn new(limit: usize) -> Self {
        Self { bytes: Some(Vec::new()), limit }
    }
}

impl Write for Bounded {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.bytes.take_if(|bytes| bytes.len() + more.len() > self.limit);
        if let Some(bytes) = &mut self.bytes {
            bytes.extend_from_slice(more);
        }
        Ok(more.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
