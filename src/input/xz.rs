//! Unpacking xz up to its very last byte.

use std::io::{self, BufRead, Read};

use lzma_rust2::{Action, Status, XzStream};

/// A header can ask for a dictionary of 4 GiB. `xz -9` needs 65 MiB.
const MEMORY_KIB: u32 = 1 << 20;

/// Reads one or more xz streams. The crate's own reader drops a chunk that is cut short, which can be 2 MiB of output.
pub struct Unxz<R> {
    input: R,
    stream: XzStream,
}

impl<R: BufRead> Unxz<R> {
    pub fn new(input: R) -> Self {
        Self { input, stream: XzStream::new_mem_limit(true, MEMORY_KIB) }
    }
}

impl<R: BufRead> Read for Unxz<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut action = Action::Run;
        loop {
            let step = self.stream.process(self.input.fill_buf()?, out, action)?;
            self.input.consume(step.bytes_consumed);
            match (step.bytes_produced, step.bytes_consumed, action) {
                (0, ..) if step.status == Status::StreamEnd || out.is_empty() => return Ok(0),
                (0, 0, Action::Finish) => return Err(io::ErrorKind::UnexpectedEof.into()),
                // Only once all that was decoded is out may it learn that the input is over.
                (0, 0, Action::Run) => action = Action::Finish,
                (0, ..) => {}
                (produced, ..) => return Ok(produced),
            }
        }
    }
}
