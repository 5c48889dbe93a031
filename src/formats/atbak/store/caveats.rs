//! Warnings that a store's snapshots may not be all that it holds: lost histories and missing keys.

use jiff::Timestamp;

use super::history_file::HistoryLocation;
use super::opened::Store;
use super::snapshot_index::{Backup, Gap, SnapshotIndex, THAW};
use super::strays::EVERYTHING;
use crate::archive::SnapshotSelector;
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Result};

pub fn caveats(store: &Store, selector: SnapshotSelector) -> Result<Vec<Finding>> {
    let index = store.snapshot_index()?;
    // A lost backup whose date lies between `answer` and `until` would have been the one selected.
    let (answer, until) = match selector {
        SnapshotSelector::Default | SnapshotSelector::Latest => (index.latest_date(), Some(Timestamp::MAX)),
        SnapshotSelector::Dated { place, until } => (index.backups.get(place).and_then(Backup::date), Some(until)),
        _ => (None, None),
    };
    let wants_latest = until.is_some() && answer == index.latest_date();
    let mut findings = [&store.objects.findings[..], &store.findings, &index.findings].concat();
    for copy in store.copies.iter().filter(|copy| matches!(copy.place, HistoryLocation::Torn)) {
        let effect = if wants_latest { Effect::Incomplete } else { Effect::None };
        let finding = Finding::new(Code::UnfinishedBackup, effect, "the last backup was interrupted, and is left out");
        findings.push(finding.in_part(&copy.label).hint(EVERYTHING));
    }
    for gap in &index.gaps {
        let is_latest = Some(gap.date) > index.latest_date();
        let is_wanted = selector == SnapshotSelector::All || answer < Some(gap.date) && Some(gap.date) <= until;
        // Losing the latest backup is damage, whichever snapshot was asked for. A backup in cold storage is not lost.
        let is_loss = is_latest && until.is_none() && gap.error.kind != ErrorKind::ColdStorage;
        match about_gap(store, gap, is_wanted)? {
            finding if is_wanted || is_loss || selector == SnapshotSelector::Survey => findings.push(finding),
            finding => findings.push(finding.with_effect(Effect::None)),
        }
    }
    for (place, backup) in index.backups.iter().enumerate().filter(|(_, backup)| backup.may_be_unfinished) {
        if selector == SnapshotSelector::Survey
            || matches!(selector, SnapshotSelector::One(asked) | SnapshotSelector::Dated { place: asked, .. } if asked == place)
        {
            let id = Escaped(backup.snapshot.id.as_bytes());
            findings.push(Finding::harmless(
                Code::UnfinishedBackup,
                format!("the backup {id} may be unfinished: its own history was not found"),
            ));
        }
    }
    // A lost or interrupted backup, which has a finding already, explains any objects that the history lacks.
    if index.gaps.is_empty()
        && !store.copies.iter().any(|copy| matches!(copy.place, HistoryLocation::Torn))
        && selector.may_want_later_than(index.backups.len())
    {
        findings.extend(store.later_backup(index));
    }
    findings.extend(index.backups.last().and_then(|latest| warn_fallback_history(store, index, latest, selector)));
    Ok(findings)
}

fn about_gap(store: &Store, Gap { copy, date, error, is_locked }: &Gap, is_wanted: bool) -> Result<Finding> {
    let label = &store.copy(*copy)?.label;
    let date = store.options.times.show(*date);
    if error.kind == ErrorKind::ColdStorage {
        let cold = Error::io(format!("the history of the backup of {date} is {label}: {error}"));
        let cold = cold.with_code(Code::ColdStorage).hint(THAW);
        return if is_wanted { Err(cold) } else { Ok(cold.into_finding(Effect::Incomplete)) };
    }
    if !is_locked {
        let finding = Finding::incomplete(Code::HistoryLost, format!("the backup of {date} has lost its history"));
        return Ok(finding.and(error.to_string()).in_object(label).hint(EVERYTHING));
    }
    let locked = store.another_key_needed(&format!("the backup of {date}"));
    if is_wanted {
        return Err(locked);
    }
    Ok(locked.into_finding(Effect::None).and("it is left out"))
}

/// Says which copy of the history has the latest backup, unless that is the usual copy and all others were sound.
fn warn_fallback_history(
    store: &Store,
    index: &SnapshotIndex,
    latest: &Backup,
    selector: SnapshotSelector,
) -> Option<Finding> {
    let copy = store.copies.get(latest.copy)?;
    let label = &copy.label;
    let id = Escaped(latest.snapshot.id.as_bytes());
    let using = Finding::harmless(Code::HistoryDamaged, format!("using the history in {label}, which ends at {id}"));
    let is_vouched_for = store.copies.iter().any(|other| other.date >= index.latest_date());
    let effect = if selector.may_want_later_than(index.backups.len()) { Effect::Incomplete } else { Effect::None };
    match copy.place {
        _ if index.gaps.iter().any(|gap| !gap.is_locked && Some(gap.date) > index.latest_date()) => Some(using),
        HistoryLocation::Current(_) => None,
        HistoryLocation::Object(_) if index.findings.iter().all(|finding| copy.mended.get() == Some(finding)) => None,
        _ if is_vouched_for => Some(using),
        _ => Some(
            Finding::new(Code::HistoryLost, effect, "only an old history is left, so a later backup may be missing")
                .and_also(using)
                .hint(EVERYTHING),
        ),
    }
}
