//! Names that are taken on disk already.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use super::attributes::GRANULARITY;
use crate::archive::{Entry, Integrity, Kind, Listing, Origin, measure};
use crate::diagnostics::Result;
use crate::platform::{FileId, Status};
use crate::source::{Stages, copy_hashing};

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
pub fn plainly_differs(status: &Status, entry: &Entry) -> bool {
    !status.is_file || entry.size.is_some_and(|size| size != status.size)
}

/// Describes any sign that the existing file was being written when the machine went down: its name and time reached
/// the disk, and not all of its bytes.
pub fn sign_of_a_crash(status: &Status, listing: &dyn Listing, index: usize, entry: &Entry) -> Option<String> {
    if !status.is_file || entry.kind != Kind::File {
        return None;
    }
    // A table has no size until it is rendered. Rendering it into an empty buffer fails if it has any bytes.
    let has_bytes = || {
        entry
            .size
            .map_or_else(|| Origin::default().read(listing, index, &mut [].as_mut_slice()).is_err(), |size| size > 0)
    };
    if status.size == 0 && has_bytes() {
        return Some("is empty".into());
    }
    let size = entry.size.filter(|&size| size != status.size)?;
    (age(status, entry)? == Ordering::Equal).then(|| format!("has the right time but {} of {size} bytes", status.size))
}

pub fn is_newer(status: &Status, entry: &Entry) -> bool {
    status.is_file && age(status, entry) == Some(Ordering::Greater)
}

/// Compares the existing file's time with the entry's. A time that the file system has only rounded is equal.
fn age(status: &Status, entry: &Entry) -> Option<Ordering> {
    /// The steps, in nanoseconds, of the times of FAT, HFS+, exFAT and NTFS.
    const STEPS: [i128; 4] = [GRANULARITY as i128 * 1_000_000_000, 1_000_000_000, 10_000_000, 100];
    let present = status.modified?.as_nanosecond();
    let stored = entry.modified?.as_nanosecond();
    let is_rounded = STEPS.iter().any(|step| present % step == 0 && (present - stored).abs() < *step);
    Some(if is_rounded { Ordering::Equal } else { present.cmp(&stored) })
}

/// Whether `file` has the entry's content. One that cannot be read, or compared with a sound entry, does not.
pub fn has_content(file: &File, listing: &dyn Listing, index: usize, entry: &Entry) -> Result<bool> {
    if let Some(is_same) = has_digest(file, entry) {
        return Ok(matches!(is_same, Ok(true)));
    }
    let Ok((true, Some(mut integrity))) = is_same_as(file, listing, index, &Origin::default())? else {
        return Ok(false);
    };
    if integrity == Integrity::UNCHECKED && listing.copies(index).is_some() {
        integrity = measure(listing, index, None)?.integrity;
    }
    Ok(integrity.finding().is_none())
}

fn reader_for(file: &File, size: Option<u64>) -> BufReader<&File> {
    BufReader::with_capacity(size.map_or(BUFFER, |size| size.clamp(1, BUFFER as u64) as usize), file)
}

/// Whether a newly opened `file` has the entry's digest. `None` if the entry has none.
pub fn has_digest(file: &File, entry: &Entry) -> Option<io::Result<bool>> {
    let (algorithm, digest) = entry.digest?.of_content()?;
    let mut hasher = algorithm.hasher();
    let mut hash = |chunk: &[u8]| hasher.update(chunk);
    let streamed =
        copy_hashing(&mut reader_for(file, entry.size), u64::MAX, &mut hash, &mut io::sink(), &|| Stages::One);
    Some(match streamed.map_or_else(|error| Some(io::Error::other(error)), |streamed| streamed.failure) {
        Some(error) => Err(error),
        None => Ok(digest.starts_with(&hasher.finalize())),
    })
}

/// Whether `file` has the bytes at `origin`, and their integrity if they were read to the end. The inner error is from
/// reading `file`.
pub fn is_same_as(
    mut file: &File,
    listing: &dyn Listing,
    index: usize,
    origin: &Origin,
) -> Result<io::Result<(bool, Option<Integrity>)>> {
    if let Err(error) = file.rewind() {
        return Ok(Err(error));
    }
    let mut comparer = Comparer { present: reader_for(file, listing.known_entry(index)?.size), end: None };
    let copied = origin.read(listing, index, &mut comparer);
    if let Some(end) = comparer.end {
        return Ok(end.map(|()| (false, None)));
    }
    let integrity = copied?.integrity;
    Ok(comparer.present.fill_buf().map(|rest| (rest.is_empty(), Some(integrity))))
}

/// A writer that compares with a file. It fails at the first difference, so that the entry is read no further.
struct Comparer<'a> {
    present: BufReader<&'a File>,
    /// Set at the first difference, or to the error if the file cannot be read.
    end: Option<io::Result<()>>,
}

impl Write for Comparer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let same = self.present.fill_buf().map(|chunk| {
            let length = chunk.len().min(bytes.len());
            ((length > 0 || bytes.is_empty()) && chunk.get(..length) == bytes.get(..length)).then_some(length)
        });
        let Ok(Some(length)) = same else {
            self.end = Some(same.map(drop));
            return Err(io::Error::other("the file differs"));
        };
        self.present.consume(length);
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
