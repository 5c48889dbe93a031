//! Extracting into nothing, each distinct content once.

use foldhash::{HashMap, HashSet};

use super::order::as_they_lie;
use super::{Outcome, Progress, measure};
use crate::archive::Listing;
use crate::diagnostics::{Finding, Result};

/// Remembers contents from one listing to the next.
#[derive(Default)]
pub struct Verifier {
    verdicts: HashMap<Vec<u8>, (Outcome, Option<Box<Finding>>)>,
}

/// The entries of a listing, split by whether they need reading.
#[derive(Default)]
pub struct Work {
    pub unread: Vec<usize>,
    /// Their contents have been found intact.
    sound: Vec<usize>,
    repeats: Vec<usize>,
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
                Some((Some((Outcome::Intact, None)), _)) => &mut work.sound,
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

    /// Hands `visit` the outcome of every entry, and what is wrong with it.
    pub fn check(
        &mut self,
        listing: &dyn Listing,
        work: &Work,
        threads: usize,
        progress: &dyn Progress,
        mut visit: impl FnMut(usize, Outcome, Option<Finding>) + Send,
    ) -> Result<()> {
        let mut tell = |index: usize, outcome: Outcome, finding: Option<&Finding>| {
            let path = listing.path(index).unwrap_or_default();
            match path.refusal() {
                Some(refusal) => visit(index, Outcome::Lost, Some(refusal)),
                None => visit(index, outcome, finding.map(|finding| finding.clone().of(path.as_bytes()))),
            }
        };
        let read = |(): &mut (), &index: &usize| {
            let integrity = measure(listing, index, Some(progress))?.integrity;
            Ok((index, Outcome::from(&integrity), integrity.into_finding().map(Box::new)))
        };
        as_they_lie(
            listing,
            &work.unread,
            |&index| index,
            threads,
            read,
            |(index, outcome, finding)| {
                tell(index, outcome, finding.as_deref());
                self.verdicts.extend(listing.content_key(index).map(|key| (key, (outcome, finding))));
            },
        )?;
        for &index in &work.sound {
            tell(index, Outcome::Intact, None);
        }
        for &index in &work.repeats {
            if let Some((outcome, finding)) = listing.content_key(index).and_then(|key| self.verdicts.get(&key)) {
                tell(index, *outcome, finding.as_deref());
            }
        }
        Ok(())
    }
}
