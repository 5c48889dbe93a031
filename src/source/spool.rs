//! Gives a stream random access: a short one in memory, a long one in an unlinked temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use aes::Aes128;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher, StreamCipherSeek};
use zeroize::Zeroizing;

use super::{Access, Backing, CHUNK, Cause, Context, Disk, Expense, Holes, Source, Storage, is_all_zeros};
use crate::budget::has_memory_for;
use crate::diagnostics::{Diagnostics, Error, Escaped, Result, describe_io};
use crate::platform::{self, Blocking};

const MAX_IN_MEMORY: usize = 1 << 20;
const MAX_SECRET_IN_MEMORY: usize = 8 << 20;

/// A writer whose bytes become a [`Source`].
pub struct Spool {
    memory: Vec<u8>,
    max_in_memory: usize,
    file: Option<File>,
    length: u64,
    /// What the bytes are charged as. `None` if they are not the result of decompression.
    expense: Option<Expense>,
    cipher: Option<Box<Cipher>>,
    context: Context,
}

/// Encrypts one temporary file.
struct Cipher {
    /// A random key, which never leaves this process.
    key: Aes128,
    /// The runs of zeros that were not written to the file. Decrypting garbles them, so a read zeroes them again.
    skipped: Holes,
}

/// The file of a finished spool.
struct SpoolFile {
    stored: Source,
    cipher: Option<Box<Cipher>>,
    diagnostics: Arc<dyn Diagnostics>,
}

impl Spool {
    /// A spool that moves to a file once it has more than `max_in_memory` bytes. That file is encrypted if `context` is secret.
    pub fn new(max_in_memory: usize, context: Context) -> Self {
        Self { memory: Vec::new(), max_in_memory, file: None, length: 0, expense: None, cipher: None, context }
    }

    /// A spool for what the file at `context` expands to. A write that would pass the expansion limit fails.
    pub fn limited(context: &Context, expense: Expense) -> Self {
        Self { expense: Some(expense), ..Self::new(MAX_IN_MEMORY, context.clone()) }
    }

    /// A spool for `length` secret bytes, which stay in memory if no temporary file can be made.
    pub fn secret(length: u64, context: &Context) -> Result<Self> {
        let mut spool = Self::new(usize::MAX, Context { is_secret: true, ..context.clone() });
        let length = length.try_into().unwrap_or(usize::MAX);
        if length > MAX_SECRET_IN_MEMORY
            && let Err(error) = spool.move_to_file()
        {
            if !has_memory_for(length) {
                return Err(cannot_spool(&error, &context.diagnostics));
            }
            spool.memory.reserve_exact(length);
        }
        Ok(spool)
    }

    pub fn finish(self, access: Access) -> Result<Source> {
        let Self { file: Some(file), length, cipher, context: Context { diagnostics, .. }, .. } = self else {
            return Ok(self.memory.into());
        };
        file.set_len(length).map_err(|error| cannot_spool(&error, &diagnostics))?;
        let stored = Disk::new(&diagnostics).source(file, None, length, access);
        Ok(Source::new(SpoolFile { stored, cipher, diagnostics }, length).stored_in(Storage::TemporaryFile))
    }

    /// Takes all of `stream`, up to any error, and finishes.
    pub fn fill_from(mut self, stream: &mut dyn Read, access: Access) -> Result<Spooled> {
        // Most members of a zip are small, and clearing a whole chunk for each would cost more than inflating it.
        let mut buffer = vec![0; CHUNK / 16];
        let failure = loop {
            match stream.read(&mut buffer) {
                Ok(0) => break None,
                Ok(count) => self.write_all(buffer.get(..count).unwrap_or_default()).map_err(Error::output)?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break Some(error),
            }
            if self.file.is_some() {
                buffer.resize(CHUNK, 0);
            }
        };
        Ok(Spooled { source: self.finish(access)?, failure })
    }

    fn move_to_file(&mut self) -> io::Result<()> {
        let file = self.context.budget.despite_shortage(platform::temporary_file)?;
        // A file that cannot be sparse only takes more room.
        let _ = platform::allow_sparse(&file);
        self.cipher = self.context.is_secret.then(Cipher::new).transpose()?.map(Box::new);
        self.file = Some(file);
        let held = std::mem::take(&mut self.memory);
        self.store(&held, 0)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.file.is_none() && self.memory.len() + bytes.len() > self.max_in_memory {
            self.move_to_file()?;
        }
        self.store(bytes, self.length)
    }

    fn store(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let Some(file) = &mut self.file else { return self.memory.write_all(bytes) };
        // A write that fails may have been done in part, so each try starts at `offset`.
        let mut write = |bytes: &[u8]| {
            self.context
                .budget
                .despite_shortage(|| file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes)))
        };
        // Skipping zeros keeps a decompression bomb from filling the disk on its way to the limit.
        match (&mut self.cipher, is_all_zeros(bytes)) {
            (None, true) => {}
            (None, false) => write(bytes)?,
            (Some(cipher), true) => cipher.skipped.add(offset..offset + bytes.len() as u64, Cause::Missing),
            (Some(cipher), false) => {
                let mut encrypted = bytes.to_vec();
                cipher.apply(&mut encrypted, offset);
                write(&encrypted)?;
            }
        }
        Ok(())
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(expense) = self.expense {
            self.context.charge(expense, self.length + bytes.len() as u64).map_err(io::Error::other)?;
        }
        self.append(bytes).map_err(|error| io::Error::other(cannot_spool(&error, &self.context.diagnostics)))?;
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Cipher {
    fn new() -> io::Result<Self> {
        let mut key = Zeroizing::new([0; 16]);
        getrandom::fill(&mut *key).map_err(|error| io::Error::other(format!("cannot get random bytes: {error}")))?;
        Ok(Self { key: Aes128::new((&*key).into()), skipped: Holes::default() })
    }

    /// Encrypts or decrypts, which are the same in CTR mode. Every byte of the file is written only once.
    fn apply(&self, bytes: &mut [u8], offset: u64) {
        let mut stream = ctr::Ctr64BE::from_core(ctr::CtrCore::inner_iv_init(&self.key, &Default::default()));
        stream.seek(offset);
        stream.apply_keystream(bytes);
    }
}

impl Backing for SpoolFile {
    /// A hole here says nothing about the input, so it halts the run.
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        if let Some(hole) = self.stored.fill(buffer, offset)?.iter().next() {
            return Err(cannot_spool(&io::Error::other(hole.cause.describe()), &self.diagnostics));
        }
        if let Some(cipher) = &self.cipher {
            cipher.apply(buffer, offset);
            cipher.skipped.within(offset..offset + buffer.len() as u64).blank(buffer, 0);
        }
        Ok(Holes::default())
    }

    fn in_memory(&self, range: Range<u64>) -> Option<&[u8]> {
        self.stored.in_memory(&range).filter(|_| self.cipher.is_none())
    }
}

pub struct Spooled {
    pub source: Source,
    /// Why the stream ended early.
    pub failure: Option<io::Error>,
}

pub fn spool_pipe(pipe: File, context: &Context) -> Result<Source> {
    let Spooled { source, failure } =
        Spool::new(MAX_IN_MEMORY, context.clone()).fill_from(&mut Blocking(pipe), context.access)?;
    failure.map_or(Ok(source), |error| Err(Error::unreadable(error)))
}

/// Halts the run, because a temporary file that cannot be written is the machine's fault and no damage.
fn cannot_spool(error: &io::Error, diagnostics: &Arc<dyn Diagnostics>) -> Error {
    let folder = Escaped::path(&platform::temporary_folder());
    let mut hint = String::from(platform::TMPDIR_ADVICE);
    if let Some(advice) = platform::sandbox_advice(error) {
        hint = format!("{hint}; {advice}");
    }
    let message = format!("cannot write a temporary file in {folder} (TMPDIR): {}", describe_io(error));
    diagnostics.halt_with(Error::resources(message).hint(hint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_reads_back_from_any_offset_and_is_not_on_disk_as_it_was() {
        let text: Vec<u8> = (0..9_000_001u32).map(|at| if at >> 20 == 3 { 0 } else { (at % 251) as u8 }).collect();
        let [(one, source), (other, _)] = [(); 2].map(|()| {
            let mut spool = Spool::secret(9_000_001, &Context::default()).unwrap();
            for chunk in text.chunks(100_003) {
                spool.write_all(chunk).unwrap();
            }
            let mut on_disk = [0; 32];
            platform::read_at(spool.file.as_ref().unwrap(), &mut on_disk, 0).unwrap();
            (on_disk, spool.finish(Access::Plain).unwrap())
        });
        assert!(one != other && one != text[..32]);
        for range in [0..9_000_001, 262_139..262_999, 9_000_000..9_000_001] {
            assert!(source.read(range.start as u64..range.end as u64).unwrap() == &text[range]);
        }
    }
}
