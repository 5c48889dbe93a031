//! A storage's folder, and the snapshots in it.

use std::path::{Path, PathBuf};

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::audit;
use super::blocks::{guess_framing, sound_settings};
use super::contents::Contents;
use super::listing::Files;
use super::settings::{Magic, Settings};
use crate::archive::{
    Archive, Error, Escaped, Finding, Layout, Listed, Listing, Region, Result, Snapshot, Timestamp, counted,
};
use crate::input::{Access, Source};

/// The `db` folder, given it or the storage around it.
pub fn db_folder(folder: &Path) -> Option<PathBuf> {
    [folder.join("db"), folder.into()].into_iter().find(|db| {
        let has_magic =
            |path: &Path| Source::open(path, Access::Plain).is_ok_and(|file| Magic::of(&file.head()).is_some());
        has_magic(&db.join("main"))
            || has_magic(&db.join("content"))
            || files_in_years(db).any(|file| {
                file.is_ok_and(|file| has_magic(&file) || db.ends_with("db") && time_in_name(&file).is_some())
            })
    })
}

/// The `db` folder that a snapshot file lies in.
pub fn around(file: &Path) -> Option<PathBuf> {
    let file = file.canonicalize().ok()?;
    let db = file.parent().filter(|folder| year_of(folder).is_some())?.parent()?;
    (db.ends_with("db") && db.with_file_name("content").is_dir()
        || db.join("main").is_file() && db_folder(db).is_some())
    .then(|| db.into())
}

/// The `db` folder for `--storage`, where the contents are all that is needed.
pub fn named_by_user(folder: &Path) -> Result<PathBuf> {
    let with_contents = folder.join("content").is_dir().then(|| folder.join("db"));
    with_contents.or_else(|| db_folder(folder)).ok_or_else(|| {
        Error::input(format!("--storage {}: no content folder is there", Escaped::path(folder)))
            .hint("name the folder that holds db and content")
    })
}

fn year_of(folder: &Path) -> Option<i16> {
    folder.file_name()?.to_str().filter(|name| name.len() == 4)?.parse().ok()
}

fn files_in_years(db: &Path) -> impl Iterator<Item = Result<PathBuf>> {
    let children = db.read_dir().into_iter().flatten().flatten().map(|child| child.path());
    children.filter(|year| year_of(year).is_some() && year.is_dir()).flat_map(|year| {
        let files =
            year.read_dir().and_then(|files| files.map(|file| Ok(file?.path())).collect::<std::io::Result<Vec<_>>>());
        match files {
            Ok(files) => files.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(Error::unreadable(error).about(Escaped::path(&year)))],
        }
    })
}

/// The time in `2015/04-01T12:45`, whatever a copy has put in place of the colon.
fn time_in_name(file: &Path) -> Option<Timestamp> {
    let name = file.file_name()?.to_string_lossy().replace("%3A", "").replace("%3a", "");
    let digits: Vec<_> = name.chars().filter_map(|character| i8::try_from(character.to_digit(10)?).ok()).collect();
    let pairs: Vec<_> = digits.as_chunks().0.iter().map(|[tens, ones]| tens * 10 + ones).collect();
    let [month, day, hour, minute, ..] = *pairs else { return None };
    Offset::UTC.to_timestamp(DateTime::new(year_of(file.parent()?)?, month, day, hour, minute, 0, 0).ok()?).ok()
}

/// Dates a snapshot by its settings, else by its name. The id is empty if neither tells.
pub fn identify(file: Option<&Path>, settings: &Settings) -> Snapshot {
    let start = settings.time("start").or_else(|| time_in_name(file?));
    let id = start.map(|start| start.strftime("%Y/%m-%dT%H:%M").to_string()).unwrap_or_default();
    Snapshot { id, start, end: settings.time("end") }
}

pub struct Storage {
    db: PathBuf,
    contents: Contents,
    access: Access,
    /// Oldest first.
    snapshots: Vec<(Snapshot, PathBuf)>,
    unfinished: Vec<PathBuf>,
    /// What keeps `latest` from being certain.
    findings: Vec<Finding>,
}

impl Storage {
    pub fn open(db: PathBuf, contents: Contents, access: Access) -> Result<Self> {
        let (snapshots, unfinished, findings) = Default::default();
        let mut storage = Self { db: db.clone(), contents, access, snapshots, unfinished, findings };
        for file in files_in_years(&db) {
            match file {
                Ok(file) if file.extension().is_some_and(|extension| extension == "new") => {
                    storage.unfinished.push(file)
                }
                Ok(file) => storage.consider(file),
                Err(error) => storage.findings.push(Finding::damage(format!("{error}; its snapshots are left out"))),
            }
        }
        storage.snapshots.sort_by(|(one, file), (other, other_file)| (one.start, file).cmp(&(other.start, other_file)));
        storage.unfinished.sort();
        if storage.snapshots.is_empty() {
            let hint = "an unfinished one (db/YEAR/NAME.new) can be read by naming its file";
            return Err(Error::input("this storage holds no finished snapshot").hint(hint));
        }
        Ok(storage)
    }

    /// A damaged snapshot stays in the list, or `latest` would silently mean an older day.
    fn consider(&mut self, file: PathBuf) {
        let source = Source::open(&file, self.access).ok();
        let settings = source.as_ref().and_then(sound_settings).map(|(settings, _)| settings);
        let is_hidden = file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let snapshot = match settings {
            Some(settings) if settings.magic() == Some(Magic::Snapshot) => identify(Some(&file), &settings),
            Some(_) => return,
            None if is_hidden => return,
            None => identify(Some(&file), &Settings::default()),
        };
        if snapshot.start.is_some() {
            self.snapshots.push((snapshot, file));
        } else if source.as_ref().and_then(guess_framing).is_some() {
            let finding = Finding::damage("a snapshot that neither its name nor its block 0 can date is left out");
            self.findings.push(finding.within(self.shown(&file)).hint("name the undated snapshot's file as the input"));
        }
    }

    fn shown(&self, file: &Path) -> String {
        format!("db/{}", Escaped::path(file.strip_prefix(&self.db).unwrap_or(file)))
    }

    fn read(&self, file: &Path) -> Result<Files<'_>> {
        let source = Source::open(file, self.access).map_err(Error::unreadable);
        let mut files = source.and_then(|source| Files::read(&source, Some(&self.contents))).map_err(|error| {
            error.about(self.shown(file)).hint("fmtx snapshots lists the others, and --snapshot picks one")
        })?;
        files.findings = files.findings.into_iter().map(|finding| finding.within(self.shown(file))).collect();
        Ok(files)
    }
}

impl Archive for Storage {
    fn list(&self, snapshot: usize) -> Result<Listed<'_>> {
        let (_, file) = self.snapshots.get(snapshot).ok_or_else(|| Error::usage("no such snapshot"))?;
        let mut files = self.read(file)?;
        if snapshot + 1 == self.snapshots.len() {
            files.findings.extend_from_slice(&self.findings);
        }
        Ok(files.into_listed())
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(self.snapshots.iter().map(|(snapshot, _)| snapshot.clone()).collect())
    }

    fn audit(&self, _: &[&[u8]]) -> Result<Vec<Finding>> {
        let snapshots = self.snapshots.iter().map(|(_, file)| file).chain(&self.unfinished);
        Ok(audit::audit(&self.db, &self.contents, self.access, snapshots.filter_map(|file| self.read(file).ok())))
    }

    fn layout(&self) -> Result<Layout> {
        let mut findings = self.findings.clone();
        let mut describe = |file: &PathBuf| match self.read(file) {
            Ok(mut files) => {
                findings.append(&mut files.findings);
                Region::unplaced(self.shown(file), counted(files.count(), "entry"))
            }
            Err(error) => {
                findings.push(Finding::damage(error.message));
                Region::unplaced(self.shown(file), "unreadable")
            }
        };
        let finished: Vec<_> = self.snapshots.iter().map(|(_, file)| describe(file)).collect();
        let unfinished: Vec<_> = self.unfinished.iter().map(describe).collect();
        let mut regions = vec![Region::unplaced("snapshots", finished.len()).containing(finished)];
        regions.extend(
            (!unfinished.is_empty()).then(|| Region::unplaced("unfinished", unfinished.len()).containing(unfinished)),
        );
        regions.push(Region::unplaced("contents", counted(self.contents.present().len(), "file")));
        findings.extend(self.audit(&[])?);
        Ok(Layout::new(regions, findings))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_dates_a_snapshot_whatever_became_of_its_colon() {
        for name in ["04-01T12:45", "04-01T12_45", "04-01T1245", "04-01T12\u{f022}45", "04-01T12%3A45"] {
            assert_eq!(identify(Some(&Path::new("db/2015").join(name)), &Settings::default()).id, "2015/04-01T12:45");
        }
        assert_eq!(time_in_name(Path::new("db/2015/Thumbs.db")), None);
    }
}
