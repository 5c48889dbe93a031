//! An entry that outlives its listing.

use jiff::Timestamp;

use super::{Algorithm, Digest, Entry, Kind, QlProgram};
use crate::input::EntryPath;

pub struct OwnedEntry {
    path: EntryPath<'static>,
    kind: Kind,
    is_encrypted: bool,
    is_lost: bool,
    size: Option<u64>,
    /// The optional metadata. It is boxed, since the entries of the largest archives have none.
    more: Option<Box<More>>,
}

#[derive(Default, PartialEq)]
struct More {
    modified: Option<Timestamp>,
    accessed: Option<Timestamp>,
    mode: Option<u32>,
    owner: Option<Box<[u8]>>,
    group: Option<Box<[u8]>>,
    digest: Option<OwnedDigest>,
    records: Option<u64>,
    program: Option<QlProgram>,
}

#[derive(PartialEq)]
enum OwnedDigest {
    Sha256([u8; 32]),
    Other(Option<Algorithm>, Box<[u8]>),
}

impl OwnedEntry {
    pub fn new(entry: Entry) -> Self {
        let Entry {
            path,
            kind,
            size,
            modified,
            accessed,
            mode,
            is_encrypted,
            owner,
            group,
            digest,
            records,
            program,
            is_lost,
        } = entry;
        let digest = digest.map(|digest| match digest {
            Digest::Sha256(bytes) => OwnedDigest::Sha256(*bytes),
            Digest::Other(algorithm, bytes) => OwnedDigest::Other(algorithm, bytes.into()),
        });
        let owner = owner.map(Into::into);
        let group = group.map(Into::into);
        let more = More { modified, accessed, mode, owner, group, digest, records, program };
        Self {
            path: path.into_owned(),
            kind,
            is_encrypted,
            is_lost,
            size,
            more: (more != More::default()).then(|| more.into()),
        }
    }

    pub fn entry(&self) -> Entry<'_> {
        let entry = Entry {
            path: self.path.borrowed(),
            kind: self.kind,
            is_encrypted: self.is_encrypted,
            is_lost: self.is_lost,
            size: self.size,
            ..Entry::default()
        };
        let Some(more) = &self.more else { return entry };
        Entry {
            modified: more.modified,
            accessed: more.accessed,
            mode: more.mode,
            owner: more.owner.as_deref(),
            group: more.group.as_deref(),
            digest: more.digest.as_ref().map(|digest| match digest {
                OwnedDigest::Sha256(bytes) => Digest::Sha256(bytes),
                OwnedDigest::Other(algorithm, bytes) => Digest::Other(*algorithm, bytes),
            }),
            records: more.records,
            program: more.program,

            ..entry
        }
    }
}
