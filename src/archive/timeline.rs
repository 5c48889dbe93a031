//! Resolves `--snapshot`, and lists that snapshot with any warnings about it.

use jiff::SignedDuration;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::merged::merge_snapshots;
use super::{Archive, Listed, Snapshot, SnapshotSelector, Timestamp};
use crate::diagnostics::{Error, Escaped, Finding, Result, Severity, counted};

const LIST_THEM: &str = "fmtx snapshots INPUT lists their numbers, ids and dates";

/// An opened input with its snapshots.
pub struct Timeline {
    pub archive: Box<dyn Archive>,
    /// The snapshots, oldest first. Empty unless the archive is a backup.
    pub snapshots: Vec<Snapshot>,
    format: &'static str,
}

/// What it costs the user if a snapshot lacks files because its backup was stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unfinished {
    IsALoss,
    IsAWarning,
}

impl Timeline {
    pub fn of(archive: Box<dyn Archive>, format: &'static str) -> Result<Self> {
        Ok(Self { snapshots: archive.snapshots()?, archive, format })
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
        let by_number = which.parse::<usize>().ok().filter(|number| (1..=self.snapshots.len()).contains(number));
        let by_id = || {
            self.snapshots.iter().rposition(|snapshot| snapshot.id == which || snapshot.alias.as_deref() == Some(which))
        };
        match (by_number.map(|number| number - 1).or_else(by_id), end_of(which)) {
            (Some(place), _) => Ok(SnapshotSelector::One(place)),
            (None, Some(until)) => self.last_by(until, which),
            (None, None) if which == "all" => Ok(SnapshotSelector::All),
            (None, None) => Err(self.no_such_snapshot(which)),
        }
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
        Err(Error::usage(format!("no backup had started by {date}: the first is of {first:.0}{doubt}")).hint(LIST_THEM))
    }

    fn no_such_snapshot(&self, which: &str) -> Error {
        let (which, count) = (Escaped(which.as_bytes()), counted(self.snapshots.len(), "snapshot"));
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
        listed.findings.splice(..0, findings);
        if listed.entries.count() == 0 && !self.snapshots.is_empty() {
            listed.findings.push(Finding::warning("this backup holds no files"));
        }
        Ok(listed)
    }
}

/// The last instant of the day, hour, minute or second that `text` names: in UTC, unless it has an offset.
fn end_of(text: &str) -> Option<Timestamp> {
    let pieces = Pieces::parse(text).ok().filter(|pieces| pieces.time_zone_annotation().is_none())?;
    let time = text.split_once(['T', 't', ' ']).map_or("", |(_, time)| time);
    let digits = time.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b':').filter(u8::is_ascii_digit);
    let length = match digits.count() {
        0 => SignedDuration::from_hours(24),
        2 => SignedDuration::from_hours(1),
        4 => SignedDuration::from_mins(1),
        _ => SignedDuration::from_secs(1),
    };
    let start =
        pieces.date().to_datetime(pieces.time().unwrap_or_default()).with().subsec_nanosecond(0).build().ok()?;
    let end = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(start);
    let end = end.and_then(|start| start.checked_add(length - SignedDuration::from_nanos(1)));
    // A date can lie up to a day outside the range of a timestamp, so it is clamped.
    Some(end.unwrap_or(if start.year() > 0 { Timestamp::MAX } else { Timestamp::MIN }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_lasts_as_long_as_its_last_part() {
        for (text, end) in [
            ("2024-02-29", "2024-02-29T23:59:59"),
            ("2024-02-29T08", "2024-02-29T08:59:59"),
            ("2024-02-29 08:00", "2024-02-29T08:00:59"),
            ("2024-02-29T08:30+01:00", "2024-02-29T07:30:59"),
            ("2024-02-29t08:00:05.25z", "2024-02-29T08:00:05"),
            ("2024-02-29T23:00:00-0500", "2024-03-01T04:00:00"),
        ] {
            assert_eq!(end_of(text).unwrap().to_string(), format!("{end}.999999999Z"), "{text}");
        }
        assert_eq!(end_of("9999-12-31"), Some(Timestamp::MAX));
    }

    #[test]
    fn what_names_no_one_time_is_no_date() {
        assert_eq!(["2023-02-29", "2024-02", "tuesday", "", "2024-02-29T08:00[Asia/Tokyo]"].map(end_of), [None; 5]);
    }
}
