//! Copying a stream while hashing it.

use std::io::{self, Read, Write};
use std::sync::mpsc::channel;
use std::thread;

use super::source::CHUNK;
use crate::archive::{Error, Result};

/// Below this, starting a thread costs more than it saves.
const MIN_PIPELINED: u64 = 2 << 20;
const BUFFERS: usize = 8;

/// How a copy ended.
pub struct Copied {
    pub length: u64,
    /// Why the stream could not be read further.
    pub failure: Option<io::Error>,
}

/// Copies up to `length` bytes to `out` and feeds them to `hash`. With `threads` to spare, a long stream is hashed on
/// one of its own: SHA-256 is slower than all that happens to the bytes besides.
pub fn copy_hashing(
    stream: &mut dyn Read,
    length: u64,
    hash: &mut (dyn FnMut(&[u8]) + Send),
    out: &mut dyn Write,
    threads: usize,
) -> Result<Copied> {
    let mut chunks = Chunks { stream, left: length, failure: None };
    if threads > 1 && length >= MIN_PIPELINED {
        pipelined(&mut chunks, hash, out)?;
    }
    // All of a short stream; also of a long one, if no thread could be had.
    let mut buffer = Vec::new();
    while chunks.next_into(&mut buffer) {
        hash(&buffer);
        out.write_all(&buffer).map_err(Error::output)?;
    }
    Ok(Copied { length: length - chunks.left, failure: chunks.failure })
}

fn pipelined(chunks: &mut Chunks, hash: &mut (dyn FnMut(&[u8]) + Send), out: &mut dyn Write) -> Result<()> {
    thread::scope(|scope| {
        let (to_hash, filled) = channel::<Vec<u8>>();
        let (to_reuse, hashed) = channel();
        let hasher = thread::Builder::new().spawn_scoped(scope, move || {
            for buffer in filled {
                hash(&buffer);
                let _ = to_reuse.send(buffer);
            }
        });
        if hasher.is_ok() {
            for mut buffer in std::iter::repeat_n(Vec::new(), BUFFERS).chain(hashed) {
                if !chunks.next_into(&mut buffer) {
                    break;
                }
                out.write_all(&buffer).map_err(Error::output)?;
                let _ = to_hash.send(buffer);
            }
        }
        Ok(())
    })
}

struct Chunks<'a> {
    stream: &'a mut dyn Read,
    left: u64,
    failure: Option<io::Error>,
}

impl Chunks<'_> {
    /// Replaces `buffer` by the next chunk. False once there is none.
    fn next_into(&mut self, buffer: &mut Vec<u8>) -> bool {
        if self.left == 0 || self.failure.is_some() {
            return false;
        }
        buffer.resize(self.left.min(CHUNK as u64) as usize, 0);
        let mut filled = 0;
        while let Some(room) = buffer.get_mut(filled..).filter(|room| !room.is_empty() && self.failure.is_none()) {
            match self.stream.read(room) {
                Ok(0) => self.failure = Some(io::Error::new(io::ErrorKind::UnexpectedEof, "it is cut short")),
                Ok(count) => filled += count,
                Err(error) => self.failure = Some(error),
            }
        }
        buffer.truncate(filled);
        self.left -= filled as u64;
        filled > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hash_and_output_see_the_same_bytes_on_any_number_of_threads() {
        let bytes: Vec<u8> = (0..3_000_001u32).map(|at| (at % 253) as u8).collect();
        for (threads, asked) in [(1, 3_000_000), (2, 3_000_000), (1, 4_000_000), (2, 4_000_000)] {
            let (mut hashed, mut written) = (Vec::new(), Vec::new());
            let mut hash = |chunk: &[u8]| hashed.extend_from_slice(chunk);
            let copied = copy_hashing(&mut &bytes[..], asked as u64, &mut hash, &mut written, threads).unwrap();
            let expected = &bytes[..bytes.len().min(asked)];
            assert!(hashed == expected && written == expected);
            assert_eq!((copied.length, copied.failure.is_some()), (expected.len() as u64, asked > bytes.len()));
        }
    }
}
