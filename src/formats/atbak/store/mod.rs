//! A folder of objects, with or without a history.

mod audit;
mod catalogue;
mod caveats;
mod copies;
mod folder;
mod ledger;
mod listing;
mod objects;
mod rows;
mod volumes;

use std::sync::OnceLock;

pub use folder::{evidence, parts};

use super::history::{History, Row};
use super::keyring::Keyring;
use crate::archive::{Archive, Ask, Error, Finding, Layout, Listed, Result, Snapshot};
use crate::formats::Options;
use crate::input::Node;
use catalogue::{Catalogue, Versions};
use copies::Copy;
use ledger::Ledger;
use listing::Files;
use objects::Objects;
use volumes::Claims;

/// The id of the one snapshot of a store without a history.
const ALL_OBJECTS: &str = "all-objects";

/// All but the folder's listing is read on first use, so that `list` pays for no content and `inspect` needs no key.
pub struct Store<'a> {
    options: &'a Options,
    objects: Objects<'a>,
    /// The names that it was set up under, each perhaps with a key of its own.
    definitions: Vec<String>,
    copies: Vec<Copy>,
    /// What kept copies from being found.
    findings: Vec<Finding>,
    ledger: OnceLock<Result<Ledger>>,
    catalogue: OnceLock<Catalogue>,
    versions: OnceLock<Versions>,
    claims_of_all: OnceLock<Result<Claims>>,
}

impl<'a> Store<'a> {
    pub fn open(folder: &Node, mut keys: Keyring<'a>, options: &'a Options) -> Result<Self> {
        let definitions = folder::definitions(folder);
        keys.expects_several = definitions.len() > 1;
        let (objects, mut findings) = (Objects::scan(folder, &folder.list()?, keys), Vec::new());
        let copies = if options.ignore_history { Vec::new() } else { copies::find(folder, &objects, &mut findings) };
        if objects.count() == 0 && copies.is_empty() {
            let cause = objects.findings.first().or(findings.first());
            return Err(Error::input(cause.map_or("this folder holds no ATBU objects", |finding| &finding.message)));
        }
        let (ledger, catalogue, versions, claims_of_all) = Default::default();
        Ok(Self { options, objects, definitions, copies, findings, ledger, catalogue, versions, claims_of_all })
    }

    fn ledger(&self) -> Result<&Ledger> {
        self.ledger.get_or_init(|| Ledger::assemble(&self.copies, &self.objects)).as_ref().map_err(Error::clone)
    }

    fn copy(&self, number: usize) -> Result<&Copy> {
        self.copies.get(number).ok_or_else(|| Error::usage("no such copy of the history"))
    }

    fn history(&self, copy: usize) -> Result<&dyn History> {
        self.copy(copy)?.history(&self.objects)
    }

    /// The copies that have been read so far, and could be.
    fn histories(&self) -> Vec<&dyn History> {
        self.copies.iter().filter_map(|copy| copy.loaded()?.ok()).collect()
    }

    fn catalogue(&self) -> &Catalogue {
        self.catalogue.get_or_init(|| Catalogue::build(&self.histories(), &self.objects))
    }

    fn claims_of_all(&self) -> Result<&Claims> {
        let gather = || {
            let mut claims = Claims::default();
            for history in self.histories() {
                history.paths(&mut |path| claims.add(&path))?;
            }
            Ok(claims)
        };
        self.claims_of_all.get_or_init(gather).as_ref().map_err(Error::clone)
    }

    /// `is_merged` keeps its drives apart from those of other snapshots too.
    fn listed(&self, snapshot: usize, is_merged: bool) -> Result<Listed<'_>> {
        let mut findings = Vec::new();
        let mut rows = match self.rows(snapshot, &mut findings)? {
            Some(rows) => rows,
            None => self.rows_of_all_objects(&mut findings)?,
        };
        if rows.iter().any(|row| row.path.volume.is_some()) {
            let mut own = Claims::default();
            for row in &rows {
                own.add(&row.path);
            }
            let claims = match is_merged.then(|| self.claims_of_all()) {
                None => &own,
                Some(Ok(claims)) => claims,
                Some(Err(error)) => {
                    findings.push(Finding::damage(format!("files on different drives may hide each other: {error}")));
                    &own
                }
            };
            findings.extend(claims.keep_apart(&mut rows));
        }
        findings.extend(rows.iter().filter_map(Row::time_warning));
        Ok(Listed::new(Files { store: self, rows }, findings))
    }

    fn rows_of_all_objects(&self, findings: &mut Vec<Finding>) -> Result<Vec<Row>> {
        self.objects.check_key()?;
        let why = if self.options.ignore_history { "the history is ignored" } else { "there is no usable history" };
        findings.push(Finding::warning(format!(
            "{why}, so this is every stored file: deleted ones too, older versions as NAME~2, duplicates only once"
        )));
        Ok(listing::rows_from_preambles(&self.objects, findings))
    }
}

impl Archive for Store<'_> {
    fn list(&self, snapshot: usize) -> Result<Listed<'_>> {
        self.listed(snapshot, false)
    }

    fn list_for_merging(&self, snapshot: usize) -> Result<Listed<'_>> {
        self.listed(snapshot, true)
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(match self.ledger()?.backups.as_slice() {
            [] => vec![Snapshot { id: ALL_OBJECTS.into(), ..Snapshot::default() }],
            backups => backups.iter().map(|backup| backup.snapshot.clone()).collect(),
        })
    }

    fn caveats(&self, ask: Ask) -> Result<Vec<Finding>> {
        self.caveats_for(ask)
    }

    fn audit(&self, _: &[&[u8]]) -> Result<Vec<Finding>> {
        audit::audit(self)
    }

    fn layout(&self) -> Result<Layout> {
        audit::describe(self)
    }
}
