//! The rows of one backup, from the best copy of the history that has them.

use super::catalogue::Versions;
use super::copies::{Copy, Place};
use super::ledger::{Backup, Ledger};
use super::opened::Store;
use crate::archive::{Escaped, Finding, Result};
use crate::formats::Purpose;
use crate::formats::atbak::history::{History, Row};

/// A larger history object is compared with the clear copy only by `verify`: that takes long.
const MAX_COMPARED: u64 = 32 << 20;

fn place_in(history: &dyn History, backup: &Backup) -> Option<usize> {
    history.snapshots().iter().position(|same| same.id == backup.snapshot.id)
}

impl Store<'_> {
    /// `None` if no copy has them.
    pub(super) fn rows(&self, snapshot: usize, findings: &mut Vec<Finding>) -> Result<Option<Vec<Row>>> {
        let ledger = self.ledger()?;
        let Some(backup) = ledger.backups.get(snapshot) else { return Ok(None) };
        let Some(mut rows) = self.recorded_rows(backup, findings)? else { return Ok(None) };
        if let Some((witness, proven)) = self.checksummed_rows(backup)
            && !say_the_same(&rows, &proven)
        {
            let (id, witness) = (Escaped(backup.snapshot.id.as_bytes()), &witness.label);
            let message = format!("it differs from {witness} about the backup {id}; using that, which has a checksum");
            findings.push(Finding::damage(message).within(&self.copy(backup.copy)?.label));
            rows = proven;
        }
        if self.options.purpose != Purpose::Names {
            for row in rows.iter_mut().filter(|row| !row.failed && row.object.is_none() && row.digest.is_none()) {
                self.versions(ledger).complete(row, snapshot, !ledger.gaps.is_empty());
            }
        }
        Ok(Some(rows))
    }

    /// Damage may only show now, and then any other copy that has this same backup serves.
    fn recorded_rows(&self, backup: &Backup, findings: &mut Vec<Finding>) -> Result<Option<Vec<Row>>> {
        match self.history(backup.copy)?.rows(backup.place) {
            Ok(rows) => return Ok(Some(rows)),
            Err(error) => findings.push(self.copy(backup.copy)?.unusable(&error)),
        }
        self.objects.check_key()?;
        let others = self.copies.iter().enumerate().filter(|&(number, _)| number != backup.copy);
        for (_, copy) in others.filter(|(_, copy)| copy.date.is_none() || copy.date >= backup.date()) {
            if let Some(rows) = self.rows_in(copy, backup) {
                let id = Escaped(backup.snapshot.id.as_bytes());
                findings.push(Finding::warning(format!("using the history of {id} in {}", copy.label)));
                return Ok(Some(rows));
            }
        }
        Ok(None)
    }

    /// A second opinion. A copy that cannot give one costs nothing here, and `verify` names it.
    fn rows_in(&self, copy: &Copy, backup: &Backup) -> Option<Vec<Row>> {
        let history = copy.history_if(&self.objects, |history| place_in(history, backup).is_some()).ok()??;
        history.rows(place_in(history, backup)?).ok()
    }

    /// A copy in the clear has no checksum, but the history objects have, and should say the same.
    fn checksummed_rows(&self, backup: &Backup) -> Option<(&Copy, Vec<Row>)> {
        if self.copies.get(backup.copy)?.is_object() {
            return None;
        }
        let is_small = |copy: &Copy| match copy.place {
            Place::Object(object) => self
                .objects
                .with_open(object, |object| object.preamble.size <= Some(MAX_COMPARED))
                .is_ok_and(|is_small| is_small),
            _ => false,
        };
        let mut stored = self.copies.iter().filter(|copy| copy.is_object());
        // The newest serves for all backups, so no more than one is held.
        let witness = match self.options.purpose {
            Purpose::Names => return None,
            Purpose::Contents => stored.next().filter(|copy| is_small(copy))?,
            Purpose::Verifying => stored.next()?,
        };
        let history = witness.history(&self.objects).ok()?;
        Some((witness, history.rows(place_in(history, backup)?).ok()?))
    }

    fn versions(&self, ledger: &Ledger) -> &Versions {
        self.versions.get_or_init(|| {
            let mut versions = Versions::default();
            for (snapshot, backup) in ledger.backups.iter().enumerate() {
                // Rows that cannot be had leave a blind spot, and the files that depend on it are named as lost.
                versions.add(snapshot, self.recorded_rows(backup, &mut Vec::new()).unwrap_or(None));
            }
            versions
        })
    }
}

/// ATBU turns a JSON history into SQLite in its own order, and may fill in digests then.
fn say_the_same(clear: &[Row], proven: &[Row]) -> bool {
    fn by_path(rows: &[Row]) -> Vec<&Row> {
        let mut rows: Vec<_> = rows.iter().collect();
        rows.sort_by_key(|row| &row.path);
        rows
    }
    let agree = |(one, other): (&Row, &Row)| {
        (&one.path, one.modified, one.size, &one.object, one.failed)
            == (&other.path, other.modified, other.size, &other.object, other.failed)
            && one.digest.zip(other.digest).is_none_or(|(one, other)| one == other)
    };
    clear == proven || clear.len() == proven.len() && by_path(clear).into_iter().zip(by_path(proven)).all(agree)
}
