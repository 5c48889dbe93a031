//! A temporary copy of the blocks of a package that have been fetched, so that reading them again costs no request.

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::input::shortage::{self, Evictable};
use crate::platform::{self, Folder};

/// All copies together take at most this, and each at most half of what is free in `TMPDIR`.
const ROOM: u64 = 1 << 30;

static TAKEN: AtomicU64 = AtomicU64::new(0);

/// A cache on disk. If anything goes wrong with it, it is dropped and the blocks are fetched again.
pub struct Spill(Mutex<Option<Blocks>>);

struct Blocks {
    file: File,
    length: u64,
    room: u64,
    /// Where each block lies in the file, by its offset in the object.
    places: BTreeMap<u64, u64>,
}

impl Blocks {
    fn new() -> io::Result<Self> {
        let space = Folder::open(&platform::temporary_folder())?.space()?;
        let room = space.map_or(ROOM, |space| space.free / 2);
        Ok(Self { file: platform::temporary_file()?, length: 0, room, places: BTreeMap::default() })
    }

    fn add(&mut self, start: u64, block: &[u8]) -> io::Result<()> {
        let bytes = block.len() as u64;
        if self.places.contains_key(&start) || self.length + bytes > self.room || TAKEN.load(Relaxed) + bytes > ROOM {
            return Ok(());
        }
        self.file.seek(SeekFrom::Start(self.length))?;
        self.file.write_all(block)?;
        self.places.insert(start, self.length);
        self.length += bytes;
        TAKEN.fetch_add(bytes, Relaxed);
        Ok(())
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        TAKEN.fetch_sub(self.length, Relaxed);
    }
}

impl Spill {
    pub fn new() -> Arc<Self> {
        let spill = Arc::new(Self(Blocks::new().ok().into()));
        shortage::register(Arc::downgrade(&spill) as _);
        spill
    }

    /// Keeps the block that lies at `start` in the object, if there is room.
    pub fn keep(&self, start: u64, block: &[u8]) {
        self.0.lock().take_if(|blocks| blocks.add(start, block).is_err());
    }

    /// The offset of the first block after `start` that is kept.
    pub fn next_kept(&self, start: u64) -> Option<u64> {
        self.0.lock().as_ref()?.places.range(start + 1..).next().map(|(&kept, _)| kept)
    }

    /// Fills `buffer` from the offset `inside` of the block at `start`. False if that block is not kept.
    pub fn read(&self, start: u64, inside: u64, buffer: &mut [u8]) -> bool {
        let Some(blocks) = &*self.0.lock() else { return false };
        let Some(place) = blocks.places.get(&start) else { return false };
        platform::read_at(&blocks.file, buffer, place + inside).is_ok_and(|count| count == buffer.len())
    }
}

impl Evictable for Spill {
    fn evict(&self) -> bool {
        self.0.lock().take().is_some()
    }
}
