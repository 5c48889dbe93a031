//! FAT and exFAT: the table of a partition that has only lost some of its records, found by its boot sector or the copy of that.

use super::extents::ExtentLists;
use crate::source::{SECTOR, Source};
use crate::tree::disk::Clusters;
use crate::tree::disk::fat::{BootSector, Fat};

/// Each partition has two, and the images of floppies on a disk have one each.
const MAX_BOOT_SECTORS: usize = 64;

/// The boot sectors that the scan has met, each with its offset.
#[derive(Default)]
pub struct BootSectors(Vec<(u64, BootSector)>);

pub struct FatFiles {
    pub files: ExtentLists,
    pub clusters: Clusters,
}

impl BootSectors {
    /// Collects those that start in the first `length` bytes of `window`, which lies at `offset`.
    pub fn read(&mut self, window: &[u8], length: usize, offset: u64) {
        let found = (0..length)
            .step_by(SECTOR)
            .filter_map(|at| Some((offset + at as u64, BootSector::parse(window.get(at..)?)?)));
        self.0.extend(found.take(MAX_BOOT_SECTORS - self.0.len()));
    }

    /// The files of each partition. `has_room` is asked for the memory of each.
    pub fn follow(&self, disk: &Source, mut has_room: impl FnMut(usize) -> bool) -> Vec<FatFiles> {
        let mut partitions = Vec::new();
        for (offset, boot) in &self.0 {
            // Only the start of the table shows whether this is the boot sector or its copy.
            let origins =
                Vec::from_iter([*offset].into_iter().chain(boot.spare_at.and_then(|at| offset.checked_sub(at))));
            let shown = origins.iter().find(|&&origin| boot.has_its_table(&disk.part(origin..u64::MAX)));
            for &origin in shown.map_or(&*origins, std::slice::from_ref) {
                if !partitions.contains(&(origin, boot)) {
                    partitions.push((origin, boot));
                }
            }
        }
        let files_of = |(origin, boot): (u64, &BootSector)| {
            let end = origin + boot.clusters.offset(boot.cluster_count.into());
            let mut files = ExtentLists::default();
            // The scan has reported what cannot be read, and the files until then are of use.
            let _ = Fat::new(boot.clone(), disk.part(origin..end)).each_file(|size, extents| {
                if !extents.is_empty() && has_room(ExtentLists::cost(extents.len())) {
                    files.add(size, extents);
                }
            });
            files.sort();
            FatFiles { files, clusters: Clusters { origin: origin + boot.clusters.origin, ..boot.clusters } }
        };
        partitions.into_iter().map(files_of).filter(|fat| fat.files.len() > 0).collect()
    }
}
