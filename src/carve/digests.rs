//! Looks for the files that nothing marks, but whose sizes and digests are known, as an ebakup snapshot knows its contents.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use foldhash::HashMap;
use rangemap::RangeSet;

use super::find::{Bound, Checker};
use super::tables::{Partition, Tables};
use crate::archive::Algorithm;
use crate::diagnostics::{Search, Sought};
use crate::formats::Wanted;
use crate::source::{CHUNK, Holes, SECTOR, Source, Splice, used_length};

/// The work limit for each of the five ways of looking: this many times the disk, plus [`BASE_ALLOWANCE`].
const ALLOWANCE_PER_BYTE: u64 = 4;
const BASE_ALLOWANCE: u64 = 256 << 20;
/// A guess at a partition is dropped once its smallest files have cost this much, and none was wanted.
const TRIAL: u64 = 64 << 20;
/// What it costs to finish one digest, or to look one start up.
const DIGEST_COST: u64 = 256;
const LOOKUP_COST: u64 = 32;
/// A file's last sector ends in zeros, which shows where the next file may start. Fewer than this many may be chance.
const SLACK: usize = 2;
/// How many starts and ends are remembered, and how many starts after each known file are tried for every size.
const MAX_EDGES: usize = 1 << 22;
const STARTS_TRIED: usize = 3;
/// Rounds of the search for files that end in zeros: how many of those they may have, and which of the stretches of data
/// from their start on they end in. A zip ends in a few zeros, and a tar in thousands.
const ROUNDS: [(u64, Range<usize>); 6] =
    [(64, 0..1), (64, 1..16), (64, 16..256), (u64::MAX, 0..1), (u64::MAX, 1..16), (u64::MAX, 16..256)];
/// How many clusters of something else may lie between two files.
const CLUSTERS_PASSED: u64 = 3;
/// Where the slack after a file is not zeros, the next one is tried at each of these alignments.
const CLUSTER_SIZES: [u64; 7] = [4096, 32 << 10, 128 << 10, 512, 1024, 8192, 16 << 10];

/// Where data starts after zeros, and where it ends in zeros, in order.
#[derive(Default)]
struct Edges {
    starts: Vec<u64>,
    ends: Vec<u64>,
}

pub struct DigestSearch<'a> {
    /// The paths of the files that are still missing, by their size and their digest.
    missing: BTreeMap<u64, HashMap<Vec<u8>, Vec<String>>>,
    /// The wanted sizes by their remainder modulo a sector, each list sorted.
    by_remainder: HashMap<u64, Rc<[u64]>>,
    algorithm: Algorithm,
    /// The disk without the checker's counting, for the files that are found.
    disk: &'a Source,
    checker: &'a Checker<'a>,
    claims: &'a mut RangeSet<u64>,
    pub found: Vec<(String, Source)>,
    pub has_reached_bound: bool,
}

impl<'a> DigestSearch<'a> {
    /// Prepares a search. All of `wanted` have this `algorithm`, and what is found is added to `claims`.
    pub fn new(
        algorithm: Algorithm,
        wanted: Vec<Wanted>,
        disk: &'a Source,
        checker: &'a Checker,
        claims: &'a mut RangeSet<u64>,
    ) -> Self {
        let mut missing: BTreeMap<_, HashMap<_, Vec<_>>> = BTreeMap::new();
        for Wanted { path, size, digest, .. } in wanted.into_iter().filter(|wanted| wanted.size <= disk.len()) {
            missing.entry(size).or_default().entry(digest).or_default().push(path);
        }
        let remainder = |size: &u64| size % SECTOR as u64;
        let mut sizes: Vec<_> = missing.keys().copied().collect();
        sizes.sort_by_key(remainder);
        let same = sizes.chunk_by(|one, next| remainder(one) == remainder(next));
        let by_remainder = same.filter_map(|sizes| Some((remainder(sizes.first()?), sizes.into()))).collect();
        Self { missing, by_remainder, algorithm, disk, checker, claims, found: Vec::new(), has_reached_bound: false }
    }

    /// `files` are the ranges of the disk that are known to be whole files, and `finds` are where other files start.
    pub fn run(&mut self, tables: &Tables, files: &[Range<u64>], finds: &[u64]) {
        let bound = self.checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
        let count = self.missing.values().map(HashMap::len).sum::<usize>();
        let _search = Search::start(self.checker.progress, Sought::Contents(count as u64));
        self.try_file(&Splice::default(), [0..=0]);
        for file in files {
            self.try_file(&file.clone().into(), [file.end - file.start..=file.end - file.start]);
        }
        self.in_records(tables);
        for partition in tables.partitions() {
            self.in_partition(partition, bound);
        }
        self.has_reached_bound |= !self.checker.is_within(bound);
        if !self.missing.is_empty() {
            let edges = self.between_zeros();
            self.ending_in_zeros(&edges);
            self.after_other_files(&edges.starts);
            let bound = self.checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
            for &start in finds {
                if !self.claims.contains(&start) && self.is_within(bound) {
                    self.try_file(&(start..self.free_end(start)).into(), [1..=u64::MAX]);
                }
            }
            for end in edges.ends {
                self.try_ending_at(end, |_| true, bound);
            }
            // A file of zeros may have no clusters, and shows nowhere.
            self.try_file(&Splice::default().resized(self.disk.len().min(BASE_ALLOWANCE)), [0..=u64::MAX]);
        }
        self.has_reached_bound &= !self.missing.is_empty();
    }

    /// Takes the paths of the missing file that has this size and digest.
    fn take(&mut self, size: u64, digest: &[u8]) -> Option<Vec<String>> {
        let of_size = self.missing.get_mut(&size)?;
        let paths = of_size.remove(digest)?;
        self.checker.progress.searched(1);
        if of_size.is_empty() {
            self.missing.remove(&size);
        }
        Some(paths)
    }

    /// Hashes `file` once, and tests its start at each missing size among `sizes`, which ascend. Gives the first size that is a
    /// wanted file.
    fn try_file(&mut self, file: &Splice, sizes: impl IntoIterator<Item = RangeInclusive<u64>>) -> Option<u64> {
        let candidates = sizes.into_iter().flat_map(|sizes| self.missing.range(sizes));
        let mut candidates = candidates.take_while(|(size, _)| **size <= file.len()).peekable();
        candidates.peek()?;
        let source = file.over(&self.checker.disk);
        let mut hasher = self.algorithm.hasher();
        let mut hashed = 0;
        let (size, digest) = loop {
            let (&size, digests) = candidates.next()?;
            let mut reader = source.reader_around_holes(hashed..size);
            // If the disk cannot be read here, the file stays among those that are reported as missing.
            while let chunk @ [_, ..] = reader.fill_buf().ok()? {
                hasher.update(chunk);
                let count = chunk.len();
                reader.consume(count);
            }
            hashed = size;
            self.checker.charge(DIGEST_COST);
            let digest = hasher.box_clone().finalize();
            if digests.contains_key(&*digest) {
                break (size, digest);
            }
        };
        drop(candidates);
        let paths = self.take(size, &digest)?;
        let found = file.clone().resized(size);
        self.claims.extend(found.ranges());
        self.found.extend(paths.into_iter().map(|path| (path, found.over(self.disk))));
        Some(size)
    }

    fn in_records(&mut self, tables: &Tables) {
        let sizes: foldhash::HashSet<_> = self.missing.keys().copied().collect();
        for (record, content) in tables.residents(&self.checker.disk, |size| sizes.contains(&size)) {
            let mut hasher = self.algorithm.hasher();
            hasher.update(&content);
            for path in self.take(content.len() as u64, &hasher.finalize()).unwrap_or_default() {
                self.claims.insert(record.clone());
                self.found.push((path, content.clone().into()));
            }
        }
    }

    /// Hashes each old file whose size is wanted: the smallest first until one confirms the partition, and then all in
    /// disk order.
    fn in_partition(&mut self, partition: Partition, bound: Bound) {
        let candidates: Vec<_> =
            partition.sizes().filter(|(_, sizes)| self.missing.range(sizes.clone()).next().is_some()).collect();
        let mut by_size: Vec<_> = candidates.iter().collect();
        by_size.sort_by_key(|(_, sizes)| *sizes.start());
        let trial = self.checker.allow(TRIAL).min(bound);
        let mut is_wanted = |(number, sizes): &(usize, RangeInclusive<u64>), bound: Bound| {
            self.checker
                .is_within(bound)
                .then(|| partition.file(*number).and_then(|file| self.try_file(&file, [sizes.clone()])).is_some())
        };
        if by_size.into_iter().map_while(|file| is_wanted(file, trial)).any(|is_wanted| is_wanted) {
            for file in &candidates {
                is_wanted(file, bound);
            }
        }
    }

    /// Goes through the unclaimed sectors. Wherever data ends in zeros, it tries the sizes that would reach back to where data starts
    /// after zeros.
    fn between_zeros(&mut self) -> Edges {
        let bound = self.checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
        let mut edges = Edges::default();
        let mut offset = 0;
        let mut follows_slack = true;
        while offset < self.disk.len() && !self.missing.is_empty() && self.is_within(bound) {
            if let Some(claim) = self.claims.get(&offset) {
                offset = claim.end.next_multiple_of(SECTOR as u64);
                follows_slack = true;
                continue;
            }
            let end = self.free_end(offset).min(offset + CHUNK as u64).next_multiple_of(SECTOR as u64);
            // The scan has reported what cannot be read.
            let Ok(window) = self.checker.disk.salvage(offset..end, &mut Holes::default()) else { break };
            for (sector, at) in window.chunks(SECTOR).zip((offset..).step_by(SECTOR)) {
                let used = used_length(sector);
                if used > 0 && follows_slack && edges.starts.len() < MAX_EDGES {
                    edges.starts.push(at);
                }
                let has_slack = used + SLACK <= SECTOR;
                if has_slack && (used > 0 || !follows_slack) {
                    let end = at + used as u64;
                    let is_found = self.try_ending_at(end, |start| edges.starts.binary_search(&start).is_ok(), bound);
                    edges.ends.extend((!is_found && edges.ends.len() < MAX_EDGES).then_some(end));
                }
                follows_slack = has_slack;
            }
            offset = end;
        }
        edges
    }

    /// Tries each missing size for a file that ends at `end`, and starts at a sector that `may_start` one.
    fn try_ending_at(&mut self, end: u64, may_start: impl Fn(u64) -> bool, bound: Bound) -> bool {
        let Some(sizes) = self.by_remainder.get(&(end % SECTOR as u64)).cloned() else { return false };
        let free = end - self.claims.overlapping(0..end).next_back().map_or(0, |before| before.end.min(end));
        sizes.iter().take_while(|&&size| size <= free).any(|&size| {
            self.checker.charge(LOOKUP_COST);
            may_start(end - size)
                && self.is_within(bound)
                && self.try_file(&(end - size..end).into(), [size..=size]).is_some()
        })
    }

    /// Tries each place where data starts, with the sizes that reach into the zeros after that or a later stretch of data.
    fn ending_in_zeros(&mut self, Edges { starts, ends }: &Edges) {
        let bound = self.checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
        let next_start =
            |end: u64| starts.get(starts.partition_point(|&start| start < end)).copied().unwrap_or(u64::MAX);
        let zeros: Vec<_> = ends.iter().map(|&end| end..next_start(end)).collect();
        for (most_zeros, stretches) in ROUNDS {
            for &start in starts {
                if self.missing.is_empty() || !self.is_within(bound) {
                    return;
                }
                let free_end = self.free_end(start);
                let after = zeros.iter().skip(zeros.partition_point(|zeros| zeros.start <= start));
                let reached =
                    after.take(stretches.end).take_while(|zeros| zeros.start <= free_end).skip(stretches.start);
                let sizes = reached.map(|zeros| {
                    self.checker.charge(LOOKUP_COST);
                    zeros.start - start..=zeros.end.min(zeros.start.saturating_add(most_zeros)) - start
                });
                self.try_file(&(start..free_end).into(), Vec::from_iter(sizes));
            }
        }
    }

    /// Tries every missing size at the free clusters after each known file, since files that were written one after another lie so.
    fn after_other_files(&mut self, starts: &[u64]) {
        let bound = self.checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
        let mut cluster_sizes = CLUSTER_SIZES;
        let mut pending: Vec<_> = std::iter::once(0..0).chain(self.claims.iter().cloned()).collect();
        pending.reverse();
        while let Some(before) = pending.pop().filter(|_| !self.missing.is_empty() && self.is_within(bound)) {
            let free_end = self.free_end(before.end);
            let aligned = cluster_sizes.map(|size| before.start + (before.end - before.start).next_multiple_of(size));
            let after_zeros =
                starts.iter().skip(starts.partition_point(|&start| start < before.end)).take(STARTS_TRIED);
            let [usual_start, ..] = aligned;
            let [usual_size, ..] = cluster_sizes;
            let further = (1..=CLUSTERS_PASSED).map(|count| usual_start + count * usual_size);
            let mut places: Vec<u64> = Vec::new();
            for start in [usual_start].into_iter().chain(after_zeros.copied()).chain(further).chain(aligned) {
                if start < free_end && !places.contains(&start) {
                    places.push(start);
                }
            }
            let found = places
                .into_iter()
                .find_map(|start| Some(start..start + self.try_file(&(start..free_end).into(), [1..=u64::MAX])?));
            // The alignment that worked is tried first from now on.
            if let Some(served) =
                found.as_ref().and_then(|found| aligned.iter().position(|&start| start == found.start))
            {
                cluster_sizes.swap(0, served);
            }
            pending.extend(found);
        }
    }

    /// Where the unclaimed bytes from `offset` on end.
    fn free_end(&self, offset: u64) -> u64 {
        self.claims.overlapping(offset..u64::MAX).next().map_or(self.disk.len(), |claim| claim.start.max(offset))
    }

    fn is_within(&mut self, bound: Bound) -> bool {
        let is_within = self.checker.is_within(bound);
        self.has_reached_bound |= !is_within;
        is_within
    }
}
