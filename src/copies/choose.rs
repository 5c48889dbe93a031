//! The rule by which a content is picked among several copies of the input.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::ops::Range;

use super::listing::Listings;
use super::merge::Merge;
use super::views::View;
use crate::archive::{Algorithm, Condition, Content, Copied, Copies, Delivery, Integrity, Item, Stored};
use crate::diagnostics::{Code, Finding, Location, Progress, Result};
use crate::source::{CHUNK, Holes, SECTOR};

impl Copies for Listings {
    fn rivals(&self) -> &[Location] {
        if self.views.distinct().len() > 1 { &self.views.locations } else { &[] }
    }

    fn in_copy(&self, number: usize, copy: usize) -> Result<Option<Item>> {
        self.in_view(number, View::Copy(copy))
    }

    /// Gives the first copy or merge that passes a checksum, or else the one of which most is left. Without a checksum all
    /// copies have to agree.
    fn choose(&self, number: usize, own: Delivery, progress: &dyn Progress) -> Result<Delivery> {
        let locations = &self.views.locations;
        let own_view = self.own_view(number);
        let integrity = match own_view {
            View::Copy(1..) => own.copied.integrity.clone().map(|fault| own_view.blame(fault, locations)),
            _ => own.copied.integrity.clone(),
        };
        let disagreement = self.disagreement(number, &own.from, own_view)?;
        if integrity.condition == Condition::Unchecked && disagreement.is_none() {
            return Ok(own);
        }
        let mut best = own;
        let mut best_view = own_view;
        for &view in self.views.distinct().iter().filter(|&&view| view != own_view) {
            let Some(item) = self.in_view(number, view)? else { continue };
            let other = item.best_spare(&mut io::sink(), progress)?;
            if other.copied.integrity.has_passed_a_checksum() {
                return Ok(explained(other, &integrity, view, locations));
            }
            let is_as_good = rank(&other.copied) >= rank(&best.copied) && other.copied.recovered > 0;
            let is_better = match view {
                _ if !has_gaps(&integrity) => false,
                // Without a checksum a vote cannot make a file whole, but it keeps the most of a file that is damaged
                // anyway.
                View::Merged(Merge::Vote) => {
                    other.copied.integrity.is_damaged() && disagreement.is_none() && is_as_good
                }
                // Where the copies disagree, INPUT's own bytes stay, and only their holes are filled.
                View::Merged(Merge::FillHoles) if disagreement.is_some() => is_as_good,
                _ => rank(&other.copied) > rank(&best.copied),
            };
            if is_better {
                best = other;
                best_view = view;
            }
        }
        if best_view == own_view {
            return Ok(doubted(best, disagreement));
        }
        let disagreement = self.disagreement(number, &best.from, best_view)?;
        Ok(doubted(explained(best, &integrity, best_view, locations), disagreement))
    }
}

impl Listings {
    /// Names the first copy that differs from the `chosen` content, which is in the view `from`. A content with a checksum is
    /// not compared.
    fn disagreement(&self, number: usize, chosen: &Item, from: View) -> Result<Option<Finding>> {
        let chosen = chosen.content()?;
        if matches!(chosen, Content::Stored(Stored { checksum: Some(_), .. }) | Content::Lost(_)) {
            return Ok(None);
        }
        for &view in self.views.distinct().iter().filter(|&&view| matches!(view, View::Copy(_)) && view != from) {
            if let Some(other) = self.in_view(number, view)?
                && let Some(ranges) = differences(&chosen, &other.content()?)?
            {
                let finding = Finding::doubtful(
                    Code::CopiesDiffer,
                    format!("it differs in {}", view.describe(&self.views.locations)),
                );
                return Ok(Some(finding.with_ranges(ranges).and("no checksum tells which is right")));
            }
        }
        Ok(None)
    }
}

fn has_gaps(integrity: &Integrity) -> bool {
    integrity.is_damaged() || integrity.finding().is_some_and(|finding| !finding.ranges.is_empty())
}

/// A rank for results that no checksum confirms: higher is better.
fn rank(copied: &Copied) -> impl Ord {
    let ranges = copied.integrity.finding().map_or(&[][..], |finding| &finding.ranges);
    let untrusted: u64 = ranges.iter().map(|[start, end]| end - start).sum();
    (!has_gaps(&copied.integrity), copied.recovered, Reverse(untrusted))
}

/// Adds to a delivery from another `view` what is wrong with the entry's `own` copy.
fn explained(mut delivery: Delivery, own: &Integrity, view: View, locations: &[Location]) -> Delivery {
    let differs = || Finding::repaired(Code::CopiesDiffer, "it differs from a copy that has a checksum");
    let fault = own.finding().filter(|finding| finding.is_damage()).cloned().unwrap_or_else(differs);
    delivery.copied.integrity = match delivery.copied.integrity {
        // The finding is this delivery's, since its bytes are the ones kept.
        integrity if has_gaps(&integrity) => integrity.map(|left| {
            if left.code == fault.code && left.ranges == fault.ranges {
                fault
            } else {
                left.and(format!("the best is from {}", view.describe(locations)))
            }
        }),
        integrity => integrity.into_finding().into_iter().fold(view.repair(fault, locations), Finding::and_also).into(),
    };
    delivery
}

/// Adds to a delivery that another copy differs from it, unless it is damaged anyway.
fn doubted(mut delivery: Delivery, disagreement: Option<Finding>) -> Delivery {
    let integrity = &mut delivery.copied.integrity;
    if let Some(disagreement) = disagreement.filter(|_| !has_gaps(integrity)) {
        *integrity = integrity.finding().cloned().into_iter().fold(disagreement, Finding::and_also).into();
    }
    delivery
}

/// The 512-byte pieces in which two copies differ, leaving out what either lacks. Empty if they differ at no place that can be named,
/// and `None` if they agree or cannot be compared.
pub fn differences(one: &Content, other: &Content) -> Result<Option<Vec<Range<u64>>>> {
    match (one, other) {
        (Content::Stored(one), Content::Stored(other)) if one.compression.is_none() && other.compression.is_none() => {
            let ranges = differing_ranges(one, other)?;
            Ok((!ranges.is_empty()).then_some(ranges))
        }
        (Content::Rendered(one), Content::Rendered(other)) => {
            let digests = sound_digest(one)?.zip(sound_digest(other)?);
            Ok(digests.is_some_and(|(one, other)| one != other).then(Vec::new))
        }
        _ => Ok(None),
    }
}

fn differing_ranges(one: &Stored, other: &Stored) -> Result<Vec<Range<u64>>> {
    let [size, other_size] = [one, other].map(|stored| stored.size.unwrap_or(stored.source.len()));
    let shared = size.min(other_size).min(one.source.len()).min(other.source.len());
    let mut differing = Vec::<Range<u64>>::new();
    let mut add = |range: Range<u64>| match differing.last_mut() {
        _ if range.is_empty() => {}
        Some(last) if last.end >= range.start => last.end = range.end,
        _ => differing.push(range),
    };
    for start in (0..shared).step_by(CHUNK) {
        let chunk = start..shared.min(start + CHUNK as u64);
        let mut holes = Holes::default();
        let bytes = one.source.salvage(chunk.clone(), &mut holes)?;
        let other_bytes = other.source.salvage(chunk, &mut holes)?;
        if bytes == other_bytes {
            continue;
        }
        let mut holes = holes.iter().peekable();
        for (at, _) in (start..).zip(bytes.iter().zip(&*other_bytes)).filter(|(_, (byte, other))| byte != other) {
            while holes.next_if(|hole| hole.range.end <= at).is_some() {}
            if holes.peek().is_none_or(|hole| at < hole.range.start) {
                let sector = at - at % SECTOR as u64;
                add(sector..shared.min(sector + SECTOR as u64));
            }
        }
    }
    add(size.min(other_size)..size.max(other_size));
    Ok(differing)
}

/// The digest of a rendered table. `None` for a damaged database, whose losses have no ranges that could be left out.
fn sound_digest(render: &dyn Fn(&mut dyn Write) -> Result<Integrity>) -> Result<Option<Vec<u8>>> {
    let (integrity, digest) = Algorithm::Sha256.digest_of(render);
    Ok((integrity? == Integrity::UNCHECKED).then_some(digest))
}
