//! The closing summary of a run that met damage: what was recovered, lost and doubtful, and what to try.

use std::io;

use anstyle::Style;
use foldhash::HashSet;

use super::say::{say_hint, say_plain, styled};
use super::wrap::wrap;
use crate::archive::{Account, Finding, Severity, counted};
use crate::output::Outcome;
use crate::platform;

const MARGIN: usize = 13;
const INSPECT: &str = "fmtx inspect INPUT shows each finding at its place";

#[derive(Default)]
pub struct Tally {
    intact: u64,
    unchecked: u64,
    salvaged: u64,
    lost: u64,
    partial: u64,
    left_out: u64,
    pub kept: u64,
    /// Findings of damage about an entry, and about the input as a whole.
    entry_faults: u64,
    general_faults: u64,
    /// How many of the latter are in a wrapper or archive around the input, of which its format knows nothing.
    outer_faults: u64,
    /// The findings without a path, each of which is told only once.
    told: HashSet<(String, Option<u64>)>,
    hints: Vec<String>,
    pub is_short: bool,
    /// Takes the place of the counts of entries.
    pub account: Option<Account>,
}

impl Tally {
    /// False if it has been told before.
    pub fn add_finding(&mut self, finding: &Finding) -> bool {
        if finding.path.is_none() && !self.told.insert((finding.message.clone(), finding.offset)) {
            return false;
        }
        if finding.severity == Severity::Damage {
            *(if finding.path.is_some() { &mut self.entry_faults } else { &mut self.general_faults }) += 1;
        }
        if let Some(hint) = finding.hint.as_deref().filter(|hint| !self.hints.iter().any(|told| told == hint)) {
            self.hints.push(hint.into());
        }
        true
    }

    /// As [`Tally::add_finding`], for one about something around the input.
    pub fn add_outer_finding(&mut self, finding: &Finding) -> bool {
        let is_new = self.add_finding(finding);
        self.outer_faults += u64::from(is_new && finding.severity == Severity::Damage);
        is_new
    }

    pub fn add_outcome(&mut self, outcome: Outcome) {
        *match outcome {
            Outcome::Intact => &mut self.intact,
            Outcome::Unchecked => &mut self.unchecked,
            Outcome::Salvaged => &mut self.salvaged,
            Outcome::Lost => &mut self.lost,
            Outcome::Partial => &mut self.partial,
            Outcome::LeftOut => &mut self.left_out,
            Outcome::Kept => &mut self.kept,
            Outcome::Skipped => return,
        } += 1;
    }

    pub fn met_damage(&self) -> bool {
        self.entry_faults + self.general_faults > 0
    }

    pub fn delivered(&self) -> u64 {
        self.intact + self.unchecked + self.salvaged
    }

    fn account_of_entries(&self) -> Account {
        let entries = |count: u64, what: &str| (count > 0).then(|| format!("{}{what}", counted(count, "entry")));
        let has_read = self.delivered() + self.lost + self.partial + self.left_out + self.kept > 0;
        let recovered = [
            entries(self.intact, ", checked"),
            entries(self.unchecked, " without a checksum"),
            entries(self.salvaged, ", in spite of damage"),
            entries(self.kept, ", there already"),
            (!has_read).then(|| "no content was delivered by this command".into()),
        ];
        let lost = [
            entries(if has_read { self.lost } else { self.entry_faults }, ", named above"),
            entries(self.partial, ", of which a part is kept as NAME.partial"),
            entries(self.left_out, " left out, named above"),
            (self.general_faults > 0).then(|| {
                format!(
                    "whatever is hidden by {} in the input's own records, named above",
                    counted(self.general_faults, "fault")
                )
            }),
        ];
        let doubtful = [
            (self.general_faults > 0).then(|| "entries may be missing or misnamed".into()),
            entries(
                if self.general_faults + self.lost + self.partial > 0 { self.unchecked } else { 0 },
                " that no checksum vouches for",
            ),
        ];
        let phrases = |phrases: &[Option<String>]| phrases.iter().flatten().cloned().collect();
        Account { recovered: phrases(&recovered), lost: phrases(&lost), doubtful: phrases(&doubtful) }
    }

    fn final_account(&self) -> Account {
        let Some(mut account) = self.account.clone().filter(|_| self.left_out == 0) else {
            return self.account_of_entries();
        };
        if self.outer_faults > 0 {
            let faults = counted(self.outer_faults, "fault");
            account.lost.push(format!("whatever was changed or cut off by {faults} in its packaging, named above"));
        }
        account
    }

    pub fn print(&self, subject: &str) {
        if !self.met_damage() {
            for hint in &self.hints {
                say_hint(hint);
            }
            return;
        }
        let account = self.final_account();
        let hints = if self.hints.is_empty() { vec![INSPECT.into()] } else { self.hints.clone() };
        let width = platform::terminal_width(io::stderr()).map_or(usize::MAX, |width| width.saturating_sub(MARGIN + 2));
        let bold = styled(Style::new().bold());
        say_plain(&format!("\n{bold}Summary of {subject}{bold:#}"));
        for (label, phrases, otherwise) in [
            ("recovered", account.recovered, "nothing"),
            ("lost", account.lost, "nothing known"),
            ("doubtful", account.doubtful, "nothing"),
            ("try", hints, ""),
        ] {
            let phrases = if phrases.is_empty() { vec![otherwise.into()] } else { phrases };
            for (place, phrase) in phrases.iter().enumerate() {
                let lines = wrap(phrase, width).join(&format!("\n{:MARGIN$}  ", ""));
                say_plain(&format!("{:MARGIN$}{lines}", if place == 0 { format!("  {label}") } else { String::new() }));
            }
        }
    }
}
