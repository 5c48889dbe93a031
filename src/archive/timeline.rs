//! Resolves `--snapshot`, and lists that snapshot with any warnings about it.

use super::dates::{TimeStyle, end_of, local_zone};
use super::merged::merge_snapshots;
use super::{Archive, Listed, Listing, Outline, Snapshot, SnapshotSelector, Timestamp};
use crate::diagnostics::{Error, Escaped, Finding, Result, Severity, counted};

const LIST_THEM: &str = "fmtx snapshots INPUT lists their numbers, ids and dates";

/// An opened input with its snapshots.
pub struct Timeline {
    pub archive: Box<dyn Archive>,
    /// The snapshots, oldest first. Empty unless the archive is a backup.
    pub snapshots: Vec<Snapshot>,
    format: &'static str,
    times: TimeStyle,
}

/// How a stopped backup is reported, since its snapshot may lack files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unfinished {
    IsALoss,
    IsAWarning,
}

impl Timeline {
    pub fn of(archive: Box<dyn Archive>, format: &'static str, times: TimeStyle) -> Result<Self> {
        Ok(Self { snapshots: archive.snapshots()?, archive, format, times })
    }

    pub fn require_backup(&self) -> Result<()> {
        if self.snapshots.is_empty() {
            let message = format!("it has no snapshots: it is one {} file, not a backup store", self.format);
            return Err(Error::usage(message).hint("fmtx list shows what it holds"));
        }
        Ok(())
    }

    pub fn resolve(&self, which: Option<&str>) -> Result<SnapshotSelector> {
        let which = match which {
            None => return Ok(SnapshotSelector::Default),
            Some("latest") => return Ok(SnapshotSelector::Latest),
            Some(which) => which,
        };
        self.require_backup()?;
        if which == "previous" {
            let only_one = || Error::usage("it has only one snapshot, so there is no previous one");
            return self.snapshots.len().checked_sub(2).map(SnapshotSelector::One).ok_or_else(only_one);
        }
        let by_number = which.parse::<usize>().ok().filter(|number| (1..=self.snapshots.len()).contains(number));
        let by_id = || {
            self.snapshots.iter().rposition(|snapshot| snapshot.id == which || snapshot.alias.as_deref() == Some(which))
        };
        if let Some(place) = by_number.map(|number| number - 1).or_else(by_id).or_else(|| self.by_folder_name(which)) {
            return Ok(SnapshotSelector::One(place));
        }
        match end_of(which, local_zone)? {
            Some(until) => self.last_by(until, which),
            None if which == "all" => Ok(SnapshotSelector::All),
            None => Err(self.no_such_snapshot(which)),
        }
    }

    /// The name of a snapshot's folder in a mount, such as `01_2024-02-29_080000`.
    pub fn folder_name(&self, place: usize) -> String {
        format!(
            "{:0width$}{}",
            place + 1,
            self.date_in_folder_name(place),
            width = self.snapshots.len().to_string().len()
        )
    }

    fn date_in_folder_name(&self, place: usize) -> String {
        let start = self.snapshots.get(place).and_then(|snapshot| snapshot.start);
        start.map_or(String::new(), |start| start.strftime("_%Y-%m-%d_%H%M%S").to_string())
    }

    /// Finds a snapshot by its folder's name in a mount. The date decides, since the number changes when older
    /// snapshots are removed.
    fn by_folder_name(&self, name: &str) -> Option<usize> {
        let name = name.trim_end_matches('/');
        let (number, date) = name.split_at(name.find('_')?);
        let stated = number.parse::<usize>().ok()?.checked_sub(1);
        stated.into_iter().chain(0..self.snapshots.len()).find(|&place| self.date_in_folder_name(place) == date)
    }

    /// For a closing line: "snapshot 2 of 3 (2024-02-29 08:00:00)".
    pub fn describe(&self, place: usize) -> Option<String> {
        let start = self.snapshots.get(place)?.start;
        let start = start.map_or(String::new(), |start| format!(" ({})", self.times.show(start)));
        Some(format!("snapshot {} of {}{start}", place + 1, self.snapshots.len()))
    }

    fn last_by(&self, until: Timestamp, date: &str) -> Result<SnapshotSelector> {
        let has_started = |snapshot: &Snapshot| snapshot.start.is_some_and(|start| start <= until);
        if let Some(place) = self.snapshots.iter().rposition(has_started) {
            return Ok(SnapshotSelector::Dated { place, until });
        }
        let Some(first) = self.snapshots.iter().find_map(|snapshot| snapshot.start) else {
            return Err(Error::usage("nothing tells when its backups were made").hint(LIST_THEM));
        };
        let caveats = self.archive.caveats(SnapshotSelector::Survey)?;
        let doubt = caveats.iter().find(|caveat| caveat.severity == Severity::Damage);
        let doubt = doubt.map_or(String::new(), |doubt| format!(", as far as can be seen ({})", doubt.message));
        let first = self.times.show(first);
        Err(Error::usage(format!("no backup had started by {date}: the first is of {first}{doubt}")).hint(LIST_THEM))
    }

    fn no_such_snapshot(&self, which: &str) -> Error {
        let which = Escaped(which.as_bytes());
        let count = counted(self.snapshots.len(), "snapshot");
        Error::usage(format!("there is no snapshot {which} among its {count}"))
            .hint(format!("{LIST_THEM}; a date is written as 2024-02-29 or 2024-02-29T08:00"))
    }

    /// The index of the selected snapshot, or `None` for all of them. An input without snapshots has its entries at 0.
    pub fn place(&self, selector: SnapshotSelector) -> Option<usize> {
        match selector {
            SnapshotSelector::Default | SnapshotSelector::Latest => Some(self.snapshots.len().saturating_sub(1)),
            SnapshotSelector::One(place) | SnapshotSelector::Dated { place, .. } => Some(place),
            SnapshotSelector::All | SnapshotSelector::Survey => None,
        }
    }

    /// Reports a snapshot whose backup was stopped. A snapshot file that was named by itself is all that the user asked for.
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

    fn about_shared_id(&self) -> Option<Finding> {
        let [.., before, last] = self.snapshots.as_slice() else { return None };
        let message = format!(
            "two backups have the id {}, as when two computers start in one second; the other is --snapshot {}",
            Escaped(last.id.as_bytes()),
            self.snapshots.len() - 1,
        );
        (last.id == before.id).then(|| Finding::warning(message))
    }

    fn about_shrinking(&self, latest: &dyn Listing) -> Option<Finding> {
        self.snapshots.last().filter(|last| !last.is_unfinished)?;
        let before = self.snapshots.len().checked_sub(2)?;
        // A snapshot that cannot be read gives nothing to compare with, and `verify` names it.
        let earlier = self.archive.outline(before).ok().filter(|earlier| earlier.may_have_shrunk_to(latest.count()))?;
        let loss = Outline::of(latest).loss_since(&earlier)?;
        Some(Finding::warning(format!(
            "the latest backup {loss}; if a source was not mounted, take --snapshot {}",
            before + 1
        )))
    }

    fn about_future(&self) -> Option<Finding> {
        let start = self.times.show(self.snapshots.last().filter(|last| last.is_in_the_future())?.start?);
        let mut message = format!("the latest backup starts in the future, at {start}, so a clock was or is wrong");
        if let Some(other) = self.snapshots.iter().rposition(|snapshot| !snapshot.is_in_the_future()) {
            message += &format!("; --snapshot {} may be the newer one", other + 1);
        }
        Some(Finding::warning(message))
    }

    /// Lists the selected snapshot, with the warnings that apply to it.
    pub fn list(&self, selector: SnapshotSelector, unfinished: Unfinished) -> Result<Listed> {
        let mut findings = self.archive.caveats(selector)?;
        let mut listed = match self.place(selector) {
            Some(place) => {
                findings.extend(self.about_unfinished(place, unfinished));
                self.archive.list(place)?
            }
            None => merge_snapshots(&*self.archive, self.snapshots.len())?,
        };
        if matches!(selector, SnapshotSelector::Default | SnapshotSelector::Latest) {
            // If the listing is damaged, that already explains any missing files.
            let is_sound = listed.findings.iter().all(|finding| finding.severity != Severity::Damage);
            findings.extend(self.about_future());
            findings
                .extend(self.about_shared_id().or_else(|| is_sound.then(|| self.about_shrinking(&*listed.entries))?));
        }
        listed.findings.splice(..0, findings);
        if listed.entries.count() == 0 && !self.snapshots.is_empty() {
            listed.findings.push(Finding::warning("this backup holds no files"));
        }
        Ok(listed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Dated(Vec<Snapshot>);

    impl Archive for Dated {
        fn list(&self, _: usize) -> Result<Listed> {
            Err(Error::usage("it only has dates"))
        }

        fn snapshots(&self) -> Result<Vec<Snapshot>> {
            Ok(self.0.clone())
        }
    }

    #[test]
    fn folders_sort_as_their_snapshots_do_and_name_them() {
        let mut snapshots = vec![Snapshot::default(); 100];
        snapshots[8].start = "2024-02-29T08:00:05.9Z".parse().ok();
        let timeline = Timeline::of(Box::new(Dated(snapshots)), "test", TimeStyle::Utc).unwrap();
        assert_eq!([timeline.folder_name(8), timeline.folder_name(0)], ["009_2024-02-29_080005", "001"]);
        for name in ["009_2024-02-29_080005", "12_2024-02-29_080005/"] {
            assert_eq!(timeline.resolve(Some(name)).unwrap(), SnapshotSelector::One(8));
        }
        assert!(timeline.resolve(Some("009_2024-02-29_080006")).is_err());
    }
}
