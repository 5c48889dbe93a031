//! Finds where the old partitions started and how large their clusters were, by the values under which most lists begin
//! at a known file.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::extents::{ExtentList, ExtentLists};
use crate::tree::disk::Clusters;

/// A whole disk, and the first partition of today's tools and of older ones.
const USUAL_ORIGINS: [u64; 3] = [0, 1 << 20, 63 * 512];
/// Bounds on the votes: how many lists are paired with starts, and how many pairs that may give.
const LISTS_PAIRED: usize = 1 << 14;
const MAX_PAIRS: usize = 1 << 20;
/// How many volumes with the most votes are scored, and against how many starts.
const VOLUMES_SCORED: usize = 64;
const STARTS_SCORED: usize = 2048;
/// Each round keeps its best volumes. The next is for the starts that the very best leaves unexplained, as of another partition.
const ROUNDS: usize = 4;
const KEPT_EACH_ROUND: usize = 8;

/// Where a file is known to start on the disk.
#[derive(Clone, Copy)]
pub struct KnownStart {
    pub offset: u64,
    pub length: Option<u64>,
}

/// How well a list agrees with the file that it would begin at. 0 if it cannot be that file's.
fn agreement(list: ExtentList, start: KnownStart, cluster_size: u64) -> u32 {
    match (list.size, start.length) {
        (Some(size), _) if !list.fits(size, cluster_size) => 0,
        (Some(size), Some(length)) => 8 * u32::from(size == length),
        (None, Some(length)) => 4 * u32::from(list.fits(length, cluster_size)),
        (_, None) => 1 + u32::from(list.extents.len() > 1),
    }
}

/// The possible cluster sizes: from 512 bytes to NTFS's largest, 2 MiB.
fn cluster_sizes() -> impl Iterator<Item = u64> {
    (9..=21).map(|shift| 1 << shift)
}

/// At most `most` of the items, evenly spread.
fn sample<T>(items: impl Iterator<Item = T> + Clone, most: usize) -> Vec<T> {
    items.clone().step_by(items.count().div_ceil(most.max(1)).max(1)).collect()
}

/// The volumes that the lists may refer to, the likeliest first. `stated` has those that boot sectors give, which
/// may be those of the new file system.
pub fn find(lists: &ExtentLists, starts: &[KnownStart], stated: &[Clusters]) -> Vec<Clusters> {
    let mut starts = starts.to_vec();
    let explains = |volume: Clusters, start: KnownStart| {
        let candidates = volume.cluster_at(start.offset).into_iter().flat_map(|cluster| lists.starting_at(cluster));
        // A hostile disk may have any number of lists that start in one place.
        let best = candidates.take(64).map(|list| agreement(list, start, volume.size)).max();
        // A file with a sparse end fits no cluster size, and a find in pieces may mistake its length. In a stated
        // partition it is enough that a list begins at the find.
        best.map_or(0, |best| best.max(stated.contains(&volume).into()))
    };
    let mut kept = Vec::new();
    for _ in 0..ROUNDS {
        let origins = stated.iter().map(|stated| &stated.origin).chain(&USUAL_ORIGINS);
        let mut volumes: Vec<_> = origins
            .flat_map(|&origin| cluster_sizes().map(move |cluster_size| Clusters { origin, size: cluster_size }))
            .collect();
        volumes.extend(most_voted(lists, &starts));
        volumes.sort();
        volumes.dedup();
        let scored = sample(starts.iter().copied(), STARTS_SCORED);
        let score = |volume: Clusters| scored.iter().map(|&start| explains(volume, start)).sum::<u32>();
        let mut ranked: Vec<_> = volumes.iter().map(|&volume| (score(volume), volume)).collect();
        ranked.retain(|(score, _)| *score > 0);
        ranked.sort_by_key(|&(score, volume)| {
            // With few starts, chance can outscore the truth by a little, so an origin that a boot sector states scores
            // half as much again.
            let weight = if stated.iter().any(|stated| stated.origin == volume.origin) { 3 } else { 2 };
            Reverse((score * weight, volume.origin.trailing_zeros()))
        });
        let Some(&(_, best)) = ranked.first() else { break };
        starts.retain(|&start| explains(best, start) == 0);
        ranked.retain(|(_, volume)| !kept.contains(volume));
        kept.extend(ranked.into_iter().take(KEPT_EACH_ROUND).map(|(_, volume)| volume));
    }
    kept
}

/// The volumes with the most votes. Each start and list that agree vote for the volume under which the list begins at
/// that start.
fn most_voted(lists: &ExtentLists, starts: &[KnownStart]) -> Vec<Clusters> {
    let mut votes: Vec<(Clusters, u32)> = Vec::new();
    let mut vote = |list: ExtentList, start: KnownStart| {
        for cluster_size in cluster_sizes() {
            let origin = list.start().and_then(|cluster| start.offset.checked_sub(cluster.checked_mul(cluster_size)?));
            let weight = agreement(list, start, cluster_size);
            if let Some(origin) = origin.filter(|_| weight > 0 && votes.len() < 2 * MAX_PAIRS) {
                votes.push((Clusters { origin, size: cluster_size }, weight));
            }
        }
    };
    // An equal size finds a file's own list among any number of others.
    let by_length: HashMap<_, _> = starts.iter().filter_map(|start| Some((start.length?, *start))).collect();
    let sized = lists.iter().filter_map(|list| Some((list, *by_length.get(&list.size?)?)));
    for (list, start) in sample(sized, LISTS_PAIRED) {
        vote(list, start);
    }
    // The other lists are paired with every start. Those without a size are few, and belong to the most fragmented
    // files.
    let mut paired = sample(lists.iter().filter(|list| list.size.is_none()), LISTS_PAIRED / 3);
    let with_size = || lists.iter().filter(|list| list.size.is_some());
    paired.extend(sample(with_size().filter(|list| list.extents.len() > 1), LISTS_PAIRED / 3));
    paired.extend(sample(with_size().filter(|list| list.extents.len() == 1), LISTS_PAIRED - paired.len()));
    for start in sample(starts.iter().copied(), MAX_PAIRS / paired.len().max(1) / 4) {
        for &list in paired.iter().filter(|list| list.size.and(start.length).is_none()) {
            vote(list, start);
        }
    }
    votes.sort_unstable();
    let total = |same: &[(Clusters, u32)]| {
        Some((same.iter().map(|(_, weight)| u64::from(*weight)).sum::<u64>(), same.first()?.0))
    };
    let mut totals: Vec<_> = votes.chunk_by(|one, next| one.0 == next.0).filter_map(total).collect();
    totals.sort_by_key(|&(total, volume)| Reverse((total, volume.origin.trailing_zeros(), volume)));
    totals.into_iter().take(VOLUMES_SCORED).map(|(_, volume)| volume).collect()
}
