//! A store as a whole, for `verify` and `inspect`.

use super::Store;
use super::copies::{Place, checked_size};
use crate::archive::{ErrorKind, Escaped, Finding, Layout, Region, Result, counted};
use crate::formats::atbak::key_file::HOW_TO_EXPORT;

/// Checks the copies of the history that restoring did not need, and names the objects that it lacks.
pub fn audit(store: &Store) -> Result<Vec<Finding>> {
    let (objects, chosen) = (&store.objects, store.chosen()?);
    let mut findings = Vec::new();
    for (number, copy) in store.copies.iter().enumerate() {
        let checked = match (&copy.place, &chosen.history) {
            (Place::Object(object), _) => objects.with_open(*object, checked_size).flatten().map(drop),
            (_, Some((used, history))) if *used == number => history.check(),
            _ => Ok(()),
        };
        findings.extend(checked.err().map(|error| copy.unusable(&error)));
    }
    findings.extend(compare_with_object(store));
    findings.extend(store.catalogue().strays.iter().map(|&object| {
        let path = objects.with_open(object, |object| object.preamble.path.clone()).ok().flatten();
        let holds = path.map(|path| format!(", which holds {}", Escaped(&path))).unwrap_or_default();
        Finding::note(format!("the history lacks this object{holds}")).within(Escaped(objects.name(object).as_bytes()))
    }));
    Ok(findings)
}

/// The clear copy has no checksum, but the newest history object has, and should say the same.
fn compare_with_object(store: &Store) -> Option<Finding> {
    let (used, history) = store.chosen().ok()?.history.as_ref()?;
    let (clear, stored) =
        (store.copies.get(*used)?, store.copies.iter().find(|copy| matches!(copy.place, Place::Object(_)))?);
    let other = matches!(clear.place, Place::Current(_)).then(|| stored.load(&store.objects).ok())??;
    let pairs = history.snapshots().iter().zip(other.snapshots()).enumerate();
    let (_, (snapshot, _)) = pairs.take_while(|(_, (one, same))| one.id == same.id).find(
        |&(number, _)| matches!((history.rows(number), other.rows(number)), (Ok(rows), Ok(same)) if rows != same),
    )?;
    let message = format!("it differs from {} about the backup {}", stored.label, Escaped(snapshot.id.as_bytes()));
    Some(
        Finding::warning(message)
            .within(&clear.label)
            .hint("restore from a copy of the store without .atbu to use the checksummed history"),
    )
}

pub fn describe(store: &Store) -> Result<Layout> {
    let objects = &store.objects;
    let mut findings = objects.findings.clone();
    let chosen = match store.chosen() {
        Ok(chosen) => Some(chosen),
        Err(error) if error.kind == ErrorKind::Key && objects.keys.is_empty() => {
            findings.push(Finding::note("the history is encrypted, and no key was given").hint(HOW_TO_EXPORT));
            None
        }
        Err(error) => return Err(error),
    };
    findings.extend(chosen.iter().flat_map(|chosen| chosen.findings.clone()));
    let used = chosen.and_then(|chosen| chosen.history.as_ref());
    let encrypted = objects.of_files().filter(|&object| objects.name(object).ends_with(".atbake")).count();
    let copies = store.copies.iter().enumerate().map(|(number, copy)| {
        Region::unplaced(&copy.label, if used.is_some_and(|(used, _)| *used == number) { "in use" } else { "" })
    });
    let snapshots = used.map_or(&[][..], |(_, history)| history.snapshots());
    let backups = snapshots.iter().map(|snapshot| {
        Region::unplaced(
            Escaped(snapshot.id.as_bytes()).to_string(),
            snapshot.start.map(|start| start.to_string()).unwrap_or_default(),
        )
    });
    let regions = vec![
        Region::unplaced("objects", format!("{}, {encrypted} encrypted", counted(objects.of_files().count(), "file"))),
        Region::unplaced("history", counted(store.copies.len(), "copy")).containing(copies),
        Region::unplaced("snapshots", snapshots.len()).containing(backups),
    ];
    Ok(Layout::new(regions, findings))
}
