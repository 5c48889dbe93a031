//! The copies of a store's history, and which of them to believe.

use std::cmp::Reverse;
use std::io;
use std::path::{Path, PathBuf};

use super::objects::{HISTORY_ACCESS, HISTORY_ENDING, Objects};
use crate::archive::{Error, ErrorKind, Escaped, Finding, Integrity, Result, Snapshot, Timestamp};
use crate::formats::atbak::content::Expected;
use crate::formats::atbak::history::json::Json;
use crate::formats::atbak::history::sqlite::{self, Sqlite};
use crate::formats::atbak::history::{self, History, time_in_name};
use crate::formats::atbak::object::Object;
use crate::input::Source;

pub const CLEAR_FOLDER: &str = ".atbu/atbu-backup-info";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// What ATBU itself reads.
    Current(PathBuf),
    Object(usize),
    /// `.atbuinf.000` and so on.
    Rotated(PathBuf),
    /// Files of one backup each.
    Singles(Vec<PathBuf>),
}

pub struct Copy {
    pub label: String,
    pub place: Place,
    /// When its latest backup was made, if its name tells.
    date: Option<Timestamp>,
}

/// Every copy, the likeliest to be whole and up to date first.
pub fn find(store: &Path, objects: &Objects) -> Vec<Copy> {
    let date = |name: &str| time_in_name(name.strip_suffix(HISTORY_ENDING)?);
    let folder = store.join(CLEAR_FOLDER);
    let children =
        folder.read_dir().into_iter().flatten().filter_map(|child| child.ok()?.file_name().into_string().ok());
    let mut names: Vec<_> = children.filter(|name| name.contains(HISTORY_ENDING) && !name.starts_with("._")).collect();
    names.sort();
    let clear = |name: &String, place: fn(PathBuf) -> Place| Copy {
        label: format!("{CLEAR_FOLDER}/{}", Escaped(name.as_bytes())),
        place: place(folder.join(name)),
        date: None,
    };
    let (singles, whole): (Vec<_>, Vec<_>) = names.iter().partition(|name| date(name).is_some());
    let current = whole.iter().filter(|name| name.ends_with(HISTORY_ENDING)).map(|name| clear(name, Place::Current));
    let rotated = whole
        .iter()
        .filter(|name| name.ends_with(|last: char| last.is_ascii_digit()))
        .map(|name| clear(name, Place::Rotated));
    let mut stored: Vec<_> = objects
        .of_history()
        .map(|object| (object, objects.name(object)))
        .map(|(object, name)| Copy {
            label: Escaped(name.as_bytes()).to_string(),
            place: Place::Object(object),
            date: date(name),
        })
        .collect();
    stored.sort_by_key(|copy| Reverse(copy.date));
    let merged = singles.iter().filter_map(|name| date(name)).max().map(|latest| Copy {
        label: format!("the dated files in {CLEAR_FOLDER}"),
        place: Place::Singles(singles.iter().map(|name| folder.join(name)).collect()),
        date: Some(latest),
    });
    current.chain(stored).chain(rotated).chain(merged).collect()
}

impl Copy {
    pub fn load(&self, objects: &Objects) -> Result<Box<dyn History>> {
        let open = |path: &Path| Source::open(path, HISTORY_ACCESS).map_err(Error::unreadable);
        match &self.place {
            Place::Current(path) | Place::Rotated(path) => {
                let file = open(path)?;
                let head = file.head().into_owned();
                Ok(if sqlite::is_sqlite(&head) {
                    Box::new(Sqlite::on_disk(path, &head, file.len())?)
                } else {
                    Box::new(Json::parse(vec![file])?)
                })
            }
            Place::Object(object) => {
                objects.with_open(*object, |object| history::load(object.reader(), checked_size(object)?))?
            }
            Place::Singles(paths) => {
                // In memory, as there may be more of them than descriptors. One that is lost costs only its backup.
                let bytes = paths.iter().filter_map(|path| Some(open(path).ok()?.read(0..u64::MAX).ok()?.into_owned()));
                let readable = bytes.filter(|bytes| Json::parse(vec![bytes.clone().into()]).is_ok());
                Ok(Box::new(Json::parse(readable.map(Source::from).collect())?))
            }
        }
    }

    pub fn unusable(&self, error: &Error) -> Finding {
        Finding::damage(format!("this copy of the history is unusable: {error}")).within(&self.label)
    }
}

/// Proves an object's size and digest before any memory is set aside for it.
pub fn checked_size(object: &Object) -> Result<u64> {
    match object.extract(Expected::default(), &mut io::sink(), 1)? {
        Integrity::Damaged(finding) => Err(Error::input(finding.message)),
        _ => Ok(object.preamble.size.unwrap_or(0)),
    }
}

/// The readable copy with the latest backup.
#[derive(Default)]
pub struct Chosen {
    /// With its place among the copies.
    pub history: Option<(usize, Box<dyn History>)>,
    pub findings: Vec<Finding>,
}

/// History objects are named after their last backup's id, so its date compares best with theirs.
fn date_of(snapshot: &Snapshot) -> Option<Timestamp> {
    time_in_name(&snapshot.id).or(snapshot.start)
}

/// Reads no copy that is sure to have nothing newer.
pub fn choose(copies: &[Copy], objects: &Objects) -> Result<Chosen> {
    // The date of the chosen copy's last backup.
    let mut reach = None;
    let (mut chosen, mut has_current) = (Chosen::default(), false);
    for (number, copy) in copies.iter().enumerate() {
        let may_be_newer = match (&copy.place, copy.date) {
            (Place::Rotated(_), _) => !has_current,
            (_, date) => date.is_none() || date > reach,
        };
        if chosen.history.is_some() && !may_be_newer {
            continue;
        }
        match copy.load(objects) {
            Ok(history) => {
                has_current |= matches!(copy.place, Place::Current(_));
                let by_name = copy.date.filter(|_| matches!(copy.place, Place::Object(_)));
                let latest = history.snapshots().last().and_then(date_of).max(by_name);
                if chosen.history.is_none() || latest > reach {
                    (chosen.history, reach) = (Some((number, history)), latest);
                }
            }
            Err(error) => {
                if error.kind != ErrorKind::Input {
                    objects.check_key()?;
                }
                chosen.findings.push(copy.unusable(&error));
            }
        }
    }
    chosen.findings.extend(announce_fallback(&chosen, reach, copies));
    Ok(chosen)
}

/// Says which copy is used, unless it is the usual one and no other was found wanting.
fn announce_fallback(chosen: &Chosen, reach: Option<Timestamp>, copies: &[Copy]) -> Option<Finding> {
    const EVERYTHING: &str = "--no-history restores every stored file, those of later backups included";
    let (number, history) = chosen.history.as_ref()?;
    let (Copy { label, place, .. }, id) = (copies.get(*number)?, Escaped(history.snapshots().last()?.id.as_bytes()));
    let is_usual = chosen.findings.is_empty() && matches!(place, Place::Current(_) | Place::Object(_));
    let using = format!("using the history in {label}, which ends at");
    match copies.iter().filter_map(|copy| copy.date).max() {
        Some(newest) if Some(newest) > reach => Some(
            Finding::damage(format!("the backup of {newest} has lost its history; {using} the older {id}"))
                .hint(EVERYTHING),
        ),
        _ if is_usual => None,
        newest if newest < reach => {
            Some(Finding::warning(format!("{using} {id}; it may lack a later backup")).hint(EVERYTHING))
        }
        _ => Some(Finding::warning(format!("{using} {id}"))),
    }
}
