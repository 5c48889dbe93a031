//! Any format's listing as a tree, with the paths that `extract` would write.

use std::io;

use crate::archive::{Content, Delivery, Integrity, Kind, Listing, Stored};
use crate::diagnostics::{Effect, Error, Muted, Result};
use crate::extract::Plan;
use crate::source::{Access, Context, Expense, Source, Spool};
use crate::tree::{Child, ChildKind, PathIndex, Precedence, Sniffed, Tree};

pub struct ListingTree {
    listing: Box<dyn Listing>,
    members: PathIndex<usize>,
}

impl ListingTree {
    /// Indexes a listing's entries. `context` is that of the archive's root.
    pub fn new(listing: Box<dyn Listing>, context: Context) -> Result<Self> {
        // The members are charged to the limits first, since planning their names takes memory.
        let mut cost = 0;
        for (_, entry) in listing.entries() {
            cost += context.limits.member_cost(entry.path.as_bytes());
            context.charge(Expense::Members, cost)?;
            if let Some(refusal) = entry.path.refusal() {
                context.report_inside(refusal);
            }
        }
        let mut members = PathIndex::new(context);
        for (index, path) in Plan::of_everything(&*listing).paths() {
            let kind = match listing.known_entry(index)?.kind {
                Kind::File => ChildKind::File,
                Kind::Folder => ChildKind::Folder,
                _ => ChildKind::Other,
            };
            members.add_uncharged(&path, kind, index)?;
        }
        Ok(Self { listing, members: members.sorted(Precedence::First)? })
    }

    fn file(&self, path: &[u8]) -> Result<Option<usize>> {
        let Some(&index) = self.members.file(path) else { return Ok(None) };
        match self.listing.known_entry(index)?.kind {
            Kind::File => Ok(Some(index)),
            kind => Err(Error::unsupported(format!("cannot read: it is no file ({})", kind.name()))),
        }
    }

    /// The entry's bytes where they lie, with their holes and their slack. `None` if they have to be decoded, or if a
    /// spare or a repair may be better.
    fn in_place(&self, index: usize) -> Result<Option<(Source, Integrity)>> {
        let item = self.listing.item(index);
        let Some(stored) = plain(item.content()?) else { return Ok(None) };
        let mut source = extent(&stored);
        // The check ignores the slack, since whoever opens this source can read that too.
        let stored = Stored { source: stored.source.part(0..u64::MAX), ..stored };
        let copied = stored.copy_to(&mut io::sink())?;
        if copied.integrity.is_damaged() && (stored.may_be_mended() || item.has_spare()?) {
            return Ok(None);
        }
        let Delivery { copied, from } = Delivery { copied, from: item.clone() }.or_better_copy(&Muted(None))?;
        if from.place() != item.place() {
            let Some(other) = plain(from.content()?) else { return Ok(None) };
            source = extent(&other);
        }
        Ok(Some((source, copied.integrity)))
    }

    fn spooled(&self, index: usize, context: &Context, access: Access) -> Result<(Source, Integrity)> {
        let (spool, best) =
            self.listing.item(index).read(&Muted(None), || Ok(Spool::limited(context, Expense::Content)))?;
        Ok((spool.finish(access)?, best.copied.integrity))
    }
}

fn plain(content: Content) -> Option<Stored> {
    match content {
        Content::Stored(stored @ Stored { compression: None, .. }) => Some(stored),
        _ => None,
    }
}

/// The content's own bytes, less any that are stored after them.
fn extent(stored: &Stored) -> Source {
    match stored.size {
        Some(size) if size < stored.source.len() => stored.source.part(0..size),
        _ => stored.source.clone(),
    }
}

impl Tree for ListingTree {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let Some(index) = self.file(file)? else { return Ok(None) };
        let context = self.members.context.join(file);
        let (source, integrity) = self.in_place(index)?.map_or_else(|| self.spooled(index, &context, access), Ok)?;
        context.charge(Expense::Content, source.including_slack().map_or(source.len(), |whole| whole.len()))?;
        if let Some(finding) = integrity.into_finding() {
            // Damaged bytes are read all the same, so what is found in them may be wrong.
            let effect = finding.effect.min(Effect::Doubtful);
            context.report(finding.with_effect(effect));
        }
        Ok(Some(source))
    }

    fn has_entries(&self) -> bool {
        true
    }

    fn count(&self) -> usize {
        self.listing.count()
    }

    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        let Some(index) = self.file(file)? else { return Ok(None) };
        let item = self.listing.item(index);
        let source = match item.content()? {
            // A file of no length may have slack.
            Content::Stored(Stored { compression: None, source, .. }) => {
                source.including_slack().filter(|_| source.is_empty()).unwrap_or(source)
            }
            // The archive's own listing reports the loss.
            Content::Lost(_) => Vec::new().into(),
            _ => self.spooled(index, &self.members.context.join(file), Access::Plain)?.0,
        };
        // An entry's holes are named by whoever reads the entry.
        Ok(Some(Sniffed { has_holes: false, ..Sniffed::at(&source)? }))
    }
}
