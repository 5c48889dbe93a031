//! The checksums that contents are checked against.

use std::io::Write;

use ring::digest::{Context, SHA256};
use sha2::digest::consts::U32;
use sha2::digest::{DynDigest, FixedOutput, FixedOutputReset, Output, OutputSizeUser, Reset, Update};

use crate::source::Sink;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Checksum {
    Crc32(u32),
    /// A digest. If the first bytes of the stated digest are lost, this holds only its last bytes.
    Digest(Algorithm, Vec<u8>),
}

impl Checksum {
    /// The result of `read`, and the checksum, of this one's kind, of the bytes that it hands to its argument.
    pub fn compute<T>(&self, read: impl FnOnce(&mut (dyn FnMut(&[u8]) + Send)) -> T) -> (T, Self) {
        match *self {
            Self::Crc32(_) => {
                let mut hasher = crc32fast::Hasher::new();
                (read(&mut |bytes| hasher.update(bytes)), Self::Crc32(hasher.finalize()))
            }
            Self::Digest(algorithm, _) => {
                let mut hasher = algorithm.hasher();
                (read(&mut |bytes| hasher.update(bytes)), Self::Digest(algorithm, hasher.finalize().into()))
            }
        }
    }

    pub fn confirms(&self, computed: &Self) -> bool {
        match (self, computed) {
            (Self::Digest(_, stated), Self::Digest(_, computed)) => computed.ends_with(stated),
            _ => self == computed,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
    Sha512,
    /// SHA-3, with the width of its digest in bytes.
    Sha3(usize),
}

impl Algorithm {
    /// Every algorithm, the most common first.
    pub const ALL: [Self; 8] = [
        Self::Sha256,
        Self::Sha512,
        Self::Sha1,
        Self::Md5,
        Self::Sha3(32),
        Self::Sha3(64),
        Self::Sha3(48),
        Self::Sha3(28),
    ];

    /// The algorithms that `name` may mean: `sha3` does not state its width.
    pub fn named(name: &[u8]) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |algorithm| algorithm.name().as_bytes() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "md5",
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
            Self::Sha512 => "sha512",
            Self::Sha3(_) => "sha3",
        }
    }

    pub fn width(self) -> usize {
        match self {
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha512 => 64,
            Self::Sha3(width) => width,
        }
    }

    pub fn hasher(self) -> Box<dyn DynDigest + Send> {
        match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha256 => Box::new(Sha256::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
            Self::Sha3(28) => Box::new(sha3::Sha3_224::default()),
            Self::Sha3(48) => Box::new(sha3::Sha3_384::default()),
            Self::Sha3(64) => Box::new(sha3::Sha3_512::default()),
            Self::Sha3(_) => Box::new(sha3::Sha3_256::default()),
        }
    }

    /// The result of `write`, and the digest of what it has written.
    pub fn digest_of<T>(self, write: impl FnOnce(&mut dyn Write) -> T) -> (T, Vec<u8>) {
        let mut hasher = self.hasher();
        let result = write(&mut Sink(|bytes: &[u8]| {
            hasher.update(bytes);
            Ok(())
        }));
        (result, hasher.finalize().into())
    }

    /// Whether `stated` starts with the digest of `bytes`.
    pub fn matches(self, bytes: &[u8], stated: &[u8]) -> bool {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        stated.starts_with(&hasher.finalize())
    }
}

/// SHA-256 from ring, with the traits that the other algorithms have. On a processor without SHA instructions, its vector
/// code is much faster than the sha2 crate.
#[derive(Clone)]
pub struct Sha256(Context);

impl Default for Sha256 {
    fn default() -> Self {
        Self(Context::new(&SHA256))
    }
}

impl OutputSizeUser for Sha256 {
    type OutputSize = U32;
}

impl Update for Sha256 {
    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }
}

impl Reset for Sha256 {
    fn reset(&mut self) {
        *self = Self::default();
    }
}

impl FixedOutput for Sha256 {
    fn finalize_into(self, digest: &mut Output<Self>) {
        digest.copy_from_slice(self.0.finish().as_ref());
    }
}

impl FixedOutputReset for Sha256 {
    fn finalize_into_reset(&mut self, digest: &mut Output<Self>) {
        FixedOutput::finalize_into(std::mem::take(self), digest);
    }
}
