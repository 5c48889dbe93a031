//! Going through entries and snapshots on several threads, in the order in which they lie.

use std::convert::Infallible;
use std::io::Write;
use std::sync::Arc;

use foldhash::HashMap;

use super::repair::{Remedy, Repair};
use super::{Attempt, Bounded, Listing, Observer, Pass, Position, Prospect, Report};
use crate::budget::threads::FULL_RUN_BYTES;
use crate::budget::{Budget, Load};
use crate::diagnostics::{Effect, Error, Finding, Hint, Result};
use crate::salvage::Work;

/// Output to a stream cannot be taken back, so a file up to this size is held in memory until it is checked.
pub const MAX_HELD: usize = 4 << 20;

/// This many entries, of under this size on average, are [small files](Load::SmallFiles).
const MANY: usize = 512;
const SMALL: u64 = 256 << 10;

/// What a command reads entries with.
#[derive(Clone, Copy)]
pub struct EntryReader<'a> {
    pub listing: &'a dyn Listing,
    pub observer: &'a dyn Observer,
    pub budget: &'a Budget,
}

impl EntryReader<'_> {
    fn size_of(&self, index: usize) -> u64 {
        self.listing.entry(index).and_then(|entry| entry.size).unwrap_or(0)
    }

    /// Tells the progress bar that these entries will be read.
    pub fn expect(&self, entries: &[usize]) {
        self.observer.expect(&|| entries.iter().map(|&index| self.size_of(index)).fold(0, u64::saturating_add));
    }

    /// Does `work` on `tasks` that each stand for an `entry`, and delivers the results. They are taken in the order of their
    /// [positions](Position), so that nothing is unpacked or fetched over and over. A task that needs a search is done
    /// again in a second [pass](Pass), at the end of its batch.
    pub fn in_stored_order<I: Sync + Send + Copy, S: Default, T: Send>(
        &self,
        tasks: &[I],
        entry: impl Fn(&I) -> usize + Sync,
        work: impl Fn(&mut S, &I, Pass) -> Result<Attempt<T>> + Sync,
        mut deliver: impl FnMut(T) + Send,
    ) -> Result<()> {
        let Some(first) = tasks.first().map(&entry) else { return Ok(()) };
        let size_of = |task: &I| self.size_of(entry(task));
        let sample = tasks.iter().step_by(tasks.len() / MANY + 1).map(size_of);
        let is_backup = self.listing.is_backed_up(first);
        let are_small = is_backup && tasks.len() >= MANY && sample.fold(0, u64::saturating_add) < MANY as u64 * SMALL;
        let load = if are_small { Load::SmallFiles } else { Load::Busy };

        let nesting = |index: usize| self.listing.entry(index)?.nesting;
        let is_nested = nesting(first).is_some();
        let position = |task: &I| {
            if is_nested && let Some(nesting) = nesting(entry(task)) {
                nesting.position
            } else {
                Position::at(self.listing.item(entry(task)).offset())
            }
        };
        // Only `-r` and backups have positions, and asking each entry of a large archive would take time.
        if !is_nested && !is_backup || tasks.iter().all(|task| position(task) == Position::default()) {
            return self.in_two_passes(tasks, load, size_of, &entry, &work, &mut deliver);
        }
        let mut placed: Vec<_> = tasks.iter().map(|task| (position(task), *task)).collect();
        placed.sort_by_key(|&(position, _)| position);
        let is_streamed = |position: &Position| position.offset.is_some();
        for batch in
            placed.chunk_by(|(one, _), (next, _)| one.batch == next.batch && is_streamed(one) == is_streamed(next))
        {
            // One response serves a whole streamed package, if only one thread reads it.
            let load = if batch.iter().any(|(position, _)| is_streamed(position)) { Load::Serial } else { load };
            let tasks: Vec<_> = batch.iter().map(|&(_, task)| task).collect();
            self.in_two_passes(&tasks, load, |_| 0, &entry, &work, &mut deliver)?;
        }
        Ok(())
    }

    fn in_two_passes<I: Sync + Send + Copy, S: Default, T: Send>(
        &self,
        tasks: &[I],
        load: Load,
        size_of: impl Fn(&I) -> u64,
        entry: impl Fn(&I) -> usize + Sync,
        work: impl Fn(&mut S, &I, Pass) -> Result<Attempt<T>> + Sync,
        mut deliver: impl FnMut(T) + Send,
    ) -> Result<()> {
        let pass = if tasks.len() > 1 { Pass::First } else { Pass::Only };
        let first_pass = |state: &mut S, task: &I| Ok((*task, work(state, task, pass)?));
        let mut postponed = Vec::new();
        // The results from the first postponed task on are held back, to keep their order. `None` stands for a postponed one.
        let mut held = Vec::new();
        let outcome = self.budget.in_order(load, tasks, size_of, first_pass, |(task, attempt)| match attempt {
            Ok(done) if held.is_empty() => deliver(done),
            Ok(done) => held.push(Some(done)),
            Err(prospect) => {
                postponed.push((prospect, task));
                held.push(None);
            }
        });
        let mut held = held.into_iter();
        let outcome = outcome.and_then(|()| {
            let repairs =
                self.find_flipped_bits(postponed.iter().map(|(prospect, task)| (*prospect, entry(task))).collect());
            let second_pass = |state: &mut S, (_, task): &(Prospect, I)| {
                work(state, task, Pass::Second(repairs.get(&entry(task))))?.map_err(Prospect::out_of_turn)
            };
            let in_turn = |done| {
                // This also takes the `None` that has kept the place of `done`.
                while let Some(Some(earlier)) = held.next() {
                    deliver(earlier);
                }
                deliver(done);
            };
            self.budget.in_order(load, &postponed, |_| 0, second_pass, in_turn)
        });
        // What was done before a failure is still delivered.
        for done in held.flatten() {
            deliver(done);
        }
        outcome
    }

    /// Searches these entries on all cores, the best prospects first. The result is that of one search after another: one
    /// that has started with more work than those before it turn out to leave is made again.
    fn find_flipped_bits(&self, mut searches: Vec<(Prospect, usize)>) -> HashMap<usize, Arc<Repair>> {
        searches.sort_unstable();
        // An entry that cannot be read is reported in the second pass.
        let search = |index: usize, work: &mut Work| self.listing.item(index).find_flipped_bit(work).unwrap_or(None);
        let search_early = |(): &mut (), &(prospect, index): &(Prospect, usize)| {
            let limit = prospect.allowance(self.budget).left();
            let mut work = Work::limited_to(limit);
            let found = search(index, &mut work);
            Ok::<_, Infallible>((prospect, index, limit, limit - work.left(), found))
        };
        let mut repairs = HashMap::default();
        // Each search is a run by itself, so that its work is charged as soon as it is its turn.
        let Ok(()) = self.budget.in_order(
            Load::Busy,
            &searches,
            |_| FULL_RUN_BYTES,
            search_early,
            |(prospect, index, limit, spent, found)| {
                let in_turn = |work: &mut Work| {
                    if work.left() == limit { work.spend(spent).and(found) } else { search(index, work) }
                };
                repairs.extend(prospect.allowance(self.budget).search(in_turn).map(|repair| (index, repair.into())));
            },
        );
        repairs
    }

    /// Writes an entry to a stream, where nothing can be taken back. It checks before it writes if there are several
    /// copies, or if the file is small and could be mended.
    pub fn stream(&self, index: usize, out: &mut dyn Write) -> Result<()> {
        let Self { listing, observer, .. } = *self;
        let entry = listing.known_entry(index)?;
        let item = listing.item(index);
        let integrity = if entry.digest.is_some()
            && entry.size.is_some_and(|size| size <= MAX_HELD as u64)
            && let (Bounded { bytes: Some(bytes), .. }, best) =
                item.clone().read(observer, || Ok(Bounded::new(MAX_HELD)))?
        {
            out.write_all(&bytes).map_err(Error::output)?;
            best.copied.integrity
        } else if item.copies.is_some() || item.has_spare()? {
            let mut best = item.check()?;
            best.copy_again(out, observer)?;
            best.copied.integrity
        } else {
            match item.copy_to(out, observer)?.integrity {
                damaged
                    if damaged.is_damaged()
                        && let Remedy::Known(repair) = item.remedy(Pass::Only)? =>
                {
                    let hint = if repair.is_complete() {
                        "mends this file, which cat had already written"
                    } else {
                        "gets what follows the damage too"
                    };
                    damaged.map(|finding| finding.hint(Hint::run("extract", hint)))
                }
                integrity => integrity,
            }
        };
        self.send(Report::of(index, integrity));
        Ok(())
    }

    /// Reports an entry that keeps its own path.
    pub fn send(&self, report: Report) {
        report.with_older_version(self.listing).send(self.listing, self.observer);
    }
}

/// The result of reading one snapshot.
pub struct Surveyed<T> {
    /// What was made of the snapshot. `None` if it cannot be read, and the findings then say why.
    pub digest: Option<T>,
    pub findings: Vec<Finding>,
    pub entries: usize,
}

/// Calls `read` on each of the `count` snapshots, and `deliver` with its index and the result, oldest first.
pub fn each_snapshot<T: Send>(
    count: usize,
    budget: &Budget,
    read: impl Fn(usize) -> Result<Surveyed<T>> + Sync,
    mut deliver: impl FnMut(usize, Surveyed<T>) + Send,
) -> Result<()> {
    let survey = |place: usize| match read(place) {
        Err(error) if error.is_bad_input() => {
            Ok(Surveyed { digest: None, findings: vec![error.into_finding(Effect::Incomplete)], entries: 0 })
        }
        surveyed => surveyed,
    };
    let places: Vec<_> = (0..count).collect();
    let Some((&last, earlier)) = places.split_last() else { return Ok(()) };
    // Backups grow, so the size of the latest decides how many are read at once.
    let latest = survey(last)?;

    let work = |(): &mut (), &place: &usize| Ok((place, survey(place)?));
    budget.in_order(
        Load::Snapshots(latest.entries),
        earlier,
        |_| 0,
        work,
        |(place, surveyed)| deliver(place, surveyed),
    )?;
    deliver(last, latest);
    Ok(())
}
