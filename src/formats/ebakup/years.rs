//! Which files in the year folders are snapshots, and which are copies of one.

use std::ops::RangeInclusive;

use super::blocks::{guess_framing, sound_settings};
use super::names::{identify, is_unfinished, year_in};
use super::settings::{Magic, Settings};
use crate::archive::Snapshot;
use crate::diagnostics::{Code, Effect, Error, Escaped, Finding, Result};
use crate::tree::drives::without_stub;
use crate::tree::{ChildKind, Node};

/// One backup.
pub struct Backup {
    pub snapshot: Snapshot,
    /// The paths below `db` of the files that may be copies of this snapshot. The one with ebakup's own name comes
    /// first.
    pub files: Vec<Vec<u8>>,
    /// Whether block 0 is sound in any of those files.
    pub is_sound: bool,
}

impl Backup {
    /// When the backup ran, in Unix time.
    pub fn span(&self) -> Option<RangeInclusive<i64>> {
        let start = self.snapshot.start?;
        Some(start.as_second()..=self.snapshot.end.unwrap_or(start).as_second())
    }
}

#[derive(Default)]
pub struct Years {
    /// The finished backups, oldest first.
    pub finished: Vec<Backup>,
    pub unfinished: Vec<Backup>,
    /// The years that are there but cannot be listed, oldest first.
    pub unlisted: Vec<(i16, Error)>,
    /// Findings about files that may be snapshots, but cannot be dated.
    pub undated: Vec<Finding>,
}

impl Years {
    pub fn read(db: &Node) -> Result<Self> {
        let mut years = Self::default();
        for folder in db.list().map_err(|error| error.about("db"))?.iter() {
            let Some(year) = year_in(&folder.name) else { continue };
            match db.child(&folder.name).list() {
                Ok(files) => {
                    for file in files.iter() {
                        years.consider(db, [&folder.name[..], b"/", without_stub(&file.name)].concat(), file.kind);
                    }
                }
                Err(error) => years.unlisted.push((year, error.about(format!("db/{}", Escaped(&folder.name))))),
            }
        }
        years.finished = joined(years.finished);
        years.unfinished = joined(years.unfinished);
        Ok(years)
    }

    /// Adds a file if it is a snapshot. A damaged one is added too, or `latest` would silently mean an older day.
    fn consider(&mut self, db: &Node, path: Vec<u8>, kind: ChildKind) {
        let file = db.child(&path);
        let shown = format!("db/{}", Escaped(&path));
        let source = file.read();
        let settings = source.as_ref().ok().and_then(sound_settings).map(|(settings, _)| settings);
        let snapshot = match &settings {
            Some(settings) if settings.magic() == Some(Magic::Snapshot) => identify(Some(&file), settings),
            Some(_) => return,
            // A hidden file, such as macOS and rsync leave beside others.
            None if file.name().starts_with(b".") => return,
            None => identify(Some(&file), &Settings::default()),
        };
        if snapshot.start.is_some() {
            let list = if is_unfinished(file.name()) { &mut self.unfinished } else { &mut self.finished };
            list.push(Backup { snapshot, files: vec![path], is_sound: settings.is_some() });
            return;
        }
        let finding = match source {
            Ok(source) if guess_framing(&source).is_some() => {
                Finding::incomplete(Code::Corrupt, "a snapshot is left out, as nothing tells its date")
                    .hint("name the undated snapshot's file as the input")
            }
            Err(error) if kind == ChildKind::File => error.into_finding(Effect::Incomplete).and("it may be a snapshot"),
            _ => return,
        };
        self.undated.push(finding.in_part(shown));
    }
}

/// Files with one start are copies of one snapshot. A file that only its name dates belongs to the snapshot of that minute.
fn joined(mut files: Vec<Backup>) -> Vec<Backup> {
    files.sort_by_cached_key(|file| (file.snapshot.id.clone(), !file.is_sound, file.snapshot.start));
    let mut backups: Vec<Backup> = Vec::new();
    for mut file in files {
        match backups.last_mut() {
            Some(last)
                if last.snapshot.id == file.snapshot.id
                    && (!file.is_sound || last.snapshot.start == file.snapshot.start) =>
            {
                last.files.append(&mut file.files);
                last.files.sort_by_key(Vec::len);
            }
            _ => backups.push(file),
        }
    }
    backups
}
