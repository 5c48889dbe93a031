//! Gives a secret stream random access: a short one in memory, a long one in an unlinked file, under a key that only this
//! process ever has.

use std::fs::File;
use std::io::{self, Read, Write};

use aes::Aes128;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher, StreamCipherSeek};
use zeroize::Zeroizing;

use super::backing::{CHUNK, ReadAt};
use super::source::Source;
use super::spool::cannot_spool;
use super::way::Halt;
use crate::archive::{Error, Result};
use crate::platform;

const MAX_IN_MEMORY: u64 = 8 << 20;

struct Sealed {
    file: File,
    key: Aes128,
}

impl Sealed {
    fn new(file: File) -> io::Result<Self> {
        let mut key = Zeroizing::new([0; 16]);
        getrandom::fill(&mut *key).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self { file, key: Aes128::new((&*key).into()) })
    }

    /// Encrypts and decrypts alike. The key is used for one file, whose every byte is written once.
    fn apply(&self, bytes: &mut [u8], offset: u64) {
        let mut cipher = ctr::Ctr64BE::from_core(ctr::CtrCore::inner_iv_init(&self.key, &Default::default()));
        cipher.seek(offset);
        cipher.apply_keystream(bytes);
    }
}

impl ReadAt for Sealed {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let count = ReadAt::read_at(&self.file, buffer, offset)?;
        self.apply(buffer.get_mut(..count).unwrap_or_default(), offset);
        Ok(count)
    }
}

/// `stream` should have `length` bytes. Where no temporary file can be made, memory has to do.
pub fn seal(stream: &mut dyn Read, length: u64, halt: &Halt) -> Result<Source> {
    let mut bytes = Vec::new();
    if length > MAX_IN_MEMORY {
        match platform::temporary_file() {
            Ok(file) => return seal_in(file, stream, halt),
            Err(error) if bytes.try_reserve_exact(length.try_into().unwrap_or(usize::MAX)).is_err() => {
                return Err(cannot_spool(&error, halt));
            }
            Err(_) => {}
        }
    }
    stream.read_to_end(&mut bytes).map_err(Error::unreadable)?;
    Ok(bytes.into())
}

fn seal_in(file: File, stream: &mut dyn Read, halt: &Halt) -> Result<Source> {
    let mut sealed = Sealed::new(file).map_err(|error| cannot_spool(&error, halt))?;
    let mut chunk = Vec::with_capacity(CHUNK);
    let mut written = 0;
    while (&mut *stream).take(CHUNK as u64).read_to_end(&mut chunk).map_err(Error::unreadable)? > 0 {
        sealed.apply(&mut chunk, written);
        sealed.file.write_all(&chunk).map_err(|error| cannot_spool(&error, halt))?;
        written += chunk.len() as u64;
        chunk.clear();
    }
    Ok(Source::read_by(sealed, written))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_range_reads_back_and_none_is_on_disk_as_it_was() {
        let text: Vec<u8> = (0..9_000_001u32).map(|at| (at % 251) as u8).collect();
        let source = seal(&mut &text[..], text.len() as u64, &Halt::default()).unwrap();
        for range in [0..9_000_001, 262_139..262_999, 9_000_000..9_000_001] {
            assert!(source.read(range.start as u64..range.end as u64).unwrap() == &text[range]);
        }
        let [one, other] = [(); 2].map(|()| {
            let mut bytes = [0; 32];
            Sealed::new(tempfile::tempfile().unwrap()).unwrap().apply(&mut bytes, 0);
            bytes
        });
        assert!(one != other && one != [0; 32] && one[..16] != one[16..]);
    }
}
