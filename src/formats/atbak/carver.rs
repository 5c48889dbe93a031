//! Finds objects on a raw disk. Each object holds its file's name, times and digest.

use std::io::{self, Read};
use std::sync::Arc;

use flate2::bufread::GzDecoder;

use super::cipher::{self, BLOCK, Block, Key};
use super::header::{Header, every_reading, starts_with_preamble};
use super::key_file::HOW_TO_EXPORT;
use super::keyring::Keyring;
use super::object::{LONGEST_PREAMBLE, Object};
use super::payload::Payload;
use super::store::{CARVED_PATH, HISTORY_ENDING};
use crate::diagnostics::{Code, Error, ErrorKind, Finding, Result, counted};
use crate::formats::carver::{EndTest, LastBytes};
use crate::formats::{Carver, Carving, Clues, Conclusion, End, OldFiles, Options, looks_random};
use crate::source::{Cursor, SECTOR, Source, is_all_zeros, used_length};

const STORE: &str = "store";
/// How many objects that no key opens are kept, so that the store can report a wrong key.
const LOCKED_KEPT: usize = 8;
/// How many zeros show the gap that a file system leaves between one file's end and the next one's start.
const ZEROS: usize = 8;
/// A preamble's two times lie within this many bytes of its start.
const FIELDS_WITHIN: usize = 160;
const ENOUGH_BETWEEN_ZEROS: u64 = 10_000;
/// With this many bytes of cipher padding, other data passes for it only once in 16 million times.
const SURE_PADDING: usize = 3;

pub struct Objects {
    keys: Keyring,
    has_opened: bool,
    with_iv: Locked,
    without_iv: Locked,
}

/// The sectors that start as an encrypted object does, and that no key opens.
#[derive(Default)]
struct Locked {
    count: u64,
    between_zeros: u64,
    first: Vec<u64>,
}

impl Locked {
    /// Whether there are more such sectors than chance explains. In random data one sector in `odds` starts like this.
    fn are_objects(&self, disk: &Source, odds: u64) -> bool {
        let by_chance = (disk.len() / SECTOR as u64) as f64 / odds as f64;
        // Files are far fewer than sectors, and few of them start with noise.
        let files_by_chance = by_chance / 100.0;
        self.count as f64 > by_chance + 6.0 * by_chance.sqrt() + 2.0
            || self.between_zeros as f64 > files_by_chance + 6.0 * files_by_chance.sqrt()
    }
}

impl Objects {
    /// Unlocks the keys at once, so that a wrong password does not show only after hours of searching.
    pub fn new(options: &Arc<Options>) -> Result<Self> {
        let keys = Keyring::new(options);
        keys.unlock_all()?;
        Ok(Self { keys, has_opened: false, with_iv: Locked::default(), without_iv: Locked::default() })
    }

    /// Whether an object that cannot be opened still shows the later fields of a preamble, in the clear or under a
    /// given key.
    fn shows_preamble(&self, front: &Source) -> bool {
        let shows = |header: Header, key: Option<&Arc<Key>>| {
            has_preamble_fields(&Payload::new(front, header, key).clear.peek(0..FIELDS_WITHIN as u64)).then_some(())
        };
        let headers = every_reading(front.head());
        shows(Header::BARE, None).is_some()
            || self.keys.try_each(|key| headers.iter().find_map(|&header| shows(header, Some(key)))).is_ok()
    }

    fn count_as_locked(&mut self, disk: &Source, spot: u64, head: &[u8]) -> Result<()> {
        let (locked, header) = match head {
            _ if !spot.is_multiple_of(SECTOR as u64) => return Ok(()),
            [1, 1, 16, ..] => (&mut self.with_iv, 19),
            [1, 0, ..] => (&mut self.without_iv, 2),
            _ => return Ok(()),
        };
        locked.count += 1;
        if locked.between_zeros < ENOUGH_BETWEEN_ZEROS {
            locked.between_zeros += u64::from(lies_between_zeros(disk, spot, header)?);
        }
        if locked.first.len() < LOCKED_KEPT {
            locked.first.push(spot);
        }
        Ok(())
    }
}

impl Carver for Objects {
    fn spot(&self, window: &[u8], step: usize, spots: &mut Vec<usize>) {
        let may_start = |&at: &usize| match window.get(at..) {
            Some([1, 0, payload @ ..]) if starts_with_preamble(payload) || has_preamble_fields(payload) => true,
            Some(head @ [1, 0 | 1, ..]) => looks_random(head),
            _ => false,
        };
        spots.extend((0..window.len()).step_by(step).filter(may_start));
    }

    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>> {
        let front = disk.part(spot..spot + 2 * LONGEST_PREAMBLE);
        // An object of unknown length is kept as its first bytes, so that the store reports it as it would in a folder.
        let damaged = || {
            let carving = Carving::new(spot..spot + front.len(), (CARVED_PATH, ".atbak"));
            spot.is_multiple_of(SECTOR as u64).then_some(Carving { end: End::AtMost, ..carving })
        };
        let object = match Object::open(&front, &self.keys) {
            Ok(object) => object,
            Err(error) if error.kind == ErrorKind::Key && self.shows_preamble(&front) => return Ok(damaged()),
            Err(error) if error.kind == ErrorKind::Key => {
                return self.count_as_locked(disk, spot, front.head()).map(|()| None);
            }
            // The scan reports the disk's holes itself.
            Err(error) if error.is_unreadable() => return Ok(None),
            Err(error) if error.is_bad_input() => return Ok(damaged()),
            Err(error) => return Err(error),
        };
        let preamble = &object.preamble;
        let (Some(digest), Some(size), Some(path)) = (&preamble.digest, preamble.size, &preamble.path) else {
            return Ok(damaged());
        };
        self.has_opened = true;
        let ending = match object.payload.key {
            _ if path.ends_with(HISTORY_ENDING.as_bytes()) => HISTORY_ENDING,
            Some(_) => ".atbake",
            None => ".atbak",
        };
        let (length, end) = extent(&object, size, &disk.part(spot..disk.len()));
        let identity = [digest.as_bytes(), &preamble.modified.unwrap_or(0.0).to_le_bytes(), path].concat();
        let range = spot..spot.saturating_add(length).min(disk.len());
        Ok(Some(Carving {
            end,
            identity: Some(identity),
            is_provable: true,
            is_listed_by_its_start: ending != HISTORY_ENDING,
            ..Carving::new(range, (CARVED_PATH, ending))
        }))
    }

    fn usual_starts(&self) -> &'static [&'static [u8]] {
        &[&[1, 1, 16], &[1, 0]]
    }

    /// The size of a content that is not gzipped says how long the cipher's padding is, and CBC needs only the block before it.
    fn clues(&self, file: &Source) -> Clues {
        let Ok(Object { payload, preamble, content, .. }) = Object::open(file, &self.keys) else {
            return Clues::default();
        };
        let Some(key) = payload.key else { return Clues::default() };
        let end_test = preamble.size.filter(|_| !file.is_open_ended()).map(|size| {
            let kept = (content.start.wrapping_add(size) % BLOCK as u64) as usize;
            let passes = move |bytes: &LastBytes| {
                let mut blocks = Cursor::new(bytes);
                let mut last = Block::default();
                key.decrypt(blocks.array().unwrap_or_default(), blocks.rest(), &mut last);
                cipher::unpad(&last).is_some_and(|content| content.len() == kept)
            };
            EndTest { passes: Box::new(passes), is_sure: BLOCK - kept >= SURE_PADDING }
        });
        Clues { is_random: true, end_test }
    }

    fn exact_length(&self, file: &Source) -> Option<u64> {
        let object = Object::open(file, &self.keys).ok()?;
        let mut stream = GzDecoder::new(object.payload.clear.reader(object.content.start..u64::MAX));
        io::copy(&mut (&mut stream).take(object.preamble.size?.saturating_add(1)), &mut io::sink()).ok()?;
        Some(stored_length(&object, stream.get_ref().offset()))
    }

    fn conclude(&mut self, disk: &Source, _: &dyn OldFiles) -> Conclusion {
        let kinds = [(&self.with_iv, 1 << 24), (&self.without_iv, 1 << 16)];
        let locked =
            kinds.into_iter().filter(|(locked, odds)| locked.are_objects(disk, *odds)).map(|(locked, _)| locked);
        let count: u64 = locked.clone().map(|locked| locked.count).sum();
        let first: Vec<_> = locked.flat_map(|locked| &locked.first).collect();
        if !self.has_opened {
            let carving = |&spot: &u64| Carving::new(spot..spot + SECTOR as u64, (CARVED_PATH, ".atbake"));
            return Conclusion { more: first.into_iter().map(carving).collect(), ..Conclusion::default() };
        }
        let message = format!("no key that was given opens what looks like {}", counted(count, "more object"));
        let finding =
            first.first().map(|&&spot| (STORE, Finding::harmless(Code::NoKey, message).at(spot).hint(HOW_TO_EXPORT)));
        Conclusion { findings: Vec::from_iter(finding), ..Conclusion::default() }
    }
}

/// Whether the start of a payload has the times of a preamble, which follow its digest.
fn has_preamble_fields(payload: &[u8]) -> bool {
    let start = payload.get(..FIELDS_WITHIN).unwrap_or(payload);
    [",modified=", ",accessed="].iter().all(|key| memchr::memmem::find(start, key.as_bytes()).is_some())
}

/// Whether zeros come before `spot`, and again after a header of that length and whole cipher blocks.
fn lies_between_zeros(disk: &Source, spot: u64, header: u64) -> Result<bool> {
    if spot == 0 || !is_all_zeros(&disk.peek(spot.saturating_sub(ZEROS as u64)..spot)) {
        return Ok(false);
    }
    let mut reader = io::BufReader::new(disk.reader_around_holes(spot..disk.len()));
    let mut sector = [0; SECTOR];
    for passed in (0..(disk.len() - spot) / SECTOR as u64).map(|count| count * SECTOR as u64) {
        reader.read_exact(&mut sector).map_err(Error::unreadable)?;
        let used = used_length(&sector);
        if used + ZEROS <= SECTOR {
            return Ok((passed + used as u64) % BLOCK as u64 == header % BLOCK as u64);
        }
    }
    // In a folder each file is scanned by itself, so the end of the disk is the end of a file.
    Ok((disk.len() - spot) % BLOCK as u64 == header % BLOCK as u64)
}

/// The length of an object whose content ends at this offset of its payload.
fn stored_length(object: &Object, end: u64) -> u64 {
    object.in_file(if object.payload.key.is_some() { (end + 1).next_multiple_of(BLOCK as u64) } else { end })
}

/// Where an object ends. Its size tells that unless it is gzipped, and then the end is left open until it is read.
fn extent(object: &Object, size: u64, rest: &Source) -> (u64, End) {
    let header = object.payload.header;
    let key = object.payload.key.as_ref();
    let stored = |content: u64| stored_length(object, object.content.start.saturating_add(content.min(rest.len())));
    let as_it_is = rest.part(0..stored(size));
    // The preamble's `z` field may be lost with the IV, and the stored file may itself be a gzip file.
    let is_as_it_is = || {
        let payload = Payload::new(&as_it_is, header, key);
        let (length, is_well_padded) = payload.measure();
        let whole =
            Object { payload, content: object.content.start..length, preamble: object.preamble.clone(), ..*object };
        is_well_padded && length == object.content.start.saturating_add(size) && !whole.is_gzipped()
    };
    let is_gzipped = object.preamble.gzipped.unwrap_or_else(|| object.starts_as_gzip() && !is_as_it_is());
    if is_gzipped { (stored(size.saturating_add(size / 8 + 4096)), End::AtMost) } else { (as_it_is.len(), End::Exact) }
}
