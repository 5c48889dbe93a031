//! The clusters from a find's start on that could be its own.

use std::ops::Range;

use foldhash::HashMap;
use rangemap::RangeSet;

use crate::formats::{Clues, RANDOM_SAMPLE, looks_random};
use crate::input::{Pieces, SECTOR, is_all_zeros, used_length};
use crate::resolve::carve::check::{Bound, Checker};
use crate::resolve::carve::find::Find;

/// The largest cluster size that is tried: exFAT's default on a large disk. Any larger one is a multiple of it.
const LARGEST_CLUSTER: u64 = 128 << 10;
const USUAL_CLUSTER: u64 = 4096;
/// A walk gathers this many times the clusters that the find needs, and [`EXTRA_CLUSTERS`].
const REACH: usize = 8;
const EXTRA_CLUSTERS: usize = 4096;
/// A cluster that ends in this many zeros is taken for the last of its file.
const SLACK: usize = 16;

/// The cluster sizes to try: the largest on whose grid most files start, and then smaller ones in case those are too few to tell.
pub fn cluster_sizes(starts: &[u64]) -> Vec<u64> {
    let aligned: Vec<_> = starts.iter().filter(|start| start.is_multiple_of(SECTOR as u64)).collect();
    let suits_most = |size: &u64| {
        let mut counts: HashMap<u64, usize> = HashMap::default();
        for start in &aligned {
            *counts.entry(*start % size).or_default() += 1;
        }
        counts.values().any(|count| 4 * count > 3 * aligned.len())
    };
    let halves = std::iter::successors(Some(LARGEST_CLUSTER), |size| Some(size / 2));
    let estimate = halves.take_while(|&size| size > SECTOR as u64).find(suits_most).unwrap_or(SECTOR as u64);
    let mut sizes = vec![estimate, USUAL_CLUSTER.min(estimate), SECTOR as u64];
    sizes.dedup();
    sizes
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Look {
    Zeros,
    Random,
    Other,
}

impl Look {
    /// Classifies a sector. A file's last one is padded with zeros, and a rest that is too short to judge counts as
    /// random.
    fn of(sector: &[u8]) -> Self {
        match used_length(sector) {
            0 => Self::Zeros,
            used if used < RANDOM_SAMPLE || looks_random(sector) => Self::Random,
            _ => Self::Other,
        }
    }
}

pub struct Walk<'a> {
    /// The offsets of the clusters, the find's first included.
    clusters: Vec<u64>,
    /// The indexes in `clusters` where a new run seems to start, in order.
    pub breaks: Vec<usize>,
    /// The places where the find may end, the likeliest first. `None` if its length is not known.
    pub ends: Option<Vec<usize>>,
    /// How many clusters the find has, at most.
    pub needed: usize,
    start: u64,
    length: u64,
    cluster_size: u64,
    clues: &'a Clues,
    checker: &'a Checker<'a>,
}

impl<'a> Walk<'a> {
    pub fn new(find: &Find, cluster_size: u64, clues: &'a Clues, checker: &'a Checker) -> Self {
        let length = find.carving.length();
        Self {
            clusters: Vec::new(),
            breaks: Vec::new(),
            ends: find.exact_length().map(|_| Vec::new()),
            needed: length.div_ceil(cluster_size) as usize,
            start: find.start(),
            length,
            cluster_size,
            clues,
            checker,
        }
    }

    pub fn len(&self) -> usize {
        self.clusters.len()
    }

    /// Collects the candidate clusters. It skips those that are claimed and, if the find looks random, those that do
    /// not.
    pub fn gather(&mut self, claims: &RangeSet<u64>, starts: &[u64], bound: Bound) {
        let disk = &self.checker.disk;
        let most = self.needed.saturating_mul(REACH).saturating_add(EXTRA_CLUSTERS);
        self.clusters.push(self.start);
        let mut offset = self.start + self.cluster_size;
        let mut before = None;
        while offset < disk.len() && self.len() < most && self.checker.is_within(bound) {
            if let Some(claim) = claims.overlapping(offset..offset + self.cluster_size).next_back() {
                offset += (claim.end - offset).next_multiple_of(self.cluster_size);
                continue;
            }
            let edge = disk.peek(offset - SLACK as u64..offset + SECTOR as u64);
            let (slack, sector) = edge.split_at(edge.len().min(SLACK));
            let look = Look::of(sector);
            if look == Look::Random || !self.clues.is_random {
                let is_next = self.clusters.last() == Some(&(offset - self.cluster_size));
                let follows_an_end = is_all_zeros(slack) && look != Look::Zeros;
                let has_changed = before.replace(look).is_some_and(|before| before != look);
                if !is_next || follows_an_end || has_changed || starts.binary_search(&offset).is_ok() {
                    self.breaks.push(self.len());
                }
                self.clusters.push(offset);
            }
            offset += self.cluster_size;
        }
        if self.ends.is_some() {
            self.ends = Some(self.find_ends());
        }
    }

    /// The clusters in which the find may end. Those where zeros follow the end come first.
    fn find_ends(&self) -> Vec<usize> {
        let in_last = self.length - (self.needed as u64 - 1) * self.cluster_size;
        let mut ends = Vec::new();
        for place in self.needed - 1..self.len() {
            let Some(&[before, last]) = self.clusters.get(place.saturating_sub(1)..=place) else { continue };
            let two = Pieces::from_iter([before..before + self.cluster_size, last..last + self.cluster_size]);
            let end = self.cluster_size + in_last;
            let bytes = two.source(&self.checker.disk).peek(end - 32..end + SLACK as u64);
            let Some((last_bytes, slack)) = bytes.split_first_chunk() else { continue };
            if self.clues.end_test.as_ref().is_none_or(|test| (test.passes)(last_bytes)) {
                ends.push((is_all_zeros(last_bytes) || !is_all_zeros(slack), place));
            }
        }
        ends.sort_unstable();
        ends.into_iter().map(|(_, place)| place).collect()
    }

    /// The find as these runs of the walk's clusters would have it. `None` if that is how it was found, or is too short.
    pub fn pieces(&self, runs: &[Range<usize>]) -> Option<Pieces> {
        let clusters = runs.iter().flat_map(|run| self.clusters.iter().take(run.end).skip(run.start));
        let pieces: Pieces = clusters.map(|&offset| offset..offset + self.cluster_size).collect();
        self.checker.charge(pieces.len() / SECTOR as u64);
        let length = pieces.len().min(self.length);
        Some(pieces.resized(length))
            .filter(|pieces| !pieces.is_contiguous() && (length == self.length || self.ends.is_none()))
    }
}
