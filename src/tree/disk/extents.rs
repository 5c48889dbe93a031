//! Runs of clusters, in which every file system says where a file lies.

use crate::source::Splice;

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

/// Whether extents follow each other in their file, as real ones do.
pub fn are_in_order(extents: &[Extent]) -> bool {
    extents.iter().all(|extent| extent.count > 0) && extents.is_sorted_by(|one, next| one.end() <= next.place.into())
}

/// Where cluster 0 starts, and how large the clusters are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clusters {
    pub origin: u64,
    pub size: u64,
}

impl Clusters {
    /// An offset past any disk, to which a file's length can still be added.
    const FAR: u64 = 1 << 62;

    pub fn offset(self, cluster: u64) -> u64 {
        self.bytes(cluster).saturating_add(self.origin).min(Self::FAR)
    }

    /// How many bytes `count` clusters have.
    pub fn bytes(self, count: u64) -> u64 {
        count.saturating_mul(self.size).min(Self::FAR)
    }

    /// The cluster that starts at `offset`, if one does.
    pub fn cluster_at(self, offset: u64) -> Option<u64> {
        let distance = offset.checked_sub(self.origin).filter(|distance| distance.is_multiple_of(self.size))?;
        Some(distance / self.size)
    }

    /// Appends `extents` to a file. What lies between them is sparse, and reads as zeros.
    pub fn append(self, extents: &[Extent], file: &mut Splice) {
        for extent in extents {
            let start = self.offset(extent.cluster);
            file.pad_to(self.bytes(extent.place.into()), None);
            file.push(start..start + self.bytes(extent.count.into()), None);
        }
    }
}
