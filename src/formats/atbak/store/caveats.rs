//! What stands against taking a store's snapshots for all that it holds.

use super::copies::Place;
use super::ledger::{Backup, Gap, Ledger};
use super::opened::Store;
use crate::archive::{Ask, Error, Escaped, Finding, Result, Timestamp, counted};
use crate::formats::atbak::values::WholePath;

pub const EVERYTHING: &str = "--no-history restores every stored file, those of later backups included";
const MORE_KEYS: &str = "pass --key-file once for each key; fmtx snapshots lists the backups that those given open";
const SHOWN_SOURCES: usize = 5;

impl Store<'_> {
    pub(super) fn caveats_for(&self, ask: Ask) -> Result<Vec<Finding>> {
        let ledger = self.ledger()?;
        // A backup that is lost, and whose date lies between these two, would have been the answer.
        let (answer, until) = match ask {
            Ask::Default | Ask::Latest => (ledger.reach(), Some(Timestamp::MAX)),
            Ask::Dated { place, until } => (ledger.backups.get(place).and_then(Backup::date), Some(until)),
            _ => (None, None),
        };
        let wants_latest = until.is_some() && answer == ledger.reach();
        let mut findings = [&self.objects.findings[..], &self.findings, &ledger.findings].concat();
        for copy in self.copies.iter().filter(|copy| matches!(copy.place, Place::Torn)) {
            let message = "a backup was interrupted while ATBU was saving its history, so that backup is left out";
            let finding = Finding::damage(message).within(&copy.label).hint(EVERYTHING);
            findings.push(if wants_latest { finding } else { finding.into_warning() });
        }
        for gap in &ledger.gaps {
            let is_latest = Some(gap.date) > ledger.reach();
            let is_wanted = ask == Ask::All || answer < Some(gap.date) && Some(gap.date) <= until;
            match self.about_gap(gap, is_wanted)? {
                finding if is_wanted || is_latest && until.is_none() || ask == Ask::Survey => findings.push(finding),
                finding => findings.push(finding.into_warning()),
            }
        }
        for (place, backup) in ledger.backups.iter().enumerate().filter(|(_, backup)| backup.may_be_unfinished) {
            if ask == Ask::Survey || matches!(ask, Ask::One(asked) | Ask::Dated { place: asked, .. } if asked == place)
            {
                let id = Escaped(backup.snapshot.id.as_bytes());
                findings.push(Finding::warning(format!(
                    "the backup {id} may be unfinished: its own history was not found"
                )));
            }
        }
        if let Some(latest) = ledger.backups.last() {
            findings.extend(self.about_stand_in(ledger, latest));
            if ask == Ask::Default && ledger.backups.len() > 1 && !latest.snapshot.is_unfinished {
                findings.extend(self.about_other_sources(ledger, latest));
            }
        }
        Ok(findings)
    }

    fn about_gap(&self, Gap { copy, date, error, is_locked }: &Gap, is_wanted: bool) -> Result<Finding> {
        let label = &self.copy(*copy)?.label;
        if !is_locked {
            let message = format!("the backup of {date} has lost its history: {label} is unusable: {error}");
            return Ok(Finding::damage(message).hint(EVERYTHING));
        }
        let locked = self.another_key_needed(&format!("the backup of {date}"));
        if is_wanted {
            return Err(locked);
        }
        Ok(Finding::warning(format!("{locked}; it is left out and not counted")).hint(MORE_KEYS))
    }

    pub(super) fn another_key_needed(&self, what: &str) -> Error {
        let names = match self.objects.keys.store_names.as_slice() {
            [] | [_] => String::new(),
            names => format!(" (the store was set up as {})", Escaped(names.join(" and as ").as_bytes())),
        };
        Error::key(format!("{what} is under a key that was not given{names}")).hint(MORE_KEYS)
    }

    /// Says which copy has the latest backup, unless it is the usual one and no other was found wanting.
    fn about_stand_in(&self, ledger: &Ledger, latest: &Backup) -> Option<Finding> {
        let copy = self.copies.get(latest.copy)?;
        let (label, id) = (&copy.label, Escaped(latest.snapshot.id.as_bytes()));
        let using = format!("using the history in {label}, which ends at");
        let is_vouched_for = self.copies.iter().any(|other| other.date >= ledger.reach());
        match copy.place {
            _ if ledger.gaps.iter().any(|gap| !gap.is_locked && Some(gap.date) > ledger.reach()) => {
                Some(Finding::warning(format!("{using} the older {id}")))
            }
            Place::Current(_) => None,
            Place::Object(_) if ledger.findings.is_empty() => None,
            _ if is_vouched_for => Some(Finding::warning(format!("{using} {id}"))),
            _ => Some(Finding::warning(format!("{using} {id}; it may lack a later backup")).hint(EVERYTHING)),
        }
    }

    /// People back up one folder in one run and another in the next.
    fn about_other_sources(&self, ledger: &Ledger, latest: &Backup) -> Option<Finding> {
        let lacking = match self.sources_beside(ledger, latest) {
            Ok(lacking) if lacking.is_empty() => return None,
            Ok(lacking) => lacking,
            Err(error) => {
                return Some(Finding::warning(format!(
                    "cannot tell whether earlier backups have other folders: {error}"
                )));
            }
        };
        let shown = |source: &WholePath| match &source.volume {
            Some(volume) => format!("{} on {}", Escaped(&source.rest), Escaped(volume)),
            None => Escaped(&source.rest).to_string(),
        };
        Some(Finding::warning(format!(
            "the latest backup leaves out {} that earlier ones have, and --snapshot all includes: {}{}",
            counted(lacking.len(), "folder"),
            lacking.iter().take(SHOWN_SOURCES).map(shown).collect::<Vec<_>>().join(", "),
            if lacking.len() > SHOWN_SOURCES { ", ..." } else { "" },
        )))
    }

    fn sources_beside(&self, ledger: &Ledger, latest: &Backup) -> Result<Vec<WholePath>> {
        let own = self.history(latest.copy)?.sources(latest.place)?;
        let mut others = Vec::new();
        for copy in ledger.copies_used() {
            others.extend(self.history(copy)?.all_sources((copy == latest.copy).then_some(latest.place))?);
        }
        others.sort_unstable();
        others.dedup();
        let same: foldhash::HashSet<_> = own.iter().collect();
        others.retain(|source| !source.lineage().any(|above| same.contains(&above)));
        Ok(others)
    }
}
