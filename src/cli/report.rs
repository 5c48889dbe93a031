//! Everything that goes to stderr while a command runs, and the exit code that it adds up to.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::sync::{Mutex, OnceLock, Weak};

use super::args::Common;
use super::exit;
use super::progress::Bar;
use super::say::{colour_of, describe, say, say_plain};
use super::summary::{Advice, Tally};
use crate::archive::{Listed, Listing};
use crate::diagnostics::{Account, Diagnostics, Error, ErrorKind, Escaped, Finding, Location, Result, Severity};
use crate::input::EntryPath;
use crate::output::{OlderVersions, Outcome, Progress};
use crate::parallel::{self, lock};

#[derive(Default)]
pub struct Reporter {
    /// What the command reads. It stays unset if the command has no one input.
    pub subject: OnceLock<Location>,
    /// Which snapshot is read, in the words that continue the summary's heading.
    pub which: OnceLock<String>,
    /// Where to look for an older version of a lost file. It is weak, as an opened input holds its reporter.
    pub versions: OnceLock<Weak<OlderVersions>>,
    common: Common,
    tally: Mutex<Tally>,
    located: Mutex<Located>,
    progress: OnceLock<Bar>,
    /// Set when an error ends the whole run. Every read fails from then on, so later findings say nothing about the
    /// input.
    halt: OnceLock<Error>,
    /// Set for a mount, which goes on serving what it can, and outlasts an input that goes away for a while.
    pub is_serving: bool,
}

/// The findings that have come in through [`Diagnostics`], each with its location.
#[derive(Default)]
struct Located {
    all: BTreeSet<(Location, Finding)>,
    /// Findings from worker threads are printed last, so that the output is the same for any number of threads.
    deferred: BTreeSet<(Location, Finding)>,
}

impl Reporter {
    pub fn new(common: Common) -> Self {
        Self { common, ..Self::default() }
    }

    fn subject(&self) -> &str {
        self.subject.get().map_or("", Location::as_str)
    }

    fn aside(&self, print: impl FnOnce()) {
        match self.progress.get() {
            Some(progress) => progress.aside(print),
            None => print(),
        }
    }

    fn is_watched(&self) -> bool {
        !self.common.quiet && io::stderr().is_terminal()
    }

    pub fn expect_entries(&self, listing: &dyn Listing, entries: &[usize]) {
        self.expect(&|| entries.iter().filter_map(|&index| listing.entry(index)?.size).fold(0, u64::saturating_add));
    }

    /// Moves the progress bar to one of `count` snapshots. `weight` is how many bytes each counts as, and is asked for once.
    pub fn at_snapshot(&self, place: usize, count: usize, weight: u64) {
        if self.is_watched() && count > 1 {
            self.progress.get_or_init(Bar::start).at_snapshot(place, count, weight);
        }
    }

    /// Takes the progress bar away, and prints what the worker threads have reported.
    pub fn end_progress(&self) {
        if let Some(progress) = self.progress.get() {
            progress.clear();
        }
        for (location, finding) in std::mem::take(&mut lock(&self.located).deferred) {
            self.print(location.as_str(), &finding);
        }
    }

    pub fn findings(&self, findings: &[Finding]) {
        for finding in findings {
            self.record(finding, false);
        }
    }

    /// Reports a listing's findings, and gives its entries.
    pub fn listed(&self, listed: Listed) -> Box<dyn Listing> {
        self.findings(&listed.findings);
        self.set_account(listed.account);
        listed.entries
    }

    /// All that has come in through [`Diagnostics`]. Each finding starts with its location, unless that is the input's.
    pub fn located_findings(&self) -> Vec<Finding> {
        let named = |(location, finding): &(Location, Finding)| {
            if location.as_str() == self.subject() { finding.clone() } else { finding.clone().within(location) }
        };
        lock(&self.located).all.iter().map(named).collect()
    }

    pub fn halt_cause(&self) -> Option<&Error> {
        self.halt.get()
    }

    /// Whether an entry with this path is safe to deliver. If not, the reason is reported.
    pub fn admits(&self, path: &EntryPath) -> bool {
        let Some(refusal) = path.refusal() else { return true };
        self.finding(refusal);
        false
    }

    /// Takes a finding into account, and prints it unless the user is reading it on stdout already.
    pub fn record(&self, finding: &Finding, is_on_stdout: bool) {
        let is_seen = is_on_stdout && (finding.severity < Severity::Damage || super::stdout::is_terminal());
        if lock(&self.tally).add_finding(finding) && !is_seen {
            self.print(self.subject(), finding);
        }
    }

    fn print(&self, subject: &str, finding: &Finding) {
        if self.may_go_on().is_err() || self.common.quiet && finding.severity == Severity::Note {
            return;
        }
        let label =
            if finding.severity == Severity::Damage { String::new() } else { format!("{}: ", finding.severity.name()) };
        let subject = if subject.is_empty() { String::new() } else { format!("{subject}: ") };
        self.aside(|| say(colour_of(finding.severity), &label, &(subject + &describe(finding))));
    }

    /// Records that something asked for is not delivered, though nothing is damaged.
    pub fn shortfall(&self, finding: &Finding) {
        self.fall_short();
        self.print(self.subject(), finding);
    }

    /// Makes the exit code 1, for a reason that the output itself gives.
    pub fn fall_short(&self) {
        lock(&self.tally).is_short = true;
    }

    pub fn name_if_verbose(&self, path: impl FnOnce() -> Vec<u8>) {
        if self.common.verbose {
            self.aside(|| say_plain(&Escaped(&path()).to_string()));
        }
    }

    pub fn set_advice(&self, advice: Advice) {
        lock(&self.tally).advice = advice;
    }

    pub fn set_account(&self, account: Option<Account>) {
        lock(&self.tally).account = account;
    }

    /// Says on a terminal what a run that went well has done, given how many entries it delivered and how many it kept.
    pub fn success(&self, what: impl FnOnce(u64, u64) -> String) {
        self.end_progress();
        let tally = lock(&self.tally);
        if self.is_watched() && !tally.met_damage() {
            say_plain(&what(tally.delivered(), tally.count(&[Outcome::Kept])));
        }
    }

    /// Prints a status line, on a terminal only.
    pub fn announce(&self, line: &str) {
        if self.is_watched() {
            self.aside(|| say_plain(line));
        }
    }

    /// Prints the closing summary, and gives the exit code.
    pub fn close(&self) -> u8 {
        self.end_progress();
        if !self.common.quiet {
            lock(&self.tally).print(self.subject(), self.which.get().map_or("", String::as_str));
        }
        self.exit_code()
    }

    pub fn exit_code(&self) -> u8 {
        let tally = lock(&self.tally);
        if tally.met_damage() || tally.is_short { exit::INCOMPLETE } else { exit::SUCCESS }
    }
}

impl Diagnostics for Reporter {
    fn report(&self, location: &Location, finding: Finding) {
        let event = (location.clone(), finding);
        if !lock(&self.located).all.insert(event.clone()) {
            return;
        }
        lock(&self.tally).add_outer_finding(&event.1.clone().within(location));
        if parallel::is_worker() {
            lock(&self.located).deferred.insert(event);
        } else {
            self.print(location.as_str(), &event.1);
        }
    }

    fn halt(&self, cause: Error) {
        if !self.is_serving || cause.kind == ErrorKind::Resources {
            self.halt.get_or_init(|| cause);
        }
    }
}

impl Progress for Reporter {
    fn finding(&self, finding: Finding) {
        self.record(&finding, false);
    }

    fn loss(&self, finding: Finding) {
        match self.versions.get().and_then(Weak::upgrade) {
            Some(versions) => self.finding(versions.advise(finding)),
            None => self.finding(finding),
        }
    }

    fn outcome(&self, outcome: Outcome, path: &dyn Fn() -> Vec<u8>) {
        lock(&self.tally).add_outcome(outcome);
        if outcome.is_delivered() {
            self.name_if_verbose(path);
        }
    }

    fn may_go_on(&self) -> Result<()> {
        self.halt.get().filter(|_| !self.is_serving).cloned().map_or(Ok(()), Err)
    }

    fn expect(&self, bytes: &dyn Fn() -> u64) {
        if self.is_watched() {
            self.progress.get_or_init(Bar::start).expect(bytes());
        }
    }

    fn while_syncing(&self, sync: &mut dyn FnMut()) {
        match self.progress.get() {
            Some(progress) => progress.while_syncing(sync),
            None => sync(),
        }
    }

    fn advance(&self, bytes: u64) {
        if let Some(progress) = self.progress.get() {
            progress.advance(bytes);
        }
    }
}
