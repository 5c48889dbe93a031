//! The sink of a command's findings. It prints them, and adds their effects up to the summary and the exit code.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde::Serialize;

use super::args::CommonArgs;
use super::exit;
use super::json::{FindingLine, Manifest};
use super::messages::{colour_of, finding_lines, say, say_plain, without_controls};
use super::progress::Bar;
use super::stdout::{self, Stdout};
use super::summary::{Advice, Tally};
use crate::archive::{Listed, Listing, Observer, Report};
use crate::budget::Budget;
use crate::diagnostics::{
    Diagnostics, Error, ErrorKind, Escaped, Finding, Location, Progress, Result, Severity, Sought, SummaryText,
};
use crate::tree::EntryPath;

#[derive(Default)]
pub struct Reporter {
    /// What the command reads. It stays unset if the command has no one input.
    pub subject: OnceLock<Location>,
    /// Which snapshot is read, in the words that continue the summary's heading.
    pub which: OnceLock<String>,
    /// The command's name, which no hint may advise.
    pub command: &'static str,
    pub budget: Arc<Budget>,
    common: CommonArgs,
    tally: Mutex<Tally>,
    general: Mutex<General>,
    /// Set once the user reads the findings on stdout, so that stderr need not repeat them all.
    are_on_stdout: AtomicBool,
    json: Mutex<Option<Json>>,
    progress: OnceLock<Bar>,
    /// The bar of a search, while one runs.
    search: Mutex<Option<Arc<Bar>>>,
    /// Set when an error ends the whole run. Every read fails from then on, so later findings say nothing about the
    /// input.
    halt: OnceLock<Error>,
    /// Set for a mount, which goes on serving what it can, and outlasts an input that goes away for a while.
    pub is_serving: bool,
}

/// The findings that name no entry. Many entries may meet the same one, and it is printed once.
#[derive(Default)]
struct General {
    all: BTreeSet<Finding>,
    /// Any worker thread may be the first to open a damaged file. Those findings are printed last, so that the output is
    /// the same for any number of threads.
    deferred: BTreeSet<Finding>,
}

/// The JSON Lines on stdout.
struct Json {
    /// A failed write is kept for the end of the run: a restore goes on though nobody reads its manifest.
    out: Result<Stdout>,
    manifest: Manifest,
}

impl Json {
    fn write(&mut self, line: &impl Serialize) {
        if let Ok(out) = &mut self.out
            && let Err(error) = out.json(line)
        {
            self.out = Err(error);
        }
    }
}

impl Reporter {
    pub fn new(common: CommonArgs, budget: Arc<Budget>) -> Self {
        Self { common, budget, ..Self::default() }
    }

    pub fn subject(&self) -> &str {
        self.subject.get().map_or("", Location::as_str)
    }

    fn aside(&self, print: impl FnOnce()) {
        let search = self.search.lock().clone();
        match search.as_deref().or(self.progress.get()) {
            Some(progress) => progress.aside(print),
            None => print(),
        }
    }

    fn is_watched(&self) -> bool {
        !self.common.quiet && io::stderr().is_terminal()
    }

    /// Takes the progress bar away, and prints what the worker threads have reported.
    pub fn end_progress(&self) {
        if let Some(progress) = self.progress.get() {
            progress.clear();
        }
        self.end_deferring();
    }

    fn end_deferring(&self) {
        let deferred = std::mem::take(&mut self.general.lock().deferred);
        for finding in deferred {
            self.print(&finding);
        }
    }

    pub fn report_all(&self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            self.report(finding);
        }
    }

    /// Reports a listing's findings, and gives its entries.
    pub fn listed(&self, listed: Listed) -> Box<dyn Listing> {
        self.report_all(listed.findings);
        self.set_summary(listed.summary);
        listed.entries
    }

    /// Gives the findings so far that name no entry, for a command that shows these and all later ones on stdout.
    pub fn move_to_stdout(&self) -> Vec<Finding> {
        self.end_deferring();
        self.are_on_stdout.store(true, Relaxed);
        self.general.lock().all.iter().cloned().collect()
    }

    /// Prints the findings so far as JSON Lines, and from now on each finding and each entry's outcome.
    pub fn start_json(&self) -> Result<()> {
        let mut json = Json { out: Ok(Stdout::open()?), manifest: Manifest::default() };
        for finding in self.move_to_stdout() {
            json.write(&FindingLine::new(&finding, self.subject()));
        }
        *self.json.lock() = Some(json);
        Ok(())
    }

    /// Ends the JSON Lines of findings, and gives stdout back with the count of the entries.
    pub fn end_json(&self) -> Result<(Stdout, Manifest)> {
        self.end_deferring();
        let Json { out, manifest } = self.json.lock().take().ok_or_else(|| Error::internal("JSON was not started"))?;
        Ok((out?, manifest))
    }

    #[cfg(target_os = "linux")]
    pub fn halt_cause(&self) -> Option<&Error> {
        self.halt.get()
    }

    /// Whether an entry with this path is safe to deliver. If not, the reason is reported.
    pub fn admits(&self, path: &EntryPath) -> bool {
        let Some(refusal) = path.refusal() else { return true };
        self.report(refusal);
        false
    }

    fn print(&self, finding: &Finding) {
        if self.may_go_on().is_err() {
            return;
        }
        if let Some(json) = &mut *self.json.lock() {
            json.write(&FindingLine::new(finding, self.subject()));
        }
        let severity = finding.severity();
        let is_seen = self.are_on_stdout.load(Relaxed) && (!finding.is_damage() || stdout::is_terminal());
        if is_seen || self.common.quiet && severity == Severity::Note {
            return;
        }
        let label = if finding.is_damage() { String::new() } else { format!("{}: ", severity.name()) };
        // Under `-r` an entry's path leads through its archive already.
        let input = finding.input.as_ref().filter(|_| finding.path.is_none()).map_or(self.subject(), Location::as_str);
        let input = if input.is_empty() { String::new() } else { format!("{input}: ") };
        let mut lines = finding_lines(finding, self.common.verbose).into_iter();
        self.aside(|| {
            say(colour_of(severity), &label, &(input + &lines.next().unwrap_or_default()));
            for line in lines {
                say_plain(&format!("  {}", without_controls(&line)));
            }
        });
    }

    pub fn set_advice(&self, advice: Advice) {
        self.tally.lock().advice = advice;
    }

    pub fn set_summary(&self, summary: Option<SummaryText>) {
        self.tally.lock().summary = summary;
    }

    /// Says on a terminal what a run that went well has done, given how many entries it delivered and how many it kept.
    pub fn success(&self, what: impl FnOnce(u64, u64) -> String) {
        self.end_progress();
        let tally = self.tally.lock();
        if self.is_watched() && !tally.is_incomplete {
            say_plain(&what(tally.delivered, tally.kept));
        }
    }

    /// Prints a status line, on a terminal only.
    #[cfg(target_os = "linux")]
    pub fn announce(&self, line: &str) {
        if self.is_watched() {
            self.aside(|| say_plain(line));
        }
    }

    /// Prints the closing summary, and gives the exit code.
    pub fn close(&self) -> u8 {
        self.end_progress();
        if !self.common.quiet {
            self.tally.lock().print(self.command, self.subject(), self.which.get().map_or("", String::as_str));
        }
        self.exit_code()
    }

    /// Prints the findings' hints for a run that ends in an error, which they may explain.
    pub fn before_error(&self) {
        self.end_progress();
        if !self.common.quiet && self.may_go_on().is_ok() {
            self.tally.lock().print_hints();
        }
    }

    pub fn exit_code(&self) -> u8 {
        if self.tally.lock().is_incomplete { exit::INCOMPLETE } else { exit::SUCCESS }
    }
}

impl Diagnostics for Reporter {
    fn report(&self, mut finding: Finding) {
        finding.hint.take_if(|hint| hint.command == Some(self.command));
        let is_general = finding.path.is_none();
        if is_general && !self.general.lock().all.insert(finding.clone()) {
            return;
        }
        self.tally.lock().add_finding(&finding);
        if is_general && finding.input.is_some() && self.budget.has_workers() && !self.is_serving {
            self.general.lock().deferred.insert(finding);
        } else {
            self.print(&finding);
        }
    }

    fn halt(&self, cause: Error) {
        if !self.is_serving || cause.kind == ErrorKind::Resources {
            self.halt.get_or_init(|| cause);
        }
    }
}

impl Observer for Reporter {
    fn finished(&self, listing: &dyn Listing, report: &Report, written: &dyn Fn() -> Vec<u8>) {
        let Some(entry) = listing.entry(report.index) else { return };
        self.tally.lock().add_outcome(report, &entry);
        if report.outcome.is_delivered() {
            self.name_if_verbose(written);
        }
        if let Some(json) = &mut *self.json.lock() {
            let written = written();
            let path = entry.shown_path();
            let line = json.manifest.add(&entry, &path, report, &written);
            json.write(&line);
        }
    }
}

impl Progress for Reporter {
    fn may_go_on(&self) -> Result<()> {
        self.halt.get().filter(|_| !self.is_serving).cloned().map_or(Ok(()), Err)
    }

    fn expect(&self, bytes: &dyn Fn() -> u64) {
        if self.is_watched() {
            self.progress.get_or_init(Bar::start).expect(bytes());
        }
    }

    fn at_snapshot(&self, place: usize, count: usize, weight: u64) {
        if self.is_watched() && count > 1 {
            self.progress.get_or_init(Bar::start).at_snapshot(place, count, weight);
        }
    }

    fn name_if_verbose(&self, path: &dyn Fn() -> Vec<u8>) {
        if self.common.verbose {
            self.aside(|| say_plain(&Escaped(&path()).to_string()));
        }
    }

    fn while_syncing(&self, sync: &mut dyn FnMut()) {
        match self.progress.get() {
            Some(progress) => progress.while_syncing(sync),
            None => sync(),
        }
    }

    fn set_search(&self, sought: Option<Sought>) {
        *self.search.lock() = sought.filter(|_| self.is_watched()).map(|sought| Bar::of_search(sought).into());
    }

    fn searched(&self, count: u64) {
        if let Some(search) = &*self.search.lock() {
            search.advance(count);
        }
    }

    fn advance(&self, bytes: u64) {
        if let Some(progress) = self.progress.get() {
            progress.advance(bytes);
        }
    }
}
