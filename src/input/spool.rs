//! Gives a stream random access: a short one in memory, a long one in an unlinked temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use super::backing::CHUNK;
use super::source::{Access, Source};
use super::way::{Halt, Way};
use crate::archive::{Error, Escaped, Result, describe_io, is_all_zeros};
use crate::platform::{self, Patient};

const MAX_IN_MEMORY: usize = 1 << 20;

/// Takes bytes, to give them back as a [`Source`].
pub struct Spool {
    memory: Vec<u8>,
    file: Option<File>,
    halt: Halt,
}

impl Spool {
    pub fn new(halt: &Halt) -> Self {
        Self { memory: Vec::new(), file: None, halt: halt.clone() }
    }

    pub fn finish(self, access: Access) -> Result<Source> {
        let Some(mut file) = self.file else { return Ok(self.memory.into()) };
        let ended = file.stream_position().and_then(|length| file.set_len(length));
        ended.and_then(|()| Source::whole(file, access)).map_err(|error| cannot_spool(&error, &self.halt))
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = match &mut self.file {
            Some(file) => file,
            None if self.memory.len() + bytes.len() <= MAX_IN_MEMORY => return self.memory.write(bytes),
            None => {
                let file = self.file.insert(platform::temporary_file()?);
                // Without holes it only takes more room.
                let _ = platform::allow_holes(file);
                file.write_all(&std::mem::take(&mut self.memory))?;
                file
            }
        };
        // Holes keep a decompression bomb of zeros from filling the disk on its way to the limit.
        if is_all_zeros(bytes) {
            file.seek(SeekFrom::Current(bytes.len() as i64))?;
            return Ok(bytes.len());
        }
        file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Spooled {
    pub source: Source,
    /// Why the stream ended early.
    pub failure: Option<io::Error>,
}

pub fn pipe(pipe: File, way: &Way) -> Result<Source> {
    let Spooled { source, failure } = spool(&mut Patient(pipe), way.access, &way.halt)?;
    failure.map_or(Ok(source), |error| Err(Error::unreadable(error)))
}

pub fn spool(stream: &mut dyn Read, access: Access, halt: &Halt) -> Result<Spooled> {
    // Most members of a zip are small, and clearing a whole chunk for each would cost more than inflating it.
    let mut buffer = vec![0; CHUNK / 16];
    let mut spool = Spool::new(halt);
    let failure = loop {
        match stream.read(&mut buffer) {
            Ok(0) => break None,
            Ok(count) => {
                spool.write_all(buffer.get(..count).unwrap_or_default()).map_err(|error| cannot_spool(&error, halt))?
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => break Some(error),
        }
        if spool.file.is_some() {
            buffer.resize(CHUNK, 0);
        }
    };
    Ok(Spooled { source: spool.finish(access)?, failure })
}

/// Halts the run: the fault is the machine's, and a format would take it for damage to the file that it asked for.
pub fn cannot_spool(error: &io::Error, halt: &Halt) -> Error {
    let folder = Escaped::path(&platform::temporary_folder());
    let mut hint = String::from(platform::TMPDIR_ADVICE);
    if let Some(advice) = platform::sandbox_advice(error) {
        hint = format!("{hint}; {advice}");
    }
    let message = format!("cannot write a temporary file in {folder} (TMPDIR): {}", describe_io(error));
    let error = Error::input(message).hint(hint);
    halt.spool_failure.get_or_init(|| error.clone());
    error
}
