//! Everything that goes to stderr while a command runs, and the exit code that it adds up to.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::args::Common;
use super::exit;
use super::progress::Progress;
use super::say::{colour_of, describe, say, say_plain};
use super::summary::Tally;
use crate::archive::{Account, EntryPath, Escaped, Finding, Listed, Listing, Result, Severity};
use crate::input::{Halt, Met};
use crate::output::{Observer, Outcome};

pub struct Reporter {
    /// The input's name, escaped. Empty if the command has no one input.
    subject: String,
    common: Common,
    tally: Mutex<Tally>,
    progress: OnceLock<Progress>,
    /// Once that is set, every read fails, and findings say nothing of the input.
    pub halt: Halt,
}

impl Reporter {
    pub fn new(subject: String, common: Common) -> Self {
        Self { subject, common, tally: Mutex::default(), progress: OnceLock::new(), halt: Halt::default() }
    }

    fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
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

    /// Adds to the progress bar's total. `bytes` is only worked out if there is a bar.
    pub fn expect(&self, bytes: impl FnOnce() -> u64) {
        if self.is_watched() {
            self.progress.get_or_init(Progress::start).expect(bytes());
        }
    }

    pub fn expect_entries(&self, listing: &dyn Listing, entries: &[usize]) {
        self.expect(|| entries.iter().filter_map(|&index| listing.entry(index)?.size).fold(0, u64::saturating_add));
    }

    /// For a command that goes through all `count` snapshots. The first call's `weight` says how many bytes of content each is worth.
    pub fn at_snapshot(&self, place: usize, count: usize, weight: u64) {
        if self.is_watched() && count > 1 {
            self.progress.get_or_init(Progress::start).at_snapshot(place, count, weight);
        }
    }

    pub fn end_progress(&self) {
        if let Some(progress) = self.progress.get() {
            progress.clear();
        }
    }

    pub fn findings(&self, findings: &[Finding]) {
        for finding in findings {
            self.record(finding, false);
        }
    }

    /// Reports what came with a listing, and gives that.
    pub fn listed<'a>(&self, listed: Listed<'a>) -> Box<dyn Listing + 'a> {
        self.findings(&listed.findings);
        self.set_account(listed.account);
        listed.entries
    }

    /// Tells of damage to what the input lies in. Gives the findings, each saying what it is about unless that is the input.
    pub fn met(&self, met: Vec<Met>) -> Vec<Finding> {
        let mut findings = Vec::new();
        for Met { place, finding } in met {
            let placed = if place == self.subject { finding.clone() } else { finding.clone().within(&place) };
            if self.tally().add_outer_finding(&placed) {
                self.print(&place, &finding);
            }
            findings.push(placed);
        }
        findings
    }

    /// Whether an entry of this path may be delivered. Reports why, if not.
    pub fn admits(&self, path: &EntryPath) -> bool {
        let Some(refusal) = path.refusal() else { return true };
        self.finding(refusal);
        false
    }

    /// Takes a finding into account, and prints it unless the user is reading it on stdout already.
    pub fn record(&self, finding: &Finding, is_on_stdout: bool) {
        let is_seen = is_on_stdout && (finding.severity < Severity::Damage || super::stdout::is_terminal());
        if self.tally().add_finding(finding) && !is_seen {
            self.print(&self.subject, finding);
        }
    }

    fn print(&self, subject: &str, finding: &Finding) {
        if self.halt.cause().is_some() {
            return;
        }
        let label =
            if finding.severity == Severity::Damage { String::new() } else { format!("{}: ", finding.severity.name()) };
        let subject = if subject.is_empty() { String::new() } else { format!("{subject}: ") };
        self.aside(|| say(colour_of(finding.severity), &label, &(subject + &describe(finding))));
    }

    /// Something asked for is not delivered, though nothing is damaged.
    pub fn shortfall(&self, finding: &Finding) {
        self.tally().is_short = true;
        self.print(&self.subject, finding);
    }

    pub fn name_if_verbose(&self, path: impl FnOnce() -> Vec<u8>) {
        if self.common.verbose {
            self.aside(|| say_plain(&Escaped(&path()).to_string()));
        }
    }

    pub fn set_account(&self, account: Option<Account>) {
        self.tally().account = account;
    }

    /// Says on a terminal what a run that went well has done, given how many entries it delivered and how many it kept.
    pub fn success(&self, what: impl FnOnce(u64, u64) -> String) {
        self.end_progress();
        let tally = self.tally();
        if self.is_watched() && !tally.met_damage() {
            say_plain(&what(tally.delivered(), tally.kept));
        }
    }

    /// Says on a terminal how things stand.
    pub fn announce(&self, line: &str) {
        if self.is_watched() {
            self.aside(|| say_plain(line));
        }
    }

    /// Prints the closing summary, and gives the exit code.
    pub fn close(&self) -> u8 {
        self.end_progress();
        if !self.common.quiet {
            self.tally().print(&self.subject);
        }
        self.exit_code()
    }

    pub fn exit_code(&self) -> u8 {
        let tally = self.tally();
        if tally.met_damage() || tally.is_short { exit::INCOMPLETE } else { exit::SUCCESS }
    }
}

impl Observer for Reporter {
    fn finding(&self, finding: Finding) {
        self.record(&finding, false);
    }

    fn outcome(&self, outcome: Outcome, path: &dyn Fn() -> Vec<u8>) {
        self.tally().add_outcome(outcome);
        if outcome.is_delivered() {
            self.name_if_verbose(path);
        }
    }

    fn may_go_on(&self) -> Result<()> {
        self.halt.cause().cloned().map_or(Ok(()), Err)
    }

    fn advance(&self, bytes: u64) {
        if let Some(progress) = self.progress.get() {
            progress.advance(bytes);
        }
    }
}
