//! A store's parts, each read once.

use std::sync::OnceLock;

use super::catalogue::{Catalogue, Versions};
use super::copies::{self, Copy};
use super::folder;
use super::ledger::Ledger;
use super::objects::Objects;
use super::volumes::Claims;
use crate::archive::{Error, Finding, Result};
use crate::formats::Options;
use crate::formats::atbak::history::History;
use crate::formats::atbak::keyring::Keyring;
use crate::input::Node;

/// All but the folder's listing is read on first use, so that `list` pays for no content and `inspect` needs no key.
pub struct Store<'a> {
    pub(super) options: &'a Options,
    pub(super) objects: Objects<'a>,
    pub(super) copies: Vec<Copy>,
    /// What kept copies from being found.
    pub(super) findings: Vec<Finding>,
    ledger: OnceLock<Result<Ledger>>,
    catalogue: OnceLock<Catalogue>,
    pub(super) versions: OnceLock<Versions>,
    claims_of_all: OnceLock<Result<Claims>>,
}

impl<'a> Store<'a> {
    pub fn open(folder: &Node, mut keys: Keyring<'a>, options: &'a Options) -> Result<Self> {
        keys.store_names = folder::definitions(folder);
        let (objects, mut findings) = (Objects::scan(folder, &folder.list()?, keys, options.threads), Vec::new());
        let copies = if options.ignore_history { Vec::new() } else { copies::find(folder, &objects, &mut findings) };
        if objects.count() == 0 && copies.is_empty() {
            let cause = objects.findings.first().or(findings.first());
            return Err(Error::input(cause.map_or("this folder holds no ATBU objects", |finding| &finding.message)));
        }
        let (ledger, catalogue, versions, claims_of_all) = Default::default();
        Ok(Self { options, objects, copies, findings, ledger, catalogue, versions, claims_of_all })
    }

    pub(super) fn ledger(&self) -> Result<&Ledger> {
        self.ledger.get_or_init(|| Ledger::assemble(&self.copies, &self.objects)).as_ref().map_err(Error::clone)
    }

    pub(super) fn copy(&self, number: usize) -> Result<&Copy> {
        self.copies.get(number).ok_or_else(|| Error::usage("no such copy of the history"))
    }

    pub(super) fn history(&self, copy: usize) -> Result<&dyn History> {
        self.copy(copy)?.history(&self.objects)
    }

    /// The copies that have been read so far, and could be.
    pub(super) fn histories(&self) -> Vec<&dyn History> {
        self.copies.iter().filter_map(|copy| copy.loaded()?.ok()).collect()
    }

    pub(super) fn catalogue(&self) -> &Catalogue {
        self.catalogue.get_or_init(|| Catalogue::build(&self.histories(), &self.objects))
    }

    pub(super) fn claims_of_all(&self) -> Result<&Claims> {
        let gather = || {
            let mut claims = Claims::default();
            for history in self.histories() {
                history.paths(&mut |path| claims.add(&path))?;
            }
            Ok(claims)
        };
        self.claims_of_all.get_or_init(gather).as_ref().map_err(Error::clone)
    }
}
