//! Verifies entries by reading them without writing anything. Each distinct content is read once.

use std::hash::BuildHasher;
use std::io;
use std::str::FromStr;
use std::sync::Arc;

use foldhash::quality::RandomState;
use foldhash::{HashMap, HashSet};

use crate::archive::{
    Copies, Delivery, Integrity, Listing, Origin, Outcome, View, in_stored_order, measure, read_best, read_with_spares,
};
use crate::budget::threads;
use crate::diagnostics::{Effect, Finding, Progress, Result};
use crate::tree::from_top_layer;

/// Verifies listings, and remembers the verdict on each content from one listing to the next.
#[derive(Default)]
pub struct Verifier {
    verdicts: HashMap<Vec<u8>, Verdict>,
    /// Which contents to read. `None` reads all.
    sample: Option<Sample>,
}

/// What reading an entry has shown.
#[derive(Clone)]
pub struct Verdict {
    pub outcome: Outcome,
    pub finding: Option<Box<Finding>>,
    /// With `--with`, what each copy has of the entry. Empty if all have it intact.
    pub copies: Box<[InCopy]>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum InCopy {
    Absent,
    /// The copy has the file, which is not in the sample.
    Unread,
    Present(Integrity),
}

/// The entries of a listing, split by whether they need reading.
#[derive(Default)]
pub struct WorkList {
    pub to_read: Vec<usize>,
    /// The entries that are not in the sample, and get only a quick check.
    pub to_quick_check: Vec<usize>,
    /// The entries whose contents were verified before, without a finding, and the outcome.
    settled: Vec<(usize, Outcome)>,
    repeats: Vec<usize>,
}

impl Verdict {
    fn of(integrity: Integrity) -> Self {
        let plain = Self::plain(Outcome::from(&integrity));
        Self { finding: integrity.into_finding().map(Box::new), ..plain }
    }

    fn is_plain(&self) -> bool {
        self.finding.is_none() && self.copies.is_empty()
    }

    fn plain(outcome: Outcome) -> Self {
        Self { outcome, finding: None, copies: Box::default() }
    }

    /// Checks an entry in every copy, from the store's folder listing alone.
    fn quick_check(listing: &dyn Listing, index: usize) -> Result<Self> {
        let fault = listing.quick_check(index);
        let mut states = Vec::new();
        if let Some((copies, number)) = rival_copies(listing, index) {
            for copy in 0..copies.locations().len() {
                states.push(InCopy::quick_check(&*copies, number, copy)?);
            }
        }
        let fault = fault.filter(|_| !states.contains(&InCopy::Unread));
        let verdict = fault.map_or(Self::plain(Outcome::Unread), |fault| Self::of(fault.into()));
        Ok(Self { copies: states.into(), ..verdict })
    }

    /// Reads an entry in every copy, and then in all together unless one has it intact.
    fn read(listing: &dyn Listing, index: usize, progress: &dyn Progress) -> Result<Self> {
        let Some((copies, number)) = rival_copies(listing, index) else {
            return Ok(Self::of(measure(listing, index, Some(progress))?.integrity));
        };
        let mut states = Vec::new();
        for copy in 0..copies.locations().len() {
            states.push(InCopy::read(&*copies, number, copy, (copy == 0).then_some(progress))?);
        }
        if states.iter().all(|state| *state == InCopy::Present(Integrity::INTACT)) {
            return Ok(Self::of(Integrity::INTACT));
        }
        let proven = states.iter().filter_map(InCopy::integrity).find(|integrity| integrity.has_passed_a_checksum());
        let together = proven.cloned().map_or_else(|| together(listing, index), Ok)?;
        Ok(Self { copies: states.into(), ..Self::of(together) })
    }
}

/// As [`Listing::copies`], but parts that share no file count as one copy: each lacks all that the others have.
pub fn rival_copies(listing: &dyn Listing, index: usize) -> Option<(Arc<dyn Copies>, usize)> {
    listing.copies(index).filter(|(copies, _)| copies.views().len() > 1)
}

/// The integrity of an entry when all copies are read as one. The faults of each copy are reported separately.
fn together(listing: &dyn Listing, index: usize) -> Result<Integrity> {
    let Delivery { copied, from, .. } = read_best(listing, index, None, &mut || Ok(io::sink()))?;
    if copied.integrity.finding().is_some_and(|finding| finding.effect == Effect::Repaired) {
        return Ok(from.read(listing, index, &mut io::sink())?.integrity);
    }
    Ok(copied.integrity)
}

impl InCopy {
    fn quick_check(copies: &dyn Copies, number: usize, copy: usize) -> Result<Self> {
        let Some((listing, index)) = copies.find(number, View::Copy(copy))? else { return Ok(Self::Absent) };

        Ok(match from_top_layer(|| listing.quick_check(index)) {
            (None, _) => Self::Unread,
            (Some(_), true) => Self::Absent,
            (Some(fault), false) => Self::Present(fault.into()),
        })
    }

    fn read(copies: &dyn Copies, number: usize, copy: usize, progress: Option<&dyn Progress>) -> Result<Self> {
        let Some((listing, index)) = copies.find(number, View::Copy(copy))? else { return Ok(Self::Absent) };
        let read = || read_with_spares(&*listing, index, &Origin::default(), progress, &mut || Ok(io::sink()));
        let (delivery, has_missed_a_file) = from_top_layer(read);
        let delivery = delivery?;
        // The file that was missed may have been only a spare.
        let is_absent = has_missed_a_file && from_top_layer(|| listing.content(index).map(drop)).1;
        Ok(if is_absent && delivery.copied.integrity.is_damaged() {
            Self::Absent
        } else {
            Self::Present(delivery.copied.integrity)
        })
    }

    pub fn integrity(&self) -> Option<&Integrity> {
        match self {
            Self::Absent | Self::Unread => None,
            Self::Present(integrity) => Some(integrity),
        }
    }
}

impl Verifier {
    pub fn new(sample: Option<Sample>) -> Self {
        Self { verdicts: HashMap::default(), sample }
    }

    /// The key of every content met so far.
    pub fn keys(&self) -> Vec<&[u8]> {
        self.verdicts.keys().map(Vec::as_slice).collect()
    }

    pub fn work(&mut self, listing: &dyn Listing) -> WorkList {
        let mut planned = HashSet::default();
        let mut work = WorkList::default();
        for index in 0..listing.count() {
            match listing.content_key(index).map(|key| (self.verdicts.get(&key), key)) {
                Some((Some(verdict), _)) if verdict.is_plain() => work.settled.push((index, verdict.outcome)),
                Some((Some(_), _)) => work.repeats.push(index),
                Some((None, key)) => {
                    if planned.insert(key) { &mut work.to_read } else { &mut work.repeats }.push(index);
                }
                None => work.to_read.push(index),
            }
        }
        if let Some(sample) = &mut self.sample {
            // A folder has nothing to read, so it is no part of the sample.
            let has_content = |index: &usize| listing.entry(*index).is_some_and(|entry| entry.kind.has_content());
            let (mut contents, others): (Vec<_>, Vec<_>) = work.to_read.into_iter().partition(has_content);
            work.to_quick_check = sample.thin_out(&mut contents);
            work.to_read = [others, contents].concat();
        }
        work
    }

    /// Verifies the entries, and calls `visit` with each verdict. Its finding has the entry's path.
    pub fn check(
        &mut self,
        listing: &dyn Listing,
        work: &WorkList,
        threads: usize,
        progress: &dyn Progress,
        mut visit: impl FnMut(usize, Verdict) + Send,
    ) -> Result<()> {
        let mut tell = |index: usize, mut verdict: Verdict| {
            let path = listing.path(index).unwrap_or_default();
            if let Some(refusal) = path.refusal() {
                verdict = Verdict::of(refusal.into());
            } else if let Some(finding) = &mut verdict.finding {
                finding.path = Some(path.as_bytes().into());
            }
            visit(index, verdict);
        };
        let mut keep = |(index, verdict): (usize, Verdict)| {
            tell(index, verdict.clone());
            self.verdicts.extend(listing.content_key(index).map(|key| (key, verdict)));
        };
        let quick_check =
            |(): &mut (), &index: &usize| Verdict::quick_check(listing, index).map(|verdict| (index, verdict));
        threads::in_order(&work.to_quick_check, threads, &quick_check, &mut keep)?;
        let read = |(): &mut (), &index: &usize| Ok((index, Verdict::read(listing, index, progress)?));
        in_stored_order(listing, &work.to_read, |&index| index, threads, read, keep)?;
        for &(index, outcome) in &work.settled {
            tell(index, Verdict::plain(outcome));
        }
        for &index in &work.repeats {
            if let Some(verdict) = listing.content_key(index).and_then(|key| self.verdicts.get(&key)) {
                tell(index, verdict.clone());
            }
        }
        Ok(())
    }
}

const MILLION: u64 = 1_000_000;

/// A random share of the contents. Each run takes others.
#[derive(Clone, Default)]
pub struct Sample {
    millionths: u64,
    offered: u64,
    taken: u64,
    random: RandomState,
}

impl FromStr for Sample {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let percent = text.strip_suffix('%').unwrap_or(text).trim().parse::<f64>().ok();
        let percent =
            percent.filter(|percent| (0.0..=100.0).contains(percent)).ok_or("it is no share from 0% to 100%")?;
        Ok(Self { millionths: (percent * 1e4).round() as u64, ..Self::default() })
    }
}

impl Sample {
    /// Keeps the sample in `entries`, and returns the others. The share is rounded up over all calls together.
    pub fn thin_out(&mut self, entries: &mut Vec<usize>) -> Vec<usize> {
        self.offered += entries.len() as u64;
        let wanted = (self.offered * self.millionths).div_ceil(MILLION) - self.taken;
        self.taken += wanted;
        if wanted > 0 {
            entries.sort_by_cached_key(|index| self.random.hash_one((self.offered, index)));
        }
        let mut others = entries.split_off((wanted as usize).min(entries.len()));
        entries.sort_unstable();
        others.sort_unstable();
        others
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_holds_over_many_small_snapshots() {
        let mut sample: Sample = "2.5%".parse().unwrap();
        let read = (0..400).map(|_| {
            let mut entries = vec![1, 2, 3];
            let others = sample.thin_out(&mut entries);
            assert_eq!(entries.len() + others.len(), 3);
            entries.len()
        });
        assert_eq!(read.sum::<usize>(), 30);
        assert!(["101%", "-1", "nan", "%"].iter().all(|text| text.parse::<Sample>().is_err()));
    }
}
