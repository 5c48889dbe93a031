//! Reassembles fragmented finds from the old tables. Each extent list that begins at a find gives another candidate for
//! it, and the checksum decides.

use foldhash::HashSet;

use super::find::{Bound, Checker, Find, Site, Soundness};
use super::tables::{Partition, Tables};
use crate::diagnostics::{Search, Sought};
use crate::formats::Format;
use crate::source::{SECTOR, Splice};

/// The work limit: this many times the disk, plus [`BASE_ALLOWANCE`].
const ALLOWANCE_PER_BYTE: u64 = 6;
const BASE_ALLOWANCE: u64 = 16 << 20;
/// How many lists are tried for one find.
const LISTS_TRIED: usize = 8;

struct Reassembly<'a> {
    partitions: Vec<Partition<'a>>,
    /// The partitions that are stated, or under which a list has been proved right.
    proven: HashSet<usize>,
    checker: &'a Checker<'a>,
    bound: Bound,
}

/// A find as one extent list describes it.
struct Candidate {
    find: Find,
    partition: usize,
    /// Whether the list's length equals the one that the find states for itself.
    has_its_length: bool,
}

/// Replaces each find by its best candidate, and adds the `false_starts` that an old table makes whole.
/// False if it stopped at its bound on bytes read, with candidates left untried.
pub fn reassemble(
    finds: &mut Vec<Find>,
    false_starts: &[(u64, &'static dyn Format)],
    tables: &Tables,
    checker: &Checker,
) -> bool {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    let partitions = tables.partitions();
    let proven =
        (0..).zip(&partitions).filter(|(_, partition)| partition.is_stated).map(|(number, _)| number).collect();
    let mut reassembly = Reassembly { partitions, proven, checker, bound };
    let _search = Search::start(checker.progress, Sought::Pieces(finds.len() as u64));
    let mut doubtful = Vec::new();
    for (number, find) in finds.iter_mut().enumerate().filter(|(_, find)| find.may_be_first_piece()) {
        checker.progress.searched(1);
        let candidates = reassembly.candidates(find.format, find.start());
        if !candidates.is_empty() {
            doubtful.extend(reassembly.improve(find, candidates).map(|candidate| (number, candidate)));
        }
    }
    // A file that has a bad sector too passes no checksum, but most of it lies where its list says.
    for (number, Candidate { find: candidate, partition, has_its_length }) in doubtful {
        // The list may be that of a deleted file, if another confirms the find as it is.
        let is_trusted = |find: &&mut Find| {
            has_its_length || reassembly.proven.contains(&partition) && !find.lies_in_one_file(tables)
        };
        if let Some(find) = finds.get_mut(number).filter(is_trusted) {
            *find = candidate;
        }
    }
    for &(offset, format) in false_starts {
        let mut candidates = reassembly.candidates(format, offset);
        let best = reassembly.best(&mut candidates);
        finds.extend(best.or_else(|| {
            candidates.into_iter().find(|candidate| candidate.has_its_length).map(|candidate| candidate.find)
        }));
    }
    checker.is_within(bound)
}

impl Reassembly<'_> {
    /// The fragmented candidates for what starts at `offset`, the likeliest first.
    fn candidates(&self, format: &'static dyn Format, offset: u64) -> Vec<Candidate> {
        let mut offered = Vec::new();
        for (number, partition) in self.partitions.iter().enumerate() {
            offered.extend(
                partition.starting_at(offset).into_iter().enumerate().map(|(rank, old)| (number, rank, old.pieces)),
            );
        }
        // With few files, many partitions are equally likely, so each of those gets one turn before any gets a second.
        offered.sort_by_key(|&(number, rank, _)| if number == 0 { 0 } else { rank });
        let mut tried: Vec<Splice> = Vec::new();
        let mut candidates = Vec::new();
        for (number, _, pieces) in offered {
            let is_new = !pieces.is_contiguous() && !tried.contains(&pieces);
            if is_new && tried.len() < LISTS_TRIED && self.checker.is_within(self.bound) {
                tried.push(pieces.clone());
                candidates.extend(self.candidate(format, pieces, number));
            }
        }
        candidates
    }

    fn candidate(&self, format: &'static dyn Format, pieces: Splice, partition: usize) -> Option<Candidate> {
        let carving = self.checker.measure(format, &pieces.over(&self.checker.disk))?;
        // A carver never measures past the end of its file, so the find is measured again with a sector added.
        let roomy = self
            .checker
            .measure(format, &pieces.clone().resized(pieces.len() + SECTOR as u64).over(&self.checker.disk));
        let has_its_length = roomy.is_some_and(|roomy| roomy.range.end == pieces.len());
        Some(Candidate { find: Find::new(format, carving, Site::Pieces(pieces.into())), partition, has_its_length })
    }

    /// Takes out the first candidate that its checksums prove.
    fn best(&mut self, candidates: &mut Vec<Candidate>) -> Option<Find> {
        let is_proved = |candidate: &mut Candidate| {
            self.checker.soundness(&mut candidate.find, self.bound) >= Some(Soundness::PartlyProved)
        };
        let proved = candidates.iter_mut().position(is_proved)?;
        let Candidate { find, partition, .. } = candidates.remove(proved);
        self.proven.insert(partition);
        Some(find)
    }

    /// Replaces `find` by a candidate that is proved. If none is, and neither is `find`, gives the likeliest.
    fn improve(&mut self, find: &mut Find, mut candidates: Vec<Candidate>) -> Option<Candidate> {
        if let Some(proved) = self.best(&mut candidates) {
            *find = proved;
            return None;
        }
        let own = self.checker.soundness(find, self.bound);
        if own >= Some(Soundness::PartlyProved) {
            return None;
        }
        // A journal also has the lists of a file from before it was whole.
        let is_long_enough = |candidate: &Candidate| Some(candidate.find.carving.length()) >= find.exact_length();
        candidates.retain(|candidate| {
            candidate.find.soundness >= own && (candidate.has_its_length || is_long_enough(candidate))
        });
        let likeliest = candidates.iter().position(|candidate| candidate.has_its_length).unwrap_or(0);
        candidates.into_iter().nth(likeliest)
    }
}
