//! The closing summary of a run that met damage: what was recovered, lost and doubtful, and what to try.

use std::io;

use anstyle::Style;
use foldhash::{HashMap, HashSet};

use super::say::{say_hint, say_plain, styled, wrap};
use crate::diagnostics::{Account, Finding, Severity, counted};
use crate::output::Outcome::{self, Intact, Kept, LeftOut, Lost, Partial, Salvaged, Unchecked, Unread};
use crate::platform;

const MARGIN: usize = 13;
const INSPECT: &str = "fmtx inspect INPUT shows each finding at its place";
const WITH: &str = "if there is another copy, even a damaged one, --with OTHER reads both as one";

/// Which of the general suggestions would lead somewhere.
#[derive(Clone, Copy, Default)]
pub struct Advice {
    /// `inspect` takes no `-r`, and shows nothing of a store's contents.
    pub may_inspect: bool,
    pub may_add_copies: bool,
}

#[derive(Default)]
pub struct Tally {
    /// How many entries had each outcome.
    outcomes: HashMap<Outcome, u64>,
    /// How many findings of damage concern an entry, and how many the input as a whole.
    entry_faults: u64,
    general_faults: u64,
    /// How many faults of the input as a whole lie in a wrapper or archive around it, of which its format knows
    /// nothing.
    outer_faults: u64,
    /// Findings of damage that cost nothing, as another copy was whole there.
    faults_made_good: u64,
    /// The findings without a path that have been printed, so that none is printed twice.
    told: HashSet<(String, Option<u64>)>,
    hints: Vec<String>,
    pub advice: Advice,
    pub is_short: bool,
    /// A format's own summary, which replaces the counts of entries.
    pub account: Option<Account>,
}

impl Tally {
    /// Counts a finding. False if it has been printed before.
    pub fn add_finding(&mut self, finding: &Finding) -> bool {
        if finding.path.is_none() && !self.told.insert((finding.message.clone(), finding.offset)) {
            return false;
        }
        match finding {
            Finding { severity: Severity::Note | Severity::Warning, .. } => {}
            Finding { is_made_good: true, .. } => self.faults_made_good += 1,
            Finding { path: Some(_), .. } => self.entry_faults += 1,
            _ => self.general_faults += 1,
        }
        if let Some(hint) = finding.hint.as_deref().filter(|hint| !self.hints.iter().any(|told| told == hint)) {
            self.hints.push(hint.into());
        }
        true
    }

    /// As [`Tally::add_finding`], for one about something around the input.
    pub fn add_outer_finding(&mut self, finding: &Finding) {
        let is_new = self.add_finding(finding);
        self.outer_faults += u64::from(is_new && finding.severity == Severity::Damage && !finding.is_made_good);
    }

    pub fn add_outcome(&mut self, outcome: Outcome) {
        *self.outcomes.entry(outcome).or_default() += 1;
    }

    pub fn count(&self, outcomes: &[Outcome]) -> u64 {
        outcomes.iter().filter_map(|outcome| self.outcomes.get(outcome)).sum()
    }

    pub fn met_damage(&self) -> bool {
        self.entry_faults + self.general_faults + self.faults_made_good > 0
    }

    pub fn delivered(&self) -> u64 {
        self.count(&[Intact, Unchecked, Salvaged])
    }

    fn account_of_entries(&self) -> Account {
        let entries = |count: u64, what: &str| (count > 0).then(|| format!("{}{what}", counted(count, "entry")));
        let has_read = self.delivered() + self.count(&[Lost, Partial, LeftOut, Kept, Unread]) > 0;
        let recovered = [
            entries(self.count(&[Intact]), ", checked"),
            entries(self.count(&[Unchecked]), " without a checksum"),
            entries(self.count(&[Salvaged]), ", in spite of damage"),
            entries(self.count(&[Kept]), ", there already"),
            entries(self.count(&[Unread]), ", there but not read"),
        ];
        let lost = [
            entries(if has_read { self.count(&[Lost]) } else { self.entry_faults }, ", named above"),
            entries(self.count(&[Partial]), ", of which a part is kept as NAME.partial"),
            entries(self.count(&[LeftOut]), " left out, named above"),
            (self.general_faults > self.outer_faults).then(|| {
                let records = counted(self.general_faults - self.outer_faults, "fault");
                format!("{records} in its own structure, named above: files may be missing")
            }),
            self.outer_loss(),
        ];
        let has_losses = self.general_faults + self.count(&[Lost, Partial]) > 0;
        let doubtful = [
            (self.general_faults > 0).then(|| "entries may be missing or misnamed".into()),
            entries(if has_losses { self.count(&[Unchecked]) } else { 0 }, " that no checksum vouches for"),
        ];
        let phrases = |phrases: &[Option<String>]| phrases.iter().flatten().cloned().collect();
        Account { recovered: phrases(&recovered), lost: phrases(&lost), doubtful: phrases(&doubtful) }
    }

    fn outer_loss(&self) -> Option<String> {
        let faults = counted(self.outer_faults, "fault");
        (self.outer_faults > 0)
            .then(|| format!("{faults} in the files or folders that hold the data, named above: more may be missing"))
    }

    fn final_account(&self) -> Account {
        let Some(mut account) = self.account.clone().filter(|_| self.count(&[LeftOut]) == 0) else {
            return self.account_of_entries();
        };
        account.lost.extend(self.outer_loss());
        account
    }

    fn suggestions(&self) -> Vec<String> {
        let mut hints = self.hints.clone();
        if !hints.is_empty() {
            return hints;
        }
        if self.advice.may_inspect && self.entry_faults + self.general_faults > self.count(&[LeftOut]) {
            hints.push(INSPECT.into());
        }
        if self.advice.may_add_copies && self.general_faults + self.count(&[Lost, Partial]) > 0 {
            hints.push(WITH.into());
        }
        hints
    }

    pub fn print(&self, subject: &str, which: &str) {
        if !self.met_damage() {
            for hint in &self.hints {
                say_hint(hint);
            }
            return;
        }
        let mut account = self.final_account();
        if self.faults_made_good > 0 {
            account.recovered.push(format!("{} made good", counted(self.faults_made_good, "fault")));
        }
        let hints = self.suggestions();
        let width = platform::terminal_width(io::stderr()).map_or(usize::MAX, |width| width.saturating_sub(MARGIN + 2));
        let bold = styled(Style::new().bold());
        say_plain(&format!("\n{bold}Summary of {subject}{bold:#}{which}"));
        let Account { recovered, lost, doubtful } = account;
        for (label, phrases) in [("recovered", recovered), ("lost", lost), ("doubtful", doubtful), ("try", hints)] {
            for (place, phrase) in phrases.iter().enumerate() {
                let lines = wrap(phrase, width).join(&format!("\n{:MARGIN$}  ", ""));
                say_plain(&format!("{:MARGIN$}{lines}", if place == 0 { format!("  {label}") } else { String::new() }));
            }
        }
    }
}
