//! A hard disk's map: for each group, the next of its chain.

use crate::diagnostics::{Code, Finding};
use crate::formats::qlmedia::directory::{self, DirectoryEntry};
use crate::formats::qlmedia::file::File;
use crate::formats::qlmedia::volume::{MAX_CLAIM_FACTOR, Use};

const CROSSED: &str = "its chain of groups crosses another file's";

pub struct Chains {
    next: Vec<u16>,
    group_bytes: u64,
    pub uses: Vec<Use>,
    /// The free groups, in the order of their chain.
    pub free: Vec<u32>,
    /// Whether the free chain has as many groups as the header says.
    pub is_free_sound: bool,
    /// For each group, the index of the last file that has needed it.
    owners: Vec<Option<usize>>,
    /// Pairs of files that need one group, with that group.
    crossings: Vec<([usize; 2], u32)>,
    /// How many more groups may be handed out.
    allowance: u64,
}

impl Chains {
    pub fn new(next: Vec<u16>, group_bytes: u64, map_groups: usize, first_free: u32, free_count: usize) -> Self {
        let uses = (0..next.len()).map(|group| if group < map_groups { Use::Map } else { Use::Unknown }).collect();
        let owners = vec![None; next.len()];
        let allowance = MAX_CLAIM_FACTOR * next.len() as u64;
        let mut chains = Self {
            next,
            group_bytes,
            uses,
            free: Vec::new(),
            is_free_sound: false,
            owners,
            crossings: Vec::new(),
            allowance,
        };
        chains.free = chains.take_unused(first_free, Use::Free);
        chains.is_free_sound =
            chains.free.len() == free_count && chains.free.last().is_none_or(|&last| chains.next(last) == 0);
        chains
    }

    /// The group after `group`. 0 at the end of a chain.
    pub fn next(&self, group: u32) -> u32 {
        self.next.get(group as usize).map_or(0, |&next| next.into())
    }

    /// Follows a chain as far as nothing uses its groups, and marks those.
    pub fn take_unused(&mut self, mut group: u32, mark: Use) -> Vec<u32> {
        let mut taken = Vec::new();
        while let Some(usage) = self.uses.get_mut(group as usize).filter(|usage| **usage == Use::Unknown && group != 0)
        {
            *usage = mark;
            taken.push(group);
            group = self.next(group);
        }
        taken
    }

    /// Resolves crossed chains, and gives each file the rest of its own. Call it once all files have claimed the groups
    /// that their lengths need.
    pub fn resolve_crossings(&mut self, files: &mut [File]) {
        for ([one, other], group) in std::mem::take(&mut self.crossings) {
            let fit = |index: usize| files.get(index).map(|file| self.fit(file, group));
            let (Some(first), Some(second)) = (fit(one), fit(other)) else { continue };
            for (index, own, rival) in [(one, first, second), (other, second, first)] {
                match files.get_mut(index) {
                    Some(_) if own.0 && !rival.0 => {}
                    Some(file) if own > rival => file.doubt(CROSSED),
                    Some(file) if file.faults.is_empty() => {
                        file.faults.push(Finding::lost(Code::Corrupt, format!("{CROSSED}, at group {group}")))
                    }
                    _ => {}
                }
            }
        }
        for file in files {
            let Some(last) = file.blocks.last() else { continue };
            for group in self.take_unused(self.next(last.unit), Use::Taken) {
                file.push(group);
            }
        }
        // A free chain that is not sound may have run into a file.
        self.free.retain(|&group| self.uses.get(group as usize) == Some(&Use::Free));
    }

    /// Whether the file's chain ends just where its length does, and whether it reaches `group` from the one directly
    /// before.
    fn fit(&self, file: &File, group: u32) -> (bool, bool) {
        let is_exact = file.blocks.len() as u64 == self.needed(file)
            && file.blocks.last().is_some_and(|last| self.next(last.unit) == 0);
        (
            is_exact,
            file.first_unit() == Some(group)
                || self.next(group.saturating_sub(1)) == group
                    && file.blocks.iter().any(|block| block.unit + 1 == group),
        )
    }

    fn needed(&self, file: &File) -> u64 {
        file.length.div_ceil(self.group_bytes)
    }
}

impl directory::Map for Chains {
    fn number(&self, place: &DirectoryEntry, _: bool) -> u32 {
        place.slot.id.into()
    }

    fn is_unclaimed(&self, group: u32) -> bool {
        self.uses.get(group as usize) == Some(&Use::Unknown)
    }

    /// Follows the file's chain. One that ends early, loops or leaves the disk leaves the file short of blocks.
    fn claim(&mut self, mut group: u32, file: &mut File, index: usize) {
        let mut has_crossed = false;
        while (file.blocks.len() as u64) < self.needed(file) && self.allowance > 0 {
            let (Some(owner), Some(usage)) = (self.owners.get_mut(group as usize), self.uses.get_mut(group as usize))
            else {
                break;
            };
            if *usage == Use::Map || *owner == Some(index) {
                break;
            }
            if *usage == Use::Free && self.is_free_sound && file.faults.is_empty() {
                file.faults.push(Finding::lost(
                    Code::Corrupt,
                    format!("its chain of groups runs into the free ones, at group {group}"),
                ));
            }
            if let Some(other) = owner.replace(index).filter(|_| !has_crossed) {
                self.crossings.push(([other, index], group));
                has_crossed = true;
            }
            *usage = Use::Taken;
            file.push(group);
            (group, self.allowance) = (self.next(group), self.allowance - 1);
        }
    }
}
