//! The file allocation table, which gives for each cluster the next one of its file.

use std::borrow::Cow;

use rangemap::RangeSet;

use super::BootSector;
use super::boot::Variant;
use crate::diagnostics::Result;
use crate::source::{Holes, Source};
use crate::tree::disk::records::Damage;
use crate::tree::disk::{Extent, number};

pub const TABLE: &str = "the file allocation table";
/// The table's first two entries stand for no cluster.
pub const FIRST_CLUSTER: u32 = 2;
/// How much of the table is read at a time. It is a multiple of 3, so that no entry of FAT12 lies across two windows.
const WINDOW: u64 = 6 * 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Cluster(u32),
    End,
}

pub struct Table<'a> {
    boot: &'a BootSector,
    partition: &'a Source,
    /// The part of each copy that was read last.
    windows: Vec<Window<'a>>,
}

#[derive(Default)]
struct Window<'a> {
    start: Option<u64>,
    bytes: Cow<'a, [u8]>,
    holes: Holes,
}

pub struct Chain {
    pub extents: Vec<Extent>,
    /// Set if the table has no next cluster where it should, or leads in a circle.
    pub is_broken: bool,
}

impl<'a> Table<'a> {
    pub fn new(boot: &'a BootSector, partition: &'a Source) -> Self {
        Self { boot, partition, windows: boot.tables.iter().map(|_| Window::default()).collect() }
    }

    /// What follows `cluster`, by the first copy of the table that knows. `None` if it is free or bad, or its entry is lost.
    pub fn next(&mut self, cluster: u32, damage: &mut Damage) -> Result<Option<Next>> {
        let (bits, mask) = match self.boot.variant {
            Variant::Fat12 => (12, 0xfff),
            Variant::Fat16 => (16, 0xffff),
            Variant::Fat32 => (32, 0xfff_ffff),
            Variant::ExFat => (32, 0xffff_ffff),
        };
        let bit = u64::from(cluster) * bits;
        let (start, within) = (bit / 8 / WINDOW * WINDOW, bit / 8 % WINDOW);
        let field = within..within + bits.div_ceil(8);
        damage.first_sound(TABLE, self.boot.tables.iter().zip(&mut self.windows), |(table, window)| {
            if window.start != Some(start) {
                window.holes = Holes::default();
                window.bytes = self.partition.salvage(table + start..table + start + WINDOW, &mut window.holes)?;
                window.start = Some(start);
            }
            let is_read = window.holes.is_empty() || window.holes.within(field.clone()).is_empty();
            let entry = number(&window.bytes, field.start as usize..field.end as usize).filter(|_| is_read);
            Ok(match entry.map(|entry| entry >> (bit % 8) & mask) {
                Some(entry) if entry > mask - 8 => Some(Next::End),
                Some(entry) if self.boot.has_cluster(entry as u32) => Some(Next::Cluster(entry as u32)),
                _ => None,
            })
        })
    }

    /// Follows the chain from `first`, for at most `most` clusters.
    pub fn chain(&mut self, first: u32, most: u64, damage: &mut Damage) -> Result<Chain> {
        let mut extents: Vec<Extent> = Vec::new();
        // All extents but the last.
        let mut passed = RangeSet::new();
        let mut next = Some(Next::Cluster(first)).filter(|_| self.boot.has_cluster(first));
        for place in 0..most.min(u32::MAX.into()) as u32 {
            let Some(Next::Cluster(own)) = next else { return Ok(Chain { extents, is_broken: next.is_none() }) };
            let cluster = u64::from(own - FIRST_CLUSTER);
            let last = extents.last().map(|last| last.cluster..last.cluster + u64::from(last.count));
            if passed.contains(&cluster) || last.as_ref().is_some_and(|last| last.contains(&cluster)) {
                return Ok(Chain { extents, is_broken: true });
            }
            match extents.last_mut().zip(last) {
                Some((extent, last)) if last.end == cluster => extent.count += 1,
                last => {
                    passed.extend(last.map(|(_, last)| last));
                    extents.push(Extent { cluster, place, count: 1 });
                }
            }
            if u64::from(place) + 1 < most {
                next = self.next(own, damage)?;
            }
        }
        Ok(Chain { extents, is_broken: false })
    }
}

impl BootSector {
    pub fn has_cluster(&self, cluster: u32) -> bool {
        cluster.checked_sub(FIRST_CLUSTER).is_some_and(|cluster| cluster < self.cluster_count)
    }
}
