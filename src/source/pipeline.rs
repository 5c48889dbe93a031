//! Copying a stream while hashing it.

use std::io::{self, BufRead, Write};
use std::sync::mpsc::channel;
use std::thread;

use super::CHUNK;
use crate::budget::threads;
use crate::diagnostics::{Error, Result};

/// Below this, starting a thread costs more than it saves.
const MIN_PIPELINED: u64 = 2 << 20;
const BUFFERS: usize = 8;
/// A stage's stack is small: every worker may run a pipeline, and stacks count against a limit on memory.
const STAGE_STACK: usize = 512 << 10;

/// How a copy ended.
pub struct Streamed {
    pub length: u64,
    /// Why the stream could not be read further. `None` if it came to its end, however early.
    pub failure: Option<io::Error>,
}

/// How many threads share the reading, hashing and writing of a long stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stages {
    One,
    /// For a stream that takes longer to read than to hash and write: a third thread would only interrupt the reader.
    Two,
    Three,
}

/// Copies up to `length` bytes to `out` and feeds them to `hash`. `stages` is asked before each chunk, since a core may fall
/// idle halfway through a long stream.
pub fn copy_hashing(
    stream: &mut (dyn BufRead + Send),
    length: u64,
    hash: &mut (dyn FnMut(&[u8]) + Send),
    out: &mut dyn Write,
    stages: &dyn Fn() -> Stages,
) -> Result<Streamed> {
    let mut chunks = Chunks { stream, left: length, has_ended: false, failure: None };
    let mut has_tried_threads = false;
    while chunks.left > 0 && !chunks.has_ended {
        if !has_tried_threads
            && chunks.left >= MIN_PIPELINED
            && let stages @ (Stages::Two | Stages::Three) = stages()
        {
            has_tried_threads = true;
            pipelined(&mut chunks, hash, out, stages)?;
            continue;
        }
        match chunks.stream.fill_buf() {
            Ok([]) => break,
            Ok(chunk) => {
                let chunk = chunk.get(..chunks.left.try_into().unwrap_or(usize::MAX)).unwrap_or(chunk);
                hash(chunk);
                out.write_all(chunk).map_err(Error::output)?;
                let count = chunk.len();
                chunks.stream.consume(count);
                chunks.left -= count as u64;
            }
            Err(error) => (chunks.has_ended, chunks.failure) = (true, Some(error)),
        }
    }
    Ok(Streamed { length: length - chunks.left, failure: chunks.failure })
}

/// Runs the stages on threads that pass a few buffers round. This thread writes, since `out` is not `Send`.
fn pipelined(
    chunks: &mut Chunks,
    hash: &mut (dyn FnMut(&[u8]) + Send),
    out: &mut dyn Write,
    stages: Stages,
) -> Result<()> {
    threads::scope(|scope| {
        let stage = || thread::Builder::new().stack_size(STAGE_STACK);
        let (to_use, filled) = channel::<Vec<u8>>();
        let (to_fill, written) = channel();
        let (to_write, mut hash_here) = if stages == Stages::Three {
            let (to_write, hashed) = channel();
            let hasher = move || {
                for buffer in filled {
                    hash(&buffer);
                    if to_write.send(buffer).is_err() {
                        break;
                    }
                }
            };
            let Ok(()) = scope.start(stage(), hasher) else { return Ok(()) };
            (hashed, None)
        } else {
            (filled, Some(hash))
        };
        let reader = move || {
            for mut buffer in std::iter::repeat_n(Vec::new(), BUFFERS).chain(written) {
                if !chunks.next_into(&mut buffer) || to_use.send(buffer).is_err() {
                    break;
                }
            }
        };
        let Ok(()) = scope.start(stage(), reader) else { return Ok(()) };
        for buffer in to_write {
            if let Some(hash) = &mut hash_here {
                hash(&buffer);
            }
            out.write_all(&buffer).map_err(Error::output)?;
            // Sending fails once the reader has reached the end of the stream, and needs no more buffers.
            let _ = to_fill.send(buffer);
        }
        Ok(())
    })
}

struct Chunks<'a> {
    stream: &'a mut (dyn BufRead + Send),
    left: u64,
    has_ended: bool,
    failure: Option<io::Error>,
}

impl Chunks<'_> {
    /// Replaces `buffer` by the next chunk. False once there is none.
    fn next_into(&mut self, buffer: &mut Vec<u8>) -> bool {
        if self.left == 0 || self.has_ended {
            return false;
        }
        buffer.resize(self.left.min(CHUNK as u64) as usize, 0);
        let mut filled = 0;
        while let Some(room) = buffer.get_mut(filled..).filter(|room| !room.is_empty() && !self.has_ended) {
            match self.stream.read(room) {
                Ok(0) => self.has_ended = true,
                Ok(count) => filled += count,
                Err(error) => (self.has_ended, self.failure) = (true, Some(error)),
            }
        }
        buffer.truncate(filled);
        self.left -= filled as u64;
        filled > 0
    }
}

/// A writer that hands its bytes to a function.
pub struct Sink<F>(pub F);

impl<F: FnMut(&[u8]) -> io::Result<()>> Write for Sink<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hash_and_output_see_the_same_bytes_on_any_number_of_threads() {
        let bytes: Vec<u8> = (0..3_000_001u32).map(|at| (at % 253) as u8).collect();
        for (stages, asked) in [Stages::One, Stages::Two, Stages::Three]
            .into_iter()
            .flat_map(|stages| [(stages, 3_000_000), (stages, 4_000_000)])
        {
            let mut hashed = Vec::new();
            let mut written = Vec::new();
            let mut hash = |chunk: &[u8]| hashed.extend_from_slice(chunk);
            // The first chunk is copied before a core falls idle.
            let is_idle = std::cell::Cell::new(false);
            let stages = || if is_idle.replace(true) { stages } else { Stages::One };
            let mut stream = io::BufReader::new(&bytes[..]);
            let copied = copy_hashing(&mut stream, asked as u64, &mut hash, &mut written, &stages).unwrap();
            let expected = &bytes[..bytes.len().min(asked)];
            assert!(hashed == expected && written == expected);
            assert_eq!((copied.length, copied.failure.is_some()), (expected.len() as u64, false));
        }
    }
}
