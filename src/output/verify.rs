//! Extracting into nothing, each distinct content once.

use std::io;

use foldhash::{HashMap, HashSet};

use super::attempt::{Delivery, Origin, read_with_spares};
use super::order::as_they_lie;
use super::{Outcome, Progress, measure, read_best};
use crate::archive::{Copies, Integrity, Listing, View};
use crate::diagnostics::{Finding, Result};
use crate::input::from_top_layer;

/// Remembers contents from one listing to the next.
#[derive(Default)]
pub struct Verifier {
    verdicts: HashMap<Vec<u8>, Verdict>,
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
    Present(Integrity),
}

/// The entries of a listing, split by whether they need reading.
#[derive(Default)]
pub struct Work {
    pub unread: Vec<usize>,
    /// Their contents have been found intact.
    sound: Vec<usize>,
    repeats: Vec<usize>,
}

impl Verdict {
    fn of(integrity: Integrity) -> Self {
        Self {
            outcome: Outcome::from(&integrity),
            finding: integrity.into_finding().map(Box::new),
            copies: Box::default(),
        }
    }

    fn is_flawless(&self) -> bool {
        self.outcome == Outcome::Intact && self.finding.is_none() && self.copies.is_empty()
    }

    /// Reads an entry in every copy, and then in all together unless one has it intact.
    fn reach(listing: &dyn Listing, index: usize, progress: &dyn Progress) -> Result<Self> {
        let Some((copies, number)) = listing.copies(index) else {
            return Ok(Self::of(measure(listing, index, Some(progress))?.integrity));
        };
        let mut states = Vec::new();
        for copy in 0..copies.locations().len() {
            states.push(InCopy::read(&*copies, number, copy, (copy == 0).then_some(progress))?);
        }
        if states.iter().all(|state| *state == InCopy::Present(Integrity::Intact)) {
            return Ok(Self::of(Integrity::Intact));
        }
        let proven = states.iter().filter_map(InCopy::integrity).find(|integrity| integrity.has_passed_a_checksum());
        let together = proven.cloned().map_or_else(|| together(listing, index), Ok)?;
        Ok(Self { copies: states.into(), ..Self::of(together) })
    }
}

/// How far an entry can be trusted when all copies are read as one. What is wrong with each is told apart from this.
fn together(listing: &dyn Listing, index: usize) -> Result<Integrity> {
    let Delivery { copied, from, .. } = read_best(listing, index, None, || Ok(io::sink()))?;
    if copied.integrity.finding().is_some_and(|finding| finding.is_made_good) {
        return Ok(from.read(listing, index, &mut io::sink())?.integrity);
    }
    Ok(copied.integrity)
}

impl InCopy {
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
            Self::Absent => None,
            Self::Present(integrity) => Some(integrity),
        }
    }
}

impl Verifier {
    /// The key of every content met so far.
    pub fn keys(&self) -> Vec<&[u8]> {
        self.verdicts.keys().map(Vec::as_slice).collect()
    }

    pub fn work(&self, listing: &dyn Listing) -> Work {
        let (mut planned, mut work) = (HashSet::default(), Work::default());
        for index in 0..listing.count() {
            let pile = match listing.content_key(index).map(|key| (self.verdicts.get(&key), key)) {
                Some((Some(verdict), _)) if verdict.is_flawless() => &mut work.sound,
                Some((Some(_), _)) => &mut work.repeats,
                Some((None, key)) if planned.contains(&key) => &mut work.repeats,
                Some((None, key)) => {
                    planned.insert(key);
                    &mut work.unread
                }
                None => &mut work.unread,
            };
            pile.push(index);
        }
        work
    }

    /// Hands `visit` the verdict on every entry. Its finding has the entry's path.
    pub fn check(
        &mut self,
        listing: &dyn Listing,
        work: &Work,
        threads: usize,
        progress: &dyn Progress,
        mut visit: impl FnMut(usize, Verdict) + Send,
    ) -> Result<()> {
        let mut tell = |index: usize, mut verdict: Verdict| {
            let path = listing.path(index).unwrap_or_default();
            if let Some(refusal) = path.refusal() {
                verdict = Verdict::of(Integrity::Damaged(refusal));
            } else if let Some(finding) = &mut verdict.finding {
                finding.path = Some(path.as_bytes().into());
            }
            visit(index, verdict);
        };
        let read = |(): &mut (), &index: &usize| Ok((index, Verdict::reach(listing, index, progress)?));
        as_they_lie(
            listing,
            &work.unread,
            |&index| index,
            threads,
            read,
            |(index, verdict)| {
                tell(index, verdict.clone());
                self.verdicts.extend(listing.content_key(index).map(|key| (key, verdict)));
            },
        )?;
        for &index in &work.sound {
            tell(index, Verdict::of(Integrity::Intact));
        }
        for &index in &work.repeats {
            if let Some(verdict) = listing.content_key(index).and_then(|key| self.verdicts.get(&key)) {
                tell(index, verdict.clone());
            }
        }
        Ok(())
    }
}
