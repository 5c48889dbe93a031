//! Which snapshot the user means, and what they should know of it.

use super::merged::merge_snapshots;
use super::{Archive, Ask, Error, Escaped, Finding, Listed, Result, Severity, Snapshot, Timestamp, counted, date};

const LIST_THEM: &str = "fmtx snapshots INPUT lists their numbers, ids and dates";

/// The snapshots of an opened input.
pub struct Timeline<'a> {
    pub archive: &'a dyn Archive,
    /// Empty unless it is a backup.
    pub snapshots: Vec<Snapshot>,
    format: &'static str,
}

/// What it costs the user if a snapshot lacks files because its backup was stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unfinished {
    IsALoss,
    IsAWarning,
}

impl<'a> Timeline<'a> {
    pub fn of(archive: &'a dyn Archive, format: &'static str) -> Result<Self> {
        Ok(Self { archive, snapshots: archive.snapshots()?, format })
    }

    pub fn require_backup(&self) -> Result<()> {
        if self.snapshots.is_empty() {
            let message = format!("it has no snapshots: it is one {} file, not a backup store", self.format);
            return Err(Error::usage(message).hint("fmtx list shows what it holds"));
        }
        Ok(())
    }

    pub fn resolve(&self, which: Option<&str>) -> Result<Ask> {
        let which = match which {
            None => return Ok(Ask::Default),
            Some("latest") => return Ok(Ask::Latest),
            Some(which) => which,
        };
        self.require_backup()?;
        let by_number = which.parse::<usize>().ok().filter(|number| (1..=self.snapshots.len()).contains(number));
        let by_id = || {
            self.snapshots.iter().rposition(|snapshot| snapshot.id == which || snapshot.alias.as_deref() == Some(which))
        };
        match (by_number.map(|number| number - 1).or_else(by_id), date::end_of(which)) {
            (Some(place), _) => Ok(Ask::One(place)),
            (None, Some(until)) => self.last_by(until, which),
            (None, None) if which == "all" => Ok(Ask::All),
            (None, None) => Err(self.no_such_snapshot(which)),
        }
    }

    fn last_by(&self, until: Timestamp, date: &str) -> Result<Ask> {
        let has_started = |snapshot: &Snapshot| snapshot.start.is_some_and(|start| start <= until);
        if let Some(place) = self.snapshots.iter().rposition(has_started) {
            return Ok(Ask::Dated { place, until });
        }
        let Some(first) = self.snapshots.iter().find_map(|snapshot| snapshot.start) else {
            return Err(Error::usage("nothing tells when its backups were made").hint(LIST_THEM));
        };
        let caveats = self.archive.caveats(Ask::Survey)?;
        let doubt = caveats.iter().find(|caveat| caveat.severity == Severity::Damage);
        let doubt = doubt.map_or(String::new(), |doubt| format!(", as far as can be seen ({})", doubt.message));
        Err(Error::usage(format!("no backup had started by {date}: the first is of {first:.0}{doubt}")).hint(LIST_THEM))
    }

    fn no_such_snapshot(&self, which: &str) -> Error {
        let (which, count) = (Escaped(which.as_bytes()), counted(self.snapshots.len(), "snapshot"));
        Error::usage(format!("there is no snapshot {which} among its {count}"))
            .hint(format!("{LIST_THEM}; a date is written as 2024-02-29 or 2024-02-29T08:00"))
    }

    /// `None` unless one snapshot is meant. An input without snapshots has its entries at 0.
    pub fn place(&self, ask: Ask) -> Option<usize> {
        match ask {
            Ask::Default | Ask::Latest => Some(self.snapshots.len().saturating_sub(1)),
            Ask::One(place) | Ask::Dated { place, .. } => Some(place),
            Ask::All | Ask::Survey => None,
        }
    }

    /// Says so if that backup was stopped. A snapshot file that was named by itself is all that the user asked for.
    pub fn about_unfinished(&self, place: usize, unfinished: Unfinished) -> Option<Finding> {
        let name =
            |place: usize| Some(format!("{} ({})", place + 1, Escaped(self.snapshots.get(place)?.id.as_bytes())));
        self.snapshots.get(place).filter(|snapshot| snapshot.is_unfinished)?;
        let mut message =
            format!("snapshot {} is unfinished: the backup was stopped, so files may be missing from it", name(place)?);
        let Some(whole) = self.snapshots.get(..place)?.iter().rposition(|snapshot| !snapshot.is_unfinished) else {
            return Some(Finding::warning(message));
        };
        message += &format!(
            "; the last whole one is --snapshot {}, and --snapshot all has the newest of every file",
            name(whole)?
        );
        Some(if unfinished == Unfinished::IsALoss { Finding::damage(message) } else { Finding::warning(message) })
    }

    /// Lists what was asked for, with all that the user should know of it.
    pub fn list(&self, ask: Ask, unfinished: Unfinished) -> Result<Listed<'a>> {
        let mut findings = self.archive.caveats(ask)?;
        let mut listed = match self.place(ask) {
            Some(place) => {
                findings.extend(self.about_unfinished(place, unfinished));
                self.archive.list(place)?
            }
            None => merge_snapshots(self.archive, self.snapshots.len())?,
        };
        listed.findings.splice(..0, findings);
        if listed.entries.count() == 0 && !self.snapshots.is_empty() {
            listed.findings.push(Finding::warning("this backup holds no files"));
        }
        Ok(listed)
    }
}
