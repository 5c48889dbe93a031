//! The closing summary of a run that met damage. It counts files, each once and by the worst effect that it had.

use std::hash::BuildHasher;
use std::io;

use anstyle::Style;
use foldhash::{HashMap, HashSet};

use super::messages::{say_hint, say_plain, styled, without_controls, wrap};
use crate::archive::{Entry, Kind, Outcome, Report};
use crate::diagnostics::{Code, Effect, Finding, Hint, Location, SummaryText, counted};
use crate::platform;

const MARGIN: usize = 14;
const INSPECT: Hint = Hint::run("inspect", "INPUT shows each finding at its place");
const WITH: &str = "if there is another copy, even a damaged one, --with OTHER reads both as one";

/// What the summary has to know of the command.
#[derive(Clone, Copy, Default)]
pub struct Advice {
    /// Whether the command writes files out, and does not only look at them.
    pub restores: bool,
    /// `inspect` takes no `-r`, and shows nothing of a store's contents.
    pub may_inspect: bool,
    pub may_add_copies: bool,
}

#[derive(Default)]
pub struct Tally {
    /// Whether any finding has had an effect.
    pub is_incomplete: bool,
    /// The worst effect on each file that has had one. A hash stands for the path, since a million files may be lost.
    files: HashMap<u64, Effect>,
    /// The files that are not written because another has their name.
    in_the_way: u64,
    /// The effects of the findings that name no entry, each with the input that it is about.
    general: HashSet<(Effect, Option<Location>)>,
    /// How many files had each outcome, apart from those that are counted by an effect.
    outcomes: HashMap<Outcome, u64>,
    /// How many versions from other backups are in the target.
    side_files: u64,
    /// How many entries were delivered, folders included, and how many files were left as they are.
    pub delivered: u64,
    pub kept: u64,
    hints: Vec<Hint>,
    pub advice: Advice,
    /// A format's own summary, which replaces the counts of files.
    pub summary: Option<SummaryText>,
}

impl Tally {
    pub fn add_finding(&mut self, finding: &Finding) {
        self.hints.extend(finding.hint.clone().filter(|hint| !self.hints.contains(hint)));
        self.is_incomplete |= finding.is_damage();
        match (finding.code, &finding.path) {
            // A pattern that matches nothing is no damage, so the summary leaves it out.
            (Code::NoMatch, _) => {}
            _ if !finding.is_damage() => {}
            (Code::Exists, Some(_)) => self.in_the_way += 1,
            (_, Some(path)) => {
                let worst = self.files.entry(self.files.hasher().hash_one(path)).or_insert(finding.effect);
                *worst = finding.effect.max(*worst);
            }
            (_, None) => drop(self.general.insert((finding.effect, finding.input.clone()))),
        }
    }

    pub fn add_outcome(&mut self, report: &Report, entry: &Entry) {
        let is_folder = entry.kind == Kind::Folder;
        self.delivered += u64::from(report.outcome.is_delivered());
        let is_kept = matches!(report.outcome, Outcome::Present | Outcome::Skipped) && report.findings.is_empty();
        self.kept += u64::from(is_kept && !is_folder);
        if entry.tag.is_some() {
            self.side_files += u64::from(report.outcome.is_delivered() || is_kept);
        } else if !is_folder && (report.outcome == Outcome::Partial || !report.findings.iter().any(Finding::is_damage))
        {
            *self.outcomes.entry(report.outcome).or_default() += 1;
        }
    }

    fn files_with(&self, effect: Effect) -> u64 {
        self.files.values().filter(|&&worst| worst == effect).count() as u64
    }

    /// Whether findings that name no entry have had `effect` on `subject` as a whole, and on how many other files.
    fn inputs_with(&self, effect: Effect, subject: &str) -> (bool, u64) {
        let inputs = self.general.iter().filter(|(own, _)| *own == effect).map(|(_, input)| input);
        let holds_subject = |input: &Location| {
            subject.strip_prefix(input.as_str()).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let (own, others): (Vec<_>, Vec<_>) = inputs.partition(|input| input.as_ref().is_none_or(holds_subject));
        (!own.is_empty(), others.len() as u64)
    }

    /// The summary's phrases, each with its label.
    fn rows(&self, subject: &str) -> Vec<(&'static str, String)> {
        let files = |count: u64, rest: &str| (count > 0).then(|| format!("{}{rest}", counted(count, "file")));
        let count = |outcome: Outcome| self.outcomes.get(&outcome).copied().unwrap_or(0);
        let lost = self.files_with(Effect::Lost);
        // If the table was not written, counting its records as restored would mislead.
        let summary = self.summary.clone().filter(|_| lost + self.in_the_way == 0);
        let counts_files = summary.is_none();
        let summary = summary.unwrap_or_default();
        let own = |effect: Effect, phrase: &str| {
            (counts_files && self.inputs_with(effect, subject).0).then(|| phrase.to_owned())
        };
        let others = |effect: Effect, rest: &str| files(self.inputs_with(effect, subject).1, rest);
        let whole = [
            files(count(Outcome::Intact), ", checked"),
            files(count(Outcome::Unchecked), " without a checksum"),
            files(count(Outcome::Salvaged), ", in spite of damage"),
            files(count(Outcome::Present), ", there already"),
        ];
        let has_repairs = self.general.iter().any(|(effect, _)| *effect == Effect::Repaired);
        let repaired =
            [files(self.files_with(Effect::Repaired), ""), has_repairs.then(|| "damage that costs no file".into())];
        let doubtful = [
            files(self.files_with(Effect::Doubtful), " that may be wrong"),
            own(Effect::Doubtful, "the result may be wrong, for the reason given above"),
            others(Effect::Doubtful, " may be wrong, for the reasons given above")
                .map(|rest| format!("what was found in {rest}")),
        ];
        let kept = match count(Outcome::Partial) {
            0 => String::new(),
            all if all >= lost => ", kept in part as NAME.partial".into(),
            some => format!(", {some} of them kept in part as NAME.partial"),
        };
        let incomplete = [
            others(Effect::Incomplete, " could not be read in full, so more may be missing"),
            own(Effect::Incomplete, "files may be missing that cannot be named"),
        ];
        let (whole_label, repaired_label) =
            if self.advice.restores { ("restored", "repaired") } else { ("readable", "repairable") };
        let sections = [
            (whole_label, summary.recovered, if counts_files { &whole[..] } else { &[] }),
            (repaired_label, Vec::new(), &repaired),
            ("doubtful", summary.doubtful, &doubtful),
            ("skipped", Vec::new(), &[files(self.in_the_way, ", as the name is taken in the target")]),
            ("lost", summary.lost, &[files(lost, &kept)]),
            ("incomplete", Vec::new(), &incomplete),
            (
                "side files",
                Vec::new(),
                &[files(self.side_files, " from other backups, as NAME~snapshot-N or NAME~later")],
            ),
        ];
        let mut rows = Vec::new();
        for (label, own, phrases) in sections {
            rows.extend(own.into_iter().chain(phrases.iter().flatten().cloned()).map(|phrase| (label, phrase)));
        }
        rows
    }

    /// The findings' hints, or else general ones.
    fn suggestions(&self, command: &str) -> Vec<Hint> {
        let mut hints = self.hints.clone();
        let mut effects = self.files.values().chain(self.general.iter().map(|(effect, _)| effect)).peekable();
        if hints.is_empty() {
            hints.extend((self.advice.may_inspect && effects.peek().is_some()).then_some(INSPECT));
            hints.extend(
                (self.advice.may_add_copies && effects.any(|&effect| effect > Effect::Repaired)).then(|| WITH.into()),
            );
        }
        hints.retain(|hint| hint.command != Some(command));
        hints
    }

    /// Prints the findings' hints alone.
    pub fn print_hints(&self) {
        for hint in &self.hints {
            say_hint(hint);
        }
    }

    /// Prints the summary of `command`'s run on `subject`. Without damage, or without a subject, there are only hints.
    pub fn print(&self, command: &str, subject: &str, which: &str) {
        if subject.is_empty() || self.files.is_empty() && self.general.is_empty() && self.in_the_way == 0 {
            return self.print_hints();
        }
        let mut rows = self.rows(subject);
        rows.extend(self.suggestions(command).iter().map(|hint| ("try", without_controls(&hint.to_string()))));
        let width = platform::terminal_width(io::stderr()).map_or(usize::MAX, |width| width.saturating_sub(MARGIN + 2));
        let bold = styled(Style::new().bold());
        say_plain(&format!("\n{bold}Summary of {subject}{bold:#}{which}"));
        let mut last_label = "";
        for (label, phrase) in rows {
            let lines = wrap(&phrase, width, MARGIN + 2);
            let shown = if std::mem::replace(&mut last_label, label) == label { "" } else { label };
            say_plain(&format!("{:MARGIN$}{lines}", format!("  {shown}")));
        }
    }
}
