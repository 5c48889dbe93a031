//! What the reader of a file system yields. Each reader looks at raw bytes, so anything here may be stale, or mere chance.

use crate::input::Source;

/// A run of clusters. How large those are, and where their partition starts, is found out later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Extent {
    /// The number of the extent's first cluster in the partition.
    pub cluster: u64,
    /// The number of that cluster in the file.
    pub place: u32,
    pub count: u32,
}

impl Extent {
    /// The number, in the file, of the cluster after this extent.
    pub fn end(self) -> u64 {
        u64::from(self.place) + u64::from(self.count)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Record {
    /// All the extents of a file.
    File { size: u64, extents: Vec<Extent> },
    /// Some of a file's extents. The parts of one file have the same `owner`, and at most its first part has its size.
    Part { owner: u64, size: Option<u64>, extents: Vec<Extent> },
    /// The clusters that hold the records of a file's extents, in order.
    Index { size: Option<u64>, children: Vec<u64> },
    /// A record that may hold a small file, without the marks that the file system has put into it. `size` is that file's, if
    /// the record says so.
    Resident { bytes: Vec<u8>, size: Option<u64> },
    /// A partition starts this many bytes before the record.
    Partition { distance: u64 },
}

/// Takes a record, and its offset in the bytes that are being read.
pub type Sink<'a> = &'a mut dyn FnMut(usize, Record);

pub struct FileSystem {
    /// Yields the records that start in the first `length` bytes. The bytes start at a sector.
    pub read: fn(bytes: &[u8], length: usize, Sink),
    /// The file in the bytes of a [`Record::Resident`].
    pub resident: fn(&[u8]) -> Option<&[u8]>,
}

impl FileSystem {
    pub fn record_at(&self, disk: &Source, offset: u64) -> Option<Record> {
        let mut found = None;
        (self.read)(&disk.peek(offset..offset.saturating_add(LONGEST_RECORD as u64)), 1, &mut |_, record| {
            found = Some(record)
        });
        found
    }
}

/// The length of the longest record. Only the extent blocks of a file system with larger blocks than any PC's exceed
/// it.
pub const LONGEST_RECORD: usize = 4096;

/// Whether extents follow each other in their file, as real ones do.
pub fn are_in_order(extents: &[Extent]) -> bool {
    !extents.is_empty()
        && extents.iter().all(|extent| extent.count > 0)
        && extents.is_sorted_by(|one, next| one.end() <= next.place.into())
}
