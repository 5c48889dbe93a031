//! One object's bytes: a small one's by one request, and a large one's by ranges that grow while it is read in order.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta};
use parking_lot::Mutex;

use super::client::{Answer, Client};
use super::error::RequestError;
use super::http::{FIRST_BYTE_TIMEOUT, TIMEOUT};
use crate::budget::{Budget, Cache, Cost, Evictable, Slot};
use crate::diagnostics::{Error, Result};
use crate::platform::{self, Folder};
use crate::source::{Backing, Backoff, Cause, Holes, ReadPattern, Source, Storage};
use crate::tree::Metadata;

const LARGEST_WHOLE: u64 = 1 << 20;
const BLOCK: u64 = 256 << 10;
const GROWTH: u64 = 8;
const LONGEST_RANGE: u64 = 256 << 20;
/// How many open responses an object keeps: one for each possible thread.
const IDLE_STREAMS: usize = 16;
const ROOM: u64 = 24 << 20;
const LEAST_COST: u64 = ROOM / 512;
/// In a zip or tar, a response this close to the wanted block is read further, since its bytes are on their way
/// already.
const MAX_CATCH_UP: u64 = 32 << 20;
/// Bounds the retries for a server that keeps sending a few bytes and then failing.
const REQUESTS_PER_BLOCK: usize = 32;

type Block = Vec<u8>;

/// What all objects of a bucket share.
pub struct Fetcher {
    pub client: Client,
    blocks: Cache,
    budget: Arc<Budget>,
}

pub struct Object {
    key: Path,
    size: u64,
    /// The object's modification time, in seconds since 1970.
    modified: i64,
    /// The version that the first response named. Ranges of two versions must not be joined.
    version: OnceLock<Option<String>>,
    slots: Mutex<HashMap<u64, Arc<Slot<Block>>>>,
    backoff: Backoff,
}

/// An object that is being read.
struct OpenObject {
    fetcher: Arc<Fetcher>,
    object: Arc<Object>,
    /// The open responses, oldest first.
    streams: Mutex<Vec<Stream>>,
    /// The last two blocks that were read, kept whatever other objects need.
    recent: Mutex<[Option<Arc<Block>>; 2]>,
    /// Set once a large object turns out to be a package.
    spill: OnceLock<Arc<Spill>>,
}

/// The unread rest of one response.
struct Stream {
    left: Range<u64>,
    asked: u64,
    arrived: io::Cursor<Vec<u8>>,
    body: BoxStream<'static, object_store::Result<Vec<u8>>>,
}

impl Fetcher {
    pub fn new(client: Client, budget: Arc<Budget>) -> Self {
        Self { client, budget, blocks: Cache::new(Cost::of_memory(ROOM)) }
    }
}

impl Object {
    pub fn new(listed: &ObjectMeta) -> Self {
        let key = listed.location.clone();
        let size = listed.size;
        let modified = listed.last_modified.timestamp();
        Self { key, size, modified, version: OnceLock::new(), slots: Mutex::default(), backoff: Backoff::default() }
    }

    pub fn metadata(&self) -> Metadata {
        Metadata { length: self.size, modified: jiff::Timestamp::from_second(self.modified).ok() }
    }

    /// Opens an object and fetches its start, so that one that cannot be had is not taken for one with a destroyed header.
    pub fn open(self: &Arc<Self>, fetcher: &Arc<Fetcher>) -> Result<Source> {
        if self.size == 0 {
            return Ok(Vec::new().into());
        }
        let opened = OpenObject {
            fetcher: fetcher.clone(),
            object: self.clone(),
            streams: Mutex::default(),
            recent: Mutex::default(),
            spill: OnceLock::new(),
        };
        opened.block(0)?;
        // The open responses and any spill each take a descriptor.
        Ok(Source::new(opened, self.size).stored_in(Storage::File))
    }

    fn block_size(&self) -> u64 {
        if self.size <= LARGEST_WHOLE { LARGEST_WHOLE } else { BLOCK }
    }

    fn slot(&self, start: u64) -> Arc<Slot<Block>> {
        let mut slots = self.slots.lock();
        if slots.len() as u64 > 4 * ROOM / BLOCK {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1 || !slot.is_vacant());
        }
        slots.entry(start).or_default().clone()
    }
}

impl OpenObject {
    fn block(&self, start: u64) -> Result<Arc<Block>> {
        let client = &self.fetcher.client;
        let object = &self.object;
        let block = self.fetcher.blocks.get(&object.slot(start), || {
            client.check().and(object.backoff.check())?;
            let fetched = self.catch_up(start).and_then(|()| self.fetch_block(start));
            let block =
                fetched.map_err(|fault| client.explain(fault)).inspect_err(|error| object.backoff.remember(error))?;
            let cost = Cost::of_memory(LEAST_COST.max(block.len() as u64));
            Ok((block, cost))
        })?;
        let [last, before] = &mut *self.recent.lock();
        if last.as_ref().is_none_or(|last| !Arc::ptr_eq(last, &block)) {
            *before = last.replace(block.clone());
        }
        Ok(block)
    }

    /// Reads an open response up to `start`, if it covers that. Going from header to header would otherwise abandon a
    /// response at every large member.
    fn catch_up(&self, start: u64) -> Answer<()> {
        if self.spill.get().is_none() {
            return Ok(());
        }
        let is_near = |left: &Range<u64>| left.contains(&start) && start - left.start <= MAX_CATCH_UP;
        let from =
            self.streams.lock().iter().filter(|stream| is_near(&stream.left)).map(|stream| stream.left.start).max();
        for skipped in (from.unwrap_or(start)..start).step_by(BLOCK as usize) {
            self.fetch_block(skipped)?;
        }
        Ok(())
    }

    fn fetch_block(&self, start: u64) -> Answer<Block> {
        let block = self.fetch(start..self.object.size.min(start + self.object.block_size()))?;
        if let Some(spill) = self.spill.get() {
            spill.keep(start, &block);
        }
        Ok(block)
    }

    fn fetch(&self, range: Range<u64>) -> Answer<Block> {
        let client = &self.fetcher.client;
        let length = range.end - range.start;
        let mut block = Vec::with_capacity(length as usize);
        let mut stream = self.idle_stream_at(range.start);
        let asked =
            stream.as_ref().map_or(length, |ended| ended.asked.saturating_mul(GROWTH).clamp(length, LONGEST_RANGE));
        stream.take_if(|ended| ended.left.is_empty());
        let kept = self.spill.get().and_then(|spill| spill.next_kept(range.start));
        let end = kept.unwrap_or(self.object.size).min(range.start + asked);
        for _ in 0..REQUESTS_PER_BLOCK {
            let before = block.len();
            let is_whole = client.with_retries(|| {
                let rest = range.start + block.len() as u64..end;
                let mut answer = stream.take().map_or_else(|| self.request(rest), Ok)?;
                match answer.read_onto(&mut block, length as usize, client) {
                    Ok(()) => self.keep_idle(answer),
                    Err(fault) if block.len() == before => return Err(fault),
                    Err(_) => return Ok(false),
                }
                Ok(true)
            })?;
            if is_whole {
                return Ok(block);
            }
        }
        Err(RequestError::Network("its body stops again and again".into()))
    }

    fn idle_stream_at(&self, offset: u64) -> Option<Stream> {
        let mut streams = self.streams.lock();
        let place = streams.iter().position(|stream| stream.left.start == offset)?;
        Some(streams.remove(place))
    }

    fn keep_idle(&self, mut stream: Stream) {
        if stream.left.is_empty() {
            // Only a body that was read to its end frees its connection for the next request.
            self.fetcher.client.wait(stream.body.next());
        }
        let mut streams = self.streams.lock();
        if streams.len() == IDLE_STREAMS {
            streams.remove(0);
        }
        streams.push(stream);
    }

    fn request(&self, range: Range<u64>) -> Answer<Stream> {
        let client = &self.fetcher.client;
        let object = &self.object;
        let options =
            GetOptions { range: (range != (0..object.size)).then(|| range.clone().into()), ..Default::default() };
        let answer = client.wait(client.store().get_opts(&object.key, options))?;
        client.has_served(&object.key);
        if answer.meta.size != object.size
            || *object.version.get_or_init(|| answer.meta.e_tag.clone()) != answer.meta.e_tag
        {
            return Err(RequestError::Other("it has changed since it was listed"));
        }
        let body = answer.into_stream().map(|chunk| chunk.map(Vec::from)).boxed();
        Ok(Stream { asked: range.end - range.start, left: range, arrived: io::Cursor::default(), body })
    }
}

impl Stream {
    /// Reads until `block` has `length` bytes.
    fn read_onto(&mut self, block: &mut Block, length: usize, client: &Client) -> Answer<()> {
        while block.len() < length {
            let wanted = self.left.end.saturating_sub(self.left.start).min((length - block.len()) as u64);
            match (&mut self.arrived).take(wanted).read_to_end(block) {
                Ok(count @ 1..) => self.left.start += count as u64,
                _ => {
                    let limit = if self.arrived.get_ref().is_empty() { FIRST_BYTE_TIMEOUT } else { TIMEOUT };
                    let chunk = client.wait_at_most(limit, self.body.next())?.filter(|_| wanted > 0);
                    self.arrived =
                        io::Cursor::new(chunk.ok_or_else(|| RequestError::Network("its body ends early".into()))??);
                }
            }
        }
        Ok(())
    }
}

impl Backing for OpenObject {
    fn fill(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<Holes> {
        let block_size = self.object.block_size();
        while !buffer.is_empty() {
            let inside = offset % block_size;
            let (part, rest) = buffer.split_at_mut(buffer.len().min((block_size - inside) as usize));
            if !self.spill.get().is_some_and(|spill| spill.read(offset - inside, inside, part)) {
                let block = self.block(offset - inside).map_err(|error| Error::io(format!("cannot read: {error}")))?;
                let bytes = block.get(inside as usize..inside as usize + part.len());
                part.copy_from_slice(bytes.ok_or_else(|| Cause::Missing.into_error())?);
            }
            offset += part.len() as u64;
            buffer = rest;
        }
        Ok(Holes::default())
    }

    /// An object that one request fetches whole counts as local.
    fn is_remote(&self) -> bool {
        self.object.size > LARGEST_WHOLE
    }

    fn expect_reads(&self, _: ReadPattern) {
        if self.is_remote() {
            self.spill.get_or_init(|| Spill::new(&self.fetcher.budget));
        }
    }
}

/// All copies together take at most this, and each at most half of what is free in `TMPDIR`.
const SPILL_ROOM: u64 = 1 << 30;

/// A temporary copy of the fetched blocks of a package, so that reading them again costs no request.
/// If anything goes wrong with it, it is dropped and the blocks are fetched again.
struct Spill(Mutex<Option<Blocks>>);

struct Blocks {
    file: File,
    length: u64,
    room: u64,
    budget: Arc<Budget>,
    /// Where each block lies in the file, by its offset in the object.
    places: BTreeMap<u64, u64>,
}

impl Blocks {
    fn new(budget: Arc<Budget>) -> io::Result<Self> {
        let space = Folder::open(&platform::temporary_folder())?.space()?;
        let room = space.map_or(SPILL_ROOM, |space| space.free / 2);
        Ok(Self { file: platform::temporary_file()?, length: 0, room, budget, places: BTreeMap::default() })
    }

    fn add(&mut self, start: u64, block: &[u8]) -> io::Result<()> {
        let bytes = block.len() as u64;
        if self.places.contains_key(&start)
            || self.length + bytes > self.room
            || self.budget.spilled_bytes.load(Relaxed) + bytes > SPILL_ROOM
        {
            return Ok(());
        }
        self.file.seek(SeekFrom::Start(self.length))?;
        self.file.write_all(block)?;
        self.places.insert(start, self.length);
        self.length += bytes;
        self.budget.spilled_bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        self.budget.spilled_bytes.fetch_sub(self.length, Relaxed);
    }
}

impl Spill {
    pub fn new(budget: &Arc<Budget>) -> Arc<Self> {
        let spill = Arc::new(Self(Blocks::new(budget.clone()).ok().into()));
        budget.evict_on_shortage(Arc::downgrade(&spill) as _);
        spill
    }

    /// Keeps the block that lies at `start` in the object, if there is room.
    pub fn keep(&self, start: u64, block: &[u8]) {
        self.0.lock().take_if(|blocks| blocks.add(start, block).is_err());
    }

    /// The offset of the first block after `start` that is kept.
    fn next_kept(&self, start: u64) -> Option<u64> {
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
