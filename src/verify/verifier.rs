//! Verifies entries by reading them without writing anything. Each distinct content is read once.

use std::hash::BuildHasher;
use std::io;
use std::str::FromStr;

use foldhash::quality::RandomState;
use foldhash::{HashMap, HashSet};

use crate::archive::{Attempt, Delivery, EntryReader, Integrity, Item, Outcome, Pass};
use crate::budget::Load;
use crate::diagnostics::{Effect, Finding, Muted, Progress, Result};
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
    fn quick_check(item: &Item) -> Result<Self> {
        let fault = item.quick_check();
        let states = InCopy::of_each(item, |item, _| Ok(InCopy::quick_check(&item)))?;
        let fault = fault.filter(|_| !states.contains(&InCopy::Unread));
        let verdict = fault.map_or(Self::plain(Outcome::Unread), |fault| Self::of(fault.into()));
        Ok(Self { copies: states.into(), ..verdict })
    }

    /// Reads an entry in every copy, and then in all together unless one has it intact.
    fn read(item: Item, pass: Pass, progress: &dyn Progress) -> Result<Attempt<Self>> {
        let states =
            InCopy::of_each(&item, |item, copy| InCopy::read(item, if copy == 0 { progress } else { &Muted(None) }))?;
        if let Some(proven) =
            states.iter().filter_map(InCopy::integrity).find(|integrity| integrity.has_passed_a_checksum())
        {
            let verdict = Self::of(proven.clone());
            let are_intact = states.iter().all(|state| *state == InCopy::Present(Integrity::INTACT));
            return Ok(Ok(if are_intact { verdict } else { Self { copies: states.into(), ..verdict } }));
        }
        let progress = if states.is_empty() { progress } else { &Muted(None) };
        let Delivery { mut copied, from } = match item.read_in(pass, progress, || Ok(io::sink()))? {
            Ok((_, best)) => best,
            Err(prospect) => return Ok(Err(prospect)),
        };
        // The faults of each copy are reported separately.
        if !states.is_empty() && copied.integrity.finding().is_some_and(|finding| finding.effect == Effect::Repaired) {
            copied = from.copy_to(&mut io::sink(), progress)?;
        }
        Ok(Ok(Self { copies: states.into(), ..Self::of(copied.integrity) }))
    }
}

impl InCopy {
    /// Calls `check` on the entry in each copy that lists it, with that copy's number. Empty if there is only one copy.
    fn of_each(item: &Item, check: impl Fn(Item, usize) -> Result<Self>) -> Result<Vec<Self>> {
        let Some((copies, number)) = &item.copies else { return Ok(Vec::new()) };
        (0..copies.rivals().len())
            .map(|copy| copies.in_copy(*number, copy)?.map_or(Ok(Self::Absent), |item| check(item, copy)))
            .collect()
    }

    fn quick_check(item: &Item) -> Self {
        match from_top_layer(|| item.quick_check()) {
            (None, _) => Self::Unread,
            (Some(_), true) => Self::Absent,
            (Some(fault), false) => Self::Present(fault.into()),
        }
    }

    fn read(item: Item, progress: &dyn Progress) -> Result<Self> {
        let (best, has_missed_a_file) = from_top_layer(|| item.clone().best_spare(&mut io::sink(), progress));
        let integrity = best?.copied.integrity;
        // The file that was missed may have been only a spare.
        let is_absent = has_missed_a_file && integrity.is_damaged() && from_top_layer(|| item.content().map(drop)).1;
        Ok(if is_absent { Self::Absent } else { Self::Present(integrity) })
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

    /// Verifies the entries, and calls `visit` with each verdict. Its finding has the entry's path.
    pub fn check(&mut self, reader: EntryReader, mut visit: impl FnMut(usize, Verdict) + Send) -> Result<()> {
        let listing = reader.listing;
        let is_backup = listing.is_backed_up(0);
        let key_of = |index: usize| is_backup.then(|| listing.item(index).content_key())?;
        let mut planned = HashSet::default();
        let mut to_read = Vec::new();
        // The entries whose contents another has too, each with its outcome if that is known and has no finding.
        let mut repeats = Vec::new();
        for index in 0..listing.count() {
            match key_of(index).map(|key| self.verdicts.get(&key).ok_or(key)) {
                Some(Ok(verdict)) => repeats.push((index, verdict.is_plain().then_some(verdict.outcome))),
                Some(Err(key)) if !planned.insert(key.clone()) => repeats.push((index, None)),
                _ => to_read.push(index),
            }
        }
        drop(planned);
        let mut unread = Vec::new();
        if let Some(sample) = &mut self.sample {
            // A folder has nothing to read, so it is no part of the sample.
            let has_content = |index: &mut usize| listing.entry(*index).is_some_and(|entry| entry.kind.has_content());
            let mut contents = to_read.extract_if(.., has_content).collect();
            unread = sample.thin_out(&mut contents);
            to_read.append(&mut contents);
        }
        reader.expect(&to_read);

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
            self.verdicts.extend(key_of(index).map(|key| (key, verdict)));
        };
        let quick_check =
            |(): &mut (), &index: &usize| Verdict::quick_check(&listing.item(index)).map(|verdict| (index, verdict));
        reader.budget.in_order(Load::Busy, &unread, |_| 0, quick_check, &mut keep)?;
        let read = |(): &mut (), &index: &usize, pass: Pass| {
            Ok(Verdict::read(listing.item(index), pass, reader.observer)?.map(|verdict| (index, verdict)))
        };
        reader.in_stored_order(&to_read, |&index| index, read, keep)?;
        for (index, outcome) in repeats {
            if let Some(verdict) = outcome.map(Verdict::plain).or_else(|| self.verdicts.get(&key_of(index)?).cloned()) {
                tell(index, verdict);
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
    fn thin_out(&mut self, entries: &mut Vec<usize>) -> Vec<usize> {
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
