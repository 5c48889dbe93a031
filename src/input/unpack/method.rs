//! The compression methods, and the ways in which decompressing can fail.

use crate::diagnostics::Code;
use std::io;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    /// Raw deflate and deflate64, as in a zip, have only one member.
    Deflate,
    Deflate64,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Deflate => "deflate",
            Self::Deflate64 => "deflate64",
        }
    }

    /// Whether one more member could start with this byte.
    pub(super) fn may_start_with(self, byte: u8) -> bool {
        matches!(
            (self, byte),
            (Self::Gzip, 0x1f) | (Self::Bzip2, b'B') | (Self::Xz, 0xfd) | (Self::Zstd, 0x28 | 0x50..=0x5f)
        )
    }
}

/// Why the data cannot be unpacked further. It travels inside an [`io::Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Cut,
    Corrupt,
    /// All members were whole, but other bytes follow them.
    Followed,
    /// The data may well be sound, but needs a feature that fmtx does not offer.
    Refused(&'static str),
}

#[derive(Debug, thiserror::Error)]
#[error("the {} data {}", .0.name(), .1.describe())]
pub struct Failure(pub Method, pub Fault);

impl Fault {
    /// The fault in `error`. `None` if reading the packed bytes failed instead.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref::<Failure>().map(|failure| failure.1)
    }

    pub fn code(self) -> Code {
        match self {
            Self::Cut => Code::Truncated,
            Self::Corrupt => Code::Corrupt,
            Self::Followed => Code::TrailingData,
            Self::Refused(_) => Code::Limit,
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Cut => "is truncated",
            Self::Corrupt => "is damaged",
            Self::Followed => "is followed by other bytes",
            Self::Refused(need) => need,
        }
    }
}
