//! The gap search, for finds in pieces where no table is left, as on FAT and exFAT. It steps over the clusters of other files,
//! and then guesses at two or three pieces. Only a checksum makes a guess count.

mod guesses;
mod walk;

use foldhash::HashMap;
use rangemap::RangeSet;

use super::check::{Bound, Checker};
use super::find::{Find, Place, Soundness};
use crate::formats::{Clues, Purpose};
use crate::input::{Pieces, SECTOR};
use walk::{Walk, cluster_sizes};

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

struct Search<'a> {
    checker: &'a Checker<'a>,
    claims: RangeSet<u64>,
    /// Where every find starts, in order.
    starts: Vec<u64>,
    cluster_sizes: Vec<u64>,
    bound: Bound,
}

enum Outcome {
    Found(Pieces, Soundness),
    Hopeless,
    BoundReached,
}

/// Puts together what it can of `finds`, which are sorted. `claims` has the other files that are proved. Returns how
/// many finds it gave up on because of the work limit.
pub fn search(finds: &mut [Find], claims: RangeSet<u64>, checker: &Checker) -> usize {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    let mut failed: Vec<_> = (0..)
        .zip(&mut *finds)
        .filter_map(|(number, find)| may_be_in_pieces(find, checker, bound).then_some(number))
        .collect();
    if failed.is_empty() {
        return 0;
    }
    let starts: Vec<_> = finds.iter().map(Find::start).collect();
    let mut search = Search { checker, claims, cluster_sizes: cluster_sizes(&starts), starts, bound };
    for find in &mut *finds {
        if checker.soundness(find, bound) >= Some(Soundness::PartlyProved) {
            search.claim(find);
        }
    }
    search.bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    failed.sort_by_key(|&number: &usize| finds.get(number).map(|find| find.carving.length()));
    let mut given_up = HashMap::default();
    for _ in 0..ROUNDS {
        let before = failed.len();
        failed.retain(|&number| {
            let Some(find) = finds.get_mut(number) else { return false };
            let outcome = search.find_pieces(find);
            given_up.insert(number, matches!(outcome, Outcome::BoundReached));
            let Outcome::Found(pieces, soundness) = outcome else { return true };
            find.carving.range = 0..pieces.len();
            find.place = Place::Pieces(pieces.into());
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

impl Search<'_> {
    fn claim(&mut self, find: &Find) {
        let measured = || self.checker.carver(find.format)?.exact_length(&find.source(&self.checker.disk));
        let length = find.exact_length().or_else(measured);
        self.claims.extend(Pieces::from_iter(find.ranges()).resized(length.unwrap_or(0)).ranges());
    }

    fn find_pieces(&self, find: &Find) -> Outcome {
        let allowance = find.carving.length().saturating_mul(MAX_LENGTHS).saturating_add(ALLOWANCE_PER_FIND);
        let share = allowance / self.cluster_sizes.len() as u64;
        let clues = clues(find, self.checker);
        let mut outcome = Outcome::Hopeless;
        for &cluster_size in self.cluster_sizes.iter().filter(|&&size| size < find.carving.length()) {
            let bound = self.checker.allow(share).min(self.bound);
            let mut walk = Walk::new(find, cluster_size, &clues, self.checker);
            walk.gather(&self.claims, &self.starts, self.checker.allow(share / 4).min(bound));
            for guess in guesses::all(&walk) {
                self.checker.charge(GUESS_COST);
                if !self.checker.is_within(bound) {
                    break;
                }
                let Some(pieces) = guess.and_then(|guess| walk.pieces(&guess)) else { continue };
                let source = pieces.source(&self.checker.disk);
                let source = if find.exact_length().is_some() { source } else { source.open_ended() };
                if let soundness @ (Soundness::PartlyProved | Soundness::Proved) =
                    self.checker.check(find.format, source)
                {
                    return Outcome::Found(pieces, soundness);
                }
            }
            if !self.checker.is_within(bound) {
                outcome = Outcome::BoundReached;
            }
        }
        outcome
    }
}
