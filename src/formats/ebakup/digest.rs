//! The digests that a storage may name.

use sha2::digest::DynDigest;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
    Sha512,
    /// With its width in bytes.
    Sha3(usize),
}

impl Algorithm {
    /// The likeliest first.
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

    /// What a setting's value may mean: `sha3` does not state its width.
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
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
            Self::Sha3(28) => Box::new(sha3::Sha3_224::default()),
            Self::Sha3(48) => Box::new(sha3::Sha3_384::default()),
            Self::Sha3(64) => Box::new(sha3::Sha3_512::default()),
            Self::Sha3(_) => Box::new(sha3::Sha3_256::default()),
        }
    }

    /// Whether what `hasher` was fed has a digest that `stated` starts with.
    pub fn confirms(self, mut hasher: Box<dyn DynDigest + Send>, stated: &[u8]) -> bool {
        let mut buffer = [0; 64];
        let digest = buffer.get_mut(..self.width()).unwrap_or_default();
        hasher.finalize_into_reset(digest).is_ok() && stated.starts_with(digest)
    }

    pub fn matches(self, bytes: &[u8], stated: &[u8]) -> bool {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        self.confirms(hasher, stated)
    }
}
