//! The objects that lie in a store's folder.

use std::sync::OnceLock;

use foldhash::HashMap;
use jiff::Timestamp;

use crate::budget::Load;
use crate::diagnostics::{Code, Effect, Error, Escaped, Finding, Result, counted};
use crate::formats::atbak::history::{Row, time_in_name};
use crate::formats::atbak::keyring::Keyring;
use crate::formats::atbak::mend;
use crate::formats::atbak::object::Object;
use crate::formats::atbak::preamble::Preamble;
use crate::source::{Access, Context, Source};
use crate::tree::drives::{without_duplicate_mark, without_stub};
use crate::tree::{Child, ChildKind, Metadata, Node, join, tagged};

pub const HISTORY_ENDING: &str = ".atbuinf";
/// Objects that were found on a raw disk have lost their names, and get this path with their offset.
pub const CARVED_PATH: &str = "store/byte-";

/// Histories are not mapped: they are large and read only once, and a mapping would count as the process's memory.
pub const HISTORY_ACCESS: Access = Access::Plain;

pub struct Objects {
    /// The objects, sorted by name, each with the index of its folder. An object's number is its index here.
    files: Vec<(Box<str>, usize)>,
    folders: Vec<Node>,
    /// Set if the objects were carved, and so have lost the names that the history knows them by.
    pub are_carved: bool,
    has_encrypted_names: bool,
    pub keys: Keyring,
    key_check: OnceLock<Result<()>>,

    pub context: Context,
    /// Findings about the folders that could not be listed.
    pub findings: Vec<Finding>,
    /// The latest date among partial copies of history objects, such as `NAME.atbuinf.part`.
    pub latest_leftover: Option<Timestamp>,
}

pub fn is_hash(name: &str) -> bool {
    name.len() == 64 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub fn is_carved(name: &str) -> bool {
    CARVED_PATH.split_once('/').is_some_and(|(_, start)| name.starts_with(start))
}

/// The names with ATBU's endings, and the bare hashes that are left of names without one.
pub fn object_names(children: &[Child]) -> impl Iterator<Item = &str> {
    let has_ending = |name: &str| [".atbak", ".atbake", HISTORY_ENDING].iter().any(|ending| name.ends_with(ending));
    let names = children.iter().filter_map(|child| std::str::from_utf8(without_stub(&child.name)).ok());
    names.filter(move |name| !name.starts_with("._") && (has_ending(name) || is_hash(name)))
}

fn leftover_dates(children: &[Child]) -> impl Iterator<Item = Timestamp> {
    let names = children
        .iter()
        .filter(|child| child.name.starts_with(b"zz-"))
        .filter_map(|child| std::str::from_utf8(&child.name).ok());
    names.filter_map(|name| time_in_name(name.split_once(HISTORY_ENDING).filter(|(_, rest)| !rest.is_empty())?.0))
}

/// ATBU names a folder after the first two characters of the objects in it.
pub fn is_object_folder(name: &[u8]) -> bool {
    String::from_utf8_lossy(without_duplicate_mark(name)).chars().count() == 2
}

pub fn object_folders(children: &[Child]) -> impl Iterator<Item = &[u8]> {
    let folders = children.iter().filter(|child| child.kind != ChildKind::File);
    folders.map(|child| &*child.name).filter(|name| is_object_folder(name))
}

/// Sorts rows by path. Of several with one path the latest keeps it, and the older ones get `~2`, `~3`.
pub fn number_versions(mut rows: Vec<Row>) -> Vec<Row> {
    let age = |row: &Row| row.modified.unwrap_or(f64::NEG_INFINITY);
    rows.sort_by(|one, other| one.path.cmp(&other.path).then(age(other).total_cmp(&age(one))));
    for versions in rows.chunk_by_mut(|one, other| one.path == other.path) {
        for (row, number) in versions.iter_mut().zip(1..).skip(1) {
            row.path.rest = tagged(&row.path.rest, number).into();
        }
    }
    rows
}

impl Objects {
    /// Lists the objects in the store's subfolders, and in the store itself, where a downloaded bucket has them.
    pub fn scan(store: &Node, children: &[Child], keys: Keyring) -> Self {
        let mut files: Vec<_> = object_names(children).map(|name| (name.into(), 0)).collect();
        let mut folders = vec![store.clone()];
        let mut findings = Vec::new();
        let mut latest_leftover = leftover_dates(children).max();
        for name in object_folders(children) {
            let folder = store.child(name);
            match folder.list() {
                Ok(inside) => {
                    files.extend(object_names(&inside).map(|name| (name.into(), folders.len())));
                    latest_leftover = latest_leftover.max(leftover_dates(&inside).max());
                }
                Err(error) => findings.push(error.about(Escaped(name)).into_finding(Effect::Incomplete)),
            }
            folders.push(folder);
        }
        files.sort();
        files.dedup();
        let are_carved = !files.is_empty() && files.iter().all(|(name, _): &(Box<str>, _)| is_carved(name));
        let has_encrypted_names = files.iter().any(|(name, _)| name.ends_with(".atbake"));

        Self {
            files,
            folders,
            are_carved,
            has_encrypted_names,
            keys,
            key_check: OnceLock::new(),
            context: store.context(),
            findings,
            latest_leftover,
        }
    }

    pub fn count(&self) -> usize {
        self.files.len()
    }

    pub fn name(&self, object: usize) -> &str {
        self.files.get(object).map_or("", |(name, _)| name)
    }

    /// Looks an object up by name. Names come from the untrusted history, so they are never joined to a path.
    pub fn find(&self, name: &str) -> Option<usize> {
        Some(self.files.partition_point(|(present, _)| **present < *name))
            .filter(|&object| object < self.count() && self.name(object) == name)
    }

    /// An object, and its copies in other folders.
    pub fn with_copies(&self, object: usize) -> impl Iterator<Item = usize> {
        (object..self.count()).take_while(move |&other| self.name(other) == self.name(object))
    }

    /// An object's path in the store.
    pub fn path(&self, object: usize) -> Option<Vec<u8>> {
        let (name, folder) = self.files.get(object)?;
        let above = if *folder == 0 { &[] } else { self.folders.get(*folder)?.name() };
        Some(join(above, name.as_bytes()))
    }

    pub fn metadata(&self, object: usize) -> Result<Metadata> {
        let file = self.file(object).ok_or_else(|| Error::internal("no such object"))?;
        file.metadata()?.ok_or_else(|| file.why_absent())
    }

    /// Whether the objects were part of a store that had a history, and are not only loose ones.
    pub fn are_of_a_store(&self) -> bool {
        self.are_carved || self.of_history().next().is_some() || self.files.iter().any(|&(_, folder)| folder > 0)
    }

    /// The objects that hold users' files.
    pub fn of_files(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&object| !self.name(object).ends_with(HISTORY_ENDING))
    }

    /// Whether more objects hold files than the backups have `stored`, each by its own count. False if a count is unknown.
    pub fn outnumber(&self, stored: impl Iterator<Item = Option<u64>>) -> bool {
        stored.sum::<Option<u64>>().is_some_and(|stored| stored < self.of_files().count() as u64)
    }

    pub fn of_history(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&object| self.name(object).ends_with(HISTORY_ENDING))
    }

    fn file(&self, object: usize) -> Option<Node> {
        let (name, folder) = self.files.get(object)?;
        Some(self.folders.get(*folder)?.child(&**name))
    }

    /// Whether the store lies in a package that is streamed, and so is best read by [`Objects::offset`].
    pub fn are_streamed(&self) -> bool {
        self.folders.first().is_some_and(Node::is_streamed)
    }

    pub fn offset(&self, object: usize) -> Option<u64> {
        self.file(object)?.offset()
    }

    pub fn source(&self, object: usize) -> Result<Source> {
        let file = self.file(object).ok_or_else(|| Error::internal("no such object"))?;
        if self.name(object).ends_with(HISTORY_ENDING) { file.read_with(HISTORY_ACCESS) } else { file.read() }
    }

    pub fn open(&self, object: usize) -> Result<Object> {
        Object::open(&self.source(object)?, &self.keys)
    }

    /// An object's preamble. `None` if it cannot be opened, which is reported when it is needed.
    pub fn preamble(&self, object: usize) -> Option<Preamble> {
        Some(self.open(object).ok()?.preamble)
    }

    /// Calls `take` with the preamble of each of `objects`, in order.
    pub fn each_preamble(&self, objects: &[usize], mut take: impl FnMut(usize, Result<Preamble>) + Send) {
        let mended = |object| mend::open(&self.source(object)?, &self.keys);
        let look = |&object: &usize| (object, mended(object).map(|object| object.preamble));
        if self.are_streamed() {
            let mut by_offset = objects.to_vec();
            by_offset.sort_by_cached_key(|&object| self.offset(object));
            let mut preambles: HashMap<_, _> = by_offset.iter().map(look).collect();
            for (object, preamble) in objects.iter().filter_map(|object| preambles.remove_entry(object)) {
                take(object, preamble);
            }
            return;
        }
        self.context.budget.map_in_order(Load::Busy, objects, look, |(object, preamble)| take(object, preamble));
    }

    /// The row of an object that no history names.
    pub fn row_of(&self, object: usize, preamble: &Preamble) -> Row {
        let name = self.name(object);
        Row { object: Some(name.into()), ..Row::from_preamble(preamble, name.as_bytes()) }
    }

    /// A row for every object.
    pub fn rows_from_preambles(&self, findings: &mut Vec<Finding>) -> Vec<Row> {
        let mut rows = Vec::new();
        let mut failures = Vec::new();
        self.each_preamble(&Vec::from_iter(self.of_files()), |object, preamble| {
            let preamble = preamble.unwrap_or_else(|error| {
                failures.push(error.into_finding(Effect::Incomplete));
                Preamble::default()
            });
            rows.push(self.row_of(object, &preamble));
        });
        let nameless = format!("{} cannot be named; see lost+found/", counted(failures.len(), "stored file"));
        findings.extend(
            failures.into_iter().next().map(|first| Finding::incomplete(Code::NamesLost, nameless).and_also(first)),
        );
        number_versions(rows)
    }

    /// Whether any object is encrypted. Where the names do not tell, this is known once the key has been checked.
    pub fn are_encrypted(&self) -> bool {
        self.has_encrypted_names || self.keys.has_opened_something()
    }

    /// Fails if the store is encrypted and the key opens nothing in it. After this, a failure to open is damage.
    pub fn check_key(&self) -> Result<()> {
        self.key_check.get_or_init(|| self.try_key()).clone()
    }

    fn try_key(&self) -> Result<()> {
        if self.keys.has_opened_something() {
            return Ok(());
        }
        let mut has_plain = self.files.iter().any(|(name, _)| name.ends_with(".atbak"));
        let mut failure = None;
        for object in (0..self.count()).filter(|&object| !self.name(object).ends_with(".atbak")) {
            match self.open(object).map(|object| object.payload.key.is_some()) {
                Ok(true) => return Ok(()),
                Ok(false) => has_plain = true,
                Err(error) if !error.is_bad_input() => failure = Some(error),
                // Damage says nothing of the key, and is reported when the object is needed.
                Err(_) => {}
            }
        }
        // A failure counts only if the store is known to be encrypted, since a garbled plain object looks encrypted
        // too.
        failure.filter(|_| self.has_encrypted_names || !has_plain).map_or(Ok(()), Err)
    }
}
