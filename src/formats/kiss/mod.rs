//! KISS: an uncompressed archive of 512-byte blocks with an index. See `docs/formats/kiss.md`.

mod checksums;
mod header;
mod index;
mod layout;
mod listing;
mod names;
mod slot;
mod writer;

pub use writer::{Member, WriteOptions, name_fault, write};

use super::{Bid, Confidence, Format, Options};
use crate::archive::{Archive, Layout, Listed, Result};
use crate::input::Input;
use header::Start;
use listing::Files;

pub struct Kiss;

impl Format for Kiss {
    fn name(&self) -> &'static str {
        "kiss"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        let weak = Confidence::possible(input, &[".kiss"]);
        match Start::of(input.source()?) {
            Start::Header { consistent: true } => Confidence::Likely.because("consistent header slots"),
            Start::Header { consistent: false } => weak.because("a header slot, followed by damaged ones"),
            Start::BadFirstSlot => weak.because("consistent header slots after a damaged one"),
            Start::Tape { .. } => Confidence::Likely.because("tape mode, with the header at the end"),
            Start::Interrupted => weak.because("starts as an interrupted archive does"),
            Start::Unknown => None,
        }
    }

    fn open<'a>(&self, input: &'a Input, _: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        Ok(Box::new(Opened(input)))
    }
}

struct Opened<'a>(&'a Input);

impl Archive for Opened<'_> {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        let mut files = Files::read(self.0)?.within_limit(&self.0.way)?;
        let findings = std::mem::take(&mut files.index.findings);
        Ok(Listed::new(files, findings))
    }

    fn layout(&self) -> Result<Layout> {
        layout::describe(&Files::read(self.0)?, self.0.way.expansion_limit())
    }
}
