//! Resolves `--snapshot`, and lists that snapshot with any warnings about it.

use std::sync::Arc;

use jiff::Timestamp;

use super::dates::{end_of, local_zone};
use super::merged::{add_earlier_files, add_later_files, merge_snapshots};
use super::versions::FileHistory;
use super::{Archive, ListScope, Listed, OlderVersions, Outline, Snapshot, SnapshotSelector, TimeStyle};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Hint, Result, counted};

const LIST_THEM: Hint = Hint::run("snapshots", "INPUT lists their numbers, ids and dates");

/// An opened input with its snapshots.
pub struct Timeline {
    pub archive: Arc<dyn Archive>,
    /// The snapshots, in the order in which they were made. Empty unless the archive is a backup.
    pub snapshots: Vec<Snapshot>,
    format: &'static str,
    times: TimeStyle,
    pub on_loss: OnLoss,
}

/// What a listing offers from other backups where the chosen one has losses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnLoss {
    Nothing,
    /// Its items lead to their older versions.
    OlderVersions,
    /// The same, and it has side files for what a lost list or history would have named.
    SideFiles,
}

/// How a stopped backup is reported, since its snapshot may lack files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unfinished {
    IsALoss,
    IsAWarning,
}

impl Timeline {
    pub fn of(archive: Box<dyn Archive>, format: &'static str, times: TimeStyle) -> Result<Self> {
        Ok(Self { snapshots: archive.snapshots()?, archive: archive.into(), format, times, on_loss: OnLoss::Nothing })
    }

    pub fn require_backup(&self) -> Result<()> {
        if self.snapshots.is_empty() {
            let message = format!("it has no snapshots: it is one {} file, not a backup store", self.format);
            return Err(Error::usage(message).hint(Hint::run("list", "INPUT shows what it holds")));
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
        let starts =
            || self.snapshots.iter().enumerate().filter_map(|(place, snapshot)| Some((snapshot.start?, place)));
        if let Some((_, place)) = starts().filter(|&(start, _)| start <= until).max() {
            return Ok(SnapshotSelector::Dated { place, until });
        }
        let Some((first, _)) = starts().min() else {
            return Err(Error::usage("nothing tells when its backups were made").hint(LIST_THEM));
        };
        let caveats = self.archive.caveats(SnapshotSelector::Survey)?;
        let doubt = caveats.iter().find(|caveat| caveat.effect == Effect::Incomplete);
        let doubt = doubt.map_or(String::new(), |doubt| format!(", as far as can be seen ({})", doubt.message()));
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
        self.snapshots.get(place).filter(|snapshot| snapshot.is_unfinished)?;
        let message = format!("snapshot {} is unfinished, so it may lack files", place + 1);
        let warning = Finding::harmless(Code::UnfinishedBackup, message);
        let Some(whole) = self.snapshots.get(..place)?.iter().rposition(|snapshot| !snapshot.is_unfinished) else {
            return Some(warning);
        };
        let finding = warning.and(format!("--snapshot {} is whole", whole + 1));
        Some(match unfinished {
            Unfinished::IsALoss => {
                finding.with_effect(Effect::Incomplete).hint("--snapshot all has the newest of every file")
            }
            Unfinished::IsAWarning => finding,
        })
    }

    /// The finding that the latest backup may be the wrong one. It gives `why`, and suggests the snapshot at `other`.
    fn doubt_latest(&self, why: &str, other: usize) -> Finding {
        Finding::doubtful(Code::LatestInDoubt, format!("the latest backup, --snapshot {}, {why}", self.snapshots.len()))
            .and(format!("you may want --snapshot {}", other + 1))
            .hint("choose one with --snapshot; --snapshot latest takes the latest without this doubt")
    }

    /// Doubts a latest backup that shares its id, as when two computers start in one second.
    fn about_shared_id(&self) -> Option<Finding> {
        let [.., before, last] = self.snapshots.as_slice() else { return None };
        (last.id == before.id)
            .then(|| self.doubt_latest("shares its id with another computer's", self.snapshots.len() - 2))
    }

    /// Doubts a latest backup that has shrunk, as when one of its sources was not mounted.
    fn about_shrinking(&self, latest: &Listed) -> Option<Finding> {
        self.snapshots.last().filter(|last| !last.is_unfinished)?;
        // If the listing has lost entries, that already explains any missing files.
        if latest.findings.iter().any(|finding| finding.effect >= Effect::Incomplete) {
            return None;
        }
        let before = self.snapshots.len().checked_sub(2)?;
        // A snapshot that cannot be read gives nothing to compare with, and `verify` names it.
        let earlier =
            self.archive.outline(before).ok().filter(|earlier| earlier.may_have_shrunk_to(latest.entries.count()))?;
        let loss = Outline::of(&*latest.entries).loss_since(&earlier)?;
        Some(self.doubt_latest("has shrunk", before).and(loss))
    }

    fn about_future(&self) -> Option<Finding> {
        let start = self.times.show(self.snapshots.last().filter(|last| last.is_in_the_future())?.start?);
        let finding = match self.snapshots.iter().rposition(|snapshot| !snapshot.is_in_the_future()) {
            Some(other) => self.doubt_latest("starts in the future", other),
            None => Finding::harmless(Code::LatestInDoubt, "every backup starts in the future"),
        };
        Some(finding.and(format!("a clock was wrong: it says {start}")))
    }

    /// Notes a backup that was made before the latest, and says that it started after it.
    fn about_order(&self) -> Option<Finding> {
        let (latest, earlier) = self.snapshots.split_last()?;
        let place = earlier.iter().rposition(|snapshot| latest.start.is_some() && snapshot.start > latest.start)?;
        let snapshot = earlier.get(place)?;
        let when = if snapshot.is_in_the_future() { "in the future" } else { "after the latest" };
        let message =
            format!("a clock was wrong: snapshot {} starts {when}, at {}", place + 1, self.times.show(snapshot.start?));
        Some(Finding::harmless(Code::Info, message).and("the latest is the one that was recorded last"))
    }

    /// Lists the selected snapshot, with the warnings that apply to it.
    pub fn list(&self, selector: SnapshotSelector, unfinished: Unfinished) -> Result<Listed> {
        let mut findings = self.archive.caveats(selector)?;
        let place = self.place(selector);
        let last = self.snapshots.len().saturating_sub(1);
        let is_of_a_lost_backup = |caveat: &Finding| {
            matches!(caveat.code, Code::HistoryLost | Code::UnfinishedBackup) && caveat.effect == Effect::Incomplete
        };
        let wants_later =
            findings.iter().any(is_of_a_lost_backup) && selector.may_want_later_than(self.snapshots.len());
        let mut listed = match place {
            Some(place) => {
                findings.extend(self.about_unfinished(place, unfinished));
                self.list_one(place, selector == SnapshotSelector::Default)?
            }
            None => merge_snapshots(&*self.archive, self.snapshots.len())?,
        };
        if selector == SnapshotSelector::Default {
            findings.extend(self.about_future().or_else(|| self.about_order()));
            findings.extend(self.about_shared_id().or_else(|| self.about_shrinking(&listed)));
        }
        if self.on_loss == OnLoss::SideFiles
            && wants_later
            && let later = self.archive.list_in(ListScope::Later, last)?
            && later.entries.count() > 0
        {
            listed = add_later_files(listed, later);
            // These caveats' hints say how to get the later files, which now come anyway.
            for caveat in findings.iter_mut().filter(|caveat| is_of_a_lost_backup(caveat)) {
                caveat.hint = None;
            }
        }
        if self.on_loss != OnLoss::Nothing && place.unwrap_or(last) > 0 {
            let scope = if place.is_some() { ListScope::Own } else { ListScope::Merging };
            let versions = OlderVersions::new(self.archive.clone(), scope, place.unwrap_or(last));
            listed.entries = Box::new(Arc::new(FileHistory { listing: listed.entries, versions }));
        }
        listed.findings.splice(..0, findings);
        if listed.entries.count() == 0 && !self.snapshots.is_empty() {
            listed.findings.push(Finding::harmless(Code::EmptyBackup, "this backup holds no files"));
        }
        Ok(listed)
    }

    /// The entries of one snapshot, with side files for any that it has lost.
    fn list_one(&self, place: usize, has_all_sources: bool) -> Result<Listed> {
        let listed = self.archive.list_in(if has_all_sources { ListScope::AllSources } else { ListScope::Own }, place);
        if self.on_loss != OnLoss::SideFiles || place == 0 {
            return listed;
        }
        let Some([earlier @ .., own]) = self.snapshots.get(..=place) else { return listed };
        match listed {
            Ok(listed) if listed.may_lack_entries() || own.is_unfinished => {
                Ok(add_earlier_files(listed, &*self.archive, earlier))
            }
            // A snapshot that is only out of reach may be whole, and is better fetched than replaced.
            Err(error) if error.kind == ErrorKind::Corrupt => {
                let nothing = Listed::empty(vec![error.clone().into_finding(Effect::Incomplete)]);
                let listed = add_earlier_files(nothing, &*self.archive, earlier);
                if listed.entries.count() > 0 { Ok(listed) } else { Err(error) }
            }
            listed => listed,
        }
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
