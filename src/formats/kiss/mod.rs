//! KISS: an uncompressed archive of 512-byte blocks with an index. See `docs/formats/kiss.md`.

mod carver;
mod checksums;
mod header;
mod headless;
mod index;
mod layout;
mod listing;
mod names;
mod slot;
mod writer;

use std::sync::Arc;

use crate::archive::{Archive, Entries, Layout, Listed};
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::format::Searchable;
use crate::formats::{Carver, Confidence, Detection, Format, Options};
use crate::tree::Input;
use header::FirstBlock;
use headless::Salvage;
use listing::KissListing;

pub use writer::{Member, WriteOptions, name_fault, write};

pub struct Kiss;

impl Format for Kiss {
    fn name(&self) -> &'static str {
        "kiss"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        let weak = Confidence::possible(input, self.endings());
        match FirstBlock::of(input.source()?) {
            FirstBlock::Header { consistent: true } => Confidence::Likely.because("consistent header slots"),
            FirstBlock::Header { consistent: false } => weak.because("a header slot, followed by damaged ones"),
            FirstBlock::BadFirstSlot => weak.because("consistent header slots after a damaged one"),
            FirstBlock::Tape { .. } => Confidence::Likely.because("tape mode, with the header at the end"),
            FirstBlock::Interrupted => weak.because("starts as an interrupted archive does"),
            FirstBlock::Unknown => None,
        }
    }

    fn open(&self, input: &Input, _: &Arc<Options>) -> Result<Box<dyn Archive>> {
        Ok(Box::new(Opened(input.clone())))
    }

    fn as_searchable(&self) -> &dyn Searchable {
        self
    }
}

impl Searchable for Kiss {
    fn may_be(&self, start: &Input, length: Option<u64>) -> bool {
        let has_slots = |head: &[u8]| length.is_some_and(|length| header::has_slots_after_first(head, length));
        start.source().is_some_and(|source| has_slots(source.head()))
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".kiss"]
    }

    fn carver(&self, _: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(Some(Box::new(carver::Archives::default())))
    }
}

struct Opened(Input);

/// With this many bad slots, a part of the header is destroyed.
const MANY_BAD_SLOTS: usize = 8;

enum Contents {
    ByHeader(Box<KissListing>),
    ByCrcs(Box<Salvage>),
}

impl Opened {
    /// Reads the archive by its header, unless it is so damaged that the CRCs find more.
    fn read(&self) -> Result<Contents> {
        let source = self.0.file("a KISS archive")?;
        let by_header = KissListing::read(&self.0);
        let salvage = match &by_header {
            Ok(files) if files.index.findings.is_empty() && files.index.bad_slots == 0 => None,
            Ok(files) => {
                let sound = files.count() - files.index.bad_slots;
                let has_names = files.index.names.is_some();
                let is_worth_it = !has_names || files.index.bad_slots >= MANY_BAD_SLOTS;
                let salvage = if is_worth_it { Salvage::search(source)? } else { None };
                salvage.filter(|salvage| salvage.sound_files() > sound && (salvage.is_complete() || !has_names))
            }
            Err(error) if error.is_bad_input() => Salvage::search(source)?,
            Err(_) => None,
        };
        let Some(mut salvage) = salvage else { return by_header.map(|files| Contents::ByHeader(files.into())) };
        let finding = match FirstBlock::of(source) {
            FirstBlock::Interrupted => {
                Finding::incomplete(Code::Truncated, "its writer was interrupted, so later files may be missing")
            }
            _ if salvage.is_complete() => Finding::repaired(Code::Corrupt, "its header is destroyed"),
            _ => Finding::incomplete(Code::Corrupt, "its header is destroyed"),
        };
        salvage.findings.insert(0, finding.and("the files are found by their checksums").near(0));
        Ok(Contents::ByCrcs(salvage.into()))
    }
}

impl Archive for Opened {
    fn list(&self, _: usize) -> Result<Listed> {
        Ok(match self.read()? {
            Contents::ByHeader(files) => {
                let mut files = files.within_limit(&self.0.context.limits)?;
                let findings = std::mem::take(&mut files.index.findings);
                Listed::new(files, findings)
            }
            Contents::ByCrcs(mut salvage) => {
                let findings = std::mem::take(&mut salvage.findings);
                Listed::new(*salvage, findings)
            }
        })
    }

    fn layout(&self) -> Result<Layout> {
        match self.read()? {
            Contents::ByHeader(files) => layout::describe(&files, self.0.context.limits.expansion_limit()),
            Contents::ByCrcs(salvage) => Ok(salvage.layout()),
        }
    }
}
