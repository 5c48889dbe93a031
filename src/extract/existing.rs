//! Names that are taken on disk already.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use super::attributes::GRANULARITY;
use crate::archive::{Delivery, Entry, Integrity, Item, Kind, Listing};
use crate::diagnostics::{Muted, Result};
use crate::platform::{FileId, FileStatus};
use crate::source::Sink;

const BUFFER: usize = 256 << 10;

/// What to do about a name that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Skip,
    Update,
    Overwrite,
}

impl Existing {
    pub fn replaces(self) -> bool {
        matches!(self, Self::Update | Self::Overwrite)
    }
}

/// The files and folders of the input, of which nothing may be replaced.
#[derive(Default)]
pub struct Guard(HashSet<FileId>);

impl Guard {
    /// Guards these files. One that cannot be examined is left out: it is absent, or cannot be written either.
    pub fn new(files: impl Iterator<Item = FileId>, parts: impl IntoIterator<Item = PathBuf>) -> Self {
        Self(parts.into_iter().filter_map(|part| FileId::at(&part).ok()).chain(files).collect())
    }

    /// Whether the file is guarded. One without an `id` counts as guarded if any guarded file lies on a drive that
    /// gives none.
    pub fn holds(&self, id: Option<FileId>) -> bool {
        id.map_or_else(|| self.0.iter().any(|id| matches!(id, FileId::ByPath(_))), |id| self.0.contains(&id))
    }

    /// Whether `folder` is guarded, or lies in one that is.
    pub fn covers(&self, folder: &Path) -> bool {
        let is_held = |above: &Path| FileId::at(above).is_ok_and(|id| self.holds(Some(id)));
        !self.0.is_empty() && folder.canonicalize().as_deref().unwrap_or(folder).ancestors().any(is_held)
    }
}

/// Whether the existing file cannot be this entry, going by its kind and size.
pub fn plainly_differs(status: &FileStatus, entry: &Entry) -> bool {
    !status.is_file || entry.size.is_some_and(|size| size != status.size)
}

/// Describes any sign that the existing file was being written when the machine went down: its name and time reached
/// the disk, and not all of its bytes.
pub fn sign_of_a_crash(status: &FileStatus, listing: &dyn Listing, index: usize, entry: &Entry) -> Option<String> {
    if !status.is_file || entry.kind != Kind::File {
        return None;
    }
    // A table has no size until it is rendered. Rendering it into an empty buffer fails if it has any bytes.
    let has_bytes = || {
        entry
            .size
            .map_or_else(|| listing.item(index).copy_to(&mut [].as_mut_slice(), &Muted(None)).is_err(), |size| size > 0)
    };
    if status.size == 0 && has_bytes() {
        return Some("is empty".into());
    }
    let size = entry.size.filter(|&size| size != status.size)?;
    (age(status, entry)? == Ordering::Equal).then(|| format!("has the right time but {} of {size} bytes", status.size))
}

/// Whether an existing file with the right content may stay. Setting the mode or time of one with other hard links would
/// change those too, and they may lie outside the target.
pub fn may_be_kept(status: &FileStatus, entry: &Entry) -> bool {
    status.links <= 1
        || entry.mode.is_none_or(|mode| mode == status.mode)
            && entry.modified.is_none_or(|time| status.modified == Some(time))
}

pub fn is_newer(status: &FileStatus, entry: &Entry) -> bool {
    status.is_file && age(status, entry) == Some(Ordering::Greater)
}

/// Compares the existing file's time with the entry's. A time that the file system has only rounded is equal.
fn age(status: &FileStatus, entry: &Entry) -> Option<Ordering> {
    /// The steps, in nanoseconds, of the times of FAT, HFS+, exFAT and NTFS.
    const STEPS: [i128; 4] = [GRANULARITY as i128 * 1_000_000_000, 1_000_000_000, 10_000_000, 100];
    let present = status.modified?.as_nanosecond();
    let stored = entry.modified?.as_nanosecond();
    let is_rounded = STEPS.iter().any(|step| present % step == 0 && (present - stored).abs() < *step);
    Some(if is_rounded { Ordering::Equal } else { present.cmp(&stored) })
}

/// How something on disk compares with an entry.
pub struct Compared {
    pub is_same: bool,
    /// The file, if it had to be opened.
    pub file: Option<File>,
    /// The entry's integrity, if its content had to be checked.
    pub integrity: Option<Integrity>,
}

/// Compares an entry with what has this `status`, which `open` or `read_link` reads. The inner error is theirs.
pub fn compare(
    listing: &dyn Listing,
    index: usize,
    entry: &Entry,
    status: &FileStatus,
    open: impl FnOnce() -> io::Result<File>,
    read_link: impl FnOnce() -> io::Result<Vec<u8>>,
) -> Result<io::Result<Compared>> {
    let mut file = None;
    let compared = match entry.kind {
        Kind::File if !plainly_differs(status, entry) => match open() {
            Ok(opened) => compare_file(file.insert(opened), listing, index, entry)?,
            Err(error) => Err(error),
        },
        Kind::Symlink if status.is_symlink => match read_link() {
            Ok(target) => Ok(compare_link(&target, listing, index, entry)?),
            Err(error) => Err(error),
        },
        kind => Ok((kind == Kind::Fifo && status.is_fifo, None)),
    };
    Ok(compared.map(|(is_same, integrity)| Compared { is_same, file, integrity }))
}

fn compare_file(
    file: &File,
    listing: &dyn Listing,
    index: usize,
    entry: &Entry,
) -> Result<io::Result<(bool, Option<Integrity>)>> {
    if let Some(is_same) = has_digest(file, entry) {
        return Ok(is_same.map(|is_same| (is_same, None)));
    }
    let item = listing.item(index);
    if let Ok((true, Some(integrity))) = is_same_as(file, &item, entry.size)?
        && !integrity.is_damaged()
        && (integrity.has_passed_a_checksum() || item.copies.is_none())
    {
        return Ok(Ok((true, Some(integrity))));
    }
    // The difference may be damage to the entry, and a spare or another copy may be free of that.
    let Delivery { copied, from } = item.check()?;
    Ok(is_same_as(file, &from, entry.size)?.map(|(is_same, _)| (is_same, Some(copied.integrity))))
}

fn compare_link(
    target: &[u8],
    listing: &dyn Listing,
    index: usize,
    entry: &Entry,
) -> Result<(bool, Option<Integrity>)> {
    if let Some((algorithm, digest)) = entry.digest.and_then(|digest| digest.of_content()) {
        return Ok((algorithm.matches(target, digest), None));
    }
    let (stored, integrity) = listing.item(index).link_target()?;
    Ok((stored.as_deref() == Some(target), Some(integrity)))
}

fn reader_for(file: &File, size: Option<u64>) -> BufReader<&File> {
    BufReader::with_capacity(size.map_or(BUFFER, |size| size.clamp(1, BUFFER as u64) as usize), file)
}

/// Whether a newly opened `file` has the entry's digest. `None` if the entry has none.
pub fn has_digest(file: &File, entry: &Entry) -> Option<io::Result<bool>> {
    let (algorithm, digest) = entry.digest?.of_content()?;
    let (copied, own) = algorithm.digest_of(|out| io::copy(&mut reader_for(file, entry.size), out));
    Some(copied.map(|_| digest.starts_with(&own)))
}

/// Whether `file` has the bytes of `item`, and their integrity if they were read to the end. The inner error is from
/// reading `file`.
fn is_same_as(mut file: &File, item: &Item, size: Option<u64>) -> Result<io::Result<(bool, Option<Integrity>)>> {
    if let Err(error) = file.rewind() {
        return Ok(Err(error));
    }
    let mut present = reader_for(file, size);
    let mut is_same = Ok(true);
    // This fails at the first difference, so that the entry is read no further.
    let mut compare = Sink(|bytes: &[u8]| {
        is_same = continues_with(&mut present, bytes);
        if matches!(is_same, Ok(true)) { Ok(()) } else { Err(io::Error::other("the file differs")) }
    });
    let copied = item.copy_to(&mut compare, &Muted(None));
    if !matches!(is_same, Ok(true)) {
        return Ok(is_same.map(|_| (false, None)));
    }
    let integrity = copied?.integrity;
    Ok(present.fill_buf().map(|rest| (rest.is_empty(), Some(integrity))))
}

fn continues_with(present: &mut impl BufRead, mut bytes: &[u8]) -> io::Result<bool> {
    while !bytes.is_empty() {
        let chunk = present.fill_buf()?;
        let (start, rest) = bytes.split_at(chunk.len().min(bytes.len()));
        if start.is_empty() || !chunk.starts_with(start) {
            return Ok(false);
        }
        present.consume(start.len());
        bytes = rest;
    }
    Ok(true)
}
