//! The gap search, for finds in pieces where no table is left, as on FAT and exFAT. It steps over the clusters of other files,
//! and then guesses at two or three pieces. Only a checksum makes a guess count.

use std::ops::Range;

use foldhash::HashMap;
use rangemap::RangeSet;

use super::find::{Bound, Checker, Find, Site, Soundness};
use crate::diagnostics::{Search, Sought};
use crate::formats::{Clues, Purpose, RANDOM_SAMPLE, looks_random};
use crate::source::{SECTOR, Splice, is_all_zeros, used_length};

/// The work limit for one find: this many times its length, plus [`ALLOWANCE_PER_FIND`].
const MAX_LENGTHS: u64 = 32;
const ALLOWANCE_PER_FIND: u64 = 64 << 20;
/// The work limit for all of them: this many times the disk, plus [`BASE_ALLOWANCE`]. Telling which finds need the search
/// may take as much again.
const ALLOWANCE_PER_BYTE: u64 = 4;
const BASE_ALLOWANCE: u64 = 256 << 20;
/// Each find that is put together may clear the way for another, so those that failed are tried again.
const ROUNDS: usize = 3;
/// The cost of generating a guess, whether or not it is then read.
const GUESS_COST: u64 = 64;

struct GapSearch<'a> {
    checker: &'a Checker<'a>,
    claims: RangeSet<u64>,
    /// Where every find starts, in order.
    starts: Vec<u64>,
    cluster_sizes: Vec<u64>,
    bound: Bound,
}

enum GapResult {
    Found(Splice, Soundness),
    Hopeless,
    BoundReached,
}

/// Puts together what it can of `finds`, which are sorted. `claims` has the other files that are proved. Returns how
/// many finds it gave up on because of the work limit.
pub fn search_gaps(finds: &mut [Find], claims: RangeSet<u64>, checker: &Checker) -> usize {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    let checking = Search::start(checker.progress, Sought::Checks(finds.len() as u64));
    let mut failed = Vec::new();
    for (number, find) in finds.iter_mut().enumerate() {
        checker.progress.searched(1);
        if may_be_in_pieces(find, checker, bound) {
            failed.push(number);
        }
    }
    if failed.is_empty() {
        return 0;
    }
    let starts: Vec<_> = finds.iter().map(Find::start).collect();
    let mut search = GapSearch { checker, claims, cluster_sizes: cluster_sizes(&starts), starts, bound };
    for find in &mut *finds {
        if checker.soundness(find, bound) >= Some(Soundness::PartlyProved) {
            search.claim(find);
        }
    }
    drop(checking);
    search.bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    failed.sort_by_key(|&number: &usize| finds.get(number).map(|find| find.carving.length()));
    let mut given_up = HashMap::default();
    for _ in 0..ROUNDS {
        let before = failed.len();
        let _search = Search::start(checker.progress, Sought::Pieces(before as u64));
        failed.retain(|&number| {
            let Some(find) = finds.get_mut(number) else { return false };
            let outcome = search.find_pieces(find);
            checker.progress.searched(1);
            given_up.insert(number, matches!(outcome, GapResult::BoundReached));
            let GapResult::Found(pieces, soundness) = outcome else { return true };
            find.carving.range = 0..pieces.len();
            find.place = Site::Pieces(pieces.into());
            find.soundness = Some(soundness);
            search.claim(find);
            false
        });
        if failed.len() == before {
            break;
        }
    }
    given_up.values().filter(|&&is_given_up| is_given_up).count()
}

fn clues(find: &Find, checker: &Checker) -> Clues {
    checker.carver(find.format).map_or_else(Clues::default, |carver| carver.clues(&find.source(&checker.disk)))
}

/// Whether a find fails its checksum in a way that other pieces could put right.
fn may_be_in_pieces(find: &mut Find, checker: &Checker, bound: Bound) -> bool {
    let is_needed = checker.options.purpose != Purpose::Names || !find.carving.is_listed_by_its_start;
    if !is_needed || !find.may_be_first_piece() || !find.carving.is_provable || find.carving.length() <= SECTOR as u64 {
        return false;
    }
    // A find that ends where it should cannot have other files inside it, which spares reading it twice.
    let end = find.carving.range.end;
    if let Some(test) = clues(find, checker).end_test.filter(|test| test.is_sure)
        && checker.disk.peek(end.saturating_sub(32)..end).as_slice().try_into().is_ok_and(&test.passes)
    {
        return false;
    }
    // One that the work limit leaves unchecked may be in pieces too.
    checker.soundness(find, bound).is_none_or(|soundness| soundness == Soundness::Damaged)
}

impl GapSearch<'_> {
    fn claim(&mut self, find: &Find) {
        let measured = || self.checker.carver(find.format)?.exact_length(&find.source(&self.checker.disk));
        let length = find.exact_length().or_else(measured);
        self.claims.extend(Splice::from_iter(find.ranges()).resized(length.unwrap_or(0)).ranges());
    }

    fn find_pieces(&self, find: &Find) -> GapResult {
        let allowance = find.carving.length().saturating_mul(MAX_LENGTHS).saturating_add(ALLOWANCE_PER_FIND);
        let share = allowance / self.cluster_sizes.len() as u64;
        let clues = clues(find, self.checker);
        let mut outcome = GapResult::Hopeless;
        for &cluster_size in self.cluster_sizes.iter().filter(|&&size| size < find.carving.length()) {
            let bound = self.checker.allow(share).min(self.bound);
            let mut clusters = Clusters::new(find, cluster_size, &clues, self.checker);
            clusters.gather(&self.claims, &self.starts, self.checker.allow(share / 4).min(bound));
            for guess in guesses(&clusters) {
                self.checker.charge(GUESS_COST);
                if !self.checker.is_within(bound) {
                    break;
                }
                let Some(pieces) = guess.and_then(|guess| clusters.pieces(&guess)) else { continue };
                let source = pieces.over(&self.checker.disk);
                let source = if find.exact_length().is_some() { source } else { source.open_ended() };
                if let soundness @ (Soundness::PartlyProved | Soundness::Proved) =
                    self.checker.check(find.format, source)
                {
                    return GapResult::Found(pieces, soundness);
                }
            }
            if !self.checker.is_within(bound) {
                outcome = GapResult::BoundReached;
            }
        }
        outcome
    }
}

/// The largest cluster size that is tried: exFAT's default on a large disk. Any larger one is a multiple of it.
const LARGEST_CLUSTER: u64 = 128 << 10;
const USUAL_CLUSTER: u64 = 4096;
/// The search gathers this many times the clusters that the find needs, and [`EXTRA_CLUSTERS`].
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

struct Clusters<'a> {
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

impl<'a> Clusters<'a> {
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
            let two = Splice::from_iter([before..before + self.cluster_size, last..last + self.cluster_size]);
            let end = self.cluster_size + in_last;
            let bytes = two.over(&self.checker.disk).peek(end - 32..end + SLACK as u64);
            let Some((last_bytes, slack)) = bytes.split_first_chunk() else { continue };
            if self.clues.end_test.as_ref().is_none_or(|test| (test.passes)(last_bytes)) {
                ends.push((is_all_zeros(last_bytes) || !is_all_zeros(slack), place));
            }
        }
        ends.sort_unstable();
        ends.into_iter().map(|(_, place)| place).collect()
    }

    /// The find as these runs of the gathered clusters would have it. `None` if that is how it was found, or is too short.
    pub fn pieces(&self, runs: &[Range<usize>]) -> Option<Splice> {
        let clusters = runs.iter().flat_map(|run| self.clusters.iter().take(run.end).skip(run.start));
        let pieces: Splice = clusters.map(|&offset| offset..offset + self.cluster_size).collect();
        self.checker.charge(pieces.len() / SECTOR as u64);
        let length = pieces.len().min(self.length);
        Some(pieces.resized(length))
            .filter(|pieces| !pieces.is_contiguous() && (length == self.length || self.ends.is_none()))
    }
}

/// Runs of the gathered clusters, in the file's order. `None` for a candidate that was ruled out, which is charged as work
/// too.
type Guess = Option<Vec<Range<usize>>>;

/// With three pieces, the head ends at one of this many first breaks, and the tail starts at one of this many last.
const BREAKS_TRIED: usize = 4;

/// All guesses, in this order: the clusters in a row; a head and a tail that meet at breaks; those with a whole run
/// between them; and a head and a tail that meet anywhere else.
fn guesses<'a>(clusters: &'a Clusters) -> impl Iterator<Item = Guess> + 'a {
    let is_break = |place: usize| clusters.breaks.binary_search(&place).is_ok();
    let breaks_in = |range: Range<usize>| {
        let from = clusters.breaks.iter().skip(clusters.breaks.partition_point(|&place| place < range.start));
        from.copied().take_while(move |&place| place < range.end)
    };
    let needed = clusters.needed;
    let two = move |head: usize, gap: usize| vec![0..head, head + gap..needed + gap];
    let at_breaks = gaps(clusters).flat_map(move |gap| {
        let heads = breaks_in(1..needed).map(move |head| is_break(head + gap).then(|| two(head, gap)));
        heads.chain([None])
    });
    let at_one_break = gaps(clusters).flat_map(move |gap| {
        let heads = breaks_in(1..needed).chain(breaks_in(gap + 1..gap + needed).map(move |tail| tail - gap));
        heads.map(move |head| (is_break(head) != is_break(head + gap)).then(|| two(head, gap))).chain([None])
    });
    let anywhere = gaps(clusters).flat_map(move |gap| {
        let heads = 1..needed.min(clusters.len().saturating_sub(gap));
        heads.map(move |head| (!is_break(head) && !is_break(head + gap)).then(|| two(head, gap)))
    });
    let with_middle = clusters.ends.iter().flatten().flat_map(move |&end| {
        let tails = clusters
            .breaks
            .iter()
            .take(clusters.breaks.partition_point(|&place| place <= end))
            .rev()
            .take(BREAKS_TRIED);
        let pairs = tails.flat_map(move |&tail| breaks_in(1..tail).take(BREAKS_TRIED).map(move |head| (head, tail)));
        pairs.flat_map(move |(head, tail)| {
            let between = needed.checked_sub(head + (end + 1 - tail)).filter(|&count| count > 0);
            let middles = breaks_in(head + 1..between.map_or(0, |_| tail)).map(move |middle| {
                let middle = middle..middle + between?;
                (middle.end < tail && is_break(middle.end)).then(|| vec![0..head, middle, tail..end + 1])
            });
            middles.chain([None])
        })
    });
    let in_a_row = Some(Vec::from_iter(std::iter::once(0..needed)));
    [in_a_row].into_iter().chain(at_breaks).chain(with_middle).chain(at_one_break).chain(anywhere)
}

/// How many of the gathered clusters may lie between a head and a tail.
fn gaps<'a>(clusters: &'a Clusters) -> Box<dyn Iterator<Item = usize> + 'a> {
    match &clusters.ends {
        Some(ends) => Box::new(ends.iter().map(|end| end + 1 - clusters.needed).filter(|&gap| gap > 0)),
        None => Box::new(1..clusters.len()),
    }
}
