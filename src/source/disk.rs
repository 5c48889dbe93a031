//! Reads files from a disk that may be failing. A bad sector becomes a hole, and is asked for only once.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use memmap2::Mmap;
use parking_lot::Mutex;

use super::{Access, Backing, CHUNK, Cause, Holes, ReadPattern, SECTOR, Source, Storage};
use crate::diagnostics::{Diagnostics, Error, Result, describe_io};
use crate::platform;

/// Mapping a file costs more than reading this much of it. A mapping is also checked for readability in steps of this size.
const MAP_STEP: u64 = 64 << 10;
/// The kernel reads whole pages, so a bad sector usually takes the rest of its page along.
const PAGE: u64 = 4096;
/// The kernel caches a file in folios of up to 2 MiB, which fail as a whole, and reads ahead into them. So this near a bad
/// sector, reads go past the cache.
const NEAR: u64 = 4 << 20;
/// After this many failures without any success, the disk is given up.
const MAX_FAILURES_AT_START: u64 = 32;

/// What a run has learnt about the disk that an input lies on.
pub struct Disk {
    diagnostics: Arc<dyn Diagnostics>,
    /// The bad sectors that have been found, by file. A file may be opened many times.
    holes: Mutex<HashMap<Option<PathBuf>, Holes>>,
    failures: AtomicU64,
    /// A file and an offset that were read successfully. If reading them fails later, the whole disk has gone.
    known_good: OnceLock<(Option<PathBuf>, u64)>,
    outage: Backoff,
}

struct DiskFile {
    file: File,
    /// The file's path. `None` for stdin and temporary files.
    path: Option<PathBuf>,
    length: u64,
    disk: Arc<Disk>,
    /// The mapping, and a bit for each step of it that the kernel has read without error.
    map: Option<(Mmap, Vec<AtomicU64>)>,
    /// Set to read the file with plain calls from now on: a mapped page has failed, or the reads are scattered.
    avoids_map: AtomicBool,
    /// The file for reads past the cache, opened at the first failure.
    direct: OnceLock<Option<File>>,
}

/// Repeats a call that a signal has interrupted, as a network or FUSE file system lets happen.
pub fn retrying<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            done => return done,
        }
    }
}

fn read_exact_at(file: &File, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !buffer.is_empty() {
        let count = retrying(|| platform::read_at(file, buffer, offset))?;
        buffer = buffer.get_mut(count..).filter(|_| count > 0).ok_or(io::ErrorKind::UnexpectedEof)?;
        offset += count as u64;
    }
    Ok(())
}

/// Makes `room` hold `length` zeros that start at a page of memory, and gives those.
pub fn page_aligned(room: &mut Vec<u8>, length: usize) -> &mut [u8] {
    *room = vec![0; length + PAGE as usize];
    let start = room.as_ptr().addr().wrapping_neg() % PAGE as usize;
    room.get_mut(start..start + length).unwrap_or_default()
}

/// Reads through `direct`, past the kernel's cache, in the smallest units that the disk allows. Without that, or if it
/// allows none, reads `file` as usual.
fn read_either_way(file: &File, direct: Option<&File>, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    let Some(direct) = direct else { return read_exact_at(file, buffer, offset) };
    let mut room = Vec::new();
    for unit in [SECTOR, PAGE as usize] {
        let skipped = (offset % unit as u64) as usize;
        let wanted = skipped..skipped + buffer.len();
        let aligned = page_aligned(&mut room, wanted.end.next_multiple_of(unit));
        match retrying(|| platform::read_at(direct, aligned, offset - skipped as u64)) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {}
            count => {
                let read = aligned.get(..count?).and_then(|read| read.get(wanted));
                buffer.copy_from_slice(read.ok_or(io::ErrorKind::UnexpectedEof)?);
                return Ok(());
            }
        }
    }
    read_exact_at(file, buffer, offset)
}

/// Whether a byte that was read before can still be had from the disk itself.
fn can_read_again(path: &Path, offset: u64) -> bool {
    let file = platform::open_without_waiting(path);
    file.and_then(|file| read_either_way(&file, platform::reopen_direct(&file).as_ref(), &mut [0], offset)).is_ok()
}

impl Disk {
    pub fn new(diagnostics: &Arc<dyn Diagnostics>) -> Arc<Self> {
        let (holes, failures, known_good, outage) = Default::default();
        Self { diagnostics: diagnostics.clone(), holes, failures, known_good, outage }.into()
    }

    /// The first `length` bytes of an open file of this disk.
    #[allow(unsafe_code)]
    pub fn source(self: &Arc<Self>, file: File, path: Option<PathBuf>, length: u64, access: Access) -> Source {
        let may_map = access == Access::Mapped && length >= MAP_STEP && platform::may_map();
        // SAFETY: the mapping is read-only. Another process may still change the file: parsers check every bound against the
        // mapping's fixed length, and a read past a new end raises SIGBUS, which `cli` reports.
        let map = may_map
            .then(|| unsafe { Mmap::map(&file) })
            .and_then(io::Result::ok)
            .filter(|map| map.len() as u64 == length);
        let map = map.map(|map| (map, (0..=length / MAP_STEP / 64).map(|_| AtomicU64::new(0)).collect()));
        let (avoids_map, direct) = Default::default();
        Source::new(DiskFile { file, path, length, disk: self.clone(), map, avoids_map, direct }, length)
            .stored_in(Storage::File)
    }

    /// Halts the run if `error` means that the disk has gone or the process is out of resources. Every later file would
    /// be called lost otherwise.
    pub fn check(&self, error: &io::Error) -> Result<()> {
        if platform::is_exhaustion(error) {
            let hint = "raise the limit, or use fewer threads with -j";
            let shortage = Error::resources(format!("cannot read: {}", describe_io(error))).hint(hint);
            return Err(self.diagnostics.halt_with(shortage));
        }
        self.outage.check()?;
        // The probe is made twice, so that one stray failure does not end the run.
        let has_gone = match self.known_good.get() {
            // Files are absent all the time, so only a whole folder that has vanished counts.
            Some((Some(path), _)) if error.kind() == io::ErrorKind::NotFound => {
                path.parent().is_some_and(|folder| (0..2).all(|_| !folder.exists()))
            }
            Some((None, _)) => false,
            Some((Some(path), offset)) => (0..2).all(|_| !can_read_again(path, *offset)),
            None => self.failures.load(Relaxed) > MAX_FAILURES_AT_START,
        };
        if has_gone { Err(self.give_up(error)) } else { Ok(()) }
    }

    fn give_up(&self, error: &io::Error) -> Error {
        let outage =
            Error::io(format!("reads fail everywhere, so its disk or share seems to be gone: {}", describe_io(error)))
                .hint(
                    "once it is back, run the same command again; if the disk is failing, copy it with ddrescue first",
                );
        self.outage.remember(&outage);
        self.diagnostics.halt_with(outage)
    }
}

impl DiskFile {
    fn note_success(&self, offset: u64) {
        self.disk.known_good.get_or_init(|| (self.path.clone(), offset));
    }

    fn read(&self, buffer: &mut [u8], offset: u64, is_direct: bool) -> io::Result<()> {
        let direct = is_direct.then(|| self.direct.get_or_init(|| platform::reopen_direct(&self.file)).as_ref());
        read_either_way(&self.file, direct.flatten(), buffer, offset)?;
        self.note_success(offset);
        Ok(())
    }

    fn is_near_a_hole(&self, range: Range<u64>) -> bool {
        !self.known_holes(range.start.saturating_sub(NEAR)..range.end + NEAR).is_empty()
    }

    fn can_read(&self, offset: u64) -> bool {
        self.read(&mut [0], offset.min(self.length - 1), true).is_ok()
    }

    /// Reads `buffer` sector by sector after a failed read, and remembers the sectors that are bad.
    fn narrow(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        // The lock keeps two threads from asking for the same bad sector.
        let mut all = self.disk.holes.lock();
        let holes = all.entry(self.path.clone()).or_default();
        let end = offset + buffer.len() as u64;
        let mut has_checked_disk = false;
        for sector in (offset - offset % SECTOR as u64..end).step_by(SECTOR) {
            let range = sector.max(offset)..end.min(sector + SECTOR as u64);
            if !holes.within(range.clone()).is_empty() {
                continue;
            }
            let part =
                buffer.get_mut((range.start - offset) as usize..(range.end - offset) as usize).unwrap_or_default();
            let Err(error) = self.read(part, range.start, true) else { continue };
            let failures = self.disk.failures.fetch_add(1, Relaxed);
            let Some(number) = error.raw_os_error() else {
                // A device does not shrink. One that has been unplugged reads as if it were empty.
                if !self.file.metadata().is_ok_and(|metadata| metadata.is_file()) {
                    return Err(self.disk.give_up(&error));
                }
                self.disk.check(&error)?;
                holes.add(sector..self.length, Cause::Shrunk);
                break;
            };
            if failures == 0 && self.disk.known_good.get().is_none() {
                // A file whose start is bad may still have a good end, which then shows that the disk is there.
                self.can_read(self.length);
            }
            if !std::mem::replace(&mut has_checked_disk, true) {
                self.disk.check(&error)?;
            }
            // If both ends of a page are bad, asking for the sectors between them would only take time.
            let page = sector - sector % PAGE;
            let is_bad = |edge: u64| edge == sector || !self.can_read(edge);
            let is_page_bad = is_bad(page) && is_bad(page + PAGE - SECTOR as u64);
            let bad = if is_page_bad { page..page + PAGE } else { sector..sector + SECTOR as u64 };
            holes.add(bad, Cause::Unreadable(number));
        }
        Ok(())
    }
}

impl Backing for DiskFile {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let range = offset..offset + buffer.len() as u64;
        if let Some(bytes) = self.in_memory(range.clone()) {
            buffer.copy_from_slice(bytes);
            return Ok(Holes::default());
        }
        let known = self.known_holes(range.clone());
        let mut start = 0;
        for (end, next) in known.iter().map(|hole| (hole.range.start, hole.range.end)).chain([(buffer.len() as u64, 0)])
        {
            let readable = buffer.get_mut(start as usize..end as usize).unwrap_or_default();
            for (chunk, at) in readable.chunks_mut(4 * CHUNK).zip((offset + start..).step_by(4 * CHUNK)) {
                if self.read(chunk, at, self.is_near_a_hole(at..at)).is_err() {
                    self.narrow(chunk, at)?;
                }
            }
            start = next;
        }
        let holes = self.known_holes(range);
        holes.blank(buffer, 0);
        Ok(holes)
    }

    fn known_holes(&self, range: Range<u64>) -> Holes {
        if self.disk.failures.load(Relaxed) == 0 {
            return Holes::default();
        }
        self.disk.holes.lock().get(&self.path).map_or_else(Holes::default, |holes| holes.within(range))
    }

    /// Mapping a whole step for each small record costs more than reading the record.
    fn expect_reads(&self, pattern: ReadPattern) {
        self.avoids_map.fetch_or(pattern == ReadPattern::Scattered, Relaxed);
    }

    /// Touching a mapped page that cannot be read would end the process, so the kernel is asked to read each one first.
    fn in_memory(&self, range: Range<u64>) -> Option<&[u8]> {
        let (map, populated) = self.map.as_ref()?;
        let steps = range.start / MAP_STEP..range.end.div_ceil(MAP_STEP);
        let bit = |step: u64| populated.get((step / 64) as usize).map(|word| (word, 1 << (step % 64)));
        if !steps.clone().all(|step| bit(step).is_some_and(|(word, bit)| word.load(Relaxed) & bit != 0)) {
            let span = steps.start * MAP_STEP..self.length.min(steps.end * MAP_STEP);
            if self.avoids_map.load(Relaxed) || self.is_near_a_hole(span.clone()) || !platform::populate(map, span) {
                self.avoids_map.store(true, Relaxed);
                return None;
            }
            self.note_success(steps.start * MAP_STEP);
            for (word, bit) in steps.filter_map(bit) {
                word.fetch_or(bit, Relaxed);
            }
        }
        map.get(range.start as usize..range.end as usize)
    }
}

/// After a failure, further attempts fail at once for this long. Only a mount runs long enough to try again.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

/// A failure that is not tried again for a while.
#[derive(Default)]
pub struct Backoff(Mutex<Option<(Instant, Error)>>);

impl Backoff {
    pub fn check(&self) -> Result<()> {
        match &*self.0.lock() {
            Some((since, error)) if since.elapsed() < REMEMBERED_FOR => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn remember(&self, error: &Error) {
        *self.0.lock() = Some((Instant::now(), error.clone()));
    }
}
