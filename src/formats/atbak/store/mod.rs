//! A folder of objects, with or without a history.

mod audit;
mod catalogue;
mod copies;
mod listing;
mod objects;

use std::path::Path;
use std::sync::OnceLock;

use super::history::{History, Row};
use super::keyring::Keyring;
use crate::archive::{Archive, Error, Escaped, Finding, Layout, Listed, Result, Snapshot};
use crate::formats::Options;
use crate::input::Access;
use catalogue::{Catalogue, Versions};
use copies::{Chosen, Copy};
use listing::Files;
use objects::Objects;

/// The id of the one snapshot of a store without a history.
const ALL_OBJECTS: &str = "all-objects";

pub fn is_store(folder: &Path) -> bool {
    folder.join(copies::CLEAR_FOLDER).is_dir() || objects::holds_objects(folder)
}

/// All but the folder's listing is read on first use, so that `list` pays for no content and `inspect` needs no key.
pub struct Store<'a> {
    options: &'a Options,
    objects: Objects<'a>,
    copies: Vec<Copy>,
    chosen: OnceLock<Result<Chosen>>,
    /// The copy that stood in when the chosen one failed halfway, with its place among the copies.
    fallback: std::sync::Mutex<Option<(usize, Box<dyn History>)>>,
    catalogue: OnceLock<Catalogue>,
    versions: OnceLock<Versions>,
}

impl<'a> Store<'a> {
    pub fn open(folder: &Path, access: Access, keys: Keyring<'a>, options: &'a Options) -> Result<Self> {
        let objects = Objects::scan(folder, access, keys);
        let copies = if options.ignore_history { Vec::new() } else { copies::find(folder, &objects) };
        if objects.count() == 0 && copies.is_empty() {
            return Err(Error::input("this folder holds no ATBU objects"));
        }
        let (chosen, fallback, catalogue, versions) = Default::default();
        Ok(Self { options, objects, copies, chosen, fallback, catalogue, versions })
    }

    fn chosen(&self) -> Result<&Chosen> {
        self.chosen.get_or_init(|| copies::choose(&self.copies, &self.objects)).as_ref().map_err(Error::clone)
    }

    fn history(&self) -> Option<&dyn History> {
        self.chosen().ok()?.history.as_ref().map(|(_, history)| &**history)
    }

    fn catalogue(&self) -> &Catalogue {
        self.catalogue.get_or_init(|| Catalogue::build(self.history(), &self.objects))
    }

    fn versions(&self) -> &Versions {
        self.versions
            .get_or_init(|| self.history().and_then(|history| Versions::build(history).ok()).unwrap_or_default())
    }

    /// A snapshot's rows. Damage may only show now, and then any other copy that has this same backup serves.
    fn rows(&self, snapshot: usize, findings: &mut Vec<Finding>) -> Result<Option<Vec<Row>>> {
        let Some((chosen, history)) = &self.chosen()?.history else { return Ok(None) };
        let error = match history.rows(snapshot) {
            Ok(rows) => return Ok(Some(rows)),
            Err(error) => error,
        };
        findings.extend(self.copies.get(*chosen).map(|copy| copy.unusable(&error)));
        self.objects.check_key()?;
        let id = history.snapshots().get(snapshot).map_or("", |snapshot| &snapshot.id);
        let mut fallback = self.fallback.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let others = self.copies.iter().enumerate().filter(|(number, _)| number != chosen);
        let loaded = others.filter_map(|(number, copy)| Some((number, copy.load(&self.objects).ok()?)));
        for (number, other) in fallback.take().into_iter().chain(loaded) {
            if let Some(Ok(rows)) = other.snapshots().iter().position(|same| same.id == id).map(|same| other.rows(same))
            {
                let label = self.copies.get(number).map_or("", |copy| &copy.label);
                findings.push(Finding::warning(format!("using the history of {} in {label}", Escaped(id.as_bytes()))));
                *fallback = Some((number, other));
                return Ok(Some(rows));
            }
        }
        Ok(None)
    }
}

impl Archive for Store<'_> {
    fn list(&self, snapshot: usize) -> Result<Listed<'_>> {
        let mut findings = [&self.objects.findings[..], &self.chosen()?.findings].concat();
        let rows = match self.rows(snapshot, &mut findings)? {
            Some(rows) => rows,
            None => {
                self.objects.check_key()?;
                let why =
                    if self.options.ignore_history { "the history is ignored" } else { "there is no usable history" };
                findings.push(Finding::warning(format!(
                    "{why}, so this is every stored file: deleted ones too, older versions as NAME~2, duplicates only once"
                )));
                listing::rows_from_preambles(&self.objects, &mut findings)
            }
        };
        findings.extend(rows.iter().filter_map(Row::time_warning));
        Ok(Listed::new(Files { store: self, snapshot, rows }, findings))
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(match &self.chosen()?.history {
            Some((_, history)) => history.snapshots().to_vec(),
            None => vec![Snapshot { id: ALL_OBJECTS.into(), ..Snapshot::default() }],
        })
    }

    fn audit(&self, _: &[&[u8]]) -> Result<Vec<Finding>> {
        audit::audit(self)
    }

    fn layout(&self) -> Result<Layout> {
        audit::describe(self)
    }
}
