//! What the targets for disks share: the input changes the records of a sound image, which is then read in full.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use fmtx::diagnostics::Result;
use fmtx::source::{Backing, Cause, Holes, SECTOR, Source};
use fmtx::tree::disk::DiskKind;
use fmtx::tree::disk::fat::{BootSector, Fat};
use fmtx::tree::{ChildKind, Node, Package};

use crate::input;

pub struct Image {
    bytes: Arc<[u8]>,
    /// The sectors that are read to list every file. Changes go to those, since all others are data or unused.
    records: Vec<usize>,
}

#[derive(Default)]
struct Changed {
    bytes: Arc<[u8]>,
    /// Each sector's number with its new bytes, or with none if it is a hole.
    sectors: Vec<(usize, Option<Vec<u8>>)>,
    read: Option<Arc<Mutex<BTreeSet<usize>>>>,
}

impl Backing for Changed {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let (start, end) = (offset as usize, offset as usize + buffer.len());
        buffer.copy_from_slice(&self.bytes[start..end]);
        if let Some(read) = &self.read {
            read.lock().unwrap().extend(start / SECTOR..end.div_ceil(SECTOR));
        }
        let mut holes = Holes::default();
        for (number, sector) in &self.sectors {
            for at in start.max(number * SECTOR)..end.min((number + 1) * SECTOR) {
                buffer[at - start] = sector.as_ref().map_or(0, |sector| sector[at % SECTOR]);
                if sector.is_none() {
                    holes.add((at - start) as u64..(at - start + 1) as u64, Cause::NotRescued);
                }
            }
        }
        Ok(holes)
    }
}

impl Image {
    pub fn unpacked(packed: &[u8]) -> Self {
        Self::new(liblzma::decode_all(packed).unwrap())
    }

    pub fn new(bytes: Vec<u8>) -> Self {
        let (bytes, read) = (Arc::<[u8]>::from(bytes), Arc::default());
        let disk = Changed { bytes: bytes.clone(), sectors: Vec::new(), read: Some(Arc::clone(&read)) };
        assert!(read_disk(&Source::new(disk, bytes.len() as u64), false) > 0);
        let is_used = |&number: &usize| bytes[number * SECTOR..][..SECTOR].iter().any(|&byte| byte != 0);
        let records = read.lock().unwrap().iter().copied().filter(is_used).collect();
        Self { bytes, records }
    }

    /// Each five bytes of `changes` pick a sector, a byte of it or a hole, and its value. `seal` mends a sector's checksums.
    pub fn read_with(&self, changes: &[u8], seal: fn(&mut [u8])) {
        let mut disk = Changed { bytes: self.bytes.clone(), ..Changed::default() };
        for &[high, low, page, at, byte] in changes.as_chunks().0 {
            let number = self.records[usize::from(u16::from_be_bytes([high, low])) % self.records.len()];
            let place = disk.sectors.iter().position(|(own, _)| *own == number).unwrap_or(disk.sectors.len());
            if place == disk.sectors.len() {
                disk.sectors.push((number, Some(self.bytes[number * SECTOR..][..SECTOR].into())));
            }
            match &mut disk.sectors[place].1 {
                Some(sector) if page != 0xff => sector[usize::from(page & 1) * 256 + usize::from(at)] = byte,
                sector => *sector = None,
            }
        }
        for sector in disk.sectors.iter_mut().filter_map(|(_, sector)| sector.as_mut()) {
            seal(sector);
        }
        read_disk(&Source::new(disk, self.bytes.len() as u64), true);
    }
}

/// Gives the number of files.
fn read_disk(disk: &Source, reads_contents: bool) -> usize {
    if let Some(boot) = BootSector::parse(disk.head()).filter(|_| reads_contents) {
        Fat::new(boot, disk.clone()).each_file(|_, _| {}).unwrap();
    }
    let Some(kind) = DiskKind::by_start(disk).or_else(|| DiskKind::by_spare_records(disk)) else { return 0 };
    let mut context = input(disk.clone()).context;
    context.limits = context.limits.with_expansion_limit(1 << 30);
    let mut pending: Vec<Node> = Package::Disk(kind).open(disk, &context).into_iter().collect();
    let mut count = 0;
    while let Some(folder) = pending.pop() {
        for child in folder.list().unwrap_or_default().iter() {
            let node = folder.child(&child.name);
            match node.open() {
                Ok(Some(file)) if reads_contents => {
                    drop((file.head(), file.peek(file.len().saturating_sub(9)..u64::MAX)))
                }
                _ => {}
            }
            count += usize::from(child.kind == ChildKind::File);
            pending.extend((child.kind == ChildKind::Folder).then_some(node));
        }
    }
    count
}
