//! The records that the reader of a file system yields, and compact lists of their extents: a large disk has millions. Each
//! reader looks at raw bytes, so anything here may be stale, or mere chance.

use foldhash::HashMap;

use crate::source::{Source, Splice};
use crate::tree::disk::{Clusters, Extent};

/// How large the clusters of its extents are, and where their partition starts, is found out later.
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
    Partition { distance: u64, cluster_size: u64 },
}

/// Takes a record, and its offset in the bytes that are being read.
pub type RecordSink<'a> = &'a mut dyn FnMut(usize, Record);

pub struct FileSystem {
    /// Yields the records that start in the first `length` bytes. The bytes start at a sector.
    pub read: fn(bytes: &[u8], length: usize, RecordSink),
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

/// The extents of one file, in its order. There is at least one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExtentList<'a> {
    pub extents: &'a [Extent],
    pub size: Option<u64>,
}

impl ExtentList<'_> {
    /// The cluster that the file starts with. `None` if its start is sparse, or is in another list.
    pub fn start(self) -> Option<u64> {
        self.extents.first().filter(|first| first.place == 0).map(|first| first.cluster)
    }

    pub fn clusters(self) -> u64 {
        self.extents.last().map_or(0, |last| last.end())
    }

    /// Whether a file of `size` bytes would need just these clusters.
    pub fn fits(self, size: u64, cluster_size: u64) -> bool {
        size.div_ceil(cluster_size) == self.clusters()
    }

    /// Where the file lies on the disk, given its partition. `None` if it would be longer than the disk.
    pub fn pieces(self, volume: Clusters, disk_length: u64) -> Option<Splice> {
        let length = self.size.unwrap_or(self.clusters() * volume.size);
        let mut pieces = Splice::default();
        volume.append(self.extents, &mut pieces);
        (length <= disk_length).then(|| pieces.resized(length))
    }
}

#[derive(Default)]
pub struct ExtentLists {
    extents: Vec<Extent>,
    heads: Vec<Head>,
}

#[derive(Clone, Copy)]
struct Head {
    /// The file's size, or 0 if that is unknown. An empty file has no extents.
    size: u64,
    first: u32,
    count: u32,
}

impl Head {
    fn list(self, extents: &[Extent]) -> ExtentList<'_> {
        let own = extents.get(self.first as usize..).and_then(|rest| rest.get(..self.count as usize));
        ExtentList { extents: own.unwrap_or_default(), size: Some(self.size).filter(|&size| size > 0) }
    }
}

impl ExtentLists {
    /// The memory that a list of `count` extents takes.
    pub fn cost(count: usize) -> usize {
        size_of::<Head>() + count * size_of::<Extent>()
    }

    /// Adds a list. The caller limits the memory, which keeps the indexes below 2^32.
    pub fn add(&mut self, size: Option<u64>, extents: &[Extent]) {
        self.heads.push(Head {
            size: size.unwrap_or(0),
            first: self.extents.len() as u32,
            count: extents.len() as u32,
        });
        self.extents.extend_from_slice(extents);
    }

    pub fn len(&self) -> usize {
        self.heads.len()
    }

    pub fn get(&self, number: usize) -> Option<ExtentList<'_>> {
        self.heads.get(number).map(|head| head.list(&self.extents))
    }

    pub fn iter(&self) -> impl Iterator<Item = ExtentList<'_>> + Clone {
        self.heads.iter().map(|head| head.list(&self.extents))
    }

    /// Sorts the lists by their first clusters, and drops the copies that a journal has.
    pub fn sort(&mut self) {
        let extents = &self.extents;
        self.heads.sort_unstable_by(|one, other| one.list(extents).cmp(&other.list(extents)));
        self.heads.dedup_by(|one, other| one.list(extents) == other.list(extents));
    }

    /// The lists of the files that start at `cluster`. Call [`ExtentLists::sort`] first.
    pub fn starting_at(&self, cluster: u64) -> impl Iterator<Item = ExtentList<'_>> {
        let is_before =
            |head: &Head| head.list(&self.extents).extents.first().is_some_and(|first| first.cluster < cluster);
        let from = (self.heads.partition_point(is_before)..).map_while(|number| self.get(number));
        from.take_while(move |list| list.start() == Some(cluster))
    }
}

/// Joins parts into whole lists: each is followed by one of the same owner that starts where it ends. `owners` has one for each part.
///
/// Files that were written side by side may have parts that start at the same places. Those are taken in the order in which they lie.
pub fn chain(parts: &ExtentLists, owners: &[u64], mut take: impl FnMut(Option<u64>, &[Extent])) {
    let mut sorted: Vec<_> = parts.iter().zip(owners).collect();
    sorted.sort();
    sorted.dedup();
    let mut waiting: HashMap<(u64, u64), Vec<ExtentList>> = HashMap::default();
    for &(part, &owner) in sorted.iter().rev() {
        if let Some(first) = part.extents.first().filter(|first| first.place > 0) {
            waiting.entry((owner, first.place.into())).or_default().push(part);
        }
    }
    for &(head, &owner) in sorted.iter().filter(|(part, _)| part.start().is_some()) {
        let mut extents = head.extents.to_vec();
        while let Some(next) = extents.last().and_then(|last| waiting.get_mut(&(owner, last.end()))?.pop()) {
            extents.extend_from_slice(next.extents);
        }
        take(head.size, &extents);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_of_files_that_were_written_side_by_side_find_each_other() {
        let mut parts = ExtentLists::default();
        let described = [(40, 2, 0), (10, 0, 0), (30, 2, 0), (20, 0, 0), (10, 0, 0), (25, 2, 7), (50, 4, 0)];
        for (cluster, place, _) in described {
            parts.add(None, &[Extent { cluster, place, count: 2 }]);
        }
        let mut joined = Vec::new();
        chain(&parts, &described.map(|(.., owner)| owner), |_, extents| {
            joined.push(Vec::from_iter(extents.iter().map(|extent| extent.cluster)));
        });
        assert_eq!(joined, [vec![10, 30, 50], vec![20, 40]]);
    }
}
