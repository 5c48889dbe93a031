//! An entry that outlives its listing.

use super::{Digest, Entry, EntryPath, Finding, Kind, Timestamp};

pub struct Noted {
    path: EntryPath<'static>,
    kind: Kind,
    size: Option<u64>,
    /// `None` where it has none of that, as the entries of the largest archives have not.
    more: Option<Box<More>>,
}

#[derive(Default, PartialEq)]
struct More {
    modified: Option<Timestamp>,
    accessed: Option<Timestamp>,
    mode: Option<u32>,
    owner: Option<Box<[u8]>>,
    group: Option<Box<[u8]>>,
    digest: Option<NotedDigest>,
    records: Option<u64>,
    defect: Option<Finding>,
}

#[derive(PartialEq)]
enum NotedDigest {
    Sha256([u8; 32]),
    Other(Box<[u8]>),
}

impl Noted {
    pub fn new(entry: Entry) -> Self {
        let Entry { path, kind, size, modified, accessed, mode, owner, group, digest, records, defect } = entry;
        let digest = digest.map(|digest| match digest {
            Digest::Sha256(bytes) => NotedDigest::Sha256(*bytes),
            Digest::Other(bytes) => NotedDigest::Other(bytes.into()),
        });
        let (owner, group) = (owner.map(Into::into), group.map(Into::into));
        let more = More { modified, accessed, mode, owner, group, digest, records, defect };
        Self { path: path.into_owned(), kind, size, more: (more != More::default()).then(|| more.into()) }
    }

    pub fn entry(&self) -> Entry<'_> {
        let entry = Entry { path: self.path.borrowed(), kind: self.kind, size: self.size, ..Entry::default() };
        let Some(more) = &self.more else { return entry };
        Entry {
            modified: more.modified,
            accessed: more.accessed,
            mode: more.mode,
            owner: more.owner.as_deref(),
            group: more.group.as_deref(),
            digest: more.digest.as_ref().map(|digest| match digest {
                NotedDigest::Sha256(bytes) => Digest::Sha256(bytes),
                NotedDigest::Other(bytes) => Digest::Other(bytes),
            }),
            records: more.records,
            defect: more.defect.clone(),
            ..entry
        }
    }
}
