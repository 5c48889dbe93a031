//! Tells the user of the files that a search passes over, though they may hold something.

use std::collections::BTreeMap;

use super::resolver::promise_of_name;
use crate::diagnostics::{Code, Effect, Finding, counted};
use crate::formats::{Foreign, Format};
use crate::source::Context;
use crate::tree::Input;

/// Past this many files of one foreign kind, the others are only counted.
const MAX_NAMED: usize = 10;
/// This many loose files of backups are likely to be one store that has lost its names.
const MANY_LOOSE: usize = 5;

pub struct Skipped {
    names_all: bool,
    /// What it means that a file is not searched.
    effect: Effect,
    counts: BTreeMap<Foreign, usize>,
    /// How many files of a backup were met outside any store.
    pub loose: usize,
}

impl Skipped {
    pub fn new(names_all: bool, effect: Effect) -> Self {
        Self { names_all, effect, counts: BTreeMap::new(), loose: 0 }
    }

    /// Names a file that could hold things, but that fmtx cannot open.
    pub fn container(&mut self, context: &Context, kind: Foreign) {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        if self.names_all || *count <= MAX_NAMED {
            context.report(
                Finding::new(Code::NotSearched, self.effect, format!("not searched: it is {}", kind.name))
                    .hint(format!("for {}: {}", kind.name, kind.advice)),
            );
        }
    }

    /// Names a file of which nothing can be read, if its name promised more. `kind` is what it seems to be instead.
    pub fn name_if_promising(&self, formats: &[&dyn Format], input: &Input, kind: Option<Foreign>) {
        let Some(promise) = promise_of_name(formats, input).filter(|_| kind != Some(Foreign::DBASE)) else { return };
        let fact = match kind {
            Some(kind) => format!("it is {}", kind.name),
            None if input.source().is_some_and(|source| source.is_empty()) => "it is empty".into(),
            None => "nothing in it can be read".into(),
        };
        input.context.report(Finding::new(
            Code::NotSearched,
            self.effect,
            format!("its name says {promise}, but {fact}"),
        ));
    }

    /// Counts the containers that were not named. `context` is where the search started.
    pub fn conclude(self, context: &Context) {
        if self.loose >= MANY_LOOSE {
            let count = counted(self.loose, "loose file");
            let advice = "--carve in place of -r reads them as one store, with its history";
            context.report(
                Finding::harmless(Code::PartsNotGiven, format!("{count} of a backup are each read alone")).hint(advice),
            );
        }
        for (kind, count) in self.counts.into_iter().filter(|&(_, count)| !self.names_all && count > MAX_NAMED) {
            let more = counted(count - MAX_NAMED, "more file");
            context.report(Finding::new(
                Code::NotSearched,
                self.effect,
                format!("{more} not searched, each {}; -v names all", kind.name),
            ));
        }
    }
}
