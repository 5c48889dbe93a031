//! Everything that goes to stderr while a command runs, and the exit code that it adds up to.

use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use anstyle::{AnsiColor, Style};

use super::args::Common;
use super::exit;
use super::progress::Progress;
use super::summary::Tally;
use crate::archive::{Account, EntryPath, Escaped, Finding, Listing, Severity};
use crate::output::{Observer, Outcome};

/// Messages escape what they quote from an input. This is the net under that, and for the words of libraries.
fn without_controls(text: &str) -> String {
    let shown = |character: char| match Escaped::is_control(character) {
        true => Escaped(character.encode_utf8(&mut [0; 4]).as_bytes()).to_string(),
        false => character.into(),
    };
    if text.chars().any(Escaped::is_control) { text.chars().map(shown).collect() } else { text.into() }
}

pub fn colour_of(severity: Severity) -> AnsiColor {
    match severity {
        Severity::Note => AnsiColor::Cyan,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Damage => AnsiColor::Red,
    }
}

/// `style` where the user wants colour on `stream`, else none.
pub fn styled<S: anstream::stream::RawStream + IsTerminal>(stream: &S, style: Style) -> Style {
    let is_wanted =
        IsTerminal::is_terminal(stream) && anstream::AutoStream::choice(stream) != anstream::ColorChoice::Never;
    if is_wanted { style } else { Style::new() }
}

/// One write a line. If stderr is gone there is nobody left to tell.
pub fn say_plain(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn say(colour: AnsiColor, label: &str, message: &str) {
    let style = styled(&io::stderr(), colour.on_default().bold());
    say_plain(&format!("{style}fmtx: {label}{style:#}{}", without_controls(message)));
}

pub fn say_hint(hint: &str) {
    say_plain(&format!("  try: {}", without_controls(hint)));
}

/// A finding without its severity or its input.
pub fn describe(finding: &Finding) -> String {
    let mut text = finding.path.as_ref().map(|path| format!("{}: ", Escaped(path))).unwrap_or_default();
    text += &without_controls(&finding.message);
    finding.offset.inspect(|offset| _ = write!(text, " (at byte {offset})"));
    text
}

pub struct Reporter {
    /// The input's name, escaped. Empty if the command has no one input.
    subject: String,
    common: Common,
    tally: Mutex<Tally>,
    progress: OnceLock<Progress>,
}

impl Reporter {
    pub fn new(subject: String, common: Common) -> Self {
        Self { subject, common, tally: Mutex::default(), progress: OnceLock::new() }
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

    pub fn end_progress(&self) {
        self.progress.get().inspect(|progress| progress.clear());
    }

    pub fn findings(&self, findings: &[Finding]) {
        findings.iter().for_each(|finding| self.finding(finding.clone()));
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
            self.print(finding);
        }
    }

    fn print(&self, finding: &Finding) {
        let label =
            if finding.severity == Severity::Damage { String::new() } else { format!("{}: ", finding.severity.name()) };
        let subject = if self.subject.is_empty() { String::new() } else { format!("{}: ", self.subject) };
        self.aside(|| say(colour_of(finding.severity), &label, &(subject + &describe(finding))));
    }

    /// Something asked for is not delivered, though nothing is damaged.
    pub fn shortfall(&self, finding: &Finding) {
        self.tally().is_short = true;
        self.print(finding);
    }

    pub fn name_if_verbose(&self, path: impl FnOnce() -> Vec<u8>) {
        if self.common.verbose {
            self.aside(|| say_plain(&Escaped(&path()).to_string()));
        }
    }

    pub fn count(&self, outcome: Outcome) {
        self.tally().add_outcome(outcome);
    }

    pub fn set_account(&self, account: Option<Account>) {
        self.tally().account = account;
    }

    /// Says on a terminal what a run that went well has done.
    pub fn success(&self, what: impl FnOnce(u64) -> String) {
        self.end_progress();
        let tally = self.tally();
        if self.is_watched() && !tally.met_damage() {
            say_plain(&what(tally.delivered()));
        }
    }

    /// Prints the closing summary, and gives the exit code.
    pub fn close(&self) -> u8 {
        self.end_progress();
        let tally = self.tally();
        if !self.common.quiet {
            tally.print(&self.subject);
        }
        if tally.met_damage() || tally.is_short { exit::INCOMPLETE } else { exit::SUCCESS }
    }
}

impl Observer for Reporter {
    fn finding(&self, finding: Finding) {
        self.record(&finding, false);
    }

    fn outcome(&self, listing: &dyn Listing, index: usize, outcome: Outcome) {
        self.count(outcome);
        if matches!(outcome, Outcome::Intact | Outcome::Unchecked | Outcome::Salvaged) {
            self.name_if_verbose(|| listing.path(index).unwrap_or_default().as_bytes().to_vec());
        }
    }

    fn advance(&self, bytes: u64) {
        self.progress.get().inspect(|progress| progress.advance(bytes));
    }
}
