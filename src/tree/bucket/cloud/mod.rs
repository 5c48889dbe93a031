//! A bucket's keys as folders and files. All that lies below a folder is listed once, when it is first needed.

mod account;
mod client;
mod error;
mod http;
mod listing;
mod object;
mod retry;
mod tls;

use std::sync::Arc;

use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use parking_lot::Mutex;

use super::{Address, Credentials};
use crate::diagnostics::{Code, Error, Escaped, Finding, Location, Result, counted, first_few};
use crate::source::{Access, Context, Mapfile, Source};
use crate::tree::{Child, ChildKind, EntryPath, Input, Mapfiles, Metadata, Node, PathIndex, Precedence, Tree};
use account::Account;
use client::{Answer, Client, KeyListing};
use error::RequestError;
use object::{Fetcher, Object};

/// How many of the keys that cannot be asked for a warning names.
const ODD_KEYS_NAMED: usize = 10;

type Objects = PathIndex<Arc<Object>>;

struct Bucket {
    fetcher: Arc<Fetcher>,
    /// Folders with all the objects below them, and objects that were asked for by name.
    known: Mutex<Vec<(Vec<u8>, Arc<Objects>)>>,
    context: Context,
}

/// The folder or object that `address` names, and the names that go on inside that.
pub fn open<'a>(
    address: &Address<'a>,
    credentials: &dyn Credentials,
    mapfile: Option<&Mapfile>,
    mut context: Context,
) -> Result<(Input, Vec<&'a [u8]>)> {
    context.location = Location::new(address.root.into());
    let whole = context.location.join(address.names.join("/").as_bytes());
    let here = |error: Error| error.about(&whole);
    let (node, kind, count) = find_start(address, credentials, context).map_err(here)?;
    // Looking for a mapfile beside the object would take a listing of all that lies there.
    let open = |node: Node| Input::of_source(node.read()?, &Mapfiles::of(mapfile, None), node);
    let start = if kind == ChildKind::Folder { Input::of_folder(node) } else { open(node).map_err(here)? };
    Ok((start, address.names.iter().skip(count).map(|name| name.as_bytes()).collect()))
}

/// The folder or object that `address` starts with, and how many of its names that takes.
fn find_start(address: &Address, credentials: &dyn Credentials, context: Context) -> Result<(Node, ChildKind, usize)> {
    let mut bucket = Bucket::new(address, credentials, None, &context)?;
    let mut located = bucket.locate(&address.names);
    if let Some(region) = located.as_ref().err().and_then(RequestError::other_region) {
        bucket = Bucket::new(address, credentials, Some(region), &context)?;
        located = bucket.locate(&address.names);
    }
    let (objects, kind, count) = match located {
        Ok(Some(found)) => found,
        Ok(None) => return Err(Error::io("no object has that key, or lies below it")),
        Err(fault) if fault.is_absence() => return Err(Error::io(format!("there is no such bucket: {fault}"))),
        Err(fault) => return Err(bucket.client().explain(fault)),
    };
    let path = address.names.get(..count).unwrap_or_default().join("/");
    bucket.objects_for(path.as_bytes(), |_| Ok(objects))?;
    Ok((Node::new(Arc::new(bucket), Vec::new(), context).child(path), kind, count))
}

impl Bucket {
    fn new(address: &Address, credentials: &dyn Credentials, region: Option<&str>, context: &Context) -> Result<Self> {
        let client = Client::new(Account::new(address, credentials, region)?, context.diagnostics.clone())?;
        Ok(Self {
            fetcher: Fetcher::new(client, context.budget.clone()).into(),
            known: Mutex::default(),
            context: context.clone(),
        })
    }

    fn client(&self) -> &Client {
        &self.fetcher.client
    }

    /// Finds the folder or object that `names` start with, and how many of them that takes. The credentials may allow
    /// reading an object but not listing.
    fn locate(&self, names: &[&str]) -> Answer<Option<(Vec<ObjectMeta>, ChildKind, usize)>> {
        let denial = match self.list(&names.join("/")) {
            Ok(objects) if !objects.is_empty() => return Ok(Some((objects, ChildKind::Folder, names.len()))),
            Ok(_) => None,
            Err(fault) if self.client().is_refusal_to_list(&fault) => Some(fault),
            Err(fault) => return Err(fault),
        };
        for count in (1..=names.len()).rev() {
            match self.head(&names.get(..count).unwrap_or(names).join("/")) {
                Ok(Some(object)) => return Ok(Some((vec![object], ChildKind::File, count))),
                Err(fault) if denial.is_none() => return Err(fault),
                _ => {}
            }
        }
        denial.map_or(Ok(None), Err)
    }

    fn list(&self, folder: &str) -> Answer<Vec<ObjectMeta>> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let KeyListing { objects, odd_keys } = self.client().list(&prefix)?;
        if !odd_keys.is_empty() {
            self.context.report(Finding::harmless(Code::Unsupported, format!(
                "passed over {} that fmtx cannot ask for, with a control character or with nothing, . or .. between slashes: {}",
                counted(odd_keys.len(), "key"),
                first_few(odd_keys.iter().map(|key| Escaped(key)), ODD_KEYS_NAMED),
            )));
        }
        Ok(objects)
    }

    fn head(&self, key: &str) -> Answer<Option<ObjectMeta>> {
        let Ok(key) = Path::parse(key) else { return Ok(None) };
        let client = self.client();
        match client.with_retries(|| Ok(client.wait(client.store().head(&key))?)) {
            Err(fault) if fault.is_absence() => Ok(None),
            found => found.map(Some),
        }
    }

    fn index(&self, mut objects: Vec<ObjectMeta>) -> Result<Arc<Objects>> {
        objects.sort_by(|one, other| one.location.as_ref().cmp(other.location.as_ref()));
        objects.dedup_by(|one, other| one.location == other.location);
        // Consoles make an empty object to stand for a folder.
        let is_folder = |key: &str| {
            let prefix = format!("{key}/");
            let next = objects.partition_point(|object| object.location.as_ref() < prefix.as_str());
            objects.get(next).is_some_and(|next| next.location.as_ref().starts_with(&prefix))
        };
        let mut members = PathIndex::new(self.context.clone());
        for object in objects.iter().filter(|object| object.size > 0 || !is_folder(object.location.as_ref())) {
            let path = EntryPath::new(object.location.as_ref().as_bytes());
            members.add(&path, ChildKind::File, Object::new(object).into())?;
        }
        Ok(members.sorted(Precedence::First)?.into())
    }

    /// The index that would hold `path`. `ask` fetches its objects if they are not known yet.
    fn objects_for(&self, path: &[u8], ask: impl FnOnce(&str) -> Answer<Vec<ObjectMeta>>) -> Result<Arc<Objects>> {
        let covers = |folder: &[u8]| {
            folder.is_empty() || path.strip_prefix(folder).is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
        };
        let mut known = self.known.lock();
        if let Some((_, objects)) = known.iter().find(|(folder, _)| covers(folder)) {
            return Ok(objects.clone());
        }
        self.client().check()?;
        let objects = self.index(ask(&String::from_utf8_lossy(path)).map_err(|fault| self.client().explain(fault))?)?;
        known.insert(0, (path.into(), objects.clone()));
        Ok(objects)
    }
}

impl Tree for Bucket {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.objects_for(folder, |folder| self.list(folder))?.children(folder))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let objects = self.objects_for(file, |key| self.head(key).map(Vec::from_iter))?;
        objects.file(file).map(|object| object.open(&self.fetcher)).transpose()
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        let objects = self.objects_for(file, |key| self.head(key).map(Vec::from_iter))?;
        Ok(objects.file(file).map(|object| object.metadata()))
    }
}
