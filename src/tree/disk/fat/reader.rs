//! The files and folders of a FAT or exFAT partition.

use foldhash::HashSet;
use rangemap::RangeSet;

use super::BootSector;
use super::boot::{ENTRY, Variant};
use super::entries::{Link, read_exfat, read_fat};
use super::table::{Chain, FIRST_CLUSTER, Next, TABLE, Table};
use crate::diagnostics::Result;
use crate::source::{Cause, Holes, SECTOR, Source, Splice, is_all_zeros};
use crate::tree::ChildKind;
use crate::tree::disk::Extent;
use crate::tree::disk::records::{Damage, damaged};
use crate::tree::disk::volume::{File, FileSystem, List};

/// The longest folder that exFAT allows.
const MAX_FOLDER: u64 = 256 << 20;
/// How much of a folder is read at a time.
const STEP: u64 = 4096;
/// Zeros end a folder, but so they would seem to if a bad sector had been filled with them. Only this many are trusted.
const ZEROS_AT_END: u64 = 8192;

pub struct Fat {
    boot: BootSector,
    partition: Source,
}

impl Fat {
    pub fn new(boot: BootSector, partition: Source) -> Self {
        Self { boot, partition }
    }

    pub fn open(partition: &Source, damage: &mut Damage) -> Result<Self> {
        const BOOT: &str = "the boot sector";
        let copies: [fn(&Source) -> _; 2] = [|partition| BootSector::parse(partition.head()), BootSector::spare];
        let boot = damage.first_sound(BOOT, copies, |copy| Ok(copy(partition)))?.ok_or_else(|| damaged(BOOT))?;
        Ok(Self::new(boot, partition.clone()))
    }

    fn chain(&self, link: Link, damage: &mut Damage) -> Result<Chain> {
        let count = link.length.unwrap_or(MAX_FOLDER).div_ceil(self.boot.clusters.size);
        if !link.is_contiguous || count == 0 {
            return Table::new(&self.boot, &self.partition).chain(link.cluster, count, damage);
        }
        let extent = u32::try_from(count).ok().filter(|_| self.boot.has_cluster(link.cluster));
        let extent = extent.map(|count| Extent { cluster: (link.cluster - FIRST_CLUSTER).into(), place: 0, count });
        Ok(Chain { extents: extent.into_iter().collect(), is_broken: extent.is_none() })
    }

    /// The bytes of a file or a folder. What a broken chain does not reach is a hole.
    fn content(&self, link: Link, damage: &mut Damage) -> Result<Source> {
        let Chain { extents, is_broken } = self.chain(link, damage)?;
        let mut pieces = Splice::default();
        self.boot.clusters.append(&extents, &mut pieces);
        let length = link.length.unwrap_or(pieces.len());
        if is_broken || pieces.len() < length {
            damage.lost = Some(TABLE);
        }
        pieces.pad_to(length, Some(Cause::Unmapped));
        Ok(pieces.resized(length.min(link.valid_length)).resized(length).over(&self.partition))
    }

    /// The bytes of a folder, without most of the zeros in which its clusters end. One cluster may have 32 MiB.
    fn used_bytes(&self, folder: &Source, list: &mut List<Link>) -> Result<Vec<u8>> {
        let mut used = Vec::new();
        let mut offset = 0;
        // How many zeros lie just before `offset`.
        let mut zeros = 0;
        while offset < folder.len() {
            let mut holes = Holes::default();
            let bytes = folder.salvage(offset..offset + STEP, &mut holes)?;
            for (sector, at) in bytes.chunks(SECTOR).zip((0..).step_by(SECTOR)) {
                let has_ended = zeros > 0 || used.last_chunk::<ENTRY>().is_some_and(|last| last[0] == 0);
                let is_lost = !holes.within(at..at + SECTOR as u64).is_empty();
                let is_blank = is_all_zeros(sector);
                if is_lost && !has_ended || !is_blank && zeros > 0 {
                    list.has_lost_some();
                }
                used.extend_from_slice(if is_blank { &[0; ENTRY] } else { sector });
                zeros = if is_blank { zeros + SECTOR as u64 } else { 0 };
            }
            offset += STEP;
            if zeros >= ZEROS_AT_END && holes.is_empty() {
                offset = offset.next_multiple_of(self.boot.clusters.size);
            }
        }
        Ok(used)
    }

    /// For carving: calls `take` with the length and extents of each file that a folder leads to, and then with each other
    /// chain of the table.
    pub fn each_file(&self, mut take: impl FnMut(Option<u64>, &[Extent])) -> Result<()> {
        let damage = &mut Damage::default();
        let mut seen = HashSet::default();
        let mut bytes_left = self.partition.len();
        let mut pending = vec![(ChildKind::Folder, self.root())];
        while let Some((kind, link)) = pending.pop() {
            if !seen.insert(link.cluster) {
                continue;
            }
            let mut list = List::new(bytes_left);
            if kind == ChildKind::Folder {
                match self.list(link, &mut list) {
                    Err(outage) if outage.is_unreadable() => return Err(outage),
                    // The files of a lost folder are among the other chains.
                    _ => {}
                }
            } else if let Some(length) = link.length.filter(|&length| list.charge(length).is_ok()) {
                let chain = self.chain(link, damage)?;
                if !chain.is_broken {
                    take(Some(length), &chain.extents);
                }
            }
            bytes_left = list.bytes_left();
            pending.extend(list.into_links());
        }
        let mut table = Table::new(&self.boot, &self.partition);
        let mut clusters_left = self.partition.len() / self.boot.clusters.size;
        let mut used = RangeSet::new();
        let mut followers = RangeSet::new();
        for cluster in (FIRST_CLUSTER..u32::MAX).take(clusters_left.min(self.boot.cluster_count.into()) as usize) {
            let Some(next) = table.next(cluster, damage)? else { continue };
            used.insert(cluster..cluster + 1);
            if let Next::Cluster(next) = next {
                followers.insert(next..next + 1);
            }
        }
        let heads = used.iter().flat_map(|run| followers.gaps(run)).flatten();
        for head in heads.filter(|head| !seen.contains(head)) {
            let Chain { extents, .. } = table.chain(head, clusters_left, damage)?;
            clusters_left -= extents.last().map_or(0, |last| last.end());
            take(None, &extents);
        }
        Ok(())
    }
}

impl FileSystem for Fat {
    type Link = Link;

    fn root(&self) -> Link {
        Link::root(self.boot.root)
    }

    fn identity(folder: Link) -> u64 {
        folder.cluster.into()
    }

    fn list(&self, folder: Link, list: &mut List<Link>) -> Result<()> {
        let content = match folder.cluster {
            0 if self.boot.root == 0 => Splice::from(self.boot.fixed_root.clone()).over(&self.partition),
            _ => self.content(folder, &mut list.damage)?,
        };
        list.charge(content.len())?;
        let used = self.used_bytes(&content, list)?;
        if self.boot.variant == Variant::ExFat {
            read_exfat(used.as_chunks().0, list);
            return Ok(());
        }
        // Every folder but the root starts with an entry for itself.
        if folder.cluster != self.boot.root && !used.starts_with(b".  ") {
            list.has_lost_some();
        }
        read_fat(used.as_chunks().0, self.boot.variant, list);
        Ok(())
    }

    fn file(&self, file: Link, damage: &mut Damage) -> Result<File> {
        Ok(File { source: self.content(file, damage)?, modified: file.modified() })
    }
}
