//! Dropping the finds that are copies of another, or a part of one.

use rangemap::RangeSet;

use super::check::{Bound, Checker};
use super::find::{Find, Soundness};
use crate::input::SECTOR;

/// The work limit: this many times the disk, plus [`BASE_ALLOWANCE`]. Only finds that overlap by design need more.
const ALLOWANCE_PER_BYTE: u64 = 4;
const BASE_ALLOWANCE: u64 = 16 << 20;

/// Returns the finds that remain, by offset. `taken` has the ranges of other files that are proved.
pub fn sift(mut finds: Vec<Find>, taken: &RangeSet<u64>, checker: &Checker) -> Vec<Find> {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    finds.retain(|find| !taken.contains(&find.start()));
    let outermost = without_parts(finds, checker, bound);
    without_copies(outermost, checker, bound)
}

fn is_whole(find: &mut Find, checker: &Checker, bound: Bound) -> bool {
    checker.soundness(find, bound) > Some(Soundness::Damaged)
}

/// Drops the finds that lie inside a sound one, such as a database in an archive. A damaged archive may only seem to
/// cover its neighbours.
fn without_parts(mut finds: Vec<Find>, checker: &Checker, bound: Bound) -> Vec<Find> {
    finds.sort_by_key(|find| (find.start(), !find.ranges().is_empty()));
    finds.dedup_by_key(|find| (find.start(), find.format.name()));
    let starts: Vec<_> = finds.iter().map(Find::start).collect();
    let mut covered = RangeSet::new();
    let mut scattered = RangeSet::new();
    for find in &mut finds {
        if covered.contains(&find.start()) {
            continue;
        }
        // Its own first byte is left out, so that it does not cover itself.
        let mut ranges = find.ranges();
        if let Some(first) = ranges.first_mut() {
            first.start += 1;
        }
        let has_find = |range: &std::ops::Range<u64>| {
            starts.get(starts.partition_point(|&start| start < range.start)).is_some_and(|&next| next < range.end)
        };
        let covers = find.exact_length().is_some() && ranges.iter().any(has_find) && is_whole(find, checker, bound);
        for range in ranges.into_iter().filter(|range| !range.is_empty()) {
            if covers {
                covered.insert(range);
            } else if find.carving.scatters_files {
                scattered.insert(range);
            }
        }
    }
    finds.retain(|find| {
        let start = find.start();
        let is_piece = scattered.contains(&start) && !start.is_multiple_of(SECTOR as u64) && !find.ranges().is_empty();
        !covered.contains(&start) && !is_piece
    });
    finds
}

fn without_copies(mut finds: Vec<Find>, checker: &Checker, bound: Bound) -> Vec<Find> {
    finds.sort_by(|one, other| one.carving.identity.cmp(&other.carving.identity));
    let mut kept = Vec::new();
    let mut finds = finds.into_iter().peekable();
    while let Some(first) = finds.next() {
        let identity = first.carving.identity.clone();
        let mut copies = vec![first];
        while let Some(copy) = finds.next_if(|next| identity.is_some() && next.carving.identity == identity) {
            copies.push(copy);
        }
        let whole =
            if copies.len() > 1 { copies.iter_mut().position(|copy| is_whole(copy, checker, bound)) } else { None };
        kept.push(copies.swap_remove(whole.unwrap_or(0)));
    }
    kept.sort_by_key(Find::start);
    kept
}
