//! Reads the files to pack, in order. Opening small files is most of the work, so other threads do that in advance.

use std::io::{Read, Write};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;

use super::CHUNK;
use super::disk::retrying;
use super::gather::FileToPack;
use crate::diagnostics::{Error, Escaped, Result};
use crate::{parallel, platform};

/// How many neighbouring files a thread takes at a time. It leaves out those larger than [`MAX_SMALL`].
const BATCH: usize = 64;
const MAX_SMALL: u64 = 64 << 10;
const MAX_THREADS: usize = 4;

/// The contents of a batch's small files, and where each ends. It stops short at a file that could not be read,
/// which is then read again in its turn, and reported.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

pub struct ReadAhead<'a> {
    files: &'a [FileToPack],
    /// One channel for each thread. The threads take the batches in turn.
    readers: Vec<Receiver<Batch>>,
    batch: Batch,
    buffer: Vec<u8>,
}

impl<'a> ReadAhead<'a> {
    pub fn start(scope: &mut parallel::Scope<'a, '_>, files: &'a [FileToPack], threads: usize) -> Self {
        let threads = platform::threads_that_fit(threads, 0);
        let threads = if threads > 1 && files.len() > BATCH { threads.min(MAX_THREADS) } else { 0 };
        let reader = |turn: usize| {
            let (sender, receiver) = sync_channel(2);
            let batches = files.chunks(BATCH).skip(turn).step_by(threads);
            // If the thread does not start, its files are read when they are asked for.
            let _ = scope.start(thread::Builder::new(), move || {
                let mut buffer = Vec::new();
                for files in batches {
                    if sender.send(read_batch(files, &mut buffer)).is_err() {
                        break;
                    }
                }
            });
            receiver
        };
        Self { files, readers: (0..threads).map(reader).collect(), batch: Batch::default(), buffer: Vec::new() }
    }

    /// Copies file `number`. The files must be asked for in order.
    pub fn copy(&mut self, number: usize, out: &mut dyn Write) -> Result<()> {
        let Some(file) = self.files.get(number) else { return Ok(()) };
        let place = number % BATCH;
        if place == 0 {
            let reader = self.readers.get(number / BATCH % self.readers.len().max(1));
            // Without a batch, each of its files is read below instead.
            self.batch = reader.and_then(|reader| reader.recv().ok()).unwrap_or_default();
        }
        let Batch { bytes, ends } = &self.batch;
        let start = place.checked_sub(1).and_then(|before| ends.get(before)).copied().unwrap_or(0);
        match ends.get(place).filter(|_| file.size <= MAX_SMALL).and_then(|&end| bytes.get(start..end)) {
            Some(content) => out.write_all(content).map_err(Error::output),
            None => copy(file, &mut self.buffer, out),
        }
    }
}

fn read_batch(files: &[FileToPack], buffer: &mut Vec<u8>) -> Batch {
    let mut bytes =
        Vec::with_capacity(files.iter().map(|file| file.size).filter(|&size| size <= MAX_SMALL).sum::<u64>() as usize);
    let ends = files
        .iter()
        .map_while(|file| (file.size > MAX_SMALL || copy(file, buffer, &mut bytes).is_ok()).then_some(bytes.len()))
        .collect();
    Batch { bytes, ends }
}

/// Copies a file. If it has grown, one byte too many is copied, so that the caller notices.
fn copy(file: &FileToPack, buffer: &mut Vec<u8>, out: &mut dyn Write) -> Result<()> {
    let unreadable = |error| Error::unreadable(error).about(Escaped::path(&file.location));
    let mut content =
        platform::open_without_waiting(&file.location).map_err(unreadable)?.take(file.size.saturating_add(1));
    buffer.resize(CHUNK, 0);
    loop {
        let count = retrying(|| content.read(buffer)).map_err(unreadable)?;
        out.write_all(buffer.get(..count).unwrap_or_default()).map_err(Error::output)?;
        // A short read that ends where the file should has met its end, which saves asking again.
        if count == 0 || count < CHUNK && content.limit() == 1 {
            return Ok(());
        }
    }
}
